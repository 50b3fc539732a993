"""The coordinate systems of meshes. Their centre is the origin, their axis is z, and angles are in radians."""

import numpy as np

from cosmito.core.arrays import Floats

#: The coordinates of each system, in the order of a mesh's axes and of its vectors' components.
SYSTEMS = {"cartesian": ("x", "y", "z"), "cylindrical": ("r", "phi", "z"), "spherical": ("r", "theta", "phi")}


def angles_of(system: str) -> list[bool]:
    """Which of the three coordinates are angles."""
    return [name in ("theta", "phi") for name in SYSTEMS[system]]


def axis_of(system: str, name: str) -> int | None:
    return SYSTEMS[system].index(name) if name in SYSTEMS[system] else None


def unit_vectors(system: str, places: Floats) -> Floats:
    """The unit vectors at points of shape (..., 3), indexed as [..., coordinate, Cartesian component]."""
    if system == "cartesian":
        return np.broadcast_to(np.eye(3), (*places.shape, 3))
    phi = places[..., SYSTEMS[system].index("phi")]
    outward = np.stack([np.cos(phi), np.sin(phi), 0 * phi], axis=-1)
    around, up = outward[..., [1, 0, 2]] * [-1, 1, 0], np.broadcast_to([0.0, 0.0, 1.0], outward.shape)
    if system == "cylindrical":
        return np.stack([outward, around, up], axis=-2)
    sine, cosine = np.sin(places[..., 1:2]), np.cos(places[..., 1:2])
    return np.stack([sine * outward + cosine * up, cosine * outward - sine * up, around], axis=-2)


def cartesian_vectors(system: str, places: Floats, components: Floats) -> Floats:
    if system == "cartesian":
        return components
    return np.einsum("...i,...ij->...j", components, unit_vectors(system, places))


def own_components(system: str, places: Floats, vectors: Floats) -> Floats:
    if system == "cartesian":
        return vectors
    return np.einsum("...j,...ij->...i", vectors, unit_vectors(system, places))


def cartesian_positions(system: str, places: Floats) -> Floats:
    return cartesian_vectors(system, places, np.where(angles_of(system), 0, places))


def own_coordinates(system: str, position: Floats) -> Floats:
    """The system's coordinates of (N, 3) Cartesian positions, with phi from -pi to pi."""
    if system == "cartesian":
        return position
    x, y, z = position.T
    distance, phi = np.hypot(x, y), np.arctan2(y, x)
    return np.column_stack(
        [distance, phi, z]
        if system == "cylindrical"
        else [np.hypot(distance, z), np.arctan2(distance, z), phi]
    )


def volume_measure(system: str, axis: int, coordinate: Floats) -> Floats:
    """A cell's volume is the product of what this gains across it, along each axis."""
    name = SYSTEMS[system][axis]
    if name == "r":
        power = 3 if system == "spherical" else 2
        return coordinate**power / power
    return -np.cos(coordinate) if name == "theta" else coordinate


def from_volume_measure(system: str, axis: int, measure: Floats) -> Floats:
    name = SYSTEMS[system][axis]
    if name == "r":
        return np.cbrt(3 * measure) if system == "spherical" else np.sqrt(2 * measure)
    return np.arccos(np.clip(-measure, -1, 1)) if name == "theta" else measure
