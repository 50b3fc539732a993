"""The persistent walk: diffusion along lines, by strides that are tested at their ends.

The tensor is a sum of diffusions along families of lines. In each family a packet has a heading and a memory length
l = K / u, where u is its speed. A step picks one family, and proposes a stride h along it. With A the area of a tube of
lines, R the integral of ds / (A K) over the stride, and m = l / (A K), the packet goes on with the probability

    P = (m + m_back) / (R + m_end + m_back),

and otherwise stays and turns back. That makes the integral of ds / (A K), plus m along the heading, a martingale. So
Fick's law holds exactly across any change in A or K, and no gradient is needed. It is the telegraph process of
Goldstein and Kac, as a lifted Metropolis chain; docs/architecture.md derives it.

Isotropic diffusion that is the same everywhere needs no test, and is a Gaussian kick.
"""

import math

from numpy import uint64

from cosmito.core.arrays import Record
from cosmito.engine import block as rows
from cosmito.engine.background import mean_diffusion, streaming_drift
from cosmito.engine.block import Models, Physics
from cosmito.engine.draws import draw_normals, draw_words
from cosmito.engine.lanes import ESCAPED
from cosmito.engine.motion import tracing, walls
from cosmito.engine.motion.commit import moving_time
from cosmito.engine.motion.solenoidal_tracing import look_up_field, trace_strides
from cosmito.engine.schemes.families import group_diffusion, group_of
from cosmito.engine.schemes.interface import Scheme
from cosmito.engine.schemes.memory import memory_length
from cosmito.engine.schemes.state import AXES, CROSS_LINES, FAMILIES, FIELD_LINES
from cosmito.engine.schemes.strides import STRETCH, STRIDE, choose_rates
from cosmito.gas import probe as channels
from cosmito.gas.probe import vector_at
from cosmito.numerics import maths, random
from cosmito.numerics.compiler import routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import along_axis, dot, load, norm, scaled, shifted, store, unit_vector
from cosmito.transport.interface import PARALLEL, PERPENDICULAR

#: The memory length may lag this far above the one that is wanted. Beyond that the step is clipped, and too slow.
_MOST_LAG = 4.0


def limit(block: Record, physics: Physics, models: Models) -> None:
    settings, any_new = block.settings, False
    for lane in range(block.count):
        any_new |= block.step[lane] == 0
    if any_new:
        _draw_headings(block)
    if settings.solenoidal:
        # The last stride left the field at its end, which holds unless something else has moved the packet.
        if (
            any_new
            or settings.moving
            or settings.streams
            or settings.magnetic_drifts
            or settings.crosses_field
            or settings.time_dependent
        ):
            look_up_field(block, models)
    else:
        for lane in range(block.count):
            store(block.walk.field, lane, vector_at(block.probe, channels.FIELD, lane))
    choose_rates(block, physics)


@routine
def _draw_headings(block: Record) -> None:
    """A new packet has strides of no length yet, whose signs are its headings. It is partway through a wait."""
    settings = block.settings
    for lane in range(block.count):
        if block.step[lane] == 0:
            bits = random.draw(settings.seed, block.id[lane], 0, settings.interval, random.STRIDE)[3]
            block.walk.waited[lane] = random.uniform(bits)
            for family in range(FAMILIES):
                block.walk.half_stride[family, lane] = -0.0 if (bits >> uint64(family)) & uint64(1) else 0.0


def propose(block: Record, models: Models) -> None:
    strides, trace, trial, settings = block.strides, block.trace, block.trial, block.settings
    _choose_families(block)
    _draw_lengths(block)
    if settings.solenoidal:
        for lane in range(block.count):
            trace.arc[lane] = strides.stride[lane] if strides.family[lane] == FIELD_LINES else 0.0
        trace_strides(block, models)
    if settings.diffusion_varies or not settings.solenoidal or strides.families == FAMILIES:
        _trace_other_families(block, models)
    trial.count = block.count
    for lane in range(block.count):
        store(trial.position, lane, load(strides.end_position, lane))


@routine
def _choose_families(block: Record) -> None:
    """Pick a family in proportion to its rate.

    A packet waits for the inverse of the total rate, and then strides. Uniform packets are uniform while they wait, so
    at a deadline the wait is left unfinished. A step that anything else cuts short strides with a lower probability.
    """
    strides, walk = block.strides, block.walk
    draw_words(block, random.STRIDE)
    for lane in range(block.count):
        dt, left = block.dt[lane], 1 - walk.waited[lane]
        passed = dt * strides.total_rate[lane]
        unfinished = (dt >= block.deadline[lane] - block.elapsed[lane]) & (passed < left)
        uniform = random.uniform(uint64(block.words[0, lane]))
        block.scratch[lane] = math.inf if unfinished else uniform * left / dt
        walk.waited[lane] += passed if unfinished else 0.0
        strides.family[lane], strides.own_half_stride[lane], strides.own_diffusion[lane] = -1, 0.0, 1.0
    for family in range(strides.families):
        group = group_of(family)
        for lane in range(block.count):
            chosen = (block.scratch[lane] >= 0) & (block.scratch[lane] < strides.rate[family, lane])
            block.scratch[lane] -= strides.rate[family, lane]
            if chosen:
                last = walk.half_stride[family, lane]
                strides.family[lane], strides.own_diffusion[lane] = family, strides.diffusion[group, lane]
                strides.own_half_stride[lane] = math.copysign(strides.next_half_strides[family, lane], last)
                strides.short_memory[lane] = abs(last) + walk.surplus[family, lane]


@routine
def _draw_lengths(block: Record) -> None:
    """A stride is at least twice the short memory, or its test could be clipped. Its spread hides the lattice.

    Stretched strides are equal instead, after the first few, so that a packet that turns back retraces them exactly.
    """
    strides, walk, value = block.strides, block.walk, block.transport.value
    for lane in range(block.count):
        half, uniform = strides.own_half_stride[lane], random.uniform(uint64(block.words[1, lane]))
        walk.waited[lane] = 0.0 if strides.family[lane] >= 0 else smaller(walk.waited[lane], 1 - 1e-9)
        stretched = STRIDE * abs(half) > 0.99 * STRETCH * strides.longest_stride[lane]
        equal = STRIDE * (1.0 if block.step[lane] > 2 else 0.5 + uniform)
        along = strides.family[lane] == FIELD_LINES
        strides.stride[lane] = half * (equal if stretched & along else 2 + 2 * (STRIDE - 2) * uniform)
    for lane in range(block.count if block.settings.coefficients_drift else 0):
        centred = group_diffusion(
            group_of(strides.family[lane]), value[PARALLEL, lane], value[PERPENDICULAR, lane]
        )
        strides.stride[lane] *= clamp(centred / strides.own_diffusion[lane], 0.5, 1.5)


@routine
def _trace_other_families(block: Record, models: Models) -> None:
    """All strides but those along a solenoidal field: straight, or through the gas's own field."""
    strides, traced, settings, count = block.strides, block.traced, block.settings, 0
    for lane in range(block.count):
        family, position = strides.family[lane], load(block.position, lane)
        straight = along_axis(family - AXES, 1.0)
        if family == FIELD_LINES or family >= CROSS_LINES:
            straight = tracing.line_direction(load(block.here.direction, lane), family - CROSS_LINES)
        store(traced.position, lane, shifted(position, strides.stride[lane], straight))
        store(traced.heading, lane, (0.0, 0.0, 0.0))
        traced.sense[lane], traced.log_area[lane], traced.before_kink[lane] = 1.0, 0.0, 0.0
    for lane in range(0 if settings.uniform_gas else block.count):
        family = strides.family[lane]
        if family >= CROSS_LINES or (family == FIELD_LINES and not settings.solenoidal):
            tracing.begin_line(block, count, lane, strides.stride[lane], 0.0, max(family - CROSS_LINES, -1))
            store(block.trace.heading, count, (0.0, 0.0, 0.0))
            count += 1
    block.trial.count = count
    tracing.trace_lines(block, models, tracing.WITH_AREA)
    for lane in range(block.count):
        if strides.family[lane] != FIELD_LINES or not settings.solenoidal:
            store(strides.end_position, lane, load(traced.position, lane))


def accept(block: Record, models: Models, physics: Physics) -> None:
    _describe_ends(block, physics)
    _metropolis_accept(block)
    strides, walk, settings = block.strides, block.walk, block.settings
    if settings.walled:
        for lane in range(block.count):
            if strides.end_wall_distance[lane] < 0 and strides.family[lane] >= 0:
                _meet_wall(block, physics, lane)
    for lane in range(block.count):
        accepted = strides.accepted[lane] != 0
        store(
            block.position, lane, load(strides.end_position, lane) if accepted else load(block.position, lane)
        )
        store(walk.field, lane, load(strides.end_field, lane) if accepted else load(walk.field, lane))
        heading = strides.end_sense[lane] if accepted else -1.0
        block.scratch[lane] = math.copysign(strides.own_half_stride[lane], heading * strides.stride[lane])
    for family in range(strides.families):
        for lane in range(block.count):
            if strides.family[lane] == family:
                walk.half_stride[family, lane], walk.excess[family, lane] = block.scratch[lane], 0.0
                walk.surplus[family, lane] = strides.surplus[lane] * strides.accepted[lane]


@routine
def _describe_ends(block: Record, physics: Physics) -> None:
    """Set the area, the coefficient, the long memory and the sense at the end of each stride."""
    strides, walk, settings = block.strides, block.walk, block.settings
    trial, traced = block.trial, block.traced
    for lane in range(block.count):
        strides.end_diffusion[lane], strides.end_sense[lane] = strides.own_diffusion[lane], 1.0
    for lane in range(block.count if settings.solenoidal else 0):
        start, end = load(walk.field, lane), load(strides.end_field, lane)
        strides.area_ratio[lane] = math.sqrt(dot(start, start) / dot(end, end))
    if settings.diffusion_varies or not settings.solenoidal or strides.families == FAMILIES:
        for lane in range(block.count):
            if strides.family[lane] != FIELD_LINES or not settings.solenoidal:
                strides.area_ratio[lane] = maths.exp(traced.log_area[lane])
                strides.end_sense[lane] = traced.sense[lane]
    for lane in range(0 if settings.solenoidal else block.count):
        field = vector_at(trial, channels.FIELD, lane)
        store(strides.end_field, lane, field)
        flux = norm(field) * traced.before_kink[lane]  # if the trace ended just beyond a discontinuity
        strides.area_ratio[lane] /= flux if flux > 0 else 1.0
        if traced.sense[lane] * dot(unit_vector(field)[0], load(traced.heading, lane)) < tracing.REVERSED:
            strides.end_sense[lane] = -traced.sense[lane]
    if settings.diffusion_varies or not settings.solenoidal:
        values = block.transport.trial if settings.diffusion_varies else block.transport.value
        for lane in range(block.count):
            parallel, perpendicular = values[PARALLEL, lane], values[PERPENDICULAR, lane]
            valid = (parallel >= 0) & (perpendicular >= 0) & (parallel + perpendicular < math.inf)
            field = load(strides.end_field, lane)
            if dot(field, field) == 0:
                parallel = perpendicular = mean_diffusion(parallel, perpendicular)
            found = group_diffusion(group_of(strides.family[lane]), parallel, perpendicular)
            found = found if settings.diffusion_varies or found == 0 else strides.own_diffusion[lane]
            strides.end_diffusion[lane] = found if valid else math.nan
    walls.find_distances(strides.end_position, block.count, physics.walls, strides.end_wall_distance)
    for lane in range(block.count if settings.surveyed else 0):
        field, distance = load(strides.end_field, lane), strides.end_wall_distance[lane]
        strides.end_memory[lane] = memory_length(block, lane, strides.end_diffusion[lane], field, distance)


@routine
def _metropolis_accept(block: Record) -> None:
    """The Metropolis test. Resistances and memories are in units of 1 / (A K) at the start."""
    strides, walk, settings = block.strides, block.walk, block.settings
    for lane in range(block.count):
        along_field = strides.family[lane] == FIELD_LINES
        long_here = strides.long_memory[lane] if along_field else 0.0
        long_there = strides.end_memory[lane] if along_field else 0.0
        short, factor = abs(strides.own_half_stride[lane]), strides.wanted_memory_factor[lane]
        conductance = strides.area_ratio[lane] * strides.end_diffusion[lane] / strides.own_diffusion[lane]
        inverse = 1 / conductance
        resistance = 0.5 * abs(strides.stride[lane]) * (1 + inverse)
        here = larger(strides.short_memory[lane], walk.memory_factor[lane] * long_here)
        back, wanted = larger(short, factor * long_here), larger(short, factor * long_there)

        # P stays below 1, both ways, if m changes by no more than the resistance.
        there = clamp(wanted * inverse, here - resistance, here + resistance) * conductance
        there = clamp(there, short, larger(strides.short_memory[lane], _MOST_LAG * larger(short, long_there)))
        there = there if conductance > 0 else short
        end = there * inverse
        probability = (here + back) / (resistance + end + back)
        probability = smaller(probability, here / end) if end > here + resistance else probability

        # A packet goes to a place that is not valid, so that it is reported.
        invalid = (conductance != conductance) & (strides.end_diffusion[lane] != 0)
        accepted = (random.uniform(uint64(block.words[2, lane])) < probability) & (conductance > 0) | invalid
        accepted &= strides.family[lane] >= 0
        strides.accepted[lane], strides.own_memory[lane], strides.back_memory[lane] = accepted, here, back
        block.unresolved[rows.SHARP_FEATURE, lane] += accepted & (probability > 1.25)
        lasting = long_there > short
        strides.surplus[lane] = 0.0 if lasting else there - short
        if along_field:
            lagging = there / long_there if lasting & (there > short) else smaller(factor, 1.0)
            walk.memory_factor[lane] = lagging if accepted else factor
    for lane in range(block.count if settings.surveyed and not settings.solenoidal else 0):
        if strides.accepted[lane] and strides.family[lane] == FIELD_LINES:
            flux = (
                strides.area_ratio[lane] * norm(load(strides.end_field, lane)) / norm(load(walk.field, lane))
            )
            walk.flux_error[lane] += maths.log(flux)
            block.unresolved[rows.FIELD_DIVERGENCE, lane] += abs(walk.flux_error[lane]) > 1


@routine
def _meet_wall(block: Record, physics: Physics, lane: int) -> None:
    """A reflecting wall has no conductance. Beyond an absorbing one there is no resistance, and no memory."""
    strides = block.strides
    start, end = load(block.position, lane), load(strides.end_position, lane)
    crossing, reflects = walls.first_crossing(physics.walls, start, end)
    here = strides.own_memory[lane]
    back = strides.back_memory[lane]
    resistance = 0.5 * abs(strides.stride[lane])
    uniform = random.uniform(uint64(block.words[2, lane]))
    strides.accepted[lane] = escapes = not reflects and uniform * (resistance + back) < here + back
    if escapes:
        store(strides.end_position, lane, crossing)
        block.fate[lane] = ESCAPED


def drift(block: Record) -> None:
    for lane in range(block.count):
        block.move.arc[lane] = moving_time(block, lane) * streaming_drift(block, lane)
        store(block.move.kick, lane, (0.0, 0.0, 0.0))


def noise(block: Record) -> None:
    """Kicks follow a clock that does not depend on the place, as the strides do, or they would unmix the packets."""
    walk, move, value, settings = block.walk, block.move, block.transport.value, block.settings
    if settings.diffusion_varies or not settings.crosses_field:
        return
    any_due = False
    for lane in range(block.count):
        dt = moving_time(block, lane)
        since = walk.since_kick[lane] + dt
        variance = walk.kick_variance[lane] + 2 * dt * smaller(
            value[PARALLEL, lane], value[PERPENDICULAR, lane]
        )
        # Where the memory is short everywhere, strides keep an even pace too, so a kick needs no step of its own.
        nearly = 0.5 if block.strides.kick_interval[lane] > 9 * block.strides.memory_time[lane] else 0.999
        due = since > nearly * block.strides.kick_interval[lane]
        due |= dt >= block.deadline[lane] - block.elapsed[lane]
        due &= (dt > 0) & (variance > 0)
        move.variance[PARALLEL, lane] = move.variance[PERPENDICULAR, lane] = variance if due else 0.0
        walk.since_kick[lane], walk.kick_variance[lane] = (0.0, 0.0) if due else (since, variance)
        any_due |= due
    if any_due:
        draw_normals(block, random.MOVE)
        for lane in range(block.count):
            store(
                move.kick, lane, scaled(math.sqrt(move.variance[PARALLEL, lane]), load(block.normals, lane))
            )


WALK = Scheme(limit=limit, propose=propose, accept=accept, drift=drift, noise=noise)
