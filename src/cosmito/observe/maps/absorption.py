"""Opacities: pair production on blackbody photons, and free-free absorption."""

import math

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import (
    BOLTZMANN,
    ELECTRON_MASS,
    ELECTRON_REST_ENERGY,
    ELEMENTARY_CHARGE,
    PLANCK,
    REDUCED_PLANCK,
    SPEED_OF_LIGHT,
    THOMSON_CROSS_SECTION,
)

_POINTS = 400


def pair_cross_section(z: Floats) -> Floats:
    """Breit and Wheeler's cross section, for z = E e (1 - cos(angle)) / (2 m^2 c^4) of at least 1."""
    b = np.sqrt(1 - 1 / z)
    return 3 / 16 * THOMSON_CROSS_SECTION / z * ((3 - b**4) * np.log((1 + b) ** 2 * z) - 2 * b * (2 - b * b))


def pair_opacity(energy: float, temperature: float) -> float:
    """One over the mean free path of a photon in an undiluted, isotropic blackbody.

    It is the integral over e of (dn/de) (2 / z0^2) int_1^z0 z sigma dz, with z0 = E e / (m c^2)^2. Done first,
    the integral over e leaves 2 nu^2 (kT / hbar c)^3 / pi^2 int z sigma [-ln(1 - exp(-nu z))] dz, with
    nu = (m c^2)^2 / (E kT).
    """
    thermal = BOLTZMANN * temperature
    nu = ELECTRON_REST_ENERGY**2 / (energy * thermal)
    if nu > 600:
        return 0.0
    log_excess = np.linspace(math.log(1e-8 / (1 + nu)), math.log(50 / nu), _POINTS)
    z = 1 + np.exp(log_excess)
    targets = -np.where(nu * z < 1, np.log(-np.expm1(-nu * z)), np.log1p(-np.exp(-np.maximum(nu * z, 1))))
    integral = np.trapezoid(z * pair_cross_section(z) * targets * np.exp(log_excess), log_excess)
    return float(2 * (nu / math.pi) ** 2 * (thermal / (REDUCED_PLANCK * SPEED_OF_LIGHT)) ** 3 * integral)


def free_free_opacity(energy: float, temperature: float, charge: int) -> float:
    """The absorption coefficient over n_e n_i, in cm^5, with the Gaunt factor of Draine 2011, equation 10.9."""
    frequency, thermal = energy / PLANCK, BOLTZMANN * temperature
    scaled = charge * frequency / 1e9 * (temperature / 1e4) ** -1.5
    gaunt = math.log(math.exp(5.960 - math.sqrt(3) / math.pi * math.log(scaled)) + math.e)
    kramers = 4 * ELEMENTARY_CHARGE**6 / (3 * ELECTRON_MASS * PLANCK * SPEED_OF_LIGHT)
    maxwellian_factor = math.sqrt(2 * math.pi / (3 * thermal * ELECTRON_MASS))
    return kramers * maxwellian_factor * charge**2 * gaunt * -math.expm1(-energy / thermal) / frequency**3
