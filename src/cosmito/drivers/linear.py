"""Linear runs. Packets are independent, so threads take batches of them through a whole interval."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait

import numpy as np

from cosmito.core.arrays import Array
from cosmito.core.packets import joined
from cosmito.drivers.state import RunState
from cosmito.drivers.supervisor import Supervisor
from cosmito.engine.stepper import Outcome, Stepper
from cosmito.numerics.compiler import LANES
from cosmito.parallel.ranks import World
from cosmito.sources.injection import Births

#: A batch should take about this long, which bounds the work that a stop throws away.
_BATCH_SECONDS = 2.0
_FIRST_BATCH, _LARGEST_BATCH = 4 * LANES, 32768
_LARGEST_TRANSFER = 8 * _LARGEST_BATCH
_POLL_SECONDS = 0.05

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
    after_poll: Callable[[threading.Lock], None] = lambda lock: None,
) -> None:
    """Advance all that is waiting or unborn. All ranks call `after_poll` together, with the queue's lock."""
    supervisor.world.together(lambda: stepper.begin(state.interval))
    queue = _Queue(state, threads * min(supervisor.world.size, 2))
    stepper.cancel.clear()
    with ThreadPoolExecutor(threads) as pool:
        try:
            busy: set[Future[None]] = set()
            all_finished = False
            while not all_finished:
                busy |= {
                    pool.submit(_work, queue, births, stepper)
                    for _ in range(threads - len(busy))
                    if queue.left
                }
                done, busy = wait(busy, _POLL_SECONDS, FIRST_EXCEPTION)
                failure = next((worker.exception() for worker in done if worker.exception()), None)
                _rebalance(queue, supervisor.world)
                finished = not busy and not queue.left
                all_finished = supervisor.poll(
                    queue.fraction_done, queue.checkpoint, finished=finished, failure=failure
                )
                after_poll(queue.lock)
        finally:
            stepper.cancel.set()


def advance_with_secondaries(stepper: Stepper, packets: Array) -> list[Outcome]:
    """Take the packets, and then each generation of their secondaries, to the end of the interval."""
    outcomes = []
    while len(packets):
        outcomes.append(stepper.advance(packets))
        packets = outcomes[-1].offspring
    return outcomes


def _work(queue: "_Queue", births: Births, stepper: Stepper) -> None:
    size = _FIRST_BATCH
    while tasks := queue.take(size):
        began = time.perf_counter()
        outcomes = [stepper.inject(births, task) for task in tasks if isinstance(task, range)]
        waiting = [task for task in tasks if not isinstance(task, range)]
        # Packets that were waiting are copied, so that a checkpoint still finds them as they were.
        outcomes += advance_with_secondaries(stepper, joined(waiting) if waiting else outcomes[0].offspring)
        queue.finish(tasks, outcomes)
        per_second = sum(map(len, tasks)) / (time.perf_counter() - began)
        size = int(np.clip(_BATCH_SECONDS * per_second, LANES, min(8 * size, _LARGEST_BATCH)))


def _rebalance(queue: "_Queue", world: World) -> None:
    """Pair the ranks with most work left with those with least, and hand some over where that is twice as much."""
    world.barrier(spin=False)
    left = world.gather(queue.left)
    order = np.argsort(left).tolist()
    pairs = zip(order[::-1], order, strict=True)
    receiver_of = {
        sender: receiver for sender, receiver in pairs if left[sender] > 2 * left[receiver] + LANES
    }
    if not receiver_of:
        return
    outgoing: list[Array] = [np.zeros(0)] * world.size
    if (receiver := receiver_of.get(world.rank)) is not None:
        outgoing[receiver] = queue.give(min((left[world.rank] - left[receiver]) // 2, _LARGEST_TRANSFER))
    for work in world.exchange(outgoing):
        queue.receive(work)


class _Queue:
    """Hands out the state's work. How it is cut into batches, and who does them, has no effect on the results."""

    def __init__(self, state: RunState, workers: int) -> None:
        self._state, self._workers = state, workers
        self.lock = threading.Lock()
        self._busy: dict[int, list[Task]] = {}
        state.waiting = [packets for packets in state.waiting if len(packets)]
        state.births = [numbers for numbers in state.births if numbers]
        self._total = self.left = sum(map(len, state.waiting)) + sum(map(len, state.births))
        self._done = 0

    @property
    def fraction_done(self) -> float:
        return self._done / self._total if self._total else 1.0

    def _cut(self, size: int) -> list[Task]:
        """Some waiting packets, or else one range of primaries."""
        pending: list = self._state.waiting or self._state.births
        tasks: list[Task] = []
        while pending and size and not (tasks and isinstance(tasks[0], range)):
            first = pending.pop(0)
            tasks.append(first[:size])
            if len(first) > size:
                pending.insert(0, first[size:])
            size -= len(tasks[-1])
        self.left -= sum(map(len, tasks))
        return tasks

    def take(self, size: int) -> list[Task]:
        with self.lock:
            if self._workers > 1:  # batches shrink towards the end, so that threads and ranks finish together
                size = min(size, max(self.left // (2 * self._workers), LANES))
            tasks = self._busy[threading.get_ident()] = self._cut(size)
            return tasks

    def give(self, size: int) -> Array:
        """Work for another rank: packets, or the start, stop and step of a range of primaries."""
        with self.lock:
            tasks = self._cut(size)
            self._total -= sum(map(len, tasks))
        if tasks and isinstance(numbers := tasks[0], range):
            return np.array([numbers.start, numbers.stop, numbers.step])
        return joined([task for task in tasks if not isinstance(task, range)])

    def receive(self, work: Array) -> None:
        if len(work):
            with self.lock:
                task = work if work.dtype.names else range(*work.tolist())
                self._state.put_back(task)
                self.left, self._total = self.left + len(task), self._total + len(task)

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
                state.put_back(task)
            return state
