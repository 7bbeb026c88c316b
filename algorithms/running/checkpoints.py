"""Save a run's progress, so that the same run goes on from there to the identical result.

A run is a sequence of rounds, each a list of batches. A checkpoint holds the request, and for each
batch the tally of the samples done so far. It knows a round by a digest of its batches, so an
adaptive run whose limits were raised takes up the rounds that it shares with the earlier one.
"""

import hashlib
import json
import os
import time
import warnings
from collections.abc import Sequence
from typing import Any

import attrs

from algorithms.noise.rows import Rows
from algorithms.running.stored import CHECKPOINT, versions
from algorithms.running.writing import check_writable
from algorithms.stats.moments import Tally
from ibc.core.errors import IbcWarning, InputError, quoted
from ibc.core.text_encodings import FilePath

_SECONDS_BETWEEN_SAVES = 0.5
# The largest share of the time that saving may take. Slow saves are made less often.
_SHARE_OF_TIME = 0.05
_LIMITS = ("max_cost", "max_level")
_LEFT_ALONE = "It is left as it is: remove it, or name another file."


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """A checkpoint file, opened for one request. Another run's, or a damaged one, is refused.

    If the scheme was `corrected` for this problem, rounds that were saved before are left unused.
    """

    def __init__(self, path: FilePath, request: dict[str, Any], corrected: bool = False) -> None:
        self._path, self._corrected, self._has_warned = path, corrected, False
        # The same tape is the same tape under any name.
        source = {key: value for key, value in request["source"].items() if key != "path"}
        kept = {key: value for key, value in request.items() if key not in _LIMITS}
        self._request = {**kept, "source": source}
        self._stages = self._load()
        self._due, self._written = 0.0, b""
        check_writable(path, CHECKPOINT.kind)

    def _load(self) -> dict[str, list[Tally]]:
        name = os.fspath(self._path)
        if not os.path.lexists(name) or (os.path.isfile(name) and not os.path.getsize(name)):
            return {}
        try:
            document = CHECKPOINT.read(self._path)
        except InputError as error:
            raise InputError(f"cannot use the checkpoint: {error} {_LEFT_ALONE}") from None
        request: Any = document.get("request")
        if document.get("sha256") != _digest(request, document.get("stages")):
            raise InputError(
                f"the checkpoint {name!r} is damaged: its digest is wrong. {_LEFT_ALONE}"
            )
        if request != self._request:
            keys = [k for k in self._request | request if request.get(k) != self._request.get(k)]
            stored = request["source"].get("format") if keys == ["source"] else None
            if stored and request["source"] == self._request["source"] | {"format": stored}:
                raise InputError(
                    f"the checkpoint {name!r} read its tape in the format {quoted(stored)}. To go "
                    f"on from it, give that with --tape-format. {_LEFT_ALONE}"
                )
            raise InputError(
                f"the checkpoint {name!r} belongs to another run, which differs in: "
                f"{', '.join(keys)}. {_LEFT_ALONE}"
            )
        return {key: [*map(Tally.from_dict, stage)] for key, stage in document["stages"].items()}

    def _check_owner(self) -> None:
        """Raise if another run has taken the file. Only a file that we did not write is read."""
        try:
            with open(self._path, "rb") as file:
                file.seek(max(0, os.fstat(file.fileno()).st_size - 100))
                if self._written and self._written in file.read():
                    return
        except FileNotFoundError:
            return
        self._load()

    def round(self, work: Sequence[Rows]) -> list[Tally]:
        """Return these batches' tallies so far. What the caller puts in the list gets saved."""
        if not self._written:
            self._write()  # takes the file, or raises if a run that started with this one has it
        start = work[0].recipe(0, 1).stretches[0].start
        sizes = [[*attrs.astuple(rows.batch), rows.format.q, rows.probe] for rows in work]
        sizes += [
            [rows.shifts, rows.earlier, rows.recipe(0, 1).stretches[0].start]
            for rows in work
            if rows.shifts
        ]
        key = _digest(start, sizes)
        if self._corrected:
            before, key = key, _digest(key, "corrected")
            if before in self._stages and key not in self._stages and not self._has_warned:
                self._has_warned = True
                warnings.warn(
                    "the checkpoint was written before the scheme was corrected for barriers and "
                    "extremes of this form. Its samples may be wrong, so they are taken again.",
                    IbcWarning,
                    stacklevel=2,
                )
        return self._stages.setdefault(key, [Tally()] * len(work))

    def _write(self) -> None:
        stages = {key: [each.to_dict() for each in stage] for key, stage in self._stages.items()}
        digest = _digest(self._request, stages)
        content = {"versions": versions(), "request": self._request, "stages": stages}
        CHECKPOINT.write(self._path, content | {"sha256": digest}, check=self._check_owner)
        self._written = digest.encode()

    def save(self) -> None:
        """Write the file. A failure, such as a full disk, warns and does not end the run."""
        start = time.monotonic()
        try:
            self._write()
            pause = max(_SECONDS_BETWEEN_SAVES, (time.monotonic() - start) / _SHARE_OF_TIME)
        except InputError as error:
            warnings.warn(f"{error} The run goes on.", IbcWarning, stacklevel=2)
            pause = 60
        self._due = time.monotonic() + pause

    def save_if_due(self) -> None:
        """Write the file if enough time has passed."""
        if time.monotonic() >= self._due:
            self.save()
