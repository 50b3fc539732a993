"""Turning sources into packets. Every primary is fixed by the seed and its id, whenever it is made."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import PACKET, selected
from cosmito.core.regions import DistributionModel
from cosmito.numerics import random
from cosmito.sources.boundary_layer import BoundaryLayer
from cosmito.sources.history import Schedule
from cosmito.sources.paths import positions_along
from cosmito.sources.sampler import SpectrumSampler
from cosmito.sources.source import EMITTER, SourceModel, displacement

#: Rows of a primary's random numbers; the position takes four.
_TIME, _MOMENTUM, _ALLOCATION, _PITCH, _POSITION = range(5)


class Span(NamedTuple):
    """A stretch of time with its own number of primaries. Extending a run adds one."""

    start: float
    end: float
    primaries: int
    first_id: int
    #: Whether the points of a source share packets as separate sources would. In the oldest runs they go by energy.
    even_points: bool = False


class Injection:
    """The primaries of one span.

    Each emitter has a run of consecutive ids, whose birth times fall one in each slice of the time that it is on.
    The slices are equal unless it has a history. In a `steady` state the span is one second, so that weights are
    particles per second. `layers` holds the boundary layer of each bath, by its index among the sources.
    """

    def __init__(
        self,
        sources: Sequence[SourceModel],
        seed: int,
        span: Span,
        run_start: float,
        layers: dict[int, BoundaryLayer] | None = None,
        *,
        steady: bool = False,
    ) -> None:
        self._sources, self._seed, self.span, self.layers = sources, seed, span, layers or {}
        self._emitters = emitters = np.concatenate([np.zeros(0, EMITTER), *(s.emitters for s in sources)])
        self._source = np.repeat(np.arange(len(sources)), [len(source.emitters) for source in sources])
        self._samplers = list(dict.fromkeys(source.sampler for source in sources))
        index = {sampler: number for number, sampler in enumerate(self._samplers)}
        self._sampler = np.array([index[source.sampler] for source in sources], int)[self._source]
        self._beamed = any(source.is_beamed for source in sources)
        self._shaped = np.array([source.shape is not None for source in sources], bool)
        self._shaped[list(self.layers)] = True
        for number, layer in self.layers.items():
            emitters["rate"][self._source == number] = layer.rate
        self._moves = bool(emitters["velocity"].any() or emitters["acceleration"].any())

        start = np.where(np.isnan(emitters["start"]), run_start, emitters["start"])
        end = np.where(np.isnan(emitters["end"]), start, emitters["end"])
        # What is released in this span may have been made before it; but not before the run, unless that was asked for.
        delays = np.array([0.0 if steady else source.longest_delay() for source in sources])[self._source]
        first = np.maximum(span.start - delays, np.where(np.isfinite(start), -np.inf, run_start))
        self._on = np.clip(start, first, span.end)
        self._duration = np.clip(end, self._on, span.end) - self._on
        instant = (start == end) & (start >= first) & (start < span.end)
        spread = np.divide(self._duration, end - start, out=instant.astype(float), where=end > start)
        self.particles = emitters["rate"] * self._duration + emitters["burst"] * spread
        self._schedules: dict[int, Schedule] = {}
        for number, source in enumerate(sources):
            own = (self._source == number) & (self._duration > 0) if source.history else np.zeros(0, bool)
            if source.history and own.any():
                ends = np.array([self._on[own], (self._on + self._duration)[own]])
                schedule = self._schedules[number] = source.history.schedule(ends.ravel())
                self.particles[own] = emitters["rate"][own] * np.diff(schedule.integral_at(ends), axis=0)[0]

        expected = self._fractions() * span.primaries
        self._count = self._round(expected)
        self._first_id = span.first_id + np.cumsum(self._count) - self._count
        # An emitter that is due less than one packet gets one with that probability, and a greater weight.
        divisor = np.where(expected >= 1, np.maximum(self._count, 1), expected)
        self._weight = np.divide(self.particles, divisor, out=np.zeros_like(divisor), where=divisor > 0)
        #: For each emitter with a delay, the times at which its packets are released, in order, and their numbers.
        self._releases = {
            emitter: self._released(emitter) for emitter in np.flatnonzero(delays * self._count).tolist()
        }

    def _released(self, emitter: int) -> tuple[Floats, Array]:
        numbers, source = np.arange(self._count[emitter]), self._sources[self._source[emitter]]
        ids = (self._first_id[emitter] + numbers).astype(np.uint64)
        uniforms = random.uniforms(self._seed, ids, random.INJECTION, 2)
        times = self._times(np.full(len(ids), emitter), numbers + uniforms[_TIME])[0]
        times += source.delays(source.sampler.draw(uniforms[_MOMENTUM]))
        order = np.argsort(times, kind="stable")
        return times[order], order

    def _times(self, emitter: Array, slice_position: Floats) -> tuple[Floats, Any]:
        """The times at these fractional numbers of slices, and the factors that a history puts on the weights."""
        time = self._on[emitter] + slice_position * (self._duration[emitter] / self._count[emitter])
        factor = np.ones(len(time)) if self._schedules else 1.0
        for number in self._schedules.keys() & set(
            np.unique(self._source[emitter]).tolist() if self._schedules else ()
        ):
            schedule, history = self._schedules[number], self._sources[number].history
            rows = self._source[emitter] == number
            own = emitter[rows]
            first, last = schedule.fraction_at([self._on[own], self._on[own] + self._duration[own]])
            time[rows], derivative = schedule.time_at(
                first + (last - first) * slice_position[rows] / self._count[own]
            )
            assert history and isinstance(factor, np.ndarray)
            factor[rows] = (
                history(time[rows])
                * derivative
                * (last - first)
                * self._emitters["rate"][own]
                / self.particles[own]
            )
        return time, factor

    def _fractions(self) -> Floats:
        """The species get equal fractions. Within one, half goes equally to its sources and half by energy.

        The same holds for the points of a source.
        """
        means = np.array([sampler.mean_energy for sampler in self._samplers])
        energy = self.particles * means[self._sampler]
        of_source = np.bincount(self._source, energy, len(self._sources))
        species = np.array([source.sampler.species.code for source in self._sources], int)
        fraction = np.zeros(len(self._sources))
        for code in np.unique(species[of_source > 0]):
            active = (species == code) & (of_source > 0)
            fraction[active] = 1 / active.sum() + of_source[active] / of_source[active].sum()
        fraction *= [source.packet_share for source in self._sources]
        if not fraction.any():
            return np.zeros(len(energy))
        by_energy = (fraction / fraction.sum() / np.where(of_source > 0, of_source, 1))[self._source] * energy
        points = np.bincount(self._source, energy > 0, len(self._sources))
        if not self.span.even_points or points.max() == 1:
            return by_energy
        return (
            by_energy + (fraction / fraction.sum() / np.maximum(points, 1))[self._source] * (energy > 0)
        ) / 2

    def _round(self, expected: Floats) -> Array:
        """Systematic sampling: each count is its expectation, rounded up or down, and the total is exact."""
        offset = random.uniforms(self._seed, np.array([self.span.first_id]), random.INJECTION, 4)[_ALLOCATION]
        edges = np.minimum(np.floor(np.cumsum(expected) + offset), self.span.primaries).astype(np.int64)
        return np.diff(edges, prepend=0)

    def born_before(self, time: float) -> Array:
        """How many primaries each emitter has released before a time."""
        counts = self._count.copy() if time >= self.span.end else self._made_before(time)
        for emitter, (times, _) in self._releases.items():
            counts[emitter] = np.searchsorted(times, time)
        return counts

    def _made_before(self, time: float) -> Array:
        since = time - self._on
        fraction = np.divide(since, self._duration, out=1.0 * (since > 0), where=self._duration > 0)
        for number, schedule in self._schedules.items():
            own = (self._source == number) & (self.particles > 0)
            first, last = schedule.fraction_at([self._on[own], (self._on + self._duration)[own]])
            fraction[own] = (schedule.fraction_at(time) - first) / (last - first)
        slices = np.clip(fraction, 0, 1) * self._count
        whole = slices.astype(np.int64)
        within = random.uniforms(self._seed, self._first_id + whole, random.INJECTION, 1)[_TIME]
        return whole + (within < slices - whole)

    def between(self, start: float, end: float) -> "Births":
        return Births(self, start, end)

    def primaries(self, emitter: Array, number: Array) -> Array:
        """The packets with these numbers in their emitters' order of release. The emitters are in ascending order.

        One that would have no weight is left out.
        """
        delayed = self._releases.keys() & set(np.unique(emitter).tolist() if self._releases else ())
        released, number = np.full(len(number) * bool(delayed), np.nan), number.copy()
        for each in delayed:
            own = slice(*np.searchsorted(emitter, [each, each + 1]))
            released[own], number[own] = (column[number[own]] for column in self._releases[each])
        ids = (self._first_id[emitter] + number).astype(np.uint64)
        source = self._source[emitter]
        shaped = np.unique(source[self._shaped[source]]).tolist() if self._shaped.any() else []
        uniforms = random.uniforms(self._seed, ids, random.INJECTION, 8 if len(shaped) else 4)
        time, factor = self._times(emitter, number + uniforms[_TIME])
        time = np.where(np.isnan(released), time, released) if delayed else time

        records = np.zeros(len(ids), PACKET)
        records["id"] = records["family"] = ids
        records["source"] = source
        beams = np.array([each.pitch_cosines for each in self._sources]) if self._beamed else None
        low, high = (-1, 1) if beams is None else beams[source].T
        records["pitch_cosine"] = low + (high - low) * uniforms[_PITCH]
        records["time"] = records["birth_time"] = time
        for index, rows in _groups(self._sampler[emitter]):
            sampler = self._samplers[index]
            records["momentum"][rows] = records["birth_momentum"][rows] = momentum = sampler.draw(
                uniforms[_MOMENTUM, rows]
            )
            records["weight"][rows] = self._weight[emitter[rows]] * sampler.weight(momentum)
            records["species"][rows] = sampler.species.code

        position = self._emitters["position"].take(emitter, axis=0)
        if self._moves:
            position += displacement(self._emitters[emitter], time)
        for index in shaped:
            rows, shape = slice(*np.searchsorted(source, [index, index + 1])), self._sources[index].shape
            if isinstance(shape, DistributionModel):
                position[rows] += shape.draw(uniforms[_POSITION:, rows])
            elif shape is not None:
                position[rows] += positions_along(shape, time[rows])
            else:  # a bath, whose weights so far rest on an estimate of its rate
                self.layers[index].enter(records[rows], uniforms[_POSITION:, rows])
                records["weight"][rows] /= self.layers[index].rate
                position[rows] = records["position"][rows]
        records["position"] = records["birth_position"] = position
        if not (self._schedules or self.layers):
            return records
        records["weight"] *= factor
        return selected(records, records["weight"] > 0)

    def histories_held(self) -> list[int]:
        """The sources that are on beyond an end of their table."""
        histories = (
            (number, self._sources[number].history, each.times) for number, each in self._schedules.items()
        )
        return [
            number
            for number, history, times in histories
            if history and history.is_held_beyond(times[0], times[-1])
        ]

    def bursts_missed(self) -> int:
        return int(np.count_nonzero((self._emitters["burst"] > 0) & (self.particles == 0)))

    def particles_by_spectrum(self) -> list[tuple[SpectrumSampler, float]]:
        totals = np.bincount(self._sampler, self.particles, len(self._samplers))
        return list(zip(self._samplers, totals.tolist(), strict=True))

    def typical_weights(self, momenta: Floats) -> Floats:
        """[source, momentum]: the weight of a primary born there, or at the nearest end of its spectrum."""
        shapes = [each.weight(np.clip(momenta, each.lowest, each.highest)) for each in self._samplers]
        lightest = np.full(len(self._sources), np.inf)
        np.minimum.at(lightest, self._source, np.where(self._weight > 0, self._weight, np.inf))
        first = np.searchsorted(self._source, np.arange(len(self._sources)))
        table = np.reshape(shapes, (-1, len(momenta)))[self._sampler[first]]
        return np.where(np.isfinite(lightest), lightest, 0)[:, None] * table


class Births:
    """The primaries born in one interval, numbered from 0, to be made a few at a time."""

    def __init__(self, injection: Injection, start: float, end: float) -> None:
        self._injection, self._start, self._end = injection, start, end
        self._earlier = injection.born_before(start)
        self._edges = np.concatenate([[0], np.cumsum(injection.born_before(end) - self._earlier)])

    def __len__(self) -> int:
        return int(self._edges[-1])

    def make(self, numbers: range) -> Array:
        if not numbers:
            return np.zeros(0, PACKET)
        index = np.arange(numbers.start, numbers.stop, numbers.step)
        emitter = np.searchsorted(self._edges, index, side="right") - 1
        records = self._injection.primaries(emitter, index + (self._earlier - self._edges[:-1])[emitter])
        np.clip(records["time"], self._start, self._end, out=records["time"])  # against rounding
        return records


def _groups(labels: Array) -> list[tuple[int, Array | slice]]:
    """Each distinct label, with the rows that have it."""
    if (labels == labels[0]).all():
        return [(int(labels[0]), slice(None))]
    order = np.argsort(labels, kind="stable")
    return [
        (int(labels[rows[0]]), rows) for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    ]
