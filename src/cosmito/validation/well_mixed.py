"""Uniform cosmic rays must stay uniform, however the field and the coefficients vary.

They would also stay so if they did not move, so each problem checks a rate too.
"""

import math
from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import PARSEC
from cosmito.core.models import model_of
from cosmito.core.regions import Box, Sphere, direction
from cosmito.gas.analytic import AnalyticGas, gas_state
from cosmito.gas.base import Gas
from cosmito.gas.mesh import MeshGas
from cosmito.gas.turbulence import turbulent_gas
from cosmito.gas.uniform import UniformGas
from cosmito.transport.arguments import coefficients
from cosmito.transport.custom import CustomTransport
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Trial, draw_ratios, problem, protons_at
from cosmito.validation.exact_spread import spread_across_layers, spread_along_lines
from cosmito.validation.field_lines import has_lines_everywhere, still_periodic_snapshot, uniform_positions

_K = 1e28
_SIDE = PARSEC
_BOX = (np.full(3, -_SIDE / 2), np.full(3, _SIDE / 2))
_RATE_BOUND = 0.03
#: The radius of the slow bubble, which fills a fifth of the box, and its fraction of K.
_BUBBLE, _SLOW = 0.363 * _SIDE, 0.01


def quintile_densities(start: Floats, end: Floats) -> tuple[Floats, float]:
    """The packets in each fifth of the volume, ranked by some quantity, over the even fraction; and its error."""
    counts = np.bincount(np.searchsorted(np.quantile(start, [0.2, 0.4, 0.6, 0.8]), end), minlength=5)
    return 5 * counts / len(end), math.sqrt(4 / len(end) + 4 / len(start))


def _mix(
    trial: Trial,
    axes: Any,
    name: str,
    gas: Gas,
    transport: Any,
    time: float,
    rank: Callable[[Floats], Floats],
    bound: float,
) -> Floats:
    """Check that packets stay uniform for a `time` in side^2 / K, and return their displacements."""
    domain = model_of(gas).domain
    left, right = (domain.left, domain.right) if domain else _BOX
    boundary = None if domain else Box(left * u.cm, right * u.cm, kind="periodic")
    positions = left + (right - left) * trial.rng().random((6 * trial.packets, 3))
    start, reference = positions[: trial.packets], positions[trial.packets :]
    simulation = trial.simulation(gas, transport, packets=protons_at(start), boundary=boundary)
    end = simulation.run(time * np.min(right - left) ** 2 / _K * u.s).packets.position.cgs.value
    ratios, error = quintile_densities(rank(reference), rank(left + (end - left) % (right - left)))
    trial.check_ratios(name, ratios, error, bound)
    draw_ratios(axes, np.arange(1, 6), ratios, error, name)
    return end - start


def _check_mean(trial: Trial, name: str, samples: Floats, exact: Any) -> None:
    """The mean of the `samples` against an exact number, or against the mean of samples of one."""
    error = math.sqrt(np.var(samples) / len(samples) + np.var(exact) / np.size(exact))
    trial.check_ratios(name, np.mean(samples) / np.mean(exact), error / np.mean(exact), _RATE_BOUND)


def _check_spread_along_lines(
    trial: Trial, name: str, gas: MeshGas, moved: Floats, time: float, coefficient: Any = None
) -> None:
    """`time` is in units of side^2 over the greatest K, and `coefficient(position)` is the fraction of that."""
    left, right = model_of(gas).domain.left, model_of(gas).domain.right
    # Where K varies, the spread differs far more from line to line.
    lines = (4000 if trial.full else 500) * (1 if coefficient is None else 8)
    starts, length = uniform_positions(gas, lines, trial.rng()), np.min(right - left) * math.sqrt(2 * time)
    exact = np.trace(spread_along_lines(gas, starts, length, coefficient), axis1=1, axis2=2)
    _check_mean(trial, name, np.sum(moved**2, axis=1) / length**2, exact / length**2)


def _strength(gas: Gas) -> Callable[[Floats], Floats]:
    return lambda position: model_of(gas).local(position, 0.0).field_strength


def _turbulent_box(**options: Any) -> MeshGas:
    return turbulent_gas(_SIDE * u.cm, "1 cm-3", [1, 0, 0] * u.uG, "2 uG", cells=32, max_mode=4, **options)


@problem
def turbulent_box(trial: Trial) -> None:
    """Uniform cosmic rays in a turbulent field, by quintile of field strength."""
    trial.count(4e5, 3e4)
    gas, (axes,) = _turbulent_box(), trial.axes()
    for name, fractions in (
        ("K_perp = 0", [1, 0]),
        ("K_perp = K_par / 10", [1, 0.1]),
        ("K_perp = 10 K_par", [0.1, 1]),
    ):
        transport = PowerLawTransport(*(fractions * u.cm**2 / u.s * _K))
        moved = _mix(trial, axes, name, gas, transport, 0.05, _strength(gas), 0.02)
        if fractions[1] == 0:
            _check_spread_along_lines(trial, f"spread, {name}", gas, moved, 0.05)
    axes.set(xlabel="quintile of $|B|$", xticks=range(1, 6))


def in_snapshot(gas: Gas) -> Callable[[Trial], None]:
    """The same problem in a user's periodic gas, which must be at rest."""
    snapshot = still_periodic_snapshot(gas)

    def snapshot_box(trial: Trial) -> None:
        """Uniform cosmic rays in a simulation's field, by quintile of field strength."""
        trial.count(4e5, 3e4)
        (axes,) = trial.axes()
        transport = PowerLawTransport(_K * u.cm**2 / u.s)
        moved = _mix(trial, axes, "parallel diffusion", gas, transport, 0.05, _strength(gas), 0.02)
        if has_lines_everywhere(snapshot):
            _check_spread_along_lines(trial, "spread", snapshot, moved, 0.05)
        axes.set(xlabel="quintile of $|B|$", xticks=range(1, 6))

    return snapshot_box


def _wave(
    x: float, y: float, z: float, t: float, particle: Any, gas: Any, cosmic_rays: Any, across: float
) -> Any:
    k = _K * 10 ** math.sin(2 * math.pi * x / _SIDE)
    return coefficients(k_parallel=k, k_perp=across * k)


def _by_density(x: float, y: float, z: float, t: float, particle: Any, gas: Any, cosmic_rays: Any) -> Any:
    return coefficients(k_parallel=_K * 2.34e-24 / gas.density, k_perp=0.1 * _K * 2.34e-24 / gas.density)


def _layers(x: float, y: float, z: float, t: float) -> Any:
    return gas_state(2.34e-24 * 10 ** -math.sin(2 * math.pi * x / _SIDE), (1e-6, 1e-6, 0.0))


@problem
def varying_coefficient(trial: Trial) -> None:
    """Uniform cosmic rays where a user's K varies a hundredfold, by quintile of K."""
    trial.count(1e5, 5e3)
    (axes,), box = trial.axes(), _turbulent_box(density_contrast=1)

    def phase(position: Floats) -> Floats:
        return np.sin(2 * np.pi * position[:, 0] / _SIDE)

    def wave(x: Floats) -> Floats:
        return 10 ** np.sin(2 * np.pi * x)

    name, gas = "wave, isotropic", UniformGas("1 cm-3", [1, 0, 0] * u.uG)
    moved = _mix(trial, axes, name, gas, CustomTransport(_wave, parameters={"across": 1}), 0.03, phase, 0.03)
    _check_mean(trial, f"spread, {name}", (moved[:, 0] / _SIDE) ** 2, spread_across_layers(wave, 1, 0.03))

    name = "wave, turbulent field"
    moved = _mix(trial, axes, name, box, CustomTransport(_wave, parameters={"across": 0}), 0.03, phase, 0.03)
    _check_spread_along_lines(
        trial, f"spread, {name}", box, moved, 0.3, lambda r: wave(r[..., 0] / _SIDE) / 10
    )

    transport, layers = CustomTransport(_by_density), AnalyticGas(_layers, _SIDE * u.cm)
    local = model_of(box).local
    _mix(trial, axes, "K ~ 1 / density", box, transport, 0.02, lambda r: -local(r, 0.0).density, 0.03)
    name = "K ~ 1 / density, analytic"
    moved = _mix(trial, axes, name, layers, transport, 0.05, phase, 0.03)
    # The field is at 45 degrees to x, so K_xx is the mean of K_par and K_perp.
    exact = spread_across_layers(lambda x: (1 + 0.1) / 2 * wave(x), 1, 0.05)
    _check_mean(trial, f"spread, {name}", (moved[:, 0] / _SIDE) ** 2, exact)
    axes.set(xlabel="quintile of $K$", xticks=range(1, 6))


def _bubble(
    x: float, y: float, z: float, t: float, particle: Any, gas: Any, cosmic_rays: Any, across: float
) -> Any:
    k = _SLOW * _K if x * x + y * y + z * z < _BUBBLE**2 else _K
    return coefficients(k_parallel=k, k_perp=across * k)


def _check_escape_time(trial: Trial, name: str, gas: Gas, transport: Any, dimensions: int) -> None:
    """From within the bubble to an absorbing sphere of five times its radius.

    The mean time T solves div K grad T = -1 in as many dimensions as packets diffuse in. On a straight line as
    in space, T = [(R^2 - a^2) / K + (a^2 - r^2) / K_slow] / (2 dimensions), for r within the bubble's radius a.
    """
    uniforms, wall = trial.rng().random((3, trial.packets // 3)), 5 * _BUBBLE
    radius = _BUBBLE * np.cbrt(uniforms[2])
    exact = np.mean(wall**2 - _BUBBLE**2 + (_BUBBLE**2 - radius**2) / _SLOW) / (2 * dimensions * _K)
    start = protons_at(radius[:, None] * direction(uniforms))
    end = trial.simulation(gas, transport, packets=start, boundary=Sphere(wall * u.cm)).run(30 * exact * u.s)
    ages = np.concatenate([packets.age.cgs.value for packets in (end.removed, end.packets)])
    _check_mean(trial, f"escape time, {name}", ages, exact)


@problem
def two_zones(trial: Trial) -> None:
    """Uniform cosmic rays where K jumps a hundredfold at the edge of a bubble, the innermost quintile."""
    trial.count(6e4, 2e3)
    gas, (axes,) = UniformGas("1 cm-3", [1, 1, 1] * u.uG), trial.axes()
    for name, across in (("isotropic", 1), ("K_perp = 0", 0)):
        transport = CustomTransport(_bubble, parameters={"across": across})
        _mix(trial, axes, name, gas, transport, 0.3, lambda position: np.sum(position**2, axis=1), 0.03)
        _check_escape_time(trial, name, gas, transport, 1 + 2 * across)
    axes.set(xlabel="quintile of radius", xticks=range(1, 6))
