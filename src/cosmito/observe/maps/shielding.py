"""Cosmic-ray fields against the column of gas that lies between each position and the outside."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.models import model_of
from cosmito.core.regions import depth_inside, wrapped
from cosmito.errors import InputError
from cosmito.observe.arguments import are_edges, counts
from cosmito.observe.maps import sightlines
from cosmito.observe.maps.geometry import Rays, bounding_box, crossings
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.tracers import UNITS, Tracers
from cosmito.observe.sampling import BATCHES, batch_of, sampling_error

if TYPE_CHECKING:
    from astropy.table import QTable

_COLUMN = units.Dimension(u.cm**-2, "a column density", "1e21 cm-2")
_DIRECTIONS = np.array([each for each in itertools.product((-1, 0, 1), repeat=3) if any(each)], float)
#: The amount of gas in each bin is found from 2 to this power points.
_POINTS = 18
_BINS_PER_DECADE, _MOST_CELLS = 4, 256


class _Shield:
    """The least column is the depth within the walls, which is exact, times a mean density that is interpolated."""

    def __init__(self, scene: Scene, cells: Any) -> None:
        from scipy.ndimage import distance_transform_edt

        unfolded = Scene(scene.population, fold=False)
        walls = unfolded.packet_walls()
        self._open = walls[walls["reflects"] == 0]
        self.low, self.high = bounding_box(np.concatenate([walls, scene.packet_walls()]))
        if not len(self._open) or not np.isfinite(self.high - self.low).all():
            raise InputError(
                "ionisation_by_column needs a finite volume with a wall that absorbs, or an open face, from which "
                "to measure the column."
            )
        shape = counts(cells, "cells", 3, _MOST_CELLS)
        self._step = (self.high - self.low) / shape
        nodes = self.low + self._step * (np.indices(shape).reshape(3, -1).T + 0.5)
        inside, mean = depth_inside(walls, nodes) > 0, np.zeros(len(nodes))
        if not inside.any():
            raise InputError("cells is too small for any to lie within the walls. Raise it.")
        mean[inside] = self._least(unfolded, nodes[inside]) / depth_inside(self._open, nodes[inside])
        nearest = distance_transform_edt(~inside.reshape(shape), return_distances=False, return_indices=True)
        self._mean = mean.reshape(shape)[tuple(nearest)]

    def _least(self, scene: Scene, nodes: Floats) -> Floats:
        shifts, least = 1e-3 * np.diag(self._step), np.full(len(nodes), np.inf)
        outward = np.column_stack(
            [
                depth_inside(self._open, nodes - each) - depth_inside(self._open, nodes + each)
                for each in shifts
            ]
        )
        outward = np.where(outward.any(axis=1, keepdims=True), outward / self._step, 1)
        for direction in (outward, *_DIRECTIONS):
            towards = np.broadcast_to(
                direction / np.linalg.norm(direction, axis=-1, keepdims=True), nodes.shape
            )
            starts, ends = crossings(
                self._open, Rays(nodes, towards, 0.0, 2 * math.dist(self.low, self.high))
            )
            length = np.min(np.where(ends > starts, ends, np.inf), axis=0)
            rows = np.flatnonzero(length < 1.99 * math.dist(self.low, self.high))
            found = sightlines.integrals(scene, Rays(nodes[rows], towards[rows], 0.0, length[rows]))
            least[rows] = np.minimum(least[rows], found[:, sightlines.HYDROGEN])
        return least

    def at(self, position: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        mean = map_coordinates(
            self._mean, ((position - self.low) / self._step - 0.5).T, order=1, mode="nearest"
        )
        return mean * np.maximum(depth_inside(self._open, position), 0)


def by_column(scene: Scene, tracers: Tracers, edges: Dimensional, cells: Any) -> "QTable":
    from astropy.table import QTable
    from scipy.stats.qmc import Sobol

    bounds = None if edges is None else units.array(edges, "edges", _COLUMN)
    if bounds is not None and (not are_edges(bounds) or bounds[0] <= 0):
        raise InputError("edges must be two or more column densities above zero, in rising order.")
    shield, model, gas = _Shield(scene, cells), scene.model, model_of(scene.population.gas)
    points = shield.low + (shield.high - shield.low) * Sobol(3, seed=0).random_base2(_POINTS)
    points = points[depth_inside(scene.packet_walls(), points) > 0]
    points = points[tracers.selection.holds(points)]
    if not len(points):
        raise InputError("region holds next to none of the gas. Give a larger one.")
    nuclei = gas.local(wrapped(points, model.corner, model.period), model.time).hydrogen_density
    nuclei, columns = nuclei * np.prod(shield.high - shield.low) / 2**_POINTS, shield.at(points)
    if bounds is None:
        first, last = np.log10(np.quantile(columns, [0.02, 0.999], weights=nuclei, method="inverted_cdf"))
        bounds = np.logspace(first, last, max(round(_BINS_PER_DECADE * (last - first)), 1) + 1)

    def binned(values: Floats, batch: Array, column: Floats) -> Floats:
        return np.histogram2d(batch, column, (np.arange(BATCHES + 1), bounds), weights=values)[0]

    amount = binned(nuclei, np.arange(len(points)) % BATCHES, columns)
    per_nucleus = 1 / np.where(amount.any(axis=0), amount.sum(axis=0), np.nan)
    table = {"column_density": np.sqrt(bounds[1:] * bounds[:-1]), "lower": bounds[:-1], "upper": bounds[1:]}
    table = {name: values * _COLUMN.unit for name, values in table.items()} | {
        "hydrogen_nuclei": amount.sum(axis=0)
    }
    own = shield.at(scene.position)
    density = (model.local_gas() if tracers.gas is None else tracers.gas).hydrogen_density
    for name in (name for name in tracers.names if name != "spectral_index"):
        parts = binned(tracers.layers(name)[0] * density, batch_of(scene.records), own) * per_nucleus
        mean = parts.sum(axis=0)
        error = np.hypot(sampling_error(parts), mean * sampling_error(amount) * per_nucleus)
        table |= {name: mean * UNITS[name], f"{name}_error": error * UNITS[name]}
    return QTable(table)
