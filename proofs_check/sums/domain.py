"""Whether a formula is defined, and which signs it takes, for all values of some indices."""

import contextlib
import functools
from typing import Any

import attrs
import sympy
from sympy import S, oo

from proofs_check.constants.coefficients import Constant, never_negative, tidy
from proofs_check.failures import Undecided, check_time
from proofs_check.formulas import (
    ANY_SIGN,
    NOT_NEGATIVE,
    POSITIVE,
    Abs,
    Extreme,
    Held,
    Log,
    Rounding,
    Signs,
    Sum,
    derivative,
    is_whole,
    signs_of_product,
    substitute,
)
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Note, Special
from proofs_check.series.monomials import with_variable

_MOST_DERIVATIVES = 4
# The numbers of first terms that `signs_from` tries to check one by one.
_FIRST_TERMS = (0, 1, 2, 4, 8, 16)
_ZERO = frozenset({0})


def depends_only_on(e: Any, j: Any) -> bool:
    """Whether e depends on nothing but the index j and constants."""
    return all(symbol == j or isinstance(symbol, Constant) for symbol in e.free_symbols)


def _times(sign: int, signs: Signs) -> Signs:
    return frozenset(sign * s for s in signs)


def _is_mixed(signs: Signs) -> bool:
    return {-1, 1} <= signs


def _between(one: Signs, other: Signs) -> Signs:
    return frozenset(range(min(one | other), max(one | other) + 1))


def _plus(one: Signs, other: Signs) -> Signs:
    if _is_mixed(one | other):
        return ANY_SIGN
    return (one | other) - (frozenset() if 0 in one & other else _ZERO)


def _signs_of_series(series: Series) -> Signs:
    if series.sign is not None:
        return frozenset({series.sign})
    for s in (1, -1):
        if series.error is None and all(never_negative(tidy(s * c)) for _, c in series.terms):
            return frozenset({0, s})
    return ANY_SIGN


@attrs.frozen
class Domain:
    """Indices (j, low, high), each with bounds in those before it. Signs hold for small enough ε.

    If a formula is smooth in an index, its signs hold between the index's whole values too.
    """

    expander: Expander
    ranges: tuple[tuple[Any, Any, Any], ...] = ()
    _known: dict[Any, Signs] = attrs.field(factory=dict, init=False, eq=False)

    def within(self, j: Any, low: Any, high: Any) -> "Domain":
        """Add an index."""
        return Domain(self.expander, (*self.ranges, (j, low, high)))

    def involves(self, e: Any) -> bool:
        """Whether e depends on one of the indices."""
        return any(e.has(j) for j, _, _ in self.ranges)

    def holds(self, e: Any, allowed: Signs = NOT_NEGATIVE) -> bool:
        """Whether e can be shown to be defined, with no other sign than these."""
        try:
            return self.signs(e) <= allowed
        except Undecided:
            return False

    def signs(self, e: Any, derivatives: int = _MOST_DERIVATIVES) -> Signs:
        """Return the signs that e may take. Raise `Undecided` if it may be undefined."""
        if (e, derivatives) not in self._known:
            check_time()
            self._known[e, derivatives] = self._signs(e, derivatives)
        return self._known[e, derivatives]

    def _signs(self, e: Any, derivatives: int) -> Signs:
        of = functools.partial(self.signs, derivatives=derivatives)
        if not self.involves(e):
            return _signs_of_series(self.expander.series(e))
        if e.is_Symbol:
            return self._by_the_ends(e, derivatives)
        if isinstance(e, Sum):
            return self._of_sum(e)
        if isinstance(e, Special):
            return e.signs(of)
        parts = [of(argument) for argument in e.args]
        if e.is_Add:
            found = functools.reduce(_plus, parts)
            return self._of_difference(e, derivatives) if _is_mixed(found) else found
        if e.is_Mul or isinstance(e, Held):
            return signs_of_product(parts)
        if e.is_Pow:
            return _of_power(e, *parts)
        if e.func is sympy.exp:
            return POSITIVE
        if e.func is Log and parts[0] == POSITIVE:
            return of(e.args[0] - 1)
        if isinstance(e, Rounding):
            return self._of_rounding(e.direction, e.args[0])
        if isinstance(e, Abs):
            return frozenset(map(abs, parts[0]))
        if isinstance(e, Extreme):
            return _of_extreme(e.direction, parts)
        raise Undecided("{} cannot be shown to be defined on the whole range.", e)

    def _of_rounding(self, direction: int, x: Any) -> Signs:
        """⌈y⌉ > 0 just if y > 0, and ⌈y⌉ < 0 just if y ≤ −1."""
        y = direction * x
        here, shifted = self.signs(y), self.signs(y + 1)
        least = 1 if here == POSITIVE else 0 if shifted == POSITIVE or -1 not in here else -1
        most = -1 if 1 not in shifted else 0 if 1 not in here else 1
        return _times(direction, frozenset(range(min(least, most), max(least, most) + 1)))

    def _of_difference(self, e: Any, derivatives: int) -> Signs:
        j = self._last_range_in(e)[0]
        for term in e.args:
            factor, rounding = term.as_coeff_Mul()
            is_rounding = isinstance(rounding, Rounding) and rounding.has(j)
            if is_rounding and factor in (1, -1) and is_whole(e):
                inner = factor * rounding.args[0] + e - term
                return self._of_rounding(int(factor) * rounding.direction, inner)
            if isinstance(rounding, Extreme) and self.involves(rounding):
                sides = [self.signs(e - term + factor * side) for side in rounding.args]
                return _of_extreme(rounding.direction * factor, sides)
        numerator, denominator = e.as_numer_denom()
        if self.involves(denominator) and derivatives:
            with contextlib.suppress(Undecided):
                parts = (self.signs(x, derivatives - 1) for x in (tidy(numerator), denominator))
                if not _is_mixed(found := signs_of_product(parts)):
                    return found
        return self._by_the_ends(e, derivatives)

    def _last_range_in(self, e: Any) -> Any:
        return next(each for each in reversed(self.ranges) if e.has(each[0]))

    def _by_the_ends(self, e: Any, derivatives: int) -> Signs:
        """A function that is monotone in its last index lies between its values at the ends."""
        j, low, high = self._last_range_in(e)
        with contextlib.suppress(Undecided):
            slope = derivative(e, j)
            if slope.has(j) and not derivatives:
                return ANY_SIGN
            trend = self.signs(slope, derivatives - slope.has(j))
            if slope.has(j) and _is_mixed(trend):
                return ANY_SIGN
            first = self.signs(substitute(e, {j: low}), derivatives)
            onwards = first | _plus(first, trend)
            if high is oo or len(onwards) == 1:
                return onwards
            last = self.signs(substitute(e, {j: high}), derivatives)
            found = _between(first, last) & onwards & (last | _plus(last, _times(-1, trend)))
            return found or onwards  # `found` is empty only if the range is
        return ANY_SIGN

    def _of_sum(self, e: Any) -> Signs:
        term, k, low, high = e.args
        self.signs(low)
        if high is oo:
            if not depends_only_on(term, k):
                raise Undecided("{} cannot be shown to converge.", e)
            start = sympy.Dummy(k.name, integer=True)
            in_index(self.expander, Sum(term, k, start, oo), start)
        count = POSITIVE if high is oo else self.signs(high - low + 1)
        found = self.within(k, low, high).signs(term)
        if _is_mixed(found):
            return ANY_SIGN
        if count == POSITIVE:
            for end in (low,) if high is oo else (low, high):
                if 0 not in found or self.holds(substitute(term, {k: end}), found - _ZERO):
                    return found - _ZERO
        return found | _ZERO


def _of_extreme(direction: Any, parts: list[Signs]) -> Signs:
    """The signs of a maximum if the direction is positive, and else of a minimum."""
    pick = max if direction > 0 else min
    return frozenset(range(pick(map(min, parts)), pick(map(max, parts)) + 1))


def _of_power(e: Any, base: Signs, exponent: Signs) -> Signs:
    if base == POSITIVE:
        return POSITIVE
    if 0 not in base or -1 not in exponent:
        if e.exp.is_Integer:
            return frozenset(s ** (2 - int(e.exp) % 2) for s in base)
        if base <= NOT_NEGATIVE:
            return NOT_NEGATIVE
        if is_whole(e.exp):
            return base | POSITIVE
    raise Undecided("{} cannot be shown to be defined on the whole range.", e)


def in_index(expander: Expander, e: Any, j: Any) -> Series:
    """Expand a formula in an index alone, as that tends to infinity. Its steps name the index."""

    def for_large(message: str, *formulas: Any) -> Note:
        return f"For large {{}}: {message}", j, *(with_variable(S(x), j) for x in formulas)

    inner = expander.in_index(j)
    try:
        return inner.series(e)
    except Undecided as failure:
        raise Undecided(*for_large(*failure.args)) from None
    finally:
        expander.notes += [for_large(*note) for note in inner.notes]


def signs_from(expander: Expander, e: Any, j: Any, start: Any) -> Signs:
    """Return the signs of a formula in j alone, over all whole j ≥ start. Raise if undefined.

    The first values are looked at one by one, until the rest can be shown to have one sign.
    """
    first: Signs = frozenset()
    found, done = None, 0
    for count in _FIRST_TERMS:
        for n in range(done, count):
            first |= _signs_of_series(expander.at(e, j, S(start + n)))
        done = count
        try:
            rest = Domain(expander).within(j, S(start + count), oo).signs(e)
        except Undecided:
            if found is None and count == _FIRST_TERMS[-1]:
                raise
            continue
        found = first | rest
        if len(rest) == 1 or _is_mixed(first):
            break
    return ANY_SIGN if found is None else found
