"""The faces of a grid in its own coordinates, from the Cartesian positions of its corners.

PLUTO and Idefix write those in VTK and HDF5 files. They lay a 2D spherical grid in the plane z = 0, with its
axis along y (Src/write_vtk.c and hdf5_io.c in PLUTO 4.4; src/output/vtk.cpp and xdmf.cpp in Idefix 2.2).
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.gas.loading.output import widened

#: Gives x, y and z at the corners (i, j, k), of which one may be a slice.
Corners = Callable[[Any, Any, Any], Array]
_ALL = slice(None)


def fit_corners(
    corners: Corners, shape: tuple[int, ...], systems: Iterable[str]
) -> tuple[str, list[Floats]] | None:
    """The first of `systems` in which the corners, with this shape, form a grid; and its faces."""
    for system in systems:
        for faces_of, position_of in _LAYOUTS.get(system, ()):
            faces = faces_of(corners, shape)
            if all(np.all(np.diff(x) > 0) for x in faces) and _reproduces(corners, faces, position_of):
                return system, faces
    return None


def _reproduces(corners: Corners, faces: list[Floats], position_of: Callable[..., Any]) -> bool:
    for i, j, k in itertools.product(*({0, len(x) // 3, len(x) - 1} for x in faces)):
        stored = corners(i, j, k).astype(float)
        error = np.abs(stored - position_of(faces[0][i], faces[1][j], faces[2][k])).max()
        if not error <= (0 if position_of is _straight else 3e-6 * np.abs(stored).max()):
            return False
    return True


def _straight_faces(corners: Corners, _: tuple[int, ...]) -> list[Floats]:
    return [corners(_ALL, 0, 0)[0], corners(0, _ALL, 0)[1], corners(0, 0, _ALL)[2]]


def _straight(x: float, y: float, z: float) -> tuple[float, ...]:
    return x, y, z


def _radii(line: Array) -> Floats:
    return np.linalg.norm(line.astype(float), axis=0)


def _angles(across: Array, along: Array) -> Floats:
    """Continuous, and starting in [0, 2 pi) unless they pass through zero."""
    angles = np.unwrap(np.arctan2(across.astype(float), along.astype(float)))
    if angles[0] > np.pi - 1e-6 and angles[-1] > 2 * np.pi + 1e-5:
        return angles - 2 * np.pi
    return angles + 2 * np.pi if angles[0] < -1e-6 and angles[-1] < 1e-6 else angles


def _polar_faces(corners: Corners, _: tuple[int, ...]) -> list[Floats]:
    x, y, _z = corners(-1, _ALL, 0)
    return [_radii(corners(_ALL, 0, 0)[:2]), _angles(y, x), widened(corners(0, 0, _ALL)[2])]


def _polar(radius: float, phi: float, z: float) -> tuple[float, ...]:
    return radius * np.cos(phi), radius * np.sin(phi), z


def _meridian_faces(corners: Corners, shape: tuple[int, ...]) -> list[Floats]:
    x, y, _ = corners(-1, _ALL, 0).astype(float)
    theta = np.arctan2(np.abs(x), y)  # rounding may put a pole at a slightly negative x
    return [_radii(corners(_ALL, 0, 0)), theta, np.zeros(shape[2])]


def _meridian(radius: float, theta: float, _: float) -> tuple[float, ...]:
    return radius * np.sin(theta), radius * np.cos(theta), 0.0


def _spherical_faces(corners: Corners, _: tuple[int, ...]) -> list[Floats]:
    meridian = corners(-1, _ALL, 0)
    from_axis = _radii(meridian[:2])
    x, y, _z = corners(-1, int(from_axis.argmax()), _ALL)  # phi is undefined at the poles
    return [_radii(corners(_ALL, 0, 0)), np.arctan2(from_axis, meridian[2].astype(float)), _angles(y, x)]


def _spherical(radius: float, theta: float, phi: float) -> tuple[float, ...]:
    return _polar(radius * np.sin(theta), phi, radius * np.cos(theta))


_LAYOUTS: dict[str, list[tuple[Callable[..., list[Floats]], Callable[..., Any]]]] = {
    "cartesian": [(_straight_faces, _straight)],
    "cylindrical": [(_straight_faces, _straight)],
    "polar": [(_polar_faces, _polar)],
    "spherical": [(_meridian_faces, _meridian), (_spherical_faces, _spherical)],
}
