"""A disk cache of compiled kernels and tables that cannot go stale.

An entry's name holds a digest of the source of its module and of every cosmito module that this imports,
directly or not. Entries are written whole or not at all, so processes may share a cold cache. With no
writable folder, or a damaged entry, the work is simply done again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize

from cosmito.core.arrays import Array

_PACKAGE_PARENT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^\s*from (cosmito[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def cache_folder() -> Path | None:
    """COSMITO_CACHE_DIR, or else the user's cache folder; None if there is neither."""
    if chosen := os.environ.get("COSMITO_CACHE_DIR"):
        return Path(chosen)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cosmito"
    except RuntimeError:
        return None


@functools.cache
def _source(module: str) -> tuple[bytes, tuple[str, ...]]:
    """A digest of one module's source, and the names that it imports from cosmito."""
    path = _PACKAGE_PARENT.joinpath(*module.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file.is_file():
            text = file.read_bytes()
            imported = []
            for origin, names in _IMPORT.findall(text):
                imported += [origin] * (origin != b"cosmito")
                imported += [origin + b"." + name for name in re.findall(rb"\b[a-z_][a-z0-9_]*\b", names)]
            return hashlib.sha256(text).digest(), tuple(name.decode() for name in imported)
    return b"", ()


@functools.cache
def source_digest(module: str) -> str:
    modules = [module]
    for name in modules:
        modules.extend(dict.fromkeys(other for other in _source(name)[1] if other not in modules))
    return hashlib.sha256(b"".join(_source(name)[0] for name in modules)).hexdigest()


def _entry(module: str, name: str, key: object) -> Path | None:
    folder = cache_folder()
    identity = repr((source_digest(module), key, sys.version, np.__version__, numba.__version__))
    return folder and folder / f"{name}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}"


def _store(entry: Path | None, write: Callable[[IO[bytes]], object]) -> None:
    if entry is None:
        return
    with contextlib.suppress(OSError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
            with (Path(scratch) / "entry").open("wb") as file:
                write(file)
            (Path(scratch) / "entry").replace(entry)


def cached_arrays(
    module: str, name: str, key: object, build: Callable[[], dict[str, Array]]
) -> dict[str, Array]:
    """What `build` returns, kept on disk under `repr(key)` until the source of `module` changes."""
    entry = _entry(module, name, key)
    if entry is not None:
        with contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), entry.open("rb") as file:
            return dict(np.load(file, allow_pickle=False))
    arrays = build()
    _store(entry, lambda file: np.savez(file, allow_pickle=False, **arrays))
    return arrays


class KernelCache(caching.NullCache):
    """Stands in for Numba's cache, which does not notice edits to the functions that a kernel calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        source_digest(function.__module__)  # now, in case the files are edited or upgraded before it compiles

    def _entry(self, signature: Any, context: Any) -> Path | None:
        arguments = numba.core.sigutils.normalize_signature(signature)[0]
        names = [str(argument) for argument in arguments]  # the repr of a large record is slow to build
        key = (names, context.codegen().magic_tuple(), numba.config.BOUNDSCHECK, numba.config.OPT)
        return _entry(self._function.__module__, self._function.__name__, key)

    def load_overload(self, signature: Any, context: Any) -> Any:
        entry = self._entry(signature, context)
        try:
            content = entry.read_bytes() if entry else b""
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        # Loading needs only Numba's runtime. Its typing tables, slow to import, wait for a compilation.
        numba.core.runtime.rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(content[32:]))  # noqa: SLF001

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        payload = serialize.dumps(compiled._reduce())  # noqa: SLF001
        entry = self._entry(signature, compiled.target_context)
        _store(entry, lambda file: file.write(hashlib.sha256(payload).digest() + payload))
