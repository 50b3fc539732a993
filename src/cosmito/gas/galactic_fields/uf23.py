"""The eight fields of Unger & Farrar 2024 (ApJ 970, 95), with the values that CRPropa 3 uses.

Vectors are (B_R, B_phi, B_z).
"""

import math

import numpy as np

from cosmito.core.arrays import Floats, Vector
from cosmito.gas.galactic_fields.shapes import EDGE, logistic, off_axis, step
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline
from cosmito.numerics.maths import exp, smaller

#: The lines hold, in their paper's symbols: alpha, z_d and w_d of the disc; B_m and phi_m of its three modes;
#: B_N, B_S, z_t, R_t and w_t of the toroidal halo; and B_p, n, z_p, R_p and w_p of the poloidal one. Angles
#: are in degrees.
_PUBLISHED = {
    "base": (
        *(10.1069, 0.79408965, 0.10720909),
        *(1.0878565, 2.6605034, 3.1166311, 263.16589, 97.782269, 35.112281),
        *(3.255676, -3.0914569, 4.0242749, 10.193815, 1.6936993),
        *(0.97775487, 1.4266186, 4.4597373, 7.2925417, 0.11188158),
    ),
    "neCL": (
        *(11.867859, 0.67405199, 0.061162799),
        *(1.4259645, 1.3543223, 3.4390669, 199.61898, 135.41461, 64.909767),
        *(2.6256593, -2.5699466, 4.5585463, 10.134257, 1.1547728),
        *(0.98387831, 1.6773615, 3.6521188, 7.4084361, 0.14168192),
    ),
    "expX": (
        *(10.02707, 0.71508681, 0.098524736),
        *(0.99258148, 2.1821124, 3.1197345, 247.45741, 98.578879, 34.884485),
        *(2.7077434, -2.5677104, 5.4564991, 10.134022, 2.0956159),
        *(5.835799, 1.9510779, 2.3684452, 2.4994376, 1),
    ),
    "spur": (
        *(12.074432, 0.75019749, 0.1226312),
        *(-4.2993328, 0, 0, 155.89875, 0, 0),
        *(2.9286724, -2.5979895, 6.0941229, 9.7536425, 1.4210055),
        *(0.99302987, 1.3982374, 4.485327, 7.1973387, 0.12262244),
    ),
    "cre10": (
        *(10.162759, 0.80844932, 0.10824003),
        *(1.2035697, 2.747849, 3.2104342, 265.15882, 98.211313, 35.944588),
        *(3.7308133, -3.5039958, 2.92728, 10.407507, 1.7398375),
        *(0.96938453, 1.4150957, 4.5748332, 7.2987296, 0.10923051),
    ),
    "synCG": (
        *(9.9034844, 0.62172353, 0.066517521),
        *(0.81386878, 2.058693, 2.9437335, 229.88551, 97.388282, 32.927367),
        *(2.3991193, -2.0919944, 5.5844594, 9.4227834, 0.91608418),
        *(0.80883734, 1.5820957, 3.533855, 7.4625235, 0.15003765),
    ),
    "twistX": (
        *(12.100979, 0.9380618, 0.14933338),
        *(1.3741995, 2.0089881, 1.5212463, 235.60316, 101.89856, 56.187572),
        *(0, 0, 1, 1, 1),
        *(0.62793114, 2.3292519, 2.6274437, 7.9212358, 0.29056201),
    ),
    "nebCor": (
        *(10.151183, 0.81151971, 0.11863734),
        *(1.4081935, 3.52924, 4.1290147, 264.47529, 97.57266, 36.403798),
        *(4.6491142, -4.500661, 3.5557767, 10.205288, 1.7004868),
        *(1.3485916, 1.3414395, 4.8242603, 7.2473841, 0.14318227),
    ),
}
VARIANTS = tuple(_PUBLISHED)
_EXP_X, _SPUR, _TWIST_X = map(VARIANTS.index, ("expX", "spur", "twistX"))
_RADIUS, _EXP_X_SCALE = 30.0, 6.1938701
#: The spur's width in phase; and the middle, half-length and edge of its span in azimuth.
_SPUR_WIDTH, _SPUR_MIDDLE, _SPUR_LENGTH, _SPUR_EDGE = np.radians(
    [10.318114, 157.18686, 31.839577, 5]
).tolist()
#: In twistX, the rotation speed far out in the disc times the time for which it has sheared the field.
_SHEAR = -13.4344


# Where things are in a row of _NUMBERS. The published values come first.
_ALPHA, _Z_D, _W_D, _B_1, _PHI_1 = 0, 1, 2, 3, 6
_B_N, _B_S, _Z_T, _R_T, _W_T = range(9, 14)
_B_P, _N, _Z_P, _R_P, _W_P = range(14, 19)
_SIN_ALPHA, _COS_ALPHA, _MODES = range(19, 22)


def _numbers(published: tuple[float, ...]) -> list[float]:
    """The published values, then the sine and cosine of alpha, and B_m times the cosine and sine of m phi_m."""
    pitch = math.radians(published[_ALPHA])
    amplitudes, phases = np.array(published[_B_1:][:3]), np.radians(published[_PHI_1:][:3])
    modes = amplitudes * np.exp(1j * np.arange(1, 4) * phases)
    return [*published, math.sin(pitch), math.cos(pitch), *modes.view(float)]


_NUMBERS = np.array([_numbers(each) for each in _PUBLISHED.values()])


@inline
def _spiral(numbers: Floats, radius: float, cosine: float, sine: float) -> float:
    """The disc field in the plane, with the sum over m of B_m cos(m (psi - phi_m))."""
    back, across = maths.cos_and_sin(numbers[_COS_ALPHA] / numbers[_SIN_ALPHA] * maths.log(radius / 5))
    real, imaginary = cosine * back + sine * across, sine * back - cosine * across  # exp(i psi)
    cos_1, cos_2, cos_3 = numbers[_MODES], numbers[_MODES + 2], numbers[_MODES + 4]
    sin_1, sin_2, sin_3 = numbers[_MODES + 1], numbers[_MODES + 3], numbers[_MODES + 5]
    modes = cos_1 * real + sin_1 * imaginary
    modes += cos_2 * (2 * real * real - 1) + sin_2 * 2 * real * imaginary
    modes += cos_3 * real * (4 * real * real - 3) + sin_3 * imaginary * (4 * real * real - 1)
    inner, outer = logistic(radius, 5.0, 0.5), logistic(radius, 20.0, -0.5)
    return modes * 5 / radius * (1 - exp(-radius * radius)) * inner * outer


@inline
def _spur(numbers: Floats, radius: float, cosine: float, sine: float) -> float:
    """The disc field of the variant "spur", which is one short arm. Only its nearest turn counts."""
    phi = math.pi + maths.angle(-cosine, -sine)
    winding = numbers[_COS_ALPHA] / numbers[_SIN_ALPHA]
    turn = 2 * math.pi * numbers[_SIN_ALPHA] / numbers[_COS_ALPHA]
    offset = winding * maths.log(radius / 8.2) - phi + math.radians(numbers[_PHI_1])
    ratio = exp(offset / winding)
    nearest = (2 * ratio > 1 + exp(-turn)) & (2 * ratio < 1 + exp(turn))
    along = logistic(abs(maths.principal(phi - _SPUR_MIDDLE)), _SPUR_LENGTH, -_SPUR_EDGE)
    across = exp(-0.5 * (maths.principal(offset) / _SPUR_WIDTH) ** 2)
    return nearest * numbers[_B_1] * 8.2 / radius * across * along


@inline
def _poloidal(numbers: Floats, variant: int, radius: float, z: float, side: float) -> Vector:
    """B_R and B_z, and the radius at which the line meets the plane."""
    index, height = numbers[_N], maths.larger(abs(z), 1e-30)
    lift, q = exp(index * maths.log(height / numbers[_Z_P])), 0.0
    if variant == _EXP_X:
        q = exp(index * maths.log(radius / _EXP_X_SCALE))
    root = math.sqrt((1 + lift - q) ** 2 + 4 * q)
    spread = 0.5 * (1 + lift - q + root)
    squeeze = exp(-maths.log(spread) / index)
    footpoint, r_p, w_p = radius * squeeze, numbers[_R_P], numbers[_W_P]
    profile = exp(-footpoint / r_p) if variant == _EXP_X else logistic(footpoint, r_p, -w_p)
    strength = numbers[_B_P] * profile * squeeze * squeeze / root
    return strength * radius * side * lift / height, strength * (spread + q), footpoint


@inline
def regular(
    variant: int, radius: float, cosine: float, sine: float, z: float, rounding: float
) -> tuple[Vector, float]:
    """The field, and how far the halo's sharp features are: the axis and the rim of the poloidal field."""
    numbers, north = _NUMBERS[variant], step(z, rounding * EDGE)
    halo = logistic(abs(z), numbers[_Z_D], numbers[_W_D])
    disc = (1 - halo) * (
        _spur(numbers, radius, cosine, sine) if variant == _SPUR else _spiral(numbers, radius, cosine, sine)
    )
    outward, vertical, footpoint = _poloidal(numbers, variant, radius, z, 2 * north - 1)
    if variant == _TWIST_X:  # u = (1 - exp(-R / 1.6)) 2 / (1 + exp(|z| / 5))
        fall, lag = exp(-radius / 1.6), logistic(abs(z), 0.0, -5.0)
        around = -vertical * (2 * north - 1) * (1 - fall) * (1 - lag) / 5
        around += outward * (fall / 1.6 - (1 - fall) / radius)
        around *= 2 * _SHEAR * lag
    else:
        strength = numbers[_B_S] + north * (numbers[_B_N] - numbers[_B_S])
        around = strength * halo * exp(-abs(z) / numbers[_Z_T])
        around *= logistic(radius, numbers[_R_T], -numbers[_W_T]) * off_axis(radius, rounding)
    within = step(_RADIUS - math.sqrt(radius * radius + z * z), 8 * rounding * EDGE)
    rim = math.inf if variant == _EXP_X else 0.7 * abs(footpoint - numbers[_R_P])
    outward, around = outward + disc * numbers[_SIN_ALPHA], around + disc * numbers[_COS_ALPHA]
    return (within * outward, within * around, within * vertical), smaller(radius, rim)
