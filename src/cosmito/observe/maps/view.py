"""What images and sky maps have in common: an observer, and pixels."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from cosmito.core.arrays import Floats
from cosmito.observe.maps.canvas import Canvas
from cosmito.observe.maps.geometry import Rays
from cosmito.observe.maps.scene import Scene


class LineOfSight(NamedTuple):
    """How the observer sees each packet. Any entry may be one value for all of them."""

    #: Unit vectors towards the observer, and across that line.
    towards: Floats
    north: Floats
    east: Floats
    distance: Any
    #: The flux of a unit luminosity.
    dilution: Any


class View(ABC):
    """An observer's pixels. It keeps nothing of the packets, so that a finished map can hold on to it."""

    shape: tuple[int, ...]
    #: The solid angle of one pixel, in steradians.
    solid_angle: float
    #: The shape of the layers that `finish` takes.
    canvas_shape: tuple[int, int]
    #: The greatest angle from the centre within which it has every pixel, in radians.
    radius: float
    #: The beam's full width at half maximum in radians, or 0.
    beam: float

    @abstractmethod
    def look(self, scene: Scene, neighbours: Any) -> tuple[Canvas, LineOfSight]:
        """Where the packets fall, and how they are seen."""

    @abstractmethod
    def packet_rays(self, position: Floats, sight: LineOfSight) -> Rays:
        """The rays from each packet to the observer."""

    @abstractmethod
    def pixel_rays(self) -> Rays:
        """The rays through the centre of each pixel, from afar to the observer."""

    @abstractmethod
    def canvas_rays(self) -> Rays:
        """The rays through the centre of each cell of the canvas, from afar to the observer."""

    @abstractmethod
    def polar_angles(self, centre: Floats, up: float, right: float) -> tuple[Floats, Floats]:
        """The angle from a centre and the bearing about it, of the point at these fractions of each pixel's sides."""

    @abstractmethod
    def finish(self, painted: Floats) -> Floats:
        """[layer, *shape] from the layers of a canvas, seen through the beam."""

    @abstractmethod
    def summary(self) -> list[tuple[str, str]]:
        """Rows for a table that describes the view."""

    def beam_area(self) -> float:
        """The solid angle under the beam, whose peak is 1."""
        return math.pi / (4 * math.log(2)) * self.beam**2

    def polarised_layers(self, q: Floats, u: Floats, sight: LineOfSight) -> list[Floats]:
        """The packets' Stokes Q and U, in a form that may be smoothed."""
        return [q, u]

    def stokes(self, layers: Floats) -> Floats:
        """Q and U from the finished `polarised_layers`."""
        return layers
