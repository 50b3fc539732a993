"""The gas kernels of the solenoidal field that gas.charts.fluxes builds. They fill the field and nothing else."""

import math

import numpy as np

from cosmito.core.arrays import Floats, Record
from cosmito.gas import probe as channels
from cosmito.gas.charts import chart as layout
from cosmito.gas.charts.cell_kernel import (
    COS_PHI,
    COS_THETA,
    PER_AXIS_DISTANCE,
    PER_RADIUS,
    SIN_PHI,
    SIN_THETA,
    apply_axis_map,
    find_frame,
    to_cartesian,
)
from cosmito.gas.charts.chart import CARTESIAN, CYLINDRICAL, SPHERICAL
from cosmito.gas.charts.fluxes import AXIS_CELLS
from cosmito.gas.probe import GasData, Layer, vector_at
from cosmito.gas.solenoidal_kernel import FACE_CHART, interpolate_faces, locate_among_faces, mix_in_time
from cosmito.numerics.compiler import inline, kernel, routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import load, store


@routine
def _locate(probe: Record, layer: Layer, chart: Floats) -> None:
    """Locate the lanes among the faces, and set `jacobian` to the derivative of each axis map."""
    find_frame(probe, chart)
    for lane in range(0 if chart[layout.SYSTEM] == CARTESIAN else probe.count):
        probe.coordinate[0, lane] *= 0.5 * probe.coordinate[0, lane]
    for axis in range(3):
        place, slopes = probe.coordinate[axis], probe.jacobian[axis]
        axis_map = chart[layout.AXIS_MAPS + axis * layout.AXIS_MAP :]
        if apply_axis_map(probe, chart, axis):
            for lane in range(probe.count):
                start, gain, growth = load(probe.table_row, lane)
                local = np.sqrt(larger(gain * gain + 2 * growth * place[lane], 0.0))
                inverse = 1 / (local * (gain + local))
                place[lane], slopes[lane] = (
                    start + 2 * place[lane] * local * inverse,
                    (gain + local) * inverse,
                )
        elif axis_map[layout.SLOPE] == 0:
            whole = 1 / (axis_map[layout.HIGH] - axis_map[layout.LOW])
            for lane in range(probe.count):
                slopes[lane] = whole
    locate_among_faces(probe, probe.coordinate, layer)


@routine
def _divide_by_areas(probe: Record, system: float) -> None:
    frame, value = probe.frame, probe.value
    for lane in range(probe.count):
        (a, b, c), flux = load(probe.jacobian, lane), vector_at(probe, channels.FIELD, lane)
        store(value, lane, (flux[0] * b * c, flux[1] * a * c, flux[2] * a * b))
    for lane in range(probe.count if system == SPHERICAL else 0):
        value[0, lane] *= frame[PER_RADIUS, lane] ** 2
        value[1, lane] /= frame[SIN_THETA, lane]
        value[2, lane] *= frame[SIN_THETA, lane]
    for lane in range(probe.count if system == CYLINDRICAL else 0):
        value[0, lane] *= frame[PER_AXIS_DISTANCE, lane]
        value[1, lane] /= frame[PER_AXIS_DISTANCE, lane]


@inline
def _stream_function(cells: float) -> tuple[float, float]:
    """The radial profile of the correction near the axis, and its derivative, at a distance in cells.

    It is that distance less the position that the axis map gives, tapered to 0 at AXIS_CELLS.
    """
    inner = cells * cells < 0.5
    place = cells * cells if inner else math.sqrt(cells * cells - 0.25)
    slope, taper = 2 * cells if inner else cells / place, 1 - (cells / AXIS_CELLS) ** 2
    excess = cells - place
    return excess * taper**2, (1 - slope) * taper**2 - 4 * excess * taper * cells / AXIS_CELLS**2


@routine
def _cross_axis(probe: Record, layer: Layer, chart: Floats) -> None:
    """Let field lines cross the axis.

    The flux out of a thin tube about the axis is interpolated as its area, which is right for a field that spreads
    from the axis. That of a field across the axis goes as its radius. The difference is added, as the curl of a stream
    function that points along the axis, and so has no divergence.
    """
    frame, spherical = probe.frame, chart[layout.SYSTEM] == SPHERICAL
    across, around, along = (1, 2, 0) if spherical else (0, 1, 2)
    count = layer.indices[along]
    north, south = int(chart[layout.POLES]), int(chart[layout.POLES]) + 2 * count + 5
    limit = AXIS_CELLS * larger(chart[north], chart[south])
    near = 0
    for lane in range(probe.count):
        probe.corner[near] = lane
        near += frame[SIN_THETA, lane] < limit if spherical else frame[PER_AXIS_DISTANCE, lane] * limit > 1
    for lane in probe.corner[:near]:
        radius = frame[SIN_THETA, lane] if spherical else 1 / frame[PER_AXIS_DISTANCE, lane]
        height = frame[COS_THETA, lane] if spherical else 1.0
        row, half_cosine = south if height < 0 else north, math.sqrt(0.5 + 0.5 * abs(height))
        if chart[row] > 0:
            place = clamp(probe.coordinate[along, lane], 0.0, count) + 0.5
            first, fraction = row + 1 + 2 * int(place), place - int(place)
            x = chart[first] + fraction * (chart[first + 2] - chart[first])
            y = chart[first + 1] + fraction * (chart[first + 3] - chart[first + 1])
            stream, slope = _stream_function(smaller(radius / (half_cosine * chart[row]), AXIS_CELLS))
            cosine, sine, sign = frame[COS_PHI, lane], frame[SIN_PHI, lane], math.copysign(1.0, height)
            probe.value[across, lane] += (x * cosine + y * sine) * sign * stream * chart[row] / radius
            probe.value[around, lane] += (y * cosine - x * sine) * slope * half_cosine


@routine
def _sample_layer(probe: Record, layer: Layer) -> None:
    chart = layer.numbers[FACE_CHART:]
    system = chart[layout.SYSTEM]
    _locate(probe, layer, chart)
    interpolate_faces(probe, layer, probe.value, channels.FIELD)
    _divide_by_areas(probe, system)
    if chart[layout.POLES]:
        _cross_axis(probe, layer, chart)
    for lane in range(probe.count if system == SPHERICAL else 0):
        store(probe.value, lane, to_cartesian(probe, lane, load(probe.value, lane), True))
    for lane in range(probe.count if system == CYLINDRICAL else 0):
        store(probe.value, lane, to_cartesian(probe, lane, load(probe.value, lane), False))


@kernel
def sample_charted_faces(probe: Record, data: GasData, detail: int) -> None:
    _sample_layer(probe, data.layer)


@kernel
def sample_charted_face_series(probe: Record, data: GasData, detail: int) -> None:
    _sample_layer(probe, data.later)
    for lane in range(probe.count):
        store(probe.earlier_value, lane, load(probe.value, lane))
    _sample_layer(probe, data.layer)
    mix_in_time(probe, data, probe.earlier_value)
