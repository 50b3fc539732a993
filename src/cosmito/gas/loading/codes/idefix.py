"""Idefix's restart dumps (.dmp), which hold primitive variables, with the field on the faces of the cells.

The layout is that of src/output/dump.cpp and src/fluid/fluid.hpp in idefix-code/idefix (9e25551). With FARGO the
velocity is still the whole one (src/timeIntegrator.cpp).
"""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array
from cosmito.errors import InputError
from cosmito.gas.loading import output
from cosmito.gas.loading.codes.static_grid import StaticGridOutput
from cosmito.gas.loading.output import TRUNCATED, decoded, widened

SIGNATURE = re.compile(rb"Idefix .*Dump Data")
_HEADER_BYTES, _NAME_BYTES = 128, 16
_TYPES = ("f8", "f4", "i4", "?")
_SYSTEMS = {1: "cartesian", 2: "cylindrical", 3: "polar", 4: "spherical"}


class _Record(NamedTuple):
    offset: int
    kind: np.dtype
    shape: tuple[int, ...]


def _records(path: Path) -> dict[str, _Record]:
    """Each has a name, a type, a rank, a shape, and values with x varying fastest. The last is named eof."""
    records: dict[str, _Record] = {}
    size = path.stat().st_size
    with path.open("rb") as file:
        order = ">" if b"big endian" in file.read(_HEADER_BYTES) else "<"
        while "eof" not in records:
            if file.tell() + _NAME_BYTES + 12 > size:
                raise InputError(TRUNCATED)
            name = decoded(file.read(_NAME_BYTES).partition(b"\0")[0])
            kind, rank = np.fromfile(file, f"{order}i4", 2)
            if not (0 <= kind < len(_TYPES) and 1 <= rank <= 3):
                raise ValueError(f"record {name!a} has the type {kind} and the rank {rank}")
            shape = tuple(np.fromfile(file, f"{order}i4", rank).tolist())
            record = records[name] = _Record(file.tell(), np.dtype(order + _TYPES[kind]), shape)
            if min(shape) < 0 or file.seek(record.kind.itemsize * math.prod(shape), 1) > size:
                raise InputError(TRUNCATED)
    return records


class IdefixDump(StaticGridOutput):
    code = "Idefix"

    def __init__(self, path: Path) -> None:
        self.files, self._records = [path], _records(path)
        self.time = float(widened(self._stored("time")[0]))
        faces = [widened(np.append(self._stored(f"xl{a}"), self._stored(f"xr{a}")[-1])) for a in "123"]
        faces = [x if len(x) > 2 else x[:1] for x in faces]  # the axes that a run lacks have a nominal extent
        if "geometry" not in self._records:
            raise InputError(
                "it is from a version of Idefix that did not record the geometry. Give a VTK file."
            )
        number = int(self._stored("geometry")[0])
        self._set_faces(_SYSTEMS.get(number, f"of the kind {number}"), faces)
        if "periodicity" in self._records:
            self._set_periodic(self._stored("periodicity"))
        self._locations = {f"BX{axis}": f"Vs-BX{axis}s" for axis in "123" if f"Vs-BX{axis}s" in self._records}
        self._locations |= {
            name.replace("Vc-", ""): name
            for name, record in self._records.items()
            if record.shape == self._shape
        }
        self._name_fields(self._locations, **output.USUAL_NAMES)

    def _stored(self, name: str) -> Array:
        offset, kind, shape = self._records[name]
        return np.fromfile(self.files[0], kind, math.prod(shape), offset=offset).reshape(shape[::-1]).T

    def _own_values(self, name: str) -> Array:
        values = self._stored(self._locations[name])
        if self._locations[name].startswith("Vs-"):  # the mean of the two faces, as Idefix itself takes it
            axis = int(name[-1]) - 1
            values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
        return values[None]
