"""What importance and backward paths save. A cost is CPU time times the squared relative error."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import astropy.units as u
import numpy as np
from timing import Row, show

import cosmito as cm

K, GAS = 1e28 * u.cm**2 / u.s, cm.UniformGas("1 cm-3", [3, 0, 0] * u.uG)
PC = u.pc.to("cm")
SPECTRUM = cm.PowerLaw(-2.2, "1 GeV", "1 TeV")


def _costs(work: Callable[[int], tuple[Any, Any]], count: int) -> Any:
    work(count // 100)
    start = time.process_time()
    value, error = work(count)
    return (time.process_time() - start) * (error / value).to_value("") ** 2


def _cloud_in_medium(x: float, y: float, z: float, t: float) -> Any:
    inside = (x - 100 * PC) ** 2 + y * y + z * z < (20 * PC) ** 2
    return cm.gas_state(density=2.34e-24 * (100 if inside else 1), magnetic_field=(0, 0, 3e-6))


def _gain(gas: Any, transport: Any, age: u.Quantity, counts: tuple[int, int]) -> float:
    cloud = cm.Sphere("20 pc", [100, 0, 0] * u.pc)
    source = cm.Source("proton", cm.PowerLaw(-2.0, "10 GeV", "1 PeV"), energy="1e50 erg")

    def cost(importance: Any, count: int) -> float:
        simulation = cm.Simulation(
            gas, transport, source, importance=importance, secondaries=0, seed=1, threads=1
        )

        def work(count: int) -> tuple[Any, Any]:
            (row,) = simulation.run(age, count, progress=False).spectrum("1 TeV", region=cloud, errors=True)
            return row["total"], row["total_error"]

        return _costs(work, count)

    return cost(None, counts[0]) / cost(cloud, counts[1])


def cloud_near_burst() -> Iterator[Row]:
    slow = cm.PowerLawTransport(K / 100, K / 100, index=0.5, reference_momentum="1 GeV/c")
    along = cm.PowerLawTransport(K / 40, K / 300, index=0.5, reference_momentum="1 GeV/c")
    turbulent = cm.turbulent_gas("320 pc", "1 cm-3", [1, 0, 0] * u.uG, "5 uG", cells=64)
    cloudy = cm.AnalyticGas(_cloud_in_medium, "20 pc")
    for age in (5, 10, 20, 50) * u.kyr:
        gain = _gain(cloudy, slow, age, (2_000_000, 100_000))
        label = "A cloud 100 pc from a burst: cost without importance over cost with it,"
        yield f"{label if age.value == 5 else '...'} after {age:.0f}", gain, "at least 30"
    age = 10 * u.kyr
    yield f"... after {age:.0f}, on a turbulent grid", _gain(turbulent, along, age, (100_000, 10_000)), ""
    yield (
        f"... after {age:.0f}, in uniform gas, where a plain packet needs two steps",
        _gain(GAS, slow, age, (4_000_000, 200_000)),
        "",
    )


def spectrum_at_sun() -> Iterator[Row]:
    galaxy, edges = cm.DiscGalaxy(), np.geomspace(3, 300, 5) * u.GeV
    source = cm.Source("proton", SPECTRUM, "7e40 erg/s", position=cm.GalacticSupernovae())
    transport = cm.PowerLawTransport(3 * K, 3 * K, index=0.45)
    simulation = cm.Simulation(
        galaxy, transport, source, boundary=cm.Cylinder("20 kpc", "4 kpc"), secondaries=0, seed=1, threads=1
    )

    def forward(count: int) -> tuple[Any, Any]:
        table = simulation.steady_state(count, progress=False).local_flux(galaxy.sun, edges, radius="300 pc")
        return table["proton"], table["proton_error"]

    def backward(count: int) -> tuple[Any, Any]:
        table = simulation.flux_at(galaxy.sun, np.sqrt(edges[1:] * edges[:-1]), "proton", count)
        return table["flux"], table["flux_error"]

    with np.errstate(invalid="ignore"):
        ratio = _costs(forward, 100_000).mean() / _costs(backward, 2000).mean()
    yield "The spectrum at the Sun: cost of a forward run within 300 pc, over flux_at", ratio, "at least 100"


def faint_burst() -> Iterator[Row]:
    source, age = cm.Source("proton", SPECTRUM, energy="1e50 erg"), 10 * u.kyr
    simulation = cm.Simulation(GAS, cm.PowerLawTransport(K, K), source, seed=1, threads=1)
    far = np.sqrt(4 * K * age * math.log(1e6)) * [1, 0, 0]
    (centre,), (edge,) = (simulation.flux_at(place, "10 GeV", "proton", time=age) for place in (0 * far, far))
    yield (
        "A burst's flux where it is 1e-6 of the central one, from 10,000 paths: error in %",
        100 * float(edge["flux_error"] / edge["flux"]),
        "at most 10",
    )
    yield "... found over exact", 1e6 * float(edge["flux"] / centre["flux"]), "about 1"


def measure() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore", category=cm.CosmitoWarning):
        for part in (cloud_near_burst, spectrum_at_sun, faint_burst):
            yield from part()


if __name__ == "__main__":
    show(measure())
