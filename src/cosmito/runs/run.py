"""Seeing a run through: from its start or a checkpoint, interval by interval, to its snapshots."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosmito.core.arrays import Array
from cosmito.core.packets import in_id_order, selected
from cosmito.drivers.linear import advance_linear
from cosmito.drivers.state import RunState
from cosmito.drivers.steady import find_steady_state
from cosmito.drivers.supervisor import Supervisor
from cosmito.engine import block as rows
from cosmito.engine.energy.ledger import Ledger, blank_digits, book
from cosmito.engine.problem import Problem
from cosmito.engine.stepper import Interval, Stepper
from cosmito.engine.unresolved import warn_of_unresolved
from cosmito.errors import InputError, RunError, warn
from cosmito.parallel.ranks import world
from cosmito.processes import validity
from cosmito.results.snapshot import Snapshot
from cosmito.runs import baths, limits, restart
from cosmito.runs.output import Output
from cosmito.runs.plan import Plan
from cosmito.runs.preflight import Forecast, preflight
from cosmito.runs.progress import progress_display
from cosmito.sources.boundary_layer import BoundaryLayer
from cosmito.sources.injection import Span
from cosmito.storage.comparison import differences


@dataclass(frozen=True)
class Options:
    """How a run is carried out. None of this changes its result."""

    threads: int
    output: Path | None
    resume: bool
    overwrite: bool
    checkpoint_interval: float
    wall_time: float
    progress: bool | None


class Run:
    """Under MPI every rank makes one, and all take each step together."""

    def __init__(
        self,
        problem: Problem,
        configuration: dict[str, Any],
        plan: Plan,
        seed: int,
        keep_seed: bool,
        options: Options,
    ) -> None:
        self._problem, self._configuration, self._plan, self._options = problem, configuration, plan, options
        self._world = world()
        self._is_first_rank = self._world.rank == 0
        self.seed, self._keep_seed = self._world.gather(seed)[0], keep_seed
        self._output = Output(options.output, problem.given_gas, self._world)
        self._written = 0  # snapshots
        self._layers: dict[int, BoundaryLayer] = {}
        self._beyond_light: tuple[float, float, float | None] = 0.0, 0.0, None  # in the worst snapshot
        self._latest: tuple[dict[str, Any], Path | None] | None = None

    def carry_out(self) -> Snapshot:
        options = self._options
        self._check_that_ranks_agree()
        forecast = self._world.together(
            lambda: preflight(self._problem, self._plan, self.seed, warns=self._is_first_rank)
        )
        save = self._checkpoint if options.output else None
        supervisor = Supervisor(self._world, save, options.checkpoint_interval, options.wall_time)
        with supervisor.catching_signals(), self._output.claimed():
            state = self._starting_state()
            done = 0.0 if self._plan.steady else self._plan.fraction_at(state.interval.start)
            with progress_display(
                options.progress if self._is_first_rank else False, done
            ) as supervisor.show:
                if self._plan.max_age is None:
                    self._evolve(state, supervisor)
                else:
                    self._find_steady_state(state, self._plan.max_age, supervisor)
        return self._result(state, forecast)

    def _check_that_ranks_agree(self) -> None:
        own = self._configuration | {"run": self._plan.request, "snapshot_times": self._plan.outputs}
        first = self._world.first(lambda: own)
        for changes in self._world.gather([] if first == own else differences(first, own)):
            if changes:
                raise InputError(
                    f"The ranks were given different problems: {changes[0]}. Seed any random input."
                )

    def _starting_state(self) -> RunState:
        folder = self._output.folder
        if folder and self._options.resume and (found := restart.latest_state(folder, self._world)):
            header, state = found
            self.seed = self.seed if self._keep_seed else header["seeds"][0]
            self._plan = restart.continued_plan(header, self._configuration | {"seed": self.seed}, self._plan)
            damaged = header.pop("damaged")
            self._world.first(lambda: [folder.set_aside(path) for path in damaged])
            self._written = header["number"]
            self._latest = None if header["checkpoint"] else (header, header["path"])
            return state
        self._output.start_afresh(overwrite=self._options.overwrite)
        start, digits = self._plan.spans[0].start, blank_digits()
        initial = self._problem.initial[self._world.rank :: self._world.size].copy()
        for row in (rows.INITIAL, rows.HELD):
            book(digits, row, initial)
        return RunState(Interval(start, start, 0), held=[initial], ledger=Ledger.of(digits))

    def _stepper(self, span: Span) -> Stepper:
        plan = self._plan
        problem, start = self._problem, plan.spans[0].start

        def make() -> Stepper:
            injection = problem.injection(
                problem.key(self.seed), span, start, plan.outputs, steady=plan.steady
            )
            stepper = Stepper(
                problem, injection, self.seed, plan.max_age or span.end - start, steady=plan.steady
            )
            if plan.focus:
                stepper.focus_on(plan.focus)
            if problem.importance:
                stepper.aim(
                    self._births(), () if plan.steady else plan.outputs, plan.primaries + len(problem.initial)
                )
            return stepper

        stepper = self._world.together(make)
        self._layers = stepper.injection.layers
        return stepper

    def _iteration_stepper(self, span: Span) -> Stepper:
        """The stepper for one iteration of a non-linear steady state, which is advanced in time like a run."""
        problem = self._problem

        def make() -> Stepper:
            injection = problem.injection(problem.key(self.seed), span, 0.0, (), steady=False)
            return Stepper(problem, injection, self.seed, span.end - span.start, steady=False)

        return self._world.together(make)

    def _births(self) -> Array:
        """A sample of the packets as they start, which is the same for every seed."""
        return preflight(self._problem, self._plan, 0, warns=False).births

    def _evolve(self, state: RunState, supervisor: Supervisor) -> None:
        plan, advance = self._plan, advance_linear
        if self._problem.nonlinear:
            from cosmito.drivers.nonlinear import advance_nonlinear as advance

        now = state.interval.start
        knots = self._problem.gas.knots(now, plan.end)
        stops = {*plan.outputs, *knots, *(span.end for span in plan.spans), state.interval.end}
        # A checkpoint between intervals may have been written just before the snapshot of the same time.
        if self._latest is None and not state.under_way and self._snapshot_is_due(now):
            self._write(state)
        stepper = None
        for stop in sorted(time for time in stops if time > now and time >= state.interval.end):
            span = plan.span_after(state.interval.start)
            if stepper is None or stepper.injection.span != span:
                stepper = self._stepper(span)
            supervisor.progress_range = plan.fraction_at(state.interval.start), plan.fraction_at(stop)
            if self._problem.baths and not state.under_way:
                state.held = baths.without_layers(state.held, self._problem, state.interval.start)
            advance(state, stop, stepper, supervisor, self._options.threads)
            if stop in plan.outputs:
                self._write(state)

    def _snapshot_is_due(self, time: float) -> bool:
        outputs = self._plan.outputs
        return time in outputs and (self._written <= outputs.index(time) or time == self._plan.end)

    def _find_steady_state(self, state: RunState, max_age: float, supervisor: Supervisor) -> None:
        if self._latest is not None:  # a finished run was resumed
            return
        plan, threads = self._plan, self._options.threads
        if self._problem.nonlinear:
            from cosmito.drivers.nonlinear_steady import iterate_to_steady_state

            iterate_to_steady_state(
                state, plan.primaries, max_age, plan.max_packets, self._iteration_stepper, supervisor, threads
            )
        else:
            stepper, most = self._stepper(plan.spans[0]), plan.max_packets
            most = max(most - len(self._layers) * baths.layer_size(plan.primaries), most // 2)
            find_steady_state(state, max_age, most, stepper, supervisor, threads)
        self._write(state)

    def _header(self, state: RunState, *, checkpoint: bool) -> dict[str, Any]:
        problem, plan = self._problem, self._plan
        ledger, stored = restart.pooled(state, self._world)
        corner, period = problem.wrapping
        return {
            "time": state.interval.start,
            "start_time": plan.spans[0].start,
            "steady": plan.steady,
            "checkpoint": checkpoint,
            "number": self._written,
            "seeds": [self.seed],
            "primaries": plan.primaries + len(problem.initial),
            "steps": ledger.steps,
            "budget": ledger.budget(problem.processes, steady=plan.steady),
            "strengths": [float(source.strength.sum()) for source in problem.sources],
            "temperatures": list(problem.gas.temperatures),
            "corner": corner.tolist(),
            "period": period.tolist(),
            "configuration": {"seed": self.seed, "run": plan.request, **self._configuration},
            "spans": [list(span) for span in plan.spans],
            "state": stored,
        }

    def _write(self, state: RunState) -> None:
        self._written += 1
        header = self._header(state, checkpoint=False)
        last = self._plan.steady or state.interval.end == self._plan.end
        if self._problem.baths and (self._plan.steady or header["time"] > header["start_time"]):
            self._fill_layers(state, header)
        self._latest = header, self._output.write_snapshot(header, state, last=last)
        when = None if self._plan.steady else header["time"]
        found = *limits.beyond_light(state.held, state.removed, self._world), when
        self._beyond_light = max(self._beyond_light, found, key=lambda each: each[0])

    def _fill_layers(self, state: RunState, header: dict[str, Any]) -> None:
        problem, plan, time = self._problem, self._plan, header["time"]
        if not self._layers:  # no interval has been run here
            self._stepper(next(span for span in plan.spans if span.end >= time))
        count = baths.layer_size(plan.primaries)
        records = baths.layer_packets(self._layers, problem.key(self.seed), count, time)
        records = selected(records, records["momentum"] >= problem.floors[records["species"]])
        held = state.held if plan.steady else baths.without_layers(state.held, problem, time)
        state.held = held + [records] * self._is_first_rank
        duration = None if plan.steady else time - header["start_time"]
        header["budget"] = baths.budget_with_layers(header["budget"], records, problem, duration)

    def _checkpoint(self, state: RunState, done: float) -> str:
        try:
            path = self._output.write_checkpoint(self._header(state, checkpoint=True), state)
        except RunError as error:
            if self._is_first_rank:
                warn(f"No checkpoint was made. {error}")
            return f"{error} Resuming will start from the last good one."
        return f"The state is in {path}, about {done:.0%} of the way. Go on with resume=True, or --resume."

    def _result(self, state: RunState, forecast: Forecast) -> Snapshot:
        assert self._latest is not None
        header, path = self._latest
        at_birth = limits.escaped_at_birth(self._problem, state.removed, self._world)
        if self._world.size > 1 and path is not None:
            snapshot = Snapshot(header, path.resolve(), self._problem.given_gas)
        else:
            tables = {"packets": in_id_order(state.held), "removed": in_id_order(state.removed)}
            snapshot = Snapshot(header, tables, self._problem.given_gas)
            if self._problem.processes and not forecast.warned_of_range:
                validity.warn_outside_range(
                    self._problem.processes, tables["packets"], "At the end", negligible=1e-6
                )
        budget = header["budget"]
        if self._is_first_rank:
            warn_of_unresolved(Ledger.restored(header["state"], header["steps"]))
            limits.warn_of_light(*self._beyond_light, has_pitch_angles=bool(self._problem.scattering))
            limits.warn_of_floor(budget)
            limits.warn_of_smoothing(snapshot.smoothing_error)
            limits.warn_of_births_on_wall(at_birth, header["primaries"])
        if self._is_first_rank and budget.get("aged_out", 0) > 1e-3 * abs(budget["injected"]):
            warn(
                f"Packets that had not left at max_age hold {budget['aged_out'] / abs(budget['injected']):.1%} of the "
                "injected energy. The result is that of sources switched on max_age ago, not a true steady state."
            )
        return snapshot
