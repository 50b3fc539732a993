"""The packets above one rigidity, in a tree of their own, and the kernel sums over them."""

from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.density import blocks
from cosmito.density.bandwidth import whitenings
from cosmito.density.blocks import BLOCK, GROUP, OUTLINE, sorted_by
from cosmito.density.fields import RUN, WIDTHS, fill_results
from cosmito.density.pairs import SUMS
from cosmito.density.points import AMOUNT, RIGIDITY
from cosmito.density.pruning import Sources, add_sums
from cosmito.density.settings import Smoothing, Space
from cosmito.density.sharing import Workers
from cosmito.density.tree import Tree, is_heap, leaves_of
from cosmito.numerics.compiler import aligned_zeros
from cosmito.numerics.wide import SIZE

#: Fractions of the tolerance: for the blocks left out, and for merging the packets of a heap, whose error can
#: count a dozen times in a gradient. The rest is for rounding.
_PRUNING, _MERGING = 0.6, 0.025
_LEAST_TASK = 512


class Context(NamedTuple):
    """What all the tiers of an estimate have in common."""

    smoothing: Smoothing
    space: Space
    flat_width: float
    scales: Floats  # by which the amounts were multiplied, to fit single precision
    workers: Workers

    @property
    def columns(self) -> int:
        return WIDTHS + len(self.scales) * RUN


class Tier:
    """`per_total` is 1 / T of density.pruning, by field and band."""

    def __init__(self, points: Floats, tree: Tree, per_total: Floats, context: Context) -> None:
        self.tree, self._per_total, self._context = tree, per_total, context
        workers, label, nodes = context.workers, tree.label, tree.nodes
        points, label = _with_heaps_merged(points, label, nodes, _MERGING * context.smoothing.tolerance)
        order, starts = sorted_by(label, len(nodes))
        counts = _vector_counts(starts)
        nodes["end"] = counts.cumsum()
        nodes["first"], total = nodes["end"] - counts, counts.sum()
        self._sources = sources = Sources(
            nodes, np.zeros((total, OUTLINE)), aligned_zeros(total, BLOCK), context.space.period
        )
        covariance = np.zeros((len(nodes), 4, 3))

        def fill(part: slice) -> None:
            own = starts[part.start : part.stop + 1]
            blocks.arrange(points, order, own)
            blocks.fill_blocks(
                points, order, own, nodes[part], per_total, sources.blocks, sources.outlines, covariance[part]
            )

        workers.map(fill, workers.parts(starts, 4 * _LEAST_TASK))
        cells, self.whitening = counts > 0, np.zeros((len(nodes), 3, 3))
        self.whitening[cells] = whitenings(
            nodes[cells], covariance[cells, :3], context.smoothing, context.flat_width
        )

    def at(self, points: Floats, *, included: bool) -> Floats:
        """The results of density.fields. `included` tells whether the points are among the tier's packets."""
        context, nodes, workers = self._context, self.tree.nodes, self._context.workers
        order, starts = sorted_by(leaves_of(nodes, points), len(nodes))
        counts = _vector_counts(starts)
        firsts = np.concatenate([[0], counts.cumsum()])
        groups, members = np.zeros(firsts[-1], GROUP), np.empty((firsts[-1], SIZE), np.int64)
        sums = np.zeros((len(groups), len(context.scales), SUMS, SIZE), np.float32)
        results = np.empty((len(points), context.columns))
        budget = _PRUNING * context.smoothing.tolerance
        origins, walls = (nodes["low"] + nodes["high"]) / 2, context.space.walls

        def add(part: slice) -> None:
            blocks.arrange(points, order, starts[part.start : part.stop + 1])
            own = slice(firsts[part.start], firsts[part.stop])
            cell = np.arange(part.start, part.stop).repeat(counts[part])
            first = starts[cell] + SIZE * (np.arange(own.start, own.stop) - firsts[cell])
            members[own] = order[np.minimum(first[:, None] + np.arange(SIZE), starts[cell + 1, None] - 1)]
            mine = groups[own]
            mine["cell"], mine["whitening"], mine["origin"] = cell, self.whitening[cell], origins[cell]
            blocks.fill_groups(points, members[own], self._per_total, mine, sums[own], included)
            add_sums(self._sources, mine, sums[own], budget)
            fill_results(points, members[own], mine, sums[own], context.scales, walls, results)

        workers.map(add, workers.parts(starts, _LEAST_TASK))
        return results


def _vector_counts(starts: Array) -> Array:
    """The number of blocks, or of groups, that the rows of each cell fill."""
    return -(-np.diff(starts) // SIZE)


def _with_heaps_merged(points: Floats, label: Array, nodes: Array, error: float) -> tuple[Floats, Array]:
    """Merge the packets that fill a cell at one point, whose pairs would otherwise be too many.

    A run of them, in order of falling rigidity, becomes one if it adds less than `error` to all that precede it.
    """
    heaps = is_heap(nodes) & (nodes["count"] > SIZE)
    if not heaps.any():
        return points, label
    piled = np.flatnonzero(heaps[label])
    piled = piled[np.lexsort((-points[piled, RIGIDITY], label[piled]))]
    kept_points, kept_labels = [points[~heaps[label]]], [label[~heaps[label]]]
    for rows in np.split(piled, np.flatnonzero(np.diff(label[piled])) + 1) if len(piled) else []:
        heap = points[rows]
        last_tie = np.searchsorted(-heap[:, RIGIDITY], -heap[:, RIGIDITY], side="right") - 1
        level = np.floor(np.log(heap[:, AMOUNT:].cumsum(axis=0)[last_tie]) / np.log1p(error))
        firsts = np.flatnonzero(np.append(True, np.diff(level, axis=0).any(axis=1)))
        # A heavy packet, which takes itself out, stays alone.
        firsts = np.union1d(firsts, last_tie[firsts] + 1)
        firsts = firsts[firsts < len(heap)]
        merged = heap[firsts]
        merged[:, AMOUNT:] = np.add.reduceat(heap[:, AMOUNT:], firsts)
        kept_points.append(merged)
        kept_labels.append(label[rows[firsts]])
    return np.concatenate(kept_points), np.concatenate(kept_labels)
