"""Run blocks here, on threads or on an executor, and merge their tallies in a fixed order."""

import concurrent.futures
import contextlib
import copy
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor
from typing import Any

import attrs

from algorithms.noise.rows import Block, Rows
from algorithms.running.blocks import bundle, cut, steps_of, tally
from algorithms.running.checkpoints import Checkpoint
from algorithms.running.remote import Remote, Task, all_cores, remote_for
from algorithms.samplers.sampler import LevelSampler
from algorithms.stats.moments import Tally
from ibc.core.errors import IbcError, LimitError, NonFiniteError, whole_number
from ibc.sources.byte_streams import Stream

MAX_WORKERS = 1024

_THREAD_TASK_STEPS = 1 << 20
_REMOTE_TASK_STEPS = 1 << 24
_IN_FLIGHT_PER_WORKER = 2
_SECONDS_BETWEEN_REPORTS = 0.1

Progress = Callable[[int, int], None]


class _Stopped(Exception):
    """Unwinds a thread that is told to stop."""


@attrs.define(kw_only=True)
class _Round:
    """One call of `Runner.run`. A batch's tally always covers a prefix of its samples."""

    places: dict[Rows, int]
    tallies: list[Tally]
    steps_done: int
    steps: int
    tolerant: bool
    checkpoint: Checkpoint | None
    early: dict[tuple[int, int], Tally] = attrs.field(factory=dict)

    def merge(self, block: Block, result: Tally) -> None:
        index = self.places[block.rows]
        self.early[index, block.start] = result
        while (key := (index, self.tallies[index].samples.count)) in self.early:
            self.tallies[index] += self.early.pop(key)


class Runner:
    """Tallies rows for one sampler on one stream. Where it runs them changes no digit."""

    def __init__(
        self,
        sampler: LevelSampler,
        stream: Stream,
        *,
        workers: int | None = None,
        executor: Any = None,
        progress: Progress | None = None,
    ) -> None:
        self.sampler, self._stream, self._progress = sampler, stream, progress
        self._remote = None if executor is None else remote_for(executor)
        # Python callables hold the interpreter's lock, and may not be safe on threads.
        usual = all_cores() if sampler.engine == "numba" else 1
        usual = min(MAX_WORKERS, self._remote.slots if self._remote else usual)
        self._workers = whole_number(
            "workers", usual if workers is None else workers, 1, MAX_WORKERS
        )

    def with_sampler(self, sampler: LevelSampler) -> "Runner":
        """Return a runner that has another sampler, and this one's stream and workers."""
        other = copy.copy(self)
        other.sampler = sampler
        return other

    def check_level(self, level: int) -> None:
        """Refuse a level that the engine cannot run."""
        if not self.sampler.can_run(level):
            raise LimitError(
                f"level {level} is past the {self.sampler.engine} engine's limit for this problem. "
                "Use fewer levels. NumPy holds whole rows, of up to 2^27 numbers."
            )

    def run(
        self, work: Sequence[Rows], checkpoint: Checkpoint | None = None, *, tolerant: bool = False
    ) -> list[Tally]:
        """Return a tally for each batch of rows. Its ledger includes what the rows drew.

        If `tolerant`, a path or a value that is not finite gives a mean that is not, and no error.
        """
        self.check_level(max(rows.batch.level for rows in work))
        shape = self.sampler.shape
        tallies = checkpoint.round(work) if checkpoint else [Tally()] * len(work)
        done = [each.samples.count for each in tallies]
        this = _Round(
            places={rows: index for index, rows in enumerate(work)},
            tallies=tallies,
            steps_done=sum(steps_of(shape, *pair) for pair in zip(work, done, strict=True)),
            steps=sum(steps_of(shape, rows, rows.batch.samples) for rows in work),
            tolerant=tolerant,
            checkpoint=checkpoint,
        )
        try:
            if self._remote is not None:
                self._run_elsewhere(self._remote, this, cut(shape, work, done))
            elif this.steps_done < this.steps:
                self._run_here(this, cut(shape, work, done))
        finally:
            if checkpoint:
                checkpoint.save()
        for rows, each in zip(work, tallies, strict=True):
            if not (tolerant or math.isfinite(each.samples.mean)):
                raise NonFiniteError(
                    f"the mean of level {rows.batch.level} is non-finite, as the values of f "
                    "overflow a float when added. Scale f down."
                )
        return [each + Tally(ledger=rows.drawn) for rows, each in zip(work, tallies, strict=True)]

    def _report(self, this: _Round) -> None:
        if this.checkpoint:
            this.checkpoint.save_if_due()
        if self._progress:
            self._progress(this.steps_done, this.steps)

    def _run_here(self, this: _Round, blocks: Iterator[Block]) -> None:
        self.sampler.prepare()
        threaded = self._workers > 1 and this.steps > _THREAD_TASK_STEPS
        lock, stop = threading.Lock(), threading.Event()

        def tick(steps: int) -> None:
            if stop.is_set():
                raise _Stopped
            if steps:
                with lock:
                    this.steps_done += steps
                if not threaded:
                    self._report(this)

        def work(task: Task) -> list[Tally]:
            return [tally(self.sampler, self._stream, each, this.tolerant, tick) for each in task]

        if not threaded:
            for block in blocks:
                this.merge(block, *work([block]))
            return
        with ThreadPoolExecutor(self._workers) as pool:
            try:
                tasks = bundle(self.sampler.shape, blocks, _THREAD_TASK_STEPS)
                self._drain(this, tasks, lambda task: pool.submit(work, task))
            finally:
                stop.set()

    def _run_elsewhere(self, remote: Remote, this: _Round, blocks: Iterator[Block]) -> None:
        def submit(task: Task) -> Any:
            return remote.submit(self.sampler, self._stream, task, this.tolerant)

        try:
            self._drain(this, bundle(self.sampler.shape, blocks, _REMOTE_TASK_STEPS), submit)
        except (concurrent.futures.CancelledError, concurrent.futures.BrokenExecutor) as error:
            raise IbcError(
                f"the executor lost its work ({error!r}). Check its scheduler and workers, and run "
                "again; with a checkpoint the run goes on where it stopped."
            ) from error

    def _drain(self, this: _Round, tasks: Iterator[Task], submit: Callable[[Task], Any]) -> None:
        """Keep a bounded number of tasks in flight, and merge each one's result exactly once."""
        pending: dict[Future[Any], Task] = {}
        try:
            while True:
                while len(pending) < _IN_FLIGHT_PER_WORKER * self._workers:
                    if (task := next(tasks, None)) is None:
                        break
                    pending[submit(task)] = task
                if not pending:
                    return
                finished, _ = concurrent.futures.wait(
                    pending, _SECONDS_BETWEEN_REPORTS, FIRST_COMPLETED
                )
                for future in [future for future in pending if future in finished]:
                    self._collect(this, future, pending)
                if self._remote:
                    self._remote.check_workers()
                self._report(this)
        finally:
            for future in pending:
                with contextlib.suppress(Exception):  # a lost cluster must not hide the first error
                    future.cancel()

    def _collect(self, this: _Round, future: "Future[Any]", pending: dict[Any, Task]) -> None:
        result = self._remote.result if self._remote else Future.result
        try:
            tallies = result(future)
        except Exception:
            for earlier in pending:  # raise the error that a single worker would have met first
                result(earlier)
            raise
        for block, found in zip(pending.pop(future), tallies, strict=True):
            this.merge(block, found)
            if self._remote:
                this.steps_done += steps_of(self.sampler.shape, block.rows, block.count)
