"""Inelastic collisions of protons, nuclei and antiprotons with the gas, and their photons, leptons and neutrinos.

A nucleus emits as its nucleons would, each alone. What it makes along its path is in processes.production.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import GEV, MILLIBARN
from cosmito.core.species import ANTIPROTON, CHARGE_NUMBERS, MASS_NUMBERS, NUCLEI, PROTON, RARE, Species
from cosmito.errors import choose
from cosmito.gas.composition import HELIUM
from cosmito.processes import aafrag, antiprotons, pion_decay, pions, spallation
from cosmito.processes.base import (
    LEPTONS,
    Collisions,
    Emitter,
    Formula,
    Histogram,
    Interaction,
    Process,
    ProcessOptions,
    Product,
    Targets,
    amount_of,
    speed_at,
)
from cosmito.processes.targets import HELIUM_NUCLEI, HYDROGEN_NUCLEI

#: The fraction of its kinetic energy that the proton keeps.
ELASTICITY = 0.5
#: The neutrinos that pions give.
NEUTRINOS = ("nu_e", "nubar_e", "nu_mu", "nubar_mu")
#: Each lepton is next to its antiparticle, so flipping the last bit of its index swaps the two.
_PAIRED = (*NEUTRINOS, "electron", "positron")

#: Nuclei per hydrogen nucleus by mass number, in protosolar gas. All are scaled with the gas's helium.
_HEAVY = {4: HELIUM, 12: 29.5e-5, 14: 7.41e-5, 16: 53.7e-5, 20: 9.33e-5, 24: 4.37e-5, 28: 3.55e-5}
_HEAVY |= {32: 1.45e-5, 56: 3.47e-5}
#: d(sigma)/d(energy) of proton-proton collisions in mb/GeV, as [proton energy, product's energy] in GeV.
_Yield = Callable[[Floats, Floats], Floats]
_LEPTON_MODELS = {"analytic": pion_decay.lepton_cross_section, "aafrag": aafrag.lepton_cross_section}
#: Cells of lepton energy in GeV, from far below the muon's mass to beyond the engine's tables.
_LEPTON_EDGES = np.logspace(-4, 10, 14 * 48 + 1)
_LEPTON_ENERGIES = np.sqrt(_LEPTON_EDGES[1:] * _LEPTON_EDGES[:-1])


def _helium_cross_section(kinetic: Floats) -> Floats:
    """Millibarn per helium nucleus and its metals, at energies in GeV (Kafexhiu et al. 2014, equation 24)."""
    pp = pions.inelastic_cross_section(kinetic)
    growth = 1 + np.log(np.maximum(1, pp / pions.inelastic_cross_section(np.array(1e3))))
    mass, abundance = np.array(list(_HEAVY.items())).T
    u = 1 + mass ** (-1 / 3)
    reaction = 58.1 * (1 + mass ** (1 / 3) - (2.247 - 0.915 * u) * u) ** 2  # Sihver et al. 1993
    total = (pp * np.sum(abundance * mass) + growth * np.sum(abundance * reaction)) / (2 * HELIUM)
    return np.where(kinetic > pions.THRESHOLD, total, 0)


class _Nucleus(NamedTuple):
    targets: Targets
    cross_section: Formula  # in millibarn, as a function of the kinetic energy in GeV

    def collision_rate(self, kinetic: Floats) -> Floats:
        return self.cross_section(kinetic / GEV) * MILLIBARN * speed_at(kinetic, PROTON)

    def power(self, kinetic: Floats) -> Floats:
        return (1 - ELASTICITY) * kinetic * self.collision_rate(kinetic)

    def yield_rate(self, kinetic: Floats) -> Floats:
        """What turns a proton-proton yield in millibarn into a rate on this nucleus.

        The enhancement is held at its value for 1 GeV, because it diverges at threshold.
        """
        held = np.maximum(kinetic / GEV, 1)
        enhancement = self.cross_section(held) / pions.inelastic_cross_section(held)
        return enhancement * MILLIBARN * speed_at(kinetic, PROTON)


class _Lepton(NamedTuple):
    species: Species
    cross_section: _Yield

    def fractions(self, kinetic: Floats) -> Histogram:
        """The weights are cross sections in millibarn, times the fraction."""
        t = kinetic / GEV
        per_log = self.cross_section(t, _LEPTON_ENERGIES) * _LEPTON_ENERGIES**2
        weights = per_log * np.diff(np.log(_LEPTON_EDGES))
        return Histogram(np.minimum(_LEPTON_EDGES / t[:, None], 1), weights / t[:, None])

    def power(self, nucleus: _Nucleus, kinetic: Floats) -> Floats:
        return nucleus.yield_rate(kinetic) * kinetic * self.fractions(kinetic).weights.sum(axis=1)


_NUCLEI = (
    _Nucleus(HYDROGEN_NUCLEI, pions.inelastic_cross_section),
    _Nucleus(HELIUM_NUCLEI, _helium_cross_section),
)


@dataclass(frozen=True, kw_only=True)
class Nuclear(ProcessOptions):
    """Inelastic collisions of protons, nuclei and antiprotons with the gas.

    Give one in ``processes``, in place of the name "nuclear" or beside "all", to choose its models. Its options are
    also its attributes, and cannot be changed.

    Parameters
    ----------
    photons : {"pythia8", "geant4", "sibyll", "qgsjet"}, default "pythia8"
        The high-energy parameter set for the photon spectrum of Kafexhiu et al. 2014. The sets agree for protons
        below 50 GeV.
    leptons : {"analytic", "aafrag"}, default "analytic"
        The model for electrons, positrons and neutrinos. The analytic one has the decays of Kelner et al. 2006.
        "aafrag" takes AAfrag's spectra for protons above 20 GeV, and needs the extra of that name.
    antiprotons : bool, default False
        Whether antiprotons are produced and followed.

    Attributes
    ----------
    name : str
        The name "nuclear", which stands for this process in the budget and in the columns of tables.
    """

    photons: str = "pythia8"
    leptons: str = "analytic"
    antiprotons: bool = False

    name = "nuclear"

    def __post_init__(self) -> None:
        object.__setattr__(self, "photons", choose(self.photons, pions.FITS, "nuclear: photons"))
        object.__setattr__(self, "leptons", choose(self.leptons, _LEPTON_MODELS, "nuclear: leptons"))
        object.__setattr__(self, "antiprotons", units.flag(self.antiprotons, "nuclear: antiprotons"))


class NuclearProcess(Nuclear, Process):
    """The formulas that the options of Nuclear select."""

    species = (PROTON, *RARE)
    radiates = True
    lowest_energy = 0.0

    def interactions(self, temperatures: tuple[float, ...]) -> list[Interaction]:
        if self.leptons == "aafrag":
            aafrag.require()
        leptons = [
            _Lepton(species, _cached(functools.partial(_LEPTON_MODELS[self.leptons], species.name)))
            for species in LEPTONS
        ]
        interactions = []
        for nucleus in _NUCLEI:
            products = tuple(
                Product(lepton.species, functools.partial(lepton.power, nucleus), lepton.fractions)
                for lepton in leptons
            )
            collisions = Collisions(nucleus.collision_rate, nucleus.power, ELASTICITY, products)
            interactions.append(Interaction((PROTON,), nucleus.targets, collisions=collisions))
        return interactions

    def rare_interactions(self, species: Species) -> list[Interaction]:
        found = []
        for target, nucleus in zip(spallation.TARGETS, _NUCLEI, strict=True):
            if species is ANTIPROTON:
                size = target.mass_number ** (2 / 3)
                kinds = [
                    _collisions(
                        species, lambda t, size=size: size * antiprotons.losses(t)[0], survives=False
                    ),
                    _collisions(species, lambda t, size=size: size * antiprotons.losses(t)[1], survives=True),
                ]
            else:
                cross_section = functools.partial(spallation.inelastic_cross_section, species, target)
                kinds = [_collisions(species, cross_section, survives=False)]
            found += [Interaction((species,), nucleus.targets, collisions=each) for each in kinds]
        return found

    def describe(self) -> dict[str, Any]:
        return {name: value for name, value in super().describe().items() if value is not False}

    def emitters(self, temperatures: tuple[float, ...]) -> list[Emitter]:
        fit = pions.FITS[self.photons]
        return _emitters_of(
            lambda kinetic, energy: pions.photon_cross_section(kinetic[:, None], energy, fit), MASS_NUMBERS
        )

    def neutrino_emitters(self, fractions: Mapping[str, float]) -> list[Emitter]:
        """The emitters of a mixture of the NEUTRINOS. Neutrons give the antiparticles of what protons give."""
        swapped = {_PAIRED[_PAIRED.index(name) ^ 1]: fraction for name, fraction in fractions.items()}

        def cross_section(mixture: Mapping[str, float], kinetic: Floats, energy: Floats) -> Floats:
            model, nothing = _LEPTON_MODELS[self.leptons], np.zeros((len(kinetic), len(energy)))
            return sum(
                (fraction * model(name, kinetic, energy) for name, fraction in mixture.items() if fraction),
                nothing,
            )

        of_protons = _emitters_of(functools.partial(cross_section, fractions), CHARGE_NUMBERS)
        return of_protons + _emitters_of(
            functools.partial(cross_section, swapped), MASS_NUMBERS - CHARGE_NUMBERS
        )


def _uniform_fractions(kinetic: Floats) -> Histogram:
    edges = 1 / (1 + np.exp(-np.linspace(-30, 30, 241)))
    return Histogram(np.tile(edges, (len(kinetic), 1)), np.tile(np.diff(edges), (len(kinetic), 1)))


def _collisions(species: Species, cross_section: Callable[..., Floats], *, survives: bool) -> Collisions:
    """The collisions for a cross section in millibarn, which is a function of the energy per nucleon in GeV.

    If the particle survives, the fraction of its energy that it keeps is uniformly distributed.
    """

    def rate(kinetic: Floats) -> Floats:
        return cross_section(kinetic / (GEV * species.mass_number)) * MILLIBARN * speed_at(kinetic, species)

    return Collisions(
        rate,
        lambda kinetic: rate(kinetic) * kinetic / (1 + survives),
        _uniform_fractions if survives else 0.0,
    )


def _emitters_of(cross_section: _Yield, copies: Array) -> list[Emitter]:
    shared = _cached(cross_section)

    def spectrum(nucleus: _Nucleus, kinetic: Floats, energy: Floats) -> Floats:
        return nucleus.yield_rate(kinetic) * (energy / GEV) * shared(kinetic.ravel() / GEV, energy / GEV)

    return [
        Emitter(
            (PROTON, *NUCLEI), amount_of(nucleus.targets), functools.partial(spectrum, nucleus), copies=copies
        )
        for nucleus in _NUCLEI
    ]


def _cached(cross_section: _Yield) -> _Yield:
    """Cache the last results, since each target nucleus asks for the same ones."""

    @functools.lru_cache(maxsize=2)
    def of_bytes(kinetic: bytes, energy: bytes) -> Floats:
        return cross_section(np.frombuffer(kinetic), np.frombuffer(energy))

    return lambda kinetic, energy: of_bytes(kinetic.tobytes(), energy.tobytes())
