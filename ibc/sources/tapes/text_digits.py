"""Text of bits, of hexadecimal digits, of decimal bytes, and of dieharder's words."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from ibc.core.text_encodings import encoding_of
from ibc.sources.byte_streams import Bytes
from ibc.sources.tapes.chunked_reading import (
    COMMENT,
    SEPARATORS,
    UnreadableError,
    fills_range,
    head_of,
    refuse_stray,
    text_of,
)

NOT_HEX = re.compile(f"[^0-9a-fA-F_{SEPARATORS}]")
HEX_PREFIX = re.compile("0[xX]")
BIT_PREFIX = re.compile("(?<![0-9])0[bB]")
DIEHARDER_HEADER = re.compile(
    r"\s*type:\s*(?P<type>\w)\s+count:\s*(?P<count>\d{1,20})\s+numbit:\s*(?P<width>\d{1,3})\s"
)

_NOT_A_BIT = re.compile(f"[^01_{SEPARATORS}]")
_NOT_DECIMAL = re.compile(f"[^0-9{SEPARATORS}]|[0-9]{{21,}}")
_SKIPPED = re.compile(f"[_{SEPARATORS}]+")
_NUMBER = re.compile("[0-9]+")
_DIEHARDER_KEY = re.compile(r"type:\s*\w|count:|numbit:")
_FROM_HEX = bytes.maketrans(b"0123456789abcdef", bytes(range(16)))


def _digit_bits(text: str, width: int) -> Bytes:
    values = np.frombuffer(_SKIPPED.sub("", text).lower().encode().translate(_FROM_HEX), np.uint8)
    return np.unpackbits(values).reshape(-1, 8)[:, 8 - width :].ravel()


def read_bits(file: IO[bytes]) -> Iterator[Bytes]:
    """Yield one bit for each digit."""
    for line, text in text_of(file, unbroken="0"):
        text = BIT_PREFIX.sub("", text)
        refuse_stray(_NOT_A_BIT, text, line, "bits")
        yield _digit_bits(text, 1)


def read_hex(file: IO[bytes]) -> Iterator[Bytes]:
    """Yield four bits for each digit."""
    for line, text in text_of(file, unbroken="0"):
        text = HEX_PREFIX.sub("", text)
        refuse_stray(NOT_HEX, text, line, "hex")
        yield _digit_bits(text, 4)


def read_decimal(file: IO[bytes]) -> Iterator[Bytes]:
    """Yield eight bits for each number."""
    return _word_bits(_numbers(text_of(file, unbroken="0123456789"), "decimal"), 8)


def read_dieharder(file: IO[bytes]) -> Iterator[Bytes]:
    """Yield `numbit` bits for each number, the most significant first."""
    head = head_of(file)
    text = head.decode(encoding_of(head), errors="replace").replace("\r", "\n")
    header = DIEHARDER_HEADER.match(COMMENT.sub("", text) + "\n")
    if not header or header["type"] not in "du" or not 0 < int(header["width"]) <= 64:
        raise UnreadableError(
            "lacks dieharder's header for decimal words: type: d, count: and numbit: up to 64. "
            "Write it with dieharder -o."
        )
    pieces = text_of(file, unbroken="0123456789 :bcdeimnoptuy")
    numbers = _numbers(((line, _DIEHARDER_KEY.sub("", text)) for line, text in pieces), "dieharder")
    opening: list[int] = []
    while len(opening) < 2:  # the header's own two numbers
        opening += next(numbers)
    width, length = int(header["width"]), 0
    for bits in _word_bits(itertools.chain([opening[2:]], numbers), width):
        length += len(bits)
        yield bits
    if length != width * int(header["count"]):
        raise UnreadableError(
            f"is in dieharder's format, and holds {length // width} numbers where its header "
            f"counts {header['count']}. Restore it, or correct the count."
        )


def _numbers(pieces: Iterable[tuple[int, str]], tape_format: str) -> Iterator[list[int]]:
    for line, text in pieces:
        refuse_stray(_NOT_DECIMAL, text, line, tape_format)
        yield list(map(int, _NUMBER.findall(text)))


def _word_bits(pieces: Iterable[list[int]], width: int) -> Iterator[Bytes]:
    least, greatest, count = 2**width, 0, 0
    for words in filter(None, pieces):
        least, greatest = min(least, min(words)), max(greatest, max(words))
        count += len(words)
        if greatest >= 2**width:
            raise UnreadableError(
                f"should hold decimal numbers of {width} bits, but holds {greatest}. Remove it, or "
                "give the width in dieharder's header."
            )
        size = 1 if width <= 8 else 8
        bits = np.unpackbits(np.array(words, f">u{size}").view(np.uint8))
        yield bits.reshape(len(words), -1)[:, -width:].ravel()
    if count and not fills_range(least, greatest, count, width):
        raise UnreadableError(
            f"holds {count} decimal numbers from {least} to {greatest}, too narrow a range for "
            f"{width} fair bits each. Convert them, or give their width in dieharder's header."
        )
