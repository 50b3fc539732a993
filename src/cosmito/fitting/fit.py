"""Fitting a model whose every run is costly and noisy."""

import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

from cosmito.core import units
from cosmito.errors import InputError, RunError
from cosmito.fitting.data import Data
from cosmito.fitting.diagnosis import diagnose, report_model_warnings
from cosmito.fitting.estimate import Estimate
from cosmito.fitting.parameters import Parameters
from cosmito.fitting.result import Fit
from cosmito.fitting.runs import Run, Runs
from cosmito.fitting.surrogate import Surrogate
from cosmito.parallel import ranks
from cosmito.text.paths import as_path

#: The first round spans the bounds with this many runs for each parameter.
_FIRST_RUNS = 8
#: Each later round adds this fraction of the runs so far.
_GROWTH = 0.3
#: The fit may stop once the model's noise is below this fraction of the variance, and a round has moved the best
#: values by less than this many standard errors.
_MAX_NOISE_FRACTION, _MAX_SHIFT = 0.1, 0.5
#: By default, progress is reported once the fit has taken this long.
_SILENT_SECONDS = 20.0


def fit(
    model: Callable[..., Any],
    bounds: Mapping[str, Any],
    observed: Any,
    error: Any,
    seed: int | None = None,
    *,
    max_runs: int | None = None,
    output: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Fit:
    """Find the parameters with which a Monte Carlo model fits data best, and their errors.

    It runs the model across the bounds and then around the best values, and fits a smooth surrogate to the runs.
    A last run checks that surrogate. It warns if the check fails, if a best value lies on a bound, if the data do
    not constrain a parameter, or if the best fit is poor.

    Parameters
    ----------
    model : callable
        ``model(seed, **parameters)`` returns its values and their Monte Carlo errors, both shaped like ``observed``.
        It must pass the seed on to its simulation, and is refused if it does not. An argument named ``seed`` may
        stand anywhere. A run that gives NaN is left out. Each kind of warning is reported once, at the end.
    bounds : dict
        The lowest and highest value of each parameter, as quantities or numbers. The model gets the same kind.
    observed, error : array or Quantity
        The data, and their standard errors, which are taken as Gaussian and independent.
    seed : int, optional
        One seed gives the same fit. By default one is drawn, and recorded in the result.
    max_runs : int, optional
        By default 20, and 40 for each parameter. It stops sooner once the model's noise no longer matters.
    output : str or Path, optional
        A folder in which each run is kept.
    resume, overwrite : bool, default False
        Whether to go on with the fit in that folder, or to replace it. A fit may go on with a higher ``max_runs``.
    progress : bool, optional
        Whether to report each round. By default it does so once the fit has taken 20 seconds.

    Returns
    -------
    Fit
        With ``best``, ``error``, ``covariance``, ``chi2`` and the smooth ``predict``.

    Examples
    --------
    >>> import numpy as np
    >>> import cosmito as cm
    >>> x = np.arange(1.0, 6.0)
    >>> def model(seed, slope):
    ...     return slope * x + np.random.default_rng(seed).normal(0, 0.1, 5), 0.1
    >>> result = cm.fit(model, {"slope": (0, 5)}, observed=2 * x, error=0.5, seed=1)
    >>> print(f"{result.best['slope']:.1f} +- {result.error['slope']:.2f}")
    2.0 +- 0.07
    """
    parameters, data = Parameters(bounds), Data(observed, error)
    first = _FIRST_RUNS * len(parameters)
    most = (
        20 + 40 * len(parameters) if max_runs is None else units.count(max_runs, "max_runs", least=first + 4)
    )
    resume, overwrite = units.flag(resume, "resume"), units.flag(overwrite, "overwrite")
    if (resume and overwrite) or (output is None and (resume or overwrite)):
        raise InputError("Give at most one of resume and overwrite, and with it the folder as output.")
    wait = _SILENT_SECONDS if progress is None else 0 if units.flag(progress, "progress") else np.inf
    runs = Runs(model, parameters, data, None if seed is None else units.count(seed, "seed", least=0))
    if output is not None:
        runs.keep_in(as_path(output, "output"), resume=resume, overwrite=overwrite)

    try:
        estimate, check = _search(parameters, data, runs, most, wait)
    except Exception:
        report_model_warnings(parameters, runs.done, None)
        raise
    return Fit(parameters, data, estimate, runs, diagnose(parameters, data, estimate, runs.done, check))


def _search(parameters: Parameters, data: Data, runs: Runs, most: int, wait: float) -> tuple[Estimate, Run]:
    """The last estimate, and a fresh run at its best values. Progress is reported after `wait` seconds."""
    first = _FIRST_RUNS * len(parameters)
    began, random = time.perf_counter(), np.random.default_rng(runs.seed)
    positions = qmc.LatinHypercube(len(parameters), optimization="random-cd", rng=random).random(first)
    estimate, seed_checked = None, False
    while len(positions):
        for position in positions:
            run = runs.add(position)
            if estimate is None and run.is_noisy and not seed_checked:
                runs.check_seed(run)
                seed_checked = True
        earlier, estimate = estimate, _estimated(runs, data, estimate, random)
        if time.perf_counter() - began >= wait and ranks.world().rank == 0:
            values = parameters.text(estimate.position)
            print(f"cosmito: after {len(runs.done)} of at most {most} runs, {values}", file=sys.stderr)
        count = min(max(round(_GROWTH * len(runs.done)), 4), most - 1 - len(runs.done))
        settled = len(runs.done) >= 2 * first and earlier is not None and _has_settled(estimate, earlier)
        positions = positions[:0] if settled or not count else estimate.next_positions(count, random)
    assert estimate is not None
    while not np.allclose(
        (check := runs.add(estimate.position)).position, estimate.position, rtol=0, atol=1e-6
    ):
        pass  # that run was from the folder of a longer fit
    return estimate, check


def _estimated(runs: Runs, data: Data, earlier: Estimate | None, random: np.random.Generator) -> Estimate:
    usable = [run for run in runs.done if run.is_finite]
    if len(usable) < len(runs.done) / 2:
        raise RunError(
            f"The model gave NaN or infinity in {len(runs.done) - len(usable)} of {len(runs.done)} runs. Narrow the "
            "bounds, or give it more packets."
        )
    return Estimate(Surrogate(usable, data, earlier.surrogate if earlier else None), data, random)


def _has_settled(estimate: Estimate, earlier: Estimate) -> bool:
    moved = estimate.position - earlier.position
    distance = float(moved @ np.linalg.solve(estimate.covariance, moved))
    return estimate.noise_fraction < _MAX_NOISE_FRACTION and distance < _MAX_SHIFT**2
