"""The steady state of protons that never leave uniform gas, and what they emit, without Monte Carlo.

With N = dN/dT, an injection Q, a continuous loss b = -dT/dt, and collisions at the rate L that each halve the
kinetic energy T (Krumholz et al. 2022, section 2.3.2), the transport equation of Ginzburg & Syrovatskii 1964 is

    0 = Q(T) + d(b N)/dT - L(T) N(T) + 2 L(2T) N(2T).

Its rates and yields are the formulas of cosmito.processes, which have tests of their own. It uses nothing of the
sources, the tables of rates and outcomes, the engine or the sums over packets. Units are CGS.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import integrate

from cosmito.core.arrays import Floats
from cosmito.core.species import PROTON
from cosmito.gas.local import LocalGas
from cosmito.observe.losses import interactions_in
from cosmito.processes import registry
from cosmito.processes.base import Emitter
from cosmito.processes.nuclear import NuclearProcess

#: Cells to a factor of 2 in energy. The error is of first order in their width, and about 0.1%.
_PER_OCTAVE = 512
#: This many cells are merged for the leptons, whose yields are smooth and slow to evaluate.
_MERGED = 16


class Injection(NamedTuple):
    """dN/(dp dt) ~ p^spectral_index between two kinetic energies, with a kinetic `power`. The index is not -1."""

    rest_energy: float
    spectral_index: float
    lowest: float
    highest: float
    power: float

    def above(self, kinetic: Floats | float) -> Floats:
        """The particles injected per second above each kinetic energy."""
        # By parts, the power is the lowest energy times the whole rate, plus the integral of the rate above T.
        excess, _ = integrate.quad(
            lambda log: math.exp(log) * self._unscaled(math.exp(log)),
            math.log(self.lowest),
            math.log(self.highest),
        )
        return self.power * self._unscaled(kinetic) / (self.lowest * self._unscaled(self.lowest) + excess)

    def _unscaled(self, kinetic: Floats | float) -> Floats:
        tau = np.clip(kinetic, self.lowest, self.highest) / self.rest_energy
        top = self.highest / self.rest_energy
        exponent = (self.spectral_index + 1) / 2
        return (tau * (tau + 2)) ** exponent - (top * (top + 2)) ** exponent


def cell_edges(lowest: float, highest: float) -> Floats:
    """Whole octaves of kinetic energy, so that a collision moves a proton by a whole number of cells."""
    cells = _PER_OCTAVE * math.ceil(math.log2(highest / lowest))
    return lowest * np.exp2(np.arange(cells + 1) / _PER_OCTAVE)


def steady_numbers(edges: Floats, injected: Floats, cooling: Floats, collision_rate: Floats) -> Floats:
    """The protons in each cell of `cell_edges`, given the number injected per second, b and L in each.

    These are upwind finite volumes. Protons only lose energy, so one sweep from the top solves them.
    """
    drift = cooling / np.diff(edges)
    arriving, numbers = injected.copy(), np.zeros(len(injected))
    for cell in reversed(range(len(numbers))):
        numbers[cell] = arriving[cell] / (drift[cell] + collision_rate[cell])
        if cell >= 1:
            arriving[cell - 1] += drift[cell] * numbers[cell]
        if cell >= _PER_OCTAVE:
            arriving[cell - _PER_OCTAVE] += collision_rate[cell] * numbers[cell]
    return numbers


@dataclass(frozen=True)
class Calorimeter:
    """The steady protons, down to the lowest energy of their injection."""

    gas: LocalGas
    nuclear: NuclearProcess
    edges: Floats
    numbers: Floats
    #: The kinetic energy that all of them lose per second, by process.
    losses: dict[str, float]

    def protons(self, kinetic: Floats) -> Floats:
        """T^2 dN/dT."""
        centres = _centres(self.edges)
        return np.interp(kinetic, centres, centres**2 * self.numbers / np.diff(self.edges))

    def photons(self, energy: Floats) -> Floats:
        """E^2 dN/(dE dt) from neutral pions."""
        return energy * self._emission(self.nuclear.emitters(()), energy, 1)

    def leptons_above(self, energy: float) -> float:
        """The electrons and positrons made per second above an energy."""
        energies = np.geomspace(energy, self.edges[-1], 600)
        # The model of the neutrinos gives the charged leptons too, and bypasses the histograms that runs draw from.
        emitters = self.nuclear.neutrino_emitters({"electron": 1, "positron": 1})
        # Leave out the emitters that stand for the neutrons in nuclei.
        emitters = [each for each in emitters if each.copies is None or each.copies[PROTON.code]]
        return float(np.trapezoid(self._emission(emitters, energies, _MERGED), np.log(energies)))

    def _emission(self, emitters: list[Emitter], energy: Floats, merged: int) -> Floats:
        """E dN/(dE dt), summed over the protons."""
        kinetic = _centres(self.edges[::merged])[:, None]
        numbers = self.numbers.reshape(-1, merged).sum(axis=1)
        parts = [
            each.amount(self.gas).item() * (numbers @ each.spectrum(kinetic, energy)) for each in emitters
        ]
        return np.sum(parts, axis=0)


def solve(gas: LocalGas, injection: Injection, leptons: str = "analytic") -> Calorimeter:
    """The steady state under every process that acts on protons, in the gas at one position."""
    edges = cell_edges(injection.lowest, injection.highest)
    kinetic = _centres(edges)
    cooling, collision_rate = np.zeros_like(kinetic), np.zeros_like(kinetic)
    powers: dict[str, Floats] = {}
    for process in registry.select("all"):
        for amount, interaction in interactions_in(gas, process, PROTON):
            power = powers.setdefault(process.name, np.zeros_like(kinetic))
            if interaction.continuous:
                loss = amount * interaction.continuous(kinetic)
                cooling += loss
                power += loss
            if interaction.collisions:
                rate = amount * interaction.collisions.rate(kinetic)
                collision_rate += rate
                power += rate * kinetic / 2
    numbers = steady_numbers(edges, -np.diff(injection.above(edges)), cooling, collision_rate)
    losses = {name: float(numbers @ power) for name, power in powers.items()}
    return Calorimeter(gas, NuclearProcess(leptons=leptons), edges, numbers, losses)


def _centres(edges: Floats) -> Floats:
    return np.sqrt(edges[1:] * edges[:-1])
