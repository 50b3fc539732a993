"""Advancing batches of packets to the end of an interval, from Python."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.core.packets import PACKET, PRODUCED, Fate, joined, selected
from cosmito.core.regions import WALL, RegionModel
from cosmito.density.mesh.layout import FieldMesh
from cosmito.engine import block as rows
from cosmito.engine import faults, loop, reversal, setup, stages
from cosmito.engine.block import BLOCK, GONE, RUNNING, Batch, Models
from cosmito.engine.energy.collisions import LIGHT, ROULETTE_MOMENTA
from cosmito.engine.energy.ledger import Ledger, blank_digits, book
from cosmito.engine.energy.production import MOST_MADE
from cosmito.engine.fragment_weights import production_tables
from cosmito.engine.problem import Problem
from cosmito.engine.stalls import StallDetector
from cosmito.engine.survey import survey
from cosmito.errors import InputError
from cosmito.gas.probe import VELOCITY, GasData
from cosmito.numerics.compiler import LANES, WIDTH, aligned_zeros, specialised
from cosmito.parallel.machine import node_memory, ranks_on_node
from cosmito.parallel.ranks import launched_size
from cosmito.sources.importance import Circumstances
from cosmito.sources.injection import Births, Injection
from cosmito.transport.evaluation import blaming_functions

#: The engine returns this often, so that it can be cancelled and its pace checked.
_ROUNDS = 4096
#: About this many primaries foretell how many fragments there will be.
_SAMPLE = 20_000
#: Strides shrink near a wall to a twentieth of this many times the thickness of a bath's layer.
_LAYER_SCALE = 2.0
#: The memory for copies is checked once a batch has gained this many. Each takes this many bytes, at the peak.
_MANY_COPIES, _PER_PACKET = 100_000, 2 * PACKET.itemsize + 24


class Cancelled(Exception):
    """The batch was dropped. Its input is unchanged."""


class Interval(NamedTuple):
    """A stretch of time over which packets do not affect one another. Its number seeds the random draws."""

    start: float
    end: float
    number: int


class Outcome(NamedTuple):
    held: Array  # at the interval's end or, in a steady state, samples along the paths
    removed: Array
    offspring: Array  # secondaries, still at their time of birth
    ledger: Ledger


def _most_extras(problem: Problem, *, steady: bool) -> int:
    """The most packets that one lane can add to `Batch.extras` in one round of the loop."""
    samples, copies, daughters = int(steady), int(problem.importance is not None), int(problem.has_nuclei)
    products = int(np.bincount(problem.tables.products["term"]).max(initial=0))
    secondaries = MOST_MADE * problem.produces + products * math.ceil(problem.secondaries)
    return samples + copies + daughters + secondaries


class Stepper:
    """Any number of threads may call `advance` at once, between calls of `begin`."""

    def __init__(
        self, problem: Problem, injection: Injection, seed: int, horizon: float, *, steady: bool
    ) -> None:
        self.problem, self.injection, self._scheme = problem, injection, setup.choose_scheme(problem)
        self._settings = settings = setup.run_settings(problem, self._scheme, seed, horizon, steady=steady)
        self.key = int(settings["seed"])
        self.cancel = threading.Event()
        self._physics = problem.physics._replace(light=LIGHT * injection.typical_weights(ROULETTE_MOMENTA))
        self._extras_per_round = LANES * _most_extras(problem, steady=steady)
        if problem.produces:
            tables = production_tables(problem, *self._some_primaries(), horizon)
            self._physics = self._physics._replace(production=tables)
        self._advance = specialised(loop.advance, loop.SIGNATURE)
        self._models: Models | None = None
        self._importance_parameters, self._packet_count = np.zeros(0), 0
        for layer in injection.layers.values():
            settings["wall_scale"] = min(settings["wall_scale"], _LAYER_SCALE * layer.thinnest)
        self._thread = threading.local()

    def _some_primaries(self) -> tuple[Array, Floats]:
        """A sample of those that are given or injected, and how many packets each stands for."""
        births, initial = self.injection.between(*self.injection.span[:2]), self.problem.initial
        steps = [len(each) // _SAMPLE | 1 for each in (births, initial)]
        parts = [births.make(range(0, len(births), steps[0])), initial[:: steps[1]].copy()]
        return joined(parts), np.repeat(np.array(steps, float), [len(part) for part in parts])

    def focus_on(self, region: RegionModel) -> None:
        self._physics = self._physics._replace(focus=np.array(region.walls(), WALL))

    def aim(self, births: Array, looks: Sequence[float], packet_count: int) -> None:
        """Fit the importance to a sample of the run's `births`, and to the times at which it is looked at."""
        problem = self.problem
        assert problem.importance is not None
        run = Circumstances(problem.gas, problem.transport, problem.wrapping, births, looks, problem.species)
        self._importance_parameters, self._packet_count = problem.importance.parameters(run), packet_count

    def importance_of(self, records: Array) -> Floats:
        """The importance of packets, as `aim` fitted it. It is 1 if the run has none."""
        if self.problem.importance is None:
            return np.ones(len(records))
        return self.problem.importance.values(self._importance_parameters, self.problem.wrapping, records)

    def reverse(self, aims: Floats, ceiling: float, longest_stratum: float) -> None:
        """Follow paths backward from now on, up to the momentum `ceiling`: see engine.reversal."""
        settings, physics = self._settings, self._physics
        settings["backward"] = True
        settings["collides"] = False
        settings["lowest_injected"] = min(source.sampler.lowest for source in self.problem.sources)
        settings["ceiling"], settings["longest_stratum"] = ceiling, longest_stratum
        self._extras_per_round = 2 * LANES  # a sample and a copy in each lane
        scales = physics.scales.copy()
        scales[np.flatnonzero(physics.columns["sink"] >= 0)] *= -1
        self._physics = physics._replace(
            scales=scales, weight_rates=reversal.weight_rates(physics.processes), aims=aims
        )

    def begin(self, interval: Interval) -> None:
        """Prepare the gas and the kernels for an interval. All ranks call this together."""
        settings, gas = self._settings, self.problem.gas
        settings["interval"], settings["end"] = interval.number, interval.end
        if self._models is not None and not settings["time_dependent"]:
            return
        self._models = None  # frees a time series' earlier snapshot before the next is read
        self._thread = threading.local()
        times = interval.start, interval.start if settings["steady"] else interval.end
        times = (-times[1], -times[0]) if settings["backward"] else times
        sampler, lines = gas.sampler(*times), None
        if not settings["analytic_gas"]:
            follows_lines = self._scheme.propose is not None and settings["anisotropic"]
            lines = gas.field_lines(*times) if follows_lines else None
            setup.adapt_to_mesh(settings, self.problem, sampler.data, solenoidal=lines is not None)
        if settings["surveyed"]:
            self._physics = self._physics._replace(survey=survey(self.problem, sampler, sum(times) / 2))
        kernels = {
            "gas_kernel": sampler.kernel,
            "field_line_kernel": lines and lines.kernel,
            "transport_kernel": self.problem.transport.kernel(),
            "evaluate_importance": self.problem.importance.kernel()
            if self.problem.importance and settings["splits"]
            else None,
        }
        self._addresses = stages.addresses(settings, self._scheme._asdict(), kernels)
        self._models = Models(
            sampler.data,
            lines.data if lines else GasData(),
            self.problem.transport.parameters,
            self._importance_parameters,
        )

    def use_fields(self, mesh: FieldMesh, levelling_rate: float, newborn: float) -> None:
        """Take the cosmic-ray fields of a non-linear run, which calls this after `begin`."""
        assert self._models is not None
        self._models = self._models._replace(cosmic_rays=mesh)
        self._settings["levelling_rate"], self._settings["newborn"] = levelling_rate, newborn

    def inject(self, births: Births, numbers: range) -> Outcome:
        """Make primaries, as `offspring`. Those born outside the walls or below the floor are removed."""
        records, digits = births.make(numbers), blank_digits()
        if self._settings["steady"]:
            records["time"] = records["birth_time"] = 0
        if self.problem.baths:  # what is below the floor does not enter
            records = selected(
                records,
                ~self.problem.from_bath(records)
                | (records["momentum"] >= self.problem.floors[records["species"]]),
            )
        book(digits, rows.INJECTED, records)
        if self.problem.floors.any():
            records["fate"][records["momentum"] < self.problem.floors[records["species"]]] = Fate.BELOW_FLOOR
        if len(self.problem.walls):
            records["fate"][self.problem.outside(records["position"])] = Fate.ESCAPED
        removed = selected(records, records["fate"] != Fate.HELD)
        for fate in (Fate.ESCAPED, Fate.BELOW_FLOOR):
            book(digits, rows.HELD + fate, selected(removed, removed["fate"] == fate))
        return Outcome(
            records[:0], removed, selected(records, records["fate"] == Fate.HELD), Ledger.of(digits)
        )

    def advance(
        self,
        records: Array,
        consume: Callable[[Array], None] | None = None,
    ) -> Outcome:
        """Advance packets, in place, from their own times to the interval's end.

        Samples along backward paths are given to `consume`, and not kept.
        """
        block, batch = self._workspace()
        batch = batch._replace(packets=records, budget=blank_digits(len(batch.spent)))
        made, stalls, status = [], StallDetector(self.problem.walls), rows.PAUSED
        while status == rows.PAUSED:
            if self.cancel.is_set():
                raise Cancelled
            status = self._call(block, batch)
            made.append(selected(batch.extras, np.arange(block["extras"])))
            if consume:
                consume(selected(made[-1], made[-1]["fate"] == RUNNING))
                made[-1] = selected(made[-1], made[-1]["fate"] != RUNNING)
            block["extras"] = 0
            stalls.check(block)
            if self._settings["splits"]:
                batch = self._with_room_to_split(block, batch)
        if status != rows.FINISHED:
            raise faults.explain(status, block, self.problem)
        new, fate = joined(made), records["fate"]
        offspring = selected(new, new["fate"] == RUNNING)
        held = selected(new, new["fate"] == Fate.HELD)  # samples in a steady state, and otherwise copies
        if not self._settings["steady"]:
            own = selected(records, fate == Fate.HELD)
            held = joined([own, held]) if self._settings["splits"] else own
        removed = selected(records, (fate != Fate.HELD) & (fate != GONE))
        if self._settings["splits"]:
            removed = joined([removed, selected(new, (new["fate"] != Fate.HELD) & (new["fate"] != RUNNING))])
        totals = Ledger.of(batch.budget).totals
        if self.problem.baths and not self._settings["backward"]:
            removed = self._without_returns(removed, totals)
        counts = int(block["steps"]), int(block["advanced"]), block["unresolved_packets"].tolist()
        return Outcome(held, removed, offspring, Ledger(totals, *counts))

    def _without_returns(self, removed: Array, totals: list[int]) -> Array:
        """Nearly all that a bath injects goes straight back. That is taken off what came in, and is not kept."""
        returned = (
            self.problem.from_bath(removed) & (removed["fate"] == Fate.ESCAPED) & (removed["id"] < PRODUCED)
        )
        book(digits := blank_digits(), rows.ESCAPED, selected(removed, returned))
        for row in (rows.INJECTED, rows.ESCAPED):
            totals[row] -= Ledger.of(digits).totals[rows.ESCAPED]
        return selected(removed, ~returned)

    def _with_room_to_split(self, block: Record, batch: Batch) -> Batch:
        if block["bad_importance"]:
            raise InputError(
                "importance is negative, NaN or infinite for "
                f"{faults.describe_packet(block, block['bad_importance'] - 1)}. Mend it there."
            )
        growth = block["packets_gained"] / len(batch.packets)
        if (
            block["packets_gained"] > _MANY_COPIES
            and not self._settings["backward"]
            and growth * self._packet_count * _PER_PACKET > node_memory() * launched_size() / ranks_on_node()
        ):
            raise InputError(
                f"importance makes at least {growth:.3g} packets of each, which would not fit in memory. Let it "
                "rise by less from where they are born, lower packet_count, or give a region in place of a "
                "function."
            )
        if block["stacked"] + LANES <= len(batch.copies):
            return batch
        more = [(0, len(batch.copies)), (0, 0)]
        return batch._replace(
            copies=np.pad(batch.copies, more), copied_loss_rates=np.pad(batch.copied_loss_rates, more)
        )

    def _call(self, block: Record, batch: Batch) -> int:
        assert self._models is not None
        with blaming_functions():
            return self._advance(block, batch, self._physics, self._models, _ROUNDS, self._extras_per_round)

    def _workspace(self) -> tuple[Record, Batch]:
        """This thread's block, emptied, and the arrays that go with it."""
        settings = self._settings
        if not hasattr(self._thread, "workspace"):
            memory = aligned_zeros(1, BLOCK)
            block, lanes = memory[0], memory[0]["transport"]
            for probe in ("probe", "trial"):
                self.problem.gas.prepare(block[probe])
                block[probe]["value"][VELOCITY : VELOCITY + 3] *= -1 if settings["backward"] else 1
            lanes["max_rms_step"], lanes["system_size"] = np.inf, self.problem.size
            lanes["accuracy"] = self.problem.accuracy
            sinks = (
                self.problem.sinks
                if any(settings[name] for name in ("momentum_changes", "backward", "splits"))
                else 0
            )
            spent, start_rates, rates = aligned_zeros(3 * sinks * WIDTH, float).reshape(3, sinks, WIDTH)
            batch = Batch(
                extras=np.zeros(8192 + self._extras_per_round, PACKET),
                persistent=memory.view(np.int64)[: rows.PERSISTENT_ROWS * WIDTH].reshape(-1, WIDTH),
                spent=spent,
                start_loss_rates=start_rates,
                loss_rates=rates,
                copies=np.zeros((8 * LANES * settings["splits"], rows.PERSISTENT_ROWS), np.int64),
                copied_loss_rates=np.zeros((8 * LANES * settings["splits"], sinks)),
            )
            self._thread.workspace = block, batch
        block = self._thread.workspace[0]
        for counter in (
            "count",
            "next",
            "extras",
            "steps",
            "advanced",
            "unresolved_packets",
            "stacked",
            "packets_gained",
            "bad_importance",
        ):
            block[counter] = 0
        block["settings"], block["addresses"] = settings, self._addresses
        if not settings["analytic_gas"]:
            block["probe"]["resolution"] = settings["cell_size"]
        return self._thread.workspace
