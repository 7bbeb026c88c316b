"""What a run writes down about itself: the request, the checkpoint and the audit record."""

import datetime
import os
from typing import Any

import attrs

from algorithms.estimators.results import Result
from algorithms.running.checkpoints import Checkpoint
from algorithms.running.stored import RECORD, versions
from algorithms.running.writing import check_writable
from algorithms.samplers.sampler import LevelSampler
from ibc.core.errors import InputError
from ibc.core.text_encodings import FilePath
from ibc.sources.bit_source import BitSource


@attrs.frozen
class RunFiles:
    """A run's checkpoint and record, and whether the record may replace another kind of file."""

    checkpoint: FilePath | None
    record: FilePath | None
    overwrite: bool

    def __attrs_post_init__(self) -> None:
        if self.overwrite and self.record is None:
            raise InputError("overwrite would have no effect: there is no record. Leave it out.")


class Recorder:
    """Checks both files before any work is done, and writes the record afterwards.

    `settings` is the part of the request that the algorithm adds: enough to run it again.
    """

    def __init__(
        self, files: RunFiles, sampler: LevelSampler, source: BitSource, settings: dict[str, Any]
    ) -> None:
        checkpoint, record = files.checkpoint, files.record
        self._record, self._name = record, sampler.name
        wanted = record is not None or checkpoint is not None
        self._request = _request(sampler, source, settings) if wanted else {}
        if record is not None:
            others = [path for path in (checkpoint, self._request["source"].get("path")) if path]
            if os.path.realpath(record) in map(os.path.realpath, others):
                raise InputError("the record would replace the checkpoint or the tape. Rename it.")
            check_writable(record, RECORD.kind)
            if os.path.exists(record) and os.path.getsize(record) and not files.overwrite:
                _check_is_record(record)
        self.checkpoint = None
        if checkpoint is not None:
            self.checkpoint = Checkpoint(checkpoint, self._request, sampler.was_corrected)

    def finish(self, result: Result, search: dict[str, Any] | None = None) -> None:
        """Write the record, if one was asked for. `search` holds the rounds of an estimate."""
        if self._record is None:
            return
        request = self._request
        if "path" in request["source"]:
            folder = os.path.dirname(os.path.realpath(self._record))
            try:
                path = os.path.relpath(os.path.realpath(request["source"]["path"]), folder)
            except ValueError:  # another drive
                path = os.path.realpath(request["source"]["path"])
            request = {**request, "source": {**request["source"], "path": path}}
        content = {
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "versions": versions(),
            "name": self._name,
            "request": request,
            "result": result.to_dict(),
            "search": search,
        }
        try:
            RECORD.write(self._record, content, indent=2)
        except InputError as error:
            raise InputError(
                f"{error} The run itself finished, with the estimate {result.estimate!r} and the "
                f"ledger {result.ledger.to_dict()}."
            ) from None


def _request(sampler: LevelSampler, source: BitSource, settings: dict[str, Any]) -> dict[str, Any]:
    if (problem := sampler.describe()) is None:
        raise InputError(
            "a checkpoint or a record must hold the problem, and Python callables cannot be "
            "stored. Give the problem as expressions, or do without."
        )
    described = source.describe()
    if described["kind"] == "entropy":
        raise InputError(
            "a run on the operating system's entropy cannot be repeated, so it has no checkpoint "
            "or record. Save the entropy to a file, and use that as a tape."
        )
    return {
        "problem": problem,
        "source": described,
        **settings,
        "engine": sampler.engine,
        **sampler.shape.to_dict(),
    }


def _check_is_record(path: FilePath) -> None:
    try:
        RECORD.read(path)
    except InputError as error:
        raise InputError(
            f"{error} It is left as it is: name another file, or ask to overwrite it (--overwrite)."
        ) from None
