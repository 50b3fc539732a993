"""Where the cells of an output lie in space, once its symmetry is settled by the file and the user."""

import math
from dataclasses import replace

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.errors import InputError
from cosmito.gas import symmetry
from cosmito.gas.coordinates import angles_of
from cosmito.gas.domain import Domain
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading.options import Options
from cosmito.gas.loading.output import Output
from cosmito.gas.loading.particles import Particles
from cosmito.gas.mesh import checked_periodic
from cosmito.gas.symmetry import Extended, Question


def laid_out(output: Output, leaves: Leaves, options: Options) -> Extended:
    """The mesh and its domain in code units, completed by the symmetry of the run."""
    system = _coordinates(output, leaves, options.coordinates)
    if output.sliced and not options.extend:
        raise Question(
            "it is a cut through a run, which need not be the same along the axes that are missing. To take it "
            "so all the same, give extend=True.",
            "extend",
            True,
        )
    mirror = output.mirror if options.mirror is None else options.mirror
    return symmetry.extended(leaves, system, options.periodic or output.periodic, mirror, output.reflecting)


def box_of_particles(output: Output, particles: Particles, options: Options) -> Domain:
    if options.mirror or options.coordinates not in (None, "cartesian"):
        raise InputError(
            "it holds particles, which are Cartesian and cannot be mirrored. Leave out those options."
        )
    periodic = options.periodic or output.periodic or (False, False, False)
    return Domain(particles.left, particles.right, periodic, reflecting=output.reflecting)


def chosen_box(whole: Domain, region: Floats | None, length: float) -> Domain:
    """The part of a Cartesian box that lies in a region. An axis that is cut is not periodic.

    The boxes are in code units of this `length`, and the region is in cm.
    """
    left, right, periodic = whole.left, whole.right, whole.wraps
    if region is None:
        return whole
    low, high = region / length
    slack = 1e-6 * np.minimum(right - left, high - low)
    # Along a periodic axis, a region may reach across a face. One as wide as the box is the box.
    spans = (high - low > right - left - slack) & periodic
    crosses = ((low < left - slack) | (high > right + slack)) & periodic & ~spans
    low = np.where(spans | (low < left + slack) & ~crosses, left, low)
    high = np.where(spans | (high > right - slack) & ~crosses, right, high)
    if np.any(high <= low):
        edges = (edge * length for edge in (left, right))
        raise InputError("region lies outside its box, which runs from {} cm to {} cm.".format(*edges))
    wraps = checked_periodic((low == left) & (high == right) & periodic & ~np.array(whole.flat))
    reflecting = np.transpose([low == left, high == right]) & whole.reflecting
    return Domain(low, high, wraps, reflecting=tuple(map(tuple, reflecting.tolist())))


def _coordinates(output: Output, leaves: Leaves, given: str | None) -> str:
    if output.coordinates and given not in (None, output.coordinates):
        raise InputError(f"it records that its coordinates are {output.coordinates}. Leave out coordinates.")
    if not (output.coordinates or given) and _looks_curvilinear(leaves):
        raise Question(
            "it does not name its coordinates, and their ranges may be a radius and angles. Give "
            'coordinates="spherical", "cylindrical" or "cartesian".',
            "coordinates",
            "cartesian",
        )
    return output.coordinates or given or "cartesian"


def _looks_curvilinear(leaves: Leaves) -> bool:
    """Whether the first axis could be a radius, and another a simple fraction of a turn or about the equator."""
    left, right = leaves.left, leaves.right
    copies = math.tau / np.where(right > left, right - left, np.nan)
    turn = np.isclose(copies, np.rint(copies), rtol=1e-4, atol=0) & (copies < 16.5)
    polar = left[1] >= 0 and right[1] <= math.pi * 1.0001
    about_equator = math.isclose(left[1] + right[1], math.pi, rel_tol=1e-4)
    cube = math.isclose(right[0] - left[0], right[1] - left[1], rel_tol=1e-4)
    return bool(
        left[0] >= 0 and not (turn[0] and cube) and (turn[1] or (polar and (turn[2] or about_equator)))
    )


def in_centimetres(leaves: Leaves, domain: Domain, length: float) -> tuple[Leaves, Domain]:
    """The mesh and its domain, converted from code units of this `length`. Angles are kept."""
    factors: Floats = np.where(angles_of(domain.coordinates), 1.0, length)
    stretching = tuple(
        None if knots is None else knots * [[1], [factor]]
        for knots, factor in zip(leaves.stretching, factors, strict=True)
    )
    region = None if domain.region is None else domain.region * length
    return (
        replace(leaves, left=leaves.left * factors, right=leaves.right * factors, stretching=stretching),
        replace(domain, low=domain.low * factors, high=domain.high * factors, region=region),
    )
