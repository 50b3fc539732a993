"""Adaptive smoothing that conserves flux, at a cost of packets plus pixels.

A pyramid holds grids whose cells double in size from stage to stage. Each packet is dropped on the stages that
suit its width. The grids are then blurred and handed down in turn, which gives it a nearly Gaussian kernel.
Stage 0 is the pixels, unblurred; stage 1 is the pixels, blurred; the last stage is spread evenly over all.

Each pixel has a relative volume, in proportion to the space within the run's walls that it sees. The amount per volume
is what is blurred, so nothing passes a wall, and a uniform density stays uniform up to it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.numerics.compiler import inline, kernel

#: Each blur moves this fraction to each of four neighbours, this often: a variance of one cell squared.
_FRACTION, _PASSES = 1 / 8, 4
#: 4 pi sigma^2 of a stage's kernel, in its cells, with the blurs of the finer stages.
_KERNEL_AREA = 4 * math.pi * (4 / 3 + 1 / 12)


class _Level(NamedTuple):
    volume: Floats
    inverse_volume: Floats  # 0 where there is none
    face_rows: int
    seams: Array  # [2, pair]: flat indices of neighbours on different faces, in both orders

    def refined(self, coarser: Floats) -> Floats:
        rows, columns = self.volume.shape
        return coarser.repeat(2, 0).repeat(2, 1)[:rows, :columns].copy()

    def blurred(self, density: Floats) -> Floats:
        for _ in range(_PASSES):
            result = np.empty_like(density)
            _diffuse(density, self.volume, self.inverse_volume, self.face_rows, self.seams, result)
            density = result
        return density


def _coarsened(grid: Floats) -> Floats:
    even = np.pad(grid, [(0, count % 2) for count in grid.shape])
    return even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]


class Pyramid:
    """For `faces` grids stacked by rows, whose pixels have this relative `volume`, about 1 where it is not 0.

    `seams(side)` joins the faces; other edges reflect.
    """

    def __init__(self, volume: Floats, faces: int = 1, seams: Callable[[int], Array] | None = None) -> None:
        self.levels, self.volume, self._total_volume = [], volume, max(float(volume.sum()), 1e-300)
        for _ in range((max(len(volume) // faces, volume.shape[1]) - 1).bit_length() + 1):
            pairs = seams(volume.shape[1]) if seams else np.zeros((2, 0), np.int64)
            inverse = np.divide(1, volume, np.zeros_like(volume), where=volume > 0)
            self.levels.append(_Level(volume, inverse, len(volume) // faces, pairs))
            volume = _coarsened(volume)
        grids = [self.volume, *(level.volume for level in self.levels)]
        starts = np.cumsum([0, *(grid.size for grid in grids)])
        self.size, self.last_stage = starts[-1] + 1, len(grids)
        #: [stage, 3]: where its cells start, its columns, and the bits by which a pixel's indices shift.
        self.layout = np.array(
            [starts, [*(grid.shape[1] for grid in grids), 1], [0, *range(len(self.levels)), 32]]
        ).T.copy()

    def _grid(self, sums: Floats, stage: int) -> Floats:
        """A view of one stage, unless it is the last."""
        return sums[self.layout[stage, 0] : self.layout[stage + 1, 0]].reshape(-1, self.layout[stage, 1])

    def _density(self, sums: Floats, stage: int) -> Floats:
        return self._grid(sums, stage) * self.levels[stage - 1].inverse_volume

    def smoothed(self, cells: Array, stages: Floats, values: Floats) -> Floats:
        """The sum in each pixel of the packets' values, each spread as its stage says."""
        sums = np.zeros(self.size)
        _drop(cells, stages, values, self.layout, sums)
        above = np.zeros((len(self.levels[-1].volume), 1))
        for stage, level in reversed(list(enumerate(self.levels, 1))):
            density = self._density(sums, stage) + level.refined(above)
            above = level.blurred(density) if density.any() else density
        return (above + sums[-1] / self._total_volume) * self.volume + self._grid(sums, 0)

    def widen(self, cells: Array, crowd: Floats, own: Floats, count: float, stages: Floats) -> None:
        """Set the stage at which a packet's kernel covers `count` times its `own` amount, of those of the `crowd`.

        The density is taken from the next coarser stage. Widths that followed the noise on their own scale would
        raise that noise by a fifth, which the noise map would miss. The density is per volume, since kernels that
        widened where a line of sight grazes the walls would darken that rim.
        """
        sums = np.zeros(self.size)
        _count(cells, crowd, self.layout, sums)
        above = np.full((len(self.levels[-1].volume), 1), sums[-1] / self._total_volume)
        for stage, level in reversed(list(enumerate(self.levels, 1))):
            expected, above = level.blurred(level.refined(above)), level.blurred(self._density(sums, stage))
            self._grid(sums, stage)[:] = expected * min(_KERNEL_AREA * 4.0 ** (stage - 1), self._total_volume)
        _widen(cells, own, count, self.layout, sums, stages)


@inline
def _index(cells: Array, packet: int, layout: Array, stage: int) -> int:
    shift = layout[stage, 2]
    return layout[stage, 0] + (cells[packet, 0] >> shift) * layout[stage, 1] + (cells[packet, 1] >> shift)


@kernel
def _count(cells: Array, fractions: Floats, layout: Array, sums: Floats) -> None:
    for packet in range(len(fractions)):
        if fractions[packet] > 0:
            for stage in range(len(layout)):
                sums[_index(cells, packet, layout, stage)] += fractions[packet]


@kernel
def _widen(
    cells: Array, fractions: Floats, count: float, layout: Array, covered: Floats, stages: Floats
) -> None:
    for packet in range(len(fractions)):
        needed, before = count * fractions[packet], 0.0
        for stage in range(len(layout) if needed > 0 else 0):
            found, stages[packet] = covered[_index(cells, packet, layout, stage)], stage
            if found >= needed:
                growth = found / before if stage > 1 else _KERNEL_AREA
                stages[packet] = max(stage - math.log(found / needed) / math.log(growth), 0.0)
                break
            before = found


@kernel
def _drop(cells: Array, stages: Floats, values: Floats, layout: Array, sums: Floats) -> None:
    for packet in range(len(values)):
        if cells[packet, 0] >= 0 and values[packet] != 0:
            stage = int(stages[packet])
            upper = (stages[packet] - stage) * values[packet]
            sums[_index(cells, packet, layout, stage)] += values[packet] - upper
            if upper != 0:
                sums[_index(cells, packet, layout, stage + 1)] += upper


@kernel
def _diffuse(old: Floats, volume: Floats, inverse: Floats, face_rows: int, seams: Array, new: Floats) -> None:
    """One step of diffusion, which keeps the total and leaves an even density even."""
    rows, columns = old.shape
    for row in range(rows):
        below = row - 1 if row % face_rows else row
        above = row + 1 if (row + 1) % face_rows else row
        for column in range(columns):
            here, own, inflow = old[row, column], volume[row, column], 0.0
            left, right = max(column - 1, 0), min(column + 1, columns - 1)
            inflow += (old[row, left] - here) * min(own, volume[row, left])
            inflow += (old[row, right] - here) * min(own, volume[row, right])
            inflow += (old[below, column] - here) * min(own, volume[below, column])
            inflow += (old[above, column] - here) * min(own, volume[above, column])
            new[row, column] = here + _FRACTION * inflow * inverse[row, column]
    for pair in range(seams.shape[1]):
        ours, theirs = divmod(seams[0, pair], columns), divmod(seams[1, pair], columns)
        new[ours] += _FRACTION * (old[theirs] - old[ours]) * min(volume[ours], volume[theirs]) * inverse[ours]
