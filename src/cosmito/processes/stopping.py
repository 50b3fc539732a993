"""What ionisation and Coulomb losses share: the kinematics of collisions with electrons."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import ELECTRON_MASS, ELECTRON_RADIUS, ELECTRON_REST_ENERGY, MEV, SPEED_OF_LIGHT
from cosmito.core.species import COMMON, SPECIES, Species
from cosmito.processes.base import LEPTONS, Formula, Interaction, Process

#: The lowest kinetic energy per nucleon at which the losses are good to about 10%.
LOWEST_ENERGY = 0.1 * MEV


class StoppingProcess(Process):
    """A loss to electrons. It acts on every species, and `rare_interactions` serves for the common ones too."""

    species = SPECIES
    lowest_energy = LOWEST_ENERGY

    def interactions(self, temperatures: tuple[float, ...]) -> list[Interaction]:
        return [each for species in COMMON for each in self.rare_interactions(species)]


class Projectile(NamedTuple):
    """A moving particle."""

    species: Species
    kinetic: Floats
    tau: Floats  # gamma - 1
    gamma: Floats
    beta_squared: Floats

    @classmethod
    def of(cls, species: Species, kinetic: Floats) -> "Projectile":
        tau = kinetic / species.rest_energy
        return cls(species, kinetic, tau, 1 + tau, tau * (tau + 2) / (1 + tau) ** 2)

    @property
    def speed(self) -> Floats:
        return SPEED_OF_LIGHT * np.sqrt(self.beta_squared)

    @property
    def greatest_transfer(self) -> Floats:
        """W_max, the most energy that a heavy particle can give to a free electron."""
        ratio = ELECTRON_MASS / self.species.mass
        recoil = 1 + 2 * self.gamma * ratio + ratio**2
        return 2 * ELECTRON_REST_ENERGY * self.beta_squared * self.gamma**2 / recoil

    @property
    def effective_charge(self) -> Any:
        """A slow nucleus picks up electrons (Barkas 1963)."""
        charge = self.species.charge_number
        return (
            -charge * np.expm1(-125 * np.sqrt(self.beta_squared) / charge ** (2 / 3)) if charge > 1 else 1.0
        )

    @property
    def unit_loss(self) -> Floats:
        """4 pi r_e^2 m c^2 Z^2 / beta^2: the loss function per electron, for a stopping number of 1."""
        return (
            4
            * math.pi
            * ELECTRON_RADIUS**2
            * ELECTRON_REST_ENERGY
            / self.beta_squared
            * self.effective_charge**2
        )


def stopping_power(species: Species, loss_function: Callable[[Projectile], Floats]) -> Formula:
    """The energy lost per second and per target in unit volume, given the loss function (energy x area).

    The formulas fail, and in the end change sign, as the particle slows to the speed of the target
    electrons. There the drag is made proportional to the speed, so that the power is proportional to the
    kinetic energy.
    """
    slowest = 1e-3 * MEV if species in LEPTONS else species.nucleons * LOWEST_ENERGY

    def power(kinetic: Floats) -> Floats:
        particle = Projectile.of(species, np.maximum(kinetic, slowest))
        return loss_function(particle) * particle.speed * (kinetic / particle.kinetic)

    return power
