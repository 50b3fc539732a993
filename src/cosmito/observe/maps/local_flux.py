"""The flux of cosmic rays at a place."""

import math
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from cosmito import units
from cosmito.arrays import Array, Dimensional, Floats
from cosmito.errors import InputError, warn
from cosmito.observe.arguments import default_length
from cosmito.observe.conversion import readable
from cosmito.observe.directions import dot
from cosmito.observe.maps.scene import Scene
from cosmito.observe.particles import particle_table
from cosmito.observe.selection import Selection
from cosmito.packets import selected
from cosmito.regions import WALL, depth_inside
from cosmito.species import MASSES, speed

if TYPE_CHECKING:
    from astropy.table import QTable


def local_flux(
    scene: Scene, selection: Selection, position: Dimensional, edges: Dimensional, radius: Dimensional
) -> "QTable":
    centres, chosen = units.points(position, "position"), np.flatnonzero(selection.mask(scene.records))
    if not len(centres):
        raise InputError("position holds no points.")
    places = scene.position[chosen]

    def squared_distances(centre: Floats) -> Floats:
        offset = places - centre
        if scene.period.any():
            offset -= scene.period * np.round(offset / np.where(scene.period, scene.period, np.inf))
        return dot(offset, offset)

    if radius is not None:
        reach = units.positive(radius, "radius", units.LENGTH)
    else:
        count = min(math.ceil(len(places) ** (4 / 7)), len(places) - 1)
        reach = default_length(
            math.sqrt(np.partition(squared_distances(centres[0]), count)[count]) if count > 0 else 0, "radius"
        )
    if np.any(2 * reach > scene.period[scene.period > 0]):
        raise InputError("radius is over half the periodic box. Give a smaller one.")
    if scene.boundary and np.any(
        depth_inside(np.array(scene.boundary._walls(), WALL), centres) < reach * (1 - 1e-9)
    ):
        warn(
            f"The sphere of radius {readable(reach):.3g} reaches beyond the boundary, where there are no packets."
        )
    visits: Array = np.zeros(len(places))
    for centre in centres:
        visits += squared_distances(centre) < reach**2
    records = selected(scene.records, chosen[visits > 0])
    volume = len(centres) * 4 / 3 * math.pi * reach**3
    speeds = speed(records["momentum"], MASSES[records["species"]])
    records["weight"] *= visits[visits > 0] * speeds / (4 * math.pi * volume)
    table = particle_table(records, selection, edges, (u.cm**2 * u.s * u.sr) ** -1)
    table.meta["radius"] = readable(reach)
    return table
