"""Digests of arrays and of users' functions, by which a resumed run notices changed physics."""

import dis
import enum
import functools
import hashlib
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from cosmito.core.arrays import Array

_OPAQUE = -1


def array_digest(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:16]


def function_digest(function: Any) -> str:
    """A digest of a function's code and of the values and helpers that it refers to, but not of comments."""
    return hashlib.sha256(repr(_content(function, set())).encode()).hexdigest()[:16]


def is_fully_known(function: Any) -> bool:
    """Whether the function's digest covers all that it refers to."""
    seen: set[int] = set()
    _content(function, seen)
    return _OPAQUE not in seen


def is_library(value: FunctionType | ModuleType) -> bool:
    """Whether a function or module belongs to a package that a user would not edit."""
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
    return module.partition(".")[0] in ("cosmito", "numpy", "scipy", "numba", "astropy", "math")


def describe_function(function: Any) -> dict[str, str]:
    return {"name": getattr(function, "__name__", "function"), "digest": function_digest(function)}


def outside_values(function: FunctionType) -> dict[str, Any]:
    """The globals and enclosing variables that a function refers to, by name."""
    values = {
        name: function.__globals__[name]
        for name in _names(function, "LOAD_GLOBAL")
        if name in function.__globals__
    }
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return values | {name: cell.cell_contents for name, cell in cells}


def _names(function: FunctionType, *operations: str) -> list[str]:
    """The names that these bytecode operations take, in a function and in those defined inside it."""
    names: set[str] = set()
    codes = [function.__code__]
    for code in codes:
        names.update(step.argval for step in dis.get_instructions(code) if step.opname in operations)
        codes.extend(constant for constant in code.co_consts if isinstance(constant, CodeType))
    return sorted(names)


def module_members(module: ModuleType, function: FunctionType) -> dict[str, Any]:
    """The attributes of one of the user's modules that a function might read."""
    members = vars(module)
    return {name: members[name] for name in _names(function, "LOAD_ATTR", "LOAD_METHOD") if name in members}


def _content(value: Any, seen: set[int], user: Any = None) -> Any:
    """The value as plain data whose repr can be hashed.

    `user` is the function that refers to the value. A value that cannot be looked into adds _OPAQUE to `seen`.
    """
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType):
        if id(value) in seen or is_library(value):
            return value.__module__, value.__name__
        seen.add(id(value))
        parts = (value.__code__, value.__defaults__, tuple(outside_values(value).items()))
        return _content((*parts, *(value.__kwdefaults__ or {}).items()), seen, value)
    if isinstance(value, functools.partial):
        return _content((value.func, value.args, sorted(value.keywords.items())), seen, user)
    if isinstance(value, MethodType):
        return _content(value.__func__, seen), _attributes(value.__self__, seen)
    if isinstance(value, ModuleType):
        visit = hash((id(value), id(user)))
        if visit in seen or is_library(value) or user is None:
            return value.__name__
        seen.add(visit)
        return _content(tuple(module_members(value, user).items()), seen, user)
    if isinstance(value, enum.EnumMeta):
        return _content(list(value), seen)
    if isinstance(value, enum.Enum):
        return value.name, _content(value.value, seen)
    if hasattr(value, "_dispatcher"):  # made by numba.vectorize
        return _content(value._dispatcher, seen)  # noqa: SLF001
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _content(value.co_consts, seen)
    if isinstance(value, tuple | list):
        return [_content(item, seen, user) for item in value]
    if isinstance(value, np.ndarray):
        return array_digest(np.asarray(value)), str(value.dtype), str(getattr(value, "unit", ""))
    if isinstance(value, int | float | complex | str | np.generic | None):
        return value
    if isinstance(value, set | frozenset | dict):
        return sorted(
            repr(_content(item, seen)) for item in (value.items() if isinstance(value, dict) else value)
        )
    if not isinstance(value, BuiltinFunctionType | np.ufunc):
        seen.add(_OPAQUE)
        if callable(value) and not isinstance(value, type):
            return _content(type(value).__call__, seen), _attributes(value, seen)
    return getattr(value, "__name__", type(value).__name__)


def _attributes(owner: Any, seen: set[int]) -> Any:
    """What tells one object of a class from another, such as the table of an interpolator."""
    seen.add(_OPAQUE)
    if id(owner) in seen:
        return None
    seen.add(id(owner))
    slots = [name for kind in type(owner).__mro__ for name in vars(kind).get("__slots__", ())]
    return _content(
        {name: getattr(owner, name, None) for name in [*getattr(owner, "__dict__", ()), *slots]}, seen
    )
