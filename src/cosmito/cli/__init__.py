"""The `cosmito` command. Its modules import the rest of the package only inside commands, to start quickly."""

import sys
from collections.abc import Sequence

import typer

from cosmito.cli import examples, fluxes, inspect, maps, merging, running, spectra, validating
from cosmito.cli.session import Session
from cosmito.version import __version__

_COMMANDS = (
    examples.demo,
    examples.example,
    running.run,
    inspect.info,
    spectra.spectrum,
    fluxes.lightcurve,
    fluxes.flux,
    inspect.plot,
    maps.image,
    maps.skymap,
    merging.merge,
    validating.validate,
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command line, and return its exit status."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})(_cosmito)
    for command in _COMMANDS:
        app.command()(command)
    group, session = typer.main.get_command(app), Session()

    def carry_out() -> None:
        given = list(sys.argv[1:] if arguments is None else arguments)
        with group.make_context("cosmito", given or ["--help"]) as context:
            session.join()
            group.invoke(context)

    return session.guard(carry_out)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cosmito {__version__}")
        raise typer.Exit


def _cosmito(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Move cosmic rays through magnetised gas, and predict their emission.

    Start with `cosmito demo`, then `cosmito example > run.toml` and `cosmito run run.toml`.
    """
