"""A tape's file as it was when it was opened. A read gives those bytes, or raises an error."""

import collections
import hashlib
import os
import threading
import weakref
import zlib

import numpy as np

from ibc.core.errors import IbcError
from ibc.core.text_encodings import FilePath, open_file
from ibc.sources.byte_streams import Bytes

_BLOCK = 1 << 15
_BLOCKS_KEPT = 256
_SEEN = 1 << 32  # set in every noted checksum, so that 0 means none


class TapeFile:
    """A stream of a file's bytes, which notices if they change.

    It notes the CRC-32 of each block when it first reads it, and checks it on every later read.
    `sha256` reads all blocks, so from then on no read can differ from what was digested. For a
    block not yet read, it relies on the file's size and time of change.
    """

    def __init__(self, path: FilePath) -> None:
        self._name = os.fspath(path)
        self._file = open_file(path, "tape", buffering=0)
        self.close = weakref.finalize(self, self._file.close)
        self._opened = os.fstat(self._file.fileno())
        self._size = self._opened.st_size
        self._checksums = np.zeros(-(-self._size // _BLOCK), np.int64)
        self._kept = collections.OrderedDict[int, bytes]()
        self._lock = threading.Lock()
        self._sha256: str | None = None
        self._ends = (0, len(self._checksums) - 1) if self._size else ()
        for index in self._ends:
            self._checksums[index] = _SEEN | zlib.crc32(self._fetch(index))

    def provide(self, bits: int) -> int:
        return 8 * self._size

    def read_into(self, start: int, out: Bytes) -> None:
        stop = max(start, min(start + len(out), self._size))
        at = start
        while at < stop:
            index, skip = divmod(at, _BLOCK)
            piece = np.frombuffer(self._block(index), np.uint8)[skip : skip + stop - at]
            out[at - start : at - start + len(piece)] = piece
            at += len(piece)
        out[stop - start :] = 0

    def sha256(self) -> str:
        """The digest of all the bytes that this stream gives."""
        if self._sha256 is None:
            digest = hashlib.sha256()
            for index in range(len(self._checksums)):
                digest.update(self._block(index))
            self._sha256 = digest.hexdigest()
        return self._sha256

    def _fetch(self, index: int) -> bytes:
        with self._lock:
            self._file.seek(index * _BLOCK)
            return self._file.read(min(_BLOCK, self._size - index * _BLOCK))

    def _block(self, index: int) -> bytes:
        if (block := self._kept.get(index)) is not None:
            return block
        block = self._fetch(index)
        checksum = _SEEN | zlib.crc32(block)
        is_vouched_for = self._checksums[index] or self._seems_unchanged()
        with self._lock:
            if not is_vouched_for or self._checksums[index] not in (0, checksum):
                raise IbcError(
                    f"the tape {self._name!r} has changed since it was opened. Restore it and run "
                    "again, or run on a copy that nothing writes to."
                )
            self._checksums[index] = checksum
            self._kept[index] = block
            if len(self._kept) > _BLOCKS_KEPT:
                self._kept.popitem(last=False)
        return block

    def _seems_unchanged(self) -> bool:
        """Compare size and time, or the old first and last blocks if the file has been added to."""
        now = os.fstat(self._file.fileno())
        if now.st_size > self._size:
            return all(self._checksums[i] == _SEEN | zlib.crc32(self._fetch(i)) for i in self._ends)
        return (now.st_size, now.st_mtime_ns) == (self._size, self._opened.st_mtime_ns)
