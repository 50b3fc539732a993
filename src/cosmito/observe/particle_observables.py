"""The methods of a snapshot that count its particles, their ionisations and the positrons that stop."""

from typing import TYPE_CHECKING, Any

import astropy.units as u

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.packets import Fate, records_of
from cosmito.observe import particles, spectral_plots
from cosmito.observe.arguments import Energies, dilution
from cosmito.observe.ionisation import ionisations
from cosmito.observe.population import Population
from cosmito.observe.sampling import batch_sums, summarise, with_errors
from cosmito.observe.selection import Selection, warn_of_extrapolation
from cosmito.observe.spectra import photon_unit
from cosmito.processes.annihilation import POSITRONIUM_FRACTION
from cosmito.processes.ionisation import IonisationProcess
from cosmito.text.docstrings import fill_docstring

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes


class ParticleObservables(Population):
    """Spectra of particles and rates, summed over space."""

    @fill_docstring
    def particle_spectrum(
        self,
        edges: Dimensional = None,
        *,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        errors: bool = True,
        per_nucleon: bool = False,
    ) -> "QTable":
        """Compute the spectrum dN/dT of the particles that are held, averaged over bins of kinetic energy T.

        Parameters
        ----------
        {particle_edges, species_or_ratio, origin, source, region, fold_of_region, errors_on, per_nucleon}

        Returns
        -------
        QTable
            The columns are ``kinetic_energy``, which is the bin's geometric centre, its edges ``lower`` and ``upper``,
            and one for each species, in particles per GeV. With ``per_nucleon`` the first is
            ``kinetic_energy_per_nucleon``. For rigidities it is ``rigidity``, and the spectra are dN/dR, per GV.

        Examples
        --------
        {example_snapshot}
        >>> table = snapshot.particle_spectrum([1, 10, 100] * u.GeV, species="proton")
        >>> table.colnames
        ['kinetic_energy', 'lower', 'upper', 'proton', 'proton_error']
        >>> print(len(table), table["proton"].unit)
        2 1 / GeV
        """
        selection = self._select(species, origin, source, region, fold, ratios=True)
        table = particles.spectrum_of(
            records_of(self.packets),
            selection,
            edges,
            u.one,
            per_nucleon=per_nucleon,
            kinds=self._checked_kinds(selection),
        )
        return with_errors(table, errors)

    @fill_docstring
    def escape_spectrum(
        self,
        edges: Dimensional = None,
        *,
        window: Dimensional = None,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        errors: bool = True,
        per_nucleon: bool = False,
    ) -> "QTable":
        """Compute the spectrum of the particles that escape, per unit time.

        A packet is selected by where it escaped. The particles of a ``Bath`` that leave again are not counted, but
        their secondaries are.

        Parameters
        ----------
        {particle_edges, window, species_or_ratio, origin, source, region, fold_of_region, errors_on, per_nucleon}

        Returns
        -------
        QTable
            The columns are ``kinetic_energy``, which is the bin's geometric centre, its edges ``lower`` and ``upper``,
            and one for each species, in particles per GeV and second. With ``per_nucleon`` the first is
            ``kinetic_energy_per_nucleon``. For rigidities it is ``rigidity``, and the spectra are per GV and second.
        """
        records, per_second = self._recently_removed(Fate.ESCAPED, window)
        selection = self._select(species, origin, source, region, fold, ratios=True)
        table = particles.spectrum_of(
            records,
            selection,
            edges,
            per_second / u.s,
            per_nucleon=per_nucleon,
            kinds=self._checked_kinds(selection),
        )
        return with_errors(table, errors)

    @fill_docstring
    def plot_particles(
        self,
        edges: Dimensional = None,
        *,
        ax: "Axes | None" = None,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        per_nucleon: bool = False,
    ) -> "Axes":
        """Plot T^2 dN/dT of the particles that are held, in erg, with its Monte Carlo error.

        For bins of rigidity it is R^2 dN/dR, in GV. Of many species, the eight with the most energy are drawn.

        Parameters
        ----------
        {particle_edges, ax, species, origin, source, region, fold_of_region, per_nucleon}

        Returns
        -------
        matplotlib.axes.Axes
            The axes. Save them with ``.figure.savefig(path)``.
        """
        Selection(species)  # which refuses a ratio
        table = self.particle_spectrum(
            edges,
            species=species,
            origin=origin,
            source=source,
            region=region,
            fold=fold,
            per_nucleon=per_nucleon,
        )
        return spectral_plots.draw_particles(table, ax)

    @fill_docstring
    def ionisation_rate(
        self,
        *,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        total: bool = False,
        errors: bool = False,
    ) -> dict[str, u.Quantity]:
        """Compute the number of ionisations per second in the whole volume.

        Divide it by the number of such atoms or molecules for the mean rate per particle. The primary rate counts the
        ionisations that the cosmic rays make themselves.

        Parameters
        ----------
        {species, origin, source, region, fold_of_region}
        total : bool, default False
            Whether to add the total rates, which also count the ionisations by ejected electrons and by particles below
            the momentum floor.
        {errors_off}

        Returns
        -------
        dict of Quantity
            The primary ionisations of "H", "H2" and "He", in 1/s. With ``total`` it also has "H_total", "H2_total" and
            "He_total", in the same unit.
        """
        records, process = records_of(self.packets), self._process(IonisationProcess)
        errors = units.flag(errors, "errors")
        selection = self._select(species, origin, source, region, fold)
        warn_of_extrapolation([process], records, selection.mask(records), "ionisation rate")
        sums = ionisations(records, self._model.local_gas(), selection.mask(records), process)
        records, gas = self._ionising(total=total)
        if gas is not None:
            totals = ionisations(records, gas, selection.mask(records), process, total=True)
            sums |= {f"{name}_total": each for name, each in totals.items()}
        return summarise(sums, u.s**-1, errors=errors)

    @fill_docstring
    def stopped_positrons(
        self,
        *,
        window: Dimensional = None,
        positronium_fraction: float = POSITRONIUM_FRACTION,
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        distance: Dimensional = None,
        errors: bool = False,
    ) -> dict[str, u.Quantity]:
        """Compute the rate at which positrons annihilate at rest, and the photons that they give.

        A positron is taken to annihilate where and when it falls below the momentum floor. This light is not part of
        ``spectrum``, whose annihilation is that in flight.

        Parameters
        ----------
        {window, positronium_fraction, origin, source, region, fold_of_region, distance, errors_off}

        Returns
        -------
        dict of Quantity
            The "annihilations", the photons in the 511 keV "line", and those in the positronium "continuum". Each is in
            1/s, or 1/(cm^2 s) for a flux.
        """
        photons = self._annihilation_photons(
            window, positronium_fraction, self._select("positron", origin, source, region, fold)
        )
        return summarise(photons, u.s**-1 * dilution(distance), errors=units.flag(errors, "errors"))

    @fill_docstring
    def positronium_spectrum(
        self,
        photon_energy: Dimensional,
        *,
        window: Dimensional = None,
        positronium_fraction: float = POSITRONIUM_FRACTION,
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        distance: Dimensional = None,
        unit: Any = None,
        errors: bool = False,
    ) -> "QTable":
        """Compute the spectrum dL/dE of the positronium continuum of ``stopped_positrons``.

        It ends at 511 keV, leaves out the line, and is not part of ``spectrum``.

        Parameters
        ----------
        {photon_energy, window, positronium_fraction, origin, source, region, fold_of_region, distance, spectrum_unit}
        {errors_off}

        Returns
        -------
        QTable
            The columns are ``photon_energy`` and ``positronium``, which is in 1/s, or 1/(cm^2 s) for a flux, unless
            ``unit`` is given. Frequencies add the column ``frequency``, and wavelengths add that and ``wavelength``.
        """
        from astropy.table import QTable

        energies = Energies(photon_energy, "photon_energy", frequencies=True)
        photons = self._annihilation_photons(
            window, positronium_fraction, self._select("positron", origin, source, region, fold)
        )["continuum"]
        sums = {"positronium": particles.continuum_spectrum(photons, energies.erg)}
        return QTable(
            energies.columns()
            | summarise(sums, photon_unit(unit, energies, distance), errors=units.flag(errors, "errors"))
        )

    def _annihilation_photons(
        self, window: Dimensional, positronium_fraction: float, selection: Selection
    ) -> dict[str, Floats]:
        records, per_second = self._recently_removed(Fate.BELOW_FLOOR, window)
        weights = records["weight"] * selection.mask(records)
        return particles.annihilation_photons(per_second * batch_sums(records, weights), positronium_fraction)
