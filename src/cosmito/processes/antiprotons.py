"""Antiprotons: their production (Winkler 2017, JCAP 02, 048) and their losses (Tan & Ng 1983).

Energies are kinetic ones in GeV, and cross sections are in millibarn. A projectile's energy is that of a
proton of its speed. Antineutrons and antihyperons, which decay to antiprotons, are included.
"""

import functools
import math

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import GEV
from cosmito.core.species import PROTON, kinetic_energy
from cosmito.numerics.cache import cached_arrays
from cosmito.processes import outcomes, pions

_MASS = PROTON.rest_energy / GEV
THRESHOLD = 6 * _MASS
#: The fraction of the yield that is due to the projectile, at x_F from -0.25 to 0 (Korsmeier, Donato & Di Mauro 2018).
_OVERLAP = np.array([0, 0.0003, 0.0008, 0.0027, 0.010, 0.035, 0.110, 0.197, 0.295, 0.4, 0.5])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_GREATEST_TRANSVERSE, _CELLS = 8.0, 160


def nuclear_factors(projectile: int | Array, target: int) -> Floats:
    """What multiplies the two parts of `spectra`, for these mass numbers (Korsmeier, Donato & Di Mauro 2018)."""
    return np.array([projectile * target**0.839, projectile**0.839 * target])


def spectra(projectile: Floats, kinetic: Floats) -> Floats:
    """d(sigma)/dT of two protons, as the parts that come from the projectile and from the target. Both broadcast."""
    projectile, kinetic = np.maximum(projectile, THRESHOLD * (1 + 1e-9))[..., None], kinetic[..., None]
    s = 2 * _MASS * (projectile + 2 * _MASS)
    root, energy, momentum = np.sqrt(s), kinetic + _MASS, np.sqrt(kinetic * (kinetic + 2 * _MASS))
    boost, most = root / (2 * _MASS), (s - 8 * _MASS**2) / (2 * root)
    speed = np.sqrt(boost**2 - 1)
    # E* and p_L* along the axis, in forms free of cancellation.
    ahead, behind = (energy + momentum) / (boost + speed), _MASS**2 * (boost + speed) / (energy + momentum)
    least = (ahead + behind) / 2
    squared_sine = np.minimum(_GREATEST_TRANSVERSE / momentum, 1) ** 2
    widest = np.where(squared_sine < 1, squared_sine / (1 + np.sqrt(1 - squared_sine)), 2)
    widest = np.clip((most - least) / (speed * momentum), 0, widest)
    turn = widest * ((_NODES + 1) / 2) ** 3  # 1 - cos(theta)
    x = np.minimum((least + speed * momentum * turn) / most, 1)
    transverse_mass = np.sqrt(momentum**2 * turn * (2 - turn) + _MASS**2)
    hardness, short = 0.038 * np.log(root / (4 * _MASS)) ** 2, np.maximum(10 - root, 0)
    invariant = 0.047 * (30.9 - 1.74 * np.log(root) + 0.71 * np.log(root) ** 2) * (1 - x) ** 7.76
    invariant *= (1 + 0.001 * short**5) * np.exp(0.7 * short**2 * (x - _MASS / most) ** 2)
    invariant *= np.exp(-np.log1p(hardness * (transverse_mass - _MASS)) / (0.168 * hardness))
    feynman = (ahead - behind - 2 * boost * momentum * turn) / root
    of_projectile = np.interp(
        feynman, np.linspace(-0.25, 0.25, 21), np.append(_OVERLAP, 1 - _OVERLAP[-2::-1])
    )
    hyperons, neutrons = 0.81 * (0.31 + 0.30 / (1 + (21316 / s) ** 0.9)), 0.114 / (1 + (s / 20736) ** 0.51)
    each = (
        (2 + neutrons + 2 * hyperons)
        * 2
        * math.pi
        * momentum
        * invariant
        * widest
        * 1.5
        * ((_NODES + 1) / 2) ** 2
        * _WEIGHTS
    )
    return np.array([np.sum(each * of_projectile, axis=-1), np.sum(each * (1 - of_projectile), axis=-1)])


@functools.cache
def yields() -> dict[str, Array]:
    """For each part of `spectra`, at the OUTCOME_MOMENTA of a proton.

    "shares" is the cross section times the mean fraction of the energy that the antiproton takes. "outcomes"
    is that fraction's distribution, weighted by itself.
    """

    def build() -> dict[str, Array]:
        projectile = kinetic_energy(outcomes.OUTCOME_MOMENTA, PROTON.mass)[:, None] / GEV
        safe = np.maximum(projectile, 1)
        edges = np.exp(np.log(np.minimum(0.01 / safe, 0.01)) * np.linspace(1, 0, _CELLS + 1))
        fractions = np.sqrt(edges[:, 1:] * edges[:, :-1])
        weights = (
            spectra(safe, fractions * safe)
            * fractions**2
            * safe
            * np.diff(np.log(edges))
            * (projectile > THRESHOLD)
        )
        return {
            "shares": weights.sum(axis=-1),
            "outcomes": np.array([outcomes.drawn_outcome(edges, each) for each in weights]),
        }

    return cached_arrays(__name__, "antiprotons", None, build)


def losses(kinetic: Floats) -> tuple[Floats, Floats]:
    """The cross sections on hydrogen for annihilation, and for inelastic collisions that the antiproton survives."""
    t = np.maximum(kinetic, 0.02)
    annihilation = np.where(
        t < 10,
        661 * (1 + 0.0115 * t**-0.774 - 0.948 * t**0.0151),
        70.86 * (2 * _MASS * (t + 2 * _MASS)) ** -0.56,
    )
    inelastic = 24.7 * (1 + 0.584 * t**-0.115 + 0.856 * t**-0.566)
    return annihilation, np.where(
        t <= 14, np.maximum(inelastic - annihilation, 0), pions.inelastic_cross_section(t)
    )
