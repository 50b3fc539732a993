"""An isotropic spectrum of cosmic rays outside the walls."""

import math
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import species as kinematics
from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.constants import EV
from cosmito.core.species import (
    PER_VOLT,
    Momentum,
    Species,
    kinetic_energy,
    momentum_from_energy,
    species_named,
    speed,
)
from cosmito.errors import InputError, choose
from cosmito.sources.sampler import SpectrumSampler
from cosmito.sources.source import EMITTER, SourceModel, checked_sampling
from cosmito.sources.spectra import SpectrumModel
from cosmito.text import readable
from cosmito.text.docstrings import fill_docstring

INTENSITY = units.Dimension((u.erg * u.cm**2 * u.s * u.sr) ** -1, "an intensity", "1 / (GeV cm2 s sr)")
PER_RIGIDITY = units.Dimension((u.V * u.cm**2 * u.s * u.sr) ** -1, "one per rigidity", "1 / (GV m2 s sr)")
#: C, E0, a and b of the intensity C E^a / (E + E0)^b (Padovani et al. 2018), and the default maximum energy.
#: Energies are in eV, and the intensity is per eV, cm^2, s and sr.
_INTERSTELLAR = {
    "low": (2.4e15, 650e6, 0.1, 2.8, 1e15),
    "high": (2.4e15, 650e6, -0.8, 1.9, 1e15),
    "electron": (2.1e18, 710e6, -1.3, 1.9, 1e12),
}
_PER_DECADE = 12


@fill_docstring
class Bath:
    """An isotropic spectrum of cosmic rays that lies outside every absorbing wall and open face.

    It goes in the ``sources`` of a ``Simulation``, and its particles diffuse or flow in. Most of its packets go
    straight back out, so it needs many. It also needs linear transport, and walls of finite area.

    Parameters
    ----------
    species : str
        The species, such as "proton", "electron" or the isotope "C12".
    kinetic_energy : Quantity
        Two or more kinetic energies, or rigidities.
    intensity : Quantity
        At each of those, the particles per energy or rigidity, area, time and solid angle. Power laws join the values,
        which must be above zero, and there are no particles beyond the ends.
    {sampling}
    """

    def __init__(
        self,
        species: str,
        kinetic_energy: Dimensional,
        intensity: Dimensional,
        *,
        sampling_index: float = -1,
        packet_share: float = 1,
    ) -> None:
        kind = species_named(species)
        energies, dimension = units.either(kinetic_energy, "kinetic_energy", units.ENERGY, units.RIGIDITY)
        values, per = units.either(intensity, "intensity", INTENSITY, PER_RIGIDITY)
        if (
            energies.ndim != 1
            or energies.shape != values.shape
            or len(np.unique(energies)) != max(len(energies), 2)
        ):
            raise InputError(
                "kinetic_energy and intensity must be lists of one length, with at least 2 energies that all differ."
            )
        if np.any(values <= 0) or np.any(energies <= 0):
            raise InputError(
                "kinetic_energy and intensity must be above zero, since power laws join them. Remove rows that are not."
            )
        if dimension is units.RIGIDITY:
            energies = kinematics.kinetic_energy(energies * abs(kind.charge_number) * PER_VOLT, kind.mass)
        if per is PER_RIGIDITY:  # dT/dR = Z e v / c
            values = values / (
                abs(kind.charge_number)
                * PER_VOLT
                * speed(momentum_from_energy(energies, kind.mass), kind.mass)
            )
        order, (index, share) = np.argsort(energies), checked_sampling(sampling_index, packet_share)
        sampler = SpectrumSampler(_OutsideSpectrum(energies[order], values[order]), kind, index)
        emitters = np.zeros(1, EMITTER)
        emitters["start"], emitters["end"] = -np.inf, np.inf
        self._model = BathModel(sampler, index, share, None, emitters)

    @classmethod
    @fill_docstring
    def interstellar(
        cls,
        species: str,
        model: str = "low",
        minimum: Dimensional = "1 MeV",
        maximum: Dimensional = None,
        *,
        sampling_index: float = -1,
        packet_share: float = 1,
    ) -> "Bath":
        """Make the local interstellar spectrum of Padovani, Ivlev, Galli & Caselli 2018, A&A 614, A111.

        Parameters
        ----------
        species : {"proton", "electron"}
            The species. Heavier nuclei, which add about half to the protons' ionisation, are not included.
        model : {"low", "high"}, default "low"
            For protons, "low" extends the data of Voyager 1, and "high" gives the ionisation that is seen in diffuse
            clouds. Electrons have only one model.
        minimum : Quantity, default "1 MeV"
            The kinetic energy, momentum or rigidity at which the spectrum starts.
        maximum : Quantity, optional
            That at which it ends. By default it is 1 PeV for protons, and 1 TeV for electrons.
        {sampling}

        Returns
        -------
        Bath
            The spectrum, for the ``sources`` of a ``Simulation``.
        """
        name = choose(species_named(species).name, ("proton", "electron"), "species")
        model = choose(model, ("low", "high"), "model")
        scale, knee, rise, fall, end = _INTERSTELLAR[model if name == "proton" else name]
        kind = species_named(name)
        low, high = (
            float(kinetic_energy(Momentum(value, word).of(kind.code), kind.mass)) / EV
            for value, word in ((minimum, "minimum"), (end * u.eV if maximum is None else maximum, "maximum"))
        )
        low, high = float(f"{low:.14g}"), float(f"{high:.14g}")  # as they were before the round trip
        if high <= low:
            raise InputError("maximum must be above minimum.")
        energy = np.geomspace(low, high, math.ceil(_PER_DECADE * math.log10(high / low)) + 1)
        intensity = scale * energy**rise / (energy + knee) ** fall / (u.eV * u.cm**2 * u.s * u.sr)
        return cls(name, energy * u.eV, intensity, sampling_index=sampling_index, packet_share=packet_share)

    def __repr__(self) -> str:
        return readable.summary(self, self._model.describe())


class BathModel(SourceModel):
    """Its sampler's `total` is the number density outside. Its rate depends on the run: see sources.boundary_layer."""

    strength = np.zeros(1)

    def describe(self) -> dict[str, Any]:
        sampling = {"sampling_index": self.sampling_index, "packet_share": self.packet_share}
        return {"species": self.sampler.species.name, **self.sampler.spectrum.describe(), **sampling}


@dataclass(eq=False)
class _OutsideSpectrum(SpectrumModel):
    """The number per volume and momentum, which is 4 pi times the intensity per energy."""

    energies: Floats
    intensities: Floats

    def knots(self, species: Species) -> Floats:
        return momentum_from_energy(self.energies, species.mass)

    def log_shape(self, momentum: Floats, species: Species) -> Floats:
        logarithms = np.log(self.energies), np.log(4 * math.pi * self.intensities)
        return np.interp(np.log(kinetic_energy(momentum, species.mass)), *logarithms)

    def describe(self) -> dict[str, Any]:
        return {
            "type": "bath",
            "kinetic_energy": units.text(self.energies, units.ENERGY),
            "intensity": units.text(self.intensities, INTENSITY),
        }
