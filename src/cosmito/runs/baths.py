"""What a bath adds to a snapshot: the packets that its boundary layer lacks, and their part of the budget."""

from collections.abc import Sequence

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import PRODUCED, joined, kinetic_energies, selected
from cosmito.core.regions import wrapped
from cosmito.core.species import MASSES, speed
from cosmito.engine.problem import Problem
from cosmito.numerics import random
from cosmito.processes.outcomes import OUTCOME_MOMENTA, mean_fractions
from cosmito.processes.tables import MOMENTA
from cosmito.processes.targets import target_amount
from cosmito.sources.boundary_layer import BoundaryLayer

#: A layer gets one packet for this many primaries, and at least the second number.
_PRIMARIES_PER_PACKET, _FEWEST = 20, 200
_FIRST_ID = 2**62


def layer_size(primaries: int) -> int:
    return max(primaries // _PRIMARIES_PER_PACKET, _FEWEST)


def layer_packets(layers: dict[int, BoundaryLayer], seed: int, count: int, time: float) -> Array:
    parts = []
    for index, layer in layers.items():
        ids = np.uint64(_FIRST_ID + (index << 40)) + np.arange(count, dtype=np.uint64)
        parts.append(records := layer.fill(time, random.uniforms(seed, ids, random.INJECTION, 8)))
        records["id"] = records["family"] = ids
    records = joined(parts)
    return selected(records, records["weight"] > 0)


def without_layers(parts: Sequence[Array], problem: Problem, time: float) -> list[Array]:
    """Remove the packets of the layers. They alone are born from a bath at the very time of a snapshot."""
    return [
        selected(part, (part["birth_time"] != time) | ~problem.from_bath(part) | (part["id"] >= PRODUCED))
        for part in parts
    ]


def budget_with_layers(
    budget: dict[str, float], records: Array, problem: Problem, duration: float | None
) -> dict[str, float]:
    """Add the energy that the layers' packets hold, and that which they lose during the run. The bath injects both.

    `duration` is None in a steady state.
    """
    added = {"held": 0.0 if duration is None else float(records["weight"] @ kinetic_energies(records))}
    for process, power in zip(problem.processes, _loss_powers(records, problem), strict=True):
        added[process.name] = float(power) * (1.0 if duration is None else duration)
    added["injected"] = sum(added.values())
    return {name: value + added.get(name, 0.0) for name, value in budget.items()}


def _loss_powers(records: Array, problem: Problem) -> Floats:
    """The power that the packets lose to each process, including what goes to secondaries."""
    tables, momentum, powers = problem.tables, records["momentum"], np.zeros(len(problem.processes))
    if not (len(records) and len(tables.terms)):
        return powers
    local = problem.gas.local(wrapped(records["position"], *problem.wrapping), float(records["time"][0]))
    for term, rates in zip(tables.terms, tables.rates, strict=True):
        each = momentum * speed(momentum, MASSES[records["species"]])
        if term["collision"] >= 0:
            kept = np.interp(momentum, OUTCOME_MOMENTA, mean_fractions(tables.outcomes[term["collision"]]))
            each = kinetic_energies(records) * (1 - kept)
        rate = np.interp(momentum, MOMENTA, rates) * target_amount(term["target"], local)
        powers[term["process"]] += records["weight"] @ (rate * each * (records["species"] == term["species"]))
    return powers
