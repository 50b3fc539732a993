"""The options that several commands share, and the reading of their values."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosmito.errors import InputError

if TYPE_CHECKING:
    from cosmito.results.snapshot import Snapshot


def text(help: str, metavar: str, *names: str, least: int | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, min=least)


def flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


def output(help: str, metavar: str) -> Any:
    return text(help, metavar, "-o", "--output")


SnapshotPath = Annotated[
    Path, typer.Argument(metavar="SNAPSHOT", help="A snapshot file, or an output folder for its latest.")
]
Overwrite = Annotated[bool, flag("--overwrite", "Replace existing output.")]
Threads = Annotated[int | None, text("Threads in each process; by default one for each core.", "N", least=1)]
Distance = Annotated[str | None, text("Give fluxes at this distance, such as '3.5 Mpc'.", "LENGTH")]
GasFile = Annotated[
    Path | None, text("Take the gas from this run file, if the snapshot cannot find it.", "RUNFILE", "--gas")
]
Processes = Annotated[list[str] | None, text("Only these processes.", "NAMES", "--process", "--processes")]
Species = Annotated[list[str] | None, text("Only these species.", "NAMES", "--species")]
Origin = Annotated[str | None, text("Only 'primary' or 'secondary' particles.", "ORIGIN", "--origin")]
Sources = Annotated[list[str] | None, text("Only these sources, counted from 0.", "NUMBERS", "--source")]
Radius = Annotated[str | None, text("Only what is within a sphere of this radius.", "LENGTH", "--radius")]
Centre = Annotated[str | None, text("The centre of that sphere.", "VECTOR", "--centre", "--center")]
Redshift = Annotated[
    float | None, text("Energies are then observed ones, and the distance a luminosity distance.", "Z")
]
Absorption = Annotated[
    bool, flag("--absorption", "Apply photon-photon, free-free and synchrotron self-absorption.")
]
Thermal = Annotated[bool, flag("--thermal", "Add the free-free emission of the gas.")]
Direction = Annotated[str | None, text("Where the observer lies: '-x', or '1, 1, 0'.", "AXIS")]
Beaming = Annotated[
    str | None, text("With pitch angles, the width of each packet's cone, or 'off'.", "ANGLE")
]
PerNucleon = Annotated[bool, flag("--per-nucleon", "The energies of particles are per nucleon.")]
TableFile = Annotated[Path | None, output("Save as ECSV instead of printing.", "FILE")]
Errors = Annotated[bool, flag("--errors", "Add Monte Carlo errors.")]
Count = Annotated[bool, flag("--count", "In a band, count photons instead of energy.")]
Observer = Annotated[str, text("The observer's position, such as '[-8.2, 0, 0] kpc'.", "VECTOR")]


def listed(values: list[str] | None) -> list[str] | None:
    """The entries of an option that may be repeated, and may hold several with commas between."""
    return [entry.strip() for value in values for entry in value.split(",")] if values else None


def quantities(values: list[str], name: str) -> Any:
    """One quantity from entries such as "1 GeV, 10 GeV" and "[1, 10] GeV"."""
    from cosmito.core import units
    from cosmito.text.quantities import parse_quantity

    entries = [entry for value in values for entry in ([value] if "[" in value else value.split(","))]
    parts = [part for entry in entries for part in parse_quantity(entry, name).ravel()]
    try:
        return units.as_quantity(parts, name)
    except InputError:
        raise InputError(
            f"{name}: give each number its unit, all of one kind, as in '1.5 GeV, 10 GeV' or '[1.5, 10] GeV'."
        ) from None


def vector(value: str | None, name: str) -> Any:
    """A quantity from text such as "[1, 0, 0] pc", or None if the option was not used."""
    return None if value is None else quantities([value], name).squeeze()


def numbers_or_word(value: str | None, name: str) -> Any:
    """The numbers in text such as "1, 1, 0". A word such as "-x" is returned as it is."""
    if value is None or not any(map(str.isdigit, value)):
        return value
    return quantities([f"[{value.strip('[]() ')}]"], name).squeeze().value.tolist()


def beaming(value: str | None) -> dict[str, Any]:
    if value is None:
        return {}
    return {"beaming": False if value.strip().lower() in ("off", "false", "no") else value}


def given(**options: Any) -> dict[str, Any]:
    """The options that were used, so that the others keep the defaults of the Python calls."""
    return {name: value for name, value in options.items() if value is not None and value is not False}


def selection(processes: Processes, species: Species, origin: Origin, source: Sources) -> dict[str, Any]:
    def names(values: list[str] | None) -> Any:
        entries = listed(values)
        return entries[0] if entries and len(entries) == 1 else entries

    return given(processes=names(processes), species=names(species), origin=origin, source=listed(source))


def region(radius: str | None, centre: str | None) -> dict[str, Any]:
    from cosmito.core.regions import Sphere

    if radius is not None:
        return {"region": Sphere(radius, quantities([centre], "--centre") if centre else 0)}
    if centre is not None:
        raise InputError("--centre needs --radius.")
    return {}


def open_snapshot(path: Path, gas_file: Path | None = None) -> "Snapshot":
    from cosmito.results.snapshot import read

    if gas_file is None:
        return read(path)
    from cosmito.runfile.job import read_gas

    return read(path, gas=read_gas(gas_file, quiet=True))
