"""The kinds of cosmic ray, as data, and their relativistic kinematics."""

import difflib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.constants import ELECTRON_MASS, ELEMENTARY_CHARGE, EV, GEV, PROTON_MASS, SPEED_OF_LIGHT
from cosmito.core.isotopes import REST_ENERGIES
from cosmito.errors import InputError, canonical


@dataclass(frozen=True, eq=False)
class Species:
    """A kind of particle. `code` is its index in SPECIES and is stored in snapshots, so it never changes."""

    name: str
    code: int
    mass: float
    charge_number: int
    mass_number: int

    def __reduce__(self) -> Any:
        return species_named, (self.name,)

    @property
    def charge(self) -> float:
        return self.charge_number * ELEMENTARY_CHARGE

    @property
    def rest_energy(self) -> float:
        return self.mass * SPEED_OF_LIGHT**2

    @property
    def nucleons(self) -> int:
        """The divisor for an energy per nucleon, which is 1 for a lepton."""
        return max(self.mass_number, 1)

    @property
    def plural(self) -> str:
        return self.name if self.mass_number > 1 else f"{self.name}s"


PROTON = Species("proton", 0, PROTON_MASS, 1, 1)
ELECTRON = Species("electron", 1, ELECTRON_MASS, -1, 0)
POSITRON = Species("positron", 2, ELECTRON_MASS, 1, 0)
ANTIPROTON = Species("antiproton", 3, PROTON_MASS, -1, 1)
_ISOTOPES = [
    (f"{element}{nucleons}", energy * GEV / SPEED_OF_LIGHT**2, charge, nucleons)
    for charge, (element, isotopes) in enumerate(REST_ENERGIES.items(), 1)
    for nucleons, energy in isotopes.items()
]
#: All but the proton.
NUCLEI = tuple(Species(name, code, *numbers) for code, (name, *numbers) in enumerate(_ISOTOPES[1:], 4))  # type: ignore[arg-type]
#: A run that has only the common species pays nothing for the rare ones.
COMMON, RARE = (PROTON, ELECTRON, POSITRON), (ANTIPROTON, *NUCLEI)
SPECIES = COMMON + RARE
#: The isotopes of each element. Those of hydrogen include the proton.
ELEMENTS = {
    element: tuple(kind for kind in (PROTON, *NUCLEI) if kind.charge_number == charge)
    for charge, element in enumerate(REST_ENERGIES, 1)
}

NAMES = tuple(species.name for species in SPECIES)
MASSES = np.array([species.mass for species in SPECIES])
CHARGES = np.array([species.charge for species in SPECIES])
CHARGE_NUMBERS = np.array([species.charge_number for species in SPECIES])
MASS_NUMBERS = np.array([species.mass_number for species in SPECIES])
NUCLEONS = np.maximum(MASS_NUMBERS, 1)

_BY_KEY = {canonical(species.name): species for species in SPECIES} | {"h1": PROTON}
_ELEMENT_KEYS = {canonical(element): element for element in ELEMENTS}
_ISOTOPE = re.compile(r"(\d*)_?([a-z]{1,2})_?(\d*)")
#: Since letter case and dashes are ignored, each of these would be read as an element that is probably not meant.
_AMBIGUOUS = {
    "p": "'proton', or 'P' for phosphorus",
    "p-": "'antiproton', or 'P' for phosphorus",
    "P-": "'antiproton', or 'P' for phosphorus",
    "n": "'N' for nitrogen. Neutrons are not followed",
    "CO": "'C+O' for carbon and oxygen, or 'Co' for cobalt",
    "SC": "'S+C' for sulphur and carbon, or 'Sc' for scandium",
}
_ELEMENT_WORDS = """hydrogen helium lithium beryllium boron carbon nitrogen oxygen fluorine neon sodium magnesium
    aluminium silicon phosphorus sulphur chlorine argon potassium calcium scandium titanium vanadium chromium
    manganese iron cobalt nickel"""
#: Names that are not accepted, and the spelling that an error offers for each.
_SPELLINGS = dict(zip(_ELEMENT_WORDS.split(), ELEMENTS, strict=True)) | {
    word: name
    for name, words in {
        "proton": "proton p+ h+",
        "electron": "electron e",
        "positron": "positron e+ antielectron",
        "electron+positron": "e++e e_+e+ e+_+_e e+e e± lepton",
        "antiproton": "antiproton pbar p_bar anti_p antip h_bar 1h_bar",
        "H2": "d deuteron deuterium",
        "He4": "alpha",
        "S": "sulfur",
    }.items()
    for word in words.split()
}
_NOT_FOLLOWED = ("neutron", "t", "triton", "tritium", "antineutron", "antideuteron", "photon", "neutrino")


def _key(name: object) -> str:
    if not isinstance(name, str):
        return ""
    if remedy := _AMBIGUOUS.get(name.strip()):
        raise InputError(f"species: {name!r} is ambiguous. Write {remedy}.")
    return canonical(name)


def _advice(key: str) -> str:
    """What to write in place of a name that is not known."""
    word = key.strip("0123456789_") if key not in _SPELLINGS else key
    nearest = difflib.get_close_matches(word, [*_SPELLINGS, *_NOT_FOLLOWED], n=1, cutoff=0.8)
    if not nearest:
        return f"Choose from {', '.join(map(repr, NAMES[:4]))}, or the isotopes from 'H2' to 'Ni64'."
    if (name := _SPELLINGS.get(nearest[0])) is None:
        return "cosmito does not follow that particle."
    if name in ELEMENTS:
        return f"Write {name!r} for the element, or one of {', '.join(repr(kind.name) for kind in ELEMENTS[name])}."
    return f"Did you mean {name!r}?"


def species_named(name: object) -> Species:
    """The species with this name. An isotope may also be written "12C" or "C-12"."""
    key = _key(name)
    parts = _ISOTOPE.fullmatch(key)
    if found := _BY_KEY.get(parts[2] + parts[1] + parts[3] if parts else key):
        return found
    if parts and parts[2] in _ELEMENT_KEYS:
        known = ", ".join(repr(kind.name) for kind in ELEMENTS[_ELEMENT_KEYS[parts[2]]])
        why = (
            "is not an isotope that cosmito follows"
            if parts[1] + parts[3]
            else "is an element, but one isotope is needed"
        )
        raise InputError(f"species: {name!r} {why}. Choose from {known}.")
    raise InputError(f"species: {name!r} is not known. {_advice(key)}")


def element_named(name: object) -> str | None:
    return _ELEMENT_KEYS.get(_key(name))


def species_in(name: object) -> tuple[Species, ...]:
    """One species, or all the isotopes of an element."""
    return ELEMENTS[element] if (element := element_named(name)) else (species_named(name),)


def present_in(codes: Array) -> list[Species]:
    return [SPECIES[code] for code in np.flatnonzero(np.bincount(codes))]


# The three conversions take floats or arrays, and compile unchanged.


def kinetic_energy(momentum: Any, mass: Any) -> Any:
    """T = p^2 c / (sqrt(p^2 + m^2 c^2) + m c), a form free of cancellation."""
    rest = mass * SPEED_OF_LIGHT
    return momentum * momentum * SPEED_OF_LIGHT / (np.sqrt(momentum * momentum + rest * rest) + rest)


def momentum_from_energy(kinetic_energy: Any, mass: Any) -> Any:
    """p = sqrt(T (T + 2 m c^2)) / c."""
    return np.sqrt(kinetic_energy * (kinetic_energy + 2 * mass * SPEED_OF_LIGHT**2)) / SPEED_OF_LIGHT


def speed(momentum: Any, mass: Any) -> Any:
    """v = p c^2 / E."""
    rest = mass * SPEED_OF_LIGHT
    return momentum * SPEED_OF_LIGHT / np.sqrt(momentum * momentum + rest * rest)


#: The momentum of a unit charge with a rigidity of one volt.
PER_VOLT = EV / SPEED_OF_LIGHT


class Momentum:
    """A user's momentum, kinetic energy or rigidity, which becomes a momentum once the species is known."""

    def __init__(self, value: Dimensional, name: str, *, single: bool = True) -> None:
        self.values, self.dimension = units.either(value, name, units.MOMENTUM, units.ENERGY, units.RIGIDITY)
        if single:
            units.single(self.values, name)
        if np.any(self.values <= 0):
            raise InputError(f"{name} must be above zero.")

    @property
    def is_energy(self) -> bool:
        return self.dimension is units.ENERGY

    @property
    def is_rigidity(self) -> bool:
        return self.dimension is units.RIGIDITY

    def of(self, codes: Any) -> Floats:
        """The CGS momentum for the species with this code, or these codes."""
        if self.is_rigidity:
            return self.values * abs(CHARGE_NUMBERS[codes]) * PER_VOLT
        return momentum_from_energy(self.values, MASSES[codes]) if self.is_energy else self.values

    def describe(self) -> Any:
        return units.text(self.values, self.dimension)
