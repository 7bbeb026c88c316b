"""Tape files: raw bytes, or text of bits or of hexadecimal digits. None has to fit in memory."""

import contextlib
import io
import math
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from typing import IO

import numpy as np

from ibc.errors import IbcWarning, InputError, unknown
from ibc.streams import FileStream, Stream, read_bytes
from ibc.text import FilePath, encoding_of, open_file

FORMATS = ("raw", "bits", "hex")

_HEAD = 1 << 16
_CHUNK = 1 << 20
_IGNORED = re.compile(r"#[^\n]*|[\s,;:_\"'\ufeff\x1a]+")
_HEX_PREFIX = re.compile("0[xX]")
_NOT_A_DIGIT = {"bits": re.compile("[^01]"), "hex": re.compile("[^0-9a-fA-F]")}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f\x7f]")
_FROM_HEX = bytes.maketrans(b"0123456789abcdef", bytes(range(16)))
# Among this many fair hexadecimal digits, a letter is missing with probability 3e-7.
_DIGITS_THAT_NEED_A_LETTER = 32

_BIAS_SAMPLE_BYTES = 1 << 20
_BIAS_SIGMAS = 6
_GROSS_BIAS = 0.01


def open_tape(path: FilePath, tape_format: str | None) -> tuple[Stream, str]:
    """Return the tape's bits and its format, which is recognised if it is None."""
    if tape_format is not None and tape_format not in FORMATS:
        raise InputError(unknown("tape format", tape_format, FORMATS))
    name = os.fspath(path)
    with contextlib.ExitStack() as files:
        file = files.enter_context(open_file(path, "tape"))
        head = file.read(_HEAD)
        tape_format = tape_format or _recognise(head, name)
        if tape_format == "raw":
            stream = FileStream(file, 8 * file.seek(0, os.SEEK_END))
        else:
            file.seek(0)
            spool = files.enter_context(tempfile.TemporaryFile())
            with io.TextIOWrapper(file, encoding_of(head), errors="replace") as text:
                stream = FileStream(spool, _pack(text, tape_format, name, spool))
        files.pop_all()
    _warn_of_bias(stream, name)
    return stream, tape_format


def _recognise(head: bytes, name: str) -> str:
    encoding = encoding_of(head)
    text = head.decode(encoding, errors="replace")
    # Any bytes decode as UTF-16 or in a code page, so there most characters must be plain too.
    plain = sum(map(str.isascii, text)) >= 0.75 * len(text)
    valid_utf8 = encoding.startswith("utf-8") and "\ufffd" not in text[:-1]
    controls = len(_CONTROL.findall(text))
    if not head or controls > len(text) // 100 or not (plain or (valid_utf8 and len(head) > 8)):
        return "raw"
    marked_hex = _HEX_PREFIX.search(re.sub("#[^\n]*", "", text)) is not None
    digits = _digits(text.removesuffix("\ufffd"), "hex")
    if not marked_hex and not _NOT_A_DIGIT["bits"].search(digits):
        return "bits"
    if stray := _NOT_A_DIGIT["hex"].search(digits):
        raise InputError(
            f"the tape {name!r} is text, but {stray.group()!r} on line "
            f"{_line_of(text, stray.group(), 'hex')} is neither a bit nor a hexadecimal digit. "
            "Remove it or start a comment with #; if the bytes themselves are the bits, set the "
            "tape format to raw."
        )
    ones_and_zeros = digits.count("0") + digits.count("1")
    if len(digits) >= _DIGITS_THAT_NEED_A_LETTER and not marked_hex:
        if ones_and_zeros > 0.75 * len(digits):
            return "bits"  # with a slip in it, which `_pack` will point at
        if digits.isdigit():
            raise InputError(
                f"the tape {name!r} looks like decimal numbers, whose digits are not fair bits. "
                "Convert them, or set the tape format to hex if that is what they are."
            )
    return "hex"


def _digits(text: str, tape_format: str) -> str:
    return _IGNORED.sub("", _HEX_PREFIX.sub("", text) if tape_format == "hex" else text)


def _line_of(text: str, stray: str, tape_format: str) -> int:
    lines = text.split("\n")
    return next(n for n, line in enumerate(lines, 1) if stray in _digits(line, tape_format))


def _chunks(file: IO[str]) -> Iterator[str]:
    """Yield the text in pieces that split neither a comment nor a 0x prefix."""
    carried = ""
    while piece := file.read(_CHUNK):
        text = carried + piece
        if "#" in text.rpartition("\n")[2]:
            carried = "#"
        else:
            carried = "0" if text.endswith("0") else ""
            text = text.removesuffix(carried)
        yield text
    yield carried


def _pack(file: IO[str], tape_format: str, name: str, spool: IO[bytes]) -> int:
    """Write the text's bits to `spool` as raw bytes, and return their number."""
    width = 1 if tape_format == "bits" else 4
    lines, length, waiting = 0, 0, np.empty(0, np.uint8)
    for text in _chunks(file):
        digits = _digits(text, tape_format)
        if stray := _NOT_A_DIGIT[tape_format].search(digits):
            raise InputError(
                f"line {lines + _line_of(text, stray.group(), tape_format)} of the tape {name!r} "
                f"holds {stray.group()!r}, which is not a digit of the format {tape_format!r}. "
                "Remove it, start a comment with #, or set another tape format."
            )
        values = np.frombuffer(digits.lower().encode().translate(_FROM_HEX), np.uint8)
        bits = np.unpackbits(values).reshape(-1, 8)[:, 8 - width :].ravel()
        length += len(bits)
        lines += text.count("\n")
        bits = np.concatenate([waiting, bits])
        whole = len(bits) // 8 * 8
        spool.write(np.packbits(bits[:whole]).tobytes())
        waiting = bits[whole:]
    spool.write(np.packbits(waiting).tobytes())
    return length


def _warn_of_bias(stream: Stream, name: str) -> None:
    """Warn if the start of the tape is far from fair. This is no test of randomness."""
    sample = read_bytes(stream, 0, min(stream.provide(0) // 8, _BIAS_SAMPLE_BYTES))
    bits = np.unpackbits(np.frombuffer(sample, np.uint8))
    for what, events in (
        ("of its bits are 1", bits),
        ("of its bits differ from the one before", bits[1:] != bits[:-1]),
        ("of its bytes start with 1", bits[::8]),
    ):
        if len(events) == 0:
            return
        share = np.count_nonzero(events) / len(events)
        if abs(share - 0.5) > max(_GROSS_BIAS, _BIAS_SIGMAS * 0.5 / math.sqrt(len(events))):
            warnings.warn(
                f"the tape {name!r} looks biased: {share:.1%} {what}, where fair bits give 50%. "
                "Results assume fair bits. Check the tape and its format.",
                IbcWarning,
                stacklevel=4,
            )
            return
