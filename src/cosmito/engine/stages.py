"""Calling kernels through addresses in the block.

Each stage of a step is compiled and cached on its own, when a run first needs it, so no run waits for code that it
will not use. The engine calls a stage like any routine. The call does nothing if the run has left its slot empty.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, cast

import numba
import numpy as np

from cosmito.core.arrays import Array, Floats, Record
from cosmito.engine import block as rows
from cosmito.engine.slots import NEEDED, SLOTS
from cosmito.gas import probe as channels
from cosmito.gas.probe import GAS_DATA, PROBE, GasData
from cosmito.numerics.compiler import F, address_of, linked_kernel, routine, specialised
from cosmito.numerics.intrinsics import indirect_call
from cosmito.transport.interface import STREAMING, TRANSPORT_LANES

#: The types of the stages' arguments, by name.
_TYPES = {
    "block": rows.BLOCK_TYPE,
    "batch": rows.BATCH_TYPE,
    "physics": rows.PHYSICS_TYPE,
    "models": rows.MODELS_TYPE,
    "probe": numba.from_dtype(PROBE),
    "lanes": numba.from_dtype(TRANSPORT_LANES),
    "data": GAS_DATA,
    "parameters": numba.float64[::1],
    "detail": numba.int64,
    "task": numba.int64,
}
_SHARED: dict[str, Callable[..., None]] = {}


def _signature(function: Callable[..., None]) -> Any:
    return numba.void(*(_TYPES[name] for name in inspect.signature(function).parameters))


def slot(function: F, *, passes_block: bool = True) -> F:
    """A call of whatever kernel is in the slot of this name. The function gives only the arguments."""
    offset = rows.BLOCK_TYPE.offset("addresses") + 8 * SLOTS.index(function.__name__)
    return cast(F, indirect_call(function, _signature(function), offset, 0 if passes_block else 1))


def stage(function: F) -> F:
    """A function of the block, and of any other arguments in `_TYPES`, that fills the slot of its own name."""
    _SHARED[function.__name__] = function
    return slot(function)


def _model_slot(function: F) -> F:
    return slot(function, passes_block=False)


@_model_slot
def gas_kernel(block: Record, probe: Record, data: GasData, detail: int) -> None:
    """The gas kernel: see gas.probe."""


@_model_slot
def field_line_kernel(block: Record, probe: Record, data: GasData, detail: int) -> None:
    """The kernel of the solenoidal field: see gas.solenoidal."""


@_model_slot
def transport_kernel(block: Record, lanes: Record, probe: Record, parameters: Floats) -> None:
    """The transport kernel: see transport.interface."""


@_model_slot
def evaluate_importance(block: Record, lanes: Record, probe: Record, parameters: Floats) -> None:
    """See sources.importance."""


@stage
def reverse_gas(block: Record, probe: Record) -> None:
    """Change between the true gas and that which a backward path sees. Doing it twice changes nothing."""
    for lane in range(probe.count):
        probe.time[lane] = -probe.time[lane]
    for channel in range(channels.VELOCITY, channels.VELOCITY + 3 * block.settings.moving):
        for lane in range(probe.count):
            probe.value[channel, lane] = -probe.value[channel, lane]
            for axis in range(3):
                probe.gradient[channel, axis, lane] = -probe.gradient[channel, axis, lane]
    for channel in range(len(probe.per_time) if block.settings.time_dependent else 0):
        for lane in range(0 if channels.VELOCITY <= channel < channels.VELOCITY + 3 else probe.count):
            probe.per_time[channel, lane] = -probe.per_time[channel, lane]


@stage
def reverse_coefficients(block: Record, lanes: Record, probe: Record) -> None:
    """Change between the true coefficients and those which a backward path sees."""
    for lane in range(probe.count if block.settings.streams or block.settings.time_dependent else 0):
        for row in (lanes.value, lanes.trial, lanes.per_log_momentum):
            row[STREAMING, lane] = -row[STREAMING, lane]
        for axis in range(3):
            lanes.gradient[STREAMING, axis, lane] = -lanes.gradient[STREAMING, axis, lane]
        for k in range(STREAMING):
            lanes.per_time[k, lane] = -lanes.per_time[k, lane]


# Models always see the true time and flow.


@routine
def sample_gas(block: Record, probe: Record, data: GasData, detail: int) -> None:
    reverse_gas(block, probe)
    gas_kernel(block, probe, data, detail)
    reverse_gas(block, probe)


@routine
def sample_field_lines(block: Record, probe: Record, data: GasData, detail: int) -> None:
    reverse_gas(block, probe)
    field_line_kernel(block, probe, data, detail)
    reverse_gas(block, probe)


@routine
def evaluate_transport(block: Record, lanes: Record, probe: Record, parameters: Floats) -> None:
    reverse_gas(block, probe)
    reverse_coefficients(block, lanes, probe)
    transport_kernel(block, lanes, probe, parameters)
    reverse_coefficients(block, lanes, probe)
    reverse_gas(block, probe)


@functools.cache
def _compiled(function: Callable[..., None]) -> Any:
    return specialised(linked_kernel(function), _signature(function))


def addresses(settings: Record, scheme: Mapping[str, Any], models: Mapping[str, Any]) -> Array:
    """The block's `addresses`, given a scheme's parts and the models' compiled kernels, any of which may be None."""
    run, found = np.rec.array(settings), np.zeros(len(SLOTS), np.int64)
    functions = {name: _SHARED[name] for name, needed in NEEDED.items() if needed(run)} | dict(scheme)
    kernels = {name: _compiled(function) for name, function in functions.items() if function} | dict(models)
    for name, kernel in kernels.items():
        found[SLOTS.index(name)] = 0 if kernel is None else address_of(kernel)
    return found
