"""The walk's long memory along the field lines of a mesh.

With the shortest memory, under half a stride, the walk costs what independent steps would. With a memory of the time
t_c = K / u^2, its cost grows only as the distance covered. The price is that the mean square displacement is
2 K (t - t_c), so t_c is a small fraction of the shortest time that matters. The numbers are for accuracy = 1.
"""

import math

from cosmito.core.arrays import Record, Vector
from cosmito.engine import block as rows
from cosmito.engine.energy.momentum import process_rate
from cosmito.engine.schemes.families import ALONG
from cosmito.engine.schemes.state import FIELD_LINES
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.vectors import dot, load

#: t_c is at most the first fraction of the interval, or of the packet's age if it can be seen or escape earlier. It is
#: also at most the second fraction of the local loss time.
_OF_INTERVAL, _OF_LOSS_TIME = 0.01, 0.03
#: The memory length is at most this fraction of the distance to a wall, and this multiple of sqrt(K t_c).
_OF_WALL_DISTANCE, _IN_WEAK_FIELD = 0.2, 3.0
#: A dense clump is reported where a packet loses more than this in ln p, both in flying through a cell or two and over
#: the time that the survey allowed.
_THICK = 0.3


@inline
def memory_length(block: Record, lane: int, diffusion: float, field: Vector, wall_distance: float) -> float:
    """K / u, for a speed u in proportion to B. Then A u is constant along a line, and the test seldom fails."""
    weakness = diffusion / (block.surveyed_k_over_b_squared[lane] * dot(field, field))
    length = math.sqrt(diffusion * block.strides.memory_time[lane] * smaller(_IN_WEAK_FIELD**2, weakness))
    return larger(0.0, smaller(length, _OF_WALL_DISTANCE * wall_distance))


@routine
def choose_memory(block: Record) -> None:
    """The survey of the whole mesh sets it, since a packet cannot shed it at once where it finds it too long."""
    strides, walk, settings = block.strides, block.walk, block.settings
    coarseness = settings.accuracy**-2
    span = block.elapsed if settings.steady or settings.walled else block.duration
    for lane in range(block.count):
        strides.memory_time[lane] = coarseness * smaller(block.surveyed_time[lane], _OF_INTERVAL * span[lane])
    for lane in range(block.count):
        diffusion, field = strides.diffusion[ALONG, lane], load(walk.field, lane)
        strides.long_memory[lane] = memory_length(block, lane, diffusion, field, strides.wall_distance[lane])
        strides.wanted_memory_factor[lane] = 1.0
    if settings.momentum_changes or settings.time_dependent:
        _shorten_memory(block)
    for lane in range(block.count):
        if block.step[lane] == 0:
            walk.memory_factor[lane] = strides.wanted_memory_factor[lane]


@routine
def _shorten_memory(block: Record) -> None:
    """Shorten the memory where the packet finds faster changes than the survey did."""
    strides, walk, limits = block.strides, block.walk, block.limits
    per_loss = block.settings.accuracy**2 / _OF_LOSS_TIME
    for lane in range(block.count):
        losses = process_rate(block, lane)
        rate = larger(per_loss * losses, larger(limits[rows.BY_JUMP, lane], limits[rows.BY_TIME, lane]))
        strides.wanted_memory_factor[lane] = math.sqrt(smaller(1.0, 1 / (rate * strides.memory_time[lane])))
        length = walk.memory_factor[lane] * strides.long_memory[lane]
        flight = smaller(length, 2 * block.probe.resolution[lane])
        thick = losses * flight * length > _THICK * strides.diffusion[ALONG, lane]
        thick &= losses * block.surveyed_time[lane] > _THICK
        block.unresolved[rows.DENSE_CLUMP, lane] += thick & (
            length > abs(walk.half_stride[FIELD_LINES, lane])
        )
