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

from cosmito.core.arrays import Dimensional
from cosmito.errors import InputError, printable, warn
from cosmito.observe import conversion, figures
from cosmito.observe.arguments import switch
from cosmito.observe.maps.spectral_axis import SpectralAxis
from cosmito.observe.maps.view import View
from cosmito.text.paths import as_path

if TYPE_CHECKING:
    from astropy.table import QTable
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

#: The full width, in pixels, at which a point source peaks at its flux per beam to about 1%.
_LEAST_BEAM = 2


class Map:
    """One quantity on the pixels of an image or of the sky.

    An image is indexed [row, column], with rows rising to the north and columns running to the west. A sky
    map is a HEALPix array in RING order.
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
        """The quantity in each pixel."""
        return self._layers[self._name]

    @property
    def noise(self) -> Quantity:
        """The Monte Carlo standard error of each pixel. Pixels within a kernel or a beam are correlated."""
        return self._layer("noise", "errors=True")

    @property
    def pixel_solid_angle(self) -> Quantity:
        """The same for all pixels."""
        if math.isnan(self._view.solid_angle):
            raise MissingLayerError(
                "This map has no observer, so its pixels have no solid angle. See its wcs."
            )
        return self._view.solid_angle * u.sr

    @property
    def wcs(self) -> "WCS":
        """The coordinates of an image's pixels: on the sky or, if it has no observer, in pc from its centre."""
        from astropy.wcs import WCS

        from cosmito.observe.maps import fits_files

        if len(self._view.shape) == 1:
            raise MissingLayerError("A sky map has no WCS. Its pixels are HEALPix's, in RING order.")
        return WCS(fits_files.frame_cards(self._view))

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Save as FITS, for astropy, gammapy and, if it is a sky map, healpy.

        A name that ends in .png, .pdf, .svg or the like gets the figure of `plot` instead.
        """
        from cosmito.observe.maps import fits_files

        target = as_path(path, "path")
        if target.exists() and not switch(overwrite, "overwrite"):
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

    def plot(
        self, *, ax: "Axes | None" = None, plane: int = 0, layer: str | None = None, **style: Any
    ) -> "Axes":
        """Draw one `plane` of the map, or of a `layer` such as "noise" or "q". Returns the axes, `ax` or new ones.

        A polarised intensity is overlaid with the direction of the field that it implies. `style` goes to
        matplotlib's imshow: `cmap`, `norm`, `vmin`, `vmax`.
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
    """Emission on the pixels of an image or of the sky. With several energies, energy is the first axis."""

    _axis: SpectralAxis

    @property
    def intensity(self) -> Quantity:
        """Photons per energy, area, time and solid angle; or, for a band, its integral."""
        return self.values

    @property
    def photon_energy(self) -> Quantity:
        """The energy of each plane, or the edges of the bands."""
        return self._axis.energies

    @property
    def flux(self) -> Quantity:
        """The intensity summed over the pixels, for each plane."""
        pixels = tuple(range(-len(self._view.shape), 0))
        return self._as_flux(self.values.sum(axis=pixels))

    def angular_profile(self, edges: Dimensional = None, *, centre: Dimensional = None) -> "QTable":
        """The mean intensity in rings on the sky.

        Parameters
        ----------
        edges : Quantity, optional
            Angles from the centre. By default 16 rings fill the image or the sky.
        centre : Quantity, optional
            Two angles: to the east and the north of an image's centre, or a longitude and a latitude on a sky map.

        Returns
        -------
        QTable
            `angle`, `lower`, `upper`, `intensity`, `intensity_error`, and the `enclosed_flux` of the pixels within
            `upper`. The error comes from the scatter around each ring, so it includes any real asymmetry. A ring
            beyond the frame is NaN.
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
        """Stokes Q: positive for an electric vector from north to south."""
        return self._layer("q", "polarised=True")

    @property
    def u(self) -> Quantity:
        """Stokes U, in the IAU convention: positive for an electric vector from north-east to south-west."""
        return self._layer("u", "polarised=True")

    @property
    def polarisation_noise(self) -> Quantity:
        """The `noise` of Q and of U, stacked."""
        return np.stack([self._layer(name, "polarised=True, errors=True") for name in ("q_noise", "u_noise")])

    @property
    def polarised_fraction(self) -> Quantity:
        """NaN where there is no emission."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.hypot(self.q, self.u) / np.where(self.values > 0, self.values, np.nan)

    @property
    def polarisation_angle(self) -> Quantity:
        """Of the electric vector, from north through east, between -90 and 90 degrees. NaN if unpolarised."""
        angle = (np.arctan2(self.u, self.q) / 2).to(u.deg)
        return np.where((self.q == 0) & (self.u == 0), np.nan, angle)

    def to(self, unit: Any) -> "IntensityMap":
        """The map in another unit, such as "MJy/sr", "Jy/beam", "K" or "erg/(cm2 s sr)".

        Kelvin is the Rayleigh-Jeans brightness temperature, and an energy flux is E^2 times the photon intensity.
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
