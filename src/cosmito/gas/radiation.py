"""Radiation fields, as sums of dilute blackbodies."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import c, sigma_sb

from cosmito.core import units
from cosmito.core.arrays import Dimensional, as_list
from cosmito.errors import InputError
from cosmito.text import readable

MAX_BLACKBODIES = 8


class Blackbody:
    """An isotropic, dilute blackbody, as one part of a gas's radiation field.

    The temperature is the same everywhere. For gas on a grid, the dilution may be an array of cells.

    Parameters
    ----------
    temperature : Quantity
        The temperature, such as "30 K".
    dilution : float or array_like, default 1
        The photon density over that of the full blackbody.
    energy_density : Quantity, optional
        The energy density, such as "0.5 eV/cm3". It sets the dilution, so give only one of the two.
    """

    def __init__(
        self, temperature: Dimensional, dilution: Any = 1, *, energy_density: Dimensional = None
    ) -> None:
        self._kelvin = units.positive(temperature, "temperature", units.TEMPERATURE)
        if units.as_quantity(dilution, "dilution").unit.is_equivalent(units.ENERGY_DENSITY.unit):
            if energy_density is not None:
                raise InputError("Give dilution or energy_density, not both.")
            dilution, energy_density = 1, dilution
        self._dilution = units.plain_array(dilution, "dilution")
        if energy_density is not None:
            if np.any(self._dilution != 1):
                raise InputError("Give dilution or energy_density, not both.")
            given = units.array(energy_density, "energy_density", units.ENERGY_DENSITY)
            if np.any(given < 0):
                raise InputError("energy_density cannot be negative.")
            self._dilution = np.asarray(given / self.energy_density.cgs.value)
        if np.any(self._dilution < 0):
            raise InputError("dilution cannot be negative.")

    @property
    def temperature(self) -> u.Quantity:
        """The temperature, in K."""
        return self._kelvin * u.K

    @property
    def dilution(self) -> Any:
        """The photon density over that of the full blackbody, as a plain number or an array of cells."""
        return self._dilution[()]

    @property
    def energy_density(self) -> u.Quantity:
        """The energy density of the diluted radiation, in eV/cm^3."""
        return (4 * sigma_sb / c * self.temperature**4 * self.dilution).to("eV/cm3")

    def __repr__(self) -> str:
        return f"Blackbody('{self._kelvin:g} K', dilution={readable.number(self._dilution)})"


def kelvin_of(blackbody: Blackbody) -> float:
    """The temperature as a plain float."""
    return blackbody._kelvin  # noqa: SLF001


def describe_blackbody(blackbody: Blackbody) -> dict[str, Any]:
    dilution = "per cell" if np.ndim(blackbody.dilution) else float(blackbody.dilution)
    return {"temperature": f"{kelvin_of(blackbody)!r} K", "dilution": dilution}


#: The cosmic microwave background today, as an undiluted ``Blackbody`` of 2.7255 K (Fixsen 2009).
CMB = Blackbody(2.7255 * u.K)


def is_todays_cmb(blackbody: Blackbody) -> bool:
    return abs(kelvin_of(blackbody) / kelvin_of(CMB) - 1) < 0.01


#: The radiation of the solar neighbourhood, as a tuple of five ``Blackbody`` for the CMB, dust and starlight.
#: The starlight is that of Draine 2011, as quoted by Krumholz et al. 2022. The dust is naima's far-infrared
#: field, with 0.5 eV/cm^3 at 30 K.
MILKY_WAY_RADIATION = (
    CMB,
    Blackbody(30 * u.K, 1.3072e-4),
    Blackbody(3000 * u.K, 7e-13),
    Blackbody(4000 * u.K, 1.65e-13),
    Blackbody(7500 * u.K, 1e-14),
)


def as_radiation(given: object) -> tuple[Blackbody, ...]:
    parts = tuple(as_list(given))
    if not all(isinstance(part, Blackbody) for part in parts):
        raise InputError("radiation must be a sequence of cosmito.Blackbody, such as [cosmito.CMB], or [].")
    if len(parts) > MAX_BLACKBODIES:
        raise InputError(
            f"radiation has {len(parts)} blackbodies. Combine them into at most {MAX_BLACKBODIES}."
        )
    if sum(describe_blackbody(part) == describe_blackbody(CMB) for part in parts) > 1:
        raise InputError("radiation has the CMB twice. Remove one: the Milky Way's radiation includes it.")
    return parts
