"""Factorials and binomial coefficients of real arguments, by Stirling's series."""

import math
from collections.abc import Callable
from typing import Any

import sympy
from sympy import S

from proofs_check.constants.coefficients import logarithm, some_constant
from proofs_check.failures import NotReal, Undecided
from proofs_check.formulas import POSITIVE, Signs
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Special

# The largest x whose factorial is evaluated.
_LARGEST_WORKED_OUT = 200
# The largest b for which binomial(a, b) is written as a polynomial in a.
_MOST_FACTORS = 6

STIRLINGS_CONSTANT = logarithm(2 * S.Pi) / 2


class Factorial(Special):
    """x! = Γ(x + 1), for x > −1."""

    word, latex = "factorial", r"\left({}\right)!"

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        (x,) = arguments
        if x.is_Integer and x < 0:
            raise NotReal("{} has no factorial.", x)
        return sympy.gamma(x + 1) if (2 * x).is_Integer and abs(x) <= _LARGEST_WORKED_OUT else None

    def ball(self, ball_of: Callable[[Any], Any]) -> Any:
        return (ball_of(self.args[0]) + 1).gamma()

    def signs(self, signs_of: Callable[[Any], Signs]) -> Signs:
        if signs_of(self.args[0] + 1) != POSITIVE:
            raise Undecided("The argument of {} cannot be shown to stay above -1.", self)
        return POSITIVE

    def expansion(self, expander: Expander) -> Series:
        x, above = expander.series(self.args[0]), expander.series(self.args[0] + 1)
        if above.sign != 1:
            raise Undecided("The argument of {} cannot be shown to stay above -1.", self)
        if above.tends_to_infinity:
            return self.logarithm(expander).exp()
        if above.tends_to_zero:
            return expander.series(Factorial(self.args[0] + 1) / (self.args[0] + 1))
        if (limit := x.limit) is None:
            raise Undecided("The argument of {} neither has a limit nor tends to infinity.", self)
        if limit.free_symbols:
            return x.constant(some_constant())
        return x.constant(Factorial(limit)) + (x - x.constant(limit)).bound

    def logarithm(self, expander: Expander) -> Series:
        x = expander.series(self.args[0])
        if not (x.sign == 1 and x.tends_to_infinity):
            return super().logarithm(expander)
        inverse = x**S.NegativeOne
        correction = inverse.scaled(S.One / 12) - (inverse ** S(3)).scaled(S.One / 360)
        result: Series = (
            (x + x.constant(S.Half)) * x.log()
            - x
            + x.constant(STIRLINGS_CONSTANT)
            + correction
            + (inverse.bound ** S(5))
        )
        expander.note("By Stirling's series, the logarithm of {} is {}.", self, result.formula)
        return result


class Binomial(Special):
    """a!/(b!·(a − b)!), and a polynomial in a for a small whole b."""

    word, latex = "binomial", r"\binom{{{}}}{{{}}}"

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        a, b = arguments
        if b.is_Integer and 0 <= b <= _MOST_FACTORS:
            return sympy.Mul(*(a - k for k in range(b))) / math.factorial(b)
        return None

    @property
    def _quotient(self) -> Any:
        a, b = self.args
        return Factorial(a) / (Factorial(b) * Factorial(a - b))

    def signs(self, signs_of: Callable[[Any], Signs]) -> Signs:
        return signs_of(self._quotient)

    def expansion(self, expander: Expander) -> Series:
        return expander.series(self._quotient)

    def logarithm(self, expander: Expander) -> Series:
        a, b = self.args
        whole, one, other = (expander.logarithm(Factorial(x)) for x in (a, b, a - b))
        return whole - one - other
