"""The attributes, the gas fields and the pieces of an HDF5 snapshot in Gadget's layout."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.errors import InputError
from cosmito.gas.loading.output import decoded


def settings_of(file: Any, *groups: str) -> dict[str, Any]:
    """The attributes of these groups, or of all that describe a run. SWIFT writes a number as an array of one."""
    names = groups or ("Units", "Config", "Parameters", "Header")
    found = {key: value for name in names if name in file for key, value in file[name].attrs.items()}
    return {key: _plain(value) for key, value in found.items()}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    return decoded(value) if isinstance(value, bytes) else value


def gas_fields(file: Any) -> dict[str, Any]:
    fields = file.get("PartType0", {}).items()
    return {name: field for name, field in fields if getattr(field, "ndim", 0) and len(field)}


def virtual_sources(field: Any) -> list[Path]:
    """The other files that a dataset draws on. HDF5 would give zeros in place of any that is missing."""
    names = {source.file_name for source in field.virtual_sources()} if field.is_virtual else set()
    sources = [Path(field.file.filename).parent / name for name in sorted(names - {"."})]
    if missing := [source for source in sources if not source.is_file()]:
        raise InputError(f"it is a virtual file, whose gas is in {missing[0]}. Put that file there.")
    return sources


def all_pieces(path: Path, count: int) -> list[Path]:
    """The `count` files of the snapshot of which `path` is one."""
    if count <= 1:
        return [path]
    match = re.fullmatch(r"(.*\.)\d+(\.\w+)", path.name)
    pieces = [path.with_name(f"{match[1]}{number}{match[2]}") for number in range(count)] if match else []
    if not pieces or not all(piece.is_file() for piece in pieces):
        raise InputError(f"it is one of {count} files, and some are missing. Keep them all in one folder.")
    return pieces
