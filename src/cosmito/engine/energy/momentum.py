"""Continuous changes of momentum.

    dp = [dK_pp/dp + 2 K_pp/p - pdot - (p/3) div(v + w b)] dt + sqrt(2 K_pp) dW

Losses follow Heun's rule in ln p, at the price of one evaluation a step: the rates at the predicted end of
one step both correct it and predict the next.
"""

import math
from typing import Any

import numpy as np

from cosmito.core.arrays import Floats, Record
from cosmito.engine import block as rows
from cosmito.engine.block import RUNNING, Batch, Physics
from cosmito.engine.draws import draw_normals
from cosmito.engine.energy.loss_columns import fill_amounts
from cosmito.engine.lanes import BELOW_FLOOR, HELD, energy_of, speed_of
from cosmito.engine.stages import stage
from cosmito.numerics import maths, octets, random
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.vectors import load, norm, scaled
from cosmito.processes.tables import MOMENTA, place_among_momenta
from cosmito.transport.interface import MOMENTUM

_NODES = len(MOMENTA)
#: A change in ln K_pp that its index does not explain is a jump if it is above this.
_JUMP = 0.2


@inline
def momentum_node(momentum: float) -> tuple[Any, float]:
    """The node below a momentum, and the fraction of the way to the next."""
    place = maths.clamp(place_among_momenta(momentum), 0.0, _NODES - 1.000001)
    node = np.int32(place)
    return node, place - node


@inline
def interpolate(row: Floats, node: int, fraction: float) -> float:
    return (1 - fraction) * row[node] + fraction * row[node + 1]


@inline
def process_rate(block: Record, lane: int) -> float:
    """The rate of all losses but the adiabatic one."""
    here = block.here
    return abs(here.loss_rate[lane] - here.expansion[lane] * (1 / 3)) + here.collision_rate[lane]


@routine
def _find_loss_rates(block: Record, physics: Physics, batch: Batch) -> None:
    """Set the loss rate of each sink, their total, and the collision rate."""
    count, probe, lanes, here = block.count, block.probe, block.transport, block.here
    for lane in range(count):
        here.loss_rate[lane] = batch.loss_rates[rows.ADIABATIC, lane] = here.expansion[lane] * (1 / 3)
        here.collision_rate[lane] = 0.0
    if len(physics.columns) == 0:
        return
    for sink in range(rows.PROCESS, len(batch.loss_rates)):
        for lane in range(count):
            batch.loss_rates[sink, lane] = 0.0
    for lane in range(count):
        node, probe.fraction[0, lane] = momentum_node(lanes.momentum[lane])
        block.table_node[lane] = 8 * (block.species[lane] * _NODES + node)
    for index in range(len(physics.columns)):
        column, row = physics.columns[index], index & 7
        if row == 0:
            _look_up(block, physics, index >> 3)
        if index == 0 or column.driver != physics.columns[index - 1].driver:
            fill_amounts(block, column.driver, np.int64(0), count)  # a literal would compile it again
        sink = column.sink
        if sink < 0:
            for lane in range(count):
                block.here.collision_rate[lane] += block.table_values[row, lane] * block.scratch[lane]
        else:
            for lane in range(count):
                rate = block.table_values[row, lane] * block.scratch[lane]
                batch.loss_rates[sink, lane] += rate
                block.here.loss_rate[lane] += rate


@routine
def _look_up(block: Record, physics: Physics, group: int) -> None:
    table, probe = physics.rates[group], block.probe
    for lane in range(block.count):
        below = octets.load(table, block.table_node[lane])
        above = octets.load(table, block.table_node[lane] + 8)
        octets.store(probe.octets, 8 * lane, octets.between(below, above, probe.fraction[0, lane]))
    for lane in range(0, block.count, 8):
        octets.spread(probe.octets, 8 * lane, block.table_values, lane, 1, physics.scales[8 * group :])


@stage
def correct_momenta(block: Record, physics: Physics, batch: Batch) -> None:
    """Redo the last step with the mean of the rates at its ends, and book the energy to each sink."""
    _find_loss_rates(block, physics, batch)
    count, lanes = block.count, block.transport
    for lane in range(count):
        half, before, mass = 0.5 * block.dt[lane], block.start.momentum[lane], lanes.mass[lane]
        drop = half * (block.start.loss_rate[lane] + block.here.loss_rate[lane])
        after = lanes.momentum[lane] = before * maths.exp(-drop)
        lost = energy_of(before, mass) - energy_of(after, mass)
        per_drop = lost / drop if abs(drop) > 1e-7 else before * (1 - 0.5 * drop) * speed_of(before, mass)
        block.scratch[lane] = half * block.weight[lane] * per_drop
        stops = (after < block.floor[lane]) & ((block.fate[lane] == RUNNING) | (block.fate[lane] == HELD))
        block.fate[lane] = BELOW_FLOOR if stops else block.fate[lane]
    for sink in range(rows.ADIABATIC, len(batch.spent)):
        for lane in range(count):
            rate = batch.loss_rates[sink, lane]
            batch.spent[sink, lane] += block.scratch[lane] * (batch.start_loss_rates[sink, lane] + rate)
            batch.start_loss_rates[sink, lane] = rate


@routine
def predict_momenta(block: Record) -> None:
    lanes = block.transport
    for lane in range(block.count if block.settings.momentum_changes else 0):
        block.start.momentum[lane] = lanes.momentum[lane]
        block.start.loss_rate[lane] = block.here.loss_rate[lane]
        lanes.momentum[lane] *= maths.exp(-block.here.loss_rate[lane] * block.dt[lane])


@routine
def _note_jumps(block: Record) -> None:
    """Count the steps over which K_pp changed by far more than its index at either end explains."""
    lanes, start = block.transport, block.start
    for lane in range(block.count):
        value, momentum = lanes.value[MOMENTUM, lane], lanes.momentum[lane]
        index = maths.larger(0.0, abs(lanes.per_log_momentum[MOMENTUM, lane] / value))
        moved = abs(maths.log(momentum / start.diffused_momentum[lane]))
        explained = 2 * maths.larger(index, start.k_momentum_index[lane]) * moved
        jumped = abs(maths.log(value / start.k_momentum[lane])) > _JUMP + explained
        block.unresolved[rows.MOMENTUM_JUMP, lane] += jumped & (start.k_momentum[lane] > 0)
        start.k_momentum[lane] = value
        start.k_momentum_index[lane] = index
        start.diffused_momentum[lane] = momentum


@stage
def diffuse_momenta(block: Record, batch: Batch) -> None:
    """The momentum is the length of a vector that diffuses in three dimensions, so it stays positive.

    It may also touch the floor between the ends of the step, with the probability that a Brownian bridge has.
    """
    lanes = block.transport
    if not (block.settings.coefficients_vary or block.settings.time_dependent):
        _note_jumps(block)
    draw_normals(block, random.MOMENTUM)
    for lane in range(block.count):
        dt, before = block.dt[lane], lanes.momentum[lane]
        x, y, z = scaled(math.sqrt(2 * dt * lanes.value[MOMENTUM, lane]), load(block.normals, lane))
        block.scratch[lane] = norm((before + dt * lanes.per_log_momentum[MOMENTUM, lane] / before + x, y, z))
    for lane in range(block.count):
        floor, spread = block.floor[lane], block.dt[lane] * lanes.value[MOMENTUM, lane]
        gaps = (lanes.momentum[lane] - floor) * (block.scratch[lane] - floor)
        if floor > 0 and gaps < random.UNLIKELY * spread:
            uniform = 0.5 * math.erfc(block.normals[3, lane] / math.sqrt(2))
            if uniform < math.exp(-gaps / spread):
                block.scratch[lane] = floor * (1 - 1e-9)
                if block.fate[lane] == RUNNING:
                    block.fate[lane] = BELOW_FLOOR
    for lane in range(block.count):
        gained = energy_of(block.scratch[lane], lanes.mass[lane]) - energy_of(
            lanes.momentum[lane], lanes.mass[lane]
        )
        lanes.momentum[lane] = block.scratch[lane]
        batch.spent[rows.MOMENTUM_DIFFUSION, lane] -= block.weight[lane] * gained
