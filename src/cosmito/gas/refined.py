"""Sampling a refined mesh, with an interpolant that is continuous across levels.

Each brick (see gas.leaves) is interpolated trilinearly between its own nodes. Along an axis these are its
cells' centres and its two faces. A node on the face of a coarser brick takes that brick's value, and any
other the mean of the cells that it touches. Coarse centres line up with fine faces, so along an axis in
which it runs beside a coarser brick, a brick is *dense*: it has a node on every face between its cells too.
Both sides of every interface then hold the same function. Away from interfaces this is the interpolation
of a uniform grid; it returns each leaf's value at its centre, and is exact for a linear field.
"""

from cosmito.core.arrays import Record
from cosmito.gas import mesh
from cosmito.gas.grid import locate_in_box, locate_in_grid
from cosmito.gas.interpolation import interpolate
from cosmito.gas.probe import GasData, Layer
from cosmito.numerics.compiler import inline, kernel, routine

# Layer.indices goes on with the cells in a tile, the tiles of level 0, and for each of those the record of
# the brick that refines it, or 0. A record, named by its place in Layer.indices, holds the same for the
# brick's eight tiles, then its first node, and then one bit for each axis along which it is dense.
TILE, COUNTS, ROOTS = mesh.REFINEMENT, mesh.REFINEMENT + 3, mesh.REFINEMENT + 6
FIRST_NODE, DENSE, RECORD = 8, 9, 10


@inline
def _between_nodes(coordinate: float, cells: int, dense: int) -> tuple[int, float, float, int]:
    """For a place in cells: the node before it, the fraction to the next, nodes per cell, and all nodes."""
    count = 2 * cells + 1 if dense else cells + 2
    nodes = (
        2 * coordinate if dense else max(min(coordinate + 0.5, 2 * coordinate), 2 * coordinate - cells + 1)
    )
    node = min(int(nodes), count - 2)
    return node, nodes - node, 2.0 if (dense != 0) | (node == 0) | (node == cells) else 1.0, count


@routine
def _locate_in_tree(probe: Record, layer: Layer) -> None:
    """From `coordinate`, set `resolution` and what the interpolation needs."""
    numbers, tree = layer.numbers, layer.indices
    tile_x, tile_y, tile_z = tree[TILE], tree[TILE + 1], tree[TILE + 2]
    for lane in range(probe.count):
        x, y, z = (
            probe.coordinate[0, lane] / tile_x,
            probe.coordinate[1, lane] / tile_y,
            probe.coordinate[2, lane] / tile_z,
        )
        i, j, k = int(x), int(y), int(z)
        record, zoom = 0, 1.0
        child = tree[ROOTS + (i * tree[COUNTS + 1] + j) * tree[COUNTS + 2] + k]
        while child:
            record, zoom = child, 2 * zoom
            x, y, z = 2 * (x - i), 2 * (y - j), 2 * (z - k)
            i, j, k = int(x), int(y), int(z)
            child = tree[record + 4 * i + 2 * j + k]
        if record:
            first, dense = tree[record + FIRST_NODE], tree[record + DENSE]
            nx, ny, nz = 2 * tile_x, 2 * tile_y, 2 * tile_z
        else:
            first, dense = 0, 0
            nx, ny, nz = tree[mesh.SHAPE], tree[mesh.SHAPE + 1], tree[mesh.SHAPE + 2]
        i, probe.fraction[0, lane], fine_x, _ = _between_nodes(x * tile_x, nx, dense & 1)
        j, probe.fraction[1, lane], fine_y, rows = _between_nodes(y * tile_y, ny, dense & 2)
        k, probe.fraction[2, lane], fine_z, columns = _between_nodes(z * tile_z, nz, dense & 4)
        probe.corner[lane] = first + (i * rows + j) * columns + k
        probe.pitch[0, lane], probe.pitch[1, lane] = rows * columns, columns
        probe.inverse_size[0, lane] = fine_x * zoom * numbers[mesh.INVERSE_SIZE]
        probe.inverse_size[1, lane] = fine_y * zoom * numbers[mesh.INVERSE_SIZE + 1]
        probe.inverse_size[2, lane] = fine_z * zoom * numbers[mesh.INVERSE_SIZE + 2]
        probe.resolution[lane] = numbers[mesh.RESOLUTION] / zoom


@routine
def sample_coordinates(probe: Record, layer: Layer, detail: int) -> None:
    """Sample one snapshot, whether refined or uniform, at `coordinate`."""
    if len(layer.indices) > mesh.REFINEMENT:
        _locate_in_tree(probe, layer)
    else:
        locate_in_grid(probe, layer)
    interpolate(probe, layer.cells, layer.indices[mesh.STARTS :], layer.numbers[mesh.SCALES :], detail)


@inline
def sample_layer(probe: Record, layer: Layer, detail: int) -> None:
    locate_in_box(probe, layer)
    sample_coordinates(probe, layer, detail)


@kernel
def sample_mesh(probe: Record, data: GasData, detail: int) -> None:
    sample_layer(probe, data.layer, detail)
