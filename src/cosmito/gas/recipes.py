"""Making gas again from the description in a snapshot. Nothing that a snapshot stores is ever executed."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.core.arrays import Array
from cosmito.core.models import model_of
from cosmito.errors import CosmitoError, InputError, printable
from cosmito.gas import probe as channels
from cosmito.gas.base import Gas
from cosmito.gas.composition import ABUNDANCES, Composition
from cosmito.gas.curvilinear import curvilinear_from_cells
from cosmito.gas.domain import Domain
from cosmito.gas.grid import GridGas, GridModel, grid_from_cells
from cosmito.gas.radiation import Blackbody
from cosmito.gas.series import Deferred, GasSeries
from cosmito.gas.uniform import UniformGas
from cosmito.text.hdf5 import UnavailableFileError, refuse_if_unavailable, through_python

GAS_FILE = "gas.h5"
_FORMAT, _ATTACHED = "cosmito gas", "grids"
_LOST = "The gas of this run cannot be found again."
_REMEDY = "Make the gas that the run used, and pass it: cosmito.read(path, gas=...)."


def keep(gas: Gas, folder: Path) -> None:
    """Save the grids that have no file of their own in `folder`, whole or not at all.

    Each is a group named by its digest. They replace those of an earlier run in the same folder.
    """
    grids, path = _grids(gas), Path(folder) / GAS_FILE
    if not grids:
        if path.exists() and _is_ours(path):
            path.unlink()
        return
    draft = path.with_name(f".{GAS_FILE}.part")
    if path.exists() and not _is_ours(path):
        raise InputError(printable(f"{path} would be overwritten. Move it, or choose another output folder."))
    try:
        with through_python(draft, "w") as file:
            file.attrs["format"], file.attrs["version"] = _FORMAT, 1
            for digest, fetch in grids.items():
                _save(fetch(), file.create_group(digest))
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except (OSError, RuntimeError) as error:
        draft.unlink(missing_ok=True)
        raise InputError(
            printable(f"Cannot save the gas as {path} ({error}). Free some space, or choose another output.")
        ) from None


def _grids(gas: Gas) -> dict[str, Callable[[], Any]]:
    """A function that returns each grid, keyed by its digest, so that a series need not hold them all at once."""
    if isinstance(gas, GridGas):
        return {model_of(gas).digest: lambda: model_of(gas)}
    if not isinstance(gas, GasSeries):
        return {}
    return {
        part["digest"]: functools.partial(model_of(gas).single, index)
        for index, part in enumerate(model_of(gas).describe().get("snapshots", []))
        if part["type"] == "grid"
    }


def _save(grid: GridModel, group: Any) -> None:
    cells = group.create_dataset("cells", grid.cells.shape, np.float32)
    for plane in np.ndindex(*cells.shape[:2]):  # to avoid a copy of the whole
        cells[plane] = grid.cells[plane]
    group["scales"] = grid.scales


def attachments(gas: Gas) -> dict[str, Callable[[], Array]]:
    """What a snapshot file must hold to make the gas again without a folder: a function for each array, by path."""

    def member(fetch: Callable[[], GridModel], name: str) -> Array:
        return getattr(fetch(), name)

    return {
        f"{_ATTACHED}/{digest}/{name}": functools.partial(member, fetch, name)
        for digest, fetch in _grids(gas).items()
        for name in ("cells", "scales")
    }


def has_grids(description: dict[str, Any]) -> bool:
    return any(part["type"] == "grid" for part in (description, *description.get("snapshots", [])))


def needs_code(description: dict[str, Any]) -> bool:
    """Whether the gas came from a user's function, or from memory that is not saved."""
    if description["type"] == "series":
        return any(map(needs_code, description["snapshots"]))
    in_memory = None in description.get("location", {}).get("paths", [])
    return description["type"] in ("analytic", "function") or bool(description.get("functions")) or in_memory


def _is_ours(path: Path) -> bool:
    try:
        with through_python(path) as file:
            return str(file.attrs.get("format")) == _FORMAT
    except OSError as error:
        refuse_if_unavailable(error, path)
        return False


def rebuild(description: dict[str, Any], place: Path) -> Gas:
    """The gas that `description` came from, given the folder that was passed to `keep` or a snapshot file in it."""
    try:
        return _rebuilt(description, Path(place))
    except UnavailableFileError:
        raise
    except CosmitoError as error:
        cause = str(error).removeprefix(_LOST).removesuffix(_REMEDY).strip()
    except (OSError, LookupError, TypeError, ValueError, AttributeError) as error:
        refuse_if_unavailable(error, "the gas")
        cause = f"Its record is missing or damaged ({type(error).__name__}: {error})."
    raise InputError(printable(f"{_LOST} {cause} {_REMEDY}"))


def _rebuilt(description: dict[str, Any], place: Path) -> Gas:
    kind = description["type"]
    if kind == "uniform":
        flow = (description[name] for name in ("density", "magnetic_field", "velocity"))
        composition, radiation = _medium(description, np.zeros(0))
        ions = description.get("ion_density")
        return UniformGas(*flow, composition=composition, radiation=radiation, ion_density=ions)
    if kind == "disc_galaxy":
        from cosmito.gas.galaxy import DiscGalaxy

        return DiscGalaxy(**{name: value for name, value in description.items() if name != "type"})
    if kind == "grid":
        return _grid(description, place)
    if kind == "file":
        return _files(description)
    if kind == "series":
        pairs = zip(description["snapshots"], description["location"], strict=True)
        parts = [snapshot | ({"location": location} if location else {}) for snapshot, location in pairs]
        if all(part["type"] != "function" for part in parts):
            again: Callable[..., Any] = rebuild
            snapshots = [Deferred(functools.partial(again, part, place), part) for part in parts]
            return GasSeries(snapshots, description["times"], hold_ends=description["hold_ends"])
    raise InputError("It was defined by a function, and a snapshot stores no code.")


def _medium(description: dict[str, Any], means: Any) -> tuple[Composition, tuple[Blackbody, ...]]:
    """The composition and radiation. A value that varies by cell becomes an array of its entry in `means`."""

    def value(given: Any, channel: int) -> Any:
        return [means[channel]] if given == "per cell" else given

    abundances = {
        name: value(description["composition"][name], channels.ABUNDANCE + index)
        for index, name in enumerate(ABUNDANCES)
    }
    radiation = tuple(
        Blackbody(part["temperature"], value(part["dilution"], channels.DILUTION + index))
        for index, part in enumerate(description["radiation"])
    )
    return Composition(**abundances), radiation


def _stored_cells(digest: str, place: Path) -> tuple[Path, Array, Array]:
    """The file that has a grid, which is the snapshot itself or the one beside it, and the cells and scales."""
    beside = (place if place.is_dir() else place.parent) / GAS_FILE
    for path, group in ((place, f"{_ATTACHED}/{digest}"), (beside, digest)):
        if path.is_file():
            with through_python(path) as file:
                if group in file:
                    return path, file[group]["cells"][()], file[group]["scales"][()]
    if beside.is_file():
        raise InputError(f"{beside} holds other gas.")
    raise InputError(f"Its cells are in {GAS_FILE}, in the run's output folder, but there is no {beside}.")


def _grid(description: dict[str, Any], place: Path) -> GridGas:
    digest = description["digest"]
    path, cells, scales = _stored_cells(digest, place)
    varies = [True, *("per cell" in str(description[name]) for name in ("composition", "radiation"))]
    means = np.zeros((3, 8))
    means[varies] = cells.mean(axis=(1, 2, 3), dtype=float)
    domain, medium = Domain.from_description(description), _medium(description, means.ravel() * scales)
    if "stretching" in description:
        gas = curvilinear_from_cells(domain, description["stretching"], cells, scales, *medium)
    else:
        gas = grid_from_cells(domain, cells, scales, *medium)
    if model_of(gas).digest != digest:
        raise InputError(f"{path} has changed since the run.")
    return gas


def _files(description: dict[str, Any]) -> Gas:
    """Each file of a series is checked against its digest when it is first read."""
    from cosmito.gas.loading.load import assemble, find_frames
    from cosmito.gas.loading.medium import Medium
    from cosmito.gas.loading.options import Options

    paths, given = description["location"]["paths"], dict(description["options"])
    if description["functions"]:
        raise InputError("It was loaded with a function, and a snapshot stores no code.")
    if None in paths:
        raise InputError("It came from a yt dataset in memory.")
    composition, ions, radiation = (given.pop(name) for name in ("composition", "ion_density", "radiation"))
    medium = Medium(composition, ions, radiation, given.pop("magnetic_field", None))
    frames = find_frames(paths, Options(given, medium))
    for frame, digest in zip(frames, description["digests"], strict=True):
        frame.expect(digest)
    return assemble(frames, description.get("times"), description.get("hold_ends", False))
