"""Giving the gas one value on the axis, and at the centre, of a curvilinear mesh.

A face there has no area. Its nodes take the mean of the cells around it: of each scalar, and of each vector in
Cartesian components. The gas is then continuous across it, and a flow or a field can cross it.
"""

from collections.abc import Iterator

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.gas import mesh, refined
from cosmito.gas import probe as channels
from cosmito.gas.bricks import layer_groups, node_places
from cosmito.gas.charts.chart import faces_along
from cosmito.gas.coordinates import cartesian_vectors, own_components, volume_measure
from cosmito.gas.domain import Domain
from cosmito.gas.leaves import OCTANTS, Leaves
from cosmito.gas.probe import Layer

#: The most places along an angle at which the mean is taken.
_MOST_SAMPLES = 256


def close_poles(layer: Layer, domain: Domain, leaves: Leaves) -> None:
    """Change the nodes of a layer of unit cells, which has no chart yet."""
    for axis, side in ((1, 0), (1, 1), (0, 0)):  # the centre comes last, since it lies on the axis too
        if domain.is_closed(axis, side) and not leaves.flat[axis]:
            _close(layer, domain, leaves, axis, side)


def _close(layer: Layer, domain: Domain, leaves: Leaves, axis: int, side: int) -> None:
    shape, system = mesh.root_shape(layer), domain.coordinates
    groups = np.flatnonzero(layer.indices[mesh.STARTS :][:3] >= 0).tolist()
    rows, places = map(np.concatenate, zip(*_nodes_on_face(layer, leaves, axis, side), strict=True))
    around = [1] if system == "cylindrical" else [2] if axis else [1, 2]
    ring, weights = _ring(domain, leaves, around)
    outside = np.isin(range(3), around, invert=True)
    points, owners = np.unique(places * outside, axis=0, return_inverse=True)
    samples = points[:, None] + ring
    values = layer_groups(layer, groups, samples.reshape(-1, 3)).reshape(*samples.shape[:2], len(groups), 8)
    means = np.einsum("prgc,r->pgc", values, weights)[owners.ravel()]
    # Copies of a wedge, or of a cell that spans all angles, cancel what lies across the axis.
    whole = domain.wraps[around[-1]] and domain.copies == 1 and shape[around[-1]] > 2
    kept = [whole, whole, not (len(around) == 2 and leaves.flat[1])]
    for first in (channels.FIELD, channels.VELOCITY):
        vectors = cartesian_vectors(system, _coordinates(leaves, samples), values[..., 0, first : first + 3])
        mean = (np.einsum("prc,r->pc", vectors, weights) * kept)[owners.ravel()]
        means[:, 0, first : first + 3] = own_components(system, _coordinates(leaves, places), mean)
    scales = layer.numbers[mesh.SCALES :][: channels.CHANNELS].reshape(3, 8)[groups]
    means = np.divide(means, scales, np.zeros_like(means), where=scales > 0).swapaxes(0, 1)
    nodes = layer.cells.reshape(len(groups), -1, 8)
    # Without refinement the node is a ghost, half a cell beyond the face, and so far a copy of the cell within.
    nodes[:, rows] = means if mesh.is_refined(layer) else 2 * means - nodes[:, rows]


def _ring(domain: Domain, leaves: Leaves, around: list[int]) -> tuple[Floats, Floats]:
    """Places along the angles `around`, and the fraction of the solid angle that each stands for."""
    lines, measures = [np.zeros(1)] * 3, [np.ones(1)] * 3
    for axis in around:
        cells = leaves.counts[axis] * leaves.tile[axis]
        count = 1 if leaves.flat[axis] else min(cells << leaves.levels.max(), _MOST_SAMPLES)
        lines[axis] = (np.arange(count) + 0.5) * cells / count
        measures[axis] = np.diff(volume_measure(domain.coordinates, axis, faces_along(leaves, axis, count)))
    weights = np.einsum("i,j,k->ijk", *measures).ravel()
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3), weights / weights.sum()


def _coordinates(leaves: Leaves, places: Floats) -> Floats:
    """The coordinates of points that are given in cells of level 0, and may lie a little beyond the ends."""
    found = []
    for axis, cells in enumerate(leaves.counts * leaves.tile):
        faces = np.pad(faces_along(leaves, axis, cells), 1, "reflect", reflect_type="odd")
        found.append(np.interp(places[..., axis], np.arange(-1, cells + 2), faces))
    return np.stack(found, axis=-1)


def _nodes_on_face(layer: Layer, leaves: Leaves, axis: int, side: int) -> Iterator[tuple[Array, Floats]]:
    """For each brick on a face of the mesh, the numbers of its nodes there and their places."""
    tree, shape = layer.indices, mesh.root_shape(layer)

    def face(first: int, lines: list[Floats]) -> tuple[Array, Floats]:
        grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        numbers = first + np.arange(grid.size // 3).reshape(grid.shape[:3])
        places = grid.take(-side, axis).reshape(-1, 3)
        places[:, axis] = side * shape[axis]
        return numbers.take(-side, axis).ravel(), places

    if not mesh.is_refined(layer):
        yield face(0, [np.arange(cells + 2) - 0.5 for cells in shape])
        return
    yield face(0, [node_places(cells, False) / 2 for cells in shape])
    tiles, size = np.array(list(np.ndindex(*leaves.counts))), 1.0 * leaves.tile
    records, end = tree[refined.ROOTS :][: len(tiles)], leaves.counts[axis]
    while (kept := (records > 0) & (tiles[:, axis] == side * (end - 1))).any():
        records, tiles = records[kept], tiles[kept]
        for record, tile in zip(records, tiles, strict=True):
            dense = tree[record + refined.DENSE] >> np.arange(3) & 1
            lines = [
                (tile[n] + node_places(2 * leaves.tile[n], dense[n]) / (4 * leaves.tile[n])) * size[n]
                for n in range(3)
            ]
            yield face(tree[record + refined.FIRST_NODE], lines)
        records = tree[records[:, None] + np.arange(8)].ravel()
        tiles = (2 * tiles[:, None] + OCTANTS).reshape(-1, 3)
        size, end = size / 2, 2 * end
