"""Cut work into blocks that depend on the schedule alone, and tally a block.

A block is a pure function of the bit source and its position. So it gives the same digits on any
thread or worker, and may be run twice: only the tally that is merged is charged.
"""

from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from algorithms.engines.plain import Block, Engine, Tick, make_engine
from algorithms.noise.rows import byte_ranges
from algorithms.noise.variants import Family
from algorithms.schemes.euler import check_finite
from algorithms.stats.moments import Tally
from ibc.ledger import Ledger
from ibc.streams import Stream, portable
from problems.formulas import Floats
from problems.sde import SDEProblem

# Other sizes would merge moments in another order, and so change the last digits of results.
_BLOCK_STEPS = 1 << 22
_FEWEST_SAMPLES = 64
_MOST_SAMPLES = 1 << 16
# What a block costs in Python, however small it is, in steps.
_OVERHEAD_STEPS = 1 << 16


@attrs.frozen
class Job:
    """A family to be tallied.

    With `probe`, each sample is run twice on the same bits, on words cut to `probe` bits and on
    whole words, and the difference is tallied. A `tolerant` job does not raise on a path or value
    that is not finite, but ends with a mean that is not.
    """

    family: Family
    probe: int | None = None
    tolerant: bool = False

    def steps(self, samples: int) -> int:
        """The fine steps that so many samples take."""
        return (samples << self.family.batch.level) * (1 if self.probe is None else 2)


@attrs.frozen
class Piece:
    """A block of the job with the given index."""

    index: int
    job: Job
    start: int
    count: int


def cut(jobs: Sequence[Job], done: Sequence[int]) -> Iterator[Piece]:
    """Yield the blocks after the first `done` samples of each job, the longest paths first."""
    for index in sorted(range(len(jobs)), key=lambda i: -jobs[i].family.batch.level):
        batch = jobs[index].family.batch
        size = min(_MOST_SAMPLES, max(_FEWEST_SAMPLES, _BLOCK_STEPS >> batch.level))
        for start in range(done[index], batch.samples, size):
            yield Piece(index, jobs[index], start, min(size, batch.samples - start))


def bundle(pieces: Iterable[Piece], steps: int) -> Iterator[list[Piece]]:
    """Gather consecutive blocks into tasks of at least so many steps."""
    task: list[Piece] = []
    weight = 0
    for piece in pieces:
        task.append(piece)
        weight += _OVERHEAD_STEPS + piece.job.steps(piece.count)
        if weight >= steps:
            yield task
            task, weight = [], 0
    if task:
        yield task


def tally(engine: Engine, stream: Stream, piece: Piece, tick: Tick) -> Tally:
    """Run one block."""
    job = piece.job

    def evaluate(dropped: int) -> tuple[Floats, Ledger]:
        block = Block(job.family, piece.start, piece.count, dropped)
        values, ledger = engine.evaluate(stream, block, tick)
        if not job.tolerant:
            check_finite(values, job.family.batch.level)
        return values, ledger

    values, ledger = evaluate(0)
    if job.probe is not None:
        rough, more = evaluate(job.family.word.bits - job.probe)
        with np.errstate(all="ignore"):
            values, ledger = rough - values, ledger + more
    return Tally.of(values, ledger)


def excerpt_for(stream: Stream, task: Sequence[Piece], noises: int) -> Stream:
    """Return a stream to send to a worker, with only the stretches that the task reads."""

    def ranges() -> Iterator[tuple[int, int]]:
        for piece in task:
            family = piece.job.family
            yield from byte_ranges(family.recipe(piece.start, piece.count), family.row_bits(noises))

    return portable(stream, ranges())


def tally_elsewhere(
    problem: SDEProblem, engine: str, stream: Stream, task: Sequence[Piece]
) -> list[Tally]:
    """Run a task in another process, which builds its own engine."""
    built = make_engine(problem, engine)
    return [tally(built, stream, piece, lambda steps: None) for piece in task]
