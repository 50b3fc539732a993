"""The cross sections for a nucleus to be destroyed on hydrogen or helium, and to give each fragment.

All are in millibarn, as functions of the kinetic energy per nucleon in GeV.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.isotopes import CAPTURES
from cosmito.core.species import CHARGE_NUMBERS, NUCLEI, SPECIES, Species, species_named

#: Below this energy a nucleus is taken not to collide, since nearly all stop first.
LOWEST = 0.01
#: The yields of fragments are uncertain below this energy, since few channels have measured thresholds.
_UNCERTAIN_BELOW = 0.1
#: Below this energy, nuclei may pick up electrons and capture them.
_CAPTURE_BELOW = 0.3
#: The energies at which `fragmentation` is tabulated. Its cross sections are constant beyond the ends.
ENERGIES = np.logspace(-2, 2, 121)
TARGETS = (species_named("proton"), species_named("He4"))

_ATOMIC_MASS_UNIT = 931.494
#: R_c, the factor on the Coulomb barrier, of a proton on nuclei by (Z, A).
_BARRIERS = {(1, 2): 13.5, (2, 3): 21.0, (2, 4): 27.0, (3, 6): 2.2, (3, 7): 2.2}


def rough_below() -> Floats:
    """By species: the kinetic energy of a whole fragment, in GeV, below which its abundance is in doubt."""
    capturing = {*CAPTURES, *CAPTURES.values()}
    return np.array(
        [
            kind.mass_number
            * (kind.mass_number > 1)
            * (_CAPTURE_BELOW if kind.name in capturing else _UNCERTAIN_BELOW)
            for kind in SPECIES
        ]
    )


def rough_warning(names: list[str]) -> str:
    return (
        f"At the lowest energies, {', '.join(names[:5])}{', ...' * (len(names) > 5)} may be far off. Few cross "
        f"sections for fragments are measured below {_UNCERTAIN_BELOW} GeV per nucleon, and the capture of electrons, "
        f"which matters below {_CAPTURE_BELOW} GeV per nucleon, is left out. Start from a higher energy."
    )


def _radius(mass_number: int) -> float:
    return 0.85 if mass_number == 1 else 0.84 * mass_number ** (1 / 3) + 0.55


def inelastic_cross_section(nucleus: Species, target: Species, per_nucleon: Floats) -> Floats:
    """Tripathi, Cucinotta & Wilson 1999, with one formula for the radii. The lighter of the two is their projectile."""
    light, heavy = sorted((nucleus, target), key=lambda kind: kind.mass_number)
    z, a, charge, mass = light.charge_number, light.mass_number, heavy.charge_number, heavy.mass_number
    energy = 1e3 * np.maximum(per_nucleon, LOWEST)  # MeV
    centre = _ATOMIC_MASS_UNIT * (
        np.sqrt((a + mass) ** 2 + 2 * a * mass * energy / _ATOMIC_MASS_UNIT) - a - mass
    )
    rise = 1 / (1 + np.exp((500 - energy) / 200))
    scale, blocking, barrier_factor = {
        1: (23, 1.85 + 0.16 * rise, _BARRIERS.get((charge, mass), 1)),
        2: (23, 1.65 + 0.1 * rise, 13.5),
        3: (40, 1.55, 1),
        4: (
            40,
            2.77
            - 0.008 * mass
            + 1.8e-5 * mass**2
            - 0.8 / (1 + np.exp((250 - energy) / (300 if mass == 4 else 75))),
            1,
        ),
    }[a]
    transparency = -blocking * np.expm1(-energy / scale) - 0.292 * np.exp(-energy / 792) * np.cos(
        0.229 * energy**0.453
    )
    sizes = a ** (1 / 3) + mass ** (1 / 3)
    overlap = (a * mass) ** (1 / 3) / sizes
    excess = (
        (1.85 + 0.16 / np.cbrt(centre)) * overlap
        - transparency
        + (mass > 3) * 0.91 * (mass - 2 * charge) * z / (mass * a)
    )
    barrier = 1.44 * z * charge / (1.29 * (_radius(a) + _radius(mass)) + 1.2 * sizes / np.cbrt(centre))
    return (
        38.013
        * (sizes + excess) ** 2
        * np.maximum(0, 1 - barrier_factor * barrier / centre)
        * (per_nucleon >= LOWEST)
    )


class Channels(NamedTuple):
    """Cumulative channels, in the order of their parents' codes. Nuclei that live briefly count as their daughters."""

    parents: Array
    fragments: Array
    #: [target, channel, energy]
    cross_sections: Floats


@functools.cache
def fragmentation() -> Channels:
    """The model of Evoli, Aloisio & Blasi 2019 (Phys. Rev. D 99, 103023), from XS4GCR and crams (MIT licence).

    The file holds Z and A of each channel's two nuclei, and the differences of 1000 ln(sigma / 1e-7 mb) on
    hydrogen between 41 energies, ten a decade. A sum of 0 stands for no cross section.
    """
    codes = {(kind.charge_number, kind.mass_number): kind.code for kind in NUCLEI}
    with np.load(Path(__file__).with_name("fragmentation_on_hydrogen.npz")) as file:
        parents, fragments = (
            np.array([codes[z, a] for z, a in file[name].tolist()]) for name in ("parents", "fragments")
        )
        logarithms = np.cumsum(file["steps"], axis=1)
    coarse, position = 1e-7 * np.exp(logarithms / 1000) * (logarithms > 0), np.linspace(0, 40, len(ENERGIES))
    node = np.minimum(position.astype(int), 39)
    on_hydrogen = coarse[:, node] + (position - node) * (coarse[:, node + 1] - coarse[:, node])
    factor = _helium_factor(CHARGE_NUMBERS[parents, None], CHARGE_NUMBERS[fragments, None], ENERGIES)
    return Channels(parents, fragments, np.array([on_hydrogen, on_hydrogen * factor]))


def _helium_factor(parent: Array, fragment: Array, per_nucleon: Floats) -> Floats:
    """The cross section on helium over that on hydrogen, given the two charge numbers (Ferrando et al. 1988).

    The fit diverges beyond its data, so its arguments and its value are limited.
    """
    x = np.clip(per_nucleon, 0.43, 1.51)
    slope, shift = 0.1601 - 0.2199 * x + 0.08903 * x * x, 0.4018 + 5.6054 * x - 1.9587 * x * x
    offset = (1.1991 * np.log(np.minimum(parent, 26)) - 2.9063) * shift
    return np.where(
        fragment <= 2, 2.2, np.minimum(4, np.exp(slope * abs(parent - fragment - offset) ** 1.43))
    )
