"""Multiply a term out into parts F·t, where F is free of the index, and sum each t."""

import itertools
from typing import Any

import attrs
import sympy
from sympy import S

from proofs_check.constants.coefficients import bounded, span, tidy
from proofs_check.failures import Undecided
from proofs_check.formulas import (
    ANY_SIGN,
    POSITIVE,
    Floor,
    Held,
    Log,
    Min,
    Rounding,
    Sum,
    collect,
    power,
)
from proofs_check.sums.domain import Domain, depends_only_on

_MOST_PARTS = 64
_HIGHEST_POWER = 4


@attrs.frozen
class _Part:
    """factor·term·remainder, where the remainder is a product of unknowns θ in [0, 1]."""

    factor: Any
    term: Any
    remainder: Any = S.One

    def __mul__(self, other: "_Part") -> "_Part":
        return _Part(
            self.factor * other.factor, self.term * other.term, self.remainder * other.remainder
        )


def separated_with_remainders(e: Any, around: Domain) -> Any:
    """Also write ⌈x⌉ as x + θ. If t keeps its sign, Σ θ·t is Σ t times a mean of the θ."""
    return separated(e, around, with_remainders=True)


def separated(e: Any, around: Domain, with_remainders: bool = False) -> Any:
    """The identity Σ (F·t + G·u) = F·Σ t + G·Σ u."""
    term, j, low, high = e.args
    domain = around.within(j, low, high)
    parts = _parts(term, j, domain, with_remainders)
    factors = collect(((part.term, part.remainder), part.factor) for part in parts)
    if factors == {(term, S.One): 1} or not domain.holds(term, ANY_SIGN):
        return None
    total = S.Zero
    for (t, remainder), factor in factors.items():
        if remainder != 1 and not (domain.holds(t) or domain.holds(-t)):
            raise Undecided("{} cannot be shown to keep its sign.", t)
        mean = (
            remainder
            if remainder == 1
            else bounded("theta" if span(remainder)[0] == 0 else "B", *span(remainder))
        )
        total += factor * mean * Sum(t, j, low, high)
    return total


def _is_small(x: Any, domain: Domain) -> bool:
    """For |x| ≤ ½, ln(1 + x) is x − θ·x²."""
    return domain.holds(S.Half - x) and domain.holds(S.Half + x)


def _parts(e: Any, j: Any, domain: Domain, with_remainders: bool) -> list[_Part]:
    def of(x: Any) -> list[_Part]:
        return _parts(x, j, domain, with_remainders)

    def product(factors: list[Any]) -> list[_Part]:
        parts = [_Part(S.One, S.One)]
        for factor in factors:
            parts = [a * b for a, b in itertools.product(parts, of(factor))]
            if len(parts) > _MOST_PARTS:
                raise Undecided("{} has too many parts.", e)
        return parts

    if not e.has(j):
        return [_Part(e, S.One)]
    if depends_only_on(e, j):
        return [_Part(*e.as_independent(j, as_Add=False))]
    if e.is_Add or isinstance(e, Held):
        return [part for argument in e.args for part in of(argument)]
    if e.is_Mul:
        return product(list(e.args))
    if e.is_Pow and e.exp.is_Integer and 0 < e.exp <= _HIGHEST_POWER:
        return product([e.base] * int(e.exp))
    if isinstance(e, Rounding) and with_remainders:
        # An infinite sum of θs would diverge, so use ⌊x⌋ = x − θ·min(x, 1) there, for x ≥ 0.
        is_infinite = (
            e.func is Floor and domain.ranges[-1][2] is sympy.oo and domain.holds(e.args[0])
        )
        most = Min(e.args[0], 1) if is_infinite else S.One
        return [*of(e.args[0]), _Part(S(e.direction), most, bounded("theta", 0, 1))]
    if e.func is Log and with_remainders and _is_small(x := e.args[0] - 1, domain):
        return [*of(x), *(_Part(-S.One, S.One, bounded("theta", 0, 1)) * part for part in of(x**2))]
    if (e.is_Pow or e.func is sympy.exp) and not e.base.has(j) and domain.holds(e.base, POSITIVE):
        free, rest = tidy(e.exp).as_independent(j, as_Add=True)
        return [_Part(power(e.base, free), power(e.base, rest))]
    if e.func is Log or (e.is_Pow and not e.exp.has(j)):
        match of(e.args[0]):
            case [_Part(factor, term, 1)] if factor != 1 and domain.holds(factor, POSITIVE):
                if e.func is Log:
                    return [_Part(Log(factor), S.One), _Part(S.One, Log(term))]
                return [_Part(power(factor, e.exp), power(term, e.exp))]
    return [_Part(S.One, e)]
