"""The cosmic-ray fields that profiles, slabs and grids show."""

import math

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.packets import kinetic_energies
from cosmito.errors import InputError
from cosmito.gas.local import LocalGas
from cosmito.observe.binning import Axis, bins_among
from cosmito.observe.ionisation import ionising_power
from cosmito.observe.selection import Selection, warn_of_extrapolation
from cosmito.processes.ionisation import IonisationProcess

TOTAL = "total_ionisation_rate"
UNITS = {
    "energy_density": u.eV / u.cm**3,
    "ionisation_rate": u.s**-1,
    "spectral_index": u.one,
    TOTAL: u.s**-1,
}


class Tracers:
    """The quantities of UNITS, each from sums over the packets in a volume.

    The first `held` records are the snapshot's packets. For the total ionisation rate, stand-ins for the particles
    below the momentum floor follow them, and `gas` is the gas at all of them. Otherwise `gas` is None.
    """

    def __init__(
        self,
        records: Array,
        held: int,
        gas: LocalGas | None,
        selection: Selection,
        process: IonisationProcess,
        index_range: Dimensional,
    ) -> None:
        self._records, self._process, self.selection = records, process, selection
        self._all_chosen, self._kinetic, self.gas = selection.mask(records), kinetic_energies(records), gas
        self._chosen = self._all_chosen & (np.arange(len(records)) < held)
        self.names = [name for name in UNITS if name != TOTAL or gas is not None]
        self._axis = Axis(index_range, "index_range")
        limits = self._axis.values
        if len(limits) != 2 or limits[1] <= limits[0]:
            raise InputError(
                "index_range must be two kinetic energies or rigidities in rising order, such as [10, 100] * u.GeV."
            )
        self._edges = np.geomspace(limits[0], limits[1], 3)
        self._log_step = math.log(limits[1] / limits[0]) / 2

    def layers(self, name: str) -> list[Floats]:
        """What to sum over the packets."""
        weight = self._records["weight"] * self._chosen
        if name == "energy_density":
            return [weight * self._kinetic * u.erg.to(u.eV)]
        if name == "ionisation_rate":
            warn_of_extrapolation([self._process], self._records, self._chosen, "ionisation rate")
            return [ionising_power(self._records, "H2", self._process) * self._chosen]
        if name == TOTAL:
            return [ionising_power(self._records, "H2", self._process, self.gas) * self._all_chosen]
        half = bins_among(self._axis.coordinates(self._records), self._edges)
        return [weight * (half == 1), weight * (half == 2)]

    def value(self, name: str, densities: Floats) -> Floats:
        """The quantity, from the sums of its layers per volume.

        For dN/dT ~ T^index, the two halves of the range hold numbers in the ratio 1 : step^(index + 1).
        """
        if name != "spectral_index":
            return densities[0]
        lower, upper = np.where(densities > 0, densities, np.nan)
        return np.log(upper / lower) / self._log_step - 1

    def first_order_term(self, name: str, part: Floats, densities: Floats) -> Floats:
        """What a part of the densities adds to the value, to first order."""
        if name != "spectral_index":
            return part[0]
        lower, upper = np.where(densities > 0, densities, np.nan)
        return (part[1] / upper - part[0] / lower) / self._log_step
