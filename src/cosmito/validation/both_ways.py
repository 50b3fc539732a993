"""Baths, sources and secondaries, both forward and by backward paths.

Lengths, times and momenta are in units that make the sphere's radius and K equal to 1. The particles are electrons,
so fast that their energy is their momentum. N is their number per volume and momentum.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import GEV, PARSEC, SPEED_OF_LIGHT
from cosmito.core.models import model_of
from cosmito.core.regions import Box, Sphere, direction
from cosmito.gas.analytic import AnalyticGas, gas_state
from cosmito.gas.base import Gas
from cosmito.gas.composition import Composition
from cosmito.gas.grid import GridGas
from cosmito.gas.turbulence import turbulent_gas
from cosmito.gas.uniform import UniformGas
from cosmito.processes.targets import Target, target_amount
from cosmito.results.snapshot import Snapshot
from cosmito.simulation import Simulation
from cosmito.sources.bath import Bath
from cosmito.sources.source import Source
from cosmito.sources.spectra import PowerLaw
from cosmito.transport.arguments import coefficients
from cosmito.transport.custom import CustomTransport
from cosmito.transport.power_law import PowerLawTransport
from cosmito.validation.base import Problem, Trial, draw_ratios, problem
from cosmito.validation.model_processes import Cooling, Decay, Halving

_LENGTH, _K, _ENERGY = 10 * PARSEC, 1e26, 100 * GEV
_TIME, _MOMENTUM, _SPEED = _LENGTH**2 / _K, _ENERGY / SPEED_OF_LIGHT, _K / _LENGTH
#: The intensity for N = 1.
_INTENSITY = SPEED_OF_LIGHT / (4 * math.pi * _LENGTH**3 * _ENERGY) / (u.erg * u.cm**2 * u.s * u.sr)
_HYDROGEN, _ATOM = Composition(H0=1, He0=0), 1.6735e-24
_SPHERE, _SHELLS, _BOUND = Sphere(_LENGTH * u.cm), np.array([0, 0.5, 0.8, 0.97, 1]), 0.02
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)

#: A value and its error.
Estimate = tuple[float, float]
#: N at a radius and a momentum.
Exact = Callable[[Floats, Floats], Floats]


def _still() -> UniformGas:
    return UniformGas("1 cm-3", [0, 0, 1] * u.uG, composition=_HYDROGEN)


def _isotropic(index: float = 0) -> PowerLawTransport:
    k = _K * u.cm**2 / u.s
    return PowerLawTransport(k, k, index=index, reference_momentum=_ENERGY * u.erg)


def _source(index: float, low: float, high: float, amount: float = 1, **options: Any) -> Source:
    """A source that injects amount p^index between two momenta."""
    rate = amount * (high ** (index + 1) - low ** (index + 1)) / (index + 1) / _TIME / u.s
    return Source(
        "electron", PowerLaw(index, low * _ENERGY * u.erg, high * _ENERGY * u.erg), rate=rate, **options
    )


def _bath(index: float, low: float, high: float) -> Bath:
    ends = np.array([low, high], float)
    return Bath("electron", ends * _ENERGY * u.erg, ends**index * _INTENSITY)


def _backward(
    simulation: Simulation, position: Any, momentum: float, count: int, species: str = "electron"
) -> Estimate:
    (row,) = simulation.flux_at(
        np.multiply(position, _LENGTH) * u.cm, momentum * _ENERGY * u.erg, species, count
    )
    return float(row["flux"] / _INTENSITY), float(row["flux_error"] / _INTENSITY)


def _counted(snapshot: Snapshot, inside: Any, momenta: Any, species: str = "electron") -> Estimate:
    """The particles between two momenta in the packets that are `inside`."""
    packets = snapshot.packets
    momentum = packets.momentum.cgs.value / _MOMENTUM
    chosen = inside & (packets.species == species) & (momentum >= momenta[0]) & (momentum < momenta[1])
    sums = np.bincount((packets.family[chosen] % 1009).astype(int), packets.weight[chosen], 1009)
    return sums.sum(), sums.std() * math.sqrt(len(sums))


def _steady(simulation: Simulation, count: int) -> Snapshot:
    return simulation.steady_state(count, max_packets=min(10 * count, 5_000_000))


def _ratio(found: Estimate, exact: float) -> Estimate:
    return found[0] / exact, found[1] / exact


def _in_shells(
    snapshot: Snapshot, exact: Exact, radii: Any, momenta: Any, species: str = "electron"
) -> list[Estimate]:
    """The particles in each shell, over the integral of the exact answer."""
    radius, ratios = np.linalg.norm(snapshot.packets.position.cgs.value, axis=1) / _LENGTH, []
    p = np.mean(momenta) + np.ptp(momenta) / 2 * _NODES
    for inner, outer in itertools.pairwise(radii):
        r = ((inner + outer) / 2 + (outer - inner) / 2 * _NODES)[:, None]
        expected = (
            _WEIGHTS
            @ (math.pi * r**2 * exact(r, p) * np.ones_like(p))
            @ _WEIGHTS
            * (outer - inner)
            * np.ptp(momenta)
        )
        ratios.append(
            _ratio(_counted(snapshot, (radius >= inner) & (radius < outer), momenta, species), expected)
        )
    return ratios


def _at_radii(
    simulation: Simulation, exact: Exact, points: Any, count: int, species: str = "electron"
) -> list[Estimate]:
    """The backward estimate over the exact answer, at each pair of a radius and a momentum."""
    found = (_backward(simulation, np.array([2, 1, -2]) / 3 * r, p, count, species) for r, p in points)
    return [
        _ratio(each, float(exact(np.array(r), np.array(p))))
        for each, (r, p) in zip(found, points, strict=True)
    ]


def _report(trial: Trial, ratios: dict[str, list[Estimate]], ylabel: str = "cosmito / exact") -> None:
    (axes,), first = trial.axes(), 0
    for name, found in ratios.items():
        values, errors = np.transpose(found)
        trial.check_ratios(name, values, errors, _BOUND)
        draw_ratios(axes, first + np.arange(len(values)), values, errors, name)
        first += len(values)
    axes.set(xticks=[], xlabel="the positions that are compared", ylabel=ylabel)


def _screened(r: Floats, p: Floats) -> Floats:
    return np.sinh(3 * r) / (r * math.sinh(3))


@problem
def bathed_sphere(trial: Trial) -> None:
    """A bathed sphere in which particles decay at the rate 9: N = sinh(3 r) / (r sinh 3)."""
    simulation = trial.simulation(
        _still(), _isotropic(), sources=_bath(0, 1, 2), boundary=_SPHERE, processes=[Decay(9 / _TIME)]
    )
    count = trial.count(2e7, 2e5)
    snapshot = _steady(simulation, count)
    forward = _in_shells(snapshot, _screened, _SHELLS, (1, 2))
    inflow = 4 * math.pi * (3 / math.tanh(3) - 1) * 1.5 * _ENERGY / _TIME
    net = snapshot.budget["injected"].cgs.value / inflow, 6 / math.sqrt(count)
    _report(
        trial,
        {
            "forward": forward,
            "net inflow": [net],
            "backward": _at_radii(simulation, _screened, [(1e-9, 1.5), (0.5, 1.5)], count // 100),
        },
    )


@problem
def decay_in_sphere(trial: Trial) -> None:
    """An even source, its stable daughters and a point source, in an absorbing sphere with decay at the rate 9."""

    def parent(r: Floats, p: Floats) -> Floats:
        return (1 - _screened(r, p)) / 9

    def daughter(r: Floats, p: Floats) -> Floats:
        return 2 * ((1 - r**2) / 6 - parent(r, p))  # at half the momentum

    def of_point(r: Floats, p: Floats) -> Floats:
        return np.sinh(3 * (1 - r)) / (4 * math.pi * r * math.sinh(3))

    count = trial.count(4e5, 1e4)
    options = {"boundary": _SPHERE, "processes": [Decay(9 / _TIME, daughter=True)], "secondaries": 1}
    even = trial.simulation(
        _still(), _isotropic(), sources=_source(0, 1, 2, 4 * math.pi / 3, position=_SPHERE), **options
    )
    point = trial.simulation(_still(), _isotropic(), sources=_source(0, 1, 2), **options)
    snapshot, shells = _steady(even, count), [0, 0.5, 0.8, 1]
    _report(
        trial,
        {
            "forward": _in_shells(snapshot, parent, shells, (1, 2))
            + _in_shells(_steady(point, count), of_point, shells[:3], (1, 2)),
            "daughters, forward": _in_shells(snapshot, daughter, shells, (0.5, 1), "positron"),
            "backward": _at_radii(even, parent, [(1e-9, 1.5)], count // 4)
            + _at_radii(point, of_point, [(0.5, 1.5)], count),
            "daughters, backward": _at_radii(even, daughter, [(1e-9, 0.75)], count // 4, "positron"),
        },
    )


def _wind(x: float, y: float, z: float, t: float) -> Any:
    per_length = 2 * _SPEED / math.sqrt(x * x + y * y + z * z + (1e-3 * _LENGTH) ** 2)
    return gas_state(_ATOM, (0.0, 0.0, 1e-6), (per_length * x, per_length * y, per_length * z))


def _depth(x: float, y: float, z: float, t: float, particle: Any) -> float:
    return min(max(1 - math.sqrt(x * x + y * y + z * z) / _LENGTH, 0.03), 0.5)


@problem
def modulation(trial: Trial) -> None:
    """A bath of N = p^-2.7 around a radial wind of speed 2 (Parker 1965)."""
    from scipy.special import hyp1f1

    def exact(r: Floats, p: Floats) -> Floats:
        return p**-2.7 * hyp1f1(2 * 4.7 / 3, 2, 2 * r) / hyp1f1(2 * 4.7 / 3, 2, 2)

    gas, count = AnalyticGas(_wind, 0.2 * _LENGTH * u.cm), trial.count(2e6, 2e4)
    simulation = trial.simulation(
        gas, _isotropic(), sources=_bath(-2.7, 1, 300), boundary=_SPHERE, importance=_depth
    )
    forward = _in_shells(_steady(simulation, count), exact, _SHELLS, (1, 6))
    _report(
        trial,
        {
            "forward": forward,
            "backward": _at_radii(simulation, exact, [(0.1, 1.5), (0.5, 1.5)], count // 20),
        },
    )


@np.vectorize
def _syrovatskii(r: float, p: float) -> float:
    from scipy.integrate import quad

    def integrand(logarithm: float) -> float:
        spread = 2 * (p**-0.5 - math.exp(-logarithm / 2))
        return math.exp(-1.5 * logarithm - r * r / (4 * spread)) * (4 * math.pi * spread) ** -1.5

    return quad(integrand, math.log(p), math.log(1000), points=[math.log(p) + 0.01])[0] / p**2


@problem
def cooling_from_point(trial: Trial) -> None:
    """A point source of p^-2.5, with K = p^0.5 and the loss p^2, and no walls (Syrovatskii 1959)."""
    options = {"processes": [Cooling(1 / _TIME, _MOMENTUM)], "momentum_floor": 0.7 * _ENERGY * u.erg}
    simulation = trial.simulation(_still(), _isotropic(0.5), sources=_source(-2.5, 0.75, 1000), **options)
    count = trial.count(2e6, 2e4)
    snapshot = _steady(simulation, count)
    forward = _in_shells(snapshot, _syrovatskii, [0.7, 1.3], (0.8, 1.3)) + _in_shells(
        snapshot, _syrovatskii, [0.3, 0.7], (7, 14)
    )
    _report(
        trial,
        {
            "forward": forward,
            "backward": _at_radii(simulation, _syrovatskii, [(1, 1), (0.5, 10)], count // 10),
        },
    )


def _periodic_box() -> Box:
    return Box([0, 0, 0] * u.cm, [_LENGTH] * 3 * u.cm, kind="periodic")


@problem
def halving_collisions(trial: Trial) -> None:
    """Collisions halve p at the rate 2, and particles decay at the rate 1: N = Q / (3 - 2^-0.5) for Q = p^-2.5."""
    box, count, exact = _periodic_box(), trial.count(1e6, 2e4), 1 / (3 - 2**-0.5)
    processes = [Decay(1 / _TIME), Halving(2 / _TIME)]
    simulation = trial.simulation(
        _still(),
        _isotropic(),
        sources=_source(-2.5, 1, 1000, position=box),
        boundary=box,
        processes=processes,
    )
    forward = _ratio(_counted(_steady(simulation, count), True, (1, 8)), exact * (1 - 8**-1.5) / 1.5)
    _report(
        trial,
        {
            "forward": [forward],
            "backward": [_ratio(_backward(simulation, [0.5] * 3, 2, count // 10), exact * 2**-2.5)],
        },
    )


def _compare(
    simulation: Simulation,
    snapshot: Snapshot,
    inside: Any,
    points: Floats,
    volume: float,
    momenta: tuple[float, float],
    count: int,
) -> Estimate:
    """Backward over forward, for the mean over a volume through which the points are spread evenly."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    p = math.sqrt(momenta[0] * momenta[1]) * (momenta[1] / momenta[0]) ** (nodes / 2)
    table = simulation.flux_at(points * _LENGTH * u.cm, p * _ENERGY * u.erg, "electron", count)
    factors = weights / 2 * p * math.log(momenta[1] / momenta[0]) * volume / _INTENSITY
    backward, forward = float(np.sum(factors * table["flux"])), _counted(snapshot, inside, momenta)
    error = math.hypot(
        *(factors * table["flux_error"]).to_value(""), backward * forward[1] / (forward[0] or math.nan)
    )
    return _ratio((backward, error), forward[0] or math.nan)


def _rippled_gas(x: float, y: float, z: float, t: float) -> Any:
    phase = 2 * math.pi * x / _LENGTH
    return gas_state(
        _ATOM * (1 + 0.6 * math.cos(phase + 1)), (1e-6, 0.0, 0.0), (0.3 * _SPEED * math.sin(phase), 0.0, 0.0)
    )


def _rippled_transport(
    x: float, y: float, z: float, t: float, particle: Any, gas: Any, cosmic_rays: Any
) -> Any:
    phase, p = 2 * math.pi * x / _LENGTH, particle.momentum / _MOMENTUM
    along = 0.05 * _K * (1 + 0.5 * math.sin(phase + 2)) * p**0.3
    in_momentum = 0.05 * particle.momentum**2 / _TIME * (1 + 0.5 * math.cos(phase)) * p**-0.3
    return coefficients(along, 0.0, in_momentum, 0.3 * _SPEED * (1 + 0.5 * math.cos(phase + 2)) * p**0.5)


@problem
def periodic_line(trial: Trial) -> None:
    """A periodic line on which diffusion, streaming, reacceleration, the flow and the losses all vary."""
    gas = AnalyticGas(_rippled_gas, 0.16 * _LENGTH * u.cm, composition=_HYDROGEN)
    count = trial.count(3e5, 4e3)
    source = _source(
        -2.5,
        0.7,
        30,
        sampling_index=-2,
        position=Box([0, 0, 0] * u.cm, np.array([0.5, 1, 1]) * _LENGTH * u.cm),
    )
    processes = [Decay(1.5 / _TIME), Cooling(0.3 / _TIME, _MOMENTUM)]
    simulation = trial.simulation(
        gas,
        CustomTransport(_rippled_transport),
        sources=source,
        boundary=_periodic_box(),
        processes=processes,
    )
    snapshot, ratios = _steady(simulation, count), []
    x = snapshot.packets.position[:, 0].cgs.value / _LENGTH % 1
    for first in (0, 0.5):
        points = np.column_stack([first + (np.arange(50) + 0.5) / 100, *np.full((2, 50), 0.5)])
        ratios.append(
            _compare(simulation, snapshot, (x >= first) & (x < first + 0.5), points, 0.5, (1, 4), count // 16)
        )
    _report(trial, {"backward / forward": ratios}, "backward / forward")


def both_ways_in(gas: Gas) -> Problem:
    """The problem that compares forward and backward runs in a periodic snapshot."""
    k_parallel = 1e24  # in cm^2/s; it sets how much the flow matters

    def snapshot_both_ways(trial: Trial) -> None:
        """Forward and backward in a snapshot, with its flow, losses and an absorbing sphere."""
        domain, count = model_of(gas).domain, trial.count(2e5, 6e3)
        assert domain is not None
        centre, radius = (domain.left + domain.right) / 2, float(np.min(domain.right - domain.left)) / 2
        nuclei = (
            model_of(gas).local(domain.scattered(trial.rng().random((4000, 3))), 0.0).hydrogen_density.mean()
        )
        rate = k_parallel / radius**2 / nuclei
        transport = PowerLawTransport(k_parallel * u.cm**2 / u.s, 0.05 * k_parallel * u.cm**2 / u.s)
        source = _source(-2.5, 1, 40, position=Sphere(0.8 * radius * u.cm, centre * u.cm), sampling_index=-2)
        options = {
            "boundary": Sphere(radius * u.cm, centre * u.cm),
            "processes": [Halving(rate), Cooling(rate, _MOMENTUM)],
        }
        simulation = trial.simulation(
            gas, transport, sources=source, momentum_floor=0.95 * _ENERGY * u.erg, **options
        )
        snapshot, ratios = _steady(simulation, count), []
        distance = np.linalg.norm(snapshot.packets.position.cgs.value - centre, axis=1) / radius
        for inner, outer in ((0, 0.5), (0.5, 0.8)):
            uniforms = trial.rng().random((3, count // 8))
            points = (
                radius
                * np.cbrt(inner**3 + (outer**3 - inner**3) * uniforms[2])[:, None]
                * direction(uniforms)
            )
            volume = 4 * math.pi / 3 * (outer**3 - inner**3) * (radius / _LENGTH) ** 3
            inside = (distance >= inner) & (distance < outer)
            ratios.append(
                _compare(
                    simulation, snapshot, inside, (centre + points) / _LENGTH, volume, (1, 4), count // 8
                )
            )
        # The two would also agree if nothing happened.
        packets = snapshot.packets
        atoms = target_amount(Target.H0, model_of(gas).local(packets.position.cgs.value, 0.0))
        power = rate / 2 * np.sum(packets.weight * atoms * packets.kinetic_energy.cgs.value)
        trial.check_ratios(
            "power of the collisions",
            snapshot.budget["bremsstrahlung"].value / power,
            2 / math.sqrt(count),
            _BOUND,
        )
        _report(trial, {"backward / forward": ratios}, "backward / forward")

    return snapshot_both_ways


@problem
def turbulence_both_ways(trial: Trial) -> None:
    """Forward and backward in a turbulent box, with a flow, anisotropic diffusion, losses and an absorbing sphere."""
    still = turbulent_gas("20 pc", "1 cm-3", [1, 0, 0] * u.uG, "2 uG", cells=24, density_contrast=0.5)
    left, right = (edge * u.cm for edge in (model_of(still).domain.left, model_of(still).domain.right))
    cells = (np.indices((24,) * 3).reshape(3, -1).T + 0.5) / 24
    sample = still.sample(left + cells * (right - left))
    flow = np.sin(2 * math.pi * (cells + np.roll(cells, 1, axis=1))) * u.km / u.s
    field, velocity = (each.reshape(24, 24, 24, 3) for each in (sample.magnetic_field, 0.1 * flow))
    gas = GridGas(left, right, sample.density.reshape(24, 24, 24), field, velocity, periodic=True)
    both_ways_in(gas)(trial)
