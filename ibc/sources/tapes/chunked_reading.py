"""What the readers of all formats share: pieces of a file, and the way to refuse one."""

import io
import re
from collections.abc import Iterator
from typing import IO

from ibc.core.text_encodings import encoding_of

HEAD = 1 << 16
CHUNK = 1 << 20
# Numbers are refused if fair ones would span so narrow a range with less than this probability.
_UNLIKELY = 1e-9

COMMENT = re.compile("#[^\n]*")
# What may stand between two numbers, for use inside a character class.
SEPARATORS = r"\s,;:\"'\[\](){}\ufeff\x1a"


class UnreadableError(Exception):
    """The file gives no bits. The message goes on from "the tape …", and names the way out."""


def head_of(file: IO[bytes]) -> bytes:
    """Return the start of a file, and leave the file at its start."""
    file.seek(0)
    head = file.read(HEAD)
    file.seek(0)
    return head


def pieces_of(file: IO[bytes]) -> Iterator[bytes]:
    """Yield the rest of a file."""
    while piece := file.read(CHUNK):
        yield piece


def text_of(file: IO[bytes], unbroken: str) -> Iterator[tuple[int, str]]:
    """Yield a file's text without comments, in pieces, each with the number of its first line.

    No piece but the last ends in a short run of the characters in `unbroken`.
    """
    line, carried = 1, ""
    with io.TextIOWrapper(file, encoding_of(head_of(file)), errors="replace") as reader:
        while piece := reader.read(CHUNK):
            text, carried = carried + piece, ""
            if "#" in text.rpartition("\n")[2]:
                carried = "#"
            elif len(kept := text.rstrip(unbroken)) + HEAD > len(text):
                text, carried = kept, text[len(kept) :]
            yield line, COMMENT.sub("", text)
            line += text.count("\n")
    yield line, COMMENT.sub("", carried)


def refuse_stray(stray: re.Pattern[str], text: str, line: int, tape_format: str) -> None:
    """Refuse a piece of text, whose first line has the number `line`, if `stray` is found in it."""
    if found := stray.search(text):
        line += text.count("\n", 0, found.start())
        raise UnreadableError(
            f"holds {found.group()[:30]!r} on line {line}, which does not belong in the format "
            f"{tape_format!r}. Remove it, start a comment with #, or set another tape format."
        )


def fills_range(least: int, greatest: int, count: int, width: int) -> bool:
    """Say whether `count` fair words of `width` bits could well have these extremes."""
    share = (greatest - least + 1) / 2**width
    return least >= 0 and greatest < 2**width and count * share ** (count - 1) >= _UNLIKELY
