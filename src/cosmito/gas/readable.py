"""CGS numbers and vectors as short text, in a unit that suits their size."""

from typing import Any

import astropy.units as u
import numpy as np


def number(values: Any) -> str:
    """A plain number, or the mean of an array."""
    return f"<varies, mean {values.mean():.4g}>" if values.ndim else f"{values:g}"


def length(centimetres: Any) -> str:
    return _suited(centimetres * u.cm, (u.Mpc, u.kpc, u.pc, u.au, u.cm))


def time(seconds: Any) -> str:
    return _suited(seconds * u.s, (u.Gyr, u.Myr, u.kyr, u.yr, u.s))


def mass(grams: Any) -> str:
    return _suited(grams * u.g, (u.Msun, u.g))


def field(gauss: Any) -> str:
    return _suited(gauss * u.G, (u.G, u.mG, u.uG, u.nG))


def speed(centimetres_per_second: Any) -> str:
    return _suited(centimetres_per_second * u.cm / u.s, (u.km / u.s,))


def _suited(quantity: u.Quantity, choices: tuple[Any, ...]) -> str:
    """In the first unit in which the quantity is not small."""
    size = np.abs(quantity).max()
    if size == 0:
        return "0"
    unit = next((unit for unit in choices if size >= (0.01 if unit == u.pc else 0.999) * unit), choices[-1])
    numbers = ", ".join(f"{value:.4g}" for value in np.ravel(quantity.to_value(unit)))
    name = str(unit).replace(" ", "")
    return f"({numbers}) {name}" if quantity.ndim else f"{numbers} {name}"
