"""Where bits come from: sequences of bytes with random access, each most significant bit first.

A stream charges nothing. `BitSource` hands its bits out and counts them.
"""

import bisect
import importlib
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable
from typing import IO, Protocol

import attrs
import numpy as np
from numpy.typing import NDArray

from ibc.core.errors import LimitError

Bytes = NDArray[np.uint8]

_SPOOL_CHUNK = 1 << 20
# This is os.urandom itself, and neither a profile's hook nor a mock.
urandom: Callable[[int], bytes] = importlib.import_module(os.name).urandom
# Threads must not get the same bits. One lock serves all sources, so that they can be pickled.
LOCK = threading.RLock()


class Stream(Protocol):
    """A sequence of bits that any thread may read, in any order."""

    def provide(self, bits: int) -> int:
        """Make the first `bits` bits readable if they exist. Return how many are, or more."""

    def read_into(self, start: int, out: Bytes) -> None:
        """Fill `out` with the bytes from byte `start` on."""


class OwnWords(np.random.PCG64DXSM):
    """A generator of ours. Its type tells a profile that the program does not draw from it."""


_generators = threading.local()


@attrs.frozen
class SeededStream:
    """The words of `numpy.random.PCG64DXSM(seed).random_raw()`."""

    seed: int

    def provide(self, bits: int) -> int:
        return bits

    def read_into(self, start: int, out: Bytes) -> None:
        # Seeding is slower than jumping, so each thread keeps its generator and jumps from
        # wherever it stands. The period is 2^128, so a jump may go backwards.
        seed, generator, position = getattr(_generators, "last", (None, None, 0))
        if generator is None or seed != self.seed:
            generator, position = OwnWords(self.seed), 0
        _generators.last = (None, None, 0)
        first, skip = divmod(start, 8)
        count = (skip + len(out) + 7) // 8
        generator.advance((first - position) % 2**128)
        words = generator.random_raw(count)
        _generators.last = (self.seed, generator, first + count)
        if skip == 0 and len(out) == 8 * count:
            out.view(">u8")[:] = words
        else:
            out[:] = words.astype(">u8").view(np.uint8)[skip : skip + len(out)]


@attrs.frozen
class MemoryStream:
    """Bits held in memory. Past their end it reads zeros, which `BitSource` never hands out."""

    data: bytes
    length: int

    def provide(self, bits: int) -> int:
        return self.length

    def read_into(self, start: int, out: Bytes) -> None:
        piece = self.data[start : start + len(out)]
        out[: len(piece)] = np.frombuffer(piece, np.uint8)
        out[len(piece) :] = 0


class FileStream:
    """The first `length` bits of a temporary file, which it closes when it is no longer used."""

    def __init__(self, file: IO[bytes], length: int) -> None:
        self._file = file
        self._length = length
        self._lock = threading.Lock()
        weakref.finalize(self, file.close)

    def provide(self, bits: int) -> int:
        return self._length

    def read_into(self, start: int, out: Bytes) -> None:
        wanted = max(0, min(len(out), (self._length + 7) // 8 - start))
        with self._lock:
            self._file.seek(start)
            piece = self._file.read(wanted)
        out[:wanted] = np.frombuffer(piece, np.uint8)
        out[wanted:] = 0


class EntropyStream(FileStream):
    """The operating system's entropy, drawn no sooner than needed, in whole bytes.

    What was drawn is kept in a temporary file, so that it can be read again.
    """

    def __init__(self) -> None:
        super().__init__(tempfile.TemporaryFile(), 0)  # noqa: SIM115 (closed with the stream)

    def provide(self, bits: int) -> int:
        with self._lock:
            missing = (bits - self._length + 7) // 8
            if missing > _SPOOL_CHUNK and missing > shutil.disk_usage(tempfile.gettempdir()).free:
                raise LimitError(
                    f"{missing} bytes of entropy do not fit in the temporary folder. Use a variant "
                    "that draws fewer bits, or point TMPDIR at a larger disk."
                )
            self._file.seek(self._length // 8)
            while missing > 0:
                drawn = self._file.write(urandom(min(missing, _SPOOL_CHUNK)))
                self._length += 8 * drawn
                missing -= drawn
        return self._length


@attrs.frozen
class Excerpt:
    """Some byte ranges of another stream, at their own positions: what is sent to a worker."""

    starts: tuple[int, ...]
    pieces: tuple[bytes, ...]

    def provide(self, bits: int) -> int:
        return 8 * (self.starts[-1] + len(self.pieces[-1])) if self.starts else 0

    def read_into(self, start: int, out: Bytes) -> None:
        index = bisect.bisect_right(self.starts, start) - 1
        offset = start - self.starts[index]
        out[:] = np.frombuffer(self.pieces[index], np.uint8, len(out), offset)


def read_bytes(stream: Stream, start: int, count: int) -> bytes:
    """Return `count` bytes from byte `start` on."""
    out = np.empty(count, np.uint8)
    stream.read_into(start, out)
    return out.tobytes()


def portable(stream: Stream, ranges: Iterable[tuple[int, int]]) -> Stream:
    """Return a stream that can be pickled and holds the byte ranges (start, stop), and no more."""
    if isinstance(stream, SeededStream):
        return stream
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(stop, merged[-1][1]))
        else:
            merged.append((start, stop))
    return Excerpt(
        tuple(start for start, _ in merged),
        tuple(read_bytes(stream, start, stop - start) for start, stop in merged),
    )
