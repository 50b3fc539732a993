"""Opening HDF5 files whatever the locks, and telling a file that is out of reach from one that is damaged."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosmito.errors import InputError, printable


class UnavailableFileError(InputError):
    """A file that cannot be read just now. It may well be sound, so it must be neither skipped nor replaced."""


def _is_locked_by_writer(path: Path) -> bool:
    try:
        import fcntl

        with path.open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return isinstance(error, BlockingIOError)
    return False


def refuse_if_unavailable(error: BaseException, label: object) -> None:
    """Raise if a failure to read a file came from the system or from a writer, and not from the file's bytes."""
    number = getattr(error, "errno", None)
    written = "already open for write" in str(error) or (
        isinstance(label, Path) and _is_locked_by_writer(label)
    )
    if written or number == errno.EWOULDBLOCK:
        cause = "a program has it open for writing. Close it there or, if that crashed, run h5clear -s on it"
    elif number in (errno.EACCES, errno.EPERM):
        cause = "there is no permission to read it. Ask for that"
    elif number and number not in (errno.EINVAL, errno.EOVERFLOW):  # those two come from a wild offset
        cause = f"the system reports {errno.errorcode.get(number, number)} ({error!s:.200}). Try again"
    else:
        return
    raise UnavailableFileError(printable(f"Cannot read {label} just now: {cause}.")) from None


@contextlib.contextmanager
def through_python(path: Path, mode: str = "r") -> Iterator[Any]:
    """Open an HDF5 file through a Python stream, which works only if the file links to no other.

    HDF5 then takes no lock, and ignores any that this process holds.
    """
    import h5py

    with path.open("rb" if mode == "r" else "w+b") as stream, h5py.File(stream, mode) as file:
        yield file


def open_hdf5(path: Path) -> Any:
    """Open any HDF5 file for reading, without the locks that read-only and network file systems may refuse."""
    import h5py

    for locking in (False, "best-effort", True):
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            # If this process has the file open already, HDF5 insists on the same setting.
            if "lock" not in str(error).replace(str(path), ""):
                raise
    return h5py.File(path.open("rb"), "r")  # the environment demands locks


@contextlib.contextmanager
def locks_optional() -> Iterator[None]:
    """Let a library that opens HDF5 files by their paths do without locks, where those fail."""
    import h5py

    original = h5py.File.__init__

    def initialise(file: Any, name: Any, *arguments: Any, **options: Any) -> None:
        try:
            original(file, name, *arguments, **options)
        except OSError as error:
            if "unable to lock file" not in str(error) or error.errno == errno.EWOULDBLOCK:
                raise
            try:
                original(file, name, *arguments, **options | {"locking": False})
            except OSError:  # the environment demands locks
                if [*arguments, options.get("mode", "r")][0] != "r":
                    raise
                original(file, Path(name).open("rb"), "r")  # noqa: SIM115 (it lives as long as the file)

    h5py.File.__init__ = initialise
    try:
        yield
    finally:
        h5py.File.__init__ = original
