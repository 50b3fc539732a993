"""The solenoidal field of a mesh with a chart: its fluxes through the cells' faces, and the axis maps for them.

Fluxes that balance in each cell are a solenoidal field on a grid of unit cells, which gas.solenoidal_kernel
interpolates as it would any other. Dividing by the areas of the chart gives a solenoidal field in space, whatever the
axis maps, so long as the areas follow from those. The maps here take r^2/2, -cos(theta), and the other coordinates
themselves. Each inverts the quadratic B-spline through its values at the faces, so its derivative is continuous, and
is interpolated just as a flux is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.gas import mesh, solenoidal
from cosmito.gas import probe as channels
from cosmito.gas.charts import chart as layout
from cosmito.gas.charts.separable_poisson import solve_separable
from cosmito.gas.coordinates import SYSTEMS, cartesian_vectors
from cosmito.gas.domain import Domain
from cosmito.gas.leaves import Leaves
from cosmito.gas.probe import Layer
from cosmito.gas.staggering import at_faces

#: The field across the axis is corrected out to this many cells from it.
AXIS_CELLS = 4.0
#: Three arrays, along the three axes, whose outer product is a quantity on the mesh.
Factors = Sequence[Floats]


def charted_face_layer(layer: Layer, domain: Domain, leaves: Leaves) -> Layer | None:
    """As solenoidal.face_layer. `leaves` need give only the box and its stretching."""
    system, scales = domain.coordinates, layer.numbers[mesh.SCALES + channels.FIELD :][:3]
    if (uniform := layer.numbers[mesh.CHART + layout.UNIFORM :][:3]).any():
        return solenoidal.uniform_face_layer(uniform)
    shape = solenoidal.grid_shape(layer)
    if shape is None or not scales.any() or (system == "spherical" and leaves.flat[1]):
        return None
    # Lengths are in units of the mesh's size, so that fluxes fit in single precision.
    size = np.max(domain.right - domain.left)
    edges = [layout.faces_along(leaves, axis, shape[axis]) for axis in range(3)]
    unit = [
        each if name in ("theta", "phi") else each / size
        for name, each in zip(SYSTEMS[system], edges, strict=True)
    ]
    centres, factors = solenoidal.at_centres(layer, shape), scales / scales.max()
    cells, nodes, fluxes = solenoidal.blank_faces(shape)
    wraps = [flag or count == 1 for flag, count in zip(domain.wraps, shape, strict=True)]
    removed = _recover_fluxes(centres, factors, system, unit, wraps, fluxes)
    if not solenoidal.is_locally_harmless(centres, factors, removed, wraps):
        return None
    solenoidal.fill_ghost_faces(nodes, wraps)
    measures = [_measure(name, each) for name, each in zip(SYSTEMS[system], edges, strict=True)]
    tables = [
        _spline(measure, wrap) if name in ("r", "theta") or knots is not None else None
        for measure, wrap, name, knots in zip(
            measures, wraps, SYSTEMS[system], leaves.stretching, strict=True
        )
    ]
    chart = layout.make_chart(domain, leaves, np.array([each[[0, -1]] for each in measures]).T, shape, tables)
    if len(poles := _pole_rows(centres, scales, domain, edges)):
        chart[layout.POLES] = len(chart)
        if system == "spherical" and AXIS_CELLS * poles[:: len(poles) // 2].max() > np.sqrt(2):
            return None  # the correction near the axis would reach the equator
    numbers: list[Any] = [
        np.zeros(3),
        np.ones(3),
        np.divide(wraps, shape),
        [scales.max() * size**2],
        chart,
        poles,
    ]
    return Layer(np.concatenate(numbers), shape.astype(np.int32), cells)


def _measure(name: str, coordinate: Floats) -> Floats:
    return coordinate**2 / 2 if name == "r" else -np.cos(coordinate) if name == "theta" else coordinate


def _spline(measure: Floats, wraps: bool) -> Floats:
    """A row for each stretch between two centres: the measure and the place at its start, the slope, and its growth."""
    gains = np.pad(np.diff(measure), 1, "wrap" if wraps else "edge")
    return np.column_stack(
        [measure - gains[:-1] / 2, np.arange(len(measure)) - 0.5, gains[:-1], np.diff(gains)]
    )


def _metric(system: str, edges: list[Floats], wraps: list[bool]) -> tuple[list[Factors], list[Factors]]:
    """For the faces across each axis, their areas, and the distances between the centres on their two sides."""
    middles, widths = [(x[1:] + x[:-1]) / 2 for x in edges], [np.diff(x) for x in edges]
    gaps = [
        np.convolve(np.pad(w, 1, "wrap" if wrap else "constant"), [0.5, 0.5], "valid")
        for w, wrap in zip(widths, wraps, strict=True)
    ]
    a, b, c = (np.diff(_measure(name, x)) for name, x in zip(SYSTEMS[system], edges, strict=True))
    one, (first, second, third) = np.ones(1), (np.ones_like(x) for x in edges)
    if system == "spherical":
        sine = np.where(edges[1] % np.pi == 0, 0, np.sin(edges[1]))
        areas = [(edges[0] ** 2, b, c), (a, sine, c), (a, widths[1], third)]
        distances = [(middles[0], gaps[1], one), (middles[0], np.sin(middles[1]), gaps[2])]
    else:
        face_radius, radius = (edges[0], middles[0]) if system == "cylindrical" else (first, one)
        areas = [(face_radius, b, c), (widths[0], second, c), (a, b, third)]
        distances = [(radius, gaps[1], one), (one, one, gaps[2])]
    return list(areas), [(gaps[0], one, one), *distances]


def _outer(factors: Factors) -> Floats:
    return np.einsum("i,j,k->ijk", *factors)


def _recover_fluxes(
    centres: Array,
    factors: Floats,
    system: str,
    edges: list[Floats],
    wraps: list[bool],
    fluxes: Sequence[Array],
) -> Array:
    """Fill the `fluxes`, and return the square of the field that was removed from each cell.

    The change is the least that makes them balance, as a fraction of the rms field at its radius. So the errors of a
    strong field near the centre do not swamp a weak one far away.
    """
    areas, distances = _metric(system, edges, wraps)
    strength = np.ones(len(centres))
    if system != "cartesian":
        strength = np.array([np.mean(np.square(shell * factors)) for shell in centres])
        strength = np.maximum(strength, 1e-30 * strength.max())
    between = np.pad(np.sqrt(strength), 1, "edge")
    weights = between[1:] * between[:-1], strength, strength
    conductances = [
        (weight * area[0] / distance[0], area[1] / distance[1], area[2] / distance[2])
        for weight, area, distance in zip(weights, areas, distances, strict=True)
    ]
    imbalance = np.zeros(centres.shape[:3])
    for axis, flux in enumerate(fluxes):
        flux[...] = at_faces(centres[..., axis] * np.float32(factors[axis]), axis, wraps[axis]) * _outer(
            areas[axis]
        )
        imbalance += np.diff(flux.astype(float), axis=axis)
    potential = solve_separable(-imbalance, conductances, wraps, spherical=system == "spherical")
    removed = np.zeros(centres.shape[:3], np.float32)
    for axis, flux in enumerate(fluxes):
        padded = np.pad(
            potential, [(int(n == axis),) * 2 for n in range(3)], "wrap" if wraps[axis] else "constant"
        )
        change, area = np.diff(padded, axis=axis) * _outer(conductances[axis]), _outer(areas[axis])
        flux -= change
        squares = np.moveaxis(np.divide(change, area, change, where=area > 0) ** 2, axis, 0)
        removed += np.moveaxis(squares[1:] + squares[:-1], 0, axis) / 2
    return removed


def _pole_rows(centres: Array, scales: Floats, domain: Domain, edges: list[Floats]) -> Floats:
    """The field across the axis, which only a whole turn can have.

    There is a row for the north and one for the south. Each has the chord across the first cell, or 0, and then the
    field's x and y on the axis, beside each cell along it and beside a ghost at each end.
    """
    system = domain.coordinates
    across, around, along = (1, 2, 0) if system == "spherical" else (0, 1, 2)
    if system == "cartesian" or domain.copies > 1 or not domain.wraps[around] or len(edges[around]) < 4:
        return np.zeros(0)
    middles, rows = [(x[1:] + x[:-1]) / 2 for x in edges], np.zeros((2, 1 + 2 * (len(edges[along]) + 1)))
    for side in (side for side in range(2) if domain.is_closed(across, side)):
        lines = [x[[-side]] if axis == across else x for axis, x in enumerate(middles)]
        places = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        ring = cartesian_vectors(system, places, centres.take([-side], across) * scales)[..., :2]
        mean = np.average(ring, around, np.diff(edges[around])).reshape(-1, 2)
        width = np.diff(edges[across])[-side]
        rows[side, 0] = 2 * np.sin(width / 2) if system == "spherical" else width
        rows[side, 1:] = np.pad(mean, [(1, 1), (0, 0)], "wrap" if domain.wraps[along] else "edge").ravel()
    return rows.ravel() if rows.any() else np.zeros(0)
