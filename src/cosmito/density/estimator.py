"""Kernel density estimates from the packets at or above a rigidity.

A position of high rigidity counts few of the packets, and they are spread differently from the rest. So the packets
form tiers, each the most rigid part of the one before, and a position takes its kernel from the last tier that
holds all the packets that it counts.
"""

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.regions import wrapped
from cosmito.density.bandwidth import flat_width
from cosmito.density.points import AMOUNT, BAND, RIGIDITY, WEIGHTS_TOO_LARGE
from cosmito.density.settings import Smoothing, Space
from cosmito.density.sharing import Workers
from cosmito.density.tier import Context, Tier
from cosmito.density.tree import Tree
from cosmito.errors import InputError

#: Rigidities are sorted into this many bands, about evenly in the logarithm.
_BANDS = 2048
#: Each tier has about this fraction of the packets of the one before.
_TIER_RATIO = 1 / 4
#: Amounts are scaled to add up to about 2 to this power, which leaves single precision 60 decades below.
_TOTAL_EXPONENT = 80


def in_box(points: Floats, space: Space) -> Floats:
    """Wrap the points, in place, into the periodic box."""
    if space.period.any():
        points[:, :3] = wrapped(points[:, :3], space.corner, space.period)
    return points


class Estimator:
    """It takes over the arrays of points that it is given. Results have the columns of density.fields."""

    def __init__(self, points: Floats, smoothing: Smoothing, space: Space, workers: Workers) -> None:
        self._points = in_box(points, space)
        tree, bits = Tree(points, smoothing.count), _bits(points)
        self._lowest = bits.min(initial=2**31)
        self._span = max(bits.max(initial=0) - self._lowest, 0) + 1
        band = self._bands(bits)
        columns = [None, *points[:, AMOUNT:].T]
        in_band = np.array([np.bincount(band, each, _BANDS) for each in columns], float)
        from_band = in_band[:, ::-1].cumsum(axis=1)[:, ::-1]
        if not np.all(from_band < 1e150):
            raise InputError(WEIGHTS_TOO_LARGE)
        scales = np.ldexp(1.0, _TOTAL_EXPONENT - np.frexp(from_band[1:, 0])[1])
        space = space.with_only_mirrors()
        flat = flat_width(tree.nodes[0], smoothing, space.period)
        self._context = Context(smoothing, space, flat, scales, workers)
        self._prepare(points, band)

        self.tiers: list[Tier] = []
        self._edges = _tier_edges(from_band[0], smoothing.count) if len(points) else []
        totals = from_band[1:] * scales[:, None]
        for edge, end in zip(self._edges, [*self._edges[1:], _BANDS], strict=False):
            if edge:
                points = points.take(np.flatnonzero(points[:, BAND] >= edge), axis=0)
                tree = Tree(points, smoothing.count)
            # No position of this tier is above `end`, so the totals need not fall further, which tightens the bound.
            per_total = 1 / np.maximum(
                totals, totals[:, :end].min(1, where=totals[:, :end] > 0, initial=np.inf)[:, None]
            )
            self.tiers.append(Tier(points, tree, np.ascontiguousarray(per_total), self._context))

    def _bands(self, bits: Array) -> Array:
        return np.clip((bits - self._lowest) * _BANDS // self._span, 0, _BANDS - 1)

    def _prepare(self, points: Floats, band: Array) -> None:
        points[:, BAND] = band
        for column, scale in enumerate(self._context.scales, AMOUNT):
            points[:, column] *= scale

    def tier_of(self, points: Floats) -> Array:
        return np.searchsorted(self._edges, self._bands(_bits(points)), side="right") - 1

    def at_own_points(self) -> Floats:
        """The results at the packets themselves. It can be called once."""
        points = self._points
        del self._points
        return self._evaluate(points, included=True)

    def at(self, points: Floats) -> Floats:
        """The results at other points. What a point holds is the least that its fields can be."""
        self._prepare(in_box(points, self._context.space), self._bands(_bits(points)))
        return self._evaluate(points, included=False)

    def _evaluate(self, points: Floats, *, included: bool) -> Floats:
        if len(self.tiers) == 1:
            return self.tiers[0].at(points, included=included)
        results, tier_of = np.zeros((len(points), self._context.columns)), self.tier_of(points)
        for index, tier in enumerate(self.tiers):
            rows = np.flatnonzero(tier_of == index)
            results[rows] = tier.at(points.take(rows, axis=0), included=included)
        return results


def _bits(points: Floats) -> Array:
    """Integers in the order of the rigidities, and about linear in their logarithm."""
    return points[:, RIGIDITY].astype(np.float32).view(np.int32).astype(np.int64)


def _tier_edges(from_band: Floats, neighbours: int) -> list[int]:
    """The first band of each tier, given the number of packets from each band up."""
    edges = [0]
    while True:
        edge = int(np.searchsorted(-from_band, -_TIER_RATIO * from_band[edges[-1]]))
        if edge == _BANDS or from_band[edge] < neighbours:
            return edges
        edges.append(edge)
