"""Spectra as one distant observer sees them: through the gas, and with the gas's own light."""

import functools
import math
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.regions import RegionModel
from cosmito.errors import warn
from cosmito.gas.local import LocalGas
from cosmito.observe.directions import unit_vector
from cosmito.observe.luminosity import MOST_LUMINOSITIES, packet_luminosity
from cosmito.observe.maps.foreground import Absorbers, Foreground
from cosmito.observe.maps.geometry import Rays
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.thermal import FreeFreeEmission, covering_rays
from cosmito.observe.response import InBands, Request, finely_cut
from cosmito.observe.sampling import BATCHES, batch_of, sampling_error
from cosmito.processes.base import Emitter

#: A warning comes if the relative error of the free-free emission exceeds this.
_NOISY = 0.1


class DistantObserver:
    def __init__(
        self,
        scene: Scene,
        direction: Any,
        distance: Dimensional,
        absorbers: Absorbers,
        region: RegionModel | None,
        *,
        thermal: bool,
    ) -> None:
        self._scene, self._towards, self._region = scene, unit_vector(direction, "direction"), region
        self.absorbers, self.thermal = absorbers, thermal
        far = 0.0 if distance is None else units.positive(distance, "distance", units.LENGTH)
        self._foreground = Foreground(
            scene, Rays(scene.position, self._towards, 0.0, math.inf), far, absorbers
        )

    def absorbed(
        self, gas: LocalGas, groups: dict[str, list[Emitter]], request: Request, chosen: Array
    ) -> dict[str, Floats]:
        """What `summed_luminosity` gives in batches, less what is absorbed on the way to the observer."""
        records = self._scene.records
        fine, limits, owners = finely_cut(request)
        batch, width = batch_of(records), max(1, int(MOST_LUMINOSITIES / max(len(records) * len(groups), 1)))
        sums = {name: np.zeros((BATCHES, request.size)) for name in groups}
        for start in range(0, fine.size, width):
            part = fine.part(start, start + width)
            emitted = {name: packet_luminosity(records, gas, group, part) for name, group in groups.items()}
            for column, index in enumerate(range(start, start + part.size)):
                lights = {
                    name: each[:, column] * chosen for name, each in emitted.items() if each[:, column].any()
                }
                if lights:
                    passed = self._foreground.transmission(
                        np.sum([*lights.values()], axis=0), math.sqrt(limits[index].prod())
                    )
                    for name, light in lights.items():
                        sums[name][:, owners[index]] += np.bincount(batch, light * passed, BATCHES)
        return sums

    @functools.cached_property
    def _free_free_emission(self) -> tuple[FreeFreeEmission, float]:
        rays, area = covering_rays(self._scene, self._towards, self._region)
        return FreeFreeEmission(self._scene, rays, self._region, self.absorbers.temperature), area

    def free_free(self, request: Request) -> Floats:
        """[batch, energy or band]: 4 pi times what the gas sends into a steradian. The batches are of rays."""
        (emission, area), (_, limits, owners) = self._free_free_emission, finely_cut(request)
        sums, count = np.zeros((BATCHES, request.size)), isinstance(request, InBands) and request.count
        for (low, high), owner in zip(limits, owners, strict=True):
            found = emission.intensity(low, high, count=count)
            sums[:, owner] += (
                4 * math.pi * area * np.bincount(np.arange(len(found)) % BATCHES, found, BATCHES)
            )
        if np.any(sampling_error(sums) > _NOISY * sums.sum(axis=0)):
            warn(
                "The free-free emission comes from so small a part of the gas that few rays meet it. Give a "
                "region around that part."
            )
        return sums
