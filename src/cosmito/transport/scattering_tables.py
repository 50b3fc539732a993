"""Scattering by any law D(mu), as jumps between equal bins of mu.

Neighbouring bins exchange particles at the rate that gives the steady flux of the diffusion equation. That matrix is
symmetric, so its exponential keeps isotropy. A flight of the optical depth tau has a strong scattering and a weak
one. Their two durations are chosen so that K_par, and the correlation of mu with the distance flown, are exact: see
engine.schemes.scattering, which does the same in closed form for isotropic scattering.
"""

from collections.abc import Callable

import numpy as np

from cosmito.core.arrays import Array, Floats

BINS = 64
#: Node k is at the optical depth 2^((k - NODE_OF_TWO) / PER_OCTAVE + 1).
NODES, NODE_OF_TWO, PER_OCTAVE = 101, 60, 4
STRONG, WEAK = 0, 1
NO_TABLES = np.zeros((2, 0, BINS, BINS), np.float32)

_WIDTH = 2 / BINS
_EDGES = -1 + _WIDTH * np.arange(1, BINS)
#: Points are packed towards each edge as this power, for a law that vanishes at mu = 0.
_PACKING, _POINTS = 8, 24


def resistances(coefficient: Callable[[Floats], Floats]) -> Floats:
    """The integrals of (1 - mu^2) / D from each bin's centre to the next."""
    abscissa, weight = np.polynomial.legendre.leggauss(_POINTS)
    abscissa = (abscissa + 1) / 2
    offset, weight = (
        _WIDTH / 2 * abscissa**_PACKING,
        _WIDTH / 4 * _PACKING * abscissa ** (_PACKING - 1) * weight,
    )
    cosines = _EDGES[:, None] + np.append(offset, -offset)
    return (1 - cosines**2) / coefficient(cosines) @ np.tile(weight, 2)


def transitions(resistances: Floats) -> Array:
    """[strong or weak, node, old bin, new bin]: cumulative probabilities."""
    links = (1 - _EDGES**2) * resistances.min() / resistances
    generator = np.diag(np.append(links, 0) + np.append(0, links)) - np.diag(links, 1) - np.diag(links, -1)
    rates, modes = np.linalg.eigh(generator)
    rates, modes = np.maximum(rates[1:], 1e-15), modes[:, 1:]
    fractions = ((np.arange(BINS) - (BINS - 1) / 2) @ modes) ** 2
    fractions /= fractions.sum()
    rates *= fractions @ (1 / rates)  # time is now in units of lambda / v
    depths = 2 * 2.0 ** ((np.arange(NODES) - NODE_OF_TWO) / PER_OCTAVE)

    def decay(times: Floats) -> Floats:
        return np.exp(-np.outer(times, rates))

    whole = _solve(lambda times: (1 / np.tanh(np.outer(times, rates) / 2)) @ fractions, 2 / depths)
    weak = _solve(lambda times: (decay(times) / (1 - decay(whole))) @ fractions, 1 / depths)
    tables = [
        1 / BINS + np.einsum("ik,nk,jk->nij", modes, decay(times), modes, optimize=True)
        for times in (np.maximum(whole - weak, 0), weak)
    ]
    sums = np.maximum(tables, 0).cumsum(axis=-1)
    return np.ascontiguousarray(sums / sums[..., -1:], np.float32)


def _solve(falling: Callable[[Floats], Floats], targets: Floats) -> Floats:
    """The times at which a falling function meets its targets; a very long one where it never does."""
    low, high = np.full((2, len(targets)), [[1e-12], [1e12]])
    for _ in range(50):
        middle = np.sqrt(low * high)
        above = falling(middle) > targets
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return high
