"""The solenoidal field of a mesh, whose lines the engine traces, and when a mesh may be given one.

Trilinear interpolation has a divergence, which traps packets on a long walk. The field that replaces it lives
on the faces of a uniform grid (see gas.staggering and gas.solenoidal_kernel). A refined mesh is first sampled
at its finest level. If removing the divergence would change the physics, the mesh gets no such field.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.gas import mesh, refined
from cosmito.gas import probe as channels
from cosmito.gas.bricks import layer_channels
from cosmito.gas.probe import Layer
from cosmito.gas.solenoidal_kernel import LOWER_X, LOWER_Y, LOWER_Z, NODE, UPPER_X, UPPER_Y
from cosmito.gas.staggering import recover_faces

#: A refined mesh is resampled on at most this many cells, or this many for each of its own if that is more.
_RESAMPLED_CELLS, _RESAMPLED_PER_CELL = 256**3, 4
#: The most that may be removed from a grid, over the field's difference between neighbouring cells (both rms).
#: Truncation errors give up to 0.04 in MHD turbulence; a divergence that spans many cells gives far more.
_TRUNCATION = 0.07
#: The same for a refined mesh, over the field's rms fluctuation. Resampled moving meshes give up to 0.1.
_RESAMPLING = 0.15
#: The rms of the change over the local field may reach this, or twice the change over the box's rms field.
_LOCAL_CHANGE = 0.03
#: A change that is nowhere above this fraction of the local field is always allowed.
_NEGLIGIBLE = 1e-3
_GHOSTS = (2, 2, 3)
_CELLS_AT_ONCE = 2**17


class _Statistics(NamedTuple):
    """Mean squares over the cells."""

    field: float
    fluctuation: float  # about the mean field
    difference: float  # from one cell to the next, summed over the axes
    change: float
    local_change: float  # over the field's mean square in the 27 cells around
    greatest_local_change: float


def face_bytes(layer: Layer) -> int:
    """The memory that the faces of a mesh take if it gets them."""
    shape = grid_shape(layer)
    return 0 if shape is None else 4 * _face_count(shape)


def face_layer(layer: Layer, periodic: Sequence[bool]) -> Layer | None:
    """The data of gas.solenoidal_kernel for a mesh, or None if its field must be left as it is."""
    shape, scales = grid_shape(layer), layer.numbers[mesh.SCALES + channels.FIELD :][:3]
    if shape is None or not scales.any():
        return None
    per_length = _per_length(layer, shape)
    centres, (cells, nodes, faces) = at_centres(layer, shape), blank_faces(shape)
    factors = scales / scales.max()
    removed = recover_faces(centres, factors, 1 / per_length, periodic, faces)
    statistics = _statistics(centres, factors, removed, periodic)
    if statistics is None or not _is_harmless(statistics, mesh.is_refined(layer)):
        return None
    fill_ghost_faces(nodes, periodic)
    numbers = [layer.numbers[mesh.LEFT :][:3], per_length, np.divide(periodic, shape)]
    return Layer(np.append(numbers, scales.max()), shape.astype(np.int32), cells)


def uniform_face_layer(field: Floats) -> Layer:
    """The same data for a field that is the same everywhere."""
    shape, scale = np.ones(3, np.int32), np.abs(field).max()
    cells, nodes, faces = blank_faces(shape)
    for face, component in zip(faces, field / scale, strict=True):
        face[...] = component
    fill_ghost_faces(nodes, (True,) * 3)
    return Layer(np.append(np.zeros(mesh.WRAPS + 3), scale), shape, cells)


def blank_faces(shape: Array) -> tuple[Array, Array, list[Array]]:
    """The zeroed cells of a face layer, a view of them as nodes, and a view of the faces across each axis."""
    cells = np.zeros(_face_count(shape), np.float32)
    nodes = cells.reshape(*(shape + _GHOSTS), NODE)
    faces = [nodes[1:, 1:-1, 1:-2, LOWER_X], nodes[1:-1, 1:, 1:-2, LOWER_Y], nodes[1:-1, 1:-1, 1:-1, LOWER_Z]]
    return cells, nodes, faces


def at_centres(layer: Layer, shape: Array) -> Array:
    """The field in each cell of the finest level, each component over its scale."""
    if mesh.is_refined(layer):
        return _resampled(layer, shape, _per_length(layer, shape))
    return layer.cells.reshape(-1, *(shape + 2), 8)[0, 1:-1, 1:-1, 1:-1, channels.FIELD : channels.FIELD + 3]


def _per_length(layer: Layer, shape: Array) -> Floats:
    """The cells per length along each axis, for a grid of this shape. Any value will do along a flat axis."""
    found = layer.numbers[mesh.PER_LENGTH :][:3] * (shape / mesh.root_shape(layer))
    return np.where(found > 0, found, found.max())


def _face_count(shape: Array) -> int:
    return NODE * math.prod((shape + _GHOSTS).tolist())


def grid_shape(layer: Layer) -> Array | None:
    """The cells along each axis at the finest level, or None if they are too many."""
    tree = layer.indices
    shape = mesh.root_shape(layer).astype(np.int64)
    if mesh.is_refined(layer):
        limit = max(_RESAMPLED_CELLS, _RESAMPLED_PER_CELL * len(layer.cells) // 8)
        records = tree[refined.ROOTS :][: tree[refined.COUNTS :][:3].prod()]
        while (records := records[records > 0]).size:
            shape = shape << (layer.numbers[mesh.PER_LENGTH :][:3] > 0)
            records = tree[records[:, None] + np.arange(8)]
            if shape.prod() > limit:
                return None
    return shape


def _resampled(layer: Layer, shape: Array, per_length: Floats) -> Array:
    """A refined mesh's field at the centres of a uniform grid, each component over its scale."""
    numbers = layer.numbers.copy()
    numbers[mesh.SCALES + channels.FIELD :][:3] = 1
    unscaled, wanted = layer._replace(numbers=numbers), [channels.FIELD + axis for axis in range(3)]
    x, y, z = (numbers[mesh.LEFT + n] + (np.arange(shape[n]) + 0.5) / per_length[n] for n in range(3))
    positions = np.stack(np.meshgrid(0.0, y, z, indexing="ij"), axis=-1).reshape(-1, 3)
    centres = np.empty((*shape, 3), np.float32)
    for plane, position in zip(centres, x, strict=True):
        positions[:, 0] = position
        plane[:] = layer_channels(unscaled, positions, wanted).T.reshape(plane.shape)
    return centres


def _statistics(
    centres: Array, factors: Floats, removed: Array, periodic: Sequence[bool]
) -> _Statistics | None:
    """It is None if the field vanishes throughout some volume, which any change would fill with field lines."""
    around = [
        np.pad(np.arange(count), 1, "wrap" if wraps else "edge")
        for count, wraps in zip(removed.shape, periodic, strict=True)
    ]
    origin = centres[0, 0, 0] * factors.astype(np.float32)  # keeps a weak fluctuation from rounding away
    offset, field, deviation, difference, local, greatest = np.zeros(3), 0.0, 0.0, 0.0, 0.0, 0.0
    thickness = max(8, _CELLS_AT_ONCE // removed[0].size)
    for start in range(0, len(removed), thickness):
        rows, inner = around[0][start : start + thickness + 2], (slice(1, -1),) * 3
        squares = np.zeros((len(rows), len(around[1]), len(around[2])), np.float32)
        for axis in range(3):
            values = centres[rows, :, :, axis].take(around[1], 1).take(around[2], 2)
            values = values * np.float32(factors[axis])
            squares += values**2
            own = values[inner]
            for beside in (values[2:, 1:-1, 1:-1], values[1:-1, 2:, 1:-1], values[1:-1, 1:-1, 2:]):
                difference += float(np.square(beside - own).sum())
            own = own - origin[axis]
            offset[axis] += float(own.sum())
            deviation += float(np.square(own).sum())
        field += float(squares[inner].sum())
        if not squares.all() and not _window_sums(squares, 2).all():
            return None
        with np.errstate(over="ignore"):
            ratio = 27 * removed[start : start + thickness] / _window_sums(squares, 3)
        local, greatest = local + float(ratio.sum(dtype=float)), max(greatest, float(ratio.max()))
    fluctuation = deviation - float(np.sum(offset**2)) / removed.size
    sums = (field, fluctuation, difference, float(removed.sum(dtype=float)), local)
    return _Statistics._make([*(total / removed.size for total in sums), greatest])


def _window_sums(values: Array, width: int) -> Array:
    """The sum over each cube of `width` cells a side."""
    for axis in range(3):
        planes = np.moveaxis(values, axis, 0)
        shifted = [planes[shift : len(planes) - width + 1 + shift] for shift in range(width)]
        values = np.moveaxis(sum(shifted[1:], shifted[0]), 0, axis)
    return values


def _is_harmless(found: _Statistics, is_refined: bool) -> bool:
    """Whether the divergence looks like numerical error, and removing it spares the weak fields."""
    allowed = _RESAMPLING**2 * found.fluctuation if is_refined else _TRUNCATION**2 * found.difference
    spares_weak = found.local_change <= max(_LOCAL_CHANGE**2, 2**2 * found.change / found.field)
    return found.greatest_local_change <= _NEGLIGIBLE**2 or (found.change <= allowed and spares_weak)


def is_locally_harmless(centres: Array, factors: Floats, removed: Array, periodic: Sequence[bool]) -> bool:
    """Whether the change is small against the local field, for a mesh whose fields may span many decades."""
    found = _statistics(centres, factors, removed, periodic)
    return found is not None and found.local_change <= _LOCAL_CHANGE**2


def fill_ghost_faces(nodes: Array, periodic: Sequence[bool]) -> None:
    """From the lower faces in the box, fill in the upper ones and the ghosts."""
    for plane, following in itertools.pairwise(nodes[1:]):
        plane[..., UPPER_X], plane[:-1, :, UPPER_Y] = following[..., LOWER_X], plane[1:, :, LOWER_Y]
    views = {
        0: (nodes[:, :, :-1, LOWER_X], nodes[:, :, :-1, UPPER_X]),
        1: (nodes[:, :, :-1, LOWER_Y], nodes[:, :, :-1, UPPER_Y]),
        2: (nodes[:, :, :-1, LOWER_Z], nodes[:, :, 1:, LOWER_Z]),
    }
    for (own, pair), (axis, wraps) in itertools.product(views.items(), enumerate(periodic)):
        lower, upper = (np.moveaxis(faces, axis, 0) for faces in pair)
        if wraps or axis != own:
            for planes in (lower, upper):
                planes[0], planes[-1] = planes[-2 if wraps else 1].copy(), planes[1 if wraps else -2].copy()
        else:  # the other components are copied, so the normal one must keep its gradient for div B = 0
            lower[0], upper[0] = 2 * lower[1] - upper[1], lower[1]
            lower[-1], upper[-1] = upper[-2], 2 * upper[-2] - lower[-2]
