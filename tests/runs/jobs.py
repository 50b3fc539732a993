"""Runs that tests start as processes of their own: python jobs.py KIND FOLDER [OPTION=VALUE ...]."""

import os
import sys
import threading
import time
from pathlib import Path

import astropy.units as u
import numpy as np

import cosmito as cm
from cosmito.parallel.ranks import world

sys.path.insert(0, str(Path(__file__).parents[1]))
from kit import TIME, K, at_origin, rich_simulation, simulate


def linear(**options):
    simulation = rich_simulation(packets=at_origin(3))
    return simulation.run("30 kyr", int(options.pop("count", 12_000)), snapshots=3, **options)


def small(**options):
    """It needs few kernels, and one table."""
    source = cm.Source("electron", cm.PowerLaw(-2.2, "1 GeV", "1 TeV"), "1e34 erg/s")
    simulation = simulate(transport=cm.PowerLawTransport(K, K), sources=source, processes=["synchrotron"])
    return simulation.run("1 Myr", 300, **options)


def steady(**options):
    return rich_simulation().steady_state(int(options.pop("count", 6000)), max_packets=9000, **options)


def bathed(**options):
    sources = [
        cm.Bath.interstellar("proton", maximum="10 GeV"),
        cm.Source("electron", cm.Monoenergetic("1 GeV"), "1e32 erg/s"),
    ]
    simulation = rich_simulation(sources=sources, importance=cm.Sphere("1 pc", [4, 0, 0] * u.pc))
    return simulation.run("10 kyr", 8000, snapshots=2, **options)


def focused(**options):
    sources = [
        cm.Bath.interstellar("proton", maximum="10 GeV"),
        cm.Source("electron", cm.Monoenergetic("1 TeV"), "1e32 erg/s"),
    ]
    return rich_simulation(sources=sources, pitch_angles=True, drifts=True).run(
        "3 kyr", 6000, snapshots=2, **options
    )


def series(**options):
    def snapshot(seed):
        return lambda: cm.turbulent_gas("1 pc", "1 cm-3", [1, 0, 0] * u.uG, "2 uG", cells=16, seed=seed)

    gas = cm.GasSeries([snapshot(seed) for seed in range(4)], np.array([0, 0.02, 0.03, 0.1]) * TIME)
    source = cm.Source("proton", cm.Monoenergetic("1 GeV"), rate="1/s")
    return simulate(gas, cm.PowerLawTransport(K), sources=source).run(
        0.1 * TIME, 20_000, snapshots=2, **options
    )


def nonlinear(**options):
    transport = cm.PowerLawTransport(
        K, K, streaming_speed=3 * u.pc / TIME, streaming_direction="down_gradient"
    )
    source = cm.Source("proton", cm.PowerLaw(-2.2, "1 GeV", "1 TeV"), rate="1/s", position=cm.Sphere("1 pc"))
    return simulate(transport=transport, sources=source).run(0.5 * TIME, 3000, snapshots=2, **options)


def fails_for_one_packet(**options):
    def model(x, y, z, t, particle, gas, cosmic_rays):
        return cm.coefficients(-1.0 if particle.kinetic_energy > 1 else 1e28)

    packets = at_origin(4, [1, 1, 1e4, 1] * u.GeV)
    return simulate(transport=cm.CustomTransport(model), packets=packets, max_step=TIME / 1e8).run(
        TIME, **options
    )


def lopsided(**options):
    """Of two ranks, the second starts with all the packets that need many steps."""
    packets = at_origin(40_000, np.resize([1e-2, 1e3], 40_000) * u.GeV)
    gas = cm.turbulent_gas("8 pc", "1 cm-3", [1, 0, 0] * u.uG, "2 uG", cells=8)
    snapshot = simulate(gas, cm.PowerLawTransport(K, index=1), packets=packets).run(TIME / 8, **options)
    print(f"rank {world().rank} sent {world().bytes_sent} bytes", flush=True)
    return snapshot


def differs_on_one_rank(**options):
    return linear(count=1000 * (1 + world().rank), **options)


def dies_on_one_rank(**options):
    rich_simulation()
    if os.environ["PMI_RANK"] == "1":
        raise KeyError("only here")
    return linear(**options)


def exits_on_one_rank(**options):
    rich_simulation()
    if os.environ["PMI_RANK"] == "1":
        sys.exit()
    return linear(**options)


def signal_once_running(number, folder):
    while not Path(folder, ".lock").exists():
        time.sleep(0.01)
    os.kill(os.getpid(), number)


def long(**options):
    simulation = simulate(transport=cm.PowerLawTransport(K), packets=at_origin(20_000), max_step=TIME / 3000)
    if number := options.pop("signal", None):
        threading.Thread(
            target=signal_once_running, args=(int(number), options["output"]), daemon=True
        ).start()
    return simulation.run(TIME, **options)


if __name__ == "__main__":
    kind, folder, *pairs = sys.argv[1:]
    given = dict(pair.split("=") for pair in pairs)
    try:
        result = globals()[kind](output=folder or None, resume=bool(folder), **given)
    except cm.RunStopped as stopped:
        print(stopped)
    else:
        print("total weight", repr(float(result.packets.weight.sum())))
