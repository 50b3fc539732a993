"""Cosmic-ray fields averaged through a slab."""

from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Dimensional
from cosmito.errors import InputError, choose
from cosmito.observe.arguments import default_length
from cosmito.observe.maps.canvas import warn_of_first
from cosmito.observe.maps.frame import Frame
from cosmito.observe.maps.geometry import span
from cosmito.observe.maps.results import Map
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.tracers import UNITS, Tracers
from cosmito.text.readable import in_fitting_unit


def slab_map(
    scene: Scene,
    tracers: Tracers,
    quantity: str,
    frame: Frame,
    depth: Dimensional,
    neighbours: Any,
    errors: bool,
) -> Map:
    name = choose(quantity, UNITS, "quantity")
    height = (scene.position - frame.centre) @ frame.towards
    if depth is None:
        half, within = default_length(frame.half_extent[2], "depth"), np.ones(len(height), bool)
    else:
        half = units.positive(depth, "depth", units.LENGTH) / 2
        within = np.abs(height) <= half
    walls = scene.packet_walls()
    near, far = np.clip(span(walls, frame.centre, frame.towards), -half, half)
    if not far > near:
        raise InputError(
            "The slab lies beyond the walls of the run. Give another centre, or a greater depth."
        )
    canvas, lengths = frame.canvas(scene, neighbours, np.array([near, far]), within)
    per_volume = np.divide(frame.pixel**-2, lengths, np.zeros_like(lengths), where=lengths > 0)
    layers = tracers.layers(name)
    sums = canvas.paint(layers)
    warn_of_first([canvas.warning(*each) for each in zip(layers, sums, strict=True)])
    densities = sums * per_volume
    result = {name: tracers.value(name, densities)}
    if units.flag(errors, "errors"):
        result["noise"] = canvas.noise(
            lambda rows: tracers.first_order_term(name, canvas.paint(layers, rows) * per_volume, densities),
            tracers.first_order_term(name, densities, densities),
        )
    notes = [("depth", f"{in_fitting_unit(far - near):.4g}")]
    return Map(frame, name, {key: values << UNITS[name] for key, values in result.items()}, notes)
