"""Catastrophic losses and secondaries.

A packet collides as a whole, at the true rate, and keeps its weight: a cascade conserves the number of its
particles exactly, and never grows. Secondaries are drawn in proportion to their energy, so each carries
the same energy and the energetic ones are well sampled. A run with nuclei or antiprotons makes them along
the path instead: see engine.energy.production.
"""

import math

import numpy as np

from cosmito.core.arrays import Record
from cosmito.core.packets import PRODUCED
from cosmito.engine import block as rows
from cosmito.engine.block import GONE, Batch, Physics
from cosmito.engine.energy.loss_columns import fill_amounts
from cosmito.engine.energy.momentum import interpolate, momentum_node
from cosmito.engine.lanes import BELOW_FLOOR, energy_of, momentum_of, new_secondary
from cosmito.engine.stages import stage
from cosmito.numerics import random
from cosmito.numerics.compiler import routine
from cosmito.processes.outcomes import draw_share
from cosmito.processes.tables import MOMENTA

#: Russian roulette is played on a packet that weighs less than this fraction of a primary that its source
#: would make at its momentum. A survivor weighs twice the limit.
LIGHT = 1e-3
_ROULETTE_STRIDE = 16
ROULETTE_MOMENTA = MOMENTA[::_ROULETTE_STRIDE]


@stage
def collide(block: Record, physics: Physics, batch: Batch) -> None:
    """Use up optical depth over the last step; a packet that has none left collides."""
    any_due = False
    for lane in range(block.count):
        used = 0.5 * block.dt[lane] * (block.start.collision_rate[lane] + block.here.collision_rate[lane])
        block.optical_depth[lane] -= used
        block.start.collision_rate[lane] = block.here.collision_rate[lane]
        due = (block.optical_depth[lane] <= 1e-3 * used) & (block.here.collision_rate[lane] > 0)
        block.paused[lane] += due  # its rates will be stale, so it sits out a step
        block.collides_now[lane] = due
        any_due |= due
    for lane in range(block.count if any_due else 0):
        if block.collides_now[lane] and block.fate[lane] != BELOW_FLOOR:
            _collide(block, physics, batch, lane)


@routine
def _collide(block: Record, physics: Physics, batch: Batch, lane: int) -> None:
    settings, tables, lanes = block.settings, physics.processes, block.transport
    words = random.draw(
        settings.seed, block.id[lane], block.step[lane] + 1, settings.interval, random.COLLISION
    )
    block.optical_depth[lane] -= math.log(random.uniform(words[0]))
    index = _choose_term(block, physics, lane, random.uniform(words[1]))
    if index < 0:
        return
    term, momentum, mass = tables.terms[index], lanes.momentum[lane], lanes.mass[lane]
    energy = energy_of(momentum, mass)
    kept = energy * draw_share(tables.outcomes, term.collision, momentum, random.uniform(words[2]))
    lost = block.weight[lane] * (energy - kept)
    for product in range(len(tables.products) if settings.secondaries > 0 and not settings.produces else 0):
        if tables.products[product].term == index:
            lost -= _produce(block, physics, batch, lane, product, energy)
    if term.daughter >= 0:
        ratio = settings.mass[term.daughter] / mass
        labels = random.draw(
            settings.seed, block.id[lane], block.step[lane], settings.interval, random.PRODUCT
        )
        new_secondary(block, batch, lane, labels, term.daughter, ratio * momentum, block.weight[lane])
        lost -= block.weight[lane] * energy_of(ratio * momentum, settings.mass[term.daughter])
    batch.spent[rows.PROCESS + term.process, lane] += lost
    block.generation[lane] += 1
    if kept == 0:
        block.fate[lane] = GONE
        return
    lanes.momentum[lane] = momentum_of(kept, mass)
    weight = roulette(
        block, physics, lane, block.weight[lane], lanes.momentum[lane], random.uniform(words[3])
    )
    batch.spent[rows.SAMPLING_NOISE, lane] += (block.weight[lane] - weight) * kept
    block.weight[lane] = weight
    if weight == 0:
        block.fate[lane] = GONE
    elif lanes.momentum[lane] < block.floor[lane]:
        block.fate[lane] = BELOW_FLOOR


@routine
def _choose_term(block: Record, physics: Physics, lane: int, uniform: float) -> int:
    """One of the collision terms, in proportion to its rate; -1 if none has any."""
    tables = physics.processes
    node, fraction = momentum_node(block.transport.momentum[lane])
    chosen, total = -1, 0.0
    for index in range(
        physics.first_terms[block.species[lane]], physics.first_terms[block.species[lane] + 1]
    ):
        term = tables.terms[index]
        if term.collision < 0:
            continue
        fill_amounts(block, term.target, lane, lane + 1)
        rate = block.scratch[lane] * interpolate(tables.rates[index], node, fraction)
        if rate > 0:  # reservoir sampling, which rescales the same random number for the next term
            total += rate
            probability = rate / total
            if uniform < probability:
                chosen, uniform = index, uniform / probability
            else:
                uniform = (uniform - probability) / (1 - probability)
    return chosen


@routine
def _produce(block: Record, physics: Physics, batch: Batch, lane: int, index: int, energy: float) -> float:
    """Make secondaries of one kind. Returns the energy that they carry on average."""
    settings, tables, momentum = block.settings, physics.processes, block.transport.momentum[lane]
    product = tables.products[index]
    node, fraction = momentum_node(momentum)
    expected = block.weight[lane] * energy * interpolate(tables.product_shares[index], node, fraction)
    carried = 0.0
    a, b, c, _ = random.draw(
        settings.seed, block.id[lane], block.step[lane], settings.interval, random.PRODUCT
    )
    for number in range(math.ceil(settings.secondaries) if expected > 0 else 0):
        words = random.philox(
            settings.seed, random.joined(a, b), random.joined(c, np.uint64(index << 16 | number))
        )
        probability = settings.secondaries - number  # of being followed, if that is below 1
        uniform = random.uniform(words[0]) / min(probability, 1.0)
        if uniform >= 1:
            continue
        kinetic = energy * draw_share(tables.outcomes, product.outcome, momentum, random.uniform(words[1]))
        born = momentum_of(kinetic, settings.mass[product.species])
        weight = roulette(block, physics, lane, expected / (settings.secondaries * kinetic), born, uniform)
        if weight > 0:
            carried += weight * kinetic
            new_secondary(block, batch, lane, words, product.species, born, weight)
    batch.spent[rows.SAMPLING_NOISE, lane] += expected - carried
    return expected


@routine
def roulette(
    block: Record, physics: Physics, lane: int, weight: float, momentum: float, uniform: float
) -> float:
    """The weight after Russian roulette, which keeps its expectation: 0 for a loser."""
    source = block.transport.source[lane]
    if source < 0 or (block.settings.produces and block.id[lane] >= PRODUCED):  # those are light by design
        return weight
    node = momentum_node(momentum)[0] // _ROULETTE_STRIDE
    light = min(physics.light[source, node], physics.light[source, node + 1])
    if weight >= light:
        return weight
    return 2 * light if uniform * 2 * light < weight else 0.0
