"""A source at a cosmological distance (Hogg 1999)."""

from typing import Any

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.errors import InputError
from cosmito.observe.response import AtEnergies, InBands, Request


def one_plus_redshift(redshift: Any) -> float:
    """1 + z, from the argument `redshift`, which may be None."""
    if (z := 0.0 if redshift is None else units.number(redshift, "redshift")) < 0:
        raise InputError(f"redshift cannot be negative, but is {redshift}.")
    return 1 + z


def luminosity_distance(distance: Dimensional, one_plus_z: float) -> Dimensional:
    """The distance that was given. Without one, a redshift above 0 gives it in the Planck 2018 cosmology."""
    if distance is not None or one_plus_z == 1:
        return distance
    from astropy.cosmology import Planck18

    return Planck18.luminosity_distance(one_plus_z - 1)


def as_emitted(request: Request, one_plus_z: float) -> tuple[Request, float]:
    """What the source must emit for a request to be met, and the factor on that luminosity over 4 pi d_L^2."""
    if isinstance(request, AtEnergies):
        return AtEnergies(one_plus_z * request.energies), one_plus_z
    return InBands(one_plus_z * request.edges, request.count), one_plus_z if request.count else 1.0
