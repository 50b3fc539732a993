"""The geometry of a refined mesh: its finest pieces, and the tree that they form."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.errors import InputError

#: Turns the values in the tiles of one Leaves into those of another.
Selection = Callable[[Array], Array]
#: The places of eight children within their parent, in the order in which they are numbered.
OCTANTS = np.array(list(np.ndindex(2, 2, 2)))


@dataclass(frozen=True)
class Leaves:
    """Tiles that fill a box without overlap, each with the same number of cells.

    Level 0 divides the box into `counts` tiles, and each further level halves them along every axis that is not
    `flat`. Values on the leaves are arrays of shape (tiles, *tile). The box is in the mesh's own coordinates.
    """

    left: Floats
    right: Floats
    counts: Array  # (3,)
    tile: Array  # (3,): the cells in a tile
    levels: Array  # (tiles,)
    places: Array  # (tiles, 3): counted from `left`, in tiles of their own level
    #: The axes that a run of fewer than three dimensions lacks. Each has one cell on every level, at the place 0.
    flat: tuple[bool, ...] = (False, False, False)
    #: For an axis of unequal cells, (2, N): rising fractions of the way through its cells, from 0 to 1, and the
    #: coordinates of the faces there. They include every face of every tile.
    stretching: tuple[Floats | None, ...] = (None, None, None)

    @classmethod
    def single(cls, left: Floats, right: Floats, shape: tuple[int, ...]) -> "Leaves":
        """A uniform grid as one tile."""
        return cls(left, right, np.ones(3, int), np.array(shape), np.zeros(1, int), np.zeros((1, 3), int))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.levels), *self.tile.tolist())

    @property
    def halved(self) -> Array:
        """1 for each axis that refinement halves, and 0 for the others."""
        return 1 - np.array(self.flat, int)

    @property
    def stretched(self) -> bool:
        return any(knots is not None for knots in self.stretching)

    def cell_size(self, axis: int) -> Floats:
        """The length along an axis of each tile's cells, if they are not stretched."""
        root = (self.right - self.left) / (self.counts * self.tile)
        return root[axis] * 0.5 ** (self.levels * self.halved[axis])

    def bounds(self, axis: int) -> tuple[Floats, Floats]:
        """The cells' lower and upper faces along an axis, each of shape (tiles, tile[axis])."""
        if (knots := self.stretching[axis]) is None:
            centres, size = self.centres(axis), self.cell_size(axis)[:, None]
            return centres - 0.5 * size, centres + 0.5 * size
        cells = self.places[:, axis, None] * self.tile[axis] + np.arange(self.tile[axis] + 1)
        faces = np.interp(cells / (self.counts[axis] * self.tile[axis] << self.levels[:, None]), *knots)
        return faces[:, :-1], faces[:, 1:]

    def centres(self, axis: int) -> Floats:
        """The cells' coordinate along an axis, of shape (tiles, tile[axis])."""
        if self.stretching[axis] is not None:
            return np.mean(self.bounds(axis), axis=0)
        cells = self.places[:, axis, None] * self.tile[axis] + np.arange(self.tile[axis]) + 0.5
        return self.left[axis] + cells * self.cell_size(axis)[:, None]

    def positions(self) -> Floats:
        """The cells' centres, of shape (tiles, *tile, 3)."""
        x, y, z = map(self.centres, range(3))
        return np.stack(np.broadcast_arrays(x[:, :, None, None], y[:, None, :, None], z[:, None, None]), -1)

    def split(self, most: int) -> tuple["Leaves", Selection]:
        """The same cells, in tiles with at most this many along each axis."""
        tile = np.array([max(n for n in range(1, most + 1) if size % n == 0) for size in self.tile])
        parts = self.tile // tile
        places = self.places[:, None] * parts + np.indices(parts.tolist()).reshape(3, -1).T
        levels = np.repeat(self.levels, parts.prod())
        leaves = replace(
            self, counts=self.counts * parts, tile=tile, levels=levels, places=places.reshape(-1, 3)
        )

        def select(values: Array) -> Array:
            nested = values.reshape(-1, *np.column_stack([parts, tile]).flat)
            return nested.transpose(0, 1, 3, 5, 2, 4, 6).reshape(-1, *tile)

        return leaves, select

    def rooted(self, level: int) -> "Leaves":
        """The same tiles, with levels counted from `level`, which may be negative. No tile may be coarser."""
        return replace(
            self, counts=(self.counts * 2.0 ** (level * self.halved)).astype(int), levels=self.levels - level
        )

    def coarsest_in(self, left: Floats, right: Floats) -> int:
        """The lowest level among the tiles that overlap a box."""
        first, last = self._span(left, right, self.levels[:, None])
        return int(self.levels[np.all((self.places >= first) & (self.places < last), axis=1)].min())

    def around(self, left: Floats, right: Floats, level: int) -> tuple["Leaves", Selection]:
        """What lies in the tiles of `level` that overlap a box, with levels counted from that one."""
        first, last = self._span(left, right, level)
        depth = self.levels[:, None] - level
        roots = self.places >> np.maximum(depth, 0)
        rows = np.flatnonzero(np.all((depth >= 0) & (roots >= first) & (roots < last), axis=1))
        size = (self.right - self.left) / (self.counts << level * self.halved)
        edges = self.left + first * size, self.left + last * size
        places = self.places[rows] - (first << depth[rows])
        leaves = Leaves(*edges, last - first, self.tile, depth[rows, 0], places, self.flat)
        return leaves, lambda values: values[rows]

    def repeated_over(self, left: Floats, right: Floats) -> tuple["Leaves", Selection]:
        """The tiles of level 0 that overlap a box, and what refines them, if the mesh repeats along every axis."""
        size = (self.right - self.left) / self.counts
        first = np.floor((left - self.left) / size + 1e-6).astype(int)
        last = np.maximum(np.ceil((right - self.left) / size - 1e-6).astype(int), first + 1)
        copies = map(range, first // self.counts, (last - 1) // self.counts + 1)
        rows, places, levels = [], [], self.levels[:, None]
        for copy in itertools.product(*copies):
            moved = self.places + ((self.counts * copy - first) << levels)
            rows.append(np.flatnonzero(np.all((moved >= 0) & (moved < (last - first) << levels), axis=1)))
            places.append(moved[rows[-1]])
        kept, edges = np.concatenate(rows), (self.left + first * size, self.left + last * size)
        leaves = Leaves(*edges, last - first, self.tile, self.levels[kept], np.concatenate(places), self.flat)
        return leaves, lambda values: values[kept]

    def _span(self, left: Floats, right: Floats, level: Array | int) -> tuple[Array, Array]:
        counts = self.counts << level * self.halved
        per_length = counts / (self.right - self.left)
        first = np.clip(np.floor((left - self.left) * per_length + 1e-6), 0, counts - 1)
        last = np.clip(np.ceil((right - self.left) * per_length - 1e-6), first + 1, counts)
        return first.astype(int), last.astype(int)


class _Level(NamedTuple):
    """The tiles of one level. They are numbered brick by brick, z varying fastest within a brick."""

    bricks: Array  # (bricks, 3): the place of the tile that each brick refines
    rows: Array | slice  # the leaves on this level
    slots: Array  # their numbers
    children: Array  # for each tile, the brick on the next level that refines it, or -1


class Tree:
    """Leaves gathered into bricks: the whole of level 0 is one, and the eight children of a tile another.

    Along a flat axis only the lower children exist, and a brick repeats them.
    Levels beyond `max_level` are left out, and averaged into it.
    """

    def __init__(self, leaves: Leaves, max_level: int | None = None) -> None:
        self.leaves = leaves
        self.levels = list(_levels(leaves))
        self.depth = len(self.levels) if max_level is None else min(len(self.levels), max_level + 1)

    @property
    def cell_count(self) -> int:
        """The leaf cells that remain."""
        tiles = sum(len(level.slots) for level in self.levels[: self.depth - 1])
        last = len(self.levels[self.depth - 1].children) >> sum(self.leaves.flat) * (self.depth > 1)
        return (tiles + last) * int(self.leaves.tile.prod())

    def averages(self, values: Array) -> list[Array]:
        """Values on the leaves as bricks (bricks, nx, ny, nz) for each level; a refined cell has the mean."""
        tile = self.leaves.tile
        result: list[Array] = []
        for number, level in reversed(list(enumerate(self.levels))):
            counts = np.full(3, 2) if number else self.leaves.counts
            nested = np.empty((len(level.bricks), *np.column_stack([counts, tile]).flat), values.dtype)
            tiles = nested.transpose(0, 1, 3, 5, 2, 4, 6)
            tiles[np.unravel_index(level.slots, tiles.shape[:4])] = values[level.rows]
            if result:
                finer = result[0].reshape(-1, tile[0], 2, tile[1], 2, tile[2], 2)
                parents = np.flatnonzero(level.children >= 0)
                tiles[np.unravel_index(parents, tiles.shape[:4])] = finer.mean(axis=(2, 4, 6))
            for axis in np.flatnonzero(self.leaves.flat) if number else ():
                np.moveaxis(tiles, axis + 1, 0)[1] = np.moveaxis(tiles, axis + 1, 0)[0]
            result.insert(0, nested.reshape(-1, *(counts * tile)))
        return result[: self.depth]

    def children_at(self, level: int, places: Array) -> Array:
        """The bricks that refine the tiles at (N, 3) places of a level, or -1."""
        brick = self.levels[0].children[np.ravel_multi_index(tuple((places >> level).T), self.leaves.counts)]
        for number in range(1, level + 1):
            child = self.levels[number].children[8 * brick + _octant(places >> (level - number))]
            brick = np.where(brick < 0, -1, child)
        return brick


def _octant(places: Array) -> Array:
    return (places & 1) @ np.array([4, 2, 1])


def _levels(leaves: Leaves) -> Iterator[_Level]:
    """Walk every leaf down from its root, checking that each tile is either one leaf or wholly refined."""
    broken = InputError(
        "its blocks overlap or leave gaps. Write the whole volume, and copy every file of it."
    )
    roots = leaves.places >> leaves.levels[:, None]
    if np.any((roots < 0) | (roots >= leaves.counts)) or len(roots) < leaves.counts.prod():
        raise broken
    rows, slots = np.arange(len(roots)), np.ravel_multi_index(tuple(roots.T), leaves.counts)
    bricks, total = np.zeros((1, 3), int), int(leaves.counts.prod())
    for level in range(leaves.levels.max() + 1):
        here = leaves.levels[rows] == level
        refined = np.bincount(slots[~here], minlength=total) > 0
        exists = np.resize(OCTANTS @ leaves.flat == 0, total) if level else 1
        if np.any(np.bincount(slots[here], minlength=total) + refined != exists):
            raise broken
        children = np.where(refined, np.cumsum(refined) - 1, -1)
        yield _Level(bricks, slice(None) if here.sum() == len(roots) else rows[here], slots[here], children)
        rows, owners = rows[~here], children[slots[~here]]
        places = leaves.places[rows] >> (leaves.levels[rows, None] - level - 1)
        bricks = np.empty((refined.sum(), 3), int)
        bricks[owners] = places >> 1
        slots, total = 8 * owners + _octant(places), 8 * len(bricks)
