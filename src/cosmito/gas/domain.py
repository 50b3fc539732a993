"""The space that a mesh covers: its box, its symmetries and its walls."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Floats
from cosmito.core.regions import WALL, Wall, depth_inside, faces, wall
from cosmito.gas.coordinates import SYSTEMS, angles_of, axis_of, cartesian_positions, volume_measure
from cosmito.text import readable

Periodic = tuple[bool, bool, bool]
#: For each axis, a flag for its lower face and one for its upper.
Faces = tuple[tuple[bool, bool], ...]
NO_FACES: Faces = ((False, False),) * 3
_AROUND_Z = (1, 1, 0)


@dataclass(frozen=True, eq=False)
class Domain:
    """A range of each of the mesh's own coordinates. Packets leave through a face that neither wraps nor reflects.

    A range of phi that wraps is a whole turn, or a wedge that repeats to fill one.
    """

    low: Floats
    high: Floats
    wraps: Periodic
    coordinates: str = "cartesian"
    reflecting: Faces = NO_FACES
    #: The axes that the run lacks, along which the gas is the same. They wrap, but cosmic rays do not repeat.
    flat: tuple[bool, ...] = (False, False, False)
    #: The corners of a Cartesian box to which a curvilinear or stretched mesh is cut.
    region: Floats | None = None

    @functools.cached_property
    def _box(self) -> tuple[Floats, Floats, Periodic]:
        left, right, wraps = self.low, self.high, np.array(self.wraps)
        if self.coordinates != "cartesian":
            left, right = np.full(3, -self.high[0]), np.full(3, self.high[0])
            wraps &= [False, False, self.coordinates == "cylindrical"]
            if self.coordinates == "cylindrical":
                left[2], right[2] = self.low[2], self.high[2]
            else:
                heights = np.outer([self.low[0], self.high[0]], np.cos([self.low[1], self.high[1]]))
                left[2], right[2] = heights.min(), heights.max()
        if self.region is not None:
            low, high = self.region
            whole = wraps & (high - low > (right - left) * (1 - 1e-6)) & ~np.array(self.flat)
            left = np.where(wraps & ~whole, low, np.where(whole, left, np.maximum(left, low)))
            right = np.where(wraps & ~whole, high, np.where(whole, right, np.minimum(right, high)))
            wraps = whole
        x, y, z = wraps.tolist()
        return left, right, (x, y, z)

    @property
    def left(self) -> Floats:
        """The lower corner of a Cartesian box around the domain."""
        return self._box[0]

    @property
    def right(self) -> Floats:
        return self._box[1]

    @property
    def periodic(self) -> Periodic:
        """Whether the gas repeats along each of x, y and z."""
        return self._box[2]

    @property
    def period(self) -> Floats:
        """The length after which cosmic rays repeat along x, y and z, or 0."""
        return (self.right - self.left) * self.periodic * ~np.array(self.flat)

    @property
    def copies(self) -> int:
        """How often the range of phi is repeated."""
        phi = axis_of(self.coordinates, "phi")
        return 1 if phi is None or not self.wraps[phi] else round(math.tau / (self.high - self.low)[phi])

    @property
    def volume(self) -> float:
        """The volume of the mesh and its copies, whatever the region."""
        ends = np.transpose([self.low, self.high])
        return self.copies * math.prod(np.ptp(volume_measure(self.coordinates, n, ends[n])) for n in range(3))

    def is_closed(self, axis: int, side: int) -> bool:
        """Whether a face has no area, because it lies on the axis or at the centre."""
        name, end = SYSTEMS[self.coordinates][axis], (self.low, self.high)[side][axis]
        return name in ("r", "theta") and end == (math.pi if name == "theta" and side else 0)

    def open_faces(self) -> list[tuple[int, int]]:
        """The axis and the side of each face that has a wall."""
        return [face for face in np.ndindex(3, 2) if not (self.wraps[face[0]] or self.is_closed(*face))]

    def face_name(self, axis: int, side: int) -> str:
        return f"{SYSTEMS[self.coordinates][axis]}_{('min', 'max')[side]}"

    def walls(self) -> list[Wall]:
        found = [self._wall(*face) for face in self.open_faces()]
        if self.region is not None:
            whole = Domain(self.low, self.high, self.wraps, self.coordinates)
            centre, half_widths = (self.left + self.right) / 2, (self.right - self.left) / 2
            inside = np.array([self.left > whole.left, self.right < whole.right]) | whole.periodic
            for side, axis in np.argwhere(inside & ~np.array(self.periodic)).tolist():
                found.append(faces(centre, axis, half_widths[axis], "absorbing")[side])
        return found

    def _wall(self, axis: int, side: int) -> Wall:
        name, end = SYSTEMS[self.coordinates][axis], (self.low, self.high)[side][axis]
        reflects, sign, half = self.reflecting[axis][side], 2 * side - 1, (self.high - self.low)[axis] / 2
        if name == "r":
            curved, flare = 1 if self.coordinates == "spherical" else _AROUND_Z, 0 if side else 1
            return wall(0, 0, curved, sign * end, reflects, sign, self.high[0], flare)
        size = self.high[0] * min(half, 1)
        if name == "phi":
            return wall(0, (-sign * math.sin(end), sign * math.cos(end), 0), 0, 0, reflects, size=size)
        if name == "theta":
            sine, cosine = math.sin(end), 0 if end == math.pi / 2 else math.cos(end)
            curved, flare = (_AROUND_Z, min(half / sine, 1)) if cosine else (0, 0)
            return wall(0, (0, 0, -sign * sine), curved, 0, reflects, sign * cosine, size, flare)
        centre = np.where(self.coordinates == "cartesian" or [0, 0, 1], (self.low + self.high) / 2, 0)
        return faces(centre, axis, half, "reflecting" if reflects else "absorbing")[side]

    def outside(self, position: Floats) -> Array:
        """Which of the (N, 3) positions lie beyond a wall."""
        return depth_inside(np.array(self.walls(), WALL), position) < -1e-9 * np.max(self.right - self.left)

    def scattered(self, uniforms: Floats) -> Floats:
        """Positions from (N, 3) uniform numbers, as many in each decade of radius. They ignore the region."""
        places = self.low + (self.high - self.low) * uniforms
        if self.coordinates != "cartesian" and self.low[0] > 0:
            places[:, 0] = self.low[0] * (self.high[0] / self.low[0]) ** uniforms[:, 0]
        return cartesian_positions(self.coordinates, places)

    def ranges(self) -> str:
        """The range of each coordinate, as text for people to read."""
        if self.coordinates == "cartesian":
            return f"{readable.length(self.left)} to {readable.length(self.right)}"
        parts = zip(SYSTEMS[self.coordinates], angles_of(self.coordinates), self.low, self.high, strict=True)
        return ", ".join(
            f"{name} {math.degrees(low):.4g} to {math.degrees(high):.4g} deg"
            if angle
            else f"{name} {readable.length(low)} to {readable.length(high)}"
            for name, angle, low, high in parts
        )

    def describe(self) -> dict[str, Any]:
        """As JSON-ready data. Only a domain that is more than an open or periodic box has a "mesh"."""
        box = {
            "left_edge": units.text(self.left, units.LENGTH),
            "right_edge": units.text(self.right, units.LENGTH),
            "periodic": list(self.periodic),
        }
        plain = self.coordinates == "cartesian" and self.region is None
        return (
            box
            if plain and not (np.any(self.reflecting) or any(self.flat))
            else box | {"mesh": self.as_data()}
        )

    def as_data(self) -> dict[str, Any]:
        names = ("low", "high", "wraps", "coordinates", "reflecting", "flat", "region")
        return {name: np.asarray(getattr(self, name)).tolist() for name in names}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Domain":
        low, high = (np.array(data[name], float) for name in ("low", "high"))
        region = None if data["region"] is None else np.array(data["region"], float)
        reflecting = tuple(map(tuple, data["reflecting"]))
        return cls(
            low, high, tuple(data["wraps"]), data["coordinates"], reflecting, tuple(data["flat"]), region
        )

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> "Domain":
        if "mesh" in description:
            return cls.from_data(description["mesh"])
        left, right = (
            units.vector(description[name], name, units.LENGTH) for name in ("left_edge", "right_edge")
        )
        return cls(left, right, tuple(description["periodic"]))
