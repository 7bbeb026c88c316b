"""NumPy's generators in an analysis. Each uniform integer is one exact branch, at its true cost.

NumPy's own code checks the arguments and does the rest of the work. Its C code gets only words that
were chosen beforehand, so a method that is not followed here cannot draw unnoticed.
"""

import collections
import functools
import math
import operator
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from ibc.sources.drawing_methods import Analysing, DrawingMethods
from ibc.sources.exact_choices import charge, paid_for
from ibc.sources.numpy_generator import CountedBitGenerator, CountedRandomState, CountedSeeds

_LONGEST_ARRAY = 64
_FOLLOWED = "integers, random, uniform, choice, shuffle and permutation"


def _lemire(ways: int, width: int) -> Fraction:
    """Return the chance that Lemire's method rejects a word."""
    return Fraction((1 << width) % ways, 1 << width)


def _masked(ways: int, width: int = 32) -> Fraction:
    """Return the chance that the low bits of a word are too large."""
    return 1 - Fraction(ways, 1 << (ways - 1).bit_length())


def _expected_bits(rejections: list[Fraction], width: int) -> Fraction:
    """Return the mean bits of draws that try words of this width until one is not rejected.

    Narrow words are cut from one of 32 bits, whose rest is lost at the end of the call.
    """
    parts, words = max(1, 32 // width), Fraction(0)
    start = [Fraction(place == 0) for place in range(parts)]  # the law of the next part's place
    for p in rejections:
        tries = [
            sum(start[i] * p ** ((j - i) % parts) for i in range(parts)) / (1 - p**parts)
            for j in range(parts)
        ]
        words += tries[0]
        start = [tries[j - 1] * (1 - p) for j in range(parts)]
    return words * max(32, width)


class _Plan(DrawingMethods):
    """Makes NumPy's choices on `source`, and is the source of the words that stand for them."""

    def __init__(self, source: Analysing) -> None:
        self.source, self._words = source, collections.deque[int]()

    def refuse(self, what: str) -> NoReturn:
        self.source.cannot_follow(f"of NumPy, {what}")

    def word(self, bits: int) -> int:
        if bits != 32 or not self._words:
            self.refuse(f"only {_FOLLOWED} are followed")
        return self._words.popleft()

    def shape(self, size: Any) -> tuple[int, ...]:
        """Return the shape of a draw, if it is short enough."""
        shape: tuple[int, ...] = np.empty(() if size is None else size, np.dtype([])).shape
        if math.prod(shape) > _LONGEST_ARRAY:
            self.refuse(f"only arrays of up to {_LONGEST_ARRAY} numbers are followed")
        return shape

    def call(self, ways: Iterable[int], is_masked: bool, method: Any, *given: Any) -> Any:
        """Call a method whose C code draws a number below each of `ways`."""
        self.shape(len(ways := [each for each in ways if each > 1]))
        if max(ways, default=0) >= 1 << 32:
            self.refuse("a choice without replacement is followed only among fewer than 2^32")
        rejection = _masked if is_masked else _lemire
        self.source.choose(charge(_expected_bits([rejection(n, 32) for n in ways], 32)))
        for n in ways:
            value = operator.index(self.source.choose(paid_for(n)))
            # The last word that Lemire's method takes to a value is never one that it rejects.
            self._words.append(value if is_masked else (((value + 1) << 32) - 1) // n)
        found = method(*given)
        if self._words:
            self.refuse("this version draws in a way that is not known here")
        return found

    def integers(self, like: Any, low: Any, high: Any, is_masked: bool) -> Any:
        """Return uniform integers from low to high − 1, in the shape and the type of `like`."""
        kind, shape = np.asarray(like).dtype, self.shape(np.shape(like))
        lows, highs = (np.broadcast_to(np.asarray(x, object), shape).flat for x in (low, high))
        ranges = [(int(a), int(b) - int(a)) for a, b in zip(lows, highs, strict=True)]
        rejection, bits = _masked if is_masked else _lemire, Fraction(0)
        narrow = 1 if kind.type is np.bool_ else min(32, 8 * kind.itemsize)
        for width, least, most in (narrow, 1, 1 << 32), (64, 1 << 32, 1 << 64):
            rejections = [rejection(n, width) for _, n in ranges if least < n <= most]
            bits += _expected_bits(rejections, width)
        self.source.choose(charge(bits))
        drawn = (a + self.source.choose(paid_for(n)) if n > 1 else a for a, n in ranges)
        own = kind.type if isinstance(like, np.ndarray | np.generic) else type(like)
        return _arranged([self.source.as_kind(own, each) for each in drawn], shape, like)

    def reals(self, like: Any) -> Any:
        """Return uniform floats of [0, 1), in the shape and the type of `like`."""
        source, shape = self.source, self.shape(np.shape(like))
        kind = like.dtype.type if isinstance(like, np.ndarray | np.generic) else float
        if kind is np.float32:
            drawn = ((source.word(32) >> 8) / (1 << 24) for _ in range(math.prod(shape)))
        else:
            drawn = (source.double() for _ in range(math.prod(shape)))
        return _arranged([source.as_kind(kind, each) for each in drawn], shape, like)

    def uniform(self, like: Any, low: Any, high: Any) -> Any:
        """Return low + (high − low)·u, as NumPy rounds it."""
        if not _rounds_each_step():
            self.refuse("uniform is not followed on this machine, which fuses its two steps")
        units = self.reals(like)
        if not isinstance(like, np.ndarray):
            return float(low) + (float(high) - float(low)) * units
        low, high = np.asarray(low, float), np.asarray(high, float)
        return low + (high - low) * units

    def shuffle(self, method: Any, items: Any, *axis: Any) -> None:
        """Follow Fisher and Yates."""
        is_array = isinstance(items, np.ndarray) and items.ndim
        length = (
            (items.shape[axis[0] if axis else 0] * bool(items.size)) if is_array else len(items)
        )
        self.call(range(length, 1, -1), True, method, items, *axis)


def _arranged(items: list[Any], shape: tuple[int, ...], like: Any) -> Any:
    if not isinstance(like, np.ndarray):
        return items[0]
    is_plain = all(type(each) is like.dtype.type for each in items)
    return np.fromiter(items, like.dtype if is_plain else object, len(items)).reshape(shape)


class _Model(np.random.Generator):
    """It is of its own class, so that its draws are not taken for the user's."""


class _OlderModel(np.random.RandomState):
    """Likewise."""


@functools.cache
def _models() -> tuple[np.random.Generator, np.random.RandomState]:
    """Return generators that check a call's arguments, and show the form of its result."""
    return _Model(np.random.PCG64(0)), _OlderModel(0)


@functools.cache
def _rounds_each_step() -> bool:
    ours = 0.1 + (0.7 - 0.1) * _Model(np.random.PCG64(0)).random(200)
    return np.array_equal(_Model(np.random.PCG64(0)).uniform(0.1, 0.7, 200), ours)


class _BitGenerator(CountedBitGenerator):
    def __deepcopy__(self, memo: dict[int, Any]) -> NoReturn:
        self.plan.refuse("a copy of a generator is not followed")

    @property
    def plan(self) -> _Plan:
        assert isinstance(self.feed.source, _Plan)
        return self.feed.source


class FollowedGenerator(np.random.Generator):
    @property
    def _plan(self) -> _Plan:
        plan: _Plan = self.bit_generator.plan  # type: ignore[attr-defined]
        return plan

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        self._plan.shape(size)
        low, high = map(self._plan.source.plain, (low, high))
        like = _models()[0].integers(low, high, size, dtype, endpoint)
        low, high = (0, low) if high is None else (low, high)
        return self._plan.integers(like, low, np.asarray(high, object) + bool(endpoint), False)

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if out is not None:
            self._plan.refuse("random(out=…) is not followed")
        self._plan.shape(size)
        like = _models()[0].random(size, dtype)
        if size is None and np.dtype(dtype) == np.float32:  # this one comes as a Python float
            return (self._plan.source.word(32) >> 8) / (1 << 24)
        return self._plan.reals(like)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        self._plan.shape(size)
        return self._plan.uniform(_models()[0].uniform(low, high, size), low, high)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        self._plan.shuffle(super().shuffle, x, axis)

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        given = self._plan.source.plain(a), size, replace, p, axis, shuffle
        if replace or p is not None:  # NumPy then calls `integers` or `random`
            return super().choice(*given)
        count = math.prod(self._plan.shape(size))
        _models()[0].choice(*given)
        among = np.shape(a)[axis] if np.ndim(given[0]) else int(a)
        # Floyd's algorithm, and then a shuffle.
        ways = [*range(among - count + 1, among + 1), *range(count * bool(shuffle), 1, -1)]
        return self._plan.call(ways, False, super().choice, *given)


class _RandomState(CountedRandomState):
    @property
    def _plan(self) -> _Plan:
        plan: _Plan = self._bit_generator.plan  # type: ignore[attr-defined]
        return plan

    def randint(self, low: Any, high: Any = None, size: Any = None, dtype: Any = int) -> Any:
        self._plan.shape(size)
        low, high = map(self._plan.source.plain, (low, high))
        like = _models()[1].randint(low, high, size, dtype)
        low, high = (0, low) if high is None else (low, high)
        return self._plan.integers(like, low, high, True)

    def random_sample(self, size: Any = None) -> Any:
        self._plan.shape(size)
        return self._plan.reals(_models()[1].random_sample(size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        self._plan.shape(size)
        return self._plan.uniform(_models()[1].uniform(low, high, size), low, high)

    def shuffle(self, x: Any) -> None:
        self._plan.shuffle(super().shuffle, x)


def followed_generator(source: Analysing) -> np.random.Generator:
    """Return a generator whose draws an analysis follows."""
    return FollowedGenerator(_BitGenerator(CountedSeeds(_Plan(source))))


def followed_random_state(source: Analysing) -> np.random.RandomState:
    """Return one of NumPy's older kind."""
    return _RandomState(_BitGenerator(CountedSeeds(_Plan(source))))
