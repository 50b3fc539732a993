"""From light and a view to a finished map."""

import functools
import math
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core.arrays import Floats
from cosmito.errors import InputError
from cosmito.observe.maps import sightlines
from cosmito.observe.maps.canvas import warn_of_first
from cosmito.observe.maps.frame import distant_line_of_sight
from cosmito.observe.maps.geometry import Rays
from cosmito.observe.maps.light import Light
from cosmito.observe.maps.results import IntensityMap, Map
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.spectral_axis import SpectralAxis
from cosmito.observe.maps.view import View
from cosmito.parallel.machine import node_memory

_PER_AREA = 1 / (u.cm**2 * u.s * u.sr)


def intensity_map(light: Light, view: View) -> IntensityMap:
    scene, options, energies = light.scene, light.options, light.energies
    axis = SpectralAxis(energies.shown if energies.frequency is None else energies.frequency, options.band)
    stokes = 3 if options.polarised else 1
    shape = (stokes * (1 + options.errors), len(axis.centres), *view.shape)
    if 16 * np.prod(shape, dtype=float) > node_memory():
        raise InputError("This map would not fit in memory. Ask for fewer pixels or fewer energies.")
    cube = np.zeros(shape)
    canvas, sight = view.look(scene, options.neighbours)

    messages: list[str] = []
    thermal = light.thermal_planes(view.canvas_rays()) if options.thermal else None

    def picture(layers: list[Floats], rows: Any = None) -> Floats:
        painted = canvas.paint(layers, slice(None) if rows is None else rows)
        if rows is None and not view.beam:  # a beam smooths on purpose
            messages.append(canvas.warning(layers[0], painted[0]))
        seen = view.finish(painted)
        return np.concatenate([seen[:1], view.stokes(seen[1:])]) if options.polarised else seen

    for plane, (total, linear) in enumerate(light.planes(sight, view.packet_rays(scene.position, sight))):
        # At an energy E, dL/dE is E times the number of photons per time and energy.
        per_photon = 1 if options.band else axis.centres[plane].to_value(u.MeV)
        scale = sight.dilution / view.solid_angle / per_photon
        layers = [total * scale]
        if options.polarised:
            layers += view.polarised_layers(linear.real * scale, linear.imag * scale, sight)
        cube[:stokes, plane] = picture(layers)
        if options.errors:
            cube[stokes:, plane] = canvas.noise(functools.partial(picture, layers), cube[:stokes, plane])
        if thermal:
            cube[0, plane] += view.finish(next(thermal).reshape(1, *view.canvas_shape))[0] / per_photon

    warn_of_first(messages)
    unit = _PER_AREA.unit * ((u.one if options.count else u.erg) if options.band else u.MeV**-1)
    names = ["intensity", "q", "u"][:stokes] + ["noise", "q_noise", "u_noise"][: stokes * options.errors]
    shown = light.flavours or [process.name for process in light.processes] + ["free_free"] * options.thermal
    notes = [("emission", ", ".join(shown)), ("absorption", ", ".join(light.absorbers.names) or "none")]
    layers = (cube[:, 0] if len(axis.centres) == 1 else cube) << unit
    return IntensityMap(view, "intensity", dict(zip(names, layers, strict=True)), notes, axis)


def bright_part(light: Light, axes: Floats, distance: float, fraction: float) -> Floats | None:
    """Positions whose frame holds at least `fraction` of the light of every plane; None if all is dark."""
    position = light.scene.position
    across, kept = position @ axes[:2].T, np.zeros(len(position), bool)
    beyond = (1 - fraction) / 4  # each of the four edges
    for total, _ in light.planes(
        distant_line_of_sight(axes, distance), Rays(position, axes[2], 0.0, math.inf)
    ):
        if total.any():
            low, high = np.quantile(across, [beyond, 1 - beyond], 0, weights=total, method="inverted_cdf")
            kept |= np.all((low <= across) & (across <= high), axis=1)
    return position[kept] if kept.any() else None


def rotation_measure_map(scene: Scene, view: View) -> Map:
    measure = sightlines.ROTATION * sightlines.integrals(scene, view.pixel_rays())[:, sightlines.FARADAY]
    values = (measure.reshape(view.shape) * u.rad / u.cm**2).to(u.rad / u.m**2)
    return Map(view, "rotation_measure", {"rotation_measure": values}, [])
