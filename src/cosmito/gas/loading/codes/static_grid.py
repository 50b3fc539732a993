"""What the outputs of PLUTO and Idefix share: one block, described further by the run's files beside it.

Those are grid.out, definitions.h and pluto.ini (Src/set_grid.c, runtime_setup.c, boundary.c and write_data.c in
PLUTO 4.4), and idefix.ini (doc/source/reference/idefix.ini.rst in Idefix 2.2).
"""

import math
import re
from pathlib import Path

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.errors import InputError
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading import output
from cosmito.gas.loading.codes import blocks
from cosmito.gas.loading.codes.corners import Corners, fit_corners
from cosmito.gas.loading.codes.grid_output import ANGLES, ROTATING, SHEARING, GridOutput, no_thickness
from cosmito.gas.loading.output import widened

_BOUNDARIES = {"reflective": "wall", "axisymmetric": "wall", "eqtsymmetric": "equator"}
_MAY_BE_CYLINDRICAL = (
    "it does not say whether its axes are Cartesian or cylindrical, and they are taken as Cartesian. Keep the "
    'run\'s grid.out or definitions.h beside it, or give coordinates="cartesian" or "cylindrical".'
)


def read_grid_out(path: Path) -> tuple[str, list[Floats]]:
    """The coordinates and faces. Each axis has its number of cells, then a line with the two faces of each."""
    text = path.read_text()
    named, dimensions = re.search(r"GEOMETRY:\s*(\w+)", text), re.search(r"DIMENSIONS:\s*(\d)", text)
    system = named[1].lower() if named else "cartesian"
    rows = [line.split() for line in text.splitlines() if line.strip() and not line.startswith("#")]
    faces: list[Floats] = []
    while rows:
        count = int(rows[0][0])
        cells, rows = np.array(rows[1 : count + 1], float), rows[count + 1 :]
        if count == 1 and dimensions and len(faces) >= int(dimensions[1]):
            break
        faces.append(np.append(cells[:, 1], cells[-1, 2]))
    return system, faces + [no_thickness(system, axis) for axis in range(len(faces), 3)]


def _definitions(path: Path) -> dict[str, str]:
    """The macros in the definitions.h beside an output."""
    header = path.with_name("definitions.h")
    text = header.read_text(errors="replace") if header.is_file() else ""
    return dict(re.findall(r"^[ \t]*#define[ \t]+(\w+)[ \t]*(\S*)", text, re.MULTILINE))


def _entries(path: Path) -> dict[str, list[str]]:
    """The lines of an .ini file, by their first word."""
    lines = (line.partition("#")[0].split() for line in path.read_text(errors="replace").splitlines())
    return {words[0]: words[1:] for words in lines if words}


class StaticGridOutput(GridOutput):
    """A reader sets `code` and `files`, then calls `_set_faces` or `_set_corners`."""

    def _own_geometry(self) -> Leaves:
        return self._leaves

    def settle_coordinates(self, coordinates: str) -> None:
        """A cylindrical grid that is written like a Cartesian one is (R, z), or (R, phi, z) if it has a third axis."""
        if _MAY_BE_CYLINDRICAL in self.doubts and coordinates != "spherical":
            self.doubts = tuple(doubt for doubt in self.doubts if doubt != _MAY_BE_CYLINDRICAL)
            self._set_system("polar" if coordinates == "cylindrical" and not self._flat[2] else coordinates)

    def _set_corners(self, corners: Corners, shape: tuple[int, ...], systems: tuple[str, ...]) -> None:
        """`systems` are those that the file leaves possible."""
        if fit := fit_corners(corners, shape, systems):
            system, faces = fit
            if system == "cartesian" and len(systems) > 1:
                return self._set_straight_faces(list(map(widened, faces)))
            return self._set_faces(system, list(map(widened, faces)))
        # PLUTO puts every corner of a 1D spherical grid at the origin.
        if described := self._described_grid(blocks.cell_counts(shape)):
            return self._set_faces(*described)
        remedy = "If it is PLUTO's, keep grid.out beside it."
        raise InputError(f"{output.UNKNOWN_COORDINATES.format('curvilinear, of an unknown kind')} {remedy}")

    def _set_straight_faces(self, faces: list[Floats]) -> None:
        """With fewer than three dimensions, PLUTO writes (R, z) just as it does (x, y)."""
        system = "cartesian"
        if min(map(len, faces)) == 1 and faces[0][0] >= 0 and self.code in ("PLUTO", "Idefix"):
            if described := self._described_grid(blocks.cell_counts(map(len, faces)), faces[0]):
                system, faces = described
            elif (named := _definitions(self.files[0]).get("GEOMETRY")) in ("CARTESIAN", "CYLINDRICAL"):
                system = named.lower()
                self.files.append(self.files[0].with_name("definitions.h"))
            else:
                self._doubt(_MAY_BE_CYLINDRICAL)
        self._set_faces(system, faces)

    def _described_grid(
        self, shape: tuple[int, ...], first: Floats | None = None
    ) -> tuple[str, list[Floats]] | None:
        """The coordinates and faces in PLUTO's grid.out, if it has this shape and the `first` faces along axis 1."""
        if self.code != "PLUTO" or not (path := self.files[0].with_name("grid.out")).is_file():
            return None
        system, faces = read_grid_out(path)
        if blocks.cell_counts(map(len, faces)) != shape:
            return None
        if first is not None and not np.allclose(faces[0], first, rtol=0, atol=1e-5 * np.abs(first).max()):
            return None
        self.files.append(path)
        return system, faces

    def _set_faces(self, system: str, faces: list[Floats]) -> None:
        if not self.sliced:
            faces = [x if len(x) > 1 else no_thickness(system, axis) for axis, x in enumerate(faces)]
        self._faces, self._leaves = faces, blocks.single_grid(faces)
        self._shape = tuple(self._leaves.tile.tolist())
        self._set_mesh(system, self._leaves.left, self._leaves.right, self._leaves.flat)
        if self.code == "PLUTO":
            self._check_definitions(self.files[0])
        if self.code in ("PLUTO", "Idefix"):
            self._read_ini(self.files[0].with_name(f"{self.code.lower()}.ini"))

    def _check_definitions(self, path: Path) -> None:
        """Refuse or doubt the settings in definitions.h that change the meaning of the output, which omits them."""
        macros = _definitions(path)
        if macros.get("BACKGROUND_FIELD") == "YES":
            raise InputError(
                "definitions.h beside it sets BACKGROUND_FIELD, so it holds only part of the magnetic field. "
                "Add the background, and give the arrays to cosmito.GridGas."
            )
        if macros.get("PHYSICS") in ("RHD", "RMHD", "ResRMHD"):
            self._doubt(
                f"definitions.h beside it sets PHYSICS to {macros['PHYSICS']}, but the gas is taken as "
                "Newtonian. Keep to where it is much slower than light, with region=."
            )
        if macros.get("ROTATING_FRAME") == "YES":
            self._doubt(ROTATING.format("ROTATING_FRAME in definitions.h"))
        fargo = any(name.startswith("FARGO") for name in macros) or any(path.parent.glob("wFargo.*.dbl"))
        if fargo and macros.get("FARGO_OUTPUT_VTOT") != "YES":
            self._doubt(
                "the run uses FARGO, with which PLUTO 4.4 leaves the orbital motion out of the velocity. Write it "
                "with FARGO_OUTPUT_VTOT set to YES, and keep that definitions.h beside it."
            )

    def _read_ini(self, path: Path) -> None:
        if not path.is_file() or not self._has_grid(entries := _entries(path)):
            return
        named = [[entries.get(f"X{axis}-{side}", [""])[0] for side in ("beg", "end")] for axis in "123"]
        kinds = [[_BOUNDARIES.get(kind, kind) for kind in pair] for pair in named]
        real = {kind for pair, flat in zip(kinds, self._flat, strict=True) if not flat for kind in pair}
        if "shearingbox" in real:
            self._doubt(SHEARING)
        elif self.code == "Idefix" and any(float(word) for word in entries.get("rotation", [])[:3]):
            self._doubt(ROTATING.format("rotation in idefix.ini"))
        if "cgs" in entries.get(self.files[0].suffix[1:], ()):
            self._doubt(
                "pluto.ini has its values written in CGS, but lengths and times in code units. Give the run's "
                'length_unit, velocity_unit="1 cm/s", density_unit="1 g/cm3", magnetic_convention="gaussian", '
                "and times=."
            )
        # A plain box without walls is known by its output alone, so that its digest does not rest on this file.
        even = all(table is None for table in self._leaves.stretching)
        plain = self._system == "cartesian" and even and not any(self._flat)
        if not plain or real & {"wall", "equator"}:
            self._set_boundaries(kinds)
            self.files.append(path)

    def _has_grid(self, entries: dict[str, list[str]]) -> bool:
        """An axis is the number of its patches, the start, cells and spacing of each, and the end."""
        for axis, faces in enumerate(self._faces):
            if self._flat[axis]:
                continue
            try:
                words = entries[f"X{axis + 1}-grid"]
                last = 1 + 3 * int(words[0])
                cells, ends = sum(map(int, words[2:last:3])), np.array([words[1], words[last]], float)
            except (KeyError, IndexError, ValueError):
                return False
            offsets = ends - faces[[0, -1]]
            if axis in ANGLES.get(self._system or "", ()):  # corners do not tell one turn from the next
                offsets -= 2 * math.pi * round(offsets[0] / (2 * math.pi))
            if cells != len(faces) - 1 or np.abs(offsets).max() > 1e-5 * np.abs(ends).max():
                return False
        return True

    def _set_periodic(self, flags: Floats) -> None:
        """The output's own record comes before that of a file beside it."""
        pairs = self._boundaries or [["", ""]] * 3
        kept = [["" if kind == "periodic" else kind for kind in pair] for pair in pairs]
        self._set_boundaries(
            [["periodic"] * 2 if flag else pair for flag, pair in zip(flags, kept, strict=True)]
        )
