"""Evaluating a kernel of the particle and the gas from Python, for packets that are not being moved."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numba
import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.core.species import CHARGES, MASSES, speed
from cosmito.errors import InputError
from cosmito.gas import probe as channels
from cosmito.gas.base import GasModel
from cosmito.gas.probe import GAS_DATA, GAS_KERNEL, PROBE, GasData, place_lanes
from cosmito.gas.uniform import idle_sampler
from cosmito.numerics.compiler import LANES, kernel, specialised
from cosmito.transport import interface
from cosmito.transport.drifts import bohm_diffusion, unscattered_share
from cosmito.transport.interface import (
    FREE_FLIGHT,
    PARALLEL,
    PERPENDICULAR,
    TRANSPORT_KERNEL,
    TRANSPORT_LANES,
)


@contextlib.contextmanager
def blaming_functions() -> Iterator[None]:
    """Report an exception from a kernel as a fault in a user's function, since our own kernels raise nothing."""
    try:
        yield
    except (ArithmeticError, LookupError, ValueError, AssertionError, RuntimeError) as error:
        raise InputError(
            f"The transport function, the gas function or the importance raised {error!r}."
        ) from None


class Found(NamedTuple):
    """The four values of the kernel, as [value, packet], and the gas where each packet is."""

    values: Floats
    field: Floats
    velocity: Floats
    resolution: Floats

    @property
    def direction(self) -> Floats:
        """0 where there is no field."""
        strength = np.sqrt(np.sum(self.field**2, axis=1, keepdims=True))
        return self.field / np.where(strength > 0, strength, 1)

    def finite(self) -> "Found":
        """With a vast K_par in place of an infinite one."""
        return self._replace(values=np.minimum(self.values, FREE_FLIGHT))

    @np.errstate(all="ignore")
    def drift_potential(self, records: Array) -> Floats:
        """K_A b for these packets, whose curl is their drift."""
        momentum, species = records["momentum"], records["species"]
        strength = np.sqrt(np.sum(self.field**2, axis=1))
        bohm = bohm_diffusion(momentum, speed(momentum, MASSES[species]), CHARGES[species], strength)
        return (
            np.where(strength > 0, bohm * unscattered_share(bohm, self.values[PARALLEL]), 0)[:, None]
            * self.direction
        )

    @property
    def tensor(self) -> Floats:
        """[packet, 3, 3], if the values are transport coefficients."""
        b, along, across = self.direction, self.values[PARALLEL], self.values[PERPENDICULAR]
        isotropic = np.where(b.any(axis=1), across, (along + 2 * across) / 3)
        return (
            isotropic[:, None, None] * np.eye(3)
            + (along - across)[:, None, None] * b[:, :, None] * b[:, None]
        )


def evaluate(
    model: Any, parameters: Floats, gas: GasModel | None, records: Array, position: Floats, stretch: float = 1
) -> Found:
    """At these positions, for the packets' own times, species and sources, and their momenta times `stretch`.

    `model` is compiled as a transport kernel is. One that reads no gas needs none.
    """
    given = np.column_stack(
        [
            position,
            records["time"],
            stretch * records["momentum"],
            MASSES[records["species"]],
            CHARGES[records["species"]],
            records["source"],
        ]
    )
    found = np.zeros((len(records), 11))
    probe, lanes = np.zeros(1, PROBE)[0], np.zeros(1, TRANSPORT_LANES)[0]
    if gas is not None:
        gas.prepare(probe)
    lanes["wanted"] = interface.TRIAL
    times = records["time"]
    knots = gas.knots(times.min(), times.max()) if gas is not None and len(times) else []
    stretches = np.searchsorted(knots, times)
    for each in np.flatnonzero(np.bincount(stretches)):
        rows = stretches == each if len(knots) else slice(None)
        part = found[rows]
        sampler = idle_sampler() if gas is None else gas.sampler(times[rows].min(), times[rows].max())
        with blaming_functions():
            specialised(_evaluate, _EVALUATE)(*sampler, model, parameters, probe, lanes, given[rows], part)
        found[rows] = part
    return Found(found[:, :4].T, found[:, 4:7], found[:, 7:10], found[:, 10])


@kernel
def _evaluate(
    gas: Any,
    data: GasData,
    model: Any,
    parameters: Floats,
    probe: Record,
    lanes: Record,
    given: Floats,
    found: Floats,
) -> None:
    for first in range(0, len(given), LANES):
        count = place_lanes(probe, given, first)
        for lane in range(count):
            row = given[first + lane]
            probe.time[lane], lanes.momentum[lane], lanes.mass[lane] = row[3], row[4], row[5]
            lanes.charge[lane], lanes.source[lane] = row[6], int(row[7])
        gas(probe, data, channels.MATTER | channels.COMPOSITION)
        model(lanes, probe, parameters)
        for lane in range(count):
            row = found[first + lane]
            for k in range(4):
                row[k] = lanes.trial[k, lane]
            for axis in range(3):
                row[4 + axis] = probe.value[channels.FIELD + axis, lane]
                row[7 + axis] = probe.value[channels.VELOCITY + axis, lane]
            row[10] = probe.resolution[lane]


_EVALUATE = numba.void(
    numba.types.FunctionType(GAS_KERNEL),
    GAS_DATA,
    numba.types.FunctionType(TRANSPORT_KERNEL),
    numba.float64[::1],
    numba.from_dtype(PROBE),
    numba.from_dtype(TRANSPORT_LANES),
    *[numba.float64[:, ::1]] * 2,
)
