"""The checks on the arguments that several observables share."""

import math
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.constants import PLANCK, SPEED_OF_LIGHT
from cosmito.core.models import model_of
from cosmito.core.species import Momentum, Species, kinetic_energy
from cosmito.errors import InputError
from cosmito.gas.base import Gas, GasModel

#: In erg: far beyond what any particle has or emits, and far short of overflow.
_LEAST, _GREATEST = 1e-40, 1e15
_WAVELENGTH = units.Dimension(u.cm, "a wavelength", "21 cm")


class Energies:
    """A user's energies: `erg` to compute with, and `shown`, in the user's own unit, for the table.

    With `frequencies`, they may be frequencies or wavelengths. Either has a `frequency`.
    """

    def __init__(self, given: Dimensional, name: str, *, frequencies: bool = False) -> None:
        dimensions = (units.ENERGY, units.FREQUENCY, _WAVELENGTH) if frequencies else (units.ENERGY,)
        quantity, dimension = units.identify(given, name, *dimensions)
        values = np.atleast_1d(units.array(quantity, name, dimension))
        if values.ndim > 1:
            raise InputError(f"{name} must be one value or a list, but has the shape {values.shape}.")
        self.name = name
        if np.any(values <= 0):
            raise InputError(f"{name} must be above zero.")
        if dimension is _WAVELENGTH:
            with np.errstate(over="ignore"):
                values = SPEED_OF_LIGHT / values
        self.erg: Floats = values * (1 if dimension is units.ENERGY else PLANCK)
        if np.any((self.erg < _LEAST) | (self.erg > _GREATEST)):
            raise InputError(f"{name} must lie between {_LEAST:g} and {_GREATEST:g} erg. Check its unit.")
        shown = np.array(quantity.value, float, ndmin=1) * quantity.unit
        self.wavelength = shown if dimension is _WAVELENGTH else None
        self.frequency = shown if dimension is units.FREQUENCY else None
        if dimension is _WAVELENGTH:
            self.frequency = (values * u.Hz).to(u.GHz)
        self.shown = shown if self.frequency is None else (self.erg * u.erg).to(u.eV)

    def columns(self) -> dict[str, u.Quantity]:
        columns = {self.name: self.shown, "frequency": self.frequency, "wavelength": self.wavelength}
        return {name: column for name, column in columns.items() if column is not None}

    def as_edges(self) -> dict[str, u.Quantity]:
        """The columns that describe the bins between these energies."""
        if not are_edges(self.erg):
            order = "rising order, such as [1, 10] * u.GeV"
            if self.wavelength is not None:
                order = "order of rising energy, so the longest wavelength first, such as [21, 6] * u.cm"
            raise InputError(f"{self.name} must be two or more values in {order}.")
        return {"lower": self.shown[:-1], "upper": self.shown[1:]}


def as_kinetic_energy(given: Dimensional, species: Species) -> u.Quantity:
    """The argument `kinetic_energy`, which may be a rigidity."""
    quantity, dimension = units.identify(given, "kinetic_energy", units.ENERGY, units.RIGIDITY)
    if dimension is units.ENERGY:
        return quantity
    momentum = Momentum(quantity, "kinetic_energy", single=False).of(species.code)
    return (kinetic_energy(momentum, species.mass) * u.erg).to(u.GeV)


def dilution(distance: Dimensional) -> Any:
    """What turns a luminosity into the flux at a distance; 1 if that is None."""
    if distance is None:
        return u.one
    return 1 / (4 * math.pi * (units.positive(distance, "distance", units.LENGTH) * u.cm) ** 2)


def require_gas(gas: object) -> GasModel:
    if not isinstance(gas, Gas):
        raise InputError(f"gas must be a gas model such as cosmito.UniformGas, but is {gas!r:.80}.")
    return model_of(gas)


def are_edges(values: Floats) -> bool:
    """Whether these are two or more values in rising order."""
    return values.ndim == 1 and len(values) > 1 and bool(np.all(np.diff(values) > 0))


def counts(given: Any, name: str, axes: int, most: int) -> tuple[int, ...]:
    """One whole number for each axis, from one or from all of them."""
    listed = list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given] * axes
    result = tuple(units.count(count, name) for count in listed)
    if len(result) != axes or max(result) > most:
        raise InputError(
            f"{name} must be one whole number or {axes} of them, up to {most}, but is {given!r:.80}."
        )
    return result


def optional_centre(given: Dimensional) -> Floats | None:
    return None if given is None else units.vector(given, "centre", units.LENGTH)


def default_length(found: float, name: str) -> float:
    """A length that the packets set, for the argument `name` that was left out."""
    if not found > 0:
        raise InputError(f"The packets fill no volume from which to choose {name}. Give {name}.")
    return found
