"""Kernel sums that leave out as many blocks as the error bound allows.

Let T(R) be a field's amount in all the packets of rigidity R or more, and a packet's fraction its amount over
T at its own rigidity. Since T falls with R, a block adds at most G fraction T(R) to the sum at a position of any
rigidity R, with G taken across the gap between their boxes. The nearest blocks are summed first, which gives
the sums a lower bound. Of the others, those with the least bounds are left out until the budget is spent.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats, Record, Vector
from cosmito.density.blocks import FRACTION, HALF, whitened
from cosmito.density.pairs import BROAD, NARROW, WORKSPACE, add_blocks
from cosmito.numerics import wide
from cosmito.numerics.compiler import aligned_zeros, inline, kernel, routine
from cosmito.numerics.intrinsics import trailing_zeros
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.wide import REACH, SIZE, every, plus_product

#: Blocks within this squared gap are always summed.
_NEAR = 3.0
# Rows of Listed.numbers. The first six are the corners of the whitened box.
_HIGH, _FRACTION, _GAP, _BOUND = 3, 6, 7, 8


class Sources(NamedTuple):
    nodes: Array
    outlines: Floats
    blocks: Array
    period: Floats


class Listed(NamedTuple):
    """Workspace: the blocks, or their periodic images, that are within reach of one cell's groups."""

    numbers: Array
    block: Array
    origin: Floats  # the cell's origin, moved to this image
    chosen: Array
    stack: Array
    work: Array


def add_sums(sources: Sources, groups: Array, sums: Array, budget: float) -> None:
    """Add the kernel sums to `sums`. Whenever the workspace runs out, the rest is done with a larger one."""
    done, room = 0, SIZE * (2 + min(len(sources.outlines) // SIZE, 1000))
    while done < len(groups):
        listed = Listed(
            aligned_zeros((_BOUND + 1) * room, np.float32).reshape(-1, room),
            np.empty(room, np.int64),
            np.empty((room, 3)),
            np.empty(room, np.int64),
            np.empty(len(sources.nodes) + 1, np.int64),
            aligned_zeros(WORKSPACE, np.float32),
        )
        done += _add_sums(sources, groups[done:], sums[done:], listed, budget)
        room *= 4


@kernel
def _add_sums(sources: Sources, groups: Array, sums: Array, listed: Listed, budget: float) -> int:
    """Add to the groups' sums, and raise their `least`. Returns how many groups there was room for."""
    count = 0
    for index in range(len(groups)):
        group, own = groups[index], sums[index]
        if index == 0 or group.cell != groups[index - 1].cell:
            count = _list_blocks(sources, groups[index:], listed)
            if count < 0:
                return index
        _find_gaps(group, listed, count)
        _add_above(group, own, sources.blocks, listed, listed.numbers[_GAP][:count], -_NEAR)
        _find_bounds(group, len(own), listed, count)
        limit = _negligible(listed, count, budget)
        _add_above(group, own, sources.blocks, listed, listed.numbers[_BOUND][:count], limit)
    return len(groups)


@inline
def _whitened_box(matrix: Floats, centre: Vector, half: Vector) -> tuple[Vector, Vector]:
    x, y, z = whitened(matrix, *centre)
    a = abs(matrix[0, 0]) * half[0] + abs(matrix[0, 1]) * half[1] + abs(matrix[0, 2]) * half[2]
    b, c = abs(matrix[1, 1]) * half[1] + abs(matrix[1, 2]) * half[2], abs(matrix[2, 2]) * half[2]
    return (x - a, y - b, z - c), (x + a, y + b, z + c)


@inline
def _in_reach(box: tuple[Vector, Vector], low: Vector, high: Vector) -> bool:
    squared = 0.0
    for axis in range(3):
        squared += larger(larger(0.0, box[0][axis] - high[axis]), low[axis] - box[1][axis]) ** 2
    return squared < REACH**2


@routine
def _list_blocks(sources: Sources, groups: Array, listed: Listed) -> int:
    """List for the first group's cell. Returns the length, padded to whole vectors, or -1 for lack of room."""
    low, high = (math.inf, math.inf, math.inf), (-math.inf, -math.inf, -math.inf)
    for group in groups:
        if group.cell != groups[0].cell:
            break
        low = (min(low[0], group.low[0]), min(low[1], group.low[1]), min(low[2], group.low[2]))
        high = (max(high[0], group.high[0]), max(high[1], group.high[1]), max(high[2], group.high[2]))
    matrix, origin, period = groups[0].whitening, groups[0].origin, sources.period
    width, count = widths(matrix), 0
    nx, ny, nz = _images(width[0], period[0]), _images(width[1], period[1]), _images(width[2], period[2])
    for i in range(-nx, nx + 1):
        for j in range(-ny, ny + 1):
            for k in range(-nz, nz + 1):
                moved = (origin[0] + i * period[0], origin[1] + j * period[1], origin[2] + k * period[2])
                count = _walk(sources, matrix, moved, low, high, listed, count)
                if count < 0:
                    return count
    while count % SIZE:
        for row in range(_FRACTION):
            listed.numbers[row, count] = math.inf
        listed.numbers[_FRACTION, count], listed.block[count] = 0.0, 0
        count += 1
    return count


@inline
def widths(matrix: Floats) -> Vector:
    """The kernel's standard deviation along each axis: the lengths of the rows of the inverse whitening."""
    a, d, f = 1 / matrix[0, 0], 1 / matrix[1, 1], 1 / matrix[2, 2]
    b, e = -a * matrix[0, 1] * d, -d * matrix[1, 2] * f
    c = -a * (matrix[0, 1] * e + matrix[0, 2] * f)
    return math.sqrt(a * a + b * b + c * c), math.sqrt(d * d + e * e), abs(f)


@inline
def _images(width: float, period: float) -> int:
    return 1 + int(REACH * width / period) if period > 0 else 0


@routine
def _walk(
    sources: Sources, matrix: Floats, origin: Vector, low: Vector, high: Vector, listed: Listed, count: int
) -> int:
    stack, depth = listed.stack, 1
    stack[0] = 0
    while depth:
        depth -= 1
        node = sources.nodes[stack[depth]]
        a, b = node.low, node.high
        half = (0.5 * (b[0] - a[0]), 0.5 * (b[1] - a[1]), 0.5 * (b[2] - a[2]))
        centre = (a[0] - origin[0] + half[0], a[1] - origin[1] + half[1], a[2] - origin[2] + half[2])
        if not _in_reach(_whitened_box(matrix, centre, half), low, high):
            continue
        if node.child:
            stack[depth], stack[depth + 1] = node.child + 1, node.child
            depth += 2
        if count + node.end - node.first + SIZE > len(listed.block):
            return -1
        for block in range(node.first, node.end):
            row = sources.outlines[block]
            centre = (row[0] - origin[0], row[1] - origin[1], row[2] - origin[2])
            box = _whitened_box(matrix, centre, (row[HALF], row[HALF + 1], row[HALF + 2]))
            for axis in range(3):
                listed.numbers[axis, count], listed.numbers[_HIGH + axis, count] = box[0][axis], box[1][axis]
                listed.origin[count, axis] = origin[axis]
            listed.numbers[_FRACTION, count], listed.block[count] = row[FRACTION], block
            count += _in_reach(box, low, high)
    return count


@routine
def _find_gaps(group: Record, listed: Listed, count: int) -> None:
    """Minus the squared distance from the group's box to each entry's."""
    numbers, room, zero = listed.numbers, len(listed.block), every(0.0)
    for start in range(0, count, SIZE):
        squared = zero
        for axis in range(3):
            ahead = wide.load(numbers, axis * room + start) - every(group.high[axis])
            behind = every(group.low[axis]) - wide.load(numbers, (_HIGH + axis) * room + start)
            gap = wide.if_at_least(ahead, zero, ahead) + wide.if_at_least(behind, zero, behind)
            squared = plus_product(squared, gap, gap)
        wide.store(numbers, _GAP * room + start, zero - squared)


@inline
def _per_least(group: Record, fields: int, row: int) -> Any:
    least = math.inf
    for field in range(fields):
        for lane in range(SIZE):
            least = smaller(least, group.least[row, field, lane] * group.per_total[field, lane])
    return every(smaller(1e33, 1.0 / least))


@routine
def _find_bounds(group: Record, fields: int, listed: Listed, count: int) -> None:
    """The most relative error from leaving out each entry that is not near, in a field plus in its gradient.

    The broad sum's G counts once for the field, and the greater of G and G d for its logarithmic gradient;
    3 + d^2 / 8 is at least their total. The narrow sum counts up to four times as much.
    """
    numbers, room = listed.numbers, len(listed.block)
    narrow, broad = every(4.0) * _per_least(group, fields, NARROW), _per_least(group, fields, BROAD)
    for start in range(0, count, SIZE):
        squared = every(0.0) - wide.load(numbers, _GAP * room + start)
        g, lever = wide.gaussian(squared), plus_product(every(3.0), squared, every(1 / 8))
        lever = wide.if_at_least(every(REACH**2), squared, lever)
        bound = plus_product(broad, g, narrow) * lever * g * wide.load(numbers, _FRACTION * room + start)
        wide.store(numbers, _BOUND * room + start, wide.if_at_least(squared, every(_NEAR), bound))


@routine
def _negligible(listed: Listed, count: int, budget: float) -> float:
    """About the greatest bound such that all up to it fit in the budget."""
    safe, unsafe = budget / (count + 1), budget
    for _ in range(5):
        trial, spent = math.sqrt(safe * unsafe), every(0.0)
        for start in range(0, count, SIZE):
            bound = wide.load(listed.numbers, _BOUND * len(listed.block) + start)
            spent = spent + wide.if_at_least(every(trial), bound, bound)
        safe, unsafe = (trial, unsafe) if wide.total(spent) <= budget else (safe, trial)
    return safe


@routine
def _add_above(
    group: Record, sums: Array, blocks: Array, listed: Listed, numbers: Array, limit: float
) -> None:
    """Sum the entries whose numbers are above the limit, and raise the group's `least`."""
    found = 0
    for start in range(0, len(numbers), SIZE):
        bits = wide.places_above(wide.load(numbers, start), every(limit))
        while bits:
            listed.chosen[found] = start + trailing_zeros(bits)
            found, bits = found + 1, bits & (bits - 1)
    add_blocks(group, sums, blocks, listed.chosen[:found], listed)
    for row in range(BROAD + 1):
        for field in range(len(sums)):
            for lane in range(SIZE):
                group.least[row, field, lane] = larger(group.least[row, field, lane], sums[field, row, lane])
