"""What the benchmarks share. Every figure is a ratio of two measurements made in one run."""

import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path

#: A label, the measured ratio, and its target.
Row = tuple[str, float, str]


def peak_bytes() -> int:
    """Of this process, on Linux. The figure from getrusage would include the peak of its parent."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def median_ratio(first: Callable[[], float], second: Callable[[], float], rounds: int) -> float:
    """For one core against two, whose best times would come from different spells of a shared machine."""
    return statistics.median(first() / second() for _ in range(rounds))


def timed(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> Callable[[], float]:
    def measure() -> float:
        start = clock()
        work()
        return clock() - start

    return measure


def least_times(
    *works: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """The best of several runs of each, after one that fills the caches.

    They take turns, so that a slow spell of the machine does not fall on one alone.
    """
    found = [[timed(work, clock)() for work in works] for _ in range(repeats + 1)]
    return [min(column) for column in zip(*found[1:], strict=True)]


def least_time(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    return least_times(work, repeats=repeats, clock=clock)[0]


def show(rows: Iterable[Row]) -> None:
    """Print rows of a Markdown table."""
    for label, ratio, target in rows:
        print(f"| {label} | {ratio:.3g} | {target} |", flush=True)
