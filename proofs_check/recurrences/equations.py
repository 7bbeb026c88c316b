"""The right side of a recurrence, taken apart into earlier values, their sum, and a toll.

The toll is the part without T: the cost of a call itself, as in the analysis of algorithms.
"""

import itertools
from collections.abc import Callable
from typing import Any

import attrs
import sympy
from sympy import S

from proofs_check.constants.coefficients import bounded, span
from proofs_check.constants.enclosures import rational_bounds
from proofs_check.failures import NoOrder, Undecided
from proofs_check.formulas import NOT_NEGATIVE, Inert, Signs, Sum, collect, substitute
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Special
from proofs_check.series.monomials import Monomial
from proofs_check.sums.closed_forms import affine_parts
from proofs_check.sums.domain import signs_from

# The least n at which signs are checked. Tolls like log(log(n)) are negative below it.
FIRST_CHECKED = 3
MAY_HAVE_NO_SOLUTION = ("The sign of the toll is not known, nor whether a positive T exists.",)


class Value(Inert):
    """The sequence at its argument."""

    word, latex = "T", r"T\left({}\right)"


class Toll(Special):
    """Toll(x, number): an unknown factor times x. The number keeps any two from cancelling."""

    printed = 1
    _numbers = itertools.count()

    @classmethod
    def new(cls, x: Any) -> Any:
        return cls(x, next(cls._numbers))


class ThetaToll(Toll):
    """Θ(x): the factor stays between two positive constants."""

    word, latex = "Theta", r"\Theta\left({}\right)"

    def expansion(self, expander: Expander) -> Series:
        return expander.zero.of_order(expander.order(self.args[0]))

    def signs(self, signs_of: Callable[[Any], Signs]) -> Signs:
        return signs_of(self.args[0])


class OToll(Toll):
    """O(x): the factor stays between 0 and a constant."""

    word, latex = "O", r"O\left({}\right)"

    def expansion(self, expander: Expander) -> Series:
        return expander.zero.term(expander.order(self.args[0]), bounded("B", 0, sympy.oo))

    def signs(self, signs_of: Callable[[Any], Signs]) -> Signs:
        return signs_of(self.args[0]) | {0}


@attrs.frozen
class Recurrence:
    """T(n) = Σ weight·T(argument) over `calls`, + history·(Σ T(k) over k < n) + toll."""

    expander: Expander
    calls: dict[Any, Any]  # argument: weight
    history: Any
    toll: Any

    @classmethod
    def of(cls, right: Any, expander: Expander) -> "Recurrence":
        """Take a right side apart, or raise `Undecided` if it is not linear in T."""
        parts, history, starts = _linear(right), S.Zero, set()
        toll, calls = parts.pop(S.One, S.Zero), {}
        for part, weight in parts.items():
            if isinstance(part, Value) and part.args[0].is_Integer:
                toll += weight * ThetaToll.new(1)  # a starting value
            elif isinstance(part, Value):
                calls[part.args[0]] = weight
            else:
                starts.add(_start_of_history(part, expander.variable))
                history += weight
        for term, k, _, _ in (inner.args for inner in toll.atoms(Sum)):
            for part in sympy.Add.make_args(term):
                if part.has(Toll) and part.has(k) and not isinstance(part, Toll):
                    raise Undecided("The unknown factor in {} may change with the index.", part)
        if len(starts) > 1:
            raise Undecided("The sums over earlier values start at different places.")
        return cls(expander, calls, history, toll)

    def signs(self, e: Any) -> Signs:
        """The signs of a formula in n, from `FIRST_CHECKED` on."""
        k = sympy.Dummy(self.expander.variable.name, integer=True)
        with self.expander.aside():
            indexed = substitute(e, {self.expander.variable: k})
            return signs_from(self.expander, indexed, k, FIRST_CHECKED)

    def weight(self, e: Any) -> Any:
        """The value of a weight, which must be a positive constant."""
        series = self.expander.series(e)
        if series.value is None or series.sign != 1:
            raise Undecided("The factor {} is no positive constant, as the rules need.", e)
        return series.value

    def solution(self, order: Monomial, toll_leads: bool) -> Series:
        """T has this order if the toll is positive and leads, or is never negative and does not.

        Otherwise only the upper bound holds, which needs no more than the size of the toll.
        """
        zero = self.expander.zero
        if toll_leads:
            self.check_leading_toll()
            is_sharp = self.expander.series(self.toll).sign == 1
        else:
            is_sharp = self._toll_is_never_negative()
        if is_sharp:
            return zero.of_order(order)
        self.expander.note(
            "The toll may be smaller than that, or negative, so this is a bound only."
        )
        return zero.term(order).bound

    def check_leading_toll(self) -> None:
        """Raise if the dominant toll is negative, since then no starting values keep T positive."""
        toll = self.expander.series(self.toll)
        if toll.sign == -1:
            raise NoOrder("The toll is negative and leads, so there is no positive solution.")
        least = (rational_bounds(span(c)[0])[0] for _, c in toll.terms)
        if toll.sign is not None or (toll.error is None and all(each >= 0 for each in least)):
            return
        if not self._toll_is_never_negative():
            self.expander.note(*MAY_HAVE_NO_SOLUTION)

    def _toll_is_never_negative(self) -> bool:
        try:
            return self.signs(self.toll) <= NOT_NEGATIVE
        except Undecided:
            return False


def _linear(e: Any) -> dict[Any, Any]:
    """Return the factor of 1, of each `Value`, and of each `Sum` of one."""
    if not e.has(Value):
        return {S.One: e}
    if isinstance(e, Value) and not e.args[0].has(Value):
        return {e: S.One}
    parts: list[tuple[Any, Any]] = []
    factor, rest = e.as_independent(Value, as_Add=False)
    if e.is_Add:
        parts = [pair for argument in e.args for pair in _linear(argument).items()]
    elif e.is_Mul and not rest.is_Mul:
        parts = [(part, factor * weight) for part, weight in _linear(rest).items()]
    elif isinstance(e, Sum) and not any(bound.has(Value) for bound in e.args[1:]):
        for part, weight in _linear(e.args[0]).items():
            if part == 1:
                parts.append((part, Sum(weight, *e.args[1:])))
            elif weight.has(e.args[1]):
                raise Undecided("The factor {} of an earlier value depends on the index.", weight)
            else:
                parts.append((Sum(part, *e.args[1:]), weight))
    else:
        raise Undecided("{} is not linear in the earlier values.", e)
    return {part: weight for part, weight in collect(parts).items() if weight != 0}


def _start_of_history(e: Any, n: Any) -> Any:
    value, k, low, high = e.args
    line = affine_parts(value.args[0], k) if isinstance(value, Value) else None
    if line is not None and line[1] in (1, -1) and high is not sympy.oo:
        first, last = (line[0] + line[1] * end for end in (low, high)[:: int(line[1])])
        if first.is_Integer and last == n - 1:
            return first
    raise Undecided("{} does not run over all earlier values.", e)
