"""Rows of words, and the one shape in which every variant makes them.

A *source row* is a stretch of the bit source, cut into words. The row of a sample is
first[i div B] ∘ second[i mod B], where each of the two is a combination of a few source rows and ∘
is a sum mod 2^q or an exclusive or. This file holds that shape, and the plain NumPy code for it.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from algorithms.levels.schedule import Batch
from algorithms.levels.shape import RowFormat, Segment
from ibc.ledger import Ledger
from ibc.sources.bit_source import source_of_word
from ibc.sources.byte_streams import Bytes, Stream, read_bytes
from ibc.stretching.generators import Generator

Words = NDArray[np.uint64]
Indices = NDArray[np.int64]

ABSENT = -1
# The number of bytes that data needs after its last word. Words are read eight at a time, each
# from the eight bytes in which it starts.
PADDING = 72

_SLAB_WORDS = 1 << 18


@attrs.frozen
class Stretch:
    """`count` source rows, of which the first starts at bit `start` and the next `stride` on."""

    start: int
    stride: int
    count: int


@attrs.frozen(eq=False, kw_only=True)
class Recipe:
    """How the rows of `count` consecutive samples are made.

    The source rows of `stretches` are numbered in order. Each line of `first` and of `second` lists
    the source rows to combine, padded with ABSENT. Sample s of the recipe has the row
    constant ∘ first[(skip + s) div period] ∘ second[s mod period]. If there are `tables`,
    `tables(word, words)` gives fixed words, in their high bits, to add to each line of the two.
    """

    count: int
    stretches: tuple[Stretch, ...]
    first: Indices
    second: Indices
    period: int = 1
    skip: int = 0
    constant: int = 0
    xor: bool = False
    tables: Callable[[int, int], tuple[Words, Words]] | None = None


@attrs.frozen
class Seed:
    """The seed of a generator, which starts at bit `start` of the bit source."""

    generator: Generator
    start: int

    @property
    def byte_range(self) -> tuple[int, int]:
        """The bytes (start, stop) that hold it."""
        return self.start // 8, (self.start + self.generator.seed_bits + 7) // 8

    def stretched(self, stream: Stream) -> Stream:
        """Return the generator's bits."""
        (first, stop), bits = self.byte_range, self.generator.seed_bits
        word = int.from_bytes(read_bytes(stream, first, stop - first)) >> -(self.start + bits) % 8
        return self.generator.source(source_of_word(word & (1 << bits) - 1, bits)).stream


@attrs.frozen(eq=False)
class Rows:
    """The rows of one batch: drawn and charged, but not yet read.

    With `probe`, each sample is run on words cut to that q and on whole words, and the difference
    is tallied. With `shifts`, sample i belongs to replicate i mod that number, and the rows may
    continue a sequence of which `earlier` samples have been taken. With a `seed`, the rows lie in
    the bits that it is stretched to.
    """

    batch: Batch
    format: RowFormat
    drawn: Ledger
    rule: Callable[[int, int], Recipe]
    probe: int | None = None
    shifts: int = 0
    earlier: int = 0
    seed: Seed | None = None

    def recipe(self, start: int, count: int) -> Recipe:
        """Say how to make the rows of samples start..start+count."""
        return self.rule(self.earlier + start, count)

    def continued(self, batch: Batch) -> "Rows":
        """The rows that follow these under the same shifts, at no charge."""
        return attrs.evolve(
            self, batch=batch, drawn=Ledger(), earlier=self.earlier + self.batch.samples
        )

    def probed(self, q: int) -> "Rows":
        """The same rows, to be read again at no charge."""
        return attrs.evolve(self, drawn=Ledger(), probe=q)


@attrs.frozen
class Block:
    """Samples start..start+count of a batch: a pure function of the stream, and a unit of work.

    `dropped` low bits are cut from each word, which gives a smaller q on the same randomness.
    """

    rows: Rows
    start: int
    count: int
    dropped: int = 0

    @property
    def q(self) -> int:
        """The q of the words that are left."""
        return self.rows.format.q - self.dropped

    @property
    def recipe(self) -> Recipe:
        """How its rows are made."""
        return self.rows.recipe(self.start, self.count)


def _pieces(stretch: Stretch, offset: int, length: int) -> Iterator[tuple[int, int, int, int]]:
    """Yield the byte ranges that hold bits offset..offset+length of each row.

    With each range come the bit of it at which its first row starts, and its number of rows.
    """
    touching = stretch.stride <= length
    for index in range(1 if touching else stretch.count):
        count = stretch.count if touching else 1
        start = stretch.start + index * stretch.stride + offset
        stop = start + (count - 1) * stretch.stride + length
        # A seeded stream is fastest from the start of a 64-bit word, and by 64 bytes.
        first = start // 64 * 8
        yield first, first + (stop - 8 * first + 511) // 512 * 64, start % 64, count


def byte_ranges(block: Block) -> Iterator[tuple[int, int]]:
    """Yield the byte ranges (start, stop) of the stream that a block reads."""
    if block.rows.seed:
        yield block.rows.seed.byte_range
        return
    for stretch in block.recipe.stretches:
        for start, stop, *_ in _pieces(stretch, 0, block.rows.format.bits):
            yield start, stop


def fetch(
    stream: Stream, recipe: Recipe, windows: Sequence[tuple[int, int]], spare: Bytes | None = None
) -> tuple[Bytes, Indices]:
    """Read each window (first bit, bits) of every source row. Return them, and where each starts.

    They are read into `spare` if that is large enough, which saves the system mapping new pages.
    """
    pieces = [
        (stretch.stride, *piece)
        for offset, length in windows
        for stretch in recipe.stretches
        for piece in _pieces(stretch, offset, length)
    ]
    size = sum(stop - start for _, start, stop, _, _ in pieces) + PADDING
    data = spare if spare is not None and len(spare) >= size else np.empty(size, np.uint8)
    positions = np.empty(sum(piece[-1] for piece in pieces), np.int64)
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
    starts = [
        stretch.start + stretch.stride * np.arange(stretch.count) for stretch in recipe.stretches
    ]
    return np.concatenate(starts, dtype=np.int64)


def make_rows(
    recipe: Recipe, data: Bytes, positions: Indices, words: int, word: Segment, done: int
) -> Words:
    """Return `words` words of each sample's row, after `done`, with shape (..., count, words).

    A word stands in the high bits of its integer, so that sums wrap by themselves.

    `data` has shape (..., bytes): leading axes hold several bit strings at once. The first word of
    source row g starts at its bit `positions[g]`, and PADDING bytes follow the last word.
    """
    starts = positions[:, None] + word.width * np.arange(words)
    data = np.ascontiguousarray(data)
    shape = (*data.shape[:-1], data.shape[-1] - 7)
    eight_bytes: Words = np.ndarray(shape, ">u8", data, strides=data.strides)
    aligned = eight_bytes[..., starts >> 3] << (starts & 7).astype(np.uint64)
    mask = np.uint64(2**64 - 2 ** (64 - word.bits))
    source, fixed = aligned & mask, recipe.tables(done, words) if recipe.tables else (0, 0)

    combine = np.bitwise_xor if recipe.xor else np.add

    def table(lines: Indices, start: Any) -> Words:
        total = np.full((*source.shape[:-2], len(lines), words), start, np.uint64)
        for column in lines.T:
            present = (column != ABSENT)[:, None]
            combine(total, source[..., column, :], out=total, where=present)
        return total

    samples = np.arange(recipe.count)
    first = table(recipe.first, fixed[0])[..., (recipe.skip + samples) // recipe.period, :]
    second = table(recipe.second, fixed[1])[..., samples % recipe.period, :]
    rows: Words = combine(
        combine(first, second), np.uint64((recipe.constant << 64 - word.bits) % 2**64)
    )
    return rows & mask


def read_words(stream: Stream, block: Block) -> Words:
    """Return a block's rows, with shape (count, words), each word in its high bits."""
    recipe, row = block.recipe, block.rows.format
    slab = max(1, _SLAB_WORDS // max(block.count, sum(each.count for each in recipe.stretches)))
    out, filled, offset = np.empty((block.count, row.words), np.uint64), 0, 0
    for segment in row.segments:
        for done in range(0, segment.words, slab):
            words = min(slab, segment.words - done)
            data, positions = fetch(stream, recipe, [(offset, words * segment.width)])
            out[:, filled : filled + words] = make_rows(
                recipe, data, positions, words, segment, filled
            )
            filled, offset = filled + words, offset + words * segment.width
    return out


def leading(words: Words, bits: int) -> Words:
    """Return the first `bits` bits of words that stand in their high bits, as whole numbers."""
    return words >> np.uint64(64 - bits)


def uniforms_of(words: Words, q: int) -> NDArray[np.float64]:
    """Return (u + ½)/2^q, where u is the first q bits of each word."""
    return (leading(words, q) + 0.5) / 2.0**q
