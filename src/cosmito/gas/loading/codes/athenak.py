"""AthenaK's own binary output (.bin): a header that holds the run's input file, and then the leaf blocks.

The layout is that of src/outputs/binary.cpp and basetype_output.cpp, and the units those of src/units/units.cpp,
in IAS-Astrophysics/athenak (2fe0e7f).
"""

import glob
import re
from pathlib import Path

import numpy as np

from cosmito.core.arrays import Array
from cosmito.errors import InputError
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading import output
from cosmito.gas.loading.codes.grid_output import SHEARING, GridOutput
from cosmito.gas.loading.output import CONVENTIONS, TRUNCATED, CodeUnits

SIGNATURE = b"Athena binary output version="
_NAME = re.compile(r"(.*)\.[^.]+(\.\d+\.bin)")


class _File:
    """One .bin file. `settings` holds the run's input file, by names such as "mesh/nx1"."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            if (version := file.readline(99).removeprefix(SIGNATURE).strip()) != b"1.1":
                raise InputError(
                    f"it is in version {version.decode(errors='replace')} of AthenaK's format, and only 1.1 can "
                    "be read. Convert it to .athdf with AthenaK's bin_convert.py."
                )
            self.header: dict[str, str] = {}
            while "header offset" not in self.header:
                if not (line := file.readline().decode()).endswith("\n"):
                    raise InputError(TRUNCATED)
                name, value = re.split("[=:]", line, maxsplit=1)
                self.header[name.strip()] = value.strip()
            text = file.read(length := int(self.header["header offset"]))
            self._start, indices = file.tell(), np.fromfile(file, "<i4", 6)
        self._bytes = path.stat().st_size - self._start
        if len(text) < length or (self._bytes and len(indices) < 6):
            raise InputError(TRUNCATED)
        self.settings, self.names = _settings(text.decode(errors="replace")), self.header["variables"].split()
        #: The cells that each block stores. A rank that a slice misses writes no blocks.
        self.stored = indices[1::2] - indices[::2] + 1 if self._bytes else np.ones(3, int)
        self._cells = np.dtype(f"<f{self.header['size of variable']}")
        self._mesh = np.dtype(
            [
                ("indices", "<i4", (3, 2)),
                ("place", "<i4", 3),
                ("level", "<i4"),
                ("edges", f"<f{self.header['size of location']}", (3, 2)),
            ]
        )
        values_per_block = len(self.names) * int(self.stored.prod())
        self._block_bytes = self._mesh.itemsize + self._cells.itemsize * values_per_block
        self.count, extra = divmod(self._bytes, self._block_bytes)
        if extra:
            raise InputError(TRUNCATED)

    def _blocks(self) -> Array:
        return np.memmap(self.path, np.uint8, "r", self._start, (self.count, self._block_bytes))

    def mesh(self) -> Array:
        return np.array(self._blocks()[:, : self._mesh.itemsize]).view(self._mesh)[:, 0]

    def read(self, name: str) -> Array:
        values = self._blocks()[:, self._mesh.itemsize :].view(self._cells)
        return values.reshape(self.count, len(self.names), *self.stored[::-1])[:, self.names.index(name)]


def _settings(text: str) -> dict[str, str]:
    settings, block = {}, ""
    for line in text.splitlines():
        name, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
        if equals:
            settings[f"{block}/{name}"] = value
        elif name.startswith("<"):
            block = name.strip("<>")
            settings[block] = ""
    return settings


def _ranks(path: Path) -> list[_File]:
    """With single_file_per_rank, each rank writes in a folder of its own."""
    paths = [path]
    if re.fullmatch(r"rank_\d{8}", path.parent.name):
        paths = sorted(path.parents[1].glob(f"rank_*/{glob.escape(path.name)}"))
    files = [file for file in map(_File, paths) if file.count]
    if not files:
        raise InputError("it holds no blocks. Copy it again, or write the whole volume.")
    return files


class AthenaKOutput(GridOutput):
    code = "AthenaK"

    def __init__(self, path: Path) -> None:
        parts = self._with_other_variables(path)
        self.files = [file.path for part in parts for file in part]
        self._locations = {name: part for part in reversed(parts) for name in part[0].names}
        self._first = parts[0]
        settings = self._first[0].settings
        for switch in ("coord/special_rel", "coord/general_rel"):
            if settings.get(switch, "0").lower() not in ("0", "false"):
                raise InputError(output.RELATIVISTIC.format(switch))
        if settings.keys() & {"adm", "z4c"}:
            raise InputError(output.RELATIVISTIC.format("its spacetime evolves"))
        self.time = float(self._first[0].header["time"])
        self._find_blocks(settings)
        named = [[settings.get(f"mesh/{side}x{axis}_bc", "") for side in "io"] for axis in "123"]
        self._set_boundaries([["wall" if kind == "reflect" else kind for kind in pair] for pair in named])
        self.names = list(self._locations)
        self.meanings = output.find_meanings(self.names, output.USUAL_NAMES)
        self._read_physics(settings)

    @staticmethod
    def _with_other_variables(path: Path) -> list[list[_File]]:
        """The gas and the field may be two outputs, such as run.mhd_w.00003.bin and run.mhd_bcc.00003.bin."""
        own, match = _ranks(path), _NAME.fullmatch(path.name)
        missing = {"dens", "bcc1"} - set(own[0].names)
        if len(missing) != 1 or not match or "hydro" in own[0].settings:
            return [own]
        for other in sorted(path.parent.glob(f"{glob.escape(match[1])}.*{match[2]}")):
            if other == path or not missing <= set(_File(other).names):
                continue
            part = _ranks(other)
            if part[0].header["cycle"] == own[0].header["cycle"] and np.array_equal(_mesh(part), _mesh(own)):
                return [own, part] if "bcc1" in missing else [part, own]
        return [own]

    def _find_blocks(self, settings: dict[str, str]) -> None:
        self._shape = np.array([int(settings[f"mesh/nx{axis}"]) for axis in "123"])
        block = np.array([int(settings.get(f"meshblock/nx{a + 1}", self._shape[a])) for a in range(3)])
        left, right = np.array(
            [[float(settings[f"mesh/x{a}{end}"]) for a in "123"] for end in ("min", "max")]
        )
        stored = self._first[0].stored
        self._tile = np.minimum(stored, block)
        self._ghosts = (stored - self._tile) // 2
        for axis in np.flatnonzero(stored < block):
            mesh = _mesh(self._first)
            finest = mesh[mesh["level"].argmax()]
            cell = finest["indices"][axis, 0] - int(settings.get("mesh/nghost", 2))
            low, high = finest["edges"][axis]
            left[axis] = right[axis] = low + (high - low) * (cell + 0.5) / block[axis]
            self._shape[axis], self.sliced = 1, True
        self._set_mesh("cartesian", left, right, self._tile == 1)

    def _read_physics(self, settings: dict[str, str]) -> None:
        fluid = "mhd" if "mhd" in settings and ("hydro" not in settings or "bcc1" in self.names) else "hydro"
        if settings.get(f"{fluid}/eos") == "ideal" and f"{fluid}/gamma" in settings:
            self.adiabatic_index = float(settings[f"{fluid}/gamma"])
        length, mass, time = (
            float(settings.get(f"units/{name}_cgs", 1)) for name in ("length", "mass", "time")
        )
        if (length, mass, time) != (1, 1, 1):
            self.units = CodeUnits(length, time, mass / length**3, CONVENTIONS["lorentz_heaviside"])
        if "shearing_box" in settings:
            self._doubt(SHEARING)
        if "mhd" in settings and "hydro" in settings:
            self._doubt(
                "the run has two fluids, and the file holds only one. For the density of both, add them and give "
                "the arrays to cosmito.GridGas."
            )

    def _own_geometry(self) -> Leaves:
        mesh = _mesh(self._first)
        places = np.where(self._flat, 0, mesh["place"]).astype(int)
        left, right = self._edges.T
        return Leaves(
            left, right, self._shape // self._tile, self._tile, mesh["level"].astype(int), places, self._flat
        )

    def _own_values(self, name: str) -> Array:
        x, y, z = map(slice, self._ghosts, self._ghosts + self._tile)
        values = np.concatenate([file.read(name)[:, z, y, x] for file in self._locations[name]])
        return values.transpose(0, 3, 2, 1)


def _mesh(files: list[_File]) -> Array:
    return np.concatenate([file.mesh() for file in files])
