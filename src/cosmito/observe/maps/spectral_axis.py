"""The energies of the planes of a map."""

from typing import NamedTuple

import astropy.units as u
import numpy as np


class SpectralAxis(NamedTuple):
    """Energies or frequencies as the user gave them: one for each plane, or the edges of bands."""

    given: u.Quantity
    band: bool

    @property
    def energies(self) -> u.Quantity:
        return self.given.to(u.MeV, u.spectral())

    @property
    def centres(self) -> u.Quantity:
        energies = self.energies
        return np.sqrt(energies[1:] * energies[:-1]) if self.band else energies

    def text(self, first: int, last: int) -> str:
        """The planes from `first` to `last`, in words."""
        low, high = self.given[first], self.given[last + self.band]
        return f"{low:.4g}" if low == high else f"{low.value:.4g} to {high:.4g}"
