"""Continuous changes of the weight of a backward path. The budget counts them as sampling."""

from cosmito.core.arrays import Record
from cosmito.engine import block as rows
from cosmito.engine.block import Batch
from cosmito.engine.lanes import energy_of
from cosmito.engine.stages import stage
from cosmito.numerics import maths


@stage
def change_weights(block: Record, batch: Batch) -> None:
    """The trapezoid rule in ln(weight), over the last step."""
    lanes = block.transport
    for lane in range(block.count):
        rate, before = block.here.weight_rate[lane], block.weight[lane]
        block.weight[lane] *= maths.exp(0.5 * block.dt[lane] * (block.start.weight_rate[lane] + rate))
        energy = energy_of(lanes.momentum[lane], lanes.mass[lane])
        batch.spent[rows.SAMPLING_NOISE, lane] += (before - block.weight[lane]) * energy
        block.start.weight_rate[lane] = rate
