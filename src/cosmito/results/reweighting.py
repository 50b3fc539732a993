"""The snapshot that another spectrum or strength of one source would have given. Paths do not depend on those."""

import copy
import math
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.models import model_of
from cosmito.core.packets import Fate, kinetic_energies, selected
from cosmito.core.species import species_named
from cosmito.errors import InputError, warn
from cosmito.results.contents import SnapshotModel
from cosmito.sources import spectra
from cosmito.sources.sampler import SpectrumSampler
from cosmito.sources.source import STRENGTHS
from cosmito.sources.spectra import Spectrum
from cosmito.storage.snapshot_file import TABLES

_SPECTRA = {
    "power_law": spectra.PowerLaw,
    "broken_power_law": spectra.BrokenPowerLaw,
    "monoenergetic": spectra.Monoenergetic,
    "tabulated": spectra.TabulatedSpectrum,
}
#: A warning comes if the effective number of families falls by this factor.
_COLLAPSE = 30.0
#: Birth momenta are kept in single precision.
_ROUNDING = 1e-6


def reweighted(
    model: SnapshotModel, source: Any, spectrum: Any, strengths: dict[str, Dimensional]
) -> tuple[dict[str, Any], dict[str, Array], Array]:
    """The header and the tables, and which of the held packets are kept."""
    header = copy.deepcopy(model.header)
    configuration = header["configuration"]
    if "neighbours" in configuration:
        raise InputError(
            "A non-linear run cannot be reweighted, since its paths depend on its sources. Run it again."
        )
    index = units.count(source, "source", least=0)
    if index < len(configuration["sources"]) and "spectrum" not in configuration["sources"][index]:
        raise InputError(f"source {index} is a Bath, which cannot be reweighted. Run again with another.")
    if index >= len(configuration["sources"]):
        raise InputError(
            f"source is {index}, but must be the place of a Source among the run's "
            f"{len(configuration['sources'])}, from 0."
        )
    described = configuration["sources"][index]
    factor = _new_strength(header, index, strengths)
    ratio = None if spectrum is None else _new_spectrum(described, spectrum)
    tables, kept = {}, {}
    for name in TABLES:
        records = model.table(name).copy()
        own = np.flatnonzero(records["source"] == index)
        if ratio and np.isnan(records["birth_momentum"][own]).any():
            raise InputError(
                "This snapshot is from an earlier cosmito, which did not record momenta at birth. Only its "
                "strength can be changed."
            )
        factors = factor * (
            ratio(records["birth_momentum"][own].astype(float)) if ratio else np.ones(len(own))
        )
        records["weight"][own] *= factors
        if name == "packets":
            _warn_of_collapse(records["family"][own], factors)
        kept[name] = records["weight"] > 0
        tables[name] = selected(records, kept[name])
    alone = len(configuration["sources"]) == 1 and not configuration["packets"]
    header["budget"] = _budget(header, tables, factor if alone and not ratio else math.nan)
    header["reweighted"] = True
    return header, tables, kept["packets"]


def _new_strength(header: dict[str, Any], index: int, strengths: dict[str, Dimensional]) -> float:
    """Put the source's new strength in the header, and return its ratio to the old one."""
    described, totals = header["configuration"]["sources"][index], header.get("strengths")
    kind = next(name for name in STRENGTHS if name in described)
    for name in (name for name, value in strengths.items() if value is not None and name != kind):
        raise InputError(f"sources[{index}] was given by its {kind}, so give that in place of {name}.")
    if strengths[kind] is None:
        return 1.0
    if totals is None and not isinstance(described[kind], str):
        raise InputError(
            "This snapshot is from an earlier cosmito, which did not record the strength of a source of many points."
        )
    old = totals[index] if totals else units.scalar(described[kind], kind, STRENGTHS[kind])
    new = units.non_negative(strengths[kind], kind, STRENGTHS[kind])
    if not old:
        raise InputError(f"sources[{index}] injected nothing, so it has no packets to reweight.")
    described[kind] = units.text(new, STRENGTHS[kind])
    if totals:
        totals[index] = new
    return new / old


def _new_spectrum(described: dict[str, Any], spectrum: Any) -> Any:
    """Put the new spectrum in the source's description.

    Return the function of momentum that gives the ratio of the new injection to the old.
    """
    if not isinstance(spectrum, Spectrum):
        raise InputError("spectrum must be, for example, cosmito.PowerLaw(-2.2, '1 GeV', '1 PeV').")
    options = dict(described["spectrum"])
    before = _SPECTRA[options.pop("type")](**options)
    old, new = (
        SpectrumSampler(model_of(each), species_named(described["species"]), -1)
        for each in (before, spectrum)
    )
    outside = (
        new.fractions_between(0, old.lowest * (1 - _ROUNDING)),
        new.fractions_between(old.highest * (1 + _ROUNDING), math.inf),
    )
    if np.sum(outside, axis=0).max() > 1e-6 or (new.lowest == new.highest) != (old.lowest == old.highest):
        raise InputError(
            "spectrum has particles at momenta where the run had none. Keep within the run's spectrum, or run "
            "again with one that spans all that you will try."
        )
    described["spectrum"] = model_of(spectrum).describe()
    per_particle = 1.0 if "rate" in described else old.mean_energy / new.mean_energy

    def ratio(momentum: Floats) -> Floats:
        momentum = np.clip(momentum, old.lowest, old.highest)
        return (
            per_particle * new.density(momentum) / old.density(momentum)
            if old.highest > old.lowest
            else np.ones_like(momentum)
        )

    return ratio


def _warn_of_collapse(families: Array, factors: Floats) -> None:
    each = factors[np.unique(families, return_index=True)[1]]
    if each.any() and (effective := each.sum() ** 2 / (each @ each)) < len(each) / _COLLAPSE:
        warn(
            f"Of {len(each)} families of packets, only about {effective:.0f} carry the new spectrum's weight. Look "
            "at the errors of what you take from it, or run with a spectrum that is nearer to it."
        )


def _budget(header: dict[str, Any], tables: dict[str, Array], factor: float) -> dict[str, float]:
    """The budget if all weights scale by one `factor`, which is NaN if they do not.

    Packets do not record what they lost, so in that case only the energy that they hold is known.
    """
    budget = {name: value * factor if value else 0.0 for name, value in header["budget"].items()}
    if math.isnan(factor):
        energies = {name: records["weight"] * kinetic_energies(records) for name, records in tables.items()}
        budget |= {
            "initial": header["budget"]["initial"],
            "held": 0.0 if header["steady"] else float(energies["packets"].sum()),
        }
        for fate in (Fate.ESCAPED, Fate.BELOW_FLOOR):
            budget[fate.name.lower()] = float(energies["removed"][tables["removed"]["fate"] == fate].sum())
    return budget
