"""The few operations that the schedule and the cost formulas need, here in exact numbers.

The formulas take an `Arithmetic` as an argument. `plan` gives them this one, and the prover gives
them one made of sympy expressions, so the formulas that are proved are the formulas that run.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.rationals import ceil_log2


@attrs.frozen(kw_only=True)
class Arithmetic:
    """A table of operations. Sums, products, quotients and powers are Python's own."""

    ceil: Callable[[Any], Any]
    max: Callable[[Any, Any], Any]
    min: Callable[[Any, Any], Any]
    ceil_sqrt: Callable[[Any], Any]
    ceil_log2: Callable[[Any], Any]
    # x ↦ ⌈log₂ x + log₂ log₂ x⌉
    ceil_log2_and_loglog2: Callable[[Any], Any]


def ceil_sqrt(n: int) -> int:
    """⌈√n⌉ for n ≥ 1."""
    return math.isqrt(n - 1) + 1


def _ceil_log2_and_loglog2(x: Fraction) -> int:
    """⌈log₂(x·log₂ x)⌉ for a rational x > 2."""
    if x == 2 ** ceil_log2(x):
        return ceil_log2(x * ceil_log2(x))
    # Now log₂ x is irrational, so x·log₂ x is no power of two, and enough digits will decide.
    digits = 30
    while True:
        with decimal.localcontext(decimal.Context(prec=digits + 10)):
            logarithm = (Decimal(x.numerator) / x.denominator).ln() / Decimal(2).ln()
        product, slack = x * Fraction(logarithm), Fraction(1, 10**digits)
        if (level := ceil_log2(product * (1 - slack))) == ceil_log2(product * (1 + slack)):
            return level
        digits *= 2


EXACT = Arithmetic(
    ceil=math.ceil,
    max=max,
    min=min,
    ceil_sqrt=ceil_sqrt,
    ceil_log2=ceil_log2,
    ceil_log2_and_loglog2=_ceil_log2_and_loglog2,
)
