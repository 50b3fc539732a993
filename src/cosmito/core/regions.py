"""Simple shapes. Each can bound a run, and the closed ones can be filled by a source."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.errors import InputError, choose
from cosmito.text import readable

#: A plane, sphere, cylinder or cone. With r = x - centre, the distance to it from inside is
#: offset - normal . r - bulge |curved * r|. A plane has curved = 0, and a sphere or a cylinder has normal = 0 and a
#: bulge of 1, or of -1 if it is a hole.
WALL = np.dtype(
    [
        ("centre", "f8", (3,)),
        ("normal", "f8", (3,)),
        ("curved", "f8", (3,)),
        ("offset", "f8"),
        ("reflects", "i8"),
        ("bulge", "f8"),
        ("size", "f8"),  # the region's half-width
        ("flare", "f8"),  # if not 0, the wall bends on the smaller scale of this times |curved * r|
    ],
    align=True,
)

AXES = ("x", "y", "z")
_KINDS = ("absorbing", "reflecting")


#: A row of WALL.
Wall = tuple[Any, ...]


def wall(
    centre: Any,
    normal: Any,
    curved: Any,
    offset: float,
    reflects: bool,
    bulge: float = 1,
    size: float = 0,
    flare: float = 0,
) -> Wall:
    return centre, normal, curved, offset, reflects, bulge, size or offset, flare


def faces(centre: Floats, axis: int, half_width: float, kind: str) -> list[Wall]:
    """Two opposite plane walls."""
    return [wall(centre, side * np.eye(3)[axis], 0, half_width, kind == "reflecting") for side in (-1, 1)]


def depth_inside(walls: Array, position: Floats) -> Floats:
    """The distance of each position from the nearest wall; negative outside."""
    depth = np.full(len(position), np.inf)
    for each in walls:
        relative = position - each["centre"]
        distance = (
            each["offset"] - relative @ each["normal"] - each["bulge"] * np.sqrt(relative**2 @ each["curved"])
        )
        np.minimum(depth, distance, out=depth)
    return depth


def wrapped(position: Floats, corner: Any, period: Any) -> Floats:
    """Positions brought into a box along each axis whose period is not 0."""
    if not np.any(period):
        return position
    return position - period * np.floor((position - corner) / np.where(period, period, np.inf))


def direction(uniforms: Floats) -> Floats:
    """Isotropic unit vectors from two rows of uniform numbers."""
    cosine, angle = 2 * uniforms[0] - 1, 2 * np.pi * uniforms[1]
    sine = np.sqrt(1 - cosine**2)
    return np.stack([sine * np.cos(angle), sine * np.sin(angle), cosine], axis=1)


def about_axis(axis: int, radius: Floats, turn: Floats, height: Floats) -> Floats:
    """Cartesian positions from cylindrical ones, with the angle in turns."""
    across = [radius * np.cos(2 * np.pi * turn), radius * np.sin(2 * np.pi * turn)]
    return np.roll(np.stack([height, *across], axis=1), axis, axis=1)


class Distribution:
    """Where the packets of an extended source are born."""

    _model: "DistributionModel"

    def __repr__(self) -> str:
        return readable.summary(self, self._model.describe())


class DistributionModel(ABC):
    """A Distribution in CGS, as sources draw from it."""

    @abstractmethod
    def draw(self, uniforms: Floats) -> Floats:
        """(N, 3) positions from four rows of N uniform numbers."""

    @abstractmethod
    def density(self, position: Floats) -> Floats:
        """The fraction of the packets per volume."""

    @abstractmethod
    def extent(self) -> Floats:
        """The centre and half-widths of a box that holds most of it, and the least scale on which it varies."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The shape as JSON-ready data with a "type"."""


class Region(Distribution):
    """A volume. As a boundary its walls absorb or reflect; as a source's position it is filled evenly."""

    _model: "RegionModel"


class RegionModel(DistributionModel):
    """A Region in CGS."""

    centre: Floats
    #: Half the extent along each axis, which may be infinite.
    half_widths: Floats
    periodic: tuple[bool, ...] = (False, False, False)

    @abstractmethod
    def walls(self) -> list[Wall]:
        """Rows of WALL."""

    def sides(self) -> list[Wall]:
        """The walls, with the periodic faces too."""
        axes = np.flatnonzero(self.periodic).tolist()
        return self.walls() + [
            wall for axis in axes for wall in faces(self.centre, axis, self.half_widths[axis], "absorbing")
        ]

    def holds(self, position: Floats) -> Array:
        return depth_inside(np.array(self.sides(), WALL), position) >= 0

    def density(self, position: Floats) -> Floats:
        walls = np.array(self.walls(), WALL)
        # A cylinder, curved along two axes, fills pi/4 of the box around it, and a sphere fills pi/6.
        fraction = (1, 1, np.pi / 4, np.pi / 6)[int(walls["curved"].sum(axis=1).max(initial=0))]
        return self.holds(position) / (fraction * np.prod(2 * self.half_widths))

    def extent(self) -> Floats:
        return np.array([*self.centre, *self.half_widths, 0.3 * self.half_widths.min()])

    def reaches(self, other: Array) -> bool:
        """Whether any of the region may lie beyond another wall."""
        relative, normal, curved = self.centre - other["centre"], other["normal"], other["curved"]
        if other["bulge"] < 0 and curved.any():
            return True
        radii = [own["offset"] for own in np.array(self.walls(), WALL) if np.all(own["curved"] >= curved)]
        radius = min([np.linalg.norm(self.half_widths[curved > 0]), *radii])
        radius += np.linalg.norm(relative * curved)
        along = normal @ relative + abs(normal) @ np.where(normal, self.half_widths, 0)
        return bool(along + other["bulge"] * radius * curved.any() > other["offset"] + 1e-9 * other["size"])


class Sphere(Region):
    """A sphere, as a boundary, as a volume that a source fills evenly, or as a region to select.

    Parameters
    ----------
    radius : Quantity
        The radius, a length.
    centre : Quantity, default 0
        The position of the centre, as three lengths.
    kind : {"absorbing", "reflecting"}, default "absorbing"
        What the wall does to packets, if the sphere is a boundary.
    """

    def __init__(self, radius: Dimensional, centre: Dimensional = 0, *, kind: str = "absorbing") -> None:
        radius = units.positive(radius, "radius", units.LENGTH)
        centre = units.vector(centre, "centre", units.LENGTH)
        kind = choose(kind, _KINDS, "kind")
        self._model = _SphereModel(radius, centre, kind)


@dataclass(eq=False)
class _SphereModel(RegionModel):
    radius: float
    centre: Floats
    kind: str

    def __post_init__(self) -> None:
        self.half_widths = np.full(3, self.radius)

    def walls(self) -> list[Wall]:
        return [wall(self.centre, 0, 1, self.radius, self.kind == "reflecting")]

    def draw(self, uniforms: Floats) -> Floats:
        return self.centre + self.radius * np.cbrt(uniforms[2])[:, None] * direction(uniforms)

    def describe(self) -> dict[str, Any]:
        return {"type": "sphere", **lengths(radius=self.radius, centre=self.centre), "kind": self.kind}


class Cylinder(Region):
    """A cylinder or a ring, as a boundary, as a volume that a source fills evenly, or as a region to select.

    Parameters
    ----------
    radius : Quantity
        The outer radius, a length.
    half_height : Quantity
        The distance from the centre to each end.
    centre : Quantity, default 0
        The position of the centre, as three lengths.
    axis : {"x", "y", "z"}, default "z"
        The direction of the axis.
    kind : str or pair of str, default "absorbing"
        What the walls do to packets, if the cylinder is a boundary: "absorbing" or "reflecting". A pair gives the
        curved side and then the ends.
    inner_radius : Quantity, default 0
        The radius of a hole along the axis, which makes a ring. A ring cannot be a boundary.
    """

    def __init__(
        self,
        radius: Dimensional,
        half_height: Dimensional,
        centre: Dimensional = 0,
        *,
        axis: str = "z",
        kind: Any = "absorbing",
        inner_radius: Dimensional = 0,
    ) -> None:
        radius = units.positive(radius, "radius", units.LENGTH)
        if (inner := units.non_negative(inner_radius, "inner_radius", units.LENGTH)) >= radius:
            raise InputError("inner_radius must be less than radius.")
        half_height = units.positive(half_height, "half_height", units.LENGTH)
        centre = units.vector(centre, "centre", units.LENGTH)
        self._model = _CylinderModel(
            radius, half_height, centre, axis_named(axis), _kinds(kind, 2, _KINDS), inner
        )


@dataclass(eq=False)
class _CylinderModel(RegionModel):
    radius: float
    half_height: float
    centre: Floats
    axis: int
    kinds: list[str]
    hole: float

    def __post_init__(self) -> None:
        self.half_widths = np.where(np.arange(3) == self.axis, self.half_height, self.radius)

    def walls(self) -> list[Wall]:
        side = wall(self.centre, 0, np.arange(3) != self.axis, self.radius, self.kinds[0] == "reflecting")
        hole = [wall(self.centre, 0, side[2], -self.hole, side[4], -1, self.radius)] * (self.hole > 0)
        return [side, *hole, *faces(self.centre, self.axis, self.half_height, self.kinds[1])]

    def density(self, position: Floats) -> Floats:
        return super().density(position) / (1 - (self.hole / self.radius) ** 2)

    def extent(self) -> Floats:
        return np.append(super().extent()[:6], 0.3 * min(self.half_height, self.radius - self.hole))

    def draw(self, uniforms: Floats) -> Floats:
        empty, height = (self.hole / self.radius) ** 2, self.half_height * (2 * uniforms[2] - 1)
        radius = self.radius * np.sqrt(empty + (1 - empty) * uniforms[0])
        return self.centre + about_axis(self.axis, radius, uniforms[1], height)

    def describe(self) -> dict[str, Any]:
        sizes = lengths(radius=self.radius, half_height=self.half_height, centre=self.centre)
        sizes |= lengths(inner_radius=self.hole) if self.hole else {}
        return {"type": "cylinder", **sizes, "axis": AXES[self.axis], "kind": self.kinds}


class Slab(Region):
    """The space between two infinite planes, as a boundary or as a region to select.

    A source cannot fill it, since its volume is infinite.

    Parameters
    ----------
    half_height : Quantity
        The distance from the centre to each plane.
    centre : Quantity, default 0
        A position midway between the planes, as three lengths.
    axis : {"x", "y", "z"}, default "z"
        The direction that is normal to the planes.
    kind : {"absorbing", "reflecting"}, default "absorbing"
        What the planes do to packets, if the slab is a boundary.
    """

    def __init__(
        self, half_height: Dimensional, centre: Dimensional = 0, *, axis: str = "z", kind: str = "absorbing"
    ) -> None:
        half_height = units.positive(half_height, "half_height", units.LENGTH)
        centre = units.vector(centre, "centre", units.LENGTH)
        self._model = _SlabModel(half_height, centre, axis_named(axis), choose(kind, _KINDS, "kind"))


@dataclass(eq=False)
class _SlabModel(RegionModel):
    half_height: float
    centre: Floats
    axis: int
    kind: str

    def __post_init__(self) -> None:
        self.half_widths = np.where(np.arange(3) == self.axis, self.half_height, np.inf)

    def walls(self) -> list[Wall]:
        return faces(self.centre, self.axis, self.half_height, self.kind)

    def draw(self, uniforms: Floats) -> Floats:
        raise InputError("position: a Slab is infinite, so a source cannot fill it. Use a Box or a Cylinder.")

    def describe(self) -> dict[str, Any]:
        sizes = lengths(half_height=self.half_height, centre=self.centre)
        return {"type": "slab", **sizes, "axis": AXES[self.axis], "kind": self.kind}


class Box(Region):
    """A box along the axes, as a boundary, as a volume that a source fills evenly, or as a region to select.

    Parameters
    ----------
    left_edge, right_edge : Quantity
        The lower and upper corners, each as three lengths.
    kind : str or list of str, default "absorbing"
        What the faces do to packets, if the box is a boundary: "absorbing", "reflecting" or "periodic". A list of three
        gives one kind for each axis.
    """

    def __init__(self, left_edge: Dimensional, right_edge: Dimensional, *, kind: Any = "absorbing") -> None:
        left, right = checked_corners(left_edge, right_edge)
        self._model = _BoxModel(left, right, _kinds(kind, 3, (*_KINDS, "periodic")))


@dataclass(eq=False)
class _BoxModel(RegionModel):
    left: Floats
    right: Floats
    kinds: list[str]

    def __post_init__(self) -> None:
        self.periodic = tuple(kind == "periodic" for kind in self.kinds)
        self.centre, self.half_widths = (self.left + self.right) / 2, (self.right - self.left) / 2

    def walls(self) -> list[Wall]:
        walled = [axis for axis in range(3) if not self.periodic[axis]]
        return [
            wall
            for axis in walled
            for wall in faces(self.centre, axis, self.half_widths[axis], self.kinds[axis])
        ]

    def draw(self, uniforms: Floats) -> Floats:
        return self.left + uniforms[:3].T * (self.right - self.left)

    def describe(self) -> dict[str, Any]:
        return {"type": "box", **lengths(left_edge=self.left, right_edge=self.right), "kind": self.kinds}


def checked_corners(left_edge: Dimensional, right_edge: Dimensional) -> tuple[Floats, Floats]:
    """The lower and upper corners of a user's box, in CGS."""
    left = units.vector(left_edge, "left_edge", units.LENGTH)
    right = units.vector(right_edge, "right_edge", units.LENGTH)
    if np.any(right <= left):
        raise InputError("right_edge must exceed left_edge along every axis.")
    return left, right


def axis_named(name: str) -> int:
    return AXES.index(choose(name, AXES, "axis"))


def _kinds(given: Any, count: int, choices: tuple[str, ...]) -> list[str]:
    kinds = list(given) if isinstance(given, list | tuple) else [given] * count
    if len(kinds) != count:
        raise InputError(f"kind must be one name or {count} of them, but is {given!r}.")
    return [choose(kind, choices, "kind") for kind in kinds]


def lengths(**named: Any) -> dict[str, Any]:
    """CGS lengths as text, for a description."""
    return {name: None if value is None else units.text(value, units.LENGTH) for name, value in named.items()}
