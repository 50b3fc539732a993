"""Errors where gas on a mesh changes from one cell to the next, against exact answers: the table of docs/transport.md.

Lengths are in the half-width of the box, and times in its square over K. It takes about five minutes.
"""

import itertools
import warnings
from collections.abc import Iterator

import astropy.units as u
import numpy as np
from scipy import integrate

import cosmito as cm
from cosmito.validation.base import mean_over

K, LENGTH = 1e28 * u.cm**2 / u.s, 10 * u.pc
TIME = LENGTH**2 / K
CELLS, BIRTH, PACKETS = 16, -0.3, 30_000
CENTRES, Z = (np.arange(CELLS) + 0.5) * 2 / CELLS - 1, np.linspace(-1, 1, 200_001)
MOMENTUM = cm.Packets("proton", 0, "1 GeV/c", 1).momentum

#: A ratio to the exact value, and its standard error.
Ratio = tuple[float, float]


def by_density(x, y, z, t, particle, gas, cosmic_rays, across=1.0):
    k = 1e28 / gas.hydrogen_density
    return cm.coefficients(k, across * k)


def following(across: float) -> cm.CustomTransport:
    return cm.CustomTransport(by_density, parameters={"across": across})


def step(ratio: float) -> np.ndarray:
    return np.where(CENTRES < 0, 1.0, ratio)


def layers(density, field=(1, 0, 1), speed=0.0, periodic=(True, True, False)) -> cm.GridGas:
    velocity = (speed / density).reshape(1, 1, -1, 1) * [0, 0, 1] * LENGTH / TIME
    corner, cells = np.ones(3) * LENGTH, density.reshape(1, 1, -1) / u.cm**3
    return cm.GridGas(-corner, corner, cells, field * u.uG, velocity, periodic, composition="ionised")


def escape(gas: cm.GridGas, transport: object, k: np.ndarray, speed: np.ndarray) -> tuple[Ratio, Ratio]:
    """The escape time and the gain in ln p. The mean integral m of a rate obeys (K m')' + U m' = -rate."""

    def running(values):
        return integrate.cumulative_trapezoid(values, Z, initial=0)

    def exact(rate):
        factor = np.exp(running(speed / k))
        driven, free = running(-running(factor * rate) / (k * factor)), running(1 / (k * factor))
        return np.interp(BIRTH, Z, driven - free * driven[-1] / free[-1])

    source = cm.Source("proton", cm.Monoenergetic(MOMENTUM[0]), rate="1/s", position=[0, 0, BIRTH] * LENGTH)
    removed = (
        cm.Simulation(gas, transport, [source], processes=[], seed=1)
        .steady_state(PACKETS, progress=False)
        .removed
    )
    time, gain = (removed.age / TIME).to_value(u.one), np.log(removed.momentum / MOMENTUM).value
    of_gain = mean_over(gain, exact(-np.gradient(speed, Z) / 3)) if speed.any() else (1, 0)
    return mean_over(time, exact(1)), of_gain


def mixed(gas: cm.GridGas, transport: object, time: float) -> np.ndarray:
    """Where packets end that began uniform."""
    start = cm.Packets("proton", np.linspace(-1, 1, PACKETS)[:, None] * [0, 0, 1] * LENGTH, "1 GeV", 1)
    end = (
        cm.Simulation(gas, transport, packets=start, processes=[], seed=1)
        .run(time * TIME, progress=False)
        .packets
    )
    return ((end.position[:, 2] / LENGTH).to_value(u.one) + 1) % 2 - 1


def sides(z: np.ndarray) -> Ratio:
    fraction, error = mean_over(z < 0, 1)
    return fraction / (1 - fraction), 4 * error


def rows() -> Iterator[tuple[str, str, list[Ratio]]]:
    layer = np.where(np.arange(CELLS) == 9, 100.0, 1.0)
    scatters = [np.random.default_rng(1).lognormal(0, scatter, CELLS) for scatter in (0.1, 0.3, 0.7)]
    for name, densities in (
        ("K, by a factor of 4 or 100", [step(4), step(100)]),
        ("K, in one cell that is 100 times slower", [layer]),
        ("ln K, at random by 0.1, 0.3 or 0.7", scatters),
    ):
        cases = list(itertools.product(densities, (0, 1)))
        times = [
            escape(layers(n), following(a), (1 + a) / 2 / np.interp(Z, CENTRES, n), 0 * Z)[0]
            for n, a in cases
        ]
        yield name, "Escape time", times
        ends = [(n, mixed(layers(n, periodic=True), following(a), 2)) for n, a in cases]
        yield (
            "",
            "Gas density that uniform cosmic rays see",
            [mean_over(np.interp(z, CENTRES, n, period=2), n.mean()) for n, z in ends],
        )

    shocks = {
        "K and the velocity together, twentyfold": (20, following, -1),
        "The velocity, fourfold": (4, lambda across: cm.PowerLawTransport(K, across * K), 0),
    }
    for name, (compression, model, power) in shocks.items():
        n = step(compression)
        found = [
            escape(
                layers(n, (0, 0, 1), speed),
                model(across),
                np.interp(Z, CENTRES, n) ** power,
                np.interp(Z, CENTRES, speed / n),
            )
            for speed, across in itertools.product((1, 3, 10), (0, 1))
        ]
        yield name, "Escape time", [time for time, _ in found]
        yield "", "Gain in ln p", [gain for _, gain in found]

    gains = []
    for contrast, k in itertools.product((16, 100), (0.03, 0.3)):
        gas = layers(step(contrast), (0, 0, 200))
        ions = gas.sample([0, 0, -0.9] * LENGTH).ion_density.cgs.value * np.interp(Z, CENTRES, step(contrast))
        speed = 2e-4 / np.sqrt(4 * np.pi * ions) / (LENGTH / TIME).cgs.value
        gains.append(escape(gas, cm.PowerLawTransport(k * K, streaming_speed="alfven"), k + 0 * Z, speed)[1])
    yield "The Alfvén speed, fourfold or tenfold", "Gain in ln p", gains

    for name, before, after, cases in (
        ("The field along a shock, fourfold", 1, 4, ((0, 3), (0.1, 2))),
        (
            "The direction of the field, by 84°, with K⊥/K∥ of 0, 0.01 or 10",
            0,
            10,
            ((0, 5), (0.01, 5), (10, 0.1)),
        ),
    ):
        field = np.zeros((1, 1, CELLS, 3))
        field[..., 0], field[..., 2] = np.where(CENTRES < 0, before, after), 1
        gas = layers(step(1), field, periodic=True)
        found = [sides(mixed(gas, cm.PowerLawTransport(K, across * K), time)) for across, time in cases]
        yield name, "Uniform cosmic rays, one side over the other", found


if __name__ == "__main__":
    warnings.simplefilter("error", cm.CosmitoWarning)
    for name, quantity, ratios in rows():
        worst, noise = max(ratios, key=lambda each: abs(each[0] - 1))
        print(f"| {name} | {quantity} | {100 * (worst - 1):+.1f}% ± {100 * noise:.1f}% |", flush=True)
