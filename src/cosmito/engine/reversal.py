"""Following paths backward in time, by the same step (Feynman-Kac; for cosmic rays, Zhang 1999).

The engine's clock runs through -t, and the flow, the streaming and the losses change sign; diffusion does
not. With lambda = -d ln p / dt from continuous losses and L the rate of collisions, the weight of a path
follows

    d ln W / ds = 3 lambda + d lambda / d ln p - L,

and the number per volume and momentum at its start is the mean of the integral of W (p_start / p)^2 Q ds.
"""

import math

import numpy as np

from cosmito.core.arrays import Floats, Record
from cosmito.engine.background import drift_velocity, fastest_diffusion
from cosmito.engine.block import GONE, RUNNING, Batch, Physics
from cosmito.engine.energy.loss_columns import fill_amounts
from cosmito.engine.energy.momentum import interpolate, momentum_node
from cosmito.engine.lanes import new_packet
from cosmito.engine.path_samples import begin_sampling
from cosmito.engine.stages import stage
from cosmito.numerics import random
from cosmito.numerics.compiler import routine
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.vectors import norm
from cosmito.processes.tables import MOMENTA, ProcessTables
from cosmito.transport.interface import MOMENTUM

#: A path that has crossed this optical depth to collisions plays Russian roulette, and half of such paths survive.
_ROULETTE_DEPTH = 2.5
#: A stratum lasts at most these fractions of the path's age, and of its time to lose or change momentum.
_OF_AGE, _OF_LOSS = 0.3, 0.05
#: The rms distance covered in a stratum is at most this fraction of the way to the nearest source and, where there are
#: collisions, this many length scales of the gas.
_OF_DISTANCE, _OF_GAS = 0.3, 4.0


def weight_rates(tables: ProcessTables) -> Floats:
    """d ln W / ds, as [term, node] per unit of target."""
    if not len(tables.terms):
        return np.zeros((0, len(MOMENTA)))
    continuous = 3 * tables.rates + np.gradient(tables.rates, np.log(MOMENTA), axis=1)
    return np.where(tables.terms["collision"][:, None] < 0, continuous, -tables.rates)


@stage
def find_backward_weight_rate(block: Record, physics: Physics) -> None:
    terms, table = physics.processes.terms, physics.weight_rates
    first, last = block.species[0], block.species[0]
    for lane in range(block.count):
        first, last = min(first, block.species[lane]), max(last, block.species[lane])
        block.here.weight_rate[lane] = 0.0
        block.table_node[lane], block.table_values[0, lane] = momentum_node(block.transport.momentum[lane])
    # Paths of one species start together, so few species are in a block.
    for species in range(first, last + 1):
        present = False
        for lane in range(block.count):
            present |= block.species[lane] == species
        for index in range(physics.first_terms[species], physics.first_terms[species + 1] if present else 0):
            fill_amounts(block, terms[index].target, np.int64(0), block.count)
            for lane in range(block.count):
                rate = interpolate(table[index], block.table_node[lane], block.table_values[0, lane])
                block.here.weight_rate[lane] += rate * block.scratch[lane] * (block.species[lane] == species)


@stage
def sample_backward(block: Record, physics: Physics, batch: Batch) -> None:
    """Cut each path into strata of time, and take one sample at random in each, which weighs the stratum's length.

    A length is chosen before the stratum starts, so any sum over samples is an unbiased estimate of the
    integral along the path, however thin the sources. Short strata near them only lower the noise.
    """
    settings = block.settings
    for lane in range(block.count):
        if block.fate[lane] != RUNNING:
            continue
        block.optical_depth[lane] += block.dt[lane] * block.here.collision_rate[lane]
        fresh = block.step[lane] == 0
        due = block.elapsed[lane] >= block.deadline[lane]
        if not (
            fresh
            or due
            or block.optical_depth[lane] > _ROULETTE_DEPTH
            or block.transport.momentum[lane] > settings.ceiling
        ):
            continue
        words = random.draw(
            settings.seed, block.id[lane], block.step[lane], settings.interval, random.PATH_SAMPLE
        )
        if fresh:
            begin_sampling(block, lane)
        elif due:
            sample = new_packet(block, batch, lane)
            sample.fate, sample.weight = RUNNING, sample.weight * block.stratum_length[lane]
        if fresh or due:
            start = block.stratum_end[lane]
            length = smaller(_stratum_length(block, physics.aims, lane), block.duration[lane] - start)
            block.stratum_length[lane], block.stratum_end[lane] = length, start + length
            block.deadline[lane] = smaller(start + length * random.uniform(words[0]), block.duration[lane])
            if settings.steady:
                block.transport.horizon[lane] = smaller(
                    block.elapsed[lane] + 5 * block.sample_scale[lane], settings.horizon
                )
        if block.optical_depth[lane] > _ROULETTE_DEPTH:
            block.optical_depth[lane] -= math.log(2)
            block.weight[lane] *= 2
            block.fate[lane] = RUNNING if random.uniform(words[1]) < 0.5 else GONE
        if block.transport.momentum[lane] > settings.ceiling:
            block.fate[lane] = GONE


@routine
def _stratum_length(block: Record, aims: Floats, lane: int) -> float:
    here, momentum = block.here, block.transport.momentum[lane]
    max_rms = _OF_GAS * block.probe.resolution[lane] if here.collision_rate[lane] > 0 else math.inf
    for aim in aims:
        squared = 0.0
        for axis in range(3):
            squared += larger(0.0, abs(block.probe.position[axis, lane] - aim[axis]) - aim[3 + axis]) ** 2
        max_rms = smaller(max_rms, larger(aim[6], _OF_DISTANCE * math.sqrt(squared)))
    moving = (2 * fastest_diffusion(block, lane) / max_rms + norm(drift_velocity(block, lane))) / max_rms
    changing = (
        abs(here.loss_rate[lane])
        + here.collision_rate[lane]
        + block.transport.value[MOMENTUM, lane] / momentum**2
    )
    by_age = _OF_AGE * (block.elapsed[lane] + block.sample_scale[lane])
    return smaller(smaller(by_age, block.settings.longest_stratum), 1 / (moving + changing / _OF_LOSS))
