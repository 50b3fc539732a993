"""Following the solenoidal field of a mesh. It is the hot loop of a long run, so it has a tracer of its own.

The classical Runge-Kutta rule takes four look-ups a stride, since the field at its end is that at the start of the
next. An error in tracing puts a packet on another line, which diverging lines then turn into diffusion across the
field, so the order is high although the field has kinks.
"""

import math

from cosmito.core.arrays import Record
from cosmito.engine.background import wrap
from cosmito.engine.block import Models
from cosmito.engine.motion.tracing import SHORTEST
from cosmito.engine.stages import sample_field_lines
from cosmito.gas import probe as channels
from cosmito.gas.probe import vector_at
from cosmito.numerics.compiler import routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import dot, load, scaled, shifted, store, unit_vector

#: The error allowed in a stride, in cells. Where the line bends much, it is taken to be at least the variance of the
#: direction times the stride, times the root of the second number.
_TOLERANCE, _BENDING = 0.003, 0.01


@routine
def look_up_field(block: Record, models: Models) -> None:
    """Set `walk.field`, where a packet is."""
    trial = block.trial
    trial.count = block.count
    for lane in range(block.count):
        store(trial.position, lane, load(block.probe.position, lane))
        trial.time[lane] = block.probe.time[lane]
    sample_field_lines(block, trial, models.field_lines, 0)
    for lane in range(block.count):
        store(block.walk.field, lane, vector_at(trial, channels.FIELD, lane))


@routine
def trace_strides(block: Record, models: Models) -> None:
    """Follow each lane's `trace.arc` from its position, and set `end_position` and `end_field` of `strides`."""
    trace, trial, strides = block.trace, block.trial, block.strides
    trial.count = block.count
    for lane in range(block.count):
        store(trace.position, lane, load(block.position, lane))
        store(trace.heading, lane, unit_vector(load(block.walk.field, lane))[0])
        trace.lane[lane], trace.done[lane], trace.stride[lane] = lane, 0.0, 1.0
        trace.resolution[lane], trial.time[lane] = block.probe.resolution[lane], block.probe.time[lane]
    _try_strides(block, models)
    for lane in range(block.count):  # most lanes are done at once
        store(strides.end_position, lane, load(trace.mean_slope, lane))
        store(strides.end_field, lane, vector_at(trial, channels.FIELD, lane))
    left = 0
    for lane in range(block.count):
        trace.lane[left] = lane
        left += trace.error_ratio[lane] > 1
    for line in range(left):
        _keep_line(block, trace.lane[line], line)
    trial.count = left
    while trial.count:
        _try_strides(block, models)
        _take_strides(block)


@routine
def _try_strides(block: Record, models: Models) -> None:
    """Put each line's end in `mean_slope`, the direction there in `error`, and set `error_ratio`."""
    trace, trial, settings = block.trace, block.trial, block.settings
    for line in range(trial.count):
        heading, length = load(trace.heading, line), trace.stride[line] * trace.arc[line]
        store(trace.mean_slope, line, heading)
        store(trial.position, line, shifted(load(trace.position, line), 0.5 * length, heading))
    for weight, fraction in ((2.0, 0.5), (2.0, 1.0), (1.0, 0.0)):
        wrap(trial, settings)
        sample_field_lines(block, trial, models.field_lines, 0)
        of_sum = 1 / 6 if fraction == 0 else 0.0
        for line in range(trial.count):
            slope = unit_vector(vector_at(trial, channels.FIELD, line))[0]
            total = shifted(load(trace.mean_slope, line), weight, slope)
            length = trace.stride[line] * trace.arc[line]
            store(trace.mean_slope, line, total)
            store(trace.error, line, slope)
            step = shifted(scaled(fraction, slope), of_sum, total)
            store(trial.position, line, shifted(load(trace.position, line), length, step))
    for line in range(trial.count):
        total = load(trace.mean_slope, line)
        trace.error_ratio[line] = 1 - dot(total, total) * (1 / 36)  # the variance of the direction
        store(trace.mean_slope, line, load(trial.position, line))
    wrap(trial, settings)
    sample_field_lines(block, trial, models.field_lines, 0)
    fineness = (settings.accuracy**2 / _TOLERANCE) ** 2
    for line in range(trial.count):
        end = unit_vector(vector_at(trial, channels.FIELD, line))[0]
        miss, length = shifted(end, -1.0, load(trace.error, line)), trace.stride[line] * trace.arc[line]
        squared = larger(dot(miss, miss) * (1 / 36), _BENDING * trace.error_ratio[line] ** 2)
        trace.error_ratio[line] = fineness * squared * (length / trace.resolution[line]) ** 2
        store(trace.error, line, end)


@routine
def _keep_line(block: Record, line: int, index: int) -> None:
    """Move a line that has further to go to an earlier index, with the stride that its last error suggests."""
    trace = block.trace
    wanted = trace.stride[line] * clamp(
        0.9 / math.sqrt(math.sqrt(math.sqrt(trace.error_ratio[line]))), 0.1, 4.0
    )
    remaining = 1 - trace.done[line]
    trace.stride[index] = remaining / math.ceil(remaining / larger(wanted, SHORTEST))
    store(trace.position, index, load(trace.position, line))
    store(trace.heading, index, load(trace.heading, line))
    trace.arc[index], trace.done[index] = trace.arc[line], trace.done[line]
    trace.resolution[index], block.trial.time[index] = trace.resolution[line], block.trial.time[line]


@routine
def _take_strides(block: Record) -> None:
    trace, trial, strides, left = block.trace, block.trial, block.strides, 0
    for line in range(trial.count):
        lane = trace.lane[line]
        if not (trace.error_ratio[line] > 1 and trace.stride[line] > SHORTEST):
            store(trace.position, line, load(trace.mean_slope, line))
            store(trace.heading, line, load(trace.error, line))
            trace.done[line] = smaller(trace.done[line] + trace.stride[line], 1.0)
        if trace.done[line] > 1 - 1e-12:
            store(strides.end_position, lane, load(trace.position, line))
            store(strides.end_field, lane, vector_at(trial, channels.FIELD, line))
        else:
            _keep_line(block, line, left)
            trace.lane[left] = lane
            left += 1
    trial.count = left
