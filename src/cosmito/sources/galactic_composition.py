"""Sources with the composition of Galactic cosmic rays."""

from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, as_list
from cosmito.core.models import model_of
from cosmito.core.species import PER_VOLT, species_in, species_named
from cosmito.errors import InputError
from cosmito.sources.sampler import SpectrumSampler
from cosmito.sources.source import Source
from cosmito.sources.spectra import PowerLaw
from cosmito.text.docstrings import fill_docstring

#: dN/dR at 10 GV relative to oxygen, and its index: a fit to AMS-02 with the default of transport.galactic.
COMPOSITION = {
    "proton": (94.77, -2.376),
    "He4": (20.22, -2.323),
    "C12": (0.8248, -2.38),
    "N14": (0.05973, -2.38),
    "O16": (1.0, -2.38),
    "Ne20": (0.1433, -2.38),
    "Mg24": (0.2025, -2.38),
    "Si28": (0.1911, -2.38),
    "S32": (0.03049, -2.38),
    "Fe56": (0.2048, -2.38),
}
#: A nucleus's packet_share is its abundance, except for these. Carbon has more for the sake of B/C.
_PACKET_SHARES = {"proton": 1.0, "He4": 1.0, "C12": 1.7}


@fill_docstring
def galactic_sources(
    luminosity: Dimensional,
    position: Any = 0,
    *,
    minimum: Dimensional = "0.5 GV",
    maximum: Dimensional = "100 TV",
    species: Any = "all",
    history: Any = None,
    sampling_index: float = -1,
    packet_share: float = 1,
) -> list[Source]:
    """Make a source for each of ten abundant nuclei from hydrogen to iron, with the spectra that fit AMS-02.

    The nuclei are protons, He4, C12, N14, O16, Ne20, Mg24, Si28, S32 and Fe56. Their spectra are power laws in
    rigidity, and were fitted with the default ``GalacticTransport``.

    Parameters
    ----------
    luminosity : Quantity
        The kinetic energy per time of all ten together, such as "1e41 erg/s". All of it goes between ``minimum`` and
        ``maximum``, so a narrower range raises the flux within it: by 2.6 times for ``minimum="20 GV"``.
    position : Quantity, shape or callable, default 0
        Where they are injected, in any form that a ``Source`` takes, such as ``GalacticSupernovae()``.
    minimum : Quantity, default "0.5 GV"
        The least rigidity that is injected. Changing it changes the flux at every rigidity: see ``luminosity``.
    maximum : Quantity, default "100 TV"
        The greatest rigidity that is injected. It too changes the flux at every rigidity.
    species : str or list of str, default "all"
        The elements or isotopes to keep, each of which must be among the ten. Each stays as strong as it is among
        all ten.
    {history, sampling}

    Returns
    -------
    list of Source
        The sources. The list may be the ``sources`` of a ``Simulation``, or one entry among them.
    """
    power = units.non_negative(luminosity, "luminosity", units.POWER)
    ends = [
        units.positive(value, name, units.RIGIDITY) * u.V
        for name, value in (("minimum", minimum), ("maximum", maximum))
    ]
    everything = isinstance(species, str) and species.casefold() == "all"
    names = list(COMPOSITION) if everything else as_list(species)
    chosen = [kind for name in names for kind in species_in(name)]
    missing = [name for name in names if not any(kind.name in COMPOSITION for kind in species_in(name))]
    if missing or not chosen:
        raise InputError(
            f"species must be among the nuclei that are injected, which are {', '.join(COMPOSITION)}, but has "
            f"{', '.join(map(repr, missing)) or 'none'}. Give any other nucleus a Source of its own."
        )
    share, parts = units.number(packet_share, "packet_share"), []
    for name, (abundance, index) in COMPOSITION.items():
        kind, spectrum = species_named(name), PowerLaw(index, *ends)
        sampler, per_volt = SpectrumSampler(model_of(spectrum), kind, -1), kind.charge_number * PER_VOLT
        # This is dN/dR at 10 GV for one particle, times ln(maximum / minimum), which cancels between the nuclei.
        at_10_gv = (
            sampler.weight(np.array([sampler.lowest])).item()
            * (1e10 * per_volt / sampler.lowest) ** index
            / sampler.lowest
            * per_volt
        )
        relative_power = abundance * sampler.mean_energy / at_10_gv
        parts.append((kind, spectrum, relative_power, _PACKET_SHARES.get(name, abundance)))
    total = sum(part[2] for part in parts)
    return [
        Source(
            kind.name,
            spectrum,
            power * own / total * units.POWER.unit,
            position=position,
            packet_share=share * packets,
            history=history,
            sampling_index=sampling_index,
        )
        for kind, spectrum, own, packets in parts
        if kind in chosen
    ]
