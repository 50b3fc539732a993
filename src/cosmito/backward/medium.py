"""The gas and the transport of a run, as the scoring of backward paths needs them."""

import math
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import PACKET
from cosmito.core.regions import wrapped
from cosmito.engine.problem import Problem
from cosmito.processes.tables import MOMENTA
from cosmito.processes.targets import target_amount
from cosmito.sources.injection import Injection, Span
from cosmito.sources.source import SourceModel
from cosmito.transport.evaluation import evaluate
from cosmito.transport.interface import MOMENTUM, STREAMING


class Conditions(NamedTuple):
    tensor: Floats
    #: v + (w + (p/3) dw/dp) b
    drift: Floats
    #: -d ln p / dt from continuous losses.
    cooling: Floats
    #: The rate of collisions plus that of diffusion in momentum, which the cloud of a point source neglects.
    neglected_rate: Floats


class Medium:
    """The conditions between the run's start and the time `now`, which is None in a steady state."""

    def __init__(self, problem: Problem, now: float | None) -> None:
        self._problem, self.steady = problem, now is None
        self.start, self.now = (0.0, 0.0) if now is None else (problem.start_time, now)
        self.walls = problem.walls
        gas, model = problem.gas.traits, problem.transport.dependence
        self.varies, self.changes = model.position or not gas.uniform, model.time or gas.time_dependent
        self.period = problem.wrapping[1]
        self.half_period = float(np.min(self.period / 2, where=self.period > 0, initial=math.inf))

    def injection(self, sources: list[SourceModel], primaries: int) -> Injection:
        """What these sources give over the whole time or, in a steady state, in a second."""
        span = Span(self.start, 1.0 if self.steady else self.now, primaries, 0, even_points=True)
        return Injection(sources, 0, span, span.start, steady=self.steady)

    def nearest_image(self, offset: Floats) -> Floats:
        return wrapped(offset, -self.period / 2, self.period)

    def wrapped(self, position: Floats) -> Floats:
        return wrapped(position, *self._problem.wrapping)

    def amounts(self, targets: list[int], position: Floats, time: Floats) -> Floats:
        """The amounts as [target, position]. Gas that changes is taken at the nearest of 256 evenly spaced times."""
        step = (self.now - self.start) / 256
        times = np.zeros(len(time)) + self.start
        if self._problem.gas.traits.time_dependent:
            knots = np.array([self.start, *self._problem.gas.knots(self.start, self.now), self.now])
            later = np.clip(np.searchsorted(knots, time), 1, len(knots) - 1)
            times = np.clip(
                self.start + step * (np.floor((time - self.start) / step) + 0.5),
                knots[later - 1],
                knots[later],
            )
        found = np.zeros((len(targets), len(position)))
        for each in np.unique(times) if targets else ():
            local = self._problem.gas.local(self.wrapped(position[times == each]), float(each))
            found[:, times == each] = [target_amount(target, local) for target in targets]
        return found

    def at(
        self,
        position: Floats,
        time: Floats,
        momentum: Floats,
        species: int,
        source: int,
        *,
        losses: bool = True,
    ) -> Conditions:
        problem, records = self._problem, np.zeros(len(position), PACKET)
        records["time"], records["momentum"] = np.clip(time, self.start, self.now), momentum
        records["species"], records["source"] = species, source
        arguments = (
            problem.transport.kernel(),
            problem.transport.parameters,
            problem.gas,
            records,
            self.wrapped(position),
        )
        found = evaluate(*arguments)
        streaming = found.values[STREAMING]
        if problem.transport.dependence.streams:
            streaming = streaming + (evaluate(*arguments, 1.0001).values[STREAMING] - streaming) / 3e-4
        rates: Array = np.zeros((2, len(position)))
        rates[1] = 3 * found.values[MOMENTUM] / momentum**2
        own = np.flatnonzero((problem.tables.terms["species"] == species) & losses)
        terms = problem.tables.terms[own]
        for term, row, amount in zip(
            terms, own, self.amounts(terms["target"].tolist(), position, records["time"]), strict=True
        ):
            rates[int(term["collision"] >= 0)] += (
                np.interp(momentum, MOMENTA, problem.tables.rates[row]) * amount
            )
        return Conditions(found.tensor, found.velocity + streaming[:, None] * found.direction, *rates)
