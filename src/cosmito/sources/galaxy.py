"""Where supernovae explode in a disc galaxy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional, Floats
from cosmito.core.constants import PARSEC
from cosmito.core.regions import Distribution, DistributionModel, about_axis, lengths
from cosmito.sources.disc import disc_density

#: Case & Bhattacharya 1998, equation 14: the surface density is R^2 exp(-3.53 R / 8.5 kpc).
_POWER, _LENGTH = 2, 8.5e3 * PARSEC / 3.53


class GalacticSupernovae(Distribution):
    """The distribution of the Milky Way's supernova remnants, as the ``position`` of a source.

    The disc lies about the origin in the plane z = 0. Its surface density is in proportion to
    ``R^2 exp(-3.53 R / 8.5 kpc)`` (Case & Bhattacharya 1998), and it falls off exponentially with height.

    Parameters
    ----------
    radius : Quantity, default "15 kpc"
        The radius at which the disc ends.
    scale_height : Quantity, default "50 pc"
        The height over which the density falls by a factor of e.
    """

    def __init__(self, *, radius: Dimensional = "15 kpc", scale_height: Dimensional = "50 pc") -> None:
        radius = units.positive(radius, "radius", units.LENGTH)
        scale_height = units.non_negative(scale_height, "scale_height", units.LENGTH)
        self._model = _SupernovaeModel(radius, scale_height)


@dataclass(eq=False)
class _SupernovaeModel(DistributionModel):
    radius: float
    scale_height: float

    def draw(self, uniforms: Floats) -> Floats:
        from scipy.special import gammainc, gammaincinv

        enclosed = uniforms[0] * gammainc(_POWER + 2, self.radius / _LENGTH)
        height = -self.scale_height * np.log1p(-uniforms[2]) * np.where(uniforms[3] < 0.5, -1, 1)
        return about_axis(2, _LENGTH * gammaincinv(_POWER + 2, enclosed), uniforms[1], height)

    def density(self, position: Floats) -> Floats:
        x, y, z = position.T
        return disc_density(np.hypot(x, y), z, self.radius, _LENGTH, self.scale_height, _POWER)

    def extent(self) -> Floats:
        half_widths = self.radius, self.radius, 2 * self.scale_height
        return np.array([0, 0, 0, *half_widths, min(self.scale_height, 0.3 * self.radius)])

    def describe(self) -> dict[str, Any]:
        return {
            "type": "galactic_supernovae",
            **lengths(radius=self.radius, scale_height=self.scale_height),
        }
