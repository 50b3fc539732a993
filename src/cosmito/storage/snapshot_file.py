"""Reading a snapshot file: HDF5, described in docs/snapshot-format.md. It holds data only, never code."""

import contextlib
import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import PACKET, isotropic_cosines
from cosmito.errors import InputError
from cosmito.gas.local import COLUMNS, LocalGas
from cosmito.text.hdf5 import refuse_if_unavailable, through_python

FORMAT, FORMAT_VERSION = "cosmito snapshot", 2
TABLES = ("packets", "removed")
PACKET_COLUMNS: tuple[str, ...] = PACKET.names or ()
#: The columns that version 1 lacks, with the values that they are given.
_SINCE_VERSION_2 = {
    "birth_momentum": np.nan,
    "importance": 0.0,
    "grammage": 0.0,
    "streaming_velocity": 0.0,
    "streaming_speed": 0.0,
    "root_diffusion": 0.0,
    "pitch_cosine": 0.0,  # until the ids are read
}


class DamagedFileError(InputError):
    """A file that is truncated or corrupt, or is no snapshot."""


def checksum(columns: Mapping[str, Array]) -> int:
    """The CRC-32 of contiguous columns, one after another in the order of their names."""
    value = 0
    for name in sorted(columns):
        value = zlib.crc32(columns[name].data, value)
    return value


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        with through_python(path) as file:
            if file.attrs.get("format") != FORMAT.encode():
                raise DamagedFileError(f"{path} is not a cosmito snapshot. For MHD output, use load_gas.")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has the format version {file.attrs['format_version']}, but this cosmito reads only "
                    f"up to {FORMAT_VERSION}. Upgrade cosmito."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        refuse_if_unavailable(error, path)
        raise DamagedFileError(f"{path} is truncated or corrupt, or is not a snapshot ({error}).") from None


def read_header(path: Path) -> dict[str, Any]:
    with _opened(path) as file:
        return json.loads(file["header"][0]) | {"counts": {name: len(file[name]["id"]) for name in TABLES}}


def _slabs(
    file: Any, group: str, names: Sequence[str], start: int, stop: int
) -> Iterator[tuple[slice, dict[str, Array]]]:
    """Yield the rows from `start` to `stop` of some columns, one checked slab at a time.

    Each comes with the slice that it fills among those rows.
    """
    datasets = {name: file[group][name] for name in names}
    if "checksums" not in file:  # then HDF5 checks each chunk itself
        yield slice(None), {name: dataset[start:stop] for name, dataset in datasets.items()}
        return
    first = 0
    for end, expected in file["checksums"][group][:].tolist():
        if end <= first:
            raise ValueError(f"the checksums of {group} are out of order")
        if first < stop and end > start:
            columns = {name: dataset[first:end] for name, dataset in datasets.items()}
            if checksum(columns) != expected:
                raise ValueError(f"rows {first} to {end} of {group} fail their checksum")
            low, high = max(first, start), min(end, stop)
            wanted = {name: values[low - first : high - first] for name, values in columns.items()}
            yield slice(low - start, high - start), wanted
        first = end
    if first != len(datasets[names[0]]):
        raise ValueError(f"the checksums of {group} do not match its length")


def read_table(path: Path, table: str, part: int = 0, parts: int = 1) -> Array:
    """One of several equal parts of the rows of a table."""
    with _opened(path) as file:
        count = len(file[table]["id"])
        start, stop = count * part // parts, count * (part + 1) // parts
        records = np.zeros(stop - start, PACKET)
        lacking = _SINCE_VERSION_2 if file.attrs["format_version"] == 1 else {}
        for name, value in lacking.items():
            records[name] = value
        for rows, columns in _slabs(
            file, table, [name for name in PACKET_COLUMNS if name not in lacking], start, stop
        ):
            for name, values in columns.items():
                records[name][rows] = values
        if lacking:
            records["pitch_cosine"] = isotropic_cosines(records["id"])
        return records


def read_gas(path: Path, order: Array | slice, temperatures: Sequence[float]) -> LocalGas:
    """The gas at the held packets, taken in the given order."""
    widths = {"magnetic_field": [3], "velocity": [3], "abundances": [6], "dilutions": [len(temperatures)]}
    with _opened(path) as file:
        count = len(file["packets/id"])
        shapes = {name: (count, *widths.get(name, [])) for name in COLUMNS}
        gas: dict[str, Floats] = {name: np.empty(shape) for name, shape in shapes.items()}
        stored = [
            name for name in COLUMNS if count and (name != "random_field" or file.attrs["format_version"] > 1)
        ]
        constant = [name for name in stored if len(file["gas"][name]) == 1]
        varying = [name for name in stored if name not in constant]
        if "random_field" not in stored:
            gas["random_field"] = np.broadcast_to(0.0, count)
        for rows, columns in _slabs(file, "gas", varying, 0, count) if varying else ():
            for name, values in columns.items():
                gas[name][rows] = values
        for name in varying:
            gas[name] = gas[name][order]
        for name in constant:
            gas[name] = np.broadcast_to(file["gas"][name][:], shapes[name])
        return LocalGas(**gas, temperatures=tuple(temperatures))
