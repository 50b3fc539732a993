"""A kd-tree whose leaves are the cells that share a bandwidth.

A node is cut across its longest side, at the median of a count sampled at evenly spaced planes.
"""

import math

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.density.points import WEIGHT
from cosmito.numerics.compiler import kernel
from cosmito.numerics.maths import larger, smaller

NODE = np.dtype(
    [
        ("low", "f8", (3,)),  # the box around its packets
        ("high", "f8", (3,)),
        ("count", "i8"),
        ("effective", "f8"),  # (sum of weights)^2 / sum of their squares; see _LEAST_EFFECTIVE
        ("room", "f8"),  # the longest side of its parent
        ("axis", "i8"),
        ("cut", "f8"),
        ("child", "i8"),  # the lower of two neighbouring nodes, or 0 in a leaf
        ("first", "i8"),  # a leaf's range of blocks
        ("end", "i8"),
    ]
)
#: Lengths below this fraction of the distance from the origin are lost in rounding.
ROUNDING = 1e-13
#: The effective count is at least this fraction of the true one, which limits how far uneven weights widen a kernel.
_LEAST_EFFECTIVE = 1 / 2
_BINS = 128
#: An empty stretch of this many bins is always cut, in place of the median, so that no cell straddles a void.
_VOID = _BINS // 4
_FEWEST_TO_CUT = 48


def longest_side(nodes: Array) -> Floats:
    return (nodes["high"] - nodes["low"]).max(axis=-1)


def distance_from_origin(nodes: Array) -> Floats:
    return np.maximum(abs(nodes["low"]), abs(nodes["high"])).max(axis=-1)


def is_heap(nodes: Array) -> Array:
    """Whether all the packets of each node are at one point."""
    return longest_side(nodes) <= ROUNDING * distance_from_origin(nodes)


class Tree:
    """`label` is the leaf of each point. A node is cut if it has twice `neighbours` effective packets."""

    def __init__(self, points: Floats, neighbours: int) -> None:
        self.label = label = np.zeros(len(points), np.int32)
        self.nodes, leaves = _surveyed(points, label, np.zeros(0, NODE), 1), np.arange(1)
        while True:
            nodes = self.nodes[leaves]
            self.nodes["axis"][leaves] = (nodes["high"] - nodes["low"]).argmax(axis=1)
            leaves = leaves[(nodes["count"] > _FEWEST_TO_CUT) & ~is_heap(nodes)]
            nodes, first = self.nodes[leaves], len(self.nodes)
            slots, counts = np.full(first, -1), np.zeros((len(leaves), _BINS), np.int64)
            slots[leaves] = np.arange(len(leaves))
            _count(points, label, self.nodes, slots, counts)
            plane, void = _planes(counts)
            # The limit is far from any simple fraction, so that rounding in the sums cannot decide a cut.
            to_cut = void | (nodes["effective"] > 2 * neighbours - 1 / math.pi)
            if not to_cut.any():
                return
            leaves, plane = leaves[to_cut], plane[to_cut]
            nodes, which = self.nodes[leaves], np.arange(len(leaves))
            side = longest_side(nodes)
            self.nodes["child"][leaves] = first + 2 * which
            self.nodes["cut"][leaves] = nodes["low"][which, nodes["axis"]] + side * (plane / _BINS)
            children = _surveyed(points, label, self.nodes, 2 * len(leaves))
            children["room"] = side.repeat(2)
            self.nodes = np.concatenate([self.nodes, children])
            leaves = np.arange(first, len(self.nodes))


def _planes(counts: Array) -> tuple[Array, Array]:
    """For each row of counts, the number of bins to the left of the cut, and whether that is in a void."""
    below, bins = counts.cumsum(axis=1), np.arange(_BINS)
    median = 1 + abs(2 * below[:, :-1] - below[:, -1:]).argmin(axis=1)
    empty_run = bins - np.maximum.accumulate(np.where(counts > 0, bins, 0), axis=1)
    longest = empty_run.max(axis=1)
    void = longest >= _VOID
    return np.where(void, empty_run.argmax(axis=1) + 1 - longest // 2, median), void


def _surveyed(points: Floats, label: Array, nodes: Array, count: int) -> Array:
    """The nodes that follow `nodes`, into which the labels are moved."""
    corners, sums = np.full((count, 6), np.inf), np.zeros((count, 3))
    _descend(points, label, nodes, corners, sums)
    new, filled = np.zeros(count, NODE), sums[:, 0] > 0
    corners[~filled] = 0
    new["low"], new["high"], new["count"] = corners[:, :3], -corners[:, 3:], sums[:, 0]
    new["effective"] = _effective(sums)
    return new


def _effective(sums: Array) -> Floats:
    """From rows of the count, the sum of the weights, and the sum of their squares."""
    effective = np.divide(sums[:, 1] ** 2, sums[:, 2], out=np.zeros(len(sums)), where=sums[:, 2] > 0)
    return np.maximum(effective, _LEAST_EFFECTIVE * sums[:, 0])


@kernel
def _descend(points: Floats, label: Array, nodes: Array, corners: Floats, sums: Floats) -> None:
    for row in range(len(points)):
        if len(nodes):
            node = nodes[label[row]]
            if node.child == 0:
                continue
            label[row] = node.child + (points[row, node.axis] >= node.cut)
        new, weight = label[row] - len(nodes), points[row, WEIGHT]
        for axis in range(3):
            corners[new, axis] = smaller(corners[new, axis], points[row, axis])
            corners[new, 3 + axis] = smaller(corners[new, 3 + axis], -points[row, axis])
        sums[new, 0] += 1
        sums[new, 1] += weight
        sums[new, 2] += weight * weight


@kernel
def _count(points: Floats, label: Array, nodes: Array, slots: Array, counts: Array) -> None:
    for row in range(len(points)):
        node, slot = nodes[label[row]], slots[label[row]]
        if slot >= 0:
            low = node.low[node.axis]
            in_bins = (points[row, node.axis] - low) / (node.high[node.axis] - low) * _BINS
            counts[slot, int(smaller(larger(0.0, in_bins), _BINS - 1.0))] += 1


def leaves_of(nodes: Array, points: Floats) -> Array:
    label = np.zeros(len(points), np.int32)
    _locate(nodes, points, label)
    return label


@kernel
def _locate(nodes: Array, points: Floats, label: Array) -> None:
    for start in range(0, len(points), 64):  # a level at a time, so that the points' look-ups overlap
        moved = True
        while moved:
            moved = False
            for row in range(start, min(start + 64, len(points))):
                node = nodes[label[row]]
                if node.child:
                    label[row], moved = node.child + (points[row, node.axis] >= node.cut), True
