"""The parameters of a fit, and their map onto the unit cube in which it works."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Floats
from cosmito.errors import InputError, suggestion

#: A range that spans this factor or more is searched evenly in the logarithm.
_WIDE = 3.0
_ROUNDING = 1e-9


class Parameters:
    """Values are plain numbers in the unit of each lower bound, in the order of `names`."""

    def __init__(self, bounds: Any) -> None:
        if not (isinstance(bounds, Mapping) and bounds and all(isinstance(name, str) for name in bounds)):
            raise InputError(
                "bounds must map each parameter's name to its lowest and highest values, such as {'index': (0, 1)}."
            )
        if "seed" in bounds:
            raise InputError("bounds: 'seed' is given to the model by the fit, and cannot be fitted.")
        self.names, pairs = tuple(bounds), []
        for name, given in bounds.items():
            pair = units.as_quantity(given, f"bounds: {name}")
            if pair.shape != (2,) or not (np.isfinite(pair).all() and pair[0] < pair[1]):
                raise InputError(
                    f"bounds: {name} must be two finite values, the lower first, but is {given!r:.80}."
                )
            pairs.append(pair)
        self.units = [pair.unit for pair in pairs]
        self.low, self.high = np.array([pair.value for pair in pairs], float).T
        self._logarithmic = (self.low > 0) & (self.high >= _WIDE * self.low)
        self._start = self._stretched(self.low)
        self._width = self._stretched(self.high) - self._start

    def __len__(self) -> int:
        return len(self.names)

    def _stretched(self, values: Floats) -> Floats:
        return np.where(self._logarithmic, np.log(np.where(self._logarithmic, values, 1)), values)

    def position(self, values: Floats) -> Floats:
        return np.clip(
            (self._stretched(np.clip(values, self.low, self.high)) - self._start) / self._width, 0, 1
        )

    def values(self, position: Floats) -> Floats:
        stretched = self._start + self._width * position
        values = np.where(self._logarithmic, np.exp(stretched * self._logarithmic), stretched)
        return np.clip(values, self.low, self.high)

    def derivatives(self, position: Floats) -> Floats:
        """The derivative of each value with respect to its coordinate in the unit cube."""
        return self._width * np.where(self._logarithmic, self.values(position), 1)

    def outside(self, values: Floats) -> Any:
        return ~(abs(values - np.clip(values, self.low, self.high)) <= _ROUNDING * (self.high - self.low))

    def named(self, values: Floats) -> dict[str, Any]:
        """As the bounds were given: quantities, or plain numbers."""
        pairs = zip(self.names, values.tolist(), self.units, strict=True)
        return {name: value if unit == u.one else value * unit for name, value, unit in pairs}

    def text(self, position: Floats) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.named(self.values(position)).items())

    def changed(self, values: Floats, given: Mapping[str, Any]) -> Floats:
        """The values with some replaced by a user's. A plain number is in the unit of its bounds."""
        values = values.copy()
        for name, value in given.items():
            if name not in self.names:
                raise InputError(f"The fit has no parameter {name!r}. {suggestion(name, self.names)}")
            index, quantity = self.names.index(name), units.as_quantity(value, name)
            if quantity.ndim or not (
                quantity.unit == u.one or quantity.unit.is_equivalent(self.units[index])
            ):
                raise InputError(
                    f"{name} must be one value, in units like those of its bounds, but is {quantity}."
                )
            values[index] = quantity.value if quantity.unit == u.one else quantity.to_value(self.units[index])
        return values

    def check_within(self, values: Floats) -> None:
        for index in np.flatnonzero(self.outside(values)).tolist():
            raise InputError(
                f"{self.names[index]} = {values[index]:g} lies beyond its bounds, {self.low[index]:g} to "
                f"{self.high[index]:g}, where the model was never run. Keep within them."
            )

    def describe(self) -> dict[str, Any]:
        rows = zip(self.names, self.low.tolist(), self.high.tolist(), self.units, strict=True)
        return {name: [low, high, str(unit)] for name, low, high, unit in rows}
