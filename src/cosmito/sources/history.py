"""How a source's strength changes in time, and when its packets are born as a result."""

from typing import Any, NamedTuple

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Floats
from cosmito.core.fingerprint import array_digest, describe_function
from cosmito.errors import InputError
from cosmito.sources.user_functions import non_negative_values

#: The fractions of the packets that are born in proportion to the strength, uniformly in time, and uniformly in the
#: logarithm of their final age. The last two serve particles that cool or escape, of which only recent ones are left.
_BY_STRENGTH, _EVEN, _RECENT = 0.4, 0.3, 0.3
#: Ages below this fraction of the whole time count alike.
_YOUNGEST = 0.01
#: Where a function is found to be 0, a brief pulse may have been missed.
#: Such times get this fraction of the usual number of packets.
_WHILE_OFF = 0.03
_NODES = 1024


class Schedule(NamedTuple):
    """When a source's packets are born. Between the `times`, two cumulative quantities rise evenly."""

    times: Floats
    #: The fraction of the packets so far, and the integral of the history.
    packets: Floats
    integral: Floats

    def fraction_at(self, time: Any) -> Floats:
        return np.interp(time, self.times, self.packets)

    def integral_at(self, time: Any) -> Floats:
        return np.interp(time, self.times, self.integral)

    def time_at(self, fraction: Floats) -> tuple[Floats, Floats]:
        """The time by which this fraction of the packets is born, and its derivative with respect to the fraction."""
        row = np.clip(np.searchsorted(self.packets, fraction) - 1, 0, len(self.times) - 2)
        derivative = (self.times[row + 1] - self.times[row]) / (self.packets[row + 1] - self.packets[row])
        return self.times[row] + derivative * (fraction - self.packets[row]), derivative


class History:
    """A factor that depends on the run's time: a function, or a table whose ends hold beyond it."""

    def __init__(self, given: Any) -> None:
        self._function = given if callable(given) else None
        self.times, self.factors = np.zeros((2, 0))
        if self._function is not None:
            return
        if not isinstance(given, list | tuple) or len(given) != 2:
            raise InputError("history must be a function of the time in seconds, or a pair (times, factors).")
        self.times = units.array(given[0], "history: times", units.TIME)
        self.factors = units.plain_array(given[1], "history: factors")
        if self.times.ndim != 1 or self.times.shape != self.factors.shape or len(self.times) < 2:
            raise InputError("history needs two lists of the same length, at least 2: (times, factors).")
        if np.any(np.diff(self.times) < 0) or np.any(self.factors < 0):
            raise InputError("history: the times must not fall, and the factors cannot be negative.")

    def __call__(self, times: Floats) -> Floats:
        if self._function is None:
            return np.interp(times, self.times, self.factors)
        return non_negative_values(self._function, times, "history", "s")

    def is_held_beyond(self, start: float, end: float) -> bool:
        """Whether a stretch of time reaches past an end of the table at which the source is on."""
        if self._function is not None:
            return False
        tolerance = 1e-9 * (end - start)
        return bool(
            np.any(
                np.array([start < self.times[0] - tolerance, end > self.times[-1] + tolerance])
                * self.factors[[0, -1]]
            )
        )

    def describe(self) -> dict[str, Any]:
        if self._function is not None:
            return describe_function(self._function)
        return {"points": len(self.times), "digest": array_digest(self.times, self.factors)}

    def schedule(self, edges: Floats) -> Schedule:
        """The schedule from the earliest to the latest of the times `edges`, all of which are among its nodes."""
        start, end = edges.min(), edges.max()
        near_ends = (end - start) * np.geomspace(1e-9, 1, _NODES)
        given = self.times[(self.times > start) & (self.times < end)]
        times = np.unique(
            np.clip(
                [*np.linspace(start, end, _NODES), *start + near_ends, *end - near_ends, *edges, *given],
                start,
                end,
            )
        )
        widths, middles = np.diff(times), (times[1:] + times[:-1]) / 2
        factors = self(middles)
        active = widths * np.where(factors > 0, 1, 1e-9 if self._function is None else _WHILE_OFF)
        parts = widths * factors, active, active / (end - middles + _YOUNGEST * (end - start))
        fractions = sum(
            fraction * part / (part.sum() or 1)
            for fraction, part in zip((_BY_STRENGTH, _EVEN, _RECENT), parts, strict=True)
        )
        packets = np.append(0, np.cumsum(fractions))
        return Schedule(times, packets / packets[-1], np.append(0, np.cumsum(parts[0])))
