"""Expand an expression in ε into a series, rule by rule, and write down the steps."""

import contextlib
import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import attrs
import sympy
from sympy import oo

from proofs_check.constants.coefficients import Bounded, Constant, bounded, greatest, sign, span
from proofs_check.constants.enclosures import rational_bounds
from proofs_check.failures import Undecided, check_time
from proofs_check.formulas import (
    Abs,
    Ceil,
    Extreme,
    Floor,
    Held,
    Inert,
    Log,
    Max,
    Rounding,
    Signs,
    Sum,
    is_whole,
    substitute,
)
from proofs_check.series.arithmetic import Series
from proofs_check.series.monomials import EPS, ONE, SYMBOLS, TRUNCATION, Monomial, compare

# A step before it is printed: a message with {} slots, and the formulas for them.
Note = tuple[Any, ...]
# A rule gives a sum exactly, or its first terms, or its order alone.
Precision = Literal["exact", "terms", "order"]


@attrs.frozen
class Effort:
    """How many terms a series keeps, and which rules for sums are tried first.

    `more_terms` is the number of extra terms that each step prints, which a reader needs where
    the leading terms cancel later in the proof.
    """

    width: int
    prefers: tuple[Precision, ...] = ("exact", "order", "terms")
    more_terms: int = 0

    @property
    def prefers_terms(self) -> bool:
        """Whether rules that give a sum's first terms come before those that give its order."""
        return self.prefers[-1] == "order"


class Special(Inert):
    """A special function, whose own methods give its expansion and its signs."""

    def expansion(self, expander: "Expander") -> Series:
        """Return its series, or raise `Undecided`."""
        raise NotImplementedError

    def logarithm(self, expander: "Expander") -> Series:
        """Return the series of its logarithm."""
        return expander.series(self).log()

    def signs(self, signs_of: Callable[[Any], Signs]) -> Signs:
        """Return its signs on a range, from those of its parts. Raise if it may be undefined."""
        raise Undecided("The calculus has no rule for {} in a sum.", self)

    def comparable(self, signs_of: Callable[[Any], Signs]) -> Any:
        """Return a simpler formula that has its order uniformly over a range, or itself."""
        return self


class Expander:
    """One attempt at a question. Equal subexpressions get one series, so their unknowns cancel.

    `sum_rule` expands a `Sum`. `variable` is EPS, or a whole number that stands for 1/ε. `pinned`
    fixes the θ of some roundings ⌈u⌉ = u + θ, and so restricts every statement to the ε that give
    that θ. `pinnable` lists the roundings met whose θ takes each value for arbitrarily small ε.
    """

    def __init__(
        self,
        sum_rule: Callable[["Expander", Any], Series],
        effort: Effort,
        variable: Any,
        pinned: Mapping[Any, Any] | None = None,
    ) -> None:
        self.effort, self.variable = effort, variable
        self.zero = Series((), None, effort.width)
        self.notes: list[Note] = []
        self.pinnable: list[Any] = []
        self._stated: dict[Any, tuple[Series, int]] = {}
        self._sum_rule, self._pinned = sum_rule, pinned or {}
        self._known: dict[Any, tuple[Series | Undecided, list[Note]]] = {}

    def in_index(self, j: Any) -> "Expander":
        """Return an expander for formulas in an index alone, as that tends to infinity."""
        return Expander(self._sum_rule, self.effort, j)

    def note(self, *note: Any) -> None:
        """Write down a step."""
        self.notes.append(note)

    def stated(self, e: Any, series: Series, terms: int) -> Any:
        """Return the first terms of e's series, for a step that says that e is this."""
        self._stated[e] = series, terms
        return series.shortened(terms + self.effort.more_terms).formula

    def terms_to_add(self, e: Any, order: Monomial) -> int:
        """How many more terms the steps must state, for the order of e > 0 to follow from them."""
        for more in range(self.effort.width):
            reader = Expander(self._sum_rule, self.effort, self.variable, self._pinned)
            for part, (series, terms) in self._stated.items():
                shown = attrs.evolve(series.shortened(terms + more), width=series.width)
                reader._known[part] = shown, []
            with contextlib.suppress(Undecided):
                found = reader.series(e)
                if (found.size, found.sign) == (order, 1):
                    return more
        return self.effort.width

    @contextlib.contextmanager
    def aside(self) -> Iterator[list[Note]]:
        """Keep the steps of a side computation out of the proof, and yield them."""
        before, self.notes = self.notes, []
        try:
            yield self.notes
        finally:
            self.notes = before

    def series(self, e: Any) -> Series:
        """Return the expansion of an expression that is free of any index."""
        if e not in self._known:
            check_time()
            self._known[e] = Undecided("The rules for {} go round in a circle.", e), []
            with self.aside() as notes:
                try:
                    self._known[e] = self._expand(e), list(dict.fromkeys(notes))
                except Undecided as failure:
                    self._known[e] = failure, notes
        result, notes = self._known[e]
        self.notes += notes
        if isinstance(result, Undecided):
            raise result
        return result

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

    def logarithm(self, e: Any) -> Series:
        """Return the expansion of ln e. That may be known where the order of e is not."""
        if isinstance(e, Special):
            return e.logarithm(self)
        if e.func is sympy.exp:
            return self.series(e.args[0])
        try:
            return self.series(e).log()
        except Undecided as failure:
            with contextlib.suppress(Undecided):
                if e.is_Pow:
                    return self.series(e.exp) * self.logarithm(e.base)
                if e.is_Mul or isinstance(e, Held):
                    return sum(map(self.logarithm, e.args), self.zero)
            raise failure

    def _expand(self, e: Any) -> Series:
        if e in SYMBOLS or e == self.variable:
            return self.zero.term(SYMBOLS.get(e) or SYMBOLS[EPS] ** -1)
        if e.is_Rational or e.is_NumberSymbol or isinstance(e, Bounded | Constant):
            return self.zero.constant(e)
        if e.is_Add or e.is_Mul or isinstance(e, Held):
            join = operator.add if e.is_Add else operator.mul
            return functools.reduce(join, map(self.series, e.args))
        if e.is_Pow and e.exp.is_Rational:
            raised: Series = self.series(e.base) ** e.exp
            return raised
        if e.is_Pow or e.func is sympy.exp:
            return self._exponential(e)
        if e.func is Log:
            return self.logarithm(e.args[0])
        if isinstance(e, Rounding):
            return self._rounding(e)
        if isinstance(e, Extreme | Abs):
            return self._extremum(e)
        if isinstance(e, Sum):
            return self._sum_rule(self, e)
        if isinstance(e, Special):
            return e.expansion(self)
        raise Undecided("The calculus has no rule for {}.", e)

    def _exponential(self, e: Any) -> Series:
        if e.is_Pow and self.series(e.base).sign == 0 and self.series(e.exp).sign == 1:
            return self.zero
        if e.is_Pow and is_whole(e.exp) and self.series(e.base).sign == -1:
            size = (self.series(e.exp) * (-self.series(e.base)).log()).exp()
            return size * self.zero.constant(bounded("B", -1, 1))
        exponent = self.series(e.exp) * self.logarithm(e.base)
        result = exponent.exp()
        if result.formula != e and not exponent.is_bounded and e.exp.has(Inert, sympy.Add):
            large = sum(not m.is_bounded for m, _ in exponent.terms)
            logarithm = exponent.shortened(large + self.effort.more_terms).formula
            shown = self.stated(e, result, 1)
            self.note("The logarithm of {} is {}, so {} = {}.", e, logarithm, e, shown)
        return result

    def _rounding(self, e: Any) -> Series:
        """⌈u⌉ = u + θ, and ⌊u⌋ = −⌈−u⌉ = u − θ, for some θ in [0, 1)."""
        (argument,) = e.args
        up = self.zero.constant(e.direction)
        u = self.series(argument) * up
        if u.limit is not None:
            low, high = _ends_of_ceiling(u)
            least, most = (low, high) if e.direction > 0 else (-high, -low)
            whole = least if least == most else bounded("Z", least, most)
            known = "The argument of {} is bounded, and in the end rounds to {}"
            if least == most or least is -oo:
                self.note(f"{known}.", e, whole)
            else:
                self.note(f"{known}, which is at least {{}}.", e, whole, least)
            return u.constant(whole)
        may_jump = argument.has(Rounding, Sum, Bounded, TRUNCATION)
        is_continuous = self.variable == EPS and not may_jump
        if is_continuous and u.sign and u.size and not u.size.oscillates and u.tends_to_infinity:
            self.pinnable.append(e)
        theta = self._pinned.get(e, bounded("theta", 0, 1))
        result = (u + self.zero.constant(theta)) * up
        shown = self.stated(e, result, 3 if result.terms[2:3] and result.terms[2][0] == ONE else 2)
        if e in self._pinned:
            self.note("On that sequence, {} = {}.", e, shown)
        else:
            verb = "adds" if e.func is Ceil else "takes off"
            self.note(f"Rounding {verb} some {{}} in [0, 1), so {{}} = {{}}.", theta, e, shown)
        return result

    def _extremum(self, e: Any) -> Series:
        parts = [self.series(argument) for argument in e.args]
        if e.func is Abs:
            return _larger(parts[0], -parts[0])
        if e.func is Max:
            result = functools.reduce(_larger, parts)
        else:
            result = -functools.reduce(_larger, (-part for part in parts))
        self.note("Comparing its arguments, {} = {}.", e, self.stated(e, result, 1))
        return result


def _ends_of_ceiling(u: Series) -> tuple[Any, Any]:
    """The ceiling of c + o(1) is one of a few integers. Return the least and the greatest."""
    low, high = span(u.limit)
    low, high = rational_bounds(low)[0], rational_bounds(high)[1]
    least = -oo if low is -oo else Ceil(low)
    most = oo if high is oo else Floor(high) + 1
    if least is not -oo and (u - u.constant(least)).sign == 1:
        least += 1
    if most is not oo and least < most and (u - u.constant(most - 1)).sign in (0, -1):
        most -= 1
    return least, most


def _larger(a: Series, b: Series) -> Series:
    """max(a, b). If neither stays ahead, the first coefficient that differs becomes an unknown."""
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
    c = bounded("C" if away == 1 else "B", low, high, away)
    above = [term for term in a.terms if compare(term[0], m) > 0]
    below = [n for n, _ in a.terms + b.terms if compare(n, m) < 0]
    return a.like([*above, (m, c)], [*below, a.error, b.error])
