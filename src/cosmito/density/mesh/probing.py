"""Reading the meshes from Python, at rows of density.mesh.table."""

import math
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.density.mesh import splines
from cosmito.density.mesh.layout import BLUR, PLAIN, FieldMesh
from cosmito.density.mesh.table import LOG_RIGIDITY
from cosmito.numerics.compiler import kernel
from cosmito.numerics.vectors import norm


class Probed(NamedTuple):
    value: Floats
    blur: Floats
    side: Floats  # the cell's least
    cells_crossed: Floats


def probe(mesh: FieldMesh, rows: Floats, moves: Floats) -> Probed:
    _probe(mesh, rows, moves, found := np.empty((len(Probed._fields), len(rows))))
    return Probed(*found)


@kernel
def _probe(mesh: FieldMesh, rows: Floats, moves: Floats, found: Floats) -> None:
    for row in range(len(rows)):
        tier = mesh.tiers[
            splines.band_and_bin(mesh.tiers[0].top, rows[row, LOG_RIGIDITY], len(mesh.tiers))[0]
        ]
        place = splines.locate(mesh, tier, (rows[row, 0], rows[row, 1], rows[row, 2]))
        found[0, row] = splines.interpolate(mesh, place, PLAIN, 1.0)[0]
        found[1, row], found[2, row] = splines.interpolate(mesh, place, BLUR, 1.0)[0], math.inf
        for axis in range(3):
            found[2, row] = min(found[2, row], tier.sides[axis] / mesh.levels[place[1]].cells[axis])
        found[3, row] = norm(
            splines.in_cells(mesh, tier, place[1], (moves[row, 0], moves[row, 1], moves[row, 2]))
        )
