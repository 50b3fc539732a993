"""The arrays that hold the fields, as the engine reads them.

Rigidities fall into bands, counted down from the one that holds the greatest. Each band has a tier: a mesh that
holds its packets and all the more rigid ones. A mesh starts as one cell, and each level halves some cells along one
axis. Every cell has a node at its centre, and so have the ghosts around a level's cells.
"""

import math
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.density.points import FIELDS
from cosmito.numerics.compiler import inline

#: A band spans this much in ln(rigidity). Each of its PARTS has its own sums at the nodes. The BINS of a part have
#: none, but only a fraction of the part's sums that is the same everywhere.
BAND, PARTS, BINS = math.log(4), 3, 128
#: Coordinates have this many bits, which bounds the halvings of an axis.
BITS = 30

TIER = np.dtype(
    [
        ("origin", "f8", (3,)),
        ("axes", "f8", (3, 3)),  # rows that give coordinates from 0 to 1
        ("sides", "f8", (3,)),
        ("along", "f8", (3,)),  # how far packets stream along each axis, over the greatest of these
        ("periodic", "i8", (3,)),  # any other axis is mirrored at its ends
        ("root", "i8"),  # the first node
        ("first_level", "i8"),
        ("top", "f8"),  # ln of the band's greatest rigidity, p / |charge| in CGS
        ("column", "i8", (len(FIELDS),)),  # the first of a field's columns in `values`, or -1
        # The fraction of a part's amount that lies in each bin or above it; 2 marks a band that counts whole.
        ("shares", "f8", (len(FIELDS), PARTS * BINS)),
    ],
    align=True,
)
#: A level's cells are the nodes from `start`, and its ghosts those from `ghosts` to `end`. The next level halves
#: `axis`, which the bit `shift` of the coordinate decides.
LEVEL = np.dtype(
    [*[(name, "i8") for name in ("start", "ghosts", "end", "axis", "shift")], ("cells", "f8", (3,))]
)

#: Columns of `values`. PLAIN is the field that the mesh was fitted to, with its blur, and BLUR is the relative size
#: of that blur. VELOCITY is the band's mean streaming velocity along b, and LEVELLED its fraction that is on a
#: plateau. STEEPNESS is the inverse of the length on which PLAIN varies along b, smooth even at a peak. Each field
#: that is read then has PARTS + 1 columns, for the packets above each edge of the parts.
PLAIN, BLUR, STEEPNESS, VELOCITY, LEVELLED, FIRST_FIELD = range(6)


class FieldMesh(NamedTuple):
    tiers: Array = np.zeros(0, TIER)
    levels: Array = np.zeros(0, LEVEL)
    #: The lower half of each node's cell, which the upper one follows; or -1.
    child: Array = np.zeros(0, np.int32)
    #: [cell, 27]: the nodes around it, with z running fastest.
    stencil: Array = np.zeros((0, 27), np.int32)
    values: Floats = np.zeros((0, FIRST_FIELD))


@inline
def stencil_stride(axis: int) -> int:
    """How far apart the entries of a stencil are for nodes that are neighbours along an axis."""
    return 9 if axis == 0 else 3 if axis == 1 else 1


@inline
def cells_per_volume(tier: Record, level: Record) -> float:
    """The inverse of the volume of a cell of this level."""
    return level.cells[0] * level.cells[1] * level.cells[2] / (tier.sides[0] * tier.sides[1] * tier.sides[2])
