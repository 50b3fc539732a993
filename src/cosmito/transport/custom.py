"""Transport given by a user's function, with the derivatives taken for them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats, Record, Vector
from cosmito.errors import InputError
from cosmito.gas.composition import ABUNDANCES
from cosmito.numerics.compiler import routine
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.user_function import UserFunction, parameter_array
from cosmito.numerics.vectors import along_axis, load, scaled, shifted
from cosmito.text.docstrings import fill_docstring
from cosmito.transport.arguments import (
    FUNCTION_SIGNATURE,
    CosmicRays,
    GasHere,
    Particle,
    coefficients,
    cosmic_rays_near,
    gas_near,
    particle_in,
)
from cosmito.transport.interface import (
    GAS_CHANGES,
    GRADIENTS,
    MOMENTUM_DERIVATIVES,
    STREAMING,
    TRANSPORT_KERNEL,
    TRIAL,
    Dependence,
    Transport,
    TransportModel,
    checked_direction,
)
from cosmito.transport.lookahead import Sizes, distance_covered, step_finder, time_scale_finder

_ARGUMENTS = ("x", "y", "z", "t", "particle", "gas", "cosmic_rays")
_RECORDS = (Particle._fields, GasHere._fields, CosmicRays._fields)
# The function is evaluated once as it stands, then with one input varied: x, y, z, or one of these.
_UNCHANGED, _TIME, _MOMENTUM = -1, 3, 4
_DIFFERENCE = 1e-7
#: A relative change this large over a finite difference is a jump, not a gradient.
_JUMP = 0.01


@fill_docstring
class CustomTransport(Transport):
    """Transport whose coefficients are given by a function of position, time, particle and gas.

    The function is compiled, and its derivatives are taken for you. It may use arithmetic, branches, loops, ``math``
    and the parts of NumPy that Numba compiles. Its arguments hold CGS-Gaussian floats, and vectors are tuples:

    - ``particle`` has ``momentum``, ``kinetic_energy``, ``rigidity`` (in statvolts), ``speed``, ``mass``, ``charge``
      and the index of its ``source``.
    - ``gas`` has the mass densities ``density`` and ``ion_density``; the number densities ``hydrogen_density`` and
      ``electron_density``; ``magnetic_field``, ``field_strength``, ``alfven_speed`` (of the ions) and ``velocity``; and
      the six abundances of a ``Composition``.
    - ``cosmic_rays`` has ``number_density``, ``pressure`` and the kinetic ``energy_density``, and the
      gradient of each, such as ``pressure_gradient``. They count the particles of every species that have at
      least this particle's rigidity.

    Parameters
    ----------
    function : callable
        A function ``(x, y, z, t, particle, gas, cosmic_rays)`` that returns ``cosmito.coefficients(...)``.
    nonlinear : bool, default False
        Whether the function may read ``cosmic_rays``.
    {streaming_direction, parameters}
    length_scale : Quantity, optional
        The size of any small, isolated features that the function has in x, y and z. Without it, a step may jump over
        such a feature.

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> def slow_zone(x, y, z, t, particle, gas, cosmic_rays, radius):
    ...     k = 1e26 if x * x + y * y + z * z < radius**2 else 1e28
    ...     return cm.coefficients(k_parallel=k, k_perp=k)
    >>> transport = cm.CustomTransport(slow_zone, parameters={"radius": "20 pc"})
    >>> gas = cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG)
    >>> burst = cm.Source("proton", cm.Monoenergetic("10 GeV"), energy="1e50 erg")
    >>> snapshot = cm.Simulation(gas, transport, burst, processes=[], seed=1).run("10 kyr", packet_count=100)
    >>> snapshot.packets.position.shape
    (100, 3)
    """

    def __init__(
        self,
        function: Any,
        nonlinear: bool = False,
        streaming_direction: str = "field",
        *,
        parameters: Mapping[str, Any] | None = None,
        length_scale: Dimensional = None,
    ) -> None:
        direction = checked_direction(streaming_direction)
        user = UserFunction(function, "transport function", _ARGUMENTS, parameters)
        dependence = _dependence(user)
        if dependence.cosmic_rays and not units.flag(nonlinear, "nonlinear"):
            raise InputError(f"{user.title} uses `cosmic_rays`, which needs nonlinear=True.")
        scale = (
            math.inf if length_scale is None else units.positive(length_scale, "length_scale", units.LENGTH)
        )
        self._model = _CustomModel(dependence, parameter_array(user, scale), direction, user.title, user)
        self._model.kernel()  # so that a fault shows now


@dataclass(eq=False)
class _CustomModel(TransportModel):
    function: UserFunction

    def kernel(self) -> Any:
        return self.function.kernel(
            lambda function, unpack: _block_kernel(
                function, unpack, self.dependence, self.function.inspection.may_branch()
            ),
            TRANSPORT_KERNEL,
            FUNCTION_SIGNATURE,
            "cosmito.coefficients(...)",
        )

    def user_function(self) -> UserFunction:
        self.kernel()
        return self.function

    def describe(self) -> dict[str, Any]:
        scale = self.parameters[-1]
        return {
            "type": "custom",
            **self.function.describe(),
            "length_scale": units.text(scale, units.LENGTH) if scale < math.inf else None,
            "streaming_direction": self.direction,
        }


def _attributes(function: UserFunction, index: int, known: tuple[str, ...]) -> frozenset[str]:
    read = function.inspection.attributes(index, known)
    for name in sorted(read.difference(known)):
        raise InputError(
            f"{function.title} reads {_ARGUMENTS[index]}.{name}, which does not exist. It has {', '.join(known)}."
        )
    return read


def _dependence(function: UserFunction) -> Dependence:
    code = function.inspection
    particle, gas, cosmic_rays = (_attributes(function, *each) for each in enumerate(_RECORDS, start=4))
    returned = code.arguments_returned(coefficients)
    position = any(code.reads(axis) for axis in range(3))
    diffuses = not returned.isdisjoint(["k_parallel", "k_perp"])
    # The drift needs the gradient of every field that the function reads.
    gradients = {f"{name}_gradient" for name in cosmic_rays if not name.endswith("_gradient")}
    return Dependence(
        position=position,
        time=code.reads(_TIME),
        momentum=bool(particle - {"mass", "charge", "source"}),
        gas=bool(gas),
        composition=not gas.isdisjoint([*ABUNDANCES, "hydrogen_density", "electron_density"]),
        cosmic_rays=cosmic_rays | gradients,
        curvature=any(name.endswith("_gradient") for name in cosmic_rays),
        crosses_field="k_perp" in returned,
        streams="streaming_speed" in returned,
        diffuses_in_momentum="k_momentum" in returned,
        source="source" in particle,
        anisotropic=not code.returns_equal(coefficients, "k_parallel", "k_perp"),
        diffuses=diffuses,
        diffusion_varies=diffuses and bool(position or gas or cosmic_rays),
    )


def _block_kernel(function: Any, unpack: Any, dependence: Dependence, branches: bool) -> Any:
    by_position, by_time, by_momentum = dependence.position, dependence.time, dependence.momentum
    by_gas = dependence.gas
    in_space = by_position or by_gas or bool(dependence.cosmic_rays)
    # Gas changes gently within a step, so a function of it can change suddenly only by branching.
    may_switch = by_time or (by_gas and branches)

    @routine
    def sizes_at(site: Any, origin: Vector, offset: Vector, later: float) -> Sizes:
        lanes, probe, lane, parameters = site
        x, y, z = shifted(origin, 1.0, offset)
        particle, gas = particle_in(lanes, lane, 1.0), gas_near(probe, lane, (0.0, 0.0, 0.0), later)
        cosmic_rays = cosmic_rays_near(lanes, lane, (0.0, 0.0, 0.0))
        found = function(x, y, z, probe.time[lane] + later, particle, gas, cosmic_rays, *parameters)
        return found.k_parallel, found.k_perp, found.k_momentum, abs(found.streaming_speed)

    find_step, find_time_scale = step_finder(sizes_at), time_scale_finder(sizes_at)

    def evaluate(lanes: Record, probe: Record, numbers: Floats) -> None:
        parameters, length_scale, wanted = unpack(numbers), numbers[-1], lanes.wanted
        on_trial = wanted & TRIAL != 0
        with_gradients = in_space and wanted & GRADIENTS != 0
        with_time = by_time or (by_gas and wanted & GAS_CHANGES != 0)
        with_momentum = by_momentum and wanted & MOMENTUM_DERIVATIVES != 0
        for varied in range(_UNCHANGED, _UNCHANGED + 1 if on_trial else _MOMENTUM + 1):
            if varied != _UNCHANGED:
                if not (
                    with_gradients if varied < _TIME else with_time if varied == _TIME else with_momentum
                ):
                    continue
                _choose_difference(lanes, probe, varied, length_scale)
            direction, stretch = along_axis(varied, 1.0), 1 + _DIFFERENCE * (varied == _MOMENTUM)
            for lane in range(probe.count):
                offset = scaled(lanes.finite_difference_step[lane], direction)
                later = lanes.finite_difference_step[lane] if varied == _TIME else 0.0
                x, y, z = shifted(load(probe.position, lane), 1.0, offset)
                particle, gas = particle_in(lanes, lane, stretch), gas_near(probe, lane, offset, later)
                cosmic_rays = cosmic_rays_near(lanes, lane, offset)
                found = function(x, y, z, probe.time[lane] + later, particle, gas, cosmic_rays, *parameters)
                for k in range(4):
                    lanes.trial[k, lane] = found[k]
            if on_trial:
                return
            _collect(lanes, probe.count, varied)
        if may_switch:
            for lane in range(probe.count if with_time else 0):
                find_time_scale((lanes, probe, lane, parameters))
        if by_position:
            for lane in range(probe.count):
                find_step((lanes, probe, lane, parameters), length_scale)

    return evaluate


@routine
def _choose_difference(lanes: Record, probe: Record, varied: int, length_scale: float) -> None:
    """The span of a finite difference: small, but such that adding it to the input is exact."""
    for lane in range(probe.count):
        if varied == _MOMENTUM:
            lanes.finite_difference_step[lane] = _DIFFERENCE
            continue
        start, scale = probe.time[lane], lanes.horizon[lane]
        if varied < _TIME:
            start = probe.position[varied, lane]
            scale = smaller(
                smaller(distance_covered(lanes, probe, lane), probe.resolution[lane]), length_scale
            )
            scale = smaller(scale, lanes.system_size)
        step = larger(larger(1e-3, _DIFFERENCE * scale), 1e-12 * abs(start))
        lanes.finite_difference_step[lane] = (start + step) - start


@routine
def _collect(lanes: Record, count: int, varied: int) -> None:
    """Turn the trial values into values or derivatives."""
    if varied == _UNCHANGED:
        for k in range(4):
            for lane in range(count):
                lanes.value[k, lane] = lanes.trial[k, lane]
        return
    for lane in range(count):  # where streaming flips direction, differentiate the speed and not the sign
        lanes.trial[STREAMING, lane] = math.copysign(
            lanes.trial[STREAMING, lane], lanes.value[STREAMING, lane]
        )
    for k in range(4):
        derivative = lanes.per_time[k] if varied == _TIME else lanes.per_log_momentum[k]
        if varied < _TIME:
            derivative = lanes.gradient[k][varied]
        for lane in range(count):
            value = lanes.value[k, lane]
            change = lanes.trial[k, lane] - value
            straddles_jump = (abs(change) > _JUMP * abs(value)) & (value != 0)
            derivative[lane] = 0.0 if straddles_jump else change / lanes.finite_difference_step[lane]
