"""Sums over a row of binomial coefficients, complete or with a few left out at its ends."""

from typing import Any

import sympy

from proofs_check.formulas import POSITIVE, derivative, is_whole, power, substitute
from proofs_check.functions.factorials import Binomial
from proofs_check.sums.closed_forms import polynomial_of
from proofs_check.sums.domain import Domain

# The numbers of terms that may be missing at either end of the row.
_LEFT_OUT = range(4)


def closed(e: Any, around: Domain) -> Any:
    """Σ C(N, j)·jⁿ·rʲ is (r·d/dr)ⁿ of (1 + r)^N, and Σ C(N, j)² is C(2N, N)."""
    term, j, low, high = e.args
    rows = [row for row in term.atoms(Binomial) if row.args[1] == j]
    if len(rows) != 1 or not is_whole(top := rows[0].args[0]):
        return None
    if low not in _LEFT_OUT or top - high not in _LEFT_OUT or not around.holds(high - low + 1):
        return None
    if (whole := _whole_row(term, rows[0], around)) is None or not around.holds(top):
        return None
    ends = [(n, n) for n in range(low)] + [(top - n, n) for n in range(top - high)]
    return whole - sum(substitute(term, {rows[0]: Binomial(top, n), j: x}) for x, n in ends)


def _whole_row(term: Any, row: Any, around: Domain) -> Any:
    top, j = row.args
    if not (term / row**2).has(j):
        return term / row**2 * Binomial(2 * top, top)
    if (parts := polynomial_of(term / row, j, lambda x: around.holds(x, POSITIVE))) is None:
        return None
    r, total = sympy.Dummy("r", positive=True), sympy.S.Zero
    for (n, ratio), c in parts.items():
        moment = power(1 + r, top)
        for _ in range(n):
            moment = r * derivative(moment, r)
        total += c * substitute(moment, {r: ratio})
    return total
