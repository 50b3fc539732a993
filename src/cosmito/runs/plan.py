"""The schedule of a run: when it injects how many packets, and when it writes snapshots."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.core.models import model_of
from cosmito.core.regions import Region, RegionModel
from cosmito.engine.problem import Problem
from cosmito.errors import InputError, warn
from cosmito.sources.injection import Span

_MOST_SNAPSHOTS = 1_000_000


@dataclass(frozen=True)
class Plan:
    spans: tuple[Span, ...]
    outputs: tuple[float, ...]
    #: The arguments that made it, as they are stored with the configuration.
    request: dict[str, Any]
    #: For a steady state: the greatest age, and the most samples to keep.
    max_age: float | None = None
    max_packets: int = 0
    focus: RegionModel | None = None

    @property
    def steady(self) -> bool:
        return self.max_age is not None

    @property
    def end(self) -> float:
        return self.spans[-1].end

    @property
    def primaries(self) -> int:
        return sum(span.primaries for span in self.spans)

    def fraction_at(self, time: float) -> float:
        """How much of the run lies before a time."""
        start = self.spans[0].start
        return (time - start) / (self.end - start)

    def span_after(self, time: float) -> Span:
        return next(span for span in self.spans if span.end > time)

    def continuing(self, spans: list[Span], request: dict[str, Any]) -> "Plan":
        """This plan, as the continuation of an earlier one with these spans and this request."""
        last, made = spans[-1], sum(span.primaries for span in spans)
        if self.steady or math.isclose(self.end, last.end, rel_tol=1e-14):
            if self.primaries != made and self.request["packet_count"] != request["packet_count"]:
                raise InputError(
                    f"Cannot resume: run.packet_count was {request['packet_count']} and is now {self.primaries}. "
                    "For more packets, make a run with another seed and merge the two."
                )
            return replace(self, spans=tuple(spans), outputs=(*self.outputs[:-1], last.end), request=request)
        if self.end < last.end:
            raise InputError(
                f"Cannot resume: run.until was {last.end:.6g} s and is now {self.end:.6g} s. "
                "A run can only be extended."
            )
        if self.request["packet_rate"]:
            more = self.primaries * (self.end - last.end) / (self.end - spans[0].start)
        elif self.primaries > made:
            more = self.primaries - made
        else:
            more = last.primaries * (self.end - last.end) / (last.end - last.start)
        count = max(round(more), 1 if made else 0)
        if count * (last.end - last.start) < 0.1 * last.primaries * (self.end - last.end):
            warn(
                f"packet_count is the total, so it leaves only {count} packets for the extension, each far heavier "
                f"than the {made} so far. Raise it, or leave it at {made} to go on at the same rate."
            )
        extension = Span(last.end, self.end, count, last.first_id + last.primaries, True)
        return replace(self, spans=(*spans, extension))


def plan_run(
    problem: Problem, until: Dimensional, packet_count: Any, packet_rate: Dimensional, snapshots: Any
) -> Plan:
    start, end = problem.start_time, units.scalar(until, "until", units.TIME)
    if end <= start:
        raise InputError(f"until is {end:.6g} s, but must come after start_time, which is {start:.6g} s.")
    if packet_count is not None and packet_rate is not None:
        raise InputError("Give packet_count or packet_rate, not both.")
    count, rate = 0, None
    if packet_rate is not None:
        rate = units.positive(packet_rate, "packet_rate", units.RATE)
        count = max(round(min(rate * (end - start), 1e30)), 1)
    elif packet_count is not None:
        count = units.count(packet_count, "packet_count", least=1 if problem.sources else 0)
    elif problem.sources:
        raise InputError("The sources need packet_count, such as 100_000, or packet_rate.")
    count *= bool(problem.sources)
    outputs = _output_times(snapshots, start, end)
    request = {
        "until": units.text(end, units.TIME),
        "packet_count": count,
        "packet_rate": rate and units.text(rate, units.RATE),
        "snapshots": len(outputs),
    }
    return Plan((Span(start, end, count, len(problem.initial), True),), outputs, request)


def _output_times(snapshots: Any, start: float, end: float) -> tuple[float, ...]:
    if units.is_count(snapshots, "snapshots"):
        count = units.count(snapshots, "snapshots")
        if count > _MOST_SNAPSHOTS:
            raise InputError(f"snapshots is {count}, but can be at most {_MOST_SNAPSHOTS}.")
        times = np.linspace(start, end, count + 1)[1:]
    else:
        times = units.array(snapshots, "snapshots", units.TIME).ravel()
    slack = 1e-12 * (end - start)
    if np.any((times < start - slack) | (times > end + slack)):
        raise InputError("snapshots must be a count, or times from start_time to until.")
    return (*np.unique(np.where(times < start + slack, start, times)[times < end - slack]).tolist(), end)


def check_steady_state(problem: Problem, age: float, refusal: str, remedy: str) -> None:
    obstacles = {
        "the gas depends on time": problem.gas.traits.time_dependent,
        "the transport depends on time": problem.transport.dependence.time,
        "a source moves, bursts, has a history or switches on or off": not all(
            source.is_steady for source in problem.sources
        ),
        "there are initial packets": len(problem.initial),
        "there is no source": not problem.sources,
    }
    for obstacle in (text for text, present in obstacles.items() if present):
        raise InputError(f"{refusal}, because {obstacle}. {remedy}")
    if math.isinf(age) and not (
        problem.floors.any() or len(problem.tables.terms) or 0 in problem.walls["reflects"]
    ):
        raise InputError(
            "There is no steady state: packets never leave. Add an absorbing boundary or a process that "
            "stops them, or give max_age (to flux_at, a time)."
        )


def plan_steady_state(
    problem: Problem, packet_count: Any, max_age: Dimensional, max_packets: Any, focus: Any = None
) -> Plan:
    if not isinstance(focus, Region | None):
        raise InputError(f"focus must be a region such as cosmito.Slab('200 pc'), but is {focus!r:.80}.")
    if focus is not None and problem.nonlinear:
        raise InputError("focus needs linear transport. Leave it out.")
    region = None if focus is None else model_of(focus)
    age = math.inf if max_age is None else units.positive(max_age, "max_age", units.TIME)
    check_steady_state(problem, age, "steady_state cannot be used", "Use `run` instead.")
    count = units.count(packet_count, "packet_count")
    most = 10 * count if max_packets is None else units.count(max_packets, "max_packets")
    request = {
        "steady_state": True,
        "packet_count": count,
        "max_age": None if max_age is None else units.text(age, units.TIME),
        "max_packets": most,
        **({"focus": region.describe()} if region else {}),
    }
    return Plan((Span(0.0, 1.0, count, 0, True),), (0.0,), request, age, most, region)
