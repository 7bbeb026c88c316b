"""The methods that a `BitSource` and the source of a refined algorithm have in common."""

from __future__ import annotations

import operator
import random
import sys
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NoReturn, Protocol

from ibc.core.errors import InputError, quoted, whole_number
from ibc.core.rationals import as_fraction
from ibc.sources.exact_choices import Branch, charge, coin, dice_roller, paid_for, rejection

if TYPE_CHECKING:
    import numpy as np

    from ibc.sources.byte_streams import Stream

DOUBLE_BITS = 53

# The stream of the coming bits, the position of the next one, and how many may be drawn.
Ahead = tuple["Stream", int, float]


class Analysing(Protocol):
    """A context that follows all ways. A wide draw may give a stand-in for the plain number."""

    def word(self, bits: int) -> int: ...

    def double(self) -> float: ...

    def choose(self, branch: Branch) -> int: ...

    def cannot_follow(self, reason: str) -> NoReturn:
        """End the run."""

    def plain(self, value: Any) -> Any:
        """Return a value without stand-ins."""

    def as_kind(self, kind: type, value: Any) -> Any:
        """Convert a number, or its stand-in, to a type that holds it exactly."""


class DrawingMethods:
    """All that can be drawn from counted words."""

    def word(self, bits: int) -> int:
        """Draw `bits` bits, and return them as an integer, the first the most significant."""
        raise NotImplementedError

    def below(self, n: int) -> int:
        """Draw a uniform whole number in 0..n − 1, with the fewest bits that are possible.

        This is Lumbroso's fast dice roller. `analyse` takes it as one branch with n ways.

        Parameters
        ----------
        n : int
            At least 1.

        Returns
        -------
        int

        Examples
        --------
        >>> from ibc import BitSource
        >>> source = BitSource.from_bits("110 1")
        >>> source.below(5), source.ledger.bits
        (3, 4)
        """
        if type(n) is not int or n < 1:
            n = whole_number("the n of below(n)", n, 1)
        return self._choose(dice_roller(n))

    def bernoulli(self, p: Any) -> int:
        """Draw 1 with the probability p, and else 0, with at most two bits on average.

        Bits are compared with the binary digits of p. `analyse` takes it as one branch.

        Parameters
        ----------
        p : Fraction or float
            In [0, 1]. A float is the rational that it is, so write a third as `Fraction(1, 3)`.

        Returns
        -------
        int

        Examples
        --------
        >>> from fractions import Fraction
        >>> from ibc import BitSource
        >>> source = BitSource.from_bits("00")
        >>> source.bernoulli(Fraction(1, 3)), source.ledger.bits
        (1, 2)
        """
        exact = p if type(p) is Fraction else as_fraction("the p of bernoulli(p)", p)
        numerator, denominator = exact.as_integer_ratio()
        if not 0 <= numerator <= denominator:
            raise InputError(f"the p of bernoulli(p) must lie in [0, 1], not {quoted(p)}.")
        return numerator if denominator == 1 else self._choose(coin(numerator, denominator))

    def state(self, key: Hashable) -> None:
        """Promise that all that follows, the output too, depends on `key` alone.

        A run ignores it. `analyse` merges the paths that reach one key, and so gets exact answers
        for a loop.

        Parameters
        ----------
        key : hashable, list or array
            All the variables that still matter, and the place in the code if there are several.

        Examples
        --------
        >>> from ibc import analyse
        >>> def die(source):
        ...     while True:
        ...         source.state("again")
        ...         if (face := source.word(3)) < 6:
        ...             return face
        >>> print(analyse(die).expected_bits)
        4
        """

    def as_random(self) -> random.Random:
        """Return a `random.Random` that draws its bits here.

        Its methods are CPython's own, and `random()` takes 53 bits. `analyse` takes each uniform
        integer as one exact branch, and follows a float as a range.

        Examples
        --------
        >>> from ibc import BitSource
        >>> source, cards = BitSource.from_bits("01 10 00"), [1, 2, 3]
        >>> source.as_random().shuffle(cards)
        >>> cards, source.ledger.bits
        ([3, 1, 2], 6)
        """
        return CountedRandom(self)

    def as_generator(self) -> np.random.Generator:
        """Return a `numpy.random.Generator` that draws its bits here.

        It takes 32 bits for a uint32, 64 for a uint64 and 53 for a double. Generators spawned from
        it draw here too, and a deep copy reads the same bits again for free. It cannot be pickled.
        `analyse` follows `integers`, `random`, `uniform`, `choice`, `shuffle` and `permutation`.

        Examples
        --------
        >>> from ibc import BitSource
        >>> source = BitSource.from_seed(1)
        >>> source.as_generator().random(10).shape, source.ledger.bits
        ((10,), 530)
        """
        from ibc.sources.followed_numpy import followed_generator
        from ibc.sources.numpy_generator import generator_on

        analysis = self._analysis()
        return generator_on(self) if analysis is None else followed_generator(analysis)

    def as_random_state(self) -> np.random.RandomState:
        """Return a `numpy.random.RandomState` that draws its bits here, as `as_generator` does.

        It serves as the `random_state` of scikit-learn and the `seed` of networkx. Where they seed
        another generator from it, only that seed is counted: `ibc.profile` counts the rest too.

        Examples
        --------
        >>> from ibc import BitSource
        >>> source = BitSource.from_seed(1)
        >>> source.as_random_state().rand(10).shape, source.ledger.bits
        ((10,), 530)
        """
        from ibc.sources.followed_numpy import followed_random_state
        from ibc.sources.numpy_generator import random_state_on

        analysis = self._analysis()
        return random_state_on(self) if analysis is None else followed_random_state(analysis)

    def _choose(self, branch: Branch) -> int:
        return branch.draw(self.word)

    def _double(self) -> float:
        return self.word(DOUBLE_BITS) / (1 << DOUBLE_BITS)

    def _analysis(self) -> Analysing | None:
        """Return the analysis that this source serves, if it does."""
        return None

    def _ahead(self) -> Ahead | None:
        """Say where the coming bits are, unless each word must be drawn by itself."""
        return None

    def _skip(self, bits: int) -> None:
        """Charge bits that were read where `_ahead` said."""

    def _failed_in_numpy(self, error: BaseException) -> None:
        """Note a draw that failed under NumPy's C code, which cannot stop at once."""


def _refusal(what: str) -> Callable[..., NoReturn]:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"as_random() draws from a bit source, so it cannot be {what}. Remove that call, and "
            "choose the bits with the source: BitSource.from_seed, or --seed."
        )

    return refuse


class CountedRandom(random.Random):
    def __init__(self, source: DrawingMethods) -> None:
        self._source = source
        self.gauss_next = None

    def getrandbits(self, k: int, /) -> int:
        return self._source.word(k)

    def random(self) -> float:
        return self._source._double()

    def _randbelow(self, n: int) -> int:
        caller = sys._getframe(1)
        is_sampling = caller.f_code.co_name == "sample" and caller.f_globals is vars(random)
        taken = caller.f_locals.get("selected") if is_sampling else None
        if not taken or (analysis := self._source._analysis()) is None:
            return self._source._choose(rejection(n))
        # From a large population, `sample` draws until it gets a new index. That is one branch.
        analysis.choose(charge(rejection(n).expected_bits * n / (n - len(taken))))
        index = operator.index(analysis.choose(paid_for(n - len(taken))))
        for each in sorted(map(operator.index, taken)):
            index += each <= index
        return index

    seed = _refusal("seeded")
    getstate = _refusal("saved, copied or sent to another process")
    setstate = _refusal("restored")
