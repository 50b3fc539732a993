"""`cosmito info` and `plot`, which take either a snapshot or the output of an MHD code."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cosmito.cli import options, outputs
from cosmito.cli.session import is_first_rank, say
from cosmito.core.models import model_of
from cosmito.errors import InputError, choose

#: Each kind of figure, with the method of Snapshot that draws it, if one does.
_FIGURES = {"summary": "", "sed": "plot_sed", "particles": "plot_particles"}


SnapshotOrGas = Annotated[
    Path,
    typer.Argument(
        metavar="SNAPSHOT", help="A snapshot file, an output folder, or the output of an MHD code."
    ),
]
Settings = Annotated[
    list[str] | None,
    options.text("For MHD output, a keyword of load_gas, such as 'length_unit=1 pc'.", "KEY=VALUE", "--set"),
]


def _is_mhd(path: Path, for_gas: dict[str, Any], for_snapshots: dict[str, Any]) -> bool:
    """Whether a path is the output of an MHD code. Options that are for the other kind of file are refused."""
    from cosmito.cli.mhd_files import is_mhd

    mhd = is_mhd(path)
    for name in options.given(**for_snapshots if mhd else for_gas):
        raise InputError(
            f"--{name} has no meaning for {'MHD output' if mhd else 'a snapshot of cosmito'}. Leave it out."
        )
    return mhd


def info(
    path: SnapshotOrGas,
    configuration: Annotated[
        bool, options.flag("--configuration", "Print all that defined the run, as JSON.")
    ] = False,
    settings: Settings = None,
) -> None:
    """Summarise a snapshot, or say what MHD output holds and what loading it needs."""
    if not is_first_rank():
        return
    from cosmito.storage.folder import Folder

    if path.suffix.lower() == ".toml":
        raise InputError(f"{path} is a run file. Give its output folder, or use `cosmito run --check`.")
    if _is_mhd(path, {"set": settings or None}, {"configuration": configuration}):
        from cosmito.cli.mhd_files import describe

        say(describe(path, settings))
        return
    snapshots, checkpoints = (Folder(path).files(kind) for kind in ("snapshot", "checkpoint"))
    if checkpoints and not snapshots and not configuration:
        say(f"{path} holds no snapshot yet.\n{_progress(checkpoints)}")
        return
    snapshot = options.open_snapshot(path)
    if configuration:
        say(json.dumps(snapshot.configuration, indent=2))
        return
    held = f"\n{path} holds {len(snapshots)} snapshots" * (len(snapshots) > 1)
    say(f"{model_of(snapshot).path}\n{snapshot}{held}")
    if checkpoints:
        say(_progress(checkpoints))


def _progress(checkpoints: list[Path]) -> str:
    """How far the latest readable checkpoint got. Packets cross an interval of time one by one, not in step."""
    from cosmito.storage.snapshot_file import DamagedFileError, read_header

    for path in reversed(checkpoints):
        try:
            header = read_header(path)
        except DamagedFileError:
            continue
        start, end, _ = header["state"]["interval"]
        unborn = sum(len(range(*numbers)) for numbers in header["state"]["births"])
        if header["steady"]:
            reached = f"has {unborn:,} of {header['primaries']:,} primaries still to follow"
        else:
            reached = f"has reached {outputs.in_years(start)} of {outputs.in_years(header['spans'][-1][1])}"
            if end > start:
                reached += f", and is taking its packets on to {outputs.in_years(end)}"
                reached += f", with {unborn:,} primaries still to inject by then" * (unborn > 0)
        return (
            f"The run is not finished. Its latest checkpoint, {path.name}, {reached} "
            f"({header['steps']:,} steps so far).\nGo on with `cosmito run --resume`."
        )
    return "The run is not finished, and its checkpoints are damaged."


def plot(
    path: SnapshotOrGas,
    kind: Annotated[
        str, options.text(f"One of {', '.join(_FIGURES)}; by default summary.", "KIND", "--kind")
    ] = "summary",
    distance: options.Distance = None,
    process: options.Processes = None,
    species: options.Species = None,
    origin: options.Origin = None,
    source: options.Sources = None,
    gas: options.GasFile = None,
    settings: Settings = None,
    centre: Annotated[
        str | None, options.text("For MHD output, where the slices meet.", "POSITION", "--centre", "--center")
    ] = None,
    width: Annotated[
        str | None, options.text("For MHD output, the width of the slices.", "LENGTH", "--width")
    ] = None,
    output: Annotated[
        Path | None, options.output("A PNG, PDF or SVG file; by default KIND.png, or gas.png.", "FILE")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw the gas, the cosmic rays and their spectra; or slices of MHD output."""
    if not is_first_rank():
        return
    from cosmito.cli.summary_figure import summary_figure

    kind = choose(kind, _FIGURES, "--kind")
    for_gas = {"set": settings or None, "centre": centre, "width": width}
    for_snapshots = {"kind": kind != "summary", "distance": distance, "gas": gas, "origin": origin}
    lists = {"process": process or None, "species": species or None, "source": source or None}
    mhd = _is_mhd(path, for_gas, for_snapshots | lists)
    if kind == "particles" and (distance or process):
        raise InputError("--distance and --process have no meaning for --kind particles. Leave them out.")
    output = output or Path("gas.png" if mhd else f"{kind}.png")
    outputs.require_figure(output)
    outputs.require_free([output], overwrite)
    if mhd:
        from cosmito.cli.mhd_files import draw

        draw(path, settings, options.vector(centre, "--centre"), width, output)
    else:
        snapshot, method = options.open_snapshot(path, gas), _FIGURES[kind]
        chosen = options.selection(process, species, origin, source) | options.given(distance=distance)
        figure = getattr(snapshot, method)(**chosen).figure if method else summary_figure(snapshot, **chosen)
        outputs.save_figure(figure, output)
    say(f"Wrote {output}")
