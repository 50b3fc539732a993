"""A source at a cosmological distance (Hogg 1999)."""

from typing import Any

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.errors import InputError
from cosmito.observe.response import AtEnergies, InBands, Request


def stretch_of(redshift: Any) -> float:
    """1 + z."""
    if (z := 0.0 if redshift is None else units.number(redshift, "redshift")) < 0:
        raise InputError(f"redshift cannot be negative, but is {redshift}.")
    return 1 + z


def luminosity_distance(distance: Dimensional, stretch: float) -> Dimensional:
    """The one given or else, at a redshift above 0, that in the Planck 2018 cosmology."""
    if distance is not None or stretch == 1:
        return distance
    from astropy.cosmology import Planck18

    return Planck18.luminosity_distance(stretch - 1)


def as_emitted(request: Request, stretch: float) -> tuple[Request, float]:
    """What the source must emit for a request to be met, and the factor on that luminosity over 4 pi d_L^2."""
    if isinstance(request, AtEnergies):
        return AtEnergies(stretch * request.energies), stretch
    return InBands(stretch * request.edges, request.count), stretch if request.count else 1.0
