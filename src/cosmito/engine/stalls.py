"""Noticing, between calls of the engine, a packet that would never finish."""

import math
from dataclasses import dataclass

import numpy as np

from cosmito.core.arrays import Array, Record
from cosmito.core.constants import YEAR
from cosmito.core.regions import depth_inside
from cosmito.engine import block as rows
from cosmito.engine.faults import NEVER_LEAVE, describe_packet
from cosmito.errors import RunError

#: A packet's pace is measured over at least this many steps.
_WINDOW = 2**17
#: Its step has collapsed if, at that pace, it would need this many more to finish.
_HOPELESS = 1e10
#: The counter of its random numbers allows this many steps.
_MOST_STEPS = 2**31
#: In a steady state, a packet is trapped if it has taken the first number of steps, and has made no progress since it
#: had taken the given fraction of them. A packet that diffuses freely makes progress far more often than that.
_PATIENCE, _LAST_PROGRESS = 2e6, 1 / 64
#: Progress is a range of distances from the absorbing walls, or of ln p, that has widened by this factor.
_WIDER = 1.05


@dataclass
class _Range:
    low: Array
    high: Array
    width: Array  # at the last progress
    step: int


class StallDetector:
    def __init__(self, walls: Array) -> None:
        self._walls = walls[walls["reflects"] == 0]
        self._marks: dict[int, tuple[int, float]] = {}
        self._ranges: dict[int, _Range] = {}

    def check(self, block: Record) -> None:
        for lane in np.flatnonzero(block["step"][: block["count"]] > _WINDOW // 8).tolist():
            if math.isinf(block["duration"][lane]):
                self._check_progress(block, lane)
            else:
                self._check_pace(block, lane)

    def _check_progress(self, block: Record, lane: int) -> None:
        step, position = int(block["step"][lane]), block["position"][None, :, lane]
        depths = [depth_inside(wall[None], position)[0] for wall in self._walls]
        now = np.array([*depths, math.log(block["transport"]["momentum"][lane])])
        seen = self._ranges.setdefault(block["id"][lane], _Range(now, now, 1e-6 * abs(now), step))
        seen.low, seen.high = np.minimum(seen.low, now), np.maximum(seen.high, now)
        will_collide = block["here"]["collision_rate"][lane] * block["elapsed"][lane] > step / _MOST_STEPS
        if will_collide or np.any(seen.high - seen.low > _WIDER * seen.width):
            seen.width, seen.step = np.maximum(seen.high - seen.low, seen.width), step
        if step > _MOST_STEPS or (step > _PATIENCE and seen.step < _LAST_PROGRESS * step):
            raise RunError(
                f"There may be no steady state: {describe_packet(block, lane)} has not left after {step} steps and "
                f"{block['elapsed'][lane] / YEAR:.3g} yr, and gets no nearer to leaving. {NEVER_LEAVE}"
            )

    def _check_pace(self, block: Record, lane: int) -> None:
        step, elapsed, duration = (block[name][lane] for name in ("step", "elapsed", "duration"))
        marked_step, marked_elapsed = self._marks.get(block["id"][lane], (0, 0.0))
        if step - marked_step < _WINDOW:
            return
        mean_step = (elapsed - marked_elapsed) / (step - marked_step)
        if mean_step * _HOPELESS < duration - elapsed or step > _MOST_STEPS:
            limits = block["limits"][:, lane].copy()
            limits[rows.BY_TIME] = max(limits[rows.BY_TIME], 1 / block["settings"]["max_step"])
            raise RunError(
                f"The step of {describe_packet(block, lane)} has collapsed to {mean_step:.3g} s, with "
                f"{duration - elapsed:.3g} s to go. It is limited by {rows.LIMITS[int(np.nanargmax(limits))]}. "
                "Smooth or cap the model there, or shorten the run."
            )
        self._marks[block["id"][lane]] = (step, elapsed)
