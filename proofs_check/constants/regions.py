"""The values that a user's constants may take, and the signs that follow from that."""

import collections
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import sympy
from sympy import S, oo

from proofs_check.constants import linear
from proofs_check.constants.coefficients import Constant, logarithm, sign, span, tidy
from proofs_check.constants.enclosures import rational_bounds
from proofs_check.failures import NotReal
from proofs_check.formulas import (
    ANY_SIGN,
    NOT_NEGATIVE,
    Held,
    Log,
    Signs,
    collect,
    collect_in,
    signs_of_product,
    substitute,
)

# A form in the user's symbols, and the signs that it may have.
Condition = tuple[Any, Signs]

_HIGHEST_DEGREE = 8


class Region:
    """The values of some symbols that meet some conditions.

    `values` gives each symbol as a formula in new `Constant`s, which know this region. An equation
    is solved for a symbol where it can be, so that what it makes equal also cancels.
    """

    def __init__(self, symbols: Sequence[Any], conditions: Sequence[Condition]) -> None:
        self.symbols, self.conditions = tuple(symbols), tuple(conditions)
        solved = _solved(symbols, [form for form, signs in conditions if signs == {0}])
        known = [(tidy(substitute(form, solved)), signs) for form, signs in conditions]
        rows = _rows(known)
        constants = {}
        for symbol in set().union(*(value.free_symbols for value in solved.values())):
            positive = not linear.is_feasible(rows + linear.rows_of(-symbol, NOT_NEGATIVE))
            facts = {"real": True, "positive": positive or None, "integer": symbol.is_integer}
            constants[symbol] = constant = Constant(symbol.name, **facts)
            constant.symbol, constant.region = symbol, self
            constant.span = linear.bounds_on(symbol, rows)
        self.values = {symbol: substitute(value, constants) for symbol, value in solved.items()}
        self._known = [(tidy(substitute(form, constants)), signs) for form, signs in known]
        self._rows = _rows(self._known)
        self._signs = functools.cache(self._signs_of_factor)

    def narrowed(self, *conditions: Condition) -> "Region | None":
        """Return the part that meets more conditions, or None if that is shown to be empty."""
        try:
            part = Region(self.symbols, (*self.conditions, *conditions))
            is_possible = linear.is_feasible(part._rows) and all(
                part.signs(form) & signs for form, signs in part._known
            )
        except NotReal:  # a condition takes a logarithm of what another makes 0
            return None
        return part if is_possible else None

    def split(self, form: Any) -> list["Region"]:
        """Return the parts on which a form in the user's symbols is positive, 0 and negative."""
        return list(filter(None, (self.narrowed((form, frozenset({s}))) for s in (1, 0, -1))))

    @property
    def is_inhabited(self) -> bool:
        """Whether it is shown not to be empty.

        An irrational number is known only to lie in an interval. The conditions are linear, so it
        is enough that they can be met at every corner of the box of those intervals.
        """
        variables = {v for form, _ in self._known for v in linear.factors_of(form)} - {S.One}
        numbers = [v for v in variables if not v.free_symbols]
        if any(not v.is_Symbol or v.is_integer for v in variables.difference(numbers)):
            return False
        for corner in itertools.product(*map(rational_bounds, numbers)):
            at_corner = dict(zip(numbers, corner, strict=True))
            rows = _rows((substitute(form, at_corner), signs) for form, signs in self._known)
            if {oo, -oo} & set(corner) or not linear.is_feasible(rows):
                return False
        return True

    def signs(self, c: Any) -> Signs:
        """Return the signs that a coefficient in this region's constants may have."""
        counts = collections.Counter(_sign_factors(c))
        return signs_of_product(
            frozenset(s**count for s in self._signs(factor)) for factor, count in counts.items()
        )

    def undecided_factor(self, c: Any) -> Any:
        """Return a form in the user's symbols on whose unknown sign that of c depends, or None."""
        for factor in _sign_factors(c):
            if factor.free_symbols and len(self._signs(factor)) > 1:
                return in_symbols(factor)
        return None

    def _signs_of_factor(self, form: Any) -> Signs:
        if not form.free_symbols:
            return ANY_SIGN if (found := sign(form)) is None else frozenset({found})
        facts = []
        for part in linear.factors_of(form):
            if not (part.is_Atom or part == form):
                facts += [(part, self.signs(part)), *_between(part, *span(part))]
        # Terms that share a logarithm, like p·ln x − ln x, together have the sign of a product.
        terms = sympy.Add.make_args(form)
        groups = collect((term.as_independent(Log, as_Add=False)[1], term) for term in terms)
        facts += [(part, self.signs(part)) for part in groups.values() if len(groups) > 1]
        rows = self._rows + _rows(facts)
        return frozenset(
            s for s in ANY_SIGN if linear.is_feasible(rows + _rows([(form, frozenset({s}))]))
        )


def in_symbols(e: Any) -> Any:
    """Put the user's symbols back for the constants of a region."""
    return substitute(e, {constant: constant.symbol for constant in e.atoms(Constant)})


def _solved(symbols: Sequence[Any], equations: Iterable[Any]) -> dict[Any, Any]:
    values = {symbol: symbol for symbol in symbols}
    for equation in equations:
        form = tidy(substitute(equation, values))
        factors = linear.factors_of(form)
        for symbol in (symbol for symbol in reversed(symbols) if symbol in factors):
            value = tidy(symbol - form / S(factors[symbol]))
            if not value.has(symbol):
                values = {s: tidy(substitute(v, {symbol: value})) for s, v in values.items()}
                break
    return values


def _between(e: Any, low: Any, high: Any) -> list[Condition]:
    low, high = rational_bounds(low)[0], rational_bounds(high)[1]
    gaps = ([] if low is -oo else [e - low]) + ([] if high is oo else [high - e])
    return [(gap, NOT_NEGATIVE) for gap in gaps]


def _rows(conditions: Iterable[Condition]) -> list[linear.Row]:
    """The conditions, and an enclosure of each irrational number in them."""
    known = list(conditions)
    for part in {part for form, _ in known for part in linear.factors_of(form)}:
        if not (part.free_symbols or part.is_Rational):
            known += _between(part, part, part)
    return [row for form, signs in known for row in linear.rows_of(form, signs)]


@functools.lru_cache(maxsize=1 << 12)
def _sign_factors(c: Any) -> tuple[Any, ...]:
    """Return forms, as nearly linear as can be, whose product has the sign of c."""
    if not c.free_symbols or c.is_Symbol:
        return (c,)
    if c.func is sympy.exp:
        return ()
    if c.is_Mul or isinstance(c, Held):
        parts = c.args
    elif c.is_Pow:
        parts = [c.base] * (2 if c.exp.is_Integer and c.exp % 2 == 0 else 1)
    elif c.func is Log:
        parts = [tidy(c.args[0] - 1)]
    elif not c.is_Add or (parts := _factors_of_sum(c)) is None:
        return (c,)
    return tuple(factor for part in parts for factor in _sign_factors(part))


def _factors_of_sum(c: Any) -> Sequence[Any] | None:
    if tidy(c) != c:
        return [tidy(c)]
    slopes = collect_in(c, sympy.Symbol)
    if all(rest.is_Atom for rest in slopes):
        slope = slopes[min(c.free_symbols, key=sympy.default_sort_key)]
        return None if slope.is_Rational or slope.is_Add else [slope, tidy(c / slope)]
    numerator, denominator = c.as_numer_denom()
    if denominator != 1:
        return [tidy(numerator), denominator]
    return _by_logarithms(c) or _by_exponentials(c) or _polynomial_factors(c)


def _by_logarithms(c: Any) -> list[Any] | None:
    """2^a − b has the sign of a·ln 2 − ln b."""
    roots = (part for part in c.atoms(sympy.Pow) if not part.exp.is_Integer)
    if len(c.args) != 2 or not any(part.free_symbols for part in (*c.atoms(sympy.exp), *roots)):
        return None
    for first, second in (c.args, c.args[::-1]):
        if sign(first) == 1 and sign(second) == -1:
            return [tidy(logarithm(first) - logarithm(-second))]
    return None


def _by_exponentials(c: Any) -> list[Any] | None:
    """ln a − 2·ln b has the sign of a − b²."""
    factors = linear.factors_of(c)
    if not all(part.func is Log for part in factors):
        return None
    unit = math.gcd(*map(int, factors.values()))
    if any(abs(q) > _HIGHEST_DEGREE * unit for part, q in factors.items() if part.free_symbols):
        return None
    powers = {part.args[0]: int(q / unit) for part, q in factors.items()}
    if any(abs(k) > _HIGHEST_DEGREE**2 for k in powers.values()):
        return None
    above, below = (sympy.Mul(*(x ** max(s * k, 0) for x, k in powers.items())) for s in (1, -1))
    return [tidy(above - below)]


def _polynomial_factors(c: Any) -> list[Any] | None:
    names: dict[Any, Any] = collections.defaultdict(sympy.Dummy)

    def polynomial(e: Any) -> Any:
        is_power = e.is_Pow and e.exp.is_Integer and 0 < e.exp <= _HIGHEST_DEGREE
        if e.is_Add or e.is_Mul or is_power:
            return e.func(*map(polynomial, e.args))
        return e if e.is_Rational else names[e]

    content, factors = sympy.factor_list(polynomial(c))
    parts = [factor for factor, count in factors for _ in range(count)]
    meanings = {name: e for e, name in names.items()}
    return [content, *(part.xreplace(meanings) for part in parts)] if len(parts) > 1 else None
