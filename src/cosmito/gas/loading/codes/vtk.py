"""The VTK output of Athena, Athena++, PLUTO and Idefix, none of which record units.

The layouts are those of src/outputs/vtk.cpp in Athena++ (ed4d1e3), Src/write_vtk.c in PLUTO 4.4, and
src/output/vtk.cpp and slice.cpp in Idefix (9e25551).
"""

import glob
import itertools
import re
from pathlib import Path

import numpy as np

from cosmito.core.arrays import Array
from cosmito.errors import InputError
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading import output
from cosmito.gas.loading.codes import blocks, pluto
from cosmito.gas.loading.codes.grid_output import GridOutput
from cosmito.gas.loading.codes.static_grid import StaticGridOutput
from cosmito.gas.loading.codes.vtk_file import VtkFile
from cosmito.gas.loading.output import Output, widened

#: By Idefix's GEOMETRY.
_IDEFIX_SYSTEMS = {0: "cartesian", 1: "polar", 2: "spherical", 3: "cylindrical"}
_PLUTO_VECTOR = re.compile(r"([123])D_(Velocity|Magnetic)_Field1")


def open_vtk(path: Path) -> Output:
    files = _all_pieces(path)
    first = VtkFile(files[0])
    code = next((code for code in ("Athena++", "PLUTO", "Idefix") if code in first.title), "VTK")
    code = "Athena" if "vars at time" in first.title else code
    if code in ("PLUTO", "Idefix") and len(files) == 1:
        return _WholeGridOutput(first, code)
    if first.is_curvilinear:
        raise InputError(
            "it is a curvilinear VTK file from neither PLUTO nor Idefix, so the directions of its vectors are "
            "not known. Give its arrays to cosmito.GridGas."
        )
    return _BlocksOutput(first, files, code)


def is_slice(path: Path) -> bool:
    """Whether the name is that of one of Idefix's cuts or averages."""
    return bool(re.fullmatch(r"slice\d+\..*vtk", path.name))


class _BlocksOutput(GridOutput):
    """A file for each block. Athena and Athena++ write any coordinates as if they were Cartesian."""

    def __init__(self, first: VtkFile, files: list[Path], code: str) -> None:
        self.files, self.code, self._first, self.time = files, code, first, _time(first)
        left, right = np.array([x[[0, -1]] for x in first.faces()]).T
        self._set_mesh(
            None if code.startswith("Athena") else "cartesian", left, right, np.equal(first.shape, 1)
        )
        self.sliced = _lacks_an_early_axis(first)
        if "PERIODICITY" in first.extras:
            self._set_boundaries([["periodic" * int(flag)] * 2 for flag in first.extras["PERIODICITY"]])
        self.names = list(first.fields)
        self.meanings = output.find_meanings(self.names, output.USUAL_NAMES)

    def _own_geometry(self) -> Leaves:
        self._pieces = [self._first, *map(VtkFile, self.files[1:])]
        if len({piece.shape for piece in self._pieces}) > 1:
            raise InputError("its pieces differ in size. Join them into one file with the code's join_vtk.")
        if self.code.startswith("Athena") and any(
            _wraps_into_ghosts(self._first.read(n)) for n in self.names
        ):
            raise InputError(output.GHOSTS)
        faces = zip(*(piece.faces() for piece in self._pieces), strict=True)
        leaves = blocks.leaves_from_faces([np.array(along_axis) for along_axis in faces])
        # A cut passes through the centres of coarse and of fine cells, which differ.
        cut = np.equal(self._first.corner_shape, 1)
        leaves.left[cut] = leaves.right[cut] = (leaves.left[cut] + leaves.right[cut]) / 2
        return leaves

    def _own_values(self, name: str) -> Array:
        native = np.dtype(self._first.fields[name].kind).newbyteorder("=")
        return np.array([piece.read(name) for piece in self._pieces], native)


class _WholeGridOutput(StaticGridOutput):
    """PLUTO and Idefix give a curvilinear grid by its Cartesian corners, but vectors by the grid's components."""

    def __init__(self, file: VtkFile, code: str) -> None:
        self.files, self.code, self._file, self.time = [file.path], code, file, _time(file)
        if code == "PLUTO":
            self._add_other_variables(file.path)
        system = None
        if "GEOMETRY" in file.extras:
            number = int(file.extras["GEOMETRY"][0])
            system = _IDEFIX_SYSTEMS.get(number, f"of the kind {number}")
        if code == "Idefix":
            # Only a 3D run has corners off the plane z = 0.
            lifted = (
                system == "spherical" and file.is_curvilinear and file.corners(-1, slice(None), 0)[2].any()
            )
            flattened = _lacks_an_early_axis(file) or (lifted and 1 in file.corner_shape)
            self.sliced = bool(is_slice(file.path) or flattened)
        if system and "X1L_NATIVE_COORDINATES" in file.extras:
            self._set_faces(system, [widened(file.extras[f"X{axis}L_NATIVE_COORDINATES"]) for axis in "123"])
        elif file.is_curvilinear:
            self._set_corners(
                file.corners, file.corner_shape, (system,) if system else ("polar", "spherical")
            )
        elif system:
            self._set_faces(system, file.faces())
        else:
            self._set_straight_faces(file.faces())
        if "PERIODICITY" in file.extras:
            self._set_periodic(file.extras["PERIODICITY"])
        # With VTK_VECTOR_DUMP, PLUTO gathers the components along the run's axes and turns them to Cartesian ones.
        self._gathered: dict[str, tuple[str, int]] = {}
        for match in filter(None, map(_PLUTO_VECTOR.fullmatch, file.fields)):
            for axis in range(int(match[1])):
                self._gathered[f"{'v' if match[2] == 'Velocity' else 'B'}x{axis + 1}"] = match[0][:-1], axis
        self._name_fields([*file.fields, *self._gathered], **output.USUAL_NAMES)

    def _add_other_variables(self, path: Path) -> None:
        """PLUTO may write a file for each variable, such as rho.0001.vtk."""
        name, _, ending = path.name.partition(".")
        if name == "data" or not self._file.has_one_variable:
            return
        others = sorted(path.parent.glob(f"*.{glob.escape(ending)}"))
        pieces = [VtkFile(file) for file in others if not file.name.startswith(("data.", "particles."))]
        pieces = [piece for piece in pieces if piece.has_one_variable]
        self.files = [piece.path for piece in pieces]
        for piece in pieces:
            if piece.shape != self._file.shape:
                raise InputError(f"{piece.path.name} beside it is of another grid. Move that file away.")
            self._file.fields |= piece.fields

    def _own_values(self, name: str) -> Array:
        if name in self._gathered:
            return self._own_component(*self._gathered[name])[None]
        values = self._file.read(name)
        return np.array(values[None], values.dtype.newbyteorder("="))

    def _own_component(self, vector: str, axis: int) -> Array:
        """The inverse of PLUTO's VectorCartesianComponents, at the middle of each cell."""
        x, y, z = (self._own_values(f"{vector}{component}")[0] for component in "123")
        if self._system not in ("polar", "spherical") or self._flat[1]:
            return (x, y, z)[axis]
        second, third = ((faces[1:] + faces[:-1]) / 2 for faces in self._faces[1:])
        cos, sin = np.cos(second)[:, None], np.sin(second)[:, None]
        if self._system == "polar":
            return (x * cos + y * sin, y * cos - x * sin, z)[axis]
        if vector.startswith("2D"):
            return (x * sin + y * cos, x * cos - y * sin)[axis]
        outward, around = x * np.cos(third) + y * np.sin(third), y * np.cos(third) - x * np.sin(third)
        return (outward * sin + z * cos, outward * cos - z * sin, around)[axis]


def _lacks_an_early_axis(file: VtkFile) -> bool:
    """A run of Athena++ or Idefix can lack only its last axes, so any other flat file is a slice."""
    return any(first == 1 < second for first, second in itertools.pairwise(file.corner_shape))


def refined_levels(path: Path) -> list[Path]:
    """The files of the refined levels that Athena keeps in folders beside `path`."""
    stem, _, ending = path.name.partition(".")
    folders = [path.parent, *(path.parents[1].glob("id*") if path.parent.name == "id0" else ())]
    found = (file for folder in folders for file in folder.glob("lev*/*.vtk"))
    return sorted(file for file in found if file.name.startswith(f"{stem}-") and file.name.endswith(ending))


def _all_pieces(path: Path) -> list[Path]:
    """Athena++ writes a file for each block, and Athena one for each MPI rank, in a folder of its own."""
    if match := re.fullmatch(r"(.*\.block)\d+(\..*)", path.name):
        pattern, candidates = rf"{re.escape(match[1])}(\d+){re.escape(match[2])}", path.parent.glob("*.vtk")
    elif match := re.fullmatch(r"(.*?)(?:-id\d+)?(\.\d+\.vtk)", path.name):
        pattern = rf"{re.escape(match[1])}(?:-id(\d+))?{re.escape(match[2])}"
        ranked = re.fullmatch(r"id\d+", path.parent.name)
        candidates = path.parents[1].glob("id*/*.vtk") if ranked else path.parent.glob("*.vtk")
    else:
        return [path]
    pieces = {int(found[1] or 0): file for file in candidates if (found := re.fullmatch(pattern, file.name))}
    if missing := set(range(max(pieces, default=0))) - pieces.keys():
        raise InputError(
            f"it is one piece of many, and piece {min(missing)} is missing. Copy them all. Write a slice as .athdf."
        )
    return [pieces[number] for number in sorted(pieces)] or [path]


def _time(piece: VtkFile) -> float | None:
    if "TIME" in piece.extras:
        return float(widened(piece.extras["TIME"][0]))
    if match := re.search(r"time=\s*([-+.\deE]+)", piece.title):
        return float(match[1])
    entry = pluto.log_entry(piece.path)
    return entry.time if entry else None


def _wraps_into_ghosts(cells: Array) -> bool:
    """Whether the planes at one end, unlike one another, repeat those at the other, as periodic ghosts do."""
    for axis, ghosts in itertools.product(range(3), (2, 3, 4)):
        planes, overlap = np.moveaxis(cells, axis, 0)[:, ::4, ::4], 2 * ghosts
        if len(planes) >= 2 * overlap and np.array_equal(planes[0], planes[-overlap]):
            first = planes[:overlap]
            if np.array_equal(first, planes[-overlap:]) and np.any(first != first[0]):
                return True
    return False
