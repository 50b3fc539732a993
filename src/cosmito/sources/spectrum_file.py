"""Finding an injected spectrum among the columns of a text table."""

import contextlib
import re
from collections.abc import Callable
from typing import Any, TypeVar

from cosmito.core import units
from cosmito.errors import InputError
from cosmito.text.paths import as_path
from cosmito.text.tables import TextTable, read_table, with_unit

T = TypeVar("T")

#: Headings of what is not dN/dp, dN/dT or dN/dR itself: a logarithm, or the spectrum times a power of E, T, p or R.
_TRANSFORMED = re.compile(r"^log|^l[gn](?![a-z]{2})|dlog|dln|^[etpr][\W\d_²³]*d[nf]|^[etpr]\W*[23²³]", re.I)


def read_spectrum(
    spectrum: Callable[[Any, Any], T], path: object, columns: Any, unit: object, decimal: str | None
) -> T:
    """`spectrum(points, values)` for the table in a file."""
    table = read_table(as_path(path, "path"), decimal)
    if columns is None:
        columns = _find_columns(table)
    elif not isinstance(columns, list | tuple) or len(columns) != 2:
        raise InputError("columns must be two names or numbers: that of the points, and that of the values.")
    headings = [table.headings[table.index(column)] for column in columns]
    for heading in filter(_TRANSFORMED.search, headings):
        raise InputError(
            f"{table.label}: the column {heading!r} seems to hold a logarithm or a weighted spectrum. Give the "
            "points and dN/dT, dN/dp or dN/dR themselves. If the column does hold them, rename it."
        )
    points = with_unit(table.numbers(columns[0]), table.unit(columns[0]), unit, table.label)
    if not hasattr(points, "unit"):
        raise InputError(
            f"{table.label} does not give the unit of its points. Head their column like 'energy [GeV]' or "
            "'momentum [GeV/c]', or give unit=\"GeV\"."
        )
    values = table.numbers(columns[1])
    per_momentum = not points.unit.is_equivalent(units.ENERGY.unit)
    if re.search(r"dn\W?d[et]" if per_momentum else r"dn\W?d[pr]", headings[1], re.I):
        raise InputError(
            f"{table.label}: the values are headed {headings[1]!r}, but the points are in {points.unit}. "
            "Give dN/dT at kinetic energies, dN/dR at rigidities, or dN/dp at momenta, such as GeV/c."
        )
    try:
        return spectrum(points, values)
    except InputError as error:
        raise InputError(f"{table.label}: {error}") from None


def _find_columns(table: TextTable) -> list[int]:
    """The only two columns of numbers, with the points first unless the units say otherwise."""
    found = [
        index
        for index, heading in enumerate(table.headings)
        if (heading or not any(table.headings))  # a column of row numbers has no heading
        and any(re.match(r"[+-]?[.,]?\d", cell) for cell in table.words(index))
    ]
    if len(found) != 2:
        example = [table.names[index] for index in found[:2]] if found[1:] and any(table.names) else [0, 1]
        raise InputError(
            f"{table.label} has {len(found)} columns of numbers, and a spectrum has two. Name those of the "
            f"points and of the values, such as columns={example}."
        )
    return sorted(found, key=lambda index: not _holds_points(table, index))


def _holds_points(table: TextTable, index: int) -> bool:
    with contextlib.suppress(InputError):
        if (unit := table.unit(index)) is not None:
            return bool(unit.is_equivalent((units.ENERGY.unit, units.MOMENTUM.unit, units.RIGIDITY.unit)))
    return bool(re.match(r"(kinetic|energy|momentum|rigidity|[etpr]\b|e_?k)", table.names[index], re.I))
