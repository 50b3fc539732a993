"""Free-free emission of the gas at one temperature. It follows Kirchhoff's law, and absorbs itself."""

import math

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.core.constants import BOLTZMANN, PLANCK, SPEED_OF_LIGHT
from cosmito.core.regions import WALL, RegionModel
from cosmito.errors import InputError
from cosmito.observe.maps import sightlines
from cosmito.observe.maps.foreground import free_free_depth
from cosmito.observe.maps.geometry import Rays, across, bounding_box, crossings, lattice
from cosmito.observe.maps.scene import Scene


class FreeFreeEmission:
    """The gas along `rays`. With a `region`, only that within it shines, though all of it absorbs."""

    def __init__(self, scene: Scene, rays: Rays, region: RegionModel | None, temperature: float) -> None:
        self._temperature, self._front = temperature, None
        if region is not None:
            (start,), (end,) = crossings(np.array(region.sides(), WALL), rays)
            self._front = sightlines.integrals(
                scene, rays._replace(start=end, end=np.where(end > start, rays.end, end))
            )
            rays = rays._replace(start=start, end=end)
        self._sums = sightlines.integrals(scene, rays)

    def intensity(self, low: float, high: float, *, count: bool = False) -> Floats:
        """Per ray, the power per area, solid angle and energy; or, in a narrow band, the power or the photons in it."""
        energy = math.sqrt(low * high)
        if energy > 700 * BOLTZMANN * self._temperature:
            return np.zeros(len(self._sums))
        planck = (
            2
            * energy**3
            / (PLANCK**3 * SPEED_OF_LIGHT**2 * math.expm1(energy / (BOLTZMANN * self._temperature)))
        )
        found = -planck * np.expm1(-free_free_depth(self._sums, energy, self._temperature))
        if self._front is not None:
            found *= np.exp(-free_free_depth(self._front, energy, self._temperature))
        return found if high == low else found * math.log(high / low) * (1 if count else energy)


def covering_rays(scene: Scene, towards: Floats, region: RegionModel | None) -> tuple[Rays, float]:
    """Parallel rays that are spread evenly over all the gas that shines, and the area for which each stands."""
    low, high = bounding_box(np.array([*scene.gas_walls(), *(region.sides() if region else ())], WALL))
    if not np.isfinite(high - low).all():
        raise InputError(
            "thermal needs gas that has an end. Say where it ends with extent=, such as cosmito.Sphere(radius)."
        )
    axes = across(towards)
    sides, points = abs(axes) @ np.maximum(high - low, 0), lattice().T
    origins = (low + high) / 2 + (points - 0.5) * sides @ axes
    return Rays(origins, towards, -math.inf, math.inf), sides.prod() / len(points)
