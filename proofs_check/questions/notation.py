"""Rewrite a formula the way that people write it. What comes out is only for printing."""

import math
from typing import Any

import sympy
from sympy import S

from proofs_check.formulas import Held, Inert, Log, Sum, power, rebuilt, unheld
from proofs_check.series.monomials import EPS, LAMBDA

_LARGEST_BASE = 10**6


class Log2(Inert):
    word, latex = "log₂", r"\log_2\left({}\right)"


class Product(Inert):
    word, latex = "prod", r"\prod_{{{1}={2}}}^{{{3}}} \left({0}\right)"


def familiar(e: Any) -> Any:
    """Write e^(2n·ln 2) as 4ⁿ, ln x/ln 2 as log₂ x, and b/a − c/a in an exponent as (b − c)/a."""
    if e.func is sympy.exp:
        return _as_power(e.exp)
    if (e.is_Add or e.is_Mul) and not e.free_symbols and (quotient := _as_logarithm(e)) is not None:
        return quotient
    if e.is_Pow and not e.exp.is_Rational:
        return Held(familiar(e.base)) ** _over_denominators(familiar(e.exp))
    if e.is_Mul and (merged := _with_log2(e)) is not None:
        return merged
    return rebuilt(e, familiar) if e.free_symbols else _factored(rebuilt(e, familiar))


def _as_logarithm(e: Any) -> Any:
    """Write log₃ 4 as log(4)/log(3). Where the base is a power of 2, log₂ serves."""
    plain = e.replace(lambda part: isinstance(part, Held), unheld)
    numbers = []
    for side in plain.as_numer_denom():
        terms = [term.as_coeff_Mul() for term in sympy.Add.make_args(sympy.expand_mul(side))]
        if not all(log.func is Log and q.is_Integer and abs(q) <= 20 for q, log in terms):
            return None
        numbers.append(sympy.Mul(*(log.args[0] ** q for q, log in terms)))
    if not all(x.is_Rational and x.p * x.q < _LARGEST_BASE and x != 1 for x in numbers):
        return None
    top, base = numbers if numbers[1] > 1 else (1 / x for x in numbers)
    if (base.p * base.q).bit_count() == 1:
        return None
    return (Log(top) if top > 1 else -Log(1 / top)) / Log(base)


def _argument_of_log(factor: Any) -> Any:
    return 1 / EPS if factor == LAMBDA else factor.args[0] if factor.func is Log else None


def _as_power(exponent: Any) -> Any:
    if isinstance(exponent, Sum) and exponent.args[0].func is Log:
        return Product(*map(familiar, (exponent.args[0].args[0], *exponent.args[1:])))
    factors = sympy.Mul.make_args(exponent)
    exponent = sympy.Mul(
        *(_factored(factor) if factor.free_symbols else factor for factor in factors)
    )
    factors = sympy.Mul.make_args(exponent)
    for factor in sorted(factors, key=lambda factor: not factor.free_symbols):
        terms = [term.as_coeff_Mul() for term in sympy.Add.make_args(factor)]
        if any(
            _argument_of_log(log) is None or not q.is_Integer or abs(q) > 20 for q, log in terms
        ):
            continue
        base, rest = sympy.Mul(*(_argument_of_log(log) ** q for q, log in terms)), exponent / factor
        q, others = rest.as_coeff_Mul()
        if base.is_Rational and q.is_Integer and abs(q) <= 20 and base ** abs(q) < _LARGEST_BASE:
            base, rest = base ** abs(q), others if q > 0 else -others
        return Held(familiar(base)) ** _over_denominators(familiar(rest))
    return sympy.exp(familiar(exponent))


def _with_log2(e: Any) -> Any:
    powers = [(unheld(b), k) for b, k in (f.as_base_exp() for f in e.args)]
    left = sympy.Add(*(k for base, k in powers if base == Log(2)))
    if left == 0 or not left.is_Rational:
        return None
    factors = []
    for base, k in powers:
        if base == Log(2):
            continue
        # log(2)/log(3) is easier to read than 1/log₂(3).
        may_join = _argument_of_log(base) is not None and (left < 0 or base.free_symbols)
        if may_join and k.is_Rational and left and -1 <= k / left < 0:
            factors.append(Log2(familiar(_argument_of_log(base))) ** k)
            left += k
        else:
            factors.append(familiar(sympy.exp(k) if base is S.Exp1 else power(base, k)))
    return sympy.Mul(*factors, Log(2) ** left)


def _over_denominators(e: Any) -> Any:
    groups: dict[Any, list[Any]] = {}
    for term in sympy.Add.make_args(e):
        below = [
            f for f in sympy.Mul.make_args(term) if f.is_Pow and f.exp == -1 and f.free_symbols
        ]
        groups.setdefault(sympy.Mul(*below), []).append(term / sympy.Mul(*below))
    return sympy.Add(
        *(
            sympy.Add(*terms) if below == 1 else _factored(sympy.Add(*terms)) * below
            for below, terms in groups.items()
        )
    )


def _factored(e: Any) -> Any:
    """Take the common factors out of a sum."""
    if not e.is_Add:
        return e
    numbers, rests = zip(*(term.as_coeff_Mul() for term in e.args), strict=True)
    shared = set.intersection(*(set(sympy.Mul.make_args(rest)) for rest in rests))
    common = sympy.Mul(*shared) / math.lcm(*(number.q for number in numbers))
    return e if common == 1 else common * Held(sympy.Add(*(term / common for term in e.args)))
