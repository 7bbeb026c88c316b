"""Run blocks here, on threads or on an executor, and merge their tallies in a fixed order."""

import concurrent.futures
import contextlib
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor
from typing import Any

import attrs

from algorithms.engines.plain import choose_engine, finest_level_of, make_engine
from algorithms.running.blocks import Job, Piece, bundle, cut, excerpt_for, tally, tally_elsewhere
from algorithms.running.checkpoints import Checkpoint
from algorithms.stats.moments import Tally
from ibc.errors import IbcError, InputError, LimitError, NonFiniteError, quoted, whole_number
from ibc.streams import Stream
from problems.sde import SDEProblem

MAX_WORKERS = 1024

_THREAD_TASK_STEPS = 1 << 20
_REMOTE_TASK_STEPS = 1 << 24
_IN_FLIGHT_PER_WORKER = 2
_SECONDS_BETWEEN_REPORTS = 0.1

Progress = Callable[[int, int], None]


def all_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Stopped(Exception):
    """Unwinds a thread that is told to stop."""


@attrs.define
class _Stage:
    """One call of `Runner.run`. A job's tally always covers a prefix of its samples."""

    tallies: list[Tally]
    steps_done: int
    steps: int
    checkpoint: Checkpoint | None
    early: dict[tuple[int, int], Tally] = attrs.field(factory=dict)

    def merge(self, piece: Piece, result: Tally) -> None:
        self.early[piece.index, piece.start] = result
        while (key := (piece.index, self.tallies[piece.index].samples.count)) in self.early:
            self.tallies[piece.index] += self.early.pop(key)


class Runner:
    """Tallies jobs for one problem on one stream. Where it runs them changes no digit."""

    def __init__(
        self,
        problem: SDEProblem,
        stream: Stream,
        *,
        engine: str | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: Progress | None = None,
    ) -> None:
        self.engine = choose_engine(problem, engine)
        self.finest_level = finest_level_of(problem, self.engine)
        self._problem, self._stream, self._progress = problem, stream, progress
        self._executor, slots = _as_executor(executor)
        if workers is None and executor is None:
            # Python callables hold the interpreter's lock, and may not be safe on threads.
            workers = all_cores() if self.engine == "numba" else 1
        self._workers = whole_number(
            "workers", slots if workers is None else workers, 1, MAX_WORKERS
        )

    def check_level(self, level: int) -> None:
        """Refuse a level that the engine cannot run."""
        if level > self.finest_level:
            raise LimitError(
                f"level {level} is past the {self.engine} engine's limit of {self.finest_level} "
                "for this problem. Use fewer levels. NumPy holds whole paths; numba streams them."
            )

    def run(self, jobs: Sequence[Job], checkpoint: Checkpoint | None = None) -> list[Tally]:
        """Return a tally for each job. Its ledger includes what the job's family drew."""
        self.check_level(max(job.family.batch.level for job in jobs))
        tallies = checkpoint.stage(jobs) if checkpoint else [Tally()] * len(jobs)
        done = [each.samples.count for each in tallies]
        steps_done = sum(job.steps(count) for job, count in zip(jobs, done, strict=True))
        steps = sum(job.steps(job.family.batch.samples) for job in jobs)
        stage = _Stage(tallies, steps_done, steps, checkpoint)
        try:
            if self._executor is not None:
                self._run_elsewhere(self._executor, stage, cut(jobs, done))
            elif stage.steps_done < stage.steps:
                self._run_here(stage, cut(jobs, done))
        finally:
            if checkpoint:
                checkpoint.save()
        for job, each in zip(jobs, tallies, strict=True):
            if not (job.tolerant or math.isfinite(each.samples.mean)):
                raise NonFiniteError(
                    f"the mean of level {job.family.batch.level} is non-finite, as the values of f "
                    "overflow a float when added. Scale f down."
                )
        return [each + Tally(ledger=j.family.drawn) for j, each in zip(jobs, tallies, strict=True)]

    def _report(self, stage: _Stage) -> None:
        if stage.checkpoint:
            stage.checkpoint.save_if_due()
        if self._progress:
            self._progress(stage.steps_done, stage.steps)

    def _run_here(self, stage: _Stage, pieces: Iterator[Piece]) -> None:
        engine = make_engine(self._problem, self.engine)
        threaded = self._workers > 1 and stage.steps > _THREAD_TASK_STEPS
        lock, stop = threading.Lock(), threading.Event()

        def tick(steps: int) -> None:
            with lock:
                stage.steps_done += steps
            if stop.is_set():
                raise _Stopped
            if not threaded:
                self._report(stage)

        def work(task: list[Piece]) -> list[Tally]:
            return [tally(engine, self._stream, piece, tick) for piece in task]

        if not threaded:
            for piece in pieces:
                stage.merge(piece, *work([piece]))
            return
        with ThreadPoolExecutor(self._workers) as pool:
            try:
                tasks = bundle(pieces, _THREAD_TASK_STEPS)
                self._drain(stage, tasks, lambda task: pool.submit(work, task))
            finally:
                stop.set()

    def _run_elsewhere(self, executor: Executor, stage: _Stage, pieces: Iterator[Piece]) -> None:
        def submit(task: list[Piece]) -> "Future[list[Tally]]":
            stream = excerpt_for(self._stream, task, self._problem.noises)
            return executor.submit(tally_elsewhere, self._problem, self.engine, stream, task)

        def count(task: list[Piece]) -> None:
            stage.steps_done += sum(piece.job.steps(piece.count) for piece in task)

        try:
            self._drain(stage, bundle(pieces, _REMOTE_TASK_STEPS), submit, count)
        except (concurrent.futures.CancelledError, concurrent.futures.BrokenExecutor) as error:
            raise IbcError(
                f"the executor lost its work ({error!r}). Check its scheduler and workers, and run "
                "again; with a checkpoint the run goes on where it stopped."
            ) from error

    def _drain(
        self,
        stage: _Stage,
        tasks: Iterator[list[Piece]],
        submit: Callable[[list[Piece]], "Future[list[Tally]]"],
        finished: Callable[[list[Piece]], None] = lambda task: None,
    ) -> None:
        """Keep a bounded number of tasks in flight, and merge each one's result exactly once."""
        flying: dict[Future[list[Tally]], list[Piece]] = {}
        try:
            while True:
                while len(flying) < _IN_FLIGHT_PER_WORKER * self._workers:
                    if (task := next(tasks, None)) is None:
                        break
                    flying[submit(task)] = task
                if not flying:
                    return
                landed, _ = concurrent.futures.wait(
                    flying, _SECONDS_BETWEEN_REPORTS, FIRST_COMPLETED
                )
                for future in [future for future in flying if future in landed]:
                    if future.exception() is not None:
                        _raise_earliest_error(list(flying))
                    task = flying.pop(future)
                    for piece, result in zip(task, future.result(), strict=True):
                        stage.merge(piece, result)
                    finished(task)
                self._report(stage)
        finally:
            for future in flying:
                with contextlib.suppress(Exception):  # a lost cluster must not hide the first error
                    future.cancel()


def _raise_earliest_error(futures: list["Future[list[Tally]]"]) -> None:
    """Raise the error that a single worker would have met first."""
    for future in futures:
        future.result()


def _as_executor(executor: Any) -> tuple[Executor | None, int]:
    """Return the executor, or that of a Dask client, and a guess at how many tasks it runs."""
    if hasattr(executor, "get_executor"):
        threads = sum(executor.nthreads().values())
        return executor.get_executor(pure=False), min(MAX_WORKERS, max(1, threads))
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not "
            f"{quoted(executor)}."
        )
    return executor, all_cores()
