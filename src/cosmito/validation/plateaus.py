"""Streaming down the pressure gradient, where it levels a plateau and cools it.

The protons have 1 TeV, so that the adiabatic index is 4/3. Lengths are in pc, and times in pc over the Alfven speed.
"""

import math
from typing import Any

import astropy.units as u
import numpy as np
from scipy import integrate, special

from cosmito.core.arrays import Floats
from cosmito.core.constants import BOLTZMANN, ELEMENTARY_CHARGE, HYDROGEN_MASS, PARSEC, SPEED_OF_LIGHT
from cosmito.core.packets import Packets
from cosmito.core.regions import Box
from cosmito.gas.analytic import AnalyticGas, gas_state
from cosmito.gas.composition import Composition
from cosmito.gas.uniform import UniformGas
from cosmito.observe import figures
from cosmito.results.snapshot import Snapshot
from cosmito.sources.source import Source
from cosmito.sources.spectra import Monoenergetic
from cosmito.transport.power_law import PowerLawTransport
from cosmito.transport.self_confinement import SelfConfinement
from cosmito.validation.base import Trial, mean_over, problem
from cosmito.validation.fluid import evolve_fluid

_DENSITY, _FIELD, _BOUND = HYDROGEN_MASS, 5e-6, 0.015
_SPEED = _FIELD / math.sqrt(4 * math.pi * _DENSITY)
_TIME, _IONS = PARSEC / _SPEED * u.s, Composition(Hplus=1)
_DOWN_GRADIENT = PowerLawTransport(streaming_speed="alfven", streaming_direction="down_gradient")


def _uniform_gas() -> UniformGas:
    return UniformGas(_DENSITY * u.g / u.cm**3, [_FIELD, 0, 0] * u.G, composition=_IONS)


def _box(length: float, kind: str = "periodic") -> Box:
    corner = np.array([length, 1, 1]) * u.pc
    return Box(-corner, corner, kind=[kind, "periodic", "periodic"])


def _gaussian(trial: Trial, count: int, across: float, weight: float = 1) -> Packets:
    rng = trial.rng()
    position = np.column_stack([rng.normal(size=count), across * rng.uniform(-1, 1, (count, 2))])
    return Packets("proton", position * u.pc, "1 TeV", weight)


def _disc(half_height: float) -> Source:
    return Source("proton", Monoenergetic("1 TeV"), rate=1 / _TIME, position=_box(half_height))


def _compare(trial: Trial, snapshot: Snapshot, edges: Floats, exact: Floats, bound: float = _BOUND) -> None:
    """`exact` has the particles and their energy, in TeV, between each two edges of |x|."""
    packets = snapshot.packets
    x, energy = abs(packets.position[:, 0].to_value(u.pc)), packets.kinetic_energy.to_value(u.TeV)
    for axes, name, each, expected in zip(
        trial.axes(2), ("number", "pressure"), (1, energy), exact, strict=True
    ):
        found, squares = (
            np.histogram(np.minimum(x, edges[-1]), edges, weights=(packets.weight * each) ** n)[0]
            for n in (1, 2)
        )
        total, widths = expected.sum(), np.diff(edges)
        trial.check_deviations(
            f"L1 of the {name}", (found - expected) / total, np.sqrt(squares) / total, bound
        )
        axes.stairs(
            expected / widths / total, edges, baseline=None, color="0.3", linewidth=0.8, label="exact"
        )
        axes.errorbar(
            edges[1:] - widths / 2,
            *[found, np.sqrt(squares)] / widths / total,
            fmt="o",
            markersize=3,
            label="cosmito",
        )
        axes.set(xlabel="|x| (pc)", ylabel=f"fraction of the {name} per pc", ylim=(0, None))
        figures.legend(axes)
    trial.check_ratios("energy left", found.sum() / total, math.sqrt(squares.sum()) / total, bound)


def levelled_gaussian(time: float, edges: Floats) -> Floats:
    """The exact fractions of the number and of the initial energy between edges of |x|.

    The flanks move out unchanged. The plateau reaches X = s + t, where s is where its edge began, and expands evenly:
    d ln P / dt = -(4/3) / X. With P = exp(-s^2 / 2), that is s ds/dt = (4/3) / (s + t).
    """
    s = np.linspace(0, 6, 6001)
    t = integrate.solve_ivp(
        lambda s, t: 0.75 * s * (s + t), (0, 6), [0.0], t_eval=s, rtol=1e-9, atol=1e-12
    ).y[0]
    edge = np.interp(time, t, s)
    # What joined the plateau at s has since been stretched as the pressure to the power -3/4.
    final = np.where(s < edge, (s + t) * np.exp(0.375 * (edge**2 - s**2)), s + time)
    cooling = np.exp(-np.maximum(edge**2 - s**2, 0) / 8)
    number = special.erf(s / math.sqrt(2))
    energy = integrate.cumulative_trapezoid(cooling, number, initial=0)
    return np.diff([np.interp([*edges[:-1], np.inf], final, each) for each in (number, energy)])


def _spreading(trial: Trial, across: float, **options: Any) -> None:
    count, edges, fine = trial.count(1e6, 2e4), np.linspace(0, 6, 21), np.linspace(0, 8, 2001)
    start = _gaussian(trial, count, across, 1 / count)
    snapshot = trial.simulation(_uniform_gas(), _DOWN_GRADIENT, packets=start, **options).run(2 * _TIME)
    _compare(trial, snapshot, edges, levelled_gaussian(2, edges))
    gained = abs(snapshot.packets.position[:, 0].to_value(u.pc)) - abs(start.position[:, 0].to_value(u.pc))
    exact = levelled_gaussian(2, fine)[0] @ (fine[1:] + fine[:-1]) / 2 - math.sqrt(2 / math.pi)
    trial.check_ratios("rate of spreading", *mean_over(gained, exact), _BOUND)


@problem
def streaming_slab(trial: Trial) -> None:
    """A Gaussian slab streams for two standard deviations, in a periodic box two wide."""
    _spreading(trial, 1, boundary=_box(20))


@problem
def streaming_line(trial: Trial) -> None:
    """A Gaussian on one field line streams for two standard deviations."""
    _spreading(trial, 0)


def _halo(trial: Trial, solve: Any) -> None:
    """The disc expands evenly, so it is as dense as the halo, and its particles keep 3/4 of their energy."""
    simulation = trial.simulation(
        _uniform_gas(), _DOWN_GRADIENT, sources=_disc(0.2), boundary=_box(1, "absorbing")
    )
    edges = np.linspace(0, 1, 6)
    _compare(trial, solve(simulation, trial.count(1e6, 2e4)), edges, np.outer([1, 0.75], np.diff(edges)))


@problem
def fed_halo(trial: Trial) -> None:
    """A disc feeds a halo of five times its height, by streaming alone."""
    _halo(trial, lambda simulation, count: simulation.run(3 * _TIME, count))


@problem
def steady_halo(trial: Trial) -> None:
    """The disc and its halo again, as a non-linear steady state."""
    _halo(trial, lambda simulation, count: simulation.steady_state(count // 10))


def _clouds(x: float, y: float, z: float, t: float) -> Any:
    contrast = 1 + 8 * math.exp(-(((abs(x) / PARSEC - 1) / 0.2) ** 2))
    return gas_state(_DENSITY * contrast, (_FIELD, 0.0, 0.0))


def _binned(fine: Floats, state: Floats, edges: Floats) -> Floats:
    return np.diff(
        [np.interp([*edges[:-1], np.inf], fine, np.append(0, each.cumsum())) for each in state * fine[1]]
    )


@problem
def bottleneck(trial: Trial) -> None:
    """Cosmic rays from a disc back up in front of a cloud nine times as dense, and cool behind it."""
    gas, fine = AnalyticGas(_clouds, "0.2 pc", composition=_IONS), np.linspace(0, 2, 401)
    speed = 1 / np.sqrt(1 + 8 * np.exp(-(((fine - 1) / 0.2) ** 2)))
    exact = evolve_fluid(fine, np.zeros(400), speed, 5, np.where(fine[1:] < 0.201, 5.0, 0))
    simulation = trial.simulation(gas, _DOWN_GRADIENT, sources=_disc(0.2), boundary=_box(2, "absorbing"))
    edges = np.linspace(0, 2, 11)
    _compare(
        trial, simulation.run(5 * _TIME, trial.count(2e5, 1e4)), edges, _binned(fine, exact, edges), 0.03
    )


@problem
def self_confinement(trial: Trial) -> None:
    """A Gaussian slab scatters off the waves that it drives, against non-linear Landau damping."""
    count, unit, most = trial.count(1e6, 2e4), PARSEC * _SPEED, 30.0
    # The balance of docs/nonlinear.md is K^2 |dn/dx| = constant. The slab is as dense as makes it 1/4 in these units.
    growth = math.pi / 16 * ELEMENTARY_CHARGE * _FIELD / (SPEED_OF_LIGHT * _DENSITY * _SPEED)
    constant = 0.3 * math.sqrt(BOLTZMANN * 1e4 / HYDROGEN_MASS) * SPEED_OF_LIGHT / growth
    number = 4 * constant / unit**2 * PARSEC * 4 * PARSEC**3
    fine, edges = np.linspace(0, 24, 1201), np.linspace(0, 8, 17)
    start = np.diff(special.erf(fine / math.sqrt(2))) / fine[1]
    exact = evolve_fluid(
        fine, start, np.ones(1201), 1, diffusion=lambda gradient: 1 / (np.sqrt(4 * gradient) + 1 / most)
    )
    simulation = trial.simulation(
        _uniform_gas(),
        SelfConfinement(k_max=most * unit * u.cm**2 / u.s),
        packets=_gaussian(trial, count, 1, 2 * number / count),
        boundary=_box(100),
    )
    _compare(trial, simulation.run(_TIME), edges, 2 * number * _binned(fine, exact, edges), 0.03)
