"""Bins of kinetic energy, of kinetic energy per nucleon or of rigidity, and the Sun's modulation."""

import math
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.constants import EV, GEV
from cosmito.core.packets import kinetic_energies, rigidities
from cosmito.core.species import CHARGE_NUMBERS, MASSES, NUCLEONS, PER_VOLT, momentum_from_energy
from cosmito.errors import InputError
from cosmito.observe.arguments import Energies

ENERGY, PER_NUCLEON, RIGIDITY = AXES = "kinetic_energy", "kinetic_energy_per_nucleon", "rigidity"
_BINS_PER_DECADE = 5
#: A value this close below an edge is on it: a packet made at 1 GeV belongs to the bin that starts there.
_ROUNDING = 1e-12


class Axis:
    """A user's energies or rigidities. `values` are in erg, where an electronvolt stands for a volt."""

    def __init__(
        self, given: Dimensional, name: str, *, per_nucleon: Any = False, edges: bool = False
    ) -> None:
        quantity, dimension = units.identify(given, name, units.ENERGY, units.RIGIDITY)
        per_nucleon, in_volts = units.flag(per_nucleon, "per_nucleon"), dimension is units.RIGIDITY
        if per_nucleon and in_volts:
            raise InputError(f"per_nucleon needs energies, but {name} holds rigidities. Leave it out.")
        self.name = RIGIDITY if in_volts else PER_NUCLEON if per_nucleon else ENERGY
        energies = Energies(quantity * (u.eV / u.V) if in_volts else quantity, name)
        if edges:
            energies.as_edges()  # which checks their order
        self.values, self.unit = energies.erg, u.GV if in_volts else u.GeV
        self.shown = energies.shown.value * quantity.unit

    @classmethod
    def of_bins(cls, edges: Dimensional, records: Array, *, per_nucleon: Any = False) -> "Axis":
        """By default, even bins in the logarithm that cover the packets."""
        if edges is None:
            kinetic = cls("1 GeV", "edges", per_nucleon=per_nucleon).coordinates(records)
            decades = np.log10(kinetic * (1 + _ROUNDING) / GEV) if len(kinetic) else np.zeros(1)
            steps = np.floor(_BINS_PER_DECADE * decades)
            edges = 10 ** (np.arange(steps.min(), steps.max() + 2) / _BINS_PER_DECADE) * u.GeV
        return cls(edges, "edges", per_nucleon=per_nucleon, edges=True)

    @property
    def widths(self) -> Floats:
        """The widths of the bins, in `unit`."""
        return np.diff(self.values / GEV)

    def bin_columns(self) -> dict[str, u.Quantity]:
        lower, upper = self.shown[:-1], self.shown[1:]
        return {self.name: np.sqrt(lower * upper), "lower": lower, "upper": upper}

    def coordinates(self, records: Array) -> Floats:
        if self.name == RIGIDITY:
            return rigidities(records) * EV
        return kinetic_energies(records) / (NUCLEONS[records["species"]] if self.name == PER_NUCLEON else 1)

    def bins(self, records: Array) -> Array:
        return bins_among(self.coordinates(records), self.values)

    def momenta(self, code: int) -> Floats:
        """The momenta of one species at the `values`."""
        if self.name == RIGIDITY:
            return self.values / EV * abs(CHARGE_NUMBERS[code]) * PER_VOLT
        return momentum_from_energy(
            self.values * (NUCLEONS[code] if self.name == PER_NUCLEON else 1), MASSES[code]
        )


def bins_among(values: Floats, edges: Floats) -> Array:
    """The bin of each value, counted from 1. Below them all is 0, and above them all is len(edges)."""
    index = np.searchsorted(edges, values * (1 + _ROUNDING), side="right")
    return index - ((index == len(edges)) & (values <= edges[-1] * (1 + _ROUNDING)))


def potential(modulation: Dimensional) -> float:
    """The energy that the force field takes from a unit charge, in erg."""
    return EV * units.non_negative(modulation, "modulation", units.RIGIDITY._replace(example="0.6 GV"))


def modulated(records: Array, loss: float) -> tuple[Floats, Floats]:
    """The momenta at Earth and the factors on the flux, in a force field (Gleeson & Axford 1968).

    A particle that does not arrive has the factor 0.
    """
    if not loss:
        return records["momentum"], np.ones(len(records))
    left = kinetic_energies(records) - abs(CHARGE_NUMBERS[records["species"]]) * loss
    momentum = momentum_from_energy(np.where(left > 0, left, math.nan), MASSES[records["species"]])
    factors = np.nan_to_num(momentum / records["momentum"]) ** 2
    return np.where(left > 0, momentum, records["momentum"]), factors
