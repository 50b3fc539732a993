"""The fields of Jansson & Farrar 2012 (ApJ 757, 14; ApJ 761, L11), and the solenoidal variant of Kleimann et al. 2019.

The values are those that CRPropa 3 uses. Vectors are (B_R, B_phi, B_z).
"""

import math

import numpy as np

from cosmito.core.arrays import Floats, Vector
from cosmito.gas.galactic_fields.shapes import EDGE, logistic, off_axis, ramp, step
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline
from cosmito.numerics.maths import exp, smaller

_PITCH, _TILT = math.radians(11.5), math.radians(49)
_SIN, _COS, _WINDING, _SLOPE = math.sin(_PITCH), math.cos(_PITCH), 1 / math.tan(_PITCH), 1 / math.tan(_TILT)
#: The outer edge of each arm in the spiral phase psi = phi - cot(i) ln(R / 5), and the arms' spans in it.
_EDGES = math.pi - _WINDING * np.log(np.array([5.1, 6.3, 7.1, 8.3, 9.8, 11.4, 12.7, 15.5]) / 5)
_SPANS = (np.roll(_EDGES, 1) - _EDGES) % (2 * math.pi)
#: Half the width of an arm's rounded edge in psi. It is a third of a kpc at the Sun.
_ARM_EDGE = 0.2
#: The X field's lines meet the plane at a fixed angle beyond the first length. Below the second they may be
#: parabolas.
_FLARE, _PARABOLIC = 4.8, 0.5
_RADIUS = 20.0
#: The energy of the striated field, over that of the regular one.
STRIATION = 1.36
# Where things are after the eight jumps in the result of `_arms`. Only a random field has the last two.
_MEAN, _START, _CENTRE, _HALO = range(8, 12)


def _arms(values: Floats) -> Floats:
    """The jumps at the edges, the mean, and the integral of `_along_arms` at psi = 0."""
    jumps, offsets = values - np.roll(values, -1), (math.pi - _EDGES) % (2 * math.pi) - math.pi
    start = jumps @ (abs(offsets) / 2 - offsets**2 / (4 * math.pi))
    return np.array([*jumps, values @ _SPANS / (2 * math.pi), start])


_REGULAR = np.array([0.1, 3.0, -0.9, -0.8, -2.0, -4.2, 0.0, 2.7])
_BALANCED = np.append(_REGULAR[:-1], -_REGULAR[:-1] @ _SPANS[:-1] / _SPANS[-1])
_ORIGINAL, _SOLENOIDAL = _arms(_REGULAR), _arms(_BALANCED)
#: The random field's arms, then its strengths within 5 kpc and in the halo: as published, and as refitted in
#: Planck Intermediate Results XLII (2016).
RANDOM = np.array([*_arms(np.array([10.81, 6.96, 9.59, 6.96, 1.96, 16.34, 37.29, 10.35])), 7.63, 4.68])
PLANCK_RANDOM = np.array([*_arms(np.array([3.12, 6.24] * 4)), 3.9, 7.332])


@inline
def phase(radius: float, cosine: float, sine: float) -> float:
    return maths.angle(cosine, sine) - _WINDING * maths.log(radius / 5)


@inline
def _along_arms(arms: Floats, psi: float, rounding: float) -> tuple[float, float]:
    """The strength as a sum of sawteeth; and its integral from 0, less that of the mean."""
    first, second = _sawteeth(arms, psi, rounding, 0), _sawteeth(arms, psi, rounding, 4)
    return arms[_MEAN] + first[0] + second[0], first[1] + second[1] - arms[_START]


@inline
def _sawteeth(arms: Floats, psi: float, rounding: float, first: int) -> tuple[float, float]:
    """The terms of four edges. The compiler would not unroll a loop over all eight, and so could not vectorise."""
    value, integral, width = 0.0, 0.0, rounding * _ARM_EDGE
    for edge in range(first, first + 4):
        offset = maths.principal(psi - _EDGES[edge])
        value += arms[edge] * (step(offset, width) - 0.5 - offset * (0.5 / math.pi))
        integral += arms[edge] * (ramp(offset, width) - offset * (0.5 + offset * (0.25 / math.pi)))
    return value, integral


@inline
def _original_disc(radius: float, psi: float, rounding: float) -> tuple[float, float]:
    arm, outer = _along_arms(_ORIGINAL, psi, rounding)[0], step(radius - 5, rounding * EDGE)
    ring = 0.1 * (1 - outer) * (1 - step(3 - radius, rounding * EDGE))
    return 5 / radius * outer * arm * _SIN, 5 / radius * (outer * arm * _COS + ring)


@inline
def _solenoidal_disc(radius: float, psi: float, rounding: float) -> tuple[float, float]:
    """The flux through a circle, R P, tapers to 0 at both ends, and what it loses turns along the circle."""
    end, middle = (5.0, 8.0) if radius < 12 else (_RADIUS, 17.0)
    bend = (end / middle - 2) / (end - middle) ** 2
    profile = 5 / middle * (2 - radius / middle + bend * (radius - middle) ** 2)
    slope = profile + radius * 5 / middle * (2 * bend * (radius - middle) - 1 / middle)
    tapers = (radius < 8) | (radius > 17)
    profile, slope = (profile, slope) if tapers else (5 / radius, 0.0)
    width = 2 * rounding * EDGE
    depth = maths.clamp(smaller(radius - 5, _RADIUS - radius) * (1 / width), 0.0, 1.0)
    fade = depth * depth * (3 - 2 * depth)
    fading = 6 * depth * (1 - depth) * (1 / width if radius < 12 else -1 / width)
    profile, slope = profile * fade, slope * fade + radius * profile * fading
    arm, integral = _along_arms(_SOLENOIDAL, psi, rounding)
    return profile * arm * _SIN, profile * arm * _COS - integral * _SIN * slope


@inline
def _x_field(radius: float, z: float, parabolic: float, rounding: float) -> tuple[float, float]:
    """B_R and B_z. Below the height `parabolic`, the lines are parabolas that join the straight ones above."""
    low = abs(z) < parabolic
    height, shift = (parabolic, 0.5 * _SLOPE * (parabolic - z * z / parabolic)) if low else (abs(z), 0.0)
    cone = _FLARE + _SLOPE * height
    beyond, squeeze = step(radius + shift - cone, rounding * EDGE), _FLARE / (cone - shift)
    footpoint = radius + shift - _SLOPE * height if radius + shift > cone else radius * squeeze
    tangent = _SLOPE * smaller(footpoint / _FLARE, 1.0)
    thinning = squeeze * squeeze + beyond * (footpoint / radius - squeeze * squeeze)
    vertical = 4.6 * exp(-footpoint / 2.9) * thinning / math.sqrt(1 + tangent * tangent)
    return vertical * tangent * (z / parabolic if low else 1.0 if z >= 0 else -1.0), vertical


@inline
def regular(radius: float, psi: float, z: float, solenoidal: bool, rounding: float) -> Vector:
    """Rounding gives the original model the X field of the solenoidal one, which has no kink and no hole."""
    outward, around = (
        _solenoidal_disc(radius, psi, rounding) if solenoidal else _original_disc(radius, psi, rounding)
    )
    halo, north = logistic(abs(z), 0.4, 0.135), step(z, rounding * EDGE)
    toroidal = 1.4 * north * logistic(radius, 9.22, -0.1) - 1.1 * (1 - north) * logistic(radius, 17.0, -0.1)
    toroidal *= halo * exp(-abs(z) / 5.3) * off_axis(radius, rounding)
    smooth, distance = solenoidal | (rounding == 1), math.sqrt(radius * radius + z * z)
    spread, vertical = _x_field(radius, z, _PARABOLIC if smooth else 0.0, rounding)
    within, outside_hole = 1 - step(distance - _RADIUS, 4 * rounding * EDGE), (distance > 1) | (rounding == 1)
    x_part = within * (outside_hole | smooth)
    return (
        within * (1 - halo) * outward + x_part * spread,
        within * ((1 - halo) * around + outside_hole * toroidal),
        x_part * vertical,
    )


@inline
def random_field(numbers: Floats, radius: float, psi: float, z: float, rounding: float) -> float:
    """The rms of the isotropic part, for the numbers RANDOM or PLANCK_RANDOM."""
    outer = step(radius - 5, rounding * EDGE)
    disc = (1 - outer) * numbers[_CENTRE] + outer * _along_arms(numbers, psi, rounding)[0] * 5 / radius
    disc *= exp(-0.5 * (z / 0.61) ** 2)
    halo = numbers[_HALO] * exp(-radius / 10.97 - 0.5 * (z / 2.84) ** 2)
    within = step(_RADIUS - math.sqrt(radius * radius + z * z), 4 * rounding * EDGE)
    return math.sqrt(disc * disc + halo * halo) * within


@inline
def from_edges(radius: float, z: float) -> float:
    """How far the halo's sharp features are: the axis, the toroidal field's rim, and the cone of the X field."""
    cone = abs(radius - _FLARE - _SLOPE * abs(z)) * math.sin(_TILT)
    rim = smaller(abs(radius - (9.22 if z > 0 else 17.0)), abs(math.sqrt(radius * radius + z * z) - _RADIUS))
    return smaller(smaller(radius, cone + 0.5), rim)
