"""From the faces or the boxes of a code's blocks to leaves, in the code's own order of axes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.errors import InputError
from cosmito.gas.leaves import Leaves
from cosmito.gas.loading.output import RESAMPLE, SINGLE_PRECISION, widened

_MISFIT = f"its blocks are not halves of one another, or do not fill its box. {RESAMPLE}"


def cell_counts(face_counts: Iterable[int]) -> tuple[int, ...]:
    """The cells along axes that have these numbers of faces. An axis with a single face has one cell."""
    return tuple(max(count - 1, 1) for count in face_counts)


def single_grid(faces: Sequence[Floats]) -> Leaves:
    """One block with these faces. An axis with two is flat, and one with a single face has no thickness."""
    left, right = np.array([x[[0, -1]] for x in faces]).T
    shape = cell_counts(map(len, faces))
    leaves = replace(Leaves.single(left, right, shape), flat=tuple(n == 1 for n in shape))
    return with_faces(leaves, [x[None] for x in faces])


def face_numbers(leaves: Leaves, axis: int) -> tuple[Array, int]:
    """Each tile's faces along an axis, counted in cells of the finest level; and how many of those span the box."""
    depth, tile = int(leaves.levels.max()), int(leaves.tile[axis])
    numbers = leaves.places[:, axis, None] * tile + np.arange(tile + 1)
    return numbers << (depth - leaves.levels[:, None]), int(leaves.counts[axis]) * tile << depth


def with_faces(leaves: Leaves, faces: Sequence[Array]) -> Leaves:
    """Leaves whose tiles have these faces, of shape (tiles, cells + 1) along each axis that is not flat."""
    stretching = [None if leaves.flat[axis] else _stretching(leaves, axis, faces[axis]) for axis in range(3)]
    return replace(leaves, stretching=tuple(stretching))


def _stretching(leaves: Leaves, axis: int, faces: Array) -> Floats | None:
    numbers, total = face_numbers(leaves, axis)
    left, right = leaves.left[axis], leaves.right[axis]
    rounding = SINGLE_PRECISION * max(abs(left), abs(right))
    sizes = np.diff(faces.astype(float))
    slack = 0.01 * sizes.min(axis=1, keepdims=True) + rounding
    if np.all(sizes >= 0) and np.all(np.abs(faces - (left + (right - left) * (numbers / total))) <= slack):
        return None
    distinct, first, index = np.unique(numbers, return_index=True, return_inverse=True)
    table = widened(faces.ravel()[first])
    if (distinct[0], distinct[-1]) != (0, total) or np.any(
        np.abs(table[index.reshape(faces.shape)] - faces) > slack
    ):
        raise InputError(_MISFIT)
    table[[0, -1]] = left, right
    if not np.all(np.diff(table) > 0):
        raise InputError(
            f"the faces of its cells along axis {axis + 1} do not rise. Write them in double precision."
        )
    return np.array([distinct / total, table])


def leaves_from_boxes(
    left: Floats, right: Floats, lows: Floats, sizes: Floats, tile: Iterable[int]
) -> Leaves:
    """Evenly divided blocks, from each one's lower corner and size, which may be rounded to single precision."""
    cells = np.array(list(tile))
    real = cells > 1
    counts, places = np.ones(3, int), np.zeros((len(lows), 3), int)
    start, width, lows, sizes = left[real], (right - left)[real], lows[:, real], sizes[:, real]
    counts[real] = np.rint(width / sizes.max(axis=0))
    levels = np.rint(np.log2(width[0] / counts[real][0] / sizes[:, 0])).astype(int)
    exact = width / (counts[real] * 2.0 ** levels[:, None])
    places[:, real] = np.rint((lows - start) / exact)
    slack = 1e-3 * exact + SINGLE_PRECISION * np.maximum(np.abs(left), np.abs(right))[real]
    if np.any(np.abs(sizes - exact) > slack) or np.any(
        np.abs(start + places[:, real] * exact - lows) > slack
    ):
        raise InputError(_MISFIT)
    return Leaves(left, right, counts, cells, levels, places, tuple((~real).tolist()))


def leaves_from_faces(faces: Sequence[Floats]) -> Leaves:
    """Blocks that record only their faces, of shape (blocks, faces) along each axis, and may be stretched."""
    lows, highs = (np.column_stack([x[:, end] for x in faces]) for end in (0, -1))
    left, right = lows.min(axis=0), highs.max(axis=0)
    tile = np.array(cell_counts(x.shape[1] for x in faces))
    try:
        return with_faces(leaves_from_boxes(left, right, lows, highs - lows, tile), faces)
    except InputError:
        pass
    real = np.flatnonzero(tile > 1).tolist()
    ends = {axis: _numbered_ends(faces[axis]) for axis in real}
    levels = np.zeros(len(lows), int)
    if any(np.any(np.diff(numbers) > 1) for numbers in ends.values()):
        levels = _levels_from_neighbours(faces[real[0]], ends[real[0]])
    counts, places = np.ones(3, int), np.zeros((len(lows), 3), int)
    for axis, numbers in ends.items():
        distance = np.zeros(numbers.max() + 1)  # of each end from the left, in blocks of level 0
        for block in np.argsort(numbers[:, 0]):
            distance[numbers[block, 1]] = distance[numbers[block, 0]] + 0.5 ** levels[block]
        counts[axis], places[:, axis] = max(round(distance[-1]), 1), distance[numbers[:, 0]] * 2.0**levels
    return with_faces(Leaves(left, right, counts, tile, levels, places, tuple((tile == 1).tolist())), faces)


def _numbered_ends(faces: Floats) -> Array:
    """(blocks, 2): the rank of each block's two ends among all the distinct ones."""
    ends = faces[:, [0, -1]].ravel()
    cells = np.diff(faces)[:, [0, -1]].ravel()
    order = np.argsort(ends)
    apart = np.diff(ends[order]) > 0.1 * np.minimum(cells[order][1:], cells[order][:-1])
    numbers = np.empty(len(ends), int)
    numbers[order] = np.append(0, np.cumsum(apart))
    return numbers.reshape(-1, 2)


def _levels_from_neighbours(faces: Floats, ends: Array) -> Array:
    """Stretching changes a cell's size little from one cell to the next, and each level halves it."""
    sizes, levels = np.diff(faces), np.zeros(len(faces), int)
    root_size = {0: sizes[ends[:, 0] == 0, 0].max()}  # what a cell of one chosen level has at each end
    for block in np.argsort(ends[:, 0]):
        if ends[block, 0] not in root_size:
            raise InputError(_MISFIT)
        levels[block] = np.rint(np.log2(root_size[ends[block, 0]] / sizes[block, 0]))
        root_size[ends[block, 1]] = sizes[block, -1] * 2.0 ** levels[block]
    return levels - levels.min()
