"""The x with Σ weight·e^(−step·x) = 1, which is unique for positive weights and steps."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import sympy
from flint import arb
from sympy import S

from proofs_check.constants.coefficients import exponential, logarithm, power, sign, tidy
from proofs_check.failures import Undecided
from proofs_check.formulas import Held, Log
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Special

Pairs = Sequence[tuple[Any, Any]]  # weight, step

_BISECTIONS = 250
_HIGHEST_DEGREE = 24
_SIMPLE_ROOTS = (S.One, S(2), S(3), S.Half, S.Zero, S.NegativeOne)


class Root(Special):
    """The root x, where it has no closed form. The arguments are weight, step, weight, step, …."""

    letter = "p"

    @property
    def pairs(self) -> Pairs:
        return list(zip(self.args[::2], self.args[1::2], strict=True))

    def equation(self, x: Any) -> Any:
        """The formula in x that equals 1 at the root."""
        return sympy.Add(*(a * Held(exponential(-step)) ** x for a, step in self.pairs))

    def expansion(self, expander: Expander) -> Series:
        return expander.zero.constant(self)

    def ball(self, ball_of: Callable[[Any], Any]) -> Any:
        balls = [(ball_of(a), ball_of(step)) for a, step in self.pairs]

        def excess(x: arb) -> arb:
            return sum((a * (-step * x).exp() for a, step in balls), arb(-1))

        reach = next((r for k in range(64) if excess(r := arb(2**k)) < 0 < excess(-r)), None)
        if reach is None:
            return arb.nan()
        low, high = -reach, reach
        for _ in range(_BISECTIONS):
            middle = (low + (high - low) * 10 / 21).mid()  # off centre, to miss a simple root
            if not (excess(middle) > 0 or excess(middle) < 0):
                break
            low, high = (middle, high) if excess(middle) > 0 else (low, middle)
        return low.union(high)


class Ratio(Root):
    """e^x, for whole steps: the positive root of a characteristic polynomial."""

    letter = "rho"

    def equation(self, x: Any) -> Any:
        return sympy.Add(*(a * x**-step for a, step in self.pairs))

    def ball(self, ball_of: Callable[[Any], Any]) -> Any:
        return super().ball(ball_of).exp()


def excess_at(x: Any, pairs: Pairs) -> Any:
    """Σ weight·e^(−step·x) − 1, which is positive below the root and negative above it."""
    return tidy(sympy.Add(*(a * exponential(-step * x) for a, step in pairs)) - 1)


def root(pairs: Pairs) -> Any:
    """Return the root, in closed form where it has a simple one."""
    for x in _SIMPLE_ROOTS:
        if sign(excess_at(x, pairs)) == 0:
            return x
    if (found := _by_a_polynomial(pairs)) is not None:
        return found
    parts = [part for pair in pairs for part in pair]
    if any(part.free_symbols for part in parts):
        raise Undecided("The exponent of the solution has no closed form in the constants.")
    return Log(Ratio(*parts)) if all(step.is_Integer for _, step in pairs) else Root(*parts)


def _by_a_polynomial(pairs: Pairs) -> Any:
    """If the steps are multiples of one unit, u = e^(unit·x) solves a polynomial equation."""
    ratios = [S.One if step == pairs[0][1] else tidy(step / pairs[0][1]) for _, step in pairs]
    if not all(ratio.is_Rational for ratio in ratios):
        return None
    scale = math.lcm(*(ratio.q for ratio in ratios))
    if (degree := max(ratios) * scale) > _HIGHEST_DEGREE:
        return None
    u = sympy.Dummy("u")
    terms = [(a, ratio * scale) for (a, _), ratio in zip(pairs, ratios, strict=True)]
    polynomial = u**degree - sympy.Add(*(a * u ** (degree - k) for a, k in terms))
    if degree <= 2:
        weights = [sympy.Add(*(a for a, k in terms if k == j)) for j in range(1, degree + 1)]
        candidates = [_larger_root(*weights)]
    elif all(a.is_Rational for a, _ in pairs):
        factors = (sympy.Poly(factor, u).monic() for factor, _ in sympy.factor_list(polynomial)[1])
        candidates = [_larger_root(*(-f).all_coeffs()[1:]) for f in factors if f.degree() <= 2]
    else:
        return None
    # The polynomial has one positive root, so any positive root of a factor is that one.
    found = next((c for c in candidates if c is not None and sign(c) == 1), None)
    return None if found is None else tidy(logarithm(found) * scale / pairs[0][1])


def _larger_root(a: Any, b: Any = None) -> Any:
    """Solve u = a, or u² = a·u + b."""
    if b is None:
        return tidy(a)
    square = tidy(a**2 + 4 * b)
    return tidy((a + power(square, S.Half)) / 2) if sign(square) == 1 else None
