"""What lies between the packets and the observer, and how much of their light it lets through."""

import functools
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.constants import GEV, PARSEC
from cosmito.errors import InputError, canonical, warn
from cosmito.gas.radiation import CMB, kelvin_of
from cosmito.observe.beaming import is_anisotropic
from cosmito.observe.maps import sightlines
from cosmito.observe.maps.absorption import free_free_opacity, pair_opacity
from cosmito.observe.maps.geometry import Rays
from cosmito.observe.maps.options import chosen_names
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.self_absorption import Columns
from cosmito.observe.selection import are_leptons

_ABSORBERS = ("photon_photon", "free_free", "synchrotron")
#: The extragalactic background light has an optical depth near 0.1 where energy times distance reaches this.
_EBL_ENERGY_DISTANCE = 1e3 * GEV * 4e7 * PARSEC
#: That holds for photons above this energy.
_EBL_THRESHOLD = 30 * GEV
#: Self-absorption matters if it takes this much of the light.
_THICK = 0.03


class Absorbers:
    """The kinds of absorption that a user asks for."""

    def __init__(self, absorption: Any, electron_temperature: Dimensional, *, thermal: bool) -> None:
        self.names = chosen_names(absorption, _ABSORBERS, "absorption")
        if thermal and "free_free" not in self.names:  # gas that emits also absorbs
            self.names += ("free_free",)
        self.temperature = units.positive(electron_temperature, "electron_temperature", units.TEMPERATURE)
        #: Unless it is named, self-absorption is left out where it cannot be found.
        self.requires_self_absorption = (
            "synchrotron" in self.names
            and isinstance(absorption, str | list | tuple)
            and canonical(str(absorption)) != "all"
        )


def free_free_depth(sums: Floats, energy: float, temperature: float) -> Floats:
    """The optical depth of each ray, from its `sightlines.integrals`."""
    columns = enumerate((sightlines.SINGLY_CHARGED, sightlines.DOUBLY_CHARGED), 1)
    return np.sum(
        [sums[:, column] * free_free_opacity(energy, temperature, charge) for charge, column in columns],
        axis=0,
    )


class Foreground:
    """The gas along `rays`, which end at the observer's `distance`. A ray is traced when its packet first emits."""

    def __init__(self, scene: Scene, rays: Rays, distance: Any, absorbers: Absorbers) -> None:
        self._scene, self._distance, self._rays, self._absorbers = scene, distance, rays, absorbers
        self._traced = np.zeros(len(scene.records), bool)
        self._sums: Floats | None = None
        self._warned = self._checked_isotropy = False
        #: The greatest part of the light of one energy that self-absorption has taken.
        self.self_absorbed = 0.0

    def integrals(self, needed: Array) -> Floats:
        rows = np.flatnonzero(needed & ~self._traced)
        if self._sums is None or len(rows):
            origin, towards, start, end = self._rays
            towards = np.broadcast_to(towards, origin.shape)[rows]
            some = Rays(origin[rows], towards, start, np.broadcast_to(end, len(origin))[rows])
            found = sightlines.integrals(
                self._scene, some, " With faraday=False and no absorption, none is needed."
            )
            if self._sums is None:
                self._sums = np.zeros((len(origin), found.shape[1]))
            self._sums[rows], self._traced[rows] = found, True
        return self._sums

    def transmission(self, light: Floats, energy: float) -> Floats:
        """The fraction that reaches the observer, for each packet that has some `light` at this energy."""
        names, passed = self._absorbers.names, np.ones(len(light))
        if "free_free" in names:
            passed *= np.exp(-free_free_depth(self.integrals(light > 0), energy, self._absorbers.temperature))
        if "photon_photon" in names:
            passed *= np.exp(-self._pair_depth(self.integrals(light > 0), energy))
        if "synchrotron" in names and self._columns is not None and light.any():
            escaping = self._columns.transmission(energy, light)
            self.self_absorbed = max(self.self_absorbed, 1 - light @ escaping / light.sum())
            passed *= escaping
            if self.self_absorbed > _THICK and not self._checked_isotropy:
                self._warn_of_anisotropy()
        return passed

    def _warn_of_anisotropy(self) -> None:
        self._checked_isotropy, records = True, self._scene.records
        if self._scene.population.has_pitch_angles and is_anisotropic(records, are_leptons(records)):
            warn(
                "Self-absorption is found as for isotropic electrons, and these are not. Trust only the frequencies "
                "at which it is weak."
            )

    @functools.cached_property
    def _columns(self) -> Columns | None:
        parallel = self._rays.towards.ndim == 1
        columns = Columns.of(self._scene, self._rays.towards) if parallel else None
        if columns is None and self._absorbers.requires_self_absorption:
            raise InputError(
                "absorption: synchrotron self-absorption needs a distant observer, and a few hundred packets of "
                "electrons or positrons that fill a volume. Use image or spectrum with more packets, or leave it "
                "out."
            )
        return columns

    def _pair_depth(self, sums: Floats, energy: float) -> Floats:
        depth, beyond = np.zeros(len(sums)), np.maximum(self._distance - sums[:, sightlines.LENGTH], 0)
        for column, part in enumerate(self._scene.population.gas.radiation, sightlines.DILUTION):
            # The microwave background goes on where the gas ends.
            goes_on = abs(kelvin_of(part) / kelvin_of(CMB) - 1) < 0.01 and np.allclose(part.dilution, 1)
            depth += pair_opacity(energy, kelvin_of(part)) * (sums[:, column] + goes_on * beyond)
        if (
            energy > _EBL_THRESHOLD
            and energy * np.max(self._distance) > _EBL_ENERGY_DISTANCE
            and not self._warned
        ):
            self._warned = True
            warn(
                f"At this distance the extragalactic background light absorbs photons of {energy / GEV:.3g} GeV, "
                "and it is not included. Multiply the result by a model of it, such as gammapy's "
                "EBLAbsorptionNormSpectralModel."
            )
        return depth
