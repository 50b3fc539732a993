"""Sources that fill a volume, as backward paths meet them."""

import itertools
import math

import numpy as np

from cosmito.backward.medium import Medium
from cosmito.core.arrays import Floats
from cosmito.core.regions import DistributionModel, RegionModel
from cosmito.errors import InputError
from cosmito.sources.source import SourceModel, displacement

#: A burst after the run's start is spread to each side in time, by this fraction of the time until the observation.
#: The error is of second order.
_SPREAD = 0.01
#: In a periodic box, the images of a source that has no edge are summed out to this many times its extent. There may
#: be at most the second number of images.
_TAIL, _MOST_IMAGES = 4.0, 500


class VolumeSource:
    """The source at this `index`, which is on from `start` to `end`."""

    def __init__(self, source: SourceModel, index: int, medium: Medium, start: float, end: float) -> None:
        assert isinstance(source.shape, DistributionModel)
        self._source, self._shape, self._medium = source, source.shape, medium
        self._emitter = source.emitters[0]
        self._extent = source.shape.extent()
        if not self._extent[6] > 0:
            raise InputError(
                f"flux_at cannot follow sources[{index}], which has no thickness. Give it a scale_height."
            )
        half_widths = self._extent[3:6] * (1 if isinstance(source.shape, RegionModel) else _TAIL)
        copies = np.ceil(
            np.divide(half_widths, medium.period, np.zeros(3), where=medium.period > 0) - 0.5 - 1e-9
        ).clip(0)
        if np.prod(2 * copies + 1) > _MOST_IMAGES:
            raise InputError(
                f"flux_at cannot follow sources[{index}], which is far wider than the periodic boundary. Give one "
                "that fits in it."
            )
        self._images = (
            np.array([*itertools.product(*(np.arange(-each, each + 1) for each in copies))]) * medium.period
        )
        self._start, self._end, self._instant = start, end, start == end
        spreads = self._spread(np.geomspace(source.sampler.lowest, source.sampler.highest, 30))[1]
        self.briefest = (
            float(np.median(spreads[spreads > 0])) if self._instant and np.any(spreads > 0) else math.inf
        )

    def _spread(self, momentum: Floats) -> tuple[Floats, Floats]:
        """The middle and the half-length of the time over which a burst is released."""
        if not self._instant:
            return np.zeros(len(momentum)), np.zeros(len(momentum))
        middle = self._start + self._source.delays(momentum)
        return middle, np.minimum(_SPREAD * (self._medium.now - middle), middle - self._medium.start)

    def aims(self) -> Floats:
        """As for a PointSource."""
        times = np.linspace(self._medium.start, self._medium.now, 9)
        path, aim = displacement(self._emitter, times), self._extent.copy()
        aim[:6] += [*(path.max(axis=0) + path.min(axis=0)) / 2, *np.ptp(path, axis=0) / 2]
        return aim[None]

    def _density(self, position: Floats, time: Floats, momentum: Floats) -> Floats:
        centre = self._extent[:3]
        nearest = centre + self._medium.nearest_image(position - displacement(self._emitter, time) - centre)
        return np.sum(
            [self._shape.density(nearest + image) for image in self._images], axis=0
        ) * self._source.sampler.density(momentum)

    def injection(self, position: Floats, time: Floats, momentum: Floats) -> Floats:
        """Particles per volume, momentum and time."""
        source, found = self._source, self._density(position, time, momentum)
        if not len(rows := np.flatnonzero(found)):
            return found
        if self._instant:
            middle, half = self._spread(momentum[rows])
            found[rows] *= (
                self._emitter["burst"] * (abs(time[rows] - middle) < half) / np.where(half > 0, 2 * half, 1)
            )
            return found
        made = time[rows] - (0 if self._medium.steady else source.delays(momentum[rows]))
        on = (made >= self._start) & (made < self._end)
        found[rows] *= on * (self._emitter["rate"] + self._emitter["burst"] / (self._end - self._start))
        if source.history and on.any():
            found[rows[on]] *= source.history(made[on])
        return found

    def at_start(self, position: Floats, momentum: Floats) -> Floats:
        """Particles per volume and momentum that a burst releases as the run starts."""
        if not self._instant:
            return np.zeros(len(position))
        own = np.clip(momentum, self._source.sampler.lowest, self._source.sampler.highest)
        at_once = self._start + self._source.delays(own) == self._medium.start
        return (
            self._emitter["burst"]
            * at_once
            * self._density(position, np.full(len(position), self._medium.start), momentum)
        )
