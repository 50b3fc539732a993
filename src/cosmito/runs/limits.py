"""Warning of results that lie beyond the equations, or that a setting has cut short."""

from collections.abc import Sequence

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import GEV, SPEED_OF_LIGHT, YEAR
from cosmito.core.packets import PACKET, Fate, kinetic_energies
from cosmito.core.regions import depth_inside
from cosmito.core.species import SPECIES
from cosmito.engine.problem import Problem
from cosmito.errors import warn
from cosmito.parallel.ranks import World

#: About this many packets of each rank are looked at.
_SAMPLE = 20_000
#: Packets are grouped by decade of kinetic energy, from 10 to this power GeV up.
_LOWEST_DECADE, _DECADES = -9, 24
#: The fractions that are worth a warning: of packets that outrun light, of the ionising energy that is below the
#: floor, and of primaries that escape at birth.
_BEYOND_LIGHT, _BELOW_FLOOR, _ESCAPED_AT_BIRTH = 0.01, 0.05, 0.01
#: A packet is born on a wall, and leaves beside its birthplace, within these fractions of the region's size.
_ON_WALL, _BESIDE = 1e-9, 0.3
#: A smoothing error above this comes with errors of several per cent in the validation problems.
_MAX_SMOOTHING_ERROR = 0.15


def _sample(parts: Sequence[Array]) -> tuple[Array, int]:
    """Some of the packets, and how many each stands for. The step is odd, since species often alternate."""
    step = sum(map(len, parts)) // _SAMPLE | 1
    return np.concatenate([np.zeros(0, PACKET), *(part[::step] for part in parts)], dtype=PACKET), step


def _distances(records: Array) -> Floats:
    return np.linalg.norm(records["position"] - records["birth_position"], axis=1)


def beyond_light(held: Sequence[Array], removed: Sequence[Array], world: World) -> tuple[float, float]:
    """The fraction of packets further from their birthplace than light could go, and the worst energy in GeV.

    The fraction is found by weight within each species and decade of energy. Those fractions are then averaged in
    proportion to their numbers of packets. All ranks call this together.
    """
    groups, sums = len(SPECIES) * _DECADES, []
    for records, step in map(_sample, (held, removed)):
        beyond = _distances(records) > 1.000001 * SPEED_OF_LIGHT * (records["time"] - records["birth_time"])
        decade = np.clip(np.log10(kinetic_energies(records) / GEV + 1e-300) - _LOWEST_DECADE, 0, _DECADES - 1)
        group = records["species"].astype(int) * _DECADES + decade.astype(int)
        columns = None, records["weight"], records["weight"] * beyond
        sums.append([step * np.bincount(group, column, groups) for column in columns])
    count, weight, fast = np.moveaxis(world.combine(np.array(sums, float), "sum"), 1, 0)
    affected = count * np.divide(fast, weight, np.zeros_like(fast), where=weight > 0)
    worst = int(affected.sum(axis=0).argmax()) % _DECADES + _LOWEST_DECADE
    return float(affected.sum() / max(count.sum(), 1)), 10.0**worst


def warn_of_light(fraction: float, energy: float, time: float | None, *, has_pitch_angles: bool) -> None:
    if fraction > _BEYOND_LIGHT:
        remedy = (
            "With pitch_angles, it is k_perp or the flow that outruns light. Lower k_perp"
            if has_pitch_angles
            else "Give pitch_angles=True, with which only k_perp and the flow can outrun light"
        )
        when = "In the steady state" if time is None else f"At t = {time / YEAR:.4g} yr"
        warn(
            f"{when}, {100 * fraction:.3g}% of the packets have gone faster than light, most of them from "
            f"{energy:g} to {10 * energy:g} GeV. Diffusion holds only well after the time K / c^2, and beyond the "
            f"distance K / c. {remedy}, or use those packets only at later times."
        )


def warn_of_floor(budget: dict[str, float]) -> None:
    """The rate of ionisation follows the energy lost to it. Energy below the floor would be divided as the rest is."""
    cut, ionising = budget["below_floor"], budget["ionisation"]
    if ionising > 0 and (fraction := cut / (cut + ionising + budget["coulomb"])) > _BELOW_FLOOR:
        warn(
            f"Packets removed at the momentum floor take {fraction:.0%} of the energy that would ionise, "
            "so primary ionisation rates are low by about that much, and in places by more. If you need those rates, "
            "lower momentum_floor, for example to '0.1 MeV'."
        )


def escaped_at_birth(problem: Problem, removed: Sequence[Array], world: World) -> int:
    """About how many packets were born on an absorbing wall, and left there. All ranks call this together."""
    records, step = _sample(removed)
    depth = depth_inside(problem.walls[problem.walls["reflects"] == 0], records["birth_position"])
    at_once = (abs(depth) <= _ON_WALL * problem.size) & (_distances(records) < _BESIDE * problem.size)
    return sum(world.gather(step * int(np.sum(at_once & (records["fate"] == Fate.ESCAPED)))))


def warn_of_births_on_wall(escaped: int, primaries: int) -> None:
    if escaped > _ESCAPED_AT_BIRTH * primaries:
        warn(
            f"About {min(escaped / primaries, 1):.1%} of the packets were born on the edge of the boundary or the gas, "
            "where they escape at once. Move their source inside, or make that wall reflect."
        )


def warn_of_smoothing(error: float | None) -> None:
    if error is not None and error > _MAX_SMOOTHING_ERROR:
        warn(
            f"The cosmic-ray fields have a smoothing error of about {error:.0%}, so the transport that depends on them "
            "is rough. Use more packets, and leave neighbours and smoothing_length at their defaults."
        )
