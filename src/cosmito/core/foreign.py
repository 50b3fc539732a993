"""Values that carry more than their numbers: masks, and the units and scale factors of other libraries."""

import datetime
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.errors import InputError

_GAUSSIAN_FIELD = (u.g / u.cm) ** 0.5 / u.s
_NO_UNIT = ("", "1", "dimensionless", "None", "NoUnit()")


def unmasked(value: Any, name: str) -> Any:
    """The value without its mask, which must hide nothing."""
    mask = getattr(value, "mask", None) if isinstance(value, np.ndarray) else None
    if mask is None:
        return value
    if hidden := np.count_nonzero(mask):
        raise InputError(
            f"{name} has {hidden} masked entries. Leave them out, or fill them with .filled(value)."
        )
    return value.unmasked if hasattr(value, "unmasked") else value.filled()


def _unit_of(value: Any) -> Any:
    """The value's unit, from an attribute or from the `attrs` that h5py, xarray and pandas keep; or else None."""
    labels = getattr(value, "attrs", None)
    found = [getattr(value, name, None) for name in ("unit", "units")]
    found += [labels.get(name) for name in ("unit", "units")] if isinstance(labels, Mapping) else []
    texts = (unit.decode() if isinstance(unit, bytes) else unit for unit in found)
    return next((unit for unit in texts if str(unit) not in _NO_UNIT), None)


def has_unit(value: Any) -> bool:
    if isinstance(value, u.UnitBase | datetime.timedelta) or hasattr(value, "base_value"):
        return True
    return _unit_of(value) is not None or getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M")


def in_astropy(value: Any, name: str) -> Any:
    """A quantity in linear, proper units; or the value itself, if it has no unit."""
    value = unmasked(value, name)
    if isinstance(value, u.Quantity):
        return value.physical if isinstance(value.unit, u.FunctionUnitBase) else value
    if isinstance(value, u.UnitBase) or hasattr(value, "base_value"):
        return in_astropy(1.0 * value, name)
    if hasattr(value, "to_astropy"):
        return _from_unyt(value, name)
    if isinstance(value, datetime.timedelta):
        return value.total_seconds() * u.s
    if getattr(getattr(value, "dtype", None), "kind", "") == "m":
        return value / np.timedelta64(1, "s") * u.s
    if type(value).__name__ == "TimeDelta":
        return unmasked(value.to(u.s), name)
    if (unit := _unit_of(value)) is None:
        return value
    try:
        if isinstance(unit, u.FunctionUnitBase):
            return (np.asarray(value) * unit).physical
        if hasattr(value, "to_base_units"):  # Pint
            value = value.to_base_units()
            return u.Quantity(
                unmasked(value.magnitude, name), f"{value.units:~C}".replace("**0.5", "**(1/2)")
            )
        if isinstance(unit, u.UnitBase):
            return np.asarray(value) << unit
    except (TypeError, ValueError):
        pass
    raise _unknown(unit, name)


def _from_unyt(value: Any, name: str) -> u.Quantity:
    """Convert one of yt's quantities.

    The name of its unit may mean something else to astropy, as h does, so the name is kept only if the sizes agree.
    """
    if getattr(value, "comoving", False):  # swiftsimio
        value = value.to_physical()
    try:
        one = 1.0 * value.units
        one = one.in_mks() if "current_mks" in str(one.units.dimensions) else one.in_cgs()
        if value.units.base_offset:
            return value.to("K").d * u.K
        size = float(one.d) * u.Unit(str(one.units).replace("dimensionless", "") or u.one)
    except Exception:  # unyt has error classes of its own
        raise _unknown(value.units, name) from None
    named = u.Unit(str(value.units), parse_strict="silent")
    same = named.is_equivalent(size.unit) and abs(size.to_value(named) - 1) < 1e-3
    return value.d << named if same else value.d * np.float64(size.value) << size.unit


def _unknown(unit: object, name: str) -> InputError:
    return InputError(
        f"{name} has the unit {str(unit)!r:.60}, which cannot be converted. Give an astropy Quantity."
    )


def with_gauss(quantity: u.Quantity) -> u.Quantity:
    """A field in the base units of the Gaussian system, as from sqrt(8 pi u), is one in gauss."""
    unit = quantity.unit
    if unit.is_equivalent(_GAUSSIAN_FIELD):
        return quantity.value * np.float64(unit.to(_GAUSSIAN_FIELD)) << u.G
    return quantity
