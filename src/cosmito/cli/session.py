"""A command's printing, error messages and exit status. Under MPI, only the first rank prints."""

import contextlib
import io
import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import typer

from cosmito.errors import CosmitoError, InputError, RunStopped, printable

#: Seconds that a rank which has failed waits to learn whether all the others have too.
_FAILURE_TIMEOUT = 5.0


class Status(IntEnum):
    """Exit statuses. STOPPED is sysexits.h's "try again later", and the last two are a shell's for signals."""

    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    MISSED = 3
    STOPPED = 75
    INTERRUPTED = 130
    PIPE_CLOSED = 141


def say(text: object) -> None:
    """Print a result. Control characters are escaped, and nothing is markup."""
    print(printable(text), flush=True)


def note(text: object) -> None:
    """Print to standard error, so that the text stays out of piped results."""
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def is_first_rank() -> bool:
    """Whether this is the process that prints and writes."""
    from cosmito.parallel.ranks import world

    return world().rank == 0


class Session:
    """One command, from joining the other ranks to its exit status."""

    def __init__(self) -> None:
        self._stack = contextlib.ExitStack()
        self._ranks: Any = None
        #: A communicator for failures, apart from the one on which the other ranks may be waiting.
        self._failures: Any = None

    def guard(self, command: Callable[[], None]) -> int:
        """Carry out a command, report any failure, and return the exit status."""
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        with self._stack, warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                command()
            except typer.Exit as end:
                return end.exit_code
            except BrokenPipeError:
                # Python would complain as it exits, on flushing the closed pipe.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                return self._fail(Status.PIPE_CLOSED, "")
            except (Exception, KeyboardInterrupt) as error:
                return self._fail(*_explained(error))
        return Status.DONE

    def join(self) -> None:
        """Join the other ranks, if there are any, and silence all but the first."""
        from cosmito.parallel.ranks import world

        self._ranks = ranks = world()
        if ranks.size > 1:
            self._failures = ranks.communicator.Dup()
        if ranks.rank:
            self._stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
            warnings.showwarning = lambda *warning: None

    def _fail(self, status: Status, message: str) -> int:
        """If all ranks have failed, the first prints the message. Otherwise this one does, and aborts them all."""
        together = self._failures is None or self._all_have_failed()
        if message and not (together and self._ranks and self._ranks.rank):
            note(f"cosmito: {message}" if together else f"cosmito, rank {self._ranks.rank}: {message}")
        if not together:
            self._ranks.abort(status)
        return status

    def _all_have_failed(self) -> bool:
        request, deadline = self._failures.Ibarrier(), time.monotonic() + _FAILURE_TIMEOUT
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True


def _show_warning(message: object, *details: Any, **named: Any) -> None:
    note(f"cosmito: warning: {' '.join(str(message).split())}")


def _explained(error: BaseException) -> tuple[Status, str]:
    if hasattr(error, "format_message"):  # the command line itself is wrong
        context = getattr(error, "ctx", None)
        command = context.command_path if context else "cosmito"
        return Status.BAD_INPUT, f"error: {error.format_message().rstrip('.')}. See `{command} --help`."
    if isinstance(error, RunStopped):
        return Status.STOPPED, str(error)
    if isinstance(error, CosmitoError):
        return Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED, f"error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return Status.INTERRUPTED, "Interrupted."
    if isinstance(error, MemoryError):
        return Status.FAILED, f"error: Out of memory. Ask for fewer packets, cells or pixels. {error}".strip()
    if isinstance(error, OSError):
        culprit = f": {error.filename}" if error.filename else ""
        return Status.FAILED, f"error: {error.strerror or error}{culprit}."
    trace = "".join(traceback.format_exception(error))
    return Status.FAILED, f"This is a fault in cosmito. Please report it, with these lines.\n{trace}"
