"""Following paths backward from an observer, and adding up what they meet.

A path does not collide. Its weight instead decays at the collision rate. It picks one of its samples at which the
particle might have been scattered, and one at which it might have been produced. From each of those, a path of the
next generation starts as the parent.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosmito.backward.groups import Group
from cosmito.backward.guidance import Guidance, UniformImportance
from cosmito.backward.medium import Medium
from cosmito.backward.parents import INDEX, channels
from cosmito.backward.points import PointSource
from cosmito.backward.volumes import VolumeSource
from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import PACKET, Fate, joined, selected
from cosmito.core.regions import DistributionModel
from cosmito.engine.energy.ledger import Ledger
from cosmito.engine.problem import Problem
from cosmito.engine.stepper import Interval, Stepper
from cosmito.engine.unresolved import warn_of_unresolved
from cosmito.sources.injection import Injection, Span

_BATCH, _BIRTHS = 2048, 50_000
#: If particles can gain momentum, a path is followed up to this many times the sources' highest momentum, since it
#: may come down again.
_HEADROOM = 1e3
#: Sources that change are sampled at least the first, and at most the second, number of times along a path.
_FEWEST_STRATA, _MOST_STRATA = 64, 2000
#: If paths aim at more boxes than this, one box around them all is used instead.
_MOST_AIMS = 32
#: A scattered path plays roulette if it is worth less than this much of the first of its species.
_ROULETTE_BELOW = 0.5
#: The look-ahead of a transport function is forward in time, so a backward path cannot see a sudden change coming.
#: It instead takes at least this many steps.
_STEPS_IN_TIME = 512


@dataclass
class _Generation:
    """Paths that are followed together. A record's `family` is its row here, and its time is reversed."""

    records: Array
    #: The first path that each comes from.
    roots: Array
    #: What turns weight / p^2 into a factor on the number per volume and momentum.
    factors: Floats
    #: The worth of the first path of its species: that factor times p^INDEX and the importance, at its start.
    worths: Floats

    def __post_init__(self) -> None:
        count = len(self.records)
        self.scores = np.zeros(count)
        # For scattering and for production: the sum of the samples' contributions, and the pick among them.
        self.contributions, self.keys = np.zeros((2, count)), np.full((2, count), np.inf)
        self.picks, self.channels = np.zeros((2, count), PACKET), np.zeros((2, count), int)


class BackwardPaths:
    """Paths to one group of sources, from each of the (N, 3) positions `observer`. `now` is None in a steady state."""

    def __init__(
        self, problem: Problem, group: Group, observer: Floats, now: float | None, seed: int, threads: int
    ) -> None:
        self._medium = medium = Medium(problem, now)
        horizon = math.inf if now is None else now - problem.start_time
        model, gas = problem.transport.dependence, problem.gas.traits
        if model.time:
            problem = replace(problem, max_step=min(problem.max_step, horizon / _STEPS_IN_TIME))
        self._problem, self._observer, self._seed, self._threads = problem, observer, seed, threads
        self._group, self._baths = group, [each for index, each in group.items() if index in problem.baths]
        emitting = {index: each for index, each in group.items() if index not in problem.baths}
        self._sources = [
            (each.sampler.species.code, self._scored_source(index)) for index, each in emitting.items()
        ]
        gains = model.diffuses_in_momentum or model.streams or (gas.moving and not gas.uniform)
        ceiling = max(each.sampler.highest for each in group.values()) * (_HEADROOM if gains else 1.1)
        self._channels = channels(problem, medium.injection([*emitting.values()], 0), ceiling)
        aims = np.concatenate([np.zeros((0, 7)), *(source.aims() for _, source in self._sources)])
        low = np.min(aims[:, :3] - aims[:, 3:6], axis=0, initial=math.inf)
        high = np.max(aims[:, :3] + aims[:, 3:6], axis=0, initial=-math.inf)
        if len(aims) > _MOST_AIMS:
            aims = np.array([[*(low + high) / 2, *(high - low) / 2, np.quantile(aims[:, 6], 0.1)]])
        problem = replace(
            problem, importance=self._guidance(aims, low, high) or (UniformImportance() if gains else None)
        )
        briefest = min([horizon / _FEWEST_STRATA, *(source.briefest for _, source in self._sources)])
        nothing = Injection((), 0, Span(0.0, 1.0, 0, 0), 0.0)
        self._stepper = Stepper(problem, nothing, seed, horizon, steady=medium.steady)
        self._stepper.reverse(aims, ceiling, max(briefest, horizon / _MOST_STRATA))
        self._ledger = Ledger()

    def _guidance(self, aims: Floats, low: Floats, high: Floats) -> Guidance | None:
        """Paths are split on their way to sources that lie together in a box, far from the observer."""
        medium = self._medium
        if not len(aims) or self._baths or medium.half_period < math.inf:
            return None
        distance = float(np.linalg.norm(self._observer - (low + high) / 2, axis=1).min())
        if distance < math.dist(low, high):
            return None
        injection = medium.injection([*self._group.values()], _BIRTHS)
        births = injection.between(injection.span.start, injection.span.end)
        records = births.make(range(len(births)))
        return (
            Guidance(medium, records, (low + high) / 2, aims[:, 6].min(), distance) if len(records) else None
        )

    def _scored_source(self, index: int) -> Any:
        source, medium = self._group[index], self._medium
        start, end = source.emitters["start"].copy(), source.emitters["end"]
        if not medium.steady:
            start[~np.isfinite(start)] = medium.start
        end = np.where(np.isnan(end), start, end)
        if isinstance(source.shape, DistributionModel):
            return VolumeSource(source, index, medium, float(start[0]), float(end[0]))
        return PointSource(source, index, medium, start, end, self._observer)

    def densities(self, species: int, momenta: Floats) -> Floats:
        """For each momentum, one path's estimate of the number per volume and momentum."""
        records = np.zeros(len(momenta), PACKET)
        records["position"] = np.resize(self._observer, (len(momenta), 3))
        records["momentum"], records["species"] = momenta, species
        records["time"], records["source"] = -self._medium.now, 0
        if self._stepper.problem.importance:
            self._stepper.aim(records, (), len(records))
        worths = momenta**INDEX * self._stepper.importance_of(records)
        paths = _Generation(records, np.arange(len(momenta)), momenta**2, worths)
        totals, number = np.zeros(len(momenta)), 0
        while len(paths.records):
            self._follow(paths, number)
            totals += np.bincount(paths.roots, paths.scores, len(totals))
            paths = self._next(paths, 3 * len(momenta), np.random.default_rng([self._seed, number]))
            number += 1
        warn_of_unresolved(self._ledger)
        return totals

    def _follow(self, paths: _Generation, number: int) -> None:
        medium, records = self._medium, paths.records.copy()
        records["family"], records["fate"] = np.arange(len(records)), Fate.HELD
        records["id"] = records["family"] + np.uint64(number << 40)
        records["birth_position"], records["birth_momentum"] = records["position"], records["momentum"]
        # The weight times the importance starts at 1, and splitting leaves that product alone.
        records["importance"] = np.log(self._stepper.importance_of(records))
        records["weight"] = np.exp(-records["importance"].astype(float))
        paths.factors = paths.factors / records["weight"]
        knots = [] if medium.steady else [-knot for knot in self._problem.gas.knots(medium.start, medium.now)]
        stops = [-medium.now, *knots[::-1], math.inf if medium.steady else -medium.start]
        batches = [records[first : first + _BATCH] for first in range(0, len(records), _BATCH)]
        for leg in range(1, len(stops)):
            self._stepper.begin(Interval(stops[leg - 1], stops[leg], leg))
            self._stepper.cancel.clear()
            advance = functools.partial(self._advance, paths, (number, leg), stops[leg])
            with ThreadPoolExecutor(self._threads) as pool:
                try:
                    found = list(pool.map(advance, range(len(batches)), batches))
                finally:
                    self._stepper.cancel.set()
            batches = [held for held, _ in found]
            self._ledger = sum((ledger for _, ledger in found), self._ledger)
        self._score_ends(paths, joined(batches))

    def _advance(
        self, paths: _Generation, label: tuple[int, int], end: float, index: int, records: Array
    ) -> tuple[Array, Ledger]:
        """Return the paths that go on. Batches share no rows, and are cut alike for any number of threads."""
        random, due = np.random.default_rng([self._seed, *label, index]), records["time"] < end
        outcome = self._stepper.advance(
            selected(records, due), consume=lambda samples: self._score(paths, samples, random)
        )
        self._score_ends(paths, outcome.removed)
        return joined([selected(records, ~due), outcome.held]), replace(
            outcome.ledger, totals=Ledger().totals
        )

    def _score(self, paths: _Generation, samples: Array, random: np.random.Generator) -> None:
        for species in np.unique(samples["species"]).tolist():
            own = selected(samples, samples["species"] == species)
            rows, position, momentum = own["family"].astype(int), own["position"], own["momentum"]
            time = np.zeros(len(own)) if self._medium.steady else -own["time"]
            weight = own["weight"] * paths.factors[rows] / momentum**2
            for source in (source for kind, source in self._sources if kind == species):
                np.add.at(paths.scores, rows, weight * source.injection(position, time, momentum))
            gain = momentum**INDEX * np.exp(own["importance"].astype(float))
            ways = {index: each for index, each in enumerate(self._channels) if each.species == species}
            targets = sorted({int(target) for each in ways.values() for target in each.targets})
            amounts = dict(zip(targets, self._medium.amounts(targets, position, time), strict=True))
            for index, channel in ways.items():
                amount = sum(times * amounts[target] for target, times in channel.targets.items())
                _reservoir_sample(
                    paths,
                    int(channel.made),
                    index,
                    own,
                    weight * gain * amount * channel.rate(momentum),
                    random,
                )

    def _score_ends(self, paths: _Generation, records: Array) -> None:
        """At a wall there may be a bath, and at the run's start a burst."""
        rows, momentum, found = records["family"].astype(int), records["momentum"], np.zeros(len(records))
        for bath in self._baths:
            own = (records["fate"] == Fate.ESCAPED) & (records["species"] == bath.sampler.species.code)
            found[own] += bath.sampler.total * bath.sampler.density(momentum[own])
        for species, source in self._sources:
            if isinstance(source, VolumeSource):
                own = (records["fate"] == Fate.HELD) & (records["species"] == species)
                found[own] += source.at_start(records["position"][own], momentum[own])
        np.add.at(paths.scores, rows, found * records["weight"] * paths.factors[rows] / momentum**2)

    def _next(self, paths: _Generation, most: int, random: np.random.Generator) -> _Generation:
        """The paths of the parents. Those of any one channel are split into no more than about `most`."""
        parts = [(paths.records[:0], paths.roots[:0], np.zeros(0), np.zeros(0))]
        for index, channel in enumerate(self._channels):
            made = int(channel.made)
            rows = np.flatnonzero((paths.channels[made] == index) & (paths.contributions[made] > 0))
            if not len(rows):
                continue
            records = paths.picks[made, rows]
            records["species"], records["momentum"], correction = channel.draw(records["momentum"], random)
            worth = paths.contributions[made, rows] * correction
            first = worth if made else paths.worths[rows]
            least = 0 if made else _ROULETTE_BELOW * first
            copies = (worth > random.random(len(rows)) * least) * np.maximum(
                worth // np.maximum(first, 1e-300), 1
            )
            copies = np.ceil(copies * min(1, most / max(copies.sum(), 1))).astype(int)
            kept = np.repeat(np.arange(len(rows)), copies)
            factors = (
                np.maximum(worth, least)
                * records["momentum"] ** (2 - INDEX)
                / np.exp(records["importance"].astype(float))
            )
            parts.append((records[kept], paths.roots[rows[kept]], factors[kept] / copies[kept], first[kept]))
        records, *others = zip(*parts, strict=True)
        return _Generation(np.concatenate(records, dtype=PACKET), *map(np.concatenate, others))


def _reservoir_sample(
    paths: _Generation,
    kind: int,
    channel: int,
    samples: Array,
    contributions: Floats,
    random: np.random.Generator,
) -> None:
    """Keep one sample of each path, with a probability in proportion to its contribution.

    Each sample's key is an exponential random number over its contribution, and the least key wins.
    """
    possible = np.flatnonzero(contributions > 0)
    rows = samples["family"][possible].astype(int)
    keys = random.exponential(size=len(possible)) / contributions[possible]
    np.add.at(paths.contributions[kind], rows, contributions[possible])
    np.minimum.at(paths.keys[kind], rows, keys)
    best = keys == paths.keys[kind, rows]
    paths.picks[kind, rows[best]], paths.channels[kind, rows[best]] = samples[possible[best]], channel
