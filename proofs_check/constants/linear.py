"""Systems of linear relations, decided exactly by Fourier–Motzkin elimination.

Whatever is not a rational factor of a term counts as a variable of its own, so that a·b and ln 2
are two more variables. That can only make a system easier to satisfy.
"""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import sympy
from sympy import S, oo

from proofs_check.failures import check_time
from proofs_check.formulas import Signs

# An inequality: the pairs (variable, factor), and whether it is strict. It says that
# Σ factor·variable > 0, or ≥ 0. The constant term is the factor of the variable S.One.
Row = tuple[frozenset[tuple[Any, Fraction]], bool]


def factors_of(form: Any) -> dict[Any, Fraction]:
    """Return the rational factor of each variable in a sum."""
    pairs = (term.as_coeff_Mul() for term in sympy.Add.make_args(form))
    return {variable: Fraction(q.p, q.q) for q, variable in pairs if q != 0}


def rows_of(form: Any, signs: Signs) -> list[Row]:
    """Return the inequalities that follow if a form has one of these signs. ≠ 0 gives none."""
    factors = factors_of(form)
    return [
        _row({variable: side * q for variable, q in factors.items()}, 0 not in signs)
        for side in (1, -1)
        if -side not in signs
    ]


def _row(factors: dict[Any, Fraction], strict: bool) -> Row:
    scale = max(map(abs, factors.values()), default=0)
    return frozenset((variable, q / scale) for variable, q in factors.items() if q), strict


def _projected(rows: Iterable[Row], kept: set[Any]) -> set[Row]:
    """Eliminate all other variables, by adding each lower bound on one to each upper bound."""
    system = set(rows)
    while others := [v for pairs, _ in system for v, _ in pairs if v not in kept]:
        variable = min(set(others), key=others.count)
        holding = {row for row in system if variable in dict(row[0])}
        system -= holding
        bounds = [(dict(pairs), strict) for pairs, strict in holding]
        for low, low_is_strict in (bound for bound in bounds if bound[0][variable] > 0):
            check_time()
            for high, high_is_strict in (bound for bound in bounds if bound[0][variable] < 0):
                joined = {
                    v: high.get(v, 0) * low[variable] - low.get(v, 0) * high[variable]
                    for v in low.keys() | high.keys()
                }
                system.add(_row(joined, low_is_strict or high_is_strict))
    return system


def is_feasible(rows: Iterable[Row]) -> bool:
    """Whether some real values satisfy all rows."""
    values = ((dict(pairs).get(S.One, 0), strict) for pairs, strict in _projected(rows, {S.One}))
    return all(value > 0 if strict else value >= 0 for value, strict in values)


def bounds_on(variable: Any, rows: Iterable[Row]) -> tuple[Any, Any]:
    """Return the least and the greatest value that the rows allow a variable, or ∓∞."""
    lows: list[Fraction] = []
    highs: list[Fraction] = []
    for pairs, _ in _projected(rows, {S.One, variable}):
        factors = dict(pairs)
        if slope := factors.get(variable):
            (lows if slope > 0 else highs).append(-factors.get(S.One, 0) / slope)
    return S(max(lows)) if lows else -oo, S(min(highs)) if highs else oo
