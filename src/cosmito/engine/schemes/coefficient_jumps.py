"""Flights and kicks through a jump in the coefficients, which no gradient sees.

Steps have other lengths and durations beyond a jump. Uniform cosmic rays take steps at the rate 1 / dt, so each move
gets the Metropolis-Hastings test that keeps that measure, with the reverse move drawn as it would be over there.
"""

import math

from cosmito.core.arrays import Record
from cosmito.engine.background import evaluate_at_trial, gradient_of
from cosmito.engine.block import RUNNING, Models
from cosmito.engine.mean_free_path import mean_free_path
from cosmito.engine.schemes.flight_steps import flight_length, step_rate
from cosmito.engine.stages import stage
from cosmito.numerics import maths, random
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import larger
from cosmito.numerics.vectors import dot, load, scaled, shifted, store
from cosmito.transport.interface import PARALLEL, PERPENDICULAR

#: A coefficient has jumped if it changes by this factor in one move, beyond what its gradient explains.
_JUMP = 1.2


@inline
def _jumps(first: float, last: float, explained: float) -> bool:
    """Whether a coefficient jumped, given the change in its logarithm that its gradient explains."""
    most = _JUMP * maths.exp(2 * abs(explained)) if abs(explained) < 100 else math.inf
    return (last > most * first) | (first > most * last)


@inline
def _explained_across(block: Record, lane: int, move: tuple[float, float, float]) -> float:
    k_perp = block.transport.value[PERPENDICULAR, lane]
    return dot(gradient_of(block.transport, PERPENDICULAR, lane), move) / k_perp if k_perp > 0 else 0.0


@routine
def accept_flights_at_jumps(block: Record) -> None:
    """Decide these flights afresh. Then `end_path` and `end_k_perp` are what the next kick starts with."""
    flight, value = block.flight, block.transport.value
    for lane in range(block.count):
        path, k_perp = flight.free_path[lane], value[PERPENDICULAR, lane]
        move = shifted(load(flight.end, lane), -1.0, load(block.position, lane))
        steepest = larger(abs(flight.path_gradient[lane]), abs(flight.end_path_gradient[lane]))
        jumps = _jumps(path, flight.end_path[lane], steepest * flight.length[lane])
        jumps |= _jumps(k_perp, flight.end_k_perp[lane], _explained_across(block, lane, move))
        if jumps and flight.length[lane] > 0 and not flight.mirrored[lane]:
            faster = step_rate(block, lane, flight.end_path[lane], flight.end_k_perp[lane]) / step_rate(
                block, lane, path, k_perp
            )
            flown = flight.speed[lane] * block.dt[lane]
            if flown > 2 * path or flown > 2 * flight.end_path[lane] * faster:
                shorter = flight_length(path, flown) / flight_length(flight.end_path[lane], flown / faster)
                cosine = flight.cosine[lane] * shorter
                flight.accepted[lane] = (
                    abs(cosine) <= 1 and random.uniform(block.words[0, lane]) < shorter * faster
                )
                flight.cosine[lane] = cosine
                flight.end_depth[lane] = flight.length[lane] / (shorter * flight.end_path[lane])
        flight.crossed[lane], flight.kick_uniform[lane] = jumps, random.uniform(block.words[1, lane])


@stage
def accept_kicks_at_jumps(block: Record, models: Models) -> None:
    """Rescale a kick whose flight crossed a jump, and test one that crosses a jump itself."""
    flight, move, lanes, trial = block.flight, block.move, block.transport, block.trial
    trial.count = block.count
    for lane in range(block.count):
        path, k_perp = flight.free_path[lane], lanes.value[PERPENDICULAR, lane]
        if flight.crossed[lane] and flight.accepted[lane] and block.fate[lane] == RUNNING:
            slower = step_rate(block, lane, path, k_perp) / step_rate(
                block, lane, flight.end_path[lane], flight.end_k_perp[lane]
            )
            variance = move.variance[PERPENDICULAR, lane] = (
                2 * flight.end_k_perp[lane] * block.dt[lane] * slower
            )
            normals, direction = load(block.normals, lane), load(flight.end_direction, lane)
            store(
                move.kick,
                lane,
                scaled(math.sqrt(variance), shifted(normals, -dot(normals, direction), direction)),
            )
        else:
            flight.end_path[lane], flight.end_k_perp[lane] = path, k_perp
        store(trial.position, lane, shifted(load(block.position, lane), 1.0, load(move.kick, lane)))
    evaluate_at_trial(block, models, True)
    for lane in range(block.count):
        kick, variance = load(move.kick, lane), move.variance[PERPENDICULAR, lane]
        path = mean_free_path(block, lane, lanes.trial[PARALLEL, lane])
        k_perp = lanes.trial[PERPENDICULAR, lane]
        of_path = dot(load(flight.grad_log_path, lane), kick)
        flown = shifted(load(block.position, lane), -1.0, load(flight.origin, lane))
        jumps = _jumps(
            flight.end_path[lane], path, abs(of_path) + abs(dot(load(flight.grad_log_path, lane), flown))
        )
        jumps |= _jumps(
            flight.end_k_perp[lane],
            k_perp,
            abs(_explained_across(block, lane, kick)) + abs(_explained_across(block, lane, flown)),
        )
        if jumps and variance > 0:
            faster = step_rate(block, lane, path, k_perp) / step_rate(
                block, lane, flight.end_path[lane], flight.end_k_perp[lane]
            )
            narrower = faster * flight.end_k_perp[lane] / k_perp  # the ratio of the two variances
            odds = faster * narrower * math.exp(0.5 * dot(kick, kick) / variance * (1 - narrower))
            if k_perp == 0 or flight.kick_uniform[lane] > odds:
                store(move.kick, lane, (0.0, 0.0, 0.0))
                move.variance[PERPENDICULAR, lane] = 0.0
