"""Packets: each stands for `weight` identical particles."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import astropy.units as u
import numpy as np

from cosmito.core import foreign, units
from cosmito.core import species as kinds
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.errors import InputError, choose

#: One packet, in CGS. The engine, MPI and the snapshot file all handle arrays of this record.
PACKET = np.dtype(
    [
        ("id", "u8"),
        ("family", "u8"),  # id of the primary that it descends from; packets of one family are correlated
        ("position", "f8", (3,)),
        ("momentum", "f8"),
        ("weight", "f8"),
        ("time", "f8"),
        ("birth_time", "f8"),
        ("birth_position", "f8", (3,)),
        ("grammage", "f8"),  # the column of gas crossed since its birth; 0 unless the run tallies it
        ("birth_momentum", "f4"),  # that of its primary; NaN in a snapshot of format version 1
        ("importance", "f4"),  # the logarithm of the one that its weight suits: see engine.splitting
        ("streaming_velocity", "f4"),  # along b, with any reserve: see engine.streaming
        ("streaming_speed", "f4"),  # down a gradient, with any drift; 0 until it has streamed so
        ("root_diffusion", "f4"),  # the root of the K_par of its random walk, if it has so streamed
        ("pitch_cosine", "f4"),  # isotropic, and of no meaning, unless the run follows pitch angles
        ("source", "i4"),
        ("generation", "u2"),
        ("species", "u1"),
        ("fate", "u1"),
    ],
    align=True,
)

#: This bit of the id marks a particle produced in a collision.
PRODUCED = np.uint64(1 << 63)
#: The `source` of initial packets.
NO_SOURCE = -1


class Fate(IntEnum):
    """What became of a packet. The values are stored in snapshots."""

    HELD = 0
    ESCAPED = 1
    BELOW_FLOOR = 2


_FATES = tuple(fate.name.lower() for fate in Fate)


class Names(np.ndarray):
    """An array of names that refuses to be compared with a misspelt one."""

    column = ""
    choices: tuple[str, ...] = ()

    @classmethod
    def of(cls, codes: Array, choices: tuple[str, ...], column: str) -> "Names":
        names = np.asarray(np.array(choices)[codes]).view(cls)
        names.column, names.choices = column, choices
        return names

    def __array_finalize__(self, parent: Any) -> None:
        """A selection or a copy of the names compares as the whole does."""
        if isinstance(parent, Names) and self.dtype == parent.dtype:
            self.column, self.choices = parent.column, parent.choices

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """The result of an operation on the names is a plain array, since it need not hold names."""
        return array[()] if return_scalar else np.asarray(array)

    def __eq__(self, other: object) -> Any:
        if self.column == "species" and isinstance(other, str):  # an element is any of its isotopes
            return np.isin(np.asarray(self), [kind.name for kind in kinds.species_in(other)])
        if self.choices and isinstance(other, str):
            other = choose(other, self.choices, self.column)
        return np.asarray(self) == other

    def __reduce__(self) -> Any:
        return _names, (np.asarray(self), vars(self))

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    __hash__ = None


def _names(values: Array, members: dict[str, Any]) -> Names:
    names = values.view(Names)
    vars(names).update(members)
    return names


class Packets:
    """A table of packets, each of which stands for ``weight`` identical particles.

    Weights are often very unequal, so sum the weights and not the packets. The columns are attributes, with a row for
    each packet. ``len(packets)`` is their number, and indexing by a mask, a slice or indices gives another table.

    Parameters
    ----------
    species : str or list of str
        "proton", "electron", "positron", "antiproton" or an isotope such as "C12". It is one name, or one
        for each packet.
    position : Quantity
        The positions, as an (N, 3) array of lengths. This sets the number of packets.
    momentum : Quantity
        The momentum, kinetic energy or rigidity of one particle. It is one value, or one for each packet.
    weight : float or array_like
        The number of particles in a packet, above zero. It is one value, or one for each packet.
    pitch_cosine : float or array_like, optional
        The cosine of the angle between the momentum and the magnetic field, for a run with pitch angles. It is one
        value, or one for each packet. By default the packets are isotropic.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import cosmito as cm
    >>> packets = cm.Packets(["proton", "electron", "proton"], np.zeros((3, 3)), [1, 2, 3] * u.GeV, weight=1e40)
    >>> protons = packets[packets.species == "proton"]
    >>> print(len(protons), f"{(protons.weight * protons.kinetic_energy).sum().to('GeV'):.1e}")
    2 4.0e+40 GeV
    """

    def __init__(
        self,
        species: Any,
        position: Dimensional,
        momentum: Dimensional,
        weight: Any,
        *,
        pitch_cosine: Any = None,
    ) -> None:
        points = units.points(position, "position")
        if isinstance(species, list | tuple) and not all(isinstance(name, str | bytes) for name in species):
            raise InputError("species must be a name such as 'proton', or one for each packet.")
        names, which = np.unique(
            np.asarray(foreign.unmasked(species, "species"), dtype=str), return_inverse=True
        )
        codes = np.array([kinds.species_named(str(name)).code for name in names], dtype=np.uint8)
        momenta = kinds.Momentum(momentum, "momentum", single=False)
        columns: dict[str, Array] = {
            "species": codes[which].reshape(np.shape(species)),
            "momentum": momenta.values,
            "weight": units.plain_array(weight, "weight"),
            "pitch_cosine": isotropic_cosines(np.arange(len(points)))
            if pitch_cosine is None
            else checked_cosines(pitch_cosine),
        }
        for name, column in columns.items():
            if column.shape not in ((), (1,), (len(points),)):
                raise InputError(
                    f"{name} has the shape {column.shape}, but position holds {len(points)} packets. "
                    "Give one value, or one for each packet."
                )
        if np.any(columns["weight"] <= 0):
            raise InputError("weight must be above zero: it is the number of particles in a packet.")
        records = self._records = np.zeros(len(points), PACKET)
        records["id"] = records["family"] = np.arange(len(points))
        records["position"] = records["birth_position"] = points
        records["species"] = columns["species"]
        records["momentum"] = records["birth_momentum"] = momenta.of(records["species"])
        records["weight"], records["pitch_cosine"] = columns["weight"], columns["pitch_cosine"]
        records["source"] = NO_SOURCE

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, selection: Any) -> "Packets":
        if isinstance(selection, str):
            raise InputError(f"Columns of packets are attributes: write packets.{selection}.")
        return packets_from(
            np.atleast_1d(self._records[foreign.unmasked(selection, "The selection of packets")])
        )

    def __repr__(self) -> str:
        counts = np.bincount(self._records["species"], minlength=len(kinds.NAMES))
        parts = [f"{count} {name}" for name, count in zip(kinds.NAMES, counts, strict=True) if count]
        if (isotopes := np.count_nonzero(nuclei := counts[kinds.MASS_NUMBERS > 1])) > 4:
            parts[-isotopes:] = [f"{nuclei.sum()} nuclei of {isotopes} isotopes"]
        return f"<Packets: {', '.join(parts) or 'none'}>"

    def _column(self, name: str) -> Array:
        column = self._records[name]
        column.flags.writeable = False
        return column

    @property
    def id(self) -> Array:
        """A 64-bit integer that stays with each packet for life. Its highest bit marks a secondary."""
        return self._column("id")

    @property
    def family(self) -> Array:
        """The id of the primary from which each packet descends. Families are statistically independent."""
        return self._column("family")

    @property
    def species(self) -> Names:
        """The name of each packet's species. An element's name, such as "B", compares equal to all its isotopes."""
        return Names.of(self._records["species"], kinds.NAMES, "species")

    @property
    def position(self) -> u.Quantity:
        """The positions, in cm, of shape (N, 3). They are never wrapped into a periodic box."""
        return self._column("position") << u.cm

    @property
    def momentum(self) -> u.Quantity:
        """The magnitude of the momentum of one particle, in g cm/s."""
        return self._column("momentum") << units.MOMENTUM.unit

    @property
    def kinetic_energy(self) -> u.Quantity:
        """The kinetic energy of one particle, in erg. For a nucleus it is that of the whole nucleus."""
        return kinetic_energies(self._records) << u.erg

    @property
    def rigidity(self) -> u.Quantity:
        """The rigidity of the bare particle, which is p c over the magnitude of its charge, in GV."""
        return rigidities(self._records) / 1e9 << u.GV

    @property
    def mass_number(self) -> Array:
        """The mass number A, which is 0 for a lepton."""
        return kinds.MASS_NUMBERS[self._records["species"]]

    @property
    def charge_number(self) -> Array:
        """The charge Z in units of the proton's, with its sign."""
        return kinds.CHARGE_NUMBERS[self._records["species"]]

    @property
    def grammage(self) -> u.Quantity:
        """The column of gas that each packet has crossed since its own birth, in g/cm^2.

        It is NaN unless the run had nuclei or ``grammage=True``.
        """
        column = self._column("grammage")
        return (column if column.any() else column * np.nan) << u.g / u.cm**2

    @property
    def weight(self) -> Floats:
        """The number of particles in each packet, or particles per second for those removed from a steady state."""
        return self._column("weight")

    @property
    def pitch_cosine(self) -> Floats:
        """The cosine of the angle between momentum and field. It is isotropic unless the run follows pitch angles."""
        return self._records["pitch_cosine"].astype(float)

    @property
    def generation(self) -> Array:
        """The number of collisions in each packet's ancestry. It is 0 until the packet is scattered or produced."""
        return self._column("generation")

    @property
    def source(self) -> Array:
        """The index of each packet's source in the simulation, or -1 for initial packets and their secondaries."""
        return self._column("source")

    @property
    def birth_time(self) -> u.Quantity:
        """The time at which each packet was injected or produced, in seconds."""
        return self._column("birth_time") << u.s

    @property
    def birth_position(self) -> u.Quantity:
        """The position at which each packet was injected or produced, in cm, of shape (N, 3)."""
        return self._column("birth_position") << u.cm

    @property
    def birth_momentum(self) -> u.Quantity:
        """The momentum with which each packet's primary was injected, in g cm/s.

        It is kept to seven digits, and is NaN in snapshots of format version 1.
        """
        return self._records["birth_momentum"].astype(float) << units.MOMENTUM.unit

    @property
    def time(self) -> u.Quantity:
        """The snapshot's time or, for a removed packet, the time of its removal, in seconds.

        In a steady state it is the time since the packet's primary was injected.
        """
        return self._column("time") << u.s

    @property
    def age(self) -> u.Quantity:
        """The time since each packet was injected or produced, in seconds."""
        return self.time - self.birth_time

    @property
    def fate(self) -> Names:
        """What became of each packet, which is "held", "escaped" or "below_floor"."""
        return Names.of(self._records["fate"], _FATES, "fate")


def checked_cosines(given: Any) -> Floats:
    cosines = units.plain_array(given, "pitch_cosine")
    if np.any(abs(cosines) > 1 + 1e-12):
        raise InputError(
            f"pitch_cosine must be from -1 to 1, but reaches {cosines.flat[abs(cosines).argmax()]:g}."
        )
    return cosines


def isotropic_cosines(ids: Array) -> Floats:
    """Numbers from -1 to 1 that the ids fix, by SplitMix64 (Steele, Lea & Flood 2014) without its last shift."""
    bits = (ids.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)) * 2.0**-52 - 1


def was_given_pitch(records: Array) -> bool:
    """Whether packets that have never moved have other cosines than their default ones."""
    unmoved = (records["source"] == NO_SOURCE) & (records["time"] == 0) & (records["id"] < PRODUCED)
    default = isotropic_cosines(records["id"][unmoved]).astype(np.float32)
    return bool(np.any(records["pitch_cosine"][unmoved] != default))


def records_of(packets: Packets) -> Array:
    """The array of PACKET behind a table, uncopied."""
    return packets._records  # noqa: SLF001


def packets_from(records: Array) -> Packets:
    """A table around an array of PACKET, which is neither checked nor copied."""
    packets = Packets.__new__(Packets)
    packets._records = records  # noqa: SLF001
    return packets


# NumPy copies records a field at a time. The next three move them as plain bytes, several times faster.
_BYTES = np.dtype((np.void, PACKET.itemsize))


def selected(records: Array, rows: Array | slice) -> Array:
    """The rows at some indices, or where a mask is true; the array itself if that is all of them."""
    if isinstance(rows, slice):
        return records[rows]
    if rows.dtype == bool:
        if rows.all():
            return records
        rows = np.flatnonzero(rows)
    return records.view(_BYTES).take(rows).view(PACKET)


def joined(parts: Sequence[Array]) -> Array:
    """A new array with the rows of all the parts."""
    return np.concatenate([np.zeros(0, _BYTES), *(part.view(_BYTES) for part in parts)]).view(PACKET)


def in_id_order(parts: list[Array]) -> Array:
    """One array, sorted by id. It empties the list as it goes, so that memory is given back."""
    parts[:] = sorted((part for part in parts if len(part)), key=lambda part: part["id"][0])
    ids = np.concatenate([np.zeros(0, np.uint64), *(part["id"] for part in parts)])
    order, end = id_order(ids), len(ids)
    del ids
    targets = None
    if not isinstance(order, slice):
        targets = np.empty_like(order)
        targets[order] = np.arange(end)
    del order
    records = np.empty(end, _BYTES)
    while parts:
        part = parts.pop()
        rows, end = slice(end - len(part), end), end - len(part)
        records[rows if targets is None else targets[rows]] = part.view(_BYTES)
    return records.view(PACKET)


def id_order(ids: Array) -> Array | slice:
    return slice(None) if np.all(ids[1:] >= ids[:-1]) else np.argsort(ids)


def rigidities(records: Array) -> Floats:
    """The rigidity of each packet, in volts."""
    return records["momentum"] / (abs(kinds.CHARGE_NUMBERS[records["species"]]) * kinds.PER_VOLT)


def kinetic_energies(records: Array) -> Floats:
    """The kinetic energy of one particle of each packet, in erg."""
    return kinds.kinetic_energy(records["momentum"], kinds.MASSES[records["species"]])
