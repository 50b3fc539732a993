"""From kernel sums to the fields and their gradients.

The blur of an estimate goes as its kernel's variance, and the narrow kernel has half that of the broad one. So
a field is narrow^2 / broad, in which the blur cancels to first order. Its logarithmic derivatives are those of
the broad estimate, since a derivative needs more packets for the same noise. Beside a reflecting wall, each sum
is divided by the fraction of its kernel that lies inside, so that a uniform cloud gives a uniform field.
"""

import math

from cosmito.core.arrays import Array, Floats, Record, Vector
from cosmito.density.pairs import BROAD, FIRST_MOMENT, NARROW
from cosmito.density.points import AMOUNT, OWN_FRACTION, PEAK_RATIO
from cosmito.density.pruning import widths
from cosmito.numerics.compiler import inline, kernel, routine
from cosmito.numerics.maths import larger
from cosmito.numerics.vectors import dot, norm, scaled, shifted
from cosmito.numerics.wide import SIZE

#: A result has the broad kernel's width along each axis, then a run of columns for each field: its value and gradient.
WIDTHS, GRADIENT, RUN = 3, 1, 4


@kernel
def fill_results(
    points: Floats,
    members: Array,
    groups: Array,
    sums: Array,
    scales: Floats,
    walls: Array,
    results: Floats,
) -> None:
    for index in range(len(groups)):
        matrix = groups[index].whitening
        width, peak = widths(matrix), abs(matrix[0, 0] * matrix[1, 1] * matrix[2, 2]) / math.pi**1.5
        for lane in range(SIZE):
            point, result = points[members[index, lane]], results[members[index, lane]]
            result[0], result[1], result[2] = width
            for field in range(len(scales)):
                found, least = sums[index, field, :, lane], OWN_FRACTION * point[AMOUNT + field]
                run = result[WIDTHS + field * RUN :][:RUN]
                narrow, broad = larger(0.0, found[NARROW]), larger(least / PEAK_RATIO, found[BROAD])
                per_broad = 1 / broad if broad > 0 else 0.0
                value = PEAK_RATIO * narrow * narrow * per_broad
                run[0] = larger(least, value) * (peak / scales[field])
                # With W the whitening, grad ln of the broad sum is W' <d>.
                mean = scaled(
                    per_broad, (found[FIRST_MOMENT], found[FIRST_MOMENT + 1], found[FIRST_MOMENT + 2])
                )
                for axis in range(3):
                    run[GRADIENT + axis] = dot(mean, (matrix[0, axis], matrix[1, axis], matrix[2, axis]))
                for wall in walls:
                    _allow_for_wall(wall, matrix, (point[0], point[1], point[2]), run)
                for column in range(GRADIENT, RUN):
                    run[column] *= run[0]


@inline
def _variance_along(matrix: Floats, direction: Vector) -> float:
    a = direction[0] / matrix[0, 0]
    b = (direction[1] - matrix[0, 1] * a) / matrix[1, 1]
    c = (direction[2] - matrix[0, 2] * a - matrix[1, 2] * b) / matrix[2, 2]
    return a * a + b * b + c * c


@inline
def _fraction_inside(u: float) -> tuple[float, float]:
    """The fraction of a normal distribution below u, and the derivative of its logarithm."""
    fraction = 0.5 * math.erfc(-u / math.sqrt(2))
    return fraction, math.exp(-0.5 * u * u) / (math.sqrt(2 * math.pi) * fraction)


@routine
def _allow_for_wall(wall: Record, matrix: Floats, position: Vector, run: Floats) -> None:
    curved, normal = wall.curved, (wall.normal[0], wall.normal[1], wall.normal[2])
    offset = shifted(position, -1.0, (wall.centre[0], wall.centre[1], wall.centre[2]))
    radial = (curved[0] * offset[0], curved[1] * offset[1], curved[2] * offset[2])
    depth, sag = larger(0.0, wall.offset - dot(normal, offset) - wall.bulge * norm(radial)), 0.0
    if norm(radial) > 0:
        # A curved wall is nearer than its tangent plane, on average over the kernel, by this sag.
        outward, (x, y, z) = scaled(1 / norm(radial), radial), widths(matrix)
        around = curved[0] * x * x + curved[1] * y * y + curved[2] * z * z - _variance_along(matrix, outward)
        normal, radius = shifted(normal, wall.bulge, outward), abs(wall.offset) or norm(radial)
        sag = wall.bulge * min(around / (2 * radius), 0.5 * math.sqrt(_variance_along(matrix, normal)))
    width = math.sqrt(_variance_along(matrix, normal))
    if not depth < 5 * width:
        return
    u = (depth - sag) / width
    broad, rise = _fraction_inside(u)
    narrow = _fraction_inside(math.sqrt(2) * (depth - 0.5 * sag) / width)[0]
    run[0] *= broad / narrow**2
    log_gradient = rise / width
    for axis in range(3):
        run[GRADIENT + axis] += log_gradient * normal[axis]
