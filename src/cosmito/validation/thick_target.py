"""A starburst that no cosmic ray leaves: Krumholz et al. 2022, section 4.2.3."""

from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core.constants import GEV, MEV
from cosmito.core.species import ELECTRON, PROTON
from cosmito.gas.composition import HELIUM, Composition
from cosmito.gas.radiation import Blackbody
from cosmito.gas.uniform import UniformGas
from cosmito.observe.losses import gas_at_point, loss_rates
from cosmito.simulation import Simulation
from cosmito.sources.source import Source
from cosmito.sources.spectra import PowerLaw
from cosmito.validation import calorimeter
from cosmito.validation.base import Trial, problem

PROTONS = calorimeter.Injection(PROTON.rest_energy, -2.2, MEV, 1e6 * GEV, 3e42)
ELECTRONS = PROTONS._replace(rest_energy=ELECTRON.rest_energy, power=3e41)
#: Where the spectra are compared, in GeV.
_PROTON_ENERGIES, _PHOTON_ENERGIES = np.logspace(0, 4, 5), np.logspace(0, 3, 4)


def _gas() -> UniformGas:
    return UniformGas(
        "1e3 cm-3",
        [0.3, 0, 0] * u.mG,
        composition=Composition(H2=0.5 - 0.7e-4, Hplus=1.4e-4, He0=HELIUM),
        radiation=[Blackbody("2.73 K"), Blackbody("20 K")],
    )


def starburst(trial: Trial) -> Simulation:
    sources = [
        Source(
            name,
            PowerLaw(each.spectral_index, each.lowest * u.erg, each.highest * u.erg),
            each.power * u.erg / u.s,
        )
        for name, each in [("proton", PROTONS), ("electron", ELECTRONS)]
    ]
    return trial.simulation(_gas(), sources=sources, processes="all")


def solution(leptons: str = "analytic") -> calorimeter.Calorimeter:
    """The deterministic steady state of the starburst's protons."""
    return calorimeter.solve(gas_at_point(_gas(), None, 0), PROTONS, leptons)


def _in_band(
    snapshot: Any, energy: float, species: str, width: float, **selection: Any
) -> tuple[float, float]:
    """T^2 dN/dT in GeV, averaged over a factor `width` to each side, and its error."""
    row = snapshot.particle_spectrum([energy / width, energy * width] * u.GeV, **selection)[0]
    value, error = ((row[name] * energy**2).to_value(1 / u.GeV) for name in (species, f"{species}_error"))
    return value, error


@problem
def thick_target(trial: Trial) -> None:
    """All processes and secondaries in a starburst, against a deterministic solution."""
    snapshot = starburst(trial).run("0.5 Myr", trial.count(3.16e6, 2e5))
    exact = solution()
    exact_protons = exact.protons(_PROTON_ENERGIES * GEV)
    exact_photons = exact.photons(_PHOTON_ENERGIES * GEV)
    measured = [_in_band(snapshot, energy, "proton", 1.25) for energy in _PROTON_ENERGIES]
    found, errors = np.transpose(measured) / (exact_protons / GEV)
    trial.check_ratios("protons, 1 GeV to 10 TeV", found, errors, 0.1, "qualitative")

    energies = _PHOTON_ENERGIES * u.GeV
    table = snapshot.spectrum(energies, processes=["nuclear"], errors=True)
    found, errors = (
        (energies * table[name]).to_value("erg/s") / exact_photons for name in ("nuclear", "nuclear_error")
    )
    trial.check_ratios("pion photons, 1 GeV to 1 TeV", found, errors, 0.1, "qualitative")

    protons = snapshot.packets[snapshot.packets.species == "proton"]
    nodes = np.geomspace(1e-3, 1e6, 900) * u.GeV
    rates = loss_rates("proton", nodes, snapshot.gas)
    powers = [
        protons.weight * np.interp(protons.kinetic_energy, nodes, rates[name]).cgs.value / exact.losses[name]
        for name in ("nuclear", "ionisation")
    ]
    trial.check_ratios(
        "power in collisions and ionisation", np.sum(powers, axis=1), np.linalg.norm(powers, axis=1), 0.1
    )

    # Both kinds cool alike, so their numbers are in the ratio of what is injected above their energy.
    primary = _in_band(snapshot, 10, "electron", 2, origin="primary")
    secondary = np.sum(
        [_in_band(snapshot, 10, name, 2, origin="secondary") for name in ("electron", "positron")], axis=0
    )
    ratio = secondary[0] / primary[0] / (exact.leptons_above(10 * GEV) / ELECTRONS.above(10 * GEV))
    error = ratio * np.hypot(secondary[1] / secondary[0], primary[1] / primary[0])
    trial.check_ratios("secondary over primary leptons at 10 GeV", ratio, error, 0.1, "30 times too few")

    particles, photons = trial.axes(2)
    snapshot.plot_particles(ax=particles)
    particles.plot(_PROTON_ENERGIES, exact_protons, "kx")
    snapshot.plot_sed(ax=photons)
    photons.plot(energies.to_value(u.eV), exact_photons, "kx")
