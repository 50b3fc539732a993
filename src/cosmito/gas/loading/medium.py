"""Composition, ion density and radiation for a snapshot: constant, from its fields, or by a rule."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, as_list
from cosmito.core.fingerprint import describe_function
from cosmito.core.models import model_of
from cosmito.core.pickling import HoldsFunctions
from cosmito.errors import CosmitoError, InputError, choose
from cosmito.gas.composition import ABUNDANCES, HELIUM, NAMED, Composition, abundances_of
from cosmito.gas.loading.cells import IONISED_ABOVE, Cells
from cosmito.gas.radiation import Blackbody, as_radiation

# Round thresholds of our own choice, for the two rules.
MOLECULAR_BELOW = 50.0  # K
IONISED_BELOW, MOLECULAR_ABOVE = 0.1, 100.0  # hydrogen nuclei per cm^3


def _phases(ionised: Array, molecular: Array) -> Composition:
    table = np.array([abundances_of(NAMED[name]) for name in ("atomic", "ionised", "molecular")], np.float32)
    phase = (ionised + 2 * molecular).astype(np.int8)
    return Composition(**{name: table[:, index][phase] for index, name in enumerate(ABUNDANCES)})


RULES: dict[str, Callable[[Cells], Composition]] = {
    "by_temperature": lambda c: _phases(c.temperature >= IONISED_ABOVE, c.temperature < MOLECULAR_BELOW),
    "by_density": lambda c: _phases(c.hydrogen_density < IONISED_BELOW, c.hydrogen_density > MOLECULAR_ABOVE),
}


class Medium(HoldsFunctions):
    """The keywords of load_gas in which a value may be a number, a field's name or a function."""

    def __init__(self, composition: Any, ion_density: Any, radiation: Any, magnetic_field: Any) -> None:
        if isinstance(composition, Composition):
            composition = dict(zip(ABUNDANCES, abundances_of(composition), strict=True))
        if isinstance(composition, Mapping):
            composition = {
                choose(name, ABUNDANCES, "composition"): _entry(value, f"composition: {name}")
                for name, value in composition.items()
            }
        elif not callable(composition):
            composition = choose(composition, [*NAMED, *RULES], "composition")
        if not (ion_density is None or isinstance(ion_density, str) or callable(ion_density)):
            raise InputError("ion_density must be the name of a field, or a function of the cells.")
        if not callable(radiation):
            radiation = [_blackbody(part) for part in as_list(radiation)]
        self._composition, self._ion_density, self._radiation = composition, ion_density, radiation
        self.has_functions = False
        self._description = self._described(
            {"composition": composition, "ion_density": ion_density, "radiation": radiation}
        )
        #: None, a function of the cells, or a vector in gauss.
        self.magnetic_field = magnetic_field
        if callable(magnetic_field):
            self._description["magnetic_field"] = self._described(magnetic_field)
        elif magnetic_field is not None:
            self.magnetic_field = units.vector(magnetic_field, "magnetic_field", units.MAGNETIC_FIELD)
            self._description["magnetic_field"] = units.text(self.magnetic_field, units.MAGNETIC_FIELD)

    def _described(self, value: Any) -> Any:
        if callable(value):
            self.has_functions = True
            return describe_function(value)
        if isinstance(value, dict):
            return {name: self._described(item) for name, item in value.items()}
        return [self._described(item) for item in value] if isinstance(value, list | tuple) else value

    def describe(self) -> dict[str, Any]:
        return dict(self._description)

    def composition(self, cells: Cells) -> Composition:
        given = self._composition
        if isinstance(given, str):
            return RULES[given](cells) if given in RULES else NAMED[given]
        if callable(given):
            given = called(given, cells, "composition")
            if not isinstance(given, Composition):
                raise InputError(
                    f"The function for composition must return a cosmito.Composition, not {given!r:.60}."
                )
            _per_cell(max(abundances_of(given), key=np.ndim), cells, "composition")
            return given
        values = {name: _evaluated(entry, cells, f"composition: {name}") for name, entry in given.items()}
        if "H0" not in values:
            values["H0"] = np.maximum(1 - values.get("Hplus", 0) - 2 * values.get("H2", 0), 0)
        if "He0" not in values:
            values["He0"] = np.maximum(HELIUM - values.get("Heplus", 0) - values.get("Heplusplus", 0), 0)
        return Composition(**values)

    def ion_density(self, cells: Cells) -> tuple[Array, float] | None:
        """The values and their factor to CGS, or None if they follow from the composition."""
        if self._ion_density is None:
            return None
        if isinstance(self._ion_density, str):
            return cells[self._ion_density], model_of(cells).factor("density")
        found = units.in_cgs(
            called(self._ion_density, cells, "ion_density"), "ion_density", units.MASS_DENSITY
        )
        return _per_cell(found, cells, "ion_density"), 1.0

    def radiation(self, cells: Cells) -> tuple[Blackbody, ...]:
        if not callable(self._radiation):
            return as_radiation([Blackbody(t, _evaluated(w, cells, "dilution")) for t, w in self._radiation])
        parts = as_radiation(called(self._radiation, cells, "radiation"))
        for blackbody in parts:
            _per_cell(np.asarray(blackbody.dilution), cells, "dilution")
        return parts


def _entry(value: Any, name: str) -> Any:
    if isinstance(value, str) or callable(value):
        return value
    if np.ndim(value):
        raise InputError(f"{name} is an array. For load_gas, give a field's name or a function of the cells.")
    return units.number(value, name)


def _blackbody(part: Any) -> tuple[str, Any]:
    """A temperature and a dilution."""
    if isinstance(part, Blackbody):
        part = part.temperature, part.dilution
    if not isinstance(part, list | tuple) or len(part) != 2:
        raise InputError(
            "radiation must be a list of cosmito.Blackbody and of pairs (temperature, dilution), in which "
            "the dilution is a field's name or a function of the cells."
        )
    kelvin = units.positive(part[0], "temperature", units.TEMPERATURE)
    return units.text(kelvin, units.TEMPERATURE), _entry(part[1], "dilution")


def _evaluated(entry: Any, cells: Cells, name: str) -> Any:
    if isinstance(entry, str):
        return cells[entry]
    return _per_cell(called(entry, cells, name), cells, name) if callable(entry) else entry


def called(function: Any, cells: Cells, name: str) -> Any:
    """The result of a user's function of the cells. A failure is reported as one of the argument `name`."""
    try:
        return function(cells)
    except CosmitoError:
        raise
    except Exception as error:
        raise InputError(f"The function for {name} failed with {type(error).__name__}: {error}") from error


def _per_cell(values: Any, cells: Cells, name: str) -> Array:
    result = units.plain_array(values, name)
    if result.shape not in ((), (len(cells),)):
        raise InputError(
            f"The function for {name} must give one number, or one for each of the {len(cells)} cells, but "
            f"gives the shape {result.shape}."
        )
    return result
