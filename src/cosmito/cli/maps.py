"""`cosmito image` and `skymap`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from cosmito.cli import options, outputs
from cosmito.cli.options import flag, text
from cosmito.cli.session import is_first_rank, say

#: The fraction of the emission that an image frames, unless it is given a width.
_FRAMED = 0.99


def _write_map(
    method: str,
    view: dict[str, Any],
    default_file: Path,
    *,
    path: options.SnapshotPath,
    energy: Annotated[
        list[str], text("An energy, frequency or wavelength; several make a cube.", "LIST", "--energy")
    ],
    north: Annotated[str | None, text("The direction that is up: 'z', or '0, 1, 1'.", "AXIS")] = None,
    beam: Annotated[str | None, text("A Gaussian beam's full width at half maximum.", "ANGLE")] = None,
    band: Annotated[bool, flag("--band", "The energies are the edges of bands.")] = False,
    process: options.Processes = None,
    species: options.Species = None,
    origin: options.Origin = None,
    source: options.Sources = None,
    neutrinos: Annotated[bool, flag("--neutrinos", "Map neutrinos instead of photons.")] = False,
    polarised: Annotated[
        bool, typer.Option("--polarised", "--polarized", help="Add Stokes Q and U.")
    ] = False,
    absorption: options.Absorption = False,
    thermal: options.Thermal = False,
    beaming: options.Beaming = None,
    fold: Annotated[bool, flag("--fold", "Bring the packets into the periodic box.")] = False,
    neighbours: Annotated[int | None, text("Smooth over this many packets; 0 for none.", "N")] = None,
    errors: Annotated[bool, flag("--errors", "Add a map of the Monte Carlo noise.")] = False,
    unit: Annotated[
        str | None, text("Convert to 'MJy/sr', 'Jy/beam', 'K' or the like.", "UNIT", "--unit")
    ] = None,
    gas: options.GasFile = None,
    output: Annotated[
        list[Path] | None, options.output("A FITS file or a figure; may be repeated.", "FILE")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Call a `method` of the snapshot. The keywords are the options that both commands have."""
    if not is_first_rank():
        return
    files = output or [default_file]
    outputs.require_free(files, overwrite)
    chosen = view | options.selection(process, species, origin, source)
    chosen |= options.given(north=options.numbers_or_word(north, "--north"), beam=beam, band=band, fold=fold)
    chosen |= options.given(neutrinos=neutrinos, polarised=polarised, absorption=absorption, thermal=thermal)
    chosen |= options.given(neighbours=neighbours, errors=errors) | options.beaming(beaming)
    energies = options.quantities(energy, "--energy").squeeze()
    result = getattr(options.open_snapshot(path, gas), method)(energies, **chosen)
    result = result if unit is None else result.to(unit)
    say(result)
    if "_framed_fraction" in view:
        say(
            f"The frame is fitted to hold at least {_FRAMED:.0%} of the emission. Choose another with --width."
        )
    for file in files:
        with outputs.atomic_write(file) as draft:
            result.write(draft, overwrite=True)
        say(f"Wrote {file}")


def _with_shared_options(command: Any) -> Callable[..., None]:
    """Show typer the keywords of `_write_map` in the place of a command's `**shared`."""
    own, shared = (inspect.signature(each).parameters.values() for each in (command, _write_map))
    command.__signature__ = inspect.Signature(
        [each for each in (*own, *shared) if each.kind is each.KEYWORD_ONLY]
    )
    command.__annotations__ |= _write_map.__annotations__
    return command


@_with_shared_options
def image(
    *,
    distance: Annotated[str, text("The observer's distance, such as '3.5 Mpc'.", "LENGTH")],
    direction: options.Direction = None,
    centre: Annotated[
        str | None, text("The position in the middle.", "VECTOR", "--centre", "--center")
    ] = None,
    width: Annotated[
        str | None, text(f"A length or an angle; by default {_FRAMED:.0%} of the emission fits.", "SIZE")
    ] = None,
    pixels: Annotated[str | None, text("A number, or 'columns, rows'.", "N")] = None,
    redshift: options.Redshift = None,
    **shared: Any,
) -> None:
    """Make the image that a distant observer sees.

    By default it is saved as image.fits.
    """
    view = options.given(
        distance=distance,
        redshift=redshift,
        direction=options.numbers_or_word(direction, "--direction"),
        centre=options.vector(centre, "--centre"),
        width=width,
        _framed_fraction=_FRAMED if width is None else None,
        pixels=options.numbers_or_word(pixels, "--pixels"),
    )
    _write_map("image", view, Path("image.fits"), **shared)


@_with_shared_options
def skymap(
    *,
    observer: options.Observer,
    nside: Annotated[int | None, text("HEALPix resolution, a power of two.", "N")] = None,
    towards: Annotated[str | None, text("The direction of longitude 0; by default 'x'.", "AXIS")] = None,
    **shared: Any,
) -> None:
    """Make a HEALPix map of the whole sky.

    By default it is saved as skymap.fits.
    """
    view = options.given(
        observer=options.vector(observer, "--observer"),
        nside=nside,
        towards=options.numbers_or_word(towards, "--towards"),
    )
    _write_map("sky_map", view, Path("skymap.fits"), **shared)
