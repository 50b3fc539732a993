"""The emission of packets in gas, summed or packet by packet, in CGS floats."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cosmito.core.arrays import Array, Floats
from cosmito.core.packets import kinetic_energies
from cosmito.core.species import MASSES, SPECIES, Species
from cosmito.gas.local import LocalGas
from cosmito.numerics.compiler import kernel
from cosmito.observe.response import Nodes, Request
from cosmito.observe.sampling import BATCHES, batch_of
from cosmito.processes.base import Emitter

#: Callers of `packet_luminosity` ask for few enough energies at a time to hold at most this many values.
MOST_LUMINOSITIES = 2e7
#: With no more distinct energies than this, the formulas are evaluated at the packets' own.
_FEW = 512
_CHUNK = 16384
_COLUMNS = 256


@functools.cache
def _emits(species: tuple[Species, ...]) -> Array:
    """For each species code, whether it is one of these species."""
    return np.array([kind in species for kind in SPECIES])


class _Chunk:
    """A run of packets short enough to stay in the processor's cache, with what emitters ask of it."""

    def __init__(self, records: Array, gas: LocalGas, rows: slice, chosen: Array | None) -> None:
        self.rows, self.records, self.gas = rows, records[rows], gas[rows]
        self._species = self.records["species"].astype(np.intp)
        self._kinetic = kinetic_energies(self.records)
        self._weight = self.records["weight"] * (1.0 if chosen is None else chosen[rows])
        self._known: dict[Any, Any] = {}

    def _once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def members(self, emitter: Emitter) -> Array:
        return self._once(emitter.species, lambda: _emits(emitter.species)[self._species])

    def energy(self, emitter: Emitter) -> Floats:
        """The argument of the emitter's spectrum: the kinetic energy, that of a proton as fast, or a `scale`."""
        scale = emitter.scale
        if emitter.copies is not None:
            like = emitter.species[0]
            return self._once(like, lambda: self._kinetic * (like.mass / MASSES)[self._species])
        return self._once(scale, lambda: scale(self._kinetic, self.gas)) if scale else self._kinetic

    def node_index(self, emitter: Emitter, nodes: Nodes) -> tuple[Floats, int, int]:
        """The packets' fractional indices among the nodes, and the range of nodes that they touch."""

        def compute() -> tuple[Floats, int, int]:
            node_index = nodes.fractional_index(self.energy(emitter))
            return node_index, int(node_index.min()), int(node_index.max()) + 2

        return self._once((emitter.scale, emitter.copies is None, id(nodes.energies)), compute)

    def strength(self, emitter: Emitter) -> Floats:
        """The number of particles that emit, times the amount of target."""
        weight = self._once(("weight", emitter.species), lambda: self._weight * self.members(emitter))
        copies = 1.0 if emitter.copies is None else emitter.copies[self._species]
        return weight * copies * emitter.amount(self.gas)


def _chunks(records: Array, gas: LocalGas, chosen: Array | None = None) -> Iterator[_Chunk]:
    for start in range(0, len(records), _CHUNK):
        yield _Chunk(records, gas, slice(start, start + _CHUNK), chosen)


def _choose_nodes(records: Array, gas: LocalGas, emitters: Sequence[Emitter]) -> list[Nodes]:
    """The nodes for each emitter.

    They do not depend on which packets are selected, so that selections add up exactly to the whole.
    """
    counts = np.bincount(records["species"], minlength=len(SPECIES))
    found: dict[Any, Nodes] = {}
    for emitter in emitters:
        if (emitter.species, emitter.scale) in found:
            continue
        distinct = np.zeros(0)
        for chunk in _chunks(records, gas) if any(counts[kind.code] for kind in emitter.species) else ():
            distinct = np.union1d(distinct, chunk.energy(emitter)[chunk.members(emitter)])
            if len(distinct) > _FEW:
                break
        found[emitter.species, emitter.scale] = Nodes() if len(distinct) > _FEW else Nodes(distinct)
    return [found[emitter.species, emitter.scale] for emitter in emitters]


class _Histogram:
    """The strength of one emitter's packets, as [node, batch], over the range of nodes met so far."""

    def __init__(self, emitter: Emitter, nodes: Nodes, batches: int) -> None:
        self.emitter, self.nodes = emitter, nodes
        self.first, self.sums = 0, np.zeros((0, batches))

    def add(self, chunk: _Chunk, batch: Array) -> None:
        node_index, first, end = chunk.node_index(self.emitter, self.nodes)
        if not len(self.sums):
            self.first = first
        margins = max(self.first - first, 0), max(end - self.first - len(self.sums), 0)
        if any(margins):
            self.first, self.sums = self.first - margins[0], np.pad(self.sums, (margins, (0, 0)))
        _deposit(node_index, self.first, chunk.strength(self.emitter), batch, self.sums)

    def responses(self, request: Request) -> Iterator[tuple[Array, slice, Floats]]:
        """The occupied rows of `sums` and their response matrix, a few columns at a time."""
        rows = np.flatnonzero(self.sums.any(axis=1))
        for start in range(0, request.size if len(rows) else 0, _COLUMNS):
            part = request.part(start, start + _COLUMNS)
            matrix = part.response(self.emitter, self.nodes, self.first + rows)
            yield rows, slice(start, start + _COLUMNS), matrix


def _histograms(
    records: Array, gas: LocalGas, emitters: Sequence[Emitter], chosen: Array | None, batches: int
) -> list[_Histogram]:
    histograms = [
        _Histogram(emitter, nodes, batches)
        for emitter, nodes in zip(emitters, _choose_nodes(records, gas, emitters), strict=True)
    ]
    for chunk in _chunks(records, gas, chosen):
        batch = batch_of(chunk.records) if batches > 1 else np.zeros(len(chunk.records), np.intp)
        for histogram in histograms:
            if chunk.members(histogram.emitter).any():
                histogram.add(chunk, batch)
    return histograms


def summed_luminosity(
    records: Array,
    gas: LocalGas,
    groups: dict[str, list[Emitter]],
    request: Request,
    *,
    chosen: Array | None = None,
    batched: bool = False,
) -> dict[str, Floats]:
    """For each named group of emitters, what the chosen packets emit, as [batch, energy or band].

    Unless `batched`, all packets are in one batch.
    """
    batches = BATCHES if batched else 1
    names = [name for name, group in groups.items() for _ in group]
    emitters = [emitter for group in groups.values() for emitter in group]
    sums = {name: np.zeros((batches, request.size)) for name in groups}
    for name, histogram in zip(names, _histograms(records, gas, emitters, chosen, batches), strict=True):
        for rows, columns, matrix in histogram.responses(request):
            sums[name][:, columns] += histogram.sums[rows].T @ matrix
    return sums


def packet_luminosity(records: Array, gas: LocalGas, emitters: Sequence[Emitter], request: Request) -> Floats:
    """What each packet emits, as [packet, energy or band]. Its sum is that of `summed_luminosity`.

    The emitters are `process.emitters(gas.temperatures)` for photons, or come from `neutrinos.emitters`.
    """
    tables = []
    for histogram in _histograms(records, gas, emitters, None, 1):
        table = np.zeros((len(histogram.sums), request.size))
        for rows, columns, matrix in histogram.responses(request):
            table[rows, columns] = matrix
        if table.any():
            tables.append((histogram, table))
    result = np.zeros((len(records), request.size))
    for chunk in _chunks(records, gas) if tables else ():
        for histogram, table in tables:
            if chunk.members(emitter := histogram.emitter).any():
                node_index = chunk.node_index(emitter, histogram.nodes)[0]
                _gather(node_index, histogram.first, chunk.strength(emitter), table, result[chunk.rows])
    return result


@kernel
def _deposit(node_index: Floats, first: int, strength: Floats, batch: Array, sums: Floats) -> None:
    for packet in range(len(node_index)):
        # Packets that add nothing go to one node, which stays in the cache: a branch would be mispredicted.
        node = first + (int(node_index[packet]) - first) * (strength[packet] != 0)
        upper = (node_index[packet] - node) * strength[packet]
        sums[node - first, batch[packet]] += strength[packet] - upper
        sums[node - first + 1, batch[packet]] += upper


@kernel
def _gather(node_index: Floats, first: int, strength: Floats, table: Floats, result: Floats) -> None:
    for packet in range(len(node_index)):
        node = int(node_index[packet])
        upper = (node_index[packet] - node) * strength[packet]
        for column in range(table.shape[1]):
            below, above = table[node - first, column], table[node - first + 1, column]
            result[packet, column] += (strength[packet] - upper) * below + upper * above
