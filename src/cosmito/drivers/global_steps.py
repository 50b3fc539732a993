"""Choosing the global steps of a non-linear run, through each of which the cosmic-ray fields stand still.

The error of a step is measured after it is taken, at a few thousand packets. It is their upper quartile, so a few fast
packets, which take more steps of their own, do not shorten the global step. Every target shrinks with `accuracy`, and
slowly as packets are added, so that the error of the steps falls with that of the fields.
"""

import math
from typing import NamedTuple

import numpy as np

from cosmito.engine.problem import Problem
from cosmito.sources.injection import Injection

#: The targets hold up to this many packets. Beyond that they shrink as this power of the number.
_PACKETS, _REFINING = 10_000, 0.25
#: The same for the target on the distance streamed. With fewer packets, its error is below the sampling noise.
_STREAMING_PACKETS, _STREAMING_REFINING = 70_000, 0.3
#: The target for the change in the logarithm of a field. If packets move less than the second number of cells, any
#: change is taken to be noise.
_CHANGE, _MOVE = 0.1, 0.5
#: The target for the distance that packets stream, as a fraction of the cloud's rms length along the field.
_STREAMED = 0.02
#: No cell is shorter than this many times the distance streamed, so that signals outrun the packets.
_CELL_OVER_STREAMED = 5.0
#: The longest and the shortest step, as fractions of the time from the run's start to its next output.
_LONGEST, _SHORTEST = 1 / 50, 1e-7
#: A cloud is young while its age, and its number of packets, are within about the first fraction of their final
#: values. It then adds little to any result, so a step of streaming may last for the second fraction of its age.
_YOUNG, _OF_AGE = 0.01, 0.2
#: A step may add this fraction to the packets, and may always add FEW. Fewer than FEW packets have no shape from which
#: to take a kernel, so shorter steps cannot help them. Their kernels are instead made as wide as they move.
_BIRTHS, FEW = 0.1, 16
#: A step may remove this fraction of the packets. It is limited since no change can be measured at those packets.
_LOST = 0.2
#: A step is taken again if it missed its target by this factor.
REJECTED = 3.0
#: A step is at most this many times as long as the last.
_GROWTH = 1.5
#: Cells keep their size while the step changes by less than this fraction.
_STEADY = 0.1


class Changes(NamedTuple):
    """What a step did, mostly as the upper quartile of the packets."""

    #: The change in the logarithm of the field, and the distance moved in cells.
    field: float
    move: float
    #: The streaming speed over the cloud's length.
    crossing_rate: float
    age: float
    #: The fraction of the packets that were removed.
    lost: float
    #: Whether they began at one point and only stream. They then open into a plateau exactly, however long the step.
    from_a_point: bool = False


class GlobalStepController:
    """Chooses the steps up to the time `end`. The step that it would like next is kept in `memory`."""

    def __init__(
        self, problem: Problem, injection: Injection, end: float, span: float, memory: dict[str, float]
    ) -> None:
        self._injection, self._end, self._memory, self._accuracy = injection, end, memory, problem.accuracy
        self._span, self._max_step = span, problem.max_step
        self._rounding = 16 * math.ulp(max(abs(end), abs(end - span)))
        self._curvature = problem.transport.dependence.curvature
        positions = np.concatenate(
            [np.zeros((0, 3)), *(source.emitters["position"] for source in problem.sources)]
        )
        self._one_point = problem.streams_from_points and len(positions) == 1
        self.count = 0  # of the packets now held

    @property
    def _refinement(self) -> float:
        return self._accuracy * max(self.count / _PACKETS, 1) ** _REFINING

    @property
    def _streaming_refinement(self) -> float:
        return self._accuracy * max(self.count / _STREAMING_PACKETS, 1) ** _STREAMING_REFINING

    @property
    def _longest(self) -> float:
        return min(_LONGEST * self._span / math.sqrt(self._accuracy * self._refinement), self._max_step)

    @property
    def _shortest(self) -> float:
        return max(min(_SHORTEST * self._span / self._accuracy, self._longest), self._rounding)

    @property
    def wanted(self) -> float:
        wanted = self._memory.get("step", math.inf) if self.count >= FEW else math.inf
        return max(min(wanted, self._longest), self._shortest)

    @property
    def streaming_time(self) -> float:
        """No cell is shorter than what packets stream in this time."""
        time = _CELL_OVER_STREAMED * math.sqrt(self._streaming_refinement) * self.wanted
        last = self._memory.get("streaming_time", 0.0)
        return last if abs(time - last) < _STEADY * time else time

    def next_time(self, now: float) -> float:
        left, wanted = self._end - now, self.wanted
        time = self._end if left <= wanted * (1 + 1e-9) else now + min(wanted, left / 2)
        allowed = self._born(now) + max(_BIRTHS * self.count / self._accuracy, FEW)
        if self._born(time) <= allowed:
            return time
        # Stop just short of a burst, and then take it in the shortest step.
        early = now
        while time - early > self._shortest:
            middle = (early + time) / 2
            early, time = (middle, time) if self._born(middle) <= allowed else (early, middle)
        if early == now and self._one_point and not self.count:
            return min(now + wanted, self._end)
        return early if early > now else time

    def _born(self, time: float) -> int:
        return int(self._injection.born_before(time).sum())

    def can_shorten(self, step: float) -> bool:
        return self.count >= FEW and step > 1.5 * self._shortest

    def field_ratio(self, changes: Changes) -> float:
        """The change in the fields over its target. Noise does not shrink with the step, so packets must also move."""
        if changes.from_a_point:
            return 0.0
        if self._curvature:  # a coefficient that reads a gradient goes unstable in longer steps
            return changes.move * self._accuracy / _MOVE
        return min(changes.field * self._refinement / _CHANGE, changes.move * self._accuracy / _MOVE)

    def error_ratio(self, step: float, changes: Changes) -> float:
        if changes.from_a_point:
            return 0.0
        streamed = step * changes.crossing_rate * self._streaming_refinement / _STREAMED
        if changes.age < _YOUNG * self._span and self.count < 2 * _YOUNG * self._injection.span.primaries:
            streamed = min(streamed, step * self._accuracy / (_OF_AGE * changes.age))
        return max(self.field_ratio(changes), streamed, changes.lost / _LOST if changes.lost > _LOST else 0)

    def adapt(self, step: float, error_ratio: float) -> None:
        if error_ratio > REJECTED:
            self._memory["step"] = step / min(error_ratio, 1000)
        else:
            self._memory["step"] = min(_GROWTH * self.wanted, step / max(error_ratio, 1e-9))
