"""Paths as users give them."""

import glob
import os
from pathlib import Path

from cosmito.errors import InputError


def as_path(given: object, name: str) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in os.fspath(given):
        raise InputError(f"{name} must be a path, but is {given!r:.80}.")
    return Path(os.path.expanduser(given))  # noqa: PTH111 - Path.expanduser fails where there is no home


def matching(pattern: str) -> list[str]:
    """The paths that a pattern matches. A part that is the name of an existing file is taken literally.

    Brackets are wildcards only if nothing matches with them taken literally.
    """
    found = [""]
    for part in Path(pattern).parts:
        deeper: list[str] = []
        for folder in found:
            if os.path.lexists(literal := str(Path(folder, part))):
                deeper.append(literal)
                continue
            for each in (part.replace("[", "[[]"), part):
                if matches := glob.glob(str(Path(glob.escape(folder), each))):  # noqa: PTH207
                    deeper += matches
                    break
        found = deeper
    return found
