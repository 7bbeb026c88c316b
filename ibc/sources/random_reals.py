"""A uniform random real number, whose binary digits are revealed when they are needed."""

import functools
import math
import numbers
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from ibc.core.rationals import rational_or_none

_DIGITS_AT_A_TIME = 64


@functools.total_ordering
class RandomReal:
    """A uniform point of [0, 1] with infinitely many digits: it equals no float and no fraction.

    It compares exactly with numbers and with other random reals, by revealing digits until they
    differ, which ends with probability one. `float(x)` rounds it for arithmetic. A source's
    `real()` makes one.

    Examples
    --------
    >>> from ibc import BitSource
    >>> x = BitSource.from_seed(0).real()
    >>> 0 < x < 1, x == float(x), x.digits(200).bit_length() <= 200
    (True, False, True)
    """

    def __init__(self, digits: int, more: Callable[[int], int]) -> None:
        """Start from 64 digits. `more(n)` gives the next n."""
        self._digits, self._known, self._more = digits, _DIGITS_AT_A_TIME, more

    def digits(self, count: int) -> int:
        """Return ⌊x·2^count⌋, the first `count` binary digits.

        Parameters
        ----------
        count : int

        Returns
        -------
        int
        """
        while self._known < count:
            self._digits = self._digits << _DIGITS_AT_A_TIME | self._more(_DIGITS_AT_A_TIME)
            self._known += _DIGITS_AT_A_TIME
        return self._digits >> (self._known - count)

    def __float__(self) -> float:
        return (self.digits(52) + 0.5) / 2.0**52

    def __lt__(self, other: Any) -> bool:
        if other is self:
            return False
        if not isinstance(other, RandomReal):
            if (rational := rational_or_none(other)) is None:
                is_real = isinstance(other, numbers.Real | Decimal)
                return float(other) > 0 if is_real and not math.isfinite(other) else NotImplemented
            other = rational
        count = _DIGITS_AT_A_TIME
        while True:
            theirs = other.digits(count) if isinstance(other, RandomReal) else other * 2**count // 1
            if self.digits(count) != theirs:
                return bool(self.digits(count) < theirs)
            count *= 2

    def __repr__(self) -> str:
        return f"RandomReal({self._digits / 2**self._known:.12f}…)"
