"""Resampling moving-mesh cells and particles on a refined mesh that follows their sizes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.regions import wrapped
from cosmito.errors import InputError
from cosmito.gas.leaves import OCTANTS, Leaves, Selection
from cosmito.gas.mesh import Periodic, check_size

_TILE = 2
_DEEPEST = 30
# By default each particle gets this many cells, or fewer once that would make more than the usual number.
_MOST_PER_PARTICLE, _USUAL_CELLS = 16, 16e6
_TILES_AT_ONCE, _PARTICLES_AT_ONCE = 2**14, 2**16
# A region keeps the particles that are within this many of their own sizes of it, and at least a few.
_MARGIN, _FEWEST = 4.0, 64


class Particles(NamedTuple):
    """Voronoi cells or smoothed particles in a box."""

    left: Floats
    right: Floats
    positions: Floats  # (N, 3)
    volumes: Floats
    densities: Floats
    #: False for an axis along which the box was only drawn around the particles, and so cannot repeat.
    has_period: tuple[bool, ...] = (True, True, True)


def check_particles(particles: Particles) -> None:
    sound_volumes = np.isfinite(particles.volumes) & (particles.volumes > 0)
    if not (np.isfinite(particles.positions).all() and sound_volumes.all()):
        raise InputError(
            "some particles have a position, mass or density that is NaN or not above zero. Mend or remove them."
        )


class Resampler:
    """Gives each cell of a mesh the values of the nearest particle, which for Voronoi cells is their own.

    Where the particles' volumes do not add up to the box, the space that they leave is empty.
    """

    def __init__(self, particles: Particles, periodic: Periodic) -> None:
        check_particles(particles)
        for axis, wraps, can_wrap in zip("xyz", periodic, particles.has_period, strict=True):
            if wraps and not can_wrap:
                raise InputError(
                    f"its gas lies outside the box of its header along {axis}, so the period is not known. Leave "
                    "that axis open in periodic=, or mend BoxSize, which may be three lengths."
                )
        self._particles, width = particles, particles.right - particles.left
        self._period = np.where(periodic, width, 0)
        self._fills_box = particles.volumes.sum() > 0.9 * width.prod()

    def resampled(
        self, left: Floats, right: Floats, max_level: int | None, cells_per_particle: float | None
    ) -> tuple[Leaves, Selection]:
        """A mesh over a box, with about that many cells in the volume of each particle."""
        rows, inside = self._near(left, right)
        count = max(inside, 1)
        cells_per_particle = cells_per_particle or min(max(_USUAL_CELLS / count, 1), _MOST_PER_PARTICLE)
        # Level 0 suits the particles that fill most of the volume, but has no more cells than all would need.
        typical = _TILE * self._typical_size() / np.cbrt(cells_per_particle)
        least = _TILE * np.cbrt((right - left).prod() / (count * cells_per_particle))
        counts = np.maximum(np.rint((right - left) / max(typical, least)), 1).astype(int)
        check_size(int(np.prod(_TILE * counts, dtype=float)))
        if not self._fills_box:  # leave the empty space coarse
            counts = -(-counts // 4)
        deepest = _DEEPEST if max_level is None else min(max_level, _DEEPEST)
        self._build_tree(rows)
        wanted = _TILE * self._sizes / np.cbrt(cells_per_particle)  # the size of a tile, for each particle
        levels, places = self._refined(left, right, counts, wanted, deepest)
        leaves = Leaves(left, right, counts, np.full(3, _TILE), levels, places)
        owners = np.empty(leaves.shape, np.int32 if len(wanted) < 2**31 else np.int64)
        for start in range(0, len(levels), _TILES_AT_ONCE):
            tiles = slice(start, start + _TILES_AT_ONCE)
            some = Leaves(left, right, counts, leaves.tile, levels[tiles], places[tiles])
            owners[tiles] = self._owners(some.positions().reshape(-1, 3)).reshape(some.shape)
        return leaves, lambda values: np.append(values[rows], values.dtype.type(0))[owners]

    def mass_in(self, left: Floats, right: Floats) -> float:
        volumes, densities = self._particles.volumes, self._particles.densities
        return float(
            sum(volumes[rows] @ (densities[rows] * (gaps <= 0)) for rows, gaps in self._gaps(left, right))
        )

    def _gaps(self, left: Floats, right: Floats) -> Iterator[tuple[slice, Floats]]:
        """How far each particle lies outside a box, along the axis on which that is farthest, in batches."""
        positions = self._particles.positions
        for start in range(0, len(positions), _PARTICLES_AT_ONCE):
            rows = slice(start, start + _PARTICLES_AT_ONCE)
            gaps = np.zeros(len(positions[rows]))
            for column, low, high, period in zip(positions[rows].T, left, right, self._period, strict=True):
                if not period or high - low < period:
                    offsets = wrapped(column.astype(float) - (low + high) / 2, -period / 2, period)
                    np.maximum(gaps, np.abs(offsets) - (high - low) / 2, out=gaps)
            yield rows, gaps

    def _near(self, left: Floats, right: Floats) -> tuple[Array | slice, int]:
        """The particles that may give their values to a cell in a box, and how many are inside it."""
        volumes = self._particles.volumes
        scaled_gaps = np.concatenate(
            [gaps / np.cbrt(volumes[rows]) for rows, gaps in self._gaps(left, right)]
        )
        near = scaled_gaps <= _MARGIN
        if np.count_nonzero(near) < _FEWEST:
            last = min(_FEWEST, len(near)) - 1
            near = scaled_gaps <= max(np.partition(scaled_gaps, last)[last], _MARGIN)
        return slice(None) if near.all() else np.flatnonzero(near), int(np.count_nonzero(scaled_gaps == 0))

    def _typical_size(self) -> float:
        """The size such that smaller particles take up 70% of the volume of all."""
        volumes = np.sort(self._particles.volumes)
        filled = np.cumsum(volumes)
        return float(np.cbrt(volumes[np.searchsorted(filled, 0.7 * filled[-1])]))

    def _build_tree(self, rows: Array | slice) -> None:
        from scipy.spatial import KDTree

        self._sizes = np.cbrt(self._particles.volumes[rows])
        self._largest = self._sizes.max()
        self._positions = self._particles.positions[rows] - self._particles.left.astype(float)
        for column, period in zip(self._positions.T, self._period, strict=True):
            if period:
                outside = (column < 0) | (column >= period)
                column[outside] = column[outside] % period % period  # the first may round up to the period
        # Splitting at midpoints needs no medians, and suits clustered points.
        boxsize = self._period if self._period.any() else None
        self._tree = KDTree(self._positions, leafsize=16, balanced_tree=False, boxsize=boxsize)

    def _refined(
        self, left: Floats, right: Floats, counts: Array, wanted: Floats, max_level: int
    ) -> tuple[Array, Array]:
        """Halve each tile while it is too large for a particle in it, or for one close by."""
        places = np.indices(counts.tolist()).reshape(3, -1).T
        within = wrapped(self._positions + (self._particles.left - left), 0, self._period)
        within *= counts / (right - left)
        inside = np.all((within >= 0) & (within < counts), axis=1)
        within, wanted_within = within[inside], wanted[inside]
        tile_of_particle = np.ravel_multi_index(tuple(within.astype(int).T), counts)
        kept: list[Array] = []
        while len(places):
            size = (right - left) / counts * 0.5 ** len(kept)
            limit = size.max() / np.sqrt(2) if len(kept) < max_level else 0
            split, small = np.zeros(len(places), bool), wanted_within < limit
            split[tile_of_particle[small]] = True
            if wanted.min() < limit:
                centres = left - self._particles.left + (places[~split] + 0.5) * size
                # A particle that wants a smaller tile is itself smaller than this.
                largest = limit * self._sizes[0] / wanted[0]
                distance, nearest = self._nearest(centres, largest + size.max())
                split[~split] = (wanted[nearest] < limit) & (distance < self._sizes[nearest] + size.max())
            kept.append(places[~split])
            places = (2 * places[split, None] + OCTANTS).reshape(-1, 3)
            check_size(_TILE**3 * len(places))
            within, wanted_within = 2 * (within[small] % 1), wanted_within[small]
            octant = within.astype(int) @ [4, 2, 1]
            tile_of_particle = 8 * (np.cumsum(split) - 1)[tile_of_particle[small]] + octant
        return np.repeat(np.arange(len(kept)), [len(level) for level in kept]), np.concatenate(kept)

    def _nearest(self, points: Floats, bound: float) -> tuple[Floats, Array]:
        """The distance to the nearest particle, and its number. Beyond the bound they are infinity and -1."""
        distance, nearest = self._tree.query(points, distance_upper_bound=bound, workers=-1)
        return distance, np.where(np.isinf(distance), -1, nearest)

    def _owners(self, positions: Floats) -> Array:
        """The particle for each position, or -1 for empty space."""
        points = positions - self._particles.left
        distance, nearest = self._nearest(points, np.inf if self._fills_box else 2 * self._largest)
        if not self._fills_box:
            scaled_distance = distance / self._sizes[nearest]
            doubtful = np.flatnonzero((scaled_distance > 0.6) & (scaled_distance < 2))
            nearest[scaled_distance >= 2] = -1
            nearest[doubtful[self._coverage(points[doubtful]) < 0.5]] = -1
        return nearest

    def _coverage(self, points: Floats) -> Any:
        """The fraction of space that particles fill, smoothed over a Gaussian as wide as each of them."""
        neighbours = list(range(1, min(24, len(self._sizes)) + 1))
        distance, nearest = self._tree.query(points, neighbours, workers=-1)
        width = 0.6
        weights = np.exp(-0.5 * (distance / (width * self._sizes[nearest])) ** 2)
        return weights.sum(axis=1) / ((2 * np.pi) ** 1.5 * width**3)
