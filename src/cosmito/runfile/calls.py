"""Turning a table into a call. The keys are read from the signature, so a new keyword needs no work here."""

import contextlib
import inspect
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from cosmito.errors import CosmitoError, InputError, canonical, suggestion

#: Other spellings of keys.
_ALIASES = {"center": ["centre"], "path": ["paths", "file"], "file": ["paths", "path"], "source": ["sources"]}
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

Table = dict[str, Any]


def dotted(where: str, key: str) -> str:
    return f"{where}.{key}" if where else key


def as_table(value: Any, where: str) -> Table:
    if not isinstance(value, dict):
        raise InputError(
            f"{where} must be a table, such as [{where}] or {{ key = value }}, but is {value!r:.60}."
        )
    return value


def as_switch(value: Any, where: str) -> bool:
    if (switch := _SWITCHES.get(canonical(str(value)))) is None:
        raise InputError(f"{where} must be true or false, but is {value!r:.60}.")
    return switch


def take(table: Table, key: str, where: str) -> Any:
    """Remove a key, in any letter case, and return its value or None."""
    spellings = [given for given in table if canonical(given) == key]
    if len(spellings) > 1:
        raise InputError(f"{dotted(where, key)} is given twice. Remove one.")
    return table.pop(spellings[0]) if spellings else None


def spelled(
    table: Table, known: Collection[str], where: str, advice: Callable[[str], str | None] | None = None
) -> Table:
    """The table with each key spelled as among the `known` ones. `advice` may explain an unknown one."""
    by_form, result = {canonical(key): key for key in known}, {}
    for given, value in table.items():
        forms = [canonical(given), *_ALIASES.get(canonical(given), [])]
        key = given if given in known else next((by_form[form] for form in forms if form in by_form), None)
        if key is None:
            remedy = advice and advice(canonical(given))
            remedy = remedy or (suggestion(given, known) if known else "Remove it.")
            raise InputError(f"{dotted(where, given):.100} is not a known key. {remedy}")
        if key in result:
            raise InputError(f"{dotted(where, key)} is given twice. Remove one.")
        result[key] = value
    return result


def keywords(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    found = inspect.signature(function).parameters
    return {name: each for name, each in found.items() if name != "self" and not name.startswith("_")}


def arguments(
    function: Callable[..., Any],
    table: Table,
    where: str,
    supplied: Collection[str] = (),
    advice: Callable[[str], str | None] | None = None,
) -> Table:
    """The table as the function's keywords, none unknown and none missing but those `supplied` otherwise."""
    parameters = {name: each for name, each in keywords(function).items() if name not in supplied}
    given = spelled(table, parameters, where, advice)
    for name, parameter in parameters.items():
        if name not in given and parameter.default is parameter.empty:
            raise InputError(f"{dotted(where, name)} is missing. Add it.")
        if name in given and parameter.annotation in (bool, bool | None):
            given[name] = as_switch(given[name], dotted(where, name))
    return given


@contextlib.contextmanager
def blaming(where: str, keys: Collection[str] = ()) -> Iterator[None]:
    """Make a failure name its table, and its key if the message starts with one of the `keys`."""
    try:
        yield
    except InputError as error:
        if where and str(error).startswith(f"{where}."):  # it comes from a table within this one
            raise
        subject = re.match(r"\w*", str(error))
        joint = "." if subject and subject[0] in keys else ": "
        raise InputError(f"{where}{joint}{error}" if where else str(error)) from None
    except CosmitoError:
        raise
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        raise InputError(
            f"{where or 'The simulation'} cannot be made from these values ({type(error).__name__}: "
            f"{error!s:.200}). Check that each is of the right kind."
        ) from error
