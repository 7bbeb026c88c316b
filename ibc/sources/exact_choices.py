"""Random choices made from bits. A run draws one; an analysis takes it as a single exact branch."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, ClassVar

import attrs

from ibc.core.rationals import binary_digits

Word = Callable[[int], int]

_TERMS_AT_A_TIME = 1024
_LONGEST_PERIOD = 1 << 18


@attrs.frozen(cache_hash=True)
class Branch:
    """A choice among 0..ways − 1, in which answer i has the probability weight(i)/total."""

    ways: int
    total: int
    # What the choice counts towards the limit `max_bits` of an analysis.
    depth: ClassVar[float] = 1
    # Whether it is a draw of a uniform number, which an analysis may follow as a range.
    is_uniform: ClassVar[bool] = False

    def weight(self, answer: int) -> int:
        """The numerator of an answer's probability."""
        return 1

    def draw(self, word: Word) -> int:
        """Choose, where `word(k)` gives k fair bits."""
        raise NotImplementedError

    def bits_for(self, answer: int) -> str:
        """Return the fewest bits on which `draw` gives this answer."""
        raise NotImplementedError

    @property
    def takes_fixed_bits(self) -> bool:
        """Whether `draw` always takes the same number of bits."""
        return False

    @property
    def expected_bits(self) -> Fraction:
        """The mean number of bits that `draw` takes."""
        raise NotImplementedError

    @property
    def expected_information(self) -> tuple[Any, Any]:
        """The mean number of evaluations that it takes, and their mean cost."""
        return 0, 0

    @property
    def has_short_cost(self) -> bool:
        """Whether `expected_bits` can be written down."""
        return True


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

    is_uniform = True

    def draw(self, word: Word) -> int:
        n, size, value = self.ways, 1, 0
        while True:
            bits = ((n - 1) // size).bit_length()  # the fewest that bring `size` up to n
            size, value = size << bits, value << bits | word(bits)
            if value < n:
                return value
            size, value = size - n, value - n

    def bits_for(self, answer: int) -> str:
        return binary_digits(answer, (self.ways - 1).bit_length())

    @property
    def takes_fixed_bits(self) -> bool:
        return self.ways.bit_count() == 1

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

    @property
    def has_short_cost(self) -> bool:
        odd = self.ways // (self.ways & -self.ways)
        return odd <= _LONGEST_PERIOD

    def __str__(self) -> str:
        return f"below({self.ways})"


class _PaidFor(Branch):
    is_uniform = True

    @property
    def expected_bits(self) -> Fraction:
        return Fraction(0)

    def __str__(self) -> str:
        return f"a choice among {self.ways}"


class _Rejection(Branch):
    """CPython's way: as many bits as n has, again and again, until they are below n."""

    is_uniform = True

    def draw(self, word: Word) -> int:
        while (value := word(self.ways.bit_length())) >= self.ways:
            pass
        return value

    def bits_for(self, answer: int) -> str:
        return binary_digits(answer, self.ways.bit_length())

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

    def bits_for(self, answer: int) -> str:
        rest, bits = self.ones, ""
        while rest:
            digit, rest = divmod(2 * rest, self.total)
            if digit == answer:
                return bits + str(1 - digit)
            bits += str(digit)
        return bits

    @property
    def takes_fixed_bits(self) -> bool:
        return self.total == 2

    @property
    def expected_bits(self) -> Fraction:
        digits_end = self.total.bit_count() == 1
        return 2 - Fraction(2 * digits_end, self.total)

    def __str__(self) -> str:
        return f"bernoulli({self.ones / self.total:.17g})"


@attrs.frozen(cache_hash=True)
class Weighted(Branch):
    """A choice that only an analysis makes. It stands for work whose mean cost is known."""

    weights: tuple[int, ...]
    name: str = attrs.field(eq=False)
    bits: Fraction | float = Fraction(0)
    information: tuple[Any, Any] = (0, 0)

    @classmethod
    def of(cls, weights: tuple[int, ...], name: str, *costs: Any) -> "Weighted":
        """Put the weights in lowest terms."""
        divisor = math.gcd(*weights)
        lowest = tuple([weight // divisor for weight in weights])
        return cls(len(lowest), sum(lowest), lowest, name, *costs)

    def weight(self, answer: int) -> int:
        return self.weights[answer]

    @property
    def expected_bits(self) -> Any:
        return self.bits

    @property
    def expected_information(self) -> tuple[Any, Any]:
        return self.information

    def __str__(self) -> str:
        return self.name


class _Question(Weighted):
    """What the code asks about a draw that has been paid for. A search may ask a lot."""

    depth = 1 / 16


@attrs.frozen(cache_hash=True)
class Forbidden(Branch):
    """A step at which an analysis cuts the path, because of the limit with this name."""

    limit: str


BIT = _Bit(2, 2)


@functools.lru_cache(1024)
def charge(bits: Fraction | int) -> Branch:
    """The step that pays for a wide draw, which takes this many bits on average."""
    return Weighted.of((1,), f"a draw of {float(bits):.6g} bits", Fraction(bits))


@functools.lru_cache(1024)
def paid_for(n: int) -> Branch:
    """A uniform choice among n, whose bits a `charge` has paid."""
    return _PaidFor(n, n)


@functools.lru_cache(1 << 12)
def question(weights: tuple[int, ...]) -> Branch:
    """The choice of an answer about a wide draw."""
    shares = ", ".join(f"{weight / sum(weights[:4]):.17g}" for weight in weights[:4])
    return _Question.of(weights, f"a question with the odds {shares}{', …' * (len(weights) > 4)}")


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
