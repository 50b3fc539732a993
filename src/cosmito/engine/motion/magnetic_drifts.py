"""Gradient and curvature drifts: the last motion of a step, by the midpoint rule.

With K_A from transport.drifts, a packet with the pitch cosine mu drifts at

    v_d = curl(K_A b) + K_A (3 mu^2 - 1) [curl b - (3/2) b (b . curl b) - (1/2) b x grad ln B],

and atanh(mu) changes by -(3/2) K_A [mu (curl b)_perp . grad ln B dt + d(b . curl b) / v]. That keeps the magnetic
moment, and Liouville's theorem. Without pitch angles, only the first term is left.

No flux may cross a reflecting wall, so K_A falls smoothly to zero there. The drift then turns along the wall, as
particles that skip along it do.
"""

import math

from cosmito.core.arrays import Array, Record, Vector
from cosmito.engine import block as rows
from cosmito.engine.background import evaluate_at_trial, gradient_of, wrap
from cosmito.engine.block import Models, Physics
from cosmito.engine.lanes import speed_of
from cosmito.engine.motion import walls
from cosmito.engine.motion.commit import moving_time
from cosmito.engine.schemes.scattering import kicked
from cosmito.engine.stages import sample_gas, stage
from cosmito.gas import probe as channels
from cosmito.gas.probe import gradient_at, vector_at
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import cross, dot, load, norm, scaled, shifted, store, unit_vector
from cosmito.transport.drifts import bohm_diffusion, unscattered_share
from cosmito.transport.interface import PARALLEL

#: A drift of K_A / L goes this fraction of L in a step, where L is the scale of the gas. A stride goes the same
#: fraction of the local scale of K_A b, and needs no midpoint if it goes less than the second.
_OF_SCALE, _NEGLIGIBLE = 0.1, 0.003
#: L is at most this fraction of the region's size.
_OF_SIZE = 0.1
#: Near a null of the field, a step has at most this many strides, and a drift is at most this fraction of v.
_MOST_STRIDES, _FASTEST = 32, 0.5
#: K_A b has jumped if it changes by the first fraction in a step, and by the second times what gradients explain.
_JUMP, _UNEXPLAINED = 0.2, 4.0

_bohm_diffusion, _unscattered_share = inline(bohm_diffusion), inline(unscattered_share)


@inline
def _bohm(block: Record, lane: int, inverse_field_strength: float) -> float:
    """Bohm's coefficient, with the sign of the charge. Backward paths drift the other way."""
    lanes = block.transport
    charge = -lanes.charge[lane] if block.settings.backward else lanes.charge[lane]
    velocity = speed_of(lanes.momentum[lane], lanes.mass[lane])
    return _bohm_diffusion(lanes.momentum[lane], velocity, charge, 1.0) * inverse_field_strength


@inline
def _shape(probe: Record, lane: int) -> tuple[Vector, float, Vector, Vector, float]:
    """b, 1 / B, grad ln B, curl b, and the size of grad B over B."""
    direction, inverse = unit_vector(vector_at(probe, channels.FIELD, lane))
    of_x, of_y = gradient_at(probe, channels.FIELD, lane), gradient_at(probe, channels.FIELD + 1, lane)
    of_z = gradient_at(probe, channels.FIELD + 2, lane)
    growth = scaled(
        inverse, shifted(shifted(scaled(direction[0], of_x), direction[1], of_y), direction[2], of_z)
    )
    curl = shifted(
        cross(direction, growth), inverse, (of_z[1] - of_y[2], of_x[2] - of_z[0], of_y[0] - of_x[1])
    )
    return (
        direction,
        inverse,
        growth,
        curl,
        inverse * math.sqrt(dot(of_x, of_x) + dot(of_y, of_y) + dot(of_z, of_z)),
    )


@stage
def limit_by_drifts(block: Record) -> None:
    """The limit comes from K_A and not from the drift, so that steps do not shrink just where a thin sheet is."""
    lanes, drift, settings = block.transport, block.drift, block.settings
    for lane in range(block.count):
        velocity, diffusion = speed_of(lanes.momentum[lane], lanes.mass[lane]), lanes.value[PARALLEL, lane]
        varies = settings.diffusion_varies and diffusion > 0
        store(
            drift.k_gradient,
            lane,
            scaled(1 / diffusion if varies else 0.0, gradient_of(lanes, PARALLEL, lane)),
        )
        drift.k_parallel[lane] = (
            block.flight.free_path[lane] * velocity / 3 if settings.focused else diffusion
        )
        direction, inverse, _, curl, steepness = _shape(block.probe, lane)
        bohm = _bohm(block, lane, inverse)
        hall = bohm * _unscattered_share(bohm, drift.k_parallel[lane])
        store(drift.first_potential, lane, scaled(hall, direction))
        drift.first_twist[lane], drift.first_steepness[lane] = hall * dot(direction, curl), steepness
        drift.scale[lane] = scale = smaller(
            smaller(block.probe.resolution[lane], lanes.max_rms_step[lane]), _OF_SIZE * settings.size
        )
        block.limits[rows.BY_DRIFT, lane] = (
            smaller(abs(hall) / scale, velocity) * settings.accuracy / (_OF_SCALE * scale)
        )


@stage
def follow_magnetic_drifts(block: Record, models: Models, physics: Physics) -> None:
    drift, trial = block.drift, block.trial
    trial.count = block.count
    for lane in range(block.count):
        drift.time_left[lane] = moving_time(block, lane)
        store(trial.position, lane, load(block.position, lane))
    if block.settings.diffusion_varies and not block.settings.reads_cosmic_rays:
        evaluate_at_trial(block, models, True)
        for lane in range(block.count):
            drift.k_parallel[lane] = block.transport.trial[PARALLEL, lane]
    _find_drifts(block, models, physics.walls)
    _compare_with_start(block)
    while _take_strides(block, models, physics.walls):
        for lane in range(block.count):
            store(trial.position, lane, load(block.position, lane))
        _find_drifts(block, models, physics.walls)


@routine
def _find_drifts(block: Record, models: Models, all_walls: Array) -> None:
    """Set the drift velocity, and the rest of `block.drift`, at the positions of `trial`."""
    drift, trial, lanes, settings = block.drift, block.trial, block.transport, block.settings
    thickness = walls.longest_step(settings.size, 0.0) / settings.accuracy
    walls.taper_at_mirrors(
        trial.position, block.count, all_walls, thickness, drift.taper, drift.taper_gradient
    )
    for lane in range(block.count):
        trial.time[lane] = block.probe.time[lane]
    wrap(trial, settings)
    sample_gas(block, trial, models.gas, channels.FLOW_GRADIENTS)
    for lane in range(block.count):
        direction, inverse, growth, curl, steepness = _shape(trial, lane)
        bohm, taper = _bohm(block, lane, inverse), drift.taper[lane]
        fraction, twist = _unscattered_share(bohm, drift.k_parallel[lane]), dot(direction, curl)
        hall = bohm * fraction
        # This is grad ln K_A.
        rising = shifted(scaled(1 - 2 * fraction, growth), 2 * (1 - fraction), load(drift.k_gradient, lane))
        velocity = shifted(curl, 1.0, cross(rising, direction))

        cosine, resolved = (
            (block.pitch.cosine[lane], block.flight.time_fraction[lane]) if settings.focused else (0.0, 0.0)
        )
        uneven = shifted(shifted(curl, -1.5 * twist, direction), -0.5, cross(direction, growth))
        velocity = scaled(taper, shifted(velocity, resolved * (3 * cosine * cosine - 1), uneven))
        velocity = scaled(hall, shifted(velocity, 1.0, cross(load(drift.taper_gradient, lane), direction)))
        excess = norm(velocity) / (_FASTEST * speed_of(lanes.momentum[lane], lanes.mass[lane]))
        store(drift.velocity, lane, scaled(1 / larger(excess, 1.0), velocity))
        drift.turning[lane] = (
            -1.5 * resolved * taper * hall * cosine * dot(shifted(curl, -twist, direction), growth)
        )
        store(drift.potential, lane, scaled(hall, direction))
        drift.twist[lane], drift.too_fast[lane] = hall * twist, excess > 1
        drift.steepness[lane] = larger(larger(steepness, norm(rising)), 2 / thickness if taper < 1 else 0.0)


@routine
def _compare_with_start(block: Record) -> None:
    """Compare with the start of the step. No gradient sees the drift along a jump, so such steps are counted."""
    drift, lanes, settings = block.drift, block.transport, block.settings
    for lane in range(block.count):
        first, last = load(drift.first_potential, lane), load(drift.potential, lane)
        size, moves = larger(norm(first), norm(last)), drift.time_left[lane] > 0
        # The field on a mesh has no jumps, but K_par may.
        change = norm(shifted(last, -1.0, first)) if settings.analytic_gas else abs(norm(last) - norm(first))
        steepness = drift.first_steepness[lane] + drift.steepness[lane]
        smooth = steepness * norm(shifted(load(block.position, lane), -1.0, load(block.start.position, lane)))
        jumped = (change > size * larger(_JUMP, _UNEXPLAINED * smooth)) & (
            settings.analytic_gas | settings.diffusion_varies
        )
        block.unresolved[rows.CURRENT_SHEET, lane] += jumped & moves
        block.unresolved[rows.LARGE_ORBIT, lane] += (drift.too_fast[lane] != 0) & moves
    for lane in range(block.count if settings.focused else 0):
        change = (drift.twist[lane] - drift.first_twist[lane]) / speed_of(
            lanes.momentum[lane], lanes.mass[lane]
        )
        change = clamp(-1.5 * block.flight.time_fraction[lane] * change, -_FASTEST, _FASTEST)
        cosine = block.pitch.cosine[lane]
        block.pitch.cosine[lane] = kicked(cosine, change) if drift.time_left[lane] > 0 else cosine


@routine
def _take_strides(block: Record, models: Models, all_walls: Array) -> bool:
    """Returns whether any lane has further to go."""
    drift, accuracy, any_bends, any_left = block.drift, block.settings.accuracy, False, False
    for lane in range(block.count):
        velocity = load(drift.velocity, lane)
        rate = accuracy * norm(velocity) * larger(drift.steepness[lane], 1 / drift.scale[lane])
        drift.dt[lane] = dt = smaller(
            drift.time_left[lane], larger(_OF_SCALE / rate, block.dt[lane] / _MOST_STRIDES)
        )
        bends = rate * dt > _NEGLIGIBLE
        store(
            block.trial.position,
            lane,
            shifted(load(block.position, lane), 0.5 * dt if bends else 0.0, velocity),
        )
        any_bends |= bends
    if any_bends:
        _find_drifts(block, models, all_walls)
    for lane in range(block.count):
        dt = drift.dt[lane]
        store(block.position, lane, shifted(load(block.position, lane), dt, load(drift.velocity, lane)))
        drift.time_left[lane] -= dt
        any_left |= drift.time_left[lane] > 0
    for lane in range(block.count if block.settings.focused else 0):
        change = clamp(drift.turning[lane] * drift.dt[lane], -_FASTEST, _FASTEST)
        cosine = block.pitch.cosine[lane]
        block.pitch.cosine[lane] = kicked(cosine, change) if drift.dt[lane] > 0 else cosine
    return any_left
