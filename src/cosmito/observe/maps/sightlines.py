"""Integrals of the gas along lines of sight, in steps set by its own resolution."""

import math
from typing import Any

import numba
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Floats, Record
from cosmito.core.constants import ELECTRON_REST_ENERGY, ELEMENTARY_CHARGE
from cosmito.core.models import model_of
from cosmito.errors import InputError
from cosmito.gas import probe as channels
from cosmito.gas.composition import free_electrons_per_hydrogen, mass_per_hydrogen
from cosmito.gas.probe import GAS_DATA, GAS_KERNEL, PROBE, GasData
from cosmito.numerics.compiler import LANES, inline, kernel, specialised
from cosmito.observe.maps.geometry import Rays, crossings
from cosmito.observe.maps.scene import Scene

#: The integrals: the length in the gas, n_H, n_e B towards the observer, n_e n_i for ions of charge 1 and of
#: charge 2, and the dilution of each blackbody.
LENGTH, HYDROGEN, FARADAY, SINGLY_CHARGED, DOUBLY_CHARGED, DILUTION = range(6)
#: Turns the integral FARADAY into a rotation measure, in rad/cm^2.
ROTATION = ELEMENTARY_CHARGE**3 / (2 * math.pi * ELECTRON_REST_ENERGY**2)

#: The two nodes of Gauss's rule.
_NODES = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
#: The fraction of the gas's resolution that one step spans. It is irrational, so that the errors made where steps
#: straddle the edges of cells cancel along a ray.
_STEP = (3 - math.sqrt(5)) / 2
_MOST_LENGTHS = 1e6
_CHUNK = 8192

_mass_per_hydrogen = inline(mass_per_hydrogen)
_free_electrons_per_hydrogen = inline(free_electrons_per_hydrogen)


def integrals(scene: Scene, rays: Rays, otherwise: str = "") -> Floats:
    """[ray, integral]. `otherwise` is the way to do without them, for an error message."""
    population, gas = scene.model, model_of(scene.population.gas)
    start, end = crossings(scene.gas_walls(), rays)
    if not np.isfinite(end - start).all():
        raise InputError(
            "The gas has no end along the line of sight. Say where it ends with extent=, such as "
            f"cosmito.Sphere(radius), or use fold=True for a periodic box.{otherwise}"
        )
    time = population.time
    gas.knots(time, time)
    probe = np.zeros(1, PROBE)[0]
    gas.prepare(probe)
    probe["time"] = time
    towards = np.broadcast_to(rays.towards, rays.origin.shape)
    used = np.nonzero(end > start)
    owners, start, end = used[1], start[used], end[used]
    paths = np.column_stack(
        [rays.origin[owners] + start[:, None] * towards[owners], towards[owners], end - start]
    )
    # A ray through a mesh with walls on every side must end, however small its finest cells.
    bounded = gas.domain is not None and not any(gas.domain.periodic) and not any(population.period)
    most = math.inf if bounded else _MOST_LENGTHS
    sums = np.zeros((len(paths), DILUTION + len(gas.radiation)))
    box, march = np.array([population.corner, population.period], float), specialised(_march, _MARCH)
    for first in range(0, len(paths), _CHUNK):
        rows = slice(first, first + _CHUNK)
        if not march(
            *gas.sampler(time, time), probe, paths[rows], box, np.zeros((3, LANES)), sums[rows], most
        ):
            raise InputError(
                f"A line of sight crosses over {_MOST_LENGTHS:.0e} lengths of the gas. Give a smaller extent."
            )
    for ray in np.flatnonzero(~np.isfinite(sums).all(axis=1))[:1]:
        raise InputError(
            f"The gas is NaN or infinite on the line of sight from {units.position_text(paths[ray, :3])}. "
            "Make it valid there, or give a smaller extent."
        )
    return np.column_stack([np.bincount(owners, column, len(rays.origin)) for column in sums.T]).astype(float)


@inline
def _add(value: Floats, lane: int, path: Floats, length: float, sums: Floats) -> None:
    x = value[channels.ABUNDANCE :, lane]
    nuclei = value[channels.DENSITY, lane] / _mass_per_hydrogen(x)
    electrons = nuclei * _free_electrons_per_hydrogen(x) * length
    sums[LENGTH] += length
    sums[HYDROGEN] += nuclei * length
    for axis in range(3):
        sums[FARADAY] += electrons * value[channels.FIELD + axis, lane] * path[3 + axis]
    sums[SINGLY_CHARGED] += electrons * nuclei * (x[1] + x[4])
    sums[DOUBLY_CHARGED] += electrons * nuclei * x[5]
    for k in range(len(sums) - DILUTION):
        sums[DILUTION + k] += length * value[channels.DILUTION + k, lane]


@kernel
def _march(
    gas: Any,
    data: GasData,
    probe: Record,
    paths: Floats,
    box: Floats,
    lanes: Floats,
    sums: Floats,
    most: float,
) -> bool:
    """Each path is a start, a direction and a length. A ray's first step has no length, and finds the resolution."""
    ray, done, step = lanes[0], lanes[1], lanes[2]
    probe.count = waiting = 0
    while probe.count or waiting < len(paths):
        while probe.count < LANES and waiting < len(paths):
            ray[probe.count], done[probe.count], step[probe.count] = waiting, 0.0, 0.0
            probe.count, waiting = probe.count + 1, waiting + 1
        for node in _NODES:
            for lane in range(probe.count):
                path = paths[int(ray[lane])]
                for axis in range(3):
                    position = path[axis] + (done[lane] + node * step[lane]) * path[3 + axis]
                    if box[1, axis] > 0:
                        position -= box[1, axis] * np.floor((position - box[0, axis]) / box[1, axis])
                    probe.position[axis, lane] = position
            gas(probe, data, channels.MATTER | channels.COMPOSITION | channels.RADIATION)
            for lane in range(probe.count):
                if step[lane] > 0:
                    _add(probe.value, lane, paths[int(ray[lane])], 0.5 * step[lane], sums[int(ray[lane])])
        kept = 0
        for lane in range(probe.count):
            length, reached = paths[int(ray[lane]), 6], done[lane] + step[lane]
            if length > most * probe.resolution[lane]:
                return False
            if reached < length * (1 - 1e-12):
                ray[kept], done[kept] = ray[lane], reached
                step[kept] = min(_STEP * probe.resolution[lane], length - reached)
                kept += 1
        probe.count = kept
    return True


_MARCH = numba.boolean(
    numba.types.FunctionType(GAS_KERNEL),
    GAS_DATA,
    numba.from_dtype(PROBE),
    *[numba.float64[:, ::1]] * 4,
    numba.float64,
)
