"""Cutting each cell into compact blocks of sixteen packets, and the positions in it into groups of sixteen."""

import numpy as np

from cosmito.core.arrays import Array, Floats, Record, Vector
from cosmito.density.points import AMOUNT, BAND, OWN_FRACTION, PEAK_RATIO, RIGIDITY
from cosmito.numerics.compiler import inline, kernel, routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.wide import SIZE

#: Packets that add to the sums. A block that is not full repeats its last, with no amount.
BLOCK = np.dtype([("position", "f8", (3, SIZE)), ("rigidity", "f4", (SIZE,)), ("amount", "f4", (3, SIZE))])
#: What the error bound knows of a block: the centre and half-widths of its box, and its fraction.
HALF, FRACTION, OUTLINE = 3, 6, 7

#: Places at which sums are wanted.
GROUP = np.dtype(
    [
        ("position", "f4", (3, SIZE)),  # whitening . (position - origin)
        ("rigidity", "f4", (SIZE,)),
        ("per_total", "f4", (3, SIZE)),  # 1 / the cloud's amount of each field, from about this rigidity up
        ("least", "f4", (2, 3, SIZE)),  # the two sums of each field will be at least this
        ("low", "f4", (3,)),  # the box around the positions
        ("high", "f4", (3,)),
        ("whitening", "f8", (3, 3)),  # upper triangular
        ("origin", "f8", (3,)),
        ("cell", "i8"),
    ]
)


@inline
def whitened(matrix: Floats, x: float, y: float, z: float) -> Vector:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 2] * z,
    )


def sorted_by(label: Array, labels: int) -> tuple[Array, Array]:
    """The rows in order of their labels, and where each label starts, with the end as the last entry."""
    starts = np.concatenate([[0], np.bincount(label, minlength=labels).cumsum()])
    return np.argsort(label.astype(np.min_scalar_type(labels)), kind="stable"), starts


@kernel
def arrange(points: Floats, order: Array, starts: Array) -> None:
    """Reorder each cell's rows as the leaves of a kd-tree, so that every sixteen lie close together."""
    for cell in range(len(starts) - 1):
        start, end, half = starts[cell], starts[cell + 1], SIZE
        while 2 * half < end - start:
            half *= 2
        while half >= SIZE:
            for left in range(start, end - half, 2 * half):
                right = min(left + 2 * half, end)
                axis, longest = 0, 0.0
                for trial in range(3):
                    low, high = _range(points, order, left, right, trial)
                    if high - low > longest:
                        axis, longest = trial, high - low
                _select(points, order, left, right, left + half, axis)
            half //= 2


@routine
def _range(points: Floats, order: Array, start: int, end: int, axis: int) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for index in range(start, end):
        low, high = smaller(low, points[order[index], axis]), larger(high, points[order[index], axis])
    return low, high


@routine
def _select(points: Floats, order: Array, start: int, end: int, middle: int, axis: int) -> None:
    """Bring the rows that are lowest along the axis before `middle`. The partition has no branches."""
    while start < middle < end:
        a, b, c = points[order[start], axis], points[order[middle], axis], points[order[end - 1], axis]
        pivot, split = larger(smaller(a, b), smaller(larger(a, b), c)), start
        for ties in range(2):  # if nothing is below the pivot, take those equal to it
            for index in range(start, end):
                row = order[index]
                order[index], order[split] = order[split], row
                split += (points[row, axis] < pivot) | ((ties == 1) & (points[row, axis] == pivot))
            if split > start:
                break
        if split <= middle:
            start = split
        elif ties:
            return
        else:
            end = split


@kernel
def fill_blocks(
    points: Floats,
    order: Array,
    starts: Array,
    nodes: Array,
    per_total: Floats,
    blocks: Array,
    outlines: Floats,
    covariance: Floats,
) -> None:
    """Fill the blocks and outlines of these nodes, and find the covariance of each one's positions."""
    for cell in range(len(nodes)):
        start, end = starts[cell], starts[cell + 1]
        for index in range(nodes[cell].first, nodes[cell].end):
            block, first = blocks[index], start + SIZE * (index - nodes[cell].first)
            for lane in range(SIZE):
                point, fraction = points[order[min(first + lane, end - 1)]], 0.0
                for axis in range(3):
                    block.position[axis, lane] = point[axis]
                block.rigidity[lane] = point[RIGIDITY]
                for field in range(len(per_total) if first + lane < end else 0):
                    block.amount[field, lane] = point[AMOUNT + field]
                    fraction = larger(fraction, point[AMOUNT + field] * per_total[field, int(point[BAND])])
                outlines[index, FRACTION] += fraction
            for axis in range(3):
                low, high = _range(points, order, first, min(first + SIZE, end), axis)
                outlines[index, axis], outlines[index, HALF + axis] = 0.5 * (low + high), 0.5 * (high - low)
        if end > start:
            _find_covariance(points, order[start:end], covariance[cell])


@routine
def _find_covariance(points: Floats, rows: Array, covariance: Floats) -> None:
    """The fourth row is workspace for the mean."""
    first, mean, fraction = points[rows[0]], covariance[3], 1 / len(rows)
    for row in rows:
        for a in range(3):
            mean[a] += fraction * (points[row, a] - first[a])
    for row in rows:
        for a in range(3):
            offset = fraction * (points[row, a] - first[a] - mean[a])
            for b in range(a + 1):
                covariance[a, b] += offset * (points[row, b] - first[b] - mean[b])


@kernel
def fill_groups(
    points: Floats, members: Array, per_total: Floats, groups: Array, sums: Array, included: bool
) -> None:
    """Complete groups that have their cell's whitening and origin. `members` holds the rows of each.

    If the points are `included` among the packets, their narrow and broad sums start by taking them out.
    """
    for index in range(len(groups)):
        group = groups[index]
        for lane in range(SIZE):
            point = points[members[index, lane]]
            _set_position(group, lane, point)
            for field in range(len(per_total)):
                group.per_total[field, lane] = per_total[field, int(point[BAND])]
                least = OWN_FRACTION * point[AMOUNT + field] / PEAK_RATIO
                group.least[0, field, lane] = group.least[1, field, lane] = least
                for row in range(2 if included else 0):
                    sums[index, field, row, lane] = -point[AMOUNT + field]


@inline
def _set_position(group: Record, lane: int, point: Floats) -> None:
    origin = group.origin
    position = whitened(group.whitening, point[0] - origin[0], point[1] - origin[1], point[2] - origin[2])
    group.rigidity[lane] = point[RIGIDITY]
    for axis in range(3):
        value = group.position[axis, lane] = clamp(position[axis], -1e18, 1e18)
        group.low[axis] = min(value, group.low[axis]) if lane else value
        group.high[axis] = max(value, group.high[axis]) if lane else value
