"""The range of energies in which the processes hold, and the warning for leaving it."""

import functools
from collections.abc import Sequence

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.constants import EV
from cosmito.core.packets import kinetic_energies
from cosmito.core.species import SPECIES
from cosmito.errors import RangeWarning, warn
from cosmito.processes.base import Process

#: A source that ends at the limit of a model stays within it, whatever the rounding.
_TOLERANCE = 1e-6
_CHUNK = 16384


@functools.lru_cache(maxsize=16)
def valid_ranges(processes: tuple[Process, ...]) -> Floats:
    """[species, 2]: the kinetic energies between which all the processes hold."""
    ranges = np.array([[(0, np.inf), *(p.valid_range(species) for p in processes)] for species in SPECIES])
    return np.stack([ranges[..., 0].max(axis=1), ranges[..., 1].min(axis=1)], axis=1)


def outside_range(ranges: Floats, species: Array | int, kinetic: Floats) -> Array:
    return (kinetic < ranges[species, 0] * (1 - _TOLERANCE)) | (
        kinetic > ranges[species, 1] * (1 + _TOLERANCE)
    )


def range_text(ranges: Floats, code: int) -> str:
    """The valid range of one species, in words."""

    def energy(value: float) -> str:
        power = int(np.clip(np.log10(value / EV * (1 + _TOLERANCE)) // 3, 0, 5))
        return f"{value / EV / 1e3**power:.3g} {('', 'k', 'M', 'G', 'T', 'P')[power]}eV"

    low, high = ranges[code]
    return f"{SPECIES[code].plural} {f'from {energy(low)}' if low else 'up'} to {energy(high)}"


def ranges_text(ranges: Floats, codes: Sequence[int]) -> str:
    return ", ".join(range_text(ranges, code) for code in codes[:4]) + ", ..." * (len(codes) > 4)


def warn_outside_range(
    processes: Sequence[Process],
    records: Array,
    context: str,
    *,
    chosen: Array | None = None,
    negligible: float = 0.0,
) -> bool:
    """Give one warning, which starts with `context`, if packets lie outside the range of the models.

    Only the packets in the mask `chosen` count. There is no warning if those outside hold no more than the
    fraction `negligible` of the energy of their species. Returns whether it warned.
    """
    ranges = valid_ranges(tuple(processes))
    packets, energy = np.zeros((2, len(SPECIES), 2))
    for start in range(0, len(records), _CHUNK):
        chunk = records[start : start + _CHUNK]
        species, kinetic = chunk["species"].astype(np.intp), kinetic_energies(chunk)
        kind = 2 * species + outside_range(ranges, species, kinetic)
        counted = np.ones(len(chunk)) if chosen is None else chosen[start : start + _CHUNK]
        packets += np.bincount(kind, counted, packets.size).reshape(-1, 2)
        energy += np.bincount(kind, counted * chunk["weight"] * kinetic, energy.size).reshape(-1, 2)
    if not np.any(energy[:, 1] > negligible * energy.sum(axis=1)):
        return False
    count, everything = int(packets[:, 1].sum()), int(packets.sum())
    limits = ranges_text(ranges, np.flatnonzero(packets[:, 1]).tolist())
    warn(
        f"{context}: {count} of {everything} packets ({100 * count / everything:.3g}%), with "
        f"{100 * energy[:, 1].sum() / energy.sum():.3g}% of the energy, lie outside the range of kinetic "
        f"energy in which the microphysics holds ({limits}). Their rates are extrapolated.",
        RangeWarning,
    )
    return True
