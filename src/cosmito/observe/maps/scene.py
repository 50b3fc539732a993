"""The packets as a map sees them, and how far they and the gas reach."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Floats
from cosmito.core.models import model_of
from cosmito.core.packets import records_of
from cosmito.core.regions import WALL, Box, Cylinder, Region, RegionModel, Slab, Sphere, faces, wrapped
from cosmito.errors import InputError, warn
from cosmito.gas.domain import Domain
from cosmito.observe.maps.geometry import corners
from cosmito.observe.population import Population, mesh_box

_REGIONS: dict[str, Any] = {"sphere": Sphere, "cylinder": Cylinder, "slab": Slab, "box": Box}


class Scene:
    """A population, with its positions folded into the periodic box on request.

    `corner` and `period` describe that box. The period is 0 along an axis that is not folded.
    """

    def __init__(
        self, population: Population, fold: bool | None, extent: object = None, *, of_light: bool = False
    ) -> None:
        """A `fold` of None does not fold, but warns if folding would matter.

        For a density, it matters as soon as packets have crossed a face. Emission (`of_light`) is usually wanted of an
        endless medium, so for that only `warn_of_images` warns.
        """
        if not isinstance(extent, Region | None):
            raise InputError(
                f"extent must be a region such as cosmito.Sphere(radius), but is {extent!r:.80}."
            )
        self.population, self.model = population, model_of(population)
        self.records = records_of(population.packets)
        self._extent = None if extent is None else model_of(extent)
        self._mesh = mesh_box(population)
        self._boundary: RegionModel | None = None
        if (boundary := population.configuration["boundary"]) is not None:
            self._boundary = model_of(_REGIONS[boundary.pop("type")](**boundary))
        self.corner, self.period = np.zeros((2, 3))
        self._undecided = fold is None and (of_light or not self._warn_if_unfolded())
        if fold is None:
            return
        if units.flag(fold, "fold"):
            if not any(self.model.period) and not (self._mesh and any(self._mesh.period)):
                raise InputError(
                    "fold needs a periodic boundary or periodic gas. This run has neither: leave it out."
                )
            self.corner, self.period = self._periodic_box()

    @functools.cached_property
    def position(self) -> Floats:
        return np.ascontiguousarray(wrapped(self.records["position"], self.corner, self.period))

    def about(self, centre: Floats | None) -> "Scene":
        """The same scene, with the box that it is folded into centred on a position, or else on the extent."""
        centre = self._extent.centre if centre is None and self._extent is not None else centre
        if centre is None or not self.period.any():
            return self
        moved = copy.copy(self)
        moved.corner = centre - self.period / 2
        vars(moved).pop("position", None)
        return moved

    def _periodic_box(self) -> tuple[Floats, Floats]:
        """The boundary's box, or else the gas's, along the axes on which packets have room to cross it."""
        if any(self.model.period) or self._mesh is None:
            return np.array(self.model.corner), np.array(self.model.period)
        sides = self._mesh.right - self._mesh.left
        widths = 2 * self._boundary.half_widths if self._boundary else np.inf
        return self._mesh.left, self._mesh.period * (widths >= sides * (1 - 1e-9))

    def _warn_if_unfolded(self) -> bool:
        corner, period = self._periodic_box()
        if period.any():
            offset = (self.records["position"] - corner)[:, period > 0] / period[period > 0]
            if beyond := np.count_nonzero((np.abs(offset - 0.5) > 0.5 + 1e-9).any(axis=1)):
                warn(
                    f"{beyond} of {len(offset)} packets have crossed a face of the periodic box, and are counted "
                    "beyond it. Give fold=True for the density in the box, or fold=False if the box stands for "
                    "an endless medium."
                )
                return True
        return False

    def warn_of_images(self, centre: Floats, holds: Callable[[Floats], Array] | None = None) -> None:
        """If `fold` was left out, warn of packets that were born just across a periodic face from a region.

        `holds` says which positions are in the region. By default it is the box about the centre.
        """
        period = self._periodic_box()[1]
        if self._undecided and period.any():
            born = self.records["birth_position"]
            nearest = wrapped(born, centre - period / 2 * (1 + 1e-9), period * (1 + 2e-9))
            images = nearest[(nearest != born).any(axis=1)]
            if missed := len(images) if holds is None else np.count_nonzero(holds(images)):
                warn(
                    f"{missed} of {len(born)} packets were born across a face of the periodic box from what is "
                    "measured, and are not counted where they belong. Give fold=True to bring them in, or fold=False "
                    "if the box stands for an endless medium."
                )

    def packet_walls(self) -> Array:
        """The walls of the space that the run covers: its boundary, a mesh's open faces and the folded box."""
        walls = np.array(self._open_faces(self._mesh) + self._boundary_walls(), WALL)
        folded_over = (np.abs(walls["normal"]) + walls["curved"]) @ self.period > 0
        return np.concatenate([walls[~folded_over], np.array(_box(self.corner, self.period), WALL)])

    def unfolded_walls(self) -> Array:
        """The `packet_walls` less the faces of the folded box, around which a sphere or a region wraps."""
        walls = self.packet_walls()
        return walls[np.abs(walls["normal"]) @ self.period == 0]

    def gas_walls(self) -> Array:
        """The walls of the gas that a line of sight crosses.

        A mesh ends at its open faces. Within them, the gas ends at the user's extent; failing that, if it is
        boundless, at the run's boundary and the faces of the box that it is folded into.
        """
        walls = self._open_faces(model_of(self.population.gas).domain)
        if (extent := self._extent) is not None:
            walls += extent.walls()
            if any(extent.periodic):
                walls += _box(extent.centre - extent.half_widths, 2 * extent.half_widths)
        elif corners(np.array(walls, WALL)) is None:
            walls += _box(self.corner, self.period) + self._boundary_walls()
        return np.array(walls, WALL)

    def _boundary_walls(self) -> list[tuple[Any, ...]]:
        return self._boundary.walls() if self._boundary else []

    def _open_faces(self, mesh: Domain | None) -> list[tuple[Any, ...]]:
        """The faces beyond which neither the mesh itself nor a periodic boundary repeats the gas."""
        if mesh is None:
            return []
        walls = mesh.walls()
        repeated = np.abs(np.array(walls, WALL)["normal"]) @ self.model.period > 0
        return [wall for wall, gone in zip(walls, repeated, strict=True) if not gone or np.any(wall[2])]


def _box(corner: Floats, sides: Floats) -> list[tuple[Any, ...]]:
    """The faces of a box, along the axes whose side is not 0."""
    axes = np.flatnonzero(sides).tolist()
    return [wall for axis in axes for wall in faces(corner + sides / 2, axis, sides[axis] / 2, "absorbing")]
