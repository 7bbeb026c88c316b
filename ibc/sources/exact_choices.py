"""Random choices made from bits. A run draws one; an analysis takes it as a single exact branch."""

import functools
from collections.abc import Callable
from fractions import Fraction

import attrs

Word = Callable[[int], int]

_TERMS_AT_A_TIME = 1024


@attrs.frozen(cache_hash=True)
class Branch:
    """A choice among 0..ways − 1, in which answer i has the probability weight(i)/total."""

    ways: int
    total: int

    def weight(self, answer: int) -> int:
        """The numerator of an answer's probability."""
        return 1

    def draw(self, word: Word) -> int:
        """Choose, where `word(k)` gives k fair bits."""
        raise NotImplementedError

    @property
    def expected_bits(self) -> Fraction:
        """The mean number of bits that `draw` takes."""
        raise NotImplementedError


class _Bit(Branch):
    def draw(self, word: Word) -> int:
        return word(1)

    @property
    def expected_bits(self) -> Fraction:
        return Fraction(1)

    def __str__(self) -> str:
        return "a bit"


class _DiceRoller(Branch):
    """Lumbroso's fast dice roller. A value that is too large is kept, as a smaller uniform one."""

    def draw(self, word: Word) -> int:
        n, size, value = self.ways, 1, 0
        while True:
            bits = ((n - 1) // size).bit_length()  # the fewest that bring `size` up to n
            size, value = size << bits, value << bits | word(bits)
            if value < n:
                return value
            size, value = size - n, value - n

    @functools.cached_property
    def expected_bits(self) -> Fraction:
        """Σ (2^k mod n)/2^k. Each factor 2 of n adds a bit, and for an odd n the terms repeat."""
        twos = (self.ways & -self.ways).bit_length() - 1
        odd = self.ways >> twos
        if odd == 1:
            return Fraction(twos)
        rests = [1]
        while (rest := 2 * rests[-1] % odd) != 1:
            rests.append(rest)
        period = 0
        for start in range(0, len(rests), _TERMS_AT_A_TIME):
            terms = rests[start : start + _TERMS_AT_A_TIME]
            period = (period << len(terms)) + functools.reduce(lambda a, b: 2 * a + b, terms)
        return twos + Fraction(2 * period, 2 ** len(rests) - 1)

    def __str__(self) -> str:
        return f"below({self.ways})"


class _Rejection(Branch):
    """CPython's way: as many bits as n has, again and again, until they are below n."""

    def draw(self, word: Word) -> int:
        while (value := word(self.ways.bit_length())) >= self.ways:
            pass
        return value

    @property
    def expected_bits(self) -> Fraction:
        bits = self.ways.bit_length()
        return Fraction(bits << bits, self.ways)

    def __str__(self) -> str:
        return f"randrange({self.ways})"


@attrs.frozen(cache_hash=True)
class _Coin(Branch):
    """1 if the bits, read as a binary fraction, are below ones/total, which is in lowest terms."""

    ones: int

    def weight(self, answer: int) -> int:
        return self.ones if answer else self.total - self.ones

    def draw(self, word: Word) -> int:
        rest = self.ones
        while rest:
            digit, rest = divmod(2 * rest, self.total)
            if word(1) != digit:
                return digit
        return 0

    @property
    def expected_bits(self) -> Fraction:
        digits_end = self.total.bit_count() == 1
        return 2 - Fraction(2 * digits_end, self.total)

    def __str__(self) -> str:
        return f"bernoulli({self.ones / self.total:.17g})"


BIT = _Bit(2, 2)


@functools.lru_cache(1024)
def dice_roller(n: int) -> Branch:
    """The uniform choice among n ≥ 1 that `below` makes."""
    return _DiceRoller(n, n)


@functools.lru_cache(1024)
def rejection(n: int) -> Branch:
    """The uniform choice among n ≥ 1 that `random.Random` makes."""
    return _Rejection(n, n)


@functools.lru_cache(1024)
def coin(numerator: int, denominator: int) -> Branch:
    """The choice that `bernoulli` makes, for a fraction in lowest terms strictly inside (0, 1)."""
    return _Coin(2, denominator, numerator)
