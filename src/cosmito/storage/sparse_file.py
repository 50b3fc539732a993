"""A file in memory that holds only the bytes written to it, however far apart."""

import io
from typing import IO, Any


class SparseFile(io.RawIOBase):
    """HDF5 can crash if the disk fills while it closes a file. So it writes here, and `copy_to` meets the disk."""

    def __init__(self) -> None:
        self._pieces: list[tuple[int, bytes]] = []
        self._place = self._size = 0

    def tell(self) -> int:
        return self._place

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._place, io.SEEK_END: self._size}[whence]
        return self._place

    def truncate(self, size: int | None = None) -> int:
        self._size = self._place if size is None else size
        return self._size

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self._pieces.append((self._place, piece))
        self._place += len(piece)
        self._size = max(self._size, self._place)
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        start, found = self._place, bytearray(max(min(len(buffer), self._size - self._place), 0))
        for place, piece in self._pieces:
            low, high = max(place, start), min(place + len(piece), start + len(found))
            if low < high:
                found[low - start : high - start] = piece[low - place : high - place]
        memoryview(buffer).cast("B")[: len(found)] = found
        self._place += len(found)
        return len(found)

    def copy_to(self, stream: IO[bytes]) -> None:
        for place, piece in self._pieces:
            stream.seek(place)
            stream.write(piece)
        stream.truncate(self._size)
