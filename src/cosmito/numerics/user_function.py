"""Compiling a user's Python function into a block kernel, and saying plainly why when that fails."""

import contextlib
import functools
import inspect
import pickle
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle
import numba
import numpy as np
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from cosmito.core import units
from cosmito.core.arrays import Floats
from cosmito.core.fingerprint import (
    function_digest,
    is_fully_known,
    is_library,
)
from cosmito.errors import InputError, suggestion
from cosmito.numerics.cache import KernelCache
from cosmito.numerics.compiler import OPTIONS, Compiler
from cosmito.numerics.frozen_function import frozen
from cosmito.numerics.inspection import Inspection
from cosmito.numerics.intrinsics import unpacker
from cosmito.numerics.vectorising import VectorMaths
from cosmito.numerics.whole_numbers import WholeNumbers

# Users may build small arrays, and index tables, so their code can allocate and has its indices checked.
_USER_OPTIONS = OPTIONS | {"_nrt": True}
#: The compiled function and its block kernel, by the function's digest and the kernel's signature.
_KERNELS: dict[tuple[str, Any], tuple[Any, Any]] = {}
#: Compiled code and Python may differ by this fraction, through rounding and single-precision tables.
_ROUNDING = 1e-5


class UserFunction:
    """A function with fixed leading arguments. Any further ones are named parameters, passed as data."""

    def __init__(
        self, function: Any, role: str, leading: Sequence[str], parameters: Mapping[str, Any] | None
    ) -> None:
        if not isinstance(parameters, Mapping | None):
            try:
                parameters = dict(parameters)
            except (TypeError, ValueError):
                raise InputError(
                    f"parameters must be a dict, such as {{'k': 1e28}}, but is {parameters!r:.80}."
                ) from None
        if isinstance(function, functools.partial) and not function.args:
            function, parameters = function.func, function.keywords | dict(parameters or {})
        function = getattr(function, "py_func", function)
        expected = f"function({', '.join(leading)})"
        if not isinstance(function, FunctionType):
            raise InputError(f"The {role} must be a plain Python {expected}, but is {function!r:.80}.")
        self.title = f"The {role} {function.__name__!r}"
        arguments = list(inspect.signature(function).parameters.values())
        if len(arguments) < len(leading) or function.__code__.co_flags & (
            inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
        ):
            raise InputError(
                f"{self.title} must take the arguments of {expected}, then any named parameters."
            )
        self.parameters = self._bind(arguments[len(leading) :], dict(parameters or {}))
        self._original = function if is_library(function) else frozen(function)
        self._digest, self._fully_known = function_digest(function), is_fully_known(function)
        self._compiled: tuple[Any, Any] | None = None

    @functools.cached_property
    def inspection(self) -> Inspection:
        with self._compiling():
            return Inspection(self._original)

    def __getstate__(self) -> bytes:
        """A copy compiles again, or finds the kernel that its process has."""
        state = {name: value for name, value in vars(self).items() if name != "inspection"}
        return cloudpickle.dumps(state | {"_compiled": None})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def _bind(self, named: list[inspect.Parameter], given: dict[str, Any]) -> dict[str, float]:
        names = [argument.name for argument in named]
        for name in given.keys() - names:
            advice = suggestion(name, names) if names else "Add it after the function's other arguments."
            raise InputError(f"{self.title} has no parameter {name!r}. {advice}")
        values = {argument.name: given.get(argument.name, argument.default) for argument in named}
        for name, value in values.items():
            if value is inspect.Parameter.empty:
                raise InputError(f"{self.title} needs a value for {name!r}. Give it in `parameters`.")
        return {name: units.any_scalar(value, f"parameters: {name}") for name, value in values.items()}

    def describe(self) -> dict[str, Any]:
        return {"function": self._original.__name__, "digest": self._digest, "parameters": self.parameters}

    def kernel(self, build: Callable[[Any, Any], Any], signature: Any, returns: Any, remedy: str) -> Any:
        """The compiled form of the block kernel `build(function, unpack)`.

        `unpack(array)` gives the first entries of an array as the tuple of named parameters. `returns` is
        the function's signature without them. Equal functions share a kernel, so a sweep compiles once.
        """
        key = (self._digest, signature)
        if self._compiled is None and (key not in _KERNELS or not self._fully_known):
            with self._compiling():
                function = frozen(self._original, _compile)
                block = numba.njit(pipeline_class=Compiler, **_USER_OPTIONS)(
                    build(function, unpacker(len(self.parameters)))
                )
                if is_library(self._original):
                    block._cache = KernelCache(self._original)  # noqa: SLF001
                else:
                    function.compile((*returns.args, *[numba.float64] * len(self.parameters)))
                    found = function.nopython_signatures[0].return_type
                    is_number = isinstance(
                        found, numba.types.Integer | numba.types.Float | numba.types.Boolean
                    )
                    if found != returns.return_type and not (
                        is_number and returns.return_type == numba.float64
                    ):
                        raise InputError(f"{self.title} must end, on every path, with `return {remedy}`.")
                block.compile(signature)
                block.disable_compile()
            _KERNELS[key] = function, block
        self._compiled = self._compiled or _KERNELS[key]
        return self._compiled[1]

    def compare_with_python(self, *leading: Any) -> None:
        """Raise if the compiled function, which `kernel` has made, and the plain one differ for these arguments.

        Nothing follows where either fails, since the arguments may be ones that the run never meets.
        """
        if is_library(self._original) or self._compiled is None:
            return
        arguments, found = (*leading, *self.parameters.values()), []
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            compiled = _numbers(self._compiled[0](*arguments))
            # Python's floats and NumPy's differ in what their comparisons give, and either will do.
            for given in (arguments, _with_floats(np.float64, arguments)):
                found.append(_numbers(self._original(*given)))
        found = [plain for plain in found if plain.shape == compiled.shape and np.isfinite(plain).all()]
        wrong = [~np.isclose(compiled, plain, rtol=_ROUNDING, atol=0) for plain in found]
        if found and all(each.any() for each in wrong):
            # What is left of a cancellation is rounding, and changes when the input barely does.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                perturbed = _numbers(self._original(*_with_floats(lambda x: x * (1 + 1e-12), arguments)))
                wrong[0] &= abs(compiled - found[0]) > 10 * abs(perturbed - found[0])
            for index in np.flatnonzero(wrong[0])[:1]:
                raise InputError(
                    f"{self.title} gives {compiled[index]:.6g} when compiled, where Python gives "
                    f"{found[0][index]:.6g}, at {units.position_text(np.array(leading[:3]))}. Write its whole "
                    "numbers as floats, and keep random numbers and changing state out of it."
                )

    @contextlib.contextmanager
    def _compiling(self) -> Iterator[None]:
        try:
            yield
        except (NumbaError, UnsupportedBytecodeError, AttributeError, NotImplementedError) as error:
            raise InputError(
                f"{self.title} cannot be compiled: {_gist(str(error), self._original.__code__.co_filename)}\n"
                "Inside it, use plain CGS floats, "
                "tuples, `math` and simple NumPy; do the rest outside and pass it in `parameters`."
            ) from None


class _UserCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(VectorMaths, untyped_passes.IRProcessing)
        passes.add_pass_after(
            typed_passes.PartialTypeInference, untyped_passes.LiteralPropagationSubPipelinePass
        )
        passes.add_pass_after(WholeNumbers, typed_passes.PartialTypeInference)
        passes.finalize()
        return [passes]


_compile = numba.njit(forceinline=True, boundscheck=True, pipeline_class=_UserCompiler, **_USER_OPTIONS)


def _numbers(result: Any) -> Floats:
    """All the numbers that a function returned, but for the dilutions that compiled code adds."""
    values = np.hstack(result)
    return values[values > -1e308]


def _with_floats(change: Callable[[float], Any], value: Any) -> Any:
    if isinstance(value, tuple):
        items = (_with_floats(change, item) for item in value)
        return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
    return change(value) if isinstance(value, float) else value


def _gist(message: str, file: str) -> str:
    """The cause and the place in the user's file, from the pages that Numba writes."""
    lines = [line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", message).splitlines()]
    causes = [line for line in lines if line and not line.startswith("Failed in")]
    cause = causes[0].removeprefix("TypingError: ")
    if call := next((line[3:].strip() for line in causes if line.startswith(">>>")), ""):
        cause = f"there is no compiled form of {re.sub(r'UniTuple[(].*? x 3[)]', 'tuple', call)[:150]}."
        cause += " Vectors are tuples: for NumPy, wrap them in np.array(...)." * ("UniTuple" in call)
    if keyword := re.search(r"unexpected keyword argument ('\w+')", message):
        cause = (
            f"{keyword[1]} is not an argument of {call.partition('(')[0] or 'the function that it calls'}."
        )
    if "Module(<module 'astropy" in cause:
        cause = "it uses astropy, which compiled code cannot."
    places = re.findall(r'File "([^"]+)", line (\d+)', message)
    line = next((line for name, line in places if Path(name).name == Path(file).name), None)
    return re.sub(r" of type (\w+)\(.*", r" of \1", cause)[:300] + (f" ({file}, line {line})" if line else "")


def parameter_array(function: UserFunction, *settings: float) -> Any:
    """A kernel's data: the named parameters, then its own settings, which it indexes from the end."""
    return np.array([*function.parameters.values(), *settings], np.float64)
