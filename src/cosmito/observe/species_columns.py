"""The columns of a table of particles: species, elements, sums such as "Sc+Ti+V", and ratios such as "B/C"."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from cosmito.core.species import COMMON, Species, element_named, species_in
from cosmito.errors import InputError


class Column(NamedTuple):
    name: str
    species: tuple[Species, ...]


class Ratio(NamedTuple):
    name: str
    above: Column
    below: Column


def column_named(text: Any) -> Column:
    if not isinstance(text, str):
        species_in(text)  # which raises
    if text.count("/") > 1:
        raise InputError(
            f"species: {text!r} has more than one '/'. Give a list of ratios, such as ['B/C', 'C/O']."
        )
    if "/" in text:
        raise InputError(
            f"species: {text!r} is a ratio, which only particle_spectrum, escape_spectrum and local_flux give."
        )
    parts = [part.strip() for part in text.strip().removeprefix("(").removesuffix(")").split("+")]
    parts = parts if all(parts) else [text]  # as in "e+"
    names = dict.fromkeys(element_named(part) or species_in(part)[0].name for part in parts)
    return Column("+".join(names), tuple(dict.fromkeys(kind for name in names for kind in species_in(name))))


def ratio_named(text: str) -> Ratio:
    above, below = map(column_named, text.split("/", 1))
    return Ratio(
        "/".join(f"({each.name})" if "+" in each.name else each.name for each in (above, below)), above, below
    )


def named(names: Iterable[Any], *, ratios: bool) -> tuple[list[Column], list[Ratio]]:
    """The columns and the ratios that these names ask for. A ratio also adds the columns of its two parts."""
    columns: list[Column] = []
    quotients = []
    for name in names:
        if ratios and isinstance(name, str) and name.count("/") == 1:
            quotients.append(ratio_named(name))
            columns += quotients[-1][1:]
        else:
            columns.append(column_named(name))
    return sorted(dict.fromkeys(columns), key=lambda each: each.species[0].code), [*dict.fromkeys(quotients)]


def for_all(present: Iterable[Species]) -> list[Column]:
    return [Column(kind.name, (kind,)) for kind in dict.fromkeys((*COMMON, *present))]
