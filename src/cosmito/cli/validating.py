"""`cosmito validate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosmito.cli import options, outputs
from cosmito.cli.session import Status, is_first_rank, note, say
from cosmito.errors import InputError, RunError, choose
from cosmito.version import __version__

if TYPE_CHECKING:
    from cosmito.validation.base import Check, Problem, Trial

TABLE_FILE = "validation.ecsv"


def validate(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAMES]...", help="The problems to run; by default all.")
    ] = None,
    full: Annotated[
        bool, options.flag("--full", "Use the paper's packet counts, and allow nothing for noise.")
    ] = False,
    list_only: Annotated[bool, options.flag("--list", "List the problems.")] = False,
    output: Annotated[Path | None, options.output("The folder for the figures and the table.", "DIR")] = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
    seed: Annotated[int, options.text("The seed; by default 1.", "N", least=0)] = 1,
    gas: Annotated[
        Path | None,
        options.text("Run snapshot_box and field_line_spread in this run file's periodic gas.", "RUNFILE"),
    ] = None,
) -> None:
    """Solve problems that have exact answers, and compare."""
    from cosmito.parallel.ranks import world
    from cosmito.validation import base

    problems = _chosen(names, gas)
    if list_only:
        titles = [[name, base.title(problem)] for name, problem in problems.items()]
        say(outputs.aligned(titles, flush_left=2))
        return
    folder = world().first(lambda: output or outputs.unused_folder("cosmito-validation"))
    files = [folder / name for name in (TABLE_FILE, *(f"{name}.png" for name in problems))]
    world().first(lambda: outputs.require_free(files, overwrite))

    rows: list[dict[str, Any]] = []
    for name, problem in problems.items():
        say(f"{name}: {base.title(problem)}")
        trial = base.Trial(full=full, threads=threads, seed=seed)
        try:
            base.attempt(problem, trial)
        except RunError as error:
            say(f"  {error}")
            trial.checks.append(base.Check("the run finishes", error=1.0, sampling_noise=0.0, bound=0.0))
        say(_as_text(trial))
        facts = {"packets": trial.packets, "seconds": round(trial.seconds, 2)}
        rows += [
            {"problem": name, **_columns(check), "passed": check.passed, **facts} for check in trial.checks
        ]
        if is_first_rank():
            _save(trial, rows, folder / f"{name}.png")

    missed = [row["problem"] for row in rows if not row["passed"]]
    say(
        f"{len(rows) - len(missed)} of {len(rows)} checks passed. The figures and {TABLE_FILE} are in {folder}."
    )
    if missed:
        if is_first_rank():
            note(f"cosmito: missed a bound in {', '.join(dict.fromkeys(missed))}.")
        raise typer.Exit(Status.MISSED)


def _chosen(names: list[str] | None, gas_file: Path | None) -> "dict[str, Problem]":
    """The problems that are named, or all. If none of them uses `gas_file`, those that do are added."""
    from cosmito.parallel.ranks import world
    from cosmito.runfile.job import read_gas
    from cosmito.validation import base, field_lines, well_mixed

    known, extra = base.problems(), {}
    if gas_file is not None:
        gas = world().together(lambda: read_gas(gas_file, velocity=0))
        try:
            extra = {"snapshot_box": well_mixed.in_snapshot(gas)}
        except InputError as error:
            raise InputError(f"--gas {gas_file}: {error}") from None
        if field_lines.has_lines_everywhere(field_lines.still_periodic_snapshot(gas)):
            extra["field_line_spread"] = field_lines.spread_in_snapshot(gas)
        elif is_first_rank():
            note(
                f"cosmito: B = 0 in part of the gas of {gas_file}, so its spread has no exact answer. "
                "snapshot_box checks only uniformity, and field_line_spread keeps to a generated box."
            )
    known |= extra
    wanted = [choose(name, known, "problem") for name in options.listed(names) or known]
    chosen = {name: known[name] for name in wanted}
    return chosen if chosen.keys() & extra.keys() else chosen | extra


def _as_text(trial: "Trial") -> str:
    rows = [["", "error", "noise", "bound", ""]]
    papers = ["paper" if any(check.paper for check in trial.checks) else ""]
    for check in trial.checks:
        figures = [f"{value:.3g}" for value in (check.error, check.sampling_noise, check.bound)]
        rows.append([f"  {check.name}", *figures, "pass" if check.passed else "MISS"])
        papers.append(check.paper)
    lines = outputs.aligned(rows, flush_left=1).split("\n")
    width = max(map(len, lines))
    table = "\n".join(f"{line:{width}}  {paper}".rstrip() for line, paper in zip(lines, papers, strict=True))
    return f"{table}\n  {trial.packets} packets, {trial.seconds:.1f} s\n"


def _save(trial: "Trial", rows: list[dict[str, Any]], figure_file: Path) -> None:
    """The table is written after each problem, so that an interrupted validation keeps what it has done."""
    from astropy.table import Table

    if trial.figure is not None:
        outputs.save_figure(trial.figure, figure_file)
    table = Table(rows, meta={"creator": f"cosmito {__version__}", "full": trial.full, "seed": trial.seed})
    table.rename_column("name", "check")
    outputs.save_table(table, figure_file.with_name(TABLE_FILE))


def _columns(check: "Check") -> dict[str, Any]:
    """A check under the names that the results file gives its fields."""
    return {"floor" if name == "sampling_noise" else name: value for name, value in check._asdict().items()}
