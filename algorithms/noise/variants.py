"""The five variants. A variant says how rows are made, and states once what that draws.

`randomness` is the formula, in any `Arithmetic`. `draw` does the drawing, and the bit source
counts it. Tests compare the two.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from algorithms.levels.arithmetic import Arithmetic, ceil_log2, ceil_sqrt
from algorithms.levels.schedule import Batch
from algorithms.noise.rows import ABSENT, Indices, Recipe, Run, WordFormat
from ibc.bits import NUMBER_BITS, NUMBER_WIDTH, BitSource
from ibc.errors import InputError, unknown
from ibc.ledger import Ledger


@attrs.frozen(kw_only=True)
class LevelSize:
    """What a level's cost depends on, as integers or as sympy expressions.

    `all_samples` is ΣN_ℓ. `coupled` is False on level 0, and stays a bool in a symbolic formula.
    """

    level: Any
    samples: Any
    all_samples: Any
    q: Any
    d: Any
    coupled: bool

    @property
    def row_bits(self) -> Any:
        """M_ℓ = q·d·2^ℓ."""
        return self.q * self.d * 2**self.level


@attrs.frozen
class Family:
    """The rows of one batch: drawn and charged, but not yet read.

    `recipe(start, count)` says how to make the rows of samples start..start+count.
    """

    batch: Batch
    word: WordFormat
    drawn: Ledger
    recipe: Callable[[int, int], Recipe]

    def row_bits(self, d: int) -> int:
        """The bits of the stream that one row spans, for d Brownian motions."""
        return self.word.width * d << self.batch.level

    def again(self) -> "Family":
        """The same rows, to be read once more at no charge."""
        return attrs.evolve(self, drawn=Ledger())


Draw = Callable[[BitSource, Sequence[Batch], int, int], list[Family]]


@attrs.frozen
class Variant:
    """A way to make rows. `draw(source, batches, q, d)` takes batches in order of level."""

    name: str
    randomness: Callable[[LevelSize, Arithmetic], Any]
    draw: Draw
    independent: bool
    uses_bits: bool = True


def _column(start: int, count: int) -> Indices:
    return np.arange(start, start + count, dtype=np.int64)[:, None]


def _own_rows(origin: int, row_bits: int, samples: int, start: int, count: int) -> Recipe:
    """Row i is G_i."""
    return Recipe(
        count=count,
        runs=(Run(origin + start * row_bits, row_bits, count),),
        first=_column(0, count),
        second=np.empty((1, 0), np.int64),
    )


def _pair_sums(origin: int, row_bits: int, samples: int, start: int, count: int) -> Recipe:
    """Row i is G_{i div n} + G_{n + i mod n} + 1, with n = ⌈√N⌉."""
    n = ceil_sqrt(samples)
    top, skip = divmod(start, n)
    firsts, seconds = (skip + count - 1) // n + 1, min(n, count)
    before_wrap = min(seconds, n - skip)
    stretches = ((top, firsts), (n + skip, before_wrap), (n, seconds - before_wrap))
    return Recipe(
        count=count,
        runs=tuple(Run(origin + g * row_bits, row_bits, rows) for g, rows in stretches if rows),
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
    runs = (Run(origin, row_bits, 2 * n),)
    return _by_digits(start, count, n, lambda j, bit: 2 * j + bit, runs=runs, constant=n - 1)


def _toeplitz_rows(a: int, s: int, n: int, before: int, start: int, count: int) -> Recipe:
    """Row g is A ⊕ ⨁ S[b:] over the set bits b of g. A is source row 0, and S[b:] is row 1 + b."""
    runs = (Run(a, 1, 1), Run(s, 1, n)) if n else (Run(a, 1, 1),)
    recipe = _by_digits(
        before + start, count, n, lambda b, bit: np.where(bit, 1 + b, ABSENT), runs=runs, xor=True
    )
    return attrs.evolve(recipe, first=np.pad(recipe.first, ((0, 0), (1, 0))))


def _level_by_level(rows: Callable[[int], int], recipe: Callable[..., Recipe]) -> Draw:
    """Draw `rows(N)` source rows for each batch in turn."""

    def draw(source: BitSource, batches: Sequence[Batch], q: int, d: int) -> list[Family]:
        families = []
        for batch in batches:
            row_bits, before = q * d << batch.level, source.ledger
            origin = source.take(rows(batch.samples) * row_bits)
            rule = functools.partial(recipe, origin, row_bits, batch.samples)
            families.append(Family(batch, WordFormat(q, q), source.ledger - before, rule))
        return families

    return draw


def _draw_numbers(source: BitSource, batches: Sequence[Batch], q: int, d: int) -> list[Family]:
    """One random number for each step and component. It is a word of 52 bits, whatever q is."""
    families = []
    for batch in batches:
        words, before = d << batch.level, source.ledger
        origin = source.take_numbers(batch.samples * words)
        rule = functools.partial(_own_rows, origin, NUMBER_WIDTH * words, batch.samples)
        word = WordFormat(NUMBER_BITS, NUMBER_WIDTH)
        families.append(Family(batch, word, source.ledger - before, rule))
    return families


def _draw_toeplitz(source: BitSource, batches: Sequence[Batch], q: int, d: int) -> list[Family]:
    """Draw A and then S. Each level is charged for the bits of both that it is first to need."""
    n = ceil_log2(sum(batch.samples for batch in batches))
    drawn = [Ledger()] * len(batches)

    def take_string(overhang: int) -> int:
        origin = source.position
        for index, batch in enumerate(batches):
            before = source.ledger
            source.take(origin + (q * d << batch.level) + overhang - source.position)
            drawn[index] += source.ledger - before
        return origin

    a = take_string(0)
    s = take_string(n - 1) if n else source.position
    families, earlier = [], 0
    for batch, ledger in zip(batches, drawn, strict=True):
        rule = functools.partial(_toeplitz_rows, a, s, n, earlier)
        families.append(Family(batch, WordFormat(q, q), ledger, rule))
        earlier += batch.samples
    return families


def _toeplitz_bits(size: LevelSize, math: Arithmetic) -> Any:
    """Level 0 needs M_0 bits of A and M_0 + n − 1 of S; level ℓ needs M_ℓ/2 more of each."""
    if size.coupled:
        return size.row_bits
    n = math.ceil_log2(size.all_samples)
    return size.row_bits + math.min(n, 1) * (size.row_bits + n - 1)


_VARIANTS = (
    Variant(
        "classical",
        lambda size, math: size.samples * size.d * 2**size.level,
        _draw_numbers,
        independent=True,
        uses_bits=False,
    ),
    Variant(
        "bit",
        lambda size, math: size.samples * size.row_bits,
        _level_by_level(lambda samples: samples, _own_rows),
        independent=True,
    ),
    Variant(
        "bakhvalov",
        lambda size, math: 2 * math.ceil_sqrt(size.samples) * size.row_bits,
        _level_by_level(lambda samples: 2 * ceil_sqrt(samples), _pair_sums),
        independent=False,
    ),
    Variant(
        "bakhvalov-log",
        lambda size, math: math.max(2 * math.ceil_log2(size.samples), 1) * size.row_bits,
        _level_by_level(lambda samples: 2 * ceil_log2(samples) or 1, _digit_sums),
        independent=False,
    ),
    Variant("toeplitz", _toeplitz_bits, _draw_toeplitz, independent=False),
)
VARIANTS = tuple(variant.name for variant in _VARIANTS)
DEFAULT_VARIANT = "bakhvalov"


def variant_named(name: str) -> Variant:
    """Look a variant up."""
    if name not in VARIANTS:
        raise InputError(unknown("variant", name, VARIANTS))
    return _VARIANTS[VARIANTS.index(name)]


def word_bits(variant: Variant, q: int | None) -> int:
    """Return the bits of a word: the schedule's q, or those of a random number."""
    if not variant.uses_bits:
        return NUMBER_BITS
    if q is None:
        raise InputError(f"the variant {variant.name!r} needs q, the bits of a word. Give one.")
    return q
