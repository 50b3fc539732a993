"""Showing how far a run has come: a bar on a terminal, plain lines in a log."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

#: Seconds before a bar appears, unless progress was asked for, and between the lines of a log.
_BAR_DELAY, _LINE_INTERVAL = 2.0, 30.0
#: An estimate waits for this fraction of the run, or for this many seconds.
_ESTIMATE_FRACTION, _ESTIMATE_SECONDS = 0.01, 120.0


class _Estimate:
    """The time to go, from the pace since progress was first seen. Compilation lies before that."""

    def __init__(self, first_fraction: float) -> None:
        self._fraction, self._seen = first_fraction, math.inf

    def __call__(self, fraction: float) -> str:
        now = time.monotonic()
        if fraction > self._fraction and math.isinf(self._seen):
            self._fraction, self._seen = fraction, now
        gained, waited = fraction - self._fraction, now - self._seen
        if gained <= 0 or (gained < _ESTIMATE_FRACTION and waited < _ESTIMATE_SECONDS):
            return "estimating the time"
        return f"about {timedelta(seconds=round(min(waited * (1 - fraction) / gained, 1e9)))} to go"


@contextlib.contextmanager
def progress_display(wanted: bool | None, first_fraction: float = 0.0) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done. With `wanted` None, a short run shows nothing."""
    began = time.monotonic()
    remaining = _Estimate(first_fraction)
    if wanted is False:
        yield lambda fraction: None
    elif sys.stderr.isatty():
        with _bar(began + (0 if wanted else _BAR_DELAY), remaining) as show:
            yield show
    else:
        next_line = began + (0 if wanted else _LINE_INTERVAL)

        def print_line(fraction: float) -> None:
            nonlocal next_line
            estimate = remaining(fraction)
            if time.monotonic() >= next_line:
                next_line = time.monotonic() + _LINE_INTERVAL
                print(f"cosmito: {fraction:4.0%} done, {estimate}", file=sys.stderr, flush=True)

        yield print_line
        if wanted:
            print(f"cosmito: 100% done in {time.monotonic() - began:.1f} s", file=sys.stderr, flush=True)


@contextlib.contextmanager
def _bar(appears: float, remaining: Callable[[float], str]) -> Iterator[Callable[[float], None]]:
    from rich import console, progress

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        "{task.description}",
    )
    bar = progress.Progress(*columns, console=console.Console(stderr=True), transient=True)
    task = bar.add_task("", total=1)

    def show(fraction: float) -> None:
        bar.update(task, completed=fraction, description=remaining(fraction))
        if time.monotonic() >= appears:
            bar.start()

    try:
        yield show
    finally:
        bar.stop()
