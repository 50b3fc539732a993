"""The steps and the geometry that the models share.

Lengths are in kpc and fields in microgauss. A model takes `rounding`: 1 rounds off its edges, and SHARP
leaves them as published. Rounding changes nothing beyond a fixed distance from an edge.
"""

import math

from cosmito.core.arrays import Vector
from cosmito.numerics.compiler import inline
from cosmito.numerics.maths import clamp, exp, larger

SHARP = 1e-30
#: The half-width of a rounded edge; and the radius within which a toroidal field falls to 0 on the axis.
EDGE, _CORE = 0.25, 1.0


@inline
def logistic(x: float, middle: float, width: float) -> float:
    """It rises from 0 to 1 or, for a negative width, falls."""
    return 1 / (1 + exp((middle - x) * (1 / width)))


@inline
def step(x: float, half_width: float) -> float:
    """From 0 to 1, with a continuous slope. A sharp one is 1 at 0."""
    t = clamp(x * (1 / half_width) + (half_width < 1e-20), -1.0, 1.0)
    return 0.5 + 0.25 * t * (3 - t * t)


@inline
def ramp(x: float, half_width: float) -> float:
    """The integral of `step`."""
    t = clamp(x * (1 / half_width), -1.0, 1.0)
    return half_width * (3 + t * (8 + t * (6 - t * t))) / 16 + larger(x - half_width, 0.0)


@inline
def off_axis(radius: float, rounding: float) -> float:
    """A factor that takes a toroidal field to 0 on the axis."""
    return 2 * step(radius, rounding * _CORE) - 1


@inline
def azimuth(x: float, y: float) -> Vector:
    """The cylindrical radius, which is never quite 0, and the cosine and the sine of the azimuth."""
    radius = math.sqrt(x * x + y * y)
    return larger(radius, 1e-12), (x / radius if radius > 0 else 1.0), (y / radius if radius > 0 else 0.0)


@inline
def cartesian(field: Vector, cosine: float, sine: float) -> Vector:
    return field[0] * cosine - field[1] * sine, field[0] * sine + field[1] * cosine, field[2]
