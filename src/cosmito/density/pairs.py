"""The inner loops: sixteen positions against one packet at a time.

The kernel is evaluated first and summed afterwards. One loop for both would wait on its own long chain of results.
"""

from typing import Any

from cosmito.core.arrays import Array, Record
from cosmito.numerics import wide
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.wide import SIZE, every, plus_product

#: The sums of one field, with G = exp(-d^2 / 2) and d the whitened offset of a packet: of G^2, of G, and of G d.
NARROW, BROAD, FIRST_MOMENT, SUMS = 0, 1, 2, 5
#: Packets are taken in runs of this many, which keeps the sums' rounding error small.
_RUN = 8 * SIZE
# The workspace has a row of _RUN for each whitened coordinate, the rigidity and each amount, then G for each pair.
_RIGIDITY, _AMOUNT, _KERNEL = 3 * _RUN, 4 * _RUN, 7 * _RUN
WORKSPACE = _KERNEL + _RUN * SIZE


@routine
def add_blocks(group: Record, sums: Array, blocks: Array, chosen: Array, listed: Any) -> None:
    """Add the chosen entries of the list to one group's sums, whose shape is (fields, sums, SIZE)."""
    work, m = listed.work, group.whitening
    for start in range(0, len(chosen), _RUN // SIZE):
        count = 0
        for entry in chosen[start : start + _RUN // SIZE]:
            block, moved = blocks[listed.block[entry]], listed.origin[entry]
            origin = (moved[0], moved[1], moved[2])
            for axis in range(3):
                row = (m[axis, 0], m[axis, 1], m[axis, 2])
                wide.store(work, axis * _RUN + count, wide.projected(block.position, origin, row))
                wide.store(work, _AMOUNT + axis * _RUN + count, wide.load(block.amount, axis * SIZE))
            wide.store(work, _RIGIDITY + count, wide.load(block.rigidity, 0))
            count += SIZE
        _evaluate_kernel(group, work, count)
        _add(group, work, count, sums)


@inline
def _positions(group: Record) -> Any:
    return wide.load(group.position, 0), wide.load(group.position, SIZE), wide.load(group.position, 2 * SIZE)


@inline
def _offsets(work: Array, packet: int, positions: Any) -> Any:
    x, y = wide.every_of(work, packet), wide.every_of(work, _RUN + packet)
    return x - positions[0], y - positions[1], wide.every_of(work, 2 * _RUN + packet) - positions[2]


@inline
def _evaluate_kernel(group: Record, work: Array, count: int) -> None:
    positions, rigidity = _positions(group), wide.load(group.rigidity, 0)
    for packet in range(count):
        x, y, z = _offsets(work, packet, positions)
        wide.store(work, _KERNEL + SIZE * packet, plus_product(plus_product(x * x, y, y), z, z))
    for packet in range(count):
        g = wide.gaussian(wide.load(work, _KERNEL + SIZE * packet))
        counted = wide.if_at_least(wide.every_of(work, _RIGIDITY + packet), rigidity, g)
        wide.store(work, _KERNEL + SIZE * packet, counted)


@inline
def _add(group: Record, work: Array, count: int, sums: Array) -> None:
    positions, zero, unit = _positions(group), every(0.0), every(1.0)
    one = two = three = (zero, zero, zero, zero, zero)
    for packet in range(count):
        g, (x, y, z) = wide.load(work, _KERNEL + SIZE * packet), _offsets(work, packet, positions)
        terms = (g, unit, x, y, z)
        one = _added(one, g * wide.every_of(work, _AMOUNT + packet), terms)
        two = _added(two, g * wide.every_of(work, _AMOUNT + _RUN + packet), terms)
        three = _added(three, g * wide.every_of(work, _AMOUNT + 2 * _RUN + packet), terms)
    _flush(sums, 0, one)
    _flush(sums, 1, two)
    _flush(sums, 2, three)


@inline
def _added(sums: Any, amount: Any, terms: Any) -> Any:
    return (
        plus_product(sums[0], amount, terms[0]),
        plus_product(sums[1], amount, terms[1]),
        plus_product(sums[2], amount, terms[2]),
        plus_product(sums[3], amount, terms[3]),
        plus_product(sums[4], amount, terms[4]),
    )


@inline
def _flush(sums: Array, field: int, found: Any) -> None:
    for row in range(SUMS):
        index = (field * SUMS + row) * SIZE
        wide.store(sums, index, wide.load(sums, index) + found[row])
