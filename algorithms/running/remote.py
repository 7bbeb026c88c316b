"""Send blocks to other processes, which must run the very code that this one does."""

import concurrent.futures
import functools
import hashlib
import os
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from algorithms.engines.engine import ignore
from algorithms.noise.rows import Block, byte_ranges
from algorithms.running.blocks import tally
from algorithms.samplers.sampler import LevelSampler
from algorithms.stats.moments import Tally
from ibc.core.errors import IbcError, IbcWarning, InputError, quoted
from ibc.sources.byte_streams import Stream, portable

_SECONDS_BETWEEN_CHECKS = 2
_WAY_OUT = "Install the same ibc-sim there as here, and start that worker again."

Task = Sequence[Block]


def all_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def code_digest() -> str:
    """A digest of all the code that a block can run."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("ibc", "problems", "algorithms"):
        for file in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _run_task(
    digest: str, sampler: LevelSampler, stream: Stream, task: Task, tolerant: bool
) -> list[Tally]:
    if digest != code_digest():
        raise IbcError(f"a worker has other code of ibc-sim than this process. {_WAY_OUT}")
    return [tally(sampler, stream, block, tolerant, ignore) for block in task]


class Remote:
    """Submits tasks to a `concurrent.futures.Executor`. `slots` guesses how many it runs."""

    def __init__(self, executor: Any) -> None:
        self._executor, self.slots = executor, all_cores()

    def submit(self, sampler: LevelSampler, stream: Stream, task: Task, tolerant: bool) -> Any:
        """Send a task with only those stretches of the stream that it reads. Return a future."""
        ranges = (each for block in task for each in byte_ranges(block))
        return self._send(sampler, portable(stream, ranges), task, tolerant)

    def _send(self, sampler: LevelSampler, *arguments: Any) -> Any:
        return self._executor.submit(_run_task, code_digest(), sampler, *arguments)

    def result(self, future: "concurrent.futures.Future[Any]") -> list[Tally]:
        """Return a finished task's tallies, or raise its error."""
        return list(future.result())

    def check_workers(self) -> None:
        """Warn if no worker is left. It is called often while tasks are pending."""


def _dask_task() -> Callable[..., tuple[str, Any]]:
    """Return the one function that Dask is given. A local function is pickled with its code.

    So neither the scheduler nor a worker must import anything of ours to read a task. A worker
    that cannot would shut down, and so would the next one to be given the task.
    """

    def run(digest: str, sampler: bytes = b"", arguments: bytes = b"") -> tuple[str, Any]:
        import importlib

        import distributed

        try:
            remote = importlib.import_module("algorithms.running.remote")
            fault = "" if remote.code_digest() == digest else "has other code of ibc-sim"
        except Exception as error:
            fault = f"cannot import this release of ibc-sim ({error})"
        if fault:
            return "fault", f"{distributed.get_worker().address} {fault}" if sampler else fault
        return "done", remote.answer(digest, sampler, arguments) if sampler else None

    return run


@functools.lru_cache(maxsize=4)
def _unpickled(sampler: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(sampler)


def answer(digest: str, sampler: bytes, arguments: bytes) -> bytes:
    """Run a task on a Dask worker. Return its tallies or our error, pickled."""
    import cloudpickle

    outcome: object
    try:
        outcome = _run_task(digest, _unpickled(sampler), *cloudpickle.loads(arguments))
    except IbcError as error:
        outcome = error
    return bytes(cloudpickle.dumps(outcome))


class _Dask(Remote):
    """Checks the workers that are there, and each task checks the worker that it reaches."""

    def __init__(self, client: Any) -> None:
        super().__init__(client.get_executor(pure=False))
        self._client, self._task = client, _dask_task()
        self._pickled, self._due, self._has_no_workers = dict[LevelSampler, bytes](), 0.0, False
        self.slots = max(1, sum(client.nthreads().values()))
        for address, (kind, fault) in client.run(self._task, code_digest()).items():
            if kind == "fault":
                raise IbcError(f"the Dask worker {address} {fault}. {_WAY_OUT}")

    def _send(self, sampler: LevelSampler, *arguments: Any) -> Any:
        import cloudpickle

        if sampler not in self._pickled:
            self._pickled[sampler] = cloudpickle.dumps(sampler)
        pickles = self._pickled[sampler], cloudpickle.dumps(arguments)
        return self._executor.submit(self._task, code_digest(), *pickles)

    def result(self, future: "concurrent.futures.Future[Any]") -> list[Tally]:
        import cloudpickle

        kind, content = future.result()
        if kind == "fault":
            raise IbcError(f"the Dask worker {content}. {_WAY_OUT}")
        if isinstance(outcome := cloudpickle.loads(content), IbcError):
            raise outcome
        return list(outcome)

    def check_workers(self) -> None:
        if time.monotonic() < self._due:
            return
        self._due, had_no_workers = time.monotonic() + _SECONDS_BETWEEN_CHECKS, self._has_no_workers
        self._has_no_workers = not self._client.nthreads()
        if self._has_no_workers and not had_no_workers:
            warnings.warn(
                "the Dask scheduler has no workers left, so the run waits. Start one with `dask "
                "worker`, or stop with Ctrl-C; with a checkpoint nothing is lost.",
                IbcWarning,
                stacklevel=2,
            )


def remote_for(executor: Any) -> Remote:
    """Wrap an executor or a Dask client."""
    if hasattr(executor, "get_executor"):
        return _Dask(executor)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not "
            f"{quoted(executor)}."
        )
    return Remote(executor)
