"""How much of the space within the run's walls each pixel of a map sees."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from cosmito.core.arrays import Array, Floats
from cosmito.observe.maps.geometry import Rays, lengths_inside

#: A pixel on an edge is measured along this many rays, squared.
_SAMPLES = 8
#: A pixel is on an edge if the lengths around it differ by this fraction.
_EDGE = 0.2
#: A pixel that holds a packet has at least this fraction of the mean volume.
_LEAST = 1e-3

#: The rays through points given as rows and columns, where the centre of the first pixel is at (0.5, 0.5).
RaysThrough = Callable[[Floats, Floats], Rays]


def mean_lengths(walls: Array, rays_through: RaysThrough, shape: tuple[int, int], cells: Array) -> Floats:
    """The length within the walls of each pixel's rays. `cells` are the packets' pixels, or -1."""

    def lengths(rows: Floats, columns: Floats) -> Floats:
        return lengths_inside(walls, rays_through(rows.ravel(), columns.ravel())).reshape(rows.shape)

    found = lengths(*(np.indices(shape) + 0.5))
    occupied = np.zeros(shape[0] * shape[1] + 1, bool)
    occupied[np.maximum(cells[:, 0] * shape[1] + cells[:, 1], -1)] = True
    occupied = occupied[:-1].reshape(shape)
    edge = ndimage.minimum_filter(found, 3) < (1 - _EDGE) * ndimage.maximum_filter(found, 3)
    edge[[0, -1]] = edge[:, [0, -1]] = True
    pixels = np.nonzero(edge | (occupied & (found == 0)))
    within = (np.indices((_SAMPLES, _SAMPLES)).reshape(2, 1, -1) + 0.5) / _SAMPLES
    found[pixels] = lengths(*(np.array(pixels)[:, :, None] + within)).mean(axis=1)
    typical = found.sum() / max(np.count_nonzero(found), 1)
    return np.maximum(found, occupied * _LEAST * (typical or 1.0))


def relative_volumes(lengths: Floats) -> Floats:
    """The lengths, scaled so that those above zero have a mean of 1."""
    return lengths * (np.count_nonzero(lengths) / lengths.sum()) if lengths.any() else np.ones_like(lengths)
