"""A smooth disc galaxy with the proportions of the Milky Way."""

import functools
import math
from collections.abc import Callable
from typing import Any

import astropy.units as u

from cosmito.core import units
from cosmito.core.arrays import Vector
from cosmito.core.constants import HYDROGEN_MASS, PARSEC
from cosmito.errors import InputError, choose
from cosmito.gas.analytic import AnalyticGas, AnalyticModel, gas_state
from cosmito.gas.base import Traits
from cosmito.gas.composition import HELIUM
from cosmito.gas.galactic_fields import jf12, uf23
from cosmito.gas.galactic_fields.models import FIELDS, JF12, JF12_SOLENOIDAL
from cosmito.gas.galactic_fields.shapes import azimuth, cartesian
from cosmito.gas.radiation import MILKY_WAY_RADIATION
from cosmito.gas.state import GasState
from cosmito.numerics.compiler import inline
from cosmito.numerics.maths import clamp, exp, smaller
from cosmito.numerics.vectors import dot, scaled

# Lengths in this module are in kpc.
_KPC = 1e3 * PARSEC
#: The Sun's distance from the centre (McMillan 2017).
_SUN = 8.21
_NUCLEUS_MASS = 1.4 * HYDROGEN_MASS
#: Hydrogen nuclei per cm^3 in one solar mass per pc^2 and kpc.
_SOLAR_COLUMN = 1.98841e33 / (PARSEC**2 * _KPC * _NUCLEUS_MASS)
#: The gas varies on the first of these lengths in the plane, and on the second far from it.
_FINEST, _COARSEST = 0.15, 1.5
#: A published field has sharp features up to this height. A uniform vertical field of this many microgauss
#: gives it a direction where it fades away.
_MAGNETIC_DISC, _GUIDE_FIELD = 1.0, 0.02
#: Its lines are followed to this fraction of their length. A tighter tolerance would be wasted on the rounded edges.
_TOLERANCE = 3e-4
_DUST, _RED, _ORANGE, _WHITE = (float(part.dilution) for part in MILKY_WAY_RADIATION[1:])


@inline
def _neutral_disc(radius: float, z: float, column: float, length: float, hole: float, height: float) -> float:
    """McMillan 2017: column / (4 height) exp(-hole / R - R / length) sech^2(z / (2 height))."""
    fall = exp(-abs(z) / height)
    return _SOLAR_COLUMN * column / height * exp(-hole / radius - radius / length) * fall / (1 + fall) ** 2


@inline
def _ionised_layers(radius: float, z: float) -> float:
    """Cordes et al. 1991: a thick disc and an inner ring, over a trace that keeps abundances defined."""
    disc = 0.025 * exp(-abs(z) - (radius / 20) ** 2)
    return disc + 0.2 * exp(-abs(z) / 0.15 - ((radius - 4) / 2) ** 2) + 1e-10


@inline
def _field(x: float, y: float, z: float) -> Vector:
    """In microgauss: a toroidal and an X-shaped part, each smooth and free of divergence.

    The first has GALPROP's strength, 5 exp(-(R - 8.5) / 10 - |z| / 2), rounded off at the axis and the plane.
    The second has parabolic lines (model C of Terral & Ferriere 2017), and in the plane the strength of
    the X field of Jansson & Farrar 2012, 4.6 exp(-R / 2.9), rounded off likewise.
    """
    squared = x * x + y * y
    radius, height = math.sqrt(squared + 1), math.sqrt(z * z + 0.09) - 0.3
    toroidal = 5 * exp(-(radius - 8.5) / 10 - height / 2) / radius
    opening = 0.1  # lines follow R = R_0 (1 + opening z^2)
    squeeze = 1 / (1 + opening * z * z)
    vertical = 4.6 * exp(-math.sqrt(squared * squeeze**2 + 0.25) / 2.9) * squeeze**2
    outward = 2 * opening * z * squeeze * vertical
    return outward * x + toroidal * y, outward * y - toroidal * x, vertical


@inline
def _matter(radius: float, z: float) -> tuple[float, Vector]:
    """Hydrogen nuclei per cm^3, and the abundances of H0, H+ and H2."""
    atomic = _neutral_disc(radius, z, 53.1, 7.0, 4.0, 0.085)
    molecular = _neutral_disc(radius, z, 2180.0, 1.5, 12.0, 0.045)
    ionised = _ionised_layers(radius, z)
    nuclei = atomic + molecular + ionised
    return nuclei, (atomic / nuclei, ionised / nuclei, 0.5 * molecular / nuclei)


@inline
def _dilutions(radius: float, z: float, factor: float) -> tuple[float, ...]:
    """Light falls off as the flux of a Kuzmin disc with the scale length of McMillan's thin stellar disc."""
    light = factor * (_SUN**2 + 2.5**2) / (radius**2 + (2.5 + abs(z)) ** 2)
    return 1.0, _DUST * light, _RED * light, _ORANGE * light, _WHITE * light


@inline
def _smooth_field(code: int, x: float, y: float, z: float) -> tuple[Vector, float, float]:
    """The default field, in the form of `_published_field`. It has no code and no random part."""
    return _field(x, y, z), 0.0, abs(z)


@inline
def _published_field(code: int, x: float, y: float, z: float) -> tuple[Vector, float, float]:
    """The regular field rounded off, the rms of the random one, and the length on which they vary."""
    radius, cosine, sine = azimuth(x, y)
    psi = jf12.phase(radius, cosine, sine)
    if code >= JF12:
        field, edges = jf12.regular(radius, psi, z, code == JF12_SOLENOIDAL, 1.0), jf12.from_edges(radius, z)
        random = math.sqrt(
            jf12.random_field(jf12.RANDOM, radius, psi, z, 1.0) ** 2 + jf12.STRIATION * dot(field, field)
        )
    else:
        field, edges = uf23.regular(code, radius, cosine, sine, z, 1.0)
        random = jf12.random_field(jf12.PLANCK_RANDOM, radius, psi, z, 1.0)
    regular = cartesian((field[0], field[1], field[2] + _GUIDE_FIELD), cosine, sine)
    return regular, random, 0.5 * smaller(abs(z) - _MAGNETIC_DISC, edges)


@functools.cache
def _gas_function(name: str | None) -> Callable[..., GasState]:
    """The gas function with a published field, or the default one. A choice made as it runs would not vectorise."""
    field_at, code = (_smooth_field, 0) if name is None else (_published_field, FIELDS.index(name))

    def function(
        x: float,
        y: float,
        z: float,
        t: float,
        density_factor: float,
        field_factor: float,
        radiation_factor: float,
    ) -> GasState:
        x, y, z = x / _KPC, y / _KPC, z / _KPC
        radius = math.sqrt(x * x + y * y)
        nuclei, hydrogen = _matter(radius, z)
        regular, random, scale = field_at(code, x, y, z)
        return gas_state(
            density=density_factor * _NUCLEUS_MASS * nuclei,
            magnetic_field=scaled(1e-6 * field_factor, regular),
            random_field=1e-6 * field_factor * random,
            H0=hydrogen[0],
            Hplus=hydrogen[1],
            H2=hydrogen[2],
            He0=HELIUM,
            dilutions=_dilutions(radius, z, radiation_factor),
            length_scale=_KPC * clamp(scale, _FINEST, _COARSEST),
        )

    function.__name__ = function.__qualname__ = name or "smooth"  # by which its kernel is cached
    return function


class DiscGalaxy(AnalyticGas):
    """A smooth disc galaxy with the proportions of the Milky Way.

    It is at rest and centred on the origin, with its disc in the plane z = 0. It has the atomic and molecular gas of
    McMillan 2017, the ionised gas of Cordes et al. 1991, a magnetic field, and the CMB, dust emission and starlight.
    The gas has no spiral arms, clouds, rotation or wind.

    Parameters
    ----------
    field : str, optional
        The name of a regular field of ``galactic_field``, such as "UF23_base" or "JF12". That field is rounded off
        at its edges, and has a random part for losses and emission. By default the field is smooth, axisymmetric
        and fully ordered.
    density_factor : float, default 1
        A factor on the density everywhere.
    field_factor : float, default 1
        A factor on the magnetic field everywhere.
    radiation_factor : float, default 1
        A factor on the dust emission and the starlight. The CMB stays as it is.

    Examples
    --------
    >>> import cosmito as cm
    >>> galaxy = cm.DiscGalaxy()
    >>> print(f"{galaxy.sun[0]:.2f}")
    -8.21 kpc
    >>> print(f"{galaxy.sample(galaxy.sun).field_strength[0].to('uG'):.0f}")
    5 uG
    """

    def __init__(
        self,
        *,
        field: str | None = None,
        density_factor: float = 1,
        field_factor: float = 1,
        radiation_factor: float = 1,
    ) -> None:
        factors = {
            "density_factor": density_factor,
            "field_factor": field_factor,
            "radiation_factor": radiation_factor,
        }
        for name, factor in factors.items():
            if units.number(factor, name) < 0:
                raise InputError(f"{name} cannot be negative, but is {factor}.")
        medium = self._constant_medium("atomic", MILKY_WAY_RADIATION)
        scale = units.positive(_FINEST * u.kpc, "length_scale", units.LENGTH)
        function = _gas_function(None if field is None else choose(field, FIELDS, "field"))
        self._model = _GalaxyModel(function, factors, scale, *medium)

    @property
    def sun(self) -> u.Quantity:
        """The Sun's position, as three lengths in kpc. A sky map from there is in Galactic coordinates."""
        return [-_SUN, 0, 0] * u.kpc


class _GalaxyModel(AnalyticModel):
    def _find_traits(self) -> Traits:
        """The gas function always gives a random field, but that of the default field is 0."""
        traits = super()._find_traits()
        if "field" in self._arguments():
            return traits._replace(tolerance=_TOLERANCE)
        return traits._replace(random_field=False)

    def _arguments(self) -> dict[str, Any]:
        name = self.function.describe()["function"]
        return self.function.parameters | ({"field": name} if name in FIELDS else {})

    def highlights(self) -> list[str]:
        return [
            f"{name}={value:{'' if name == 'field' else 'g'}}" for name, value in self._arguments().items()
        ]

    def describe(self) -> dict[str, Any]:
        return {"type": "disc_galaxy", **self._arguments()}
