"""The box that a mesh covers."""

import math

import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.density.bandwidth import OF_CLOUD, POINT_WIDTH
from cosmito.density.settings import Space
from cosmito.numerics.compiler import kernel

#: A cloud is flat along an axis if it is this much thinner than it is long, or than its distance from the origin.
_FLAT, _ROUNDING = 1e-7, 1e-13
#: The box's side over the cloud's extent. It is irrational, so that no edge of the cloud lies on a cell's.
_PADDED = math.sqrt(3)
#: The box turns to the cloud's own axes if that makes it this many times smaller.
_SMALLER = 4.0
#: Those axes are taken from this many packets.
_ENOUGH = 2048


def across_an_axis(walls: Array) -> Array:
    """Which walls are planes at which a mesh can end."""
    return ~walls["curved"].any(axis=1) & (np.count_nonzero(walls["normal"], axis=1) == 1)


def fit_frame(tier: Record, rows: Floats, space: Space, length: float) -> Floats:
    """Set the tier's box: periodic, ending at mirrors, or else well clear of the packets. Returns the cloud's extents.

    A flat cloud gets one cell across, of the side sqrt(pi) `length`, so that a line acts as a tube of that radius.
    """
    mirrors = space.walls[across_an_axis(space.walls)]
    rotation = np.eye(3) if space.period.any() or len(mirrors) else _own_axes(rows[:_ENOUGH, :3])
    low, high = ends = np.outer([1, -1], np.full(3, np.inf))
    _find_ends(rows, rotation, ends)
    extent = high - low
    flat = extent <= max(_FLAT * extent.max(), _ROUNDING * abs(ends).max())
    width = math.sqrt(math.pi) * (length or (POINT_WIDTH if flat.all() else OF_CLOUD * extent.max()))
    side = np.where(flat, width, np.maximum(_PADDED * extent, math.sqrt(math.pi) * length))
    low, high = (low + high - side) / 2, (low + high + side) / 2
    for wall in mirrors:
        axis = np.flatnonzero(wall["normal"])[0]
        place = wall["centre"][axis] + wall["offset"] / wall["normal"][axis]
        if wall["normal"][axis] > 0:
            high[axis] = min(high[axis], place)
        else:
            low[axis] = max(low[axis], place)
    tier["periodic"] = periodic = (space.period > 0) & ~flat
    for axis in np.flatnonzero(periodic):
        low[axis], high[axis] = space.corner[axis], space.corner[axis] + space.period[axis]
    tier["origin"], tier["sides"] = low @ rotation, high - low
    tier["axes"] = rotation / tier["sides"][:, None]
    return np.where(flat, 0, np.minimum(extent, tier["sides"]))


@kernel
def _find_ends(rows: Floats, rotation: Floats, ends: Floats) -> None:
    for row in range(len(rows)):
        for axis in range(3):
            along = (
                rotation[axis, 0] * rows[row, 0]
                + rotation[axis, 1] * rows[row, 1]
                + rotation[axis, 2] * rows[row, 2]
            )
            ends[0, axis], ends[1, axis] = min(ends[0, axis], along), max(ends[1, axis], along)


def _own_axes(position: Floats) -> Floats:
    offset = position - position.mean(axis=0)
    covariance = np.einsum("ki,kj->ij", offset, offset)
    variances, axes = np.linalg.eigh(covariance)
    floor = _FLAT**2 * variances[2] + 1e-100
    gain = np.prod(np.maximum(np.diag(covariance), floor) / np.maximum(variances, floor))
    return axes.T if gain > _SMALLER**2 else np.eye(3)
