"""What a file holds and what load_gas would still ask for, found without reading its cells."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cosmito.errors import printable
from cosmito.gas.coordinates import SYSTEMS, angles_of
from cosmito.gas.domain import Domain
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading import layout
from cosmito.gas.loading.assembly import lacking_fields
from cosmito.gas.loading.formats import open_output, origins
from cosmito.gas.loading.medium import Medium
from cosmito.gas.loading.options import Options
from cosmito.gas.loading.output import Output, named_convention, reading
from cosmito.gas.loading.particles import Particles
from cosmito.gas.symmetry import Question, with_walls
from cosmito.text import readable

_MOST_NAMES = 20
#: With these, lengths in cm and densities in g/cm3 are the code's own numbers.
CODE_UNITS = {
    "length_unit": "1 cm",
    "time_unit": "1 s",
    "density_unit": "1 g/cm3",
    "magnetic_convention": "gaussian",
}


class Inspection(NamedTuple):
    #: The description to print.
    text: str
    #: For each keyword that is still needed, a value with which the file can at least be drawn.
    stand_ins: dict[str, Any]


def inspect_file(path: Any, keywords: dict[str, Any]) -> Inspection:
    """`keywords` are those of load_gas."""
    found = origins(path)
    options, needs = _options(keywords), []
    output = options.settled(open_output(found[0]))
    stand_ins: dict[str, Any] = {}
    with reading(output.label):
        geometry = output.geometry()
    for wanted in options.missing_units(output):
        name = wanted.partition("=")[0]
        stand_ins[name] = CODE_UNITS[name]
        needs.append(wanted)
    for name, lack in lacking_fields(output, options).items():
        stand_ins |= {} if name == "density" else {name: 0}
        needs.append(f"{name}, since {lack}")
    while True:
        with reading(output.label):
            try:
                domain = _domain(output, geometry, _options(keywords | stand_ins))
                break
            except Question as question:
                stand_ins[question.keyword] = question.stand_in
                needs.append(f"{question.keyword}, since {question}")
    length = options.chosen_units(output, 1.0)[0]
    rows = [*_space(geometry, with_walls(domain, options.reflecting), length), *_contents(output, options)]
    lines = [f"{output.label} ({output.code})", *(f"  {name:<13}{text}" for name, text in rows)]
    lines += [f"It is the first of {len(found)} files."] * (len(found) > 1)
    lines += (
        ["load_gas still needs:", *(f"  {need}" for need in needs)] if needs else ["load_gas needs no more."]
    )
    return Inspection(printable("\n".join(lines)), stand_ins)


def _options(keywords: dict[str, Any]) -> Options:
    return Options(keywords, Medium("atomic", None, (), keywords.get("magnetic_field")))


def _domain(output: Output, geometry: Leaves | Particles, options: Options) -> Domain:
    if isinstance(geometry, Particles):
        return layout.box_of_particles(output, geometry, options)
    return layout.laid_out(output, geometry, options).domain


def _space(geometry: Leaves | Particles, domain: Domain, length: float | None) -> Iterator[tuple[str, str]]:
    names = np.array(SYSTEMS[domain.coordinates])
    if isinstance(geometry, Particles):
        yield "size", f"{len(geometry.volumes)} particles"
    else:
        shape, levels = " x ".join(map(str, geometry.counts * geometry.tile)), geometry.levels
        refined = f", refined to {np.prod(geometry.shape)} on levels {levels.min()} to {levels.max()}"
        stretched = ", ".join(names[[knots is not None for knots in geometry.stretching]])
        yield (
            "size",
            f"{shape} cells"
            + refined * bool(levels.any())
            + f"; stretched along {stretched}" * bool(stretched),
        )
    yield "coordinates", domain.coordinates
    for axis, (name, angle) in enumerate(zip(names, angles_of(domain.coordinates), strict=True)):
        ends = domain.low[axis], domain.high[axis]
        if angle:
            span = "{:.5g} to {:.5g} deg".format(*np.degrees(ends))
        elif length:
            span = " to ".join(readable.length(end * length) for end in ends)
        else:
            span = "{:.5g} to {:.5g} in code units".format(*ends)
        yield (
            f"  {name}",
            "the gas is the same along it" if domain.flat[axis] else f"{span}; {_ends(domain, axis)}",
        )


def _ends(domain: Domain, axis: int) -> str:
    if domain.wraps[axis]:
        return (
            f"repeated {domain.copies} times"
            if angles_of(domain.coordinates)[axis] and domain.copies > 1
            else "periodic"
        )
    kinds = (
        "no wall" if domain.is_closed(axis, n) else "reflecting" if domain.reflecting[axis][n] else "open"
        for n in (0, 1)
    )
    return " and ".join(dict.fromkeys(kinds))


def _contents(output: Output, options: Options) -> Iterator[tuple[str, str]]:
    time = options.chosen_units(output, 1.0)[1]
    if output.cosmological:
        yield "redshift", f"{output.redshift:.5g}"
    elif output.time is not None:
        if time and np.isfinite(time):
            yield "time", readable.time(output.time * time)
        else:
            yield "time", f"{output.time:.6g} in code units"
    yield "fields", ", ".join(output.names[:_MOST_NAMES]) + ", ..." * (len(output.names) > _MOST_NAMES)
    yield (
        "read as",
        "; ".join(
            f"{meaning}: {' '.join(n or '0' for n in names)}" for meaning, names in output.meanings.items()
        ),
    )
    recorded = output.units
    units = [f"length {readable.length(recorded.length)}"] if recorded.length else []
    units += [f"time {readable.time(recorded.time)}"] if recorded.time else []
    units += [f"density {recorded.density:.4g} g/cm3"] if recorded.density else []
    units += [f"field {named_convention(recorded.convention) or 'of its own'}"] if recorded.convention else []
    yield "its units", ", ".join(units) or "not recorded"
    if output.periodic is None and options.periodic is None:
        yield "note", "Periodicity is not recorded. Give periodic= if an axis wraps."
    for note in filter(None, (output.remark, *output.doubts)):
        yield "note", note
