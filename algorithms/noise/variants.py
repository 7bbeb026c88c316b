"""The paper's variants and `toeplitz`, and the table of all variants by name."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from algorithms.levels.arithmetic import Arithmetic, ceil_sqrt
from algorithms.levels.schedule import Batch
from algorithms.levels.shape import LevelSize, RowFormat, Segment, Shape
from algorithms.noise.nisan import nisan_variant
from algorithms.noise.rows import ABSENT, Indices, Recipe, Rows, Stretch
from algorithms.noise.sobol import SOBOL
from algorithms.noise.variant import Variant, level_by_level
from ibc.core.errors import InputError, unknown
from ibc.core.rationals import ceil_log2
from ibc.ledger import Ledger
from ibc.sources.bit_source import NUMBER_BITS, NUMBER_WIDTH, BitSource

Chosen = TypeVar("Chosen")


def _column(start: int, count: int) -> Indices:
    return np.arange(start, start + count, dtype=np.int64)[:, None]


def _own_rows(origin: int, row_bits: int, samples: int, start: int, count: int) -> Recipe:
    """Row i is G_i."""
    return Recipe(
        count=count,
        stretches=(Stretch(origin + start * row_bits, row_bits, count),),
        first=_column(0, count),
        second=np.empty((1, 0), np.int64),
    )


def _pair_sums(origin: int, row_bits: int, samples: int, start: int, count: int) -> Recipe:
    """Row i is G_{i div n} + G_{n + i mod n} + 1, with n = ⌈√N⌉."""
    n = ceil_sqrt(samples)
    top, skip = divmod(start, n)
    firsts, seconds = (skip + count - 1) // n + 1, min(n, count)
    before_wrap = min(seconds, n - skip)
    parts = ((top, firsts), (n + skip, before_wrap), (n, seconds - before_wrap))
    return Recipe(
        count=count,
        stretches=tuple(
            Stretch(origin + g * row_bits, row_bits, rows) for g, rows in parts if rows
        ),
        first=_column(0, firsts),
        second=_column(firsts, seconds),
        period=n,
        skip=skip,
        constant=1,
    )


def _by_digits(
    start: int, count: int, digits: int, term: Callable[[Indices, Indices], Indices], **rest: Any
) -> Recipe:
    """Row i combines term(j, bit j of i) over j < digits: low bits in `second`, high in `first`."""
    low = min(digits, (count.bit_length() + 1) // 2)
    period = 1 << low
    top, skip = divmod(start, period)
    highs = _column(top, (skip + count - 1) // period + 1) << low
    lows = _column(skip, min(period, count)) % period
    places = np.arange(digits, dtype=np.int64)
    return Recipe(
        count=count,
        first=term(places[low:], highs >> places[low:] & 1),
        second=term(places[:low], lows >> places[:low] & 1),
        period=period,
        skip=skip,
        **rest,
    )


def _digit_sums(origin: int, row_bits: int, samples: int, start: int, count: int) -> Recipe:
    """Row i is Σ_{j<n} G_{2j + (bit j of i)} + n − 1, with n = ⌈log₂ N⌉; G_0 if N = 1."""
    n = ceil_log2(samples)
    if n == 0:
        return _own_rows(origin, row_bits, samples, start, count)
    stretches = (Stretch(origin, row_bits, 2 * n),)
    return _by_digits(
        start, count, n, lambda j, bit: 2 * j + bit, stretches=stretches, constant=n - 1
    )


def _toeplitz_rows(a: int, s: int, n: int, before: int, start: int, count: int) -> Recipe:
    """Row g is A ⊕ ⨁ S[b:] over the set bits b of g. A is source row 0, and S[b:] is row 1 + b."""
    stretches = (Stretch(a, 1, 1), Stretch(s, 1, n)) if n else (Stretch(a, 1, 1),)
    recipe = _by_digits(
        before + start,
        count,
        n,
        lambda b, bit: np.where(bit, 1 + b, ABSENT),
        stretches=stretches,
        xor=True,
    )
    return attrs.evolve(recipe, first=np.pad(recipe.first, ((0, 0), (1, 0))))


def _draw_numbers(source: BitSource, batches: Sequence[Batch], q: int, shape: Shape) -> list[Rows]:
    """One random number for each word. It is a word of 52 bits, whatever q is."""
    drawn = []
    for batch in batches:
        words, before = shape.words(batch.level), source.ledger
        origin = source.take_numbers(batch.samples * words)
        row = RowFormat(NUMBER_BITS, (Segment(words, NUMBER_BITS, NUMBER_WIDTH),))
        rule = functools.partial(_own_rows, origin, row.bits, batch.samples)
        drawn.append(Rows(batch, row, source.ledger - before, rule))
    return drawn


def _draw_toeplitz(source: BitSource, batches: Sequence[Batch], q: int, shape: Shape) -> list[Rows]:
    """Draw A and then S. Each level is charged for the bits of both that it is first to need."""
    n = ceil_log2(sum(batch.samples for batch in batches))
    formats, ledgers = [shape.row(batch.level, q) for batch in batches], [Ledger()] * len(batches)

    def take_string(overhang: int) -> int:
        origin = source.position
        for index, row in enumerate(formats):
            before = source.ledger
            source.take(max(0, origin + row.bits + overhang - source.position))
            ledgers[index] += source.ledger - before
        return origin

    a = take_string(0)
    s = take_string(n - 1) if n else source.position
    drawn, earlier = [], 0
    for batch, row, ledger in zip(batches, formats, ledgers, strict=True):
        drawn.append(Rows(batch, row, ledger, functools.partial(_toeplitz_rows, a, s, n, earlier)))
        earlier += batch.samples
    return drawn


def _toeplitz_bits(size: LevelSize, math: Arithmetic) -> Any:
    """Level 0 needs M_0 bits of A and M_0 + n − 1 of S. A longer row needs more of both."""
    if size.coupled:
        return 2 * size.shape.added_bits(size.level, size.q)
    n = math.ceil_log2(size.all_samples)
    return size.row_bits + math.min(n, 1) * (size.row_bits + n - 1)


_independent_rows = level_by_level(lambda samples: samples, _own_rows)

_VARIANTS = (
    Variant(
        "classical",
        lambda size, math: size.samples * size.shape.words(size.level),
        _draw_numbers,
        independent=True,
        uses_bits=False,
    ),
    Variant(
        "bit",
        lambda size, math: size.samples * size.row_bits,
        _independent_rows,
        independent=True,
    ),
    Variant(
        "bakhvalov",
        lambda size, math: 2 * math.ceil_sqrt(size.samples) * size.row_bits,
        level_by_level(lambda samples: 2 * ceil_sqrt(samples), _pair_sums),
        independent=False,
    ),
    Variant(
        "bakhvalov-log",
        lambda size, math: math.max(2 * math.ceil_log2(size.samples), 1) * size.row_bits,
        level_by_level(lambda samples: 2 * ceil_log2(samples) or 1, _digit_sums),
        independent=False,
    ),
    Variant("toeplitz", _toeplitz_bits, _draw_toeplitz, independent=False),
)
VARIANTS = tuple(variant.name for variant in _VARIANTS)
NISAN = nisan_variant(_independent_rows)
ALL_VARIANTS = {variant.name: variant for variant in (*_VARIANTS, SOBOL, NISAN)}
DEFAULT_VARIANT = "bakhvalov"


def choice_named(kind: str, name: Any, known: Mapping[str, Chosen]) -> Chosen:
    """Return the choice of that name, or raise an error that lists the known ones."""
    if not isinstance(name, str) or name not in known:
        raise InputError(unknown(kind, name, known))
    return known[name]


def variant_named(name: str) -> Variant:
    """Look a variant up."""
    return choice_named("variant", name, ALL_VARIANTS)


def word_bits(variant: Variant, q: int | None) -> int:
    """Return the bits of a word: the schedule's q, or those of a random number."""
    if not variant.uses_bits:
        return NUMBER_BITS
    if q is None:
        raise InputError(f"the variant {variant.name!r} needs q, the bits of a word. Give one.")
    return q
