"""Laying out the nodes of a refined mesh, as gas.refined describes them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.gas import mesh, refined
from cosmito.gas import probe as channels
from cosmito.gas.base import Sampler, sample_channels
from cosmito.gas.grid import Scaled, fill_ghosts, grid_layer
from cosmito.gas.leaves import Tree
from cosmito.gas.mesh import Periodic
from cosmito.gas.probe import GAS_KERNEL, GasData, Layer
from cosmito.numerics.compiler import aligned_zeros, specialised

#: The most cells along a tile's edge. Small bricks keep the dense layer at an interface thin.
TILE_SIZE = 4
_DIRECTIONS = np.array(list(np.ndindex(3, 3, 3))) - 1
_AXIS_BITS = np.array([1, 2, 4])
_CELLS_AT_ONCE = 2**15


class _Plan(NamedTuple):
    """The bricks of one level above 0."""

    neighbours: Array  # (bricks, 3, 3, 3): -1 where the mesh is coarser
    walls: Array  # (bricks, 3, 2): whether each face is an open face of the box
    dense: Array  # (bricks,): a bit for each axis
    sizes: Array  # (bricks,): nodes


def tree_layer(
    tree: Tree,
    periodic: Periodic,
    groups: list[int],
    given: Iterable[Scaled],
    box: Floats,
    volumes: Array | None = None,
) -> Layer:
    """The layer for channels given on the leaves of a tree, which fills a `box` of two corners.

    The `volumes` of the cells are needed only if those of one level differ.
    """
    leaves = replace(tree.leaves, left=box[0], right=box[1])
    weights = [] if volumes is None else tree.averages(volumes)

    def averages(values: Array) -> list[Array]:
        if volumes is None:
            return tree.averages(np.broadcast_to(values, leaves.shape))
        return list(map(np.divide, tree.averages(values * volumes), weights))

    levels = ((number, averages(values), scale) for number, values, scale in given)
    if tree.depth == 1:
        return grid_layer(leaves, periodic, groups, ((n, bricks[0][0], scale) for n, bricks, scale in levels))
    plans = [_plan(tree, level, periodic) for level in range(1, tree.depth)]
    shape = leaves.counts * leaves.tile
    filled = int((shape + 2).prod())
    mesh.check_size(count := len(groups) * (filled + sum(int(plan.sizes.sum()) for plan in plans)))
    cells = aligned_zeros(8 * count, np.float32)
    nodes = cells.reshape(len(groups), -1, 8)
    root = nodes[:, :filled].reshape(len(groups), *(shape + 2), 8)
    values = [np.zeros((len(groups), len(plan.dense), *(2 * leaves.tile), 8), np.float32) for plan in plans]
    scales = np.zeros(channels.CHANNELS)
    for number, bricks, scale in levels:
        scales[number] = scale
        for target, source in zip([root[:, None, 1:-1, 1:-1, 1:-1], *values], bricks, strict=True):
            target[groups.index(number // 8), ..., number % 8] = source
    _fill_faces(root, periodic)

    # A level's outer nodes come from sampling the levels above it, in units of the tiles of level 0.
    size = leaves.counts.prod() + refined.RECORD * sum(len(plan.dense) for plan in plans)
    refinement = np.concatenate([leaves.tile, leaves.counts, np.zeros(size, int)])
    unit_box = replace(leaves, left=np.zeros(3), right=1.0 * leaves.counts)
    so_far = mesh.mesh_layer(unit_box, (False,) * 3, np.ones(channels.CHANNELS), groups, cells, refinement)
    links = so_far.indices[refined.ROOTS :][: leaves.counts.prod(), None]
    start = refined.ROOTS + leaves.counts.prod()
    for level, plan in enumerate(plans, 1):
        records = so_far.indices[start:][: refined.RECORD * len(plan.dense)].reshape(-1, refined.RECORD)
        records[:, refined.FIRST_NODE] = filled + np.cumsum(plan.sizes) - plan.sizes
        records[:, refined.DENSE] = plan.dense
        _fill_level(so_far, groups, tree, level, plan, values.pop(0), records[:, refined.FIRST_NODE])
        children = tree.levels[level - 1].children.reshape(links.shape)
        links[:] = np.where(children >= 0, start + refined.RECORD * children, 0)
        links, start, filled = records[:, :8], start + records.size, filled + int(plan.sizes.sum())
    return mesh.mesh_layer(leaves, periodic, scales, groups, cells, so_far.indices[mesh.REFINEMENT :])


def _plan(tree: Tree, level: int, periodic: Periodic) -> _Plan:
    places, counts = tree.levels[level].bricks, tree.leaves.counts << (level - 1) * tree.leaves.halved
    neighbours = np.empty((len(places), len(_DIRECTIONS)), np.int32)
    dense = np.zeros(len(places), int)
    for index, direction in enumerate(_DIRECTIONS):
        beside = np.where(periodic, (places + direction) % counts, np.clip(places + direction, 0, counts - 1))
        neighbours[:, index] = tree.children_at(level - 1, beside)
        dense[neighbours[:, index] < 0] |= _AXIS_BITS @ ((direction == 0) * tree.leaves.halved)
    walls = np.stack([places == 0, places == counts - 1], axis=-1) & ~np.array(periodic)[:, None]
    cells = 2 * tree.leaves.tile
    sizes = np.where(dense[:, None] & _AXIS_BITS, 2 * cells + 1, cells + 2).prod(axis=1)
    return _Plan(neighbours.reshape(-1, 3, 3, 3), walls, dense, sizes)


def _fill_faces(root: Array, periodic: Periodic) -> None:
    """Put nodes on the faces of level 0, halfway to where its ghost cells would be."""
    fill_ghosts(root, periodic)
    for axis in range(3):
        planes = np.moveaxis(root, axis + 1, 0)
        planes[0], planes[-1] = (planes[0] + planes[1]) / 2, (planes[-1] + planes[-2]) / 2


def _fill_level(
    so_far: Layer, groups: list[int], tree: Tree, level: int, plan: _Plan, values: Array, firsts: Array
) -> None:
    nodes, cells = so_far.cells.reshape(len(groups), -1, 8), 2 * tree.leaves.tile
    for dense in np.unique(plan.dense):
        halves = [node_places(count, bool(dense & bit)) for count, bit in zip(cells, _AXIS_BITS, strict=True)]
        alike = np.flatnonzero(plan.dense == dense)
        for rows in np.array_split(alike, 1 + len(alike) * cells.prod() // _CELLS_AT_ONCE):
            found = _with_ghosts(values, plan.neighbours[rows], plan.walls[rows])
            for axis, half in enumerate(halves):
                found = (found.take((half + 1) // 2, axis + 2) + found.take(half // 2 + 1, axis + 2)) / 2
            brick, *node = hanging = np.nonzero(np.isnan(found[0, ..., 0]))
            within = np.column_stack([half[index] for half, index in zip(halves, node, strict=True)])
            places = (tree.levels[level].bricks[rows[brick]] + within / (2 * cells)) * 0.5 ** (level - 1)
            np.moveaxis(found, 0, -2)[hanging] = layer_groups(so_far, groups, places)
            found = found.reshape(len(groups), len(rows), -1, 8)
            nodes[:, firsts[rows, None] + np.arange(found.shape[2])] = found


def node_places(cells: int, dense: bool) -> Array:
    """Where a brick's nodes lie along one axis, in half cells."""
    return np.arange(2 * cells + 1) if dense else np.array([0, *range(1, 2 * cells, 2), 2 * cells])


def _with_ghosts(values: Array, neighbours: Array, walls: Array) -> Array:
    """Some bricks' cells with those around them, which are NaN where the mesh is coarser."""
    sides, cells = [], []
    for axis, count in enumerate(values.shape[2:5]):
        wanted = np.clip(np.arange(-1, count + 1), walls[:, axis, :1] - 1, count - walls[:, axis, 1:])
        wanted = np.expand_dims(wanted, [other + 1 for other in range(3) if other != axis])
        sides.append(wanted // count + 1)
        cells.append(wanted % count)
    owners = neighbours[np.arange(len(walls))[:, None, None, None], *sides]
    found = values[:, owners, *cells]
    found[:, owners < 0] = np.nan
    return found


def layer_channels(layer: Layer, positions: Floats, wanted: list[int]) -> Floats:
    """The `wanted` channels of a layer that has no chart, at (N, 3) positions, one row each."""
    sampler = Sampler(specialised(refined.sample_mesh, GAS_KERNEL), GasData(layer))
    return sample_channels(sampler, np.zeros(1, channels.PROBE)[0], positions, 0.0, wanted)


def layer_groups(layer: Layer, groups: list[int], positions: Floats) -> Floats:
    """The same for whole groups of channels, with the shape (N, groups, 8)."""
    wanted = [8 * group + channel for group in groups for channel in range(8)]
    return layer_channels(layer, positions, wanted).T.reshape(-1, len(groups), 8)
