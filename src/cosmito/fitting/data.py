"""The data of a fit, and what its model returns, as flat arrays in one unit."""

from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Floats
from cosmito.errors import InputError


class Data:
    def __init__(self, observed: Any, error: Any) -> None:
        quantity = units.as_quantity(observed, "observed")
        self.shape, self.unit = quantity.shape, quantity.unit
        self.values = np.array(quantity.value, float).ravel()
        self.errors = self._flat(error, "error", broadcast=True)
        if not (self.values.size and np.isfinite(self.values).all()):
            raise InputError("observed must hold finite values. Leave out the points that have none.")
        if not np.all(np.isfinite(self.errors) & (self.errors > 0)):
            raise InputError("error must be finite and above zero at every point.")

    def _flat(self, given: Any, name: str, *, broadcast: bool) -> Floats:
        """With `broadcast`, one value may stand for all."""
        quantity = units.as_quantity(given, name)
        if not quantity.unit.is_equivalent(self.unit):
            if quantity.unit != u.one or np.any(quantity.value):
                raise InputError(
                    f"The unit of {name} is '{quantity.unit}', but that of observed is '{self.unit}'."
                )
            quantity = quantity.value * self.unit
        if quantity.shape != self.shape and not (broadcast and quantity.size == 1):
            raise InputError(
                f"The shape of {name} is {quantity.shape}, but that of observed is {self.shape}."
            )
        return np.broadcast_to(quantity.astype(float).to_value(self.unit), self.shape).flatten()

    def from_model(self, returned: Any) -> tuple[Floats, Floats]:
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise InputError(
                "model must return a pair: its values, and their Monte Carlo errors. If it has none, return 0 for them."
            )
        values = self._flat(returned[0], "the model's values", broadcast=False)
        errors = self._flat(returned[1], "the model's errors", broadcast=True)
        if np.any(errors < 0):
            raise InputError("The model returned a negative error. Return standard errors.")
        return values, errors

    def shaped(self, values: Floats) -> Any:
        """Flat values in the shape and the unit of `observed`."""
        values = values.reshape(self.shape)
        return values if self.unit == u.one else values * self.unit
