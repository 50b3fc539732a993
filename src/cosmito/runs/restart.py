"""Storing a run's state in a snapshot or checkpoint, and finding the latest good one again."""

import functools
import operator
from pathlib import Path
from typing import Any

from cosmito.core.packets import selected
from cosmito.density.settings import NEIGHBOURS
from cosmito.drivers.state import RunState
from cosmito.engine.energy.ledger import Ledger
from cosmito.engine.stepper import Interval
from cosmito.errors import InputError, warn
from cosmito.parallel.ranks import World
from cosmito.runs.plan import Plan
from cosmito.sources.injection import Span
from cosmito.storage.comparison import differences
from cosmito.storage.folder import Folder
from cosmito.storage.snapshot_file import DamagedFileError, read_header, read_table


def pooled(state: RunState, world: World) -> tuple[Ledger, dict[str, Any]]:
    """The ledger of all ranks, and all of the state but its packets as JSON-ready data."""
    shares = world.gather((state.ledger, state.births))
    ledger = functools.reduce(operator.add, (share[0] for share in shares))
    return ledger, {
        "interval": list(state.interval),
        "births": [
            [numbers.start, numbers.stop, numbers.step] for share in shares for numbers in share[1] if numbers
        ],
        **ledger.stored(),
        "memory": state.memory,
    }


def latest_state(folder: Folder, world: World) -> tuple[dict[str, Any], RunState] | None:
    """The header and this rank's share of the most advanced file that reads whole; None if there is no file."""
    files = world.first(lambda: folder.files("snapshot") + folder.files("checkpoint"))
    damage: dict[Path, str] = {}
    for path in world.first(lambda: _most_advanced_first(files)):
        try:
            found = world.together(functools.partial(_restore, path, world))
        except DamagedFileError as error:
            damage[path] = str(error)
            continue
        if damage and world.rank == 0:
            warn(f"{' '.join(damage.values())} Resuming from {path}, the last good one.")
        return found[0] | {"damaged": list(damage)}, found[1]
    if damage:
        raise InputError(
            f"Cannot resume: {' '.join(damage.values())} There is no earlier file, so start again with overwrite."
        )
    return None


def continued_plan(header: dict[str, Any], configuration: dict[str, Any], plan: Plan) -> Plan:
    """The plan by which a stored run goes on, if its configuration and seed are still the same."""
    old = dict(header["configuration"])
    request = old.pop("run")
    # Older files, which have no record of the smoothing error, store the default of `neighbours` as this number.
    if old.get("neighbours") == NEIGHBOURS and "watched" not in header["state"]["memory"]:
        old["neighbours"] = configuration.get("neighbours") and NEIGHBOURS
    changes = differences(old, configuration)
    if plan.steady or header["steady"]:
        changes += differences(request, plan.request, "run")
    if changes:
        raise InputError(
            f"Cannot resume {header['path']}, because the physics has changed: {'; '.join(changes)}. "
            "Undo the change, or start a run in another folder."
        )
    return plan.continuing([Span(*span) for span in header["spans"]], request)


def _most_advanced_first(files: list[Path]) -> list[Path]:
    """Files whose header cannot be read come first, so that they are reported."""

    def advancement(path: Path) -> tuple[float, ...]:
        try:
            header = read_header(path)
        except DamagedFileError:
            return (float("inf"),)
        return header["state"]["interval"][2], header["steps"], not header["checkpoint"]

    return sorted(files, key=advancement)[::-1]


def _restore(path: Path, world: World) -> tuple[dict[str, Any], RunState]:
    header = read_header(path)
    if len(header["seeds"]) > 1:
        raise InputError(
            f"Cannot resume: {path} was merged from several runs. Resume each, then merge again."
        )
    if header.get("reweighted"):
        raise InputError(f"Cannot resume: {path} was reweighted. Resume the run that it came from.")
    stored = header["state"]
    state = RunState(Interval(*stored["interval"]), memory=stored["memory"])
    packets = read_table(path, "packets", world.rank, world.size)
    waiting = (packets["time"] < state.interval.end) & (not header["steady"])
    state.waiting, state.held = [selected(packets, waiting)], [selected(packets, ~waiting)]
    state.removed = [read_table(path, "removed", world.rank, world.size)]
    state.births = [range(*numbers)[world.rank :: world.size] for numbers in stored["births"]]
    if world.rank == 0:
        state.ledger = Ledger.restored(stored, header["steps"])
    return header | {"path": path}, state
