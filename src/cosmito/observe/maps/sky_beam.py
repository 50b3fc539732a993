"""A round beam on the HEALPix sphere, by Fourier transforms along the rings of pixels."""

import math

import astropy_healpix as healpix
import numpy as np

from cosmito.core.arrays import Floats

#: The beam is followed to this many standard deviations, in angle and in wavenumber.
_SIGMAS, _BANDWIDTH = 5.5, 7.5


def concentration(full_width: float) -> float:
    """The kappa of a beam with this full width at half maximum."""
    return math.log(2) / (2 * math.sin(full_width / 4) ** 2)


class SkyBeam:
    """The Gaussian of the sphere, exp(kappa (cos(angle) - 1)), scaled so that each pixel keeps its flux."""

    def __init__(self, nside: int, full_width: float) -> None:
        ring = np.arange(1, 4 * nside)
        self._lengths = 4 * np.minimum(np.minimum(ring, 4 * nside - ring), nside)
        self._starts = np.cumsum(self._lengths) - self._lengths
        longitude, latitude = healpix.healpix_to_lonlat(self._starts, nside, order="ring")
        self._kappa = concentration(full_width)
        self._latitude, self._modes = latitude.rad, np.arange(int(_BANDWIDTH * math.sqrt(self._kappa)) + 8)
        self._longitude = longitude.rad
        self._weights = self._convolved(np.ones((1, 12 * nside**2)))

    def smoothed(self, maps: Floats) -> Floats:
        """The [map, pixel] array, in RING order, as the beam sees it."""
        result = self._convolved(maps / self._weights)
        # Rounding must not make a brightness negative.
        return np.where((maps >= 0).all(axis=1, keepdims=True), np.maximum(result, 0), result)

    def _convolved(self, maps: Floats) -> Floats:
        modes, latitude = self._modes, self._latitude
        rings = [slice(start, start + n) for start, n in zip(self._starts, self._lengths, strict=True)]
        phases = np.exp(1j * np.outer(self._longitude, modes))
        spectra = np.array([np.fft.fft(maps[:, ring]).take(modes, axis=1, mode="wrap") for ring in rings])
        spectra /= phases[:, None]
        versine = 1 - np.cos(np.linspace(0, math.pi, len(modes)))
        result = np.empty_like(maps)
        for index, (ring, length) in enumerate(zip(rings, self._lengths, strict=True)):
            apart = self._kappa * (1 - np.cos(latitude - latitude[index]))
            near = np.flatnonzero(apart < _SIGMAS**2 / 2)
            around = self._kappa * math.cos(latitude[index]) * np.cos(latitude[near, None]) * versine
            transfer = np.fft.irfft(np.exp(-apart[near, None] - around))[:, : len(modes)]
            spectrum = (
                np.einsum("rm,rlm->lm", transfer, spectra[near]) * phases[index] * np.where(modes, 2, 1)
            )
            aliased = np.pad(spectrum, ((0, 0), (0, -len(modes) % length))).reshape(len(maps), -1, length)
            result[:, ring] = np.fft.ifft(aliased.sum(axis=1), norm="forward").real
        return result
