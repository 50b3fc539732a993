"""Tables of photon and neutrino spectra."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.packets import Packets, records_of
from cosmito.errors import InputError
from cosmito.gas.base import Gas, GasModel
from cosmito.gas.local import LocalGas
from cosmito.observe import neutrinos
from cosmito.observe.arguments import Energies, dilution, require_gas
from cosmito.observe.beaming import Beam, beam_weights, field_across, ordered_energy_fraction
from cosmito.observe.conversion import as_unit, spectrum_unit
from cosmito.observe.luminosity import summed_luminosity
from cosmito.observe.redshift import as_emitted
from cosmito.observe.response import AtEnergies, InBands, Request
from cosmito.observe.sampling import summarise
from cosmito.observe.selection import Selection, warn_of_extrapolation
from cosmito.processes import registry
from cosmito.processes.base import Process
from cosmito.processes.nuclear import NEUTRINOS, NuclearProcess
from cosmito.processes.synchrotron import TOTAL, Synchrotron
from cosmito.text.docstrings import fill_docstring

if TYPE_CHECKING:
    from astropy.table import QTable

    from cosmito.observe.attenuation import DistantObserver


class Observation(NamedTuple):
    """The packets that are looked at, and how the result is to be given."""

    records: Array
    gas: LocalGas
    selection: Selection
    distance: Dimensional
    errors: bool
    one_plus_z: float = 1.0
    observer: "DistantObserver | None" = None
    has_pitch_angles: bool = False
    #: None for the sum over all directions.
    beam: Beam | None = None

    def spectrum(
        self, photon_energy: Dimensional, processes: Sequence[Process], unit: Any = None
    ) -> "QTable":
        energies = Energies(photon_energy, "photon_energy", frequencies=True)
        unit = photon_unit(unit, energies, self.distance)
        return self._photons(energies.columns(), AtEnergies(energies.erg), unit, processes)

    def bands(
        self, edges: Dimensional, processes: Sequence[Process], *, count: bool, unit: Any = None
    ) -> "QTable":
        energies, count = Energies(edges, "edges", frequencies=True), units.flag(count, "count")
        usual = (u.s**-1 if count else units.POWER.unit) * dilution(self.distance)
        wanted = (1 * usual).unit if unit is None else as_unit(unit, "'erg/s'")
        if not wanted.is_equivalent((1 * usual).unit):
            raise InputError(
                f"unit: these bands are in {(1 * usual).unit}, not '{wanted}'. See count and distance."
            )
        unit = (1 * usual).to(wanted)
        return self._photons(energies.as_edges(), InBands(energies.erg, count), unit, processes)

    def neutrinos(
        self, neutrino_energy: Dimensional, nuclear: NuclearProcess, *, oscillated: bool, unit: Any = None
    ) -> "QTable":
        energies = Energies(neutrino_energy, "neutrino_energy")
        matrix = neutrinos.flavour_matrix(oscillated=units.flag(oscillated, "oscillated"))
        unit = photon_unit(unit, energies, self.distance)
        groups = {name: nuclear.neutrino_emitters({name: 1}) for name in NEUTRINOS}
        made = self._sums(groups, AtEnergies(energies.erg), [nuclear])
        detected = np.tensordot(matrix, np.array(list(made.values())), 1)
        return self._table(energies.columns(), dict(zip(neutrinos.FLAVOURS, detected, strict=True)), unit)

    def _photons(
        self, axis: dict[str, Any], request: Request, unit: Any, processes: Sequence[Process]
    ) -> "QTable":
        radiating = [process for process in processes if process.radiates]
        if not radiating:
            names = [process.name for process in registry.select("all") if process.radiates]
            raise InputError(f"processes names none that emits. Choose from {', '.join(map(repr, names))}.")
        groups = {process.name: process.emitters(self.gas.temperatures) for process in radiating}
        if self.has_pitch_angles and Synchrotron() in radiating:
            groups[Synchrotron.name] = [TOTAL]
        sums = self._sums(groups, request, radiating)
        if self.observer and self.observer.thermal:
            emitted, gain = as_emitted(request, self.one_plus_z)
            sums["free_free"] = gain * self.observer.free_free(emitted)
        return self._table(axis, sums, unit)

    def _sums(
        self, groups: dict[str, Any], request: Request, processes: Sequence[Process]
    ) -> dict[str, Floats]:
        batched, chosen = units.flag(self.errors, "errors"), self.selection.mask(self.records)
        warn_of_extrapolation(processes, self.records, chosen, "spectrum")
        request, gain = as_emitted(request, self.one_plus_z)
        gas, seen = self.gas, chosen
        if self.beam and self.beam.width:
            seen = beam_weights(self.records, gas, self.beam.towards, self.beam.width, chosen)
        if self.has_pitch_angles:  # only synchrotron radiation reads the field
            gas = field_across(self.records, gas, self.beam.towards if self.beam else None)

        def summed(groups: dict[str, Any], weights: Array) -> dict[str, Floats]:
            if self.observer and self.observer.absorbers.names:
                return self.observer.absorbed(gas, groups, request, weights)
            return summed_luminosity(
                self.records, gas, groups, request, chosen=weights, batched=batched or bool(self.observer)
            )

        sums = summed(groups, seen)
        if seen is not chosen and Synchrotron.name in groups and gas.random_field.any():
            ordered = ordered_energy_fraction(gas)  # the emission of a random field is not beamed
            sums |= summed(
                {Synchrotron.name: groups[Synchrotron.name]}, ordered * seen + (1 - ordered) * chosen
            )
        return {name: gain * each for name, each in sums.items()}

    def _table(self, axis: dict[str, Any], sums: dict[str, Floats], unit: Any) -> "QTable":
        from astropy.table import QTable

        total = {"total": np.sum(list(sums.values()), axis=0)}
        return QTable(axis | summarise(sums | total, unit, errors=self.errors))


def photon_unit(unit: Any, energies: Energies, distance: Dimensional) -> u.Quantity:
    """What a dL/dE of 1/s becomes at each of the energies, seen from `distance` and given in `unit`."""
    seen = 1 / u.s * dilution(distance)
    return seen.value * spectrum_unit(unit, seen.unit, energies.shown)


@fill_docstring
def emission(
    packets: Packets,
    gas: Gas,
    photon_energy: Dimensional,
    *,
    processes: Any = "all",
    species: Any = "all",
    origin: str = "all",
    source: Any = None,
    region: Any = None,
    distance: Dimensional = None,
    unit: Any = None,
    errors: bool = False,
    time: Dimensional = None,
) -> "QTable":
    """Compute the photon spectrum dL/dE of any packets in any gas, without a run.

    Packets know nothing of their run. Its periodic boundary, its pitch angles and its options for the processes
    therefore apply only in ``Snapshot.spectrum``, which also has absorption and redshift.

    Parameters
    ----------
    {packets_in_gas, photon_energy, emitting_processes, species, origin, source, region, distance, spectrum_unit}
    {errors_off, time_of_gas}

    Returns
    -------
    QTable
        The columns are ``photon_energy``, one for each emitting process, and their sum, ``total``. They are in 1/s, or
        1/(cm^2 s) for a flux, unless ``unit`` is given. Frequencies add the column ``frequency``, and wavelengths add
        that and ``wavelength``.

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> gas = cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG)
    >>> electrons = cm.Packets("electron", [[0, 0, 0]] * u.pc, "10 GeV", weight=1e49)
    >>> table = cm.emission(electrons, gas, "1.4 GHz", processes="synchrotron", distance="1 kpc", unit="Jy")
    >>> table.colnames
    ['photon_energy', 'frequency', 'synchrotron', 'total']
    >>> print(f"{table['synchrotron'][0]:.1f}")
    6.9 Jy
    """
    selection, chosen = Selection(species, origin, source, region), registry.select(processes)
    observation = Observation(*_packets_in_gas(packets, gas, time), selection, distance, errors)
    return observation.spectrum(photon_energy, chosen, unit)


@fill_docstring
def band_luminosity(
    packets: Packets,
    gas: Gas,
    edges: Dimensional,
    *,
    count: bool = False,
    processes: Any = "all",
    species: Any = "all",
    origin: str = "all",
    source: Any = None,
    region: Any = None,
    distance: Dimensional = None,
    unit: Any = None,
    errors: bool = False,
    time: Dimensional = None,
) -> "QTable":
    """Compute the luminosity in bands of photon energy of any packets in any gas, without a run.

    This is the integral of ``emission``. Bands may be of any width, since the peaks within them are integrated and not
    sampled. For the packets of a run, ``Snapshot.band_luminosity`` also applies that run's options.

    Parameters
    ----------
    {packets_in_gas, bands, emitting_processes, species, origin, source, region, distance, band_unit}
    {errors_off, time_of_gas}

    Returns
    -------
    QTable
        The columns are the photon energies ``lower`` and ``upper``, one for each emitting process, and their sum,
        ``total``. They are in erg/s or, with ``count``, in 1/s, and a flux is also per cm^2.
    """
    selection, chosen = Selection(species, origin, source, region), registry.select(processes)
    observation = Observation(*_packets_in_gas(packets, gas, time), selection, distance, errors)
    return observation.bands(edges, chosen, count=count, unit=unit)


def gas_at(gas: GasModel, position: Floats, time: float) -> LocalGas:
    """The gas at (N, 3) CGS positions, all of which must lie within it."""
    if np.any(outside := gas.outside(position)):
        raise InputError(
            f"{outside.sum()} of {len(position)} positions, such as {units.position_text(position[outside][0])}, "
            "lie outside the gas, beyond a face that is not periodic. Keep only those inside."
        )
    return gas.local(position, time)


def _packets_in_gas(packets: object, gas: object, time: Dimensional) -> tuple[Array, LocalGas]:
    if not isinstance(packets, Packets):
        raise InputError(
            f"packets must be cosmito.Packets, such as snapshot.packets, but is {packets!r:.80}."
        )
    records, model = records_of(packets), require_gas(gas)
    if time is not None:
        seconds = units.scalar(time, "time", units.TIME)
    else:
        times = np.unique(records["time"]) if model.traits.time_dependent else ()
        if len(times) > 1:
            raise InputError("The packets are from different times, and the gas changes. Give time.")
        seconds = float(sum(times))
    return records, gas_at(model, records["position"], seconds)
