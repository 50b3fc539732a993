"""The box of a particle snapshot, which its header may leave unused, or give only in part."""

from collections.abc import Sequence

import numpy as np

from cosmito.core.arrays import Floats
from cosmito.errors import InputError
from cosmito.gas.loading.particles import Particles, check_particles

#: A particle that is beyond a face by less than this fraction of its size counts as inside.
_OVERHANG = 0.25
#: The sides of a box are tried as multiples of the header's over each of these in turn.
_DENOMINATORS = (1, 2, 4, 8, 10, 16, 32, 64, 100, 1000)


def in_box(
    particles: Particles, shape_recorded: bool, periodic: Sequence[bool], walls: Sequence[bool]
) -> Particles:
    """The particles in a box that holds them all. They are given in the header's box, which starts at the origin.

    An axis that is known to be periodic, or to have walls, keeps its length. Any other grows to hold the gas.
    """
    check_particles(particles)
    sizes, volume = np.cbrt(particles.volumes), particles.volumes.sum()
    columns, width = particles.positions.T, particles.right
    low = np.array([(column + _OVERHANG * sizes).min() for column in columns])
    high = np.array([(column - _OVERHANG * sizes).max() for column in columns])
    # The farthest from a face that the nearest particle can be, if gas fills the box.
    margin = (1.25 + _OVERHANG) * np.cbrt(volume / len(sizes))
    if not shape_recorded and np.all(width > 0) and np.all(low >= 0):
        sides = np.array([_next_multiple(*side, margin) for side in zip(high, width, strict=True)])
        if _fills(volume, sides) and not _fills(volume, width):
            width = sides
    left, right, has_period = np.zeros(3), width.copy(), [True] * 3
    for axis in np.flatnonzero((low < 0) | (high > width) | (width <= 0)).tolist():
        column, extent = columns[axis], high[axis] - low[axis]
        if periodic[axis] and (extent <= width[axis] or _fills(volume, width)):
            continue  # the positions were shifted, or not wrapped
        if periodic[axis] or walls[axis]:
            raise InputError(
                f"its gas runs from {column.min():g} to {column.max():g} along {'xyz'[axis]}, outside the box "
                f"of {width[axis]:g} that its header gives. Mend BoxSize, which may be three lengths."
            )
        if width[axis] - 2 * margin < extent <= width[axis]:  # the header's box, about another origin
            left[axis] = (low[axis] + high[axis] - width[axis]) / 2
            right[axis] = left[axis] + width[axis]
        else:
            left[axis], right[axis] = (column - sizes / 2).min(), (column + sizes / 2).max()
            has_period[axis] = False
    return particles._replace(left=left, right=right, has_period=tuple(has_period))


def _fills(volume: float, sides: Floats) -> bool:
    return bool(abs(volume - sides.prod()) < 0.1 * sides.prod())


def _next_multiple(length: float, unit: float, margin: float) -> float:
    """The simplest multiple of a unit that is above a length by no more than a margin, or else 0."""
    multiples = (unit * np.ceil(length / unit * parts) / parts for parts in _DENOMINATORS)
    return next((multiple for multiple in multiples if multiple <= length + margin), 0.0)
