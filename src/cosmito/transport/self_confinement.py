"""Cosmic rays that scatter off the Alfven waves which their own streaming drives.

The balance of growth and damping is that of Armillotta, Ostriker & Jiang 2021 (arXiv:2108.09356), with the
coefficients of its implementation for Athena++ (github.com/changgoo/athena, src/cr/cr_scattering.cpp). There
the stronger damping is used alone, for GeV protons. Here the rates add, and n counts the particles of at least
the packet's rigidity:

    growth  = (pi / 16) (e B / (c rho_ion v_A)) K |b . grad n|
    damping = (1 / 2) <sigma v> rho_neutral / (m_neutral + m_ion) + 0.3 v_thermal v^2 / (c K) + any other

K falls as the gradient steepens, so a random walk with it would need the noisy second derivatives of n. Its
flux is therefore split. The K of a smooth measure of the steepness is a random walk, which mixes the particles. The
rest is the equivalent drift down the gradient, -K b . grad ln P, which costs them no energy.
"""

import math
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats, Record, Vector
from cosmito.core.constants import BOLTZMANN, ELEMENTARY_CHARGE, HYDROGEN_MASS, SPEED_OF_LIGHT
from cosmito.gas import probe as channels
from cosmito.gas.probe import vector_at
from cosmito.numerics.compiler import inline, kernel, specialised
from cosmito.numerics.maths import larger, smaller
from cosmito.numerics.vectors import dot, load, norm, scaled, store
from cosmito.transport.arguments import cosmic_rays_near, gas_near, particle_in
from cosmito.transport.interface import (
    NUMBER_DENSITY,
    PARALLEL,
    PERPENDICULAR,
    STEEPNESS,
    STEP_RATE,
    STREAMING,
    TRANSPORT_KERNEL,
    Dependence,
    Transport,
    TransportModel,
)

_K_MAX, _K_PERP, _TEMPERATURE, _COLLISIONS, _DAMPING = range(5)
_COLLISION_COEFFICIENT = units.Dimension(u.cm**3 / u.s, "a volume per time", "3e-9 cm3/s")
_DIMENSIONS = {
    "k_max": units.DIFFUSIVITY,
    "k_perp": units.DIFFUSIVITY,
    "temperature": units.TEMPERATURE,
    "collision_coefficient": _COLLISION_COEFFICIENT,
    "damping_rate": units.RATE,
}
_DIFFERENCE = 1e-6
#: The random walk need cover at most one scale length L in a global step dt, for which K is this times L^2 / dt.
_MIXED = 0.5


class SelfConfinement(Transport):
    """Streaming and diffusion that are set by the Alfvén waves which the cosmic rays themselves drive.

    Cosmic rays stream down their pressure gradient at the ion Alfvén speed. They diffuse along the field at the rate
    for which the streaming instability grows as fast as its waves are damped, as in Armillotta, Ostriker & Jiang 2021.
    Here the rates of ion-neutral, non-linear Landau and any other damping add. The model is non-linear. It counts one
    elementary charge for each cosmic ray, and so warns in a run with nuclei.

    Parameters
    ----------
    k_max : Quantity, default "1e29 cm2/s"
        The diffusion coefficient along the field that other turbulence would give alone. The two scattering rates add,
        so this is an upper limit.
    k_perp : Quantity, default 0
        The diffusion coefficient across the field.
    temperature : Quantity, default "1e4 K"
        The temperature of the ions, which sets the non-linear Landau damping.
    collision_coefficient : Quantity, default "3e-9 cm3/s"
        The rate coefficient for collisions between ions and neutrals, as a volume per time.
    damping_rate : Quantity, default 0
        The rate of any further damping, as an inverse time.
    """

    def __init__(
        self,
        *,
        k_max: Dimensional = "1e29 cm2/s",
        k_perp: Dimensional = 0,
        temperature: Dimensional = "1e4 K",
        collision_coefficient: Dimensional = "3e-9 cm3/s",
        damping_rate: Dimensional = 0,
    ) -> None:
        units.positive(k_max, "k_max", units.DIFFUSIVITY)
        given = (k_max, k_perp, temperature, collision_coefficient, damping_rate)
        parameters = np.array(list(map(units.non_negative, given, _DIMENSIONS, _DIMENSIONS.values())))
        dependence = Dependence(
            momentum=True,
            gas=True,
            composition=True,
            cosmic_rays=frozenset({"number_density", "number_density_gradient"}),
            crosses_field=parameters[_K_PERP] > 0,
            streams=True,
            assumes_unit_charge=True,
        )
        self._model = _SelfConfinementModel(dependence, parameters, "down_gradient", "SelfConfinement")


class _SelfConfinementModel(TransportModel):
    def kernel(self) -> Any:
        return specialised(_self_confinement, TRANSPORT_KERNEL)

    def describe(self) -> dict[str, Any]:
        values = map(units.text, self.parameters, _DIMENSIONS.values())
        return {"type": "self_confinement", **dict(zip(_DIMENSIONS, values, strict=True))}


@inline
def _balance(gas: Any, speed: float, gradient: float, parameters: Floats) -> float:
    """The parallel diffusion coefficient, where |b . grad n| is `gradient`."""
    ions, neutrals = gas.Hplus + gas.Heplus + gas.Heplusplus, gas.H0 + gas.H2 + gas.He0
    if not (gas.ion_density > 0 and gradient > 0):
        return parameters[_K_MAX]
    ion_mass = gas.ion_density / (ions * gas.hydrogen_density) if ions > 0 else HYDROGEN_MASS
    linear, neutral_density = parameters[_DAMPING], gas.density - gas.ion_density
    if neutrals > 0 and neutral_density > 0:
        neutral_mass = neutral_density / (neutrals * gas.hydrogen_density)
        linear += 0.5 * parameters[_COLLISIONS] * neutral_density / (neutral_mass + ion_mass)
    landau = 0.3 * math.sqrt(BOLTZMANN * parameters[_TEMPERATURE] / ion_mass) * speed**2 / SPEED_OF_LIGHT
    growth = (
        math.pi
        / 16
        * ELEMENTARY_CHARGE
        / SPEED_OF_LIGHT
        * math.sqrt(4 * math.pi / gas.ion_density)
        * gradient
    )
    # growth K = linear + landau / K
    scattering = 2 * growth / (linear + math.sqrt(linear**2 + 4 * growth * landau))
    return 1 / (scattering + 1 / parameters[_K_MAX])


@inline
def _diffusion_and_streaming(
    lanes: Record, probe: Record, lane: int, offset: Vector, parameters: Floats
) -> tuple[float, float]:
    """The diffusion coefficient of the random walk, and v_A.

    The coefficient is at least that for the steepest possible gradient, at which k_max would carry the particles at
    their own speed.
    """
    gas, speed = gas_near(probe, lane, offset, 0.0), particle_in(lanes, lane, 1.0).speed
    number, rows = cosmic_rays_near(lanes, lane, offset).number_density, lanes.cosmic_rays
    least = _balance(gas, speed, number * speed / parameters[_K_MAX], parameters)
    steepness = rows[STEEPNESS, lane] + dot(offset, load(rows[STEEPNESS + 1 :], lane))
    more = larger(0.0, _balance(gas, speed, number * steepness, parameters) - least)
    return least + more / (1 + more * steepness**2 / (_MIXED * rows[STEP_RATE, lane])), gas.alfven_speed


@kernel
def _self_confinement(lanes: Record, probe: Record, parameters: Floats) -> None:
    here = (0.0, 0.0, 0.0)
    for lane in range(probe.count):
        field, speed = vector_at(probe, channels.FIELD, lane), particle_in(lanes, lane, 1.0).speed
        direction = scaled(1 / norm(field), field) if norm(field) > 0 else here
        number = lanes.cosmic_rays[NUMBER_DENSITY, lane]
        log_gradient = (
            dot(direction, load(lanes.cosmic_rays[NUMBER_DENSITY + 1 :], lane)) / number
            if number > 0
            else 0.0
        )
        steepness = smaller(abs(log_gradient), speed / parameters[_K_MAX])
        walk, streaming = _diffusion_and_streaming(lanes, probe, lane, here, parameters)
        whole = _balance(gas_near(probe, lane, here, 0.0), speed, number * steepness, parameters)
        lanes.drift_diffusion[lane] = larger(0.0, whole - walk)
        lanes.value[PARALLEL, lane], lanes.value[STREAMING, lane] = walk, streaming
        lanes.value[PERPENDICULAR, lane] = parameters[_K_PERP]
        # The engine needs these two coefficients' gradients only along the field.
        span = _DIFFERENCE * smaller(smaller(1e30, probe.resolution[lane]), 1 / abs(log_gradient))
        walk_there, streaming_there = _diffusion_and_streaming(
            lanes, probe, lane, scaled(span, direction), parameters
        )
        store(lanes.gradient[PARALLEL], lane, scaled((walk_there - walk) / span, direction))
        store(lanes.gradient[STREAMING], lane, scaled((streaming_there - streaming) / span, direction))
