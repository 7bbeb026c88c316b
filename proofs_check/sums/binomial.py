"""Sums over a whole row of binomial coefficients."""

from typing import Any

import sympy

from proofs_check.formulas import POSITIVE, derivative, power, substitute
from proofs_check.functions.factorials import Binomial
from proofs_check.sums.closed_forms import polynomial_of
from proofs_check.sums.domain import Domain


def closed(e: Any, around: Domain) -> Any:
    """Σ C(N, j)·jⁿ·rʲ is (r·d/dr)ⁿ of (1 + r)^N, and Σ C(N, j)² is C(2N, N)."""
    term, j, low, high = e.args
    if not term.has(Binomial) or low not in (0, 1) or high is sympy.oo:
        return None
    row = Binomial(high, j)
    if not term.has(row) or not around.holds(high, POSITIVE):
        return None
    first = substitute(term, {j: 0}) if low == 1 else 0
    if not (term / row**2).has(j):
        return term / row**2 * Binomial(2 * high, high) - first
    if (parts := polynomial_of(term / row, j, lambda x: around.holds(x, POSITIVE))) is None:
        return None
    r, total = sympy.Dummy("r", positive=True), -first
    for (n, ratio), c in parts.items():
        moment = power(1 + r, high)
        for _ in range(n):
            moment = r * derivative(moment, r)
        total += c * substitute(moment, {r: ratio})
    return total
