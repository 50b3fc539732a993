"""Recovering a solenoidal field on the faces of a uniform grid from the values at its cells' centres.

Constrained-transport codes write the mean of a cell's two faces, which multiplies a wave by cos(k/2). The
faces F that best fit the centres c, among those with no divergence, are F = W (mean(c) - grad phi), where
W = 1 / cos^2(k/2) along the component's own axis and phi is the Lagrange multiplier of div F = 0. W is cut to
the first terms of its series in sin^2(k/2), so that it is a short stencil and a shock does not ring. phi is
periodic, or vanishes on an open face. With W = 1 this is the projection of Brackbill & Barnes (1980).
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cosmito.core.arrays import Array, Floats

#: The highest power of sin^2(k/2) in W. The stencil reaches one cell more than this from a face.
_ORDER = 2
_CELLS_AT_ONCE = 2**16


def recover_faces(
    centres: Array, factors: Floats, spacing: Floats, periodic: Sequence[bool], faces: Sequence[Array]
) -> Array:
    """Fill the three `faces`, each one longer along its own axis, from (nx, ny, nz, 3) `centres` x `factors`.

    Returns the square of what the projection removed from each cell's faces. All arrays are float32.
    """
    shape, weights = centres.shape[:3], (spacing.min() / spacing).astype(np.float32)
    # Nothing varies along an axis of one cell, so no flux may leak through its faces.
    wraps = [bool(flag) or count == 1 for flag, count in zip(periodic, shape, strict=True)]
    divergence = np.zeros(shape, np.float32)
    for axis, slab in _slabs(shape):
        values = at_faces(centres[slab][..., axis] * np.float32(factors[axis]), axis, wraps[axis])
        faces[axis][slab] = values
        divergence[slab] += np.diff(values, axis=axis) * weights[axis]
    potential = _solve_poisson(divergence, weights, wraps)
    del divergence
    removed = np.zeros(shape, np.float32)
    for axis, slab in _slabs(shape):
        values = _mirrored(np.moveaxis(potential[slab], axis, 0), wraps[axis])
        gradient = _deconvolved(np.diff(values, axis=0)) * weights[axis]
        faces[axis][slab] -= np.moveaxis(gradient, 0, axis)
        gradient *= gradient
        removed[slab] += np.moveaxis(gradient[1:] + gradient[:-1], 0, axis) / 2
    return removed


def at_faces(centres: Array, axis: int, wraps: bool) -> Array:
    """W mean(c), on the faces across an axis."""
    values = _extrapolated(np.moveaxis(centres, axis, 0) / 2, wraps)
    return np.moveaxis(_deconvolved(values[1:] + values[:-1]), 0, axis)


def _slabs(shape: tuple[int, ...]) -> Iterator[tuple[int, tuple[slice, ...]]]:
    """For each axis, pieces of the grid that span it and fit in the cache."""
    for axis, cut in enumerate((1, 0, 0)):
        thickness = max(1, _CELLS_AT_ONCE * shape[cut] // int(np.prod(shape)))
        for start in range(0, shape[cut], thickness):
            yield axis, tuple(slice(start, start + thickness) if n == cut else slice(None) for n in range(3))


def _extrapolated(values: Array, wraps: bool) -> Array:
    """The cells with the stencil's reach added along the first axis: periodic, or else linear."""
    mode: dict[str, Any] = {"mode": "wrap"} if wraps else {"mode": "reflect", "reflect_type": "odd"}
    return np.pad(values, [(_ORDER + 1,) * 2, (0, 0), (0, 0)], **mode)


def _mirrored(values: Array, wraps: bool) -> Array:
    """The cells with the stencil's reach added along the first axis: periodic, or else odd about each face."""
    count = len(values)
    image, cell = np.divmod(np.arange(-_ORDER - 1, count + _ORDER + 1), count)
    reflected = (image % 2 == 1) & (not wraps)
    padded = values[np.where(reflected, count - 1 - cell, cell)]
    padded[reflected] *= -1
    return padded


def _deconvolved(values: Array) -> Array:
    """W along the first axis, which loses _ORDER entries at each end. A constant is kept exactly."""
    total = values
    for done in range(1, _ORDER + 1):
        total = values[done:-done] - np.diff(total, 2, axis=0) / 4
    return total


def _solve_poisson(divergence: Array, weights: Array, wraps: list[bool]) -> Array:
    """phi such that div W grad phi is the `divergence`, which is overwritten."""
    from scipy import fft

    shape = divergence.shape
    walled = [axis for axis in range(3) if not wraps[axis]]
    waves = [axis for axis in range(3) if wraps[axis] and shape[axis] > 1]
    spectrum = fft.dstn(divergence, axes=walled, overwrite_x=True) if walled else divergence
    spectrum = fft.rfftn(spectrum, axes=waves) if waves else spectrum
    symbols = []
    for axis, count in enumerate(shape):
        mode = np.arange(spectrum.shape[axis])
        sine = np.sin(np.pi * (mode if wraps[axis] else (mode + 1) / 2) / count) ** 2
        symbols.append(-4 * weights[axis] ** 2 * sum(sine ** (power + 1) for power in range(_ORDER + 1)))
    across = symbols[1][:, None] + symbols[2]
    for plane, along in zip(spectrum, symbols[0], strict=True):
        symbol = along + across
        plane *= np.divide(1, symbol, out=np.zeros_like(symbol), where=symbol != 0).astype(np.float32)
    if waves:
        spectrum = fft.ifftn(spectrum, axes=waves[:-1], overwrite_x=True) if waves[:-1] else spectrum
        spectrum = fft.irfft(spectrum, shape[waves[-1]], axis=waves[-1])
    return fft.idstn(spectrum, axes=walled, overwrite_x=True) if walled else spectrum
