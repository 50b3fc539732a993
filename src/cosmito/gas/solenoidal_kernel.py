"""The gas kernels of a field on faces. They fill the field and nothing else, whatever `detail` asks for.

Each component is a quadratic B-spline along its own axis, and linear between the cells' centres across it.
Its derivative along that axis is then the trilinear interpolant of the difference of each cell's two faces,
so the field is continuous, and solenoidal wherever the cells are.

The spline through the faces a, b and c of two cells, at the fraction f of the way between their centres, is
the mean of a + (f + g) (b - a) and b + (f - g) (c - b), where g = f (1 - f). So a look-up is trilinear in the
six faces of each cell, with a fraction that differs from face to face.

A node holds five faces of its cell as float32 over one scale, and the next node along z starts with the sixth.
There is one ghost node at each end of each axis, and one more at the end of z, which varies fastest.
"""

import numpy as np

from cosmito.core.arrays import Floats, Record
from cosmito.gas import mesh
from cosmito.gas import probe as channels
from cosmito.gas.probe import GasData, Layer
from cosmito.numerics import octets
from cosmito.numerics.compiler import WIDTH, inline, kernel, routine
from cosmito.numerics.intrinsics import bits_of_double, prefetch
from cosmito.numerics.maths import clamp
from cosmito.numerics.octets import Octet, add_product, minus, plus

# Where things are in a node, and its length.
LOWER_Z, LOWER_X, UPPER_X, LOWER_Y, UPPER_Y, NODE = range(6)
# Layer.numbers starts as in gas.mesh, and goes on with the scale, any chart and, in a series, the time.
SCALE, FACE_CHART = mesh.WRAPS + 3, mesh.WRAPS + 4
#: The sign of g for each face, along x, y and z.
_SIGNS = np.array(
    [[0, 1, -1, 0, 0, 0, 0, 0], [0, 0, 0, 1, -1, 0, 0, 0], [1, 0, 0, 0, 0, -1, 0, 0]], np.float32
)
#: Faces of more floats than this outgrow the second-level cache.
_PREFETCH_ABOVE = 2**20


@inline
def _along(probe: Record, rows: Floats, layer_numbers: tuple[float, ...], axis: int, lane: int) -> float:
    """The node before a lane's position along one axis. Sets its `fraction`, and g in `inverse_size`."""
    left, per_length, wraps, count = layer_numbers
    coordinate = (rows[axis, lane] - left) * per_length
    coordinate = clamp(coordinate - count * np.floor(coordinate * wraps), 0.0, count) + 0.5
    node = np.floor(coordinate)
    fraction = np.float32(coordinate - node)
    probe.fraction[axis, lane], probe.inverse_size[axis, lane] = fraction, fraction - fraction * fraction
    return node


@inline
def _axis(layer: Layer, axis: int) -> tuple[float, ...]:
    numbers, count = layer.numbers, np.float64(layer.indices[axis])
    return numbers[mesh.LEFT + axis], numbers[mesh.PER_LENGTH + axis], numbers[mesh.WRAPS + axis], count


@inline
def locate_among_faces(probe: Record, rows: Floats, layer: Layer) -> None:
    """Set `corner` to the first float of each lane's first node, and the fractions, from positions in `rows`."""
    x, y, z = _axis(layer, 0), _axis(layer, 1), _axis(layer, 2)
    # These are the strides of `_pitches`, as floats so that the loop vectorises.
    dy = NODE * (z[3] + 3)
    dx = dy * (y[3] + 2)
    for lane in range(probe.count):
        first = (
            dx * _along(probe, rows, x, 0, lane)
            + dy * _along(probe, rows, y, 1, lane)
            + NODE * _along(probe, rows, z, 2, lane)
        )
        # A whole number added to 2^52 stands in the low bits. Few processors convert vectors to int64.
        probe.corner[lane] = bits_of_double(first + 2.0**52) & (2**52 - 1)


@routine
def _locate(probe: Record, layer: Layer) -> None:
    locate_among_faces(probe, probe.position, layer)


@inline
def _fractions(probe: Record, axis: int, lane: int) -> Octet:
    fraction, bend = octets.splat(probe.fraction[axis, lane]), octets.splat(probe.inverse_size[axis, lane])
    return add_product(fraction, bend, octets.load(_SIGNS, 8 * axis))


@inline
def _between(a: Octet, b: Octet, fractions: Octet) -> Octet:
    return add_product(a, fractions, minus(b, a))


@inline
def _in_row(cells: Floats, first: int, fractions: Octet) -> Octet:
    return _between(octets.load(cells, first), octets.load(cells, first + NODE), fractions)


@inline
def _pitches(layer: Layer) -> tuple[int, int]:
    dy = NODE * (layer.indices[2] + 3)
    return dy * (layer.indices[1] + 2), dy


@inline
def _fetch_ahead(probe: Record, layer: Layer) -> None:
    cells, (dx, dy) = layer.cells, _pitches(layer)
    for lane in range(probe.count if len(cells) > _PREFETCH_ABOVE else 0):
        first = probe.corner[lane]
        for row in (first, first + dy, first + dx, first + dx + dy):
            prefetch(cells, row)
            prefetch(cells, row + NODE + 7)


@inline
def _in_cell(cells: Floats, first: int, dx: int, dy: int, x: Octet, y: Octet, z: Octet) -> Octet:
    near = _between(_in_row(cells, first, z), _in_row(cells, first + dy, z), y)
    far = _between(_in_row(cells, first + dx, z), _in_row(cells, first + dx + dy, z), y)
    return _between(near, far, x)


@inline
def _add_faces(probe: Record, rows: Floats, first_row: int, scale: float) -> None:
    """From the faces in `octets`, put the field into three of the `rows`."""
    for lane in range(0, probe.count, 8):
        faces, target = octets.transposed(probe.octets, 8 * lane), first_row * WIDTH + lane
        octets.store_doubles(rows, target, plus(faces[LOWER_X], faces[UPPER_X]), scale / 2)
        octets.store_doubles(rows, target + WIDTH, plus(faces[LOWER_Y], faces[UPPER_Y]), scale / 2)
        octets.store_doubles(rows, target + 2 * WIDTH, plus(faces[LOWER_Z], faces[NODE + LOWER_Z]), scale / 2)


@routine
def interpolate_faces(probe: Record, layer: Layer, rows: Floats, first_row: int) -> None:
    """Put the field of located lanes into three of the `rows`."""
    cells, (dx, dy) = layer.cells, _pitches(layer)
    _fetch_ahead(probe, layer)
    for lane in range(probe.count):
        x, y, z = _fractions(probe, 0, lane), _fractions(probe, 1, lane), _fractions(probe, 2, lane)
        octets.store(probe.octets, 8 * lane, _in_cell(cells, probe.corner[lane], dx, dy, x, y, z))
    _add_faces(probe, rows, first_row, layer.numbers[SCALE])


@routine
def _interpolate_both(probe: Record, data: GasData) -> None:
    """Two snapshots on one grid share their fractions, and are mixed before they are unpacked."""
    earlier, later, (dx, dy) = data.layer, data.later, _pitches(data.layer)
    start, rate = earlier.numbers[-1], 1 / (later.numbers[-1] - earlier.numbers[-1])
    scale = max(earlier.numbers[SCALE], later.numbers[SCALE])
    of_earlier, of_later = earlier.numbers[SCALE] / scale, later.numbers[SCALE] / scale
    _fetch_ahead(probe, earlier)
    _fetch_ahead(probe, later)
    for lane in range(probe.count):
        weight = clamp((probe.time[lane] - start) * rate, 0.0, 1.0)
        probe.fraction[3, lane], probe.inverse_size[3, lane] = (1 - weight) * of_earlier, weight * of_later
    for lane in range(probe.count):
        x, y, z = _fractions(probe, 0, lane), _fractions(probe, 1, lane), _fractions(probe, 2, lane)
        first = probe.corner[lane]
        before = octets.times(_in_cell(earlier.cells, first, dx, dy, x, y, z), probe.fraction[3, lane])
        after = _in_cell(later.cells, first, dx, dy, x, y, z)
        octets.store(
            probe.octets, 8 * lane, add_product(before, after, octets.splat(probe.inverse_size[3, lane]))
        )
    _add_faces(probe, probe.value, channels.FIELD, scale)


@kernel
def sample_faces(probe: Record, data: GasData, detail: int) -> None:
    _locate(probe, data.layer)
    interpolate_faces(probe, data.layer, probe.value, channels.FIELD)


@inline
def _same_grid(earlier: Layer, later: Layer) -> bool:
    same = True
    for axis in range(3):
        same &= earlier.indices[axis] == later.indices[axis]
        same &= earlier.numbers[mesh.LEFT + axis] == later.numbers[mesh.LEFT + axis]
        same &= earlier.numbers[mesh.PER_LENGTH + axis] == later.numbers[mesh.PER_LENGTH + axis]
    return same


@kernel
def sample_face_series(probe: Record, data: GasData, detail: int) -> None:
    """Linear in time between two snapshots, whose times differ."""
    earlier, later = data.layer, data.later
    _locate(probe, earlier)
    if _same_grid(earlier, later):
        _interpolate_both(probe, data)
        return
    interpolate_faces(probe, earlier, probe.value, channels.FIELD)
    _locate(probe, later)
    interpolate_faces(probe, later, probe.coordinate, 0)
    mix_in_time(probe, data, probe.coordinate)


@inline
def mix_in_time(probe: Record, data: GasData, later: Floats) -> None:
    """From the earlier field, which the probe holds, and the `later` one."""
    start, rate = data.layer.numbers[-1], 1 / (data.later.numbers[-1] - data.layer.numbers[-1])
    for lane in range(probe.count):
        weight = clamp((probe.time[lane] - start) * rate, 0.0, 1.0)
        for axis in range(3):
            before = probe.value[channels.FIELD + axis, lane]
            probe.value[channels.FIELD + axis, lane] = (1 - weight) * before + weight * later[axis, lane]
