"""Open a tape: take off its wrappers, and pack what is inside into bits.

A format names the wrappers from the outside in, and then the content, as in "gzip+hex". Records
store it, so a format that once read a file must always give the same bits for it.
"""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import attrs
import numpy as np

from ibc.errors import InputError, LimitError, quoted, unknown
from ibc.streams import Bytes, FileStream, Stream
from ibc.tapes import arrays, digits, wrappers
from ibc.tapes.bias import warn_of_bias
from ibc.tapes.file import TapeFile
from ibc.tapes.reading import UnreadableError
from ibc.tapes.recognition import recognise
from ibc.text import FilePath

# Each yields the bytes that a file wraps.
_WRAPPERS: dict[str, Callable[[IO[bytes]], Iterator[bytes]]] = {
    "gzip": wrappers.read_gzip,
    "bz2": wrappers.read_bz2,
    "xz": wrappers.read_xz,
    "zip": wrappers.read_zip,
    "tar": wrappers.read_tar,
    "base64": wrappers.read_base64,
}
# Each yields a file's bits, as arrays of zeros and ones.
_CONTENTS: dict[str, Callable[[IO[bytes]], Iterator[Bytes]]] = {
    "bits": digits.read_bits,
    "hex": digits.read_hex,
    "decimal": digits.read_decimal,
    "dieharder": digits.read_dieharder,
    "npy": arrays.read_npy,
    "unpacked": arrays.read_unpacked,
}
FORMATS = ("raw", *_CONTENTS, *_WRAPPERS)

_MAX_WRAPPERS = 4
_SPARE_DISK = 1 << 26


@attrs.frozen
class Tape:
    """A tape's bits, its whole format, and the digest of the file that the bits came from."""

    stream: Stream
    format: str
    sha256: Callable[[], str]


def open_tape(path: FilePath, tape_format: str | None) -> Tape:
    """Open a tape. What `tape_format` leaves out is recognised."""
    given, name = _parts(tape_format), os.fspath(path)
    original = TapeFile(path)
    found: list[str] = []
    try:
        stream = _unpack(original, given, found)
    except UnreadableError as error:
        original.close()
        inside = f", once unpacked from {'+'.join(found)}," if found else ""
        raise InputError(
            f"the tape {name!r}{inside} {error} If its bytes themselves are the bits, set the "
            f"tape format to {'+'.join([*found, 'raw'])}."
        ) from None
    if stream is not original:
        original.sha256()  # from here on the file may change, or go
        original.close()
    warn_of_bias(stream, name)
    return Tape(stream, "+".join(found), original.sha256)


def _unpack(original: TapeFile, given: Iterator[str], found: list[str]) -> Stream:
    """Return the bits, and add each part of the format to `found` once it has been read."""
    with contextlib.ExitStack() as files:
        file = original.reader()
        while (part := next(given, None) or recognise(file)) in _WRAPPERS:
            if len(found) == _MAX_WRAPPERS:
                raise UnreadableError(f"has over {_MAX_WRAPPERS} wrappers. Unpack it first.")
            with file as wrapped:
                file = files.enter_context(tempfile.TemporaryFile())
                _write(_WRAPPERS[part](wrapped), file)
            found.append(part)
        stream: Stream
        if part == "raw":
            stream = FileStream(file, 8 * file.seek(0, os.SEEK_END)) if found else original
        else:
            spool = files.enter_context(tempfile.TemporaryFile())
            with file:
                stream = FileStream(spool, _pack(_CONTENTS[part](file), spool))
        found.append(part)
        files.pop_all()
    return stream


def _parts(tape_format: str | None) -> Iterator[str]:
    parts = [] if tape_format is None else str(tape_format).split("+")
    for part in parts:
        if part not in FORMATS:
            raise InputError(unknown("tape format", part, FORMATS))
    if not set(parts[:-1]) <= set(_WRAPPERS):
        raise InputError(
            f"the tape format {quoted(tape_format)} must name the wrappers first, as in gzip+hex."
        )
    return iter(parts)


def _write(pieces: Iterable[bytes], spool: IO[bytes]) -> None:
    """Add to a temporary file, but never fill the disk: a small archive may hold any amount."""
    for piece in pieces:
        if shutil.disk_usage(tempfile.gettempdir()).free < len(piece) + _SPARE_DISK:
            raise LimitError(
                "the tape's bits do not fit in the temporary folder. Point TMPDIR at a larger "
                "disk, or give the tape as raw bytes, which are read where they lie."
            )
        spool.write(piece)
    spool.seek(0)


def _pack(pieces: Iterable[Bytes], spool: IO[bytes]) -> int:
    """Write bits to `spool` as raw bytes, and return their number."""
    length = 0

    def packed() -> Iterator[bytes]:
        nonlocal length
        waiting = np.empty(0, np.uint8)
        for piece in pieces:
            length += len(piece)
            bits = np.concatenate([waiting, piece])
            whole = len(bits) // 8 * 8
            yield np.packbits(bits[:whole]).tobytes()
            waiting = bits[whole:]
        yield np.packbits(waiting).tobytes()

    _write(packed(), spool)
    return length
