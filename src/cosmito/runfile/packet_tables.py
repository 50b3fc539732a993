"""Initial packets from the columns of a text table."""

from pathlib import Path
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.errors import InputError, canonical, warn
from cosmito.text.tables import TextTable, read_table, with_unit

_UNITS = {"momentum": units.MOMENTUM.unit, "kinetic_energy": units.ENERGY.unit}


def packet_columns(path: Path, decimal: str | None) -> dict[str, Any]:
    """Those arguments of Packets that the table has."""
    table = read_table(path, decimal)
    present = set(map(canonical, table.names))
    columns: dict[str, Any] = {}
    if not present.isdisjoint("xyz"):
        columns["position"] = np.stack([_quantity(table, axis, "pc") for axis in "xyz"], axis=-1)
    for name in _UNITS:
        if name in present:  # the momentum is the more exact of the two
            columns.setdefault("momentum", _momentum(table, name))
    if "species" in present:
        columns["species"] = table.words("species")
    if "weight" in present:
        columns["weight"] = with_unit(table.numbers("weight"), table.unit("weight"), None, table.label)
    if "pitch_cosine" in present:
        columns["pitch_cosine"] = table.numbers("pitch_cosine")
    if not columns:
        raise InputError(
            f"{path} has none of the headings species, x, y, z, momentum, kinetic_energy and weight. Add them."
        )
    return columns


def _momentum(table: TextTable, name: str) -> Any:
    """Packets tells a momentum from a kinetic energy by its unit alone, so the heading must agree with that."""
    example, other = ("GeV/c", "kinetic_energy") if name == "momentum" else ("GeV", "momentum")
    values = _quantity(table, name, example)
    if values.unit.is_equivalent(_UNITS[other]):
        warn(
            f"{table.label}: the column {name!r} is in {values.unit}, so it is read as a {other.replace('_', ' ')}. "
            f"Head it '{name} [{example}]' if that is wrong, and otherwise '{other}'."
        )
    return values


def _quantity(table: TextTable, name: str, example: str) -> Any:
    if (unit := table.unit(name)) is None:
        raise InputError(
            f"{table.label}: the column {name!r} has no unit. Head it like '{name} [{example}]'."
        )
    return table.numbers(name) << unit
