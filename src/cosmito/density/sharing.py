"""Sharing work among threads."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from cosmito.core.arrays import Array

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
