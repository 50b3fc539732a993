"""How much of a ray, or of a shell, ring or layer, lies within walls."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.regions import depth_inside, direction
from cosmito.observe.directions import dot, upward

#: A volume that a wall cuts is measured along this many rays, which step around by the golden ratio.
_RAYS, _GOLDEN = 2**16, (math.sqrt(5) - 1) / 2


class Rays(NamedTuple):
    """The points origin + s towards, for s from `start` to `end`. The observer lies towards rising s."""

    origin: Floats
    towards: Floats
    start: Any
    end: Any


def _is_simple(walls: Array) -> Array:
    """Which are planes, or spheres or cylinders seen from inside. The others are holes and cones."""
    return ~walls["curved"].any(axis=1) | (walls["bulge"] == 1)


def crossings(walls: Array, rays: Rays) -> tuple[Floats, Floats]:
    """[segment, ray]: the starts and ends of each ray's segments within the walls. An unused one has no length."""
    start, end = _crossing(walls[_is_simple(walls)], rays)
    others = walls[~_is_simple(walls)]
    if not len(others) or not np.isfinite(end - start).all():
        return start[None], end[None]
    roots = [np.clip(np.nan_to_num(root), start, end) for wall in others for root in _roots(wall, rays)]
    cuts = np.sort([start, *roots, end], axis=0)
    middles = (rays.origin + middle[:, None] * rays.towards for middle in (cuts[1:] + cuts[:-1]) / 2)
    inside = [depth_inside(others, middle) > 0 for middle in middles]
    return cuts[:-1], np.where(inside, cuts[1:], cuts[:-1])


def lengths_inside(walls: Array, rays: Rays) -> Floats:
    starts, ends = crossings(walls, rays)
    return np.sum(ends - starts, axis=0)


@np.errstate(divide="ignore", invalid="ignore")
def _roots(wall: Array, rays: Rays) -> tuple[Floats, Floats]:
    """Where each ray meets a wall's quadric. If it does not, two other points near its closest approach."""
    relative = rays.origin - wall["centre"]
    nearest = -dot(relative, rays.towards)  # measuring from there keeps a small hole from rounding away
    relative = relative + nearest[:, None] * rays.towards
    depth, speed = wall["offset"] - relative @ wall["normal"], rays.towards @ wall["normal"]
    across, heading = wall["bulge"] * wall["curved"] * relative, wall["bulge"] * wall["curved"] * rays.towards
    a = dot(heading, heading) - speed**2
    b = dot(across, heading) + depth * speed
    c = dot(across, across) - depth**2
    q = -(b + np.copysign(np.sqrt(np.abs(b * b - a * c)), b))
    return nearest + q / a, nearest + c / q


def _crossing(walls: Array, rays: Rays) -> tuple[Floats, Floats]:
    """Where each ray enters and leaves the space within simple walls; 0 and 0 if it misses."""
    start, end = (np.full(len(rays.origin), limit, float) for limit in (rays.start, rays.end))
    for wall in walls:
        relative = rays.origin - wall["centre"]
        with np.errstate(divide="ignore", invalid="ignore"):
            if wall["curved"].any():
                across, heading = relative * wall["curved"], rays.towards * wall["curved"]
                speed = dot(heading, heading)
                middle = np.where(speed > 0, -dot(across, heading) / speed, 0)
                closest = across + middle[:, None] * heading
                half_chord_squared = wall["offset"] ** 2 - dot(closest, closest)
                half = np.where(half_chord_squared > 0, np.sqrt(half_chord_squared / speed), -np.inf)
                start, end = np.maximum(start, middle - half), np.minimum(end, middle + half)
            else:
                depth, speed = wall["offset"] - relative @ wall["normal"], rays.towards @ wall["normal"]
                start = np.where(speed < 0, np.maximum(start, depth / speed), start)
                end = np.where(speed > 0, np.minimum(end, depth / speed), end)
                end = np.where((speed == 0) & (depth < 0), -np.inf, end)
    hits = end > start
    return np.where(hits, start, 0), np.where(hits, end, 0)


def bounding_box(walls: Array) -> tuple[Floats, Floats]:
    """The least and greatest coordinates within the walls, which may be infinite."""
    walls = walls[_is_simple(walls) & (np.count_nonzero(walls["normal"], axis=1) < 2)]
    centre, offset = walls["centre"], walls["offset"][:, None]
    low = np.where(walls["curved"] - walls["normal"] > 0, centre - offset, -np.inf)
    high = np.where(walls["curved"] + walls["normal"] > 0, centre + offset, np.inf)
    return low.max(axis=0, initial=-np.inf), high.min(axis=0, initial=np.inf)


def corners(walls: Array) -> Floats | None:
    """The corners of a box around the walls, if they close on every side."""
    points = np.array(list(itertools.product(*np.transpose(bounding_box(walls)))))
    return points if np.isfinite(points).all() else None


def span(walls: Array, origin: Floats, axis: Floats) -> Floats:
    """The least and greatest height above `origin`, along a unit vector, of a box around the walls."""
    offsets = np.where(axis, np.array(bounding_box(walls)) - origin, 0)
    return np.sort(offsets * axis, axis=0).sum(axis=1)


def across(axis: Floats) -> Floats:
    """Two unit vectors at right angles to a third, and to each other."""
    first = upward(None, axis, "axis")
    return np.array([first, np.cross(axis, first)])


def shell_volumes(walls: Array, centre: Floats, radii: Floats) -> Floats:
    """The volume within the walls between each two radii."""
    if depth_inside(walls, centre[None])[0] >= radii[-1]:
        return 4 / 3 * math.pi * np.diff(radii**3)
    rays = Rays(np.broadcast_to(centre, (_RAYS, 3)), direction(lattice()), 0.0, radii[-1])
    return 4 / 3 * math.pi * _mean_growth(walls, rays, radii, 3)


def ring_volumes(walls: Array, centre: Floats, axis: Floats, radii: Floats, half_height: float) -> Floats:
    """The volume within the walls between each two radii about an axis, to `half_height` on each side."""
    along, turn = lattice()
    rays = Rays(centre + np.outer((2 * along - 1) * half_height, axis), _around(axis, turn), 0.0, radii[-1])
    return 2 * math.pi * half_height * _mean_growth(walls, rays, radii, 2)


def layer_volumes(walls: Array, centre: Floats, axis: Floats, heights: Floats, radius: float) -> Floats:
    """The volume within the walls between each two heights along an axis, out to `radius` from it."""
    area, turn = lattice()
    rays = Rays(centre + radius * np.sqrt(area)[:, None] * _around(axis, turn), axis, heights[0], heights[-1])
    return math.pi * radius**2 * _mean_growth(walls, rays, heights, 1)


def lattice() -> Floats:
    """Two rows of numbers that cover the unit square evenly."""
    steps = np.arange(_RAYS) + 0.5
    return np.array([steps / _RAYS, steps * _GOLDEN % 1])


def _around(axis: Floats, turn: Floats) -> Floats:
    """Unit vectors across an axis, at angles given in turns."""
    return np.column_stack([np.cos(2 * math.pi * turn), np.sin(2 * math.pi * turn)]) @ across(axis)


def _mean_growth(walls: Array, rays: Rays, edges: Floats, power: int) -> Floats:
    """The mean over the rays of what s^power gains within the walls, between each two edges."""
    start, end = crossings(walls, rays)
    clipped = (np.clip(edge, start, end) ** power for edge in edges)
    return np.array([np.sum(upper - lower, axis=0).mean() for lower, upper in itertools.pairwise(clipped)])
