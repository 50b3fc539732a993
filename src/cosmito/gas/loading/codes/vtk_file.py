"""One binary legacy VTK file of cell data on a structured mesh: its header, and where its arrays lie."""

from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.errors import InputError
from cosmito.gas.loading.codes.blocks import cell_counts
from cosmito.gas.loading.output import TRUNCATED, read_numbers, widened

SIGNATURE = b"# vtk DataFile"
_TYPES = {"float": ">f4", "double": ">f8", "int": ">i4"}
_MESHES = ("STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID")
_OTHER_SECTIONS = (
    "ASCII",
    "POINT_DATA",
    "TENSORS",
    "NORMALS",
    "METADATA",
    "COLOR_SCALARS",
    "TEXTURE_COORDINATES",
)


class _Field(NamedTuple):
    """Where one component of a field lies."""

    path: Path
    offset: int
    kind: str
    width: int
    component: int


def _unreadable(feature: str) -> InputError:
    return InputError(
        f"it is a VTK file with {feature}, and only binary scalars and vectors in the cells of a structured "
        "grid can be read. Write that, or give the arrays to cosmito.GridGas."
    )


def _number_type(name: str) -> str:
    if name.lower() not in _TYPES:
        raise _unreadable(f"numbers of the type {name[:20]!a}")
    return _TYPES[name.lower()]


class VtkFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.extras: dict[str, Array] = {}
        self.fields: dict[str, _Field] = {}
        self._points: _Field | None = None
        self._lines: dict[str, list[str]] = {}
        with path.open("rb") as file:
            file.readline(999)
            self.title = file.readline(999).decode(errors="replace")
            while line := file.readline(999):
                if not line.endswith(b"\n") and line.strip():
                    raise InputError(TRUNCATED)
                if words := line.decode(errors="replace").split():
                    self._parse(words[0].upper(), words[1:], file)
        if not self.fields:
            raise InputError(TRUNCATED)

    def _parse(self, keyword: str, words: list[str], file: IO[bytes]) -> None:
        if keyword == "DATASET" and words[0].upper() not in _MESHES:
            raise _unreadable(f"the mesh {words[0][:20]!a}")
        if keyword in _OTHER_SECTIONS or (
            keyword == "FIELD" and "CELL_DATA" in self._lines and not self.fields
        ):
            raise _unreadable(keyword)
        if keyword in ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            self.extras[keyword] = read_numbers(file, _number_type(words[1]), int(words[0]))
        elif keyword == "POINTS":
            self._points = self._skip(file, words[1], int(words[0]), 3)
        elif keyword == "FIELD":
            for _ in range(int(words[1])):
                line = file.readline(999).strip() or file.readline(999)
                name, components, count, kind = line.decode().split()
                self.extras[name] = read_numbers(file, _number_type(kind), int(components) * int(count))
        elif keyword in ("SCALARS", "VECTORS"):
            name, width = words[0], 3
            if keyword == "SCALARS":
                width = int(words[2]) if words[2:] else 1
                file.readline(999)  # names a look-up table
            field = self._skip(file, words[1], int(self._lines["CELL_DATA"][0]), width)
            for component in range(width):
                key = name if width == 1 else f"{name}{component + 1}"
                self.fields[key] = field._replace(component=component)
        elif keyword in ("BINARY", "DATASET", "DIMENSIONS", "ORIGIN", "SPACING", "CELL_DATA"):
            self._lines[keyword] = words
        else:
            raise ValueError(f"unknown section {keyword[:20]!a}")

    def _skip(self, file: IO[bytes], kind: str, count: int, width: int) -> _Field:
        """Move past an array without reading it, and return where it lies."""
        field = _Field(self.path, file.tell(), _number_type(kind), width, 0)
        if file.seek(np.dtype(field.kind).itemsize * width * count, 1) > self.path.stat().st_size:
            raise InputError(TRUNCATED)
        return field

    @property
    def corner_shape(self) -> tuple[int, ...]:
        return tuple(map(int, self._lines["DIMENSIONS"]))

    @property
    def shape(self) -> tuple[int, ...]:
        return cell_counts(self.corner_shape)

    @property
    def has_one_variable(self) -> bool:
        return len({field.offset for field in self.fields.values()}) == 1

    @property
    def is_curvilinear(self) -> bool:
        return self._points is not None

    def faces(self) -> list[Floats]:
        """The faces along each axis, for a file that is not curvilinear."""
        if "ORIGIN" not in self._lines:
            return [widened(self.extras[f"{axis}_COORDINATES"]) for axis in "XYZ"]
        lines = zip(self._lines["ORIGIN"], self._lines["SPACING"], self.corner_shape, strict=True)
        return [float(origin) + float(spacing) * np.arange(count) for origin, spacing, count in lines]

    def corners(self, *index: Any) -> Array:
        """x, y and z at the corners (i, j, k) of a curvilinear file."""
        assert self._points is not None
        path, offset, kind, *_ = self._points
        return np.array(np.memmap(path, kind, "r", offset, (*self.corner_shape[::-1], 3)).T[:, *index])

    def read(self, name: str) -> Array:
        path, offset, kind, width, component = self.fields[name]
        values = np.memmap(path, kind, "r", offset, (*self.shape[::-1], width))
        return values[..., component].T
