"""Combining runs that differ only in their seeds."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from cosmito.core.arrays import Array, as_list
from cosmito.core.models import model_of
from cosmito.core.packets import PRODUCED, id_order, joined, selected
from cosmito.errors import InputError
from cosmito.gas.local import joined_gas
from cosmito.results.contents import SnapshotModel
from cosmito.results.snapshot import Snapshot, read
from cosmito.storage.comparison import differences
from cosmito.storage.snapshot_file import TABLES


def merge(snapshots: Iterable[Snapshot | str | Path]) -> Snapshot:
    """Combine runs that differ only in their seeds and numbers of packets.

    Each counts in proportion to its number of primaries. Merging non-linear runs lowers their noise, but not the error
    of their smoothing.

    Parameters
    ----------
    snapshots : list of Snapshot, str or Path
        Two or more snapshots, files or output folders. They must be of one problem at one time, and their seeds
        must all differ.

    Returns
    -------
    Snapshot
        One snapshot with the normalisation of each, and the noise of a run with all their packets.

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> gas = cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG)
    >>> burst = cm.Source("proton", cm.Monoenergetic("10 GeV"), energy="1e50 erg")
    >>> runs = [cm.Simulation(gas, sources=burst, processes=[], seed=seed).run("1 kyr", 100) for seed in (1, 2)]
    >>> merged = cm.merge(runs)
    >>> print(len(merged.packets), f"{merged.budget['held']:.1e}")
    200 1.0e+50 erg
    """
    parts = [model_of(part if isinstance(part, Snapshot) else read(part)) for part in as_list(snapshots)]
    if len(parts) < 2:
        raise InputError("merge needs a list of at least two snapshots.")
    headers = [part.header for part in parts]
    seeds = [seed for header in headers for seed in header["seeds"]]
    for seed in (seed for seed in seeds if seeds.count(seed) > 1):
        raise InputError(
            f"Cannot merge: two runs have the seed {seed}, so they are not independent. Use different seeds."
        )
    for number, header in enumerate(headers[1:], start=2):
        if changes := differences(_physics(headers[0]), _physics(header)):
            raise InputError(f"Cannot merge: from the first run to run {number}, {'; '.join(changes)}.")

    primaries = sum(header["primaries"] for header in headers)
    fractions = [header["primaries"] / max(primaries, 1) for header in headers]
    tables = {
        name: joined(
            [_relabelled(part, name, fraction) for part, fraction in zip(parts, fractions, strict=True)]
        )
        for name in TABLES
    }
    orders = {name: id_order(records["id"]) for name, records in tables.items()}
    header = headers[0] | {
        "seeds": seeds,
        "primaries": primaries,
        "steps": sum(header["steps"] for header in headers),
        "budget": {
            name: float(np.dot(fractions, [each["budget"][name] for each in headers]))
            for name in headers[0]["budget"]
        },
    }
    local = joined_gas([part.local_gas() for part in parts])[orders["packets"]]
    merged = Snapshot(
        header, {name: selected(tables[name], orders[name]) for name in TABLES}, parts[0].known_gas, local
    )
    model_of(merged).path = parts[0].path  # where to look for the gas
    return merged


def _physics(header: dict[str, Any]) -> dict[str, Any]:
    configuration = header["configuration"]
    same = {key: value for key, value in configuration.items() if key not in ("seed", "run", "secondaries")}
    return same | {
        "time": f"{header['time']!r} s",
        "steady": header["steady"],
        "max_age": configuration["run"].get("max_age"),
    }


def _relabelled(part: SnapshotModel, table: str, fraction: float) -> Array:
    """A table with its weights scaled, and its ids shifted so that they do not meet another run's."""
    records = part.table(table).copy()
    records["weight"] *= fraction
    shift = np.uint64(int(hashlib.sha256(repr(part.header["seeds"]).encode()).hexdigest()[:15], 16))
    for name in ("id", "family"):
        records[name] = ((records[name] + shift) & ~PRODUCED) | (records[name] & PRODUCED)
    return records
