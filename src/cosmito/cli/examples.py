"""`cosmito example` and `demo`, which hand out the run files that ship with the package."""

import re
from pathlib import Path
from typing import Annotated

import typer

from cosmito.cli import options, outputs, running
from cosmito.cli.session import is_first_rank, note, say
from cosmito.errors import RunStopped, choose

_FOLDER = Path(__file__).parents[1] / "examples"
_FIRST, _DEMO = "point_source", "turbulent_cloud"


def _examples() -> dict[str, str]:
    """The text of each run file, by name. Its first line is its title."""
    return {path.stem: path.read_text("utf-8") for path in sorted(_FOLDER.glob("*.toml"))}


def _models(text: str) -> list[str]:
    """The Python files that a run file names."""
    return sorted(set(re.findall(r'"(\w+\.py):', text)))


def example(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="Which example.")] = _FIRST,
    list_only: Annotated[bool, options.flag("--list", "List the examples.")] = False,
    output: Annotated[
        Path | None, options.output("Copy it, with its model files, into a folder or to a .toml file.", "DIR")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Print, copy or list run files that are ready to run."""
    if not is_first_rank():
        return
    examples = _examples()
    if list_only:
        titles = [[key, text.partition("\n")[0].removeprefix("# ")] for key, text in examples.items()]
        say(outputs.aligned(titles, flush_left=2))
        return
    name = choose(name.removesuffix(".toml"), examples, "example")
    if output is None:
        say(examples[name].rstrip())
        if models := _models(examples[name]):
            note(f"It needs {' and '.join(models)}. `cosmito example {name} -o .` copies all of it here.")
        return
    target = output if output.suffix.lower() == ".toml" else output / f"{name}.toml"
    copies = {target: f"{name}.toml"} | {target.with_name(model): model for model in _models(examples[name])}
    _copy(copies, overwrite)
    say(f"Wrote {' and '.join(map(str, copies))}. Run it with: cosmito run {target}")


def _copy(copies: dict[Path, str], overwrite: bool) -> None:
    outputs.require_free(copies, overwrite)
    for target, name in copies.items():
        with outputs.atomic_write(target) as draft:
            draft.write_bytes((_FOLDER / name).read_bytes())


def demo(
    output: Annotated[
        Path | None, options.output("The output folder; by default a new cosmito-demo.", "DIR")
    ] = None,
    overwrite: options.Overwrite = False,
    threads: options.Threads = None,
) -> None:
    """Run a source in a turbulent cloud, and draw the result."""
    from cosmito.parallel.ranks import world

    usual = "cosmito-demo"
    folder = world().first(lambda: output or (Path(usual) if overwrite else outputs.unused_folder(usual)))
    run_file = folder / f"{_DEMO}.toml"
    world().first(lambda: outputs.require_free([run_file], overwrite))
    say("A supernova's cosmic rays spread through a turbulent molecular cloud.")
    say("The first run on a machine compiles the engine, which takes about half a minute.\n")
    changes = options.given(output=folder, overwrite=overwrite, threads=threads)
    try:
        running.carry_out(running.prepare(_FOLDER / run_file.name, changes))
    except RunStopped:
        raise RunStopped("The demo was stopped. Start it again for the result.") from None
    world().first(lambda: _copy({run_file: run_file.name}, overwrite))
    say(f"\nTo change the problem, edit {run_file} and use: cosmito run {run_file}")
