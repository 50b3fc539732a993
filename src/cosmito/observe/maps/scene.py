"""The packets as a map sees them, and how far the gas reaches around them."""

import functools
from typing import Any

import numpy as np

from cosmito.arrays import Array, Floats
from cosmito.errors import InputError
from cosmito.observe.arguments import switch
from cosmito.observe.population import Population
from cosmito.regions import WALL, Box, Cylinder, Region, Slab, Sphere, faces, wrapped

_REGIONS: dict[str, Any] = {"sphere": Sphere, "cylinder": Cylinder, "slab": Slab, "box": Box}


class Scene:
    """A population, with its positions folded into the periodic box on request."""

    def __init__(
        self, population: Population, boundary: dict[str, Any] | None, fold: bool, extent: object = None
    ) -> None:
        if not isinstance(extent, Region | None):
            raise InputError(
                f"extent must be a region such as cosmito.Sphere(radius), but is {extent!r:.80}."
            )
        self.population, self.records, self._extent = population, population.packets._records, extent
        self.boundary: Region | None = None
        if boundary is not None:
            self.boundary = _REGIONS[boundary["type"]](**{k: v for k, v in boundary.items() if k != "type"})
        self.corner, self.period = self._periodic_box() if switch(fold, "fold") else np.zeros((2, 3))

    @functools.cached_property
    def position(self) -> Floats:
        return np.ascontiguousarray(wrapped(self.records["position"], self.corner, self.period))

    def _periodic_box(self) -> tuple[Floats, Floats]:
        if any(self.population._period):
            return np.array(self.population._corner), np.array(self.population._period)
        domain = self.population.gas._domain
        if domain is None or not any(domain.periodic):
            raise InputError(
                "fold needs a periodic boundary or periodic gas. This run has neither: leave it out."
            )
        return domain.left, (domain.right - domain.left) * domain.periodic

    def walls(self) -> Array:
        """The walls of the gas that a line of sight crosses.

        A mesh ends at its open faces. Within them, the gas ends at the user's extent; failing that, if it is
        boundless, at the run's boundary and the faces of the box that it is folded into.
        """
        domain, walls = self.population.gas._domain, []
        if domain is not None:
            walls += _box(domain.left, (domain.right - domain.left) * ~np.array(domain.periodic))
        if (extent := self._extent) is not None:
            walls += extent._walls()
            if any(extent._periodic):
                walls += _box(extent._centre - extent._half_widths, 2 * extent._half_widths)
        elif domain is None or any(domain.periodic):
            walls += _box(self.corner, self.period) + (self.boundary._walls() if self.boundary else [])
        return np.array(walls, WALL)


def _box(corner: Floats, sides: Floats) -> list[tuple[Any, ...]]:
    """The faces of a box, along the axes whose side is not 0."""
    axes = np.flatnonzero(sides).tolist()
    return [wall for axis in axes for wall in faces(corner + sides / 2, axis, sides[axis] / 2, "absorbing")]
