"""A starburst that no cosmic ray leaves: Krumholz et al. 2022, section 4.2.3."""

from typing import Any

import astropy.units as u
import numpy as np

from cosmito.gas.composition import HELIUM, Composition
from cosmito.gas.radiation import Blackbody
from cosmito.gas.uniform import UniformGas
from cosmito.observe.losses import loss_rates
from cosmito.simulation import Simulation
from cosmito.sources.source import Source
from cosmito.sources.spectra import PowerLaw
from cosmito.validation.base import Trial, problem

# From a deterministic steady-state solution of the same problem, with AAfrag's secondaries, good to about 10%.
_PROTONS = {1: 2.3e56, 10: 3.1e56, 100: 2.2e56, 1e3: 1.26e56, 1e4: 6.9e55}  # T^2 dN/dT in GeV, by T in GeV
_PHOTONS = {1: 7.9e40, 10: 6.1e40, 100: 4.4e40, 1e3: 2.7e40}  # E^2 dN/(dE dt) in erg/s, by E in GeV
_LOSSES = {"nuclear": 2.2e42, "ionisation": 7.6e41}  # erg/s
_SECONDARIES_PER_PRIMARY = 3.0  # above 10 GeV


def starburst(trial: Trial) -> Simulation:
    gas = UniformGas(
        "1e3 cm-3",
        [0.3, 0, 0] * u.mG,
        composition=Composition(H2=0.5 - 0.7e-4, Hplus=1.4e-4, He0=HELIUM),
        radiation=[Blackbody("2.73 K"), Blackbody("20 K")],
    )
    spectrum = PowerLaw(-2.2, "1 MeV", "1 PeV")
    sources = [Source("proton", spectrum, "3e42 erg/s"), Source("electron", spectrum, "3e41 erg/s")]
    return trial.simulation(gas, sources=sources, processes="all")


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
    measured = [_in_band(snapshot, energy, "proton", 1.25) for energy in _PROTONS]
    found, errors = np.transpose(measured) / list(_PROTONS.values())
    trial.check_ratios("protons, 1 GeV to 10 TeV", found, errors, 0.1, "qualitative")

    energies = list(_PHOTONS) * u.GeV
    table = snapshot.spectrum(energies, processes=["nuclear"], errors=True)
    found, errors = (
        (energies * table[name]).to_value("erg/s") / list(_PHOTONS.values())
        for name in ("nuclear", "nuclear_error")
    )
    trial.check_ratios("pion photons, 1 GeV to 1 TeV", found, errors, 0.1, "qualitative")

    protons = snapshot.packets[snapshot.packets.species == "proton"]
    nodes = np.geomspace(1e-3, 1e6, 900) * u.GeV
    rates = loss_rates("proton", nodes, snapshot.gas)
    powers = [
        protons.weight * np.interp(protons.kinetic_energy, nodes, rates[name]).cgs.value / value
        for name, value in _LOSSES.items()
    ]
    trial.check_ratios(
        "power in collisions and ionisation", np.sum(powers, axis=1), np.linalg.norm(powers, axis=1), 0.1
    )

    # Both kinds cool alike, so their numbers are in the ratio of what is injected above their energy.
    primary = _in_band(snapshot, 10, "electron", 2, origin="primary")
    secondary = np.sum(
        [_in_band(snapshot, 10, name, 2, origin="secondary") for name in ("electron", "positron")], axis=0
    )
    ratio = secondary[0] / primary[0] / _SECONDARIES_PER_PRIMARY
    error = ratio * np.hypot(secondary[1] / secondary[0], primary[1] / primary[0])
    trial.check_ratios("secondary over primary leptons at 10 GeV", ratio, error, 0.1, "30 times too few")

    particles, photons = trial.axes(2)
    snapshot.plot_particles(ax=particles)
    particles.plot(list(_PROTONS), (list(_PROTONS.values()) * u.GeV).to_value(u.erg), "kx")
    snapshot.plot_sed(ax=photons)
    photons.plot(energies.to_value(u.eV), list(_PHOTONS.values()), "kx")
