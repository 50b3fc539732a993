"""Sharing packets out among the nodes, and turning those sums into the values of the splines.

Every term is rounded to a multiple of one power of two, so that the sums are exact. They then have the same bits in
any order, on any number of threads or ranks.
"""

import math

from cosmito.core.arrays import Array, Floats, Record
from cosmito.density.mesh.layout import (
    BINS,
    BLUR,
    FIRST_FIELD,
    LEVELLED,
    PARTS,
    PLAIN,
    STEEPNESS,
    VELOCITY,
    FieldMesh,
    cells_per_volume,
    stencil_stride,
)
from cosmito.density.mesh.refinement import Nodes
from cosmito.density.mesh.splines import Place, band_and_bin, locate, weights
from cosmito.density.mesh.table import AMOUNT, LOG_RIGIDITY, ON_PLATEAU, STREAMING
from cosmito.density.points import FIELDS
from cosmito.numerics.compiler import inline, kernel

#: The column of the sums that holds the band's own amount, where `values` will hold the blur.
OWN = BLUR
_PRESSURE = FIELDS.index("pressure")
#: The fraction of the velocity's blur that is taken out. The rest is the viscosity that damps long waves on a plateau.
_DEBLURRED = 0.5


@kernel
def deposit(table: Floats, mesh: FieldMesh, fields: Array, rounders: Floats, sums: Floats) -> None:
    """Add to `sums`: PARTS + 1 columns for each of the `fields`, then the first's flux and its amount on plateaus.

    The first of a field's columns takes the more rigid bands. Adding and subtracting `rounders[tier, field]` rounds
    a term; the last is for the flux.
    """
    for row in range(len(table)):
        band, rank = band_and_bin(mesh.tiers[0].top, table[row, LOG_RIGIDITY], len(mesh.tiers))
        for number in range(band, len(mesh.tiers)):
            place = locate(mesh, mesh.tiers[number], (table[row, 0], table[row, 1], table[row, 2]))
            part = 1 + rank // BINS if number == band else 0
            for index in range(len(fields)):
                amount = table[row, AMOUNT + fields[index]]
                _deposit_one(amount, rounders[number, index], mesh, place, sums, index * (PARTS + 1) + part)
            amount, column = table[row, AMOUNT + fields[0]], len(fields) * (PARTS + 1)
            if number == band and table[row, STREAMING] != 0:
                _deposit_one(
                    amount * table[row, STREAMING], rounders[number, len(fields)], mesh, place, sums, column
                )
            if number == band and table[row, ON_PLATEAU] and fields[0] == _PRESSURE:
                _deposit_one(amount, rounders[number, 0], mesh, place, sums, column + 1)


@inline
def _deposit_one(
    amount: float, rounder: float, mesh: FieldMesh, place: Place, sums: Floats, column: int
) -> None:
    cell, _, t, divided = place
    x, y, z = weights(t[0], divided[0]), weights(t[1], divided[1]), weights(t[2], divided[2])
    for i in range(3):
        for j in range(3):
            if (divided[0] or i == 1) and (divided[1] or j == 1):
                term, first = amount * x[i] * y[j], 9 * i + 3 * j
                sums[mesh.stencil[cell, first + 1], column] += (term * z[1] + rounder) - rounder
                if divided[2]:
                    sums[mesh.stencil[cell, first], column] += (term * z[0] + rounder) - rounder
                    sums[mesh.stencil[cell, first + 2], column] += (term * z[2] + rounder) - rounder


@kernel
def find_values(levels: Array, nodes: Nodes, tier: Record, sums: Floats, values: Floats) -> None:
    """Fill the `values` of one tier from its `sums`, which are overwritten.

    `sums` has the columns of `values`, except that OWN stands for BLUR, and VELOCITY and LEVELLED are multiplied by it.

    A coarse spline is a sum of finer ones. So sums pass exactly to the coarser levels, and a node that lacks some of
    its packets, because they are in coarser cells, takes its value from those levels without a seam.
    """
    columns = sums.shape[1]
    for node in range(levels[len(levels) - 1].end - 1, levels[0].start, -1):
        for column in range(columns):
            sums[nodes.parents[node, 0], column] += 0.75 * sums[node, column]
            sums[nodes.parents[node, 1], column] += 0.25 * sums[node, column]
    for level in levels:
        per_volume = cells_per_volume(tier, level)
        for node in range(level.start, level.end):
            whole = node < level.ghosts
            for entry in range(27 if whole else 0):
                whole &= nodes.stencil[node, entry] < level.ghosts
            nodes.half[node] = whole
            for column in range(columns):
                sums[node, column] = (
                    sums[node, column] * per_volume if whole else _inherited(nodes, node, sums, column)
                )
                values[node, column] = (
                    _inherited(nodes, node, values, column) if node > levels[0].start else 0.0
                )
        for node in range(level.start, level.ghosts):
            if nodes.half[node]:
                _fill(nodes.stencil[node], sums, values, node)
                if sums[node, PLAIN] > 0:
                    values[node, STEEPNESS] = _steepness(tier, level, nodes.stencil[node], sums)


@inline
def _inherited(nodes: Nodes, node: int, array: Floats, column: int) -> float:
    return 0.75 * array[nodes.parents[node, 0], column] + 0.25 * array[nodes.parents[node, 1], column]


@inline
def _fill(stencil: Array, density: Floats, values: Floats, node: int) -> None:
    plain = values[node, PLAIN] = density[node, PLAIN]
    values[node, BLUR] = abs(1 - _blurred(stencil, density, PLAIN) / plain) if plain > 0 else 0.0
    values[node, BLUR] = min(values[node, BLUR], 1.0)
    if density[node, OWN] > 0:
        velocity = density[node, VELOCITY] / density[node, OWN]
        blur = _blurred(stencil, density, VELOCITY) / _blurred(stencil, density, OWN) - velocity
        values[node, VELOCITY] = velocity - _DEBLURRED * blur
        values[node, LEVELLED] = density[node, LEVELLED] / density[node, OWN]
    for column in range(FIRST_FIELD, values.shape[1]):
        value = density[node, column]
        values[node, column] = value * (value / _blurred(stencil, density, column)) if value > 0 else 0.0


@inline
def _steepness(tier: Record, level: Record, stencil: Array, density: Floats) -> float:
    square = 0.0
    for axis in range(3):
        stride, per_side = stencil_stride(axis), tier.along[axis] * level.cells[axis] / tier.sides[axis]
        below, above = density[stencil[13 - stride], PLAIN], density[stencil[13 + stride], PLAIN]
        mean = (below + 2 * density[stencil[13], PLAIN] + above) / 4
        gradient, curvature = (above - below) / (2 * mean), 2 * (below + above) / mean - 4
        square += (gradient * gradient + curvature * curvature) * per_side * per_side
    return math.sqrt(square)


@inline
def _blurred(stencil: Array, density: Floats, column: int) -> float:
    """Smoothed by as much as depositing and interpolating do together: a variance of half a cell squared.

    A density squared, over this, is therefore free of their blur to second order, and is never negative.
    """
    total, filter_ = 0.0, (0.25, 0.5, 0.25)
    for i in range(3):
        for j in range(3):
            for k in range(3):
                total += filter_[i] * filter_[j] * filter_[k] * density[stencil[9 * i + 3 * j + k], column]
    return total
