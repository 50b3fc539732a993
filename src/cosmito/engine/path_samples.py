"""Samples along each packet's whole path, which together are the steady state.

Sample k is taken at the age t0 (exp(SPACING (k + u)) - 1), with u uniform, and weighs the packet's rate of
birth times d(age)/dk, so any sum over samples is an unbiased estimate of the integral along the path. The
spacing is even in log(age) beyond t0, a fraction of the packet's shortest time scale at birth: brief and
long phases of a life get samples alike.

With a region to focus on, the path is cut into strata instead, with one sample at random in each. Their
lengths grow with the time spent in the region, and most samples outside it are dropped by roulette.
"""

import math

from numpy import uint64

from cosmito.core.arrays import Record
from cosmito.core.packets import PRODUCED
from cosmito.engine.background import drift_velocity, fastest_diffusion
from cosmito.engine.block import RUNNING, Batch, Physics
from cosmito.engine.lanes import HELD, new_packet
from cosmito.engine.motion.walls import find_distances
from cosmito.engine.stages import stage
from cosmito.numerics import random
from cosmito.numerics.compiler import routine
from cosmito.numerics.vectors import norm

#: The spacing of samples in ln(age), and t0 as a fraction of the packet's shortest time scale.
_SPACING, _FIRST = 0.35, 0.2
#: Where the gas or the coefficients vary, a packet may meet its end within this many rms steps of its birth.
_STEPS = 8.0
#: With a focus, a stratum is at least the first fraction of the age. Outside it, the spacing in ln(age) is the second.
_FINEST, _OUTSIDE = 0.01, 1.5
#: The ids of a path's samples step by 2^63 over the golden ratio, so that keeping the smallest thins it evenly.
_GOLDEN = uint64(0x4F1BBCDCBFA53E0B)


@stage
def sample_paths(block: Record, physics: Physics, batch: Batch) -> None:
    settings = block.settings
    if len(physics.focus):
        find_distances(block.probe.position, block.count, physics.focus, block.scratch)
    for lane in range(block.count):
        fresh = block.step[lane] == 0
        if not fresh and (block.elapsed[lane] < block.deadline[lane] or block.fate[lane] != RUNNING):
            continue
        if fresh:
            begin_sampling(block, lane)
        age = _next_in_strata(block, batch, lane) if len(physics.focus) else _next_in_age(block, batch, lane)
        block.deadline[lane] = min(age, block.duration[lane])
        block.transport.horizon[lane] = min(
            block.elapsed[lane] + block.sample_scale[lane] / _FIRST, settings.horizon
        )


@routine
def _next_in_age(block: Record, batch: Batch, lane: int) -> float:
    """Take the sample that is due, and give the age of the next."""
    settings, scale = block.settings, block.sample_scale[lane]
    if block.step[lane] > 0:
        _take_sample(block, batch, lane, _SPACING * (block.elapsed[lane] + scale))
    word = random.draw(settings.seed, block.id[lane], 0, settings.interval, random.PATH_SAMPLE)[2]
    return scale * math.expm1(_SPACING * (block.samples[lane] + random.uniform(word)))


@routine
def _next_in_strata(block: Record, batch: Batch, lane: int) -> float:
    """The same with a focus, within which `scratch` holds each lane's depth."""
    settings, scale, length = block.settings, block.sample_scale[lane], block.stratum_length[lane]
    words = random.draw(
        settings.seed, block.id[lane], block.step[lane] + 1, settings.interval, random.PATH_SAMPLE
    )
    if block.step[lane] > 0:
        inside = block.scratch[lane] >= 0
        block.time_in_focus[lane] += length * inside
        time = length if inside else max(length, _OUTSIDE * (block.elapsed[lane] + scale))
        if inside or random.uniform(words[1]) * time < length:
            _take_sample(block, batch, lane, time)
    start = block.stratum_end[lane]
    length = max(_SPACING * (block.time_in_focus[lane] + scale), _FINEST * start)
    block.stratum_length[lane], block.stratum_end[lane] = length, start + length
    return start + length * random.uniform(words[0])


@routine
def _take_sample(block: Record, batch: Batch, lane: int, time: float) -> None:
    """Add a sample that stands for this much `time` of the path."""
    settings, sample = block.settings, new_packet(block, batch, lane)
    a, b, _, _ = random.draw(settings.seed, block.id[lane], 0, settings.interval, random.PATH_SAMPLE)
    number = random.joined(a, b) + uint64(block.samples[lane]) * _GOLDEN
    sample.id, sample.fate = (number & ~PRODUCED) | (block.id[lane] & PRODUCED), HELD
    sample.weight *= time
    block.samples[lane] += 1


@routine
def begin_sampling(block: Record, lane: int) -> None:
    """Set t0 from the sum of a new packet's rates. It then pauses, so that it is evaluated again with that scale."""
    size = min(
        block.settings.size,
        _STEPS * min(0.5 * block.probe.resolution[lane], block.transport.max_rms_step[lane]),
    )
    escape = (6 * fastest_diffusion(block, lane) / size + norm(drift_velocity(block, lane))) / size
    rate = escape + abs(block.here.loss_rate[lane]) + block.here.collision_rate[lane]
    block.sample_scale[lane] = _FIRST / (rate + 1 / block.settings.horizon)
    block.paused[lane], block.transport.anchor_step[lane] = 1.0, 0.0
