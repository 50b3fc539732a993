"""From what the user names to the outputs that are meant, each with its reader."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.errors import InputError, printable
from cosmito.gas.loading.codes import amrvac, athenak, idefix, pluto, vtk, vtk_file
from cosmito.gas.loading.codes.athena import AthenaOutput
from cosmito.gas.loading.codes.flash import FlashOutput
from cosmito.gas.loading.codes.front_ends import dataset_output, is_better_read_natively
from cosmito.gas.loading.codes.particle_codes import particle_reader, reader_for_dataset
from cosmito.gas.loading.codes.ramses import RamsesOutput, info_file
from cosmito.gas.loading.codes.yt_access import is_dataset, load_dataset
from cosmito.gas.loading.output import Output, reading
from cosmito.text.hdf5 import open_hdf5
from cosmito.text.paths import matching

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What codes and yt leave beside the data, and a pattern may match by accident.
_COMPANIONS = (".xdmf", ".xmf", ".ewah", ".kdtree")

#: A path, or a yt dataset.
Origin = Any


def origins(paths: object) -> list[Origin]:
    """The absolute paths, with patterns and folders of snapshots expanded, and the yt datasets."""
    one = isinstance(paths, str | bytes | os.PathLike) or is_dataset(paths) or not np.iterable(paths)
    found = [origin for entry in ([paths] if one else paths) for origin in _expanded(entry)]  # type: ignore[attr-defined]
    if not found:
        raise InputError("paths is empty. Name at least one snapshot.")
    return found


def _expanded(entry: object) -> Iterator[Origin]:
    if is_dataset(entry):
        yield entry
        return
    if not isinstance(entry, str | os.PathLike) or not os.fspath(entry):
        raise InputError(
            f"paths must be a path, a pattern, a yt dataset or a list of them, not {entry!r:.60}."
        )
    pattern = os.path.expanduser(entry)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    matches = sorted(matching(pattern), key=_in_counting_order)
    paths = [Path(match).absolute() for match in matches if not match.endswith(_COMPANIONS)]
    if not paths or not all(path.is_file() or path.is_dir() for path in paths):
        raise InputError(printable(f"No snapshot is at {pattern}. Check the path, from {Path.cwd()}."))
    for path in paths:
        with reading(path):
            snapshots = _snapshots_in(path) if path.is_dir() and not _reader(path) else []
        yield from snapshots or [path]


def holds_snapshots(folder: Path) -> bool:
    """Whether a folder is the output of an MHD code, or has some in it."""
    with reading(folder):
        return bool(_reader(folder) or _snapshots_in(folder))


def _snapshots_in(folder: Path) -> list[Path]:
    """PLUTO and Idefix may write each time in several formats. VTK is preferred; dumps and slices come last."""
    found = [child for child in sorted(folder.iterdir(), key=_in_counting_order) if _reader(child)]
    priorities = [
        3 if vtk.is_slice(child) else 2 if child.suffix == ".dmp" else pluto.is_output(child)
        for child in found
    ]
    best = min(priorities, default=0)
    return [child for child, priority in zip(found, priorities, strict=True) if priority == best]


def _in_counting_order(path: object) -> list[Any]:
    """A key that puts snap_9 before snap_10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split("([0-9]+)", str(path)))]


def open_output(origin: Origin) -> Output:
    if isinstance(origin, Path):
        with reading(origin):
            reader = _reader(origin)
            return reader(origin) if reader else _through_yt(origin)
    with reading("the yt dataset"):
        kind, path = type(origin).__name__, Path(str(origin.parameter_filename)).absolute()
        if kind == "RAMSESDataset":
            return RamsesOutput(path, origin)
        if reader := reader_for_dataset(origin, path):
            return reader(path)
        if is_better_read_natively(origin) and (reader := _reader(path)) not in (None, _through_yt):
            return reader(path)
        return dataset_output(origin, [])


def _reader(path: Path) -> Any:
    """The reader for a path, if it can be told without yt that the path is a snapshot or part of one."""
    if info := info_file(path):
        return lambda _: RamsesOutput(info)
    if parameters := _enzo_parameters(path):
        return lambda _: _through_yt(parameters)
    if not path.is_file():
        return _through_yt if (path / "Header").is_file() and (path / "Level_0").is_dir() else None  # AMReX
    if pluto.is_output(path):
        return pluto.open_pluto
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith(athenak.SIGNATURE):
        return athenak.AthenaKOutput
    if idefix.SIGNATURE.match(start):
        return idefix.IdefixDump
    if amrvac.is_snapshot(path, start):
        return amrvac.AmrvacOutput
    if start.startswith(vtk_file.SIGNATURE):
        return _through_yt if vtk.refined_levels(path) else vtk.open_vtk
    if start.startswith(_HDF5_SIGNATURE):
        with open_hdf5(path) as file:
            grids = (kind for kind in (AthenaOutput, FlashOutput) if kind.recognises(file))
            return next(grids, None) or particle_reader(file)
    return None


def _enzo_parameters(path: Path) -> Path | None:
    """The parameter file of the Enzo output that `path` is the folder of, or is part of."""
    if path.is_dir():
        found = list(path.glob("*.hierarchy"))
    else:
        stems = {path.name, path.stem, Path(path.stem).stem}  # as of DD0001.boundary.hdf
        found = [file for stem in stems if (file := path.with_name(f"{stem}.hierarchy")).is_file()]
    return found[0].with_suffix("") if len(found) == 1 else None


def _through_yt(path: Path) -> Output:
    """yt does not list the files of a dataset, so they are taken to be those named after it."""
    if path.is_dir():
        others = sorted(file for file in path.rglob("*") if file.is_file())
    else:
        others = sorted(path.parent.glob(f"{glob.escape(path.name)}.*")) + vtk.refined_levels(path)
    kept = [file for file in others if file.is_file() and file.suffix not in _COMPANIONS]
    return dataset_output(load_dataset(path), [path, *kept])
