"""Writing tables and figures: whole or not at all, and never over a file unasked."""

import contextlib
import itertools
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cosmito.cli.session import say
from cosmito.errors import InputError
from cosmito.observe import figures


def require_free(paths: Iterable[Path | None], overwrite: bool) -> None:
    """Refuse, before any work is done, what could not be written after it. None stands for no file."""
    for path in filter(None, paths):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Give the name of a file.")
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists. Choose another place with -o, or replace it with --overwrite.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: {folder} is not a writable folder. Choose another place.")


def require_figure(path: Path) -> None:
    if not figures.is_figure(path):
        raise InputError(f"The name of the figure {path} must end in one of {', '.join(figures.SUFFIXES)}.")


def holds_run(folder: Path) -> bool:
    """Whether a folder has snapshots or checkpoints in it."""
    from cosmito.storage.folder import Folder

    return any(Folder(folder).files(kind) for kind in ("snapshot", "checkpoint"))


def unused_folder(name: str) -> Path:
    """`name`, or else the first of name-2, name-3 and so on that does not exist."""
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return Path(next(itertools.filterfalse(os.path.lexists, names)))


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary name to write to, which becomes `path` if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{os.getpid()}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def save_figure(figure: Any, path: Path) -> None:
    with atomic_write(path) as draft:
        figure.savefig(draft)


def save_table(table: Any, path: Path) -> None:
    """As ECSV, with commas if the name ends in .csv; or as FITS."""
    suffix = path.suffix.lower()
    style = {"format": "ascii.ecsv", "delimiter": "," if suffix == ".csv" else " "}
    with atomic_write(path) as draft:
        table.write(draft, overwrite=True, **({"format": "fits"} if suffix == ".fits" else style))


def show_or_save(table: Any, heading: str, path: Path | None) -> None:
    if path:
        save_table(table, path)
        say(f"Wrote {path}")
        return
    columns = [
        [name, str(table[name].unit), *(f"{x:.4g}" for x in table[name].value)] for name in table.colnames
    ]
    say(f"{heading}\n{aligned([list(row) for row in zip(*columns, strict=True)])}")


def in_years(seconds: float) -> str:
    """A time in yr, kyr, Myr or Gyr."""
    from cosmito.core.constants import YEAR

    power = min(max(int(math.log10(abs(seconds) / YEAR * 1.0001 or 1) // 3), 0), 3)
    return f"{seconds / YEAR / 1e3**power:.4g} {('', 'k', 'M', 'G')[power]}yr"


def aligned(rows: list[list[str]], flush_left: int = 0) -> str:
    """Rows of cells as lines of text, with all but the first `flush_left` columns flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < flush_left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
