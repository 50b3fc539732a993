"""How fast a particle loses energy, process by process."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.core.species import Species, species_named
from cosmito.errors import InputError, RangeWarning, warn
from cosmito.gas.base import Gas
from cosmito.gas.local import LocalGas
from cosmito.observe.arguments import Energies, as_kinetic_energy, require_gas
from cosmito.observe.spectra import gas_at
from cosmito.processes import registry, validity
from cosmito.processes.base import Interaction, Process, amount_of
from cosmito.text.docstrings import fill_docstring

if TYPE_CHECKING:
    from astropy.table import QTable


@fill_docstring
def loss_rates(
    species: str,
    kinetic_energy: Dimensional,
    gas: Gas,
    *,
    processes: Any = "all",
    position: Dimensional = None,
    time: Dimensional = 0,
) -> "QTable":
    """Compute the mean kinetic energy that one particle loses per second, continuously and in collisions.

    Adiabatic and streaming losses are not included. It warns of any energy outside the range of the models.

    Parameters
    ----------
    species : str
        The species, such as "proton", "electron" or the isotope "C12".
    kinetic_energy : Quantity
        One kinetic energy or several, or rigidities.
    gas : Gas
        The gas in which the particle lies, such as a ``UniformGas``.
    {acting_processes, point_in_gas}

    Returns
    -------
    QTable
        The columns are ``kinetic_energy``, one for each process that acts on the species, and their sum, ``total``. The
        losses are in erg/s, and count as positive.

    Examples
    --------
    >>> import astropy.units as u
    >>> import cosmito as cm
    >>> gas = cm.UniformGas("1 cm-3", [5, 0, 0] * u.uG)
    >>> losses = cm.loss_rates("electron", "1 TeV", gas, processes="synchrotron")
    >>> cooling_time = losses["kinetic_energy"] / losses["synchrotron"]
    >>> print(f"{cooling_time[0].to('Myr'):.2f}")
    0.50 Myr
    """
    from astropy.table import QTable

    kind = species_named(species)
    energies = Energies(as_kinetic_energy(kinetic_energy, kind), "kinetic_energy")
    local = gas_at_point(gas, position, time)
    acting = [process for process in registry.select(processes) if kind in process.species]
    _warn_outside_range(acting, kind, energies)
    powers = {process.name: np.zeros_like(energies.erg) for process in acting}
    for process in acting:
        for amount, interaction in interactions_in(local, process, kind):
            if interaction.continuous:
                powers[process.name] += amount * interaction.continuous(energies.erg)
            if interaction.collisions:
                powers[process.name] += amount * interaction.collisions.power(energies.erg)
    powers["total"] = sum(powers.values(), np.zeros_like(energies.erg))
    return QTable(energies.columns() | {name: power * units.POWER.unit for name, power in powers.items()})


def gas_at_point(gas: object, position: Dimensional, time: Dimensional) -> LocalGas:
    model = require_gas(gas)
    if position is None and not model.traits.uniform:
        raise InputError("This gas varies from place to place. Give a position, such as [0, 0, 0] * u.pc.")
    point = units.vector(0 if position is None else position, "position", units.LENGTH)
    return gas_at(model, point[None], units.scalar(time, "time", units.TIME))


def interactions_in(gas: LocalGas, process: Process, species: Species) -> Iterator[tuple[float, Interaction]]:
    """Each interaction of the species whose target is present in gas at one position, with the target's amount."""
    for interaction in process.interactions_of(species, gas.temperatures):
        if amount := amount_of(interaction.targets)(gas).item():
            yield amount, interaction


def _warn_outside_range(processes: Sequence[Process], species: Species, energies: Energies) -> None:
    ranges = validity.valid_ranges(tuple(processes))
    if count := validity.outside_range(ranges, species.code, energies.erg).sum():
        warn(
            f"kinetic_energy: {count} of {len(energies.erg)} values lie outside the range in which the "
            f"microphysics holds ({validity.range_text(ranges, species.code)}). "
            "Their rates are extrapolated.",
            RangeWarning,
        )
