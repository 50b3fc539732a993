"""The spectra of the cosmic rays themselves, and what they do besides radiating in flight."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.constants import ELECTRON_REST_ENERGY, GEV
from cosmito.core.packets import PRODUCED, kinetic_energies, selected
from cosmito.core.species import NUCLEONS, SPECIES, Species, present_in
from cosmito.errors import InputError, RangeWarning, warn
from cosmito.observe import species_columns
from cosmito.observe.binning import Axis
from cosmito.observe.sampling import BATCHES, batch_of, ratio_of_sums, summarise
from cosmito.observe.selection import Selection
from cosmito.processes import annihilation, spallation

if TYPE_CHECKING:
    from astropy.table import QTable

#: A warning comes if this fraction of a column is from nuclei whose cross sections or decays are only approximate.
_DOUBTFUL = 0.1


def particle_table(
    records: Array, selection: Selection, axis: Axis, unit: Any, kinds: Sequence[Species]
) -> "QTable":
    """The weight of the chosen packets, times `unit`, per GeV or GV, by species and with errors.

    If all species are chosen, the table has the common ones and these `kinds`.
    """
    from astropy.table import QTable

    columns = selection.columns or species_columns.for_all(kinds)
    bins = axis.bins(records)
    size = len(axis.values) + 1
    cell = (records["species"].astype(np.intp) * BATCHES + batch_of(records)) * size + bins
    sums = np.bincount(cell, records["weight"], len(SPECIES) * BATCHES * size).reshape(-1, BATCHES, size)
    density = {
        each.name: sums[[kind.code for kind in each.species], :, 1:-1].sum(axis=0) / axis.widths
        for each in columns
    }
    found = summarise(density, unit / axis.unit, errors=True)
    for ratio in selection.ratios:
        value, error = ratio_of_sums(density[ratio.above.name], density[ratio.below.name])
        found |= {ratio.name: value * u.one, f"{ratio.name}_error": error * u.one}
    order = sorted(found, key=lambda name: name.endswith("_error"))
    return QTable(axis.bin_columns() | {name: found[name] for name in order})


def spectrum_of(
    records: Array,
    selection: Selection,
    edges: Dimensional,
    unit: Any,
    *,
    per_nucleon: Any,
    kinds: Sequence[Species],
) -> "QTable":
    chosen = selected(records, selection.mask(records))
    axis = Axis.of_bins(edges, chosen, per_nucleon=per_nucleon)
    warn_of_slow_fragments(chosen, axis.bins(chosen), axis, selection)
    return particle_table(chosen, selection, axis, unit, kinds)


def warn_of_slow_fragments(records: Array, bins: Array, axis: Axis, selection: Selection) -> None:
    """Warn of columns that depend on fragments too slow for the models. The momenta must be unmodulated."""
    codes, size = records["species"].astype(np.intp), len(axis.values) + 1
    if not np.any(NUCLEONS[codes] > 1):
        return
    too_slow = (records["id"] >= PRODUCED) & (
        kinetic_energies(records) < spallation.rough_below()[codes] * GEV
    )
    whole, part = (
        np.bincount(codes * size + bins, records["weight"] * each, len(SPECIES) * size).reshape(-1, size)
        for each in (1, too_slow)
    )
    names = []
    for column in selection.columns or species_columns.for_all(present_in(codes)):
        own = [kind.code for kind in column.species]
        if np.any(part[own, 1:-1].sum(axis=0) > _DOUBTFUL * whole[own, 1:-1].sum(axis=0)):
            names.append(column.name)
    if names:
        warn(spallation.rough_warning(names), RangeWarning)


def annihilation_photons(rates: Floats, positronium_fraction: object) -> dict[str, Floats]:
    """Annihilations and photons per second, by batch, from the rates at which positrons stop."""
    fraction = units.number(positronium_fraction, "positronium_fraction")
    if not 0 <= fraction <= 1:
        raise InputError(f"positronium_fraction must be from 0 to 1, but is {fraction}.")
    line, continuum = annihilation.photons_per_stopped_positron(fraction)
    return {"annihilations": rates, "line": line * rates, "continuum": continuum * rates}


def continuum_spectrum(photon_rates: Floats, energy: Floats) -> Floats:
    """[batch, energy]: dL/d(energy) of positronium that gives these continuum photons per second."""
    return np.outer(photon_rates, energy / ELECTRON_REST_ENERGY * annihilation.positronium_continuum(energy))
