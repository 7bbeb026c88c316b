"""Files written whole or not at all, and the versioned JSON of records and checkpoints."""

import contextlib
import json
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

from ibc.errors import InputError, quoted
from ibc.text import FilePath, read_text

_MAX_BYTES = 1 << 29


@attrs.frozen
class FileFormat:
    """A kind of stored file, which names itself in the keys `format` and `format_version`."""

    kind: str
    version: int

    @property
    def header(self) -> dict[str, Any]:
        """The keys with which a file of this kind starts."""
        return {"format": f"ibc-sim {self.kind}", "format_version": self.version}

    def read(self, path: FilePath) -> dict[str, Any]:
        """Return the file's content, or raise if it is not of this kind and a known version."""
        name = os.fspath(path)
        text = read_text(path, self.kind, _MAX_BYTES)
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{name!r} is damaged, or is not a {self.kind}: it is not valid JSON ({error})."
            ) from None
        if not isinstance(document, dict) or document.get("format") != self.header["format"]:
            raise InputError(f"{name!r} is not a {self.kind} of ibc-sim.")
        if document.get("format_version") != self.version:
            raise InputError(
                f"the {self.kind} {name!r} has format version "
                f"{quoted(document.get('format_version'))}, and this release reads version "
                f"{self.version}. Upgrade ibc-sim."
            )
        return document

    def write(self, path: FilePath, content: dict[str, Any], indent: int | None = None) -> None:
        """Write the header and the content."""
        text = json.dumps(self.header | content, indent=indent, allow_nan=False) + "\n"
        write_atomically(path, self.kind, text.encode())


def check_writable(path: FilePath, kind: str) -> None:
    """Raise now if `write_atomically` would fail later. The file itself is not touched."""
    if os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
        raise InputError(
            f"cannot write the {kind} {os.fspath(path)!r}: it is read-only, or not an ordinary "
            "file. Choose another path."
        )
    with _draft_for(path, kind) as (draft, _):
        draft.touch(exist_ok=False)


def write_atomically(path: FilePath, kind: str, data: bytes) -> None:
    """Replace the file in one step, so that a kill leaves the old content or the new."""
    with _draft_for(path, kind) as (draft, target):
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)


@contextlib.contextmanager
def _draft_for(path: FilePath, kind: str) -> Iterator[tuple[Path, Path]]:
    """Yield a new name beside the file, and the file's real path. Nothing stays under that name."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".ibc-{secrets.token_hex(6)}.tmp"
    try:
        with contextlib.suppress(FileNotFoundError):
            target.stat()  # a name that is too long fails here
        if os.fspath(path)[-1:] in ("", os.sep):
            raise IsADirectoryError(0, "it names no file")
        yield draft, target
    except OSError as error:
        raise InputError(
            f"cannot write the {kind} {os.fspath(path)!r}: {error.strerror}. Choose a path in a "
            "folder that exists and that you may write to."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
