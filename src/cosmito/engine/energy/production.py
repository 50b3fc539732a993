"""The fragments, leptons and antiprotons that hadrons make along their paths. See processes.production."""

import math

import numpy as np

from cosmito.core.arrays import Floats, Record
from cosmito.core.constants import GEV, MILLIBARN, SPEED_OF_LIGHT
from cosmito.core.species import ANTIPROTON, CHARGE_NUMBERS, ELECTRON, MASS_NUMBERS, POSITRON, PROTON
from cosmito.engine import block as rows
from cosmito.engine.block import RUNNING, Batch, Physics
from cosmito.engine.energy.loss_columns import fill_amounts
from cosmito.engine.energy.momentum import interpolate, momentum_node
from cosmito.engine.lanes import ESCAPED, HELD, energy_of, momentum_of, new_secondary, speed_of
from cosmito.engine.stages import stage
from cosmito.gas import composition
from cosmito.gas import probe as channels
from cosmito.numerics import maths, random
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.processes import antiprotons, pions, spallation
from cosmito.processes.outcomes import OUTCOME_MOMENTA, draw_share
from cosmito.processes.production import HELIUM_COUNTS, LOG_FIRST, PER_LOG, PROPER_SPEEDS

#: One attempt makes at most this many packets of fragments, and this many of all kinds.
_MOST_FRAGMENTS, MOST_MADE = 8, 12
#: Times `secondaries`, the probabilities that a typical primary's attempt gives an antiproton, and each lepton.
_ANTIPROTONS, _LEPTONS = 1.0, 0.75

_SPEEDS, _ENERGIES, _OUTCOMES = len(PROPER_SPEEDS), len(spallation.ENERGIES), len(OUTCOME_MOMENTA)
_FIRST_ENERGY = spallation.ENERGIES[0] * GEV
_PER_LOG_ENERGY = 1 / math.log(spallation.ENERGIES[1] / spallation.ENERGIES[0])
_FIRST_OUTCOME, _PER_LOG_OUTCOME = OUTCOME_MOMENTA[0], 1 / math.log(OUTCOME_MOMENTA[1] / OUTCOME_MOMENTA[0])
_PROTON, _ANTIPROTON, _ELECTRON, _POSITRON = PROTON.code, ANTIPROTON.code, ELECTRON.code, POSITRON.code
_PROTON_MASS = PROTON.mass
_LOWEST, _THRESHOLD = spallation.LOWEST * GEV, pions.THRESHOLD * GEV
#: [part, target, species]
_NUCLEAR_FACTORS = np.stack(
    [antiprotons.nuclear_factors(MASS_NUMBERS, each.mass_number) for each in spallation.TARGETS], axis=1
)

_mass_per_hydrogen = inline(composition.mass_per_hydrogen)


@inline
def _between(row: Floats, index: float) -> float:
    """The value of a table at a fractional index."""
    return interpolate(row, int(index), index - int(index))


@inline
def _proton_momentum(block: Record, lane: int) -> float:
    """The momentum of a proton with the packet's speed."""
    return block.transport.momentum[lane] * _PROTON_MASS / block.transport.mass[lane]


@inline
def _densities(block: Record, lane: int) -> tuple[float, float]:
    """The number densities of hydrogen and helium nuclei."""
    abundances = block.probe.value[channels.ABUNDANCE :, lane]
    hydrogen = block.probe.value[channels.DENSITY, lane] / _mass_per_hydrogen(abundances)
    return hydrogen, hydrogen * (abundances[3] + abundances[4] + abundances[5])


@inline
def _speed_index(block: Record, lane: int) -> float:
    """The fractional index of the packet's p / (m c) in PROPER_SPEEDS."""
    proper = block.transport.momentum[lane] / (block.transport.mass[lane] * SPEED_OF_LIGHT)
    return clamp((maths.log(proper) - LOG_FIRST) * PER_LOG, 0.0, _SPEEDS - 1.000001)


@stage
def produce(block: Record, physics: Physics, batch: Batch) -> None:
    """Attempts are evenly spaced in the column, from a random start. A step ends at the next."""
    lanes, settings, attempts = block.transport, block.settings, physics.production.attempts
    for lane in range(block.count):
        block.scratch[lane] = _speed_index(block, lane)
    for lane in range(block.count):  # the loops that cannot be vectorised do as little as they can
        block.scratch[lane] = _between(attempts[block.species[lane]], block.scratch[lane])
        if block.step[lane] == 0:
            word = random.draw(settings.seed, block.id[lane], 0, settings.interval, random.ATTEMPT)[0]
            block.until_attempt[lane] = random.uniform(word)
    any_due = False
    for lane in range(block.count):
        momentum, mass, (hydrogen, helium) = lanes.momentum[lane], lanes.mass[lane], _densities(block, lane)
        least = _THRESHOLD if block.species[lane] == _PROTON else _LOWEST / _PROTON_MASS * mass
        rate = block.scratch[lane] * speed_of(momentum, mass) * (hydrogen + HELIUM_COUNTS * helium)
        rate = rate if energy_of(momentum, mass) > least else 0.0
        used = 0.5 * block.dt[lane] * (block.start.attempt_rate[lane] + rate)
        left = block.until_attempt[lane] - used
        due = (left <= 1e-3 * used) & (rate > 0)
        block.start.attempt_rate[lane] = block.here.attempt_rate[lane] = rate
        block.until_attempt[lane], block.scratch[lane], any_due = left + due, due, any_due | due
        block.limits[rows.BY_PRODUCTION, lane] = rate / larger(left + due, 0.0) if rate > 0 else 0.0
    for lane in range(block.count if any_due else 0):
        if block.scratch[lane] and block.fate[lane] in (RUNNING, HELD, ESCAPED):
            _attempt(block, physics, batch, lane)


@routine
def _attempt(block: Record, physics: Physics, batch: Batch, lane: int) -> None:
    settings, species = block.settings, block.species[lane]
    words = random.draw(
        settings.seed, block.id[lane], block.step[lane] + 1, settings.interval, random.ATTEMPT
    )
    key = random.joined(words[0], words[1])
    exposure = block.weight[lane] / block.here.attempt_rate[lane]  # the particles times the time per attempt
    typical = math.exp(_between(physics.production.log_nucleons, _speed_index(block, lane)))
    relative_weight = block.weight[lane] * MASS_NUMBERS[species] / typical  # in nucleons
    if species != _PROTON:
        _make_fragments(block, physics, batch, lane, key, exposure, random.uniform(words[2]))
    _make_leptons(block, physics, batch, lane, key, exposure, relative_weight)
    if len(physics.production.antiproton_shares):
        _make_antiproton(block, physics, batch, lane, key, exposure, relative_weight)


@inline
def _book(block: Record, batch: Batch, lane: int, expected: float, carried: float) -> None:
    """The parent loses its energy only when it is destroyed, so what it makes is a credit to its collisions."""
    batch.spent[block.settings.nuclear_sink, lane] -= expected
    batch.spent[rows.SAMPLING_NOISE, lane] += expected - carried


@routine
def _make_fragments(
    block: Record, physics: Physics, batch: Batch, lane: int, key: np.uint64, exposure: float, uniform: float
) -> None:
    """Sample the channels systematically: a first pass counts the packets, and a second makes them."""
    tables, species, settings = physics.production, block.species[lane], block.settings
    momentum, mass = block.transport.momentum[lane], block.transport.mass[lane]
    energy, place = energy_of(momentum, mass), _speed_index(block, lane)
    along = clamp(
        math.log(energy / (MASS_NUMBERS[species] * _FIRST_ENERGY)) * _PER_LOG_ENERGY,
        0.0,
        _ENERGIES - 1.000001,
    )
    node, (hydrogen, helium) = int(along), _densities(block, lane)
    below, above = tables.cross_sections[node], tables.cross_sections[node + 1]
    exposure *= MILLIBARN * speed_of(momentum, mass)
    heavier, expected, carried, number = 1.0, 0.0, 0.0, 0
    for making in range(2):
        total = 0.0
        for channel in range(tables.first[species], tables.first[species + 1]):
            fragment = tables.fragments[channel]
            low = hydrogen * below[0, channel] + helium * below[1, channel]
            high = hydrogen * above[0, channel] + helium * above[1, channel]
            nuclei, ratio = exposure * (low + (along - node) * (high - low)), settings.mass[fragment] / mass
            weight = heavier * maths.exp(_between(tables.log_weights[fragment], place))
            total += nuclei / weight
            expected += making * nuclei * ratio * energy
            while making and total > uniform + number:
                words = random.philox(settings.seed, key, np.uint64(number))
                new_secondary(block, batch, lane, words, fragment, ratio * momentum, weight)
                carried, number = carried + weight * ratio * energy, number + 1
        heavier = larger(1.0, total / _MOST_FRAGMENTS)
    _book(block, batch, lane, expected, carried)


@routine
def _make_leptons(
    block: Record,
    physics: Physics,
    batch: Batch,
    lane: int,
    key: np.uint64,
    exposure: float,
    relative_weight: float,
) -> None:
    """Each nucleon acts as a proton of the same speed, except that a neutron makes the opposite charge."""
    tables, species, settings = physics.processes, block.species[lane], block.settings
    momentum = _proton_momentum(block, lane)
    (node, above), energy = momentum_node(momentum), energy_of(momentum, _PROTON_MASS)
    for lepton in (_ELECTRON, _POSITRON):
        energy_rate, outcome = 0.0, 0
        for index in range(len(tables.products)):
            product = tables.products[index]
            if product.species == lepton and tables.terms[product.term].species == _PROTON:
                fill_amounts(block, tables.terms[product.term].target, lane, lane + 1)
                rate = block.scratch[lane] * interpolate(tables.rates[product.term], node, above)
                outcome = product.outcome
                energy_rate += rate * interpolate(tables.product_shares[index], node, above)
        expected, carried = exposure * MASS_NUMBERS[species] * energy * energy_rate, 0.0
        probability = smaller(1.0, _LEPTONS * settings.secondaries * relative_weight)
        words = random.philox(settings.seed, key, np.uint64(MOST_MADE + lepton))
        if expected > 0 and random.uniform(words[0]) < probability:
            kinetic = energy * draw_share(tables.outcomes, outcome, momentum, random.uniform(words[1]))
            by_proton = random.uniform(words[2]) * MASS_NUMBERS[species] < CHARGE_NUMBERS[species]
            kind, carried = lepton if by_proton else _ELECTRON + _POSITRON - lepton, expected / probability
            words = random.philox(settings.seed, key, np.uint64(2 * MOST_MADE + lepton))
            born = momentum_of(kinetic, settings.mass[lepton])
            new_secondary(block, batch, lane, words, kind, born, carried / kinetic)
        _book(block, batch, lane, expected, carried)


@routine
def _make_antiproton(
    block: Record,
    physics: Physics,
    batch: Batch,
    lane: int,
    key: np.uint64,
    exposure: float,
    relative_weight: float,
) -> None:
    tables, species, settings = physics.production, block.species[lane], block.settings
    momentum = _proton_momentum(block, lane)
    place = clamp(math.log(momentum / _FIRST_OUTCOME) * _PER_LOG_OUTCOME, 0.0, _OUTCOMES - 1.000001)
    (hydrogen, helium), energy = _densities(block, lane), energy_of(momentum, _PROTON_MASS)
    forward = hydrogen * _NUCLEAR_FACTORS[0, 0, species] + helium * _NUCLEAR_FACTORS[0, 1, species]
    backward = hydrogen * _NUCLEAR_FACTORS[1, 0, species] + helium * _NUCLEAR_FACTORS[1, 1, species]
    forward *= _between(tables.antiproton_shares[0], place)
    backward *= _between(tables.antiproton_shares[1], place)
    expected = exposure * MILLIBARN * speed_of(momentum, _PROTON_MASS) * energy * (forward + backward)
    carried = 0.0
    probability = smaller(1.0, _ANTIPROTONS * settings.secondaries * relative_weight)
    words = random.philox(settings.seed, key, np.uint64(MOST_MADE))
    uniform = random.uniform(words[0]) / probability
    if expected > 0 and uniform < 1:
        part = int(uniform * (forward + backward) > forward)
        kinetic = energy * draw_share(tables.antiproton_outcomes, part, momentum, random.uniform(words[1]))
        carried = expected / probability
        new_secondary(
            block, batch, lane, words, _ANTIPROTON, momentum_of(kinetic, _PROTON_MASS), carried / kinetic
        )
    _book(block, batch, lane, expected, carried)
