"""Ionisation and excitation of H, H2 and He: the energy that they cost, and the rate of ionisations."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import BOHR_RADIUS, ELECTRON_MASS, ELECTRON_REST_ENERGY, EV, FINE_STRUCTURE
from cosmito.core.species import ELECTRON, Species
from cosmito.errors import choose
from cosmito.processes.base import LEPTONS, Interaction, ProcessOptions
from cosmito.processes.stopping import Projectile, StoppingProcess, stopping_power
from cosmito.processes.targets import Target

_RYDBERG = FINE_STRUCTURE**2 * ELECTRON_REST_ENERGY / 2


class Neutral(NamedTuple):
    """An atom or molecule. B, U and Q follow Kim & Rudd 1994; I is from NIST's STAR data for H2 and He."""

    target: Target
    electrons: int
    binding: float  # B
    orbital: float  # U, the mean kinetic energy of a bound electron
    dipole: float  # Q
    excitation: float  # I, the mean excitation energy
    #: W, the mean energy lost for each ion, in neutral gas: ICRU report 31 and, for H, Dalgarno, Yan & Liu 1999.
    per_ion_pair: float
    #: A1, B1, C1, D1, E1, A2, B2, C2, D2 of Rudd et al. 1992, table V; for H, the WarpX developers' fit.
    rudd: tuple[float, ...]


NEUTRALS = {
    "H": Neutral(
        Target.H0, 1, 13.6057 * EV, 13.6057 * EV, 0.5668, 14.99 * EV, 36.1 * EV,
        (0.75, 2.4, 0.70, 1.15, 0.70, 1.2, 6.0, 0.70, 0.50),
    ),
    "H2": Neutral(
        Target.H2, 2, 15.43 * EV, 25.68 * EV, 0.7712, 19.2 * EV, 36.5 * EV,
        (0.96, 2.6, 0.38, 0.23, 2.2, 1.04, 5.9, 1.15, 0.20),
    ),
    "He": Neutral(
        Target.HE0, 2, 24.59 * EV, 39.51 * EV, 0.8841, 41.8 * EV, 41.3 * EV,
        (1.02, 2.4, 0.70, 1.15, 0.70, 0.84, 6.0, 0.70, 0.50),
    ),
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Ionisation(ProcessOptions):
    """The ionisation of neutral hydrogen, molecular hydrogen and neutral helium.

    Give one in ``processes``, in place of the name "ionisation" or beside "all", to choose its model. That option is
    also an attribute, and cannot be changed.

    Parameters
    ----------
    model : {"bethe", "rudd", "rudd_nonrelativistic"}, default "bethe"
        "rudd" takes both the losses and the ionisation rates from the relativistic Rudd model for protons, and from the
        RBEQ model for leptons. "bethe" has the same ionisation rates, but takes the losses from Bethe's formula, which
        includes excitation. "rudd_nonrelativistic" is the model of Krumholz et al. 2022, which is far too low for
        protons above 1 GeV.

    Attributes
    ----------
    name : str
        The name "ionisation", which stands for this process in the budget and in the columns of tables.
    """

    model: str = "bethe"

    name = "ionisation"

    def __post_init__(self) -> None:
        models = ("bethe", "rudd", "rudd_nonrelativistic")
        object.__setattr__(self, "model", choose(self.model, models, "ionisation: model"))


class IonisationProcess(Ionisation, StoppingProcess):
    """The formulas that the options of Ionisation select."""

    def rare_interactions(self, species: Species) -> list[Interaction]:
        return [
            Interaction(
                (species,),
                {neutral.target: 1},
                stopping_power(species, functools.partial(self._loss_function, neutral)),
            )
            for neutral in NEUTRALS.values()
        ]

    def _loss_function(self, neutral: Neutral, particle: Projectile) -> Floats:
        return bethe(neutral, particle) if self.model == "bethe" else self.ejection(neutral, particle)[1]

    def ejection(self, neutral: Neutral, particle: Projectile) -> tuple[Floats, Floats]:
        """The cross section for ejecting an electron, and the loss function of such collisions."""
        if particle.species in LEPTONS:
            return rbeq(neutral, particle)
        return rudd(neutral, particle, relativistic=self.model != "rudd_nonrelativistic")


def bethe(neutral: Neutral, particle: Projectile) -> Floats:
    """The loss function, without the density effect, which interstellar gas is too thin to show."""
    _, kinetic, tau, gamma, beta2 = particle
    if particle.species not in LEPTONS:
        product = 2 * ELECTRON_REST_ENERGY * beta2 * gamma**2 * particle.greatest_transfer
        close = -2 * beta2
    else:
        product = kinetic**2 * (1 + tau / 2)
        if particle.species == ELECTRON:
            close = (1 + tau**2 / 8 - (2 * tau + 1) * math.log(2)) / gamma**2
        else:
            close = 2 * math.log(2) - beta2 / 12 * np.polyval([4, 10, 14, 23], 1 / (tau + 2))
    return particle.unit_loss * neutral.electrons * (np.log(product / neutral.excitation**2) + close) / 2


def rudd(neutral: Neutral, particle: Projectile, *, relativistic: bool) -> tuple[Floats, Floats]:
    """The cross section and loss function of a proton or a nucleus (Rudd et al. 1992, equations 43 and 44)."""
    a1, b1, c1, d1, e1, a2, b2, c2, d2 = neutral.rudd
    if relativistic:
        t = ELECTRON_REST_ENERGY * particle.beta_squared / (2 * neutral.binding)
        rise = 2 * np.log(particle.gamma) - particle.beta_squared
        w = np.maximum(particle.greatest_transfer / neutral.binding - 1, 0)
    else:
        t = ELECTRON_MASS / particle.species.mass * particle.kinetic / neutral.binding
        rise, w = np.zeros_like(t), np.maximum(4 * t - 1, 0)
    low = t ** (d1 / 2)
    f1 = c1 * low / (1 + e1 * low * t**2) + a1 * (np.log1p(t) + rise) / (t + b1 / t)
    f2 = 1 / (1 / (c2 * t ** (d2 / 2)) + 1 / (a2 / t + b2 / t**2))
    area = (
        4
        * math.pi
        * BOHR_RADIUS**2
        * neutral.electrons
        * (_RYDBERG / neutral.binding) ** 2
        * particle.effective_charge**2
    )
    # Krumholz et al. 2022 print F2 w for F2 w^2.
    cross_section = area * (f1 * w * (2 + w) + f2 * w**2) / (2 * (1 + w) ** 2)
    return cross_section, area * neutral.binding * (f2 * np.log1p(w) + (f1 - f2) * w / (1 + w))


def rbeq(neutral: Neutral, particle: Projectile) -> tuple[Floats, Floats]:
    """The cross section and loss function of an electron (Kim, Santos & Parente 2000, equation 19)."""
    _, kinetic, tau, gamma, beta2 = particle
    q, b = neutral.dipole, neutral.binding / ELECTRON_REST_ENERGY
    t = np.maximum(kinetic / neutral.binding, 1)
    bound = Projectile.of(ELECTRON, np.array([neutral.orbital, neutral.binding])).beta_squared.sum()
    area = 4 * math.pi * BOHR_RADIUS**2 * neutral.electrons * FINE_STRUCTURE**4 / (2 * b * (beta2 + bound))
    a, c = (1 + 2 * tau) / (1 + tau / 2) ** 2, (b / (1 + tau / 2)) ** 2
    k = np.log(beta2 * gamma**2 / (2 * b)) - beta2
    g2 = q / 2 * (1 - 1 / t**2) * k + (2 - q) * (1 - 1 / t - a * np.log(t) / (t + 1) + c * (t - 1) / 2)
    g1 = (q - 2) * a * (np.log(2 / (t + 1)) + t * np.log(2 * t / (t + 1))) / (t + 1)
    # Krumholz et al. 2022 print (t - 1) / 2 for (t - 1)^2 / 8.
    g1 += (2 - q) * (np.log((1 + t) ** 2 / (4 * t)) + c * (t - 1) ** 2 / 8)
    g1 += q * k * (t - 1) ** 2 / (2 * t * (t + 1))
    return area * np.maximum(g2, 0), area * neutral.binding * (g1 + g2)
