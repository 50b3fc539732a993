"""How long the steps of engine.schemes.focused are. The numbers are for accuracy = 1."""

import math

from cosmito.core.arrays import Record
from cosmito.core.constants import SPEED_OF_LIGHT
from cosmito.engine import block as rows
from cosmito.engine.block import Models, Physics
from cosmito.engine.lanes import speed_of
from cosmito.engine.mean_free_path import resolved_length
from cosmito.engine.motion import walls
from cosmito.engine.schemes import ito
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.vectors import load, norm
from cosmito.transport.interface import FREE_FLIGHT, PARALLEL, PERPENDICULAR, scale_coefficient

#: In analytic gas, h times div b, the curvature and the gradient of ln(lambda). On a mesh h is a fixed part of a cell:
#: one that followed div b would spoil the leapfrog's reversibility, and slowly empty the weak fields.
_DIV_B, _CURVATURE, _GRADIENT = 0.25, 0.2, 0.4
#: Near a wall, h may always be the first fraction of lambda, or the second of the region's size.
_OF_FREE_PATH, _OF_SIZE = 0.5, 0.003
#: If lambda exceeds the first fraction of that size, a bath may enter by flight. Then h and the rms kick across
#: the field fall to the second fraction of lambda, or to K_perp / v.
_SHEET, _OF_BATHED_PATH = 0.05, 0.01
#: dt may be the greatest of these fractions of lambda / v, of the packet's age, and of the time until it is seen.
_OF_SCATTERING, _OF_AGE, _OF_DEADLINE = 0.03, 0.05, 0.01

_ito_limit = routine(ito.limit)


def limit(block: Record, physics: Physics, models: Models) -> None:
    lanes, flight, here, settings = block.transport, block.flight, block.here, block.settings
    walls.find_distances(block.position, block.count, physics.walls, flight.wall_distance)
    for lane in range(block.count):
        magnetised, length = here.inverse_field_strength[lane] > 0, resolved_length(block, lane)
        scale_coefficient(lanes, PARALLEL, lane, 0.0 if magnetised else 1.0)
        block.limits[rows.BY_LENGTH, lane] = 2 * lanes.value[PERPENDICULAR, lane] / (length * length)

        path, flight.speed[lane] = flight.free_path[lane], speed_of(lanes.momentum[lane], lanes.mass[lane])
        steepness = 0.0
        if settings.analytic_gas:
            steepness = larger(
                abs(here.div_b[lane]) * (1 / _DIV_B), norm(load(here.curvature, lane)) * (1 / _CURVATURE)
            )
            steepness = larger(steepness, abs(flight.path_gradient[lane]) * (1 / _GRADIENT))
        flight.inverse_length[lane] = larger(
            1 / length, settings.accuracy * larger(steepness, 1 / _length_near_wall(block, lane))
        )
        block.limits[rows.BY_FLIGHT, lane] = _flight_rate(block, lane, path) if magnetised else 0.0
        radius = (
            lanes.momentum[lane]
            * SPEED_OF_LIGHT
            * here.inverse_field_strength[lane]
            / abs(lanes.charge[lane])
        )
        block.unresolved[rows.NO_FIELD, lane] += not magnetised
        block.unresolved[rows.LARGE_ORBIT, lane] += smaller(radius, path) > block.probe.resolution[lane]
    _ito_limit(block, physics, models)


@inline
def _flight_rate(block: Record, lane: int, path: float) -> float:
    velocity, inverse = block.flight.speed[lane], block.flight.inverse_length[lane]
    age = block.pitch.age[lane] + block.elapsed[lane]
    longest = larger(
        larger(_OF_SCATTERING * path / velocity, _OF_AGE * age), _OF_DEADLINE * block.deadline[lane]
    )
    rate = larger(velocity * inverse * smaller(1.0, 2 * path * inverse), block.settings.accuracy / longest)
    return rate if path > 0 else 0.0


@inline
def _length_near_wall(block: Record, lane: int) -> float:
    """Flights must resolve the layer in which a bath's packets start, which may be far thinner than lambda."""
    velocity = block.flight.speed[lane]
    settings, path, distance = block.settings, block.flight.free_path[lane], block.flight.wall_distance[lane]
    length = larger(
        larger(_OF_FREE_PATH * path, _OF_SIZE * settings.wall_scale), walls.longest_step(0.0, distance)
    )
    if settings.bathed and path > _SHEET * settings.wall_scale:
        across = block.transport.value[PERPENDICULAR, lane] / velocity
        rms = larger(
            walls.longest_step(0.0, distance),
            smaller(_OF_BATHED_PATH * path, across if across > 0 else math.inf),
        )
        length = smaller(rms, rms * rms / (2 * across))
    length = smaller(length, walls.longest_step(settings.size, distance))
    # Where nothing can change mu, the flight is known to be only h mu long.
    keeps_pitch = settings.uniform_gas and not settings.diffusion_varies and path * velocity > FREE_FLIGHT
    return length / larger(abs(block.pitch.cosine[lane]), 1e-6) if keeps_pitch else length


@inline
def step_rate(block: Record, lane: int, path: float, k_perp: float) -> float:
    """About 1 / dt, had the packet this mean free path and this K_perp."""
    limits = block.limits
    rate = larger(
        1 / block.settings.max_step, larger(limits[rows.BY_TIME, lane], limits[rows.BY_IMPORTANCE, lane])
    )
    rate = larger(rate, larger(limits[rows.BY_FLOW, lane], limits[rows.BY_MOMENTUM, lane]))
    return larger(
        rate, larger(_flight_rate(block, lane, path), 2 * k_perp / resolved_length(block, lane) ** 2)
    )


@inline
def flight_length(path: float, flown: float) -> float:
    """h, for a step in which the particle flies v dt."""
    return flown if flown <= 2 * path else math.sqrt(2 * path * flown)
