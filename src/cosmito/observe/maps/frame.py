"""The flat frame of a distant observer, for whom all lines of sight are parallel."""

import functools
import math
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.errors import InputError, warn
from cosmito.observe.arguments import counts
from cosmito.observe.directions import unit_vector, upward
from cosmito.observe.maps.canvas import Canvas
from cosmito.observe.maps.geometry import Rays, span
from cosmito.observe.maps.pixel_volumes import mean_lengths, relative_volumes
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.smoothing import Pyramid
from cosmito.observe.maps.view import LineOfSight, View
from cosmito.text.readable import in_fitting_unit

_FWHM = math.sqrt(8 * math.log(2))
#: A beam is followed to this many standard deviations.
_BEAM_SIGMAS = 4.5
_MOST_PIXELS = 16384
#: An image is wider than its packets by this factor, and this wide in radians if they are all at one point.
_MARGIN, _POINT_WIDTH = 1.04, 1e-3


class Frame(View):
    """Square pixels, in rows that rise to the north and columns that run to the west.

    Without a `distance` it is a plain projection, whose pixels have no angular size.
    """

    def __init__(
        self,
        scene: Scene,
        distance: float | None,
        direction: Any,
        north: Any,
        centre: Dimensional,
        width: Dimensional,
        pixels: Any,
        beam: Dimensional = None,
        sky_position: Any = None,
        bounds: Floats | None = None,
    ) -> None:
        self.distance, self.sky_position = distance, _coordinates(sky_position)
        self.axes = orientation(direction, north)
        self.north, _, self.towards = self.axes
        self.shape = counts(pixels, "pixels", 2, _MOST_PIXELS)[::-1]
        self.beam = 0.0 if beam is None else units.non_negative(beam, "beam", units.ANGLE)
        border = _BEAM_SIGMAS * self.beam / _FWHM * (distance or 0)

        self._fit(scene, scene.position if bounds is None else bounds, centre, width, border)
        self._margin = math.ceil(border / self.pixel)
        self.canvas_shape = self.shape[0] + 2 * self._margin, self.shape[1] + 2 * self._margin
        # Along each side that is an axis of a folded box and lies within it, the period in pixels.
        periods = (
            np.abs(self.axes[:2] @ scene.period) / self.pixel * (np.count_nonzero(self.axes[:2], axis=1) == 1)
        )
        self._periods = periods * (periods > np.multiply(self.shape, 1 - 1e-9))
        if self._margin > 2 * max(self.shape):
            raise InputError("beam is wider than the image. Give a larger width, or leave width out.")
        self.solid_angle = (self.pixel / distance) ** 2 if distance else math.nan
        self.radius = math.sqrt(self.solid_angle) * min(self.shape) / 2
        if distance and 2 * self.half_extent.max() > distance and self.pixel * max(self.shape) > distance / 2:
            warn(
                "distance is less than the size of what is imaged, yet rays are taken as parallel. Use sky_map."
            )

    def _fit(
        self, scene: Scene, held: Floats, centre: Dimensional, width: Dimensional, border: float
    ) -> None:
        """Set the centre and the pixel. By default the frame has the positions `held`, and a `border` for the beam."""
        projected = self.axes @ held.T
        low, high = (projected.min(axis=1), projected.max(axis=1)) if projected.size else np.zeros((2, 3))
        middle = (low + high) / 2
        if centre is not None:
            middle = self.axes @ units.vector(centre, "centre", units.LENGTH)
        self.centre, self.half_extent = middle @ self.axes, np.maximum(high - middle, middle - low)
        sides = np.abs(self.axes @ scene.period)
        box_centre = np.where(scene.period, scene.corner + scene.period / 2, self.centre)
        on_box = centre is None or np.abs(self.centre - box_centre).max() <= 1e-9 * sides.max()
        if width is not None:
            self.pixel = self._length(width) / self.shape[1]
        elif on_box and not border and np.count_nonzero(self.axes) == 3 and sides[:2].all():
            # A periodic box that is seen along an axis fills the frame exactly.
            self.centre, self.half_extent = box_centre, np.where(sides, sides / 2, self.half_extent)
            self.pixel = float(np.max(sides[:2] / self.shape))
        else:
            half = _MARGIN * self.half_extent[:2]
            # Smoothing ends at the walls, so a margin beyond them would be a dark rim.
            if centre is None and held is scene.position and len(walls := scene.packet_walls()):
                ends = np.array([span(walls, self.centre, axis) for axis in self.axes[:2]]).T
                first, last = np.clip(ends, [-half, self.half_extent[:2]], [-self.half_extent[:2], half])
                self.centre, half = self.centre + (first + last) / 2 @ self.axes[:2], (last - first) / 2
            self.pixel = float(np.max(2 * (half + border) / self.shape))
            if self.pixel * self.shape[1] <= 1e-12 * np.abs([low, high]).max():
                self.pixel = _POINT_WIDTH * (self.distance or 1e3 * u.pc.to(u.cm)) / self.shape[1]

    def _length(self, width: Dimensional) -> float:
        dimensions = (units.LENGTH, units.ANGLE) if self.distance else (units.LENGTH,)
        dimension = units.identify(width, "width", *dimensions)[1]
        size = units.positive(width, "width", dimension)
        return size * self.distance if self.distance and dimension is units.ANGLE else size

    def _cells(self, position: Floats, within: Array | bool = True) -> Array:
        """The row and column of each position in the frame and its margin, or -1."""
        cells = np.empty((len(position), 2), np.int32)
        for axis, count in enumerate(self.canvas_shape):
            coordinate = (position @ self.axes[axis] - self.centre @ self.axes[axis]) / self.pixel + count / 2
            within = within & (coordinate > -1e-9) & (coordinate < count + 1e-9)
            cells[:, axis] = np.clip(coordinate, 0, count - 1)
        cells[~np.asarray(within)] = -1
        return cells

    def canvas(
        self, scene: Scene, neighbours: Any, heights: Floats, within: Array | bool = True
    ) -> tuple[Canvas, Floats]:
        """The canvas, and the mean length within the walls of each pixel's rays between two `heights`."""
        scene.warn_of_images(self.centre, lambda position: self._cells(position)[:, 0] >= 0)
        cells, walls = self._cells(scene.position, within), scene.packet_walls()
        lengths = np.full(self.canvas_shape, heights[1] - heights[0])
        if len(walls):
            lengths = mean_lengths(walls, functools.partial(self._rays, *heights), self.canvas_shape, cells)
        return Canvas(Pyramid(relative_volumes(lengths)), scene.records, cells, neighbours), lengths

    def _rays(self, start: float, end: float, rows: Floats, columns: Floats) -> Rays:
        offsets = (np.column_stack([rows, columns]) - np.divide(self.canvas_shape, 2)) * self.pixel
        return Rays(self.centre + offsets @ self.axes[:2], self.towards, start, end)

    def look(self, scene: Scene, neighbours: Any) -> tuple[Canvas, LineOfSight]:
        assert self.distance is not None
        height = (
            scene.position @ self.towards - self.centre @ self.towards if len(scene.packet_walls()) else 0
        )
        half_depth = np.abs(height).max(initial=0) + self.pixel
        canvas, _ = self.canvas(scene, neighbours, np.array([-half_depth, half_depth]))
        return canvas, distant_line_of_sight(self.axes, self.distance)

    def packet_rays(self, position: Floats, sight: LineOfSight) -> Rays:
        return Rays(position, self.towards, 0.0, math.inf)

    def pixel_rays(self) -> Rays:
        up, right = ((np.arange(count) - (count - 1) / 2) * self.pixel for count in self.shape)
        origin = self.centre + up[:, None, None] * self.axes[0] + right[:, None] * self.axes[1]
        return Rays(origin.reshape(-1, 3), self.towards, -math.inf, math.inf)

    def canvas_rays(self) -> Rays:
        return self._rays(-math.inf, math.inf, *(np.indices(self.canvas_shape).reshape(2, -1) + 0.5))

    def polar_angles(self, centre: Floats, up: float, right: float) -> tuple[Floats, Floats]:
        north, west = (
            np.indices(self.shape).reshape(2, -1).T + np.array([up, right]) - np.divide(self.shape, 2)
        ).T * math.sqrt(self.solid_angle)
        return np.hypot(north - centre[1], west + centre[0]), np.arctan2(north - centre[1], west + centre[0])

    def finish(self, painted: Floats) -> Floats:
        if not (margin := self._margin):
            return painted
        from scipy.ndimage import gaussian_filter, shift

        assert self.distance is not None
        for axis, period in enumerate(self._periods):
            if 0 < period < self.canvas_shape[axis]:  # the beam sees the next copies of the box
                copies = math.ceil(self.canvas_shape[axis] / period / 2)
                steps = np.outer(np.arange(-copies, copies + 1), period * np.eye(3)[axis + 1])
                painted = np.sum(
                    [shift(painted, step, order=1, mode="grid-constant") for step in steps], axis=0
                )
        sigma = self.beam / _FWHM * self.distance / self.pixel
        blurred = gaussian_filter(painted, sigma, mode="constant", radius=margin, axes=(1, 2))
        return blurred[:, margin:-margin, margin:-margin]

    def summary(self) -> list[tuple[str, str]]:
        rows = [("pixels", f"{self.shape[1]} x {self.shape[0]}, of {in_fitting_unit(self.pixel):.4g}")]
        if self.distance:
            angle = (self.pixel / self.distance * u.rad).to(u.arcsec)
            rows += [("distance", f"{in_fitting_unit(self.distance):.4g}, where a pixel is {angle:.4g}")]
        return [*rows, ("seen from", "({:.3g}, {:.3g}, {:.3g})".format(*self.towards + 0.0))]


def orientation(direction: Any, north: Any) -> Floats:
    """Unit vectors to the north, to the west and to the observer."""
    towards = unit_vector(direction, "direction")
    up = upward(north, towards, "direction")
    return np.array([up, np.cross(up, towards), towards])


def distant_line_of_sight(axes: Floats, distance: float) -> LineOfSight:
    north, west, towards = axes
    return LineOfSight(towards, north, -west, distance, 1 / (4 * math.pi * distance**2))


def _coordinates(given: Any) -> tuple[str, float, float]:
    """The frame, longitude and latitude of the image's centre, in degrees."""
    if given is None:
        return "icrs", 0.0, 0.0
    from astropy.coordinates import SkyCoord

    if not isinstance(given, SkyCoord) or not given.isscalar:
        raise InputError(f"sky_position must be one astropy SkyCoord, but is {given!r:.80}.")
    frame = "galactic" if given.frame.name == "galactic" else "icrs"
    spherical = given.transform_to(frame).spherical
    return frame, float(spherical.lon.deg), float(spherical.lat.deg)
