"""The variant `nisan`: `bit`, on the bits of Nisan's generator.

A run can be written as a program that reads its rows once, in order, and keeps a few numbers. So
the generator changes the law of its estimate by at most 2⁻⁴⁰. docs/stretching.md has the proof.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import attrs

from algorithms.levels.arithmetic import EXACT, Arithmetic
from algorithms.levels.schedule import Batch
from algorithms.levels.shape import LevelSize, Shape
from algorithms.noise.rows import Rows, Seed
from algorithms.noise.variant import Draw, Variant
from ibc.ledger import Ledger
from ibc.sources.bit_source import BitSource
from ibc.stretching.generators import Nisan

DISTANCE_BITS = 40
FLOAT_BITS = 64


def _space(shape: Shape, q: Any, bits: Any, math: Arithmetic) -> Any:
    """The numbers that are kept, each as long as a float or a word, and a count of the bits."""
    return shape.numbers_kept() * math.max(FLOAT_BITS, q) + math.ceil_log2(bits)


def _seed_bits(size: LevelSize, math: Arithmetic) -> Any:
    """Level 0 pays for the seed.

    The least k with 2^k·b(k) ≥ n is found in two steps. The first gives k or k + 1, since the space
    is at least log₂ n, so that b(k) < 2·b(0).
    """
    if size.coupled:
        return 0
    n = size.all_bits
    least = 2 * (_space(size.shape, size.q, n, math) + DISTANCE_BITS)
    first = math.ceil_log2(Fraction(1) * n / least)
    k = math.ceil_log2(Fraction(1) * n / (least + 2 * first - 2))
    return math.min(n, (least + 2 * k) * (1 + 4 * k))


def generator_for(shape: Shape, batches: Sequence[Batch], q: int) -> Nisan:
    """Return the generator of one replicate."""
    bits = sum(batch.samples * shape.row_bits(batch.level, q) for batch in batches)
    return Nisan(_space(shape, q, bits, EXACT), bits, 2.0**-DISTANCE_BITS)


def nisan_variant(independent_rows: Draw) -> Variant:
    """Make the variant from the way in which `bit` draws."""

    def draw(source: BitSource, batches: Sequence[Batch], q: int, shape: Shape) -> list[Rows]:
        if (generator := generator_for(shape, batches, q)).is_the_seed:
            rows = independent_rows(source, batches, q, shape)
            drawn, seed = sum((each.drawn for each in rows), Ledger()), None
        else:
            before, seed = source.ledger, Seed(generator, source.take(generator.seed_bits))
            # The rows lie in the generator's bits as they would in a source of their own.
            rows = independent_rows(BitSource.from_seed(0), batches, q, shape)
            drawn = source.ledger - before
        charges = [drawn, *[Ledger()] * (len(rows) - 1)]
        return [attrs.evolve(x, drawn=y, seed=seed) for x, y in zip(rows, charges, strict=True)]

    return Variant("nisan", _seed_bits, draw, independent=True, reads_once=True)
