"""Cosmic-ray fields on a regular grid."""

import math
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.regions import depth_inside
from cosmito.errors import InputError
from cosmito.observe.arguments import counts
from cosmito.observe.maps.geometry import Rays, lengths_inside
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.tracers import UNITS, Tracers
from cosmito.text.readable import in_fitting_unit

_MOST_CELLS = 1024
#: A cell that a wall cuts is measured along this many rays, squared.
_RAYS = 8


class CosmicRayGrid:
    """Means of the cosmic rays over the cells of a box, as ``Snapshot.cosmic_ray_grid`` returns them.

    Each array is indexed ``[x, y, z]``.

    Attributes
    ----------
    energy_density : Quantity
        The kinetic energy density, in eV/cm^3.
    ionisation_rate : Quantity
        The primary ionisation rate per hydrogen molecule, in 1/s.
    total_ionisation_rate : Quantity
        The rate that also counts ejected electrons and particles below the momentum floor, in 1/s. It exists only if
        the grid was made with ``total=True``.
    spectral_index : Quantity
        The dimensionless index ``d ln(dN/dT) / d ln T``, which is NaN where packets are lacking.
    left_edge : Quantity
        The lower corner of the box, as three lengths in cm.
    right_edge : Quantity
        The upper corner of the box, as three lengths in cm.
    """

    energy_density: u.Quantity
    ionisation_rate: u.Quantity
    spectral_index: u.Quantity

    def __init__(
        self, scene: Scene, tracers: Tracers, cells: Any, left_edge: Dimensional, right_edge: Dimensional
    ) -> None:
        shape = counts(cells, "cells", 3, _MOST_CELLS)
        left, right = _box(scene, left_edge, right_edge)
        self.left_edge, self.right_edge, self._time = left * u.cm, right * u.cm, scene.model.time
        self._periodic = tuple(np.isclose(right - left, scene.period, atol=0).tolist())
        scene = scene.about((left + right) / 2)
        scene.warn_of_images(
            (left + right) / 2, lambda points: np.all((points >= left) & (points <= right), axis=1)
        )
        position = scene.position
        slack = 1e-12 * (right - left) * self._periodic
        inside = np.all((position >= left - slack) & (position <= right + slack), axis=1)
        index = ((position[inside] - left) / (right - left) * shape).astype(np.intp)
        cell = np.ravel_multi_index(tuple(index.T), shape, mode="clip")
        fractions = _fractions_inside(scene.packet_walls(), left, right, shape).ravel()
        volume = np.prod((right - left) / shape) * np.where(fractions > 0, fractions, 1)
        self._names = tracers.names
        for name in tracers.names:
            sums = np.array(
                [np.bincount(cell, layer[inside], math.prod(shape)) for layer in tracers.layers(name)]
            )
            setattr(self, name, tracers.value(name, sums / volume).reshape(shape) << UNITS[name])

    def to_yt(self) -> Any:
        """Convert the grid to a yt dataset, for which the ``yt`` extra is needed.

        Returns
        -------
        yt dataset
            A uniform grid with the fields ``("stream", "cosmic_ray_energy_density")`` and so on, in the grid's units.
        """
        try:
            import yt
        except ImportError:
            raise InputError(
                'to_yt needs the yt extra. Run pip install ".[yt]" in a clone of cosmito.'
            ) from None
        known = {"energy_density": "eV/cm**3", "spectral_index": "dimensionless"}
        names = {name: known.get(name, "1/s") for name in self._names}
        return yt.load_uniform_grid(
            {
                ("stream", f"cosmic_ray_{name}"): (getattr(self, name).value, unit)
                for name, unit in names.items()
            },
            self.energy_density.shape,
            length_unit="cm",
            bbox=np.column_stack([self.left_edge.value, self.right_edge.value]),
            sim_time=self._time,
            periodicity=self._periodic,
        )

    def __repr__(self) -> str:
        cells = " x ".join(map(str, self.energy_density.shape))
        sides = " x ".join(
            f"{in_fitting_unit(side):.4g}" for side in (self.right_edge - self.left_edge).value
        )
        return f"<CosmicRayGrid: {cells} cells over {sides}, of {', '.join(self._names)}>"


def _fractions_inside(walls: Array, left: Floats, right: Floats, shape: tuple[int, ...]) -> Floats:
    """The fraction of each cell that lies within the walls. A cut cell is measured along rays through it."""
    size, fractions = (right - left) / shape, np.ones(shape)
    across = np.indices((_RAYS, _RAYS, 1)).reshape(3, -1).T + np.array([0.5, 0.5, 0])
    for plane in range(shape[0] if len(walls) else 0):
        corners = left + size * (np.indices((1, *shape[1:])).reshape(3, -1).T + np.array([plane, 0, 0]))
        depth = depth_inside(walls, corners + size / 2)
        cut, found = abs(depth) < np.linalg.norm(size) / 2, (depth > 0).astype(float)
        starts = (corners[cut, None] + across * size / _RAYS).reshape(-1, 3)
        lengths = lengths_inside(walls, Rays(starts, np.eye(3)[2], 0.0, size[2]))
        found[cut] = (lengths / size[2]).reshape(-1, _RAYS**2).mean(axis=1)
        fractions[plane] = found.reshape(shape[1:])
    return fractions


def _box(scene: Scene, left_edge: Dimensional, right_edge: Dimensional) -> tuple[Floats, Floats]:
    """By default, the box of the packets; along a folded axis, the periodic box."""
    if (left_edge is None) != (right_edge is None):
        raise InputError("Give both left_edge and right_edge, or neither.")
    if left_edge is not None:
        left = units.vector(left_edge, "left_edge", units.LENGTH)
        right = units.vector(right_edge, "right_edge", units.LENGTH)
    else:
        left = np.where(scene.period, scene.corner, scene.position.min(axis=0, initial=np.inf))
        right = np.where(
            scene.period, scene.corner + scene.period, scene.position.max(axis=0, initial=-np.inf)
        )
    if np.any(right <= left):
        raise InputError("The grid has no volume. Give a right_edge that exceeds left_edge along every axis.")
    if np.any((right - left > scene.period * (1 + 1e-9)) & (scene.period > 0)):
        raise InputError("The grid is wider than the periodic box that fold=True fills. Give a smaller one.")
    return left, right
