"""Maps as FITS files, laid out as the Fermi tools, gammapy and healpy expect them."""

import math
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from cosmito.errors import InputError
from cosmito.observe.maps.spectral_axis import SpectralAxis
from cosmito.version import __version__

_MOST_COLUMNS = 999
_EXTENSIONS = {"q": "STOKES_Q", "u": "STOKES_U"}


def write(
    path: Path,
    view: Any,
    layers: dict[str, u.Quantity],
    axis: SpectralAxis | None,
    summary: list[tuple[str, str]],
) -> None:
    cube = axis is not None and len(axis.centres) > 1
    if axis is not None and cube and not axis.band:  # readers take the planes to be in rising order
        order = np.unique(axis.given, return_index=True)[1]
        axis, layers = SpectralAxis(axis.given[order], False), {k: v[order] for k, v in layers.items()}
    named = {_EXTENSIONS.get(name, name.upper()): layer for name, layer in layers.items()}
    parts = (
        _sky_parts(view, named, axis if cube else None)
        if len(view.shape) == 1
        else _images(view, named, axis)
    )
    for part in parts:
        part.header["CREATOR"] = f"cosmito {__version__}"
        if "q" in layers:
            part.header["POLCCONV"] = "IAU"
        if view.beam:
            part.header.update(BMAJ=math.degrees(view.beam), BMIN=math.degrees(view.beam), BPA=0.0)
        if axis is not None and not cube:
            part.header.update(_single_plane_cards(axis))
    for name, value in summary:
        parts[0].header.add_comment(f"{name}: {value}")
    if axis is not None and cube:
        parts.append(_energy_table(axis))
    fits.HDUList(parts).writeto(path)


def frame_cards(view: Any) -> fits.Header:
    """The world coordinates of an image's two axes."""
    if view.distance:
        frame, *centre = view.sky_position
        kinds = ("GLON-TAN", "GLAT-TAN") if frame == "galactic" else ("RA---TAN", "DEC--TAN")
        unit, step = "deg", math.degrees(view.pixel / view.distance)
        steps, header = (-step, step), fits.Header({"RADESYS": "ICRS"} if frame == "icrs" else {})
    else:
        kinds, centre, unit, header = ("X", "Y"), [0.0, 0.0], "pc", fits.Header()
        steps = (view.pixel * u.cm.to(u.pc),) * 2
    for index, count in enumerate(view.shape[::-1]):
        header.update(
            _axis_cards(index + 1, kinds[index], unit, (count + 1) / 2, centre[index], steps[index])
        )
    return header


def _axis_cards(number: int, kind: str, unit: str, pixel: float, value: float, step: float) -> dict[str, Any]:
    cards = {"CTYPE": kind, "CUNIT": unit, "CRPIX": pixel, "CRVAL": value, "CDELT": step}
    return {f"{key}{number}": entry for key, entry in cards.items()}


def _spectral_cards(axis: SpectralAxis) -> dict[str, Any]:
    """A linear or logarithmic third axis. Uneven planes are only numbered; the table has their energies."""
    kind, unit = ("FREQ", "Hz") if axis.given.unit.is_equivalent(u.Hz) else ("ENER", "MeV")
    values = axis.centres.to_value(unit, u.spectral())
    ratios, steps = np.diff(np.log(values)), np.diff(values)
    if len(values) > 1 and np.allclose(ratios, ratios[0], rtol=1e-9, atol=0):
        return _axis_cards(3, f"{kind}-LOG", unit, 1.0, values[0], values[0] * ratios[0])
    if len(values) > 1 and np.allclose(steps, steps[0], rtol=1e-9, atol=0):
        return _axis_cards(3, kind, unit, 1.0, values[0], steps[0])
    return _axis_cards(3, "PLANE", "", 1.0, 1.0, 1.0)


def _single_plane_cards(axis: SpectralAxis) -> dict[str, Any]:
    names = ("E_MIN", "E_MAX") if axis.band else ("ENERGY",)
    cards = {name: (value, "[MeV]") for name, value in zip(names, axis.energies.value, strict=True)}
    if axis.given.unit.is_equivalent(u.Hz):
        cards["FREQ"] = (axis.centres[0].to_value(u.Hz, u.spectral()), "[Hz]")
    return cards


def _energy_table(axis: SpectralAxis) -> fits.BinTableHDU:
    # fermipy and the Fermi tools assume these units, whatever the header says.
    unit = "keV" if axis.band else "MeV"
    energies = axis.energies.to_value(unit)
    columns = {"E_MIN": energies[:-1], "E_MAX": energies[1:]} if axis.band else {"Energy": energies}
    return fits.BinTableHDU.from_columns(
        [fits.Column(name, "D", unit, array=values) for name, values in columns.items()],
        name="EBOUNDS" if axis.band else "ENERGIES",
    )


def _unit_text(layer: u.Quantity) -> str:
    try:
        return layer.unit.to_string("fits")
    except ValueError:
        raise InputError(
            f"FITS has no name for the unit {layer.unit}. Convert the map with .to(unit)."
        ) from None


def _images(view: Any, layers: dict[str, u.Quantity], axis: SpectralAxis | None) -> list[Any]:
    parts: list[Any] = []
    for name, layer in layers.items():
        header = frame_cards(view)
        if axis is not None and layer.ndim == 3:
            header.update(_spectral_cards(axis))
        header.update(BUNIT=_unit_text(layer), BTYPE=name)
        parts.append(
            fits.ImageHDU(layer.value, header, name) if parts else fits.PrimaryHDU(layer.value, header)
        )
    return parts


def _sky_parts(view: Any, layers: dict[str, u.Quantity], cube: SpectralAxis | None) -> list[Any]:
    """One table with a column for each layer or, for a cube, a table for each layer with a column for each plane."""
    first, *others = layers
    if cube is None:
        tables = {"SKYMAP": {"CHANNEL1": layers[first]} | {k: layers[k] for k in others}}
    else:
        if len(cube.centres) > _MOST_COLUMNS:
            raise InputError(
                f"A HEALPix file holds at most {_MOST_COLUMNS} planes. Make several smaller maps."
            )
        stem = "CHANNEL" if cube.band else "ENERGY"
        tables = {
            "SKYMAP" if name == first else name: {f"{stem}{k}": plane for k, plane in enumerate(layer, 1)}
            for name, layer in layers.items()
        }
    unit = _unit_text(layers[first])
    header = fits.Header({"PIXTYPE": "HEALPIX", "ORDERING": "RING", "COORDSYS": "GAL", "NSIDE": view.nside})
    header.update(FIRSTPIX=0, LASTPIX=view.shape[0] - 1, INDXSCHM="IMPLICIT", OBJECT="FULLSKY")
    # gammapy and fermipy each refuse the other's spelling of HPX_CONV, but both find it from the columns' names.
    header.update(ORDER=view.nside.bit_length() - 1, BUNIT=unit, BTYPE=first)
    return [fits.PrimaryHDU()] + [
        fits.BinTableHDU.from_columns(
            [fits.Column(label, "D", unit, array=values.value) for label, values in columns.items()],
            header,
            name=name,
        )
        for name, columns in tables.items()
    ]
