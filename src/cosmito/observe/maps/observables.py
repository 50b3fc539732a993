"""The methods of a snapshot that make images and sky maps. Each imports what it needs, so a run starts quickly."""

from typing import TYPE_CHECKING, Any

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.regions import Region
from cosmito.errors import InputError
from cosmito.observe.arguments import optional_centre
from cosmito.observe.population import Population
from cosmito.observe.redshift import one_plus_redshift
from cosmito.text.docstrings import fill_docstring

if TYPE_CHECKING:
    from cosmito.observe.maps.light import Light
    from cosmito.observe.maps.results import IntensityMap, Map


class MapObservables(Population):
    """Maps of emission and of Faraday rotation."""

    @fill_docstring
    def image(
        self,
        photon_energy: Dimensional,
        distance: Dimensional,
        *,
        direction: Any = "z",
        north: Any = None,
        centre: Dimensional = None,
        width: Dimensional = None,
        pixels: Any = 256,
        beam: Dimensional = None,
        sky_position: Any = None,
        **options: Any,
    ) -> "IntensityMap":
        """Make the image that a distant observer sees, or a cube of images at several energies.

        The lines of sight are parallel. By default the frame holds all the packets, selected or not, and the wings of
        the beam. Each packet is smoothed over its neighbours, in a way that conserves the flux.

        Parameters
        ----------
        {photon_energy}
        distance : Quantity
            The distance of the observer, a length. With a redshift it is the luminosity distance.
        {orientation, frame, pixels, beam, sky_position}
        **options
            The options that are listed below.

        Returns
        -------
        IntensityMap
            The intensity, indexed ``[row, column]`` or, for several energies, ``[energy, row, column]``. It is in
            photons per MeV, cm^2, s and sr or, for a band, in photons or erg per cm^2, s and sr.

        Other Parameters
        ----------------
        {emitting_processes, species, origin, source, region, light_options, beaming, absorption, thermal}
        redshift : float, optional
            The redshift of the source. The energies are then the observed ones.
        {electron_temperature, extent, fold_of_density, smoothing}

        Examples
        --------
        {example_snapshot}
        >>> image = snapshot.image("1 GeV", distance="2 kpc", pixels=32, beam="0.5 deg")
        >>> image.intensity.shape
        (32, 32)
        >>> print(image.to("MJy/sr").intensity.unit)
        MJy / sr
        """
        from cosmito.observe.maps.frame import Frame, orientation
        from cosmito.observe.maps.imaging import bright_part, intensity_map

        fraction = options.pop("_framed_fraction", None)  # the command line frames the light, not the packets
        light = self._light(photon_energy, options, optional_centre(centre))
        far = units.positive(distance, "distance", units.LENGTH)
        far /= light.one_plus_z**2  # the angular-diameter distance
        bounds = bright_part(light, orientation(direction, north), far, fraction) if fraction else None
        frame = Frame(light.scene, far, direction, north, centre, width, pixels, beam, sky_position, bounds)
        return intensity_map(light, frame)

    @fill_docstring
    def sky_map(
        self,
        photon_energy: Dimensional,
        observer: Dimensional,
        nside: int = 64,
        *,
        towards: Any = "x",
        north: Any = None,
        beam: Dimensional = None,
        softening: Dimensional = None,
        **options: Any,
    ) -> "IntensityMap":
        """Make a HEALPix map of the whole sky, as an observer at any position sees it.

        For an observer on the negative x axis of a galaxy whose disc lies in z = 0, the default orientation gives
        Galactic coordinates. Each packet is smoothed over its neighbours, in a way that conserves the flux.

        Parameters
        ----------
        {photon_energy, sky, beam}
        softening : Quantity, optional
            The distance within which packets give the mean flux of that ball, spread over the whole sky, or 0 for none.
            By default the ball holds one packet on average.
        **options
            The options that are listed below. They are those of ``image``, except for ``redshift``.

        Returns
        -------
        IntensityMap
            The intensity, indexed ``[pixel]`` in RING order or, for several energies, ``[energy, pixel]``. It is in
            photons per MeV, cm^2, s and sr or, for a band, in photons or erg per cm^2, s and sr.

        Other Parameters
        ----------------
        {emitting_processes, species, origin, source, region, light_options, beaming, absorption, thermal}
        {electron_temperature, extent, fold_of_density, smoothing}
        """
        from cosmito.observe.maps.imaging import intensity_map
        from cosmito.observe.maps.sky import Sky

        if one_plus_redshift(options.get("redshift")) > 1:
            raise InputError("redshift has no meaning for a sky map. Use image.")
        sky = Sky(observer, nside, towards, north, beam, softening)
        return intensity_map(self._light(photon_energy, options, sky.observer), sky)

    @fill_docstring
    def rotation_measure_image(
        self,
        distance: Dimensional,
        *,
        direction: Any = "z",
        north: Any = None,
        centre: Dimensional = None,
        width: Dimensional = None,
        pixels: Any = 256,
        sky_position: Any = None,
        extent: Region | None = None,
        fold: bool = False,
    ) -> "Map":
        """Make an image of the Faraday rotation measure of sources behind the gas, for a distant observer.

        It is taken at the centre of each pixel, and is positive for a field that points at the observer. By default the
        frame holds all the gas.

        Parameters
        ----------
        distance : Quantity
            The distance of the observer, a length.
        {orientation, frame, pixels, sky_position, extent, fold_of_gas}

        Returns
        -------
        Map
            The rotation measure in rad/m^2, indexed ``[row, column]``.
        """
        from cosmito.observe.maps.frame import Frame
        from cosmito.observe.maps.geometry import corners
        from cosmito.observe.maps.imaging import rotation_measure_map

        scene = self._scene(fold, extent).about(optional_centre(centre))
        far = units.positive(distance, "distance", units.LENGTH)
        bounds = corners(scene.gas_walls())
        frame = Frame(scene, far, direction, north, centre, width, pixels, None, sky_position, bounds)
        return rotation_measure_map(scene, frame)

    @fill_docstring
    def rotation_measure_sky_map(
        self,
        observer: Dimensional,
        nside: int = 64,
        *,
        towards: Any = "x",
        north: Any = None,
        extent: Region | None = None,
        fold: bool = False,
    ) -> "Map":
        """Make a HEALPix map of the Faraday rotation measure of sources beyond the gas.

        It is taken at the centre of each pixel, and is positive for a field that points at the observer.

        Parameters
        ----------
        {sky, extent, fold_of_gas}

        Returns
        -------
        Map
            The rotation measure in rad/m^2, with the pixels in RING order.
        """
        from cosmito.observe.maps.imaging import rotation_measure_map
        from cosmito.observe.maps.sky import Sky

        sky = Sky(observer, nside, towards, north)
        return rotation_measure_map(self._scene(fold, extent).about(sky.observer), sky)

    def _light(self, photon_energy: Dimensional, given: dict[str, Any], centre: Floats | None) -> "Light":
        from cosmito.observe.maps.light import Light
        from cosmito.observe.maps.options import Options
        from cosmito.observe.maps.scene import Scene

        options = Options.of(given)
        scene = Scene(self, options.fold, options.extent, of_light=True).about(centre)
        selection = self._select(
            options.species, options.origin, options.source, options.region, bool(options.fold)
        )
        return Light(scene, photon_energy, options, selection)
