"""Self-confined protons from a source in the Athena++ snapshot: python benchmarks/confined_source.py [PACKETS ...].

Its default counts take about half an hour, so run.py leaves it out.
"""

import sys
import time
from collections.abc import Iterator

import astropy.units as u
import numpy as np
from long_runs import SNAPSHOTS
from timing import Row, show

import cosmito as cm


def measure(count: int) -> Iterator[Row]:
    gas = cm.load_gas(
        SNAPSHOTS / "athenapp_turb48/turb.out1.00001.athdf",
        length_unit="10 pc",
        time_unit="1 Myr",
        density_unit="1 cm-3",
        magnetic_convention="lorentz_heaviside",
        periodic=True,
        composition="ionised",
        velocity=0,
        quiet=True,
    )
    source = cm.Source(
        "proton", cm.PowerLaw(-2.2, "1 GeV", "100 GeV"), "1e35 erg/s", position=cm.Sphere("0.7 pc")
    )
    simulation = cm.Simulation(
        gas, cm.SelfConfinement(k_max="1e27 cm2/s"), source, processes=[], seed=1, threads=1
    )
    start = time.process_time()
    snapshot = simulation.run("10 kyr", count, progress=False)
    yield f"{count:,} packets: CPU seconds", time.process_time() - start, ""
    packets, budget = snapshot.packets, snapshot.budget
    radius = np.linalg.norm(packets.position.to_value(u.pc), axis=1)
    energy = packets.weight * packets.kinetic_energy.value
    yield "... mean radius of the energy, in pc", np.average(radius, weights=energy), ""
    yield "... % of the energy within 2 pc", 100 * np.average(radius < 2, weights=energy), ""
    yield "... % of the energy lost to waves", 100 * float(budget["adiabatic"] / budget["injected"]), ""
    yield "... smoothing error in %", 100 * snapshot.smoothing_error, ""


if __name__ == "__main__":
    for each in sys.argv[1:] or (5e5, 1e6):
        show(measure(int(float(each))))
