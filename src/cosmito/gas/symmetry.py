"""Extending a mesh by its symmetry: along the axes that it lacks, round a wedge, and across its midplane."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cosmito.core.arrays import Array, Floats, as_list
from cosmito.errors import InputError, choose, warn
from cosmito.gas.coordinates import SYSTEMS, angles_of, axis_of
from cosmito.gas.domain import NO_FACES, Domain, Faces, Periodic
from cosmito.gas.leaves import Leaves

PARITIES = ("dipole", "quadrupole")
#: Input files give pi to a few digits. An angle this close to a special one, relatively, is taken for it.
_ROUNDED = 1e-3

_ASK_WEDGE = (
    "it is a wedge of {:.4g} degrees in phi. If that repeats round the axis, give periodic=[{}]; if the gas ends "
    "there, give periodic=False."
)
_ASK_MIRROR = (
    'it ends at the midplane. If the other half is its mirror image, give mirror="dipole" for a field that crosses '
    'the plane or mirror="quadrupole" for one that lies along it; if not, give mirror=False.'
)


class Question(InputError):
    """An error that asks for something that only the user knows, to be given as the argument `keyword`.

    `stand_in` is a value for it that is good enough to inspect and draw the mesh.
    """

    def __init__(self, message: str, keyword: str = "", stand_in: Any = None) -> None:
        super().__init__(message)
        self.keyword, self.stand_in = keyword, stand_in


class Extended(NamedTuple):
    leaves: Leaves
    #: In the units of the leaves.
    domain: Domain
    #: From values on the given leaves, and whether their mirror image changes sign, to values on these.
    unfold: Callable[[Array, bool], Array] = lambda values, odd: values
    #: Which components of the velocity and of the field change sign in the mirror.
    odd_velocity: tuple[bool, ...] = (False,) * 3
    odd_field: tuple[bool, ...] = (False,) * 3


def checked_mirror(value: Any, name: str = "mirror") -> str | bool:
    if isinstance(value, bool | np.bool_):
        if value:
            raise InputError(
                f'{name} must name the parity of the field, "dipole" or "quadrupole", or be False.'
            )
        return False
    return choose(value, PARITIES, name)


def checked_reflecting(value: Any, name: str = "reflecting") -> list[str] | bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    known = sorted({f"{axis}_{end}" for axes in SYSTEMS.values() for axis in axes for end in ("min", "max")})
    return sorted({choose(face, known, name) for face in as_list(value)})


def with_walls(domain: Domain, reflecting: list[str] | bool | None) -> Domain:
    """The domain with the named faces reflecting; None keeps those that already do. Only a face with a wall can."""
    faces = {domain.face_name(*face): face for face in domain.open_faces()}
    if reflecting is None:
        reflecting = [name for name, (axis, side) in faces.items() if domain.reflecting[axis][side]]
    chosen = list(faces) * reflecting if isinstance(reflecting, bool) else reflecting
    for name in set(chosen) - faces.keys():
        raise InputError(
            f"reflecting names {name}, but the walls of this mesh are {', '.join(faces) or 'none'}."
        )
    flags = [(domain.face_name(axis, 0) in chosen, domain.face_name(axis, 1) in chosen) for axis in range(3)]
    return replace(domain, reflecting=tuple(flags))


def extended(
    leaves: Leaves,
    system: str,
    periodic: Periodic | None,
    mirror: str | bool | None,
    reflecting: Faces = NO_FACES,
) -> Extended:
    """The mesh extended by its symmetries.

    Where `periodic` or `mirror` is None and its value matters, a Question is raised. The message of each error is
    written to follow a phrase such as "Cannot read it: ".
    """
    low, high = _ranges(leaves, system)
    names, flat = SYSTEMS[system], leaves.flat
    wraps = [
        name not in ("r", "theta") and (flat[axis] or bool(periodic and periodic[axis]))
        for axis, name in enumerate(names)
    ]
    if (phi := axis_of(system, "phi")) is not None:
        wraps[phi], high[phi] = _phi_range(low[phi], high[phi], periodic and wraps[phi], phi)
    leaves = _spanning(leaves, low, high)
    domain = Domain(low, high, (wraps[0], wraps[1], wraps[2]), system, reflecting, flat)
    axis, side = 1 if system == "spherical" else 2, _midplane_side(domain)
    if side is None and mirror:
        raise InputError(
            "neither end of it lies on the midplane, so it cannot be mirrored. Leave out mirror."
        )
    if side is not None and mirror is None and not reflecting[axis][side] and system != "cartesian":
        if system == "spherical":
            raise Question(_ASK_MIRROR, "mirror", False)
        warn(f"Packets leave the mesh through z = 0, since {_ASK_MIRROR}")
    return (
        _mirrored(leaves, domain, axis, side, mirror)
        if side is not None and mirror
        else Extended(leaves, domain)
    )


def _ranges(leaves: Leaves, system: str) -> tuple[Floats, Floats]:
    """The ends of each coordinate, with special angles made exact, and a range for each axis that the run lacks."""
    low, high, names = leaves.left.astype(float), leaves.right.astype(float), SYSTEMS[system]
    width = np.max(np.where(angles_of(system), 0, high - low)) if system == "cartesian" else 2 * high[0]
    if system != "cartesian" and (leaves.flat[0] or low[0] < -1e-6 * high[0]):
        raise InputError(
            f"its radius has one cell or is negative, so it is no {system} volume. Check coordinates."
        )
    for axis, name in enumerate(names):
        if name == "r":
            low[0] = max(low[0], 0)
        elif leaves.flat[axis] and (name == "phi" or (name == "theta" and leaves.flat[2])):
            low[axis], high[axis] = (-math.pi, math.pi) if name == "phi" else (0, math.pi)
        elif name == "theta":
            slack = min(_ROUNDED * math.pi, 0.25 * np.min(np.subtract(*leaves.bounds(axis)[::-1])))
            for ends, special in ((low, 0), (low, math.pi / 2), (high, math.pi / 2), (high, math.pi)):
                ends[axis] = special if abs(ends[axis] - special) <= slack else ends[axis]
            if not 0 <= low[axis] < high[axis] <= math.pi:
                raise InputError(
                    "its range of theta is empty, or not within 0 to pi. Give a run that fills a volume."
                )
        elif leaves.flat[axis] and low[axis] == high[axis]:
            low[axis], high[axis] = low[axis] - width / 2, high[axis] + width / 2
    return low, high


def _phi_range(low: float, high: float, wraps: bool | None, axis: int) -> tuple[bool, float]:
    """Whether phi wraps, and its upper end."""
    copies = math.tau / (high - low)
    fits = math.isclose(copies, round(copies), rel_tol=_ROUNDED)
    if fits and (wraps or round(copies) == 1):
        return True, low + math.tau / round(copies)
    degrees = math.degrees(high - low)
    if wraps or copies < 2 * (1 - _ROUNDED):
        raise InputError(
            f"its {degrees:.6g} degrees in phi do not repeat to fill a turn, and a wedge with open ends can span at "
            "most 180. Give periodic=False for a narrower one, or check the angles' unit."
        )
    if wraps is None:
        raise Question(
            _ASK_WEDGE.format(degrees, ", ".join(str(n == axis) for n in range(3))), "periodic", False
        )
    return False, min(high, low + math.pi)


def _spanning(leaves: Leaves, low: Floats, high: Floats) -> Leaves:
    stretching = tuple(
        None if knots is None or flat else np.array([knots[0], np.interp(knots[1], knots[1, [0, -1]], ends)])
        for knots, flat, *ends in zip(leaves.stretching, leaves.flat, low, high, strict=True)
    )
    return replace(leaves, left=low, right=high, stretching=stretching)


def _midplane_side(domain: Domain) -> int | None:
    axis, plane = (1, math.pi / 2) if domain.coordinates == "spherical" else (2, 0)
    ends = np.array([domain.low[axis], domain.high[axis]])
    found = np.flatnonzero(abs(ends - plane) <= 1e-6 * np.ptp(ends))
    return int(found[0]) if len(found) and not (domain.wraps[axis] or domain.flat[axis]) else None


def _mirrored(leaves: Leaves, domain: Domain, axis: int, side: int, parity: Any) -> Extended:
    """The velocity's normal component changes sign. So does that of a quadrupole, and the others of a dipole."""
    plane, far = (domain.low, domain.high)[side][axis], (domain.high, domain.low)[side][axis]
    low, high, counts = domain.low.copy(), domain.high.copy(), leaves.counts.copy()
    low[axis], high[axis] = sorted([far, 2 * plane - far])
    across, own, images = counts[axis] << leaves.levels, leaves.places.copy(), leaves.places.copy()
    own[:, axis] += across * (1 - side)
    images[:, axis], counts[axis] = 2 * across - 1 - own[:, axis], 2 * counts[axis]
    stretching = list(leaves.stretching)
    if (knots := stretching[axis]) is not None:
        half = np.array([(knots[0] + 1 - side) / 2, knots[1]])
        halves = [half, (np.array([[1], [2 * plane]]) - half)[:, ::-1]][:: 2 * side - 1]
        stretching[axis] = np.hstack([halves[0], halves[1][:, 1:]])
    levels, places = np.tile(leaves.levels, 2), np.concatenate([own, images])
    whole = Leaves(low, high, counts, leaves.tile, levels, places, leaves.flat, tuple(stretching))
    reflecting = tuple(
        (pair[1 - side],) * 2 if n == axis else pair for n, pair in enumerate(domain.reflecting)
    )

    def unfold(values: Array, odd: bool) -> Array:
        image = np.flip(values, axis + 1)
        return np.concatenate([values, -image if odd else image])

    normal = tuple(n == axis for n in range(3))
    odd_field = tuple(flag == (parity == "quadrupole") for flag in normal)
    return Extended(
        whole, replace(domain, low=low, high=high, reflecting=reflecting), unfold, normal, odd_field
    )
