"""The Galactic fields by name."""

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.constants import PARSEC
from cosmito.errors import choose
from cosmito.gas.galactic_fields import jf12, uf23
from cosmito.gas.galactic_fields.shapes import SHARP, azimuth, cartesian
from cosmito.numerics.compiler import kernel

#: The regular fields. A model's code is its index here.
FIELDS = (*(f"UF23_{variant}" for variant in uf23.VARIANTS), "JF12", "JF12_solenoidal")
JF12, JF12_SOLENOIDAL, _JF12_RANDOM = range(len(uf23.VARIANTS), len(FIELDS) + 1)


def galactic_field(name: str, position: Dimensional) -> u.Quantity:
    """Evaluate a model of the Milky Way's magnetic field, as it was published.

    Parameters
    ----------
    name : str
        The model: "JF12" (Jansson & Farrar 2012); "JF12_solenoidal" (Kleimann et al. 2019); or one of those of Unger &
        Farrar 2024, which are "UF23_base", "UF23_neCL", "UF23_expX", "UF23_spur", "UF23_cre10", "UF23_synCG",
        "UF23_twistX" and "UF23_nebCor". "JF12_random" gives no vector: its x component is the rms of the isotropic
        random field, and the others are 0.
    position : Quantity
        One position, as three lengths, or an (N, 3) array of them. The Galactic centre is the origin, north is along z,
        and the Sun is at negative x.

    Returns
    -------
    Quantity
        The Cartesian components of the field, in microgauss, of shape (N, 3).
    """
    names = (*FIELDS, "JF12_random")
    code = names.index(choose(name, names, "name"))
    points = units.points(position, "position") / (1e3 * PARSEC)
    field = np.zeros(points.shape)
    _evaluate(code, np.ascontiguousarray(points), field)
    return field << u.uG


@kernel
def _evaluate(code: int, points: Floats, field: Floats) -> None:
    for row in range(len(points)):
        (radius, cosine, sine), z = azimuth(points[row, 0], points[row, 1]), points[row, 2]
        psi = jf12.phase(radius, cosine, sine)
        if code == _JF12_RANDOM:
            found = (jf12.random_field(jf12.RANDOM, radius, psi, z, SHARP), 0.0, 0.0)
        elif code >= JF12:
            found = cartesian(jf12.regular(radius, psi, z, code == JF12_SOLENOIDAL, SHARP), cosine, sine)
        else:
            found = cartesian(uf23.regular(code, radius, cosine, sine, z, SHARP)[0], cosine, sine)
        field[row, 0], field[row, 1], field[row, 2] = found
