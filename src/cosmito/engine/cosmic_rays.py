"""The cosmic-ray fields at a packet. They stand still through a global step, while the packet moves through them."""

import math

from cosmito.core.arrays import Record, Vector
from cosmito.density.mesh import layout, splines
from cosmito.density.mesh.layout import BINS, PARTS, FieldMesh
from cosmito.density.mesh.splines import Place
from cosmito.density.mesh.table import amounts, log_rigidity
from cosmito.density.points import OWN_FRACTION
from cosmito.engine.block import Models
from cosmito.engine.stages import stage
from cosmito.numerics.compiler import inline
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.vectors import along_axis, dot, load, scaled, store
from cosmito.transport.interface import CURVATURES, STEEPNESS, STEP_RATE

#: The volume of a kernel, in cells.
_KERNEL = math.pi**1.5


@inline
def find_place(block: Record, mesh: FieldMesh, lane: int) -> tuple[int, int, Place]:
    """A packet's band, its bin of rigidity there, and its place. It also notes the size of its cell."""
    lanes = block.transport
    rigidity = log_rigidity(lanes.momentum[lane], lanes.charge[lane])
    band, rank = splines.band_and_bin(mesh.tiers[0].top, rigidity, len(mesh.tiers))
    tier = mesh.tiers[band]
    place = splines.locate(mesh, tier, load(block.position, lane))
    cells = mesh.levels[place[1]].cells
    for axis in range(3):
        normal = tier.axes[axis, 0], tier.axes[axis, 1], tier.axes[axis, 2]
        store(block.kernel.normals[axis], lane, scaled(cells[axis] * (cells[axis] > 1), normal))
    return band, rank, place


@inline
def cells_crossed(block: Record, lane: int, move: Vector) -> float:
    """The square of the number of cells that a move crosses."""
    total = 0.0
    for axis in range(3):
        total += dot(load(block.kernel.normals[axis], lane), move) ** 2
    return total


@stage
def read_cosmic_rays(block: Record, models: Models) -> None:
    """Fill the transport model's `cosmic_rays`. A field is at least a fraction of the packet's own kernel."""
    mesh, lanes = models.cosmic_rays, block.transport
    for lane in range(block.count):
        band, rank, place = find_place(block, mesh, lane)
        tier = mesh.tiers[band]
        per_volume = layout.cells_per_volume(tier, mesh.levels[place[1]]) / _KERNEL
        own = amounts(lanes.momentum[lane], lanes.mass[lane])
        x = splines.in_cells(mesh, tier, place[1], along_axis(0, 1.0))
        y = splines.in_cells(mesh, tier, place[1], along_axis(1, 1.0))
        z = splines.in_cells(mesh, tier, place[1], along_axis(2, 1.0))
        if block.settings.down_gradient:
            found = splines.interpolate(mesh, place, layout.STEEPNESS, 1.0)
            lanes.cosmic_rays[STEEPNESS, lane] = found[0]
            gradient = dot(found[1], x), dot(found[1], y), dot(found[1], z)
            store(lanes.cosmic_rays[STEEPNESS + 1 :], lane, gradient)
            lanes.cosmic_rays[STEP_RATE, lane] = block.settings.levelling_rate
        for field in range(len(own)):
            if tier.column[field] < 0:
                continue
            share = tier.shares[field, rank]
            column = tier.column[field] + (PARTS if share > 1 else 1 + rank // BINS)
            found = splines.interpolate(mesh, place, column, smaller(share, 1.0))
            least = OWN_FRACTION * block.weight[lane] * own[field] * per_volume
            counts = 1.0 * (found[0] > least)
            lanes.cosmic_rays[4 * field, lane] = larger(found[0], least)
            gradient = dot(found[1], x), dot(found[1], y), dot(found[1], z)
            store(lanes.cosmic_rays[4 * field + 1 :], lane, scaled(counts, gradient))
            for axis in range(3 * block.settings.reads_curvature):
                first = x if axis == 0 else y if axis == 1 else z
                row = (
                    splines.second_derivative(found, first, x),
                    splines.second_derivative(found, first, y),
                    splines.second_derivative(found, first, z),
                )
                store(lanes.cosmic_rays[CURVATURES + 9 * field + 3 * axis :], lane, scaled(counts, row))
