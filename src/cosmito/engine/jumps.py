"""Diffusion coefficients that jump, as in a two-zone model.

A jump has no gradient to push packets back out of the slow side, so they would pile up there. A step whose
ends differ by more than their gradients explain is therefore put to a Metropolis-Hastings test, which
restores the balance that keeps uniform cosmic rays uniform.
"""

import math

from cosmito.arrays import Record
from cosmito.engine import block as rows
from cosmito.engine.background import slope_of
from cosmito.engine.lanes import ESCAPED
from cosmito.engine.stages import stage
from cosmito.engine.step_size import flow_velocity
from cosmito.numerics import maths, random
from cosmito.numerics.compiler import routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import dot, load, scaled, shifted, store
from cosmito.transport.interface import PARALLEL, PERPENDICULAR

#: A change in ln K is a jump if it lies this far, plus half their size, outside those that the gradients give.
#: Where there are no gradients, as in a table without interpolation, any change beyond rounding is one.
_MARGIN, _ROUNDING = 0.03, 1e-9


@stage
def remember_step(block: Record) -> None:
    """Keep what the test will need: the coefficients, and the squares of the draws along and across b."""
    lanes = block.transport
    for k in (PARALLEL, PERPENDICULAR):
        for lane in range(block.count):
            block.last_k[k, lane] = lanes.value[k, lane] + 0.5 * block.dt[lane] * lanes.per_time[k, lane]
            for axis in range(3):
                block.last_gradient[k, axis, lane] = lanes.gradient[k, axis, lane]
    for lane in range(block.count):
        normals = load(block.normals, lane)
        along = dot(normals, load(block.direction, lane))
        share = clamp(lanes.value[PERPENDICULAR, lane] / lanes.value[PARALLEL, lane], 0.0, 1.0)
        parallel = math.sqrt(1 - share) * block.normals[3, lane] + math.sqrt(share) * along
        block.last_noise[PARALLEL, lane] = parallel * parallel
        block.last_noise[PERPENDICULAR, lane] = dot(normals, normals) - along * along
        other = 1 / block.settings.max_step
        for limit in (rows.BY_FLOW, rows.BY_MOMENTUM, rows.BY_TIME):
            other = larger(other, block.limits[limit, lane])
        block.last_reach[lane], block.last_allowed[lane] = block.reach[lane], 1 / other
        block.last_k_momentum[lane] = lanes.momentum[lane] * (1 - 0.5 * block.loss[lane] * block.dt[lane])


@stage
def test_jumps(block: Record) -> None:
    lanes, any_jump = block.transport, False
    for k in (PARALLEL, PERPENDICULAR):
        for lane in range(block.count):
            moved = shifted(load(block.position, lane), -1.0, load(block.last_position, lane))
            before, after = block.last_k[k, lane], lanes.value[k, lane]
            cooled = 1 - block.last_k_momentum[lane] / lanes.momentum[lane]
            change = maths.log(after / before) - cooled * lanes.per_log_momentum[k, lane] / after
            first = dot(moved, load(block.last_gradient[k], lane)) / before
            second = dot(moved, slope_of(lanes, k, lane)) / after
            excess = change - clamp(change, smaller(first, second), larger(first, second))
            slope = larger(abs(first), abs(second))
            margin = _MARGIN / block.settings.accuracy**2 + 0.5 * slope if slope > 0 else _ROUNDING
            jumped = (before > 0) & (block.dt[lane] > 0) & ((abs(excess) > margin) | (after == 0))
            block.rates[k, lane] = (excess if after > 0 else -math.inf) if jumped else 0.0
            any_jump |= jumped
    for lane in range(block.count if any_jump else 0):
        parallel, perpendicular = block.rates[PARALLEL, lane], block.rates[PERPENDICULAR, lane]
        if (parallel == 0 and perpendicular == 0) or block.fate[lane] == ESCAPED:
            continue
        # Only the diffusive part of the step is on trial.
        start = shifted(load(block.last_position, lane), block.dt[lane], flow_velocity(block, lane))
        direction = load(block.direction, lane)
        moved = shifted(load(block.position, lane), -1.0, start)
        along = scaled(dot(moved, direction), direction)
        if not _accepted(block, lane):
            moved = (0.0, 0.0, 0.0)
        elif perpendicular == -math.inf:  # motion that could not be undone from the far side is dropped
            moved = along
        elif parallel == -math.inf:
            moved = shifted(moved, -1.0, along)
        else:
            continue
        store(block.position, lane, shifted(start, 1.0, moved))
        block.paused[lane] = 1.0


@routine
def _accepted(block: Record, lane: int) -> bool:
    """Accept with the chance of the reverse step over that of this one, each per unit of time."""
    parallel, perpendicular = block.last_k[PARALLEL, lane], block.last_k[PERPENDICULAR, lane]
    factors = (math.exp(block.rates[PARALLEL, lane]), math.exp(block.rates[PERPENDICULAR, lane]))
    fastest = (max(parallel, perpendicular), max(parallel * factors[0], perpendicular * factors[1]))
    if fastest[1] == 0:
        return False
    span, allowed = 0.5 * block.last_reach[lane] ** 2, block.last_allowed[lane]
    # The reverse step's dt over this one's.
    stretch = min(span / fastest[1], allowed) / min(span / fastest[0], allowed)
    log_chance = -math.log(stretch)
    for k in (PARALLEL, PERPENDICULAR):
        if block.last_k[k, lane] > 0 and factors[k] > 0:
            variance = factors[k] * stretch
            log_chance -= 0.5 * (
                (k + 1) * math.log(variance) + block.last_noise[k, lane] * (1 / variance - 1)
            )
    settings = block.settings
    word = random.draw(settings.seed, block.id[lane], block.step[lane], settings.interval, random.JUMP)[0]
    return math.log(random.uniform(word)) < log_chance
