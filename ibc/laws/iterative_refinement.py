"""Solve a large chain exactly with one factorisation in floats, by Zhendong Wan's refinement.

Each float solve gives some more binary digits of the solution, and the residual is kept exactly, in
integers. Continued fractions then find the denominator. The result is checked in integers, so
rounding can make this fail, but cannot make it wrong.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq, fmpz
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

# The bits of the solution that one float solve gives, before log2 of the condition number is taken
# off. The method gives up unless _FEWEST_NEW_BITS are left.
_DIGIT_BITS = 48
_FEWEST_NEW_BITS = 8
_MAX_ENTRY = 2**58
# The denominator is found from random weighted sums of the unknowns: the number of these sums, and
# the bits of a weight.
_PROBES = 3
_WEIGHT_BITS = 12
# By chance a small factor of the denominator may cancel in every sum, so it is multiplied by this.
_SMALL_FACTORS = math.factorial(100)

Entries = list[tuple[int, int, int]]


class _IllConditionedError(Exception):
    """Floats cannot solve this system."""


def refined_visits(
    moves: Sequence[dict[int, fmpq]], check_time: Callable[[], None]
) -> tuple[list[fmpq], fmpz] | None:
    """Return what `expected_visits` does, or None if floats are too coarse for this chain."""
    # In the unknowns visits[s]/scales[s], the system has whole coefficients.
    scales = [math.lcm(*(int(p.q) for p in row.values())) for row in moves]
    entries = [(state, state, scale) for state, scale in enumerate(scales)]
    for state, row in enumerate(moves):
        entries += [(target, state, -int((p * scales[state]).p)) for target, p in row.items()]
    if max(scales) > _MAX_ENTRY:
        return None
    try:
        system = _System(entries, len(moves), check_time)
        # This sum is Hadamard's bound on the bits of the numerators and of the denominator.
        denominator = system.denominator(sum(math.log2(2 * scale) for scale in scales))
        numerators = system.numerators(denominator)
    except _IllConditionedError:
        return None
    residual = [-denominator, *[fmpz(0)] * (len(moves) - 1)]
    for target, state, coefficient in entries:
        residual[target] += coefficient * numerators[state]
    if any(residual):
        return None
    return [fmpq(n * scale) for n, scale in zip(numerators, scales, strict=True)], denominator


class _System:
    """The system A·y = (1, 0, …, 0), where the inverse of A has no negative entry."""

    def __init__(self, entries: Entries, size: int, check_time: Callable[[], None]) -> None:
        rows, columns, values = np.array(entries, np.int64).T
        self._matrix = coo_array((values, (rows, columns)), (size, size)).tocsr()
        self._size, self._check_time = size, check_time
        floats = self._matrix.astype(float)
        try:
            self._factors = splu(floats.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError:
            raise _IllConditionedError from None
        condition = abs(self._factors.solve(abs(floats) @ np.ones(size))).max() + 1
        if not condition < 2.0 ** (_DIGIT_BITS - _FEWEST_NEW_BITS):
            raise _IllConditionedError
        self._lost = math.ceil(math.log2(condition))
        self._shift = _DIGIT_BITS - self._lost

    def _digits(self) -> Iterator[NDArray[np.int64]]:
        """Yield the digits of y in the base 2^shift, from the first after the point."""
        residual = np.zeros(self._size, np.int64)
        residual[0] = 1
        while True:
            self._check_time()
            scaled = np.rint(np.ldexp(self._factors.solve(residual.astype(float)), self._shift))
            if not abs(scaled).max() < 2.0 ** (_DIGIT_BITS + 4):
                raise _IllConditionedError
            digits = scaled.astype(np.int64)
            # Both terms may wrap round. Their difference is small, and so comes out right.
            residual = (residual << self._shift) - self._matrix @ digits
            yield digits

    def denominator(self, most_bits: float) -> fmpz:
        """Return a multiple of the common denominator of y, unless luck is very bad."""
        weights = np.random.default_rng(0).integers(1 << _WEIGHT_BITS, size=(_PROBES, self._size))
        # The number of bits at the end of a sum that may be wrong.
        error = self._lost + _WEIGHT_BITS + self._size.bit_length() + 4
        sums, due = [0] * _PROBES, 2 * error + 128
        for count, digits in enumerate(self._digits(), 1):
            high, low = (weights @ (digits >> 26)).tolist(), (weights @ (digits % 2**26)).tolist()
            sums = [
                (s << self._shift) + (h << 26) + x for s, h, x in zip(sums, high, low, strict=True)
            ]
            if (bits := count * self._shift) < due:
                continue
            found = itertools.takewhile(bool, (_denominator(each, bits, error) for each in sums))
            if len(denominators := list(found)) == _PROBES:
                return fmpz(math.lcm(*denominators) * _SMALL_FACTORS)
            if bits > 2 * most_bits + error + 128:
                break
            due = bits * 5 // 4
        raise _IllConditionedError

    def numerators(self, denominator: fmpz) -> list[fmpz]:
        """Return y times its denominator."""
        count = (denominator.bit_length() + self._lost + 8) // self._shift + 1
        whole = _joined(itertools.islice(self._digits(), count), self._shift)
        half = fmpz(1) << (count * self._shift - 1)
        return [(denominator * each + half) >> (count * self._shift) for each in whole]


def _denominator(scaled: int, bits: int, error: int) -> int:
    """Return the denominator of a short fraction within 2^(error − bits) of scaled/2^bits, or 0."""
    near = Fraction(scaled, 1 << bits).limit_denominator(1 << (bits - error - 64) // 2)
    gap = abs(scaled * near.denominator - (near.numerator << bits))
    return near.denominator if gap <= near.denominator << error else 0


def _joined(digits: Iterable[NDArray[np.int64]], shift: int) -> Any:
    """Join digits into Python's integers. Equal lengths are joined first, which is fastest."""
    parts: list[tuple[Any, int]] = []

    def join_last_two() -> None:
        (low, low_bits), (high, high_bits) = parts.pop(), parts.pop()
        parts.append(((high << low_bits) + low, high_bits + low_bits))

    for each in digits:
        parts.append((each.astype(object), shift))
        while len(parts) > 1 and parts[-1][1] == parts[-2][1]:
            join_last_two()
    while len(parts) > 1:
        join_last_two()
    return parts[0][0]
