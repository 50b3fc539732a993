"""`cosmito run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosmito.cli import options, outputs
from cosmito.cli.session import note, say
from cosmito.core.models import model_of

if TYPE_CHECKING:
    from cosmito.results.snapshot import Snapshot
    from cosmito.runfile.job import Job, Report

SPECTRUM_FILE, FIGURE_FILE = "spectrum.ecsv", "summary.png"
#: After an MPI run, one rank reads all the packets for the report. It needs about this many bytes for each, and
#: may take this fraction of its node's memory.
_REPORT_BYTES, _REPORT_FRACTION = 500, 0.1


def run(
    file: Annotated[Path, typer.Argument(help="A run file; `cosmito example` prints one.", metavar="FILE")],
    output: Annotated[
        Path | None, options.output("The output folder; by default NAME-output for NAME.toml.", "DIR")
    ] = None,
    threads: options.Threads = None,
    resume: Annotated[bool, options.flag("--resume", "Go on from the folder's latest good file.")] = False,
    overwrite: options.Overwrite = False,
    check: Annotated[bool, options.flag("--check", "Validate and estimate memory, without running.")] = False,
    wall_time: Annotated[
        str | None, options.text("Checkpoint and stop after '11.5 h' or 11:30:00.", "TIME")
    ] = None,
    seed: Annotated[int | None, options.text("Replace the file's seed.", "N", least=0)] = None,
    packet_count: Annotated[str | None, options.text("Replace the file's packet_count.", "N")] = None,
) -> None:
    """Carry out a run file.

    The output folder gets the snapshots, a table of the photon spectrum and a summary figure.
    """
    changes = options.given(
        output=output,
        threads=threads,
        resume=resume,
        overwrite=overwrite,
        wall_time=wall_time,
        seed=seed,
        packet_count=packet_count,
    )
    job = prepare(file, changes)
    if check:
        _check(job, file)
    else:
        carry_out(job)


def prepare(file: Path, changes: dict[str, Any]) -> "Job":
    """Read a run file, and give it the default output folder if it names none."""
    from cosmito.parallel.ranks import world
    from cosmito.runfile.job import read_job
    from cosmito.text.paths import as_path

    job = world().together(lambda: read_job(file, changes))
    job.options["output"] = as_path(job.options.get("output", f"{file.stem}-output"), "output")
    return job


def _check(job: "Job", file: Path) -> None:
    from cosmito.parallel import machine
    from cosmito.parallel.ranks import world
    from cosmito.storage.folder import Folder

    forecast = world().together(lambda: job.forecast(warns=True))
    folder, plan = Folder(job.options["output"]), job.plan
    outputs.require_free([folder.path / SPECTRUM_FILE], overwrite=True)
    in_use = outputs.holds_run(folder.path) and not _may_reuse_folder(job)
    advice = " (holds a run: add --resume or --overwrite)" * in_use
    memory = f"about {forecast.memory / 1e9:.2g} GB of the {machine.node_memory() / 1e9:.3g} GB on this node"
    rows = [
        ["packets", f"{plan.primaries} primaries; about {forecast.packets:.2g} in all"],
        ["memory", memory],
        ["snapshots", f"{len(plan.outputs)}, in {folder.path}{advice}"],
    ]
    say(f"{file} is valid. Nothing was run.\n{outputs.aligned(rows, flush_left=2)}")


def _may_reuse_folder(job: "Job") -> bool:
    return bool(job.options.get("resume") or job.options.get("overwrite"))


def carry_out(job: "Job") -> None:
    """Run a job, print its summary, and write its table and figure."""
    from cosmito.parallel.ranks import world
    from cosmito.storage.folder import Folder

    ranks, folder = world(), Folder(job.options["output"])
    wanted = {SPECTRUM_FILE: job.report.spectrum, FIGURE_FILE: job.report.figure}

    def make_room() -> None:
        earlier = outputs.holds_run(folder.path)
        if not earlier or _may_reuse_folder(job):  # otherwise the run itself says what to do
            paths = [folder.path / name for name in wanted if wanted[name]]
            outputs.require_free(paths, bool(job.options.get("overwrite") or earlier))
        if earlier and job.options.get("overwrite"):
            job.forecast(warns=False)  # so that nothing is deleted for a run that will be refused
            for name in wanted:  # they would pass for results of the new run
                (folder.path / name).unlink(missing_ok=True)

    def snapshot_stamps() -> list[tuple[str, int]]:
        files = folder.files("snapshot") if job.options.get("resume") else []
        return [(path.name, path.stat().st_mtime_ns) for path in files]

    ranks.first(make_room)
    before = ranks.first(snapshot_stamps)
    snapshot = job.run()
    if before and before == ranks.first(snapshot_stamps):
        say(f"The run in {folder.path} was already finished, so there was nothing to resume.\n")
    ranks.first(lambda: _report(snapshot, job.report, folder.path))


def _report(snapshot: "Snapshot", report: "Report", folder: Path) -> None:
    if not _fits_in_memory(snapshot):
        say(f"The run is finished, and its snapshots are in {folder}.")
        note(
            "It is too large for one rank to summarise. On a node with enough memory, use "
            f"`cosmito info {folder}`, `cosmito spectrum {folder} -o {SPECTRUM_FILE}` and `cosmito plot {folder}`."
        )
        return
    say(f"{snapshot}\n\nSnapshots: {folder}")
    if report.spectrum:
        from cosmito.cli.spectra import described
        from cosmito.observe.spectral_plots import BROADBAND

        energies = BROADBAND if report.photon_energy is None else report.photon_energy
        table = snapshot.spectrum(energies, distance=report.distance, errors=True)
        outputs.save_table(
            described(table, snapshot, options.given(distance=report.distance)), folder / SPECTRUM_FILE
        )
        say(f"Spectrum:  {folder / SPECTRUM_FILE}")
    if report.figure:
        from cosmito.cli.summary_figure import summary_figure

        figure = summary_figure(snapshot, photon_energy=report.photon_energy, distance=report.distance)
        outputs.save_figure(figure, folder / FIGURE_FILE)
        say(f"Figure:    {folder / FIGURE_FILE}")


def _fits_in_memory(snapshot: "Snapshot") -> bool:
    """Whether the packets are in memory already, or may be read."""
    from cosmito.parallel import machine
    from cosmito.storage.snapshot_file import read_header

    if (path := model_of(snapshot).path) is None:
        return True
    packets = sum(read_header(path)["counts"].values())
    return packets * _REPORT_BYTES <= _REPORT_FRACTION * machine.node_memory()
