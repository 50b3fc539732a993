"""Cosmic-ray fields averaged in shells, rings or layers."""

import math
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.errors import InputError, choose
from cosmito.observe.arguments import are_edges, default_length
from cosmito.observe.directions import unit_vector
from cosmito.observe.maps import geometry
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.tracers import UNITS, Tracers
from cosmito.observe.sampling import BATCHES, batch_of, sampling_error
from cosmito.text.readable import in_fitting_unit

if TYPE_CHECKING:
    from astropy.table import QTable

_BINS = 20


def profile(
    scene: Scene,
    tracers: Tracers,
    kind: str,
    edges: Dimensional,
    centre: Dimensional,
    axis: Any,
    within: Dimensional,
) -> "QTable":
    from astropy.table import QTable

    kind = choose(kind, ("spherical", "radial", "vertical"), "kind")
    middle, pole = units.vector(centre, "centre", units.LENGTH), unit_vector(axis, "axis")
    if kind == "spherical" and within is not None:
        raise InputError("within has no meaning for a spherical profile. Leave it out.")
    bounds, unit = (None, None) if edges is None else _given_edges(edges, signed=kind == "vertical")
    lift = (bounds[0] + bounds[-1]) / 2 if kind == "vertical" and bounds is not None else 0.0
    scene = scene.about(middle + lift * pole)

    # Each packet's `coordinate` is what the edges divide, and its `separation` is what `within` limits.
    offset = scene.position - middle
    height, radius = offset @ pole, np.linalg.norm(np.cross(offset, pole), axis=1)
    coordinate, separation = {
        "spherical": (np.hypot(radius, height), np.zeros(len(radius))),
        "radial": (radius, np.abs(height)),
        "vertical": (height, radius),
    }[kind]
    if within is not None:
        limit = units.positive(within, "within", units.LENGTH)
    else:
        limit = 0.0 if kind == "spherical" else default_length(separation.max(initial=0), "within")
    if bounds is None:
        farthest = default_length(np.abs(coordinate).max(initial=0), "edges")
        bounds = np.linspace(-farthest if kind == "vertical" else 0, farthest, _BINS + 1)
        unit = in_fitting_unit(farthest).unit
    corner = math.hypot(np.abs(bounds).max(), limit)
    if edges is not None:
        scene.warn_of_images(middle, lambda position: np.linalg.norm(position - middle, axis=1) <= corner)
    volumes = _volumes(kind, scene.packet_walls(), middle, pole, bounds, limit)

    counted = (coordinate >= bounds[0]) & (coordinate <= bounds[-1]) & (separation <= limit)
    bins = len(bounds) - 1
    cell = (batch_of(scene.records) * bins + np.searchsorted(bounds[1:-1], coordinate, side="right"))[counted]
    shown = (bounds * u.cm).to(unit)
    columns = {"height" if kind == "vertical" else "radius": (shown[1:] + shown[:-1]) / 2}
    columns |= {"lower": shown[:-1], "upper": shown[1:], "volume": (volumes * u.cm**3).to(shown.unit**3)}
    for name in tracers.names:
        result_unit = UNITS[name]
        sums = np.array([np.bincount(cell, layer[counted], BATCHES * bins) for layer in tracers.layers(name)])
        parts = sums.reshape(-1, BATCHES, bins) / np.where(volumes > 0, volumes, np.nan)
        densities = parts.sum(axis=1)
        columns[name] = tracers.value(name, densities) * result_unit
        columns[f"{name}_error"] = (
            sampling_error(tracers.first_order_term(name, parts, densities)) * result_unit
        )
    return QTable(columns, meta={"within": (limit * u.cm).to(unit)} if limit else {})


def _volumes(kind: str, walls: Array, centre: Floats, pole: Floats, bounds: Floats, limit: float) -> Floats:
    """The part of each bin that lies within the walls."""
    if kind == "spherical":
        return geometry.shell_volumes(walls, centre, bounds)
    # A limit far beyond the walls would leave few of the measuring rays between them.
    if kind == "radial":
        limit = min(limit, np.abs(geometry.span(walls, centre, pole)).max())
        return geometry.ring_volumes(walls, centre, pole, bounds, limit)
    sides = [np.abs(geometry.span(walls, centre, each)).max() for each in geometry.across(pole)]
    return geometry.layer_volumes(walls, centre, pole, bounds, min(limit, math.hypot(*sides)))


def _given_edges(edges: Dimensional, *, signed: bool) -> tuple[Floats, Any]:
    """The edges in cm, and the unit in which to show them."""
    bounds = units.array(edges, "edges", units.LENGTH)
    if not are_edges(bounds) or (bounds[0] < 0 and not signed):
        raise InputError(
            "edges must be two or more lengths in rising order, and a radius cannot be negative."
        )
    return bounds, units.identify(edges, "edges", units.LENGTH)[0].unit
