"""The packets within a sphere about a position, within the spheres about several, or within a region."""

import math

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.regions import RegionModel, depth_inside, wrapped
from cosmito.errors import InputError
from cosmito.observe.arguments import default_length
from cosmito.observe.directions import dot
from cosmito.observe.maps.geometry import shell_volumes
from cosmito.observe.maps.scene import Scene
from cosmito.observe.selection import Selection

#: The part of a region that lies within the walls is measured with 2 to this power points.
_POINTS = 18


def within_region(scene: Scene, selection: Selection, region: RegionModel) -> tuple[Array, Floats, Floats]:
    """For a region, the three arrays that `Neighbourhood.within` returns for a single fraction."""
    from scipy.stats import qmc

    if np.isinf(region.half_widths).any():
        raise InputError("position is a Slab, whose volume is infinite. Give a Box or a Cylinder.")
    if np.any((scene.period > 0) & (2 * region.half_widths > scene.period * (1 + 1e-9))):
        raise InputError("position is a region wider than the periodic box. Give a smaller one.")
    points = region.draw(qmc.Sobol(4, seed=0).random_base2(_POINTS).T)
    if not (fraction := np.mean(depth_inside(scene.unfolded_walls(), points) > 0)):
        raise InputError("position is a region beyond the walls of the run, where packets are not followed.")
    scene.warn_of_images(region.centre, region.holds)
    inside = region.holds(wrapped(scene.position, region.centre - scene.period / 2, scene.period))
    rows = np.flatnonzero(inside & selection.mask(scene.records))
    return rows, np.ones((1, len(rows))), fraction / region.density(points).max(keepdims=True)


class Neighbourhood:
    """Spheres of one radius about some positions. By default the first holds N^(4/7) of the N chosen packets."""

    def __init__(
        self, scene: Scene, selection: Selection, position: Dimensional, radius: Dimensional
    ) -> None:
        centres = self._centres = units.points(position, "position")
        if not len(centres):
            raise InputError("position holds no points.")
        self._chosen = np.flatnonzero(selection.mask(scene.records))
        self._positions, self._period = scene.position[self._chosen], scene.period
        self._walls = scene.unfolded_walls()
        size = self._default_radius() if radius is None else units.positive(radius, "radius", units.LENGTH)
        if np.any(2 * size > scene.period[scene.period > 0]):
            raise InputError("radius is over half the periodic box. Give a smaller one.")
        if np.any(outside := depth_inside(self._walls, centres) < -1e-9 * size):
            raise InputError(
                f"position {units.position_text(centres[outside][0])} lies beyond the walls of the run, where packets "
                "are not followed. Give one within them."
            )
        scene.warn_of_images(
            centres[0], lambda points: dot(points - centres[0], points - centres[0]) < size**2
        )
        self.radius = size

    def _squared_distances(self, centre: Floats) -> Floats:
        offset = wrapped(self._positions - centre, -self._period / 2, self._period)
        return dot(offset, offset)

    def _default_radius(self) -> float:
        count = min(math.ceil(len(self._positions) ** (4 / 7)), len(self._positions) - 1)
        squared = np.partition(self._squared_distances(self._centres[0]), count)[count] if count > 0 else 0
        return default_length(math.sqrt(squared), "radius")

    def within(self, *fractions: float) -> tuple[Array, Floats, Floats]:
        """Find the packets within rising fractions of the radius.

        Return the scene's rows that lie within the last, the number of spheres that hold each as [fraction, row], and
        for each fraction the volume of all the spheres within the walls.
        """
        radii = self.radius * np.array([0, *fractions])
        visits = np.zeros((len(fractions), len(self._positions)))
        for centre in self._centres:
            visits += self._squared_distances(centre) < radii[1:, None] ** 2
        volumes = np.cumsum(sum(shell_volumes(self._walls, centre, radii) for centre in self._centres))
        return self._chosen[visits[-1] > 0], visits[:, visits[-1] > 0], volumes
