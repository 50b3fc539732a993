"""A smooth stand-in for a noisy model: a Gaussian process through its runs (Rasmussen & Williams 2006).

All outputs share one kernel, so a prediction is one weighted sum of the runs. The leave-one-out residuals then show
the covariance of the noise between outputs, which the model does not state.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from cosmito.core.arrays import Floats
from cosmito.fitting.data import Data
from cosmito.fitting.runs import Run

#: A run is given an extra error of this fraction of its distance from the data, so that far runs cannot spoil the fit.
_FAR = 0.01
#: Runs whose variances are within this factor of the usual one count equally.
_ALIKE = 3.0
#: The least noise, as a fraction of the data's error.
_EXACT = 0.003


class Surrogate:
    """It works in asinh(value / scale), which is logarithmic for values that are well above their errors."""

    def __init__(self, runs: Sequence[Run], data: Data, earlier: "Surrogate | None" = None) -> None:
        self.positions = np.array([run.position for run in runs])
        values, errors = np.array([run.values for run in runs]), np.array([run.errors for run in runs])
        distances = np.mean(
            (values - data.values) ** 2 / (data.errors**2 + errors**2 + 0.1 * values**2), axis=1
        )
        near = np.argsort(distances)[: len(runs) // 2 + 1]
        #: The stated noise of one run near the data.
        self.noise = np.sqrt(np.mean(errors[near] ** 2, axis=0))
        changes_sign = np.any(values < -3 * errors, axis=0) & np.any(values > 3 * errors, axis=0)
        self._scale = np.maximum(data.errors, 3 * self.noise) + changes_sign * abs(values).max(axis=0)
        derivatives = 1 / np.hypot(values, self._scale)
        # Noise lowers the mean of a logarithm, by half its variance.
        transformed = (
            np.arcsinh(values / self._scale)
            + 0.5 * np.minimum(errors * derivatives, 1) ** 2 * values * derivatives
        )
        self._mean = transformed[near].mean(axis=0)
        self._unit = np.hypot(data.errors, self.noise) / (self._scale * np.cosh(self._mean))
        targets = (transformed - self._mean) / self._unit
        # A run's errors go up and down with its values, so weights that followed them closely would bias the mean.
        stated = np.mean((errors * derivatives / self._unit) ** 2, axis=1)
        usual = np.median(stated[near])
        stated = np.where((stated > _ALIKE * usual) | (stated * _ALIKE < usual), stated, usual)
        self._train(targets, stated + _EXACT**2 + _FAR**2 * np.mean(targets**2, axis=1), earlier)

    def _train(self, targets: Floats, variances: Floats, earlier: "Surrogate | None") -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

        count, outputs = targets.shape
        compact = targets
        if outputs > count:  # the likelihood of the kernel depends only on targets @ targets.T
            vectors, sizes, _ = np.linalg.svd(targets, full_matrices=False)
            compact = vectors * sizes * np.sqrt(count / outputs)
        power = float(np.mean(targets**2)) + 1e-3
        smooth = ConstantKernel(4 * power, (1e-4, 1e9)) * RBF(np.ones(self.positions.shape[1]), (0.03, 300))
        starts = [smooth + WhiteKernel(0.05, (1e-8, 1e6)), *([earlier.kernel] if earlier else [])]
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fits = [
                GaussianProcessRegressor(each, alpha=variances).fit(self.positions, compact)
                for each in starts
            ]
        best = max(fits, key=lambda each: each.log_marginal_likelihood_value_)
        self.kernel: Any = best.kernel_
        self._lower, self._variances = best.L_, variances + self.kernel.k2.noise_level
        inverse = cho_solve((self._lower, True), np.eye(count))
        self._coefficients = cho_solve((self._lower, True), targets)
        #: [run, output]: each run less the prediction from the others, over the error that the kernel expects of that.
        self._leave_one_out = self._coefficients / np.sqrt(np.diag(inverse))[:, None]

    def _covariances(self, positions: Floats) -> Floats:
        offsets = (positions[..., None, :] - self.positions) / self.kernel.k1.k2.length_scale
        return self.kernel.k1.k1.constant_value * np.exp(-0.5 * np.sum(offsets**2, axis=-1))

    def _transformed(self, positions: Floats) -> Floats:
        return np.clip(
            self._mean + self._unit * (self._covariances(positions) @ self._coefficients), -300, 300
        )

    def predict(self, positions: Floats) -> Floats:
        """[..., output]: the model's values at these positions."""
        return self._scale * np.sinh(self._transformed(positions))

    def _weights(self, positions: Floats) -> Floats:
        """[position, run]: the weight of each run in the prediction."""
        return cho_solve((self._lower, True), self._covariances(positions).T).T

    def relative_variance(self, positions: Floats) -> Floats:
        """The variance of the prediction at each position, in units of the square of `scatter`."""
        explained = np.sum(self._weights(positions) * self._covariances(positions), axis=1)
        return np.maximum(self.kernel.k1.k1.constant_value - explained, 1e-12)

    def error(self, position: Floats) -> Floats:
        """[output]: the standard error of the prediction, on the side on which it is greater."""
        misses = np.mean(self._leave_one_out**2, axis=0)
        spread = self._unit * np.sqrt(self.relative_variance(position[None])[0] * misses)
        size = abs(self._transformed(position))
        return self._scale * (np.sinh(np.minimum(size + spread, 301)) - np.sinh(size))

    def scatter(self, position: Floats) -> Floats:
        """[run, output]: S, such that the prediction's covariance near a position is `relative_variance` S.T @ S."""
        weights = abs(self._weights(position[None])[0]) * np.sqrt(self._variances)
        weights = weights / (weights.sum() + 1e-300) + 0.3 / len(weights)
        per_target = self._unit * self._scale * np.cosh(self._transformed(position))
        return np.sqrt(weights / weights.sum())[:, None] * self._leave_one_out * per_target

    def gradient_noise(self, position: Floats, steps: Floats) -> Floats:
        """The covariance that noise gives to differences across these steps, in the units of `relative_variance`."""
        change = self._weights(position + steps / 2) - self._weights(position - steps / 2)
        return (change * self._variances) @ change.T

    def run_variance(self, position: Floats) -> float:
        """The variance of one run near a position, stated or not, in the units of `relative_variance`."""
        weights = abs(self._weights(position[None])[0]) + 1e-300
        return float(
            np.median(np.repeat(self._variances, np.ceil(100 * weights / weights.max()).astype(int)))
        )
