"""Choosing the weights of fragments, so that each isotope gets enough packets at every energy.

A leaky box foretells how many nuclei of each kind are made, from a sample of the primaries and a rough guess
of the column that they cross. Any weights are unbiased, so an error here only adds noise.
"""

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import GEV, MILLIBARN, SPEED_OF_LIGHT
from cosmito.core.regions import wrapped
from cosmito.core.species import (
    CHARGE_NUMBERS,
    MASS_NUMBERS,
    MASSES,
    NUCLEI,
    PROTON,
    SPECIES,
    kinetic_energy,
    species_named,
    speed,
)
from cosmito.engine.problem import Problem
from cosmito.processes import antiprotons, spallation
from cosmito.processes.production import LOG_FIRST, PER_LOG, PROPER_SPEEDS, Production
from cosmito.sources.injection import Injection
from cosmito.transport.evaluation import evaluate

#: The numbers of packets below hold at this value of `secondaries`, and grow in proportion to it.
_USUAL_SECONDARIES = 0.2
#: Packets for each primary, of each isotope that is often measured.
_WANTED = {
    "B11": 0.3,
    **dict.fromkeys(("H2", "He3", "Li6", "Li7", "Be7", "Be9", "Be10", "B10"), 0.2),
    **dict.fromkeys(("He4", "C12", "C13", "N14", "N15", "O16", "F19", "Al26"), 0.07),
}
#: Packets for each primary, of all the other isotopes together.
_OF_THE_REST = 0.4
#: A packet should make this many attempts in its life, and at most the second number before it is destroyed.
_ATTEMPTS, _MOST_ATTEMPTS = 2.0, 200.0
_PROTON_CROSS_SECTION = 25 * MILLIBARN
#: The column is estimated from this many primaries.
_TRIED = 2048
#: For `rough_abundances`: the hydrogen nuclei per cm^2 that a nucleus crosses, and the least abundance.
_GALACTIC_COLUMN, _TRACE = 2e24, 1e-7
_PER_NUCLEON = kinetic_energy(PROPER_SPEEDS * PROTON.mass * SPEED_OF_LIGHT, PROTON.mass) / GEV


def production_tables(problem: Problem, births: Array, counts: Floats, horizon: float) -> Production:
    """Each of the `births` stands for its entry of `counts` packets."""
    hadrons = MASS_NUMBERS[births["species"]] > 0
    births, counts = births[hadrons], counts[hadrons]
    injected, packets = (_by_node(births, counts * each) for each in (births["weight"], 1))
    destruction = np.full(injected.shape, _PROTON_CROSS_SECTION)
    for kind in NUCLEI if problem.has_nuclei else ():
        destruction[kind.code] = MILLIBARN * spallation.inelastic_cross_section(kind, PROTON, np.ones(1))
    column = 1 / (1 / np.maximum(_columns(problem, births, horizon), 1.0) + destruction)
    attempts = np.minimum(_ATTEMPTS / column, _MOST_ATTEMPTS * destruction)
    attempts *= ((MASS_NUMBERS > 0) & (CHARGE_NUMBERS > 0))[:, None]
    tables = Production(
        first=np.zeros(len(SPECIES) + 1, np.int64),
        attempts=attempts,
        log_weights=np.zeros(injected.shape),
        log_nucleons=_filled_logarithm(MASS_NUMBERS @ injected, packets.sum(axis=0)),
    )
    if problem.makes_antiprotons:
        made = antiprotons.yields()
        tables = tables._replace(antiproton_shares=made["shares"], antiproton_outcomes=made["outcomes"])
    if not problem.has_nuclei:
        return tables
    channels = spallation.fragmentation()
    first = np.searchsorted(channels.parents, np.arange(len(SPECIES) + 1))
    factor = problem.secondaries / _USUAL_SECONDARIES
    return tables._replace(
        first=first,
        fragments=channels.fragments,
        cross_sections=np.ascontiguousarray(channels.cross_sections.transpose(2, 0, 1), np.float32),
        log_weights=_log_weights(injected, _leaky_box(injected, column), factor * packets),
    )


def _by_node(records: Array, values: Floats) -> Floats:
    """[species, node]: sums of values, each shared between its two nearest nodes."""
    proper = records["momentum"] / (MASSES[records["species"]] * SPEED_OF_LIGHT)
    place = np.clip((np.log(proper) - LOG_FIRST) * PER_LOG, 0, len(PROPER_SPEEDS) - 1.000001)
    sums, node = np.zeros((len(SPECIES), len(PROPER_SPEEDS))), place.astype(int)
    np.add.at(sums, (records["species"], node), values * (1 + node - place))
    np.add.at(sums, (records["species"], node + 1), values * (place - node))
    return sums


def _filled_logarithm(above: Floats, below: Floats) -> Floats:
    """The logarithm of a ratio at each node. Nodes where it is not defined take it from their neighbours."""
    known = np.flatnonzero((above > 0) & (below > 0))
    if not len(known):
        return np.full(len(above), 600.0)  # so heavy that none is made
    return np.interp(np.arange(len(above)), known, np.log(above[known] / below[known]))


def _columns(problem: Problem, births: Array, horizon: float) -> Floats:
    """[node]: hydrogen nuclei per cm^2 that a packet would cross if it never collided, as by free diffusion."""
    if not len(births):
        return np.ones(len(PROPER_SPEEDS))
    tried, random, found = births[np.arange(_TRIED) * len(births) // _TRIED], np.random.default_rng(0), []
    ages, normals = random.random((_TRIED, 1)), random.normal(size=(_TRIED, 3))
    tried["time"] = time = float(births["time"].min())
    start = wrapped(tried["position"], *problem.wrapping)
    model = (problem.transport.kernel(), problem.transport.parameters)
    size = float(np.min(problem.walls["size"][problem.walls["reflects"] == 0], initial=np.inf))
    for proper in PROPER_SPEEDS[::2]:
        tried["momentum"] = proper * MASSES[tried["species"]] * SPEED_OF_LIGHT
        here = evaluate(*model, problem.gas, tried, start).finite()
        velocity = speed(proper * SPEED_OF_LIGHT, 1.0)
        diffusion = np.median(np.nan_to_num(here.values[0] + 2 * here.values[1])) / 3 + 1.0
        flow = np.median(np.linalg.norm(here.velocity, axis=1)) + 1e-10
        stay = min(horizon, max(min(size**2 / (2 * diffusion), size / flow), size / velocity), 1e20)
        moved = np.minimum(np.sqrt(2 * diffusion * stay * ages), velocity * stay * ages) * normals
        inside = ~problem.outside(tried["position"] + moved)
        places = wrapped(np.where(inside[:, None], tried["position"] + moved, start), *problem.wrapping)
        density = problem.gas.local(places, time).hydrogen_density
        found.append(velocity * stay * np.mean(density * inside))
    return np.interp(PROPER_SPEEDS, PROPER_SPEEDS[::2], found)


def _leaky_box(injected: Floats, column: Floats) -> Floats:
    """[species, node]: the nuclei that are made from those injected, if each crosses this column of hydrogen."""
    channels, made = spallation.fragmentation(), np.zeros(injected.shape)
    nodes = np.minimum(np.searchsorted(spallation.ENERGIES, _PER_NUCLEON), len(spallation.ENERGIES) - 1)
    for kind in sorted(NUCLEI, key=lambda each: -each.mass_number):
        own = channels.parents == kind.code
        crossed = (injected + made)[kind.code] * column[kind.code]
        made[channels.fragments[own]] += MILLIBARN * channels.cross_sections[0, own][:, nodes] * crossed
    return made


def rough_abundances(problem: Problem, injection: Injection) -> Floats:
    """By species: protons and nuclei at a GeV per nucleon, over the commonest. It is above 0 for all that a run has."""
    injected = np.zeros((len(SPECIES), 1))
    for sampler, particles in injection.particles_by_spectrum():
        injected[sampler.species.code] += particles * sampler.mean_energy / sampler.species.nucleons
    injected = np.broadcast_to(
        injected / (injected.max() or 1)
        + _TRACE * np.isin(np.arange(len(SPECIES)), problem.species)[:, None],
        (len(SPECIES), len(PROPER_SPEEDS)),
    )
    made = _leaky_box(injected, np.full(injected.shape, _GALACTIC_COLUMN)) if problem.has_nuclei else 0
    hadrons = [kind.code in problem.species and kind in (PROTON, *NUCLEI) for kind in SPECIES]
    return (injected + made)[:, np.searchsorted(_PER_NUCLEON, 1)] * hadrons


def _log_weights(injected: Floats, made: Floats, packets: Floats) -> Floats:
    """Isotopes of H and He share in the packets of helium, and the others in those of heavier nuclei."""
    wanted = np.zeros(made.shape)
    for name, number in _WANTED.items():
        wanted[species_named(name).code] = number
    rest = np.sqrt(made) * (wanted == 0) * (CHARGE_NUMBERS > 2)[:, None]
    wanted += _OF_THE_REST * rest / np.maximum(rest.sum(axis=0), 1e-300)
    heavy, light = (
        packets[(MASS_NUMBERS > 1) & kinds].sum(axis=0) for kinds in (CHARGE_NUMBERS > 2, CHARGE_NUMBERS <= 2)
    )
    budget = wanted * np.where((CHARGE_NUMBERS > 2)[:, None] | (light == 0), heavy, light)
    # An isotope that is also injected needs no fragments far lighter than its primaries.
    return np.array(
        [_filled_logarithm(*each) for each in zip(injected + made, budget + packets, strict=True)]
    )
