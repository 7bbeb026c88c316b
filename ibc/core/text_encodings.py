"""Files as people save them: the one place that works out how text was encoded."""

import codecs
import os
import stat
from typing import IO

from ibc.core.errors import InputError, LimitError

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_file(path: FilePath, kind: str, buffering: int = -1) -> IO[bytes]:
    """Open an ordinary file for reading. `kind` says in an error what the file is for."""
    try:
        if stat.S_ISREG(os.stat(path).st_mode):
            return open(path, "rb", buffering)
        reason = "it is not an ordinary file. Save the data to a file, and name that"
    except (OSError, ValueError) as error:
        reason = f"{getattr(error, 'strerror', error)}. Check the path"
    raise InputError(f"cannot read the {kind} {os.fspath(path)!r}: {reason}.")


def encoding_of(head: bytes) -> str:
    """Name the encoding of a file that starts with `head`, if it is text at all."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # In UTF-16 without a mark, the high byte of nearly every character is zero.
    even, odd = head[0::2], head[1::2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if len(high) >= 2 and high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # This is the commonest code page. If it is the wrong one, a name is garbled in the same
        # way throughout the file, and so still matches itself.
        return "cp1252"
    return "utf-8"


def read_text(path: FilePath, kind: str, max_bytes: int) -> str:
    """Return a small file's text, whatever its encoding, with \\n between lines.

    Bytes that the encoding does not define become U+FFFD, which no name or number may hold.
    """
    with open_file(path, kind) as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise LimitError(
            f"the {kind} {os.fspath(path)!r} is larger than the limit of {max_bytes} bytes. "
            "Check that it is the file you meant."
        )
    text = data.decode(encoding_of(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
