"""Finished maps, as users hold them."""

import html
import math
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.constants import c, h, k_B
from astropy.units import Quantity

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.errors import InputError, printable, warn
from cosmito.observe import conversion, figures
from cosmito.observe.maps.spectral_axis import SpectralAxis
from cosmito.observe.maps.view import View
from cosmito.text.docstrings import fill_docstring
from cosmito.text.paths import as_path

if TYPE_CHECKING:
    from astropy.table import QTable
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

#: The full width, in pixels, at which a point source peaks at its flux per beam to about 1%.
_LEAST_BEAM = 2


class Map:
    """One quantity on the pixels of an image or of the sky.

    The methods of a ``Snapshot`` make these. An image is indexed ``[row, column]``, with rows rising to the north and
    columns running to the west, as in FITS. A sky map is a HEALPix array in RING order. ``print`` gives a summary, and
    a notebook shows it with a picture.
    """

    def __init__(
        self,
        view: View,
        name: str,
        layers: dict[str, Quantity],
        notes: list[tuple[str, str]],
        axis: SpectralAxis | None = None,
    ) -> None:
        self._view, self._name, self._layers, self._notes, self._axis = view, name, layers, notes, axis

    def _layer(self, name: str, option: str) -> Quantity:
        if name not in self._layers:
            raise MissingLayerError(f"This map has no {name}. Make it with {option}.")
        return self._layers[name]

    @property
    def values(self) -> Quantity:
        """The quantity in each pixel, in the unit that the method which made the map describes."""
        return self._layers[self._name]

    @property
    def noise(self) -> Quantity:
        """The Monte Carlo standard error of each pixel, in the unit of ``values``.

        It needs a map made with ``errors=True``. The pixels within a kernel or a beam are correlated.
        """
        return self._layer("noise", "errors=True")

    @property
    def pixel_solid_angle(self) -> Quantity:
        """The solid angle of every pixel, in steradians. A map with no observer has none."""
        if math.isnan(self._view.solid_angle):
            raise MissingLayerError(
                "This map has no observer, so its pixels have no solid angle. See its wcs."
            )
        return self._view.solid_angle * u.sr

    @property
    def wcs(self) -> "WCS":
        """The astropy WCS of an image, on the sky or, with no observer, in pc from its centre. A sky map has none."""
        from astropy.wcs import WCS

        from cosmito.observe.maps import fits_files

        if len(self._view.shape) == 1:
            raise MissingLayerError("A sky map has no WCS. Its pixels are HEALPix's, in RING order.")
        return WCS(fits_files.frame_cards(self._view))

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Save the map as a FITS file, or as a figure.

        Astropy and gammapy open the FITS files of emission, and healpy opens those of sky maps. They include the Stokes
        parameters and the noise, if the map has them.

        Parameters
        ----------
        path : str or Path
            The file to write. A name that ends in ``.png``, ``.pdf``, ``.svg`` or the like gets the figure of ``plot``,
            and any other gets FITS.
        overwrite : bool, default False
            Whether to replace a file that exists.
        """
        from cosmito.observe.maps import fits_files

        target = as_path(path, "path")
        if target.exists() and not units.flag(overwrite, "overwrite"):
            raise InputError(printable(f"{target} exists. Choose another name, or pass overwrite=True."))
        try:
            with tempfile.TemporaryDirectory(dir=target.parent, prefix=".cosmito") as scratch:
                draft = Path(scratch) / target.name
                if figures.is_figure(target):
                    figure: Any = self.plot().figure
                    figure.savefig(draft)
                else:
                    fits_files.write(draft, self._view, self._layers, self._axis, self._summary())
                draft.replace(target)
        except OSError as error:
            raise InputError(
                printable(f"Cannot write {target} ({error.strerror}). Choose another path.")
            ) from None

    @fill_docstring
    def plot(
        self, *, ax: "Axes | None" = None, plane: int = 0, layer: str | None = None, **style: Any
    ) -> "Axes":
        """Draw one plane of the map, with a colour bar.

        A sky map is drawn in Mollweide's projection. An image of polarised emission is overlaid with bars across the
        electric vector, whose length is in proportion to the polarised fraction.

        Parameters
        ----------
        {ax}
        plane : int, default 0
            The index of the energy or band to draw, from 0.
        layer : str, optional
            A layer that the map has, such as "noise", "q" or "u". By default it is the map's own quantity.
        **style
            Keywords for matplotlib's ``imshow``, such as ``cmap``, ``norm``, ``vmin`` and ``vmax``. By default the
            scale is logarithmic for what spans decades, and diverging for what changes sign.

        Returns
        -------
        matplotlib.axes.Axes
            The axes. Save them with ``.figure.savefig(path)``.
        """
        from cosmito.observe.maps import plots

        return plots.draw(self._view, self._layers, self._axis, ax, plane, layer, style)

    def _summary(self) -> list[tuple[str, str]]:
        rows = [("quantity", f"{self._name.replace('_', ' ')} [{self.values.unit}]"), *self._view.summary()]
        if (axis := self._axis) is not None:
            planes = len(axis.centres)
            energies = axis.text(0, planes - 1) + f", {planes} planes" * (planes > 1)
            rows += [("band" if axis.band else "at", energies)]
        if self._view.beam:
            rows += [("beam", f"{math.degrees(self._view.beam):.4g} deg")]
        known = self.values.value[np.isfinite(self.values.value)]
        span = f"{known.min():.4g} to {known.max():.4g}" if known.size else "undefined"
        return [*rows, *self._notes, ("layers", ", ".join(self._layers)), ("range", span)]

    def __str__(self) -> str:
        return "\n".join(f"{name:<12}{value}" for name, value in self._summary())

    def __repr__(self) -> str:
        rows = dict(self._summary())
        energies = [f"{name} {rows[name]}" for name in ("at", "band") if name in rows]
        parts = [rows["quantity"], *energies, f"shape {self.values.shape}"]
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        from cosmito.observe.maps import plots

        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(value)}</td></tr>" for name, value in self._summary()
        )
        return f"<table><caption>cosmito map</caption>{rows}</table>{plots.thumbnail(self.plot())}"


class IntensityMap(Map):
    """Emission on the pixels of an image or of the sky, as ``Snapshot.image`` and ``Snapshot.sky_map`` return it.

    An image is indexed ``[row, column]``, with rows rising to the north and columns running to the west. A sky map is a
    HEALPix array in RING order. With several energies or bands, those are the first axis. The members for polarisation
    need a map made with ``polarised=True``.
    """

    _axis: SpectralAxis

    @property
    def intensity(self) -> Quantity:
        """The intensity in photons per MeV, cm^2, s and sr, unless ``to`` has converted it.

        For a band it is in photons or erg per cm^2, s and sr. This is the same array as ``values``.
        """
        return self.values

    @property
    def photon_energy(self) -> Quantity:
        """The energy of each plane, or the edges of the bands, in MeV."""
        return self._axis.energies

    @property
    def flux(self) -> Quantity:
        """The flux of each plane, summed over the pixels, in the unit of ``intensity`` times a solid angle."""
        pixels = tuple(range(-len(self._view.shape), 0))
        return self._as_flux(self.values.sum(axis=pixels))

    def angular_profile(self, edges: Dimensional = None, *, centre: Dimensional = None) -> "QTable":
        """Average the intensity in rings on the sky.

        The error comes from the scatter around each ring, so it includes any real asymmetry.

        Parameters
        ----------
        edges : Quantity, optional
            The rising angles from the centre that bound the rings. By default 16 rings fill the image or the sky.
        centre : Quantity, optional
            The centre of the rings, as two angles. They are to the east and the north of an image's centre, or a
            longitude and a latitude on a sky map. By default both are 0.

        Returns
        -------
        QTable
            The columns are the ring's middle ``angle`` and its edges ``lower`` and ``upper``; the mean ``intensity``
            and its ``intensity_error``, in the map's unit; and the ``enclosed_flux`` within ``upper``, in the unit of
            ``flux``. With several planes, each entry is an array. The intensity of a ring beyond the frame is NaN.
        """
        from cosmito.observe.maps.rings import angular_profile

        return angular_profile(self._view, self.values, self._as_flux(1 * self.values.unit), edges, centre)

    def _as_flux(self, summed: Quantity) -> Quantity:
        flux = summed * self.pixel_solid_angle
        if u.beam in flux.unit.bases:
            return flux * u.beam / self._beam_area()
        # A solid angle such as arcsec2 cancels the steradian.
        powers = zip(self.values.unit.bases, self.values.unit.powers, strict=True)
        angles = [base**-power for base, power in powers if base.is_equivalent((u.rad, u.sr))]
        return flux.to(math.prod(angles, start=self.values.unit)) if angles else flux

    @property
    def q(self) -> Quantity:
        """Stokes Q, in the unit of ``intensity``. It is positive for an electric vector from north to south."""
        return self._layer("q", "polarised=True")

    @property
    def u(self) -> Quantity:
        """Stokes U, in the unit of ``intensity``.

        It follows the IAU convention, and so is positive for an electric vector from north-east to south-west.
        """
        return self._layer("u", "polarised=True")

    @property
    def polarisation_noise(self) -> Quantity:
        """The Monte Carlo errors of Q and U, stacked on a first axis, in their unit. It needs ``errors=True``."""
        return np.stack([self._layer(name, "polarised=True, errors=True") for name in ("q_noise", "u_noise")])

    @property
    def polarised_fraction(self) -> Quantity:
        """The dimensionless fraction of the intensity that is linearly polarised. It is NaN where nothing shines."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.hypot(self.q, self.u) / np.where(self.values > 0, self.values, np.nan)

    @property
    def polarisation_angle(self) -> Quantity:
        """The angle of the electric vector from north through east, from -90 to 90 degrees, or NaN if unpolarised."""
        angle = (np.arctan2(self.u, self.q) / 2).to(u.deg)
        return np.where((self.q == 0) & (self.u == 0), np.nan, angle)

    def to(self, unit: Any) -> "IntensityMap":
        """Convert the map to another unit, which may be that of another quantity.

        Parameters
        ----------
        unit : str or Unit
            A unit such as "MJy/sr"; "Jy/beam", if the map has a beam; "K", for the Rayleigh-Jeans brightness
            temperature; or "erg/(cm2 s sr)", for E^2 times the photon intensity. A map of bands takes only units of the
            dimension that it has.

        Returns
        -------
        IntensityMap
            A new map, whose intensity, Stokes parameters and noise are all in that unit.
        """
        wanted = conversion.as_unit(unit, "'MJy/sr' or 'K'")
        factor = self._from_photons(wanted) / self._from_photons(self.values.unit)
        if u.beam in wanted.bases and self._view.beam < _LEAST_BEAM * math.sqrt(self._view.solid_angle):
            warn(
                f"The beam is under {_LEAST_BEAM} pixels wide, so a point source peaks below its flux per beam. "
                "Make the map with smaller pixels."
            )
        layers = {name: (layer * factor).to(wanted) for name, layer in self._layers.items()}
        return IntensityMap(self._view, self._name, layers, self._notes, self._axis)

    def _from_photons(self, unit: Any) -> Any:
        """What turns the photon intensity into a quantity with this unit."""
        if self._axis.band:
            if unit.is_equivalent(self.values.unit):
                return u.one
            raise InputError(
                f"unit: a band in {self.values.unit} cannot be given in {unit}. See the option count."
            )
        energy = self._axis.centres.reshape(-1, *[1] * len(self._view.shape))
        energy = energy if len(energy) > 1 else energy[0]
        factors = [h**3 * c**2 * u.sr / (2 * k_B * energy)]
        if self._view.beam:
            factors.append(h * energy * self._beam_area() / u.beam)
        factor = conversion.from_photons(unit, (u.MeV * u.cm**2 * u.s * u.sr) ** -1, energy, factors)
        if factor is not None:
            return factor
        raise InputError(
            f"unit: an intensity cannot be given in {unit}. Try 'MJy/sr', 'K', 'erg/(cm2 s sr)' or, if the map "
            "has a beam, 'Jy/beam'."
        )

    def _beam_area(self) -> Quantity:
        return self._view.beam_area() * u.sr


class MissingLayerError(InputError, AttributeError):
    """Something that a map was not made with."""
