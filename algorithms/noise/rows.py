"""Rows of words, and the one shape in which every variant makes them.

A *source row* is a stretch of the bit source, cut into words. The row of a sample is
first[i div B] ∘ second[i mod B], where each of the two is a combination of a few source rows and ∘
is a sum mod 2^q or an exclusive or. This file holds that shape, and the plain NumPy code for it.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

from ibc.streams import Bytes, Stream

Words = NDArray[np.uint64]
Indices = NDArray[np.int64]

ABSENT = -1
# Words are cut out of the eight bytes in which they start, up to eight words at a time, so data
# must run on this far past its last word.
PADDING = 72


@attrs.frozen
class WordFormat:
    """A word has `bits` bits, and the next one starts `width` bits further on."""

    bits: int
    width: int


@attrs.frozen
class Run:
    """`count` source rows, of which the first starts at bit `start` and the next `stride` on."""

    start: int
    stride: int
    count: int


@attrs.frozen(eq=False, kw_only=True)
class Recipe:
    """How the rows of `count` consecutive samples are made.

    The source rows of `runs` are numbered in order. Each line of `first` and of `second` lists
    the source rows to combine, padded with ABSENT. Sample s of the recipe has the row
    constant ∘ first[(skip + s) div period] ∘ second[s mod period].
    """

    count: int
    runs: tuple[Run, ...]
    first: Indices
    second: Indices
    period: int = 1
    skip: int = 0
    constant: int = 0
    xor: bool = False


def _pieces(run: Run, offset: int, length: int) -> Iterator[tuple[int, int, int, int]]:
    """Yield the byte ranges that hold bits offset..offset+length of each row.

    With each range come the bit of it at which its first row starts, and its number of rows.
    """
    touching = run.stride <= length
    for index in range(1 if touching else run.count):
        count = run.count if touching else 1
        start = run.start + index * run.stride + offset
        stop = start + (count - 1) * run.stride + length
        # A seeded stream is fastest from the start of a 64-bit word, and by 64 bytes.
        first = start // 64 * 8
        yield first, first + (stop - 8 * first + 511) // 512 * 64, start % 64, count


def byte_ranges(recipe: Recipe, row_bits: int) -> Iterator[tuple[int, int]]:
    """Yield the byte ranges (start, stop) of the stream that the recipe reads."""
    for run in recipe.runs:
        for start, stop, *_ in _pieces(run, 0, row_bits):
            yield start, stop


def fetch(
    stream: Stream, recipe: Recipe, offset: int, length: int, spare: Bytes | None = None
) -> tuple[Bytes, Indices]:
    """Read bits offset..offset+length of every source row. Return them, and where each starts.

    They are read into `spare` if that is large enough, which saves the system mapping new pages.
    """
    pieces = [(run.stride, *piece) for run in recipe.runs for piece in _pieces(run, offset, length)]
    size = sum(stop - start for _, start, stop, _, _ in pieces) + PADDING
    data = spare if spare is not None and len(spare) >= size else np.empty(size, np.uint8)
    positions = np.empty(sum(run.count for run in recipe.runs), np.int64)
    filled = row = 0
    for stride, start, stop, bit, rows in pieces:
        stream.read_into(start, data[filled : filled + stop - start])
        first = 8 * filled + bit
        if rows == 1:
            positions[row] = first
        else:
            positions[row : row + rows] = first + stride * np.arange(rows)
        filled += stop - start
        row += rows
    return data, positions


def source_positions(recipe: Recipe) -> Indices:
    """Return where each source row starts in the stream itself."""
    starts = [run.start + run.stride * np.arange(run.count) for run in recipe.runs]
    return np.concatenate(starts, dtype=np.int64)


def make_rows(
    recipe: Recipe, data: Bytes, positions: Indices, words: int, word: WordFormat
) -> Words:
    """Return the first `words` words of each sample's row, with shape (..., count, words).

    `data` has shape (..., bytes): leading axes hold several bit strings at once. Source row g
    starts at its bit `positions[g]`, and PADDING bytes follow the last word.
    """
    starts = positions[:, None] + word.width * np.arange(words)
    data = np.ascontiguousarray(data)
    shape = (*data.shape[:-1], data.shape[-1] - 7)
    eight_bytes: Words = np.ndarray(shape, ">u8", data, strides=data.strides)
    aligned = eight_bytes[..., starts >> 3] << (starts & 7).astype(np.uint64)
    source = aligned >> np.uint64(64 - word.bits)

    combine = np.bitwise_xor if recipe.xor else np.add

    def table(lines: Indices) -> Words:
        total = np.zeros((*source.shape[:-2], len(lines), words), np.uint64)
        for column in lines.T:
            present = (column != ABSENT)[:, None]
            combine(total, source[..., column, :], out=total, where=present)
        return total

    samples = np.arange(recipe.count)
    first = table(recipe.first)[..., (recipe.skip + samples) // recipe.period, :]
    second = table(recipe.second)[..., samples % recipe.period, :]
    rows: Words = combine(combine(first, second), np.uint64(recipe.constant))
    return rows & np.uint64(2**word.bits - 1)
