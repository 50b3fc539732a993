"""Point sources, which no path would ever hit.

Each is replaced by what it becomes after a short initial time tau: a Gaussian cloud of the covariance 2 K tau,
which has drifted and cooled a little. That is exact where the medium is uniform, so tau is cut until it is, over
five standard deviations. It is also short enough that particles younger than tau cannot be at the observer.
"""

import itertools
import math

import numpy as np

from cosmito.backward.medium import Conditions, Medium
from cosmito.core.arrays import Array, Floats
from cosmito.core.surfaces import depths
from cosmito.errors import InputError
from cosmito.sources.paths import positions_along
from cosmito.sources.source import SourceModel, displacement

#: The standard deviations within which the medium is uniform, and which lie between a source and the observer.
_SIGMAS = 5.0
#: Uniform means within this fraction for K. Within the time tau, cooling may change ln p by the second number, and
#: whatever is left out, such as collisions or a change in the flow, amounts to at most the third.
_ALIKE, _COOLING, _NEGLECTED = 0.05, 0.03, 0.01
#: A burst is released at ages from this fraction of tau up to tau. That is at most the second fraction of the time
#: between the burst and the observation.
_SHORTEST, _OF_AGE = 0.8, 0.95
#: The fractions of tau after which a medium that changes is tried.
_LATER = np.linspace(0.125, 1, 8)
#: A point counts as on a wall within this fraction of its distance from the observer.
_ON_WALL = 1e-6
_NODES_PER_DECADE, _HALVINGS = 4, 60
_AROUND = np.array(
    [each for each in itertools.product((-1, 0, 1), repeat=3) if sum(map(abs, each)) in (1, 3)]
)
_OFFSETS = np.concatenate(
    [_AROUND / np.linalg.norm(_AROUND, axis=1, keepdims=True) * part for part in (0.5, 1)]
)


class PointSource:
    """The source at this `index`, as seen from `observer`. Its points shine from `start` to `end`."""

    def __init__(
        self, source: SourceModel, index: int, medium: Medium, start: Floats, end: Floats, observer: Floats
    ) -> None:
        self._source, self._index, self._medium, self._start, self._end = source, index, medium, start, end
        sampler, count, now = source.sampler, len(source.emitters), medium.now
        low, high = sampler.lowest * math.exp(-2 * _COOLING), sampler.highest * math.exp(2 * _COOLING)
        self._nodes = np.linspace(
            math.log(low), math.log(high), 3 + int(_NODES_PER_DECADE * math.log10(high / low))
        )
        emitter, node = np.indices((count, len(self._nodes))).reshape(2, -1)
        first, last = (np.zeros(count),) * 2 if medium.steady else np.clip([start, end], medium.start, now)
        changes = source.moves or medium.changes
        found = [
            self._initial_time(
                emitter, np.exp(self._nodes[node]), (first + part * (last - first))[emitter], observer
            )
            for part in ((0, 0.25, 0.5, 0.75, 1) if changes else (0,))
        ]
        #: [point, node]
        self._tau, self._cooling, self._width = (
            each.reshape(count, -1)
            for each in (np.min(found, axis=0)[0], np.median(found, axis=0)[1], np.min(found, axis=0)[2])
        )
        self._radius = np.max(found, axis=0)[3].reshape(count, -1).max(axis=1)
        instant = (start == end) & (start < now)
        if np.any(
            abs(self._cooling[instant]) * np.minimum(source.delays(np.exp(self._nodes)), now - medium.start)
            > _NEGLECTED
        ):
            raise InputError(
                f"flux_at cannot follow sources[{index}], a burst with a delay in which its particles would cool. "
                "Give the burst an end."
            )
        #: The briefest time in which it shines.
        self.briefest = float((1 - _SHORTEST) * self._tau[instant].min(initial=math.inf))

    def _position(self, emitter: Array, time: Floats) -> Floats:
        own = self._source.emitters[emitter]
        position = own["position"] + displacement(own, time)
        return (
            position + positions_along(self._source.shape, time) if callable(self._source.shape) else position
        )

    def _mirrors(self, position: Floats, tensor: Floats) -> tuple[Array, Floats]:
        """How many flat mirrors each point lies on, each of which doubles its cloud; and its depth in the rest.

        No flux of a Gaussian crosses a plane through its centre. Two planes halve it apart only if K does not
        couple them.
        """
        count, room = np.zeros(len(position), int), np.full(len(position), np.inf)
        crossed = np.zeros_like(position)
        for wall in self._medium.walls:
            depth, conormal = depths(wall, position), tensor @ wall["normal"]
            on = (abs(depth) < 1e-9 * wall["size"]) & bool(
                wall["reflects"] and not wall["curved"].any() and not self._source.moves
            )
            on &= abs(np.sum(crossed * conormal, axis=1)) <= 1e-6 * (conormal @ wall["normal"])
            count, room = count + on, np.where(on, room, np.minimum(room, depth))
            crossed = crossed + on[:, None] * wall["normal"]
        return count, room

    def _initial_time(self, emitter: Array, momentum: Floats, time: Floats, observer: Floats) -> Floats:
        """Rows of tau, the rate of cooling, the cloud's least width, and its reach."""
        medium, now, position = self._medium, self._medium.now, self._position(emitter, time)
        kind = self._source.sampler.species.code, self._index
        here = medium.at(position, time, momentum, *kind)
        least, _, most = np.linalg.eigvalsh(here.tensor).T
        if np.any(least <= 1e-6 * most):
            raise InputError(
                f"flux_at cannot follow sources[{self._index}], a point from which particles do not diffuse in "
                "every direction, so that its flux is not finite everywhere. Give it a size, as in "
                "position=cosmito.Sphere(...), or give k_perp."
            )
        speed = np.linalg.norm(here.drift, axis=1)

        def reached_in(distance: Floats) -> Floats:
            spread = _SIGMAS * np.sqrt(2 * most)
            return (2 * distance / (spread + np.sqrt(spread**2 + 4 * speed * distance))) ** 2

        instant = (self._start == self._end)[emitter]
        since = 0 if medium.steady else _OF_AGE * (now - self._end[emitter] - self._source.delays(momentum))
        origins, which = np.unique(position, axis=0, return_inverse=True)
        distance = np.array(
            [np.linalg.norm(medium.nearest_image(each - observer), axis=1).min() for each in origins]
        )[which.ravel()]
        if np.any((distance == 0) & (since <= 0) & ~instant):
            raise InputError(
                f"position is on sources[{self._index}], where the flux is infinite. Move it, or give the source a "
                "size."
            )
        age = math.inf if medium.steady else now - self._start[emitter] - self._source.delays(momentum)
        age = np.where(age > 0, age, math.inf) * np.ones(len(time))
        room = np.minimum(self._mirrors(position, here.tensor)[1], min(medium.half_period, 1e60))
        if np.any(room < _ON_WALL * np.sqrt(room**2 + distance**2)):
            raise InputError(
                f"flux_at cannot follow sources[{self._index}], a point that lies on a wall or leaves the walls. "
                "It may lie on flat reflecting ones, if it stays there. Move it inside, or give it an end."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            shining = np.maximum(np.minimum(reached_in(distance), age / 2), since)
            limits = [
                np.where(instant, np.where(since > 0, since, now - medium.start), shining),
                reached_in(room),
                _COOLING / abs(here.cooling),
                _NEGLECTED / here.neglected_rate,
                np.where(instant, 1, _NEGLECTED) * (now - medium.start if medium.changes else np.inf),
            ]
        tau, rows = np.fmin.reduce(limits), np.arange(len(time))

        def reach(rows: Array) -> Floats:
            """Far in a tail, the particles that arrive are those which head for the observer from the start."""
            width = np.sqrt(2 * most[rows] * tau[rows])
            return np.maximum(_SIGMAS * width, distance[rows] * tau[rows] / age[rows] + (_SIGMAS - 2) * width)

        trials = [(offset, 0.0) for offset in _OFFSETS if medium.varies]
        trials += [(np.zeros(3), later) for later in _LATER if medium.changes]
        for _ in range(_HALVINGS):
            far, own = reach(rows), Conditions(*(each[rows] for each in here))
            uneven = far > 1.01 * room[rows]
            for offset, later in trials:
                trial = position[rows] + tau[rows, None] * own.drift + far[:, None] * offset
                there = medium.at(trial, time[rows] + later * tau[rows], momentum[rows], *kind)
                tensor, drift, cooling = (abs(a - b) for a, b in zip(there[:3], own[:3], strict=True))
                uneven |= tensor.max(axis=(1, 2)) > _ALIKE * np.sqrt(least * most)[rows]
                uneven |= drift.max(axis=1) * tau[rows] > _NEGLECTED * far
                uneven |= (cooling + there.neglected_rate) * tau[rows] > 2 * _NEGLECTED
            if not len(rows := rows[uneven]):
                break
            tau[rows] /= 2
        radius = reach(np.arange(len(time))) + np.sqrt(2 * most * tau) + speed * tau
        return np.array([tau, here.cooling, np.sqrt(2 * least * tau), radius])

    def aims(self) -> Floats:
        """Rows of a centre, half-widths and the least scale, for engine.reversal."""
        emitters = np.flatnonzero(self._start < math.inf)
        times = np.linspace(self._medium.start, self._medium.now, 9) if self._source.moves else np.zeros(1)
        path = np.array([self._position(emitters, np.full(len(emitters), time)) for time in times])
        scale = np.median(self._width, axis=1)[emitters, None]
        return np.hstack(
            [(path.max(axis=0) + path.min(axis=0)) / 2, np.ptp(path, axis=0) / 2 + scale, 0.7 * scale]
        )

    def _pairs(self, position: Floats) -> tuple[Array, Array]:
        """The samples and the points that may be within reach of each other."""
        count = len(self._radius)
        if self._source.moves or self._medium.half_period < math.inf:
            return np.tile(np.arange(len(position)), count), np.repeat(np.arange(count), len(position))
        points = self._source.emitters["position"]
        if count <= 8:
            point, sample = np.nonzero(
                np.sum((points[:, None] - position) ** 2, axis=2) < self._radius[:, None] ** 2
            )
            return sample, point
        from scipy.spatial import KDTree

        near = KDTree(position).query_ball_point(points, self._radius)
        return np.array([*itertools.chain(*near)], int), np.repeat(np.arange(count), [*map(len, near)])

    def _looked_up(self, table: Floats, emitter: Array, momentum: Floats) -> tuple[Floats, Floats]:
        """The value that is interpolated in the table, and its derivative in ln p."""
        step = self._nodes[1] - self._nodes[0]
        node = np.clip((np.log(momentum) - self._nodes[0]) / step, 0, len(self._nodes) - 1.000001)
        below, above = table[emitter, node.astype(int)], table[emitter, node.astype(int) + 1]
        return below + node % 1 * (above - below), (above - below) / step

    def injection(self, position: Floats, time: Floats, momentum: Floats) -> Floats:
        """Particles per volume, momentum and time."""
        source, (sample, emitter) = self._source, self._pairs(position)
        p, t, start, end = momentum[sample], time[sample], self._start[emitter], self._end[emitter]
        instant, own = start == end, source.emitters[emitter]
        log_tau, tau_derivative = self._looked_up(np.log(self._tau), emitter, p)
        # Cooling is near a power law, so its product with tau is interpolated.
        cooled, cooled_derivative = self._looked_up(self._cooling * self._tau, emitter, p)
        delay = (
            0
            if self._medium.steady
            else source.delays(
                np.clip(p * np.exp(cooled * ~instant), source.sampler.lowest, source.sampler.highest)
            )
        )
        with np.errstate(invalid="ignore"):
            tau = np.where(instant, t - start - delay, np.exp(log_tau))
        part = np.clip(tau / np.exp(log_tau), 0, 2)
        born = p * np.exp(cooled * part)
        jacobian = born / p * (1 + part * (cooled_derivative - instant * cooled * tau_derivative))
        longest = np.exp(self._looked_up(np.log(self._tau), emitter, born)[0])
        with np.errstate(divide="ignore", invalid="ignore"):
            in_burst = (
                own["burst"] * (tau > _SHORTEST * longest) * (tau < longest) / ((1 - _SHORTEST) * longest)
            )
            made = t - tau - delay
            rate = np.where(
                instant,
                in_burst,
                (own["rate"] + own["burst"] / (end - start)) * (made >= start) * (made < end),
            )
        rate *= (
            source.sampler.density(born)
            * jacobian
            * (self._medium.steady | (t - tau >= self._medium.start - 1e-9 * tau))
        )
        if not len(rows := np.flatnonzero(rate > 0)):
            return np.zeros(len(position))
        rate = rate[rows] * (source.history(made[rows]) if source.history else 1)
        tau, released = tau[rows], (t - tau)[rows]
        origin, middle = self._position(emitter[rows], released), np.sqrt(p * born)[rows]
        here = self._medium.at(
            origin, released + tau / 2, middle, source.sampler.species.code, self._index, losses=False
        )
        offset = self._medium.nearest_image(position[sample[rows]] - origin - tau[:, None] * here.drift)
        covariance = 2 * tau[:, None, None] * here.tensor
        exponent = np.sum(offset * np.linalg.solve(covariance, offset[..., None])[..., 0], axis=1) / 2
        cloud = np.exp(-exponent - np.linalg.slogdet(math.tau * covariance)[1] / 2)
        return np.bincount(
            sample[rows], rate * cloud * 2.0 ** self._mirrors(origin, here.tensor)[0], len(position)
        ).astype(float)
