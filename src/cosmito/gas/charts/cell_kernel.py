"""The gas kernels of a mesh with a chart. They take Cartesian positions and give Cartesian vectors.

The components are interpolated in the mesh's own coordinates. A vector's gradient also has the rotation of the unit
vectors: dV = (e_z x V) dphi + (e_phi x V) dtheta.
"""

import numpy as np
from numpy import uint64

from cosmito.core.arrays import Floats, Record, Vector
from cosmito.gas import mesh
from cosmito.gas import probe as channels
from cosmito.gas.charts import chart as layout
from cosmito.gas.charts.chart import CARTESIAN, CYLINDRICAL, SPHERICAL
from cosmito.gas.probe import GasData, Layer, gradient_at, vector_at
from cosmito.gas.refined import sample_coordinates
from cosmito.gas.series_kernel import between_snapshots
from cosmito.numerics.compiler import inline, kernel, routine
from cosmito.numerics.intrinsics import bits_of_double
from cosmito.numerics.maths import angle, clamp, larger, smaller
from cosmito.numerics.vectors import cross, load, scaled, shifted, store

# The rows of `probe.frame`.
COS_PHI, SIN_PHI, COS_THETA, SIN_THETA, PER_AXIS_DISTANCE, PER_RADIUS = range(6)
#: Cells next to the axis are very thin, but hold no structure that fine. For the resolution, a cell's width counts
#: as at least this fraction of its length.
_SLIVER = 0.5


@routine
def find_frame(probe: Record, chart: Floats) -> None:
    """Set `frame`, and `coordinate` to the mesh's own coordinates, but with -cos(theta) for theta."""
    system, frame = chart[layout.SYSTEM], probe.frame
    off_axis, off_pole = chart[layout.OFF_AXIS], chart[layout.OFF_POLE]
    for lane in range(probe.count):
        store(probe.coordinate, lane, load(probe.position, lane))
    for lane in range(0 if system == CARTESIAN else probe.count):
        x, y, z = load(probe.position, lane)
        squared, least = x * x + y * y, off_axis + off_pole * abs(z)
        near = squared < least * least
        distance = least if near else np.sqrt(squared)
        inverse = 1 / distance
        frame[COS_PHI, lane], frame[SIN_PHI, lane] = (1.0, 0.0) if near else (x * inverse, y * inverse)
        probe.coordinate[0, lane], frame[PER_AXIS_DISTANCE, lane] = distance, inverse
    if system == SPHERICAL:
        for lane in range(probe.count):
            distance, z = probe.coordinate[0, lane], probe.coordinate[2, lane]
            radius = np.sqrt(distance * distance + z * z)
            frame[PER_RADIUS, lane] = inverse = 1 / radius
            frame[COS_THETA, lane], frame[SIN_THETA, lane] = z * inverse, distance * inverse
            probe.coordinate[0, lane], probe.coordinate[1, lane] = radius, -z * inverse
        for lane in range(probe.count if _of_axis_map(chart, 2, layout.SLOPE) else 0):
            probe.coordinate[2, lane] = angle(frame[COS_PHI, lane], frame[SIN_PHI, lane])
    elif system == CYLINDRICAL:
        for lane in range(probe.count if _of_axis_map(chart, 1, layout.SLOPE) else 0):
            probe.coordinate[1, lane] = angle(frame[COS_PHI, lane], frame[SIN_PHI, lane])


@inline
def _of_axis_map(chart: Floats, axis: int, entry: int) -> float:
    return chart[layout.AXIS_MAPS + axis * layout.AXIS_MAP + entry]


@routine
def apply_axis_map(probe: Record, chart: Floats, axis: int) -> bool:
    """Bring `coordinate` into range. On an even axis, turn it into cells, set `jacobian`, and return False.

    On any other, make it the distance beyond its knot, and put the three numbers of that row in `table_row`.
    """
    axis_map, place = chart[layout.AXIS_MAPS + axis * layout.AXIS_MAP :], probe.coordinate[axis]
    low, high, start = axis_map[layout.LOW], axis_map[layout.HIGH], axis_map[layout.START]
    period, per_period, slope = axis_map[layout.PERIOD], axis_map[layout.PER_PERIOD], axis_map[layout.SLOPE]
    for lane in range(probe.count):
        place[lane] = clamp(place[lane] - period * np.floor((place[lane] - start) * per_period), low, high)
    if axis_map[layout.ROWS] == 0:
        last = axis_map[layout.CELLS] * (1 - 2.0**-51)
        for lane in range(probe.count):
            place[lane] = smaller((place[lane] - low) * slope, last)
        slopes = probe.jacobian[axis]
        for lane in range(probe.count):
            slopes[lane] = slope
        return False
    bias, shift = axis_map[layout.BIAS], int(axis_map[layout.SHIFT])
    first = int(axis_map[layout.BINS]) - (bits_of_double(low + bias) >> shift)
    following, crowded = chart[layout.ROW :], False
    for lane in range(probe.count):
        row = uint64(np.int64(chart[uint64(first + (bits_of_double(place[lane] + bias) >> shift))]))
        row += uint64(layout.ROW) * uint64(place[lane] >= following[row])
        probe.corner[lane] = row
        crowded |= place[lane] >= following[row]
    for lane in range(probe.count if crowded else 0):  # a bin seldom has more than one knot
        while place[lane] >= following[probe.corner[lane]]:
            probe.corner[lane] += layout.ROW
    for lane in range(probe.count):
        row = uint64(probe.corner[lane])
        place[lane] -= chart[row]
        store(probe.table_row, lane, (chart[row + uint64(1)], chart[row + uint64(2)], chart[row + uint64(3)]))
    return True


@inline
def to_cartesian(probe: Record, lane: int, own: Vector, spherical: bool) -> Vector:
    frame = probe.frame
    outward, around, up = own
    if spherical:
        cosine, sine = frame[COS_THETA, lane], frame[SIN_THETA, lane]
        outward, around, up = own[0] * sine + own[1] * cosine, own[2], own[0] * cosine - own[1] * sine
    cosine, sine = frame[COS_PHI, lane], frame[SIN_PHI, lane]
    return outward * cosine - around * sine, outward * sine + around * cosine, up


@inline
def _store_gradient(probe: Record, channel: int, lane: int, vector: Vector) -> None:
    gradient = probe.gradient
    gradient[channel, 0, lane], gradient[channel, 1, lane], gradient[channel, 2, lane] = vector


@inline
def _between_nodes(probe: Record, first: int, axis: int, lane: int, spherical: bool) -> Vector:
    """The change in a vector's components over a cell of level 0, in Cartesian components."""
    gradient = probe.gradient
    own = gradient[first, axis, lane], gradient[first + 1, axis, lane], gradient[first + 2, axis, lane]
    return to_cartesian(probe, lane, own, spherical)


@inline
def _along_angle(probe: Record, first: int, axis: int, lane: int, spherical: bool, pivot: Vector) -> Vector:
    """The change per length along an angle, about which the unit vectors turn by `pivot` per length.

    A difference between two nodes goes with the unit vectors midway between them. With those at the point itself, a
    uniform flow would gain a divergence of first order, which grows without limit towards the axis.
    """
    change = _between_nodes(probe, first, axis, lane, spherical)
    beyond_middle = (probe.fraction[axis, lane] - 0.5) / probe.inverse_size[axis, lane]
    turning = cross(pivot, shifted(vector_at(probe, first, lane), -beyond_middle, change))
    return shifted(turning, probe.jacobian[axis, lane], change)


@inline
def _rotate_vector(probe: Record, first: int, with_gradients: bool, spherical: bool) -> None:
    value, frame = probe.value, probe.frame
    for lane in range(probe.count):
        turned = to_cartesian(probe, lane, vector_at(probe, first, lane), spherical)
        value[first, lane], value[first + 1, lane], value[first + 2, lane] = turned
    for lane in range(probe.count if with_gradients else 0):
        a = scaled(probe.jacobian[0, lane], _between_nodes(probe, first, 0, lane, spherical))
        about_axis = 0.0, 0.0, frame[PER_AXIS_DISTANCE, lane]
        if spherical:
            tilt = scaled(frame[PER_RADIUS, lane], (-frame[SIN_PHI, lane], frame[COS_PHI, lane], 0.0))
            b = _along_angle(probe, first, 1, lane, spherical, tilt)
            c = _along_angle(probe, first, 2, lane, spherical, about_axis)
        else:
            b = _along_angle(probe, first, 1, lane, spherical, about_axis)
            c = scaled(probe.jacobian[2, lane], _between_nodes(probe, first, 2, lane, spherical))
        _store_gradient(probe, first, lane, to_cartesian(probe, lane, (a[0], b[0], c[0]), spherical))
        _store_gradient(probe, first + 1, lane, to_cartesian(probe, lane, (a[1], b[1], c[1]), spherical))
        _store_gradient(probe, first + 2, lane, to_cartesian(probe, lane, (a[2], b[2], c[2]), spherical))


@routine
def _rotate_vectors(probe: Record, system: float, with_gradients: bool) -> None:
    if system == SPHERICAL:
        _rotate_vector(probe, channels.FIELD, with_gradients, True)
        _rotate_vector(probe, channels.VELOCITY, with_gradients, True)
    elif system == CYLINDRICAL:
        _rotate_vector(probe, channels.FIELD, with_gradients, False)
        _rotate_vector(probe, channels.VELOCITY, with_gradients, False)


@routine
def _rotate_gradient(probe: Record, channel: int, system: float) -> None:
    for lane in range(probe.count):
        (a, b, c), slope = gradient_at(probe, channel, lane), load(probe.jacobian, lane)
        own = a * slope[0], b * slope[1], c * slope[2]
        turned = own if system == CARTESIAN else to_cartesian(probe, lane, own, system == SPHERICAL)
        _store_gradient(probe, channel, lane, turned)


@routine
def _locate(probe: Record, chart: Floats) -> None:
    """Set `coordinate` in cells of level 0, and `jacobian` to those cells per length along each unit vector."""
    system, frame = chart[layout.SYSTEM], probe.frame
    find_frame(probe, chart)
    for lane in range(probe.count if system == SPHERICAL else 0):
        probe.coordinate[1, lane] = angle(frame[COS_THETA, lane], frame[SIN_THETA, lane])
    for axis in range(3):
        if apply_axis_map(probe, chart, axis):
            last = _of_axis_map(chart, axis, layout.CELLS) * (1 - 2.0**-51)
            for lane in range(probe.count):
                start, slope, _ = load(probe.table_row, lane)
                probe.coordinate[axis, lane] = clamp(start + slope * probe.coordinate[axis, lane], 0.0, last)
                probe.jacobian[axis, lane] = slope
    for lane in range(probe.count if system == SPHERICAL else 0):
        probe.jacobian[1, lane] *= frame[PER_RADIUS, lane]
        probe.jacobian[2, lane] *= frame[PER_AXIS_DISTANCE, lane]
    for lane in range(probe.count if system == CYLINDRICAL else 0):
        probe.jacobian[1, lane] *= frame[PER_AXIS_DISTANCE, lane]


@routine
def _find_resolution(probe: Record, chart: Floats) -> None:
    """Turn `resolution` from the cell's size, in cells of level 0, into the length of its shortest side."""
    system, at_centre = chart[layout.SYSTEM], _of_axis_map(chart, 0, layout.LOW) == 0
    of_theta = 1 / _SLIVER**2 if at_centre and system == SPHERICAL else np.inf
    of_phi = 1 / _SLIVER if chart[layout.TOUCHES_AXIS] else np.inf
    for lane in range(probe.count):
        radial, second, third = load(probe.jacobian, lane)
        other, around = (third, second) if system == CYLINDRICAL else (second, third)
        finest = larger(radial, smaller(other, of_theta * radial))
        probe.resolution[lane] /= larger(finest, smaller(around, of_phi * finest))


@routine
def _sample_layer(probe: Record, layer: Layer, detail: int) -> None:
    chart = layer.numbers[mesh.CHART :]
    system = chart[layout.SYSTEM]
    gradients = detail & (channels.FLOW_GRADIENTS | channels.MATTER_GRADIENTS) != 0
    _locate(probe, chart)
    sample_coordinates(probe, layer, detail)
    _find_resolution(probe, chart)
    _rotate_vectors(probe, system, gradients)
    of_matter = detail & channels.MATTER_GRADIENTS != 0
    of_abundances = of_matter and detail & channels.COMPOSITION != 0 and layer.indices[mesh.STARTS + 1] >= 0
    for channel in range(channels.ABUNDANCE + channels.ABUNDANCE_COUNT * of_abundances if gradients else 0):
        scalar = channel == channels.DENSITY or channel >= channels.ION_DENSITY
        if of_matter if scalar else system == CARTESIAN:
            _rotate_gradient(probe, channel, system)
    for axis in range(3):
        uniform = chart[layout.UNIFORM + axis]
        for lane in range(probe.count if uniform else 0):
            probe.value[channels.FIELD + axis, lane] += uniform


@kernel
def sample_charted(probe: Record, data: GasData, detail: int) -> None:
    _sample_layer(probe, data.layer, detail)


@kernel
def sample_charted_series(probe: Record, data: GasData, detail: int) -> None:
    between_snapshots(_sample_layer, probe, data, detail)
