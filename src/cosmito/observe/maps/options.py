"""The options that images and sky maps share."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.errors import InputError, canonical, choose, suggestion


@dataclass(kw_only=True)
class Options:
    """The keywords that `Snapshot.image` and `Snapshot.sky_map` take as `**options`, and describe."""

    processes: Any = "all"
    species: Any = "all"
    origin: str = "all"
    source: Any = None
    region: Any = None
    band: bool = False
    count: bool = True
    neutrinos: Any = False
    oscillated: bool = False
    polarised: bool = False
    faraday: bool = True
    ordered_fraction: float = 1.0
    beaming: Any = True
    absorption: Any = False
    thermal: bool = False
    redshift: float | None = None
    electron_temperature: Dimensional = "8000 K"
    extent: Any = None
    fold: bool | None = None
    neighbours: int | None = None
    errors: bool = False

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise InputError(f"There is no option {name!r}. {suggestion(name, known)}")
        options = cls(**given)
        for field in fields(cls):
            if field.type is bool:
                setattr(options, field.name, units.flag(getattr(options, field.name), field.name))
        if not (options.count or options.band):
            raise InputError("count=False needs band=True. For other units, convert the map with .to(unit).")
        return options


def chosen_names(given: Any, choices: tuple[str, ...], name: str) -> tuple[str, ...]:
    """All the choices for True, none for False, or those named."""
    if given is None or isinstance(given, bool | np.bool_):
        return choices if given else ()
    if isinstance(given, str) and canonical(given) == "all":
        return choices
    named = [choose(one, choices, name) for one in (given if isinstance(given, list | tuple) else [given])]
    return tuple(choice for choice in choices if choice in named)
