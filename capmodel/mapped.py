"""A very large text file's content, held on disk and not in memory."""

import mmap
import shutil
import tempfile
from collections.abc import Iterator
from typing import BinaryIO, cast

FROM_BYTES = 250_000_000
_PIECE = 1 << 24


class _Mapped(mmap.mmap):
    """With those methods of `bytes` that the readers of text use. A full slice gives real bytes."""

    def startswith(self, prefix: bytes | tuple[bytes, ...], start: int = 0) -> bool:
        return any(self[start : start + len(one)] == one for one in (prefix if isinstance(prefix, tuple) else [prefix]))

    def endswith(self, suffix: bytes) -> bool:
        return self[-len(suffix) :] == suffix

    def count(self, part: bytes) -> int:
        """Of a `part` that cannot overlap itself."""
        return sum(piece.count(part) for piece in self._pieces(len(part) - 1))

    def _pieces(self, overlap: int = 0) -> Iterator[bytes]:
        return (self[start : start + _PIECE + overlap] for start in range(0, len(self), _PIECE))

    def __contains__(self, part: object) -> bool:
        return self.find(cast(bytes, part), 0) >= 0

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Mapped) or len(other) != len(self):
            return False
        return other is self or all(map(bytes.__eq__, self._pieces(), other._pieces()))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return len(self)


def mapped(file: BinaryIO) -> bytes:
    """The content of a private copy, so that a later change to the file cannot part the model from its record."""
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy, _PIECE)
        copy.flush()
        return cast(bytes, _Mapped(copy.fileno(), 0, access=mmap.ACCESS_READ))


def release(content: bytes) -> None:
    """Give back the memory that reading mapped content has taken. It stays readable."""
    if isinstance(held := cast(object, content), _Mapped) and hasattr(mmap, "MADV_DONTNEED"):
        held.madvise(mmap.MADV_DONTNEED)
