"""Linear runs. Packets are independent, so threads take batches of them through a whole interval."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np

from cosmito.arrays import Array
from cosmito.engine.state import RunState
from cosmito.engine.stepper import Outcome, Stepper
from cosmito.engine.supervisor import Supervisor
from cosmito.numerics.compiler import LANES
from cosmito.packets import joined
from cosmito.sources.injection import Births

#: A batch should take about this long, which bounds the work that a stop throws away.
_BATCH_SECONDS = 2.0
_FIRST_BATCH, _LARGEST_BATCH = 4 * LANES, 32768
_POLL_SECONDS = 0.1

Task = Array | range


def advance_linear(
    state: RunState, end: float, stepper: Stepper, supervisor: Supervisor, threads: int
) -> None:
    """Bring the state to the time `end`, which must be that of any interval under way."""
    world = supervisor.world
    fresh = not state.under_way
    if fresh:
        state.open(end)
    births = stepper.injection.between(state.interval.start, end)
    if fresh:
        state.births = [range(world.rank, len(births), world.size)]
    work_through(state, births, stepper, supervisor, threads)
    state.close()


def work_through(
    state: RunState,
    births: Births,
    stepper: Stepper,
    supervisor: Supervisor,
    threads: int,
    tidy: Callable[[threading.Lock], None] = lambda lock: None,
) -> None:
    """Advance all that is waiting or unborn. All ranks call `tidy` together after every poll."""
    supervisor.world.together(lambda: stepper.begin(state.interval))
    queue = _Queue(state, threads)
    stepper.cancel.clear()
    with ThreadPoolExecutor(threads) as pool:
        try:
            workers = [pool.submit(_work, queue, births, stepper) for _ in range(threads)]
            all_finished = False
            while not all_finished:
                done, busy = wait(workers, _POLL_SECONDS, FIRST_EXCEPTION)
                failure = next((worker.exception() for worker in done if worker.exception()), None)
                all_finished = supervisor.poll(
                    queue.share_done, queue.checkpoint, finished=not busy, failure=failure
                )
                tidy(queue.lock)
        finally:
            stepper.cancel.set()


def _work(queue: "_Queue", births: Births, stepper: Stepper) -> None:
    size = _FIRST_BATCH
    while tasks := queue.take(size):
        began = time.perf_counter()
        outcomes = [stepper.inject(births, task) for task in tasks if isinstance(task, range)]
        waiting = [task for task in tasks if not isinstance(task, range)]
        # Packets that were waiting are copied, so that a checkpoint still finds them as they were.
        packets = joined(waiting) if waiting else outcomes[0].offspring
        while len(packets):
            outcomes.append(stepper.advance(packets))
            packets = outcomes[-1].offspring
        queue.finish(tasks, outcomes)
        pace = sum(map(len, tasks)) / (time.perf_counter() - began)
        size = int(np.clip(_BATCH_SECONDS * pace, LANES, min(8 * size, _LARGEST_BATCH)))


class _Queue:
    """Hands out the state's work. How it is cut into batches has no effect on the results."""

    def __init__(self, state: RunState, threads: int) -> None:
        self._state, self._threads = state, threads
        self.lock = threading.Lock()
        self._busy: dict[int, list[Task]] = {}
        state.births = [numbers for numbers in state.births if numbers]
        self._total = self._left = sum(map(len, state.waiting)) + sum(map(len, state.births))
        self._done = 0

    @property
    def share_done(self) -> float:
        return self._done / self._total if self._total else 1.0

    def take(self, size: int) -> list[Task]:
        """Some waiting packets, or else one range of primaries."""
        with self.lock:
            if self._threads > 1:  # batches shrink towards the end, so that the threads finish together
                size = min(size, max(self._left // (2 * self._threads), LANES))
            pending: list = self._state.waiting or self._state.births
            tasks: list[Task] = []
            while pending and size and not (tasks and isinstance(tasks[0], range)):
                first = pending.pop(0)
                tasks.append(first[:size])
                if len(first) > size:
                    pending.insert(0, first[size:])
                size -= len(tasks[-1])
            self._left -= sum(map(len, tasks))
            self._busy[threading.get_ident()] = tasks
            return tasks

    def finish(self, tasks: list[Task], outcomes: list[Outcome]) -> None:
        with self.lock:
            del self._busy[threading.get_ident()]
            self._done += sum(map(len, tasks))
            for outcome in outcomes:
                self._state.absorb(outcome)

    def checkpoint(self) -> RunState:
        """The state as it would be had the batches in hand not been started."""
        with self.lock:
            state = self._state.copy()
            for task in (task for tasks in self._busy.values() for task in tasks):
                if isinstance(task, range):
                    state.births.append(task)
                else:
                    state.waiting.append(task)
            return state
