"""The processes of an MPI launch, or the one process of an ordinary start, behind one interface."""

import atexit
import functools
import math
import os
import pickle
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from cosmito.core.arrays import Array
from cosmito.errors import CosmitoError, InputError, RunError
from cosmito.parallel.shared_memory import shared_arrays

T = TypeVar("T")

# Set by MPICH and Intel MPI, Open MPI, MVAPICH, and Slurm's srun.
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_MPIEXEC_VARIABLES = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
#: The most numbers in one reduction. Many MPI libraries count bytes in 32 bits.
_MOST_REDUCED = 2**26
#: Seconds that a leaving rank waits for others that have never been heard from.
_EXIT_TIMEOUT = 10.0
#: Seconds for which a waiting rank polls without pause, before it starts to sleep between polls.
_SPIN_SECONDS = 0.05


def _in_interactive_shell() -> bool:
    """Whether this is a command typed in the shell of `srun --pty`, which inherits the variables of a whole step.

    A launcher that is started in that shell passes them on too. Its ranks have variables of its own or, from srun,
    those of PMI and no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in _MPIEXEC_VARIABLES):
        return False
    if "PMI_SIZE" not in os.environ and "PMIX_RANK" not in os.environ:
        return True
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def launched_size() -> int:
    """How many ranks the launcher started, known without importing MPI."""
    sizes = [] if _in_interactive_shell() else [os.environ.get(name, "") for name in _SIZE_VARIABLES]
    return next((int(size) for size in sizes if size.isdigit()), 1)


class World:
    """Collective operations: every rank must call each of them, in the same order."""

    def __init__(self, communicator: Any = None) -> None:
        self.communicator = communicator
        self.rank: int = communicator.Get_rank() if communicator else 0
        self.size: int = communicator.Get_size() if communicator else 1
        self.bytes_sent = 0
        self._met = self._deserted = False

    def barrier(self, *, spin: bool = True) -> None:
        """Wait for all ranks. It is an error if one has left its program instead.

        A rank whose other threads are at work should not `spin`, which would take their core.
        """
        if self.size > 1 and (left := self._meet(leaving=False, timeout=math.inf, spin=spin)) >= 0:
            self._deserted = True
            raise RunError(f"Rank {left} left its program while the others were still running.")

    def leave(self) -> None:
        """At exit: tell any rank that still waits, and outlast those that still read shared files."""
        if self.size > 1 and not self._deserted and not sys.modules["mpi4py.MPI"].Is_finalized():
            # If the ranks have never met, the others may not be using cosmito at all.
            self._meet(leaving=True, timeout=math.inf if self._met else _EXIT_TIMEOUT)
            self._deserted = True

    def _meet(self, *, leaving: bool, timeout: float, spin: bool = False) -> int:
        """The highest rank that is leaving, or -1. MPI's own wait would starve ranks that share a core."""
        from mpi4py import MPI

        self._leaver = np.array([self.rank if leaving else -1])
        request = self.communicator.Iallreduce(MPI.IN_PLACE, self._leaver, MPI.MAX)
        began = time.monotonic()
        while not request.Test() and (waited := time.monotonic() - began) < timeout:
            if spin and waited < _SPIN_SECONDS and hasattr(os, "sched_yield"):
                os.sched_yield()
            else:
                time.sleep(1e-3)
        self._met = True
        return int(self._leaver[0])

    def gather(self, value: T) -> list[T]:
        """Every rank's small `value`, in rank order, on every rank."""
        if self.size == 1:
            return [value]
        self.barrier()
        message = pickle.dumps(value)
        self.bytes_sent += len(message) * (self.size - 1)
        return [pickle.loads(part) for part in self.communicator.allgather(message)]

    def combine(self, values: Array, operation: str) -> Array:
        """The "sum" or the "min" of every rank's array, element by element, on every rank."""
        if self.size == 1:
            return values
        from mpi4py import MPI

        self.barrier()
        self.bytes_sent += 2 * values.nbytes  # in a reduction and a broadcast, whatever the number of ranks
        result = values.copy()
        for start in range(0, result.size, _MOST_REDUCED):
            part = result.reshape(-1)[start : start + _MOST_REDUCED]
            self.communicator.Allreduce(MPI.IN_PLACE, part, {"sum": MPI.SUM, "min": MPI.MIN}[operation])
        return result

    def exchange(self, outgoing: Sequence[Array]) -> list[Array]:
        """Send `outgoing[r]` to rank r, and return what each rank sent here."""
        if self.size == 1:
            return list(outgoing)
        self.barrier()
        self.bytes_sent += sum(part.nbytes for rank, part in enumerate(outgoing) if rank != self.rank)
        abroad = [None if rank == self.rank else part for rank, part in enumerate(outgoing)]
        arrivals = self.communicator.alltoall(abroad)
        arrivals[self.rank] = outgoing[self.rank]
        return arrivals

    def together(self, work: Callable[[], T]) -> T:
        """Do each rank's own `work`. If it fails on any rank, raise that failure on all."""
        failure = None
        try:
            result = work()
        except CosmitoError as error:
            failure = error
        for error_of_rank in self.gather(failure):
            if error_of_rank is not None:
                raise error_of_rank
        return result

    def first(self, work: Callable[[], T]) -> T:
        """Do `work` on rank 0 alone, and give every rank its small result or its failure."""
        results: list[Any] = self.gather(self.together(work if self.rank == 0 else lambda: None))
        return results[0]

    def abort(self, status: int = 1) -> None:
        """End every rank, since the others may be waiting for this one."""
        sys.stdout.flush()
        sys.stderr.flush()
        if self.size > 1:
            time.sleep(0.2)  # lets the launcher forward the message
            self.communicator.Abort(status)


@functools.cache
def world() -> World:
    """The ranks of this launch."""
    expected = launched_size()
    if expected == 1 and ("PMIX_RANK" not in os.environ or _in_interactive_shell()):
        return World()
    try:
        from mpi4py import MPI
        from mpi4py.util import pkl5
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"Started under an MPI launcher, but mpi4py cannot be loaded ({error}). Install cosmito's "
            "'mpi' extra, or start a single process."
        ) from None
    ranks = World(pkl5.Intracomm(MPI.COMM_WORLD))  # which sends objects beyond 2 GiB with any MPI
    if ranks.size < expected:
        raise InputError(
            f"The launcher started {expected} ranks, but mpi4py sees {ranks.size}. Start the run with the "
            "mpiexec of the MPI library that mpi4py uses."
        )
    report = sys.excepthook

    def report_and_abort(*failure: Any) -> None:
        report(*failure)
        ranks.abort()

    sys.excepthook = report_and_abort
    atexit.register(ranks.leave)
    return ranks


def node_shared(key: str, build: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """The arrays that `build` returns, held once per node however many ranks ask for this `key`.

    The first rank to ask builds them into shared memory, and all map that copy, which goes when the last
    rank drops it. This is not a collective operation, so a script may load gas on one rank only. The key
    must identify the content.
    """
    return build() if launched_size() == 1 else shared_arrays(key, build)
