"""Rates of ionisation: the primary ones, and the total with those by ejected electrons and below the momentum floor."""

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import MEV
from cosmito.core.packets import kinetic_energies
from cosmito.core.species import NUCLEONS, present_in
from cosmito.errors import warn
from cosmito.gas.local import LocalGas
from cosmito.observe.sampling import batch_sums
from cosmito.processes.coulomb import Coulomb
from cosmito.processes.ionisation import NEUTRALS, IonisationProcess, bethe
from cosmito.processes.stopping import Projectile, stopping_power
from cosmito.processes.targets import Target, target_amount

_CHUNK = 65536
#: Above this energy per nucleon, a particle goes too far to be taken as stopping where it is removed.
_SHORT_RANGE = 10 * MEV


def ionising_power(
    records: Array, neutral: str, process: IonisationProcess, gas: LocalGas | None = None
) -> Floats:
    """Each packet's weight x cross section x speed on "H", "H2" or "He", in cm^3/s.

    Times the density of that target, it is ionisations per second. Summed over a region and divided by its
    volume, it is the ionisation rate per atom or molecule. Given the `gas`, ejected electrons' ionisations
    count too.
    """
    result, target = np.zeros(len(records)), NEUTRALS[neutral]
    for start in range(0, len(records), _CHUNK):
        chunk, part = records[start : start + _CHUNK], result[start : start + _CHUNK]
        kinetic = kinetic_energies(chunk)
        for kind in present_in(chunk["species"]):
            members = np.flatnonzero(chunk["species"] == kind.code)
            particle = Projectile.of(kind, kinetic[members])
            part[members] = primary = process.ejection(target, particle)[0] * particle.speed
            if gas is not None:
                total = (
                    stopping_power(kind, lambda each: bethe(target, each))(kinetic[members])
                    / target.per_ion_pair
                )
                part[members] += np.maximum(total - primary, 0) * _secondary_efficiency(gas[start + members])
        part *= chunk["weight"]
    return result


def _secondary_efficiency(gas: LocalGas) -> Floats:
    """The fraction of the ejected electrons' ionisations that remains, since free electrons take their energy as heat.

    See Draine 2011, equation 13.12.
    """
    hydrogen = gas.hydrogen_density
    fraction = target_amount(Target.ELECTRONS, gas) / np.where(hydrogen > 0, hydrogen, 1)
    return np.maximum(1 - fraction / 1.2, 0) / (1 + fraction / 0.05)


def slowing_down(stopped: Array, per_second: float, gas: LocalGas, process: IonisationProcess) -> Array:
    """Packets that stand for the particles below the floor, from those that fell below it at this rate.

    Each keeps its position and its momentum for the time that would use up its energy at the present rate of loss.
    """
    kinetic, power, records = kinetic_energies(stopped), np.zeros(len(stopped)), stopped.copy()
    for kind in present_in(stopped["species"]):
        rows = np.flatnonzero(stopped["species"] == kind.code)
        for each in (*process.interactions_of(kind, ()), *Coulomb().interactions_of(kind, ())):
            assert each.continuous is not None
            (target,) = each.targets
            power[rows] += each.continuous(kinetic[rows]) * target_amount(target, gas[rows])
    records["weight"] *= per_second * kinetic / np.where(power > 0, power, np.inf)
    energy = stopped["weight"] * kinetic
    long_range = kinetic > 1.01 * _SHORT_RANGE * NUCLEONS[stopped["species"]]
    if energy[long_range].sum() > 0.1 * energy.sum():
        warn(
            "The total ionisation rate takes particles below the momentum floor to stop where they are, but above "
            "10 MeV they go far. Lower momentum_floor."
        )
    return records


def ionisations(
    records: Array, gas: LocalGas, chosen: Array, process: IonisationProcess, *, total: bool = False
) -> dict[str, Floats]:
    """Ionisations per second of each neutral target by the chosen packets, by batch."""
    sums = {}
    for name, neutral in NEUTRALS.items():
        density = target_amount(neutral.target, gas) * chosen
        each = (
            density * ionising_power(records, name, process, gas if total else None)
            if density.any()
            else density
        )
        sums[name] = batch_sums(records, each)
    return sums
