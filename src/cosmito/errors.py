"""The errors and warnings that cosmito raises, and help in wording them."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class CosmitoError(Exception):
    """A failure whose message names the cause and the remedy.

    It is the base class of ``InputError``, ``RunError`` and ``RunStopped``.
    """


class InputError(CosmitoError, ValueError):
    """An argument, a file or a user's function that cannot be used.

    It is also a ``ValueError``.
    """


class RunError(CosmitoError, RuntimeError):
    """A run that cannot go on.

    It is also a ``RuntimeError``.
    """


class RunStopped(CosmitoError):
    """A run that a signal or its wall-time limit ended early.

    If the run had an output folder, ``resume=True`` goes on from the checkpoint that it wrote.
    """


class CosmitoWarning(UserWarning):
    """A warning that a result may differ from what was meant."""


class RangeWarning(CosmitoWarning):
    """A warning that particles lie outside the range in which a physical model holds."""


def warn(message: str, category: type[Warning] = CosmitoWarning) -> None:
    """Warn, blaming the first caller outside the package."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def printable(text: object) -> str:
    """Escape control characters, so that a user's text cannot act on a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def canonical(name: str) -> str:
    """The name in lower case, with underscores between its words and the British spelling of "ionise"."""
    return "_".join(name.casefold().replace("-", " ").split()).replace("ioniz", "ionis")


def suggestion(given: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of the choices, or lists them."""
    by_key = {canonical(choice): choice for choice in choices}
    nearest = difflib.get_close_matches(canonical(str(given)), by_key, n=1)
    if nearest:
        return f"Did you mean {by_key[nearest[0]]!r}?"
    return f"Choose from {', '.join(map(repr, by_key.values()))}."


def choose(given: object, choices: Iterable[str], name: str) -> str:
    """The one of the choices that the argument `name` spells, in any letter case."""
    by_key = {canonical(choice): choice for choice in choices}
    if isinstance(given, str) and canonical(given) in by_key:
        return by_key[canonical(given)]
    raise InputError(f"{name}: {given!r} is not known. {suggestion(given, by_key.values())}")
