"""Everything that one rank needs to go on with a run."""

from dataclasses import dataclass, field, replace
from typing import Any

from cosmito.core.arrays import Array
from cosmito.engine import block as rows
from cosmito.engine.energy.ledger import Ledger
from cosmito.engine.stepper import Interval, Outcome


@dataclass
class RunState:
    """Lists of arrays of packets. An array, once listed, is never changed, so copies can share them."""

    #: The interval under way. Between intervals its start and end are equal.
    interval: Interval
    held: list[Array] = field(default_factory=list)  # at the interval's end
    waiting: list[Array] = field(default_factory=list)  # still at its start
    births: list[range] = field(default_factory=list)  # the interval's primaries that are still to be made
    removed: list[Array] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)
    #: JSON-ready data that a driver carries from one interval to the next; the same on all ranks. No entry is
    #: changed in place.
    memory: dict[str, Any] = field(default_factory=dict)

    @property
    def under_way(self) -> bool:
        return self.interval.end > self.interval.start

    def open(self, end: float) -> None:
        """Begin the next interval."""
        self.interval = Interval(self.interval.end, end, self.interval.number + 1)
        self.waiting, self.held = self.held, []
        self.ledger = replace(self.ledger, totals=self.ledger.totals.copy())
        self.ledger.totals[rows.HELD] = 0

    def close(self) -> None:
        self.interval = self.interval._replace(start=self.interval.end)

    def put_back(self, task: Array | range) -> None:
        """Add packets that are at the interval's start, or primaries that are still to be made."""
        if isinstance(task, range):
            self.births.append(task)
        else:
            self.waiting.append(task)

    def absorb(self, outcome: Outcome) -> None:
        self.held += [outcome.held] * (len(outcome.held) > 0)
        self.removed += [outcome.removed] * (len(outcome.removed) > 0)
        self.ledger = self.ledger + outcome.ledger

    def copy(self) -> "RunState":
        lists: dict[str, Any] = {
            name: list(getattr(self, name)) for name in ("held", "waiting", "births", "removed")
        }
        return replace(self, memory=dict(self.memory), **lists)
