"""Sobol' points as rows: quasi-Monte Carlo whose only randomness is a digital shift.

The points are those of `scipy.stats.qmc.Sobol(dimension, scramble=False)`. Point i is linear in the
bits of i, so a row is still first[i div B] ⊕ second[i mod B].
"""

import contextlib
import functools
import hashlib
import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.levels.schedule import Batch
from algorithms.levels.shape import Shape
from algorithms.noise.rows import Recipe, Rows, Stretch, Words
from algorithms.noise.variant import Variant, level_by_level
from ibc.core.errors import IbcError
from ibc.sources.bit_source import BitSource

DIMENSIONS = 21_201
_BITS = 60


def _from_the_table(dimensions: int) -> Words:
    """Read Joe and Kuo's table from scipy's file, since importing scipy.stats takes a second."""
    scipy = importlib.util.find_spec("scipy")
    folder = Path(scipy.origin or "").parent if scipy else Path()
    with np.load(folder / "stats" / "_sobol_direction_numbers.npz") as table:
        polynomials, first = (table[key][:dimensions].astype(np.int64) for key in ("poly", "vinit"))
    degrees, columns = np.log2(polynomials).astype(int), np.arange(dimensions)
    numbers = np.ones((_BITS, dimensions), np.int64)
    for k in range(_BITS):
        following = numbers[k - degrees, columns]
        for back in range(1, min(k, degrees[-1]) + 1):
            used = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0) & 1 == 1)
            following ^= used * (numbers[k - back] << back)
        numbers[k, 1:] = np.where(k < degrees, first[:, min(k, first.shape[1] - 1)], following)[1:]
    return numbers.astype(np.uint64) << (63 - np.arange(_BITS, dtype=np.uint64))[:, None]


def _from_the_engine(dimensions: int) -> Words:
    from scipy.stats import qmc

    engine: Any = qmc.Sobol(dimensions, scramble=False, bits=64)
    return np.array(engine._sv.T[:_BITS], np.uint64)


def _directions(dimensions: int) -> Words:
    """scipy has no public way to its direction numbers, so two private ones are tried."""
    for way in (_from_the_table, _from_the_engine):
        with contextlib.suppress(OSError, LookupError, AttributeError, ValueError):
            return way(dimensions)
    raise IbcError(
        "the variant sobol needs scipy's table of Sobol' direction numbers, and this version of "
        "scipy has moved it. Install scipy 1.15 to 1.17, or use --variant bakhvalov."
    )


@functools.cache
def _basis(dimensions: int) -> Words:
    """Return the points 1, 2, 4, … (_BITS, dimensions), first digits in the high bits."""
    directions = _directions(dimensions)
    directions[1:] ^= directions[:-1].copy()  # the points come in the order of the Gray code
    return directions


@functools.cache
def _scrambled_basis(dimensions: int) -> Words:
    """A fixed linear matrix scramble: add to each digit of a coordinate some of those before it.

    The first 2^m points are as even as before. But their digits after the m-th, which were all 0,
    now differ. Otherwise a narrow event would be met by many points of a shift, or by none.
    """
    plain, scrambled = _basis(dimensions), np.zeros((_BITS, dimensions), np.uint64)
    for digit in range(_BITS):
        label = f"sobol digit {digit}".encode()
        later = np.frombuffer(hashlib.shake_128(label).digest(8 * dimensions), "<u8")
        scrambled ^= (plain >> 63 - digit & 1) * ((later | 1 << 63) >> digit)
    return scrambled


def points(
    start: int, count: int, low: int, word: int, words: int, *, scrambled: bool = False
) -> Words:
    """Return words word..word+words of the points i·2^low, for i in start..start+count."""
    size = min(DIMENSIONS, max(64, 1 << (word + words - 1).bit_length()))
    known = (_scrambled_basis if scrambled else _basis)(size)
    places = (start + count - 1).bit_length()
    basis = known[low : low + places, (word + np.arange(words)) % DIMENSIONS]
    found, done = np.empty((count, words), np.uint64), 0
    while done < count:  # in runs of 2^k points that start at a multiple of 2^k, by doubling
        first = start + done
        k = min((first & -first or count).bit_length(), (count - done).bit_length()) - 1
        run = found[done : done + (1 << k)]
        run[0] = np.bitwise_xor.reduce(basis[[first >> j & 1 == 1 for j in range(places)]], axis=0)
        for j in range(k):
            np.bitwise_xor(run[: 1 << j], basis[j], out=run[1 << j : 2 << j])
        done += len(run)
    return found


def shifted_points(origin: int, row_bits: int, samples: int, start: int, count: int) -> Recipe:
    """Row i is G_0 ⊕ point i."""
    low = (count.bit_length() + 1) // 2
    period = 1 << low
    top, skip = divmod(start, period)
    firsts, seconds = (skip + count - 1) // period + 1, min(period, count)

    def tables(word: int, words: int) -> tuple[Words, Words]:
        lows = points(0, period, 0, word, words)[(skip + np.arange(seconds)) % period]
        return points(top, firsts, low, word, words), lows

    return Recipe(
        count=count,
        stretches=(Stretch(origin, row_bits, 1),),
        first=np.zeros((firsts, 1), np.int64),
        second=np.empty((seconds, 0), np.int64),
        period=period,
        skip=skip,
        xor=True,
        tables=tables,
    )


def points_under_shifts(origin: int, row_bits: int, shifts: int, start: int, count: int) -> Recipe:
    """Row i is G_(i mod R) ⊕ scrambled point (i div R): all R replicates side by side."""
    top, skip = divmod(start, shifts)
    firsts = (skip + count - 1) // shifts + 1
    seconds = (skip + np.arange(min(shifts, count))) % shifts

    def tables(word: int, words: int) -> tuple[Words, Words]:
        own = points(top, firsts, 0, word, words, scrambled=True)
        return own, np.zeros((len(seconds), words), np.uint64)

    return Recipe(
        count=count,
        stretches=(Stretch(origin, row_bits, shifts),),
        first=np.empty((firsts, 0), np.int64),
        second=seconds[:, None],
        period=shifts,
        skip=skip,
        xor=True,
        tables=tables,
    )


def draw_shifts(source: BitSource, batch: Batch, q: int, shape: Shape, shifts: int) -> Rows:
    """Draw `shifts` replicates of `sobol` at once."""
    row, before = shape.row(batch.level, q), source.ledger
    rule = functools.partial(points_under_shifts, source.take(shifts * row.bits), row.bits, shifts)
    return Rows(batch, row, source.ledger - before, rule, shifts=shifts)


SOBOL = Variant(
    "sobol",
    lambda size, math: size.row_bits,
    level_by_level(lambda samples: 1, shifted_points),
    independent=False,
    quasi_random=True,
)
