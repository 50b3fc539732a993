"""The linear diffusion problems of Krumholz et al. 2022, sections 4.1.1 to 4.1.4 and 4.2.1."""

import math
from typing import Any

import astropy.units as u
import numpy as np
from scipy import special, stats

from cosmito.core.arrays import Floats
from cosmito.core.constants import GEV, HYDROGEN_MASS, MILLIBARN, PARSEC, PROTON_MASS, SPEED_OF_LIGHT
from cosmito.core.regions import direction
from cosmito.gas.analytic import AnalyticGas, gas_state
from cosmito.gas.uniform import UniformGas
from cosmito.sources.source import Source
from cosmito.sources.spectra import Monoenergetic, PowerLaw
from cosmito.transport.arguments import coefficients
from cosmito.transport.custom import CustomTransport
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Trial, draw_fractions, problem, protons_at

_LUMINOSITY = "1e38 erg/s"
_ALONG_X = [5, 0, 0] * u.uG
_PROTON_MOMENTUM = PROTON_MASS * SPEED_OF_LIGHT
#: Midpoints for averaging over the ages of a constant source's packets, as fractions of the run.
_AGES = (np.arange(2000) + 0.5) / 2000


def _anisotropic() -> PowerLawTransport:
    return PowerLawTransport(k_parallel="4e28 cm2/s", k_perp="1e28 cm2/s", index=0.5)


def _scaled_radius(packets: Any, time: float) -> Floats:
    """r' / sqrt(K_perp t), where r' has the axis along the field halved."""
    k_perp = 1e28 * np.sqrt(packets.momentum.cgs.value / _PROTON_MOMENTUM)
    return np.linalg.norm(packets.position.cgs.value / [2, 1, 1], axis=1) / np.sqrt(k_perp * time)


def _shell_fractions(edges: Floats, survival: Any = 1.0) -> Floats:
    """The fraction of a constant source's packets in each shell of scaled radius."""
    within = stats.chi2.cdf(edges[:, None] ** 2 / (2 * _AGES), 3)
    return np.diff(within, axis=0) @ np.transpose(survival * np.ones_like(_AGES)) / len(_AGES)


@problem
def anisotropic_diffusion(trial: Trial) -> None:
    """Anisotropic, momentum-dependent diffusion from a point source.

    20 equal bins in scaled radius, from 0 to 6.
    """
    energies, time = (1, 10, 100), 2e9
    sources = [Source("proton", Monoenergetic(energy * u.GeV), _LUMINOSITY) for energy in energies]
    simulation = trial.simulation(UniformGas("1 cm-3", _ALONG_X), _anisotropic(), sources=sources)
    packets = simulation.run(time * u.s, trial.count(2e6, 3e5)).packets
    edges, (axes,) = np.linspace(0, 6, 21), trial.axes()
    for index, energy in enumerate(energies):
        own = packets[packets.source == index]
        counts = np.histogram(_scaled_radius(own, time), edges, weights=own.weight / own.weight.mean())[0]
        total = 1e38 * time / (energy * GEV) / own.weight.mean()
        trial.check_fractions(f"L1 at {energy} GeV", counts, _shell_fractions(edges), total, 0.01, "< 1%")
        draw_fractions(axes, edges, counts, _shell_fractions(edges), total, f"{energy} GeV")
    axes.set(xlabel=r"$r'/\sqrt{K_\perp t}$", ylabel="fraction of energy per unit radius", yscale="log")


def _variable(x: float, y: float, z: float, t: float, particle: Any, gas: Any, cosmic_rays: Any) -> Any:
    k = 4e28 * ((x * x + y * y + z * z) / 1e36) ** -0.25 * (t / 1e8)
    return coefficients(k_parallel=k, k_perp=k)


@problem
def variable_diffusion(trial: Trial) -> None:
    """A diffusion coefficient that varies as t / sqrt(r).

    In the similarity solution, (2 eta / 2.5^2) (r / r0)^2.5 (t0 / t)^2 has a gamma distribution of shape 1.2.
    16 equal bins in radius, from 0 to 12 r0.
    """
    count, rng = trial.count(2.5e5, 1e4), trial.rng()
    scale = 2.5**2 / (2 * 1e36 / (4e28 * 1e8))
    radius = 1e18 * (scale * rng.gamma(1.2, size=count)) ** 0.4
    start = protons_at(radius[:, None] * direction(rng.random((2, count))))
    gas = UniformGas("1 cm-3", _ALONG_X)
    simulation = trial.simulation(gas, CustomTransport(_variable), packets=start, start_time="1e8 s")
    packets = simulation.run("2e8 s").packets
    edges, (axes,) = np.linspace(0, 12, 17), trial.axes()
    counts = np.histogram(np.linalg.norm(packets.position.cgs.value, axis=1) / 1e18, edges)[0]
    expected = np.diff(special.gammainc(1.2, edges**2.5 / (4 * scale)))
    trial.check_fractions("L1", counts, expected, count, 0.01, "< 1%")
    draw_fractions(axes, edges, counts, expected, count)
    axes.set(xlabel="$r/r_0$", ylabel="fraction of energy per unit radius")


_LOOP_TIME = PARSEC**2 / 1e28
_LOOP_FREQUENCY = 4 * math.pi / _LOOP_TIME


def _loop(x: float, y: float, z: float, t: float) -> Any:
    x -= PARSEC * math.sin(_LOOP_FREQUENCY * t)
    field = 1e-6 / math.sqrt(x * x + y * y)
    speed = PARSEC * _LOOP_FREQUENCY * math.cos(_LOOP_FREQUENCY * t)
    return gas_state(
        density=2.34e-24, magnetic_field=(-y * field, x * field, 0.0), velocity=(speed, 0.0, 0.0)
    )


@problem
def oscillating_loop(trial: Trial) -> None:
    """Diffusion around a loop of field that is shaken for eight periods.

    20 equal bins in angle. Packets should never leave the loop's radius.
    """
    source = Source(
        "proton",
        Monoenergetic("1 GeV"),
        _LUMINOSITY,
        position=lambda t: (PARSEC * (1 + np.sin(_LOOP_FREQUENCY * t)), 0, 0),
    )
    simulation = trial.simulation(
        AnalyticGas(_loop, "1 pc"), PowerLawTransport("1e28 cm2/s"), sources=[source]
    )
    count = trial.count(3.81e5, 5e3)
    x, y, _ = simulation.run(4 * _LOOP_TIME * u.s, count).packets.position.to_value(u.pc).T
    edges, n = np.linspace(-np.pi, np.pi, 21), np.arange(1, 2001)[:, None]
    cumulative = (edges + 0.5 * np.sum(np.sin(n * edges) / n**3 * -np.expm1(-4 * n**2), axis=0)) / (2 * np.pi)
    counts, drift = np.histogram(np.arctan2(y, x), edges)[0], np.hypot(x, y) - 1
    trial.check_fractions("L1", counts, np.diff(cumulative), count, 0.01, "< 1%")
    trial.check("rms drift across lines / radius", np.sqrt(np.mean(drift**2)), 5.7e-6, paper="5.7e-6")
    around, across = trial.axes(2)
    draw_fractions(around, edges, counts, np.diff(cumulative), count)
    around.set(xlabel="angle around the loop", ylabel="fraction of energy per radian")
    across.hist(1e6 * drift, 50)
    across.set(xlabel=r"$10^6\,(r/r_0 - 1)$", ylabel="packets")


@problem
def momentum_diffusion(trial: Trial) -> None:
    """Diffusion in momentum from a constant source, for one diffusion time.

    40 equal bins from 0 to 8 p0. (p / sigma)^2 has a non-central chi-squared distribution at each age.
    """
    transport = PowerLawTransport(k_momentum="1 GeV2/(c2 Myr)")
    source, count = Source("proton", Monoenergetic("1 GeV/c"), _LUMINOSITY), trial.count(3.16e6, 1e5)
    simulation = trial.simulation(UniformGas("1 cm-3", _ALONG_X), transport, sources=[source])
    packets = simulation.run("1 Myr", count).packets
    edges, (axes,) = np.linspace(0, 8, 41), trial.axes()
    counts = np.histogram(packets.momentum.cgs.value * SPEED_OF_LIGHT / GEV, edges)[0]
    expected = np.diff(stats.ncx2.cdf(edges[:, None] ** 2 / (2 * _AGES), 3, 1 / (2 * _AGES)).mean(axis=1))
    trial.check_fractions("L1", counts, expected, count, 0.01, "< 1%")
    draw_fractions(axes, edges, counts, expected, count)
    axes.set(xlabel="$p/p_0$", ylabel="fraction per unit momentum", yscale="log")


def _collision_rate(momentum: Floats, hydrogen_density: float) -> Floats:
    """Kafexhiu et al. 2014, eqs. 1 and 24 for interstellar abundances, written apart from the engine's tables."""
    gamma = np.hypot(1, momentum / _PROTON_MOMENTUM)

    def cross_section(energy: Any) -> Any:
        ratio = np.maximum(energy / 0.27966, 1)
        return (30.7 - 0.96 * np.log(ratio) + 0.18 * np.log(ratio) ** 2) * (1 - ratio**-1.9) ** 3

    pp = cross_section((gamma - 1) * 0.938272)
    enhanced = (1.2007 * pp + 5.260 * (1 + np.log(np.maximum(1, pp / cross_section(1e3))))) * (pp > 0)
    return hydrogen_density * enhanced * MILLIBARN * SPEED_OF_LIGHT * np.sqrt(1 - gamma**-2)


@problem
def diffusion_with_loss(trial: Trial) -> None:
    """Anisotropic diffusion of protons that are lost in collisions.

    Unscattered protons, in 30 bins of log p by 12 of scaled radius, with each decade of p weighted alike.
    """
    time, density, count = 2e12, 2.34e-21, trial.count(2e6, 2e5)
    source = Source("proton", PowerLaw(-2.2, "0.1 GeV/c", "1e5 GeV/c"), _LUMINOSITY)
    gas = UniformGas(density * u.g / u.cm**3, _ALONG_X)
    simulation = trial.simulation(gas, _anisotropic(), sources=[source], processes=["nuclear"], secondaries=0)
    packets = simulation.run(time * u.s, count).packets
    packets = packets[packets.generation == 0]
    decades, edges = np.linspace(-1, 5, 31), np.linspace(0, 6, 13)
    log_momentum = np.log10(packets.momentum.cgs.value * SPEED_OF_LIGHT / GEV)
    counts = np.histogram2d(_scaled_radius(packets, time), log_momentum, (edges, decades))[0]
    momenta = 10 ** (-1 + 6 * (np.arange(1200) + 0.5) / 1200) * GEV / SPEED_OF_LIGHT
    survival = np.exp(-_collision_rate(momenta, density / (1.4 * HYDROGEN_MASS))[:, None] * time * _AGES)
    expected = _shell_fractions(edges, survival).reshape(12, 30, -1).sum(axis=2) / len(momenta)
    trial.check_fractions("L1", counts, expected, count, 0.02, "2.0%")
    (axes,) = trial.axes()
    for index in (0, 6, 29):
        label = f"$p$ = {10 ** (decades[index] + 0.1):.2g} GeV/c"
        draw_fractions(axes, edges, counts[:, index], expected[:, index], count, label)
    axes.set(xlabel=r"$r'/\sqrt{K_\perp t}$", ylabel="fraction of packets per unit radius", yscale="log")
