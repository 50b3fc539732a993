"""The time and memory that loading a particle snapshot takes: python benchmarks/particle_loading.py [COUNT ...].

Ten million particles need about 2.5 GB of memory, and 0.5 GB in the temporary folder.
"""

import multiprocessing
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import astropy.units as u
import h5py
import numpy as np
from timing import Row, peak_bytes, show

import cosmito as cm

COUNTS = (10**5, 10**6, 10**7)
#: The centres and widths of Gaussian clumps in a periodic box of 1 kpc. Each has a fifth of the particles.
CLUMPS = (((0.0, 0.5, 0.5), 0.05), ((0.4, 0.2, 0.7), 0.02), ((0.6, 0.7, 0.3), 0.005))
#: A hundredth of the volume, across a periodic face and within the widest clump's outskirts.
REGION = [[-0.1, 0.55, 0.4], [0.1, 0.8, 0.6]] * u.kpc


def _write(path: Path, count: int) -> None:
    """Particles of one mass, in no order, as Arepo writes them."""
    random = np.random.default_rng(1)
    positions, homes = random.random((count, 3)), random.integers(5, size=count)
    for number, (centre, width) in enumerate(CLUMPS):
        members = homes == number
        positions[members] = random.normal(centre, width, (members.sum(), 3)) % 1
    density = np.full(count, 1 - len(CLUMPS) / 5)
    for centre, width in CLUMPS:
        squares = (((positions - centre + 0.5) % 1 - 0.5) ** 2).sum(axis=1)
        density += np.exp(-squares / (2 * width**2)) / (5 * (2 * np.pi * width**2) ** 1.5)
    with h5py.File(path, "w") as file:
        header = {"NumPart_ThisFile": [count], "BoxSize": 1.0, "Time": 0.0, "UnitMass_in_g": 2e40}
        header |= {"UnitLength_in_cm": u.kpc.to("cm"), "UnitVelocity_in_cm_per_s": 1e5}
        file.create_group("Header").attrs.update(header)
        file.create_group("Config").attrs["VORONOI"] = ""
        fields = {"Coordinates": positions, "Density": density, "Masses": np.full(count, 1 / count)}
        for name, values in (fields | {"Velocities": positions, "MagneticField": positions}).items():
            file.create_dataset(f"PartType0/{name}", data=values, dtype="f4")


def _load(path: Path, small: Path, region: Any) -> tuple[float, float]:
    """The CPU time in seconds and the peak memory in bytes, beyond those of starting up. Under 1 MB is not seen."""
    with warnings.catch_warnings(action="ignore"):  # it has too few particles to resolve the clumps
        cm.load_gas(small, cells_per_particle=1, quiet=True)
    start, before = time.process_time(), peak_bytes()
    cm.load_gas(path, region=region, cells_per_particle=1, quiet=True)
    return time.process_time() - start, max(peak_bytes() - before, 1e6)


def _in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    """A process's peak memory never falls."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def measure(counts: Sequence[int] = COUNTS) -> list[Row]:
    """The default cells_per_particle falls as a snapshot grows, which would flatter it, so it is held at 1."""
    rows: list[Row] = []
    costs: dict[str, list[Any]] = {"the whole": [], "a region": []}
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder) / "snap_000.hdf5", Path(folder) / "small.hdf5"
        _write(small, 500)
        for count in counts:
            _in_new_process(_write, path, count)
            for part, region in zip(costs, (None, REGION), strict=True):
                seconds, memory = _in_new_process(_load, path, small, region)
                costs[part].append(np.array([seconds, memory]) / count)
                rows.append((f"CPU seconds to load {part} of {count:,} particles", seconds, ""))
                rows.append((f"Peak GB to load {part} of {count:,} particles", memory / 1e9, ""))
    for part, each in costs.items() if len(counts) > 1 else ():
        for name, ratio in zip(("Time", "Memory"), each[-1] / each[-2], strict=True):
            label = f"{name} per particle for {part} of {counts[-1]:,}, over that of {counts[-2]:,}"
            rows.append((label, ratio, "at most 1.5"))
    return rows


if __name__ == "__main__":
    show(measure([int(float(count)) for count in sys.argv[1:]] or COUNTS))
