"""Evaluating a source's Python functions of one number: its path, its history and its delay."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Floats
from cosmito.errors import CosmitoError, InputError


def at_each(function: Callable[[Any], Any], inputs: Floats, shape: tuple[int, ...] = ()) -> Floats:
    """The function's result, of this shape, at each input.

    It is called once with the whole array if that works, and agrees with separate calls at the two ends.
    """
    ends = [function(each) for each in inputs[[0, -1]].tolist()]
    try:
        values = np.broadcast_to(function(inputs), (len(inputs), *shape))
    except Exception:  # it was written for one value, with `math` or `if`
        values = None
    if values is None or not np.allclose(values[[0, -1]], ends, rtol=1e-12, atol=0):
        values = np.array([function(each) for each in inputs.tolist()]).reshape(len(inputs), *shape)
    return values


def non_negative_values(
    function: Callable[[Any], Any],
    inputs: Floats,
    name: str,
    unit: str,
    dimension: units.Dimension | None = None,
) -> Floats:
    """A function's checked values in CGS, at inputs in this `unit`. Without a `dimension` they are pure numbers."""

    def in_cgs(argument: Any) -> Any:
        found = function(argument)
        if isinstance(found, float):  # a function of one value may be called millions of times
            return found
        if dimension is not None:
            return units.in_cgs(found, name, dimension)
        if isinstance(found, bool | np.bool_):
            found = np.float64(found)
        return np.asarray(units.as_quantity(found, name).to_value(""), float)

    try:
        with np.errstate(all="ignore"):
            values = at_each(in_cgs, inputs)
    except CosmitoError:
        raise
    except Exception as error:
        raise InputError(
            f"The function for {name} must take one value in {unit}, and return one: {error!r}"
        ) from None
    for index in np.flatnonzero(~np.isfinite(values) | (values < 0))[:1]:
        raise InputError(
            f"{name} is {values[index]:.6g} at {inputs[index]:.6g} {unit}. It must be finite, and not negative."
        )
    return values
