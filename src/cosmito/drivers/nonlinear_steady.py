"""Non-linear steady states, by iteration in time.

Each iteration injects the same number of packets, over about the mean time for which they stay, and moves them with
those that are left from the one before. So about that number are held, however long they live. A pilot with few packets
first finds that time, by doubling it. Time is followed rather than the fields alone, because packets that stream
through fixed fields would be trapped in their noise.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from cosmito.core.arrays import Array
from cosmito.core.packets import PRODUCED, joined, selected
from cosmito.core.species import MASSES, kinetic_energy
from cosmito.drivers.nonlinear import global_steps
from cosmito.drivers.state import RunState
from cosmito.drivers.supervisor import Supervisor
from cosmito.engine import block as rows
from cosmito.engine.energy.ledger import Ledger, blank_digits, book
from cosmito.engine.stepper import Interval, Stepper
from cosmito.errors import warn
from cosmito.numerics import random
from cosmito.numerics.exact_sum import as_float
from cosmito.parallel.ranks import World
from cosmito.sources.injection import Span

#: The pilot's packets, and its first and its greatest duration in seconds.
_PILOT, _FIRST, _LAST = 1000, 1e5, 1e19
#: The pilot ends when an iteration lasts this fraction of the time for which packets stay.
_PILOT_FRACTION = 0.7
#: The energies must agree with those found halfway through the iterations, to this fraction or to this many
#: standard errors.
_TOLERANCE, _SIGMAS = 0.01, 3.0
#: The least and the greatest number of iterations.
_FEWEST, _MOST = 6, 60


def iterate_to_steady_state(
    state: RunState,
    count: int,
    max_age: float,
    max_packets: int,
    stepper_for: Callable[[Span], Stepper],
    supervisor: Supervisor,
    threads: int,
) -> None:
    """The state ends as a linear steady state does: with ages for times, and rates in its ledger and `removed`."""
    world, count = supervisor.world, min(count, max_packets)
    if "span" not in state.memory:
        state.memory = {"iterations": None, "span": [0.0, min(_FIRST, max_age), min(count, _PILOT), 0, True]}
    while True:
        span, history = Span(*state.memory["span"]), state.memory["iterations"]
        stepper, duration = stepper_for(span), span.end - span.start
        for _ in global_steps(state, span.end, 4 * duration, stepper, world, threads):
            supervisor.poll(min(len(history or ()) / (2 * _FEWEST), 0.99), state.copy)
        found = _contents(joined(state.held), world)
        stay = duration * min(max(found["primaries"] / span.primaries, 0.25), 4)
        if history is None and span.start == 0 and found["primaries"] > span.primaries / 2:
            stay = 2 * duration  # it began empty, so it cannot hold more than it was given
        if history is None and (_PILOT_FRACTION * stay < duration or span.end >= min(max_age, _LAST)):
            state.held, state.interval = [], Interval(0.0, 0.0, state.interval.number)
            state.memory = {"iterations": [], "span": [0.0, min(stay, max_age / _FEWEST), count, 0, True]}
        else:
            if history is not None:
                history = state.memory["iterations"] = [*history, {"time": span.end, **found}]
                history[-1] |= _change(history)
                converged = len(history) >= _FEWEST and history[-1]["change"] <= history[-1]["allowed"]
                if converged or len(history) == _MOST or span.end >= max_age:
                    break
            end = span.end + stay if span.end + 1.5 * stay < max_age else max_age
            # The last iteration keeps the others' rate, even if `max_age` cuts it short.
            following = max(round(span.primaries * (end - span.end) / stay), 1)
            state.held = _thinned(state.held, min(duration / stay, 1), stepper.key + state.interval.number)
            state.memory["span"] = [span.end, end, following, span.first_id + span.primaries, True]
        book(digits := blank_digits(), rows.INITIAL, joined(state.held))
        state.removed, state.ledger = [], Ledger(Ledger.of(digits).totals, state.ledger.steps)

    if not converged and span.end < max_age and world.rank == 0:
        warn(
            f"The steady state has not converged: after {_MOST} iterations its contents still changed by "
            f"{history[-1]['change']:.1%}. See snapshot.convergence, and add a boundary or losses, or give max_age."
        )
    state.held = _thinned(state.held, min(max_packets / max(found["packets"], 1), 1), stepper.key)
    _as_rates(state, duration, converged)


def _contents(packets: Array, world: World) -> dict[str, float]:
    """The counts and energies of the packets of all ranks. The sums are exact, so the ranks do not affect them."""
    secondary, digits = packets["id"] >= PRODUCED, blank_digits()
    for row, which in enumerate((~secondary, secondary)):
        part = selected(packets, which).copy()
        book(digits, row, part)
        # Booking these weights sums the squares of the energies, scaled to fit the fixed-point range.
        part["weight"] *= 1e-60 * part["weight"] * kinetic_energy(part["momentum"], MASSES[part["species"]])
        book(digits, 2 + row, part)
    totals = [as_float(sum(each)) for each in zip(*world.gather(Ledger.of(digits).totals), strict=True)]
    primaries, held = world.combine(np.array([np.sum(~secondary), len(packets)]), "sum").tolist()
    return {
        "packets": held,
        "primaries": primaries,
        "energy": totals[0],
        "energy_error": 1e30 * math.sqrt(totals[2]),
        "secondary_energy": totals[1],
        "secondary_energy_error": 1e30 * math.sqrt(totals[3]),
    }


def _change(history: list[dict[str, Any]]) -> dict[str, float]:
    """The relative change in the energy of the primaries or the secondaries, whichever is further from converged."""
    now, then, found = history[-1], history[len(history) // 2 - 1], [(0.0, _TOLERANCE)]
    for name in ("energy", "secondary_energy"):
        if size := max(now[name], then[name]):
            noise = math.hypot(now[f"{name}_error"], then[f"{name}_error"]) / size
            found.append(
                (
                    abs(now[name] - then[name]) / size if len(history) > 1 else 1.0,
                    max(_TOLERANCE, _SIGMAS * noise),
                )
            )
    change, allowed = max(found, key=lambda pair: pair[0] / pair[1])
    return {"change": change, "allowed": allowed}


def _thinned(parts: list[Array], kept: float, seed: int) -> list[Array]:
    packets = joined(parts)
    packets = selected(
        packets, random.uniforms(seed % 2**64, packets["id"].copy(), random.SPLIT, 1)[0] < kept
    )
    packets["weight"] /= kept
    return [packets]


def _as_rates(state: RunState, duration: float, converged: bool) -> None:
    """Turn the totals of the last iteration into rates.

    Any gain in the held energy is booked as sampling noise if the state has converged, and as held if it has not.
    """
    totals = (state.ledger + Ledger.of(blank_digits(rows.PROCESS))).totals
    gained, totals[rows.HELD], totals[rows.INITIAL] = totals[rows.HELD] - totals[rows.INITIAL], 0, 0
    totals[rows.FIRST_SINK + rows.SAMPLING_NOISE if converged else rows.HELD] += gained
    state.ledger.totals = [round(total / Fraction(duration)) for total in totals]
    state.held, state.removed = [joined(state.held)], [joined(state.removed)]
    state.removed[0]["weight"] /= duration
    for packets in (*state.held, *state.removed):
        packets["time"] -= packets["birth_time"]
        packets["birth_time"] = 0
    state.interval = Interval(0.0, 0.0, state.interval.number)
