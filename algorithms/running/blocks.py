"""Cut work into blocks that depend on the schedule alone, and tally a block.

A block is a pure function of the bit source and its position. So it gives the same digits on any
thread or worker, and may be run twice: only the tally that is merged is charged.
"""

from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np

from algorithms.engines.engine import Tick, check_finite
from algorithms.levels.shape import Shape
from algorithms.noise.rows import Block, Rows
from algorithms.samplers.sampler import LevelSampler
from algorithms.stats.moments import Tally
from ibc.ledger import Ledger
from ibc.sources.byte_streams import Stream

# Other sizes would merge moments in another order, and so change the last digits of results.
_BLOCK_STEPS = 1 << 22
_FEWEST_SAMPLES = 64
_MOST_SAMPLES = 1 << 16
# Python's overhead for one block, as the number of steps that would take as long.
_OVERHEAD_STEPS = 1 << 16


def steps_of(shape: Shape, rows: Rows, samples: int) -> int:
    """The fine steps that `samples` samples of these rows take."""
    return samples * shape.steps(rows.batch.level) * (1 if rows.probe is None else 2)


def cut(shape: Shape, work: Sequence[Rows], done: Sequence[int]) -> Iterator[Block]:
    """Yield the blocks after the first `done` samples of each batch, the finest level first."""
    for rows, first in sorted(zip(work, done, strict=True), key=lambda pair: -pair[0].batch.level):
        size = _BLOCK_STEPS // shape.steps(rows.batch.level)
        size = min(_MOST_SAMPLES, max(_FEWEST_SAMPLES, size))
        size -= size % (rows.shifts or 1)
        for start in range(first, rows.batch.samples, size):
            yield Block(rows, start, min(size, rows.batch.samples - start))


def bundle(shape: Shape, blocks: Iterable[Block], steps: int) -> Iterator[list[Block]]:
    """Gather consecutive blocks into tasks of at least `steps` steps."""
    task: list[Block] = []
    weight = 0
    for block in blocks:
        task.append(block)
        weight += _OVERHEAD_STEPS + steps_of(shape, block.rows, block.count)
        if weight >= steps:
            yield task
            task, weight = [], 0
    if task:
        yield task


def tally(sampler: LevelSampler, stream: Stream, block: Block, tolerant: bool, tick: Tick) -> Tally:
    """Run one block. If `tolerant`, outliers are kept, and a value may be infinite or NaN."""
    stream = block.rows.seed.stretched(stream) if block.rows.seed else stream
    found = [sampler.values(stream, block, tick)]
    if block.rows.probe is not None:
        shorter = attrs.evolve(block, dropped=block.q - block.rows.probe)
        found.append(sampler.values(stream, shorter, tick))
    for each in () if tolerant else found:
        check_finite(each.f, block.rows.batch.level)
    with np.errstate(all="ignore"):
        values = found[1].f - found[0].f if found[1:] else found[0].f
    ledger = sum((each.ledger for each in found), Ledger())
    tallied = Tally.of(values, ledger, found[0].unstopped, block.rows.shifts)
    return tallied.with_outliers(values) if tolerant else tallied
