"""The spectra of the cosmic rays themselves, and what they do besides radiating in flight."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.constants import ELECTRON_REST_ENERGY, GEV
from cosmito.core.isotopes import DECAYS
from cosmito.core.packets import PRODUCED, kinetic_energies, selected
from cosmito.core.species import ANTIPROTON, NUCLEONS, PROTON, SPECIES, Species, present_in, species_in
from cosmito.errors import InputError, RangeWarning, warn
from cosmito.observe import species_columns
from cosmito.observe.binning import Axis
from cosmito.observe.sampling import BATCHES, batch_of, ratio_of_sums, summarise
from cosmito.observe.selection import Selection
from cosmito.processes import annihilation, spallation
from cosmito.processes.base import Process
from cosmito.processes.nuclear import NuclearProcess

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
    table = particle_table(chosen, selection, axis, unit, kinds)
    if edges is not None:
        warn_of_undefined_ratios(table, selection, kinds)
    return table


def warn_of_missing_physics(
    selection: Selection, kinds: Sequence[Species], processes: Sequence[Process], secondaries: Any
) -> None:
    """Warn of named species that are not among the snapshot's `kinds`, or that should have decayed."""
    absent: dict[str, list[str]] = {}
    undecayed = []
    for name in dict.fromkeys(part for column in selection.columns for part in column.name.split("+")):
        if set(kinds).isdisjoint(own := species_in(name)):
            absent.setdefault(_why_absent(own[0], kinds, processes, secondaries), []).append(name)
        elif name in DECAYS and not any(process.name == "decay" for process in processes):
            undecayed.append(name)
    for cause, names in absent.items():
        warn(
            f"The snapshot has no {' or '.join(names)} at all, so the result is 0, or NaN in a ratio to it. {cause}"
        )
    if undecayed:
        warn(
            f"The run had no process 'decay', so radioactive {', '.join(undecayed)} stayed stable and may be far too "
            "abundant. Add 'decay' to the processes."
        )


def _why_absent(
    kind: Species, kinds: Sequence[Species], processes: Sequence[Process], secondaries: Any
) -> str:
    nuclear = [process for process in processes if isinstance(process, NuclearProcess)]
    if kind is PROTON:
        return "Collisions make no protons here, so give them a source."
    needs = []
    if kind is ANTIPROTON and not any(process.antiprotons for process in nuclear):
        needs.append("cosmito.Nuclear(antiprotons=True) among its processes")
    elif not nuclear:
        needs.append("the process 'nuclear'")
    if secondaries == 0:
        needs.append("secondaries above 0")
    if kind.mass_number > 1 and all(each.mass_number <= kind.mass_number for each in kinds):
        needs.append("a source of a heavier nucleus")
    elif not any(each.mass_number for each in kinds):
        needs.append("a source of protons or nuclei")
    if needs:
        return f"To make any in collisions, the run needs {' and '.join(needs)}."
    return "Check that a source injects it or a parent that meets gas. If one does, use more packets."


def warn_of_undefined_ratios(table: "QTable", selection: Selection, kinds: Sequence[Species]) -> None:
    """A denominator that is not among the `kinds` is left to `warn_of_missing_physics`."""
    for ratio in selection.ratios:
        if (count := np.isnan(table[ratio.name]).sum()) and not set(kinds).isdisjoint(ratio.below.species):
            warn(
                f"{ratio.name} is NaN in {count} of {len(table)} bins, which hold too few packets of "
                f"{ratio.below.name}. Keep to the energies that it reaches, or use wider bins or more packets."
            )


def warn_of_slow_fragments(records: Array, bins: Array, axis: Axis, selection: Selection) -> None:
    """Warn of columns that depend on fragments too slow for the models. The momenta must be unmodulated."""
    if np.any(NUCLEONS[records["species"]] > 1):
        doubtful = doubtful_bins(records, bins, axis, selection)
        if names := [name for name, mask in doubtful.items() if mask.any()]:
            warn(spallation.rough_warning(names), RangeWarning)


def doubtful_bins(records: Array, bins: Array, axis: Axis, selection: Selection) -> dict[str, Array]:
    """By column: whether each bin depends on fragments too slow for the models."""
    codes, size = records["species"].astype(np.intp), len(axis.values) + 1
    too_slow = (records["id"] >= PRODUCED) & (
        kinetic_energies(records) < spallation.rough_below()[codes] * GEV
    )
    whole, part = (
        np.bincount(codes * size + bins, records["weight"] * each, len(SPECIES) * size).reshape(-1, size)
        for each in (1, too_slow)
    )
    found = {}
    for column in selection.columns or species_columns.for_all(present_in(codes)):
        own = [kind.code for kind in column.species]
        found[column.name] = part[own, 1:-1].sum(axis=0) > _DOUBTFUL * whole[own, 1:-1].sum(axis=0)
    return found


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
