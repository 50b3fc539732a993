"""Memory and time against packets, ranks and sources; start-up; and the worth of a steady state."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import astropy.units as u
import numpy as np
from timing import Row, least_time, least_times, median_ratio, peak_bytes, show

import cosmito as cm
from cosmito.parallel import ranks
from cosmito.validation.base import Trial
from cosmito.validation.thick_target import starburst

SPECTRUM = cm.PowerLaw(-2.2, "1 GeV", "1 PeV")
TINY_RUN = """
import cosmito as cm
source = cm.Source("proton", cm.PowerLaw(-2.2, "1 GeV", "1 PeV"), "1e38 erg/s")
gas = cm.UniformGas("1 cm-3", ["5 uG", 0, 0])
cm.Simulation(gas, cm.PowerLawTransport("1e28 cm2/s"), [source], seed=1).run("1 Myr", 100)
"""


def job(kind: str, count: float) -> None:
    """One run in a process of its own. The first rank prints its seconds, peak memory and traffic.

    Ranks are timed until the last snapshot is on disk, since only a lone rank then sorts its packets.
    """
    sources = [cm.Source(species, SPECTRUM, "1e38 erg/s") for species in ("proton", "electron")]
    gas = cm.turbulent_gas("64 pc", "1 cm-3", [2, 0, 0] * u.uG, "4 uG", cells=32)
    simulation = cm.Simulation(
        gas, cm.PowerLawTransport("1e28 cm2/s"), sources, processes=[], seed=1, threads=1
    )
    until = {"memory": "50 yr", "ranks": "1500 yr", "long ranks": "15 kyr", "thick target": "0.5 Myr"}[kind]
    if kind == "thick target":
        simulation = starburst(Trial(threads=1))
    world = ranks.world()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(world.gather(scratch)[0])
        simulation.run(until, 100, output=folder / "warm", progress=False)
        sent, start = world.bytes_sent, time.time()
        simulation.run(until, count, output=folder / "run", snapshots=2, progress=False)
        end = (folder / "run/snapshot_0002.h5").stat().st_ctime if "ranks" in kind else time.time()
        figures = world.gather((end - start, peak_bytes(), world.bytes_sent - sent))
    if world.rank == 0:
        print(json.dumps(np.max(figures, axis=0).tolist()))


def launch(kind: str, count: float, ranks: int = 1) -> list[float]:
    mpiexec = [shutil.which("mpiexec", path=Path(sys.executable).parent), "-n", str(ranks)] * (ranks > 1)
    return json.loads(subprocess.check_output([*mpiexec, sys.executable, __file__, kind, str(count)]))


def packets() -> Iterator[Row]:
    (small, _, _), (large, memory, _) = (launch("memory", count) for count in (1e6, 1e7))
    yield (
        "Bytes per packet at the peak of a 1e7-packet run, output and Python included",
        memory / 1e7,
        "at most 250",
    )
    yield "Time for 1e7 packets over 1e6", large / small, "about 10"
    seconds, memory, _ = launch("thick target", 3.16e6)
    yield "Thick target at the paper's size, one thread: GB", memory / 1e9, "at most 2"
    yield "... seconds", seconds, ""


def many_ranks() -> Iterator[Row]:
    for kind, count, rounds, label in (
        ("ranks", 1e6, 9, "Linear run of 1e6 packets, with output: speed on 2 ranks over 1"),
        ("long ranks", 2.5e5, 5, "... with a quarter of the packets and ten times the steps for each"),
    ):
        runs = [lambda n=n, job=(kind, count): launch(*job, n)[0] for n in (1, 2)]
        yield label, median_ratio(*runs, rounds), "at least 1.8"
    for count in (2, 4, 8):
        _, memory, traffic = launch("ranks", 1e6, count)
        yield f"... on {count} ranks, peak MB of a rank", memory / 1e6, ""
        yield f"... on {count} ranks, kB sent by a rank", traffic / 1e3, ""


def many_sources() -> Iterator[Row]:
    gas, places = (
        cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG),
        np.random.default_rng(1).normal(size=(5000, 3)) * u.pc,
    )

    def seconds(sources: list[cm.Source]) -> float:
        simulation = cm.Simulation(gas, cm.PowerLawTransport("1e28 cm2/s"), sources, seed=1, threads=1)
        return least_time(lambda: simulation.run("30 Myr", 500_000, progress=False), repeats=2)

    one = seconds([cm.Source("proton", SPECTRUM, "1e38 erg/s")])
    yield (
        "Time with 5000 points in one source, over one point",
        seconds([cm.Source("proton", SPECTRUM, "1e38 erg/s", position=places)]) / one,
        "about 1",
    )
    yield (
        "... with 5000 sources",
        seconds([cm.Source("proton", SPECTRUM, "1e38 erg/s", position=place) for place in places]) / one,
        "about 1",
    )


def steady_state() -> Iterator[Row]:
    simulation, costs = starburst(Trial(threads=1)), []
    for work in (
        lambda: simulation.run("0.5 Myr", 2_000_000, progress=False),
        lambda: simulation.steady_state(100_000),
    ):
        start = time.process_time()
        snapshot = work()
        seconds = time.process_time() - start
        (row,) = snapshot.particle_spectrum([0.5, 2] * u.TeV, origin="primary")
        costs.append(seconds * float(row["electron_error"] / row["electron"]) ** 2)
    yield (
        "Thick target, equal error in 1 TeV electrons: CPU of a long run over a steady state",
        costs[0] / costs[1],
        "at least 20",
    )


def start_up() -> Iterator[Row]:
    def python(code: str, **variables: str) -> None:
        subprocess.run([sys.executable, "-c", code], env=os.environ | variables, check=True)

    starts = [lambda code=code: python(code) for code in ("import numba, astropy.units, h5py", TINY_RUN)]
    imports, tiny = least_times(*starts, repeats=7, clock=time.perf_counter)
    yield (
        "A tiny run with a warm cache, over importing numba, astropy.units and h5py",
        tiny / imports,
        "at most 2",
    )
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        python(TINY_RUN, COSMITO_CACHE_DIR=cache)
        yield "... with a cold cache, in seconds", time.perf_counter() - start, ""


def measure() -> list[Row]:
    return [*packets(), *many_sources(), *steady_state(), *start_up(), *many_ranks()]


if __name__ == "__main__":
    if len(sys.argv) == 3:
        job(sys.argv[1], float(sys.argv[2]))
    else:
        show(measure())
