"""The importance by which backward paths are split on their way to distant sources.

The ideal importance is the density of cosmic rays, which is the unknown. An approximation serves, since it changes only
the noise. This one solves for diffusion in spherical shells about the sources, with the coefficient and the rate of
loss averaged over each shell.
"""

import functools
import math
from typing import Any

import numpy as np

from cosmito.backward.medium import Medium
from cosmito.core.arrays import Array, Floats, Record
from cosmito.core.regions import depth_inside, direction
from cosmito.numerics import maths
from cosmito.numerics.compiler import kernel, specialised
from cosmito.numerics.maths import clamp
from cosmito.sources.importance import Circumstances, Importance
from cosmito.transport.interface import TRANSPORT_KERNEL

_RADII, _TIMES, _PER_DECADE, _DIRECTIONS, _FOR_WALLS = 128, 128, 4, 12, 400
#: The edges of the shells are even in ln(1 + r / core) + this many times r / (r + the observer's distance).
_EVENNESS = 20.0
#: A step in time is 2 to this power implicit ones, so that Gaussian tails come out right.
_SQUARINGS = 7
#: The least and greatest importance, over that at the observer.
_RANGE = 1 / 30, 1e35
# The kernel's parameters: the three coordinates of the centre, the scales of the table's three axes, and the table.
_CENTRE, _CORE, _DISTANCE, _PER_COORDINATE = 0, 3, 4, 5
_START, _PER_TIME, _STEPS, _LOWEST, _PER_LOG, _NODES, _TABLE = range(6, 13)


class UniformImportance(Importance):
    """An importance of 1 everywhere, so that paths are split only as their momentum changes: see engine.splitting."""

    def kernel(self) -> Any:
        return specialised(_one, TRANSPORT_KERNEL)

    def describe(self) -> dict[str, Any]:
        return {"type": "even"}

    def parameters(self, run: Circumstances) -> Floats:
        return np.zeros(0)


@kernel
def _one(lanes: Record, probe: Record, numbers: Floats) -> None:
    for lane in range(probe.count):
        lanes.trial[0, lane] = 1.0


class Guidance(Importance):
    """For sources about `centre` that are seen from a `distance`, and whose least scale is `core`.

    `births` is a sample of their packets.
    """

    def __init__(self, medium: Medium, births: Array, centre: Floats, core: float, distance: float) -> None:
        self._medium, self._births = medium, births
        self._centre, self._core, self._distance = centre, core, distance
        radii = np.geomspace(1e-3 * core, 30 * distance, 2000)
        coordinates = np.log1p(radii / core) + _EVENNESS * radii / (radii + distance)
        self._per_coordinate = _RADII / coordinates[-1]
        self._edges = np.interp(np.arange(_RADII + 1) / self._per_coordinate, coordinates, radii)
        self._middles, self._volumes = (self._edges[1:] + self._edges[:-1]) / 2, np.diff(self._edges**3) / 3

    def kernel(self) -> Any:
        return specialised(_look_up, TRANSPORT_KERNEL)

    def describe(self) -> dict[str, Any]:
        return {"type": "guidance"}

    def parameters(self, run: Circumstances) -> Floats:
        medium, starts = self._medium, run.births
        low, high = np.log(
            [starts["momentum"].min(), 1.5 * max(starts["momentum"].max(), self._births["momentum"].max())]
        )
        nodes, width = np.linspace(
            low, high, 2 + int(_PER_DECADE * (high - low) / math.log(10)), retstep=True
        )
        tables = np.maximum(self._solved(nodes, float(width), int(starts["species"][0])), 0)
        seen = tables[:, -1, np.searchsorted(self._edges, self._distance) - 1]
        if not len(reached := np.flatnonzero(seen > 1e-200)):
            tables, seen, reached = np.ones_like(tables), np.ones_like(seen), np.arange(len(seen))
        # Where nothing reaches the observer, the nearest momentum at which something does stands in.
        nearest = reached[abs(np.arange(len(seen))[:, None] - reached).argmin(axis=1)]
        tables, here = tables[nearest], seen[nearest][nodes < np.log(starts["momentum"].max()) + width].min()
        per_time = 0 if medium.steady else _TIMES / (medium.now - medium.start)
        head = (
            *self._centre,
            self._core,
            self._distance,
            self._per_coordinate,
            medium.start,
            per_time,
            tables.shape[1],
        )
        return np.array(
            [
                *head,
                low,
                (len(nodes) - 1) / (high - low),
                len(nodes),
                *np.log(np.clip(tables / here, *_RANGE)).ravel(),
            ]
        )

    def _points(self, count: int) -> Floats:
        """This many points, spread evenly over each shell."""
        turns = np.arange(count) + 0.5
        rays = direction(np.array([turns / count, turns * (math.sqrt(5) - 1) / 2]))
        return self._centre + (self._middles[:, None, None] * rays).reshape(-1, 3)

    @functools.cached_property
    def _leakage(self) -> Floats:
        """The rate of escape over K from each shell that walls cut: that of the lowest mode of a slab as deep."""
        walls = self._medium.walls[self._medium.walls["reflects"] == 0]
        depth = depth_inside(walls, self._points(_FOR_WALLS)).reshape(_RADII, -1)
        deepest, cut = depth.max(axis=1), np.minimum(2 * np.mean(depth < 0, axis=1), 1)
        return np.where(deepest > 0, cut * (math.pi / 2 / np.maximum(deepest, self._core)) ** 2, 0)

    def _rates(self, momentum: float, species: int) -> tuple[Floats, Floats]:
        """The matrix that gives -dN/dt from diffusion and collisions, and -d ln p / dt."""
        medium, points = self._medium, self._points(_DIRECTIONS)
        inside, ones = depth_inside(medium.walls, points) > 0, np.ones(len(points))
        found = medium.at(
            points[inside],
            ones[inside] * (medium.start + medium.now) / 2,
            ones[inside] * momentum,
            species,
            0,
        )
        shell, count = np.flatnonzero(inside) // _DIRECTIONS, inside.reshape(_RADII, -1).sum(axis=1)
        # A coefficient that is too large only guides less than it might, so it allows for flows and anisotropy.
        diffusion = (
            np.linalg.eigvalsh(found.tensor)[:, 2] + np.linalg.norm(found.drift, axis=1) * self._distance
        )
        values = diffusion, found.neglected_rate, np.maximum(found.cooling, 0)
        k, loss, cooling = (
            np.interp(
                self._middles,
                self._middles[count > 0],
                (np.bincount(shell, each, _RADII) / np.maximum(count, 1))[count > 0],
            )
            for each in values
        )
        resistances = np.diff(self._edges) / 2 / np.maximum(k, 1e-9 * k.max() + 1)
        conductances = self._edges[1:] ** 2 / (resistances + np.append(resistances[1:], 0))
        matrix = np.diag(
            conductances + np.append(0, conductances[:-1]) + (loss + k * self._leakage) * self._volumes
        )
        matrix -= np.diag(conductances[:-1], 1) + np.diag(conductances[:-1], -1)
        return matrix / self._volumes[:, None], cooling

    def _solved(self, nodes: Floats, width: float, species: int) -> Floats:
        """[node, time, shell], at the end of each step. Cooling hands particles down the nodes, `width` apart in ln p.

        Each is the density times the rate of cooling, since the weight of a path grows as that rate.
        """
        medium, births = self._medium, self._births
        radius = np.hypot(np.linalg.norm(births["position"] - self._centre, axis=1), self._core)
        times = (
            np.linspace(medium.start, medium.now, _TIMES + 1) if not medium.steady else np.array([-1.0, 2.0])
        )
        edges = np.append(nodes - width / 2, nodes[-1] + width / 2), times, self._edges
        made = (
            np.histogramdd(
                (np.log(births["momentum"]), births["time"], radius), edges, weights=births["weight"]
            )[0]
            / self._volumes
        )
        made /= made.max() or 1
        found, handed, dt = np.zeros_like(made), np.zeros_like(made[0]), times[1] - times[0]
        for index in reversed(range(len(nodes))):
            rates, cooling = self._rates(math.exp(nodes[index]), species)
            rates, fresh, density = rates + np.diag(cooling / width), made[index] + handed, np.zeros(_RADII)
            if medium.steady:
                found[index] = np.linalg.solve(rates, fresh[0] / dt)
            else:
                step = np.maximum(np.linalg.inv(np.eye(_RADII) + rates * dt / 2**_SQUARINGS), 0)
                step = np.linalg.matrix_power(step, 2**_SQUARINGS)
                held = np.linalg.inv(np.eye(_RADII) + rates * dt)
                for row, each in enumerate(fresh):
                    found[index, row] = density = step @ density + held @ each
            handed = found[index] * cooling * dt / width
            found[index] *= np.median(cooling) or 1
        for _ in range(2):  # a burst is spread a little before its time: see backward.volumes
            found[:, :-1] = np.maximum(found[:, :-1], found[:, 1:])
        return found


@kernel
def _look_up(lanes: Record, probe: Record, numbers: Floats) -> None:
    """The engine's clock runs through -t."""
    steps = int(numbers[_STEPS])
    for lane in range(probe.count):
        squared = 0.0
        for axis in range(3):
            squared += (probe.position[axis, lane] - numbers[_CENTRE + axis]) ** 2
        radius = math.sqrt(squared)
        coordinate = maths.log(1 + radius / numbers[_CORE]) + _EVENNESS * radius / (
            radius + numbers[_DISTANCE]
        )
        shell = clamp(coordinate * numbers[_PER_COORDINATE] - 0.5, 0.0, _RADII - 1.001)
        node = clamp(
            (maths.log(lanes.momentum[lane]) - numbers[_LOWEST]) * numbers[_PER_LOG],
            0.0,
            numbers[_NODES] - 1.001,
        )
        step = int(clamp((-probe.time[lane] - numbers[_START]) * numbers[_PER_TIME], 0.0, steps - 1.0))
        first, logarithm = _TABLE + (int(node) * steps + step) * _RADII + int(shell), 0.0
        for row, part in ((first, 1 - node % 1), (first + steps * _RADII, node % 1)):
            logarithm += part * (numbers[row] + shell % 1 * (numbers[row + 1] - numbers[row]))
        lanes.trial[0, lane] = maths.exp(logarithm)
