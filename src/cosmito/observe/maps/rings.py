"""The intensity of a finished map in rings on the sky."""

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.errors import InputError
from cosmito.observe.arguments import are_edges
from cosmito.observe.maps.view import View

if TYPE_CHECKING:
    from astropy.table import QTable

_RINGS, _SECTORS = 16, 12
#: Each pixel is divided among the rings by sampling this many points along each side.
_SAMPLES = 4
#: In a map with more pixels than this, only the centre of each is sampled.
_LARGE = 2**20


def angular_profile(
    view: View, values: u.Quantity, to_flux: u.Quantity, edges: Dimensional, centre: Dimensional
) -> "QTable":
    """`to_flux` turns an intensity times a number of pixels into a flux."""
    from astropy.table import QTable

    middle = np.zeros(2) if centre is None else units.array(centre, "centre", units.ANGLE)
    if middle.shape != (2,):
        raise InputError(
            "centre must be two angles: to the east and the north of an image's centre, or a longitude and a latitude."
        )
    bounds = (
        np.linspace(0, view.radius, _RINGS + 1) if edges is None else units.array(edges, "edges", units.ANGLE)
    )
    if not are_edges(bounds) or bounds[0] < 0:
        raise InputError("edges must be two or more angles in rising order, none of them negative.")
    planes = values.value.reshape(-1, np.prod(view.shape))
    layers, count = (
        np.vstack([np.ones(planes.shape[1]), planes]),
        _SAMPLES if planes.shape[1] <= _LARGE else 1,
    )
    sums = np.zeros((len(layers), len(bounds) + 1, _SECTORS))
    for offset in (np.indices((count, count)).reshape(2, -1).T + 0.5) / count:
        angle, bearing = view.polar_angles(middle, *offset)
        cell = (
            np.searchsorted(bounds, angle, side="right") * _SECTORS
            + (bearing / (2 * np.pi) % 1 * _SECTORS).astype(int) % _SECTORS
        )
        sums += (
            np.reshape([np.bincount(cell, layer, sums[0].size) for layer in layers], sums.shape) / count**2
        )
    areas, parts = sums[0, 1:-1], sums[1:, 1:-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, sectors = parts.sum(axis=2) / areas.sum(axis=1), np.count_nonzero(areas, axis=1)
        scatter = np.sum((parts - mean[..., None] * areas) ** 2, axis=2) * sectors / (sectors - 1)
        error = np.sqrt(scatter) / areas.sum(axis=1)

    def column(found: Floats) -> Floats:
        return found.T if values.ndim > len(view.shape) else found[0]

    shown = (bounds * u.rad).to(
        u.deg if edges is None else units.identify(edges, "edges", units.ANGLE)[0].unit
    )
    return QTable(
        {
            "angle": (shown[1:] + shown[:-1]) / 2,
            "lower": shown[:-1],
            "upper": shown[1:],
            "intensity": column(mean) * values.unit,
            "intensity_error": column(error) * values.unit,
            "enclosed_flux": column(sums[1:].sum(axis=2).cumsum(axis=1)[:, 1:-1]) * to_flux,
        }
    )
