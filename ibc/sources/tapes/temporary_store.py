"""Unpacked bits in a temporary file, which grows as they are read."""

import io
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from ibc.core.errors import LimitError
from ibc.sources.byte_streams import FileStream, Stream

# A number of bits that no tape reaches, to ask a stream for all that it has.
ALL = 1 << 80

_SPARE_DISK = 1 << 26


class Spool(FileStream):
    """The bytes of `pieces`, each with its number of bits. Only the last may end within a byte.

    An error in them is raised whenever the bits after it are asked for, as `worded` gives it.
    """

    def __init__(self, pieces: Iterator[tuple[bytes, int]]) -> None:
        super().__init__(tempfile.TemporaryFile(), 0)  # noqa: SIM115 (closed with the stream)
        self._pieces, self._filling = pieces, threading.Lock()
        self._fault: BaseException | None = None
        self.is_whole = False
        self.worded: Callable[[BaseException], BaseException] = lambda error: error

    def provide(self, bits: int) -> int:
        with self._filling:
            while self._length < bits and not self.is_whole:
                if self._fault:
                    raise self.worded(self._fault) from None
                try:
                    self._add(*next(self._pieces))
                except StopIteration:
                    self.is_whole = True
                except BaseException as error:  # an iterator that has raised cannot be resumed
                    self._fault = error
        return self._length

    def _add(self, piece: bytes, bits: int) -> None:
        """Append a piece, but never fill the disk: a small archive may unpack to any size."""
        if shutil.disk_usage(tempfile.gettempdir()).free < len(piece) + _SPARE_DISK:
            raise LimitError(
                "the tape's bits do not fit in the temporary folder. Point TMPDIR at a larger "
                "disk, or give the tape as raw bytes, which are read where they lie."
            )
        with self._lock:
            self._file.seek(self._length // 8)
            self._file.write(piece)
            self._length += bits


def as_file(stream: Stream) -> IO[bytes]:
    """Return a stream's bytes as a file object."""
    return io.BufferedReader(_Reader(stream))


class _Reader(io.RawIOBase):
    def __init__(self, stream: Stream) -> None:
        self._stream, self._position = stream, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence != os.SEEK_SET:
            offset += self._position if whence == os.SEEK_CUR else self._stream.provide(ALL) // 8
        if offset < 0:
            raise OSError("a seek before the start of the file")
        self._position = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        size = self._stream.provide(8 * (self._position + len(buffer))) // 8
        out = np.frombuffer(buffer, np.uint8)[: max(0, size - self._position)]
        self._stream.read_into(self._position, out)
        self._position += len(out)
        return len(out)
