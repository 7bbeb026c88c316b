"""Linear summands, and polynomials times geometric terms, and their exact sums."""

import itertools
from collections.abc import Callable
from typing import Any

import sympy
from sympy import S

from proofs_check.formulas import (
    ANY_SIGN,
    POSITIVE,
    Held,
    collect,
    is_plainly_positive,
    power,
    substitute,
)
from proofs_check.sums.domain import Domain

_HIGHEST_DEGREE = 12

# {(n, r): c} stands for Σ c·jⁿ·rʲ.
Polynomial = dict[tuple[int, Any], Any]
IsPositive = Callable[[Any], bool]


def affine_parts(e: Any, j: Any) -> tuple[Any, Any] | None:
    """Return (a, b), both free of j, if e is a + b·j."""
    if not e.has(j):
        return e, S.Zero
    if e == j:
        return S.Zero, S.One
    if isinstance(e, Held):
        return affine_parts(e.args[0], j)
    if e.is_Add:
        parts = [affine_parts(argument, j) for argument in e.args]
        if None not in parts:
            return tuple(sympy.Add(*column) for column in zip(*parts, strict=True))
    elif e.is_Mul:
        factor, rest = e.as_independent(j, as_Add=False)
        if not rest.is_Mul and (inner := affine_parts(rest, j)):
            return factor * inner[0], factor * inner[1]
    return None


def closed(e: Any, around: Domain) -> Any:
    """Return the sum of polynomials times geometric terms, if its range never runs backwards."""
    term, j, low, high = e.args
    parts = polynomial_of(term, j, lambda base: around.holds(base, POSITIVE))
    if parts is None or any(n > _HIGHEST_DEGREE for n, _ in parts):
        return None
    if not (high is S.Infinity or around.holds(high - low + 1)):
        return None
    polynomial: Polynomial = {}
    for (n, ratio), c in parts.items():
        if not (around.holds(ratio, POSITIVE) and around.holds(c, ANY_SIGN)):
            return None
        side = around.signs(ratio - 1)
        if len(side) > 1 or (high is S.Infinity and side != {-1}):
            return None
        key = (n, S.One if side == {0} else ratio)
        polynomial[key] = polynomial.get(key, 0) + c
    return closed_form(polynomial, low, high)


def closed_form(polynomial: Polynomial, low: Any, high: Any) -> Any:
    """Σ jⁿ·rʲ is (r·d/dr)ⁿ of the geometric series. Up to ∞, each r must be below 1."""
    r, a, b = sympy.Dummy("r", positive=True), sympy.Dummy("a"), sympy.Dummy("b")
    total = S.Zero
    for (n, ratio), c in polynomial.items():
        if ratio == 1:
            faulhaber = sympy.bernoulli(n + 1, a) - sympy.bernoulli(n + 1, b)
            total += c * faulhaber.xreplace({a: high + 1, b: low}) / (n + 1)
            continue
        before = r**a / (r - 1)
        for _ in range(n):
            before = sympy.expand(r * before.diff(r) / r**a, multinomial=False, deep=False) * r**a
        total -= c * substitute(before, {r: ratio, a: low})
        if high is not S.Infinity:
            total += c * substitute(before, {r: ratio, a: high + 1})
    return total


def polynomial_of(e: Any, j: Any, positive: IsPositive = is_plainly_positive) -> Polynomial | None:
    """Write e as Σ c·jⁿ·rʲ, if it is of that form with bases that are `positive`."""
    if not e.has(j):
        return {(0, S.One): e}
    if e == j:
        return {(1, S.One): S.One}
    if e.is_Pow or e.func is sympy.exp:
        base, exponent = e.as_base_exp() if e.func is sympy.exp else e.args
        if not base.has(j) and positive(base) and (line := affine_parts(exponent, j)):
            return {(0, power(base, line[1])): power(base, line[0])}
        if not (exponent.is_Integer and 0 < exponent <= _HIGHEST_DEGREE):
            return None
        parts = [polynomial_of(base, j, positive)] * int(exponent)
    elif e.is_Add or e.is_Mul:
        parts = [polynomial_of(argument, j, positive) for argument in e.args]
    else:
        return None
    total: Polynomial = {} if e.is_Add else {(0, S.One): S.One}
    for part in parts:
        if part is None:
            return None
        if e.is_Add:
            total = collect([*total.items(), *part.items()])
        else:
            products = itertools.product(total.items(), part.items())
            total = collect(((n + m, r * s), c * d) for ((n, r), c), ((m, s), d) in products)
    return total
