"""A copy of a user's function that keeps what it refers to as it is now, in plain numbers.

Compiled code would read the bare numbers of an array, whatever its unit, mask or byte order.
"""

from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from cosmito.core import foreign
from cosmito.core.fingerprint import is_library, module_members, outside_values
from cosmito.errors import InputError
from cosmito.numerics.vectorising import huge_as_float


def frozen(function: FunctionType, prepare: Callable[[FunctionType], Any] = lambda copy: copy) -> Any:
    """The copy, in which it and each of the user's functions that it calls have been through `prepare`.

    Its own defaults are left out, since they are passed as data. Keyword-only arguments become positional.
    """
    return _Freezer(prepare).function(function, with_defaults=False)


def _last_defaults(function: FunctionType) -> tuple[Any, ...]:
    """The defaults that can stay when keyword-only arguments become positional: those after the last without one."""
    code, given = function.__code__, function.__kwdefaults__ or {}
    defaults = function.__defaults__ or ()
    for name in code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]:
        defaults = (*defaults, given[name]) if name in given else ()
    return defaults


class _Freezer:
    def __init__(self, prepare: Callable[[FunctionType], Any]) -> None:
        self._prepare = prepare
        self._done: dict[Any, Any] = {}

    def function(self, function: FunctionType, *, with_defaults: bool = True) -> Any:
        code, namespace = function.__code__, {"__name__": function.__module__}
        cells = {name: CellType() for name in code.co_freevars}
        positional = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
        defaults = (
            self._value("a default argument", _last_defaults(function), function) if with_defaults else None
        )
        copy = FunctionType(positional, namespace, function.__name__, defaults, tuple(cells.values()))
        self._done[function] = self._prepare(copy)
        for name, value in outside_values(function).items():
            content = self._value(repr(name), value, function)
            if name in cells:
                cells[name].cell_contents = content
            else:
                namespace[name] = content
        return self._done[function]

    def _value(self, name: str, value: Any, user: FunctionType) -> Any:
        if not isinstance(value, ModuleType) and hasattr(value, "py_func") and not is_library(value.py_func):
            value = value.py_func  # the user's own compilation would let whole numbers wrap
        if isinstance(value, FunctionType) and not is_library(value):
            return self._done[value] if value in self._done else self.function(value)
        if isinstance(value, ModuleType):
            return self._module(value, user)
        if foreign.has_unit(value):
            raise InputError(
                f"The function {user.__name__!r} uses {name}, which has a unit. Inside it all is CGS floats: "
                "convert it outside the function, as with .cgs.value, or pass it in `parameters`."
            )
        if isinstance(value, list | tuple):
            items = [self._value(name, item, user) for item in value]
            if isinstance(value, list):
                return np.array(items) if all(isinstance(item, int | float) for item in items) else items
            return type(value)(*items) if hasattr(value, "_fields") else tuple(items)
        if isinstance(value, np.ndarray):
            array = np.asarray(foreign.unmasked(value, f"{name}, which the function {user.__name__!r} uses,"))
            return array.astype(float if array.dtype.kind == "f" else array.dtype.newbyteorder("="))
        return huge_as_float(value)

    def _module(self, module: ModuleType, user: FunctionType) -> ModuleType:
        if is_library(module) and not module.__name__.startswith("astropy"):
            return module
        if (module, user) not in self._done:
            # Under a name of its own, it is pickled with its members.
            self._done[module, user] = stand_in = ModuleType(f"{module.__name__} as it was")
            for member, content in module_members(module, user).items():
                setattr(stand_in, member, self._value(f"{module.__name__}.{member}", content, user))
        return self._done[module, user]
