"""A variant says how rows are made, and states once what that draws.

`randomness` is the formula, in any `Arithmetic`. `draw` does the drawing, and the bit source
counts it. Tests compare the two.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from algorithms.levels.arithmetic import Arithmetic
from algorithms.levels.schedule import Batch
from algorithms.levels.shape import LevelSize, Shape
from algorithms.noise.rows import Recipe, Rows
from ibc.sources.bit_source import BitSource

Draw = Callable[[BitSource, Sequence[Batch], int, Shape], list[Rows]]


@attrs.frozen
class Variant:
    """A way to make rows. `draw(source, batches, q, shape)` takes batches in order of level."""

    name: str
    randomness: Callable[[LevelSize, Arithmetic], Any]
    draw: Draw
    independent: bool
    uses_bits: bool = True
    # Its rows are not pairwise independent, and its errors come from replicates alone.
    quasi_random: bool = False
    # Its bits serve only a run that reads each row once, in order, and keeps a few numbers.
    reads_once: bool = False


def level_by_level(count: Callable[[int], int], recipe: Callable[..., Recipe]) -> Draw:
    """Draw `count(N)` source rows for each batch in turn."""

    def draw(source: BitSource, batches: Sequence[Batch], q: int, shape: Shape) -> list[Rows]:
        drawn = []
        for batch in batches:
            row, before = shape.row(batch.level, q), source.ledger
            origin = source.take(count(batch.samples) * row.bits)
            rule = functools.partial(recipe, origin, row.bits, batch.samples)
            drawn.append(Rows(batch, row, source.ledger - before, rule))
        return drawn

    return draw
