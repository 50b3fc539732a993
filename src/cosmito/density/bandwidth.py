"""The size and shape of each cell's kernel."""

import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.density.settings import Smoothing
from cosmito.density.tree import ROUNDING, distance_from_origin, is_heap, longest_side

#: The broad kernel's covariance, over that of a cell whose effective count is `neighbours`. The narrow
#: kernel has half of it.
BROADNESS = 0.36
#: A cell with fewer packets, cut off by a void, takes its size from its parent.
_FEW = 16
#: A cell is flat in a direction in which it is this much thinner than it is long.
_FLAT = 1e-7
#: By default, flat cells are given this fraction of the cloud's size or, if the cloud is one point, 1 au.
OF_CLOUD, POINT_WIDTH = 1e-3, 1.495978707e13


def flat_width(root: Record, smoothing: Smoothing, period: Floats) -> float:
    """The narrow kernel's width across a cell that is a plane, a line or a point."""
    default = POINT_WIDTH if is_heap(root) else OF_CLOUD * float(longest_side(root))
    default = float(np.min(period[period > 0] / 4, initial=default))
    return max(smoothing.length or default, 1e4 * ROUNDING * float(distance_from_origin(root)))


def whitenings(cells: Array, covariance: Floats, smoothing: Smoothing, flat: float) -> Floats:
    """For each cell, the upper triangular W for which the broad kernel is exp(-|W x|^2 / 2).

    As in Krumholz et al. 2022, section 3.1, the bandwidth is a multiple of the covariance in a node.
    """
    variance, axes = np.linalg.eigh(covariance)
    sparse = (cells["count"] < _FEW) & (cells["room"] > 0)
    variance[sparse] = cells["room"][sparse, None] ** 2 / 12
    unresolved = np.maximum(_FLAT**2 * variance[:, 2], (ROUNDING * distance_from_origin(cells)) ** 2)
    scale = BROADNESS * np.minimum(1, smoothing.count / cells["effective"]) ** (2 / 3)
    variance = np.where(variance <= unresolved[:, None], 2 * flat**2, scale[:, None] * variance)
    variance = np.maximum(variance, 2 * smoothing.length**2)
    # A triangle keeps a box's whitened bounds tight in some directions, even for a tilted sheet.
    return np.linalg.qr(axes.transpose(0, 2, 1) / np.sqrt(variance)[:, :, None]).R
