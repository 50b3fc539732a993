"""Flights through a kink in the field lines of analytic gas, as at an oblique shock.

There div b is a spike that no sample sees. The kink is found by bisection instead. A packet keeps (1 - mu^2) / B
across it, and flies the rest of its step along the new line; or, if it cannot, is mirrored.
"""

import math

from cosmito.core.arrays import Record
from cosmito.engine import block as rows
from cosmito.engine.background import wrap
from cosmito.engine.block import Models
from cosmito.engine.stages import sample_gas, stage
from cosmito.gas import probe as channels
from cosmito.gas.probe import vector_at
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import larger
from cosmito.numerics.vectors import load, norm, shifted, store, unit_vector
from cosmito.transport.interface import PERPENDICULAR

#: A turn below this angle is passed over. One that keeps this fraction of its angle through every halving is a kink.
_LEAST_TURN, _KEPT, _HALVINGS = 0.01, 0.7, 10
#: Kicks across the field take no account of a kink. That matters if K_perp / K_par times its angle is above this.
_CROSSING = 0.005


@inline
def _turn(kink: Record, lane: int) -> float:
    return norm(
        shifted(unit_vector(load(kink.after, lane))[0], -1.0, unit_vector(load(kink.before, lane))[0])
    )


@routine
def _sample(block: Record, models: Models) -> None:
    """The field at the fraction `middle` of a straight flight."""
    flight, trial = block.flight, block.trial
    for lane in range(block.count):
        arc = flight.kink.middle[lane] * flight.length[lane] * flight.cosine[lane]
        store(
            trial.position, lane, shifted(load(block.position, lane), arc, load(block.here.direction, lane))
        )
    wrap(trial, block.settings)
    sample_gas(block, trial, models.gas, 0)


@stage
def refract_at_kinks(block: Record, models: Models) -> None:
    """Mend `end` and `cosine` of the flights that meet one, or mark them as `mirrored`."""
    flight, kink, trial = block.flight, block.flight.kink, block.trial
    for lane in range(block.count):
        kink.middle[lane] = 1.0
    _sample(block, models)
    searching = False
    for lane in range(block.count):
        store(kink.before, lane, vector_at(block.probe, channels.FIELD, lane))
        store(kink.after, lane, vector_at(trial, channels.FIELD, lane))
        kink.middle[lane], kink.turn[lane] = 0.5, _turn(kink, lane)
        searching |= kink.turn[lane] > _LEAST_TURN
    for halving in range(_HALVINGS):
        if not searching:
            break
        _sample(block, models)
        searching = _halve(block, 0.25 * 0.5**halving)
    for lane in range(block.count):
        before, inverse_before = unit_vector(load(kink.before, lane))
        after, inverse_after = unit_vector(load(kink.after, lane))
        flight.mirrored[lane] = 0.0
        if kink.turn[lane] > _LEAST_TURN and inverse_before * inverse_after > 0:
            cosine, length, part = flight.cosine[lane], flight.length[lane], kink.middle[lane]
            squared = 1 - (1 - cosine * cosine) * inverse_before / inverse_after
            flight.mirrored[lane] = squared <= 0
            k_perp = block.transport.value[PERPENDICULAR, lane]
            block.unresolved[rows.KINKED_KICK, lane] += (
                3 * k_perp * kink.turn[lane] > _CROSSING * flight.free_path[lane] * flight.speed[lane]
            )
            flight.cosine[lane] = math.copysign(math.sqrt(larger(squared, 0.0)), cosine)
            end = shifted(load(block.position, lane), part * length * cosine, before)
            store(flight.end, lane, shifted(end, (1 - part) * length * flight.cosine[lane], after))
            store(flight.end_direction, lane, after)
        store(trial.position, lane, load(flight.end, lane))


@routine
def _halve(block: Record, shift: float) -> bool:
    """Keep the half that turns more. Returns whether any lane may still have a kink."""
    kink, searching = block.flight.kink, False
    for lane in range(block.count):
        field = vector_at(block.trial, channels.FIELD, lane)
        middle = unit_vector(field)[0]
        early = norm(shifted(middle, -1.0, unit_vector(load(kink.before, lane))[0]))
        late = norm(shifted(middle, -1.0, unit_vector(load(kink.after, lane))[0]))
        store(kink.after if early > late else kink.before, lane, field)
        kink.middle[lane] += -shift if early > late else shift
        turn = larger(early, late)
        kink.turn[lane] = turn if (turn > _KEPT * kink.turn[lane]) & (kink.turn[lane] > _LEAST_TURN) else 0.0
        searching |= kink.turn[lane] > _LEAST_TURN
    return searching
