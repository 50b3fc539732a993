"""How long the walk's strides are, and hence how often each family takes one. The numbers are for accuracy = 1.

A family's mean stride is h = STRIDE s, where the half stride s is also the shortest memory length. A stride has the
length that its start calls for. The memory follows only as the test allows, since an untested change would be
correlated with the heading and act as a drift. After a stride H, with the memory length l, the wait is (H + h) l / 2 K.
"""

import math

from cosmito.core.arrays import Record
from cosmito.engine import block as rows
from cosmito.engine import step_size
from cosmito.engine.background import drift_velocity, gradient_of
from cosmito.engine.block import Physics
from cosmito.engine.motion import walls
from cosmito.engine.schemes.families import ACROSS, ALONG, ISOTROPIC, group_of, split_tensor
from cosmito.engine.schemes.memory import choose_memory
from cosmito.engine.schemes.state import FAMILIES, FIELD_LINES
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import clamp, larger, smaller
from cosmito.numerics.vectors import dot, load, norm
from cosmito.transport.interface import MOMENTUM, PARALLEL, PERPENDICULAR

#: The mean stride, in short memory lengths.
STRIDE = 2.6
#: The longest mean stride along the field with a short memory, in cells.
_CELLS = 0.6
#: Each family takes at least this many strides in an interval, and between collisions.
_FEWEST_STRIDES, _PER_COLLISION = 64.0, 16.0
#: Families that come in threes take turns, so their strides are longer by this factor.
_IN_THREES = 1.25
#: In analytic gas, the change in ln K or ln A along a stride.
_CHANGE = 0.4
#: That limit, and strides between walls, start at this fraction of the longest. The limit grows by this factor a step.
_CAUTION, _GENTLE_GROWTH = 0.25, 1.02
#: Within a long memory the errors of many strides average out, so a stride is this many times the usual length,
#: if that is below the given fraction of the memory length.
STRETCH, _OF_LONG_MEMORY = 1 / _CELLS, 0.4
#: Cutting s with no test acts as a weak drift, so it waits for this factor.
_SLACK = 4.0
#: Strides keep even through an oscillation: after the first steps, which are cautious, the limit from changes in time
#: fades only by this factor a step.
_CAUTIOUS_STEPS, _TIME_FADING = 40, 0.99
#: One stride may lengthen the next by this factor. At a shock they must be alike on both sides, so barely grow.
_GROWTH, _GROWTH_AT_JUMP = 1.25, 1.01


@routine
def choose_rates(block: Record, physics: Physics) -> None:
    """Set the rate of each family. The wait for the next stride, BY_LENGTH, stands for all limits on length."""
    strides, settings = block.strides, block.settings
    split_tensor(block)
    walls.find_distances(block.position, block.count, physics.walls, strides.wall_distance)
    _gather_limits(block)
    if settings.analytic_gas and not settings.uniform_gas:
        _limit_by_gradients(block)
    if settings.surveyed:
        choose_memory(block)
    for group in range(group_of(strides.families - 1) + 1):
        _choose_half_strides(block, group)
    for lane in range(block.count):
        strides.total_rate[lane] = 0.0
    for family in range(strides.families):
        _find_rates(block, family)
    for lane in range(block.count):
        block.limits[rows.BY_LENGTH, lane] = strides.total_rate[lane] / (1 - block.walk.waited[lane])
    if settings.crosses_field and not settings.diffusion_varies:
        _limit_by_kicks(block)


@routine
def _gather_limits(block: Record) -> None:
    """Set `longest_stride`, and the times that the local limits and the run as a whole allow for one."""
    strides, limits, settings = block.strides, block.limits, block.settings
    coarseness, per_collision = 1 / settings.accuracy, _PER_COLLISION * settings.accuracy**2
    of_interval = coarseness**2 / _FEWEST_STRIDES
    for lane in range(block.count):
        by_wall = walls.longest_step(settings.wall_scale, strides.wall_distance[lane])
        length = coarseness * smaller(_CELLS * block.probe.resolution[lane], by_wall)
        strides.longest_stride[lane] = smaller(length, block.transport.max_rms_step[lane])
        strides.longest_wait[lane] = math.inf
        # A steady state is sampled at every age, from about `sample_scale` on.
        span = 2 * (block.elapsed[lane] + block.sample_scale[lane]) if settings.steady else math.inf
        strides.run_wait[lane] = smaller(settings.max_step, of_interval * smaller(block.duration[lane], span))
    for lane in range(
        block.count if settings.momentum_changes or settings.moving or settings.time_dependent else 0
    ):
        rate = larger(limits[rows.BY_FLOW, lane], limits[rows.BY_MOMENTUM, lane])
        # At a jump the compression is a spike. Strides that shrank just there would sample it unfairly.
        rate = step_size.limit_without_compression(block, lane) if block.here.at_jump[lane] else rate
        rate = larger(rate, limits[rows.BY_JUMP, lane])
        earlier = block.walk.time_limit[lane] if block.step[lane] > _CAUTIOUS_STEPS else 0.0
        block.walk.time_limit[lane] = larger(limits[rows.BY_TIME, lane], _TIME_FADING * earlier)
        rate = larger(rate, block.walk.time_limit[lane])
        rate = larger(rate, per_collision * block.here.collision_rate[lane])
        strides.longest_wait[lane] = smaller(strides.longest_wait[lane], 1 / rate)


@routine
def _limit_by_gradients(block: Record) -> None:
    """Set `gentle_stride`, since analytic gas may vary by any factor over its length scale."""
    strides, lanes, here, settings = block.strides, block.transport, block.here, block.settings
    for lane in range(block.count):
        across = strides.diffusion[ACROSS, lane] > 0
        steepest = larger(abs(here.div_b[lane]), 2 * norm(load(here.curvature, lane)) if across else 0.0)
        strides.gentle_stride[lane] = (
            _CHANGE / (settings.accuracy * steepest) if settings.anisotropic else math.inf
        )
    for k in (PARALLEL, PERPENDICULAR, MOMENTUM):
        for lane in range(block.count if settings.coefficients_vary else 0):
            gradient = gradient_of(lanes, k, lane)
            scale = _CHANGE * step_size.coefficient_scale(block, k, lane) / settings.accuracy
            strides.gentle_stride[lane] = smaller(strides.gentle_stride[lane], scale / norm(gradient))
            by_drift = (
                math.inf
                if here.at_jump[lane]
                else 0.5 * scale / abs(dot(drift_velocity(block, lane), gradient))
            )
            strides.longest_wait[lane] = smaller(strides.longest_wait[lane], by_drift)
    # A thin layer is left to the test, and a peak has no gradient to go by, so the limit changes only gradually.
    for lane in range(block.count):
        last, now = block.walk.gentle_stride[lane], strides.gentle_stride[lane]
        first = smaller(now, _CAUTION * strides.longest_stride[lane])
        later = clamp(now, last * (1 / _GROWTH), last * _GENTLE_GROWTH)
        block.walk.gentle_stride[lane] = (
            first if last == 0 else smaller(later, larger(last, 2 * strides.longest_stride[lane]))
        )


@routine
def _choose_half_strides(block: Record, group: int) -> None:
    strides, too_slow = block.strides, False
    for lane in range(block.count):
        wait, longest = strides.longest_wait[lane], strides.longest_stride[lane]
        if group == ISOTROPIC and strides.long_memory[lane] > longest:
            # Rare long strides would miss how diverging field lines amplify small ones.
            wait = smaller(wait, 3 * strides.memory_time[lane])
        if group == ALONG:
            memory = _long_memory(block, group, lane)
            stretched = smaller(STRETCH * longest, block.transport.max_rms_step[lane])
            longest = stretched if _OF_LONG_MEMORY * memory > stretched else longest
        else:
            by_wall = (
                walls.longest_step(block.settings.wall_scale, strides.wall_distance[lane])
                / block.settings.accuracy
            )
            by_model = block.transport.max_rms_step[lane]
            longest = smaller(_IN_THREES * longest, smaller(by_wall, by_model))
        block.scratch[lane] = wait
        strides.wanted_half_stride[group, lane] = longest * (1 / STRIDE)
    for lane in range(block.count):
        half, memory = strides.wanted_half_stride[group, lane], _long_memory(block, group, lane)
        # Strides that shrank in every slow layer would differ on the way in and out, and unmix the packets.
        diffusion = strides.diffusion[group, lane]
        greatest = block.walk.greatest_diffusion[group, lane] = larger(
            block.walk.greatest_diffusion[group, lane], diffusion
        )
        area = smaller(greatest * strides.run_wait[lane], diffusion * block.scratch[lane])
        block.scratch[lane] = area * (1 / STRIDE)  # the most that s l may be
        too_slow |= half * larger(half, memory) > block.scratch[lane]
    for lane in range(block.count if too_slow else 0):
        half, memory = strides.wanted_half_stride[group, lane], _long_memory(block, group, lane)
        if half * larger(half, memory) > block.scratch[lane]:
            half = smaller(math.sqrt(block.scratch[lane]), block.scratch[lane] / memory)
        strides.wanted_half_stride[group, lane] = half


@inline
def _long_memory(block: Record, group: int, lane: int) -> float:
    strides = block.strides
    return strides.wanted_memory_factor[lane] * strides.long_memory[lane] if group == ALONG else 0.0


@routine
def _find_rates(block: Record, family: int) -> None:
    """Other motion can take a packet where s is far too long, before this family strides again. Then s is cut."""
    strides, walk, group = block.strides, block.walk, group_of(family)
    # An escape is late by a part of the first stride's time.
    first = _CAUTION if block.settings.walled else 1.0
    for lane in range(block.count):
        diffusion, wanted = strides.diffusion[group, lane], strides.wanted_half_stride[group, lane]
        half, excess = walk.half_stride[family, lane], walk.excess[family, lane]
        gentle = walk.gentle_stride[lane] * (1 / STRIDE) if walk.gentle_stride[lane] > 0 else math.inf
        size = smaller(first * wanted, gentle) if half == 0 else abs(half)
        size = size if excess == 0 else smaller(size, _SLACK * larger(excess, 1.0) * wanted)
        if diffusion > 0:
            walk.half_stride[family, lane] = math.copysign(size, half)
            walk.excess[family, lane] = size / wanted if excess == 0 else excess
            walk.surplus[family, lane] *= size >= abs(half)
        growth = _GROWTH_AT_JUMP if block.here.at_jump[lane] else _GROWTH
        following = smaller(smaller(wanted, growth * size), gentle)
        strides.next_half_strides[family, lane] = following
        long = walk.memory_factor[lane] * strides.long_memory[lane] if family == FIELD_LINES else 0.0
        area = 0.5 * (size + following) * larger(size + walk.surplus[family, lane], long)
        rate = diffusion / (STRIDE * area) if diffusion > 0 else 0.0
        strides.rate[family, lane] = rate
        strides.total_rate[lane] += rate


@routine
def _limit_by_kicks(block: Record) -> None:
    """A kick comes once in the memory time, unless it would then be too long."""
    strides, value, limit = block.strides, block.transport.value, block.limits[rows.BY_LENGTH]
    for lane in range(block.count):
        group = ACROSS if strides.families == FAMILIES and strides.diffusion[ACROSS, lane] > 0 else ALONG
        half = (
            strides.wanted_half_stride[ACROSS, lane]
            if group == ACROSS
            else strides.wanted_half_stride[ALONG, lane]
        )
        striding = strides.diffusion[ALONG, lane] + strides.diffusion[ACROSS, lane]
        short = STRIDE * half * half / striding if striding > 0 else math.inf
        isotropic = smaller(value[PARALLEL, lane], value[PERPENDICULAR, lane])
        interval = smaller(
            strides.longest_stride[lane] ** 2 / (2 * isotropic),
            smaller(strides.longest_wait[lane], strides.run_wait[lane]),
        )
        strides.kick_interval[lane] = interval = smaller(interval, larger(strides.memory_time[lane], short))
        remaining = larger(interval - block.walk.since_kick[lane], 0.01 * interval)
        limit[lane] = larger(limit[lane], 1 / remaining if isotropic > 0 else 0.0)
