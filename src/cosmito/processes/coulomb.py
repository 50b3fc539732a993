"""Coulomb losses to the free electrons of a cold plasma (Gould 1972)."""

import math

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import (
    ELECTRON_MASS,
    ELECTRON_REST_ENERGY,
    ELEMENTARY_CHARGE,
    FINE_STRUCTURE,
    REDUCED_PLANCK,
)
from cosmito.core.species import ELECTRON, Species
from cosmito.processes.base import LEPTONS, Interaction
from cosmito.processes.stopping import Projectile, StoppingProcess, stopping_power
from cosmito.processes.targets import Target

#: hbar omega_p for one electron per cm^3.
_PLASMON = REDUCED_PLANCK * math.sqrt(4 * math.pi * ELEMENTARY_CHARGE**2 / ELECTRON_MASS)


class Coulomb(StoppingProcess):
    name = "coulomb"

    def rare_interactions(self, species: Species) -> list[Interaction]:
        # The stopping number is its value at n_e = 1 cm^-3, less ln(n_e) / 2.
        parts = {
            Target.ELECTRONS: lambda particle: particle.unit_loss * stopping_number(particle),
            Target.ELECTRONS_LOG: lambda particle: -particle.unit_loss / 2,
        }
        return [
            Interaction((species,), {target: 1}, stopping_power(species, loss_function))
            for target, loss_function in parts.items()
        ]


def stopping_number(particle: Projectile) -> Floats:
    """B_stop at n_e = 1 cm^-3, as in Krumholz et al. 2022, section 2.3.4, with three corrections.

    The classical term vanishes for fast particles, protons recoil, and a positron can lose all its energy.
    """
    beta2, gamma = particle.beta_squared, particle.gamma
    fraction = particle.tau / gamma
    if particle.species not in LEPTONS:
        transfer, close = particle.greatest_transfer, -beta2 / 2
    elif particle.species == ELECTRON:  # Moller scattering, with delta = 1/2
        transfer = particle.kinetic / 2
        close = (1 - (1 + (2 * gamma - 1) / gamma**2) * math.log(2)) / 2 + fraction**2 / 16
    else:  # Bhabha scattering, with delta = 1
        transfer, ratio = particle.kinetic, particle.tau / (gamma + 1)
        close = ratio**2 / 4 * (1 / 2 + 1 / gamma + 3 / (2 * gamma**2) - fraction**2 / 6)
        close += fraction**2 / 8 - beta2 / 2 - ratio / 2 * ((gamma + 2) / gamma - beta2 + fraction**2 / 3)
    # 0.5615 is exp(-Euler's constant).
    classical = -np.log1p((particle.effective_charge * FINE_STRUCTURE / 0.5615) ** 2 / beta2) / 2
    return np.log(2 * ELECTRON_REST_ENERGY * beta2 * transfer / _PLASMON**2) / 2 + close + classical
