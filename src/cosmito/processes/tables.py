"""The tables through which the engine knows the microphysics: it holds no formula of any process."""

import math
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import GEV, SPEED_OF_LIGHT
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline

NODES_PER_DECADE = 128
NODES_PER_LOG = NODES_PER_DECADE / math.log(10)
#: Momenta that are even in ln p. One lies just below the threshold for making pions.
_THRESHOLD_NODE, _CELLS = 5 * NODES_PER_DECADE, 15 * NODES_PER_DECADE
EVEN_MOMENTA = 0.77653 * np.logspace(-5, 10, _CELLS + 1) * GEV / SPEED_OF_LIGHT
LOG_FIRST_MOMENTUM = math.log(EVEN_MOMENTA[0])

#: Above that threshold, the cross section of hydrogen rises as a cube and that of helium jumps, so cells are cut into
#: 4, 16, 64 and 256 parts. Each pair is a number of cells above it, and the nodes that each of them gains.
_REFINEMENTS = ((16.0, 3.0), (4.0, 12.0), (1.0, 48.0), (0.25, 192.0))


def _momenta() -> Floats:
    corners = np.array(sorted([-_THRESHOLD_NODE, 0, *dict(_REFINEMENTS), _CELLS - _THRESHOLD_NODE]))
    even = _THRESHOLD_NODE + corners
    nodes = even + sum(gain * np.clip(corners, 0, cells) for cells, gain in _REFINEMENTS)
    return np.exp(LOG_FIRST_MOMENTUM + np.interp(np.arange(nodes[-1] + 1), nodes, even) / NODES_PER_LOG)


#: Rates are tabulated at these momenta, interpolated linearly in ln p, and held constant beyond the ends.
MOMENTA = _momenta()


@inline
def place_among_momenta(momentum: float) -> float:
    """The fractional index of a momentum in MOMENTA, which may lie beyond its ends."""
    position = (maths.log(momentum) - LOG_FIRST_MOMENTUM) * NODES_PER_LOG
    above = position - _THRESHOLD_NODE
    for cells, gain in _REFINEMENTS:
        position += gain * maths.clamp(above, 0.0, cells)
    return position


#: One process acting on one species through one target.
TERM = np.dtype(
    [
        ("process", "i8"),  # index in the run's list of processes
        ("species", "i8"),
        ("target", "i8"),  # see processes.targets
        ("collision", "i8"),  # -1 for a continuous loss; otherwise the row of its outcomes
        ("daughter", "i8"),  # the species that a collision turns the particle into, or -1
    ]
)

#: One kind of secondary particle that the collisions of a term produce.
PRODUCT = np.dtype([("term", "i8"), ("species", "i8"), ("outcome", "i8")])


class ProcessTables(NamedTuple):
    """What `processes.tabulation.tabulate` builds. The types are fixed, so the engine compiles once."""

    terms: Array = np.zeros(0, TERM)
    #: [term, node] per unit of target: -d(ln p)/dt for a continuous loss, collisions per second otherwise.
    rates: Floats = np.zeros((0, len(MOMENTA)))
    products: Array = np.zeros(0, PRODUCT)
    #: [product, node]: the mean fraction of the parent's kinetic energy that goes to the product per collision.
    product_shares: Floats = np.zeros((0, len(MOMENTA)))
    #: [row, node, quantile], as processes.outcomes reads it.
    outcomes: Array = np.zeros((0, 2, 2), np.float32)
