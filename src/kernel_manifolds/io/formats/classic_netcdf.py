"""Detects netCDF-3 files that are cut off. The netCDF library reads zeros past their end, without a word."""

import math
import os
from typing import BinaryIO

from kernel_manifolds.storage import PathLike

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def check_complete(path: PathLike) -> None:
    """Raise OSError if this is a netCDF-3 file that is shorter than its header says. Other formats pass."""
    with open(path, "rb") as file:
        magic = file.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return
        header = _Header(file, version=magic[3])
        try:
            expected = header.end_of_data()
        except (EOFError, LookupError):
            raise OSError(
                f"{path} is cut off or damaged within its header. Copy or write it again."
            ) from None
    if header.file_size < expected:
        raise OSError(
            f"{path} is cut off: it has {header.file_size} bytes, but its header describes {expected}. "
            "Copy or write it again."
        )


class _Header:
    """A cursor in the header of a CDF-1, CDF-2 or CDF-5 file."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self.file = file
        self.file_size = os.fstat(file.fileno()).st_size
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        n_records = self._count()
        lengths = [self._dimension() for _ in self._entries()]
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._entries()]
        ends = [start + size for start, size, in_records in variables if not in_records]
        records = [(start, size) for start, size, in_records in variables if in_records]
        streaming = n_records == 256**self.count_bytes - 1  # the header leaves the count to the file's size
        if records and n_records and not streaming:
            stride = sum(_padded(size) for _, size in records) if len(records) > 1 else records[0][1]
            ends += [start + (n_records - 1) * stride + size for start, size in records]
        return max(ends, default=0)

    def _dimension(self) -> int:
        self._skip(self._count())
        return self._count()

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Its first byte, its size (in one record), and whether it has the unlimited dimension."""
        self._skip(self._count())
        shape = [lengths[self._count()] for _ in range(self._count())]
        self._skip_attributes()
        size = _TYPE_BYTES[self._number(4)] * math.prod(length for length in shape if length)
        self._count()  # the stated size, which overflows for large variables
        return self._number(self.offset_bytes), size, 0 in shape

    def _skip_attributes(self) -> None:
        for _ in self._entries():
            self._skip(self._count())
            self._skip(_TYPE_BYTES[self._number(4)] * self._count())

    def _entries(self) -> range:
        self._number(4)  # the list's tag
        return range(self._count())

    def _count(self) -> int:
        return self._number(self.count_bytes)

    def _number(self, n_bytes: int) -> int:
        if len(raw := self.file.read(n_bytes)) < n_bytes:
            raise EOFError
        return int.from_bytes(raw, "big")

    def _skip(self, n_bytes: int) -> None:
        if n_bytes > self.file_size:
            raise EOFError
        self.file.seek(_padded(n_bytes), os.SEEK_CUR)


def _padded(n_bytes: int) -> int:
    return n_bytes + -n_bytes % 4
