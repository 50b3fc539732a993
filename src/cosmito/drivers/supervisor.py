"""Watching over a run: progress, checkpoints, signals, the wall-time limit and failures on any rank."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cosmito.drivers.state import RunState
from cosmito.errors import CosmitoError, RunError, RunStopped
from cosmito.parallel.ranks import World


class _Status(NamedTuple):
    finished: bool
    failure: CosmitoError | None
    stop: str
    checkpoint: bool
    fraction: float


class Supervisor:
    """Decides, for all ranks together, when to write a checkpoint and when to stop.

    `save(state, fraction done)` writes a checkpoint, and returns advice on how to go on from it. All ranks call it
    together. It is None if the run has no output folder.
    """

    def __init__(
        self,
        world: World,
        save: Callable[[RunState, float], str] | None,
        checkpoint_interval: float,
        wall_time: float,
    ) -> None:
        self.world, self._save = world, save
        #: Takes the fraction of the run that is done.
        self.show: Callable[[float], None] = lambda fraction: None
        #: The fractions of the run at which the present driver began, and will end.
        self.progress_range = (0.0, 1.0)
        self._checkpoint_interval = checkpoint_interval if save else math.inf
        self._saved = time.monotonic()
        self._deadline = self._saved + wall_time
        self._signal = ""

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn SIGTERM and Ctrl-C into a clean stop. A second Ctrl-C, or one with nothing to save, acts at once."""

        def note(number: int, frame: Any) -> None:
            if number == signal.SIGINT and self._signal and self.world.size == 1:
                raise KeyboardInterrupt
            self._signal = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name

        catches = self._save is not None and threading.current_thread() is threading.main_thread()
        previous = {
            number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM) if catches
        }
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def poll(
        self, fraction: float, state: Callable[[], RunState], *, finished: bool = False, failure: Any = None
    ) -> bool:
        """Exchange statuses with all ranks, and return whether all have finished.

        `fraction` is how much of `progress_range` this rank has done. `state()` gives a state from which the
        run could go on. A failure on any rank is raised on all.
        """
        now = time.monotonic()
        if failure is not None and not isinstance(failure, CosmitoError):
            if self.world.size == 1:
                raise failure
            failure = RunError(f"Rank {self.world.rank} failed: {failure!r}")
        stop = self._signal or ("the wall-time limit" if now > self._deadline else "")
        due = now > self._saved + self._checkpoint_interval
        statuses = self.world.gather(_Status(finished, failure, stop, due, fraction))
        for status in statuses:
            if status.failure is not None:
                raise status.failure
        began, ends = self.progress_range
        done = began + (ends - began) * sum(status.fraction for status in statuses) / len(statuses)
        self.show(done)
        if stop := max(status.stop for status in statuses):
            advice = (
                self._save(state(), done)
                if self._save
                else "There is no output folder, so nothing was saved."
            )
            raise RunStopped(f"Stopped by {stop}. {advice}")
        if self._save and any(status.checkpoint for status in statuses):
            self._save(state(), done)
            self._saved = time.monotonic()
        return all(status.finished for status in statuses)
