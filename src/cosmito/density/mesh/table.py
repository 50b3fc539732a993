"""What the meshes need of each packet, as a row of numbers."""

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.species import CHARGES, MASSES, kinetic_energy, speed
from cosmito.density.points import FIELDS
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline, kernel

#: Columns after the position. STREAMING is the signed velocity along b, STREAMING_SPEED the speed that it would have
#: where there is a gradient, and ROOT_DIFFUSION the square root of K_par.
LOG_RIGIDITY, STREAMING, STREAMING_SPEED, ROOT_DIFFUSION = range(3, 7)
#: A packet that has not yet streamed counts as ON_PLATEAU. SAMPLE_KEY is a number from 0 to 1 that the id fixes, by
#: which samples are drawn. BIRTH_RIGIDITY is the primary's momentum at birth over the packet's own charge. From AMOUNT
#: on is what the packet holds of each field.
ON_PLATEAU, SAMPLE_KEY, BIRTH_RIGIDITY, BIRTH_TIME, AMOUNT = range(7, 12)
COLUMNS = AMOUNT + len(FIELDS)

_speed, _energy = inline(speed), inline(kinetic_energy)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def amounts(momentum: float, mass: float) -> tuple[float, float, float]:
    """What one particle adds to each field."""
    return 1.0, _speed(momentum, mass) * momentum / 3, _energy(momentum, mass)


@inline
def log_rigidity(momentum: float, charge: float) -> float:
    return maths.log(momentum / abs(charge))


@kernel
def _fill(records: Array, table: Floats) -> None:
    for row in range(len(records)):
        packet = records[row]
        for axis in range(3):
            table[row, axis] = packet.position[axis]
        table[row, LOG_RIGIDITY] = log_rigidity(packet.momentum, CHARGES[packet.species])
        table[row, BIRTH_RIGIDITY] = packet.birth_momentum / abs(CHARGES[packet.species])
        table[row, STREAMING] = packet.streaming_velocity
        table[row, BIRTH_TIME] = packet.birth_time
        table[row, ON_PLATEAU] = not abs(packet.streaming_velocity) >= packet.streaming_speed > 0
        table[row, STREAMING_SPEED], table[row, ROOT_DIFFUSION] = (
            packet.streaming_speed,
            packet.root_diffusion,
        )
        table[row, SAMPLE_KEY] = ((packet.id * _GOLDEN) >> np.uint64(11)) * 2.0**-53
        for field, amount in enumerate(amounts(packet.momentum, MASSES[packet.species])):
            table[row, AMOUNT + field] = packet.weight * amount


def table_of(records: Array) -> Floats:
    _fill(records, table := np.empty((len(records), COLUMNS)))
    return table


def upper_quartile(values: Floats) -> float:
    """A measure of the larger values that a few fast packets do not move. It is 0 if there are none."""
    return float(np.sort(values)[int(0.75 * len(values))]) if len(values) else 0.0


def with_images(table: Floats, walls: Array) -> Floats:
    """The table, with mirror images beyond these walls whose amounts are such that a uniform cloud stays uniform."""
    for wall in walls:
        offset = table[:, :3] - wall["centre"]
        radial = wall["curved"] * offset
        radius = np.sqrt(np.sum(radial**2, axis=1)) + 1e-100
        outward = wall["normal"] + wall["bulge"] * radial / radius[:, None]
        length = np.sqrt(np.sum(outward**2, axis=1)) + 1e-100
        depth = (wall["offset"] - np.sum(offset * wall["normal"], axis=1) - wall["bulge"] * radius) / length
        near = (depth > 0) & (depth * abs(wall["bulge"]) * wall["curved"].any() < 6 * radius)
        images, jump = table[near], 2 * depth[near] / length[near]
        images[:, :3] += jump[:, None] * outward[near]
        growth = (1 + jump * wall["bulge"] / radius[near]) ** max(wall["curved"].sum() - 1, 0)
        images[:, AMOUNT:] *= growth[:, None]
        table = np.concatenate([table, images])
    return table
