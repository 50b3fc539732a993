"""Coefficients that are powers of the momentum."""

import math
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats, Record
from cosmito.core.constants import ELEMENTARY_CHARGE, PROTON_MASS, SPEED_OF_LIGHT
from cosmito.core.species import PER_VOLT, Momentum, momentum_from_energy
from cosmito.errors import InputError, canonical
from cosmito.gas import probe as channels
from cosmito.gas.probe import gradient_at, vector_at
from cosmito.numerics import maths
from cosmito.numerics.compiler import inline, kernel, routine, specialised
from cosmito.numerics.vectors import dot, load, norm, scaled, shifted, store
from cosmito.text.docstrings import fill_docstring
from cosmito.transport.interface import (
    COEFFICIENT_NAMES,
    GAS_CHANGES,
    MOMENTUM,
    PARALLEL,
    PERPENDICULAR,
    STREAMING,
    TRANSPORT_KERNEL,
    TRIAL,
    Dependence,
    Transport,
    TransportModel,
    alfven_speed,
    checked_direction,
)

# The kernel's parameters: four normalisations, their four indices, and these.
_INDICES, _ALFVEN, _REFERENCE, _REFERENCE_IS_ENERGY, _REFERENCE_IS_RIGIDITY = 4, 8, 9, 10, 11
_DIMENSIONS = (units.DIFFUSIVITY, units.DIFFUSIVITY, units.MOMENTUM_DIFFUSIVITY, units.SPEED)
_PROTON_MOMENTUM = u.Quantity(PROTON_MASS * SPEED_OF_LIGHT, units.MOMENTUM.unit)
#: The greatest gradient of ln v_A, times the resolution of the gas.
_STEEPEST = 1e5
_momentum_from_energy = inline(momentum_from_energy)


@fill_docstring
class PowerLawTransport(Transport):
    """Diffusion and streaming whose coefficients are powers of the momentum or of the rigidity.

    Each coefficient is its given value times ``p / reference_momentum`` to a power. With no arguments, cosmic rays only
    move with the gas.

    Parameters
    ----------
    k_parallel : Quantity, default 0
        The diffusion coefficient along the field, such as "4e28 cm2/s". In a run with pitch angles, "inf" means that
        there is no scattering.
    k_perp : Quantity, default 0
        The diffusion coefficient across the field. Make it equal to ``k_parallel`` for isotropic diffusion.
    k_momentum : Quantity, default 0
        The diffusion coefficient in momentum, as a momentum squared per time.
    index : float, default 0
        The power for ``k_parallel`` and ``k_perp``.
    reference_momentum : Quantity, optional
        The momentum or kinetic energy at which the coefficients have their given values. By default it is the proton's
        mass times the speed of light.
    streaming_speed : Quantity or "alfven", default 0
        The streaming speed. "alfven" stands for the local Alfvén speed of the ions.
    {streaming_direction}
    k_momentum_index : float, default 0
        The power for ``k_momentum``.
    streaming_index : float, default 0
        The power for ``streaming_speed``.
    reference_rigidity : Quantity, optional
        A rigidity such as "4 GV", in place of ``reference_momentum``. The coefficients are then powers of the rigidity,
        as nuclei need.

    Examples
    --------
    >>> import cosmito as cm
    >>> transport = cm.PowerLawTransport(k_parallel="4e28 cm2/s", k_perp="1e28 cm2/s", index=0.5)
    >>> streaming = cm.PowerLawTransport(streaming_speed="alfven", streaming_direction="down_gradient")
    """

    def __init__(
        self,
        k_parallel: Dimensional = 0,
        k_perp: Dimensional = 0,
        k_momentum: Dimensional = 0,
        index: float = 0,
        reference_momentum: Dimensional = _PROTON_MOMENTUM,
        streaming_speed: Dimensional = 0,
        streaming_direction: str = "field",
        *,
        k_momentum_index: float = 0,
        streaming_index: float = 0,
        reference_rigidity: Dimensional = None,
    ) -> None:
        direction = checked_direction(streaming_direction)
        spelled = canonical(streaming_speed) if isinstance(streaming_speed, str) else ""
        alfven = spelled in ("alfven", "alfvén")
        free = _is_infinite(k_parallel)
        given = (
            "1 cm2/s" if free else k_parallel,
            k_perp,
            k_momentum,
            "1 cm/s" if alfven else streaming_speed,
        )
        values = [
            units.non_negative(*each) for each in zip(given, COEFFICIENT_NAMES, _DIMENSIONS, strict=True)
        ]
        values[PARALLEL] = math.inf if free else values[PARALLEL]
        named = {"index": index, "k_momentum_index": k_momentum_index, "streaming_index": streaming_index}
        numbers = {name: units.number(value, name) for name, value in named.items()}
        indices = [numbers["index"], *numbers.values()]
        if reference_rigidity is not None:
            if reference_momentum is not _PROTON_MOMENTUM:
                raise InputError("Give reference_momentum or reference_rigidity, not both.")
            reference_momentum = (
                units.positive(reference_rigidity, "reference_rigidity", units.RIGIDITY) * u.V
            )
        reference = Momentum(reference_momentum, "reference_momentum")
        parameters = np.array(
            [*values, *indices, alfven, reference.values, reference.is_energy, reference.is_rigidity]
        )
        dependence = Dependence(
            momentum=any(indices),
            ignores_charge=any(indices) and not reference.is_rigidity,
            free_flight=free,
            gas=alfven,
            anisotropic=values[PARALLEL] != values[PERPENDICULAR],
            diffusion_varies=False,
            diffuses=values[PARALLEL] + values[PERPENDICULAR] > 0,
            crosses_field=values[PERPENDICULAR] > 0,
            streams=values[STREAMING] > 0,
            diffuses_in_momentum=values[MOMENTUM] > 0,
        )
        self._model = _PowerLawModel(
            dependence, parameters, direction, "The transport model", numbers, reference, alfven
        )


def _is_infinite(given: Any) -> bool:
    if isinstance(given, str):
        number, _, unit = given.strip().partition(" ")
        infinite = canonical(number) in ("inf", "infinity")
    else:
        value, unit = getattr(given, "value", given), str(getattr(given, "unit", ""))
        infinite = isinstance(value, float) and value == math.inf
    if infinite and unit:
        units.positive(f"1 {unit}", "k_parallel", _DIMENSIONS[PARALLEL])
    return infinite


@dataclass(eq=False)
class _PowerLawModel(TransportModel):
    indices: dict[str, float]
    reference: Momentum
    alfven: bool

    def kernel(self) -> Any:
        return specialised(_power_law, TRANSPORT_KERNEL)

    def describe(self) -> dict[str, Any]:
        values = dict(zip(COEFFICIENT_NAMES, map(units.text, self.parameters, _DIMENSIONS), strict=True))
        return {
            "type": "power_law",
            **values,
            **({"streaming_speed": "alfven"} if self.alfven else {}),
            **self.indices,
            "reference_momentum": self.reference.describe(),
            "streaming_direction": self.direction,
        }


@kernel
def _power_law(lanes: Record, probe: Record, parameters: Floats) -> None:
    reference, is_energy = parameters[_REFERENCE], parameters[_REFERENCE_IS_ENERGY] != 0
    is_rigidity = parameters[_REFERENCE_IS_RIGIDITY] != 0
    scale, on_trial = lanes.finite_difference_step, lanes.wanted & TRIAL != 0
    values = lanes.trial if on_trial else lanes.value
    for coefficient in range(4):
        value, index = parameters[coefficient], parameters[_INDICES + coefficient]
        if index != 0 and coefficient != PERPENDICULAR:  # k_perp shares the scale of k_parallel
            inverse = 1 / reference
            for lane in range(probe.count if is_energy else 0):
                ratio = lanes.momentum[lane] / _momentum_from_energy(reference, lanes.mass[lane])
                scale[lane] = maths.exp(index * maths.log(ratio))
            for lane in range(probe.count if is_rigidity else 0):
                ratio = (
                    lanes.momentum[lane] * (inverse * ELEMENTARY_CHARGE / PER_VOLT) / abs(lanes.charge[lane])
                )
                scale[lane] = maths.exp(index * maths.log(ratio))
            for lane in range(0 if is_energy or is_rigidity else probe.count):
                scale[lane] = maths.exp(index * maths.log(lanes.momentum[lane] * inverse))
        for lane in range(probe.count):
            values[coefficient, lane] = value * scale[lane] if index != 0 else value
        if coefficient == STREAMING and parameters[_ALFVEN]:
            for lane in range(probe.count):
                strength = norm(vector_at(probe, channels.FIELD, lane))
                values[STREAMING, lane] *= alfven_speed(strength, probe.value[channels.ION_DENSITY, lane])
            if not on_trial:
                _differentiate_alfven_speed(lanes, probe)
        if index != 0 and not on_trial:
            for lane in range(probe.count):
                lanes.per_log_momentum[coefficient, lane] = index * lanes.value[coefficient, lane]


@routine
def _differentiate_alfven_speed(lanes: Record, probe: Record) -> None:
    """grad ln v_A = (grad B) . B / B^2 - grad ln rho_ion / 2, and likewise in time."""
    gas_changes = lanes.wanted & GAS_CHANGES != 0
    for lane in range(probe.count):
        field, ions = vector_at(probe, channels.FIELD, lane), probe.value[channels.ION_DENSITY, lane]
        squared = dot(field, field)
        speed = alfven_speed(np.sqrt(squared), ions)
        log_gradient = scaled(-0.5 / ions, gradient_at(probe, channels.ION_DENSITY, lane))
        for axis in range(3):
            log_gradient = shifted(
                log_gradient, field[axis] / squared, gradient_at(probe, channels.FIELD + axis, lane)
            )
        # At a singular point of a gas function, the differences are meaningless and can be of any size.
        log_gradient = scaled(
            maths.smaller(1.0, _STEEPEST / (probe.resolution[lane] * norm(log_gradient))), log_gradient
        )
        varies = (speed > 0) & (speed < SPEED_OF_LIGHT)
        gradient = scaled(lanes.value[STREAMING, lane], log_gradient) if varies else (0.0, 0.0, 0.0)
        store(lanes.gradient[STREAMING], lane, gradient)
        growth = dot(field, load(probe.per_time[channels.FIELD :], lane)) / squared
        growth -= 0.5 * probe.per_time[channels.ION_DENSITY, lane] / ions
        lanes.per_time[STREAMING, lane] = (
            lanes.value[STREAMING, lane] * growth if varies & gas_changes else 0.0
        )
