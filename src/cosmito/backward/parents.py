"""Collisions, seen backward: each gives particles to one momentum from parents at higher ones.

A collision leaves the fraction f(p', u) of the parent's kinetic energy T' to a particle, where u is uniform.
Backward, u is drawn and T = f T' is solved for T'. The parent then counts with the rate at p' times dp'/dp
and, if the particle is a secondary, times their number.

A nucleus makes leptons and antiprotons as a proton of its speed does, and fragments and daughters at its own
speed. So once the speed is found, the parent's species is drawn from a rough guess of the abundances, which
affects only the noise.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import GEV, MILLIBARN
from cosmito.core.species import (
    ANTIPROTON,
    CHARGE_NUMBERS,
    ELECTRON,
    MASS_NUMBERS,
    MASSES,
    NUCLEONS,
    POSITRON,
    PROTON,
    SPECIES,
    kinetic_energy,
    momentum_from_energy,
    speed,
)
from cosmito.engine.fragment_weights import rough_abundances
from cosmito.engine.problem import Problem
from cosmito.numerics.compiler import inline, kernel
from cosmito.processes import antiprotons, spallation
from cosmito.processes.outcomes import OUTCOME_MOMENTA, draw_share, mean_fractions
from cosmito.processes.tables import MOMENTA
from cosmito.processes.targets import HELIUM_NUCLEI, HYDROGEN_NUCLEI
from cosmito.sources.injection import Injection

#: Parents are sought as if their spectrum had this index. It affects only the noise.
INDEX = -2.5
#: The numbers of values of u that are tried for the table of a channel's rate, and for drawing one parent.
_IN_TABLE, _IN_DRAW = 96, 8

_energy_of, _momentum_of = inline(kinetic_energy), inline(momentum_from_energy)


@dataclass(eq=False)
class Channel(ABC):
    """One way in which collisions make particles of one species."""

    species: int
    #: The targets, with the factor by which each one's amount counts.
    targets: dict[Any, float]
    #: True if the collision produces the particle, and False if the particle is the one that collided.
    made: bool
    #: The species that may be the parent, and a guess of each one's number per momentum, over p^INDEX.
    parents: Array
    abundances: Floats

    @abstractmethod
    def rate(self, momentum: Floats) -> Floats:
        """Roughly, the gain per unit of target and over p^INDEX, if the parents had the guessed spectra."""

    @abstractmethod
    def draw(self, momentum: Floats, random: np.random.Generator) -> tuple[Array, Floats, Floats]:
        """A parent's species and momentum for each momentum; and what turns `rate` into an unbiased estimate of the
        gain per parent of that species, over (p' / p)^-INDEX.
        """

    def _per_parent(self, like: int) -> Floats:
        """Parents of the speed of a particle of the species `like`, per momentum of that particle and over p^INDEX."""
        return self.abundances * (MASSES[self.parents] / MASSES[like]) ** (1 + INDEX)


def _drawn(probabilities: Floats, random: np.random.Generator) -> Array:
    """For each row, the index of a column that is drawn in proportion to the row's entries."""
    sums = np.cumsum(probabilities, axis=1)
    return np.sum(sums < random.random((len(sums), 1)) * sums[:, -1:], axis=1)


@dataclass(eq=False)
class _TakingEnergy(Channel):
    """The particle takes a fraction of the energy of one of the species `like`.

    Each parent acts as its number of `copies` of that species, at the same speed.
    """

    like: int
    copies: Floats
    outcomes: Array
    outcome: int
    #: At the MOMENTA: the rate of collisions and, for a product, its mean fraction of the energy.
    rates: Floats
    fractions: Floats | None
    ceiling: float
    _table: Floats | None = None

    def _approximate_rate(self, momentum: Floats) -> Floats:
        """Each node takes the most of its neighbours, so that the table is not 0 wherever the truth is not."""
        if self._table is None:
            uniforms = np.broadcast_to(
                (np.arange(_IN_TABLE) + 0.5) / _IN_TABLE, (len(OUTCOME_MOMENTA), _IN_TABLE)
            )
            rates = np.pad(self._weighted(OUTCOME_MOMENTA, uniforms)[1].mean(axis=1), 2, "edge")
            self._table = np.max([rates[shift:][: len(OUTCOME_MOMENTA)] for shift in range(5)], axis=0)
        return np.interp(momentum, OUTCOME_MOMENTA, self._table)

    def rate(self, momentum: Floats) -> Floats:
        return self._approximate_rate(momentum) * (self.copies @ self._per_parent(self.like))

    def _weighted(self, momentum: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """[momentum, draw]: the parents' momenta, and the estimate of `_approximate_rate` from each."""
        mass, parent_mass = MASSES[self.species], MASSES[self.like]
        energy, (found, jacobian) = kinetic_energy(momentum, mass), np.zeros((2, *uniforms.shape))
        most = kinetic_energy(self.ceiling, parent_mass)
        _solve(self.outcomes, self.outcome, parent_mass, most, energy, np.array(uniforms), found, jacobian)
        parents = momentum_from_energy(found, parent_mass)
        rate = np.interp(parents, MOMENTA, self.rates) * jacobian
        rate *= (
            speed(momentum, mass)[:, None]
            / speed(parents, parent_mass)
            * (parents / momentum[:, None]) ** INDEX
        )
        if self.fractions is not None:
            rate *= np.interp(parents, MOMENTA, self.fractions) * found / energy[:, None]
        return parents, rate

    def draw(self, momentum: Floats, random: np.random.Generator) -> tuple[Array, Floats, Floats]:
        uniforms = (np.arange(_IN_DRAW) + random.random((len(momentum), _IN_DRAW))) / _IN_DRAW
        momenta, rates = self._weighted(momentum, uniforms)
        found, which = momenta[np.arange(len(momentum)), _drawn(rates, random)], np.zeros(len(momentum), int)
        if len(self.parents) > 1:
            which = _drawn(np.tile(self.copies * self._per_parent(self.like), (len(momentum), 1)), random)
        parents = self.parents[which]
        return (
            parents,
            found * (MASSES[parents] / MASSES[self.like]),
            rates.mean(axis=1) / self._approximate_rate(momentum) / self.abundances[which],
        )


@dataclass(eq=False)
class _AtOneSpeed(Channel):
    """Fragmentation or decay."""

    #: [parent, node]: the rate at which one parent makes the particle, at the particle's MOMENTA.
    rates: Floats

    def rate(self, momentum: Floats) -> Floats:
        return np.interp(momentum, MOMENTA, self._per_parent(self.species) @ self.rates)

    def draw(self, momentum: Floats, random: np.random.Generator) -> tuple[Array, Floats, Floats]:
        each = np.column_stack([np.interp(momentum, MOMENTA, rates) for rates in self.rates])
        which = _drawn(each * self._per_parent(self.species), random)
        parents = self.parents[which]
        return parents, momentum * MASSES[parents] / MASSES[self.species], 1 / self.abundances[which]


def channels(problem: Problem, injection: Injection, ceiling: float) -> list[Channel]:
    """For parents below the momentum `ceiling`. The `injection` only guides the choice among them."""
    tables, terms, one = problem.tables, problem.tables.terms, np.ones(1)
    abundances = rough_abundances(problem, injection) * (MASSES / PROTON.mass) ** (-1 - INDEX)
    found: list[Channel] = [
        _TakingEnergy(
            term["species"],
            {term["target"]: 1},
            False,
            term["species"][None],
            one,
            term["species"],
            one,
            tables.outcomes,
            int(term["collision"]),
            rates,
            None,
            ceiling,
        )
        for term, rates in zip(terms, tables.rates, strict=True)
        if term["collision"] >= 0 and mean_fractions(tables.outcomes[term["collision"]]).any()
    ]
    hadrons = np.flatnonzero(abundances)
    for product, fractions in (
        zip(tables.products, tables.product_shares, strict=True) if problem.secondaries > 0 else ()
    ):
        term, own = terms[product["term"]], product["species"]
        rest = tables.outcomes, int(product["outcome"]), tables.rates[product["term"]], fractions, ceiling
        if term["species"] != PROTON.code or not problem.has_nuclei:
            found.append(
                _TakingEnergy(
                    own, {term["target"]: 1}, True, term["species"][None], one, term["species"], one, *rest
                )
            )
            continue
        for species, copies in (
            (own, CHARGE_NUMBERS),
            (ELECTRON.code + POSITRON.code - own, MASS_NUMBERS - CHARGE_NUMBERS),
        ):
            found.append(
                _TakingEnergy(
                    species,
                    {term["target"]: 1},
                    True,
                    hadrons,
                    abundances[hadrons],
                    PROTON.code,
                    copies[hadrons],
                    *rest,
                )
            )
    if problem.makes_antiprotons:
        found += _of_antiprotons(hadrons, abundances[hadrons], ceiling)
    return found + list(_of_nuclei(problem, abundances))


def _of_antiprotons(parents: Array, abundances: Floats, ceiling: float) -> Iterator[Channel]:
    made, rates = antiprotons.yields(), MILLIBARN * speed(MOMENTA, PROTON.mass)
    for target, targets in zip(spallation.TARGETS, (HYDROGEN_NUCLEI, HELIUM_NUCLEI), strict=True):
        for part, copies in enumerate(antiprotons.nuclear_factors(MASS_NUMBERS[parents], target.mass_number)):
            fractions = np.interp(np.log(MOMENTA), np.log(OUTCOME_MOMENTA), made["shares"][part])
            yield _TakingEnergy(
                ANTIPROTON.code,
                dict(targets),
                True,
                parents,
                abundances,
                PROTON.code,
                copies,
                made["outcomes"],
                part,
                rates,
                fractions,
                ceiling,
            )


def _of_nuclei(problem: Problem, abundances: Floats) -> Iterator[Channel]:
    for term, rates in zip(problem.tables.terms, problem.tables.rates, strict=True):
        if (daughter := term["daughter"]) >= 0:
            parents = term["species"][None]
            own = np.interp(MOMENTA * MASSES[parents] / MASSES[daughter], MOMENTA, rates)
            yield _AtOneSpeed(daughter, {term["target"]: 1}, True, parents, abundances[parents], own[None])
    if not (problem.produces and problem.has_nuclei):
        return
    table = spallation.fragmentation()
    for code in problem.species:
        rows = np.flatnonzero((table.fragments == code) & (abundances[table.parents] > 0))
        parents, mass = table.parents[rows], SPECIES[code].mass
        per_nucleon = kinetic_energy(MOMENTA, mass) / mass * (MASSES / NUCLEONS)[parents, None] / GEV
        for cross_sections, targets in (
            zip(table.cross_sections[:, rows], (HYDROGEN_NUCLEI, HELIUM_NUCLEI), strict=True)
            if len(rows)
            else ()
        ):
            rates = [
                np.interp(np.log(t), np.log(spallation.ENERGIES), each, left=0)
                for t, each in zip(per_nucleon, cross_sections, strict=True)
            ]
            yield _AtOneSpeed(
                code,
                dict(targets),
                True,
                parents,
                abundances[parents],
                np.array(rates) * MILLIBARN * speed(MOMENTA, mass),
            )


@kernel
def _solve(
    outcomes: Array,
    row: int,
    mass: float,
    most: float,
    energies: Floats,
    uniforms: Floats,
    found: Floats,
    jacobians: Floats,
) -> None:
    """By bisection, the parent's energy and dT'/dT; the latter is 0 if the energy would be above `most`."""
    for index in range(len(energies)):
        for draw in range(uniforms.shape[1]):
            energy, uniform = energies[index], uniforms[index, draw]
            low, high = energy, most
            found[index, draw] = energy
            if most * draw_share(outcomes, row, _momentum_of(most, mass), uniform) <= energy:
                continue
            fraction = 1.0
            for _ in range(16):
                middle = math.sqrt(low) * math.sqrt(high)
                fraction = draw_share(outcomes, row, _momentum_of(middle, mass), uniform)
                low, high = (middle, high) if middle * fraction < energy else (low, middle)
            parent = found[index, draw] = energy / fraction
            above = draw_share(outcomes, row, _momentum_of(1.01 * parent, mass), uniform)
            below = draw_share(outcomes, row, _momentum_of(parent / 1.01, mass), uniform)
            jacobians[index, draw] = 1 / (
                fraction * max(1 + math.log(above / below) / (2 * math.log(1.01)), 0.05)
            )
