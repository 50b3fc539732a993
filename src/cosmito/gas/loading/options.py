"""The keywords of load_gas, checked, and the units that follow from them and from a file."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.errors import InputError, choose, warn
from cosmito.gas import mesh, symmetry
from cosmito.gas.coordinates import SYSTEMS
from cosmito.gas.loading.medium import Medium
from cosmito.gas.loading.output import CONVENTIONS, CodeUnits, Output, Scales, named_convention, reading

_KEYWORDS = ("length_unit", "time_unit", "density_unit", "magnetic_convention")
_LORENTZ_HEAVISIDE = ("Athena", "Enzo", "Idefix", "PLUTO")
_EXAMPLES = ('"1 pc"', '"1 Myr" (or velocity_unit="1 km/s")', '"1 cm-3"', '"lorentz_heaviside" or "gaussian"')


class Options:
    """The checked options, each None if it was not given.

    `keywords` holds them as data for JSON. Apart from any functions, load_gas accepts that data as its keywords.
    """

    def __init__(self, given: dict[str, Any], medium: Medium) -> None:
        self.medium = medium
        self.keywords: dict[str, Any] = medium.describe()
        self._given = {name: value for name, value in given.items() if value is not None}
        self.length = self._positive("length_unit", units.LENGTH)
        self.time = self._positive("time_unit", units.TIME)
        self.speed = self._positive("velocity_unit", units.SPEED)
        if self.time and self.speed:
            raise InputError(
                "Give time_unit or velocity_unit, not both: with the unit of length, each fixes the other."
            )
        self._density_kind = units.MASS_DENSITY
        if "density_unit" in self._given:
            kinds = units.MASS_DENSITY, units.NUMBER_DENSITY
            _, self._density_kind = units.identify(given["density_unit"], "density_unit", *kinds)
        self._density = self._positive("density_unit", self._density_kind)
        self.convention = self._take("magnetic_convention", _convention)
        self.periodic = self._take("periodic", lambda value, _: mesh.checked_periodic(value))
        self.max_level = self._take("max_level", lambda value, name: units.count(value, name, least=0))
        self.cells_per_particle = self._take("cells_per_particle", units.count)
        self.adiabatic_index = self._take("adiabatic_index", _adiabatic_index)
        self.units_include_h = self._take("units_include_h", units.flag)
        self.coordinates = self._take("coordinates", lambda value, name: choose(value, SYSTEMS, name))
        self.extend = self._take("extend", units.flag)
        self.mirror = self._take("mirror", symmetry.checked_mirror)
        self.reflecting = self._take("reflecting", symmetry.checked_reflecting)
        self.redshift_cmb = self._take("redshift_cmb", units.flag)
        self.velocity = self._take("velocity", _velocity)
        self.region = self._take("region", _region)
        if self.region is not None:
            self.keywords["region"] = units.text(self.region, units.LENGTH)

    def _take(self, name: str, check: Any) -> Any:
        if name not in self._given:
            return None
        value = check(self._given[name], name)
        self.keywords[name] = list(value) if isinstance(value, tuple) else value
        return value

    def _positive(self, name: str, dimension: units.Dimension) -> float | None:
        value = self._take(name, lambda value, _: units.positive(value, name, dimension))
        if value is not None:
            self.keywords[name] = units.text(value, dimension)
        return value

    @property
    def counts_hydrogen(self) -> bool:
        """Whether the unit of density is a number density."""
        return self._density_kind is units.NUMBER_DENSITY

    @property
    def _rescales(self) -> bool:
        """Whether the units of length, time and density are all given."""
        return None not in (self.length, self.time or self.speed, self._density)

    def settled(self, output: Output) -> Output:
        """The output, with the options applied that replace assumptions of its reader."""
        with reading(output.label):
            if self.units_include_h is not None:
                output.settle_hubble(self.units_include_h)
            if self.coordinates:
                output.settle_coordinates(self.coordinates)
        return output

    def given_units(self, mass_per_hydrogen: float) -> CodeUnits:
        density = self._density and self._density * (mass_per_hydrogen if self.counts_hydrogen else 1)
        return CodeUnits(self.length, self.time, density, CONVENTIONS.get(self.convention))

    def chosen_units(self, output: Output, mass_per_hydrogen: float) -> list[float | None]:
        """Each unit from its keyword, or else from the file. A file with no field needs no convention."""
        pairs = zip(self.given_units(mass_per_hydrogen), output.units, strict=True)
        chosen = [recorded if given is None else given for given, recorded in pairs]
        if self.speed:  # if the length is missing, that alone is reported
            chosen[1] = (chosen[0] or math.nan) / self.speed
        # A yt dataset names its fields only with its geometry, so Assembly asks again once it has that.
        if "magnetic_field" not in getattr(output, "meanings", ()):
            chosen[3] = chosen[3] or CONVENTIONS["gaussian"]
        return chosen

    def missing_units(self, output: Output) -> list[str]:
        """The keywords that must still be given, each with an example."""
        chosen = self.chosen_units(output, 1.0)
        return [f"{_KEYWORDS[index]}={_EXAMPLES[index]}" for index in range(4) if chosen[index] is None]

    def scales(self, output: Output, mass_per_hydrogen: float) -> Scales:
        chosen = self.chosen_units(output, mass_per_hydrogen)
        if missing := self.missing_units(output):
            wanted = ", ".join(missing)
            usual = chosen[-1] is None and any(code in output.code for code in _LORENTZ_HEAVISIDE)
            hint = f' {output.code} normally uses "lorentz_heaviside".' if usual else ""
            raise InputError(
                f"{output.label} does not record {'its units' if len(missing) > 1 else 'one of its units'}, "
                f"and they are never guessed. Give what the simulation used, such as {wanted}.{hint}"
            )
        recorded = output.units.convention
        if recorded and self.convention and not (named_convention(recorded) or self._rescales):
            raise InputError(
                f"{output.label} gives the magnetic field a unit of its own. Leave out magnetic_convention."
            )
        return Scales(*np.array(chosen, float).tolist())

    def replaced(self, output: Output, scales: Scales) -> Iterator[str]:
        """The keywords that contradict the file."""
        for name, recorded, used in zip(_KEYWORDS, output.units, scales, strict=True):
            if name == "time_unit" and self.speed:
                length = output.units.length
                if recorded and length and not math.isclose(length / recorded, self.speed, rel_tol=1e-3):
                    yield "velocity_unit"
            elif recorded is not None and not math.isclose(recorded, used, rel_tol=1e-3):
                yield name

    def warn_of_conflicts(self, output: Output, scales: Scales) -> None:
        """Giving all three units is a deliberate rescaling. Anything less may be a mistake."""
        replaced = list(self.replaced(output, scales))
        if "magnetic_convention" in replaced:
            warn(f"magnetic_convention contradicts what {output.label} records, and is used instead.")
            replaced.pop()
        if replaced and not self._rescales:
            warn(
                f"{' and '.join(replaced)} replaced what {output.label} records, and the other units are the "
                f"file's, so the unit of speed is {scales.speed:.4g} cm/s and of field {scales.field:.4g} G. "
                "To rescale a simulation, give length_unit, density_unit and time_unit or velocity_unit together."
            )


def _convention(value: Any, name: str) -> str:
    return choose(value, CONVENTIONS, name)


def _adiabatic_index(value: Any, name: str) -> float:
    if (index := units.number(value, name)) <= 1:
        raise InputError(f"{name} must be above 1, but is {value}.")
    return index


def _velocity(value: Any, name: str) -> int:
    if np.any(units.array(value, name, units.SPEED)):
        raise InputError(f"{name} can only be 0, to hold the gas still. Leave it out to use the file's.")
    return 0


def _region(value: Any, name: str) -> Any:
    if isinstance(value, list | tuple) and len(value) == 2:
        corners = np.array([units.vector(corner, name, units.LENGTH) for corner in value])
    else:
        corners = units.array(value, name, units.LENGTH)
    if corners.shape != (2, 3) or np.any(corners[1] <= corners[0]):
        raise InputError(f"{name} must be two corners, (left_edge, right_edge), the second the greater.")
    return corners
