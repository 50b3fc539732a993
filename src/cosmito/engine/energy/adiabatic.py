"""Adiabatic changes of momentum, d ln p / dt = -div(v + w b) / 3.

On a mesh, the streaming speed w can change a hundredfold within a small part of a cell, as at an ionisation front. The
trapezoid rule would miss that spike in div(w b), or take it to last a whole step. So that part is integrated from the
change in ln w between the start and the end, which for a packet that only streams keeps p^3 w / B constant. For
one that mostly diffuses, engine.motion.velocity_kinks has already spread the spike over a step.
"""

import math

from cosmito.core.arrays import Record, Vector
from cosmito.engine import block as rows
from cosmito.engine.background import gradient_of
from cosmito.engine.block import Batch
from cosmito.engine.stages import stage
from cosmito.gas import probe as channels
from cosmito.gas.probe import gradient_at
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.vectors import dot, load, norm, scaled, shifted, store, unit_vector
from cosmito.transport.interface import PARALLEL, STREAMING

#: Cosmic-ray fields stand still during a step, so its ends say little of a speed that reads them. The trapezoid rule
#: is then kept unless it is out by this much in ln p.
_WITH_FIXED_FIELDS = 0.1
#: A move that is shorter than this fraction of the distance streamed says little of the gradient.
_SHORTEST = 0.3
#: The trapezoid rule gives the change of ln w in time to this fraction of the difference between its two terms.
_TRAPEZOID = 0.1


@routine
def find_expansion(block: Record) -> None:
    """Set the expansions and the strain rate of `here` from the local gradients."""
    probe, here, lanes, settings = block.probe, block.here, block.transport, block.settings
    for lane in range(block.count if settings.streams or settings.moving else 0):
        speeding = here.streaming_gradient[lane] = dot(
            load(here.direction, lane), gradient_of(lanes, STREAMING, lane)
        )
        here.streaming_expansion[lane] = speeding + lanes.value[STREAMING, lane] * here.div_b[lane]
        of_x = gradient_at(probe, channels.VELOCITY, lane)
        of_y = gradient_at(probe, channels.VELOCITY + 1, lane)
        of_z = gradient_at(probe, channels.VELOCITY + 2, lane)
        here.expansion[lane] = (
            of_x[0] + of_y[1] + of_z[2] + here.streaming_expansion[lane] + here.levelling[lane]
        )
        here.strain_rate[lane] = math.sqrt(dot(of_x, of_x) + dot(of_y, of_y) + dot(of_z, of_z))


@stage
def integrate_streaming_losses(block: Record, batch: Batch) -> None:
    """Adjust the rate at the start of the last step, so that the trapezoid rule gives the better loss."""
    lanes, start, here = block.transport, block.start, block.here
    least = _WITH_FIXED_FIELDS if block.settings.reads_cosmic_rays else 0.0
    for lane in range(block.count):
        dt, speed = block.dt[lane], lanes.value[STREAMING, lane]
        gradient = scaled(1 / speed, gradient_of(lanes, STREAMING, lane))
        by_trapezoid = 0.5 * dt * (start.streaming_expansion[lane] + here.streaming_expansion[lane])
        error = (_expansion_over_step(block, lane, gradient) - by_trapezoid) / 3
        error *= 1 - _diffusiveness(block, lane) if block.settings.streaming_may_jump else 1.0
        applies = (dt > 0) & (start.streaming_speed[lane] * speed != 0) & (abs(error) > least)
        block.scratch[lane] = 2 * error / dt if applies else 0.0
        start.loss_rate[lane] += block.scratch[lane]
        start.streaming_speed[lane], start.streaming_expansion[lane] = speed, here.streaming_expansion[lane]
        start.streaming_growth[lane] = lanes.per_time[STREAMING, lane] / speed
        start.div_b[lane], start.k_parallel[lane] = here.div_b[lane], lanes.value[PARALLEL, lane]
        store(start.streaming_log_gradient, lane, gradient)
        store(start.direction, lane, load(here.direction, lane))
    for lane in range(block.count):
        batch.start_loss_rates[rows.ADIABATIC, lane] += block.scratch[lane]


@inline
def _diffusiveness(block: Record, lane: int) -> float:
    """The fraction of the last step's mean square length that diffusion gave."""
    dt, start = block.dt[lane], block.start
    speed = larger(abs(start.streaming_speed[lane]), abs(block.transport.value[STREAMING, lane]))
    return 2 * start.k_parallel[lane] / (2 * start.k_parallel[lane] + speed * speed * dt)


@inline
def _bounded(gradient: Vector, length: float) -> Vector:
    """A logarithmic gradient, cut to what can hold over a length."""
    return scaled(smaller(1.0, 1 / (length * norm(gradient))), gradient)


@inline
def _expansion_over_step(block: Record, lane: int, end_gradient: Vector) -> float:
    """The integral of div(w b) dt = (b . grad ln w + div b) w dt. `end_gradient` is that of ln w."""
    lanes, start, dt = block.transport, block.start, block.dt[lane]
    before, after = start.streaming_speed[lane], lanes.value[STREAMING, lane]
    change = maths.log(abs(after / before))

    # A packet that mostly diffuses meets the mean of w between the ends; one that streams went at the first.
    streamed = abs(start.mean_streaming_speed[lane]) * dt
    mean = (abs(after) - abs(before)) / change if abs(change) > 1e-6 else abs(before)
    streamed += _diffusiveness(block, lane) * (mean * dt - streamed)

    # The gradient along the move comes from its ends; that across it, from the gradients there.
    moved = shifted(load(block.position, lane), -1.0, load(start.position, lane))
    cooled = maths.log(lanes.momentum[lane] / start.momentum[lane])
    change -= cooled * lanes.per_log_momentum[STREAMING, lane] / after
    growths = dt * start.streaming_growth[lane], dt * lanes.per_time[STREAMING, lane] / after
    change -= 0.5 * (growths[0] + growths[1])
    length = larger(norm(moved), _SHORTEST * streamed)
    first = _bounded(load(start.streaming_log_gradient, lane), length)
    gradient = scaled(0.5, shifted(first, 1.0, _bounded(end_gradient, length)))
    unexplained = change - dot(gradient, moved)
    unexplained = unexplained if abs(unexplained) > _TRAPEZOID * abs(growths[1] - growths[0]) else 0.0
    gradient = shifted(gradient, unexplained / length**2, moved)

    old, new = load(start.direction, lane), load(block.here.direction, lane)
    same = 1.0 if dot(old, new) >= 0 else -1.0
    along = dot(unit_vector(shifted(old, same, new))[0], gradient)
    div_b = 0.5 * (start.div_b[lane] + same * block.here.div_b[lane])
    return math.copysign(streamed, before) * (along + div_b)
