"""What may be wrong with a finished fit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from cosmito.errors import CosmitoWarning, RangeWarning, printable, warn
from cosmito.fitting.data import Data
from cosmito.fitting.estimate import PRIOR, Estimate, degrees_of_freedom
from cosmito.fitting.parameters import Parameters
from cosmito.fitting.runs import Run

#: A parameter is unconstrained if the data leave this much of the variance that its bounds alone would.
_LOOSE = 0.4
#: It is on a bound if it is within this many of its errors of it.
_TOUCHING = 0.05
#: A discrepancy with a p-value below this is taken to be real.
_SIGNIFICANCE = 1e-4
#: A miss by this fraction of the data's error does not matter.
_HARMLESS = 0.3
#: A run is near the best values if it is within this many standard errors of them.
_NEAR = 3
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")


class Diagnosis(NamedTuple):
    on_bound: tuple[str, ...]
    unconstrained: tuple[str, ...]
    confirmed: bool
    warnings: list[str]


def diagnose(
    parameters: Parameters, data: Data, estimate: Estimate, runs: Sequence[Run], check: Run
) -> Diagnosis:
    """Find what is wrong with the fit, and issue a warning for each fault."""
    variances, position = np.diag(estimate.covariance), estimate.position
    loose = variances * PRIOR > _LOOSE
    touching = ~loose & (np.minimum(position, 1 - position) < _TOUCHING * np.sqrt(variances) + 1e-6)
    unconstrained, on_bound = (tuple(np.array(parameters.names)[each].tolist()) for each in (loose, touching))
    confirmed, chi_squared = _confirms(check, data, estimate), estimate.chi_squared(position)
    failed, freedom = sum(not run.is_finite for run in runs), len(data.values) - np.sum(~loose & ~touching)
    found = {
        f"The best {' and '.join(on_bound)} lies on a bound, so the errors do not hold. Widen the bounds if the "
        "model allows it.": bool(on_bound),
        f"Within the bounds, the data leave {' and '.join(unconstrained)} unconstrained, alone or through a "
        "degeneracy. Those errors reflect the bounds. Fix a parameter, add data, or lower the model's "
        "noise.": bool(unconstrained),
        "A fresh run at the best values disagrees with the surrogate, so do not trust this fit. Check that the model "
        "is smooth and that its errors are right; then narrow the bounds, or raise max_runs.": not confirmed,
        f"The best fit is poor: chi-squared is {chi_squared:.4g} for {len(data.values)} points. The errors of the "
        "parameters hold only for a model that fits.": freedom > 0
        and chi_squared > estimate.temperature * stats.chi2.isf(_SIGNIFICANCE, freedom),
        f"{failed} of {len(runs)} runs gave NaN or infinity, and were left out. The fit knows nothing of the model "
        "there.": failed > 0,
    }
    messages = [printable(message) for message, holds in found.items() if holds]
    for message in messages:
        warn(message)
    messages += report_model_warnings(parameters, runs, estimate)
    return Diagnosis(on_bound, unconstrained, confirmed, messages)


def report_model_warnings(
    parameters: Parameters, runs: Sequence[Run], estimate: Estimate | None
) -> list[str]:
    """Issue each kind of warning that the runs gave once. Those of one kind differ only in their numbers."""
    distances = np.zeros(len(runs))
    if estimate is not None:
        offsets = np.array([run.position for run in runs]) - estimate.position
        distances = np.sqrt(np.sum(offsets @ np.linalg.inv(estimate.covariance) * offsets, axis=1))
    kinds: dict[tuple[str, str], dict[int, str]] = {}
    for index in np.argsort(distances, kind="stable").tolist():
        for category, text in runs[index].warnings:
            kinds.setdefault((category, _NUMBER.sub("#", text)), {}).setdefault(index, text)
    messages = []
    for (category, _), texts in kinds.items():
        nearest, text = next(iter(texts.items()))
        message = (
            f"{text}\nThe model gave this {category} in {len(texts)} of {len(runs)} runs, such as that with "
            f"{parameters.text(runs[nearest].position)}."
        )
        if near := np.sum(distances[list(texts)] <= _NEAR) * (estimate is not None):
            message += (
                f" Of the {np.sum(distances <= _NEAR)} runs near the best values, {near} gave it, so it may affect "
                "the fit."
            )
        elif estimate is not None:
            message += " No run near the best values gave it."
        messages.append(printable(message))
        warn(messages[-1], RangeWarning if category == RangeWarning.__name__ else CosmitoWarning)
    return messages


def _confirms(check: Run, data: Data, estimate: Estimate) -> bool:
    """Whether a run agrees with the surrogate, if its noise is as stated and as correlated as that of the others."""
    variances = (
        check.errors**2
        + np.minimum(estimate.variances - data.errors**2, check.errors**2)
        + (_HARMLESS * data.errors) ** 2
    )
    miss = np.mean((check.values - estimate.surrogate.predict(estimate.position)) ** 2 / variances)
    parts = degrees_of_freedom(estimate.scatter / np.sqrt(variances))
    return bool(miss < stats.chi2.isf(_SIGNIFICANCE, parts) / parts)
