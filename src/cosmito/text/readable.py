"""CGS numbers, vectors and descriptions as short text, in units that suit their sizes."""

from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core.constants import SPEED_OF_LIGHT
from cosmito.errors import printable

_LENGTHS = (u.Mpc, u.kpc, u.pc, u.au, u.cm)


def number(values: Any) -> str:
    """A plain number, or the mean of an array."""
    return f"<varies, mean {values.mean():.4g}>" if values.ndim else f"{values:g}"


def length(centimetres: Any) -> str:
    return _formatted(centimetres * u.cm, _LENGTHS)


def in_fitting_unit(centimetres: float) -> u.Quantity:
    """A length as a quantity, for an axis or a table."""
    return _converted(centimetres * u.cm, _LENGTHS)


def time(seconds: Any) -> str:
    return _formatted(seconds * u.s, (u.Gyr, u.Myr, u.kyr, u.yr, u.s))


def mass(grams: Any) -> str:
    return _formatted(grams * u.g, (u.Msun, u.g))


def field(gauss: Any) -> str:
    return _formatted(gauss * u.G, (u.G, u.mG, u.uG, u.nG))


def speed(centimetres_per_second: Any) -> str:
    return _formatted(centimetres_per_second * u.cm / u.s, (u.km / u.s,))


def _energy(ergs: Any) -> str:
    """A particle's energy is shown in electronvolts, and a burst's in erg."""
    return _formatted(ergs * u.erg, (u.PeV, u.TeV, u.GeV, u.MeV, u.keV) if np.max(ergs) < 1e10 else (u.erg,))


def _momentum(value: Any) -> str:
    return _energy(value * SPEED_OF_LIGHT) + "/c"


_BY_UNIT = {"cm": length, "s": time, "cm / s": speed, "erg": _energy, "cm g / s": _momentum}


def summary(instance: Any, description: dict[str, Any]) -> str:
    """A repr from an object's description, without the settings that are zero or absent."""
    return printable(f"<{type(instance).__name__}: {_settings(description)}>")


def _settings(description: dict[str, Any]) -> str:
    shown = {name: _value(value) for name, value in description.items() if name not in ("type", "digest")}
    return ", ".join(f"{name}={text}" for name, text in shown.items() if text not in ("0", "()", "None"))


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{value.get('type', '')}({_settings(value)})"
    if isinstance(value, list):
        items = [_value(item) for item in value[:5]]
        return "0" if set(items) == {"0"} else f"({', '.join(items[:4] + ['...'] * (len(items) > 4))})"
    digits, _, unit = str(value).partition(" ")
    try:
        size = float(digits)
    except ValueError:
        return str(value)
    if size and unit in _BY_UNIT:
        return _BY_UNIT[unit](size)
    return f"{size:g} {unit.replace(' / ', '/')}".strip() if size else "0"


def _converted(quantity: u.Quantity, choices: tuple[Any, ...]) -> u.Quantity:
    """The quantity in the first unit in which the quantity is not small."""
    size = np.abs(quantity).max()
    fitting = (unit for unit in choices if size >= (0.01 if unit == u.pc else 0.999) * unit)
    return quantity.to(next(fitting, choices[-1]))


def _formatted(quantity: u.Quantity, choices: tuple[Any, ...]) -> str:
    if not np.any(quantity.value):
        return "0"
    shown = _converted(quantity, choices)
    numbers = ", ".join(f"{value:.4g}" for value in np.ravel(shown.value))
    name = str(shown.unit).replace(" ", "")
    return f"({numbers}) {name}" if quantity.ndim else f"{numbers} {name}"
