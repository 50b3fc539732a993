"""Problems in which the cosmic rays' own fields are needed (Krumholz et al. 2022, sections 4.1.5 to 4.1.7)."""

import math
import warnings
from typing import Any

import astropy.units as u
import numpy as np
from scipy import special

from cosmito.core.arrays import Floats
from cosmito.core.constants import GEV, PARSEC, SPEED_OF_LIGHT
from cosmito.core.packets import Packets
from cosmito.core.regions import Distribution, DistributionModel, direction
from cosmito.density.reconstruction import reconstruct
from cosmito.gas.analytic import AnalyticGas, gas_state
from cosmito.gas.uniform import UniformGas
from cosmito.observe import figures
from cosmito.sources.source import Source
from cosmito.sources.spectra import Monoenergetic, PowerLaw
from cosmito.transport.arguments import coefficients
from cosmito.transport.custom import CustomTransport
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Trial, draw_fractions, problem

_RADIAL_BINS = 20


def _power_of_energy_density(
    x: float,
    y: float,
    z: float,
    t: float,
    particle: Any,
    gas: Any,
    cosmic_rays: Any,
    k: float,
    scale: float,
    index: float,
) -> Any:
    value = k * (cosmic_rays.energy_density / scale) ** index
    return coefficients(k_parallel=value, k_perp=value)


def spreading_cloud(trial: Trial, index: float, count: int) -> tuple[Floats, Floats, Floats]:
    """Bin edges in pc, and the counts and exact fractions in them, for K = K0 (U / U0)^index from t0 to 3 t0.

    In Pattle's solution U = U0 (r0 / R)^3 (1 - r^2 / R^2)^(1 / index), with R = r0 (t / t0)^(1 / (3 index + 2)),
    so (r / R)^2 has a beta distribution. The paper prints it without the power, and with sqrt(pi) for pi^(3/2).
    """
    energy, start, shape, rng = 1e46, 1e7, 1 / index + 1, trial.rng()
    radius = PARSEC * np.sqrt(special.betaincinv(1.5, shape, (np.arange(count) + 0.5) / count))
    position = radius[:, None] * direction(rng.random((2, count)))
    parameters = {
        "k": index * PARSEC**2 / (2 * (3 * index + 2) * start),
        "scale": energy / (2 * math.pi * special.beta(1.5, shape) * PARSEC**3),
        "index": index,
    }
    snapshot = trial.simulation(
        UniformGas("1 cm-3", [0, 0, 1] * u.uG),
        CustomTransport(_power_of_energy_density, nonlinear=True, parameters=parameters),
        packets=Packets("proton", position * u.cm, "1 GeV", energy / GEV / count),
        start_time=start * u.s,
    ).run(3 * start * u.s)
    front = 3 ** (1 / (3 * index + 2))
    edges = front * np.arange(_RADIAL_BINS + 3) / _RADIAL_BINS
    found = np.minimum(np.linalg.norm(snapshot.packets.position.to_value(u.pc), axis=1), edges[-1])
    fractions = np.diff(special.betainc(1.5, shape, np.minimum(edges / front, 1) ** 2))
    return edges, np.histogram(found, edges)[0], fractions


@problem
def nonlinear_diffusion(trial: Trial) -> None:
    """Diffusion at a power of the energy density."""
    count = trial.count(1e5, 5e3)
    for axes, index in zip(trial.axes(3), (1, 0.5, 2), strict=True):
        edges, counts, fractions = spreading_cloud(trial, index, count)
        # The kernels' blur goes as their area.
        bound = 0.024 * (1e5 / count) ** (2 / 3)
        trial.check_fractions(
            f"L1, index {index}", counts, fractions, count, bound, "2.4%" if index == 1 else ""
        )
        draw_fractions(axes, edges, counts, fractions, count)
        axes.set(xlabel="r (pc)", ylabel="fraction of packets per pc", title=f"index {index}")


_DENSITY, _FIELD, _CORE = 2.34e-24, 1e-5, 1e-3 * PARSEC


def _split_monopole(x: float, y: float, z: float, t: float) -> Any:
    radius = math.sqrt(x * x + y * y + z * z)
    falloff = (PARSEC / max(radius, _CORE)) ** 2
    along = math.copysign(_FIELD * falloff / radius, z)
    return gas_state(density=_DENSITY * falloff, magnetic_field=(along * x, along * y, along * z))


class _EvenInRadius(Distribution):
    """The core, but for the innermost thousandth: the cooling of a packet born at the centre is infinite."""

    def __init__(self) -> None:
        self._model = _EvenInRadiusModel()


class _EvenInRadiusModel(DistributionModel):
    def draw(self, uniforms: Floats) -> Floats:
        return _CORE * (1e-3 + 0.999 * uniforms[2][:, None]) * direction(uniforms)

    def density(self, position: Floats) -> Floats:
        radius = np.linalg.norm(position, axis=1)
        return (radius > 1e-3 * _CORE) * (radius < _CORE) / (4 * math.pi * radius**2 * 0.999 * _CORE)

    def extent(self) -> Floats:
        return np.array([0, 0, 0, 1, 1, 1, 1e-3]) * _CORE

    def describe(self) -> dict[str, Any]:
        return {"type": "even_in_radius"}


@problem
def streaming(trial: Trial) -> None:
    """Streaming down the pressure gradient of a split monopole, with its cooling.

    The speed is w = v_A r0 / max(r, core), and p^3 w r^2 stays constant. The paper's exponent of p has the wrong sign.
    """
    count = trial.count(1e5, 5e3)
    source = Source("proton", Monoenergetic("1 GeV"), "1e38 erg/s", position=_EvenInRadius())
    gas = AnalyticGas(_split_monopole, 0.01 * u.pc, composition="ionised")
    transport = PowerLawTransport(streaming_speed="alfven", streaming_direction="down_gradient")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The magnetic field is about")  # 10 G in the core is meant
        packets = trial.simulation(gas, transport, sources=source).run("1e9 s", count).packets
    born, radius = (
        np.linalg.norm(position.value, axis=1) for position in (packets.birth_position, packets.position)
    )
    age, speed = packets.age.value, _FIELD / math.sqrt(4 * math.pi * _DENSITY) * PARSEC / _CORE
    straight = born + speed * age
    exact_radius = np.where(straight < _CORE, straight, np.sqrt(_CORE * abs(2 * straight - _CORE)))
    momentum = packets.momentum.value / Packets("proton", 0, "1 GeV", 1).momentum.value
    cooling = np.cbrt(born**2 / (exact_radius * np.minimum(exact_radius, _CORE)))
    errors = {"r": radius / exact_radius - 1, "p": momentum / cooling - 1}
    for axes, (name, error), paper in zip(trial.axes(2), errors.items(), (0.0037, 0.0040), strict=True):
        noise = error.std() / math.sqrt(count)
        trial.check_deviations(f"mean error in {name}", error.mean(), noise, paper, f"{paper:.2%}")
        trial.check(
            f"fraction of packets with {name} off by 2%",
            np.mean(abs(error) > 0.02),
            0.01 * (1e5 / count) ** 0.6,
        )
        _draw_percentiles(axes, age, 100 * error, np.geomspace(1e7, 1e9, 13))
        axes.set(xlabel="age (s)", ylabel=f"error in {name} (%)")


@problem
def number_density(trial: Trial) -> None:
    """The number density above each packet's momentum, around a source with a spectrum."""
    count, k, time, rate = trial.count(1e5, 2e4), 1e28, 1e9, 1.7e40  # the rate carries 1e38 erg/s
    source = Source("proton", PowerLaw(-2.2, "1 GeV/c", "1000 GeV/c"), rate=rate / u.s)
    transport = PowerLawTransport(k * u.cm**2 / u.s, k * u.cm**2 / u.s)
    gas = UniformGas("1 cm-3", [0, 0, 1] * u.uG)
    packets = trial.simulation(gas, transport, sources=source).run(time * u.s, count).packets
    radius = np.linalg.norm(packets.position.value, axis=1)
    momentum = packets.momentum.value * SPEED_OF_LIGHT / GEV
    above = (momentum**-1.2 - 1000**-1.2) / (1 - 1000**-1.2)
    exact = rate * above * special.erfc(radius / (2 * math.sqrt(k * time))) / (4 * math.pi * k * radius)
    error = np.log10(reconstruct(packets, trial.threads).number_density.value / exact)
    (axes,) = trial.axes()
    low, median, high = _draw_percentiles(axes, exact, error, np.geomspace(1e-13, 1e-8, 21))
    axes.set(xlabel="exact n(>p) (cm$^{-3}$)", ylabel="error (dex)")
    allowance = (1e5 / count) ** (2 / 3)
    trial.check("mean offset of the median (dex)", abs(median.mean()), 0.005 * allowance, paper="0.005")
    trial.check("mean 50% range (dex)", (high - low).mean(), 0.16 * allowance, paper="0.16")


def _draw_percentiles(axes: Any, x: Floats, y: Floats, edges: Floats) -> Floats:
    """Draw the quartiles of y in bins of x, and return them as three rows."""
    which = np.digitize(x, edges)
    bins = [y[which == index] for index in range(1, len(edges))]
    rows = np.transpose([np.percentile(each if len(each) else np.nan, [5, 25, 50, 75, 95]) for each in bins])
    middles = np.sqrt(edges[1:] * edges[:-1])
    axes.axhline(0, color="0.3", linewidth=0.8)
    (line,) = axes.semilogx(middles, rows[2], label="median")
    for pair, label, alpha in (((1, 3), "50% of packets", 0.35), ((0, 4), "90%", 0.15)):
        axes.fill_between(
            middles, *rows[list(pair)], color=line.get_color(), alpha=alpha, linewidth=0, label=label
        )
    figures.legend(axes)
    return rows[1:4]
