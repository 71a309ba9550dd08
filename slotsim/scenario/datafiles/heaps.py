"""A guard for HDF5's global heaps, which hold a file's text and have no checksum.

The library walks a heap by its objects' sizes, so a size of zero makes it spin for ever, deaf to
signals. The layout is that of the HDF5 File Format Specification, under "Global Heap".
"""

import io
import struct
from typing import Any, BinaryIO

_SIGNATURE = b"GCOL\x01"
_HEADER = struct.Struct("<H6xQ")  # an object's index and size; the heap's own has its size there


class CheckedHeaps(io.RawIOBase):
    """A file for h5py to read, which raises OSError instead of handing over a broken heap."""

    def __init__(self, file: BinaryIO) -> None:
        self._file: Any = file

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start, count = self._file.tell(), self._file.readinto(buffer)
        if count >= _HEADER.size and bytes(memoryview(buffer)[: len(_SIGNATURE)]) == _SIGNATURE:
            size, at = _HEADER.unpack_from(buffer)[1], _HEADER.size
            is_sound = start + size <= self._file.seek(0, io.SEEK_END)
            self._file.seek(start)
            heap = self._file.read(size * is_sound)
            while is_sound and at + _HEADER.size <= size:
                index, length = _HEADER.unpack_from(heap, at)
                # Object 0 is the free space, and counts its header. Others are padded to 8 bytes.
                step = _HEADER.size + (length + 7 & -8) if index else length
                at += step
                is_sound = step >= _HEADER.size and at <= size
            if not is_sound:
                raise OSError("a global heap is broken")
            self._file.seek(start + count)
        return count
