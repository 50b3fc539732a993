"""The best values and their covariance, for a surrogate, and where its next runs should go."""

import math

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import norm, qmc

from cosmito.core.arrays import Floats
from cosmito.fitting.data import Data
from cosmito.fitting.surrogate import Surrogate

#: The inverse variance of a parameter that is spread evenly between its bounds.
PRIOR = 12.0
_SCANNED, _STARTS, _STEP = 512, 3, 1e-3
#: A prediction is unreliable if its error exceeds this fraction of it, or this many of the data's errors.
_MAX_FRACTION, _MAX_DATA_ERRORS = 0.1, 2.0
#: It may always be this many times as uncertain as at the best position.
_MAX_GROWTH = 3.0


def degrees_of_freedom(scatter: Floats) -> float:
    """The degrees of freedom of noise with the covariance scatter.T @ scatter (Satterthwaite 1946).

    Noise that is correlated between outputs has fewer, and so its sum of squares varies more.
    """
    return max(np.sum(scatter**2) ** 2 / (np.sum((scatter @ scatter.T) ** 2) + 1e-300), 1)


class Estimate:
    """The best position and its covariance, both in the unit cube of the parameters."""

    def __init__(self, surrogate: Surrogate, data: Data, random: np.random.Generator) -> None:
        self.surrogate, self._data = surrogate, data
        scanned = qmc.Sobol(surrogate.positions.shape[1], rng=random).random(_SCANNED)
        self._candidates = np.concatenate([scanned, surrogate.positions])
        self.variances = data.errors**2 + surrogate.noise**2 * 4 / len(surrogate.positions)
        starts = self._candidates[np.argsort(self.chi_squared(self._candidates))[:_STARTS]]
        self.position = min(map(self._minimum, starts), key=self.chi_squared)
        for _ in range(2):
            self.scatter = surrogate.scatter(self.position)
            self.relative_variance = surrogate.relative_variance(self.position[None])[0]
            self.variances = data.errors**2 + self.relative_variance * np.sum(self.scatter**2, axis=0)
            self.position = self._minimum(self.position)
        self._find_covariance()

    def residuals(self, positions: Floats) -> Floats:
        return (self.surrogate.predict(positions) - self._data.values) / np.sqrt(self.variances)

    def chi_squared(self, positions: Floats) -> Floats:
        return np.sum(self.residuals(positions) ** 2, axis=-1)

    def is_reliable(self, position: Floats) -> bool:
        """Whether the surrogate's error is small at every point, beside its prediction and the data's error."""
        size, at_best = abs(self.surrogate.predict(position)), abs(self.surrogate.predict(self.position))
        errors = self._data.errors
        # A value that the data cannot tell from zero has no relative error to speak of.
        floor = np.where(at_best < 3 * errors, 3 * errors, 0)
        size, at_best = np.maximum(size, floor), np.maximum(at_best, floor)
        allowed = np.minimum(_MAX_FRACTION * size, _MAX_DATA_ERRORS * errors * np.maximum(size / at_best, 1))
        usual = self.surrogate.error(self.position) * size / at_best
        return bool(np.all(self.surrogate.error(position) <= np.maximum(allowed, _MAX_GROWTH * usual)))

    def _gradients(self, position: Floats) -> Floats:
        """[output, parameter]: the Jacobian of the residuals."""
        steps = _STEP / 2 * np.eye(len(position))
        return (self.residuals(position + steps) - self.residuals(position - steps)).T / _STEP

    def _minimum(self, start: Floats) -> Floats:
        return least_squares(self.residuals, start, self._gradients, (0, 1), max_nfev=60).x

    def _find_covariance(self) -> None:
        """The sandwich estimate, since the surrogate's errors are correlated where chi-squared takes them not to be.

        Noise in the gradients adds spurious curvature, so its mean and two standard deviations are subtracted.
        """
        identity = np.eye(len(self.position))
        self._jacobian = derivatives = self._gradients(self.position)
        scatter = self.scatter / np.sqrt(self.variances)
        spurious = (
            self.surrogate.gradient_noise(self.position, _STEP * identity) / _STEP**2 * np.sum(scatter**2)
        )
        curvature = derivatives.T @ derivatives
        sizes, axes = np.linalg.eigh(
            curvature - spurious * (1 + 2 * math.sqrt(2 / degrees_of_freedom(scatter)))
        )
        real = (axes * np.maximum(sizes, 0)) @ axes.T
        of_data = derivatives.T @ (derivatives * (self._data.errors**2 / self.variances)[:, None])
        of_noise = self.relative_variance * (scatter @ derivatives).T @ (scatter @ derivatives)
        whole = np.linalg.inv(of_data + of_noise + 1e-9 * identity)
        self.covariance = np.linalg.inv(real @ whole @ real + PRIOR * identity)
        #: Of the variance in the direction where it is greatest, the fraction that is due to the model's noise.
        self.noise_fraction = float(np.linalg.eigvals(whole @ of_noise).real.max())
        #: How many times too steep chi-squared is, on average over the directions.
        self.temperature = max(1.0, np.trace(self.covariance @ (real + PRIOR * identity)) / len(identity))

    def next_positions(self, count: int, random: np.random.Generator) -> Floats:
        """Positions around the best one, far enough apart for the model's changes to stand out from its noise.

        If some distant positions might yet prove as good, one run goes instead to the most uncertain of them.
        """
        size, outputs = len(self.position), len(self.variances)
        of_run = self.surrogate.run_variance(self.position) * np.sum(self.scatter**2, axis=0)
        weights = self.variances / (4 * self._data.errors**2 + max(4, outputs / 2) * of_run)
        spread = np.linalg.inv(self._jacobian.T @ (self._jacobian * weights[:, None]) + PRIOR * np.eye(size))
        normals = norm.ppf(qmc.LatinHypercube(size, rng=random).random(count))
        # Positions beyond a bound are reflected in it.
        positions = abs((self.position + normals @ np.linalg.cholesky(spread).T + 1) % 2 - 1)

        relative_variances = self.surrogate.relative_variance(self._candidates)
        offsets = self._candidates - self.position
        optimistic = np.sqrt(self.chi_squared(self._candidates)) - 2 * np.sqrt(
            relative_variances * np.sum(self.scatter**2 / self.variances)
        )
        rivals = (optimistic < math.sqrt(self.chi_squared(self.position) + 9)) & (
            np.sum(offsets @ np.linalg.inv(spread) * offsets, axis=1) > 9 * size
        )
        if rivals.any():
            positions[0] = self._candidates[rivals][relative_variances[rivals].argmax()]
        return positions
