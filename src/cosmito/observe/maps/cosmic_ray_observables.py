"""The methods of a snapshot that say where its cosmic rays are. Each imports what it needs, so a run starts quickly."""

from typing import TYPE_CHECKING, Any

from cosmito.core.arrays import Dimensional
from cosmito.core.regions import Region
from cosmito.errors import canonical
from cosmito.observe.arguments import optional_centre
from cosmito.observe.population import Population
from cosmito.observe.sampling import with_errors
from cosmito.processes.ionisation import IonisationProcess
from cosmito.text.docstrings import fill_docstring

if TYPE_CHECKING:
    from astropy.table import QTable

    from cosmito.observe.maps.anisotropy import Sample
    from cosmito.observe.maps.grids import CosmicRayGrid
    from cosmito.observe.maps.results import Map
    from cosmito.observe.maps.scene import Scene
    from cosmito.observe.maps.tracers import Tracers

_INDEX_RANGE = ("10 GeV", "100 GeV")


class CosmicRayObservables(Population):
    """Maps, profiles and grids of the cosmic rays, and their flux and anisotropy at a position."""

    @fill_docstring
    def cosmic_ray_map(
        self,
        quantity: str = "energy_density",
        *,
        direction: Any = "z",
        north: Any = None,
        centre: Dimensional = None,
        width: Dimensional = None,
        depth: Dimensional = None,
        pixels: Any = 256,
        neighbours: int | None = None,
        errors: bool = False,
        index_range: Dimensional = _INDEX_RANGE,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
    ) -> "Map":
        """Make a map of the cosmic rays' energy density, ionisation rate or spectral index, averaged through a slab.

        By default the frame and the slab hold all the packets. Only the part of the slab that lies within the
        run's walls counts.

        Parameters
        ----------
        quantity : str, default "energy_density"
            "energy_density", "ionisation_rate", "total_ionisation_rate" or "spectral_index", each as
            ``profile`` defines it.
        {orientation}
        centre : Quantity, optional
            The position of the slab's centre, as three lengths. By default it is the middle of the packets.
        width : Quantity, optional
            The width of the map, a length.
        depth : Quantity, optional
            The whole thickness of the slab along ``direction``, a length.
        {pixels, smoothing, index_range, species, origin, source, region, fold_of_density}

        Returns
        -------
        Map
            The quantity, indexed ``[row, column]``. An energy density is in eV/cm^3, an ionisation rate is in 1/s per
            hydrogen molecule, and an index is dimensionless. The map's ``wcs`` is in pc.
        """
        from cosmito.observe.maps.frame import Frame
        from cosmito.observe.maps.slabs import slab_map
        from cosmito.observe.maps.tracers import TOTAL

        scene, tracers = self._tracers(
            index_range, (species, origin, source, region), fold, total=canonical(str(quantity)) == TOTAL
        )
        scene = scene.about(optional_centre(centre))
        frame = Frame(scene, None, direction, north, centre, width, pixels)
        return slab_map(scene, tracers, quantity, frame, depth, neighbours, errors)

    @fill_docstring
    def profile(
        self,
        kind: str,
        edges: Dimensional = None,
        *,
        centre: Dimensional = 0,
        axis: Any = "z",
        within: Dimensional = None,
        index_range: Dimensional = _INDEX_RANGE,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        total: bool = False,
        errors: bool = True,
    ) -> "QTable":
        """Average the cosmic rays' energy density, ionisation rate and spectral index in shells, rings or layers.

        Only the part of a bin that lies within the run's walls counts, and a bin wholly beyond them is NaN. A
        ``region`` leaves out the packets beyond it, but not the volume there.

        Parameters
        ----------
        kind : {"spherical", "radial", "vertical"}
            Whether the bins are spherical shells, rings about ``axis``, or layers along it.
        edges : Quantity, optional
            The rising radii or heights that bound the bins, as lengths. By default 20 equal bins cover the packets.
        centre : Quantity, default 0
            The position from which radii and heights are measured, as three lengths.
        axis : str or array_like, default "z"
            The axis of the rings or layers: a name such as "x", or three numbers.
        within : Quantity, optional
            How far rings reach to each side of the plane, or layers from the axis, as a length. By default they reach
            as far as the packets. Shells do not take it.
        {index_range, species, origin, source, region, fold_of_density, total, errors_on}

        Returns
        -------
        QTable
            The columns are the bin's middle ``radius`` or ``height``, its edges ``lower`` and ``upper``, and its
            ``volume`` within the walls; the kinetic ``energy_density`` in eV/cm^3; the primary ``ionisation_rate`` in
            1/s per hydrogen molecule, whether or not the gas has any; and the ``spectral_index``, which is
            ``d ln(dN/dT) / d ln T`` for the kinetic energy T.
        """
        from cosmito.observe.maps.profiles import profile

        scene, tracers = self._tracers(index_range, (species, origin, source, region), fold, total=total)
        return with_errors(profile(scene, tracers, kind, edges, centre, axis, within), errors)

    @fill_docstring
    def ionisation_by_column(
        self,
        edges: Dimensional = None,
        *,
        cells: Any = 24,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        errors: bool = True,
    ) -> "QTable":
        """Tabulate the ionisation rate against the column of gas that shields each position.

        The column is the least one of hydrogen nuclei to an absorbing wall or an open face, along 27 directions. The
        run's volume must be finite. A ``region`` leaves out both the packets and the gas beyond it.

        Parameters
        ----------
        edges : Quantity, optional
            The rising edges of the bins, such as ``[1e21, 1e22, 1e23] / u.cm**2``. By default about four bins a decade
            cover the gas.
        cells : int or list of int, default 24
            The number of positions along each axis from which columns are traced, as one number or three. Columns are
            interpolated between those, so raise it for a cloud with a small core.
        {species, origin, source, region, errors_on}

        Returns
        -------
        QTable
            The columns are the bin's geometric centre ``column_density`` and its edges ``lower`` and ``upper``, per
            cm^2, and the number of ``hydrogen_nuclei`` in it. The rest are means over those nuclei: the kinetic
            ``energy_density`` in eV/cm^3, and the primary ``ionisation_rate`` and the ``total_ionisation_rate``, in 1/s
            per hydrogen molecule.
        """
        from cosmito.observe.maps.shielding import by_column

        scene, tracers = self._tracers(
            _INDEX_RANGE, (species, origin, source, region), any(self._model.period), total=True
        )
        return with_errors(by_column(scene, tracers, edges, cells), errors)

    @fill_docstring
    def cosmic_ray_grid(
        self,
        cells: Any = 64,
        *,
        left_edge: Dimensional = None,
        right_edge: Dimensional = None,
        index_range: Dimensional = _INDEX_RANGE,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        total: bool = False,
    ) -> "CosmicRayGrid":
        """Average the cosmic rays' energy density, ionisation rate and spectral index in the cells of a box.

        There is no smoothing. A cell that a wall of the run cuts gives the mean of its part inside.

        Parameters
        ----------
        cells : int or list of int, default 64
            The number of cells along each axis, up to 1024, as one number or three.
        left_edge, right_edge : Quantity, optional
            The lower and upper corners of the box, each as three lengths. Give both or neither. By default the box is
            that of the packets or, along a folded axis, the periodic box.
        {index_range, species, origin, source, region, fold_of_density, total}

        Returns
        -------
        CosmicRayGrid
            The ``energy_density`` in eV/cm^3, the ``ionisation_rate`` in 1/s per hydrogen molecule, and the
            ``spectral_index``, each indexed ``[x, y, z]``. Its method ``to_yt`` hands them to yt.
        """
        from cosmito.observe.maps.grids import CosmicRayGrid

        scene, tracers = self._tracers(index_range, (species, origin, source, region), fold, total=total)
        return CosmicRayGrid(scene, tracers, cells, left_edge, right_edge)

    @fill_docstring
    def local_flux(
        self,
        position: Dimensional,
        edges: Dimensional = None,
        *,
        radius: Dimensional = None,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        errors: bool = True,
        per_nucleon: bool = False,
        modulation: Dimensional = 0,
    ) -> "QTable":
        """Compute the intensity of cosmic rays near a position, averaged over directions and over bins of energy.

        It is the mean over a sphere or a region, as far as that lies within the run's walls. It warns if the flux
        changes too much within a sphere, or if no packet lies there.

        Parameters
        ----------
        position : Quantity, Sphere, Box or Cylinder
            The centre of the sphere, as three lengths; an (N, 3) array, for the mean over several spheres; or a region,
            for the mean over that. For a region, a periodic boundary makes ``fold`` true by default.
        {particle_edges, radius_of_sphere, species_or_ratio, origin, source, region, fold_of_density, errors_on}
        {per_nucleon, modulation}

        Returns
        -------
        QTable
            The columns are ``kinetic_energy``, which is the bin's geometric centre, its edges ``lower`` and ``upper``,
            and one for each species, in particles per GeV, cm^2, s and sr. With ``per_nucleon`` the first is
            ``kinetic_energy_per_nucleon``. For rigidities it is ``rigidity``, and the fluxes are per GV. Unless
            ``position`` is a region, ``meta["radius"]`` is the radius of the sphere.

        Examples
        --------
        {example_snapshot}
        >>> flux = snapshot.local_flux(cm.Sphere("30 pc"), [1, 10, 100] * u.GV, species="proton")
        >>> flux.colnames
        ['rigidity', 'lower', 'upper', 'proton', 'proton_error']
        >>> flux["proton"].unit == u.Unit("1 / (GV cm2 s sr)")
        True
        """
        from cosmito.observe.maps.local_flux import FluxOptions, local_flux

        if fold is None and isinstance(position, Region) and any(self._model.period):
            fold = True
        selection = self._select(species, origin, source, region, bool(fold), ratios=True)
        kinds = self._checked_kinds(selection)
        table = local_flux(
            self._scene(fold),
            selection,
            position,
            radius,
            FluxOptions(edges, per_nucleon, modulation, kinds),
        )
        return with_errors(table, errors)

    @fill_docstring
    def pitch_distribution(
        self,
        position: Dimensional = None,
        bins: int = 20,
        *,
        energy_range: Dimensional = None,
        radius: Dimensional = None,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        errors: bool = True,
    ) -> "QTable":
        """Tabulate the intensity of cosmic rays against the cosine of the pitch angle, over its mean.

        The run must have followed pitch angles.

        Parameters
        ----------
        {position_of_sphere}
        bins : int, default 20
            The number of equal bins from -1 to 1.
        energy_range : Quantity, optional
            The least and greatest kinetic energies or rigidities that count, such as ``[1, 10] * u.TeV``. By default
            all of them count.
        {radius_of_sphere, species, origin, source, region, fold_of_density, errors_on}

        Returns
        -------
        QTable
            The columns are the bin's middle ``pitch_cosine``, its edges ``lower`` and ``upper``, and the
            ``relative_intensity``. All are dimensionless.
        """
        from cosmito.observe.maps.anisotropy import pitch_distribution

        sample = self._sample(position, radius, (species, origin, source, region), fold)
        return with_errors(pitch_distribution(sample, bins, energy_range), errors)

    @fill_docstring
    def dipole_anisotropy(
        self,
        position: Dimensional = None,
        edges: Dimensional = None,
        *,
        radius: Dimensional = None,
        species: Any = "all",
        origin: str = "all",
        source: Any = None,
        region: Any = None,
        fold: bool | None = None,
        errors: bool = True,
    ) -> "QTable":
        """Compute the dipole anisotropy of the cosmic rays in bins of energy.

        The dipole is the vector d in the intensity ``I (1 + d . n)`` of particles that move along n, so particles
        arrive mostly from -d. The run must have followed pitch angles. The result is the part along the field
        lines, in the frame of the scatterers. Those from ``k_perp``, from drifts and from the observer's own motion
        are not included.

        Parameters
        ----------
        {position_of_sphere, particle_edges, radius_of_sphere, species, origin, source, region, fold_of_density}
        {errors_on}

        Returns
        -------
        QTable
            The columns are the bin's geometric centre ``kinetic_energy`` or ``rigidity``, its edges ``lower`` and
            ``upper``; ``along_field``, which is 3 times the mean pitch cosine; and ``dipole``, the three components of
            d. The last two are dimensionless, and are NaN in a bin with fewer than two packets.
        """
        from cosmito.observe.maps.anisotropy import dipole_anisotropy

        sample = self._sample(position, radius, (species, origin, source, region), fold)
        return with_errors(dipole_anisotropy(sample, edges), errors)

    def _sample(
        self, position: Dimensional, radius: Dimensional, chosen: tuple[Any, Any, Any, Any], fold: bool | None
    ) -> "Sample":
        from cosmito.observe.maps.anisotropy import Sample

        # Folding cannot matter to a mean over all space, so without a position there is no warning about it.
        scene = self._scene(fold if position is not None else bool(fold))
        return Sample.of(scene, self._select(*chosen, bool(fold)), position, radius)

    def _tracers(
        self, index_range: Dimensional, chosen: tuple[Any, Any, Any, Any], fold: bool | None, *, total: bool
    ) -> tuple["Scene", "Tracers"]:
        from cosmito.observe.maps.tracers import Tracers

        scene, selection = self._scene(fold), self._select(*chosen, bool(fold))
        held, (scene.records, gas) = len(scene.records), self._ionising(total=total)
        return scene, Tracers(
            scene.records, held, gas, selection, self._process(IonisationProcess), index_range
        )
