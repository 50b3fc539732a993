"""The intensity at a point: checking what is asked, and turning the scores of the paths into a table."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.backward.groups import groups
from cosmito.backward.medium import Medium
from cosmito.backward.paths import BackwardPaths
from cosmito.backward.refusals import refuse_unsupported
from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.constants import GEV, SPEED_OF_LIGHT
from cosmito.core.packets import PACKET
from cosmito.core.species import Species, momentum_from_energy, speed
from cosmito.core.species import kinetic_energy as energy_of
from cosmito.engine.problem import Problem
from cosmito.errors import InputError, RangeWarning, warn
from cosmito.observe.binning import PER_NUCLEON, RIGIDITY, Axis, potential
from cosmito.observe.species_columns import column_named
from cosmito.parallel.machine import node_memory
from cosmito.processes import spallation

if TYPE_CHECKING:
    from astropy.table import QTable

#: An error is not to be trusted if fewer paths than this carry the flux.
_FEWEST = 20


def flux_at(
    problem: Problem,
    position: Dimensional,
    kinetic_energy: Dimensional,
    species: str,
    count: int,
    now: float | None,
    seed: int,
    threads: int,
    modulation: Dimensional,
    per_nucleon: Any,
) -> "QTable":
    from astropy.table import QTable

    observer, column = units.points(position, "position"), column_named(species)
    if not len(observer):
        raise InputError("position is empty. Give three lengths, such as [8, 0, 0] * u.kpc.")
    count += -count % len(observer)
    axis, loss = Axis(kinetic_energy, "kinetic_energy", per_nucleon=per_nucleon), potential(modulation)
    if not len(energies := axis.values):
        raise InputError("kinetic_energy must be one energy above zero, or a list of them.")
    for outside in observer[problem.outside(observer)][:1]:
        raise InputError(
            f"position, {units.position_text(outside)}, lies outside the boundary or the gas. Move it inside."
        )
    if 8 * PACKET.itemsize * count * len(energies) > node_memory():
        raise InputError(
            "So many paths would not fit in memory. Lower packet_count, or ask for fewer energies at once."
        )
    refuse_unsupported(problem, now)
    found = np.zeros((len(energies), count))
    made = [kind for kind in column.species if kind.code in problem.species]
    source_groups = groups(problem, Medium(problem, now), observer) if made else []
    for number, (kind, group) in enumerate(itertools.product(made, source_groups)):
        momenta, factors = _demodulated(axis, kind, loss)
        paths = BackwardPaths(problem, group, observer, now, seed ^ (number << 48), threads)
        densities = paths.densities(kind.code, np.repeat(momenta, count)).reshape(found.shape)
        found += densities * GEV / (4 * math.pi) * (factors * (momenta >= problem.floors[kind.code]))[:, None]
    if any(_is_slow_fragment(problem, kind, _demodulated(axis, kind, loss)[0].min()) for kind in made):
        warn(spallation.rough_warning([column.name]), RangeWarning)
    scale = np.where(found.any(axis=1), found.max(axis=1), 1)[:, None]
    if not made:
        what = column.species[0].plural if len(column.species) == 1 else column.name
        warn(f"The flux is 0, since no source or process of this simulation makes {what}.")
    elif not source_groups:
        warn("No source injects anything between start_time and time. Check their strengths, start and end.")
    else:
        _warn_of_few(axis, found / scale)
    unit = (axis.unit * u.cm**2 * u.s * u.sr) ** -1
    error = scale[:, 0] * np.std(found / scale, axis=1, ddof=1) / math.sqrt(count)
    return QTable(
        {
            axis.name: energies / GEV * axis.unit,
            "flux": found.mean(axis=1) * unit,
            "flux_error": error * unit,
        },
        meta={"species": column.name},
    )


def _demodulated(axis: Axis, kind: Species, loss: float) -> tuple[Floats, Floats]:
    """The momenta outside the force field, and what turns the flux per kinetic energy there into that on the axis."""
    here = axis.momenta(kind.code)
    outside = (
        momentum_from_energy(energy_of(here, kind.mass) + abs(kind.charge_number) * loss, kind.mass)
        if loss
        else here
    )
    per_rigidity = abs(kind.charge_number) * speed(here, kind.mass) / SPEED_OF_LIGHT
    jacobian = {RIGIDITY: per_rigidity, PER_NUCLEON: kind.nucleons}.get(axis.name, 1)
    return outside, (here / outside) ** 2 * jacobian


def _is_slow_fragment(problem: Problem, kind: Species, momentum: float) -> bool:
    slow = energy_of(momentum, kind.mass) < spallation.rough_below()[kind.code] * GEV
    return bool(slow) and kind.code not in problem.injected_species


def _warn_of_few(axis: Axis, found: Floats) -> None:
    carrying = found.sum(axis=1) ** 2 / np.maximum(np.sum(found**2, axis=1), 1e-300)
    if len(few := axis.values[(carrying < _FEWEST) & (carrying < 0.5 * found.shape[1])] / GEV):
        warn(
            f"At {', '.join(f'{each:.3g}' for each in few[:5])}{', ...' * (len(few) > 5)} {axis.unit}, fewer than "
            f"{_FEWEST} paths carry the flux, or none, so it may be far too low whatever its error says. If "
            "particles can come there, raise packet_count."
        )
