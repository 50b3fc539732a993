"""The Ito scheme: a Gaussian step, for a diffusion tensor that changes smoothly or not at all.

With dK = K_par - K_perp, the Ito equation for the tensor K = K_perp I + dK b b is

    dx = [v + (w + (p/3) dw/dp) b + div K] dt + sqrt(2 K) dW,
    div K = grad K_perp + b (b . grad dK) + dK [b div b + (b . grad) b].

Krumholz et al. 2022 omit the last bracket. For dK >= 0 a step is an arc along the field line, whose tracing
supplies the curvature term, and an isotropic kick. For dK < 0 all the noise and the curvature are in the kick.
No move needs a test.
"""

import math

from cosmito.core.arrays import Record
from cosmito.engine import block as rows
from cosmito.engine import step_size
from cosmito.engine.background import (
    diffusion_along,
    drift_velocity,
    fastest_diffusion,
    gradient_of,
    streaming_drift,
)
from cosmito.engine.block import Models, Physics
from cosmito.engine.draws import draw_normals
from cosmito.engine.energy.momentum import process_rate
from cosmito.engine.motion.walls import limit_by_walls
from cosmito.engine.schemes.interface import Scheme
from cosmito.numerics import random
from cosmito.numerics.compiler import routine
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.vectors import dot, load, scaled, shifted, store
from cosmito.transport.interface import MOMENTUM, PARALLEL, PERPENDICULAR

#: The rms step times div b, and times the curvature. Tracing follows curvature unless K_perp > K_par.
_DIV_B, _CURVATURE = 0.25, 0.35
#: The rms change in the logarithm of a coefficient.
_COEFFICIENT = 0.2
#: A step that skips cells is at most these fractions of the survey's time, the packet's age, and the whole interval.
_OF_SURVEY, _OF_AGE, _OF_INTERVAL = 0.3, 0.05, 0.01
#: Such a step is too long for a place where it would lose this much in ln p.
_THICK = 0.3
#: The field may turn by the angle with this cosine in one step, and K may change by this factor.
_SHARP_TURN, _SHARP_CHANGE = 0.5, 2.5


def limit(block: Record, physics: Physics, models: Models) -> None:
    settings = block.settings
    if settings.surveyed:
        _lengthen_steps(block)
    if settings.anisotropic and not settings.uniform_gas:
        _limit_by_field(block)
    if settings.checks_ends:
        _note_sharp_features(block)
    if settings.coefficients_vary:
        _limit_by_gradients(block)
    limit_by_walls(block, physics.walls)


@routine
def _lengthen_steps(block: Record) -> None:
    """Constant isotropic diffusion is exact at any step, which need only sample the losses and the flow fairly."""
    fineness = block.settings.accuracy**2
    for lane in range(block.count):
        time = _OF_SURVEY * block.surveyed_time[lane]
        if time < math.inf:
            time = smaller(time, smaller(_OF_AGE * block.elapsed[lane], _OF_INTERVAL * block.duration[lane]))
        rate, by_cells = fineness / time, block.limits[rows.BY_LENGTH, lane]
        block.limits[rows.BY_LENGTH, lane] = smaller(by_cells, rate)
        block.unresolved[rows.DENSE_CLUMP, lane] += (rate < by_cells) & (
            process_rate(block, lane) > _THICK * rate
        )


@routine
def _limit_by_field(block: Record) -> None:
    value, here, fineness = block.transport.value, block.here, block.settings.accuracy**2
    for lane in range(block.count):
        excess, bend = value[PARALLEL, lane] - value[PERPENDICULAR, lane], load(here.curvature, lane)
        bending = dot(bend, bend) * (1 / _CURVATURE**2 if excess > 0 else 4 / _DIV_B**2)
        focusing = here.div_b[lane] ** 2 * (1 / _DIV_B**2)
        block.limits[rows.BY_FIELD, lane] = 2 * fineness * abs(excess) * larger(focusing, bending)


@routine
def _note_sharp_features(block: Record) -> None:
    """This scheme does not correct for a jump in the tensor, so the steps that meet one are counted."""
    value, last = block.transport.value, block.ito
    for lane in range(block.count):
        direction, now = load(block.here.direction, lane), fastest_diffusion(block, lane)
        turned = abs(dot(direction, load(last.direction, lane))) < _SHARP_TURN
        turned &= abs(value[PARALLEL, lane] - value[PERPENDICULAR, lane]) > 0.1 * now
        jumped = larger(now, last.diffusion[lane]) > _SHARP_CHANGE * smaller(now, last.diffusion[lane])
        block.unresolved[rows.SHARP_FEATURE, lane] += (turned | jumped) & (block.dt[lane] > 0)
        store(last.direction, lane, direction)
        last.diffusion[lane] = now


@routine
def _limit_by_gradients(block: Record) -> None:
    lanes, accuracy, limit = block.transport, block.settings.accuracy, block.limits[rows.BY_GRADIENT]
    for lane in range(block.count):
        limit[lane] = 0.0
    for k in (PARALLEL, PERPENDICULAR, MOMENTUM):
        for lane in range(block.count if k != MOMENTUM or block.settings.diffuses_in_momentum else 0):
            gradient = gradient_of(lanes, k, lane)
            inverse = accuracy / (_COEFFICIENT * step_size.coefficient_scale(block, k, lane))
            rate = 2 * diffusion_along(block, lane, gradient) * inverse * inverse
            limit[lane] = larger(
                limit[lane], rate + abs(dot(drift_velocity(block, lane), gradient)) * inverse
            )
    for lane in range(block.count if block.settings.nonlinear else 0):
        limit[lane] = smaller(limit[lane], step_size.MOST_IN_GLOBAL_STEP * accuracy**2 / block.duration[lane])


def drift(block: Record) -> None:
    lanes, here, move = block.transport, block.here, block.move
    for lane in range(block.count if block.settings.uniform_gas else 0):
        move.arc[lane] = block.dt[lane] * streaming_drift(block, lane)
        store(move.kick, lane, (0.0, 0.0, 0.0))
    for lane in range(0 if block.settings.uniform_gas else block.count):
        dt, excess = block.dt[lane], lanes.value[PARALLEL, lane] - lanes.value[PERPENDICULAR, lane]
        move.arc[lane] = dt * (streaming_drift(block, lane) + excess * here.div_b[lane])
        store(move.kick, lane, scaled(dt * smaller(excess, 0.0), load(here.curvature, lane)))
    for lane in range(block.count if block.settings.diffusion_varies else 0):
        dt, across = block.dt[lane], gradient_of(lanes, PERPENDICULAR, lane)
        of_excess = shifted(gradient_of(lanes, PARALLEL, lane), -1.0, across)
        move.arc[lane] += dt * dot(load(here.direction, lane), of_excess)
        store(move.kick, lane, shifted(load(move.kick, lane), dt, across))


def noise(block: Record) -> None:
    value, move, normals = block.transport.value, block.move, block.normals
    draw_normals(block, random.MOVE)
    inverted = False
    for lane in range(block.count):
        along = 2 * block.dt[lane] * value[PARALLEL, lane]
        across = 2 * block.dt[lane] * value[PERPENDICULAR, lane]
        move.variance[PARALLEL, lane], move.variance[PERPENDICULAR, lane] = along, across
        inverted |= along < across
        move.arc[lane] += math.sqrt(larger(along - across, 0.0)) * normals[3, lane]
        store(move.kick, lane, shifted(load(move.kick, lane), math.sqrt(across), load(normals, lane)))
    for lane in range(block.count if inverted else 0):
        along, across = move.variance[PARALLEL, lane], move.variance[PERPENDICULAR, lane]
        direction, kick = load(block.here.direction, lane), load(move.kick, lane)
        surplus = (math.sqrt(across) - math.sqrt(along)) * dot(direction, load(normals, lane))
        store(move.kick, lane, shifted(kick, -surplus, direction) if along < across else kick)


ITO = Scheme(limit=limit, drift=drift, noise=noise)
