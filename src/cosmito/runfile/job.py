"""A whole run file: the simulation that it defines, and how that is to be run."""

import contextlib
import datetime
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.errors import InputError, canonical, printable
from cosmito.gas.base import Gas
from cosmito.observe.arguments import Energies, dilution
from cosmito.parallel.ranks import world
from cosmito.results.snapshot import Snapshot
from cosmito.runfile.calls import Table, arguments, as_switch, as_table, blaming, keywords, spelled, take
from cosmito.runfile.document import read_document
from cosmito.runfile.inputs import Inputs
from cosmito.runfile.parts import Parts, misplaced
from cosmito.runs.plan import Plan, plan_run, plan_steady_state
from cosmito.runs.preflight import Forecast, preflight
from cosmito.simulation import Simulation, problem_of
from cosmito.text.paths import as_path

#: Words that stand for the times of a series of snapshots, with their indices.
_SERIES_TIMES = {"first_snapshot": 0, "last_snapshot": -1}
#: The keys of [run] that are spans of wall-clock time, with their checks.
_WALL_CLOCK = {"wall_time": units.positive, "checkpoint_interval": units.non_negative}


@dataclass(frozen=True)
class Report:
    """What `cosmito run` leaves beside the snapshots."""

    spectrum: bool = True
    figure: bool = True
    photon_energy: Dimensional = None
    distance: Dimensional = None

    def __post_init__(self) -> None:
        dilution(self.distance)
        if self.photon_energy is not None:
            Energies(self.photon_energy, "photon_energy", frequencies=True)


@dataclass
class Job:
    simulation: Simulation
    plan: Plan
    #: The keywords of `Simulation.run` or of `Simulation.steady_state`.
    options: Table
    report: Report

    def forecast(self, *, warns: bool) -> Forecast:
        return preflight(problem_of(self.simulation), self.plan, self.simulation.seed, warns=warns)

    def run(self) -> Snapshot:
        return _method(self.plan.steady)(self.simulation, **self.options)


def run_file(path: str | Path, **changes: Any) -> Snapshot:
    """Carry out the simulation that a run file defines.

    Nothing is written unless the file or a keyword gives an ``output``. Any Python files that the run file names are
    executed, so run only files that you trust.

    Parameters
    ----------
    path : str or Path
        The run file.
    **changes
        Arguments of ``Simulation``, and of its ``run`` or ``steady_state``, that replace the file's own. Examples are
        ``seed=2``, ``packet_count=1000`` and ``output="second"``.

    Returns
    -------
    Snapshot
        The last snapshot of the run, or the steady state.
    """
    return world().together(lambda: read_job(as_path(path, "path"), changes)).run()


def read_job(path: Path, changes: Table) -> Job:
    """`changes` are keywords of the Simulation or of its run, as Python would give them."""
    document, inputs = read_document(path), Inputs(path.parent)
    parts = Parts(inputs)
    with _naming(path):
        given = _top_level(document)
        steady, options = _run_options(given.pop("run", {}), inputs, changes)
        settings = arguments(Report, as_table(given.pop("report", {}), "report"), "report", advice=misplaced)
        with blaming("report", settings):
            report = Report(**settings)

        replaced = {key: value for key, value in changes.items() if key in keywords(Simulation)}
        given = arguments(Simulation, given | replaced, "")
        parts.run_gas = gas = replaced["gas"] if "gas" in replaced else parts.gas(given["gas"])
        made = parts.made(
            {key: value for key, value in given.items() if key != "gas" and key not in replaced}
        )
        with blaming(""):
            simulation = Simulation(**_with_times(made | replaced | {"gas": gas}, "start_time", gas))
        with blaming("run", options):
            options = _with_times(options, "until", gas)
            return Job(simulation, _plan(simulation, steady, options), options, report)


def read_gas(path: Path, **changes: Any) -> Gas:
    """The gas of a run file, with `changes` to those keys that it has."""
    document = read_document(path)
    with _naming(path):
        return Parts(Inputs(path.parent)).gas(_top_level(document)["gas"], **changes)


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Start the message of any InputError with the run file's path."""
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"{path}: {error}")) from error.__cause__


def _top_level(document: Table) -> Table:
    def advice(key: str) -> str | None:
        belongs = key in {*keywords(Simulation.run), *keywords(Simulation.steady_state), "steady_state"}
        return "It belongs under the heading [run]." if belongs else None

    given = spelled(document, [*keywords(Simulation), "run", "report"], "", advice)
    if "gas" not in given:
        raise InputError("There is no [gas]. `cosmito example` prints a run file to start from.")
    return given


def _method(steady: bool) -> Callable[..., Snapshot]:
    return Simulation.steady_state if steady else Simulation.run


def _run_options(value: Any, inputs: Inputs, changes: Table) -> tuple[bool, Table]:
    """Whether a steady state is wanted, and the keywords of the method that runs it."""
    table = dict(as_table(value, "run"))
    steady = as_switch(take(table, "steady_state", "run") or False, "run.steady_state")
    method = _method(steady)

    def advice(key: str) -> str | None:
        if key in keywords(_method(not steady)):
            return f"It needs steady_state = {str(not steady).lower()}."
        return misplaced(key)

    options = spelled(table, [*keywords(method), "steady_state"], "run", advice)
    if isinstance(snapshots := options.get("snapshots"), str) and snapshots.strip().isdecimal():
        options["snapshots"] = units.count(snapshots, "run.snapshots")
    if "output" in options:
        options["output"] = inputs.path(options["output"], "run.output")
    if "focus" in options:
        options["focus"] = Parts(inputs).made({"focus": options["focus"]}, "run")["focus"]
    # A change replaces the file's value, and also any key of the file that it could not go with.
    changed = {key: value for key, value in changes.items() if key not in keywords(Simulation)}
    for exclusive in ({"packet_count", "packet_rate"}, {"resume", "overwrite"}):
        if not exclusive.isdisjoint(changed):
            options = {key: value for key, value in options.items() if key not in exclusive}
    options = arguments(method, options | changed, "run", advice=advice)
    return steady, options | {key: _duration(options[key]) for key in _WALL_CLOCK.keys() & options.keys()}


def _duration(value: Any) -> Any:
    """Schedulers write hours:minutes:seconds, and Slurm may put days- in front."""
    text = str(value).strip() if isinstance(value, str | datetime.time) else ""
    clock = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}):(\d\d):(\d\d)", text)
    if clock is None:
        return value
    days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
    return f"{((days * 24 + hours) * 60 + minutes) * 60 + seconds} s"


def _with_times(given: Table, key: str, gas: Gas) -> Table:
    """The keywords, with a word such as "last_snapshot" under `key` replaced by that time of the gas."""
    index = _SERIES_TIMES.get(canonical(given[key])) if isinstance(given.get(key), str) else None
    if index is None:
        return given
    if not len(times := getattr(gas, "times", ())):
        raise InputError(f"{key} is {given[key]!r}, but this gas has no times. Give one, such as '1 Myr'.")
    return given | {key: times[index]}


def _plan(simulation: Simulation, steady: bool, options: Table) -> Plan:
    """The plan that the run will make, made now so that its errors name their keys."""
    for key, check in _WALL_CLOCK.items():
        if options.get(key) is not None:
            check(options[key], key, units.TIME._replace(example="11.5 h"))
    if options.get("resume") and options.get("overwrite"):
        raise InputError("resume cannot go with overwrite. Choose one.")
    planner: Callable[..., Plan] = plan_steady_state if steady else plan_run
    values = {name: options.get(name, each.default) for name, each in keywords(_method(steady)).items()}
    return planner(
        problem_of(simulation), **{name: values[name] for name in keywords(planner) if name in values}
    )
