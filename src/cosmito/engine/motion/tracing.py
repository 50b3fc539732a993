"""Following a line of a vector field w, while the gas carries it along.

The field w is b, or e x b for an axis e. Over s from 0 to 1,

    dx/ds = arc w(x, t + s dt) + dt v(x, t + s dt),        d ln A / ds = arc div w,

where A is the area of a tube of such lines. An embedded Runge-Kutta pair integrates this, and cuts the arc into
strides wherever its error estimate demands. The arc itself is never drawn again, since that would bias a walk.
"""

import math
from typing import Any

import numpy as np

from cosmito.core.arrays import Record, Vector
from cosmito.engine import block as rows
from cosmito.engine.background import wrap
from cosmito.engine.block import MAX_SLOPES, Models
from cosmito.engine.stages import sample_gas, stage
from cosmito.gas import probe as channels
from cosmito.gas.probe import gradient_at, vector_at
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import along_axis, cross, dot, load, norm, scaled, shifted, store, unit_vector

# Bits of `task`.
FIRST_SLOPE_KNOWN, WITH_AREA = 1, 2


def _tableau(*weights: tuple[float, ...]) -> Any:
    return np.array([np.pad(row, (0, MAX_SLOPES - len(row))) for row in weights])


# Each method has a row of weights for every slope after the first, then the solution, then the lower-order one, and
# last the weights of div w. The midpoint rule suits a mesh, whose interpolant has no higher derivatives. Its small
# error carries packets out of tight loops; that of a third-order rule carries them in, and so traps them.
_MIDPOINT = _tableau((1 / 2,), (0, 1), (1,), (0, 1), *[(0,)] * 4)
# Cash & Karp 1990, orders 5 and 4. Gradients are dear, so div w takes the quadrature on s = 0, 3/5 and 1.
_CASH_KARP = _tableau(
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
    (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771),
    (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4),
    (2 / 9, 0, 0, 25 / 36, 1 / 12),
)
_METHODS = np.array([_MIDPOINT, _CASH_KARP])
#: The error allowed in a stride: in cells on a mesh. Analytic gas gives its own.
MESH_TOLERANCE = 0.025
#: The change allowed in a stride's ln A, between its estimates from the start and from further on.
_AREA_TOLERANCE = 0.05
#: Strides stop shrinking at these fractions of the arc, so that a kink or a null cannot stall the trace. The first is
#: for a mesh, the second for a shock in analytic gas, where steps are already short, and the third for the rest of it.
SHORTEST, _SHORTEST_AT_JUMP, _SHORTEST_IF_SMOOTH = 1 / 16, 1 / 256, 1 / 4096
#: Directions with a cosine below this are taken for the same line, across a reversal of the field.
REVERSED = -0.999


@inline
def begin_line(block: Record, index: int, lane: int, arc: float, dt: float, axis: int) -> None:
    """Make a lane's line the one at this index of `trace`. Its heading must be set too, or be zero."""
    trace, shortest = block.trace, _SHORTEST_AT_JUMP if block.here.at_jump[lane] else _SHORTEST_IF_SMOOTH
    trace.shortest[index] = shortest if block.settings.analytic_gas else SHORTEST
    store(trace.position, index, load(block.position, lane))
    trace.lane[index], trace.arc[index], trace.dt[index], trace.axis[index] = lane, arc, dt, axis
    trace.time[index], trace.resolution[index] = block.probe.time[lane], block.probe.resolution[lane]


@inline
def line_direction(direction: Vector, axis: int) -> Vector:
    return direction if axis < 0 else cross(along_axis(axis, 1.0), direction)


@stage
def trace_lines(block: Record, models: Models, task: int) -> None:
    """Trace the first `trial.count` lines of `trace`, and put their ends in `traced`."""
    trace, trial, settings = block.trace, block.trial, block.settings
    for line in range(trial.count):
        trace.done[line], trace.stride[line], trace.sense[line], trace.log_area[line] = 0.0, 1.0, 1.0, 0.0
        trace.before_kink[line] = 0.0
    method, slopes = (1, MAX_SLOPES) if settings.analytic_gas else (0, 2)
    tableau, first, with_area = _METHODS[method], task & FIRST_SLOPE_KNOWN, task & WITH_AREA != 0
    while trial.count:
        for index in range(first, slopes):
            needs_divergence = with_area and (index == 0 or tableau[slopes + 1, index] != 0)
            _place_trial(block, tableau[max(index - 1, 0)], index)
            wrap(trial, settings)
            sample_gas(block, trial, models.gas, channels.FLOW_GRADIENTS if needs_divergence else 0)
            _take_slope(block, index, needs_divergence)
        _estimate(block, tableau[slopes - 1], tableau[slopes], slopes)
        if with_area:
            _grow_areas(block, tableau[slopes + 1], slopes)
        _take_strides(block)
        first = 0


@routine
def _place_trial(block: Record, weights: Any, index: int) -> None:
    """Set the position and the time at which the Runge-Kutta slope of this index is to be taken."""
    trace, trial, fraction = block.trace, block.trial, 0.0
    for line in range(trial.count):
        store(trial.position, line, load(trace.position, line))
    for earlier in range(index):
        weight = weights[earlier]
        fraction += weight
        for line in range(trial.count):
            slope = _slope(trace, earlier, line)
            store(
                trial.position, line, shifted(load(trial.position, line), weight * trace.stride[line], slope)
            )
    for line in range(trial.count):
        trial.time[line] = (
            trace.time[line] + (trace.done[line] + fraction * trace.stride[line]) * trace.dt[line]
        )


@inline
def _slope(trace: Record, index: int, line: int) -> Vector:
    return trace.slopes[index, 0, line], trace.slopes[index, 1, line], trace.slopes[index, 2, line]


@inline
def _divergence(probe: Record, line: int, direction: Vector, inverse_strength: float, axis: int) -> float:
    """div b, or div(e x b) = -e . curl b."""
    of_x, of_y = gradient_at(probe, channels.FIELD, line), gradient_at(probe, channels.FIELD + 1, line)
    of_z = gradient_at(probe, channels.FIELD + 2, line)
    of_strength = shifted(shifted(scaled(direction[0], of_x), direction[1], of_y), direction[2], of_z)
    along = of_x[0] + of_y[1] + of_z[2] - dot(direction, of_strength)
    curl = shifted(
        (of_z[1] - of_y[2], of_x[2] - of_z[0], of_y[0] - of_x[1]), 1.0, cross(direction, of_strength)
    )
    return inverse_strength * (along if axis < 0 else -dot(along_axis(axis, 1.0), curl))


@routine
def _take_slope(block: Record, index: int, needs_divergence: bool) -> None:
    """A line keeps its heading through a reversal of the field, across which b b is continuous."""
    trace, trial = block.trace, block.trial
    for line in range(trial.count):
        direction, inverse = unit_vector(vector_at(trial, channels.FIELD, line))
        heading, sense = load(trace.heading, line), trace.sense[line]
        turned = -sense if sense * dot(direction, heading) < REVERSED else sense
        store(trace.heading, line, scaled(turned, direction) if index == 0 else heading)
        trace.sense[line] = turned if index == 0 else sense
        velocity = scaled(trace.dt[line], vector_at(trial, channels.VELOCITY, line))
        arc, axis = turned * trace.arc[line], trace.axis[line]
        store(trace.mean_slope, line, shifted(velocity, arc, line_direction(direction, axis)))
        store(trace.error, line, (arc * _divergence(trial, line, direction, inverse, axis), inverse, 0.0))
    for axis in range(3):
        for line in range(trial.count):
            trace.slopes[index, axis, line] = trace.mean_slope[axis, line]
    for line in range(trial.count if needs_divergence else 0):
        trace.divergences[index, line] = trace.error[0, line]
    for line in range(trial.count if needs_divergence and index == 0 else 0):
        trace.inverse_field_strength[line] = trace.error[1, line]


@routine
def _estimate(block: Record, weights: Any, lower_weights: Any, slopes: int) -> None:
    """The mean slope over the stride, and its error over what is allowed."""
    trace, count, settings = block.trace, block.trial.count, block.settings
    for line in range(count):
        store(trace.mean_slope, line, (0.0, 0.0, 0.0))
        store(trace.error, line, (0.0, 0.0, 0.0))
    for index in range(slopes):
        weight, difference = weights[index], weights[index] - lower_weights[index]
        for line in range(count):
            slope = _slope(trace, index, line)
            store(trace.mean_slope, line, shifted(load(trace.mean_slope, line), weight, slope))
            store(trace.error, line, shifted(load(trace.error, line), difference, slope))
    fineness = settings.accuracy**2
    for line in range(count):
        trace.error_ratio[line] = fineness * norm(load(trace.error, line))
    if settings.analytic_gas:
        for line in range(count):
            length = norm(load(trace.mean_slope, line)) + 1e-3 * trace.resolution[line]
            trace.error_ratio[line] /= settings.tracing_tolerance * length
    else:
        for line in range(count):
            trace.error_ratio[line] *= trace.stride[line] / (MESH_TOLERANCE * trace.resolution[line])


@routine
def _grow_areas(block: Record, weights: Any, slopes: int) -> None:
    """Add to `log_area` the strides that will be taken.

    A shortest stride in analytic gas may hold a discontinuity, where div b is a spike that no sample sees. The flux B A
    is conserved across it instead, once the next stride has found B at its end.
    """
    trace, analytic = block.trace, block.settings.analytic_gas
    for line in range(block.trial.count):
        shortest = trace.shortest[line]
        stride, mean, inverse = trace.stride[line], 0.0, trace.inverse_field_strength[line]
        if trace.before_kink[line] * inverse > 0:
            trace.log_area[line] += math.log(inverse / trace.before_kink[line])
        trace.before_kink[line] = 0.0
        for index in range(slopes):
            mean += weights[index] * trace.divergences[index, line] if weights[index] != 0 else 0.0
        change = abs(mean - trace.divergences[0, line]) * stride * block.settings.accuracy**2
        trace.error_ratio[line] = larger(trace.error_ratio[line], change / _AREA_TOLERANCE)
        if not (analytic and stride <= shortest):
            trace.log_area[line] += (
                0.0 if trace.error_ratio[line] > 1 and stride > shortest else stride * mean
            )
        elif trace.axis[line] < 0:
            trace.before_kink[line] = inverse
        else:  # nothing is conserved along e x b
            block.unresolved[rows.SHARP_FEATURE, trace.lane[line]] += trace.error_ratio[line] > 1


@routine
def _take_strides(block: Record) -> None:
    """Take the strides that are good enough, and keep only the lines that have further to go."""
    trace, traced, trial, analytic = block.trace, block.traced, block.trial, block.settings.analytic_gas
    for line in range(trial.count):
        stride = trace.stride[line]
        taken = 0.0 if (trace.error_ratio[line] > 1) & (stride > trace.shortest[line]) else stride
        store(trace.position, line, shifted(load(trace.position, line), taken, load(trace.mean_slope, line)))
        trace.done[line] += taken
    left = 0
    for line in range(trial.count):
        done, lane = trace.done[line], trace.lane[line]
        if done > 1 - 1e-12:
            store(traced.position, lane, load(trace.position, line))
            store(traced.heading, lane, load(trace.heading, line))
            traced.sense[lane], traced.log_area[lane] = trace.sense[line], trace.log_area[line]
            traced.before_kink[lane] = trace.before_kink[line]
            continue
        root = np.sqrt(trace.error_ratio[line])
        factor = clamp(0.85 / (np.sqrt(root) if analytic else root), 0.1, 4.0)
        stride = clamp(factor * trace.stride[line], trace.shortest[line], 1.0)
        trace.stride[left], trace.done[left] = smaller(stride, 1 - done), done
        store(trace.position, left, load(trace.position, line))
        store(trace.heading, left, load(trace.heading, line))
        trace.lane[left], trace.arc[left], trace.dt[left] = lane, trace.arc[line], trace.dt[line]
        trace.time[left], trace.resolution[left] = trace.time[line], trace.resolution[line]
        trace.axis[left], trace.sense[left] = trace.axis[line], trace.sense[line]
        trace.log_area[left], trace.before_kink[left] = trace.log_area[line], trace.before_kink[line]
        trace.shortest[left] = trace.shortest[line]
        left += 1
    trial.count = left
