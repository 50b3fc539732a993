"""A file in memory that holds only the bytes written to it, however far apart."""

import io
from typing import IO, Any


class SparseFile(io.RawIOBase):
    """HDF5 can crash if the disk fills while it closes a file, so it writes here, and `copy_to` writes to the disk."""

    def __init__(self) -> None:
        self._pieces: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = (
            offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        )
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self._pieces.append((self._position, piece))
        self._position += len(piece)
        self._size = max(self._size, self._position)
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        start, found = self._position, bytearray(max(min(len(buffer), self._size - self._position), 0))
        for position, piece in self._pieces:
            low, high = max(position, start), min(position + len(piece), start + len(found))
            if low < high:
                found[low - start : high - start] = piece[low - position : high - position]
        memoryview(buffer).cast("B")[: len(found)] = found
        self._position += len(found)
        return len(found)

    def copy_to(self, stream: IO[bytes]) -> None:
        for position, piece in self._pieces:
            stream.seek(position)
            stream.write(piece)
        stream.truncate(self._size)
