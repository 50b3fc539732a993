"""What load_gas understood, for the user to check."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cosmito.core.models import model_of
from cosmito.errors import printable, warn
from cosmito.gas.base import warn_if_faster_than_light
from cosmito.gas.coordinates import SYSTEMS
from cosmito.gas.domain import Domain
from cosmito.gas.loading.options import Options
from cosmito.gas.loading.output import Output, Scales, named_convention
from cosmito.gas.radiation import is_todays_cmb
from cosmito.text import readable

_KILOMETRE = 1e5


def summary(gas: Any, output: Output, options: Options) -> str:
    """The text that load_gas prints for this gas, of which `output` is the first snapshot."""
    rows = [f"  {name:<12}{text}" for name, text in _rows(gas, output, options)]
    later = f" and {len(gas.times) - 1} later" if len(gas.times) > 1 else ""
    return printable("\n".join([f"Gas from {output.label}{later} ({output.code})", *rows]))


def warn_of_unlikely_units(gas: Any, output: Output, options: Options) -> None:
    """Codes that are run without units record them as 1, which would pass for CGS."""
    model = model_of(gas)
    size = np.max(model.domain.right - model.domain.left)
    if options.length is None and size < _KILOMETRE:
        warn(
            f"By its own units, {output.label} is {size:.4g} cm across, under a kilometre. If the run has no "
            "units, give length_unit, density_unit and time_unit or velocity_unit."
        )
    remedy = "Check length_unit and time_unit or velocity_unit."
    warn_if_faster_than_light(model.facts["top_speed"], f"The gas in {output.label}", remedy)


def warn_of_todays_cmb(gas: Any, output: Output, options: Options) -> None:
    growth = (1 + output.redshift) ** 4
    if options.redshift_cmb is None and growth > 1.01 and any(map(is_todays_cmb, gas.radiation)):
        warn(
            f"{output.label} is at redshift {output.redshift:.4g}, where the CMB had {growth:.3g} times its energy "
            "density, but the gas has today's. Give redshift_cmb=True, or False to keep today's."
        )


def _rows(gas: Any, output: Output, options: Options) -> Iterator[tuple[str, str]]:
    model = model_of(gas)
    facts, scales = model.facts, Scales(*model.facts["scales"])
    low, high = facts["levels"]
    shape = " x ".join(map(str, facts["shape"]))
    cells = f"{shape} cells" if low == high else f"{facts['cells']} cells on levels {low} to {high}"
    source = f", resampled from {facts['particles']} particles" if "particles" in facts else ""
    finest = readable.length(facts["finest"])
    yield "size", f"{cells}{source}; finest {finest}; {model.cell_bytes() / 1e6:.3g} MB"
    yield from _space(model.domain, facts)
    yield "periodic", _periodicity(gas, output, options)
    sources = list(_sources_of_units(output, options, scales))
    yield "units", f"length {readable.length(scales.length)} ({sources[0]})"
    yield "", f"time {readable.time(scales.time)} ({sources[1]})"
    yield "", f"density {scales.density:.4g} g/cm3 ({sources[2]})"
    convention = named_convention(scales.convention) or "a unit of its own"
    replaced = options.medium.magnetic_field is not None
    if "magnetic_field" in getattr(output, "meanings", () if replaced else ["magnetic_field"]):
        yield "", f"field {scales.field:.4g} G, {convention} ({sources[3]})"
    yield "", f"speed {readable.speed(scales.speed)}" + ("; the gas is held still" * (options.velocity == 0))
    yield "mass", readable.mass(facts["mass"])
    mean, rms = np.array(facts["mean_field"]), facts["rms_field"]
    mean[np.abs(mean) < 1e-6 * rms] = 0  # below the rounding of the cells
    strength = f"rms {readable.field(rms)}" + " (given)" * replaced
    cartesian = model.domain.coordinates == "cartesian"
    yield ("mean field", f"{readable.field(mean)}; {strength}") if cartesian else ("field", strength)
    given = options.keywords["composition"]
    yield "composition", given if isinstance(given, str) else repr(gas.composition)
    if len(gas.times) > 1:
        ends = " to ".join(map(readable.time, model.times[[0, -1]]))
        yield "times", f"{ends}{', and held beyond' * model.hold_ends}; the figures above are for the first"
    if output.cosmological:
        yield "note", "Cosmological: proper units at this redshift, without the Hubble flow."
        epoch = f"that of z = {output.redshift:.4g}" if options.redshift_cmb else "today's"
        yield "", f"The CMB is {epoch}."
    if output.remark:
        yield "note", output.remark


def _space(domain: Domain, facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "box" if domain.coordinates == "cartesian" else domain.coordinates, domain.ranges()
    names = np.array(SYSTEMS[domain.coordinates])
    if stretched := [name for name, knots in zip(names, facts.get("stretching", ()), strict=False) if knots]:
        yield "stretched", f"along {', '.join(stretched)}"
    symmetries = [f"the same along {', '.join(names[list(domain.flat)])}"] * any(domain.flat)
    symmetries += [f"repeated {domain.copies} times in phi"] * (domain.copies > 1)
    if symmetries := symmetries + ["mirrored in the midplane"] * facts["mirrored"]:
        yield "symmetry", "; ".join(symmetries)
    if domain.region is not None:
        corners = f"{readable.length(domain.left)} to {readable.length(domain.right)}"
        yield "region", f"{corners}; the mass and the field below are those of the whole mesh"
    if walls := _walls(domain, reflecting=True):
        yield "reflecting", ", ".join(walls)


def _walls(domain: Domain, *, reflecting: bool) -> list[str]:
    """The names of the faces that reflect packets, or of those through which packets leave."""
    faces = domain.open_faces()
    return [domain.face_name(axis, end) for axis, end in faces if domain.reflecting[axis][end] == reflecting]


def _sources_of_units(output: Output, options: Options, scales: Scales) -> Iterator[str]:
    keywords = options.given_units(1.0)._replace(time=options.time or (options.speed and scales.time))
    for given, recorded, used in zip(keywords, output.units, scales, strict=True):
        if given is None:
            yield "from the file"
        else:
            agrees = recorded is None or math.isclose(recorded, used, rel_tol=1e-3)
            yield "given" if agrees else "given, IN PLACE OF the file's"


def _periodicity(gas: Any, output: Output, options: Options) -> str:
    domain = model_of(gas).domain
    names, cartesian = SYSTEMS[domain.coordinates], domain.coordinates == "cartesian"
    walls = _walls(domain, reflecting=False)
    if options.periodic is None and output.periodic is None and cartesian and not np.any(domain.reflecting):
        return "not recorded, so every face is OPEN and packets leave; give periodic=True if the box wraps"
    wraps = gas.periodic if cartesian else domain.wraps
    axes = [name for name, wrap, flat in zip(names, wraps, domain.flat, strict=True) if wrap and not flat]
    state = f"along {', '.join(axes)}" if axes else "no"
    origin = "given" if options.periodic else "from the file" if output.periodic else "not recorded"
    if options.periodic and output.periodic and options.periodic != output.periodic:
        origin += ", IN PLACE OF the file's"
    if options.region is not None and gas.periodic != (options.periodic or output.periodic):
        origin += ", except where region cuts the box"
    leaving = "the open faces" if cartesian else ", ".join(walls)
    return f"{state} ({origin})" + f"; packets leave through {leaving}" * bool(walls)
