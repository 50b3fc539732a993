"""From the formulas of the processes to the tables of the engine."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosmito.core.arrays import Array
from cosmito.core.species import COMMON, RARE, Species, kinetic_energy, speed
from cosmito.numerics.cache import cached_arrays, source_digest
from cosmito.processes import outcomes
from cosmito.processes.base import Interaction, Process
from cosmito.processes.tables import MOMENTA, PRODUCT, TERM, ProcessTables
from cosmito.processes.targets import Target


def tabulate(
    processes: Sequence[Process], species: Sequence[Species], temperatures: tuple[float, ...]
) -> ProcessTables:
    """The tables for these species and the leptons that they produce. Terms are in order of species, then process."""
    interactions = [process.interactions(temperatures) for process in processes]
    present = _with_products(
        [kind for kind in species if kind in COMMON],
        [interaction for group in interactions for interaction in group],
    )
    numbers = [
        _numbers(process, group, temperatures) if present.intersection(process.species) else {}
        for process, group in zip(processes, interactions, strict=True)
    ]
    builder = _Builder()
    for kind in (kind for kind in COMMON if kind in present):
        for index, group in enumerate(interactions):
            for rank, interaction in enumerate(group):
                if kind in interaction.species:
                    builder.add(index, kind, interaction, numbers[index], rank)
    for kind in (kind for kind in RARE if kind in species):  # their formulas are too quick to need the cache
        for index, process in enumerate(processes):
            own = _evaluate(group := process.interactions_of(kind, temperatures))
            for rank, interaction in enumerate(group):
                builder.add(index, kind, interaction, own, rank)
    return builder.tables()


def _with_products(species: Sequence[Species], interactions: Sequence[Interaction]) -> set[Species]:
    found = list(species)
    for kind in found:
        for interaction in interactions:
            if kind in interaction.species and interaction.collisions:
                found += {product.species for product in interaction.collisions.products}.difference(found)
    return set(found)


def _numbers(
    process: Process, group: Sequence[Interaction], temperatures: tuple[float, ...]
) -> dict[str, Array]:
    """The result of `_evaluate`, read from the cache on disk if it is there."""
    sees_light = any(target >= Target.BLACKBODY for interaction in group for target in interaction.targets)
    light = [float(temperature) for temperature in temperatures] if sees_light else None
    key = (source_digest(type(process).__module__), process.describe(), repr(process), light)
    return cached_arrays(__name__, process.name, key, lambda: _evaluate(group))


def _evaluate(group: Sequence[Interaction]) -> dict[str, Array]:
    """The formulas at the nodes, named by the rank of their interaction. Each outcome is stored once."""
    numbers: dict[str, Array] = {}
    outcome_ranks: dict[Any, int] = {}
    for rank, (species, _, continuous, collisions) in enumerate(group):
        mass = species[0].mass
        kinetic = kinetic_energy(MOMENTA, mass)
        if continuous:
            numbers[f"loss {rank}"] = continuous(kinetic) / (speed(MOMENTA, mass) * MOMENTA)
        if not collisions:
            continue
        rate = numbers[f"rate {rank}"] = collisions.rate(kinetic)
        for order, product in enumerate(collisions.products):
            fraction = np.divide(
                product.power(kinetic), rate * kinetic, out=np.zeros_like(rate), where=rate > 0
            )
            numbers[f"fraction {rank} {order}"] = fraction
        distributions = [collisions.kept, *(product.fractions for product in collisions.products)]
        for fractions in (fractions for fractions in distributions if fractions not in outcome_ranks):
            numbers[f"outcome {outcome_ranks.setdefault(fractions, len(outcome_ranks))}"] = (
                outcomes.drawn_outcome(*fractions(kinetic_energy(outcomes.OUTCOME_MOMENTA, mass)))
                if callable(fractions)
                else outcomes.fixed_outcome(fractions)
            )
        numbers[f"outcomes {rank}"] = np.array([outcome_ranks[fractions] for fractions in distributions])
    return numbers


class _Builder:
    """Collects the rows of the tables."""

    def __init__(self) -> None:
        self.terms: list[tuple[int, ...]] = []
        self.rates: list[Array] = []
        self.products: list[tuple[int, int, int]] = []
        self.product_shares: list[Array] = []
        self.outcomes: dict[Any, tuple[int, Array]] = {}

    def add(
        self, process: int, species: Species, interaction: Interaction, numbers: dict[str, Array], rank: int
    ) -> None:
        """Add a continuous term and a collision term, where they exist, for each target."""
        for target, times in interaction.targets.items():
            if interaction.continuous:
                self.terms.append((process, species.code, target, -1, -1))
                self.rates.append(times * numbers[f"loss {rank}"])
            if not interaction.collisions:
                continue
            rows = []
            for outcome in numbers[f"outcomes {rank}"]:
                table = numbers[f"outcome {outcome}"]
                key = (process, outcome) if species in COMMON else table.tobytes()
                rows.append(self.outcomes.setdefault(key, (len(self.outcomes), table))[0])
            for order, product in enumerate(interaction.collisions.products):
                self.products.append((len(self.terms), product.species.code, rows[1 + order]))
                self.product_shares.append(numbers[f"fraction {rank} {order}"])
            daughter = interaction.collisions.daughter
            self.terms.append((process, species.code, target, rows[0], daughter.code if daughter else -1))
            self.rates.append(times * numbers[f"rate {rank}"])

    def tables(self) -> ProcessTables:
        outcome_shape = (-1, len(outcomes.OUTCOME_MOMENTA), outcomes.QUANTILES)
        return ProcessTables(
            terms=np.array(self.terms, TERM),
            rates=np.array(self.rates).reshape(-1, len(MOMENTA)),
            products=np.array(self.products, PRODUCT),
            product_shares=np.array(self.product_shares).reshape(-1, len(MOMENTA)),
            outcomes=np.array([table for _, table in self.outcomes.values()], np.float32).reshape(
                outcome_shape
            ),
        )
