"""Expand an expression in ε into a series, rule by rule, and write down the steps."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import sympy
from sympy import S, oo

from proofs_check.constants.coefficients import Bounded, bounded, greatest, sign, span
from proofs_check.constants.enclosures import rational_bounds
from proofs_check.formulas import (
    Abs,
    Ceil,
    Cos,
    Extreme,
    Floor,
    Held,
    Log,
    Max,
    Rounding,
    Sin,
    Sum,
    substitute,
)
from proofs_check.series.arithmetic import Series
from proofs_check.series.monomials import EPS, LAMBDA, ONE, Monomial, compare
from proofs_check.verdicts import Undecided, check_time

Note = tuple[Any, ...]


class Expander:
    """One attempt at a given width. Equal subexpressions get one series, so their unknowns cancel.

    `pinned` fixes the θ of some roundings, which restricts every statement to the values of ε at
    which θ has that value. `sum_rule` expands a `Sum`. `variable` is EPS, or stands for 1/ε.
    """

    def __init__(
        self,
        sum_rule: Callable[["Expander", Any], Series],
        width: int,
        variable: Any,
        pinned: Mapping[Any, Any] | None = None,
    ) -> None:
        self.variable = variable
        self.zero = Series((), None, width)
        self.notes: list[Note] = []
        self.pinnable: list[Any] = []
        self._sum_rule, self._pinned = sum_rule, pinned or {}
        self._known: dict[Any, Series] = {}
        self._quiet = False

    def note(self, *note: Any) -> None:
        """Write down a step: a message with {} slots, and the formulas for them."""
        if not self._quiet:
            self.notes.append(note)

    @contextlib.contextmanager
    def quietly(self) -> Iterator[None]:
        """Leave routine side computations out of the steps."""
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    def series(self, e: Any) -> Series:
        """Return the expansion of an expression that is free of any index."""
        if e not in self._known:
            check_time()
            self._known[e] = self._expand(e)
        return self._known[e]

    def at(self, e: Any, j: Any, index: Any) -> Series:
        """Return the expansion of a summand at one value of its index."""
        try:
            return self.series(substitute(e, {j: index}))
        except Undecided as failure:
            message, *formulas = failure.args
            raise Undecided(
                f"In the term with {{}} = {{}}: {message}", j, index, *formulas
            ) from None

    def order(self, e: Any) -> Monomial:
        """Return the order of an expression that must be positive."""
        series = self.series(e)
        if series.sign != 1 or series.size is None:
            raise Undecided("{} cannot be shown to be positive.", e)
        return series.size

    def _expand(self, e: Any) -> Series:
        if e == self.variable != EPS:
            return self.series(1 / EPS)
        if isinstance(e, Held):
            return self.series(e.args[0])
        if e in (EPS, LAMBDA):
            return self.zero.like([(Monomial.of([(0, -S.One) if e == EPS else (1, S.One)]), S.One)])
        if e.is_Rational or e in (S.Pi, S.Exp1) or e.is_Symbol:
            return self.zero.constant(e)
        if e.is_Add or e.is_Mul:
            join = operator.add if e.is_Add else operator.mul
            return functools.reduce(join, map(self.series, e.args))
        if e.is_Pow and e.exp.is_Rational:
            raised: Series = self.series(e.base) ** e.exp
            return raised
        if e.is_Pow or e.func is sympy.exp:
            return self._exponential(e)
        if e.func is Log:
            return self.series(e.args[0]).log()
        if isinstance(e, Rounding):
            return self._rounding(e)
        if isinstance(e, Extreme | Abs):
            return self._extremum(e)
        if e.func in (Sin, Cos):
            self.series(e.args[0])  # it must be real
            return self.zero.constant(bounded("B", -1, 1))
        if isinstance(e, Sum):
            return self._sum_rule(self, e)
        raise Undecided("The calculus has no rule for {}.", e)

    def _exponential(self, e: Any) -> Series:
        base, power = e.as_base_exp() if e.func is sympy.exp else e.args
        exponent = self.series(power) * self.series(base).log()
        result = exponent.exp()
        if not exponent.is_bounded:
            large = sum(not m.is_bounded for m, _ in exponent.terms)
            shown = exponent.shortened(large).formula, result.shortened(1).formula
            self.note(
                "The logarithm of {} is {}, known up to a bounded term, so it is {}.", e, *shown
            )
        return result

    def _rounding(self, e: Any) -> Series:
        """⌈u⌉ = u + θ, and ⌊u⌋ = −⌈−u⌉ = u − θ, for some θ in [0, 1)."""
        (argument,) = e.args
        up = self.zero.constant(e.direction)
        u = self.series(argument) * up
        if u.settles_to is not None:
            result = self._bounded_ceiling(u) * up
            self.note(
                "The argument of {} is bounded, and in the end that rounds to {}.",
                e,
                result.formula,
            )
            return result
        is_continuous = self.variable == EPS and not argument.has(Rounding, Sum, Bounded)
        if is_continuous and u.sign and u.size and not u.size.swings and not u.is_bounded:
            self.pinnable.append(e)
        theta = self._pinned.get(e, bounded("theta", 0, 1))
        result = (u + self.zero.constant(theta)) * up
        side = "above" if e.func is Ceil else "below"
        shown = result.shortened(3 if result.terms[2:3] and result.terms[2][0] == ONE else 2)
        self.note(
            f"{{}} lies {{}} {side} its argument, and less than 1, so it is {{}}.",
            e,
            theta,
            shown.formula,
        )
        return result

    def _bounded_ceiling(self, u: Series) -> Series:
        """The ceiling of c + o(1) is one of a few integers."""
        low, high = span(u.settles_to)
        low, high = rational_bounds(low)[0], rational_bounds(high)[1]
        least = -oo if low is -oo else Ceil(low)
        most = oo if high is oo else Floor(high) + 1
        if least.is_finite and (u - u.constant(least)).sign == 1:
            least += 1
        if most.is_finite and least < most and (u - u.constant(most - 1)).sign in (0, -1):
            most -= 1
        return u.constant(least if least == most else bounded("n", least, most))

    def _extremum(self, e: Any) -> Series:
        parts = [self.series(argument) for argument in e.args]
        if e.func is Abs:
            return _larger(parts[0], -parts[0])
        if e.func is Max:
            result = functools.reduce(_larger, parts)
        else:
            result = -functools.reduce(_larger, (-part for part in parts))
        self.note(
            "Comparing the expansions of its arguments, {} is {}.", e, result.shortened(1).formula
        )
        return result


def _larger(a: Series, b: Series) -> Series:
    """max(a, b). Where they cross for ever, it moves by no more than they do."""
    gap = a - b
    if gap.sign is not None:
        return a if gap.sign >= 0 else b
    assert gap.size is not None
    if not gap.terms:
        return a.like(a.terms, [a.error, gap.size])
    m = gap.size
    pair = a.coefficient(m), b.coefficient(m)
    low, high = [greatest(span(pair[0])[end], span(pair[1])[end]) for end in (0, 1)]
    signs = [sign(c) for c in pair]
    away = 1 if 1 in signs else -1 if signs == [-1, -1] else None
    c = bounded("C" if away else "B", low, high, away)
    above = [term for term in a.terms if compare(term[0], m) > 0]
    below = [n for n, _ in a.terms + b.terms if compare(n, m) < 0]
    return a.like([*above, (m, c)], [*below, a.error, b.error])
