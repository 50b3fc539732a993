"""Packets on the pixels of a map: their widths, their noise, and a check on what smoothing does to them."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Floats
from cosmito.core.species import SPECIES, present_in, species_named
from cosmito.errors import warn
from cosmito.observe.maps.smoothing import Pyramid
from cosmito.observe.sampling import batch_of

#: Families are dealt into this many batches, whose scatter gives a noise map that is itself good to 9%.
_BATCHES = 61
#: The default number of neighbours is at least this, where there are enough packets.
_LEAST_NEIGHBOURS = 12
#: That least number is at most this fraction of the packets. A kernel counts only about half of even the tightest
#: cluster, so asking for more would spread the cluster over the whole map.
_MOST_FRACTION = 0.4
#: A species with fewer packets than this cannot give its own density.
_CROWD = 8
#: The kernels of such a species cover this fraction of the packets of all species.
_BORROWED_FRACTION = 0.1
#: Weights are uneven if, at one momentum, their logarithms scatter by this much.
_UNEVEN = 0.5
#: A heavy packet among light ones then widens by up to this many stages, or it would be a spot in a dark hole.
_MOST_EXTRA_STAGES = 3
#: The checks look at about this many packets.
_SAMPLE = 20_000
#: A warning comes if smoothing has moved more than this fraction of the map's flux.
_MISPLACED = 0.1
#: A warning comes if the effective number of packets in a kernel is below this.
_SPECKLED = 3
#: For each species, the code of the one that it is smoothed with. Nuclei beyond helium count as one.
SMOOTHED_AS = np.array(
    [species_named("C12").code if kind.charge_number > 2 else kind.code for kind in SPECIES], np.uint8
)


class Canvas:
    """Packets placed in pixels, each with its width. `cells` is [packet, (row, column)], or -1 outside.

    A packet widens until its kernel covers `neighbours` times its own `fraction` among its species. Widths
    thus depend on nothing that is asked of the packets, and maps of parts add up to the map of the whole.
    By default, a species of only a handful is smoothed over the packets of all species.
    """

    def __init__(
        self,
        pyramid: Pyramid,
        records: Array,
        cells: Array,
        neighbours: Any,
        fractions: Floats | None = None,
        everywhere: Array | None = None,
    ) -> None:
        self._pyramid, self._records, self._cells = pyramid, records, cells
        self._stage, self._by_default = np.zeros(len(records)), neighbours is None
        self._neighbours = np.zeros(len(SPECIES))
        #: The part of each packet's brightness that its width allows for.
        self._allowed_for = np.ones(len(records)) if fractions is None else fractions.copy()
        wanted = None if neighbours is None else units.count(neighbours, "neighbours", least=0)
        groups = SMOOTHED_AS[records["species"]]
        species = np.where(cells[:, 0] < 0, len(SPECIES), groups)
        each = 1.0 if fractions is None else fractions
        for kind in present_in(groups):
            members = crowd = species == kind.code
            if wanted is None and np.count_nonzero(members) < _CROWD:
                crowd = species < len(SPECIES)
            count = _usual_neighbours(members.sum(), crowd.sum()) if wanted is None else wanted
            self._neighbours[kind.code == SMOOTHED_AS] = count
            if count > 1 and members.any():
                pyramid.widen(cells, crowd * each, members * each, float(count), self._stage)
                if (heaviness := _relative_weights(records, members)) is not None:
                    self._allowed_for[members] *= heaviness[members]
                    wider, amounts = np.zeros(len(records)), heaviness * each
                    pyramid.widen(cells, amounts, amounts, float(min(count, _LEAST_NEIGHBOURS)), wider)
                    self._stage = np.clip(wider, self._stage, self._stage + _MOST_EXTRA_STAGES)
        if everywhere is not None:
            self._stage[everywhere] = pyramid.last_stage

    def paint(self, layers: Iterable[Floats], rows: Any = slice(None)) -> Floats:
        """[layer, row, column]: the sum in each pixel of each layer's values, which are one for each packet."""
        cells, stage = self._cells[rows], self._stage[rows]
        return np.array([self._pyramid.smoothed(cells, stage, np.ascontiguousarray(v[rows])) for v in layers])

    def noise(self, picture: Callable[[Any], Floats], total: Floats) -> Floats:
        """The standard error of `total`, which is the sum of `picture(rows)` over any division of the packets."""
        batch = batch_of(self._records, _BATCHES).astype(np.uint8)
        error = np.zeros_like(total)
        for number in range(_BATCHES):
            rows = np.flatnonzero(batch == number)
            error = np.hypot(error, (picture(rows) if len(rows) else 0) - total / _BATCHES)
        return error * math.sqrt(_BATCHES / (_BATCHES - 1))

    def warning(self, values: Floats, painted: Floats) -> str:
        """Why the pixels that these values gave cannot be trusted, or an empty string if they can."""
        inside = np.flatnonzero(self._cells[:, 0] >= 0)
        if len(inside) < _CROWD and len(values) > _CROWD**2 and self._by_default:
            return (
                f"Only {len(inside)} of {len(values)} packets are in the frame, so its dark parts say nothing. "
                "Use more packets, or a wider frame."
            )
        step = len(inside) // _SAMPLE | 1
        rows = inside[::step]
        if not np.any(values[rows] > 0):
            return ""
        scale = values[rows].max()
        shown = values[rows] / scale
        if self._by_default and len(inside) > _CROWD**2:
            species = self._records["species"][rows]
            brightest = np.bincount(species, shown).argmax().item()
            allowed = self._allowed_for[rows] * (species == brightest)
            neighbours = self._neighbours[brightest]
            own = shown[allowed > 0] * (allowed.max() / allowed[allowed > 0])
            counting = neighbours * own.sum() ** 2 / (own @ own) / len(own) if own.any() else 0
            if 0 < counting < _SPECKLED:
                return (
                    f"Few packets count in this map, about {counting:.2g} in a kernel, so its spots and holes are "
                    f"noise. Give neighbours={math.ceil(_LEAST_NEIGHBOURS * neighbours / counting)}, or more packets."
                )
        misplaced = self._misplaced(rows, shown, painted / (scale * step))
        if misplaced > _MISPLACED:
            return (
                f"Smoothing has moved about {misplaced:.0%} of this map from its bright parts to its faint ones. "
                "Give fewer neighbours, or use more packets."
            )
        return ""

    def _misplaced(self, rows: Array, values: Floats, painted: Floats) -> float:
        """The fraction of the flux that smoothing has moved.

        Pixels are grouped by octave of brightness. A group's excess counts if the group has over twice the flux of its
        own packets, and the excess is well above the noise.
        """
        density = painted * self._pyramid.levels[0].inverse_volume
        octave = np.clip(-np.frexp(density / density.max())[1] + 1, 0, 63)
        smoothed = np.bincount(octave.ravel(), painted.ravel(), 64)
        held = np.bincount(octave[tuple(self._cells[rows].T)], values, 64)
        noise = np.sqrt(abs(smoothed) * (values @ values) / values.sum())
        return float(
            np.sum(smoothed - held, where=smoothed - held > np.maximum(held, 4 * noise)) / smoothed.sum()
        )


def _usual_neighbours(members: Any, crowd: Any) -> float:
    if crowd < _CROWD:
        return 0
    usual = math.isqrt(members) // 4 if members == crowd else _BORROWED_FRACTION * crowd
    return max(usual, min(_LEAST_NEIGHBOURS, _MOST_FRACTION * crowd))


def _relative_weights(records: Array, members: Array) -> Floats | None:
    """Each member's weight over that of others of its momentum, or None if all are alike."""
    rows = np.flatnonzero(members)
    some = rows[:: len(rows) // _SAMPLE | 1]
    momentum, weight = np.log(records["momentum"][some]), np.log(records["weight"][some])
    group = ((momentum - momentum.min()) * 2).astype(int)
    counts = np.bincount(group)
    means: Any = [
        np.bincount(group, column)[counts > 0] / counts[counts > 0] for column in (momentum, weight)
    ]
    if np.std(weight - np.interp(momentum, *means)) < _UNEVEN:
        return None
    return members * records["weight"] * np.exp(-np.interp(np.log(records["momentum"]), *means))


def warn_of_first(messages: list[str]) -> None:
    """Give only the first message that is not empty, however many planes of a cube have one."""
    if first := next(filter(None, messages), None):
        warn(first)
