"""Emission by packets whose pitch angles were followed.

A relativistic particle shines along its motion, so an observer sees those whose mu is the cosine between the
field and the line of sight. Each packet's cone is given a width s, by the von Mises-Fisher kernel averaged
over the gyration:

    w = (k / sinh k) exp(k mu mu_0) I_0(k sin(alpha) sin(alpha_0)),    k = 1 / s^2.

Its mean is 1 both over isotropic packets and over observers. It lowers the multipole l by l (l + 1) s^2 / 2.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import SPEED_OF_LIGHT
from cosmito.core.models import model_of
from cosmito.core.packets import kinetic_energies, records_of
from cosmito.core.species import MASSES
from cosmito.errors import InputError, warn
from cosmito.gas.local import LocalGas
from cosmito.observe.directions import dot
from cosmito.observe.population import Population
from cosmito.observe.sampling import batch_sums, sampling_error

#: By default the width in radians is this times the number of packets to the power -1/5.
_WIDTH = 0.7
#: Below this Lorentz factor, a particle's products leave at angles that are not small.
_SLOW = 10.0
#: The travel time of light matters if the packets' rms depth is this fraction of c t.
_RETARDED = 0.1
#: Packets are anisotropic if the mean of P_1 or P_2 exceeds this, and this many standard errors.
_ANISOTROPIC, _SIGNIFICANT = 0.03, 4.0


class Beam(NamedTuple):
    """Where the observer is, and the width of each packet's cone in radians. With none, packets count as isotropic."""

    towards: Floats
    width: float | None


def beam_width(beaming: Any, packets: int, *, has_pitch_angles: bool) -> float | None:
    """The width of a packet's cone in radians, from the user's option, or None if emission is not to be beamed."""
    if isinstance(beaming, bool | np.bool_):
        return _WIDTH * max(packets, 1) ** -0.2 if beaming and has_pitch_angles else None
    width = units.positive(beaming, "beaming", units.ANGLE)
    if not has_pitch_angles:
        raise InputError("beaming needs a run with pitch_angles=True. Leave it out.")
    if width < 1e-6:
        raise InputError(
            "beaming must be True, False, or an angle of at least a microradian, such as '3 deg'."
        )
    return width


def beam_weights(records: Array, gas: LocalGas, towards: Floats, width: float, chosen: Array) -> Floats:
    """What each chosen packet sends along `towards`, over its mean in all directions. Others get 0."""
    from scipy.special import i0e

    if is_anisotropic(
        records, chosen & (records["momentum"] < _SLOW * MASSES[records["species"]] * SPEED_OF_LIGHT)
    ):
        warn(
            f"Packets with a Lorentz factor below {_SLOW:g} are anisotropic. Their emission is taken to follow their "
            "motion, but in truth spreads widely. Trust the beaming only for what faster particles emit."
        )
    strength, sharpness = gas.field_strength, width**-2
    seen = np.arccos(np.clip(dot(gas.magnetic_field, towards) / np.where(strength > 0, strength, 1), -1, 1))
    own = np.arccos(records["pitch_cosine"].astype(float))
    weights = np.exp(-2 * sharpness * np.sin((own - seen) / 2) ** 2) * i0e(
        sharpness * np.sin(own) * np.sin(seen)
    )
    return chosen * np.where(strength > 0, weights * 2 * sharpness / -np.expm1(-2 * sharpness), 1)


def warn_of_light_travel(population: Population, towards: Floats) -> None:
    """A snapshot holds one instant, but an observer sees the near packets later than the far ones."""
    records, model = records_of(population.packets), model_of(population)
    duration = math.inf if population.steady else model.time - model.start_time
    energy = records["weight"] * kinetic_energies(records)
    depth = dot(records["position"] - records["birth_position"], towards)
    if len(records) and energy @ depth**2 > energy.sum() * (_RETARDED * SPEED_OF_LIGHT * duration) ** 2:
        warn(
            "The packets have spread along the line of sight at a good part of the speed of light. This is their "
            "emission at one instant: the time that light takes to cross them is left out, and would change what "
            "an observer sees. Use a later snapshot, or a steady state."
        )


def field_across(records: Array, gas: LocalGas, towards: Floats | None) -> LocalGas:
    """The gas with only as much field as lies across the line of sight or, with none, across each packet's motion."""
    if towards is None:
        across = gas.magnetic_field * np.sqrt(1 - records["pitch_cosine"].astype(float) ** 2)[:, None]
    else:
        across = np.cross(gas.magnetic_field, towards)
    return replace(gas, magnetic_field=across, random_field=math.sqrt(2 / 3) * gas.random_field)


def ordered_energy_fraction(gas: LocalGas) -> Any:
    """The ordered field's fraction of the magnetic energy, and so of the emission of electrons with the index -3."""
    if not gas.random_field.any():
        return 1.0
    return (gas.field_strength / np.maximum(gas.total_field_strength, 1e-100)) ** 2


def is_anisotropic(records: Array, chosen: Array) -> bool:
    energy, cosine = records["weight"] * kinetic_energies(records) * chosen, records["pitch_cosine"]
    sums = np.column_stack([batch_sums(records, energy * each) for each in (cosine, 1.5 * cosine**2 - 0.5)])
    least = np.maximum(_ANISOTROPIC * energy.sum(), _SIGNIFICANT * sampling_error(sums))
    return bool(np.any(abs(sums.sum(axis=0)) > least))
