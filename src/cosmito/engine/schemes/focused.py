"""Focused transport (Skilling 1971): flight along the field, mirroring and scattering, for any mean free path.

    ds = v mu dt,    dmu = (1 - mu^2) v (div b) dt / 2 + scattering,    lambda = 3 K_par / v.

A step has a length h, with tau = h / lambda, g = min(1, 2 / tau) and dt = h / (g v). It scatters, kicks atanh(mu)
by h G / 4, flies h mu by the implicit trapezoid rule, kicks again and scatters again. G is div b, plus b . grad
ln(lambda) where g < 1. The kicks and the flight are a leapfrog, which keeps the magnetic moment and Liouville's
theorem. For tau > 2 the step is one of diffusion, and a Metropolis test keeps uniform cosmic rays uniform across
any change in lambda.

Diffusion across the field, streaming and the flow are those of engine.schemes.ito, with K_par set to 0.
"""

import math

from cosmito.core.arrays import Record
from cosmito.engine import block as rows
from cosmito.engine.background import evaluate_at_trial, wrap
from cosmito.engine.block import RUNNING, Models, Physics
from cosmito.engine.draws import draw_words
from cosmito.engine.lanes import ESCAPED, speed_of
from cosmito.engine.mean_free_path import mean_free_path
from cosmito.engine.motion import walls
from cosmito.engine.schemes import ito
from cosmito.engine.schemes.coefficient_jumps import accept_flights_at_jumps
from cosmito.engine.schemes.flight_steps import flight_length, limit
from cosmito.engine.schemes.interface import Scheme
from cosmito.engine.schemes.refraction import refract_at_kinks
from cosmito.engine.schemes.scattering import kicked, scatter_before_flight
from cosmito.engine.stages import sample_gas
from cosmito.gas import probe as channels
from cosmito.gas.probe import gradient_at, vector_at
from cosmito.numerics import maths, random
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import clamp, smaller
from cosmito.numerics.vectors import dot, load, norm, shifted, store, unit_vector
from cosmito.transport.interface import PARALLEL, PERPENDICULAR

#: The evaluations of the field that solve the trapezoid rule.
_ITERATIONS = 3
#: The gradient of lambda at a flight's end is taken over this fraction of h.
_DIFFERENCE = 0.01

_ito_noise = routine(ito.noise)


def fly(block: Record, models: Models, physics: Physics) -> None:
    flight, settings = block.flight, block.settings
    _choose_lengths(block)
    draw_words(block, random.STRIDE)
    for row in range(4):
        for lane in range(block.count):
            flight.words[row, lane] = block.words[row, lane]
    scatter_before_flight(block, physics.scattering)
    for lane in range(block.count):
        focusing = _focusing(
            block, lane, block.here.div_b[lane], flight.path_gradient[lane], flight.time_fraction[lane]
        )
        flight.cosine[lane] = kicked(block.pitch.cosine[lane], focusing)
    _trace(block, models)
    refract_at_kinks(block, models)
    if settings.diffusion_varies:
        _find_end_path(block, models)
    draw_words(block, random.FLIGHT)
    _metropolis_accept(block)
    if settings.diffusion_varies:
        accept_flights_at_jumps(block)
    if settings.walled:
        _meet_walls(block, physics)
    if not settings.analytic_gas:
        _note_divergence(block)
    for lane in range(block.count):
        accepted = flight.accepted[lane] != 0
        start, end = load(block.position, lane), load(flight.end, lane)
        store(flight.origin, lane, start)
        store(block.position, lane, end if accepted else start)
        block.pitch.cosine[lane] = flight.cosine[lane] if accepted else -block.pitch.cosine[lane]
        flight.depth[lane] = flight.end_depth[lane] if accepted else flight.depth[lane]
        block.pitch.time_fraction[lane] = (
            flight.time_fraction[lane] if block.dt[lane] > 0 else block.pitch.time_fraction[lane]
        )


@routine
def _choose_lengths(block: Record) -> None:
    """Find each flight's length from dt, with the speed and K_par of the middle of the step."""
    lanes, flight = block.transport, block.flight
    for lane in range(block.count):
        dt, loss = block.dt[lane], block.here.loss_rate[lane]
        factor = clamp(1 + 0.5 * dt * (flight.k_growth[lane] - loss * flight.k_index[lane]), 0.5, 1.5)
        before = speed_of(lanes.momentum[lane], lanes.mass[lane])
        velocity = speed_of(lanes.momentum[lane] * (1 - 0.5 * dt * loss), lanes.mass[lane])
        flight.centring[lane] = factor * before / velocity
        path, flown = flight.centring[lane] * flight.free_path[lane], velocity * dt
        length = flight.length[lane] = flight_length(path, flown)
        depth = length / path if path > 0 else math.inf
        flight.depth[lane] = flight.end_depth[lane] = depth if dt > 0 else 0.0
        flight.time_fraction[lane], flight.end_path_gradient[lane] = smaller(1.0, 2 / flight.depth[lane]), 0.0


@inline
def _focusing(block: Record, lane: int, div_b: float, path_gradient: float, fraction: float) -> float:
    """h G / 4"""
    length = block.flight.length[lane]
    return 0.25 * (length * div_b + (clamp(length * path_gradient, -1.0, 1.0) if fraction < 1 else 0.0))


@routine
def _trace(block: Record, models: Models) -> None:
    """Set the flight's `end`, and b and div b there."""
    flight, here, trial, settings = block.flight, block.here, block.trial, block.settings
    trial.count = block.count
    for lane in range(block.count):
        store(flight.end_direction, lane, load(here.direction, lane))
        flight.end_div_b[lane], trial.time[lane] = 0.0, block.probe.time[lane]
    for iteration in range(1 if settings.uniform_gas else _ITERATIONS + 1):
        if iteration:
            wrap(trial, settings)
            sample_gas(block, trial, models.gas, channels.FLOW_GRADIENTS * (iteration == _ITERATIONS))
            for lane in range(block.count):
                store(flight.end_direction, lane, unit_vector(vector_at(trial, channels.FIELD, lane))[0])
        for lane in range(block.count):
            slope = shifted(load(here.direction, lane), 1.0, load(flight.end_direction, lane))
            end = shifted(load(block.position, lane), 0.5 * flight.length[lane] * flight.cosine[lane], slope)
            store(flight.end, lane, end)
            store(trial.position, lane, end)
    for lane in range(0 if settings.uniform_gas else block.count):
        direction, inverse = unit_vector(vector_at(trial, channels.FIELD, lane))
        of_x, of_y = gradient_at(trial, channels.FIELD, lane), gradient_at(trial, channels.FIELD + 1, lane)
        of_z = gradient_at(trial, channels.FIELD + 2, lane)
        growth = dot(direction, (dot(direction, of_x), dot(direction, of_y), dot(direction, of_z)))
        flight.end_inverse_strength[lane], steepest = inverse, 4 / flight.length[lane]
        flight.end_div_b[lane] = clamp((of_x[0] + of_y[1] + of_z[2] - growth) * inverse, -steepest, steepest)


@routine
def _find_end_path(block: Record, models: Models) -> None:
    """The optical depth that the same length has at the end, and the gradient of ln(lambda) there."""
    flight, lanes, trial = block.flight, block.transport, block.trial
    evaluate_at_trial(block, models, True)
    diffusive = False
    for lane in range(block.count):
        path = flight.end_path[lane] = mean_free_path(block, lane, lanes.trial[PARALLEL, lane])
        flight.end_k_perp[lane] = lanes.trial[PERPENDICULAR, lane]
        depth = flight.length[lane] / (flight.centring[lane] * path)
        flight.end_depth[lane] = depth if flight.length[lane] > 0 else flight.depth[lane]
        diffusive |= flight.end_depth[lane] > 2
        ahead = shifted(
            load(flight.end, lane), _DIFFERENCE * flight.length[lane], load(flight.end_direction, lane)
        )
        store(trial.position, lane, ahead)
    if diffusive:
        evaluate_at_trial(block, models, True)
        for lane in range(block.count):
            change = maths.log(
                mean_free_path(block, lane, lanes.trial[PARALLEL, lane]) / flight.end_path[lane]
            )
            gradient = change / (_DIFFERENCE * flight.length[lane])
            smooth = (abs(change) < 10 * _DIFFERENCE) & (flight.end_depth[lane] > 2)
            flight.end_path_gradient[lane] = gradient if smooth else 0.0


@routine
def _metropolis_accept(block: Record) -> None:
    """Kick again, and accept or reject the flight. A free particle is never rejected, which would scatter it."""
    flight = block.flight
    for lane in range(block.count):
        fraction, end_fraction = flight.time_fraction[lane], smaller(1.0, 2 / flight.end_depth[lane])
        first = _focusing(block, lane, block.here.div_b[lane], flight.path_gradient[lane], fraction)
        second = _focusing(block, lane, flight.end_div_b[lane], flight.end_path_gradient[lane], end_fraction)
        arc = flight.length[lane] * flight.cosine[lane]
        flight.cosine[lane] = kicked(flight.cosine[lane], second)
        # (1 - mu'^2) / (1 - mu^2), in a form that holds at mu = 1
        growth, cosine = maths.exp(first + second), block.pitch.cosine[lane]
        jacobian = 4 / (growth * (1 + cosine) + (1 - cosine) / growth) ** 2
        area_ratio = maths.exp(0.5 * arc * (block.here.div_b[lane] + flight.end_div_b[lane]))
        odds = jacobian * end_fraction * area_ratio
        free = ((fraction == 1) & (end_fraction == 1)) | (flight.length[lane] == 0)
        passed = free | (random.uniform(block.words[0, lane]) * fraction < odds)
        flight.accepted[lane] = passed & (flight.mirrored[lane] == 0)


@routine
def _note_divergence(block: Record) -> None:
    """Uniformity is kept where div B is not 0, so the magnetic moment and the flux along a line drift instead."""
    flight, here = block.flight, block.here
    for lane in range(block.count):
        arc = dot(
            shifted(load(flight.end, lane), -1.0, load(block.position, lane)), load(here.direction, lane)
        )
        change = 0.5 * arc * (here.div_b[lane] + flight.end_div_b[lane])
        change += maths.log(here.inverse_field_strength[lane] / flight.end_inverse_strength[lane])
        counts = (flight.accepted[lane] != 0) & (
            here.inverse_field_strength[lane] * flight.end_inverse_strength[lane] > 0
        )
        block.pitch.flux_error[lane] += change if counts else 0.0
        block.unresolved[rows.FLUX_ALONG_FLIGHT, lane] += abs(block.pitch.flux_error[lane]) > 1


@routine
def _meet_walls(block: Record, physics: Physics) -> None:
    """A flight that ends beyond a mirror is rejected, which sends the packet back along its line."""
    flight = block.flight
    walls.find_distances(flight.end, block.count, physics.walls, block.scratch)
    for lane in range(block.count):
        if block.scratch[lane] < 0 and flight.accepted[lane] and flight.length[lane] > 0:
            start, end = load(block.position, lane), load(flight.end, lane)
            crossing, reflects = walls.first_crossing(physics.walls, start, end)
            if reflects:
                flight.accepted[lane] = 0.0
            else:
                fraction = norm(shifted(crossing, -1.0, start)) / norm(shifted(end, -1.0, start))
                block.dt[lane] *= clamp(fraction, 1e-9, 1.0)
                block.fate[lane] = ESCAPED
                store(flight.end, lane, crossing)


def noise(block: Record) -> None:
    """Nothing moves a packet that its flight took out of the run."""
    _ito_noise(block)
    move = block.move
    for lane in range(block.count if block.settings.walled else 0):
        if block.fate[lane] != RUNNING:
            move.arc[lane] = move.variance[PARALLEL, lane] = move.variance[PERPENDICULAR, lane] = 0.0
            store(move.kick, lane, (0.0, 0.0, 0.0))


FOCUSED = Scheme(limit=limit, drift=ito.drift, noise=noise, accept=fly)
