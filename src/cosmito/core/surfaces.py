"""Points spread over walls, and the shape of a wall there."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.regions import about_axis, direction


class Patch(NamedTuple):
    """For each point of some walls: the wall, the position, and the area for which one point alone would stand."""

    walls: Array
    position: Floats
    area: Floats

    def radial(self, position: Floats) -> tuple[Floats, Floats]:
        """The unit vector and the distance from each wall's centre or axis; 0 and infinity for a plane."""
        offset = (position - self.walls["centre"]) * self.walls["curved"]
        distance = np.sqrt(np.sum(offset**2, axis=1))
        distance[distance == 0] = np.inf
        return offset / distance[:, None], distance

    @property
    def inward(self) -> Floats:
        return -self.walls["normal"] - self.walls["bulge"][:, None] * self.radial(self.position)[0]

    def depth(self, position: Floats) -> Floats:
        return depths(self.walls, position)


def depths(walls: Array, position: Floats) -> Floats:
    """The distance of each position inside a wall, given one wall for all of them or a wall for each.

    Unlike `depth_inside`, it uses no matrix product, so a row's rounding does not depend on the other rows.
    """
    offset = position - walls["centre"]
    curved = np.sqrt(np.sum(offset**2 * walls["curved"], axis=1))
    return walls["offset"] - np.sum(offset * walls["normal"], axis=1) - walls["bulge"] * curved


class Surface:
    """The parts of some walls that lie in a finite box. A point may be beyond another wall."""

    def __init__(self, walls: Array, left: Floats, right: Floats) -> None:
        self._walls, self._corners = walls, np.array(list(itertools.product(*zip(left, right, strict=True))))
        self._areas = np.array([self._on(wall, np.full((2, 1), 0.5))[1] for wall in walls])
        # Half of the points go by area, and half equally, so that a small hole gets some.
        self._probabilities = (self._areas / self._areas.sum() + 1 / len(walls)) / 2

    def draw(self, uniforms: Floats) -> Patch:
        """Points on the walls, from three rows of uniform numbers."""
        chosen = np.minimum(
            np.searchsorted(np.cumsum(self._probabilities), uniforms[2]), len(self._walls) - 1
        )
        position = np.zeros((len(chosen), 3))
        for index in np.unique(chosen):
            position[chosen == index] = self._on(self._walls[index], uniforms[:2, chosen == index])[0]
        return Patch(self._walls[chosen], position, (self._areas / self._probabilities)[chosen])

    def _on(self, wall: Array, uniforms: Floats) -> tuple[Floats, float]:
        """Points spread evenly over one wall, and its area."""
        centre, normal, curved = wall["centre"], wall["normal"], wall["curved"]
        radius = abs(float(wall["offset"]))
        corners = self._corners - centre
        if not curved.any():
            first = np.cross(normal, np.eye(3)[2] if abs(normal[2]) < 0.5 else np.eye(3)[0])
            tangents = first / np.linalg.norm(first), np.cross(normal, first) / np.linalg.norm(first)
            projections = [corners @ tangent for tangent in tangents]
            within = sum(
                np.outer(x.min() + np.ptp(x) * u, t)
                for x, u, t in zip(projections, uniforms, tangents, strict=True)
            )
            return centre + wall["offset"] * normal + within, float(
                np.ptp(projections[0]) * np.ptp(projections[1])
            )
        if curved.all():
            return centre + radius * direction(uniforms), 4 * math.pi * radius**2
        axis = int(curved.argmin())
        if normal.any():  # a cone from the centre, as far as the box's greatest half-width
            sine, slant = abs(normal[axis]), np.abs(corners).max()
            across, area = slant * np.sqrt(uniforms[0]) * sine, math.pi * slant**2 * sine
            height = -across * wall["bulge"] / normal[axis]
        else:
            across, length = np.full(uniforms.shape[1], radius), np.ptp(corners[:, axis])
            height, area = corners[:, axis].min() + length * uniforms[0], math.tau * radius * length
        return centre + about_axis(axis, across, uniforms[1], height), area
