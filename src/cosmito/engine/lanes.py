"""Loading packets into the lanes of a block, storing them when they are done, and making new ones from them."""

import math

from cosmito.core.arrays import Record
from cosmito.core.packets import PRODUCED, Fate
from cosmito.core.species import kinetic_energy, momentum_from_energy, speed
from cosmito.engine import block as rows
from cosmito.engine.block import GONE, RUNNING, Batch
from cosmito.numerics import random
from cosmito.numerics.compiler import LANES, inline, routine
from cosmito.numerics.exact_sum import add_exactly

HELD, ESCAPED, BELOW_FLOOR = int(Fate.HELD), int(Fate.ESCAPED), int(Fate.BELOW_FLOOR)

#: In a steady state a packet's lifetime is unknown at first, so this is taken for it until its rates have been found.
_LONG_TIME = 1e15

#: Every packet passes close to a null of the field now and then, which does no harm.
_TOLERATED_SHARP_STEPS = 0.01

energy_of, momentum_of, speed_of = inline(kinetic_energy), inline(momentum_from_energy), inline(speed)


@routine
def refill(block: Record, batch: Batch) -> None:
    """Store the packets that are done, and give their lanes to new ones. Lanes in use stay contiguous."""
    settings = block.settings
    # Where a step is corrected or checked from the state at its end, a packet stays for one more, of zero length.
    settles = (
        settings.momentum_changes or settings.backward or settings.checks_ends or settings.tallies_grammage
    )
    done = 0
    for lane in range(block.count):
        done += (block.fate[lane] != RUNNING) & ((block.dt[lane] == 0) | (not settles))
    if done == block.count and not block.stacked:
        _replace_all(block, batch)
        return
    for lane in range(block.count - 1 if done else -1, -1, -1):
        if block.fate[lane] != RUNNING and (block.dt[lane] == 0 or not settles):
            _store(block, batch, lane)
            if block.next < len(batch.packets) and not block.stacked:
                clear_and_load(block, batch, lane)
            else:
                block.count -= 1
                for row in range(len(batch.persistent)):
                    batch.persistent[row, lane] = batch.persistent[row, block.count]
                for sink in range(len(batch.spent)):
                    batch.spent[sink, lane] = batch.spent[sink, block.count]
                    batch.start_loss_rates[sink, lane] = batch.start_loss_rates[sink, block.count]


@routine
def _replace_all(block: Record, batch: Batch) -> None:
    """Packets that take few steps all end together, and whole rows are cleared far faster than lanes."""
    for lane in range(block.count):
        _store(block, batch, lane)
    block.count = count = min(LANES, len(batch.packets) - block.next)
    for row in range(block.settings.cleared_rows):
        for lane in range(count):
            batch.persistent[row, lane] = 0
    for lane in range(count):
        _load_packet(block, batch, lane)


@inline
def clear_and_load(block: Record, batch: Batch, lane: int) -> None:
    for row in range(block.settings.cleared_rows):
        batch.persistent[row, lane] = 0
    _load_packet(block, batch, lane)


@routine
def _load_packet(block: Record, batch: Batch, lane: int) -> None:
    """Put the batch's next packet in a lane that has been cleared."""
    settings, particle = block.settings, block.transport
    slot = block.slot[lane] = block.next
    block.next += 1
    packet = batch.packets[slot]
    block.id[lane], block.species[lane], block.generation[lane] = packet.id, packet.species, packet.generation
    block.fate[lane], block.start_time[lane] = RUNNING, packet.time
    block.importance[lane] = packet.importance
    block.weight[lane], block.floor[lane] = packet.weight, settings.floor[packet.species]
    block.duration[lane] = block.deadline[lane] = settings.end - packet.time
    block.start.momentum[lane] = particle.momentum[lane] = packet.momentum
    particle.mass[lane] = settings.mass[packet.species]
    particle.charge[lane] = settings.charge[packet.species]
    particle.source[lane], particle.anchor_step[lane] = packet.source, 0.0
    particle.horizon[lane] = settings.horizon if settings.horizon < math.inf else _LONG_TIME
    for axis in range(3):
        block.position[axis, lane] = packet.position[axis]
        particle.anchor[axis, lane] = packet.birth_position[axis]
    for sink in range(len(batch.spent)):
        batch.spent[sink, lane] = batch.start_loss_rates[sink, lane] = 0.0
    if settings.down_gradient:
        velocity, limit = packet.streaming_velocity, packet.streaming_speed
        block.streaming.last_heading[lane] = (
            rows.NEW if limit == 0 else rows.LEVEL if abs(velocity) < limit else 1 if velocity > 0 else -1
        )
    block.grammage[lane] = packet.grammage
    if settings.focused:
        block.pitch.cosine[lane], block.pitch.time_fraction[lane] = packet.pitch_cosine, 1.0
        block.pitch.flux_error[lane] = 0.0
        block.pitch.age[lane], block.pitch.shows_dipole[lane] = packet.time - packet.birth_time, 1.0
    if settings.collides:  # collisions have no memory, so each interval may draw afresh
        word = random.draw(settings.seed, packet.id, 0, settings.interval, random.COLLISION)[0]
        block.optical_depth[lane] = -math.log(random.uniform(word))


@routine
def _store(block: Record, batch: Batch, lane: int) -> None:
    settings, packet = block.settings, batch.packets[block.slot[lane]]
    fate = block.fate[lane]
    if block.is_copy[lane]:
        # A copy has no record of its own, so it takes the next of the extras, and keeps it only if it is needed.
        batch.extras[block.extras] = packet
        packet = batch.extras[block.extras]
        block.extras += fate != GONE and not (settings.steady and fate == HELD)
    packet.id, packet.fate, packet.importance = block.id[lane], fate, block.importance[lane]
    packet.momentum, packet.weight = block.transport.momentum[lane], block.weight[lane]
    packet.grammage = block.grammage[lane]
    if settings.down_gradient:
        packet.streaming_velocity = block.streaming.velocity[lane]
        packet.streaming_speed = block.streaming.speed[lane]
        packet.root_diffusion = math.sqrt(block.streaming.diffusion[lane])
    if settings.focused:
        packet.pitch_cosine = block.pitch.cosine[lane]
    packet.generation = min(block.generation[lane], 65535)
    packet.time = settings.end if fate == HELD else block.start_time[lane] + block.elapsed[lane]
    for axis in range(3):
        packet.position[axis] = block.position[axis, lane]
    if fate != GONE:
        energy = packet.weight * energy_of(packet.momentum, block.transport.mass[lane])
        add_exactly(batch.budget, rows.HELD + fate, energy)
    for sink in range(len(batch.spent)):
        add_exactly(batch.budget, rows.FIRST_SINK + sink, batch.spent[sink, lane])
    block.advanced += 1
    for kind in range(rows.UNRESOLVED_KINDS):
        at_nulls = kind in (rows.SHARP_FEATURE, rows.LARGE_ORBIT)
        tolerated = _TOLERATED_SHARP_STEPS * block.step[lane] if at_nulls else 0.0
        block.unresolved_packets[kind] += block.unresolved[kind, lane] > tolerated


@routine
def new_secondary(
    block: Record, batch: Batch, lane: int, words: random.Words, species: int, momentum: float, weight: float
) -> None:
    """Add a secondary where the lane's packet is. The last two of the random words become its id."""
    child = new_packet(block, batch, lane)
    child.id = random.joined(words[2], words[3]) | PRODUCED
    child.species, child.momentum, child.weight, child.grammage = species, momentum, weight, 0.0
    child.generation, child.fate, child.birth_time = child.generation + 1, RUNNING, child.time
    for axis in range(3):
        child.birth_position[axis] = child.position[axis]


@inline
def new_packet(block: Record, batch: Batch, lane: int) -> Record:
    """A copy of a lane's packet as it is now, added to the batch's extras."""
    batch.extras[block.extras] = batch.packets[block.slot[lane]]
    packet = batch.extras[block.extras]
    block.extras += 1
    packet.importance, packet.grammage = block.importance[lane], block.grammage[lane]
    if block.settings.focused:
        packet.pitch_cosine = block.pitch.cosine[lane]
    packet.momentum, packet.weight = block.transport.momentum[lane], block.weight[lane]
    packet.generation = min(block.generation[lane], 65534)
    packet.time = block.start_time[lane] + block.elapsed[lane]
    for axis in range(3):
        packet.position[axis] = block.position[axis, lane]
    return packet
