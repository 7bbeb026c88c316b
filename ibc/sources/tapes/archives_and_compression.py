"""What may be wrapped round a tape: compression, an archive of one file, or base64."""

import base64
import binascii
import bz2
import contextlib
import functools
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePosixPath
from typing import IO, Any

from ibc.core.errors import quoted
from ibc.sources.tapes.chunked_reading import UnreadableError, pieces_of, refuse_stray, text_of

_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_NOT_BASE64 = re.compile(r"[^A-Za-z0-9+/=_\s\"'\ufeff\x1a-]")
_BASE64_SPACE = re.compile(r"[\s\"'\ufeff\x1a]+")
_PADDED_PART = re.compile("[^=]+=*")


@contextlib.contextmanager
def _unpacking(kind: str) -> Iterator[None]:
    try:
        yield
    # zipfile has a RuntimeError for a password, and for a method that it lacks.
    except (*_DAMAGE, RuntimeError, ValueError) as error:
        raise UnreadableError(
            f"cannot be unpacked as {kind} ({error}). Restore it from a copy, or unpack it first."
        ) from None


def _decompressed(kind: str, module: Any, file: IO[bytes]) -> Iterator[bytes]:
    with _unpacking(kind), module.open(file) as inner:
        yield from pieces_of(inner)


def _is_added_by_macos(name: str) -> bool:
    return PurePosixPath(name).name.startswith(("._", ".DS_"))


def _only_file(kind: str, names: Sequence[str]) -> str:
    """Return the name of an archive's one file. What macOS adds to an archive is left aside."""
    names = [name for name in names if not _is_added_by_macos(name)]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise UnreadableError("is a spreadsheet or a document. Save its numbers as CSV.")
    if len(names) != 1:
        raise UnreadableError(
            f"is a {kind} archive of {len(names)} files, {quoted(names)}. Unpack it, and name the "
            "one that holds the bits."
        )
    return names[0]


def _read_zip(file: IO[bytes]) -> Iterator[bytes]:
    """Yield the one file in a zip archive, which NumPy's .npz is too."""
    with _unpacking("zip"), zipfile.ZipFile(file) as archive:
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
        with archive.open(_only_file("zip", names)) as inner:
            yield from pieces_of(inner)


def check_tar(file: IO[bytes], *, compressed: bool = False) -> None:
    """Refuse a tar archive unless it holds just one file. This goes through the whole archive."""
    with _unpacking("tar"), tarfile.open(fileobj=file, mode="r:*" if compressed else "r:") as tar:
        _only_file("tar", [member.name for member in tar if member.isfile()])


def _read_tar(file: IO[bytes]) -> Iterator[bytes]:
    """Yield the one file in a tar archive.

    Other files are looked for only at the end, so that the start can be read before the rest of
    the archive has been unpacked.
    """
    with _unpacking("tar"), tarfile.open(fileobj=file, mode="r:") as tar:
        first = next((m for m in tar if m.isfile() and not _is_added_by_macos(m.name)), None)
        if first and (inner := tar.extractfile(first)):
            yield from pieces_of(inner)
    file.seek(0)
    check_tar(file)


def _read_base64(file: IO[bytes]) -> Iterator[bytes]:
    """Yield the bytes of base64 text, in either alphabet. Padded parts may follow one another."""
    waiting = ""
    for line, text in text_of(file, unbroken=""):
        refuse_stray(_NOT_BASE64, text, line, "base64")
        *parts, last = _PADDED_PART.findall(waiting + _BASE64_SPACE.sub("", text)) or [""]
        whole = len(last) if last.endswith("=") else len(last) // 4 * 4
        yield b"".join(map(_from_base64, [*parts, last[:whole]]))
        waiting = last[whole:]
    yield _from_base64(waiting)


def _from_base64(text: str) -> bytes:
    try:
        return base64.b64decode(text.rstrip("=") + "==", "-_")
    except binascii.Error:
        raise UnreadableError("is base64 with a character missing. Copy it again.") from None


# Each yields the bytes that a file wraps.
WRAPPERS: dict[str, Callable[[IO[bytes]], Iterator[bytes]]] = {
    "gzip": functools.partial(_decompressed, "gzip", gzip),
    "bz2": functools.partial(_decompressed, "bz2", bz2),
    "xz": functools.partial(_decompressed, "xz", lzma),
    "zip": _read_zip,
    "tar": _read_tar,
    "base64": _read_base64,
}
