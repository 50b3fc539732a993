"""Electrons that stream and cool: Krumholz et al. 2022, section 4.2.2."""

import math
from typing import Any

import astropy.units as u
import numpy as np
from scipy import integrate, linalg

from cosmito.core import constants
from cosmito.core.arrays import Floats
from cosmito.core.constants import ELECTRON_REST_ENERGY, EV, GEV, SPEED_OF_LIGHT
from cosmito.gas.radiation import Blackbody
from cosmito.gas.uniform import UniformGas
from cosmito.observe import figures
from cosmito.sources.source import Source
from cosmito.sources.spectra import PowerLaw
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Trial, problem

_INDEX, _SPEED = -2.2, 1e7
_LOWEST, _HIGHEST = 1e-2 * GEV / ELECTRON_REST_ENERGY, 1e3 * GEV / ELECTRON_REST_ENERGY
#: For 100 eV/cm^3 of field and radiation together.
_LOSS_TIME = 3 * ELECTRON_REST_ENERGY / (4 * constants.THOMSON_CROSS_SECTION * SPEED_OF_LIGHT * 100 * EV)
_DURATION = 1e-3 * _LOSS_TIME
_EDGES = np.geomspace(_LOWEST, _HIGHEST, 31)


def _stream(trial: Trial, gas: UniformGas) -> Any:
    """The packets from a source of one electron a second, drawn so that the short-lived ones are not scarce."""
    source = Source(
        "electron", PowerLaw(_INDEX, "1e-2 GeV/c", "1e3 GeV/c"), rate="1 s-1", sampling_index=-0.7
    )
    transport = PowerLawTransport(streaming_speed=_SPEED * u.cm / u.s)
    simulation = trial.simulation(
        gas, transport, sources=[source], processes=["synchrotron", "inverse_compton"]
    )
    return simulation.run(_DURATION * u.s, trial.count(1.9e6, 1e5)).packets


def _born_above(gamma: Any) -> Any:
    power = _INDEX + 1
    return (np.clip(gamma, _LOWEST, _HIGHEST) ** power - _HIGHEST**power) / (_LOWEST**power - _HIGHEST**power)


def _cooled(edges: Floats, youngest: float, oldest: float) -> Floats:
    """Electrons in each bin with ages in a range, given in loss times. At the age a, 1/gamma has grown by a."""

    def above(gamma: float) -> float:
        limit = min(oldest, 1 / gamma - 1 / _HIGHEST)
        if limit <= youngest:
            return 0.0
        return integrate.quad(lambda age: _born_above(1 / (1 / gamma - age)), youngest, limit)[0]

    return -np.diff([above(gamma) for gamma in edges]) * _LOSS_TIME


def _compare(
    trial: Trial, axes: Any, name: str, packets: Any, edges: Floats, exact: Floats, bound: float, paper: str
) -> None:
    """The mean absolute error of the logarithm."""
    gamma = packets.momentum.cgs.value * SPEED_OF_LIGHT / ELECTRON_REST_ENERGY
    found, variance = (np.histogram(gamma, edges, weights=packets.weight**power)[0] for power in (1, 2))
    spread = np.sqrt(variance) / found / math.log(10)
    trial.check_deviations(name, np.log10(found / exact) / len(found), spread / len(found), bound, paper)
    centres = np.sqrt(edges[1:] * edges[:-1])
    scale = centres**2 / np.diff(edges) / _DURATION
    axes.plot(centres, exact * scale, color="0.3", linewidth=0.8)
    label = name.removeprefix("dex, ")
    axes.errorbar(centres, found * scale, np.sqrt(variance) * scale, fmt="o", markersize=3, label=label)
    axes.set(xscale="log", yscale="log")
    axes.set(xlabel=r"$\gamma$", ylabel=r"$\gamma^2\,dN/d\gamma$ per electron injected")
    figures.legend(axes)


@problem
def electron_streaming(trial: Trial) -> None:
    """Streaming electrons with synchrotron and Thomson losses.

    30 bins in log gamma over all space; 10 in slices within 50% of xi, where xi = x / (w t_loss).
    """
    packets = _stream(trial, UniformGas("1 cm-3", [44.87, 0, 0] * u.uG, radiation=[Blackbody("10.144 K")]))
    (axes,) = trial.axes()
    _compare(trial, axes, "dex, all space", packets, _EDGES, _cooled(_EDGES, 0, 1e-3), 0.012, "0.012")
    distance = packets.position[:, 0].cgs.value / (_SPEED * _LOSS_TIME)
    for xi, bound in ((1e-5, 0.026), (1e-3, 0.01)):
        near, far = 0.5 * xi, min(1.5 * xi, 1e-3)
        edges = np.geomspace(_LOWEST, 1 / (1 / _HIGHEST + far), 11)
        inside = packets[(distance > near) & (distance < far)]
        _compare(
            trial, axes, f"dex, xi = {xi:g}", inside, edges, _cooled(edges, near, far), bound, str(bound)
        )


def _scattering_matrix(gamma: Floats, temperature: float, dilution: float) -> Floats:
    """d(N_i)/dt = sum_j M_ij N_j for the whole kernel of Jones 1968, with no continuous part.

    An electron that lands between two nodes is shared between them so as to keep its energy.
    """
    thermal = constants.BOLTZMANN * temperature / ELECTRON_REST_ENERGY
    compton_length = constants.PLANCK * SPEED_OF_LIGHT / ELECTRON_REST_ENERGY
    x, q = np.geomspace(1e-3, 40, 60)[:, None], np.geomspace(1e-7, 1, 401)
    width, q = np.diff(q), np.sqrt(q[1:] * q[:-1])
    photons = dilution * 8 * np.pi * (thermal * x / compton_length) ** 3 / np.expm1(x) * np.log(x[1] / x[0])
    matrix = np.zeros((len(gamma), len(gamma)))
    for j in range(1, len(gamma)):
        g = 4 * gamma[j] * thermal * x * q
        kernel = 2 * q * np.log(q) + (1 + 2 * q) * (1 - q) + 0.5 * g * g * (1 - q) / (1 + g)
        rate = 3 * constants.THOMSON_CROSS_SECTION * SPEED_OF_LIGHT * photons * kernel * width
        rate = (rate / (1 + g) ** 2).ravel()
        position = np.interp(gamma[j] / (1 + g.ravel()), gamma, np.arange(len(gamma)))
        below = np.minimum(position.astype(int), j - 1)
        matrix[:, j] = np.bincount(below, rate * (below + 1 - position), len(gamma))
        matrix[:, j] += np.bincount(below + 1, rate * (position - below), len(gamma))
        matrix[j, j] = -matrix[:j, j].sum()
    return matrix


def _kinetic_solution(temperature: float, dilution: float) -> Floats:
    """The electrons in each bin, from the kinetic equation on a grid with 50 nodes to a bin."""
    margin, steps = 20, 200
    fine = _LOWEST * (_HIGHEST / _LOWEST) ** (np.arange(-margin, 1501) / 1500)
    matrix = _scattering_matrix(np.sqrt(fine[1:] * fine[:-1]), temperature, dilution)
    step, injected = _DURATION / steps, -np.diff(_born_above(fine))
    implicit, electrons = np.eye(len(injected)) - step * matrix, np.zeros(len(injected))
    for _ in range(steps):
        electrons = linalg.solve_triangular(implicit, electrons + step * injected, check_finite=False)
    return electrons[margin:].reshape(30, -1).sum(axis=1)


@problem
def klein_nishina(trial: Trial) -> None:
    """Streaming electrons with Klein-Nishina losses, against a solution of the kinetic equation."""
    gas = UniformGas("1 cm-3", [4.487e-9, 0, 0] * u.uG, radiation=[Blackbody("1.0144e5 K", 2e-16)])
    (axes,) = trial.axes()
    exact = _kinetic_solution(1.0144e5, 2e-16)
    _compare(trial, axes, "dex, all space", _stream(trial, gas), _EDGES, exact, 0.012, "qualitative")
