"""What a process is: its interactions, which slow or scatter particles, and its emitters.

All are plain NumPy functions of the kinetic energy, in CGS, per particle and per unit of target.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import GEV, MEV
from cosmito.core.species import COMMON, ELECTRON, POSITRON, Species, momentum_from_energy, speed
from cosmito.gas.local import LocalGas
from cosmito.processes.targets import target_amount

#: A function of a one-dimensional array of kinetic energies.
Formula = Callable[[Floats], Floats]
#: Targets, each with the number of times that it counts: a molecule is two atoms.
Targets = Mapping[int, float]

LEPTONS = (ELECTRON, POSITRON)
HIGHEST_ENERGY = 1e6 * GEV


class Histogram(NamedTuple):
    """The distribution of a fraction of the kinetic energy, with one row for each kinetic energy."""

    edges: Floats  # ascending fractions, (rows, cells + 1)
    weights: Floats  # (rows, cells), in any normalisation


class Product(NamedTuple):
    """A kind of secondary particle."""

    species: Species
    #: The kinetic energy given to such particles per second.
    power: Formula
    #: Their fraction of the parent's kinetic energy, weighted by that fraction.
    fractions: Callable[[Floats], Histogram]


class Collisions(NamedTuple):
    """Catastrophic losses."""

    rate: Formula
    #: The kinetic energy lost per second.
    power: Formula
    #: The fraction of its kinetic energy that the particle keeps. A fixed 0 destroys it.
    kept: float | Callable[[Floats], Histogram]
    products: tuple[Product, ...] = ()
    #: What a particle that is destroyed turns into, at the same speed.
    daughter: Species | None = None


class Interaction(NamedTuple):
    """How particles of one mass lose energy to one kind of target."""

    species: tuple[Species, ...]
    targets: Targets
    #: The kinetic energy lost per second in steps too small to follow.
    continuous: Formula | None = None
    collisions: Collisions | None = None


class Emitter(NamedTuple):
    """How particles of one mass radiate: dPsi/d(energy) = amount(gas) * spectrum(kinetic energy, energy)."""

    species: tuple[Species, ...]
    amount: Callable[[LocalGas], Floats]
    #: Takes a column of kinetic energies and a row of emitted energies.
    spectrum: Callable[[Floats, Floats], Floats]
    #: The least and greatest emitted energy, if the spectrum ends sharply. The range between them must widen as
    #: the kinetic energy grows, and `spectrum` must then take any two arrays that broadcast.
    limits: Callable[[Floats], tuple[Floats, Floats]] | None = None
    #: An energy that `spectrum` takes in place of the kinetic one, if its shape depends on the gas.
    scale: Callable[[Floats, LocalGas], Floats] | None = None
    #: By species code: a particle emits as this many of the first of `species` would, at the same speed.
    copies: Array | None = None


@dataclass(frozen=True)
class ProcessOptions:
    """A process as users choose it. Its fields are its options."""

    # What stands for it in `processes`, in the budget and in the columns of tables.
    name: ClassVar[str]


class Process(ProcessOptions, ABC):
    """The formulas of one microphysical process. One with options also inherits the public class that holds them."""

    #: The species on which it acts.
    species: ClassVar[tuple[Species, ...]]
    radiates: ClassVar[bool] = False
    #: The default is that of the radiative processes, whose formulas assume relativistic particles.
    lowest_energy: ClassVar[float] = MEV

    @abstractmethod
    def interactions(self, temperatures: tuple[float, ...]) -> list[Interaction]:
        """The losses of the COMMON species, in gas whose blackbodies have these temperatures."""

    def rare_interactions(self, species: Species) -> list[Interaction]:
        """The losses of one of the RARE species on which it acts."""
        return []

    def interactions_of(self, species: Species, temperatures: tuple[float, ...]) -> list[Interaction]:
        if species not in self.species:
            return []
        if species in COMMON:
            return [each for each in self.interactions(temperatures) if species in each.species]
        return self.rare_interactions(species)

    def emitters(self, temperatures: tuple[float, ...]) -> list[Emitter]:
        """The sources of photons."""
        return []

    def valid_range(self, species: Species) -> tuple[float, float]:
        """The kinetic energies between which the model holds. For a nucleus they are per nucleon, times A."""
        return (
            (species.nucleons * self.lowest_energy, species.nucleons * HIGHEST_ENERGY)
            if species in self.species
            else (0, np.inf)
        )

    def describe(self) -> dict[str, Any]:
        return {"type": self.name, **asdict(self)}


def amount_of(targets: Targets) -> Callable[[LocalGas], Any]:
    """The function that gives the combined amount of the targets at each position."""
    return lambda gas: sum(times * target_amount(target, gas) for target, times in targets.items())


def speed_at(kinetic_energy: Floats, species: Species) -> Floats:
    return speed(momentum_from_energy(kinetic_energy, species.mass), species.mass)
