"""Processes whose rates are simple enough for exact answers. They act on electrons, per atom of hydrogen.

Each takes the place in the budget of a real process, which a run with it must leave out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import ELECTRON_MASS, SPEED_OF_LIGHT
from cosmito.core.species import ELECTRON, POSITRON, momentum_from_energy
from cosmito.processes.base import Collisions, Histogram, Interaction, Process, Product
from cosmito.processes.targets import Target


@dataclass(frozen=True)
class _Model(Process):
    #: In cm^3/s.
    rate: float
    species = (ELECTRON,)

    def describe(self) -> dict[str, Any]:
        return {"type": self.name}

    def _rates(self, kinetic: Floats) -> Floats:
        return np.full(len(kinetic), self.rate)

    def _acting(self, **how: Any) -> list[Interaction]:
        return [Interaction(self.species, {Target.H0: 1}, **how)]


@dataclass(frozen=True)
class Decay(_Model):
    """The electron is destroyed. With a `daughter`, it leaves a positron of half its energy."""

    daughter: bool = False
    name = "annihilation"

    def interactions(self, temperatures: tuple[float, ...]) -> list[Interaction]:
        def half(kinetic: Floats) -> Histogram:
            return Histogram(np.tile([0.4999, 0.5, 0.5001], (len(kinetic), 1)), np.ones((len(kinetic), 2)))

        products = (Product(POSITRON, lambda kinetic: self.rate * kinetic / 2, half),) * self.daughter
        return self._acting(
            collisions=Collisions(self._rates, lambda kinetic: self.rate * kinetic, 0.0, products)
        )


@dataclass(frozen=True)
class Halving(_Model):
    """A collision takes half of the energy."""

    name = "bremsstrahlung"

    def interactions(self, temperatures: tuple[float, ...]) -> list[Interaction]:
        return self._acting(collisions=Collisions(self._rates, lambda kinetic: self.rate * kinetic / 2, 0.5))


@dataclass(frozen=True)
class Cooling(_Model):
    """-dp/dt = rate p^2 / momentum."""

    momentum: float = 1.0
    name = "synchrotron"

    def interactions(self, temperatures: tuple[float, ...]) -> list[Interaction]:
        def power(kinetic: Floats) -> Floats:
            return (
                self.rate * SPEED_OF_LIGHT * momentum_from_energy(kinetic, ELECTRON_MASS) ** 2 / self.momentum
            )

        return self._acting(continuous=power)
