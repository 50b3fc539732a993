"""Writing a snapshot file, whole or not at all.

The first rank lays the file out, with room for every column. All ranks then put their own rows straight into
that room, at the same time, so none holds all the packets and none waits for another.
"""

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import PACKET, Fate, joined
from cosmito.core.species import NAMES
from cosmito.errors import RunError
from cosmito.gas.local import COLUMNS, LocalGas, is_constant
from cosmito.parallel.ranks import World
from cosmito.storage.snapshot_file import FORMAT, FORMAT_VERSION, PACKET_COLUMNS, TABLES, checksum
from cosmito.storage.sparse_file import SparseFile
from cosmito.version import __version__

#: Rows that are written, and checked, together.
_SLAB = 32768
_UNITS = {
    "position": "cm",
    "momentum": "g cm / s",
    "birth_momentum": "g cm / s",
    "time": "s",
    "birth_time": "s",
    "birth_position": "cm",
    "density": "g / cm3",
    "ion_density": "g / cm3",
    "magnetic_field": "G",
    "random_field": "G",
    "grammage": "g / cm2",
    "velocity": "cm / s",
    "streaming_velocity": "cm / s",
    "streaming_speed": "cm / s",
    "root_diffusion": "cm / s(1/2)",
}
_CODES = {"species": NAMES, "fate": [fate.name.lower() for fate in Fate]}

#: The gas at some of this rank's held packets, given their records and the index of the first.
GasAt = Callable[[Array, int], LocalGas]
#: Where each dataset that the ranks fill starts in the file, by its path.
Offsets = dict[str, int]


def write_snapshot(
    path: Path,
    header: dict[str, Any],
    tables: Mapping[str, Sequence[Array]],
    gas_at: GasAt | None,
    world: World,
    attachments: Mapping[str, Callable[[], Array]] | None = None,
) -> None:
    """All ranks call this together, each with its own packets. A checkpoint has no `gas_at`.

    `attachments` gives further arrays by their paths in the file. Only one of them is held at a time.
    """
    partial = path.with_name(f".{path.name}.partial")
    own_counts = [sum(map(len, tables[name])) for name in TABLES]
    by_rank = world.gather((own_counts, world.together(lambda: _gas_columns(tables["packets"], gas_at))))
    counts, gas = np.array([each[0] for each in by_rank]), max((each[1] for each in by_rank), key=len)
    slabs = -(-counts // _SLAB)

    def lay_out() -> Offsets:
        outline = SparseFile()
        with h5py.File(outline, "w", libver=("v110", "v110")) as file:
            offsets = _lay_out(file, header, counts.sum(axis=0), slabs.sum(axis=0), gas)
            for name, fetch in (attachments or {}).items():
                offsets[name] = _reserved(file, name, fetch().shape, fetch().dtype)
        with _failing_cleanly(path), partial.open("wb") as stream:
            outline.copy_to(stream)
            for name, fetch in (attachments or {}).items():
                values = fetch()
                stream.seek(offsets[name])
                for plane in np.ndindex(*values.shape[:-3]):
                    stream.write(np.ascontiguousarray(values[plane]).data)
            _flush(stream)
        return offsets

    def fill() -> None:
        firsts = zip(TABLES, counts[: world.rank].sum(axis=0), slabs[: world.rank].sum(axis=0), strict=True)
        with _failing_cleanly(path), partial.open("r+b") as stream:
            filler = _Filler(stream, offsets, locks=world.size > 1)
            for name, first_row, first_slab in firsts:
                for number, slab in enumerate(_slabs(tables[name])):
                    place = first_row + number * _SLAB, first_slab + number
                    filler.put(name, {column: slab[column] for column in PACKET_COLUMNS}, *place)
                    if name == "packets" and gas_at is not None and "checksums/gas" in offsets:
                        local = gas_at(slab, number * _SLAB)
                        varying = (column for column in COLUMNS if f"gas/{column}" in offsets)
                        filler.put("gas", {column: getattr(local, column) for column in varying}, *place)
            _flush(stream)

    def publish() -> None:
        with _failing_cleanly(path):
            partial.replace(path)

    try:
        offsets = world.first(lay_out)
        world.together(fill)
        world.first(publish)
    finally:
        if world.rank == 0:
            with contextlib.suppress(OSError):
                partial.unlink()


@contextlib.contextmanager
def _failing_cleanly(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}. Earlier files are intact.") from None


def _flush(stream: IO[bytes]) -> None:
    stream.flush()
    os.fsync(stream.fileno())


def _gas_columns(parts: Sequence[Array], gas_at: GasAt | None) -> dict[str, tuple[Floats, bool]]:
    """One row of each column of the gas, and whether it is the same everywhere; nothing if there are no packets."""
    first = next((part[:2] for part in parts if len(part)), None)
    if first is None or gas_at is None:
        return {}
    local = gas_at(first, 0)
    columns = {name: getattr(local, name) for name in COLUMNS}
    return {name: (np.array(rows[:1]), is_constant(rows) or not rows.size) for name, rows in columns.items()}


def _reserved(file: Any, path: str, shape: tuple[int, ...], dtype: Any) -> int:
    """Make room for a dataset, and return where it starts."""
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return _labelled(file.create_dataset(path, shape, dtype, dcpl=creation)).id.get_offset()


def _lay_out(
    file: Any, header: dict[str, Any], rows: Array, slabs: Array, gas: dict[str, tuple[Floats, bool]]
) -> Offsets:
    offsets: Offsets = {}

    def reserve(path: str, shape: tuple[int, ...], dtype: Any) -> None:
        offsets[path] = _reserved(file, path, shape, dtype)

    def store(path: str, row: Array) -> None:
        _labelled(file.create_dataset(path, data=row, fletcher32=row.size > 0))

    file.attrs["format"], file.attrs["format_version"] = np.bytes_(FORMAT), FORMAT_VERSION
    file.attrs["cosmito_version"] = np.bytes_(__version__)
    store("header", np.array([json.dumps(header, indent=1)], "S"))
    for table, row_count, slab_count in zip(TABLES, rows, slabs, strict=True):
        reserve(f"checksums/{table}", (slab_count, 2), np.int64)
        for name in PACKET_COLUMNS:
            reserve(f"{table}/{name}", (row_count, *PACKET[name].shape), PACKET[name].base)
    for name, (row, constant) in gas.items():
        if constant or rows[0] == 1:
            store(f"gas/{name}", row)
        else:
            reserve(f"gas/{name}", (rows[0], *row.shape[1:]), np.float64)
    if any(path.startswith("gas/") for path in offsets):
        reserve("checksums/gas", (slabs[0], 2), np.int64)
    return offsets


def _labelled(dataset: Any) -> Any:
    name = dataset.name.rpartition("/")[2]
    dataset.attrs["unit"] = np.bytes_(_UNITS.get(name, ""))
    if name in _CODES:
        dataset.attrs["names"] = np.array(_CODES[name], "S")
    return dataset


class _Filler:
    """Writes rows into the room that was reserved for them."""

    def __init__(self, stream: IO[bytes], offsets: Offsets, *, locks: bool) -> None:
        self._stream, self._offsets, self._locks = stream, offsets, locks

    def put(self, group: str, columns: dict[str, Array], first_row: int, slab: int) -> None:
        packed = {name: np.ascontiguousarray(values) for name, values in columns.items()}
        for name, values in packed.items():
            self._write(f"{group}/{name}", first_row, values)
        entry = [first_row + len(values), checksum(packed)]
        self._write(f"checksums/{group}", slab, np.array([entry], np.int64))

    def _write(self, path: str, first_row: int, values: Array) -> None:
        start = self._offsets[path] + int(first_row) * values[:1].nbytes
        # Without a lock on its bytes, NFS may write a whole page back over another rank's rows.
        if self._locks:
            import fcntl

            with contextlib.suppress(OSError):
                fcntl.lockf(self._stream, fcntl.LOCK_EX | fcntl.LOCK_NB, values.nbytes, start)
        self._stream.seek(start)
        self._stream.write(values.data)


def _slabs(parts: Sequence[Array]) -> Iterator[Array]:
    pending: list[Array] = []
    room = _SLAB
    for part in parts:
        while len(part):
            pending.append(part[:room])
            part, room = part[room:], room - len(pending[-1])
            if not room:
                yield joined(pending)
                pending, room = [], _SLAB
    if pending:
        yield joined(pending)
