"""Splitting packets where their importance has risen, and Russian roulette where it has fallen.

Each packet remembers the importance that its weight suits. Neither game changes an expectation. A copy takes the whole
state of its lane, such as the heading of a walk, which is correlated with the move that made it split. Only its id, and
so its random numbers, differ.
"""

import math

from numpy import uint64

from cosmito.core.arrays import Record
from cosmito.core.packets import PRODUCED
from cosmito.engine import block as rows
from cosmito.engine.block import GONE, RUNNING, Batch, Models
from cosmito.engine.lanes import clear_and_load, energy_of
from cosmito.engine.stages import evaluate_importance, stage
from cosmito.numerics import maths, random
from cosmito.numerics.compiler import LANES, routine
from cosmito.numerics.maths import clamp, larger

#: A packet is left alone within this factor of its importance.
_WINDOW = math.log(2)
#: A step should change ln(importance) by about this much. Its rate may change by this factor from one step to the next.
_CHANGE, _ADAPTING = 0.6, 2.0
#: A run has at least this many steps, in which to notice a change.
_FEWEST_STEPS = 16.0
#: A backward path is also split as its unsplit weight times p to minus this power rises above its first value.
#: The distribution function falls so at a strong shock.
_INDEX = 4.0
_MOST_COPIES = 1e6
#: Backward paths are split no further once each of a batch has become this many. No other run may depend on batches.
_MOST_PATHS = 100


@stage
def split_packets(block: Record, batch: Batch, models: Models) -> None:
    evaluate_importance(block, block.transport, block.probe, models.importance)
    for lane in range(block.count):
        block.scratch[lane] = maths.log(block.transport.trial[0, lane])
    for lane in range(block.count if block.settings.backward else 0):
        momentum = larger(block.transport.momentum[lane], block.settings.lowest_injected)
        log_boost = _INDEX * math.log(batch.packets[block.slot[lane]].birth_momentum / momentum)
        block.scratch[lane] += larger(0.0, log_boost + math.log(block.weight[lane]) + block.importance[lane])
    for lane in range(block.count):
        change = block.scratch[lane] - block.importance[lane]
        if not abs(change) < math.inf:
            block.bad_importance = lane + 1
        elif abs(change) > _WINDOW and block.fate[lane] == RUNNING:
            _split_or_roulette(block, batch, lane, change)


@stage
def limit_by_importance(block: Record) -> None:
    """Gaussian steps can be so long that they would pass over a whole slope. This follows `split_packets` at once."""
    slowest = _FEWEST_STEPS / block.settings.horizon
    for lane in range(block.count):
        dt, rate = block.dt[lane], block.importance_rate[lane]
        wanted = ((block.scratch[lane] - block.last_importance[lane]) / _CHANGE) ** 2 / dt
        rate = clamp(wanted, rate / _ADAPTING, _ADAPTING * larger(rate, 1 / dt)) if dt > 0 else rate
        block.last_importance[lane] = block.scratch[lane]
        block.limits[rows.BY_IMPORTANCE, lane] = block.importance_rate[lane] = larger(rate, slowest)


@routine
def _split_or_roulette(block: Record, batch: Batch, lane: int, change: float) -> None:
    settings, weight = block.settings, block.weight[lane]
    if change < 0:
        words = random.draw(settings.seed, block.id[lane], block.step[lane], settings.interval, random.SPLIT)
        survives = random.uniform(words[3]) < math.exp(change)
        block.weight[lane] = weight * math.exp(-change) if survives else 0.0
        block.importance[lane] += change
        energy = energy_of(block.transport.momentum[lane], block.transport.mass[lane])
        batch.spent[rows.SAMPLING_NOISE, lane] += (weight - block.weight[lane]) * energy
        block.fate[lane] = RUNNING if survives else GONE
        block.packets_gained -= not survives
        return
    if settings.backward and block.packets_gained > _MOST_PATHS * len(batch.packets):
        return
    count = math.floor(min(math.exp(change) + 0.5, _MOST_COPIES))
    block.weight[lane], block.copies_left[lane] = weight / count, count - 1
    block.importance[lane] += math.log(count)
    block.packets_gained += count - 1
    for row in range(len(batch.persistent)):
        batch.copies[block.stacked, row] = batch.persistent[row, lane]
    for sink in range(len(batch.spent)):
        batch.copied_loss_rates[block.stacked, sink] = batch.start_loss_rates[sink, lane]
    block.stacked += 1


@stage
def load_copies(block: Record, batch: Batch) -> None:
    """Fill the free lanes, with the latest copies first so that few are waiting."""
    while block.count < LANES and block.stacked:
        _load_copy(block, batch, block.count)
        block.count += 1
    while block.count < LANES and block.next < len(batch.packets):
        clear_and_load(block, batch, block.count)
        block.count += 1


@routine
def _load_copy(block: Record, batch: Batch, lane: int) -> None:
    """A copy starts with a step of no length, since the last one is already finished."""
    settings, top = block.settings, block.stacked - 1
    for row in range(len(batch.persistent)):
        batch.persistent[row, lane] = batch.copies[top, row]
    for sink in range(len(batch.spent)):
        batch.spent[sink, lane], batch.start_loss_rates[sink, lane] = 0.0, batch.copied_loss_rates[top, sink]
    number = block.copies_left[lane]
    batch.copies[top, rows.COPIES_LEFT_ROW] = number - 1
    block.stacked -= number == 1
    a, b, _, _ = random.draw(settings.seed, block.id[lane], block.step[lane], settings.interval, random.SPLIT)
    words = random.philox(settings.seed, random.joined(a, b) ^ block.id[lane], uint64(number))
    block.id[lane] = (random.joined(words[0], words[1]) & ~PRODUCED) | (block.id[lane] & PRODUCED)
    block.is_copy[lane], block.dt[lane], block.start.momentum[lane] = 1, 0.0, block.transport.momentum[lane]
    block.optical_depth[lane] = -math.log(random.uniform(words[2]))
