"""The result of a fit."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.errors import InputError, printable, warn
from cosmito.fitting.data import Data
from cosmito.fitting.diagnosis import Diagnosis
from cosmito.fitting.estimate import Estimate
from cosmito.fitting.parameters import Parameters
from cosmito.fitting.runs import Runs

if TYPE_CHECKING:
    from astropy.table import QTable


class Fit:
    """The best parameters that ``fit`` found, their errors, and the smooth model behind them.

    Wherever parameters are plain numbers in a row, they are in the order of ``names`` and the units of their bounds.
    """

    def __init__(
        self, parameters: Parameters, data: Data, estimate: Estimate, runs: Runs, diagnosis: Diagnosis
    ) -> None:
        self._parameters, self._data, self._estimate, self._diagnosis = parameters, data, estimate, diagnosis
        self._best, self._seed = parameters.values(estimate.position), runs.seed
        self._runs = [
            (runs.seed_of(index), run.position, run.values, run.errors) for index, run in enumerate(runs.done)
        ]

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of the bounds."""
        return self._parameters.names

    @property
    def best(self) -> dict[str, Any]:
        """The best value of each parameter, in the unit of its bounds."""
        return self._parameters.named(self._best)

    @property
    def error(self) -> dict[str, Any]:
        """The standard error of each parameter, from the data's errors and the model's noise together."""
        return self._parameters.named(np.sqrt(np.diag(self.covariance)))

    @property
    def covariance(self) -> Floats:
        """The covariance matrix of the parameters, as plain numbers."""
        derivatives = self._parameters.derivatives(self._estimate.position)
        return self._estimate.covariance * np.outer(derivatives, derivatives)

    @property
    def chi2(self) -> float:
        """Chi-squared at the best values. The surrogate's own error is added to that of each point."""
        return float(self._estimate.chi_squared(self._estimate.position))

    @property
    def noise_fraction(self) -> float:
        """The greatest fraction of any variance that is due to the model's noise. More packets would remove it."""
        return self._estimate.noise_fraction

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The parameters whose best value lies on a bound."""
        return self._diagnosis.on_bound

    @property
    def unconstrained(self) -> tuple[str, ...]:
        """The parameters that the data hardly narrow down within their bounds."""
        return self._diagnosis.unconstrained

    @property
    def confirmed(self) -> bool:
        """Whether a fresh run at the best values agreed with ``predict``."""
        return self._diagnosis.confirmed

    @property
    def seed(self) -> int:
        """The seed with which the fit can be repeated."""
        return self._seed

    @property
    def runs(self) -> "QTable":
        """A row for each run: its parameters, its ``seed``, and the ``model_values`` and ``model_errors`` it gave."""
        from astropy.table import QTable

        seeds, positions, values, errors = (np.array(column) for column in zip(*self._runs, strict=True))
        own, shape = self._parameters, (len(seeds), *self._data.shape)
        columns = {
            name: row * unit
            for name, row, unit in zip(own.names, own.values(positions).T, own.units, strict=True)
        }
        given = {"model_values": values, "model_errors": errors}
        return QTable(
            columns
            | {"seed": seeds}
            | {name: rows.reshape(shape) * self._data.unit for name, rows in given.items()}
        )

    def predict(self, /, **parameters: Any) -> Any:
        """The model's values, as a smooth and quick function of its parameters.

        It is most accurate near the best values, where most runs were made. It warns where its own error is
        large beside the prediction or the data's errors. Run the model itself there.

        Parameters
        ----------
        **parameters : Quantity or float
            Within their bounds. A plain number is in the unit of the bounds. Those left out take their best values.

        Returns
        -------
        Quantity or ndarray
            With the shape and the unit of the data.
        """
        values = self._parameters.changed(self._best, parameters)
        self._parameters.check_within(values)
        position = self._parameters.position(values)
        if not self._estimate.is_reliable(position):
            warn(
                printable(f"The prediction at {self._parameters.text(position)} may be far off, ")
                + "since the fit's runs say too little of the model there. Run the model itself."
            )
        return self._data.shaped(self._estimate.surrogate.predict(position))

    def log_likelihood(self, values: Any = None, /, **parameters: Any) -> float:
        """The logarithm of the likelihood, less a constant, for samplers such as emcee and for iminuit.

        It is -chi2 / 2, widened where the model's noise is correlated between the points. Unlike ``predict``, it
        never warns.

        Parameters
        ----------
        values : array of float or dict, optional
            A plain number for each parameter, or values by name such as ``best``.
        **parameters : Quantity or float
            As for ``predict``. They replace those in ``values``. Those in neither take their best values.

        Returns
        -------
        float
            Minus infinity beyond the bounds.
        """
        if values is None or isinstance(values, Mapping):
            row = self._parameters.changed(self._best, values or {})
        else:
            row = units.plain_array(values, "values")
        if row.shape != self._best.shape:
            raise InputError(
                printable(f"values must hold one plain number for each of {', '.join(self.names)}.")
            )
        if parameters:
            row = self._parameters.changed(row, parameters)
        if self._parameters.outside(row).any():
            return -math.inf
        return float(
            -0.5 * self._estimate.chi_squared(self._parameters.position(row)) / self._estimate.temperature
        )

    def to_gammapy(self, photon_energy: Dimensional) -> Any:
        """The fitted spectrum as a model of gammapy's, whose parameters are free within their bounds.

        Parameters
        ----------
        photon_energy : Quantity
            The energy of each point of the data, which must be fluxes such as dN/dE or E^2 dN/dE.

        Returns
        -------
        gammapy.modeling.models.SpectralModel
            Power laws join the points. Beyond them it is 0. It starts with the fit's values and covariance. A name
            that gammapy uses itself gains an underscore, as in ``energy_``. It can be pickled, but not written to YAML.
        """
        from cosmito.fitting.gammapy_models import FittedSpectrum

        model = FittedSpectrum(self._parameters, self._data, self._estimate, photon_energy).model()
        model.covariance = self.covariance
        return model

    def __str__(self) -> str:
        width, errors = max(map(len, self.names)), np.sqrt(np.diag(self.covariance))
        rows = zip(self.names, self._best, errors, self._parameters.units, strict=True)
        lines = [
            f"{name:<{width}} = {value:.4g} +- {error:.2g} {unit}".rstrip()
            for name, value, error, unit in rows
        ]
        gain = 1 - math.sqrt(max(1 - self.noise_fraction, 0))
        lines += [
            f"chi2 = {self.chi2:.4g} for {len(self._data.values)} points, from {len(self._runs)} runs",
            f"Without the model's Monte Carlo noise, these errors would be up to {gain:.0%} smaller.",
        ]
        return printable("\n".join(lines + self._diagnosis.warnings))

    def __repr__(self) -> str:
        return printable(f"<Fit: {', '.join(f'{name}={value:.4g}' for name, value in self.best.items())}>")
