"""Coefficients: bounded functions of ε, written as sympy expressions in bounded unknowns.

An unknown is the θ of ⌈u⌉ = u + θ, the constant that a Θ leaves open, or a user's positive
constant. Invariant: every coefficient stays bounded as ε → 0. So we divide by one, or take its
logarithm, only where `sign` shows that it also stays away from 0.
"""

import functools
import math
from typing import Any

import mpmath
import sympy
from sympy import S, oo

from proofs_check.verdicts import Undecided, check_time

Span = tuple[Any, Any]

# A power with more digits than about this is not worked out, but becomes an unknown constant.
_MOST_DIGITS = 300


class Bounded(sympy.Dummy):  # type: ignore[misc]
    """An unknown bounded function of ε with values in `span`.

    An infinite end means "some finite bound". `away` is ±1 if it also stays away from 0.
    """

    span: Span
    away: int | None


def bounded(name: str, low: Any, high: Any, away: int | None = None) -> Bounded:
    """Make a new unknown."""
    unknown = Bounded(name, real=True, **({"positive": True} if away == 1 else {}))
    unknown.span, unknown.away = (S(low), S(high)), away
    return unknown


def some_constant() -> Bounded:
    """Make an unknown that lies between two positive constants."""
    return bounded("C", 0, oo, away=1)


def enclosure(constant: Any, digits: int = 40) -> Any:
    """Return an interval that surely holds a constant, by arithmetic with outward rounding."""
    return _enclose(constant, _context(digits))


@functools.cache
def _context(digits: int) -> Any:
    context = mpmath.ctx_iv.MPIntervalContext()
    context.dps = digits
    return context


def _enclose(c: Any, iv: Any) -> Any:
    if c.is_Rational:
        return iv.mpf(c.p) / iv.mpf(c.q)
    if c in (S.Pi, S.Exp1):
        return +(iv.pi if c is S.Pi else iv.e)
    parts = [_enclose(argument, iv) for argument in c.args]
    if c.is_Add or c.is_Mul:
        return sum(parts) if c.is_Add else math.prod(parts)
    if c.is_Pow and c.exp.is_Integer:
        return parts[0] ** int(c.exp)
    if c.func is sympy.exp:
        return iv.exp(parts[0])
    if (c.is_Pow or c.func is sympy.log) and parts[0].a > 0:
        return iv.exp(parts[1] * iv.log(parts[0])) if c.is_Pow else iv.log(parts[0])
    raise Undecided("The constant {} is not one that can be enclosed.", c)


def _constant_sign(c: Any) -> int | None:
    if c.is_Rational or c.is_infinite:
        return int(sympy.sign(c))
    for digits in (40, 2500):
        interval = enclosure(c, digits)
        if interval.a > 0 or interval.b < 0:
            return 1 if interval.a > 0 else -1
    return 0 if sympy.cancel(sympy.radsimp(c)) == 0 or sympy.simplify(c) == 0 else None


@functools.lru_cache(maxsize=1 << 14)
def sign(c: Any) -> int | None:
    """Return ±1 if c has that sign and stays away from 0, 0 if c is 0, and None if unknown."""
    if not c.free_symbols:
        return _constant_sign(c)
    if c.is_Symbol and getattr(c, "away", 1):
        return int(getattr(c, "away", 1))
    if c.func is sympy.exp or (c.is_Pow and sign(c.base) == 1):
        return 1
    if c.is_Pow and c.exp.is_Integer and sign(c.base) == -1:
        return -1 if c.exp % 2 else 1
    signs = [sign(argument) for argument in c.args] if c.is_Mul or c.is_Add else []
    if c.is_Mul and None not in signs:
        return math.prod(s for s in signs if s is not None)
    for s in (1, -1):
        rest = (a for a, own in zip(c.args, signs, strict=False) if own != s)
        if c.is_Add and s in signs and all(never_negative(s * a) for a in rest):
            return s
    if c.func is sympy.log and (beside_one := sign(tidy(c.args[0] - 1))) is not None:
        return beside_one
    if c.is_Add and (factored := sympy.factor_terms(c)).is_Mul and len(factored.args) > 1:
        signs = [None if factor == c or factor == -c else sign(factor) for factor in factored.args]
        if None not in signs:
            return math.prod(s for s in signs if s is not None)
    low, high = span(c)
    return 1 if sign(low) == 1 else -1 if sign(high) == -1 else None


def never_negative(c: Any) -> bool:
    """Say whether c ≥ 0 can be shown."""
    return sign(span(c)[0]) in (0, 1)


def least(*constants: Any) -> Any:
    """Return the least of some constants, which may be infinite."""
    best = constants[0]
    for other in constants[1:]:
        gap = 0 if other == best else sign(tidy(other - best))
        if gap is None:
            raise Undecided("The constants {} and {} cannot be told apart.", best, other)
        best = other if gap < 0 else best
    return best


def greatest(*constants: Any) -> Any:
    """Return the greatest of some constants, which may be infinite."""
    return -least(*(-c for c in constants))


def _times(a: Any, b: Any) -> Any:
    """Multiply two ends of spans. An infinite end stands for a finite number, so 0 wins."""
    if not (a.is_infinite or b.is_infinite):
        return a * b
    signs = sign(a), sign(b)
    if None in signs:
        raise Undecided("The sign of {} or {} cannot be decided.", a, b)
    return S.Zero if 0 in signs else oo if signs[0] == signs[1] else -oo


def _product(one: Span, other: Span) -> Span:
    corners = [_times(a, b) for a in one for b in other]
    return least(*corners), greatest(*corners)


def _log_span(c: Any) -> Span:
    low, high = span(c)
    return logarithm(low) if sign(low) == 1 else -oo, oo if high is oo else logarithm(high)


@functools.lru_cache(maxsize=1 << 14)
def span(c: Any) -> Span:
    """Return exact constants between which c lies."""
    if not c.free_symbols:
        return c, c
    if c.is_Symbol:
        return getattr(c, "span", (S.Zero, oo))
    if c.is_Add:
        lows, highs = zip(*map(span, c.args), strict=True)
        return -oo if -oo in lows else sum(lows), oo if oo in highs else sum(highs)
    if c.is_Mul:
        return functools.reduce(_product, map(span, c.args))
    if c.func is sympy.log:
        return _log_span(c.args[0])
    if c.func is sympy.exp:
        low, high = span(c.args[0])
    elif c.is_Pow and sign(c.base) == 1:
        low, high = _product(_log_span(c.base), span(c.exp))
    elif c.is_Pow and c.exp.is_Integer and 0 < c.exp <= 64:
        return functools.reduce(_product, [span(c.base)] * int(c.exp))
    else:
        return -oo, oo
    return (
        S.Zero if low is -oo or _is_huge(low) else tidy(sympy.exp(tidy(low))),
        oo if high is oo or _is_huge(high) else tidy(sympy.exp(tidy(high))),
    )


def tidy(c: Any) -> Any:
    """Bring a coefficient to a form in which equal terms cancel."""
    check_time()
    return c if c.is_Atom else c.expand()


def _is_huge(exponent: Any) -> bool:
    parts = [
        part.as_independent(sympy.Symbol, as_Add=False)[0] for part in sympy.Add.make_args(exponent)
    ]
    return any(abs(enclosure(part)).b > 2.3 * _MOST_DIGITS for part in parts)


def exponential(c: Any) -> Any:
    """Return e^c."""
    return some_constant() if _is_huge(c) else tidy(sympy.exp(c))


def logarithm(c: Any) -> Any:
    """Return ln c for a coefficient of sign 1. ln 12 becomes 2·ln 2 + ln 3, which can cancel."""
    if c.is_Rational and max(c.p, c.q) < 10**12:
        return sympy.Add(*(k * sympy.log(p) for p, k in sympy.factorrat(c).items()))
    if c.is_Mul and all(sign(factor) == 1 for factor in c.args):
        return sympy.Add(*map(logarithm, c.args))
    if c.is_Pow and sign(c.base) == 1:
        return c.exp * logarithm(c.base)
    return c.args[0] if c.func is sympy.exp else sympy.log(c)


def power(c: Any, exponent: Any) -> Any:
    """Return c^exponent for a coefficient of sign 1."""
    return (
        c**exponent
        if exponent.is_Rational and abs(exponent) <= 64
        else exponential(tidy(exponent * logarithm(c)))
    )
