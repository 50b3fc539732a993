"""What one particle emits at the energies, or in the bands, that were asked for.

Packets are shared between the two nearest of a set of nodes, so the cost of the formulas does not grow with
their number. The nodes are the packets' own energies if these are few, and a logarithmic grid otherwise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.processes import photons
from cosmito.processes.base import Emitter

_PER_LOG = 128 / math.log(10)
_FIRST = 1e-36
#: Energies in erg, from below any critical energy of synchrotron radiation to beyond any particle's.
_GRID = _FIRST * np.exp(np.arange(52 * 128) / _PER_LOG)

#: Nodes above the edge of a spectrum at which it is averaged, since it is too steep there to be sampled.
_EDGE_NODES = 4
_EDGE_STEPS = np.arange(-22, 4 * _EDGE_NODES + 1, 0.5)
#: A quadrature rule for the distance from the edge, in cells: geometric close to it, and then even.
_EDGE_POINTS = np.logaddexp(0, _EDGE_STEPS) / 4
_EDGE_WEIGHTS = 0.5 / 4 / (1 + np.exp(-_EDGE_STEPS))


class Nodes(NamedTuple):
    """Ascending kinetic energies, or values of an emitter's `scale`."""

    energies: Floats = _GRID

    @property
    def is_grid(self) -> bool:
        return self.energies is _GRID

    def fractional_index(self, energy: Floats) -> Floats:
        """Where each energy lies among the nodes."""
        if self.is_grid:
            return np.log(np.clip(energy, _FIRST, _GRID[-2]) / _FIRST) * _PER_LOG
        return np.minimum(np.searchsorted(self.energies, energy), len(self.energies) - 1).astype(float)


@dataclass(frozen=True)
class AtEnergies:
    """Asks for dL/d(energy), in 1/s, at each of these energies in erg."""

    energies: Floats

    @property
    def size(self) -> int:
        return len(self.energies)

    def part(self, start: int, stop: int) -> "AtEnergies":
        return AtEnergies(self.energies[start:stop])

    def response(self, emitter: Emitter, nodes: Nodes, used: Array) -> Floats:
        """[used node, energy], per particle and unit amount of target."""
        matrix = emitter.spectrum(nodes.energies[used, None], self.energies)
        if nodes.is_grid and (limits := emitter.limits):

            def emits(kinetic: Floats) -> Array:
                least, greatest = limits(kinetic)
                return (least <= self.energies) & (self.energies <= greatest)

            matrix += _edge_correction(emitter.spectrum, self.energies, _threshold(emits, self.size), used)
        return np.maximum(matrix, 0)


@dataclass(frozen=True)
class InBands:
    """Asks for erg/s, or with `count` for particles per second, between each two of these energies in erg."""

    edges: Floats
    count: bool = False

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    def part(self, start: int, stop: int) -> "InBands":
        return InBands(self.edges[start : stop + 1], self.count)

    def response(self, emitter: Emitter, nodes: Nodes, used: Array) -> Floats:
        """[used node, band], per particle and unit amount of target."""
        kinetic, edges, limits = nodes.energies[used, None], self.edges, emitter.limits
        if limits is None:
            return self._smooth_response(emitter, kinetic)
        matrix = photons.integral(emitter, kinetic, edges[:-1], edges[1:], count=self.count)
        if nodes.is_grid:
            # What one band gains across an edge, its neighbour loses.
            def beyond(kinetic: Floats, edge: Floats) -> Floats:
                return photons.integral(emitter, kinetic, edge, np.array(np.inf), count=self.count)

            threshold = _threshold(lambda kinetic: edges <= limits(kinetic)[1], len(edges))
            matrix -= np.diff(_edge_correction(beyond, edges, threshold, used))
        return np.maximum(matrix, 0)

    def _smooth_response(self, emitter: Emitter, kinetic: Floats) -> Floats:
        owner, points, weights = photons.panels(np.log(self.edges[:-1]), np.log(self.edges[1:]), 0.5)
        energies = np.exp(points).ravel()
        factors = weights.ravel() * (1 if self.count else energies)
        bands = np.repeat(owner, points.shape[1])[:, None] == np.arange(self.size)
        matrix = np.zeros((len(kinetic), self.size))
        for start in range(0, len(energies), 256):
            part = slice(start, start + 256)
            matrix += (emitter.spectrum(kinetic, energies[part]) * factors[part]) @ bands[part]
        return matrix


Request = AtEnergies | InBands


def finely_cut(request: Request, per_decade: float = 48) -> tuple[Request, Floats, Array]:
    """Cut the bands of a request into narrow parts. A single energy is a part of no width.

    Return the request for those parts, the two ends of each, and the index of the band or energy that it came from.
    """
    if isinstance(request, AtEnergies):
        return request, np.column_stack([request.energies] * 2), np.arange(request.size)
    cuts = np.maximum(np.ceil(per_decade * np.diff(np.log10(request.edges))), 1).astype(int)
    fine = np.exp(np.interp(np.arange(cuts.sum() + 1), [0, *np.cumsum(cuts)], np.log(request.edges)))
    return (
        InBands(fine, request.count),
        np.column_stack([fine[:-1], fine[1:]]),
        np.repeat(np.arange(request.size), cuts),
    )


def _threshold(emits: Callable[[Floats], Array], count: int) -> Floats:
    """By bisection, the least kinetic energy on the grid for which each of `count` conditions holds."""
    low, high = np.full(count, _FIRST), np.full(count, _GRID[-1])
    for _ in range(54):
        middle = np.sqrt(low * high)
        above = emits(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high


def _edge_correction(
    function: Callable[[Floats, Floats], Floats], energies: Floats, threshold: Floats, used: Array
) -> Floats:
    """[used node, energy]: the mean of function(kinetic, energy) around a node, less its value at the node.

    The function is zero below `threshold`, and the correction is made only just above it. The mean is
    weighted as packets are shared between nodes.
    """
    start = Nodes().fractional_index(threshold)
    near = start.astype(np.intp)[:, None] + np.arange(_EDGE_NODES)
    rows = np.minimum(np.searchsorted(used, near), len(used) - 1)
    columns, offsets = np.nonzero(used[rows] == near)
    wanted, which = np.unique(columns, return_inverse=True)
    samples = function(threshold[wanted, None] * np.exp(_EDGE_POINTS / _PER_LOG), energies[wanted, None])
    node = near[columns, offsets]
    factors = np.maximum(1 - np.abs((start[columns] - node)[:, None] + _EDGE_POINTS), 0)
    mean = (samples[which] * factors) @ _EDGE_WEIGHTS
    correction = np.zeros((len(used), len(energies)))
    correction[rows[columns, offsets], columns] = mean - function(_GRID[node], energies[columns])
    return correction
