"""Checking that users' compiled functions give what Python gives, where the run's packets start."""

import math

import numpy as np

from cosmito.core.arrays import Array
from cosmito.core.regions import wrapped
from cosmito.engine.problem import Problem
from cosmito.sources.importance import GivenImportance
from cosmito.transport.arguments import arguments_at

_PACKETS = 12


def compare_functions(problem: Problem, packets: Array, end: float) -> None:
    """Packets are tried at their births, and again at later times and a little way off."""
    gas_function, transport = problem.gas.user_function(), problem.transport.user_function()
    importance = problem.importance.function if isinstance(problem.importance, GivenImportance) else None
    if not (len(packets) and (gas_function or transport or importance)):
        return
    random = np.random.default_rng(0)
    for number, packet in enumerate(random.choice(packets, _PACKETS)):
        time = problem.start_time + (end - problem.start_time) * random.random() * (number % 2)
        scale = problem.size if problem.size < math.inf else 1e19
        moved = packet["position"] + 0.3 * scale * random.uniform(-1, 1, 3) * (number % 2)
        position = wrapped(
            (packet["position"] if problem.outside(moved[None])[0] else moved)[None], *problem.wrapping
        )
        if gas_function:
            gas_function.compare_with_python(*position[0].tolist(), time)
        if not (importance or transport):
            continue
        gas = problem.gas.local(wrapped(packet["position"][None], *problem.wrapping), problem.start_time)
        if importance:
            importance.compare_with_python(*position[0].tolist(), time, arguments_at(packet, gas)[0])
        if transport:
            transport.compare_with_python(*position[0].tolist(), time, *arguments_at(packet, gas))
