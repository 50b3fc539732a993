"""Flight, mirroring, scattering and drifts. Lengths are in parsecs, and times in parsecs over c."""

import math
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import ELEMENTARY_CHARGE, GEV, PARSEC, SPEED_OF_LIGHT
from cosmito.core.packets import Packets
from cosmito.core.regions import Box, Slab
from cosmito.gas.analytic import AnalyticGas, gas_state
from cosmito.gas.composition import Composition
from cosmito.gas.uniform import UniformGas
from cosmito.results.snapshot import Snapshot
from cosmito.sources.bath import Bath
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Trial, draw_ratios, mean_over, problem
from cosmito.validation.model_processes import Decay

_CROSSING, _BOUND, _FIELD = PARSEC / SPEED_OF_LIGHT, 0.03, 1e-6
#: An electron of this energy moves at c, and has a gyroradius of 0.001 pc.
_ENERGY = 1e3 * GEV
_ALONG_Z = [0, 0, 1] * u.uG


def _scattering(free_path: float) -> PowerLawTransport:
    return PowerLawTransport(
        free_path * PARSEC * SPEED_OF_LIGHT / 3 * u.cm**2 / u.s if free_path < math.inf else "inf"
    )


def _fly(
    trial: Trial, gas: Any, path: float, time: float, count: int, cosine: Any = None, **options: Any
) -> Snapshot:
    packets = Packets("electron", np.zeros((count, 3)) * u.cm, _ENERGY * u.erg, 1, pitch_cosine=cosine)
    simulation = trial.simulation(gas, _scattering(path), packets=packets, pitch_angles=True, **options)
    return simulation.run(time * _CROSSING * u.s)


def _heights(snapshot: Snapshot) -> Floats:
    return snapshot.packets.position[:, 2].cgs.value / PARSEC


def _compare(trial: Trial, axes: Any, name: str, x: Any, ratios: Any) -> None:
    found, errors = np.transpose(ratios)
    trial.check_ratios(name, found, errors, _BOUND)
    draw_ratios(axes, x, found, errors, name)


@problem
def flight_to_diffusion(trial: Trial) -> None:
    """Packets in a uniform field fly freely, and then diffuse."""
    count, gas, times = trial.count(3e5, 2e4), UniformGas("1 cm-3", _ALONG_Z), [0.1, 1, 10, 20, 100, 1e6]
    (axes,), heights = trial.axes(), [_heights(_fly(trial, gas, 1, time, count)) for time in times]
    spreads = [mean_over(z**2, 2 / 3 * (t + math.expm1(-t))) for z, t in zip(heights, times, strict=True)]
    _compare(trial, axes, "mean square distance", times, spreads)
    beams = [mean_over(_heights(_fly(trial, gas, 1, t, count, 1)), -math.expm1(-t)) for t in times[:3]]
    _compare(trial, axes, "mean distance of a beam", times[:3], beams)
    fastest = max(abs(z).max() / t for z, t in zip(heights, times, strict=True))
    trial.check("distance beyond c t", max(fastest - 1, 0), 1e-9)
    axes.set(xlabel=r"$vt / \lambda$", xscale="log")


def _bottle(x: float, y: float, z: float, t: float) -> Any:
    gradient = _FIELD * z / PARSEC**2
    return gas_state(1e-24, (-gradient * x, -gradient * y, _FIELD + gradient * z))


@problem
def magnetic_bottle(trial: Trial) -> None:
    """Without scattering, packets bounce between two mirrors, and those in the loss cone leave."""
    count, gas, cosines = trial.count(2e4, 2e3), AnalyticGas(_bottle, "1 pc"), np.linspace(0.05, 0.85, 41)
    sines, time = np.sqrt(1 - cosines**2), 20.0
    end = _fly(trial, gas, math.inf, time, len(cosines), cosines)
    height = _heights(end)
    # z = (mu_0 / sine) sin(phase) and mu = mu_0 cos(phase), where the phase is sine times the time.
    lag = np.angle((end.packets.pitch_cosine + 1j * sines * height) * np.exp(-1j * sines * time))
    trial.check("period", np.max(abs(lag) / (sines * time)), _BOUND)
    moments = (1 - end.packets.pitch_cosine**2) / (1 + height**2) / sines**2
    trial.check("magnetic moment", np.max(abs(moments - 1)), _BOUND)
    opened = _fly(
        trial, gas, math.inf, 30, count, np.linspace(-1, 1, count), boundary=Slab(math.sqrt(3) * u.pc)
    )
    trial.check(
        "fraction in the loss cone", abs(len(opened.removed) / count / (1 - math.sqrt(0.75)) - 1), _BOUND
    )
    (axes,), fine = trial.axes(), np.linspace(0.05, 0.85, 500)
    axes.plot(
        fine, fine / np.sqrt(1 - fine**2) * np.sin(time * np.sqrt(1 - fine**2)), color="0.3", linewidth=0.8
    )
    axes.plot(cosines, height, "o", markersize=3)
    axes.set(xlabel="initial pitch cosine", ylabel="$z / L$ at $t = 20 L / v$")


def _widening(x: float, y: float, z: float, t: float) -> Any:
    """div b is 1 / pc along the axis. The strength is put back every 2 pc, which leaves b as it is."""
    strength = _FIELD * math.exp(-(z / PARSEC % 2))
    return gas_state(1e-24, (0.5 * strength * x / PARSEC, 0.5 * strength * y / PARSEC, strength))


@problem
def adiabatic_focusing(trial: Trial) -> None:
    """Focusing and scattering balance at a mean speed (Earl 1981)."""
    count, gas, paths, ratios = trial.count(4e4, 2e3), AnalyticGas(_widening, "1 pc"), [1e-3, 0.1, 1], []
    for path in paths:
        # The first pitch cosines have the stationary distribution, exp(mu lambda / L).
        cosines = np.log1p(trial.rng().random(count) * math.expm1(2 * path)) / path - 1
        speed = 1 / math.tanh(path) - 1 / path
        ratios.append(mean_over(_heights(_fly(trial, gas, path, 10 / speed, count, cosines)), 10))
    (axes,) = trial.axes()
    _compare(trial, axes, "mean speed", paths, ratios)
    axes.set(xlabel=r"$\lambda / L$", xscale="log")


@problem
def free_streaming_cloud(trial: Trial) -> None:
    """A bath flies into both faces of a slab, and is absorbed with an optical depth of 2."""
    from scipy.special import expn

    count, edges = trial.count(1e6, 4e4), np.linspace(0, 1, 6)
    gas = UniformGas("1 cm-3", _ALONG_Z, composition=Composition(H0=1, He0=0))
    bath = Bath("electron", [1, 2] * u.TeV, [1, 1] / (u.TeV * u.cm**2 * u.s * u.sr))
    slab = Box([-1] * 3 * u.pc, [1] * 3 * u.pc, kind=["periodic", "periodic", "absorbing"])
    options = {"sources": bath, "boundary": slab, "processes": [Decay(1 / _CROSSING)], "pitch_angles": True}
    snapshot = trial.simulation(gas, _scattering(math.inf), **options).steady_state(
        count, max_packets=3 * count
    )
    packets, depth = snapshot.packets, 1 - abs(_heights(snapshot))
    sums = np.histogram2d(packets.family % 251, depth, [np.arange(252), edges], weights=packets.weight)[0]
    # n / n_0 = [E_2(d) + E_2(2 - d)] / 2, integrated over each layer.
    exact = np.diff(expn(3, 2 - edges) - expn(3, edges)) / 2 * 8 * PARSEC**3 * 4 * math.pi / SPEED_OF_LIGHT
    (axes,) = trial.axes()
    _compare(
        trial, axes, "density", edges[1:] - 0.1, [mean_over(251 * sums[:, i], exact[i]) for i in range(5)]
    )
    axes.set(xlabel="optical depth")


def _ring(x: float, y: float, z: float, t: float) -> Any:
    factor = _FIELD * PARSEC / (x * x + y * y)
    return gas_state(1e-24, (-factor * y, factor * x, 0.0))


@problem
def toroidal_drift(trial: Trial) -> None:
    """Gradient and curvature drifts carry packets along the axis of a field that falls as 1 / R."""
    count, gas, radius = trial.count(2e4, 1e3), AnalyticGas(_ring, "1 pc"), 0.01
    energy, paths = radius * PARSEC * _FIELD * ELEMENTARY_CHARGE * u.erg, np.array([2, 5, 30]) * radius
    (axes,), start = trial.axes(), np.tile([PARSEC, 0, 0], (count, 1)) * u.cm
    for name, species, sign, follows in (
        ("positrons", "positron", 1, False),
        ("electrons, with pitch angles", "electron", -1, True),
    ):
        ratios = []
        for path in paths:
            options = {"packets": Packets(species, start, energy, 1), "drifts": True, "pitch_angles": follows}
            end = trial.simulation(gas, _scattering(path), **options).run(30 * _CROSSING * u.s)
            # K_A b = k R phi, with k = k_0 y^2 / (1 + y^2) and y = lambda / (r_L R), has the curl 2 k + R dk/dR.
            suppression = 1 / (1 + (radius / path) ** 2)
            ratios.append(mean_over(_heights(end), sign * 30 * 2 / 3 * radius * suppression**2))
        _compare(trial, axes, name, paths / radius, ratios)
    axes.set(xlabel=r"$\lambda / r_L$")
