"""What an MPI-AMRVAC snapshot leaves to the run's .par file: finding that file, and the stretching of the grid.

The formulas are those of src/io/mod_input_output.t and src/amr/mod_amr_solution_node.t in amrvac/amrvac (5bf2297).
"""

import re
from pathlib import Path

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.errors import InputError
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading.codes.blocks import face_numbers
from cosmito.gas.loading.codes.namelist import Namelists

_SWITCHES = (
    "b0field",
    "has_equi_rho0",
    "has_equi_pe0",
    "mhd_semirelativistic",
    "mhd_internal_e",
    "mhd_hydrodynamic_e",
)
_ARRAYS = (
    *("stretch_dim", "qstretch_baselevel", "nstretchedblocks_baselevel"),
    *(f"typeboundary_{end}{axis}" for end in ("min", "max") for axis in "123"),
)


def find(snapshot: Path, shape: Array, edges: Floats) -> Namelists | None:
    """The .par file that has this grid and names this snapshot. It lies beside it, or in the folder above."""
    found = []
    for folder in snapshot.parents[:2]:
        for settings in (Namelists(path) for path in sorted(folder.glob("*.par")) if path.is_file()):
            base = Path(f"{settings.text('base_filename') or 'data'}0")
            here = folder == snapshot.parent or base.parent.name == snapshot.parent.name
            if here and _has_grid(settings, shape, edges):
                found.append((_suffix(snapshot, settings), settings))
    # Runs of one problem share a grid, and a second .par file on the command line adds to the name.
    named = [settings for _, settings in found if names_snapshot(settings, snapshot)]
    candidates = named or [settings for suffix, settings in found if suffix is not None]
    candidates = candidates or [settings for _, settings in found]
    if len({_essentials(settings) for settings in candidates}) > 1:
        names = " and ".join(settings.path.name for settings in candidates)
        raise InputError(f"{names} all fit it, but differ. Keep only the run's own .par file beside it.")
    return next(iter(candidates), None)


def names_snapshot(settings: Namelists, snapshot: Path) -> bool:
    return _suffix(snapshot, settings) in ("", "new")


def _suffix(snapshot: Path, settings: Namelists) -> str | None:
    """What lies between the run's base name and the number in the name of a snapshot, if it has that name."""
    base = (settings.text("base_filename") or "data").rpartition("/")[2]
    match = re.fullmatch(rf"{re.escape(base)}(.*)\d{{4}}\.dat", snapshot.name)
    return match[1] if match else None


def _has_grid(settings: Namelists, shape: Array, edges: Floats) -> bool:
    for axis, cells in enumerate(shape):
        try:
            count, *ends = (
                settings.number(f"{name}{axis + 1}") for name in ("domain_nx", "xprobmin", "xprobmax")
            )
        except ValueError:
            return False
        if count != cells or not np.allclose(np.array(ends, float), edges[:, axis], rtol=1e-9, atol=0):
            return False
    return True


def _essentials(settings: Namelists) -> tuple[object, ...]:
    """The settings that affect how a snapshot is read."""
    return *map(settings.flag, _SWITCHES), *(settings.text(name, n) for name in _ARRAYS for n in range(1, 5))


def holds_whole_variables(snapshot: Path, settings: Namelists) -> bool:
    """Whether it is the converted copy to which MPI-AMRVAC has added the backgrounds."""
    return settings.flag("mhd_dump_full_vars") and _suffix(snapshot, settings) == "new"


def stretching(settings: Namelists, leaves: Leaves, axis: int) -> Floats | None:
    """Cells grow by a ratio q on level 0, and by its square root on the next, so one curve holds every face."""
    kind = settings.text("stretch_dim", axis + 1)
    if leaves.flat[axis] or kind in ("", "none"):
        return None
    left, right, cells = leaves.left[axis], leaves.right[axis], leaves.counts[axis] * leaves.tile[axis]
    numbers, total = face_numbers(leaves, axis)
    fractions = np.unique(numbers) / total
    ratio = settings.number("qstretch_baselevel", axis + 1) or 0.0
    if kind in ("uni", "uniform") and ratio < 1 and left > 0:
        ratio = (right / left) ** (1 / cells)
    if ratio <= 1 or kind not in ("uni", "uniform", "symm", "symmetric"):
        raise InputError(
            f"{settings.path.name} does not say how axis {axis + 1} is stretched. Keep the run's own .par file "
            "beside it, with stretch_dim and qstretch_baselevel."
        )

    def grown(count: Floats) -> Floats:
        """The length of so many cells, in units of the first."""
        return np.expm1(count * np.log(ratio)) / (ratio - 1)

    if kind.startswith("uni"):
        distance = grown(fractions * cells)
    else:  # even in the middle, and growing towards both ends
        blocks = settings.number("nstretchedblocks_baselevel", axis + 1) or 0
        even, from_middle = (cells - blocks * leaves.tile[axis]) / 2, (fractions - 0.5) * cells
        beyond = np.maximum(np.abs(from_middle) - even, 0)
        distance = np.sign(from_middle) * (np.abs(from_middle) - beyond + grown(beyond))
    return np.array([fractions, np.interp(distance, distance[[0, -1]], [left, right])])
