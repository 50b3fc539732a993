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
SPECTRUM = cm.PowerLaw(-2.2, "1 GeV", "1 TeV")


def _costs(work: Callable[[int], tuple[Any, Any]], count: int) -> Any:
    work(count // 100)
    start = time.process_time()
    value, error = work(count)
    return (time.process_time() - start) * (error / value).to_value("") ** 2


def cloud_near_burst() -> Iterator[Row]:
    cloud, source = cm.Sphere("20 pc", [100, 0, 0] * u.pc), cm.Source("proton", SPECTRUM, energy="1e50 erg")
    media = {
        "uniform gas": GAS,
        "turbulent gas": cm.turbulent_gas("320 pc", "1 cm-3", [1, 0, 0] * u.uG, "5 uG", cells=64),
    }
    for name, gas in media.items():
        transport = cm.PowerLawTransport(*([K, K] if gas is GAS else [2.4 * K, 0.3 * K]))
        for age in (10, 20, 50) * u.kyr:

            def cost(
                importance: Any, count: int, age: Any = age, gas: Any = gas, transport: Any = transport
            ) -> float:
                simulation = cm.Simulation(gas, transport, source, importance=importance, seed=1, threads=1)

                def work(count: int) -> tuple[Any, Any]:
                    (row,) = simulation.run(age, count, progress=False).spectrum(
                        "1 GeV", region=cloud, errors=True
                    )
                    return row["total"], row["total_error"]

                return _costs(work, count)

            ratio = cost(None, 2_000_000 if gas is GAS else 400_000) / cost(cloud, 30_000)
            yield (
                f"A cloud 100 pc from a burst, {name}, {age:.0f}: cost without importance, over with it",
                ratio,
                "at least 30",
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
