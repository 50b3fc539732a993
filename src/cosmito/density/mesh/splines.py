"""Finding a position's cell, and the quadratic B-spline there."""

import math

from cosmito.core.arrays import Record, Vector
from cosmito.density.mesh.layout import BAND, BINS, BITS, PARTS, FieldMesh
from cosmito.numerics.compiler import inline
from cosmito.numerics.maths import clamp
from cosmito.numerics.vectors import dot, shifted

#: A cell; its level; a position in it, from 0 to 1 along each axis; and whether each axis is divided at all.
Place = tuple[int, int, Vector, tuple[bool, bool, bool]]
#: A value, its gradient and the rows of its second derivatives, along the mesh's axes and in cells.
Taylor = tuple[float, Vector, tuple[Vector, Vector, Vector]]


@inline
def band_and_bin(top: float, log_rigidity: float, bands: int) -> tuple[int, int]:
    """Rigidities beyond the ends count as at the ends."""
    index = int(clamp((top - log_rigidity) * (PARTS * BINS / BAND), 0.0, bands * PARTS * BINS - 1.0))
    return index // (PARTS * BINS), index % (PARTS * BINS)


@inline
def along_axes(tier: Record, vector: Vector) -> Vector:
    """A displacement, in sides of the whole mesh."""
    a = tier.axes
    return (
        dot((a[0, 0], a[0, 1], a[0, 2]), vector),
        dot((a[1, 0], a[1, 1], a[1, 2]), vector),
        dot((a[2, 0], a[2, 1], a[2, 2]), vector),
    )


@inline
def _inside(coordinate: float, periodic: bool) -> float:
    return clamp(coordinate - math.floor(coordinate) if periodic else coordinate, 0.0, 1 - 1e-15)


@inline
def coordinates(tier: Record, position: Vector) -> Vector:
    x, y, z = along_axes(tier, shifted(position, -1.0, (tier.origin[0], tier.origin[1], tier.origin[2])))
    return _inside(x, tier.periodic[0]), _inside(y, tier.periodic[1]), _inside(z, tier.periodic[2])


@inline
def locate(mesh: FieldMesh, tier: Record, position: Vector) -> Place:
    x, y, z = coordinates(tier, position)
    i, j, k = int(x * 2.0**BITS), int(y * 2.0**BITS), int(z * 2.0**BITS)
    cell, level = tier.root, tier.first_level
    while mesh.child[cell] >= 0:
        axis = mesh.levels[level].axis
        bits = i if axis == 0 else j if axis == 1 else k
        cell, level = mesh.child[cell] + ((bits >> mesh.levels[level].shift) & 1), level + 1
    cells = mesh.levels[level].cells
    x, y, z = x * cells[0], y * cells[1], z * cells[2]
    return cell, level, (x - int(x), y - int(y), z - int(z)), (cells[0] > 1, cells[1] > 1, cells[2] > 1)


@inline
def in_cells(mesh: FieldMesh, tier: Record, level: int, vector: Vector) -> Vector:
    (x, y, z), cells = along_axes(tier, vector), mesh.levels[level].cells
    return x * cells[0], y * cells[1], z * cells[2]


@inline
def weights(t: float, divided: bool) -> Vector:
    return (
        (0.5 * (1 - t) * (1 - t), 0.75 - (t - 0.5) * (t - 0.5), 0.5 * t * t) if divided else (0.0, 1.0, 0.0)
    )


@inline
def _curve(t: float, below: float, middle: float, above: float) -> Vector:
    """The spline through one row of nodes, and its two derivatives."""
    gradient, curvature = middle - below, (above - middle) - (middle - below)
    return 0.5 * (below + middle) + t * (gradient + 0.5 * t * curvature), gradient + t * curvature, curvature


@inline
def _node(mesh: FieldMesh, cell: int, index: int, column: int, fraction: float) -> float:
    node = mesh.stencil[cell, index]
    value = mesh.values[node, column]
    return value if fraction == 1 else value + (1 - fraction) * (mesh.values[node, column - 1] - value)


@inline
def _row(mesh: FieldMesh, place: Place, middle: int, column: int, fraction: float) -> Vector:
    cell, value = place[0], _node(mesh, place[0], middle, column, fraction)
    if not place[3][2]:
        return value, 0.0, 0.0
    return _curve(
        place[2][2],
        _node(mesh, cell, middle - 1, column, fraction),
        value,
        _node(mesh, cell, middle + 1, column, fraction),
    )


@inline
def _plane(
    mesh: FieldMesh, place: Place, middle: int, column: int, fraction: float
) -> tuple[Vector, Vector, Vector]:
    y = place[2][1]
    a = b = c = _row(mesh, place, middle, column, fraction)
    if place[3][1]:
        a, c = (
            _row(mesh, place, middle - 3, column, fraction),
            _row(mesh, place, middle + 3, column, fraction),
        )
    return _curve(y, a[0], b[0], c[0]), _curve(y, a[1], b[1], c[1]), _curve(y, a[2], b[2], c[2])


@inline
def interpolate(mesh: FieldMesh, place: Place, column: int, fraction: float) -> Taylor:
    """A column times `fraction`, plus the one before it times the rest."""
    x = place[2][0]
    a = b = c = _plane(mesh, place, 13, column, fraction)
    if place[3][0]:
        a, c = _plane(mesh, place, 4, column, fraction), _plane(mesh, place, 22, column, fraction)
    value, of_x, of_xx = _curve(x, a[0][0], b[0][0], c[0][0])
    of_y, of_xy, _ = _curve(x, a[0][1], b[0][1], c[0][1])
    of_z, of_xz, _ = _curve(x, a[1][0], b[1][0], c[1][0])
    of_yy, of_zz = _curve(x, a[0][2], b[0][2], c[0][2])[0], _curve(x, a[2][0], b[2][0], c[2][0])[0]
    of_yz = _curve(x, a[1][1], b[1][1], c[1][1])[0]
    return value, (of_x, of_y, of_z), ((of_xx, of_xy, of_xz), (of_xy, of_yy, of_yz), (of_xz, of_yz, of_zz))


@inline
def second_derivative(found: Taylor, first: Vector, second: Vector) -> float:
    """Along two displacements, each in cells."""
    return dot(first, (dot(found[2][0], second), dot(found[2][1], second), dot(found[2][2], second)))
