"""`cosmito flux` and `lightcurve`."""

from pathlib import Path
from typing import Annotated

import typer

from cosmito.cli import options, outputs
from cosmito.cli.options import text
from cosmito.cli.session import is_first_rank
from cosmito.errors import InputError


def flux(
    file: Annotated[Path, typer.Argument(metavar="RUNFILE", help="The run file. It is not run forward.")],
    position: options.Observer,
    energy: Annotated[
        list[str], text("Kinetic energies or rigidities: '10 GeV, 1 TeV'.", "LIST", "--energy")
    ],
    species: Annotated[str, text("Such as positron, C12 or B.", "NAME", "--species")],
    time: Annotated[
        str | None, text("By default the run's end, or its steady state.", "TIME", "--time")
    ] = None,
    paths: Annotated[int | None, text("Backward paths for each energy.", "N", least=2)] = None,
    modulation: Annotated[str | None, text("The Sun's force field, such as '0.6 GV'.", "POTENTIAL")] = None,
    per_nucleon: options.PerNucleon = False,
    threads: options.Threads = None,
    output: options.TableFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the cosmic rays' intensity at a point, by backward paths."""
    from cosmito.runfile.job import read_job

    outputs.require_free([output], overwrite)
    observer, energies = options.quantities([position], "--position"), options.quantities(energy, "--energy")
    job = read_job(file, options.given(threads=threads))
    chosen = options.given(
        packet_count=paths,
        time=time or job.options.get("until"),
        modulation=modulation,
        per_nucleon=per_nucleon,
    )
    table = job.simulation.flux_at(observer, energies, species, **chosen)
    table.meta |= options.given(modulation=modulation, position=str(observer), seed=str(job.simulation.seed))
    if is_first_rank():
        outputs.show_or_save(
            table, f"Particles per {table.colnames[0].replace('_', ' ')}, area, time and solid angle", output
        )


def lightcurve(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The output folder of a run.")],
    energy: Annotated[
        str, text("An energy, frequency or wavelength; or the two edges of a band.", "LIST", "--energy")
    ],
    count: options.Count = False,
    distance: options.Distance = None,
    redshift: options.Redshift = None,
    unit: Annotated[str | None, text("Such as 'Jy' or 'erg/(cm2 s)'.", "UNIT", "--unit")] = None,
    process: options.Processes = None,
    species: options.Species = None,
    origin: options.Origin = None,
    source: options.Sources = None,
    radius: options.Radius = None,
    centre: options.Centre = None,
    absorption: options.Absorption = False,
    errors: options.Errors = False,
    output: options.TableFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Print or save the emission of each snapshot of a run."""
    if not is_first_rank():
        return
    from cosmito.results.light_curves import light_curve

    energies = options.quantities([energy], "--energy")
    if len(energies) > 2 or (count and len(energies) < 2):
        raise InputError("--energy must be one value, or the two edges of a band, which --count needs.")
    outputs.require_free([output], overwrite)
    chosen = options.selection(process, species, origin, source) | options.region(radius, centre)
    chosen |= options.given(
        distance=distance, redshift=redshift, unit=unit, absorption=absorption, errors=errors, count=count
    )
    table = light_curve(folder, energies, band=len(energies) == 2, **chosen)
    table.meta |= {name: str(value) for name, value in chosen.items()}
    outputs.show_or_save(table, "The emission against the run's time", output)
