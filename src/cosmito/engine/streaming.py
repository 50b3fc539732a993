"""Streaming down the pressure gradient: at the full speed w on a slope, and on a plateau at whatever keeps it level.

The sign of a gradient cannot give that velocity, since on a plateau the gradient vanishes. It is instead relaxed, as
in the two-moment method of Jiang & Oh 2018:

    dv/dt = -V^2 b . grad ln P,   with |v| <= w.

V is a numerical signal speed, the greatest that a global step allows. A steady plateau is level to (v / V)^2. Noise in
the gradient only shifts packets until it has cancelled itself, and so does not slow them.

A packet on a slope keeps its heading for as long as that leads down. Any other takes the mean velocity of its
neighbours, which damps the waves of the relaxation, and is cooled by the divergence of that velocity.

Diffusion and births renew the noise. Where cosmic rays need the full speed on a nearly level profile, that noise could
then only slow them, since they cannot go faster. So v may exceed w by a reserve, of the size of the noise, which
moves nothing but must be used up before a packet slows.

A model may add diffusion in the form of a drift, K times the gradient beyond what holds v at w. It is implicit in the
same relaxation, so it is stable however large K is.
"""

import math

from cosmito.core.arrays import Array, Record
from cosmito.density.mesh import splines
from cosmito.density.mesh.layout import BLUR, LEVELLED, PLAIN, VELOCITY, cells_per_volume
from cosmito.density.mesh.table import amounts
from cosmito.engine.block import LEVEL, NEW, Models, Physics
from cosmito.engine.cosmic_rays import cells_crossed, find_place
from cosmito.engine.draws import draw_words
from cosmito.engine.motion.walls import way_to_mirror
from cosmito.engine.stages import stage
from cosmito.engine.step_size import cells_diffused
from cosmito.numerics import random
from cosmito.numerics.compiler import inline
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import dot, load, shifted, store
from cosmito.transport.interface import PARALLEL, STREAMING, scale_coefficient

#: The square of the cells that a signal crosses in a global step. The relaxation is stable below 1.85 / gamma.
_COURANT = 0.8
#: The reserve is this many times what one standard deviation of noise does to v in a step, if all that noise is renewed
#: within the second number of steps.
_RESERVE, _MEMORY = 4.0, 64.0
#: A slope is plain if one step of the relaxation gives this fraction of the full speed.
_STEEP = 0.3
#: A packet looks up to half of this many cells along the field, so that those at one place do not move as a lump.
_ASIDE = 0.5
#: It looks again when it has crossed this many cells.
_STALE = 0.5


@stage
def choose_headings(block: Record, models: Models, physics: Physics) -> None:
    """Turn the model's streaming speed into a velocity along b."""
    lanes, state = block.transport, block.streaming
    any_due = False
    for lane in range(block.count):
        moved = shifted(load(block.position, lane), -1.0, load(state.looked_from, lane))
        block.scratch[lane] = due = (block.step[lane] == 0) | (cells_crossed(block, lane, moved) > _STALE**2)
        any_due |= due
    if any_due:
        draw_words(block, random.HEADING)
    for lane in range(block.count if any_due else 0):
        if block.scratch[lane]:
            _look(block, models, physics.walls, lane)
    for lane in range(block.count):
        speed, target, heading = lanes.value[STREAMING, lane], state.target[lane], state.heading[lane]
        level = (heading == LEVEL) & (abs(target) < speed)
        sense = math.copysign(1.0, target) if heading == LEVEL else 1.0 * heading
        beyond = larger(0.0, abs(target) - speed) if heading == LEVEL else target
        diffusion = lanes.drift_diffusion[lane]
        reserved = smaller(beyond, state.reserve[lane])
        beyond -= reserved
        lanes.parallel_drift[lane] = (
            sense * beyond * diffusion / (diffusion + state.stiffness[lane]) if diffusion > 0 else 0.0
        )
        scale_coefficient(lanes, STREAMING, lane, 0.0 if level else sense)
        lanes.value[STREAMING, lane] = target if level else sense * speed
        block.here.levelling[lane] = state.stretching[lane] if level else 0.0
        state.velocity[lane] = lanes.value[STREAMING, lane] + lanes.parallel_drift[lane] + sense * reserved
        state.speed[lane] = speed + abs(lanes.parallel_drift[lane])
        state.diffusion[lane] = lanes.value[PARALLEL, lane]
        state.last_heading[lane] = LEVEL if level else int(sense)


@inline
def _reserve(block: Record, lane: int, per_amount: float, width: float, renewed: float) -> float:
    """`per_amount` is one over the pressure times the volume of the packet's cell, and `renewed` is per global step."""
    lanes, stiffness = block.transport, block.streaming.stiffness[lane]
    variance = block.weight[lane] * amounts(lanes.momentum[lane], lanes.mass[lane])[1] * per_amount
    noise = stiffness / width * math.sqrt(smaller(variance, 1.0) * smaller(_MEMORY * renewed, 1.0))
    # A drift that answers the excess needs no reserve, which would only delay it.
    undrifted = stiffness / (stiffness + lanes.drift_diffusion[lane])
    return smaller(_RESERVE * noise, lanes.value[STREAMING, lane]) * undrifted


@inline
def _look(block: Record, models: Models, walls: Array, lane: int) -> None:
    """Set `heading`, and `target`: on a plateau the velocity, and on a slope how far the relaxation would exceed w."""
    mesh, state, settings = models.cosmic_rays, block.streaming, block.settings
    band, _, place = find_place(block, mesh, lane)
    direction, speed = load(block.here.direction, lane), block.transport.value[STREAMING, lane]
    along = splines.in_cells(mesh, mesh.tiers[band], place[1], direction)
    width = 1 / math.sqrt(larger(cells_crossed(block, lane, direction), 1e-6 * dot(along, along)) + 1e-200)
    words = block.words[0, lane], block.words[1, lane], block.words[2, lane]
    aside = _ASIDE * smaller(width, 1e30) * (random.uniform(words[0]) - 0.5)

    pressure = splines.interpolate(mesh, place, PLAIN, 1.0)
    flow = splines.interpolate(mesh, place, VELOCITY, 1.0)
    per_pressure = 1 / pressure[0] if pressure[0] > 0 else 0.0
    slope = dot(pressure[1], along) * per_pressure
    bend = splines.second_derivative(pressure, along, along) * per_pressure - slope * slope
    # Under a peak that is narrower than a cell, the true slope is that on which the flux tubes open.
    steepest = larger(0.0, -bend) * smaller(width, 1e30)
    slope += aside * bend - clamp(block.here.div_b[lane], -steepest, steepest)
    stiffness = state.stiffness[lane] = _COURANT * width * width * settings.levelling_rate
    velocity, stretching = flow[0], dot(flow[1], along)
    way = way_to_mirror(
        walls, load(block.probe.position, lane), direction, 1e-3 * smaller(width, settings.size)
    )
    if abs(way) < width:  # nothing flows through a mirror
        velocity, stretching = (
            velocity * abs(way) / width,
            (stretching * abs(way) - math.copysign(1.0, way) * velocity) / width,
        )
    friction = 1.0  # only the relaxation's own waves move up a slope that is more than its blur and noise
    if velocity * slope > 0 and speed > 0:
        noise = splines.interpolate(mesh, place, BLUR, 1.0)[0] / width
        friction += stiffness * larger(0.0, abs(slope) - noise) / speed
    stretching /= friction
    target = velocity / friction + aside * stretching - stiffness * slope

    heading = state.last_heading[lane]
    mixed = smaller(cells_diffused(block, lane) / settings.levelling_rate, 1.0)
    levelled = splines.interpolate(mesh, place, LEVELLED, 1.0)[0] if heading == NEW or mixed > 0 else 0.0
    if heading == NEW and slope == 0:  # at a point, which opens at once into a plateau
        heading, target = LEVEL, speed * (2 * random.uniform(words[1]) - 1)
    elif heading == NEW:  # it does as its neighbours do, unless the slope is plain
        level = random.uniform(words[2]) < levelled and stiffness * abs(slope) < _STEEP * speed
        heading = LEVEL if level else -1 if slope > 0 else 1
    elif random.uniform(words[2]) < mixed * levelled:  # so does one that has diffused in among them
        heading = LEVEL
    beyond = larger(0.0, heading * velocity - speed) - heading * stiffness * slope
    on_slope = heading != LEVEL and beyond >= 0 and not 0 < heading * way < width
    state.heading[lane], state.target[lane] = heading if on_slope else LEVEL, beyond if on_slope else target
    renewed = settings.newborn + mixed
    per_amount = cells_per_volume(mesh.tiers[band], mesh.levels[place[1]]) * per_pressure
    state.reserve[lane] = _reserve(block, lane, per_amount, width, renewed) if renewed > 0 else 0.0
    most = 2 * settings.levelling_rate
    state.stretching[lane] = clamp(stretching - stiffness * bend, -most, most)
    store(state.looked_from, lane, load(block.position, lane))
    block.start.streaming_speed[lane] = 0.0  # its jump is no gradient: see engine.energy.adiabatic
