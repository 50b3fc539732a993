"""Checks before a run begins: where its packets start, whether its models hold, and whether it fits."""

import math
from typing import NamedTuple

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array
from cosmito.core.packets import PACKET, joined
from cosmito.core.regions import wrapped
from cosmito.engine.problem import Problem
from cosmito.errors import InputError, warn
from cosmito.parallel import machine
from cosmito.parallel.ranks import launched_size
from cosmito.processes import validity
from cosmito.processes.tables import MOMENTA
from cosmito.processes.targets import target_amount
from cosmito.runs import input_warnings
from cosmito.runs.plain_python import compare_functions
from cosmito.runs.plan import Plan

_TRIAL_PACKETS = 2000
#: Bytes at the peak: for a packet, while its batch is sorted into the result; extra for the copies and the
#: meshes of a non-linear run; and for Python with its libraries.
_PER_PACKET, _PER_NONLINEAR_PACKET, _OVERHEAD = 2 * PACKET.itemsize + 24, 500, 300e6
#: A primary makes about this many times `secondaries` packets of fragments and antiprotons.
_FRAGMENTS_PER_PRIMARY = 10.0


class Forecast(NamedTuple):
    packets: float  # held and removed, at the end
    memory: float  # bytes on each node
    warned_of_range: bool
    #: A sample of the packets as they start.
    births: Array


def preflight(problem: Problem, plan: Plan, seed: int, *, warns: bool = True) -> Forecast:
    """Raise or warn about what can be seen in advance."""
    span = plan.spans[0]._replace(end=plan.end, primaries=_TRIAL_PACKETS * bool(problem.sources))
    if not plan.steady:
        problem.gas.knots(span.start, span.end)
    injection = problem.injection(seed, span, span.start, plan.outputs, steady=plan.steady)
    births = injection.between(span.start, span.end)
    trial = births.make(range(len(births)))
    initial = problem.initial[:: len(problem.initial) // _TRIAL_PACKETS + 1]
    _check_positions(problem, trial, warns)
    sample = joined([trial, initial.copy()])
    compare_functions(problem, sample, span.start if plan.steady else span.end)
    horizon = plan.max_age or span.end - span.start
    offspring = [
        _secondaries_each(problem, records, horizon)
        + _FRAGMENTS_PER_PRIMARY * problem.secondaries * problem.produces
        for records in (trial, initial)
    ]
    warned = False
    if warns:
        for records in (trial, initial):
            input_warnings.warn_of_implausible_gas(problem, records)
        input_warnings.warn_of_injection(problem, injection, trial)
        input_warnings.warn_of_transport(problem, trial, sample)
        warned = input_warnings.warn_of_energies(problem, injection) or validity.warn_outside_range(
            problem.processes, problem.initial, "Initial packets"
        )

    packets = (
        plan.primaries * (1 + offspring[0]) + len(problem.initial) * (1 + offspring[1]) + plan.max_packets
    )
    local = machine.ranks_on_node()
    each = _PER_PACKET + _PER_NONLINEAR_PACKET * problem.nonlinear
    needed = packets * each * local / launched_size() + _OVERHEAD * local + problem.gas.memory_bytes()
    if needed > machine.node_memory():
        raise InputError(
            f"This run needs about {needed / 1e9:.3g} GB of memory for {packets:.3g} packets, but there are "
            f"{machine.node_memory() / 1e9:.3g} GB. Lower packet_count or secondaries, or use more nodes."
        )
    return Forecast(packets, needed, warned, sample)


def _check_positions(problem: Problem, trial: Array, warns: bool) -> None:
    outside = problem.outside(problem.initial["position"])
    if outside.any():
        raise InputError(
            f"{outside.sum()} initial packets lie outside the boundary or the gas, the first at "
            f"{units.position_text(problem.initial['position'][outside][0])}. Move them inside."
        )
    outside = problem.outside(trial["position"])
    for index in np.unique(trial["source"][outside]).tolist():
        source, own = problem.sources[index], trial["source"] == index
        if outside[own].all() and (own.sum() >= 20 or (source.shape is None and len(source.emitters) == 1)):
            raise InputError(
                f"sources[{index}] lies outside the boundary or the gas, at "
                f"{units.position_text(trial['position'][own][0])}. Move it inside."
            )
    if outside.any() and warns:
        warn(
            f"About {outside.mean():.1%} of the packets are born outside the boundary or the gas, and escape at once. "
            "Make their source smaller, or move it."
        )


def _secondaries_each(problem: Problem, packets: Array, horizon: float) -> float:
    """A rough mean number of secondaries, from the gas where the packets start."""
    if not len(packets):
        return 0.0
    local = problem.gas.local(wrapped(packets["position"], *problem.wrapping), problem.start_time)
    tables, made = problem.tables, np.zeros(len(packets))
    if math.isinf(horizon) and 0 in problem.walls["reflects"]:
        return 0.0  # how long packets stay is not known
    for species in np.unique(tables.products["species"]):
        rate, halvings = np.zeros((2, len(packets)))
        for index in tables.products["term"][tables.products["species"] == species]:
            term, rates = tables.terms[index], tables.rates[index]
            own = np.interp(packets["momentum"], MOMENTA, rates) * (packets["species"] == term["species"])
            rate += own * target_amount(term["target"], local)
            halvings = np.log2(np.maximum(packets["momentum"] / MOMENTA[np.argmax(rates > 0)], 1)) + 1
        made += np.minimum(rate * min(0.5 * horizon, 1e30), halvings)
    return float(problem.secondaries * made.mean())
