"""The box that a mesh covers."""

import math

import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.density.bandwidth import OF_CLOUD, POINT_WIDTH
from cosmito.density.mesh.table import upper_quartile
from cosmito.density.settings import Space
from cosmito.numerics.compiler import kernel

#: A cloud is flat along an axis if it is this much thinner than it is long, or than its distance from the origin.
_FLAT, _ROUNDING = 1e-7, 1e-13
#: The box's side over the cloud's extent. It is irrational, so that no edge of the cloud lies on a cell's.
_PADDED = math.sqrt(3)
#: The box turns to the cloud's principal axes if that makes it this many times smaller.
_SMALLER = 4.0
#: Those axes are taken from this many packets.
_AXES_SAMPLE = 2048
#: However far a cloud streams in a step, it may be this many cells across.
_ACROSS = 12.0
#: The least side of a cell takes this many values in each factor of 2.
_SIDES_PER_OCTAVE = 3


def across_an_axis(walls: Array) -> Array:
    """Which walls are planes at which a mesh can end."""
    return ~walls["curved"].any(axis=1) & (np.count_nonzero(walls["normal"], axis=1) == 1)


def fit_frame(
    tier: Record, rows: Floats, space: Space, length: float, moves: Floats
) -> tuple[Floats, Floats]:
    """Set the tier's box: periodic, ending at mirrors, or else well clear of the packets.

    Returns the cloud's extents and the least sides of a cell, which hold most of the `moves`.

    A flat cloud gets one cell across, of the side sqrt(pi) `length`, so that a line acts as a tube of that radius.
    """
    mirrors = space.walls[across_an_axis(space.walls)]
    rotation = (
        np.eye(3) if space.period.any() or len(mirrors) else _principal_axes(rows[:_AXES_SAMPLE, :3], moves)
    )
    low, high = ends = np.outer([1, -1], np.full(3, np.inf))
    _find_ends(rows, rotation, ends)
    extent = high - low
    flat = extent <= max(_FLAT * extent.max(), _ROUNDING * abs(ends).max())
    width = math.sqrt(math.pi) * (length or (POINT_WIDTH if flat.all() else OF_CLOUD * extent.max()))
    side = np.where(flat, width, np.maximum(_PADDED * extent, math.sqrt(math.pi) * length))
    streamed = np.array([upper_quartile(each) for each in abs(np.einsum("ij,kj->ik", rotation, moves))])
    tier["along"] = streamed / (streamed.max() or 1)
    with np.errstate(divide="ignore"):
        least = 2 ** (
            np.round(_SIDES_PER_OCTAVE * np.log2(np.minimum(streamed, extent / _ACROSS))) / _SIDES_PER_OCTAVE
        )
    least = np.where(flat, math.inf, np.maximum(length, least))
    low, high = (low + high - side) / 2, (low + high + side) / 2
    walled = np.zeros((2, 3), bool)
    for wall in mirrors:
        axis = np.flatnonzero(wall["normal"])[0]
        position = wall["centre"][axis] + wall["offset"] / wall["normal"][axis]
        if wall["normal"][axis] > 0 and position < high[axis] + side[axis]:
            high[axis], walled[1, axis] = position, True
        elif wall["normal"][axis] < 0 and position > low[axis] - side[axis]:
            low[axis], walled[0, axis] = position, True
    # A box that walls do not fix is sized so that halving it gives just the least side. It moves only in jumps of an
    # eighth of its side, since every move changes the sampling noise.
    for axis in np.flatnonzero(~flat & (least > length) & ~walled.all(axis=0)):
        whole = 1.001 * least[axis] * 2.0 ** math.ceil(math.log2((high - low)[axis] / least[axis]))
        centred = (round(4 * (low + high)[axis] / whole) / 8 - 0.5) * whole
        low[axis] = low[axis] if walled[0, axis] else high[axis] - whole if walled[1, axis] else centred
        high[axis] = low[axis] + whole
    tier["periodic"] = periodic = (space.period > 0) & ~flat
    for axis in np.flatnonzero(periodic):
        low[axis], high[axis] = space.corner[axis], space.corner[axis] + space.period[axis]
    tier["origin"], tier["sides"] = low @ rotation, high - low
    tier["axes"] = rotation / tier["sides"][:, None]
    return np.where(flat, 0, np.minimum(extent, tier["sides"])), least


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


def _principal_axes(position: Floats, moves: Floats) -> Floats:
    """The principal axes of a thin cloud, or else those of its streaming, as the rows of a rotation."""
    offset = position - position.mean(axis=0)
    covariance = np.einsum("ki,kj->ij", offset, offset)
    variances, axes = np.linalg.eigh(covariance)
    floor = _FLAT**2 * variances[2] + 1e-100
    gain = np.prod(np.maximum(np.diag(covariance), floor) / np.maximum(variances, floor))
    if gain > _SMALLER**2:
        return axes.T
    squares, axes = np.linalg.eigh(np.einsum("ki,kj->ij", moves, moves))
    if not squares[2] > _SMALLER * squares[1]:
        return np.eye(3)
    # The axes across it must not turn from step to step, which would renew the noise.
    across = np.eye(3)[int(abs(axes[0, 2]) > 0.6)]
    return np.linalg.qr(np.column_stack([axes[:, 2], across]), "complete")[0].T
