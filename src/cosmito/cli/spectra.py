"""`cosmito spectrum`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from cosmito.cli import options, outputs
from cosmito.cli.session import is_first_rank
from cosmito.errors import InputError, choose, printable
from cosmito.version import __version__

if TYPE_CHECKING:
    from astropy.table import QTable

    from cosmito.results.snapshot import Snapshot

#: Each kind of table: the method of Snapshot that makes it, and its default range and points per decade.
_KINDS = {
    "photons": ("spectrum", "1e-7 eV", "1 PeV", 2),
    "bands": ("band_luminosity", "1e-7 eV", "1 PeV", 1),
    "neutrinos": ("neutrino_spectrum", "10 MeV", "1 PeV", 4),
    "particles": ("particle_spectrum", "1 MeV", "1 PeV", 5),
    "escaped": ("escape_spectrum", "1 MeV", "1 PeV", 5),
}
#: These tables always have errors and, unless they are given a range, cover all their packets.
_OF_PARTICLES = ("particles", "escaped")
_MOST_ENERGIES = 100_000


def spectrum(
    path: options.SnapshotPath,
    kind: Annotated[
        str, options.text(f"One of {', '.join(_KINDS)}; by default photons.", "KIND", "--kind")
    ] = "photons",
    energy: Annotated[
        list[str] | None,
        options.text("Energies, frequencies or wavelengths, or bin edges: '1 GeV, 1 TeV'.", "LIST"),
    ] = None,
    lowest: Annotated[str | None, options.text("Or a range, from this energy.", "ENERGY", "--min")] = None,
    highest: Annotated[str | None, options.text("The end of the range.", "ENERGY", "--max")] = None,
    per_decade: Annotated[float | None, options.text("Rows in each decade of the range.", "N")] = None,
    distance: options.Distance = None,
    unit: Annotated[
        str | None,
        options.text("For photons: 'Jy', 'erg/(cm2 s)', '1/(GeV cm2 s)' or the like.", "UNIT", "--unit"),
    ] = None,
    process: options.Processes = None,
    species: options.Species = None,
    origin: options.Origin = None,
    source: options.Sources = None,
    errors: options.Errors = False,
    count: options.Count = False,
    oscillated: Annotated[
        bool, options.flag("--oscillated", "Give neutrinos' flavours far from the source.")
    ] = False,
    window: Annotated[
        str | None, options.text("Average escapes over this last stretch of the run.", "TIME")
    ] = None,
    radius: options.Radius = None,
    centre: options.Centre = None,
    absorption: options.Absorption = False,
    thermal: options.Thermal = False,
    redshift: options.Redshift = None,
    direction: options.Direction = None,
    beaming: options.Beaming = None,
    per_nucleon: options.PerNucleon = False,
    output: options.TableFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Print or save a spectrum of photons, neutrinos or particles."""
    if not is_first_rank():
        return
    from cosmito.runfile.calls import keywords

    kind = choose(kind, _KINDS, "--kind")
    name, *default_range = _KINDS[kind]
    chosen = options.selection(process, species, origin, source)
    chosen |= options.given(distance=distance, unit=unit, count=count, oscillated=oscillated, window=window)
    chosen |= options.given(absorption=absorption, thermal=thermal, redshift=redshift)
    chosen |= options.given(per_nucleon=per_nucleon) | options.region(radius, centre)
    chosen |= options.given(direction=options.numbers_or_word(direction, "--direction"))
    chosen |= options.beaming(beaming)
    asked = (lowest, highest, per_decade)
    if energy and asked != (None, None, None):
        raise InputError("Give either --energy, or a range with --min, --max and --per-decade.")
    outputs.require_free([output], overwrite)

    snapshot = options.open_snapshot(path)
    method = getattr(snapshot, name)
    for option in chosen.keys() - keywords(method).keys():
        raise InputError(f"--{option.replace('_', '-')} has no meaning for --kind {kind}. Leave it out.")
    if energy:
        energies = options.quantities(energy, "--energy")
    elif kind not in _OF_PARTICLES or asked != (None, None, None):
        energies = _range(
            *(usual if own is None else own for own, usual in zip(asked, default_range, strict=True))
        )
    else:
        energies = None
    table = method(energies, **chosen, **options.given(errors=errors))
    table.meta["quantity"] = heading = _heading(kind, table, chosen)
    outputs.show_or_save(described(table, snapshot, chosen), heading, output)


def _heading(kind: str, table: "QTable", chosen: dict[str, Any]) -> str:
    """What the numbers are, in words."""
    import astropy.units as u

    if kind in _OF_PARTICLES:
        axis, symbol = table.colnames[0].replace("_", " "), "R" if "rigidity" in table.colnames else "T"
        return {
            "particles": f"Particles held, per unit {axis}, dN/d{symbol}",
            "escaped": f"Particles that escape, per unit {axis} and time, dN/(d{symbol} dt)",
        }[kind]
    flux = "distance" in chosen or bool(chosen.get("redshift"))
    power, symbol, rate = ("Energy flux", "F", "flux") if flux else ("Luminosity", "L", "rate")
    where = f", at {printable(chosen['distance'])}" if "distance" in chosen else ""
    particle = "neutrino" if kind == "neutrinos" else "photon"
    if kind == "bands":
        return f"{f'Photon {rate}' if 'count' in chosen else power} in each band{where}"
    meanings = {
        "1/s": f"{power} per unit {particle} energy, d{symbol}/dE = E dN/dE",
        "erg/s": f"{power} per unit ln E, E d{symbol}/dE = E^2 dN/dE",
        "erg/(s Hz)": f"{power} per unit frequency, d{symbol}/dnu",
        "erg/(s cm)": f"{power} per unit wavelength, d{symbol}/dlambda",
        "1/(erg s)": f"Photon {rate} per unit energy, dN/dE",
        "ph/(erg s)": f"Photon {rate} per unit energy, dN/dE",
        "ph/s": f"Photon {rate} per unit ln E, E dN/dE",
    }
    unit = table["total"].unit * (u.cm**2 if flux else u.one)
    advice = " (--unit gives other forms)" * (kind == "photons" and "unit" not in chosen)
    return next(words for like, words in meanings.items() if unit.is_equivalent(like)) + where + advice


def _range(lowest: Any, highest: Any, per_decade: Any) -> Any:
    """Energies, frequencies, wavelengths or rigidities that are evenly spaced in the logarithm."""
    import astropy.units as u
    import numpy as np

    from cosmito.observe.arguments import Energies

    if all(_is_rigidity(end) for end in (lowest, highest)):
        lowest, highest = (u.Quantity(end) * u.eV / u.V for end in (lowest, highest))
        return _range(lowest, highest, per_decade).to_value(u.GeV) * u.GV
    low, high = (Energies(*end, frequencies=True) for end in ((lowest, "--min"), (highest, "--max")))
    decades = math.log10(high.erg[-1] / low.erg[0])
    if low.wavelength is not None and high.wavelength is not None and decades < 0:
        low, high, decades = high, low, -decades  # the least wavelength is the greatest energy
    if decades <= 0 or not 0 < decades * per_decade <= _MOST_ENERGIES:
        raise InputError(
            f"--max must exceed --min, and --per-decade must give from 1 to {_MOST_ENERGIES} rows."
        )
    first = list(low.columns().values())[-1][0]  # in the form in which it was given
    last = (high.erg[-1] * u.erg).to(first.unit, u.spectral())
    return np.geomspace(first.value, last.value, max(round(decades * per_decade), 1) + 1) * first.unit


def _is_rigidity(given: Any) -> bool:
    import astropy.units as u

    try:
        return bool(u.Quantity(given).unit.is_equivalent(u.V))
    except (TypeError, ValueError):
        return False


def described(table: "QTable", snapshot: "Snapshot", chosen: dict[str, Any]) -> "QTable":
    """The table, with a record of where it came from."""
    when = "steady state" if snapshot.steady else f"{snapshot.time.to('yr'):.9g}"
    table.meta |= {"creator": f"cosmito {__version__}", "time": when, "seed": str(snapshot.seed)}
    table.meta |= {name: str(value) for name, value in chosen.items()}
    return table
