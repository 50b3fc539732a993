"""The energy budget, kept exactly, so that it does not depend on threads, ranks or restarts."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cosmito.core.arrays import Array
from cosmito.core.species import MASSES
from cosmito.engine import block as rows
from cosmito.engine.lanes import energy_of
from cosmito.errors import RunError
from cosmito.numerics.compiler import kernel
from cosmito.numerics.exact_sum import DIGITS, add_exactly, as_float, as_integer
from cosmito.processes import registry
from cosmito.processes.base import Process

#: Where the rows of block.INITIAL to block.BELOW_FLOOR start in the stored form, whose first rows are the sinks.
_STORED_FATES = 16


def blank_digits(sinks: int = 0) -> Array:
    return np.zeros((rows.FIRST_SINK + sinks, DIGITS), np.int64)


@kernel
def book(digits: Array, row: int, records: Array) -> None:
    """Add the packets' kinetic energy to a row."""
    for packet in records:
        add_exactly(digits, row, packet.weight * energy_of(packet.momentum, MASSES[packet.species]))


def _summed(first: list[int], second: list[int]) -> list[int]:
    return [a + b for a, b in itertools.zip_longest(first, second, fillvalue=0)]


@dataclass
class Ledger:
    #: By row of the budget. Those that are missing at the end are 0.
    totals: list[int] = field(default_factory=lambda: [0] * rows.FIRST_SINK)
    #: Packet-steps taken.
    steps: int = 0
    #: Packets taken through an interval.
    advanced: int = 0
    #: How many of those met each kind of feature that their steps could not resolve.
    unresolved: list[int] = field(default_factory=lambda: [0] * rows.UNRESOLVED_KINDS)

    @classmethod
    def of(cls, digits: Array) -> "Ledger":
        return cls([as_integer(row) for row in digits])

    def __add__(self, other: "Ledger") -> "Ledger":
        return Ledger(
            _summed(self.totals, other.totals),
            self.steps + other.steps,
            self.advanced + other.advanced,
            _summed(self.unresolved, other.unresolved),
        )

    def stored(self) -> dict[str, Any]:
        """All but `steps`, as entries of a snapshot's `state`."""
        fates, sinks = self.totals[: rows.FIRST_SINK], self.totals[rows.FIRST_SINK :]
        totals = [*_summed(sinks[:_STORED_FATES], [0] * _STORED_FATES), *fates, *sinks[_STORED_FATES:]]
        return {"ledger": list(map(hex, totals)), "advanced": self.advanced, "unresolved": self.unresolved}

    @classmethod
    def restored(cls, stored: dict[str, Any], steps: int) -> "Ledger":
        totals = [int(total, 16) for total in stored["ledger"]]
        end = _STORED_FATES + rows.FIRST_SINK
        ledger = cls([*totals[_STORED_FATES:end], *totals[:_STORED_FATES], *totals[end:]], steps)
        return ledger + cls(advanced=stored.get("advanced", 0), unresolved=stored.get("unresolved", []))

    def budget(self, processes: Sequence[Process], *, steady: bool) -> dict[str, float]:
        """The entries by name. Those after the first two add up to the sum of those two."""
        try:
            total = [as_float(value) for value in self.totals] + [0.0] * (rows.PROCESS + len(processes))
        except OverflowError:
            raise RunError(
                "The packets' energy has grown beyond all bounds, as it does where a converging flow accelerates "
                "packets that cannot leave. Add a boundary or losses, or shorten the run."
            ) from None
        sink = total[rows.FIRST_SINK :]
        lost = {process.name: sink[rows.PROCESS + index] for index, process in enumerate(processes)}
        return {
            "initial": total[rows.INITIAL],
            "injected": total[rows.INJECTED],
            "held": 0.0 if steady else total[rows.HELD],
            "escaped": total[rows.ESCAPED],
            **{name: lost.get(name, 0.0) for name in registry.NAMES if name != "decay" or name in lost},
            "adiabatic": sink[rows.ADIABATIC],
            "momentum_diffusion": sink[rows.MOMENTUM_DIFFUSION],
            "below_floor": total[rows.BELOW_FLOOR],
            **({"aged_out": total[rows.HELD]} if steady else {}),
            "sampling_noise": sink[rows.SAMPLING_NOISE],
        }
