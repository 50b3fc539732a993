"""Collisions, seen backward: each gives particles to one momentum from parents at higher ones.

A collision leaves the fraction f(p', u) of the parent's kinetic energy T' to a particle, where u is uniform.
Backward, u is drawn and T = f T' is solved for T'. The parent then counts with the rate at p' times dp'/dp and, if
the particle is a secondary, times their number.
"""

import math
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.species import MASSES, kinetic_energy, momentum_from_energy, speed
from cosmito.numerics.compiler import inline, kernel
from cosmito.processes.outcomes import OUTCOME_MOMENTA, draw_share, mean_fractions
from cosmito.processes.tables import MOMENTA, ProcessTables

#: Parents are sought as if their spectrum had this index. It affects only the noise.
INDEX = -2.5
_IN_TABLE, _IN_DRAW = 96, 8

_energy_of, _momentum_of = inline(kinetic_energy), inline(momentum_from_energy)


class Channel(NamedTuple):
    """One way in which collisions make particles of one species."""

    term: int
    outcome: int
    #: The row of the products; -1 for the particle that collided.
    product: int
    species: int
    parent: int
    target: int


class Parents:
    """For parents below the momentum `ceiling`."""

    def __init__(self, tables: ProcessTables, ceiling: float, *, secondaries: bool) -> None:
        self._tables, self._ceiling, terms = tables, ceiling, tables.terms
        kinds = [
            (term, terms["collision"][term], -1, terms["species"][term])
            for term in np.flatnonzero(terms["collision"] >= 0)
            if mean_fractions(tables.outcomes[terms["collision"][term]]).any()
        ]
        kinds += [
            (each["term"], each["outcome"], row, each["species"])
            for row, each in enumerate(tables.products)
            if secondaries
        ]
        self.channels = [
            Channel(*map(int, (*kind, terms["species"][kind[0]], terms["target"][kind[0]]))) for kind in kinds
        ]
        #: Each is tabulated when a path first needs it.
        self._rates: dict[Channel, Floats] = {}

    def _tabulated(self, channel: Channel) -> Floats:
        """Each node takes the most of its neighbours, so that the table is not 0 wherever the truth is not."""
        uniforms = np.broadcast_to(
            (np.arange(_IN_TABLE) + 0.5) / _IN_TABLE, (len(OUTCOME_MOMENTA), _IN_TABLE)
        )
        rates = np.pad(self._weighted(channel, OUTCOME_MOMENTA, uniforms)[1].mean(axis=1), 2, "edge")
        return np.max([rates[shift:][: len(OUTCOME_MOMENTA)] for shift in range(5)], axis=0)

    def rate(self, channel: Channel, momentum: Floats) -> Floats:
        """Roughly, the gain per particle and unit of target, if the spectrum had the INDEX."""
        if channel not in self._rates:
            self._rates[channel] = self._tabulated(channel)
        return np.interp(momentum, OUTCOME_MOMENTA, self._rates[channel])

    def _weighted(self, channel: Channel, momentum: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """[momentum, draw]: the parents' momenta, and the estimate of `rate` from each."""
        tables, mass, parent_mass = self._tables, MASSES[channel.species], MASSES[channel.parent]
        energy, (found, slope) = kinetic_energy(momentum, mass), np.zeros((2, *uniforms.shape))
        most = kinetic_energy(self._ceiling, parent_mass)
        _solve(tables.outcomes, channel.outcome, parent_mass, most, energy, np.array(uniforms), found, slope)
        parents = momentum_from_energy(found, parent_mass)
        rate = np.interp(parents, MOMENTA, tables.rates[channel.term]) * slope
        rate *= (
            speed(momentum, mass)[:, None]
            / speed(parents, parent_mass)
            * (parents / momentum[:, None]) ** INDEX
        )
        if channel.product >= 0:
            rate *= (
                np.interp(parents, MOMENTA, tables.product_shares[channel.product]) * found / energy[:, None]
            )
        return parents, rate

    def draw(self, channel: Channel, momentum: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
        """A parent for each momentum, and an unbiased estimate of what `rate` only approximates, over that."""
        uniforms = (np.arange(_IN_DRAW) + random.random((len(momentum), _IN_DRAW))) / _IN_DRAW
        parents, rates = self._weighted(channel, momentum, uniforms)
        sums = np.cumsum(rates, axis=1)
        chosen = np.sum(sums < random.random((len(momentum), 1)) * sums[:, -1:], axis=1)
        return parents[np.arange(len(momentum)), chosen], rates.mean(axis=1) / self.rate(channel, momentum)


@kernel
def _solve(
    outcomes: Array,
    row: int,
    mass: float,
    most: float,
    energies: Floats,
    uniforms: Floats,
    found: Floats,
    slopes: Floats,
) -> None:
    """By bisection, the parent's energy and dT'/dT; the latter is 0 if the energy would be above `most`."""
    for index in range(len(energies)):
        for draw in range(uniforms.shape[1]):
            energy, uniform = energies[index], uniforms[index, draw]
            low, high = energy, most
            found[index, draw] = energy
            if most * draw_share(outcomes, row, _momentum_of(most, mass), uniform) <= energy:
                continue
            share = 1.0
            for _ in range(16):
                middle = math.sqrt(low) * math.sqrt(high)
                share = draw_share(outcomes, row, _momentum_of(middle, mass), uniform)
                low, high = (middle, high) if middle * share < energy else (low, middle)
            parent = found[index, draw] = energy / share
            above = draw_share(outcomes, row, _momentum_of(1.01 * parent, mass), uniform)
            below = draw_share(outcomes, row, _momentum_of(parent / 1.01, mass), uniform)
            slopes[index, draw] = 1 / (share * max(1 + math.log(above / below) / (2 * math.log(1.01)), 0.05))
