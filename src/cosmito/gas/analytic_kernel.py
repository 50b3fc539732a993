"""The gas kernel around a user's function, with gradients and the rate of change by finite differences."""

import math
from typing import Any

from cosmito.core.arrays import Floats, Record
from cosmito.gas import probe as channels
from cosmito.gas.base import Traits
from cosmito.gas.composition import ion_mass_per_hydrogen, mass_per_hydrogen
from cosmito.gas.probe import GasData, vector_at
from cosmito.gas.radiation import MAX_BLACKBODIES
from cosmito.gas.state import UNSET
from cosmito.numerics.compiler import inline, routine
from cosmito.numerics.maths import larger
from cosmito.numerics.vectors import dot, load, norm, shifted

#: The index of t among the function's arguments.
TIME = 3
# Where `settings` puts things, counted from the end of the kernel's data.
_DEFAULTS, _BLACKBODIES, _LENGTH_SCALE, _TIME_STEP = -channels.CHANNELS - 3, -3, -2, -1
#: Finite differences span this fraction of the length scale, or of the interval of time.
_DIFFERENCE = 1e-7

_mass_per_hydrogen = inline(mass_per_hydrogen)
_ion_mass_per_hydrogen = inline(ion_mass_per_hydrogen)


def settings(
    defaults: Floats, blackbodies: int, length_scale: float, start: float, end: float
) -> list[float]:
    """What follows the function's own parameters in the kernel's data, for times from `start` to `end`."""
    span = end - start if end < math.inf else 0.0
    return [*defaults, blackbodies, length_scale, max(_DIFFERENCE * span, 1e-12 * abs(start), 1e-30)]


def block_kernel(function: Any, unpack: Any, traits: Traits) -> Any:
    time_dependent, radiation_varies = traits.time_dependent, traits.radiation_varies
    differentiated = (
        channels.DILUTION if traits.composition_varies or traits.random_field else channels.ABUNDANCE
    )
    random_field = traits.random_field
    filled = channels.CHANNELS if radiation_varies else differentiated

    def sample(probe: Record, data: GasData, detail: int) -> None:
        numbers = data.layer.numbers
        parameters, defaults = unpack(numbers), numbers[_DEFAULTS:]
        length_scale, spare = numbers[_LENGTH_SCALE], channels.DILUTION + int(numbers[_BLACKBODIES])
        default_fraction = _ion_fraction(defaults[channels.ABUNDANCE :])
        with_gradients = detail & (channels.FLOW_GRADIENTS | channels.MATTER_GRADIENTS)
        # Evaluate at the position itself (-1), then displaced along x, y, z and t.
        in_time = time_dependent and detail & channels.TIME_DERIVATIVES != 0
        for axis in range(-1, (TIME + in_time) if with_gradients else 0):
            _displace(probe, axis, length_scale, numbers[_TIME_STEP])
            for lane in range(probe.count):
                x, y, z = load(probe.displaced, lane)
                state = function(x, y, z, probe.displaced[TIME, lane], *parameters)
                out, fraction = probe.trial, default_fraction
                for k in range(3):
                    out[channels.FIELD + k, lane] = state.magnetic_field[k]
                    out[channels.VELOCITY + k, lane] = state.velocity[k]
                if filled > channels.ABUNDANCE:
                    fraction = _store_abundances(out, lane, state.abundances, defaults)
                if random_field:
                    out[channels.RANDOM_FIELD, lane] = state.random_field
                out[channels.DENSITY, lane] = state.density
                out[channels.ION_DENSITY, lane] = _given(state.ion_density, fraction * state.density)
                probe.resolution[lane] = 0.5 * _given(state.length_scale, length_scale)
                if radiation_varies:
                    for k in range(MAX_BLACKBODIES):
                        row = channels.DILUTION + k
                        out[row, lane] = _given(state.dilutions[k], defaults[row])
            _collect(probe, axis, filled, differentiated)
        if radiation_varies and spare < channels.CHANNELS and probe.value[spare, 0] != 0:
            raise ValueError("there are more dilutions than the gas's `radiation` has blackbodies")

    return sample


@inline
def _given(value: float, default: float) -> float:
    return default if value == UNSET else value


@inline
def _ion_fraction(abundances: Any) -> float:
    return _ion_mass_per_hydrogen(abundances) / _mass_per_hydrogen(abundances)


@inline
def _store_abundances(out: Floats, lane: int, abundances: Any, defaults: Floats) -> float:
    """Store the abundances, and return the fraction of the mass that is in ions."""
    none_given = True
    for k in range(channels.ABUNDANCE_COUNT):
        none_given &= abundances[k] == UNSET
    for k in range(channels.ABUNDANCE_COUNT):
        default = defaults[channels.ABUNDANCE + k] if none_given else 0.0
        out[channels.ABUNDANCE + k, lane] = _given(abundances[k], default)
    return _ion_fraction(out[channels.ABUNDANCE :, lane])


@routine
def _displace(probe: Record, axis: int, length_scale: float, time_step: float) -> None:
    for lane in range(probe.count):
        for k in range(3):
            probe.displaced[k, lane] = probe.position[k, lane]
        probe.displaced[TIME, lane] = probe.time[lane]
    if axis >= 0:
        step = time_step if axis == TIME else _DIFFERENCE * length_scale
        for lane in range(probe.count):
            probe.displaced[axis, lane] += larger(step, 1e-12 * abs(probe.displaced[axis, lane]))


@routine
def _collect(probe: Record, axis: int, filled: int, with_gradients: int) -> None:
    """Turn the trial values into values, gradients or the rate of change."""
    value, trial = probe.value, probe.trial
    if axis < 0:
        for channel in range(filled):
            for lane in range(probe.count):
                value[channel, lane] = trial[channel, lane]
    elif axis < TIME:
        # A field that reverses across a current sheet is flipped back, so that the reversal adds no gradient.
        for lane in range(probe.count):
            field = vector_at(probe, channels.FIELD, lane)
            sense = -1.0 if dot(field, load(trial[channels.FIELD :], lane)) < 0 else 1.0
            for k in range(3):
                trial[channels.FIELD + k, lane] *= sense
        for channel in range(with_gradients):
            for lane in range(probe.count):
                step = probe.displaced[axis, lane] - probe.position[axis, lane]
                probe.gradient[channel, axis, lane] = (trial[channel, lane] - value[channel, lane]) / step
    else:
        for channel in range(with_gradients):
            for lane in range(probe.count):
                step = probe.displaced[TIME, lane] - probe.time[lane]
                probe.per_time[channel, lane] = (trial[channel, lane] - value[channel, lane]) / step
        for lane in range(probe.count):
            field, density = vector_at(probe, channels.FIELD, lane), value[channels.DENSITY, lane]
            change = norm(shifted(load(trial, lane), -1.0, field)) / norm(field)
            change = larger(larger(0.0, change), abs(trial[channels.DENSITY, lane] / density - 1))
            probe.change_rate[lane] = change / (probe.displaced[TIME, lane] - probe.time[lane])
