"""The chart of a curvilinear or stretched mesh: the numbers that locate a position among its cells.

The cells themselves are stored as a Cartesian mesh of unit cells, refined or not, with vectors in their own components.
A chart follows the other numbers of its layer. It has an *axis map* for each axis, which turns a coordinate into a
position counted in cells.
"""

import math
from collections.abc import Sequence

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.gas.coordinates import SYSTEMS
from cosmito.gas.domain import Domain
from cosmito.gas.leaves import Leaves

CARTESIAN, CYLINDRICAL, SPHERICAL = range(3)
# Where things are in a chart. A position is taken to be at least OFF_AXIS + OFF_POLE |z| from the axis. UNIFORM is a
# Cartesian field that is added to the cells', and POLES is where the rows of gas.charts.fluxes start, or 0.
SYSTEM, OFF_AXIS, OFF_POLE, TOUCHES_AXIS, POLES, UNIFORM, AXIS_MAPS = 0, 1, 2, 3, 4, 5, 8
# Where things are in an axis map, and its length. A coordinate is first brought into one PERIOD from START. The map of
# an evenly divided axis is linear, with a SLOPE. Any other has a table of ROWS, each a knot and three coefficients.
# The row is looked up in BINS, by the leading bits of coordinate + BIAS.
LOW, HIGH, START, PERIOD, PER_PERIOD, CELLS, SLOPE, ROWS, BINS, BIAS, SHIFT, AXIS_MAP = range(12)
ROW = 4
_BINS = 2048
#: On the axis, gradients are taken this fraction of a cell away from it.
_OFF_AXIS = 1e-3


def faces_along(leaves: Leaves, axis: int, cells: int) -> Floats:
    """The coordinates of the faces, if the axis has this many cells."""
    knots = leaves.stretching[axis]
    ends = ([0, 1], [leaves.left[axis], leaves.right[axis]])
    return np.interp(np.linspace(0, 1, cells + 1), *(ends if knots is None else knots))


def cell_chart(domain: Domain, leaves: Leaves, field: Floats | None = None) -> Floats:
    """A cell's value lies midway between its faces, and each axis map is linear between those points."""
    tables: list[Floats | None] = []
    for knots, cells in zip(leaves.stretching, leaves.counts * leaves.tile, strict=True):
        if knots is None:
            tables.append(None)
        else:
            fractions, coordinates = np.hstack(
                [knots[:, :1], (knots[:, 1:] + knots[:, :-1]) / 2, knots[:, -1:]]
            )
            slopes = cells * np.diff(fractions) / np.diff(coordinates)
            tables.append(np.column_stack([coordinates[:-1], cells * fractions[:-1], slopes, 0 * slopes]))
    chart = make_chart(
        domain, leaves, np.array([domain.low, domain.high]), leaves.counts * leaves.tile, tables
    )
    chart[UNIFORM:][:3] = 0 if field is None else field
    return chart


def make_chart(
    domain: Domain, leaves: Leaves, ends: Floats, shape: Array, tables: Sequence[Floats | None]
) -> Floats:
    """`ends` is [side, axis], in whatever the axis maps take. An axis with no table is even."""
    head = np.zeros(AXIS_MAPS + 3 * AXIS_MAP)
    tails: list[Floats] = []
    head[SYSTEM] = list(SYSTEMS).index(domain.coordinates)
    finest = [np.min(np.subtract(*leaves.bounds(axis)[::-1])) for axis in range(2)]
    head[OFF_AXIS] = 1e-9 * domain.low[0] if domain.low[0] else _OFF_AXIS * finest[0]
    if domain.coordinates == "spherical":
        head[OFF_POLE] = _OFF_AXIS * min(finest[1], 0.01)
        head[TOUCHES_AXIS] = domain.is_closed(1, 0) or domain.is_closed(1, 1)
    else:
        head[TOUCHES_AXIS] = domain.is_closed(0, 0)
    for axis, rows in enumerate(tables):
        axis_map, (low, high) = head[AXIS_MAPS + axis * AXIS_MAP :], ends[:, axis]
        axis_map[[LOW, HIGH, START, CELLS]] = low, high, low, shape[axis]
        axis_map[SLOPE] = 0 if leaves.flat[axis] else shape[axis] / (high - low)
        if domain.wraps[axis]:
            axis_map[PERIOD] = high - low
        elif SYSTEMS[domain.coordinates][axis] == "phi":
            axis_map[[START, PERIOD]] = (low + high) / 2 - math.pi, math.tau
        axis_map[PER_PERIOD] = 1 / axis_map[PERIOD] if axis_map[PERIOD] else 0
        if rows is not None:
            axis_map[BIAS], axis_map[SHIFT], bins = _bins(rows[:, 0], low, high)
            axis_map[ROWS] = len(head) + sum(tail.size for tail in tails)
            axis_map[BINS] = axis_map[ROWS] + rows.size + 1
            tails += [rows.ravel(), np.array([np.inf]), axis_map[ROWS] + ROW * bins]
    return np.concatenate([head, *tails])


def _bins(knots: Floats, low: float, high: float) -> tuple[float, int, Floats]:
    """The bias, the shift, and the row in which each bin starts.

    The bits of a float rise with its logarithm, but evenly within an octave. So a small bias gives logarithmic bins and
    a large one even bins. The one that separates the knots best is taken.
    """
    choices = []
    for octaves in range(0, 40, 2):
        bias = (high - low) * 0.5**octaves - low
        if low + bias > 0:
            first, last = (np.array([low, high]) + bias).view(np.int64)
            count = max(_BINS, 2 * len(knots))
            shift = int((last - first) // count).bit_length()
            own = (np.clip(knots, low, high) + bias).view(np.int64) >> shift
            rows = np.maximum(np.searchsorted(own, np.arange(first >> shift, (last >> shift) + 1)) - 1, 0)
            choices.append((np.sum(np.bincount(own - (first >> shift)) ** 2), bias, shift, rows))
    return min(choices, key=lambda choice: choice[0])[1:]
