"""A factor e^(−c·j^p), with c → 0, cuts the sum off where c·j^p is 1."""

from typing import Any

import sympy

from proofs_check.formulas import POSITIVE, Floor, Held, Log, Sum, power
from proofs_check.series.arithmetic import Series
from proofs_check.series.monomials import compare
from proofs_check.sums.summation import Summation

# The power of cut/j that bounds the factor beyond the cut. Any fixed power would be sound.
_DECAY = 16


def by_a_cutoff(s: Summation) -> Series | None:
    """The factor is at least 1/e before the cut, and O((cut/j)¹⁶) after it."""
    if not (s.low.is_Integer and s.low >= 0):
        return None
    for factor in sympy.Mul.make_args(s.term):
        rest = s.term / factor
        if (cut := _cut(factor, s)) is None or not s.domain.holds(rest):
            continue
        is_inside = s.high is sympy.oo or s.expander.series(s.high - cut).sign == 1
        below = Sum(rest, s.j, s.low, Floor(cut) if is_inside else s.high)
        beyond = Sum(rest * power(cut / s.j, _DECAY), s.j, Floor(cut) + 1, s.high)
        s.note(
            "The factor {} lies between 1/e and 1 up to {} = {}, and is O({}) beyond.",
            *(factor, s.j, cut, power(cut / s.j, _DECAY)),
        )
        lower = s.expand(below)
        upper = s.expand(beyond) if is_inside else s.expander.zero
        if not (is_inside or s.expander.series(cut - s.high).sign in (0, 1)):
            return None
        if (
            lower.size is None
            or lower.sign != 1
            or (upper.size and compare(upper.size, lower.size) > 0)
        ):
            return None
        return lower.of_order(lower.size)
    return None


def _cut(factor: Any, s: Summation) -> Any:
    if not (factor.is_Pow or factor.func is sympy.exp) or factor.base.has(s.j):
        return None
    outer, inner = factor.exp.as_independent(s.j, as_Add=False)
    base, p = inner.as_base_exp()
    if base not in (s.j, Held(s.j)) or not (p.is_Rational and p > 0):
        return None
    if not s.domain.holds(factor.base, POSITIVE):
        return None
    c = -outer * Log(factor.base)
    rate = s.expander.series(c)
    return power(c, -1 / p) if rate.sign == 1 and rate.tends_to_zero else None
