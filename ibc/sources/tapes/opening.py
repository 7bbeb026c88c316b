"""Open a tape: take off its wrappers, and pack what is inside into bits.

A format names the wrappers from the outside in, and then the content, as in "gzip+hex". Records
store it, so a format that once read a file must always give the same bits for it.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import attrs
import numpy as np

from ibc.core.errors import InputError, quoted, unknown
from ibc.core.text_encodings import FilePath
from ibc.sources.byte_streams import Bytes, Stream
from ibc.sources.tapes import arrays, text_digits
from ibc.sources.tapes.archives_and_compression import WRAPPERS, check_tar
from ibc.sources.tapes.bias_warning import warn_of_bias
from ibc.sources.tapes.chunked_reading import UnreadableError
from ibc.sources.tapes.format_detection import recognise
from ibc.sources.tapes.temporary_store import ALL, Spool, as_file
from ibc.sources.tapes.unchanged_file import TapeFile

# Each yields a file's bits, as arrays of zeros and ones.
_CONTENTS: dict[str, Callable[[IO[bytes]], Iterator[Bytes]]] = {
    "bits": text_digits.read_bits,
    "hex": text_digits.read_hex,
    "decimal": text_digits.read_decimal,
    "dieharder": text_digits.read_dieharder,
    "npy": arrays.read_npy,
    "unpacked": arrays.read_unpacked,
}
FORMATS = ("raw", *_CONTENTS, *WRAPPERS)

_MAX_WRAPPERS = 4
# The number of bits of a wrapper that are unpacked when it is opened. The rest wait until needed.
_UNPACKED_AT_ONCE = 1 << 27
# The largest ratio of unpacked to packed size up to which a wrapper is checked when it is opened.
# Random bits stay below it, even as text.
_MOST_GROWTH = 32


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

    def worded(error: BaseException, done: list[str]) -> BaseException:
        if not isinstance(error, UnreadableError):
            return error
        inside = f", once unpacked from {'+'.join(done)}," if done else ""
        return InputError(
            f"the tape {name!r}{inside} {error} If its bytes themselves are the bits, set the "
            f"tape format to {'+'.join([*done, 'raw'])}."
        )

    try:
        stream = _unpack(original, given, found)
    except UnreadableError as error:
        original.close()
        raise worded(error, found) from None
    if isinstance(stream, Spool):
        stream.worded = lambda error: worded(error, [])
        if stream.is_whole:
            original.sha256()  # from here on the file may change, or go
            original.close()
    warn_of_bias(stream, name)
    return Tape(stream, "+".join(found), original.sha256)


def _unpack(original: TapeFile, given: Iterator[str], found: list[str]) -> Stream:
    """Return the bits, and add each part of the format to `found` once its start has been read."""
    stream: Stream = original
    is_whole, is_checked = True, False
    while True:
        part = next(given, None) or recognise(as_file(stream), stream.provide(0) // 8)
        if part not in WRAPPERS:
            break
        if len(found) == _MAX_WRAPPERS:
            raise UnreadableError(f"has over {_MAX_WRAPPERS} wrappers. Unpack it first.")
        # Refuse an archive of several files now, wherever that needs no more room on disk.
        if part == "tar" and is_whole:
            check_tar(as_file(stream))
        elif part == "tar" and is_checked and found in (["gzip"], ["bz2"], ["xz"]):
            check_tar(as_file(original), compressed=True)
        stream = Spool((piece, 8 * len(piece)) for piece in WRAPPERS[part](as_file(stream)))
        stream.provide(_UNPACKED_AT_ONCE)
        if not (is_whole := stream.is_whole) and not found:
            is_checked = _is_intact(original, part)
        found.append(part)
    if part != "raw":
        stream = Spool(_packed(_CONTENTS[part](as_file(stream))))
        stream.provide(ALL if is_whole else _UNPACKED_AT_ONCE // 16)
    found.append(part)
    return stream


def _is_intact(original: TapeFile, wrapper: str) -> bool:
    """Go through a wrapper for its checksum, keeping nothing, unless it holds far too much."""
    left = _MOST_GROWTH * original.provide(0) // 8
    return all((left := left - len(e)) > 0 for e in WRAPPERS[wrapper](as_file(original)))


def _parts(tape_format: str | None) -> Iterator[str]:
    parts = [] if tape_format is None else str(tape_format).split("+")
    for part in parts:
        if part not in FORMATS:
            raise InputError(unknown("tape format", part, FORMATS))
    if not set(parts[:-1]) <= set(WRAPPERS):
        raise InputError(
            f"the tape format {quoted(tape_format)} must name the wrappers first, as in gzip+hex."
        )
    return iter(parts)


def _packed(pieces: Iterable[Bytes]) -> Iterator[tuple[bytes, int]]:
    """Yield bits as raw bytes, each piece with its number of bits."""
    waiting = np.empty(0, np.uint8)
    for piece in pieces:
        bits = np.concatenate([waiting, piece])
        whole = len(bits) // 8 * 8
        yield np.packbits(bits[:whole]).tobytes(), whole
        waiting = bits[whole:]
    yield np.packbits(waiting).tobytes(), len(waiting)
