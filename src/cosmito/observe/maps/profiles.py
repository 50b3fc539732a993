"""Cosmic-ray fields averaged in shells, rings or layers."""

import math
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from cosmito import units
from cosmito.arrays import Dimensional, Floats
from cosmito.errors import InputError, choose
from cosmito.observe.arguments import default_length
from cosmito.observe.conversion import readable
from cosmito.observe.directions import dot, unit_vector
from cosmito.observe.maps.tracers import UNITS, Tracers
from cosmito.observe.sampling import BATCHES, batch_of, sampling_error

if TYPE_CHECKING:
    from astropy.table import QTable

_BINS = 20


def profile(
    tracers: Tracers, kind: str, edges: Dimensional, centre: Dimensional, axis: Any, within: Dimensional
) -> "QTable":
    from astropy.table import QTable

    kind, scene = choose(kind, ("spherical", "radial", "vertical"), "kind"), tracers.scene
    offset, pole = scene.position - units.vector(centre, "centre", units.LENGTH), unit_vector(axis, "axis")
    height, across = offset @ pole, np.cross(offset, pole)
    radius = np.sqrt(dot(across, across))
    place, other = {
        "spherical": (np.hypot(radius, height), np.zeros(len(radius))),
        "radial": (radius, np.abs(height)),
        "vertical": (height, radius),
    }[kind]
    if kind == "spherical" and within is not None:
        raise InputError("within has no meaning for a spherical profile. Leave it out.")
    if within is not None:
        limit = units.positive(within, "within", units.LENGTH)
    else:
        limit = 0.0 if kind == "spherical" else default_length(other.max(initial=0), "within")
    bounds, unit = _bin_edges(edges, place, signed=kind == "vertical")
    measures = {
        "spherical": 4 / 3 * math.pi * bounds**3,
        "radial": 2 * math.pi * limit * bounds**2,
        "vertical": math.pi * limit**2 * bounds,
    }
    counted = (place >= bounds[0]) & (place <= bounds[-1]) & (other <= limit)
    bins = len(bounds) - 1
    cell = (batch_of(scene.records) * bins + np.searchsorted(bounds[1:-1], place, side="right"))[counted]
    shown = (bounds * u.cm).to(unit)
    columns = {"height" if kind == "vertical" else "radius": (shown[1:] + shown[:-1]) / 2}
    columns |= {"lower": shown[:-1], "upper": shown[1:]}
    for name, result_unit in UNITS.items():
        sums = np.array([np.bincount(cell, layer[counted], BATCHES * bins) for layer in tracers.layers(name)])
        parts = sums.reshape(-1, BATCHES, bins) / np.diff(measures[kind])
        densities = parts.sum(axis=1)
        columns[name] = tracers.value(name, densities) * result_unit
        columns[f"{name}_error"] = sampling_error(tracers.influence(name, parts, densities)) * result_unit
    return QTable(columns, meta={"within": (limit * u.cm).to(unit)} if limit else {})


def _bin_edges(edges: Dimensional, place: Floats, *, signed: bool) -> tuple[Floats, Any]:
    if edges is None:
        farthest = default_length(np.abs(place).max(initial=0), "edges")
        return np.linspace(-farthest if signed else 0, farthest, _BINS + 1), readable(farthest).unit
    bounds = units.array(edges, "edges", units.LENGTH)
    if bounds.ndim != 1 or len(bounds) < 2 or np.any(np.diff(bounds) <= 0) or (bounds[0] < 0 and not signed):
        raise InputError(
            "edges must be two or more lengths in rising order, and a radius cannot be negative."
        )
    return bounds, units.identify(edges, "edges", units.LENGTH)[0].unit
