"""Synchrotron self-absorption along parallel rays, from the packets themselves.

An ultra-relativistic particle of the energy E, which emits the power P per frequency, has the cross section

    c^2 (P - dP / d ln nu) / (4 pi nu^2 E),

by Rybicki & Lightman 1979, equation 6.50, integrated by parts. The leptons are cut into columns along the line of
sight, and each column into cells, in which emission and absorption are taken as even.
"""

import math

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import ELECTRON_REST_ENERGY, PLANCK, SPEED_OF_LIGHT
from cosmito.core.packets import kinetic_energies
from cosmito.errors import warn
from cosmito.observe.luminosity import packet_luminosity
from cosmito.observe.maps.geometry import across
from cosmito.observe.maps.scene import Scene
from cosmito.observe.response import AtEnergies
from cosmito.observe.selection import are_leptons
from cosmito.processes.synchrotron import Synchrotron

_FEWEST_PACKETS = 200
#: The step in ln(nu) of the finite difference.
_STEP = 0.01
#: An optical depth below this is taken as none.
_THIN = 1e-6
#: A thick cell shines with the ratio of two sums over its packets, which is biased if fewer than this many count.
_FEWEST_IN_CELL = 5


class Columns:
    """`rows` are the leptons, and `cell` is the flat index of each in an array [column, depth from the observer]."""

    def __init__(self, scene: Scene, rows: Array, cell: Array, areas: Floats, depths: int) -> None:
        self._rows, self._cell, self._areas, self._shape = rows, cell, areas, (len(areas), depths)
        self._records, self._gas = scene.records[rows], scene.model.local_gas()[rows]
        self._thin_above, self._warned = math.inf, False

    @classmethod
    def of(cls, scene: Scene, towards: Floats) -> "Columns | None":
        """None if the leptons are too few, or cover no area."""
        from scipy.spatial import ConvexHull, QhullError

        rows = np.flatnonzero(are_leptons(scene.records))
        if len(rows) < _FEWEST_PACKETS:
            return None
        projected, height = scene.position[rows] @ across(towards).T, scene.position[rows] @ towards
        groups, depths = [np.arange(len(rows))], round(len(rows) ** (1 / 8))
        while len(groups) < math.sqrt(len(rows)) / 4:
            ordered = (
                group[np.argsort(projected[group, np.ptp(projected[group], axis=0).argmax()])]
                for group in groups
            )
            groups = [half for group in ordered for half in np.array_split(group, 2)]
        cell, areas = np.zeros(len(rows), int), np.zeros(len(groups))
        for index, group in enumerate(groups):
            try:
                hull = ConvexHull(projected[group] - projected[group[0]])
            except QhullError:
                return None
            areas[index] = hull.volume / (1 - len(hull.vertices) / (len(group) + 1))  # Efron 1965
            nearest_first = group[np.argsort(-height[group])]
            cell[nearest_first] = index * depths + np.arange(len(group)) * depths // len(group)
        return cls(scene, rows, cell, areas, depths)

    def _summed(self, values: Floats) -> Floats:
        return np.bincount(self._cell, values, math.prod(self._shape)).astype(float).reshape(self._shape)

    def transmission(self, energy: float, light: Floats) -> Floats:
        """For every packet of the scene. Only the light of leptons is dimmed."""
        passed = np.ones(len(light))
        if energy >= self._thin_above:
            return passed
        request = AtEnergies(energy * np.exp([-_STEP, _STEP]))
        below, above = (
            PLANCK * packet_luminosity(self._records, self._gas, Synchrotron().emitters(()), request).T
        )
        # This is P - dP / d ln nu, by central differences.
        absorbing_power = np.maximum((below + above) / 2 - (above - below) / (2 * _STEP), 0)
        cross_sections = absorbing_power * (PLANCK * SPEED_OF_LIGHT / energy) ** 2 / (4 * math.pi)
        cross_sections /= kinetic_energies(self._records) + ELECTRON_REST_ENERGY
        depth = self._summed(cross_sections) / self._areas[:, None]
        if depth.sum(axis=1).max() < _THIN:
            self._thin_above = energy
            return passed
        escaping = np.divide(-np.expm1(-depth), depth, np.ones_like(depth), where=depth > 0)
        escaping *= np.exp(-(np.cumsum(depth, axis=1) - depth))
        passed[self._rows] = escaping.ravel()[self._cell]
        self._warn_of_few(
            self._summed(cross_sections / cross_sections.max()),
            self._summed((cross_sections / cross_sections.max()) ** 2),
            depth,
            self._summed(light[self._rows]) * escaping,
        )
        return passed

    def _warn_of_few(self, sums: Floats, squares: Floats, depth: Floats, light: Floats) -> None:
        doubtful = (sums**2 < _FEWEST_IN_CELL * squares) & (depth > 0.3)
        if not self._warned and (part := light[doubtful].sum()) > 0.1 * light.sum():
            self._warned = True
            warn(
                f"{part / light.sum():.0%} of the self-absorbed light comes from places where a few packets do all "
                "the absorbing, so it may be far off. Use more packets of electrons, at the energies that shine "
                "at the lowest frequency."
            )
