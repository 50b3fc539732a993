"""From the units of the computation to those in which observers give spectra, intensities and lengths."""

import contextlib
import warnings
from collections.abc import Iterable
from typing import Any

import astropy.units as u
from astropy.constants import c, h

from cosmito.errors import InputError
from cosmito.text.quantities import parse_unit


def as_unit(given: Any, examples: str) -> u.UnitBase:
    try:
        with warnings.catch_warnings(action="ignore", category=u.UnitsWarning):  # of "GeV/cm2/s"
            unit = u.Unit(given)
    except (TypeError, ValueError):
        with contextlib.suppress(InputError):
            return parse_unit(given if isinstance(given, str) else "?", "unit")
        raise InputError(f"unit: {given!r:.80} is not a unit. Give one such as {examples}.") from None
    if not isinstance(unit, u.UnitBase):
        raise InputError(
            f"unit: '{unit}' is logarithmic, so parts would not add up. Give one such as {examples}."
        )
    return unit


def from_photons(unit: u.UnitBase, photons: u.UnitBase, energy: u.Quantity, more: Iterable[Any] = ()) -> Any:
    """What turns dN/dE, in the unit `photons`, into a quantity with `unit`; None if nothing does.

    That quantity is dN/dE or E dN/dE, with or without the unit "ph"; E^2 dN/dE; the energy per frequency or
    per wavelength; or dN/dE times one of `more`.
    """
    counted = [energy**0, energy]
    factors = [
        *counted,
        *(each * u.ph for each in counted),
        energy**2,
        h * energy,
        energy**3 / (h * c),
        *more,
    ]
    return next((factor for factor in factors if unit.is_equivalent(factor.unit * photons)), None)


def spectrum_unit(given: Any, usual: u.UnitBase, energy: u.Quantity) -> u.Quantity:
    """One `usual` unit of dL/dE or of its flux, at each energy, in the unit that the user has `given`."""
    if given is None:
        return 1 * usual
    if usual.is_equivalent(u.s**-1):
        examples = "'erg/s', 'W/Hz' or '1/(GeV s)'; a flux, such as 'Jy', needs a distance"
    else:
        examples = "'Jy', 'erg/(cm2 s)' or '1/(GeV cm2 s)'; for a luminosity, leave out distance and redshift"
    wanted = as_unit(given, examples)
    factor = from_photons(wanted, usual / energy.unit, energy)
    if factor is None:
        raise InputError(f"unit: this spectrum cannot be given in '{wanted}'. Try {examples}.")
    return (usual * factor / energy).to(wanted)
