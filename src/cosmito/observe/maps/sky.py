"""The HEALPix sphere around an observer at a finite distance."""

import functools
import math
from typing import Any

import astropy.units as u
import astropy_healpix as healpix
import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.regions import depth_inside
from cosmito.core.species import SPECIES, present_in
from cosmito.errors import InputError, warn
from cosmito.observe.directions import dot, unit_vector, upward
from cosmito.observe.maps.canvas import SMOOTHED_AS, Canvas
from cosmito.observe.maps.geometry import Rays
from cosmito.observe.maps.pixel_volumes import mean_lengths, relative_volumes
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.sky_beam import SkyBeam, concentration
from cosmito.observe.maps.smoothing import Pyramid
from cosmito.observe.maps.view import LineOfSight, View
from cosmito.text.readable import in_fitting_unit

_FACES, _MOST_NSIDE = 12, 4096
#: The distance to this many packets gives the radius that holds one on average.
_NEAREST = 64
#: More packets than this within that radius are a real cluster, and not a fluctuation.
_CROWD = 12
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


class Sky(View):
    """Pixels in RING order. Longitude 0 lies along `towards`, and rises anticlockwise about `north`."""

    def __init__(
        self,
        observer: Dimensional,
        nside: int,
        towards: Any,
        north: Any,
        beam: Dimensional = None,
        softening: Dimensional = None,
    ) -> None:
        self.observer = units.vector(observer, "observer", units.LENGTH)
        self.nside = units.count(nside, "nside")
        if self.nside & (self.nside - 1) or self.nside > _MOST_NSIDE:
            raise InputError(f"nside must be a power of two up to {_MOST_NSIDE}, such as 64, but is {nside}.")
        forward = unit_vector(towards, "towards")
        pole = upward(north, forward, "towards")
        self.axes = np.array([forward, np.cross(pole, forward), pole])
        self.shape = (_FACES * self.nside**2,)
        self.canvas_shape, self.radius = (_FACES * self.nside, self.nside), math.pi
        self.solid_angle = 4 * math.pi / self.shape[0]
        self.beam = 0.0 if beam is None else units.non_negative(beam, "beam", units.ANGLE)
        if self.beam > math.pi:
            raise InputError(f"beam cannot be wider than 180 deg, but is {beam}.")
        self._given_softening = (
            None if softening is None else units.non_negative(softening, "softening", units.LENGTH)
        )
        self._softening = 0.0

    def look(self, scene: Scene, neighbours: Any) -> tuple[Canvas, LineOfSight]:
        offset = scene.position - self.observer
        distance = np.sqrt(dot(offset, offset))
        outward = np.where(distance[:, None] > 0, offset, self.axes[0])
        outward /= np.where(distance > 0, distance, 1)[:, None]
        # Within the softening radius, 1 / distance^2 gives way to its mean over that ball.
        radius = self._softening_radii(distance, SMOOTHED_AS[scene.records["species"]])
        near = distance < radius
        squared = np.where(near, radius**2 / 3, distance**2)
        if not squared.all():
            raise InputError(
                "observer is exactly on a packet, whose flux is infinite. Give a softening length."
            )
        nested = healpix.xyz_to_healpix(*(self.axes @ outward.T), self.nside, order="nested")
        cells = np.stack(np.divmod(_face_indices(self.nside)[nested], self.nside), axis=1).astype(np.int32)
        walls, volume = scene.packet_walls(), np.ones(self.canvas_shape)
        # For an observer beyond the walls, part of the sky is empty.
        if depth_inside(walls, self.observer[None])[0] < 0 and not near.any():
            rays = functools.partial(self._rays, distance.max(initial=0) * 1.01)
            volume = relative_volumes(mean_lengths(walls, rays, volume.shape, cells))
        scene.warn_of_images(self.observer)
        pyramid = Pyramid(volume, _FACES, _seams)
        canvas = Canvas(pyramid, scene.records, cells, neighbours, ~near / squared, near)
        return canvas, LineOfSight(-outward, *self._across(outward), distance, 1 / (4 * math.pi * squared))

    def _rays(self, end: float, rows: Floats, columns: Floats) -> Rays:
        """Outwards, through points on the faces."""
        nested = _nested(self.nside).reshape(-1, self.nside)[rows.astype(int), columns.astype(int)]
        local = healpix.healpix_to_xyz(nested, self.nside, dx=rows % 1, dy=columns % 1, order="nested")
        return Rays(
            np.broadcast_to(self.observer, (len(rows), 3)), np.stack(local, axis=1) @ self.axes, 0.0, end
        )

    def _softening_radii(self, distance: Floats, species: Array) -> Floats:
        if self._given_softening is not None:
            self._softening = self._given_softening
            return np.full(len(distance), self._given_softening)
        own = np.zeros(len(SPECIES))
        for kind in present_in(species):
            own[kind.code] = _spacing(distance[species == kind.code])
        radius = np.maximum(own, _spacing(distance))[species]
        self._softening = float(radius.max(initial=0))
        if (crowd := np.bincount(species[distance < radius], minlength=1).max()) > _CROWD:
            warn(
                f"{crowd} packets cluster within {in_fitting_unit(self._softening):.3g} of the observer, where flux is "
                "softened and spread over the sky. If they are a real source, give a smaller softening."
            )
        return radius

    def _across(self, outward: Floats) -> tuple[Floats, Floats]:
        """North and east on the sky."""
        east = np.cross(self.axes[2], outward)
        length = np.sqrt(dot(east, east))[:, None]
        east = np.where(length > 1e-12, east / np.maximum(length, 1e-12), self.axes[1])
        return np.cross(outward, east), east

    def _outward(self) -> Floats:
        local = healpix.healpix_to_xyz(np.arange(self.shape[0]), self.nside, order="ring")
        return np.stack(local, axis=1) @ self.axes

    def pixel_at(self, longitude: Floats, latitude: Floats) -> Array:
        return healpix.lonlat_to_healpix(longitude * u.rad, latitude * u.rad, self.nside, order="ring")

    def packet_rays(self, position: Floats, sight: LineOfSight) -> Rays:
        return Rays(position, sight.towards, 0.0, sight.distance)

    def canvas_rays(self) -> Rays:
        outward = self._rays(math.inf, *(np.indices(self.canvas_shape).reshape(2, -1) + 0.5))
        return Rays(outward.origin, -outward.towards, -math.inf, 0.0)

    def polar_angles(self, centre: Floats, up: float, right: float) -> tuple[Floats, Floats]:
        from astropy.coordinates import angular_separation, position_angle

        position = healpix.healpix_to_lonlat(
            np.arange(self.shape[0]), self.nside, dx=up, dy=right, order="ring"
        )
        angles = (*centre, position[0].rad, position[1].rad)
        return angular_separation(*angles), position_angle(*angles).rad

    def pixel_rays(self) -> Rays:
        return Rays(np.broadcast_to(self.observer, (*self.shape, 3)), -self._outward(), -math.inf, 0.0)

    @functools.cached_property
    def _ring_indices(self) -> Array:
        return _face_indices(self.nside)[healpix.HEALPix(self.nside).ring_to_nested(np.arange(self.shape[0]))]

    @functools.cached_property
    def _beam(self) -> SkyBeam:
        return SkyBeam(self.nside, self.beam)

    def finish(self, painted: Floats) -> Floats:
        maps = painted.reshape(len(painted), -1)[:, self._ring_indices]
        # A beam this narrow does not reach the next pixel.
        return self._beam.smoothed(maps) if self.beam > 0.35 * math.sqrt(self.solid_angle) else maps

    def beam_area(self) -> float:
        kappa = concentration(self.beam)
        return 2 * math.pi * -math.expm1(-2 * kappa) / kappa

    def polarised_layers(self, q: Floats, u: Floats, sight: LineOfSight) -> list[Floats]:
        """North turns from pixel to pixel, so what is smoothed is the polarisation tensor in space."""
        plus, cross = _tensors(sight.north, sight.east)
        return [q * first + u * second for first, second in zip(plus, cross, strict=True)]

    @functools.cached_property
    def _pixel_tensors(self) -> Floats:
        halves = [0.5 if i == j else 1 for i, j in _PAIRS]
        return np.array(_tensors(*self._across(self._outward()))) * np.array(halves)[:, None]

    def stokes(self, layers: Floats) -> Floats:
        return np.einsum("slp,lp->sp", self._pixel_tensors, layers)

    def summary(self) -> list[tuple[str, str]]:
        side = math.degrees(math.sqrt(self.solid_angle))
        position = "({:.4g}, {:.4g}, {:.4g}) pc".format(*self.observer * u.cm.to(u.pc))
        rows = [
            ("pixels", f"HEALPix, nside {self.nside}, RING order, of {side:.3g} deg"),
            ("observer", position),
        ]
        return rows + ([("softening", f"{in_fitting_unit(self._softening):.3g}")] if self._softening else [])


def _spacing(distance: Floats) -> float:
    """The radius around the observer that holds one packet on average; less if there are too few to tell."""
    apart = distance[distance > 0]
    count = min(len(apart), _NEAREST)
    return float(np.partition(apart, count - 1)[count - 1]) * count / _NEAREST ** (4 / 3) if count else 0.0


def _tensors(north: Floats, east: Floats) -> tuple[list[Floats], list[Floats]]:
    """The independent components of nn - ee and of ne + en, which go with Q and with U."""
    n, e = north.T, east.T
    return [n[i] * n[j] - e[i] * e[j] for i, j in _PAIRS], [n[i] * e[j] + e[i] * n[j] for i, j in _PAIRS]


def _nested(nside: int) -> Array:
    """[face, y, x]: the NESTED index, which interleaves the bits of x and y."""
    spread = sum(((np.arange(nside) >> bit) & 1) << (2 * bit) for bit in range(nside.bit_length()))
    return np.arange(_FACES)[:, None, None] * nside**2 + 2 * np.reshape(spread, (-1, 1)) + spread


def _face_indices(nside: int) -> Array:
    """For each NESTED index, the flat index in [face, y, x]."""
    indices = np.empty(_FACES * nside**2, np.int64)
    indices[_nested(nside).ravel()] = np.arange(len(indices))
    return indices


def _seams(nside: int) -> Array:
    """The pairs of pixels that share an edge but not a face."""
    nested = _nested(nside)
    rim = np.unique([nested[:, [0, -1]].ravel(), nested[:, :, [0, -1]].ravel()])
    with np.errstate(invalid="ignore"):  # some pixels lack a neighbour at one corner
        beside = healpix.neighbours(rim, nside, order="nested")[::2]
    crosses = beside // nside**2 != rim // nside**2
    return _face_indices(nside)[np.array([np.broadcast_to(rim, beside.shape)[crosses], beside[crosses]])]
