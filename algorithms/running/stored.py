"""The versioned JSON of records and checkpoints, and the upgrades of their older versions."""

import functools
import json
import os
import platform
from collections.abc import Callable
from typing import Any

import attrs

from algorithms.running.writing import write_atomically
from ibc.core.errors import InputError, quoted
from ibc.core.text_encodings import FilePath, read_text

_MAX_BYTES = 1 << 29

Document = dict[str, Any]


@attrs.frozen
class FileFormat:
    """A kind of stored file, which names itself in the keys `format` and `format_version`.

    `upgrades[k]` turns a document of version k + 1 into one of version k + 2.
    """

    kind: str
    upgrades: tuple[Callable[[Document], Document], ...] = ()

    @property
    def header(self) -> Document:
        """The keys with which a file of this kind starts."""
        return {"format": f"ibc-sim {self.kind}", "format_version": len(self.upgrades) + 1}

    def read(self, path: FilePath) -> Document:
        """Return the file's content in the newest version, or raise if it is not of this kind."""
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
        version, newest = document.get("format_version"), self.header["format_version"]
        if type(version) is not int or not 1 <= version <= newest:
            raise InputError(
                f"the {self.kind} {name!r} has format version {quoted(version)}, and this release "
                f"reads up to version {newest}. Upgrade ibc-sim."
            )
        for upgrade in self.upgrades[version - 1 :]:
            document = upgrade(document)
        return {**document, **self.header}

    def write(
        self, path: FilePath, content: Document, indent: int | None = None, **options: Any
    ) -> None:
        """Write the header and the content. The options are those of `write_atomically`."""
        text = json.dumps(self.header | content, indent=indent, allow_nan=False) + "\n"
        write_atomically(path, self.kind, text.encode(), **options)


def _without_rounds(record: Document) -> Document:
    """Version 1 kept no rounds. Its estimates replay by the search that made them."""
    return record | {"search": None}


def _before_the_correction(record: Document) -> Document:
    """Up to version 2, Milstein's scheme used Brownian bridges on forms where they are wrong."""
    return record | {"before_the_correction": True}


RECORD = FileFormat("record", (_without_rounds, _before_the_correction))
CHECKPOINT = FileFormat("checkpoint")


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the packages that a result depends on."""
    from importlib import metadata

    found = {"python": platform.python_version()}
    for package in ("ibc-sim", "numpy", "scipy", "numba"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found
