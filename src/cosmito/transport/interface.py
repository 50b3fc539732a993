"""The interface between the engine and a transport model.

A transport kernel is ``kernel(lanes, probe, parameters)``. For each of the first ``probe.count`` lanes it
reads the particle from `lanes` and the position, time and gas from `probe`, and fills the four coefficients.
Of their derivatives it need fill only those that `lanes.wanted` asks for and that can differ from zero.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np

from cosmito.core.arrays import Floats, Record
from cosmito.core.constants import SPEED_OF_LIGHT
from cosmito.errors import choose
from cosmito.gas.probe import PROBE
from cosmito.numerics.compiler import WIDTH, inline
from cosmito.text import readable

PARALLEL, PERPENDICULAR, MOMENTUM, STREAMING = range(4)
COEFFICIENT_NAMES = ("k_parallel", "k_perp", "k_momentum", "streaming_speed")
#: This stands in for an infinite K_par in arithmetic.
FREE_FLIGHT = 1e100

# Rows of `cosmic_rays`: each field is followed by the three components of its gradient. So is the steepness
# of the pressure, an inverse length along b. Next are one over the global step and, for a model that needs
# them, the nine second derivatives of each field.
NUMBER_DENSITY, PRESSURE, ENERGY_DENSITY, STEEPNESS, STEP_RATE, CURVATURES = 0, 4, 8, 12, 16, 17
COSMIC_RAY_ROWS = CURVATURES + 27

# Bits of `wanted`.
#: The gradients of the coefficients.
GRADIENTS = 1
#: Their derivatives with respect to ln p. Without it, only streaming_speed needs one.
MOMENTUM_DERIVATIVES = 2
#: The gas changes in time, so `per_time` must include its change.
GAS_CHANGES = 4
#: The probe is at a trial position: put the coefficients there in `trial`, and change no other result.
TRIAL = 8

_ROW = (WIDTH,)
#: The rows that stay with a packet from step to step. They come first, and have eight bytes a lane.
PERSISTENT = [
    ("momentum", "f8", _ROW),
    ("mass", "f8", _ROW),
    ("charge", "f8", _ROW),
    ("source", "i8", _ROW),
    ("horizon", "f8", _ROW),  # the time over which the packet is followed, as a scale
    ("anchor", "f8", (3, WIDTH)),  # where the coefficients were last seen to be steep, or the birthplace
    ("anchor_step", "f8", _ROW),  # max_rms_step there; at first, 0
    ("zone", "f8", _ROW),  # the thickness of the slow zone behind the first jump that it met
]
TRANSPORT_LANES = np.dtype(
    [
        *PERSISTENT,
        ("cosmic_rays", "f8", (COSMIC_RAY_ROWS, WIDTH)),
        ("value", "f8", (4, WIDTH)),
        ("gradient", "f8", (4, 3, WIDTH)),
        ("per_log_momentum", "f8", (4, WIDTH)),
        ("per_time", "f8", (4, WIDTH)),
        ("max_rms_step", "f8", _ROW),  # the rms step that will not jump over structure in the coefficients
        # Diffusion along the field that is to be carried as a drift down the pressure gradient, and that
        # drift, which the engine finds. Unlike streaming, it leaves the momentum alone.
        ("drift_diffusion", "f8", _ROW),
        ("parallel_drift", "f8", _ROW),
        ("inverse_time_scale", "f8", _ROW),  # 1 / the time before the coefficients change suddenly
        ("trial", "f8", (4, WIDTH)),
        ("finite_difference_step", "f8", _ROW),  # workspace
        ("system_size", "f8"),  # the half-width of the boundary or the periodic box, or infinity
        ("accuracy", "f8"),
        ("wanted", "i8"),
        ("padding", "i8", (5,)),
    ],
    align=True,
)
TRANSPORT_KERNEL = numba.void(numba.from_dtype(TRANSPORT_LANES), numba.from_dtype(PROBE), numba.float64[::1])


class Dependence(NamedTuple):
    """What a model's coefficients can depend on, and which of them can differ from zero."""

    position: bool = False
    time: bool = False
    momentum: bool = False
    gas: bool = False
    composition: bool = False
    #: Attributes of `cosmic_rays`, such as "pressure_gradient". Any at all make the run non-linear.
    cosmic_rays: frozenset[str] = frozenset()
    #: Whether the coefficients read a gradient of a field, so that its second derivatives are needed.
    curvature: bool = False
    streams: bool = False
    diffuses: bool = True
    crosses_field: bool = False
    diffuses_in_momentum: bool = False
    source: bool = False
    #: Whether they are known to follow the momentum or the energy, and not the rigidity.
    ignores_charge: bool = False
    #: Whether they take every cosmic ray to carry one elementary charge.
    assumes_unit_charge: bool = False
    #: Whether k_parallel is known to be infinite.
    free_flight: bool = False
    #: Whether k_parallel and k_perp can differ, and whether either can follow the position or the gas.
    anisotropic: bool = True
    diffusion_varies: bool = True


class Transport:
    """How cosmic rays move relative to the gas."""

    _model: "TransportModel"

    def __repr__(self) -> str:
        return readable.summary(self, self._model.describe())


@dataclass(eq=False)
class TransportModel(ABC):
    """A Transport as the engine sees it."""

    dependence: Dependence
    #: What the kernel is called with.
    parameters: Floats
    direction: str
    #: How errors refer to the model.
    title: str

    @abstractmethod
    def kernel(self) -> Any:
        """The block kernel, compiled for TRANSPORT_KERNEL."""

    def user_function(self) -> Any:
        """The compiled UserFunction that gives the coefficients, or None."""
        return None

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """The model as JSON-ready data with a "type". Any change to the physics must change it."""

    @property
    def down_gradient(self) -> bool:
        return self.direction == "down_gradient" and self.dependence.streams

    @property
    def cosmic_ray_fields(self) -> frozenset[str]:
        """The fields that must be reconstructed; none for a linear model."""
        return self.dependence.cosmic_rays | ({"pressure_gradient"} if self.down_gradient else set())


def checked_direction(given: str) -> str:
    return choose(given, ("field", "down_gradient"), "streaming_direction")


@inline
def alfven_speed(field_strength: float, ion_density: float) -> float:
    """B / sqrt(4 pi rho_ion), but no more than the speed of light."""
    speed = field_strength / np.sqrt(4 * np.pi * ion_density) if field_strength > 0 else 0.0
    return SPEED_OF_LIGHT if speed > SPEED_OF_LIGHT else speed


@inline
def scale_coefficient(lanes: Record, coefficient: int, lane: int, factor: float) -> None:
    lanes.value[coefficient, lane] *= factor
    lanes.per_log_momentum[coefficient, lane] *= factor
    lanes.per_time[coefficient, lane] *= factor
    for axis in range(3):
        lanes.gradient[coefficient, axis, lane] *= factor
