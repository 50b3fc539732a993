"""The outcomes of collisions, as tables of quantiles, and the compiled draw from them.

An entry is the log-odds of a fraction of the kinetic energy, at a given log-odds of the cumulative
probability. A tail that is a power law, towards a fraction of 0 or of 1, is then a straight line, so rare
outcomes are as accurate as common ones.
"""

import math

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.numerics.compiler import routine
from cosmito.processes.tables import EVEN_MOMENTA, LOG_FIRST_MOMENTUM, NODES_PER_LOG

#: Distributions change slowly with momentum, so they are kept at every fourth of the even nodes.
_STRIDE = 4
OUTCOME_MOMENTA = EVEN_MOMENTA[::_STRIDE]

QUANTILES = 129
#: Quantiles are even in asinh(log-odds / 2), and reach probabilities of 1e-13.
_HALF_RANGE = 3.4
_KNOTS = 2 * np.sinh(np.linspace(-_HALF_RANGE, _HALF_RANGE, QUANTILES))
_SMALLEST_FRACTION = 1e-15
#: Log-odds whose fraction rounds to exactly 0.
_NOTHING = -1e4


def fixed_outcome(fraction: float) -> Array:
    """The row of a collision that always has the same fraction."""
    odds = math.log(fraction / (1 - fraction)) if fraction else _NOTHING
    return np.full((len(OUTCOME_MOMENTA), QUANTILES), odds, np.float32)


def drawn_outcome(edges: Floats, weights: Floats) -> Array:
    """The row for a histogram of fractions at each of the OUTCOME_MOMENTA. Empty ones copy their nearest."""
    edges = np.clip(edges, _SMALLEST_FRACTION, 1 - _SMALLEST_FRACTION)
    odds = np.log(edges / (1 - edges))
    below = np.pad(np.cumsum(weights, axis=1), ((0, 0), (1, 0)))
    above = np.pad(np.cumsum(weights[:, ::-1], axis=1), ((0, 0), (1, 0)))[:, ::-1]
    inside = (below > 0) & (above > 0)
    filled = np.flatnonzero(inside.any(axis=1))
    if not len(filled):
        return fixed_outcome(0.5)  # never drawn: the rate is 0 at every momentum
    rows = [
        np.interp(_KNOTS, np.log(below[node, kept]) - np.log(above[node, kept]), odds[node, kept])
        for node, kept in zip(filled, inside[filled], strict=True)
    ]
    nearest = np.abs(np.arange(len(OUTCOME_MOMENTA))[:, None] - filled).argmin(axis=1)
    return np.array(rows, np.float32)[nearest]


def mean_fractions(row: Array) -> Floats:
    """The mean fraction of a row of outcomes, at each of the OUTCOME_MOMENTA."""
    return np.trapezoid((1 + np.tanh(row / 2)) / 2, (1 + np.tanh(_KNOTS / 2)) / 2, axis=1)


@routine
def draw_share(outcomes: Array, row: int, momentum: float, uniform: float) -> float:
    """A fraction of the kinetic energy, which rises with the random number `uniform`, from 0 to 1 inclusive."""
    last = outcomes.shape[1] - 1
    position = (math.log(momentum) - LOG_FIRST_MOMENTUM) * (NODES_PER_LOG / _STRIDE)
    position = min(position, last) if position > 0 else 0.0
    node = min(int(position), last - 1)

    odds = math.log(uniform / (1 - uniform))
    odds = min(odds, _KNOTS[-1]) if odds > _KNOTS[0] else _KNOTS[0]
    knot = min(int((math.asinh(odds / 2) / _HALF_RANGE + 1) * (QUANTILES // 2)), QUANTILES - 2)
    along = (odds - _KNOTS[knot]) / (_KNOTS[knot + 1] - _KNOTS[knot])

    lower = (1 - along) * outcomes[row, node, knot] + along * outcomes[row, node, knot + 1]
    upper = (1 - along) * outcomes[row, node + 1, knot] + along * outcomes[row, node + 1, knot + 1]
    return 1 / (1 + math.exp(-(lower + (position - node) * (upper - lower))))
