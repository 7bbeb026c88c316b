"""Inner sums that depend on an outer index are closed, or made functions of one bound."""

from collections.abc import Sequence
from typing import Any

import sympy

from proofs_check.formulas import Max, Sum, rebuilt, substitute
from proofs_check.series.arithmetic import Series
from proofs_check.sums import binomial, closed_forms, linearity, pieces, shifting
from proofs_check.sums.domain import Domain, depends_only_on
from proofs_check.sums.summation import Identity, Summation

# The numbers of terms to split off each end of the outer sum, tried in turn. An inner range may
# run backwards at the first or last values of the outer index.
_ENDS_SPLIT_OFF = (0, 2)


def _from_a_fixed_start(e: Any, around: Domain) -> Any:
    """A sum between two moving bounds is a difference of two sums from a fixed start."""
    term, j, low, high = e.args
    if low.is_Integer or high is sympy.oo or not depends_only_on(term, j):
        return None
    for start in (2, 1, 0):
        if around.holds(low - start) and around.holds(high - low + 1):
            return Sum(term, j, start, high) - Sum(term, j, start, low - 1)
    return None


def _with_clamped_range(e: Any, around: Domain) -> Any:
    """Raise the upper bound to at least low − 1. The sum is the same, and a closed form holds."""
    term, j, low, high = e.args
    if high is sympy.oo or high.has(Max) or around.holds(high - low + 1):
        return None
    return closed_forms.closed(Sum(term, j, low, Max(high, low - 1)), around)


_CLOSING = (closed_forms.closed, binomial.closed)
_ALL = (
    *_CLOSING,
    pieces.split,
    linearity.separated,
    shifting.shifted,
    _from_a_fixed_start,
    _with_clamped_range,
)


def with_inner_sums_closed(s: Summation) -> Series | None:
    """Replace the inner sums that have closed forms, and use no other identity."""
    return _rewritten(s, _CLOSING, "With its inner sums in closed form")


def with_inner_sums_apart(s: Summation) -> Series | None:
    """Take the outer index out of the terms of the inner sums."""
    return _rewritten(s, _ALL, "With its inner sums rewritten")


def _rewritten(s: Summation, identities: Sequence[Identity], reason: str) -> Series | None:
    if not any(inner.has(s.j) for inner in s.term.atoms(Sum)):
        return None
    for count in _ENDS_SPLIT_OFF:
        low, high = s.low + count, s.high if s.high is sympy.oo else s.high - count
        if count and (high is sympy.oo or not Domain(s.expander).holds(high - low)):
            return None
        term = _with_identities(s.term, Domain(s.expander).within(s.j, low, high), identities)
        if term != s.term:
            ends = [end for n in range(count) for end in (s.low + n, s.high - n)]
            equal = Sum(term, s.j, low, high) + sum(substitute(s.term, {s.j: x}) for x in ends)
            return s.rewritten(reason, equal)
    return None


def _with_identities(e: Any, around: Domain, identities: Sequence[Identity]) -> Any:
    """Apply the identities to every inner sum, from the inside out, for as long as one applies."""
    if not (e.has(Sum) and around.involves(e)):
        return e
    if not isinstance(e, Sum):
        return rebuilt(e, lambda argument: _with_identities(argument, around, identities))
    term, j, low, high = e.args
    e = Sum(_with_identities(term, around.within(j, low, high), identities), j, low, high)
    for identity in identities:
        if (equal := identity(e, around)) is not None:
            return _with_identities(equal, around, identities)
    return e
