"""What the benchmarks share. Every figure is a ratio of two measurements made in one run."""

import time
from collections.abc import Callable, Iterable, Sequence

#: A label, the measured ratio, and its target.
Row = tuple[str, float, str]


def least_in_turn(measurements: Sequence[Callable[[], float]], rounds: int = 3) -> list[float]:
    """The least of each. They take turns, so that a slow spell of the machine does not fall on one alone."""
    found = [[measure() for measure in measurements] for _ in range(rounds)]
    return [min(column) for column in zip(*found, strict=True)]


def timed(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> Callable[[], float]:
    def measure() -> float:
        start = clock()
        work()
        return clock() - start

    return measure


def least_times(
    *works: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """The best of several runs of each, after one that fills the caches."""
    for work in works:
        work()
    return least_in_turn([timed(work, clock) for work in works], repeats)


def least_time(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    return least_times(work, repeats=repeats, clock=clock)[0]


def show(rows: Iterable[Row]) -> None:
    """Print rows of a Markdown table."""
    for label, ratio, target in rows:
        print(f"| {label} | {ratio:.3g} | {target} |", flush=True)
