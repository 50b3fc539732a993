"""The table that the estimator reads: a row for each packet, or for each position at which fields are wanted."""

from collections.abc import Sequence

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import ELEMENTARY_CHARGE, SPEED_OF_LIGHT
from cosmito.core.species import CHARGES, MASSES, kinetic_energy, speed

FIELDS = ("number_density", "pressure", "energy_density")

#: Columns. The position comes first. The rigidity is p c / |Z| in erg, rounded to single precision. The band is
#: filled in by the estimator. From AMOUNT on is what the packet holds of each field that is wanted.
RIGIDITY, WEIGHT, BAND, AMOUNT = 3, 4, 5, 6
#: A packet does not count itself, which would bias its fields. But they are at least this fraction of its own kernel's
#: peak, so that they never vanish.
OWN_FRACTION = 1 / 16
#: The peak of the narrow kernel over that of the broad one, which has twice its variance.
PEAK_RATIO = 2**1.5
WEIGHTS_TOO_LARGE = "The packets' weights are too large to add up. Check their weight and momentum."


def points_at(position: Floats, rigidity: Floats | float, fields: int) -> Floats:
    """Rows that hold no cosmic rays."""
    points = np.zeros((len(position), AMOUNT + fields))
    points[:, :3], points[:, RIGIDITY] = position, np.asarray(rigidity).astype(np.float32)
    return points


def points_of(records: Array, fields: Sequence[str]) -> Floats:
    """Rows for packets. A particle holds 1, v p / 3 and its kinetic energy (Krumholz et al. 2022, section 3.1,
    where the pressure lacks its factor of 1/3).
    """
    momentum, weight = records["momentum"].copy(), records["weight"].copy()
    species = records["species"].astype(np.intp)
    rigidity = momentum * (SPEED_OF_LIGHT * ELEMENTARY_CHARGE / abs(CHARGES)).take(species)
    points, mass = points_at(records["position"], rigidity, len(fields)), MASSES.take(species)
    each = {
        "number_density": lambda: 1.0,
        "pressure": lambda: speed(momentum, mass) * momentum / 3,
        "energy_density": lambda: kinetic_energy(momentum, mass),
    }
    points[:, WEIGHT] = weight
    for column, name in enumerate(fields, AMOUNT):
        points[:, column] = weight * each[name]()
    return points
