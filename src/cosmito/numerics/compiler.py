"""The one place where compiler options are set.

There is no fast-math: NaN and infinity keep their meaning, and a vectorised loop gives the same bits as
its scalar remainder, so a packet's result cannot depend on its lane. Kernels cannot allocate, which spares
them reference counting; Python hands them their arrays.
"""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import codegen, compiler

from cosmito.core.arrays import Array
from cosmito.numerics.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "_nrt": False}
_INTERNAL: dict[str, Any] = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

#: Packets that a worker advances together.
LANES = 128
#: Length of a block's rows. The spare lanes keep rows from competing for the same cache sets.
WIDTH = LANES + 8


class _Library(codegen.JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        """Keep its copies of routines to itself. One that another process cached may have the same name."""
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._finalize_final_module()


class _Part(_Library):
    """Every caller links in a copy of it, so it needs no machine code of its own, nor a Python environment."""

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WithoutEnvironments:
    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LinkOnly(_Library):
    def _optimize_final_module(self) -> None:
        pass


class Compiler(compiler.Compiler):
    """Numba's own, with our choice of what holds the code."""

    library: type[_Library] = _Library

    def define_pipelines(self) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class _PartCompiler(Compiler):
    library = _Part


class _LinkOnlyCompiler(Compiler):
    library = _LinkOnly


def inline(function: F) -> F:
    """A small function for use inside loops. Only compiled code can call it."""
    return cast(F, numba.njit(forceinline=True, pipeline_class=_PartCompiler, **_INTERNAL)(function))


def routine(function: F) -> F:
    """A larger function that only compiled code can call."""
    return cast(F, numba.njit(pipeline_class=_PartCompiler, **_INTERNAL)(function))


def kernel(function: F, **options: Any) -> F:
    """A function that Python can call, compiled on first use and cached on disk."""
    dispatcher = numba.njit(**OPTIONS | {"pipeline_class": Compiler} | options)(function)
    dispatcher._cache = KernelCache(function)  # noqa: SLF001
    return cast(F, dispatcher)


def linked_kernel(function: F) -> F:
    """A kernel that compiled code calls by its address, and Python does not."""
    return kernel(function, **_INTERNAL)


def outer_kernel(function: F) -> F:
    """A kernel that only calls routines. They are optimised already, and doing it again would take seconds."""
    return kernel(function, pipeline_class=_LinkOnlyCompiler)


@functools.cache
def specialised(dispatcher: Any, signature: Any) -> Any:
    """A kernel compiled for this signature alone, so that other kernels reach it as function pointers."""
    with _no_garbage_collection():
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def address_of(dispatcher: Any) -> int:
    """Where the machine code of a kernel that has one signature starts."""
    (compiled,) = dispatcher.overloads.values()
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects, and searching them for cycles would take a tenth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def aligned_zeros(count: int, dtype: Any) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = count * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype)
