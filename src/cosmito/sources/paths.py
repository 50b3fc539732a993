"""Sources that move as a user's function of time says."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cosmito.core import foreign, units
from cosmito.core.arrays import Floats
from cosmito.errors import InputError
from cosmito.sources.user_functions import at_each


def positions_along(path: Callable[[Any], Any], times: Floats) -> Floats:
    """`path(t)`, three CGS floats or lengths, at each time: in one call if the function takes arrays."""
    try:
        positions = at_each(lambda time: _components(path(time)), times, (3,))
    except Exception as error:
        raise InputError(
            f"The source's position function must take a time in seconds and return x, y, z in cm: {error!r}"
        ) from None
    if not np.isfinite(positions).all():
        time = times[~np.isfinite(positions).all(axis=1)][0]
        raise InputError(
            f"The source's position function is NaN or infinite at t = {time:.6g} s. Mend it there."
        )
    return positions


def _components(position: Any) -> Floats:
    position = foreign.in_astropy(position, "its result")
    x, y, z = (units.in_cgs(part, "its result", units.LENGTH) for part in position)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(np.float64)
