"""Integrals over photon spectra, and the split of a radiative loss into small steps and collisions."""

from collections.abc import Callable

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.processes.base import Collisions, Emitter, Formula, Histogram, Interaction, Targets

#: Photons that take more than this fraction of the energy count as collisions (Krumholz et al. 2022, 2.3.6).
CATASTROPHIC_FRACTION = 0.1

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
#: Integrals stop at this relative distance from the end of a spectrum, since rounding errors dominate closer to it.
_CLOSEST = 1e-14
#: Photons below this fraction of the greatest energy carry no power to speak of.
_SOFTEST = 1e-7
_CELLS = 400
_CHUNK = 256


def panels(start: Floats, end: Floats, width: float) -> tuple[Array, Floats, Floats]:
    """Gauss-Legendre panels over many intervals: each panel's interval, its points and their weights."""
    counts = np.ceil(np.maximum(end - start, 0) / width).astype(int)
    owner = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    step = ((end - start)[owner] / counts[owner])[:, None]
    return owner, start[owner, None] + step * (rank[:, None] + (_POINTS + 1) / 2), step * _WEIGHTS / 2


def integral(emitter: Emitter, kinetic: Floats, low: Floats, high: Floats, *, count: bool = False) -> Floats:
    """The power, or with `count` the photons per second, between two energies. The arguments broadcast.

    The variable is ln[energy / (greatest - energy)], which resolves the peak that Klein-Nishina scattering
    and annihilation have at the very end of their spectra.
    """
    assert emitter.limits is not None
    least, greatest = emitter.limits(kinetic)
    columns = np.broadcast_arrays(kinetic, np.maximum(low, least), high, greatest)
    result = np.zeros(columns[0].shape)
    rows = np.flatnonzero(columns[1] < np.minimum(columns[2], columns[3]))
    kinetic, low, high, greatest = (column.ravel()[rows] for column in columns)
    start, end = _log_odds(low / greatest), _log_odds(high / greatest)
    for first in range(0, len(rows), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        owner, points, weights = panels(start[chunk], end[chunk], 1.0)
        rest = 1 / (1 + np.exp(points))
        energy = greatest[chunk][owner, None] / (1 + np.exp(-points))
        values = emitter.spectrum(kinetic[chunk][owner, None], energy) * rest * weights
        sums = np.sum(values if count else values * energy, axis=1)
        result.flat[rows[chunk]] = np.bincount(owner, sums, len(rows[chunk]))
    return result


def radiative_interaction(emitter: Emitter, targets: Targets, cut: Formula) -> Interaction:
    """The losses that go with a spectrum: continuous below the photon energy `cut`, collisions above."""
    assert emitter.limits is not None
    limits = emitter.limits

    def continuous(kinetic: Floats) -> Floats:
        return integral(emitter, kinetic, _SOFTEST * limits(kinetic)[1], cut(kinetic))

    def above_cut(count: bool) -> Callable[[Floats], Floats]:
        return lambda kinetic: integral(emitter, kinetic, cut(kinetic), limits(kinetic)[1], count=count)

    def kept(kinetic: Floats) -> Histogram:
        kinetic = kinetic[:, None]
        greatest = np.minimum(limits(kinetic)[1], kinetic)
        start, end = _log_odds(greatest / kinetic), _log_odds(np.minimum(cut(kinetic), greatest) / kinetic)
        # Cells crowd towards the cut, where the distribution ends abruptly.
        odds = end + (start - end) * np.linspace(1, 0, _CELLS + 1) ** 2
        edges = 1 / (1 + np.exp(odds))
        energy = kinetic * (1 - (edges[:, 1:] + edges[:, :-1]) / 2)
        return Histogram(edges, emitter.spectrum(kinetic, energy) / energy * np.diff(edges))

    collisions = Collisions(rate=above_cut(count=True), power=above_cut(count=False), kept=kept)
    return Interaction(emitter.species, targets, continuous, collisions)


def _log_odds(fraction: Floats) -> Floats:
    return np.log(np.minimum(fraction, 1) / np.maximum(1 - fraction, _CLOSEST))
