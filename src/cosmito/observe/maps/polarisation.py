"""Synchrotron radiation towards one observer."""

from dataclasses import replace

import numpy as np

from cosmito.core.arrays import Array
from cosmito.gas.local import LocalGas
from cosmito.observe.beaming import ordered_energy_fraction
from cosmito.observe.directions import dot
from cosmito.observe.maps.view import LineOfSight


def projected(gas: LocalGas, sight: LineOfSight) -> LocalGas:
    """The gas with only the field across the line of sight, as (north, east, 0).

    The field is scaled up to include any random part. `ordered_energy_fraction` gives the fraction of the emission
    that should be taken from it.
    """
    field = np.zeros((len(gas), 3))
    field[:, 0], field[:, 1] = dot(gas.magnetic_field, sight.north), dot(gas.magnetic_field, sight.east)
    if gas.random_field.any():
        field /= np.sqrt(np.maximum(ordered_energy_fraction(gas), 1e-100))[:, None]
    return replace(gas, magnetic_field=field, random_field=np.broadcast_to(0.0, len(gas)))


def phase(across: LocalGas) -> Array:
    """exp(2 i chi) for projected gas. The electric vector, at chi from north through east, is across the field."""
    return -np.exp(2j * np.arctan2(across.magnetic_field[:, 1], across.magnetic_field[:, 0]))
