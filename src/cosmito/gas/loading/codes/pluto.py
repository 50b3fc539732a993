"""PLUTO's raw binary output, and the HDF5 output (XDMF) of PLUTO and Idefix, none of which record units.

The layouts are those of Src/write_data.c and hdf5_io.c in PLUTO 4.4, and of src/output/xdmf.cpp in Idefix
(idefix-code/idefix, 9e25551). Their VTK files are in vtk.py.
"""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Array
from cosmito.errors import InputError
from cosmito.gas.loading import output
from cosmito.gas.loading.codes.static_grid import StaticGridOutput, read_grid_out
from cosmito.gas.loading.output import Output, decoded
from cosmito.text.hdf5 import open_hdf5

#: The name of an output, such as data.0012.dbl: its number and its format.
_NAME = re.compile(r".+\.(\d{4,})\.(dbl|flt|dbl\.h5|flt\.h5|vtk)")
#: The variables that lie on faces, and so have one more value along an axis.
_STAGGERED = re.compile(r"[BE]x([123])s", re.I)


class LogEntry(NamedTuple):
    """An output's line in dbl.out or the like."""

    time: float
    one_file: bool
    byte_order: str
    names: list[str]


def log_entry(path: Path) -> LogEntry | None:
    match = _NAME.fullmatch(path.name)
    if not match or not (log := path.with_name(f"{match[2]}.out")).is_file():
        return None
    for words in reversed([line.split() for line in log.read_text().splitlines()]):
        if words[:1] == [str(int(match[1]))]:
            return LogEntry(
                float(words[1]), "single_file" in words, ">" if "big" in words else "<", words[6:]
            )
    return None


def is_output(path: Path) -> bool:
    others = ("particles", "wFargo.")
    return bool(_NAME.fullmatch(path.name)) and path.suffix != ".vtk" and not path.name.startswith(others)


class _BinaryOutput(StaticGridOutput):
    """Bare arrays, x varying fastest, in one file or in one for each variable."""

    code = "PLUTO"

    def __init__(self, path: Path) -> None:
        entry, grid = log_entry(path), path.with_name("grid.out")
        if entry is None or not grid.is_file():
            raise InputError(
                f"PLUTO describes such a file in grid.out and {path.suffix[1:]}.out, and one of them is "
                "missing or does not list it. Keep both beside it."
            )
        self.files, self.time = [path], entry.time
        self._set_faces(*read_grid_out(grid))
        self._kind = np.dtype(entry.byte_order + ("f8" if path.suffix == ".dbl" else "f4"))
        self._locations: dict[str, tuple[Path, int]] = {}
        sizes: dict[Path, int] = {}
        for name in entry.names:
            file = path if entry.one_file else path.with_name(".".join([name, *path.name.split(".")[-2:]]))
            shape, start = list(self._shape), sizes.get(file, 0)
            if staggered := _STAGGERED.fullmatch(name):
                shape[int(staggered[1]) - 1] += 1
            else:
                self._locations[name] = file, start
            sizes[file] = start + math.prod(shape) * self._kind.itemsize
        for file, size in sizes.items():
            if not file.is_file() or file.stat().st_size != size:
                raise InputError(f"{file.name} is missing, truncated or of another grid. Copy it again.")
        self.files[:1] = [*sizes, grid]
        self._name_fields(self._locations, **output.USUAL_NAMES)

    def _own_values(self, name: str) -> Array:
        path, offset = self._locations[name]
        values = np.fromfile(path, self._kind, math.prod(self._shape), offset=offset)
        return values.reshape(self._shape[::-1]).T[None]


class _Hdf5Output(StaticGridOutput):
    """Whatever the run's coordinates, the file gives the Cartesian ones of every corner."""

    def __init__(self, path: Path) -> None:
        self.files = [path]
        with open_hdf5(path) as file:
            steps = [name for name in file if name.startswith("Timestep_")]
            if len(steps) != 1 or "node_coords" not in file:
                raise InputError(
                    "it is named like the HDF5 output of PLUTO or Idefix, but is of another kind. "
                    "Give its arrays to cosmito.GridGas."
                )
            self._step, header = steps[0], file[steps[0]].attrs
            version, system = (decoded(np.ravel(header.get(name, ""))[0]) for name in ("version", "geometry"))
            self.code = "Idefix" if "Idefix" in version else "PLUTO"
            entry, time = log_entry(path), header.get("Time", header.get("time"))
            self.time = (entry.time if entry else None) if time is None else float(np.ravel(time)[0])
            nodes = [file[f"node_coords/{axis}"] for axis in "XYZ"]
            shape = (*nodes[0].shape[::-1], 1, 1)[:3]

            def corners(*index: Any) -> Array:
                """The axes that a run lacks are not stored."""
                stored = index[: nodes[0].ndim]
                lines = np.array([coordinate[stored[::-1]] for coordinate in nodes])
                return lines[:, None] if slice(None) in index[nodes[0].ndim :] else lines

            self._set_corners(corners, shape, (system,) if system else ("cartesian", "polar", "spherical"))
            self._name_fields(file[self._step]["vars"], **output.USUAL_NAMES)

    def _own_values(self, name: str) -> Array:
        with open_hdf5(self.files[0]) as file:
            return file[self._step]["vars"][name][()].T.reshape(1, *self._shape)


def open_pluto(path: Path) -> Output:
    return _Hdf5Output(path) if path.suffix == ".h5" else _BinaryOutput(path)
