"""Nuclei that fragment and decay, beside a finite-volume solution of the whole network."""

import math
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import GEV, MILLIBARN, PARSEC, SPEED_OF_LIGHT, YEAR
from cosmito.core.isotopes import DECAYS
from cosmito.core.packets import records_of
from cosmito.core.regions import Box, Slab
from cosmito.core.species import NUCLEI, PER_VOLT, SPECIES, Species, species_named
from cosmito.gas.analytic import AnalyticGas, gas_state
from cosmito.gas.composition import HELIUM, mass_per_hydrogen
from cosmito.observe.sampling import BATCHES, batch_of, sampling_error
from cosmito.processes import spallation
from cosmito.sources.source import Source
from cosmito.sources.spectra import Monoenergetic
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Trial, draw_ratios, problem

#: The half-heights of the halo and of the disc, which holds the sources and one hydrogen atom per cm^3.
_HALO, _DISC = 1000 * PARSEC, 250 * PARSEC
_DENSITY = float(mass_per_hydrogen((1, 0, 0, HELIUM, 0, 0)))
#: K at 1 GV, which grows as the square root of the rigidity; and the Lorentz factor of all nuclei.
_K, _GAMMA = 8e27, 3.0
_INJECTED = {"O16": 1.0, "Fe56": 0.5}
_GROUPS = {
    "primaries": ("O16", "Fe56"),
    "stable fragments": ("H2", "Li7", "Be7", "Be9", "B10", "B11", "C12", "N15"),
    "radioactive fragments": ("Be10", "Al26"),
}
_CELLS, _BOUND = 400, 0.02


def _layer(x: float, y: float, z: float, t: float) -> Any:
    density = _DENSITY if abs(z) < _DISC else 0.0
    return gas_state(density, (1e-6, 0.0, 0.0), length_scale=max(2 * _DISC, abs(z)))


def _decay_rate(kind: Species) -> float:
    return math.log(2) / (DECAYS[kind.name][1] * YEAR * _GAMMA) if kind.name in DECAYS else 0.0


def solve_network() -> Floats:
    """[species, cell]: the nuclei in each layer of |z|, from K n'' = (destruction + decay) n - sources.

    Fragments keep the Lorentz factor, so each isotope is one tridiagonal system, fed by those before it.
    """
    from scipy.linalg import solve_banded

    width, proper = _HALO / _CELLS, math.sqrt(_GAMMA**2 - 1) * SPEED_OF_LIGHT
    disc = (np.arange(_CELLS) + 0.5) * width < _DISC
    per_millibarn = MILLIBARN * proper / _GAMMA * np.array([1, HELIUM])
    channels, (sources, nuclei) = spallation.fragmentation(), np.zeros((2, len(SPECIES), _CELLS))
    for name, rate in _INJECTED.items():
        sources[species_named(name).code] = rate * disc / disc.sum()
    for kind in sorted(NUCLEI, key=lambda each: (-each.mass_number, each.name not in DECAYS)):
        per_nucleon = np.array((_GAMMA - 1) * kind.rest_energy / (GEV * kind.mass_number))
        inelastic = [
            spallation.inelastic_cross_section(kind, each, per_nucleon) for each in spallation.TARGETS
        ]
        hop = _K * math.sqrt(proper * kind.mass / (kind.charge_number * 1e9 * PER_VOLT)) / width**2
        bands = np.full((3, _CELLS), -hop)
        bands[1] = 2 * hop + per_millibarn @ inelastic * disc + _decay_rate(kind)
        bands[1, [0, -1]] += -hop, hop  # the plane reflects, and the wall absorbs
        found = nuclei[kind.code] = solve_banded((1, 1), bands, sources[kind.code])
        for channel in np.flatnonzero(channels.parents == kind.code):
            table = per_millibarn @ channels.cross_sections[:, channel]
            rate = np.interp(np.log(per_nucleon), np.log(spallation.ENERGIES), table)
            sources[channels.fragments[channel]] += rate * disc * found
        if kind.name in DECAYS:
            sources[species_named(DECAYS[kind.name][0]).code] += _decay_rate(kind) * found
    return nuclei


@problem
def fragmenting_slab(trial: Trial) -> None:
    """Oxygen and iron that fragment in a disc of gas, and decay in its halo."""
    count, (isotopes, profiles), exact = trial.count(1.5e6, 3e4), trial.axes(2), solve_network()
    disc = Box([-1, -1, -1] * (_DISC * u.cm), [1, 1, 1] * (_DISC * u.cm))
    sources = [
        Source(
            name,
            Monoenergetic((_GAMMA - 1) * species_named(name).rest_energy * u.erg),
            rate=rate / u.s,
            position=disc,
        )
        for name, rate in _INJECTED.items()
    ]
    simulation = trial.simulation(
        AnalyticGas(_layer, _DISC * u.cm),
        PowerLawTransport(_K * u.cm**2 / u.s, _K * u.cm**2 / u.s, index=0.5, reference_rigidity="1 GV"),
        sources=sources,
        processes=["nuclear", "decay"],
        boundary=Slab(_HALO * u.cm),
    )
    records = records_of(simulation.steady_state(count, max_packets=5 * count).packets)
    cells = np.column_stack([batch_of(records), records["species"], abs(records["position"][:, 2]) / _HALO])
    edges = np.arange(BATCHES + 1), np.arange(len(SPECIES) + 1), np.linspace(0, 1, 5)
    found = np.histogramdd(cells, edges, weights=records["weight"])[0]
    exact = exact.reshape(len(SPECIES), 4, -1).sum(axis=-1)
    for label, names in _GROUPS.items():
        codes = [species_named(name).code for name in names]
        ratios = found[:, codes].sum(axis=-1) / exact[codes].sum(axis=-1)
        trial.check_ratios(label, ratios.sum(axis=0), sampling_error(ratios), _BOUND)
        draw_ratios(isotopes, names, ratios.sum(axis=0), sampling_error(ratios), label)
    isotopes.tick_params(axis="x", labelrotation=90)
    for name in ("Be9", "Be10"):
        ratios = found[:, species_named(name).code] / exact[species_named(name).code]
        trial.check_ratios(f"profile of {name}", ratios.sum(axis=0), sampling_error(ratios), 1.5 * _BOUND)
        draw_ratios(profiles, edges[2][1:] - 0.125, ratios.sum(axis=0), sampling_error(ratios), name)
    profiles.set(xlabel="height / height of the halo")
