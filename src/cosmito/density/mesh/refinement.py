"""Growing a mesh. A cell is halved where its packets show structure above their own noise, and along that structure.

So the kernel is long in any direction in which nothing varies, and its bias and its noise both fall as packets are
added, whether they fill a volume, a sheet or a line.
"""

import math
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.density.mesh.layout import BITS, stencil_stride
from cosmito.numerics.compiler import inline, kernel, routine

#: No side of a cell is this many times shorter than its longest one.
_THINNEST = 1024.0
#: The spline reaches this many cells, so they are halved too, or a front would be blurred by its coarser neighbours.
_MARGIN = 2
#: Structure with a chi-squared below this may be noise somewhere on the mesh, and has one cell less of margin.
_CERTAIN = 20.0
_AMOUNT, _SQUARES, _MOMENTS, _MARK, WORK_COLUMNS = 0, 1, 2, 8, 9


class Rules(NamedTuple):
    #: The chi-squared, of a cell's first two Legendre moments or of its curvature, that shows structure along an axis.
    significant: float
    #: A cell with fewer effective packets than `fewest` is never halved, and one with more than `most` always is.
    fewest: float
    most: float
    #: The least side along each axis, and what sides are multiplied by when a crowded cell chooses its longest.
    least: Floats
    scales: Floats
    #: If this is not 0, crowded cells are halved until that product is no greater, before any structure is followed.
    finest: float
    #: Any cell that is longer than this is halved first.
    widest: float = math.inf


class Nodes(NamedTuple):
    child: Array
    stencil: Array
    #: The nodes of the level before whose splines hold 3/4 and 1/4 of this one's.
    parents: Array
    #: Workspace: each cell's index along the axes, the first half of any cell or ghost, and the cells' moments.
    indices: Array
    half: Array
    work: Floats

    @classmethod
    def empty(cls, count: int) -> "Nodes":
        shapes = [(count,), (count, 27), (count, 2), (count, 3), (count,)]
        child, stencil, parents, indices, half = (np.empty(shape, np.int32) for shape in shapes)
        return cls(child, stencil, parents, indices, half, np.empty((count, WORK_COLUMNS)))


@kernel
def refine(tier: Record, points: Array, amounts: Floats, rules: Rules, levels: Array, nodes: Nodes) -> int:
    """Fill the tier's levels and nodes, and return how many levels there are; or 0 if the nodes ran out.

    Each point has its three coordinates as integers, and room for its cell. Points and amounts are used up.
    """
    root, count = tier.root, len(points)
    if root >= len(nodes.child):
        return 0
    levels[0].start, levels[0].ghosts, levels[0].end = root, root + 1, root + 1
    for axis in range(3):
        levels[0].cells[axis], nodes.indices[root, axis] = 1.0, 0
    for entry in range(27):
        nodes.stencil[root, entry] = root
    nodes.child[root] = nodes.half[root] = -1
    for point in range(count):
        points[point, 3] = root
    for number in range(len(levels) - 1):
        level, finer = levels[number], levels[number + 1]
        _sum_moments(level, points, amounts, count, nodes.work)
        axis = level.axis = _mark(tier, level, rules, nodes)
        if axis < 0:
            return number + 1
        if level.end + 2 * (level.end - level.start) > len(nodes.child):
            return 0
        level.shift = BITS - 1 - int(math.log2(level.cells[axis]) + 0.5)
        _widen_marks(level, nodes)
        _halve(level, finer, nodes, tier.periodic[axis])
        count = _descend(level, points, amounts, count, nodes.child)
    return len(levels)


@routine
def _descend(level: Record, points: Array, amounts: Floats, count: int, child: Array) -> int:
    """Move the points of the halved cells into their halves, drop the others, and return how many are left."""
    kept, axis, shift = 0, level.axis, level.shift
    for point in range(count):
        half = child[points[point, 3]]
        for column in range(3):
            points[kept, column] = points[point, column]
        points[kept, 3], amounts[kept] = half + ((points[point, axis] >> shift) & 1), amounts[point]
        kept += half >= 0
    return kept


@routine
def _sum_moments(level: Record, points: Array, amounts: Floats, count: int, work: Floats) -> None:
    """The Legendre polynomials are scaled to have a variance of 1 in a uniform cell."""
    for cell in range(level.start, level.end):
        for column in range(WORK_COLUMNS):
            work[cell, column] = 0.0
    cells = int(level.cells[0]), int(level.cells[1]), int(level.cells[2])
    for point in range(count):
        own, amount = np.uint32(points[point, 3]), amounts[point]
        x, y = _centred(points[point, 0] * cells[0]), _centred(points[point, 1] * cells[1])
        z = _centred(points[point, 2] * cells[2])
        terms = 1.0, amount, x, _quadratic(x), y, _quadratic(y), z, _quadratic(z)
        for column in range(len(terms)):
            work[own, column] += amount * terms[column]


@inline
def _centred(coordinate: int) -> float:
    return ((coordinate & (2**BITS - 1)) * 2.0 ** (1 - BITS) - 1) * math.sqrt(3)


@inline
def _quadratic(x: float) -> float:
    return (x * x - 1) * (math.sqrt(5) / 2)


@inline
def _may_halve(tier: Record, level: Record, rules: Rules, axis: int) -> bool:
    longest = 0.0
    for other in range(3):
        longest = max(longest, tier.sides[other] / level.cells[other])
    side = tier.sides[axis] / level.cells[axis] / 2
    return bool(side >= rules.least[axis] and side * _THINNEST >= longest and level.cells[axis] < 2**BITS)


@inline
def _curvature_chi_squared(level: Record, nodes: Nodes, cell: int, axis: int) -> float:
    """The chi-squared of the second difference of the amounts, which shows what lies between cells."""
    stride = stencil_stride(axis)
    below, above, work = nodes.stencil[cell, 13 - stride], nodes.stencil[cell, 13 + stride], nodes.work
    noise = work[below, _SQUARES] + 4 * work[cell, _SQUARES] + work[above, _SQUARES]
    if max(below, above) >= level.ghosts or noise == 0:
        return 0.0
    return (work[below, _AMOUNT] - 2 * work[cell, _AMOUNT] + work[above, _AMOUNT]) ** 2 / noise


@routine
def _mark(tier: Record, level: Record, rules: Rules, nodes: Nodes) -> int:
    """Mark the cells that want halving, and return the axis with most structure, or else the longest; or -1."""
    work = nodes.work
    best, most_structure, longest, most_length, crowded = -1, 0.0, -1, rules.finest, False
    for axis in range(3):
        if not _may_halve(tier, level, rules, axis):
            continue
        if tier.sides[axis] / level.cells[axis] > rules.widest:
            for cell in range(level.start, level.ghosts):
                work[cell, _MARK] = work[cell, _AMOUNT] > 0
            return axis
        structure = 0.0
        for cell in range(level.start, level.ghosts):
            amount, squares = work[cell, _AMOUNT], work[cell, _SQUARES]
            moments = work[cell, _MOMENTS + 2 * axis] ** 2 + work[cell, _MOMENTS + 2 * axis + 1] ** 2
            moments = max(moments, squares * _curvature_chi_squared(level, nodes, cell, axis))
            if amount * amount > rules.most * squares:
                work[cell, _MARK], crowded = 1.0, True
            if amount * amount > rules.fewest * squares and moments > rules.significant * squares:
                certain = work[cell, _MARK] == 1 or moments > _CERTAIN * squares
                work[cell, _MARK] = 1.0 if certain else 2.0
                structure += moments / squares
        length = tier.sides[axis] / level.cells[axis] * rules.scales[axis]
        if structure > most_structure:
            best, most_structure = axis, structure
        if length > most_length:
            longest, most_length = axis, length
    return longest if crowded and longest >= 0 and (best < 0 or rules.finest > 0) else best


@routine
def _widen_marks(level: Record, nodes: Nodes) -> None:
    for ring in range(1, _MARGIN + 1):
        for cell in range(level.start, level.ghosts):
            for entry in range(27 if nodes.work[cell, _MARK] == ring else 0):
                if not 0 < nodes.work[nodes.stencil[cell, entry], _MARK] <= ring:
                    nodes.work[nodes.stencil[cell, entry], _MARK] = ring + 1


@inline
def _add_halves(finer: Record, nodes: Nodes, parent: int) -> None:
    nodes.half[parent] = finer.end
    for node in range(finer.end, finer.end + 2):
        nodes.child[node] = nodes.half[node] = -1
        nodes.parents[node, 0] = nodes.parents[node, 1] = parent
    finer.end += 2


@routine
def _halve(level: Record, finer: Record, nodes: Nodes, periodic: bool) -> None:
    """Make the next level. Each node around a half is a half of a node around the whole."""
    axis, finer.start, finer.end = level.axis, level.end, level.end
    for each in range(3):
        finer.cells[each] = level.cells[each] * (2 if each == axis else 1)
    for cell in range(level.start, level.ghosts):
        if nodes.work[cell, _MARK]:
            nodes.child[cell] = finer.end
            _add_halves(finer, nodes, cell)
    finer.ghosts, finer.axis = finer.end, -1
    stride = stencil_stride(axis)
    for cell in range(level.start, level.ghosts):
        for upper in range(2 if nodes.child[cell] >= 0 else 0):
            half = nodes.child[cell] + upper
            for each in range(3):
                nodes.indices[half, each] = nodes.indices[cell, each]
            index = nodes.indices[half, axis] = 2 * nodes.indices[cell, axis] + upper
            for row in range(9):
                middle = (row // stride) * 3 * stride + row % stride + stride
                for offset in range(-1, 2):
                    beyond = not (periodic or 0 <= index + offset < finer.cells[axis])
                    place = upper if beyond else upper + offset  # in halves, from the lower one of this cell
                    parent = nodes.stencil[cell, middle + (place >> 1) * stride]
                    if nodes.half[parent] < 0:
                        _add_halves(finer, nodes, parent)
                    node = nodes.stencil[half, middle + offset * stride] = nodes.half[parent] + (place & 1)
                    nodes.parents[node, 1] = nodes.stencil[
                        cell, middle + ((place >> 1) + 2 * (place & 1) - 1) * stride
                    ]
