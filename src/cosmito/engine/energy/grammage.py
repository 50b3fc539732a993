"""The grammage: the mass of gas per area that a packet has crossed."""

from cosmito.core.arrays import Record
from cosmito.engine.lanes import speed_of
from cosmito.engine.stages import stage
from cosmito.gas import probe as channels


@stage
def add_grammage(block: Record) -> None:
    """Apply the trapezoid rule. The result is kept above 0, since 0 means that a run does not tally it."""
    lanes = block.transport
    for lane in range(block.count):
        rate = block.probe.value[channels.DENSITY, lane] * speed_of(lanes.momentum[lane], lanes.mass[lane])
        block.grammage[lane] += 0.5 * block.dt[lane] * (block.start.grammage_rate[lane] + rate) + 1e-300
        block.start.grammage_rate[lane] = rate
