"""Making the meshes from the packets of all ranks. Every rank gets the same ones, bit for bit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.density.mesh.deposit import OWN, deposit, find_values
from cosmito.density.mesh.frame import across_an_axis, fit_frame
from cosmito.density.mesh.layout import (
    BAND,
    BINS,
    BITS,
    FIRST_FIELD,
    LEVEL,
    PARTS,
    PLAIN,
    TIER,
    VELOCITY,
    FieldMesh,
)
from cosmito.density.mesh.refinement import Nodes, Rules, refine
from cosmito.density.mesh.splines import band_and_bin, coordinates
from cosmito.density.mesh.table import (
    AMOUNT,
    BIRTH_RIGIDITY,
    COLUMNS,
    LOG_RIGIDITY,
    SAMPLE_KEY,
    STREAMING,
    table_of,
    with_images,
)
from cosmito.density.points import WEIGHTS_TOO_LARGE
from cosmito.density.settings import Smoothing, Space
from cosmito.density.sharing import Workers
from cosmito.errors import InputError
from cosmito.numerics.compiler import kernel
from cosmito.parallel.ranks import World

#: A mesh is fitted to all the packets up to this many. Beyond that it is fitted to a sample, which grows as this power
#: of their number, so the structure that it follows stands ever further above the noise of the whole set.
_FULL_SAMPLE, _SAMPLE_POWER = 100_000, 0.4
#: Noise exceeds this chi-squared once in 400 tries. Second derivatives need larger cells, so for them it grows as the
#: square root of the sample over the second number.
_SIGNIFICANT, _FOR_CURVATURE = 12.0, 12.0
#: The direction of streaming needs a gradient that stands further above the noise. It takes this many times the
#: chi-squared and the fewest packets, and a sample that is so much smaller.
_FOR_STREAMING = 3.0
#: A cell with fewer packets than the first number is not halved. One with more than a power of the total always is.
#: The three powers are for the usual case, for streaming, and for second derivatives.
_FEWEST, _MOST_POWER, _FINE_POWER, _CURVATURE_POWER = 6.0, 0.8, 0.7, 0.9
#: The side of a cell over that of a box of `neighbours` packets, which gives the kernel of cosmito.reconstruct.
_SIDE = 0.25
#: The greatest side of a cell, over the cloud's, if there is a curved mirror.
_BESIDE_CURVES = 0.2
_MOST_BANDS = 24
#: The edge of a band lies this far above the greatest injected rigidity, in its logarithm, so that mild heating or
#: cooling does not split a monoenergetic population between two bands.
_HEADROOM = 0.3
#: The cooling since birth is measured from about this many packets.
_COOLING_SAMPLE = 500


@dataclass
class Estimate:
    """The meshes, and a sample of the rows of all ranks that does not depend on their order."""

    mesh: FieldMesh
    sample: Floats
    count: int


@dataclass
class MeshEstimator:
    """All ranks call it together. Meshes are fitted to the first of `fields`, and hold those that are `read`."""

    fields: Sequence[int]
    read: Sequence[int]
    smoothing: Smoothing
    space: Space
    workers: Workers
    world: World
    #: The logarithm of the greatest rigidity that is injected, from which the edges of the bands are set.
    injected: float = 0.0
    #: Whether second derivatives will be taken.
    curvature: bool = False
    #: Whether a source keeps adding packets. If not, the bands follow the packets down as they cool.
    continuous_injection: bool = False
    #: Whether packets stream down the gradient.
    streams: bool = False
    _capacity: int = 16384  # nodes

    def __call__(self, packets: Sequence[Array], streamed: Callable[[Floats], Floats]) -> Estimate:
        """`streamed` takes a band's sample, and gives moves along b that a cell must be long enough to hold."""
        space = self.space.with_only_mirrors()
        curved = space.walls[~across_an_axis(space.walls)]
        tables = self.workers.map(table_of, packets)
        own_top = max((table[:, LOG_RIGIDITY].max(initial=-math.inf) for table in tables), default=-math.inf)
        top = max(self.world.gather(float(own_top)))
        if top == -math.inf:
            return Estimate(FieldMesh(), np.zeros((0, COLUMNS)), 0)
        edge = (
            self.injected
            + _HEADROOM
            + (0.0 if self.continuous_injection else min(0.0, self._cooling(tables) + _HEADROOM / 2))
        )
        top = edge + BAND * math.ceil((top - edge) / BAND)
        counts, greatest = self._census(tables, top)
        probabilities = np.minimum(
            1, (_FULL_SAMPLE / (_FOR_STREAMING if self.streams else 1) / counts) ** (1 - _SAMPLE_POWER)
        )
        own = self.workers.map(lambda table: _sampled(table, top, probabilities), tables)
        sample = self._gathered(own)
        sample = sample.take(np.argsort(sample[:, SAMPLE_KEY]), axis=0)

        capacity = self._capacity
        while not (
            grown := self._grow(sample, top, probabilities, (space, curved), streamed, Nodes.empty(capacity))
        ):
            capacity = self._capacity = 4 * capacity
        mesh, levels, nodes = grown
        sums = self._summed(
            [with_images(table, curved) for table in tables],
            mesh,
            counts[:, None] * greatest * 256.0 ** len(curved),
        )
        values = np.zeros(sums.shape)
        for tier, own_levels in zip(mesh.tiers, levels, strict=True):
            find_values(own_levels, nodes, tier, sums, values)
        return Estimate(
            mesh._replace(values=values),
            sample[: np.searchsorted(sample[:, SAMPLE_KEY], probabilities[-1])],
            int(counts[-1]),
        )

    def _gathered(self, tables: list[Floats]) -> Floats:
        """The rows of the tables of all ranks."""
        return np.concatenate(self.world.gather(np.concatenate([np.zeros((0, COLUMNS)), *tables])))

    def _cooling(self, tables: list[Floats]) -> float:
        """The change in ln(momentum) since birth that only a tenth of the packets exceed."""
        probability = _COOLING_SAMPLE / sum(self.world.gather(sum(map(len, tables))))
        own = [table[table[:, SAMPLE_KEY] < probability] for table in tables]
        rows = self._gathered(own)
        change = np.nan_to_num(rows[:, LOG_RIGIDITY] - np.log(rows[:, BIRTH_RIGIDITY]))
        return float(np.quantile(change, 0.9)) if len(rows) else 0.0

    def _census(self, tables: list[Floats], top: float) -> tuple[Floats, Floats]:
        """For each tier: its packets, and the greatest amount of each field and of the flux."""

        def census(table: Floats) -> Floats:
            _count(table, top, np.array(self.fields), found := np.zeros((_MOST_BANDS, len(self.fields) + 2)))
            return found

        found = np.array(self.workers.map(census, [np.zeros((0, COLUMNS)), *tables]))
        counts = self.world.combine(found[:, :, 0].sum(axis=0), "sum")
        greatest = -self.world.combine(-found[:, :, 1:].max(axis=0), "min")
        if not np.all(greatest < 1e140):
            raise InputError(WEIGHTS_TOO_LARGE)
        bands = np.flatnonzero(counts)[-1] + 1
        return counts.cumsum()[:bands], np.maximum.accumulate(greatest)[:bands]

    def _grow(
        self,
        sample: Floats,
        top: float,
        probabilities: Floats,
        surroundings: tuple[Space, Array],
        streamed: Callable[[Floats], Floats],
        nodes: Nodes,
    ) -> tuple[FieldMesh, list[Array], Nodes] | None:
        """The meshes without values, and each tier's levels; or None if there are too few nodes."""
        (space, curved), tiers = surroundings, np.zeros(len(probabilities), TIER)
        levels: list[Array] = []
        tiers["top"], tiers["column"] = top - BAND * np.arange(len(tiers)), -1
        tiers["column"][:, self.read] = FIRST_FIELD + (PARTS + 1) * np.arange(len(self.read))
        bins = np.minimum(
            (top - sample[:, LOG_RIGIDITY]) * (PARTS * BINS / BAND), len(tiers) * PARTS * BINS - 1
        ).astype(int)
        for band, tier in enumerate(tiers):
            drawn = np.searchsorted(sample[:, SAMPLE_KEY], probabilities[band])
            within, own = bins[:drawn] < (band + 1) * PARTS * BINS, bins[:drawn] // (PARTS * BINS) == band
            rows, own_rows = (
                sample[:drawn] if mask.all() else sample[:drawn][mask] for mask in (within, own)
            )
            _find_shares(tier, own_rows, bins[:drawn][own] % (PARTS * BINS), self.read)
            rows = with_images(rows, curved)
            extents, least = fit_frame(tier, rows, space, self.smoothing.length, streamed(own_rows))
            rules = self._rules(len(rows), probabilities[band], tier["along"], least, extents)
            tier["root"], tier["first_level"] = levels[-1]["end"][-1] if levels else 0, sum(map(len, levels))
            _as_integers(tier, rows, points := np.empty((len(rows), 4), np.int32))
            amounts, room = rows[:, AMOUNT + self.fields[0]], np.zeros(3 * BITS + 1, LEVEL)
            if not (count := refine(tier, points, amounts / (amounts.max() or 1), rules, room, nodes)):
                return None
            levels.append(room[:count])
        end = levels[-1]["end"][-1]
        return FieldMesh(tiers, np.concatenate(levels), nodes.child[:end], nodes.stencil[:end]), levels, nodes

    def _rules(self, count: int, probability: float, along: Floats, least: Floats, extents: Floats) -> Rules:
        widest = math.inf
        if np.any(self.space.walls["reflects"] & ~across_an_axis(self.space.walls)):
            # Wider kernels would reach past the mirror images.
            widest = _BESIDE_CURVES * np.min(extents[extents > 0], initial=math.inf)
        if self.smoothing.neighbours is not None:
            in_cell = probability * self.smoothing.neighbours * _SIDE ** np.count_nonzero(extents)
            return Rules(
                math.inf,
                math.inf,
                max(3 * in_cell, _FEWEST),
                least,
                1 / np.where(extents > 0, extents, 1),
                0.0,
                widest,
            )
        significant = _SIGNIFICANT * (max(count / _FOR_CURVATURE, 1) ** 0.5 if self.curvature else 1)
        power, scales, finest = _MOST_POWER, np.ones(3), 0.0
        if along.any():  # a plateau shows no structure, but its velocity has some
            significant *= _FOR_STREAMING
            power, scales, finest = _FINE_POWER, along, np.max(along * np.where(extents > 0, least, 0))
        return Rules(
            significant,
            _FEWEST * (_FOR_STREAMING if along.any() else 1),
            max(
                probability * (count / probability) ** (_CURVATURE_POWER if self.curvature else power),
                _FEWEST,
            ),
            least,
            scales,
            finest,
            widest,
        )

    def _summed(self, tables: list[Floats], mesh: FieldMesh, bounds: Floats) -> Floats:
        """The sums at the nodes, in the columns that find_values takes."""
        rounders, fields = 1.5 * np.ldexp(1.0, np.frexp(bounds)[1] + 1), np.array(self.fields)

        def summed(first: int) -> Floats:
            sums = np.zeros((len(mesh.child), len(fields) * (PARTS + 1) + 2))
            for table in tables[first :: self.workers.threads]:
                deposit(table, mesh, fields, rounders, sums)
            return sums

        raw = self.world.combine(np.sum(self.workers.map(summed, range(self.workers.threads)), axis=0), "sum")
        above = raw[:, :-2].reshape(len(raw), len(fields), PARTS + 1).cumsum(axis=2)
        sums = np.zeros((len(raw), FIRST_FIELD + len(self.read) * (PARTS + 1)))
        sums[:, PLAIN], sums[:, OWN] = above[:, 0, -1], above[:, 0, -1] - above[:, 0, 0]
        sums[:, VELOCITY:FIRST_FIELD] = raw[:, -2:]
        sums[:, FIRST_FIELD:] = above[:, [self.fields.index(field) for field in self.read]].reshape(
            len(raw), -1
        )
        return sums


def _find_shares(tier: Record, rows: Floats, bins: Array, read: Sequence[int]) -> None:
    """Fill the tier's `shares`.

    Packets that were all born with one rigidity count as one population, however their losses have ranked them.
    """
    tier["shares"] = 2.0
    for field in read if len(rows) and np.ptp(rows[:, BIRTH_RIGIDITY]) != 0 else ():
        above = np.bincount(bins, rows[:, AMOUNT + field], PARTS * BINS).reshape(PARTS, BINS).cumsum(axis=1)
        tier["shares"][field] = np.divide(
            above, above[:, -1:], out=np.ones_like(above), where=above[:, -1:] > 0
        ).ravel()


def _sampled(table: Floats, top: float, probabilities: Floats) -> Floats:
    rows = np.empty(len(table), np.intp)
    return table.take(rows[: _draw(table, top, probabilities, rows)], axis=0)


@kernel
def _draw(table: Floats, top: float, probabilities: Floats, rows: Array) -> int:
    count = 0
    for row in range(len(table)):
        rows[count] = row
        count += (
            table[row, SAMPLE_KEY]
            < probabilities[band_and_bin(top, table[row, LOG_RIGIDITY], len(probabilities))[0]]
        )
    return count


@kernel
def _count(table: Floats, top: float, fields: Array, found: Floats) -> None:
    for row in range(len(table)):
        band = band_and_bin(top, table[row, LOG_RIGIDITY], len(found))[0]
        found[band, 0] += 1
        for index in range(len(fields)):
            found[band, 1 + index] = max(found[band, 1 + index], table[row, AMOUNT + fields[index]])
        flux = table[row, AMOUNT + fields[0]] * abs(table[row, STREAMING])
        found[band, len(fields) + 1] = max(found[band, len(fields) + 1], flux)


@kernel
def _as_integers(tier: Record, rows: Floats, points: Array) -> None:
    for row in range(len(rows)):
        for axis, coordinate in enumerate(coordinates(tier, (rows[row, 0], rows[row, 1], rows[row, 2]))):
            points[row, axis] = int(coordinate * 2.0**BITS)
