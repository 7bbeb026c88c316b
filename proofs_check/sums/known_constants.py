"""The constant term of partial sums of powers, logarithms and xᵏ/k!."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy import S

from proofs_check.constants.coefficients import logarithm, power, tidy
from proofs_check.formulas import Inert, Log, unheld
from proofs_check.functions.factorials import STIRLINGS_CONSTANT, Factorial
from proofs_check.sums.closed_forms import polynomial_of
from proofs_check.sums.summation import WRITTEN_OUT

_HIGHEST_DEGREE = 12


class Zeta(Inert):
    word, latex = "zeta", r"\zeta\left({}\right)"

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        return sympy.zeta(*arguments) if arguments[0] in range(2, _HIGHEST_DEGREE, 2) else None

    def ball(self, ball_of: Callable[[Any], Any]) -> Any:
        return ball_of(self.args[0]).zeta()


def constant_term(term: Any, j: Any, low: Any) -> Any:
    """Return the constant in the expansion of Σ term over j = low..N as N → ∞, or None."""
    if term.free_symbols != {j}:
        return None
    if _is_small_rational_function(term):
        term = sympy.apart(term, j)
    constants = []
    for part in sympy.Add.make_args(term):
        factor, rest = part.as_independent(j, as_Add=False)
        if not factor.is_Rational or (constant := _of_one_part(rest, j, low)) is None:
            return None
        constants.append(factor * constant)
    return tidy(sympy.Add(*constants))


def _is_small_rational_function(e: Any) -> bool:
    if e.is_Pow and not (e.exp.is_Integer and abs(e.exp) <= _HIGHEST_DEGREE):
        return False
    is_plain = e.is_Rational or e.is_Symbol or e.is_Add or e.is_Mul or e.is_Pow
    return bool(is_plain and all(map(_is_small_rational_function, e.args)))


def _of_one_part(part: Any, j: Any, low: Any) -> Any:
    """The part is (j + shift)^p, a logarithm, or a term of the exponential series."""
    if part == 1:
        return 1 - low
    if part.func is Log:
        return _of_a_logarithm(part.args[0], j, low)
    if part.has(Factorial):
        return _of_an_exponential_series(part * Factorial(j), j, low)
    base, p = part.as_base_exp()
    shift = unheld(base) - j
    if not (shift.is_Integer and 0 <= low + shift <= WRITTEN_OUT):
        return None
    missing = [S(k) for k in range(1, low + shift)]
    if not p.is_Rational or (p.is_Integer and p > 0 and shift != 0):
        return None
    whole = S.EulerGamma if p == -1 else S.Zero if p.is_Integer and p > 0 else Zeta(-p)
    return whole - sympy.Add(*(power(k, p) for k in missing))


def _of_a_logarithm(x: Any, j: Any, low: Any) -> Any:
    """Σ ln(j + s) is ln Γ(N + s + 1) − ln Γ(low + s), and x may be a product of such j + s."""
    if not _is_small_rational_function(x):
        return None
    constant, scale = S.Zero, S.One
    for side, polynomial in zip((1, -1), x.as_numer_denom(), strict=True):
        content, factors = sympy.Poly(polynomial, j).factor_list()
        scale *= content**side
        for factor, count in factors:
            if factor.degree() != 1 or (start := low + factor.TC() / factor.LC()) <= 0:
                return None
            scale *= factor.LC() ** (side * count)
            constant += side * count * (STIRLINGS_CONSTANT - logarithm(Factorial(start - 1)))
    return constant + (1 - low) * logarithm(scale) if scale > 0 else None


def _of_an_exponential_series(numerator: Any, j: Any, low: Any) -> Any:
    match list((polynomial_of(numerator, j) or {}).items()):
        case [((0, x), c)] if x.is_Rational and c.is_Rational and 0 <= low <= WRITTEN_OUT:
            return c * (sympy.exp(x) - sum(x**k / Factorial(k) for k in range(low)))
    return None
