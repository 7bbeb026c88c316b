"""Three generators that stretch a seed, each with a promise that is proved.

docs/stretching.md has the proofs. The bits are made a chunk at a time, in any order, so that memory
does not grow with their number.
"""

import abc
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import InputError, LimitError, approximately, quoted, whole_number
from ibc.core.rationals import as_fraction, ceil_log2
from ibc.sources.bit_source import BitSource, source_of_word
from ibc.sources.byte_streams import Bytes, read_bytes
from ibc.stretching import fields

MAX_EXPANDED = 1 << 26
MAX_FIELD_BITS = 512
_CHUNK_BITS = 1 << 19
_CHUNK_WORDS = 1 << 12
_KEPT_CHUNKS, _KEPT_BYTES = 8, 1 << 24

# Returns the bytes of the chunk with this number.
Chunks = Callable[[int], bytes]


class Expansion:
    """The stream of a generator's bits for one seed. Past their end it reads anything."""

    def __init__(self, bits: int, chunk_bytes: int, chunks: Chunks) -> None:
        self._bits, self._size = bits, chunk_bytes
        # A reader of many rows at a time comes back to each chunk.
        self._chunk = functools.lru_cache(max(_KEPT_CHUNKS, _KEPT_BYTES // chunk_bytes))(chunks)

    def provide(self, bits: int) -> int:
        return self._bits

    def read_into(self, start: int, out: Bytes) -> None:
        stop, done = min(start + len(out), (self._bits + 7) // 8), 0
        while start + done < stop:
            index, offset = divmod(start + done, self._size)
            length = min(self._size - offset, stop - start - done)
            out[done : done + length] = np.frombuffer(self._chunk(index), np.uint8, length, offset)
            done += length
        out[done:] = 0


class Generator(abc.ABC):
    """What the generators share. One whose seed would be no shorter than its bits is that seed."""

    bits: int

    @property
    def seed_bits(self) -> int:
        """The length of a seed."""
        return min(self.bits, self._own_seed_bits)

    @property
    def is_the_seed(self) -> bool:
        """Whether nothing is stretched, so that the bits are the seed's own."""
        return self.seed_bits == self.bits

    @property
    @abc.abstractmethod
    def _own_seed_bits(self) -> int: ...

    @abc.abstractmethod
    def _expansion(self, seed: BitSource) -> Expansion: ...

    def source(self, seed: BitSource | Iterable[int] | str) -> BitSource:
        """Return a source of the bits that a seed is stretched to.

        Parameters
        ----------
        seed : BitSource, iterable of int, or str
            A source, from which the seed is drawn, or `seed_bits` zeros and ones.

        Returns
        -------
        BitSource

        Raises
        ------
        InputError
            If the seed has another length.
        """
        if not isinstance(seed, BitSource):
            wanted = f"a seed of {self!r} is a sequence of {self.seed_bits} zeros and ones"
            if not isinstance(seed, Iterable):
                raise InputError(f"{wanted}, not {quoted(seed)}.")
            seed = BitSource.from_bits(seed)
            if (length := seed.stream.provide(0)) != self.seed_bits:
                raise InputError(f"{wanted}, and this one has {length}.")
        if self.is_the_seed:
            return source_of_word(seed.word(self.bits), self.bits)
        return BitSource(self._expansion(seed), {"kind": "bits", "generator": repr(self)})

    def expand(self, seed: Iterable[int] | str) -> tuple[int, ...]:
        """Return all the bits that a seed is stretched to.

        Parameters
        ----------
        seed : iterable of int, or str
            `seed_bits` zeros and ones.

        Returns
        -------
        tuple of int

        Raises
        ------
        InputError
            If the seed has another length.
        LimitError
            Past 2²⁶ bits. `stretch` and `source` take any number.
        """
        if self.bits > MAX_EXPANDED:
            raise LimitError(
                f"{approximately(self.bits)} bits are past the limit of 2^26 for a tuple. stretch, "
                "and the generator's source, make them as they are needed."
            )
        data = read_bytes(self.source(seed).stream, 0, (self.bits + 7) // 8)
        return tuple(np.unpackbits(np.frombuffer(data, np.uint8), count=self.bits).tolist())


def _is_a_count(owner: object, field: Any, value: Any) -> None:
    """Check a count, and hold it as an int: one of NumPy's would overflow."""
    object.__setattr__(owner, field.name, whole_number(field.name, value, 1))


def _is_small(_: object, field: Any, value: Any) -> None:
    if not 0 < as_fraction(f"the {field.name}", value) < 1:
        raise InputError(f"the {field.name} must lie between 0 and 1, not {quoted(value)}.")


def _words(seed: BitSource, width: int, count: int) -> fields.Elements:
    return np.array([seed.word(width) for _ in range(count)], np.uint64)


@attrs.frozen
class KWise(Generator):
    """Words of which any k are independent and uniform.

    Words of one bit come from a BCH code, with a seed of at most ⌊k/2⌋·⌈log₂(words + 1)⌉ + 1 bits.
    Wider ones are the values of a polynomial, with at most k·max(width, ⌈log₂ words⌉).

    Parameters
    ----------
    k : int
    words : int
        At most 2⁶², or 2³² if a word has 64 bits or more.
    width : int, optional
        The bits of a word.

    Attributes
    ----------
    seed_bits, bits : int

    Examples
    --------
    >>> from ibc import KWise
    >>> KWise(2, 1000).seed_bits, KWise(2, 7).expand([0, 1, 1])
    (10, (1, 1, 0, 0, 1, 1, 0))
    """

    k: int = attrs.field(validator=_is_a_count)
    words: int = attrs.field(validator=_is_a_count)
    width: int = attrs.field(default=1, validator=_is_a_count)

    @width.validator
    def _fits_the_fields(self, _: object, width: int) -> None:
        if self.words > 1 << (32 if width > fields.WIDEST else 62):
            raise LimitError("there may be at most 2^62 words, and 2^32 of 64 bits or more.")

    @property
    def bits(self) -> int:  # type: ignore[override]
        """The number of bits in all words."""
        return self.words * self.width

    @property
    def _degree(self) -> int:
        """That of the least field with a point for each word. BCH with an even k leaves out 0."""
        return max(1, ceil_log2(self.words + (self.width == 1 and self.k % 2 == 0)))

    @property
    def _own_seed_bits(self) -> int:
        if self.width == 1:
            return self.k // 2 * self._degree + self.k % 2
        return self.width + (self.k - 1) * max(self.width, self._degree)

    def _expansion(self, seed: BitSource) -> Expansion:
        size = min(_CHUNK_WORDS, max(8, _CHUNK_BITS // self.width // 8 * 8))
        bits_of = self._of_a_code(seed) if self.width == 1 else self._of_polynomials(seed)

        def chunk(index: int) -> bytes:
            words = range(index * size, min(self.words, (index + 1) * size))
            return np.packbits(bits_of(words)).tobytes()

        return Expansion(self.bits, size * self.width // 8, chunk)

    def _of_a_code(self, seed: BitSource) -> Callable[[range], Bytes]:
        """The bit at the point x is c + ⟨s₁, x⟩ + ⟨s₃, x³⟩ + …, with c = 0 for an even k."""
        is_odd, degree = self.k % 2, self._degree
        constant, masks = seed.word(is_odd), _words(seed, degree, self.k // 2)[:, None]

        def bits_of(words: range) -> Bytes:
            points = range(words.start + 1 - is_odd, words.stop + 1 - is_odd)
            picked = np.bitwise_xor.reduce(_odd_powers(degree, points, len(masks)) & masks)
            parities: Bytes = (np.bitwise_count(picked) ^ constant) & 1
            return parities

        return bits_of

    def _of_polynomials(self, seed: BitSource) -> Callable[[range], Bytes]:
        """A word is cut into columns that fit a field, and each has a polynomial of its own."""
        count = -(-self.width // fields.WIDEST)
        narrow, wider = divmod(self.width, count)
        groups = []
        for width, columns in (narrow + 1, wider), (narrow, count - wider):
            degree = max(width, self._degree)
            # Only the low bits of a value are used, so the constant term needs no others.
            sizes = [*[degree] * (self.k - 1), width]
            groups += [(width, degree, [_words(seed, n, columns) for n in sizes])] * bool(columns)

        def bits_of(words: range) -> Bytes:
            points, parts = np.arange(words.start, words.stop, dtype=np.uint64)[:, None], []
            for width, degree, (highest, *lower) in groups:
                values = np.broadcast_to(highest, (len(words), len(highest)))
                for coefficients in lower:
                    values = fields.times(degree, values, points) ^ coefficients
                data = np.ascontiguousarray(values[..., None], ">u8").view(np.uint8)
                parts.append(np.unpackbits(data, axis=2)[..., -width:].reshape(len(words), -1))
            return np.hstack(parts)

        return bits_of


@functools.lru_cache(_KEPT_CHUNKS)
def _odd_powers(degree: int, points: range, count: int) -> fields.Elements:
    """Return the rows x, x³, x⁵, …, which serve every seed."""
    rows = np.empty((count, len(points)), np.uint64)
    rows[:1] = first = np.arange(points.start, points.stop, dtype=np.uint64)
    square = fields.times(degree, first, first)
    for row in range(1, count):
        rows[row] = fields.times(degree, rows[row - 1], square)
    return rows


@attrs.frozen
class SmallBias(Generator):
    """Bits of which every non-empty parity, as ±1, has a mean within `bias` of 0.

    This is the powering construction of Alon, Goldreich, Håstad and Peralta: bit i is the trace of
    y·xⁱ, for a seed (x, y) in GF(2^m), with m = ⌈log₂(bits/bias)⌉.

    Parameters
    ----------
    bias : real number
        Between 0 and 1, and such that m is at most 512.
    bits : int

    Attributes
    ----------
    seed_bits : int
        At most 2m.

    Examples
    --------
    >>> from ibc import SmallBias
    >>> SmallBias(1 / 4, 10**6).seed_bits
    44
    """

    bias: Any = attrs.field(validator=_is_small)
    bits: int = attrs.field(validator=_is_a_count)

    @bits.validator
    def _fits_a_field(self, *_: object) -> None:
        if self._degree > MAX_FIELD_BITS and not self.is_the_seed:
            raise LimitError(f"bits/bias may be at most 2^{MAX_FIELD_BITS}. Allow more bias.")

    @property
    def _degree(self) -> int:
        return ceil_log2(self.bits / as_fraction("the bias", self.bias))

    @property
    def _own_seed_bits(self) -> int:
        return 2 * self._degree

    def _expansion(self, seed: BitSource) -> Expansion:
        degree = self._degree
        x, y = (fields.element(degree, seed.word(degree)) for _ in "xy")

        def chunk(index: int) -> bytes:
            start = index * _CHUNK_WORDS
            terms = itertools.accumulate(
                itertools.repeat(x, min(_CHUNK_WORDS, self.bits - start) - 1),
                type(x).__mul__,
                initial=y * x**start if start else y,
            )
            return np.packbits([int(term.trace()) for term in terms]).tobytes()

        return Expansion(self.bits, _CHUNK_WORDS // 8, chunk)


@attrs.frozen
class Nisan(Generator):
    """Nisan's generator, for a program that reads its bits once, in order, and keeps few.

    The law of all that such a program keeps is within `distance` of its law on random bits.

    Parameters
    ----------
    space : int
        The most bits that the program keeps between two draws, its output too.
    bits : int
    distance : real number, optional
        In total variation, between 0 and 1.

    Attributes
    ----------
    depth, block_bits : int
        The bits are 2^k blocks of b = 2·(space + k + ⌈log₂(1/distance)⌉), with the least such k.
    seed_bits : int
        At most b·(1 + 4k).

    Examples
    --------
    >>> from ibc import Nisan
    >>> Nisan(1024, 590_000_000).seed_bits
    166782
    """

    space: int = attrs.field(validator=_is_a_count)
    bits: int = attrs.field(validator=_is_a_count)
    distance: Any = attrs.field(default=2**-40, validator=_is_small)

    def _block_bits(self, depth: int) -> int:
        return 2 * (self.space + depth + ceil_log2(1 / as_fraction("the distance", self.distance)))

    @functools.cached_property
    def depth(self) -> int:
        """k, the number of hash functions."""
        return next(k for k in itertools.count() if self._block_bits(k) << k >= self.bits)

    @property
    def block_bits(self) -> int:
        """b, the length of a block."""
        return self._block_bits(self.depth)

    @property
    def _own_seed_bits(self) -> int:
        return self.block_bits * (1 + 4 * self.depth)

    def _expansion(self, seed: BitSource) -> Expansion:
        from flint import fmpz

        b, mask = self.block_bits, fmpz((1 << self.block_bits) - 1)
        root = fmpz(seed.word(b))
        hashes = [(fmpz(seed.word(2 * b)), fmpz(seed.word(2 * b))) for _ in range(self.depth)]
        # A chunk is a subtree. Its blocks fill whole bytes four at a time.
        height = min(self.depth, max(2, (_CHUNK_BITS // b).bit_length()))

        def chunk(index: int) -> bytes:
            top = root
            for place, (a, c) in reversed(list(enumerate(hashes[height:]))):
                top = (a * top + c) >> b & mask if index >> place & 1 else top
            blocks = [top]
            for a, c in reversed(hashes[:height]):
                blocks = [each for x in blocks for each in (x, (a * x + c) >> b & mask)]
            fours = zip(*[map(int, blocks)] * 4, strict=True)
            return b"".join(
                [(((w << b | x) << b | y) << b | z).to_bytes(b // 2) for w, x, y, z in fours]
            )

        return Expansion(self.bits, (b << height) // 8, chunk)
