"""Cosmic-ray fields averaged through a slab."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cosmito import units
from cosmito.arrays import Dimensional
from cosmito.errors import choose
from cosmito.observe.arguments import default_length, switch
from cosmito.observe.conversion import readable
from cosmito.observe.maps.frame import Frame
from cosmito.observe.maps.results import Map
from cosmito.observe.maps.tracers import UNITS, Tracers

if TYPE_CHECKING:
    pass


def slab_map(
    tracers: Tracers, quantity: str, frame: Frame, depth: Dimensional, neighbours: Any, errors: bool
) -> Map:
    name, scene = choose(quantity, UNITS, "quantity"), tracers.scene
    if depth is None:
        thickness, within = (
            default_length(2 * frame.half_extent[2], "depth"),
            np.ones(len(scene.records), bool),
        )
    else:
        thickness = units.positive(depth, "depth", units.LENGTH)
        within = np.abs((scene.position - frame.centre) @ frame.towards) <= thickness / 2
    canvas = frame.canvas(scene, neighbours, within)
    layers = [layer / (frame.pixel**2 * thickness) for layer in tracers.layers(name)]
    densities = canvas.paint(layers)
    result = {name: tracers.value(name, densities)}
    if switch(errors, "errors"):
        result["noise"] = canvas.noise(
            lambda rows: tracers.influence(name, canvas.paint(layers, rows), densities),
            tracers.influence(name, densities, densities),
        )
    notes = [("depth", f"{readable(thickness):.4g}")]
    return Map(frame, name, {key: values << UNITS[name] for key, values in result.items()}, notes)
