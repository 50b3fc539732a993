"""Normalising a spectrum for one species, and drawing momenta from it."""

import math

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.species import Species, kinetic_energy
from cosmito.errors import InputError
from cosmito.sources.spectra import SpectrumModel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class SpectrumSampler:
    """Draws momenta from p^sampling_index, with the weights that turn them into the spectrum."""

    def __init__(self, spectrum: SpectrumModel, species: Species, sampling_index: float) -> None:
        self.species, self.spectrum, self._power = species, spectrum, sampling_index + 1
        knots = spectrum.knots(species)
        self.lowest, self.highest = float(knots[0]), float(knots[-1])
        self._span = math.log(self.highest / self.lowest)
        momenta, widths = _quadrature(knots) if self._span else (knots, 1 / knots)
        shape = spectrum.log_shape(momenta, species)
        fractions = np.exp(shape - shape.max()) * momenta * widths
        self._log_norm = float(shape.max() + np.log(fractions.sum()))
        self._momenta, self._fractions = momenta, fractions / fractions.sum()
        self._energies = self._fractions * kinetic_energy(momenta, species.mass)
        self.mean_energy = float(self._energies.sum())
        if not 0 < self.mean_energy < math.inf:
            raise InputError(
                "The spectrum's energies are too large or too small to compute with. Check their units."
            )

    def draw(self, uniforms: Floats) -> Floats:
        if abs(self._power * self._span) < 1e-9:
            return self.lowest * np.exp(self._span * uniforms)
        return self.lowest * (1 + uniforms * math.expm1(self._power * self._span)) ** (1 / self._power)

    def weight(self, momentum: Floats) -> Floats:
        """The ratio of the spectrum to the distribution drawn from; its mean over draws is 1."""
        if not self._span:
            return np.ones_like(momentum)
        shape = self.spectrum.log_shape(momentum, self.species) - self._log_norm
        if abs(self._power * self._span) < 1e-9:
            return np.exp(shape) * momentum * self._span
        integral = math.expm1(self._power * self._span) / self._power
        return np.exp(shape) * momentum * integral * (momentum / self.lowest) ** -self._power

    @property
    def total(self) -> float:
        """The integral of the spectrum's shape over the momentum."""
        return math.exp(self._log_norm)

    def density(self, momentum: Floats) -> Floats:
        """The fraction of the particles per momentum. A single momentum has none."""
        shape = self.spectrum.log_shape(np.clip(momentum, self.lowest, self.highest), self.species)
        return np.exp(shape - self._log_norm) * (momentum >= self.lowest) * (momentum <= self.highest)

    def fractions_between(self, low: float, high: float) -> tuple[float, float]:
        """The fractions of the particles and of the energy that lie between two momenta."""
        inside = (self._momenta > low) & (self._momenta < high)
        return float(self._fractions[inside].sum()), float(self._energies[inside].sum() / self.mean_energy)


def _quadrature(knots: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre momenta, and their weights in ln p."""
    logs = np.log(knots)
    edges = np.union1d(logs, np.linspace(logs[0], logs[-1], 2 + int(10 * (logs[-1] - logs[0]))))
    halves = np.diff(edges)[:, None] / 2
    return np.exp(edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
