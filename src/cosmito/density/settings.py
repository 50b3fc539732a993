"""The user's choices for the estimate, and the space that the packets are in."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.errors import InputError

NEIGHBOURS, TOLERANCE = 1024, 0.03
#: The sums are in single precision, which sets the least tolerance.
_TOLERANCES = (1e-3, 0.5)


@dataclass(frozen=True)
class Smoothing:
    #: None lets the kernels of a run follow the packets.
    neighbours: int | None = NEIGHBOURS
    tolerance: float = TOLERANCE
    length: float = 0.0

    @classmethod
    def checked(cls, neighbours: Any, tolerance: Any, smoothing_length: Dimensional) -> "Smoothing":
        number = units.number(tolerance, "tolerance")
        if not _TOLERANCES[0] <= number <= _TOLERANCES[1]:
            raise InputError("tolerance must be between {} and {}, but is {}.".format(*_TOLERANCES, number))
        length = units.non_negative(smoothing_length, "smoothing_length", units.LENGTH)
        return cls(
            None if neighbours is None else units.count(neighbours, "neighbours", least=32), number, length
        )

    @property
    def count(self) -> int:
        """`neighbours`, for an estimate that cannot choose."""
        return self.neighbours or NEIGHBOURS

    def widened(self, length: float) -> "Smoothing":
        return replace(self, length=max(self.length, length))

    def check_fits(self, period: Floats) -> None:
        if any(0 < side < 2 * self.length for side in period):
            raise InputError("smoothing_length cannot exceed half the side of the periodic box.")

    def describe(self) -> dict[str, Any]:
        length = units.text(self.length, units.LENGTH)
        return {"neighbours": self.neighbours, "tolerance": self.tolerance, "smoothing_length": length}


class Space(NamedTuple):
    corner: Floats
    period: Floats  # 0 along an axis that is not periodic
    walls: Array

    def with_only_mirrors(self) -> "Space":
        """Without the absorbing walls, for which an estimate makes no correction."""
        return self._replace(walls=self.walls[self.walls["reflects"] != 0])
