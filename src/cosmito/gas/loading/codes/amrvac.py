"""MPI-AMRVAC's snapshots (.dat), which hold conserved variables in leaf blocks, and record no units.

The layout is that of doc/fileformat.md and src/io/mod_input_output.t in amrvac/amrvac (5bf2297), and the axes are
those of src/mod_geometry.t. A staggered field follows each block's cells, which hold its centred value too.
What only the run's .par file records is in amrvac_settings.py.
"""

import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from cosmito.core.arrays import Array
from cosmito.errors import InputError
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading import output
from cosmito.gas.loading.codes import amrvac_settings
from cosmito.gas.loading.codes.grid_output import ANGLES, ROTATING, GridOutput, no_thickness
from cosmito.gas.loading.codes.namelist import Namelists
from cosmito.gas.loading.output import TRUNCATED, decoded, read_numbers

_VERSION = 5
_PHYSICS = ("hd", "mhd", "rhd", "rmhd")  # the last two have radiation, and are not relativistic


def is_snapshot(path: Path, start: bytes) -> bool:
    """The file has no signature, but begins with its version, two offsets and three small counts."""
    if path.suffix != ".dat" or len(start) < 24:
        return False
    version, tree, cells, variables, components, dimensions = struct.unpack_from("<6i", start)
    return 3 <= version < 20 and 0 < tree < cells and variables > 0 and 1 <= dimensions <= components <= 3


def _words(file: IO[bytes], count: int) -> list[str]:
    return [decoded(word) for word in read_numbers(file, "S16", count)]


class AmrvacOutput(GridOutput):
    code = "MPI-AMRVAC"

    def __init__(self, path: Path) -> None:
        self.files = [path]
        with path.open("rb") as file:
            version, tree, _, variables, _, rank, _, leaves, parents, _ = read_numbers(
                file, "<i4", 10
            ).tolist()
            if version != _VERSION:
                raise InputError(
                    f"it is in version {version} of MPI-AMRVAC's format, and only {_VERSION} can be read. "
                    "Restart from it with a release that writes that version."
                )
            self.time = float(read_numbers(file, "<f8", 1)[0])
            edges = read_numbers(file, "<f8", 2 * rank).reshape(2, rank)
            shape, tile, periodic = read_numbers(file, "<i4", 3 * rank).reshape(3, rank).astype(int)
            (geometry,) = _words(file, 1)
            read_numbers(file, "<i4", 1)  # whether the field is staggered
            *names, physics = _words(file, variables + 1)
            if physics not in _PHYSICS:
                raise InputError(
                    f"its physics is {physics!a}, and only {', '.join(_PHYSICS)} can be read. Work out the density, "
                    "the velocity and the field, and give the arrays to cosmito.GridGas."
                )
            values = read_numbers(file, "<f8", int(read_numbers(file, "<i4", 1)[0])).tolist()
            self.adiabatic_index = dict(zip(_words(file, len(values)), values, strict=True)).get("gamma")
            file.seek(tree + 4 * (leaves + parents))
            self._levels = read_numbers(file, "<i4", leaves).astype(int) - 1
            places = read_numbers(file, "<i4", leaves * rank).reshape(leaves, rank).astype(int) - 1
            self._offsets = read_numbers(file, "<i8", leaves).tolist()
        self._rank, self._places = rank, np.pad(places, [(0, 0), (0, 3 - rank)])
        self._shape, self._tile = (np.pad(n, (0, 3 - rank), constant_values=1) for n in (shape, tile))
        with path.open("rb") as file:
            _, stored = self._find_block(file, max(self._offsets))
            if file.tell() + 8 * variables * int(stored.prod()) > path.stat().st_size:
                raise InputError(TRUNCATED)
        system = "cartesian" if geometry == "default" else geometry.lower().partition("_")[0]
        if geometry.startswith("Cartesian_1D_exp"):
            raise InputError(output.UNKNOWN_COORDINATES.format("those of an expanding tube"))
        box = np.column_stack([edges, *(no_thickness(system, axis).repeat(2) for axis in range(rank, 3))])
        self._set_mesh(system, box[0], box[1], np.arange(3) >= rank)
        self._name_fields(
            names, density="rho", momentum="m1 m2 m3", magnetic_field="b1 b2 b3", total_energy="e"
        )
        # The .par file gives angles in turns.
        turns = [2 * math.pi if axis in ANGLES.get(system, ()) else 1 for axis in range(rank)]
        self._settings = amrvac_settings.find(path, shape, edges / turns)
        kinds = [["periodic" * bool(flag)] * 2 for flag in periodic] + [["", ""]] * (3 - rank)
        if self._settings is None:
            self._doubt(
                "it does not record whether its grid is stretched, or whether a background (B0field) was split "
                "off its field. Both are taken not to be so. Keep the run's .par file beside it."
            )
        else:
            self._apply(self._settings, kinds)
        self._set_boundaries(kinds)

    def _apply(self, settings: Namelists, boundaries: list[list[str]]) -> None:
        self.files.append(settings.path)
        if not amrvac_settings.names_snapshot(settings, self.files[0]):
            self._doubt(
                f"{settings.path.name} has its grid but another base_filename, and is used for its stretching, "
                "walls and background field. If other .par files changed those, merge them into that one."
            )
        whole = amrvac_settings.holds_whole_variables(self.files[0], settings)
        for switch, part in (("b0field", "magnetic field"), ("has_equi_rho0", "density")):
            if settings.flag(switch) and not whole:
                raise InputError(
                    f"{settings.path.name} sets {switch}, so it holds only part of the {part}. Convert it with "
                    "convert_type='dat_generic_mpi' and mhd_dump_full_vars=.true., and give the new file."
                )
        if settings.flag("mhd_semirelativistic"):
            raise InputError(output.RELATIVISTIC.format("mhd_semirelativistic"))
        if any(settings.flag(f"{physics}_rotating_frame") for physics in _PHYSICS):
            self._doubt(ROTATING.format(f"see {settings.path.name}"))
        energy = self.meanings.pop("total_energy", None)
        if energy and (whole or not settings.flag("has_equi_pe0")):
            if settings.flag("mhd_internal_e"):
                self.meanings["thermal_energy"] = energy
            elif not settings.flag("mhd_hydrodynamic_e"):
                self.meanings["total_energy"] = energy
        for axis in range(self._rank):
            momentum = self.names.index(f"m{axis + 1}") + 1 if f"m{axis + 1}" in self.names else 0
            for side, end in enumerate(("min", "max")):
                name = f"typeboundary_{end}{axis + 1}"
                if (settings.text(name), settings.text(name, momentum)) == ("symm", "asymm"):
                    boundaries[axis][side] = "wall"

    def _own_geometry(self) -> Leaves:
        left, right = self._edges.T
        leaves = Leaves(
            left, right, self._shape // self._tile, self._tile, self._levels, self._places, self._flat
        )
        if self._settings is None:
            return leaves
        tables = (amrvac_settings.stretching(self._settings, leaves, axis) for axis in range(3))
        return replace(leaves, stretching=tuple(tables))

    def _find_block(self, file: IO[bytes], offset: int) -> tuple[Array, Array]:
        """Go to a block's values. Returns the ghost cells below it, and its shape with all its ghosts."""
        file.seek(offset)
        ghosts = np.zeros((2, 3), int)
        ghosts[:, : self._rank] = read_numbers(file, "<i4", 2 * self._rank).reshape(2, -1)
        return ghosts[0], self._tile + ghosts.sum(axis=0)

    def _own_values(self, name: str) -> Array:
        values = np.empty((len(self._offsets), *self._tile[::-1]))
        with self.files[0].open("rb") as file:
            for block, offset in zip(values, self._offsets, strict=True):
                ghosts, stored = self._find_block(file, offset)
                file.seek(8 * int(stored.prod()) * self.names.index(name), 1)
                x, y, z = map(slice, ghosts, ghosts + self._tile)
                block[:] = read_numbers(file, "<f8", stored.prod()).reshape(stored[::-1])[z, y, x]
        return values.transpose(0, 3, 2, 1)
