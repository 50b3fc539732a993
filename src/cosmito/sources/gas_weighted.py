"""A source that follows the gas, or any field of a snapshot."""

import functools
import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Floats
from cosmito.core.fingerprint import array_digest
from cosmito.core.models import model_of
from cosmito.core.regions import Distribution, DistributionModel
from cosmito.errors import InputError
from cosmito.gas import mesh
from cosmito.gas.coordinates import (
    angles_of,
    axis_of,
    cartesian_positions,
    from_volume_measure,
    own_coordinates,
    volume_measure,
)
from cosmito.gas.domain import Domain
from cosmito.gas.grid import GridGas
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading.assembly import Assembly
from cosmito.gas.loading.files import FileGas
from cosmito.gas.loading.medium import called

_MOST_PIECES = 2e8


class GasWeighted(Distribution):
    """A distribution that follows the gas on a mesh, as the ``position`` of a source.

    The injection per volume is in proportion to ``weight`` to the power ``exponent``, and is even within each cell.

    Parameters
    ----------
    gas : GridGas, CurvilinearGas or FileGas
        The gas on a mesh, such as one snapshot from ``load_gas``. It cannot be a time series.
    weight : str, array_like or callable, default "density"
        "density"; the name of a field in the gas's file, such as a star-formation rate per volume; an array with the
        shape of the grid; or a function of the cells. The cells have the CGS arrays ``density``, ``hydrogen_density``,
        ``magnetic_field``, ``velocity`` and ``position`` and, for a file, all that ``load_gas`` offers. The unit does
        not matter, but no value may be negative.
    exponent : float, default 1
        The power to which the weight is raised.
    """

    def __init__(self, gas: Any, weight: Any = "density", *, exponent: float = 1) -> None:
        if isinstance(gas, FileGas):
            frame = model_of(gas).frame
            assembly = Assembly(frame.output(), frame.options)
            leaves, cells = assembly.tree.leaves, assembly.cells
            length = model_of(cells).scales.length
        elif isinstance(gas, GridGas):
            grid = model_of(gas)
            shape = tuple(mesh.root_shape(grid.layer))
            leaves = grid.outline or Leaves.single(grid.domain.left, grid.domain.right, shape)
            cells, length = _grid_cells(gas, leaves), 1.0
        else:
            raise InputError(
                "GasWeighted needs a GridGas, or one snapshot from load_gas. From a series, load one file."
            )
        with np.errstate(divide="ignore"):  # refused below
            values = _values(weight, cells, leaves) ** units.number(exponent, "exponent")
        domain = model_of(gas).domain
        system, factors = domain.coordinates, np.where(angles_of(domain.coordinates), 1.0, length)
        if domain.region is not None:
            raise InputError(
                "GasWeighted needs the whole of a curvilinear or stretched mesh. Load it without region."
            )
        # The volume's measure at the cells' faces along each axis, [tile, cell], cut to the gas's box.
        faces = [
            [
                volume_measure(system, axis, np.clip(factors[axis] * face, *limits))
                for face in leaves.bounds(axis)
            ]
            for axis, limits in enumerate(zip(domain.low, domain.high, strict=True))
        ]
        widths = [(high - low) / np.max(high - low) for low, high in faces]
        cumulative = np.cumsum(np.einsum("nijk,ni,nj,nk->nijk", values, *widths))
        if not 0 < cumulative[-1] < np.inf:
            raise InputError(
                "GasWeighted: weight^exponent must be finite in every cell, and above zero in some."
            )
        cumulative /= cumulative[-1]
        digest = array_digest(cumulative, *(face for pair in faces for face in pair))
        self._model = _WeightedCells(domain, faces, leaves.shape, cumulative, digest)


@dataclass(eq=False)
class _WeightedCells(DistributionModel):
    domain: Domain
    faces: list[list[Floats]]
    shape: tuple[int, ...]
    cumulative: Floats
    digest: str

    def draw(self, uniforms: Floats) -> Floats:
        tile, *cell = np.unravel_index(np.searchsorted(self.cumulative, uniforms[3]), self.shape)
        faces = np.array(
            [[face[tile, index] for face in pair] for pair, index in zip(self.faces, cell, strict=True)]
        )
        system, copies, fractions = self.domain.coordinates, self.domain.copies, uniforms[:3].copy()
        turn = np.zeros_like(fractions)
        if (phi := axis_of(system, "phi")) is not None:
            turn[phi], fractions[phi] = np.divmod(copies * fractions[phi], 1)
        measures = faces[:, 0] + fractions * (faces[:, 1] - faces[:, 0])
        coordinate_values = [
            from_volume_measure(system, axis, measure) for axis, measure in enumerate(measures)
        ]
        return cartesian_positions(system, (coordinate_values + turn * math.tau / copies).T)

    @functools.cached_property
    def _tiles(self) -> tuple[list[Floats], Array]:
        """The edges of all tiles along each axis, and the tile between them or -1."""
        ends = np.array([[low[:, 0], high[:, -1]] for low, high in self.faces])
        spans = np.ptp(ends, axis=(1, 2))[:, None, None]
        rounded = np.rint((ends - ends.min(axis=(1, 2), keepdims=True)) / spans * 2.0**35)
        found = [np.unique(each, return_index=True, return_inverse=True) for each in rounded]
        edges = [each.ravel()[first] for each, (_, first, _) in zip(ends, found, strict=True)]
        if math.prod(map(len, edges)) > _MOST_PIECES:
            raise InputError(
                "flux_at cannot follow a GasWeighted source on so deep a mesh. Load it with a max_level."
            )
        tiles = np.full([len(each) - 1 for each in edges], -1, np.int32)
        for tile, bounds in enumerate(
            np.moveaxis(np.array([index.reshape(2, -1) for _, _, index in found]), 2, 0).tolist()
        ):
            tiles[tuple(slice(*pair) for pair in bounds)] = tile
        return edges, tiles

    def density(self, position: Floats) -> Floats:
        (edges, tiles), domain, system = self._tiles, self.domain, self.domain.coordinates
        coordinate_values = own_coordinates(system, position).copy()
        if (phi := axis_of(system, "phi")) is not None:
            coordinate_values[:, phi] = domain.low[phi] + (coordinate_values[:, phi] - domain.low[phi]) % (
                math.tau / domain.copies
            )
        measures = [volume_measure(system, axis, coordinate_values[:, axis]) for axis in range(3)]
        pieces = np.array([np.searchsorted(x, each) - 1 for x, each in zip(edges, measures, strict=True)])
        rows = np.flatnonzero(np.all((pieces >= 0) & (tiles.shape > pieces.T).T, axis=0))
        tile, cells, volume = tiles[tuple(pieces[:, rows])], [], domain.copies
        for (low, high), measure in zip(self.faces, measures, strict=True):
            cells.append(np.sum(high[tile, :-1] <= measure[rows, None], axis=1))
            volume = volume * (high[tile, cells[-1]] - low[tile, cells[-1]])
        cell, found = np.ravel_multi_index((tile, *cells), self.shape), np.zeros(len(position))
        found[rows] = (self.cumulative[cell] - np.where(cell > 0, self.cumulative[cell - 1], 0)) / volume
        return found

    def extent(self) -> Floats:
        """It is estimated from a sample of positions."""
        low, high = np.quantile(self.draw(np.random.default_rng(0).random((4, 4096))), [0.01, 0.99], axis=0)
        return np.array([*(low + high) / 2, *(high - low) / 2, 0.1 * np.min(high - low)])

    def describe(self) -> dict[str, Any]:
        return {"type": "gas_weighted", "digest": self.digest}


def _grid_cells(gas: GridGas, leaves: Leaves) -> Any:
    position = cartesian_positions(model_of(gas).domain.coordinates, leaves.positions().reshape(-1, 3))
    local = model_of(gas).local(position, 0.0)
    names = ("density", "hydrogen_density", "magnetic_field", "velocity")
    return SimpleNamespace(position=position, **{name: getattr(local, name) for name in names})


def _values(weight: Any, cells: Any, leaves: Leaves) -> Floats:
    if isinstance(weight, str):
        if weight != "density" and isinstance(cells, SimpleNamespace):
            raise InputError(
                f"weight: a GridGas has no field {weight!r}. Give 'density', an array or a function."
            )
        weight = cells.density if weight == "density" else cells[weight]
    elif callable(weight):
        weight = called(weight, cells, "weight")
    values = np.asarray(units.as_quantity(weight, "weight").value, dtype=np.float64)
    whole = [leaves.shape[1:], tuple(leaves.tile[leaves.halved > 0])] * (leaves.shape[0] == 1)
    if values.shape not in ((len(cells.density),), *whole):
        raise InputError(f"weight must have a value for each cell, but has the shape {values.shape}.")
    if not np.all(values >= 0):
        raise InputError("weight is negative or NaN in some cells. Give a function that sets those to zero.")
    return values.reshape(leaves.shape) / (values.max() or 1)
