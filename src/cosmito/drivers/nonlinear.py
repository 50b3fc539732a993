"""Non-linear runs. All packets take each global step together, and the cosmic-ray fields are estimated in between.

The estimate depends only on the set of packets, so threads, ranks and restarts change no bit.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import joined
from cosmito.core.regions import wrapped
from cosmito.core.species import CHARGES
from cosmito.density.mesh.estimate import Estimate, MeshEstimator
from cosmito.density.mesh.probing import probe
from cosmito.density.mesh.table import BIRTH_TIME, ROOT_DIFFUSION, SAMPLE_KEY, STREAMING_SPEED, upper_quartile
from cosmito.density.points import FIELDS
from cosmito.density.settings import Space
from cosmito.density.sharing import Workers
from cosmito.drivers.global_steps import FEW, REJECTED, Changes, GlobalStepController
from cosmito.drivers.linear import advance_with_secondaries
from cosmito.drivers.state import RunState
from cosmito.drivers.supervisor import Supervisor
from cosmito.engine.stepper import Outcome, Stepper
from cosmito.errors import warn
from cosmito.parallel.ranks import World

#: After this many steps that needed wider kernels, a warning is due.
_MANY_UNRESOLVED = 100
#: The error of a step is measured at this many packets, and the streaming of a band at the second number.
_PROBES, _STREAMING_PROBES = 2048, 256
#: Packets are kept in arrays of about this many, which fit in a core's cache.
_CHUNK = 4096
#: Along the field, the square of a cell's side is at least this times K_par and the streaming time, which is a
#: third of the mean square walk of a global step. Finer cells would only slow the levelling and multiply the
#: packets' own steps.
_WALKED = 0.1


class _Attempt(NamedTuple):
    state: RunState
    estimate: Estimate  # at the step's end
    changes: Changes
    cell: float  # the least side of a typical cell, at the step's start
    blur: float  # the relative smoothing error of the fields


def advance_nonlinear(
    state: RunState, end: float, stepper: Stepper, supervisor: Supervisor, threads: int
) -> None:
    """Bring the state, which is between intervals, to the time `end`."""
    start = state.interval.end
    for _ in global_steps(state, end, end - stepper.problem.start_time, stepper, supervisor.world, threads):
        supervisor.poll((state.interval.end - start) / (end - start), state.copy)


def global_steps(
    state: RunState, end: float, span: float, stepper: Stepper, world: World, threads: int
) -> Iterator[None]:
    """Yields after each attempt at a step. `span` is the time against which their lengths are set."""
    controller = GlobalStepController(stepper.problem, stepper.injection, end, span, state.memory)
    stepper.cancel.clear()
    with Workers(threads) as workers, contextlib.ExitStack() as stack:
        stack.callback(stepper.cancel.set)
        driver = _Driver(stepper, workers, world)
        estimate = driver.estimate(state.held, state.interval.end, state.memory.get("streaming_time", 0.0))
        while state.interval.end < end:
            estimate = driver.step(state, estimate, controller)
            yield


class _Driver:
    """All ranks call its methods together."""

    def __init__(self, stepper: Stepper, workers: Workers, world: World) -> None:
        self._stepper, self._workers, self._world = stepper, workers, world
        problem = self._problem = stepper.problem
        names = problem.transport.dependence.cosmic_rays
        read = [index for index, name in enumerate(FIELDS) if {name, f"{name}_gradient"} & names]
        fields = list(dict.fromkeys([FIELDS.index("pressure")] * problem.transport.down_gradient + read))
        space = Space(*problem.periodic_box, problem.walls)
        highest = [
            source.sampler.highest / abs(CHARGES[source.sampler.species.code]) for source in problem.sources
        ]
        initial = problem.initial["momentum"] / abs(CHARGES[problem.initial["species"]])
        injected = math.log(max([*highest, initial.max(initial=0)]))
        self._estimator = MeshEstimator(
            fields,
            read,
            problem.smoothing,
            space,
            workers,
            world,
            injected,
            problem.transport.dependence.curvature,
            continuous_injection=any(source.emitters["rate"].any() for source in problem.sources),
            streams=problem.transport.down_gradient,
        )

    def estimate(
        self, packets: list[Array], time: float, streaming_time: float, width: float = 0
    ) -> Estimate:
        """Estimate the fields, with no kernel narrower than `width`."""

        def streamed(rows: Floats) -> Floats:
            if not self._problem.transport.down_gradient or not len(rows):
                return np.zeros((0, 3))
            rows = rows[:_STREAMING_PROBES]
            walked = math.sqrt(_WALKED * streaming_time) * rows[:, ROOT_DIFFUSION]
            distance = np.maximum(streaming_time * rows[:, STREAMING_SPEED], walked)
            return (distance[:, None] + 1e-30) * self._directions(rows, time)

        estimator = self._estimator
        if width:
            period = estimator.space.period
            width = float(np.min(period[period > 0] / 2, initial=width))
            estimator = replace(estimator, smoothing=estimator.smoothing.widened(width))
        return estimator(packets, streamed)

    def _directions(self, rows: Floats, time: float) -> Floats:
        local = self._problem.gas.local(wrapped(rows[:, :3], *self._problem.wrapping), time)
        return local.magnetic_field / (local.field_strength[:, None] + 1e-100)

    def step(self, state: RunState, estimate: Estimate, controller: GlobalStepController) -> Estimate:
        """Take one step. If it is rejected, the state stays at its time, and the controller wants a shorter one."""
        now, controller.count = state.interval.end, estimate.count
        time = controller.next_time(now)
        best, width = self._attempt(state, time, controller, estimate, 0.0), 0.0
        ratio = controller.error_ratio(time - now, best.changes)
        if ratio > REJECTED and controller.can_shorten(time - now):
            controller.adapt(time - now, ratio)
            return estimate
        # If no shorter step would resolve the change, as for a burst at a point, the kernels are widened instead.
        while controller.field_ratio(best.changes) > REJECTED:
            width = max(width, best.cell) * min(max(2, best.changes.move**0.4), 1e4)
            wider = self._attempt(state, time, controller, estimate, width)
            if not wider.changes.move < best.changes.move:
                break
            best = wider
        state.memory["streaming_time"] = controller.streaming_time
        controller.adapt(time - now, controller.error_ratio(time - now, best.changes))
        state.interval = state.interval._replace(start=time, end=time)
        state.ledger, state.removed, state.held = best.state.ledger, best.state.removed, best.state.held
        memory = state.memory
        weight = (time - now) * estimate.count
        # Their ratio is the mean smoothing error that a snapshot reports.
        memory["watched"] = memory.get("watched", 0.0) + weight
        memory["blur"] = memory.get("blur", 0.0) + weight * best.blur
        if width and estimate.count >= FEW:
            memory["unresolved"] = memory.get("unresolved", 0) + 1
            if memory["unresolved"] == _MANY_UNRESOLVED and self._world.rank == 0:
                warn(
                    f"At t = {time:.6g} s the cosmic-ray fields keep changing faster than the shortest step can "
                    "follow, so they are being smoothed more. Cap the transport coefficients, or shorten the run."
                )
        return best.estimate

    def _attempt(
        self, start: RunState, time: float, controller: GlobalStepController, before: Estimate, width: float
    ) -> _Attempt:
        """Try a step. It uses up an interval's number, so that a retry draws afresh, but changes nothing else."""
        stepper, world, state, now = self._stepper, self._world, start.copy(), start.interval.end
        state.open(time)
        start.interval = start.interval._replace(number=state.interval.number)
        births = stepper.injection.between(now, time)
        born = world.together(lambda: stepper.inject(births, range(world.rank, len(births), world.size)))
        state.absorb(born)
        # New packets would overstate a field at their birthplaces, so they count only if there are no others.
        if width or not before.count:
            before = self.estimate(
                state.waiting if before.count else [born.offspring], now, controller.streaming_time, width
            )

        def advance() -> list[Outcome]:
            stepper.begin(state.interval)
            wanted = controller.wanted
            stepper.use_fields(
                before.mesh, max(time - now, wanted / 2) / wanted**2, len(births) / max(before.count, 1)
            )
            return [
                each
                for chunk in self._workers.map(self._advance, _chunks([*state.waiting, born.offspring]))
                for each in chunk
            ]

        for outcome in world.together(advance):
            state.absorb(outcome)
        earlier, removed = state.removed[: len(start.removed)], state.removed[len(start.removed) :]
        state.waiting, state.removed = [], earlier + [joined(removed)] * bool(removed)
        after = self.estimate(state.held, time, controller.streaming_time)
        return _Attempt(state, after, *self._measure(before, after, time))

    def _advance(self, parts: list[Array]) -> list[Outcome]:
        """Advance a copy of these packets, so that a rejected step leaves them as they were."""
        return advance_with_secondaries(self._stepper, joined(parts))

    @np.errstate(divide="ignore", invalid="ignore")
    def _measure(self, before: Estimate, after: Estimate, time: float) -> tuple[Changes, float, float]:
        """The `changes`, `cell` and `blur` of an _Attempt, from the packets that are in both samples."""
        old, new = before.sample[:_PROBES], after.sample[:_PROBES]
        lost = (
            float(np.mean(~np.isin(old[:, SAMPLE_KEY], after.sample[: 8 * _PROBES, SAMPLE_KEY])))
            if len(old)
            else 0.0
        )
        _, first, second = np.intersect1d(old[:, SAMPLE_KEY], new[:, SAMPLE_KEY], return_indices=True)
        if not len(first):
            return Changes(0.0, 0.0, 0.0, np.inf, lost), 0.0, 0.0
        old, new = old[first], new[second]
        at_start = probe(before.mesh, old, new[:, :3] - old[:, :3])
        stale, fresh = (probe(each.mesh, new, 0 * new[:, :3]) for each in (before, after))
        change = abs(np.log(fresh.value / stale.value)) if before.count >= FEW else np.full(len(new), np.inf)
        crossing_rate = 0.0
        if self._problem.transport.down_gradient:
            direction = self._directions(new, time)
            position = wrapped(new[:, :3], *self._problem.periodic_box)
            offset = position - position.mean(axis=0)
            variance = np.einsum(
                "ki,ij,kj->k", direction, np.einsum("ki,kj->ij", offset, offset) / len(new), direction
            )
            crossing_rate = upper_quartile(
                np.nan_to_num(new[:, STREAMING_SPEED] / np.sqrt(abs(variance)), posinf=1e100)
            )
        changes = Changes(
            upper_quartile(np.nan_to_num(change, nan=np.inf)),
            upper_quartile(at_start.cells_crossed),
            crossing_rate,
            time - new[:, BIRTH_TIME].min(),
            lost,
            self._problem.streams_from_points and not np.ptp(old[:, :3], axis=0).any(),
        )
        return (
            changes,
            float(np.median(at_start.side)),
            float(min(at_start.blur.mean() + before.count**-0.5, 1)),
        )


def _chunks(parts: list[Array]) -> list[list[Array]]:
    """The packets in groups of about _CHUNK."""
    groups: list[list[Array]] = []
    size = _CHUNK
    for piece in (
        part[first : first + 2 * _CHUNK] for part in parts for first in range(0, len(part), 2 * _CHUNK)
    ):
        if size >= _CHUNK:
            groups.append([])
            size = 0
        groups[-1].append(piece)
        size += len(piece)
    return groups
