"""The methods of a snapshot that give the photons and neutrinos which its packets emit in flight."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.core.packets import records_of
from cosmito.errors import InputError
from cosmito.observe import spectral_plots
from cosmito.observe.beaming import Beam, beam_width, warn_of_light_travel
from cosmito.observe.directions import unit_vector
from cosmito.observe.population import Population
from cosmito.observe.redshift import luminosity_distance, one_plus_redshift
from cosmito.observe.selection import Selection
from cosmito.observe.spectra import Observation
from cosmito.processes import registry
from cosmito.processes.nuclear import NuclearProcess
from cosmito.text.docstrings import fill_docstring

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes


class SpectralObservables(Population):
    """Spectra of photons and neutrinos, summed over space."""

    @fill_docstring
    def spectrum(
        self,
        photon_energy: Dimensional,
        *,
        processes: Any = "all",
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        distance: Dimensional = None,
        unit: Any = None,
        errors: bool = False,
        absorption: Any = False,
        redshift: float | None = None,
        thermal: bool = False,
        direction: Any = None,
        extent: Any = None,
        electron_temperature: Dimensional = "8000 K",
        beaming: Any = True,
    ) -> "QTable":
        """Compute the photon spectrum dL/dE, the luminosity per unit photon energy, of each process.

        A process that was on in the run uses the run's options. One that was switched off still has its column, which
        holds what these packets emit in this gas. To integrate over energy, use ``band_luminosity``, since much of the
        power can lie in peaks that a grid of energies misses.

        Parameters
        ----------
        {photon_energy, emitting_processes, species, origin, source, region, fold_of_region, distance, spectrum_unit}
        {errors_off, absorption, redshift, thermal, direction_of_spectrum, extent, electron_temperature, beaming}

        Returns
        -------
        QTable
            The columns are ``photon_energy``, one for each emitting process, and their sum, ``total``. They are in 1/s,
            or 1/(cm^2 s) for a flux, unless ``unit`` is given. Frequencies add the column ``frequency``, wavelengths
            add that and ``wavelength``, and ``thermal`` adds ``free_free``.

        Examples
        --------
        {example_snapshot}
        >>> table = snapshot.spectrum([1, 10] * u.GeV, processes="nuclear", distance="2 kpc", errors=True)
        >>> table.colnames
        ['photon_energy', 'nuclear', 'total', 'nuclear_error', 'total_error']
        >>> table["total"].unit == u.Unit("1 / (cm2 s)")
        True
        """
        observation = self._observe(
            self._select(species, origin, source, region, fold),
            distance,
            errors=errors,
            fold=fold,
            absorption=absorption,
            redshift=redshift,
            thermal=thermal,
            direction=direction,
            extent=extent,
            electron_temperature=electron_temperature,
            beaming=beaming,
        )
        return observation.spectrum(photon_energy, registry.select(processes, self._model.processes), unit)

    @fill_docstring
    def band_luminosity(
        self,
        edges: Dimensional,
        *,
        count: bool = False,
        processes: Any = "all",
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        distance: Dimensional = None,
        unit: Any = None,
        errors: bool = False,
        absorption: Any = False,
        redshift: float | None = None,
        thermal: bool = False,
        direction: Any = None,
        extent: Any = None,
        electron_temperature: Dimensional = "8000 K",
        beaming: Any = True,
    ) -> "QTable":
        """Compute the luminosity of each process in bands of photon energy.

        This is the integral of ``spectrum``. Bands may be of any width, since the peaks within them are integrated
        and not sampled.

        Parameters
        ----------
        {bands, emitting_processes, species, origin, source, region, fold_of_region, distance, band_unit}
        {errors_off, absorption, redshift, thermal, direction_of_spectrum, extent, electron_temperature, beaming}

        Returns
        -------
        QTable
            The columns are the photon energies ``lower`` and ``upper``, one for each emitting process, and their
            sum, ``total``. They are in erg/s or, with ``count``, in 1/s, and a flux is also per cm^2. ``thermal``
            adds the column ``free_free``.
        """
        observation = self._observe(
            self._select(species, origin, source, region, fold),
            distance,
            errors=errors,
            fold=fold,
            absorption=absorption,
            redshift=redshift,
            thermal=thermal,
            direction=direction,
            extent=extent,
            electron_temperature=electron_temperature,
            beaming=beaming,
        )
        return observation.bands(
            edges, registry.select(processes, self._model.processes), count=count, unit=unit
        )

    @fill_docstring
    def neutrino_spectrum(
        self,
        neutrino_energy: Dimensional,
        *,
        oscillated: bool = False,
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        distance: Dimensional = None,
        unit: Any = None,
        errors: bool = False,
        redshift: float | None = None,
        direction: Any = None,
        beaming: Any = True,
    ) -> "QTable":
        """Compute the neutrino spectrum dL/dE of each flavour, from the run's model of nuclear collisions.

        Parameters
        ----------
        neutrino_energy : Quantity
            One neutrino energy, or several.
        oscillated : bool, default False
            Whether the flavours are those far from the source, with the oscillations averaged over distance, instead of
            those at the source.
        {source, region, fold_of_region, distance, spectrum_unit, errors_off, redshift}
        direction : str or array_like, optional
            The direction towards the observer: an axis such as "-x", or three numbers. If the run followed pitch
            angles, the result is 4 pi times what goes this way in a steradian. Otherwise, and by default, it is the sum
            over all directions.
        {beaming}

        Returns
        -------
        QTable
            The columns are ``neutrino_energy``, ``nu_e``, ``nubar_e``, ``nu_mu``, ``nubar_mu``, ``nu_tau``,
            ``nubar_tau`` and ``total``. The spectra are in 1/s, or 1/(cm^2 s) for a flux, unless ``unit`` is given.
        """
        observation = self._observe(
            self._select("all", "all", source, region, fold),
            distance,
            errors=errors,
            redshift=redshift,
            direction=direction,
            beaming=beaming,
        )
        return observation.neutrinos(
            neutrino_energy, self._process(NuclearProcess), oscillated=oscillated, unit=unit
        )

    @fill_docstring
    def plot_sed(
        self,
        photon_energy: Dimensional = None,
        *,
        ax: "Axes | None" = None,
        processes: Any = "all",
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        distance: Dimensional = None,
        absorption: Any = False,
        redshift: float | None = None,
        thermal: bool = False,
        direction: Any = None,
        extent: Any = None,
        electron_temperature: Dimensional = "8000 K",
        beaming: Any = True,
    ) -> "Axes":
        """Plot the spectral energy distribution E^2 dN/dE of each process, with its Monte Carlo error.

        It is in erg/s, or erg/(cm^2 s) for a flux, against the photon energy in eV. Annihilation is averaged over half
        decades if positrons are too few to give a smooth curve.

        Parameters
        ----------
        photon_energy : Quantity, optional
            The photon energies, frequencies or wavelengths at which to draw it. By default they run from the radio band
            to 1 PeV, and the axis spans those that have emission.
        {ax, emitting_processes, species, origin, source, region, fold_of_region, distance}
        {absorption, redshift, thermal, direction_of_spectrum, extent, electron_temperature, beaming}

        Returns
        -------
        matplotlib.axes.Axes
            The axes. Save them with ``.figure.savefig(path)``.
        """
        observation = self._observe(
            self._select(species, origin, source, region, fold),
            distance,
            errors=True,
            fold=fold,
            absorption=absorption,
            redshift=redshift,
            thermal=thermal,
            direction=direction,
            extent=extent,
            electron_temperature=electron_temperature,
            beaming=beaming,
        )
        energies = spectral_plots.BROADBAND if photon_energy is None else photon_energy
        chosen = registry.select(processes, self._model.processes)
        return spectral_plots.draw_sed(observation, energies, chosen, ax, trim=photon_energy is None)

    def _observe(
        self,
        selection: Selection,
        distance: Dimensional,
        *,
        errors: bool,
        fold: bool | None = None,
        absorption: Any = False,
        redshift: float | None = None,
        thermal: bool = False,
        direction: Any = None,
        extent: Any = None,
        electron_temperature: Dimensional = "8000 K",
        beaming: Any = True,
    ) -> Observation:
        one_plus_z, observer = one_plus_redshift(redshift), None
        distance = luminosity_distance(distance, one_plus_z)
        towards = unit_vector("z" if direction is None else direction, "direction")
        width = beam_width(beaming, len(self.packets), has_pitch_angles=self.has_pitch_angles)
        if direction is None and not isinstance(beaming, bool | np.bool_):
            raise InputError("beaming needs the observer's direction. Give one, such as direction='x'.")
        beam = Beam(towards, width) if self.has_pitch_angles and direction is not None else None
        if beam and width:
            warn_of_light_travel(self, towards)
        units.positive(electron_temperature, "electron_temperature", units.TEMPERATURE)
        if units.flag(thermal, "thermal") or absorption is not False:
            from cosmito.observe.attenuation import DistantObserver
            from cosmito.observe.maps.foreground import Absorbers

            scene = self._scene_of_light(fold, extent).about(
                selection.region.centre if selection.region else None
            )
            observer = DistantObserver(
                scene,
                towards,
                distance,
                Absorbers(absorption, electron_temperature, thermal=thermal),
                selection.region,
                thermal=thermal,
            )
        return Observation(
            records_of(self.packets),
            self._model.local_gas(),
            selection,
            distance,
            errors,
            one_plus_z,
            observer,
            self.has_pitch_angles,
            beam,
        )
