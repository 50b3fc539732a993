"""A Gaussian slab streams down its own gradient for two standard deviations, beside the engine of the baseline."""

import math
import sys
import time
from collections.abc import Iterator

import astropy.units as u
import numpy as np
from baseline import BASELINE, PROJECT, baseline_source, in_new_process
from timing import Row, show

import cosmito as cm


def _seconds(count: int) -> float:
    """This uses only names that the baseline has too."""
    random, corner = np.random.default_rng(1), [20, 1, 1] * u.pc
    position = np.column_stack([random.normal(size=count), random.uniform(-1, 1, (count, 2))]) * u.pc
    simulation = cm.Simulation(
        cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG),
        cm.PowerLawTransport(streaming_speed="1 pc/kyr", streaming_direction="down_gradient"),
        packets=cm.Packets("proton", position, "1 TeV", 1),
        boundary=cm.Box(-corner, corner, kind="periodic"),
        processes=[],
        seed=1,
        threads=1,
    )
    start = time.process_time()
    simulation.run("2 kyr", progress=False)
    return time.process_time() - start


def measure() -> Iterator[Row]:
    small, large = (in_new_process(PROJECT / "src", __file__, count) for count in (20_000, 200_000))
    yield "A streaming slab of 2e5 packets: CPU seconds", large, ""
    yield "... power of the packets, from 2e4", math.log10(large / small), "at most 1.3"
    with baseline_source() as source:
        if source:
            yield (
                f"... speed over commit {BASELINE}",
                in_new_process(source, __file__, 200_000) / large,
                "at least 10",
            )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        _seconds(1000)
        print(_seconds(int(sys.argv[1])))
    else:
        show(measure())
