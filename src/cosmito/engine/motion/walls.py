"""Absorbing and reflecting walls.

A packet may cross a wall and return within one step. Given the two ends of the step, the furthest that
it went towards the wall is the maximum of a Brownian bridge, which can be drawn exactly. If that lies beyond
the wall, the packet has escaped, or is pushed back by the overshoot (Skorokhod's reflection). The push is
along K n, the direction that makes the flux through the wall vanish when diffusion is anisotropic.

A straight push would carry a packet across bent field lines, and so trap it at the wall. There, a step that
ends beyond a reflecting wall is undone instead, which keeps uniform cosmic rays uniform.
"""

import math

from numpy import uint32

from cosmito.core.arrays import Array, Floats, Record, Vector
from cosmito.engine import block as rows
from cosmito.engine.background import diffusion_along, drift_velocity, fastest_diffusion
from cosmito.engine.block import RUNNING, Physics
from cosmito.engine.lanes import ESCAPED
from cosmito.engine.stages import stage
from cosmito.numerics import random
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import dot, load, norm, scaled, shifted, store, unit_vector
from cosmito.transport.interface import PARALLEL, PERPENDICULAR

#: The rms step is at most a fraction of the distance to a wall, but may always be a fraction of the region's size.
_OF_DISTANCE, _OF_SIZE = 0.3, 0.05
#: A hole or a cone is followed down to this fraction of the region's size.
_APEX = 1e-7
#: Oblique pushes that are tried in a corner, before plain ones finish the job.
_PUSHES = 8
#: Below these fractions of diffusion across a wall, a reflection, and the placing of an escape, go along the normal.
_GRAZING, _STEEP = 1e-4, 1e-2
#: A step is undone if K_perp / K_par, and the flow's fraction of the step, are below these.
_ANISOTROPIC, _FLOW_FRACTION = 0.3, 0.3

#: The centre, normal, curved, offset and bulge of regions.WALL.
Geometry = tuple[Vector, Vector, Vector, float, float]


@inline
def _vector(values: Array) -> Vector:
    return values[0], values[1], values[2]


@inline
def _geometry(wall: Record) -> Geometry:
    return _vector(wall.centre), _vector(wall.normal), _vector(wall.curved), wall.offset, wall.bulge


@inline
def _radial(geometry: Geometry, position: Vector) -> Vector:
    centre, _, curved, _, _ = geometry
    x, y, z = shifted(position, -1.0, centre)
    return curved[0] * x, curved[1] * y, curved[2] * z


@inline
def _depth(geometry: Geometry, position: Vector) -> float:
    centre, normal, _, offset, bulge = geometry
    return offset - dot(normal, shifted(position, -1.0, centre)) - bulge * norm(_radial(geometry, position))


@inline
def way_to_mirror(walls: Array, position: Vector, direction: Vector, scale: float) -> float:
    """The signed distance along a direction to the nearest reflecting wall, which is taken as flat over `scale`."""
    nearest = math.inf
    for wall in walls:
        geometry = _geometry(wall)
        depth = _depth(geometry, position)
        approach = (
            _depth(geometry, shifted(position, -scale, direction))
            - _depth(geometry, shifted(position, scale, direction))
        ) / (2 * scale)
        way = larger(depth, 1e-9 * scale) / approach
        nearest = way if wall.reflects and abs(way) < abs(nearest) else nearest
    return nearest


@inline
def longest_step(size: float, distance: float) -> float:
    return larger(_OF_SIZE * size, _OF_DISTANCE * distance)


@routine
def find_distances(positions: Floats, count: int, walls: Array, distances: Floats) -> None:
    """The distance of each lane's position from the nearest wall; negative beyond one."""
    for lane in range(count):
        distances[lane] = math.inf
    for wall in walls:
        geometry = _geometry(wall)
        for lane in range(count):
            distances[lane] = smaller(distances[lane], _depth(geometry, load(positions, lane)))


@routine
def taper_at_mirrors(
    positions: Floats, count: int, walls: Array, thickness: float, taper: Floats, gradient: Floats
) -> None:
    """A factor that rises smoothly from 0 on any reflecting wall to 1 at the depth `thickness`, and its gradient."""
    for lane in range(count):
        taper[lane] = 1.0
        store(gradient, lane, (0.0, 0.0, 0.0))
    for wall in walls:
        geometry = _geometry(wall)
        for lane in range(count if wall.reflects else 0):
            position = load(positions, lane)
            part = clamp(_depth(geometry, position) / thickness, 0.0, 1.0)
            factor, slope = part * part * (3 - 2 * part), 6 * part * (1 - part) / thickness
            own = scaled(-slope * taper[lane], _normal(geometry, position))
            store(gradient, lane, shifted(own, factor, load(gradient, lane)))
            taper[lane] *= factor


@routine
def first_crossing(walls: Array, start: Vector, end: Vector) -> tuple[Vector, bool]:
    """Where a move that ends outside first meets a wall, and whether that one reflects."""
    first, least = 0, math.inf
    for index in range(len(walls)):
        before, after = max(_depth(_geometry(walls[index]), start), 0.0), _depth(_geometry(walls[index]), end)
        if after < 0 and before / (before - after) < least:
            first, least = index, before / (before - after)
    geometry, crossing = _geometry(walls[first]), shifted(start, least, shifted(end, -1.0, start))
    on_wall = shifted(crossing, _depth(geometry, crossing), _normal(geometry, crossing))
    return on_wall, walls[first].reflects != 0


@routine
def limit_by_walls(block: Record, walls: Array) -> None:
    limit, accuracy = block.limits[rows.BY_WALL], block.settings.accuracy
    for lane in range(block.count if len(walls) else 0):
        limit[lane] = 0.0
    for wall in walls:
        geometry = _geometry(wall)
        normal, flat = geometry[1], not (wall.curved[0] or wall.curved[1])
        size, flare, least = wall.size, wall.flare, _APEX * wall.size if wall.flare else wall.size
        for lane in range(block.count):
            position = load(block.position, lane)
            local = clamp(flare * norm(_radial(geometry, position)), least, size)
            inverse = accuracy / longest_step(local, _depth(geometry, position))
            diffusion = diffusion_along(block, lane, normal) if flat else fastest_diffusion(block, lane)
            velocity = drift_velocity(block, lane)
            speed = abs(dot(velocity, normal)) if flat else norm(velocity)
            limit[lane] = larger(limit[lane], (2 * diffusion * inverse + speed) * inverse)


@stage
def meet_walls(block: Record, physics: Physics) -> None:
    """Absorb or reflect the packets whose drift and Gaussian noise, in `block.move`, touched a wall."""
    walls, variance = physics.walls, block.move.variance
    for index in range(len(walls)):
        geometry = _geometry(walls[index])
        any_near = False
        for lane in range(block.count):
            before = _depth(geometry, load(block.move.origin, lane))
            after = _depth(geometry, load(block.position, lane))
            widest = larger(variance[PARALLEL, lane], variance[PERPENDICULAR, lane])
            near = (before * after <= 0.5 * random.UNLIKELY * widest) | (after < 0)
            block.scratch[lane] = near & (block.dt[lane] > 0) & ((before != after) | (widest > 0))
            any_near |= near
        for lane in range(block.count if any_near else 0):
            if block.scratch[lane]:
                _meet(block, walls, index, lane)


@inline
def _normal(geometry: Geometry, position: Vector) -> Vector:
    """The outward normal of a wall."""
    return shifted(geometry[1], geometry[4], unit_vector(_radial(geometry, position))[0])


@inline
def _variance_along(block: Record, lane: int, normal: Vector) -> float:
    variance, along = block.move.variance, dot(load(block.here.direction, lane), normal)
    across = variance[PERPENDICULAR, lane]
    return across + (variance[PARALLEL, lane] - across) * along * along


@routine
def _conormal(block: Record, lane: int, normal: Vector, least: float) -> Vector:
    """K n / (n . K n); or n itself, if diffusion across the wall is below the fraction `least` of the fastest."""
    direction = load(block.here.direction, lane)
    parallel, perpendicular = block.move.variance[PARALLEL, lane], block.move.variance[PERPENDICULAR, lane]
    if parallel + perpendicular == 0:  # a drift alone is turned as diffusion would turn it
        parallel = block.transport.value[PARALLEL, lane]
        perpendicular = block.transport.value[PERPENDICULAR, lane]
    along = dot(direction, normal)
    across = perpendicular + (parallel - perpendicular) * along * along
    if not across > least * larger(parallel, perpendicular):
        return normal
    return scaled(
        1 / across, shifted(scaled(perpendicular, normal), (parallel - perpendicular) * along, direction)
    )


@inline
def _follows_lines(block: Record, lane: int) -> bool:
    """Whether a packet mainly diffuses, and mainly along field lines that may bend."""
    parallel = block.transport.value[PARALLEL, lane]
    perpendicular = block.transport.value[PERPENDICULAR, lane]
    flow = drift_velocity(block, lane)
    diffuses = dot(flow, flow) * block.dt[lane] < 2 * parallel * _FLOW_FRACTION**2
    return diffuses and perpendicular < _ANISOTROPIC * parallel and not block.settings.uniform_gas


@routine
def _meet(block: Record, walls: Array, index: int, lane: int) -> None:
    settings, geometry = block.settings, _geometry(walls[index])
    start, end = load(block.move.origin, lane), load(block.position, lane)
    before, after = max(_depth(geometry, start), 0.0), _depth(geometry, end)
    variance = max(_variance_along(block, lane, _normal(geometry, start)), 0.0)
    words = random.draw(
        settings.seed, block.id[lane], block.step[lane], settings.interval, random.WALL + index
    )
    advance = before - after
    furthest = 0.5 * (
        advance + math.sqrt(advance * advance - 2 * variance * math.log(random.uniform(words[0])))
    )
    if not furthest > before:
        return
    if walls[index].reflects and block.fate[lane] == RUNNING and _follows_lines(block, lane):
        if after < 0:
            store(block.position, lane, start)
    elif walls[index].reflects:
        _reflect(block, walls[: index + 1], lane, furthest - before)
    elif block.fate[lane] == RUNNING or after < 0:  # it may have left through another wall already
        fraction = _fraction_to_first_touch(before, abs(after), variance, words)
        end = shifted(start, fraction, shifted(end, -1.0, start))
        end = shifted(end, _depth(geometry, end), _conormal(block, lane, _normal(geometry, end), _STEEP))
        store(block.position, lane, shifted(end, _depth(geometry, end), _normal(geometry, end)))
        block.dt[lane] *= fraction
        block.fate[lane] = ESCAPED


@routine
def _fraction_to_first_touch(before: float, after: float, variance: float, words: random.Words) -> float:
    """When a bridge between two distances from a wall first touches it, as a fraction of the step.

    The time after the touch over that before it is the reciprocal of an inverse Gaussian number, of mean
    before / after and shape before^2 / variance. It is drawn as one of the two roots for a normal number.
    """
    if before == 0:
        return 1e-9
    normal, _ = random.normal_pair(uint32(words[1]), uint32(words[2]))
    half, ratio = 0.5 * variance * (float(normal) / before) ** 2, after / before
    odds = ratio + half + math.sqrt(half * (half + 2 * ratio))
    if random.uniform(words[3]) * (odds + ratio) > odds:
        odds = ratio * ratio / odds
    return 1 / (1 + odds)


@routine
def _reflect(block: Record, walls: Array, lane: int, overshoot: float) -> None:
    """Push a packet back from the last of the walls, then from any that this took it through, as in a corner."""
    position, index = load(block.position, lane), len(walls) - 1
    for push in range(_PUSHES + len(walls)):
        normal = _normal(_geometry(walls[index]), position)
        along = _conormal(block, lane, normal, _GRAZING) if push < _PUSHES else normal
        position, overshoot = shifted(position, -overshoot, along), 0.0
        for other in range(len(walls)):
            beyond = -_depth(_geometry(walls[other]), position)
            if walls[other].reflects and beyond > max(overshoot, 1e-13 * walls[other].size):
                index, overshoot = other, beyond
        if overshoot == 0:
            break
    store(block.position, lane, position)
