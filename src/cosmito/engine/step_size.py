"""Choosing each packet's step, before any of its random numbers is drawn.

Each limit is a rate, the inverse of the step that it allows. The numbers below are for accuracy = 1;
lengths shrink in proportion to the accuracy.
"""

import math

from cosmito.core.arrays import Record
from cosmito.engine import block as rows
from cosmito.engine.background import diffusion_along, drift_velocity, fastest_diffusion
from cosmito.engine.block import RUNNING
from cosmito.engine.cosmic_rays import cells_crossed
from cosmito.engine.stages import stage
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import load, norm, shifted, store
from cosmito.transport.interface import MOMENTUM, STREAMING

#: The rms step, in cells.
CELLS = 0.5
#: The gradient that a gas function's length scale may have before a warning is due.
_STEEPEST = 1.2
#: One step may happen to see little of a change in time, so an earlier estimate fades by this factor a step.
_MEMORY = 0.8
#: The relative change of a speed along the flow, and of anything in time.
_FLOW, _TIME = 0.05, 0.1
#: The systematic change in ln p, and the rms change by momentum diffusion.
_MOMENTUM, _MOMENTUM_RMS = 0.03, 0.07
#: Where anything varies in time, the limit for it gives a run between these numbers of steps.
_FEWEST_STEPS, _MOST_STEPS = 64.0, 1e6
#: The first step is then so short that a run would take this many.
_FIRST_STEPS = 3e4
#: A step spans this much of an oscillation's phase. Its amplitude and frequency are estimated from peaks, which fade
#: by this factor a step.
_PHASE, _PEAK_MEMORY = 0.15, 0.998
#: An oscillation of less than this relative amplitude need not be followed.
_FAINT = 2e-3
#: The rms step, in cells of the cosmic-ray fields' mesh.
_OF_KERNEL = 0.7
#: Those fields may cut a global step into at most this many for one packet, which might otherwise never leave a place
#: where they make a coefficient vanish or soar.
MOST_IN_GLOBAL_STEP = 100.0
#: A step aimed at the momentum floor passes it by this much in ln p.
_OVERSHOOT = 1e-3


@inline
def coefficient_scale(block: Record, k: int, lane: int) -> float:
    """What a change in a coefficient is compared with. One far below the other matters little, and may vanish."""
    value = block.transport.value[k, lane]
    return value if k == MOMENTUM else larger(value, 0.01 * fastest_diffusion(block, lane))


@stage
def limit_by_length(block: Record) -> None:
    """The step must resolve the gas and the structure of the coefficients. A scheme may know better."""
    accuracy = block.settings.accuracy
    for lane in range(block.count):
        length = smaller(CELLS / accuracy * block.probe.resolution[lane], block.transport.max_rms_step[lane])
        block.max_rms_step[lane] = length
        block.limits[rows.BY_LENGTH, lane] = 2 * fastest_diffusion(block, lane) / (length * length)


@stage
def note_steep_scales(block: Record) -> None:
    """A step is a quarter of the length scale, so it seldom reaches finer structure that is that length away."""
    start = block.start
    for lane in range(block.count):
        position, resolution = load(block.position, lane), block.probe.resolution[lane]
        moved = norm(shifted(position, -1.0, load(start.scale_position, lane)))
        steep = 2 * abs(resolution - start.resolution[lane]) > _STEEPEST * moved + 1e-9 * resolution
        block.unresolved[rows.STEEP_SCALE, lane] += steep & (block.step[lane] > 0)
        store(start.scale_position, lane, position)
        start.resolution[lane] = resolution


@stage
def limit_by_flow(block: Record) -> None:
    here, lanes, accuracy = block.here, block.transport, block.settings.accuracy
    # On a mesh the cell size already bounds the change, and the gradients jump from cell to cell.
    allowed = (_FLOW if block.settings.analytic_gas else 4 * _FLOW) / accuracy
    for lane in range(block.count):
        speeding = abs(here.streaming_gradient[lane])
        focusing = abs(lanes.value[STREAMING, lane] * here.div_b[lane])
        change = 0.5 * here.strain_rate[lane] + larger(speeding, focusing)
        crossing = norm(drift_velocity(block, lane)) / block.max_rms_step[lane]
        block.limits[rows.BY_FLOW, lane] = larger(crossing, change * (1 / allowed))


@inline
def cells_diffused(block: Record, lane: int) -> float:
    """How fast the mean square distance grows, in cells of the cosmic-ray fields' mesh."""
    rate = 0.0
    for axis in range(3):
        rate += 2 * diffusion_along(block, lane, load(block.kernel.normals[axis], lane))
    return rate


@stage
def limit_by_cosmic_rays(block: Record) -> None:
    """Each packet takes as many steps as it needs to see the fields on its way, so the fastest hold up no others."""
    accuracy = block.settings.accuracy
    for lane in range(block.count):
        diffusing = cells_diffused(block, lane)
        drifting = math.sqrt(cells_crossed(block, lane, drift_velocity(block, lane)))
        rate = larger(diffusing * (accuracy / _OF_KERNEL) ** 2, drifting * accuracy / _OF_KERNEL)
        block.limits[rows.BY_COSMIC_RAYS, lane] = smaller(
            rate, MOST_IN_GLOBAL_STEP * accuracy**2 / block.duration[lane]
        )


@stage
def limit_by_momentum(block: Record) -> None:
    lanes, accuracy = block.transport, block.settings.accuracy
    for lane in range(block.count):
        momentum = lanes.momentum[lane]
        loss = block.here.loss_rate[lane]
        adiabatic = block.here.expansion[lane] * (1 / 3)
        gross = abs(loss - adiabatic) + abs(adiabatic)  # gain and loss may cancel, and each still change
        to_floor = loss * momentum / (momentum * (1 + _OVERSHOOT) - block.floor[lane])
        block.limits[rows.BY_MOMENTUM, lane] = larger(gross * (accuracy / _MOMENTUM), to_floor)
    for lane in range(block.count if block.settings.diffuses_in_momentum else 0):
        rate = 2 * lanes.value[MOMENTUM, lane] * (accuracy / (_MOMENTUM_RMS * lanes.momentum[lane])) ** 2
        block.limits[rows.BY_MOMENTUM, lane] = larger(block.limits[rows.BY_MOMENTUM, lane], rate)


@inline
def limit_without_compression(block: Record, lane: int) -> float:
    """BY_FLOW and BY_MOMENTUM, but for what the gradient of the drift adds to them."""
    adiabatic = abs(block.here.expansion[lane]) * (block.settings.accuracy / (3 * _MOMENTUM))
    crossing = norm(drift_velocity(block, lane)) / block.max_rms_step[lane]
    return larger(crossing, block.limits[rows.BY_MOMENTUM, lane] - adiabatic)


@stage
def limit_by_time(block: Record) -> None:
    """Follow how fast things change, and also how fast that changes, since at a peak the first is zero."""
    lanes, settings = block.transport, block.settings
    per_run, analytic = 1 / settings.horizon, settings.analytic_gas
    for lane in range(block.count):
        first, dt = block.step[lane] == 0, block.dt[lane]
        change = block.probe.change_rate[lane]
        trend = block.here.expansion[lane] * (1 / 3) if analytic else 0.0  # on a mesh it is erratic
        for k in range(4):
            relative = lanes.per_time[k, lane] / lanes.value[k, lane] if lanes.value[k, lane] != 0 else 0.0
            change, trend = larger(change, abs(relative)), trend + relative
        changing = larger(
            change * (1 / _TIME), _FIRST_STEPS * per_run if first else _MEMORY * block.last_change[lane]
        )

        peak = larger(abs(trend), 0.0 if first else _PEAK_MEMORY * block.last_peak[lane])
        frequency = (
            smaller(peak / _FAINT, abs(trend - block.last_trend[lane]) / (dt * peak)) if dt > 0 else 0.0
        )
        turning, remembered = frequency * (1 / _PHASE), 0.0 if first else block.last_turning[lane]
        if first or turning >= 0.7 * remembered:
            block.last_turn_step[lane] = block.step[lane]
        # A turn that does not recur within a period was no oscillation.
        recurs = block.step[lane] - block.last_turn_step[lane] < 2 * math.pi / _PHASE
        turning = larger(turning, (_PEAK_MEMORY if recurs else _MEMORY) * remembered)
        block.last_change[lane], block.last_trend[lane] = smaller(changing, _MOST_STEPS * per_run), trend
        block.last_peak[lane], block.last_turning[lane] = peak, turning

        rate = clamp(larger(changing, turning), _FEWEST_STEPS * per_run, _MOST_STEPS * per_run)
        block.limits[rows.BY_TIME, lane] = larger(settings.accuracy * rate, lanes.inverse_time_scale[lane])


@routine
def choose_steps(block: Record) -> None:
    """Take the strictest limit, and stop at the next collision or deadline."""
    slowest, collides = 1 / block.settings.max_step, block.settings.collides
    for lane in range(block.count if collides else 0):
        block.scratch[lane] = block.here.collision_rate[lane] / larger(block.optical_depth[lane], 0.0)
    for lane in range(block.count):
        rate = larger(slowest, block.scratch[lane] if collides else 0.0)
        for limit in range(len(rows.LIMITS)):
            rate = larger(rate, block.limits[limit, lane])
        dt, remaining = 1 / rate, block.deadline[lane] - block.elapsed[lane]
        dt = remaining if dt * (1 + 1e-9) >= remaining else dt
        block.dt[lane] = dt if (block.fate[lane] == RUNNING) & (block.paused[lane] == 0) else 0.0
