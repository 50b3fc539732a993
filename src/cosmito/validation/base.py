"""How a validation problem is written and run.

A problem is a function in any module of this package, marked with ``@problem``. It takes a Trial, runs its
simulation, records each comparison with ``trial.check`` or one of its helpers, and draws on ``trial.axes()``.
The first line of its docstring is its title.
"""

import importlib
import math
import pkgutil
import textwrap
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import Packets
from cosmito.observe import figures
from cosmito.simulation import Simulation

#: A quick run may miss a bound by sampling noise alone, so it is allowed this many standard deviations.
_QUICK_SIGMAS = 4.0


class Check(NamedTuple):
    name: str
    error: float
    #: The error that sampling noise alone would give, on average; 0 if there is none.
    sampling_noise: float
    bound: float
    #: What Krumholz et al. 2022 report, if they tried this.
    paper: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.bound)


@dataclass
class Trial:
    """One run of one problem: with `full`, at the paper's packet count."""

    full: bool = False
    threads: int | None = None
    seed: int = 1
    checks: list[Check] = field(default_factory=list)
    figure: Any = None
    packets: int = 0
    seconds: float = 0.0

    def count(self, full: float, quick: float) -> int:
        """The number of packets to use."""
        self.packets = int(full if self.full else quick)
        return self.packets

    def simulation(self, gas: Any, transport: Any = None, **options: Any) -> Simulation:
        """A simulation at default settings, but with no processes unless they are named."""
        defaults: dict[str, Any] = {"processes": [], "seed": self.seed, "threads": self.threads}
        return Simulation(gas, transport, **defaults | options)

    def axes(self, panels: int = 1) -> Any:
        """A row of axes on the problem's figure."""
        self.figure, grid = figures.new_figure(1, panels, panel=(4.6, 3.4))
        return grid[0]

    def check(
        self,
        name: str,
        error: float,
        bound: float,
        *,
        sampling_noise: float = 0,
        scatter: float = 0,
        paper: str = "",
    ) -> None:
        """Record an error. `sampling_noise` and `scatter` are the mean and the standard deviation of its noise.

        A quick run's bound is widened to allow for that noise, but a full run's is not.
        """
        allowed = bound if self.full else max(bound, sampling_noise + _QUICK_SIGMAS * scatter)
        self.checks.append(Check(name, float(error), float(sampling_noise), float(allowed), paper))

    def check_ratios(self, name: str, ratios: Any, errors: Any, bound: float, paper: str = "") -> None:
        """The greatest departure from 1 among ratios with these standard errors."""
        noise = np.abs(np.random.default_rng(0).normal(size=(1000, np.size(ratios))) * errors).max(axis=1)
        error = np.max(np.abs(np.subtract(ratios, 1)))
        self.check(name, error, bound, sampling_noise=noise.mean(), scatter=noise.std(), paper=paper)

    def check_fractions(
        self, name: str, counts: Array, expected: Floats, total: float, bound: float, paper: str = ""
    ) -> None:
        """The L1 error of packet counts in bins, against their expected fractions of `total` packets."""
        spread = np.sqrt(expected * (1 - expected) / total)
        self.check_deviations(name, counts / total - expected, spread, bound, paper)

    def check_deviations(
        self, name: str, deviations: Any, sigmas: Any, bound: float, paper: str = ""
    ) -> None:
        """The sum of the absolute values of deviations, whose noise is Gaussian with these standard errors."""
        sampling_noise = math.sqrt(2 / math.pi) * np.sum(sigmas)
        scatter = math.sqrt((1 - 2 / math.pi) * np.sum(np.square(sigmas)))
        self.check(
            name,
            np.sum(np.abs(deviations)),
            bound,
            sampling_noise=sampling_noise,
            scatter=scatter,
            paper=paper,
        )

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


Problem = Callable[[Trial], None]
_PROBLEMS: dict[str, Problem] = {}


def problem(function: Problem) -> Problem:
    _PROBLEMS[function.__name__] = function
    return function


def problems() -> dict[str, Problem]:
    """All the problems, by name."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")
    return dict(sorted(_PROBLEMS.items(), key=lambda item: item[1].__module__))


def title(function: Problem) -> str:
    return (function.__doc__ or "").partition("\n")[0].rstrip(".")


def attempt(function: Problem, trial: Trial) -> Trial:
    began = time.perf_counter()
    with warnings.catch_warnings():
        # The exact answers also outrun light, and stop at the same lowest momentum.
        warnings.filterwarnings(
            "ignore", ".*(have gone faster than light|energy that would ionise|cooled unequally)"
        )
        function(trial)
    trial.seconds = time.perf_counter() - began
    if trial.figure is not None:
        trial.figure.suptitle(textwrap.fill(title(function), 55 * len(trial.figure.axes)), fontsize="medium")
    return trial


def protons_at(position: Floats) -> Packets:
    """GeV protons of unit weight at CGS positions."""
    return Packets("proton", position * u.cm, "1 GeV", 1)


def mean_over(samples: Floats, exact: float) -> tuple[float, float]:
    """The mean of the samples over its exact value, and the standard error of that ratio."""
    return samples.mean() / exact, samples.std() / math.sqrt(len(samples)) / abs(exact)


def draw_fractions(
    axes: Any, edges: Floats, counts: Array, expected: Floats, total: float, label: str | None = None
) -> None:
    """Binned packets per unit of the abscissa, with their errors, over the exact answer."""
    widths = np.diff(edges)
    exact = axes.stairs(expected / widths, edges, baseline=None, color="0.3", linewidth=0.8)
    exact.set_label(None if axes.get_legend_handles_labels()[0] else "exact")
    seen = (counts / total / widths, np.sqrt(counts) / total / widths)
    axes.errorbar(edges[:-1] + widths / 2, *seen, fmt="o", markersize=3, label=label or "cosmito")
    figures.legend(axes)


def draw_ratios(axes: Any, x: Any, ratios: Any, errors: Any, label: str | None = None) -> None:
    axes.axhline(1, color="0.3", linewidth=0.8)
    axes.errorbar(x, ratios, errors, fmt="o", markersize=3, label=label)
    axes.set_ylabel("cosmito / exact")
    figures.legend(axes)
