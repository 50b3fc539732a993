"""The interface between the engine and a gas model: a block of positions, and the gas found there.

A gas kernel is ``kernel(probe, data, detail)``. For each of the first ``probe.count`` lanes it reads
``position`` and ``time``, and fills what ``detail`` asks for. Channels that are the same everywhere are
filled once, from ``GasModel.constants``, and a kernel may leave them alone. A kernel must be safe for any
position, NaN and far outside the domain included, and a lane's result may depend on that lane only.
"""

from typing import NamedTuple

import numba
import numpy as np

from cosmito.core.arrays import Array, Floats, Record, Vector
from cosmito.gas.composition import ABUNDANCES
from cosmito.gas.radiation import MAX_BLACKBODIES
from cosmito.numerics.compiler import LANES, WIDTH, inline

# Channels, in three groups of eight. A vector takes three channels.
FIELD, DENSITY, VELOCITY, ION_DENSITY = 0, 3, 4, 7
ABUNDANCE = 8
#: The rms of an isotropic field that only losses and emission see. Analytic gas alone has one.
RANDOM_FIELD = 14
DILUTION = 16
CHANNELS = DILUTION + MAX_BLACKBODIES
ABUNDANCE_COUNT = len(ABUNDANCES)

# Bits of `detail`. With none set, a kernel need fill only the values of the field and the velocity.
#: The values of density and ion density; `resolution` and `change_rate`.
MATTER = 1
#: The gradient of the field and of the velocity, as interpolated.
FLOW_GRADIENTS = 2
#: The gradient of density and ion density, and of the abundances if those are asked for.
MATTER_GRADIENTS = 4
#: The values of the abundances.
COMPOSITION = 8
#: The values of the dilutions.
RADIATION = 16
#: The derivatives in time, at a fixed position, of the channels that have gradients.
TIME_DERIVATIVES = 32

PROBE = np.dtype(
    [
        ("count", "i8"),
        ("padding", "i8", (7,)),  # aligns the rows with cache lines
        ("position", "f8", (3, WIDTH)),
        ("time", "f8", (WIDTH,)),
        ("resolution", "f8", (WIDTH,)),  # the local cell size, or the length on which the gas varies
        ("change_rate", "f8", (WIDTH,)),  # 1 / the time in which the gas changes at this position
        ("value", "f8", (CHANNELS, WIDTH)),
        ("gradient", "f8", (DILUTION, 3, WIDTH)),  # [channel, axis, lane]
        ("per_time", "f8", (DILUTION, WIDTH)),
        # Workspace of gas.analytic
        ("displaced", "f8", (4, WIDTH)),  # x, y, z and t
        ("trial", "f8", (CHANNELS, WIDTH)),
        # Workspace of gas.interpolation
        ("corner", "i8", (WIDTH,)),  # the first of the eight cells around the point
        ("pitch", "i8", (2, WIDTH)),  # the cells from one x, and from one y, to the next
        ("coordinate", "f8", (3, WIDTH)),  # in the mesh's own coordinates
        ("fraction", "f4", (4, WIDTH)),  # of the way to the next cell, along each axis
        ("inverse_size", "f4", (4, WIDTH)),  # a unit length of the mesh over the cell's size, by axis
        ("octets", "f4", (4, WIDTH, 8)),
        # Workspace of gas.charts.cell_kernel
        ("frame", "f8", (6, WIDTH)),
        ("jacobian", "f8", (3, WIDTH)),  # cells of level 0 per length, along each of the mesh's axes
        ("table_row", "f8", (3, WIDTH)),  # the coefficients of an uneven axis map at the point
        # Workspace of gas.series: what the earlier snapshot gave
        ("earlier_resolution", "f8", (WIDTH,)),
        ("earlier_value", "f8", (CHANNELS, WIDTH)),
        ("earlier_gradient", "f8", (DILUTION, 3, WIDTH)),
    ],
    align=True,
)


class Layer(NamedTuple):
    """One snapshot's numbers, laid out as its kernel chooses."""

    numbers: Floats = np.zeros(0)
    indices: Array = np.zeros(0, np.int32)
    cells: Array = np.zeros(0, np.float32)


class GasData(NamedTuple):
    """A kernel's parameters. Only a time series uses the second layer."""

    layer: Layer = Layer()
    later: Layer = Layer()


GAS_DATA = numba.typeof(GasData())
GAS_KERNEL = numba.void(numba.from_dtype(PROBE), GAS_DATA, numba.int64)


@inline
def place_lanes(probe: Record, positions: Floats, first: int) -> int:
    """Fill the lanes from the first three columns of the rows from `first` on, and return how many there are."""
    probe.count = count = min(LANES, len(positions) - first)
    for lane in range(count):
        for axis in range(3):
            probe.position[axis, lane] = positions[first + lane, axis]
    return count


@inline
def vector_at(probe: Record, channel: int, lane: int) -> Vector:
    """The field or the velocity in one lane."""
    value = probe.value
    return value[channel, lane], value[channel + 1, lane], value[channel + 2, lane]


@inline
def gradient_at(probe: Record, channel: int, lane: int) -> Vector:
    gradient = probe.gradient
    return gradient[channel, 0, lane], gradient[channel, 1, lane], gradient[channel, 2, lane]
