"""Coefficients: bounded functions of ε, written as sympy expressions in bounded unknowns.

An unknown is the θ of ⌈u⌉ = u + θ, the constant that a Θ leaves open, or a user's
constant. Invariant: every coefficient stays bounded as ε → 0. So we divide by one, or take its
logarithm, only where `sign` shows that it also stays away from 0.
"""

import functools
import math
from typing import Any

import flint
import sympy
from sympy import S, oo

from proofs_check import formulas
from proofs_check.constants.enclosures import PRECISIONS, enclosed_sign
from proofs_check.failures import CaseSplit, Undecided, check_time
from proofs_check.formulas import NOT_NEGATIVE, Held, Log, collect_in

# The ends of a closed interval.
Span = tuple[Any, Any]

# The highest exponent for which a power is multiplied out.
_HIGHEST_POWER = 64


class Bounded(sympy.Dummy):  # type: ignore[misc]
    """An unknown bounded function of ε with values in `span`.

    An infinite end means "some finite bound". `away` is ±1 if it also stays away from 0. A `fixed`
    one is the same for all ε.
    """

    span: Span
    away: int | None
    fixed = False


class Constant(sympy.Dummy):  # type: ignore[misc]
    """The user's `symbol`, with a value in `span` that its `region` allows."""

    span: Span
    symbol: Any
    region: Any


def _region_of(c: Any) -> Any:
    """The region of a coefficient that holds the user's constants, and no other unknown."""
    regions = {getattr(symbol, "region", None) for symbol in c.free_symbols}
    return regions.pop() if len(regions) == 1 else None


def varies(c: Any) -> bool:
    """Whether a coefficient may depend on ε."""
    return not all(unknown.fixed for unknown in c.atoms(Bounded))


def bounded(name: str, low: Any, high: Any, away: int | None = None) -> Bounded:
    """Make a new unknown."""
    unknown = Bounded(name, real=True, **({"positive": True} if away == 1 else {}))
    unknown.span, unknown.away = (S(low), S(high)), away
    return unknown


def some_constant() -> Bounded:
    """Make an unknown that lies between two positive constants."""
    return bounded("C", 0, oo, away=1)


def is_zero(c: Any) -> bool:
    """Whether c is 0 by algebra alone, once its denominators are cleared."""
    c = tidy(c)
    return bool(c == 0 or (c.is_Add and tidy(c.as_numer_denom()[0]) == 0))


def _constant_sign(c: Any) -> int | None:
    if c.is_Rational or c in (oo, -oo):
        return 1 if c > 0 else -1 if c < 0 else 0
    for bits in PRECISIONS:
        if found := enclosed_sign(c, bits):
            return found
        if is_zero(c):
            return 0
    return None


@functools.lru_cache(maxsize=1 << 14)
def sign(c: Any) -> int | None:
    """Return ±1 if c has that sign and stays away from 0, 0 if c is 0, and None if unknown."""
    if not c.free_symbols:
        return _constant_sign(c)
    if region := _region_of(c):
        signs = region.signs(c)
        return min(signs) if len(signs) == 1 else None
    if c.is_Symbol and c.is_positive:
        return 1
    if isinstance(c, Bounded) and c.away:
        return c.away
    if isinstance(c, Held):
        return sign(c.args[0])
    if c.func is sympy.exp or (c.is_Pow and sign(c.base) == 1):
        return 1
    if c.is_Pow and c.exp.is_Integer and sign(c.base) == -1:
        return -1 if c.exp % 2 else 1
    signs = [sign(argument) for argument in c.args] if c.is_Mul else [None]
    if None not in signs or 0 in signs:
        return math.prod(s for s in signs if s is not None)
    groups = _grouped(c) if c.is_Add else []
    for s in (1, -1):
        leads = any((sign(fixed) or 0) * (sign(rest) or 0) == s for fixed, rest in groups)
        if leads and _are_never_negative([(s * fixed, rest) for fixed, rest in groups]):
            return s
    if c.func is Log and (beside_one := sign(tidy(c.args[0] - 1))) is not None:
        return beside_one
    if c.is_Add and (factored := sympy.factor_terms(c)).is_Mul and len(factored.args) > 1:
        signs = [None if factor == c or factor == -c else sign(factor) for factor in factored.args]
        if None not in signs:
            return math.prod(s for s in signs if s is not None)
    low, high = span(c)
    return 1 if sign(low) == 1 else -1 if sign(high) == -1 else None


def decided_sign(c: Any) -> int | None:
    """Do as `sign`, but raise `CaseSplit` if the sign depends on the user's constants."""
    if (found := sign(c)) is None and c.has(Constant):
        for fixed, _ in _grouped(c):
            region = _region_of(fixed)
            if region and (form := region.undecided_factor(fixed)) is not None:
                raise CaseSplit(form)
    return found


def _grouped(c: Any) -> list[tuple[Any, Any]]:
    """Write c as Σ fixed·rest, where `fixed` is free of bounded unknowns."""
    return [(fixed, rest) for rest, fixed in collect_in(c, Bounded).items()]


def _are_never_negative(products: list[tuple[Any, Any]]) -> bool:
    def holds(c: Any) -> bool:
        region = _region_of(c)
        return bool(region.signs(c) <= NOT_NEGATIVE if region else sign(span(c)[0]) in (0, 1))

    return all(any(holds(s * a) and holds(s * b) for s in (1, -1)) for a, b in products)


@functools.lru_cache(maxsize=1 << 14)
def never_negative(c: Any) -> bool:
    """Say whether c ≥ 0 can be shown."""
    return _are_never_negative(_grouped(c)) or sign(span(c)[0]) in (0, 1)


def _gap(a: Any, b: Any) -> int | None:
    """The sign of a − b, for different constants that may be infinite."""
    return 1 if a is oo or b is -oo else -1 if a is -oo or b is oo else sign(tidy(a - b))


def least(*constants: Any) -> Any:
    """Return the least of some constants, which may be infinite."""
    best = constants[0]
    for other in constants[1:]:
        gap = 0 if other == best else _gap(other, best)
        if gap is None:
            raise Undecided("The constants {} and {} cannot be told apart.", best, other)
        best = other if gap < 0 else best
    return best


def greatest(*constants: Any) -> Any:
    """Return the greatest of some constants, which may be infinite."""
    return -least(*(-c for c in constants))


def _times(a: Any, b: Any) -> Any:
    """Multiply two ends of spans. An infinite end stands for a finite number, so 0·∞ is 0."""
    if not {a, b} & {oo, -oo}:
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
        return getattr(c, "span", (-oo, oo))
    if isinstance(c, Held):
        return span(c.args[0])
    if c.is_Add:
        lows, highs = zip(*map(span, c.args), strict=True)
        return -oo if -oo in lows else sum(lows), oo if oo in highs else sum(highs)
    if c.is_Mul:
        return functools.reduce(_product, map(span, c.args))
    if c.func is Log:
        return _log_span(c.args[0])
    if c.func is sympy.exp:
        low, high = span(c.args[0])
    elif c.is_Pow and sign(c.base) == 1:
        low, high = _product(_log_span(c.base), span(c.exp))
    elif c.is_Pow and c.exp.is_Integer and 0 < c.exp <= _HIGHEST_POWER:
        return functools.reduce(_product, [span(c.base)] * int(c.exp))
    else:
        return -oo, oo
    return S.Zero if low is -oo else exponential(low), oo if high is oo else exponential(high)


@functools.lru_cache(maxsize=1 << 16)
def tidy(c: Any) -> Any:
    """Multiply a coefficient out, so that equal terms cancel."""
    check_time()
    if isinstance(c, Held):
        return tidy(c.args[0])
    if c.is_Add:
        return sympy.Add(*map(tidy, c.args))
    if c.func is sympy.exp:
        return exponential(c.args[0])
    if c.is_Pow and c.exp.is_Integer and abs(c.exp) <= _HIGHEST_POWER:
        base = tidy(c.base)
        if not (base.is_Add and c.exp > 0):
            raised = formulas.power(base, c.exp)
            return c if raised == c else tidy(raised)
        return functools.reduce(_multiplied_out, [base] * int(c.exp))
    if c.is_Mul:
        factors = tuple(map(tidy, c.args))
        if factors != c.args or any(factor.is_Add for factor in factors):
            return functools.reduce(_multiplied_out, factors)
    return c


def _multiplied_out(one: Any, other: Any) -> Any:
    terms = sympy.Add.make_args
    return sympy.Add(*(tidy(a * b) for a in terms(one) for b in terms(other)))


def exponential(c: Any) -> Any:
    """Return e^c, with e^(q·ln x) as x^q for a moderate rational q."""
    factors = []
    for term in sympy.Add.make_args(tidy(c)):
        q, rest = term.as_coeff_Mul()
        is_power = rest.func is Log and abs(q) <= 1000 and q.q <= _HIGHEST_POWER
        factors.append(tidy(formulas.power(rest.args[0], q)) if is_power else sympy.exp(term))
    return sympy.Mul(*factors)


def logarithm(c: Any) -> Any:
    """Return ln c for a coefficient of sign 1. ln 12 becomes 2·ln 2 + ln 3, which can cancel."""
    if c.is_Rational:
        return _logarithm_of_whole(c.p) - _logarithm_of_whole(c.q)
    if isinstance(c, Held):
        return logarithm(c.args[0])
    if c.is_Mul and all(sign(factor) == 1 for factor in c.args):
        return sympy.Add(*map(logarithm, c.args))
    if c.is_Pow and sign(c.base) == 1:
        return c.exp * logarithm(c.base)
    return c.args[0] if c.func is sympy.exp else Log(c)


def _logarithm_of_whole(n: int) -> Any:
    factors = flint.fmpz(n).factor() if n < 10**18 else flint.fmpz(n).factor_smooth()
    return sympy.Add(*(int(k) * Log(int(p)) for p, k in factors))


def power(c: Any, exponent: Any) -> Any:
    """Return c^exponent for a coefficient of sign 1."""
    if exponent.is_Integer and abs(exponent) <= _HIGHEST_POWER:
        return c**exponent
    return exponential(exponent * logarithm(c))
