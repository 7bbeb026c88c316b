"""Harmonic numbers, as sums."""

from collections.abc import Callable
from typing import Any

from proofs_check.constants.coefficients import bounded
from proofs_check.failures import Undecided
from proofs_check.formulas import NOT_NEGATIVE, Floor, Signs, is_whole, power, total
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Special


class HarmonicFraction(Special):
    """(H(x) − H(⌊x⌋))/(H(⌊x⌋ + 1) − H(⌊x⌋)) for the harmonic number H. It lies in [0, 1]."""

    word, latex = "share", r"\operatorname{{share}}\left({}\right)"
    printed = 1

    def expansion(self, expander: Expander) -> Series:
        expander.order(self.args[0])
        return expander.zero.constant(bounded("B", 0, 1))

    def signs(self, signs_of: Callable[[Any], Signs]) -> Signs:
        if not signs_of(self.args[0]) <= NOT_NEGATIVE:
            raise Undecided("{} cannot be shown to be at least 0.", self.args[0])
        return NOT_NEGATIVE


def harmonic(x: Any, exponent: Any, k: Any) -> Any:
    """Σ k^−exponent for k = 1..x. If x is not whole, an unknown part of the next term is added."""
    whole = total(power(k, -exponent), k, 1, x)
    if is_whole(x):
        return whole
    if not (exponent.is_Rational and exponent > 0):
        raise Undecided("The harmonic number of {} needs a positive exponent, or a floor.", x)
    return whole + HarmonicFraction(x, exponent) * power(Floor(x) + 1, -exponent)
