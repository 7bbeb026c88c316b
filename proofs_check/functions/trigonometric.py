"""sin, cos and atan: Taylor's series where the argument converges, and their range elsewhere."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import sympy
from sympy import S

from proofs_check.constants.coefficients import bounded, some_constant
from proofs_check.formulas import ANY_SIGN, NOT_NEGATIVE, POSITIVE, Min, Signs
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Special


class _Sinusoid(Special):
    """sin(x + quarters·π/2)."""

    quarters: ClassVar[int]

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        turns = arguments[0] / S.Pi + S.Half * cls.quarters
        return sympy.sin(turns * S.Pi) if turns.is_Rational and turns.q in (1, 2, 3, 4, 6) else None

    def ball(self, ball_of: Callable[[Any], Any]) -> Any:
        return ball_of(self.args[0] + self.quarters * S.Pi / 2).sin()

    def signs(self, signs_of: Callable[[Any], Signs]) -> Signs:
        x = self.args[0] + self.quarters * S.Pi / 2
        arch = signs_of(x) | signs_of(S.Pi - x)
        return arch if arch <= NOT_NEGATIVE else ANY_SIGN

    def expansion(self, expander: Expander) -> Series:
        x = expander.series(self.args[0])
        limit = x.limit
        if limit is None or limit.free_symbols:
            return x.constant(bounded("B", -1, 1))
        derivatives = [Sin(limit), Cos(limit), -Sin(limit), -Cos(limit)]
        result = (x - x.constant(limit)).taylor(
            lambda n: derivatives[(n + self.quarters) % 4] / math.factorial(n)
        )
        if x.terms[1:] or limit == 0:
            expander.note("By Taylor's theorem, {} = {}.", self, expander.stated(self, result, 2))
        return result


class Sin(_Sinusoid):
    word, latex, quarters = "sin", r"\sin\left({}\right)", 0

    def comparable(self, signs_of: Callable[[Any], Signs]) -> Any:
        """On [0, π] the sine lies between two multiples of x·(π − x)."""
        (x,) = self.args
        return x * (S.Pi - x) if self.signs(signs_of) <= NOT_NEGATIVE else self


class Cos(_Sinusoid):
    word, latex, quarters = "cos", r"\cos\left({}\right)", 1


class Atan(Special):
    word, latex = "atan", r"\arctan\left({}\right)"

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        return arguments[0] * S.Pi / 4 if arguments[0] in (-1, 0, 1) else None

    def ball(self, ball_of: Callable[[Any], Any]) -> Any:
        return ball_of(self.args[0]).atan()

    def signs(self, signs_of: Callable[[Any], Signs]) -> Signs:
        return signs_of(self.args[0])

    def comparable(self, signs_of: Callable[[Any], Signs]) -> Any:
        return Min(self.args[0], 1) if signs_of(self.args[0]) == POSITIVE else self

    def expansion(self, expander: Expander) -> Series:
        def near_zero(small: Series) -> Series:
            return small.taylor(lambda n: sympy.Rational((-1) ** (n // 2), n) if n % 2 else 0)

        x = expander.series(self.args[0])
        limit = x.limit
        if limit is not None and not limit.free_symbols:
            c = x.constant(limit)
            turned = (x - c) * (x.constant(1) + c * x) ** S.NegativeOne
            result = x.constant(Atan(limit)) + near_zero(turned)
        elif x.sign and x.tends_to_infinity:
            result = x.constant(x.sign * S.Pi / 2) - near_zero(x**S.NegativeOne)
        elif x.sign and limit is not None:
            return x.constant(x.sign * some_constant())
        else:
            return x.constant(bounded("B", -S.Pi / 2, S.Pi / 2))
        expander.note("By Taylor's theorem, {} = {}.", self, expander.stated(self, result, 2))
        return result
