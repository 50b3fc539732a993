"""Sharing work among threads, and rows among ranks."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from cosmito.core.arrays import Array
from cosmito.density.blocks import sorted_by
from cosmito.parallel.ranks import World

T = TypeVar("T")


class Workers:
    """The threads of this rank, as a context manager."""

    def __init__(self, threads: int) -> None:
        self.threads, self._pool = threads, ThreadPoolExecutor(threads)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *failure: Any) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, work: Callable[[Any], T], parts: Iterable[Any]) -> list[T]:
        parts = list(parts)
        return list((self._pool.map if self.threads > 1 and len(parts) > 1 else map)(work, parts))

    def parts(self, starts: Array, least: int) -> Iterator[slice]:
        """Runs of the items that begin at `starts`, which shrink to `least` so that the threads end together."""
        edges, total = [0], starts[-1]
        while edges[-1] < len(starts) - 1:
            begun = starts[edges[-1]]
            size = 64 * least if self.threads == 1 else (total - begun) // (2 * self.threads)
            edges.append(
                min(int(np.searchsorted(starts, begun + min(max(size, least), 64 * least))), len(starts) - 1)
            )
        return itertools.starmap(slice, itertools.pairwise(edges))


class Route:
    """Takes each row to its rank, and the answers back. All ranks use it together."""

    def __init__(self, ranks: Array, world: World) -> None:
        self._world = world
        self._order, self._starts = sorted_by(ranks, world.size)

    def send(self, rows: Array) -> Array:
        """The rows that come here, in order of the rank that they came from."""
        if self._world.size == 1:
            return rows
        arrivals = self._world.exchange(np.split(rows.take(self._order, axis=0), self._starts[1:-1]))
        self._arrivals = np.cumsum([len(part) for part in arrivals])
        return np.concatenate(arrivals, dtype=rows.dtype)

    def answer(self, answers: Array) -> Array:
        """From one answer for each row that came, the answer to each row that was sent."""
        if self._world.size == 1:
            return answers
        returned = np.concatenate(self._world.exchange(np.split(answers, self._arrivals[:-1])))
        in_order = np.empty_like(returned)
        in_order[self._order] = returned
        return in_order
