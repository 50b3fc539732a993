"""The loss tables, merged so that a step reads as few of them as the gas allows."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.engine.block import COLUMN, PROCESS
from cosmito.gas import composition
from cosmito.gas import probe as channels
from cosmito.gas.base import GasModel
from cosmito.gas.probe import vector_at
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.vectors import dot
from cosmito.processes.tables import MOMENTA, ProcessTables
from cosmito.processes.targets import Target

# A driver is the local quantity that multiplies a column. It is one of the targets or, where the composition or the
# radiation is the same everywhere, one of these three.
_ONE, _DENSITY, _DENSITY_LOG = int(Target.NOTHING), -2, -3
_ELECTRONS, _ELECTRONS_LOG = int(Target.ELECTRONS), int(Target.ELECTRONS_LOG)
_FIELD_SQUARED, _BLACKBODY = int(Target.FIELD_SQUARED), int(Target.BLACKBODY)
#: Densities are counted in this unit, in which their logarithm is small.
_UNIT_DENSITY = 1e-24

_mass_per_hydrogen = inline(composition.mass_per_hydrogen)
_free_electrons = inline(composition.free_electrons_per_hydrogen)


def merge_columns(tables: ProcessTables, gas: GasModel, species: int) -> tuple[Array, Array, Floats]:
    """The `columns`, `rates` and `scales` of block.Physics, for the codes below `species`."""
    merged: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros((species, len(MOMENTA))))
    for term, rates in zip(tables.terms, tables.rates, strict=True):
        sink = PROCESS + int(term["process"]) if term["collision"] < 0 else -1
        for driver, factor in _drivers(int(term["target"]), gas):
            if factor:
                merged[driver, sink][term["species"]] += factor * rates
    kept = sorted(key for key, rates in merged.items() if rates.any())
    groups = -(-len(kept) // 8)
    rates, scales = np.zeros((8 * groups, species, len(MOMENTA))), np.ones(8 * groups)
    for column, key in enumerate(kept):
        scales[column] = np.abs(merged[key]).max()
        rates[column] = merged[key] / scales[column]
    rates[np.abs(rates) < 1e-33] = 0  # subnormal numbers are slow
    rates = np.moveaxis(rates.reshape(groups, 8, species, len(MOMENTA)), 1, -1)
    return np.array(kept, COLUMN), np.ascontiguousarray(rates, np.float32), scales


def _drivers(target: int, gas: GasModel) -> Iterator[tuple[int, float]]:
    """A target as a sum of drivers, each with its factor."""
    constants = gas.constants()
    abundances = constants[channels.ABUNDANCE :]
    hydrogen = _UNIT_DENSITY / composition.mass_per_hydrogen(abundances)
    electrons = hydrogen * composition.free_electrons_per_hydrogen(abundances)
    if target == Target.NOTHING:
        yield _ONE, 1.0
    elif target >= _BLACKBODY and not gas.traits.radiation_varies:
        yield _ONE, constants[channels.DILUTION + target - _BLACKBODY]
    elif target >= _FIELD_SQUARED or gas.traits.composition_varies:
        yield target, 1.0
    elif target < _ELECTRONS:
        yield _DENSITY, hydrogen * abundances[target]
    elif target == _ELECTRONS:
        yield _DENSITY, electrons
    elif electrons > 0:
        yield _DENSITY, electrons * math.log(electrons)
        yield _DENSITY_LOG, electrons


@inline
def _times_log(x: float) -> float:
    return x * maths.log(x) if x > 0 else 0.0


@routine
def fill_amounts(block: Record, driver: int, first: int | np.int64, last: int) -> None:
    """Put the amount of a driver in `scratch`, for a range of lanes. See processes.targets."""
    value, out = block.probe.value, block.scratch
    first = max(first, 0)  # tells the compiler that no index is negative
    if driver == _ONE:
        out[first:last] = 1.0
    elif driver < 0:
        for lane in range(first, last):
            out[lane] = value[channels.DENSITY, lane] * (1 / _UNIT_DENSITY)
    elif driver >= _BLACKBODY:
        for lane in range(first, last):
            out[lane] = value[channels.DILUTION + driver - _BLACKBODY, lane]
    elif driver == _FIELD_SQUARED:
        for lane in range(first, last):
            field = vector_at(block.probe, channels.FIELD, lane)
            out[lane] = dot(field, field)
        for lane in range(first, last if block.settings.focused else first):  # (3/2) sin^2 of the pitch angle
            out[lane] *= 1 + block.pitch.time_fraction[lane] * (0.5 - 1.5 * block.pitch.cosine[lane] ** 2)
        for lane in range(first, last if block.settings.random_field else first):
            out[lane] += value[channels.RANDOM_FIELD, lane] ** 2
    else:
        row = channels.ABUNDANCE + min(driver, channels.ABUNDANCE_COUNT - 1)
        for lane in range(first, last):
            abundances = value[channels.ABUNDANCE :, lane]
            fraction = value[row, lane] if driver < _ELECTRONS else _free_electrons(abundances)
            out[lane] = fraction * value[channels.DENSITY, lane] / _mass_per_hydrogen(abundances)
    if driver in (_DENSITY_LOG, _ELECTRONS_LOG):
        for lane in range(first, last):
            out[lane] = _times_log(out[lane])
