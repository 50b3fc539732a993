"""The other files that a run file names: users' functions, and arrays."""

import glob
import os
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from cosmito.core.arrays import Array
from cosmito.errors import InputError, suggestion
from cosmito.runfile.calls import arguments, blaming
from cosmito.text.files import read_text
from cosmito.text.hdf5 import open_hdf5
from cosmito.text.paths import as_path
from cosmito.text.quantities import parse_unit
from cosmito.text.tables import read_table, with_unit

FUNCTION = re.compile(r"(.+\.py)\s?:\s?(\w+)", re.I)
_HDF5_SIGNATURE, _NUMPY_SIGNATURES = b"\x89HDF", (b"\x93NUM", b"PK\x03\x04")


class Inputs:
    """Files named relative to the `folder` of the run file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, ModuleType] = {}

    def path(self, given: Any, where: str) -> Path:
        if not isinstance(given, str) or not given.strip():
            raise InputError(f"{where} must be a path in quotes, but is {given!r:.60}.")
        if not given.isprintable():
            raise InputError(
                f"{where}: {given!r:.100} holds a control character. Write / in the place of \\."
            )
        literal = self._folder / as_path(given, where)
        portable = self._folder / as_path(given.strip().replace("\\", "/"), where)
        return literal if os.path.lexists(literal) else portable

    def pattern(self, given: Any, where: str) -> str:
        """A path that may hold wildcards. Any such characters in the name of the run file's folder are escaped."""
        path = self.path(given, where)
        if os.path.lexists(path) or not path.is_relative_to(self._folder):
            return str(path)
        return str(Path(glob.escape(str(self._folder))) / path.relative_to(self._folder))

    def function(self, given: Any, where: str) -> Any:
        """The function that "my_model.py:name" stands for."""
        match = FUNCTION.fullmatch(given.strip()) if isinstance(given, str) else None
        if match is None:
            raise InputError(
                f"{where} must name a file and a function in it, such as 'my_model.py:transport'."
            )
        path = self.path(match[1], where)
        with blaming(where):
            if path not in self._modules:
                self._modules[path] = _execute(path)
            members = vars(self._modules[path])
            functions = [name for name, value in members.items() if callable(value) and name[0] != "_"]
            if not callable(members.get(match[2])):
                advice = suggestion(match[2], functions) if functions else "Define it there."
                raise InputError(f"{path} has no function {match[2]!r}. {advice}")
        return members[match[2]]

    def array(self, table: dict[str, Any], where: str) -> Any:
        """The array that { file = ..., name = ..., unit = ... } stands for."""
        given = arguments(_array, table, where)
        given["file"] = [self.path(file, f"{where}.file") for file in _several(given["file"])]
        with blaming(where, given):
            return _array(**given)


def _several(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _execute(path: Path) -> ModuleType:
    """Run a user's file as a module, which may import the files beside it."""
    source, folder = read_text(path), path.resolve().parent
    module = ModuleType(f"run_file_{path.stem}")
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__], earlier = module, set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        detail = error.msg if isinstance(error, SyntaxError) and not lines else error
        raise InputError(
            f"{path}{f', line {line}' if line else ''}: {type(error).__name__}: {detail}. Mend that file."
        ) from error
    finally:
        sys.path.remove(str(folder))
        for name in sys.modules.keys() - earlier:  # another run file may have other neighbours of these names
            if Path(getattr(sys.modules[name], "__file__", None) or "").parent == folder:
                del sys.modules[name]
    return module


def _array(file: list[Path], name: Any = None, unit: str | None = None, decimal: str | None = None) -> Any:
    """Several files or names are the components of a vector, and become the last axis."""
    parts = [
        with_unit(values, recorded, unit, str(path))
        for path in file
        for values, recorded in _read(path, _several(name), decimal)
    ]
    if len({part.shape for part in parts}) != 1:
        raise InputError(f"The components must have one shape, but have {[part.shape for part in parts]}.")
    if len({hasattr(part, "unit") for part in parts}) > 1:
        raise InputError("Only some of the components have a unit. Give `unit`.")
    return parts[0] if len(parts) == 1 else np.stack(parts, axis=-1)


def _read(path: Path, names: list[Any], decimal: str | None) -> list[tuple[Array, Any]]:
    """Each named array, with the unit that the file records. Nothing in the file is executed."""
    try:
        with path.open("rb") as file:
            signature = file.read(4)
        if signature in _NUMPY_SIGNATURES:
            return [(_numeric(values, path), None) for values in _from_numpy(path, names)]
        if signature == _HDF5_SIGNATURE or path.suffix.lower() in (".h5", ".hdf5"):
            return _from_hdf5(path, names)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file can make NumPy, zlib or HDF5 raise any kind
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path and the file.") from None
    table = read_table(path, decimal)
    columns = range(len(table.headings)) if names == [None] else names
    return [(table.numbers(column), table.unit(column)) for column in columns]


def _from_numpy(path: Path, names: list[Any]) -> list[Array]:
    content = np.load(path, mmap_mode="c", allow_pickle=False)
    if isinstance(content, np.ndarray):
        if names != [None]:
            raise InputError(f"name cannot be used, since {path} holds a single array. Leave it out.")
        return [content]
    with content:
        return [content[_chosen(name, content.files, path)] for name in names]


def _from_hdf5(path: Path, names: list[Any]) -> list[tuple[Array, Any]]:
    import h5py

    with open_hdf5(path) as file:
        present: list[str] = []
        file.visititems(lambda name, item: present.append(name) if isinstance(item, h5py.Dataset) else None)
        found = []
        for dataset in (file[_chosen(name, present, path)] for name in names):
            unit = dataset.attrs.get("unit", dataset.attrs.get("units"))
            text = unit.decode() if isinstance(unit, bytes) else unit
            found.append((_numeric(dataset[()], path), parse_unit(str(text), str(path)) if text else None))
        return found


def _chosen(name: Any, present: list[str], path: Path) -> str:
    if name is None and len(present) == 1:
        return present[0]
    if name is None or str(name).lstrip("/") not in present:
        problem = (
            f"name is needed, since {path} holds {len(present)} arrays"
            if name is None
            else f"{path} has no array {name!r}"
        )
        raise InputError(f"{problem}. {suggestion(name or '', present)}")
    return str(name).lstrip("/")


def _numeric(values: Any, path: Path) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {array.dtype}, not real numbers. Save a plain array.")
    return array
