"""Standard streams that can fail without ending the run, so that its files are still written."""

import io
import os
import sys
from typing import Any

from ibc.showing.ascii_spelling import SPELLING


class FailSafeWriter(io.RawIOBase):
    """Writes to a raw stream until that fails, and then discards. `fault` is the error."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.fault: OSError | None = None

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return bool(self._raw.isatty())

    def fileno(self) -> int:
        return int(self._raw.fileno())

    def write(self, data: Any) -> Any:
        try:
            return len(data) if self.fault else self._raw.write(data)
        except OSError as error:
            self.fault = error
            return len(data)


def make_fail_safe(name: str) -> FailSafeWriter:
    """Replace `sys.stdout` or `sys.stderr`, which may even be closed."""
    stream = getattr(sys, name) or open(os.devnull, "w")  # noqa: SIM115 (it lives until the exit)
    raw = FailSafeWriter(getattr(stream.buffer, "raw", stream.buffer))
    # Keep the old stream alive: collecting it would close the file.
    raw.owner = stream  # type: ignore[attr-defined]
    text = io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, SPELLING, line_buffering=True)
    setattr(sys, name, text)
    return raw
