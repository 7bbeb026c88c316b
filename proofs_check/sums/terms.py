"""Terms M(ε)·e^(A·j)·j^b·(ln j)^c of an index j, and what holds of them over a whole range.

With A = 0, or A away from 0, such a term is within constant factors of a monotone function of j.
So its order over a range lies between its orders at the two ends: every side condition that must
hold uniformly in the index is checked there. Here "ln x" always means ln(2 + x).
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import sympy
from sympy import S

from proofs_check.constants.coefficients import decided_sign, tidy
from proofs_check.failures import Undecided
from proofs_check.formulas import Floor, Log, collect, power
from proofs_check.series.expansion import Expander, Note
from proofs_check.series.monomials import ONE, Monomial, by_growth, compare, maximal
from proofs_check.sums.antidifferences import INDEX


@attrs.frozen
class Term:
    """scale·e^(rate·j)·j^power·(ln j)^logs, times (ln t)^c for each (t, c) in `slow`."""

    scale: Monomial = ONE
    rate: Any = S.Zero
    power: Any = S.Zero
    logs: Any = S.Zero
    slow: tuple[tuple["Term", Any], ...] = ()

    def __mul__(self, other: "Term") -> "Term":
        slow = collect([*self.slow, *other.slow])
        return Term(
            self.scale * other.scale,
            tidy(self.rate + other.rate),
            tidy(self.power + other.power),
            tidy(self.logs + other.logs),
            tuple((inner, c) for inner, c in slow.items() if c != 0),
        )

    def __pow__(self, c: Any) -> "Term":
        rate, power, logs = (tidy(x * c) for x in (self.rate, self.power, self.logs))
        return Term(self.scale**c, rate, power, logs, tuple((t, x * c) for t, x in self.slow))

    def __truediv__(self, other: "Term") -> "Term":
        return self * other**-1

    @property
    def core(self) -> "Term":
        """The term without its slowly varying factors."""
        return attrs.evolve(self, slow=())

    def formula(self, j: Any) -> Any:
        """The term, to be printed."""
        geometric = sympy.exp(self.rate * j)
        slow = [power(Log(2 + inner.formula(j)), c) for inner, c in self.slow]
        return sympy.Mul(
            self.scale.formula, geometric, power(j, self.power), power(Log(2 + j), self.logs), *slow
        )


class Crossing(Exception):
    """Neither of two terms dominates the other on the whole range. The argument is their ratio."""


def term_of(m: Monomial) -> Term:
    """Read an order in the index, with the index for 1/ε, as a term."""
    exponents = dict(m.pairs)
    rate, power, logs = (exponents.pop(growth, S.Zero) for growth in (INDEX, 0, 1))
    if exponents or m.oscillates:
        raise Undecided("A part of the term is not geometric, a power or a logarithm.")
    return Term(ONE, rate, power, logs)


def log_of(m: Monomial) -> Monomial:
    """The order of ln(2 + m)."""
    return m.log[0][0] if compare(m, ONE) > 0 else ONE


def strict_sign(c: Any) -> int:
    """The sign of a constant exponent."""
    if (found := decided_sign(tidy(S(c)))) is None:
        raise Undecided("The sign of the exponent {} cannot be decided.", c)
    return found


@attrs.frozen
class Range:
    """The integers j = low..high, where eventually 1 ≤ low ≤ high.

    `checks` holds a step for each bound that has been read off the two ends.
    """

    expander: Expander
    j: Any
    low: Any
    high: Any
    checks: dict[Any, Note] = attrs.field(factory=dict, init=False, eq=False)

    def direction(self, term: Term) -> int:
        """Return ±1 if the term grows or falls geometrically, and 0 if it does neither."""
        rate = self.expander.series(term.rate)
        if rate.size is None or (
            (rate * self.expander.series(self.high)).is_bounded and not self._is_away(rate)
        ):
            return 0
        if not self._is_away(rate):
            raise Undecided("The growth rate {} is neither negligible nor away from 0.", term.rate)
        return int(rate.sign or 0)

    @staticmethod
    def _is_away(rate: Any) -> bool:
        return bool(rate.sign) and (rate.size**-1).is_bounded

    def at(self, term: Term, point: Any) -> Monomial:
        """The term's order at one value of the index."""
        series = self.expander.series
        geometric = (series(term.rate) * series(point)).exp().size or ONE
        index = self.expander.order(point)
        slow = (log_of(self.at(inner, point)) ** c for inner, c in term.slow)
        parts = [geometric, index**term.power, log_of(index) ** term.logs, *slow]
        return math.prod(parts, start=term.scale)

    def ends(self, term: Term) -> list[Monomial]:
        """The orders at both ends of a term that is monotone up to constant factors."""
        self.direction(term)
        return [self.at(term, self.low), self.at(term, self.high)]

    def slow_bound(self, term: Term, upper: bool) -> Monomial:
        """An upper or lower bound on the product of the slow factors."""
        bound = ONE
        for factor in term.slow:
            bound *= (max if upper else min)(self.ends(Term(slow=(factor,))), key=by_growth)
        return bound

    def note_ends(self, key: Any, e: Any, bound: str, ends: Sequence[Monomial], so: str) -> None:
        """Keep the step that reads a bound for the whole range off its two ends."""
        self.checks[key] = (
            f"There {{}} is {bound}({{}}) at {{}} = {{}} and {bound}({{}}) at {{}} = {{}}. It "
            f"{so}.",
            *(e, ends[0].formula, self.j, self.low, ends[1].formula, self.j, self.high),
        )

    def _holds_at_both_ends(self, term: Term, holds: Callable[[Monomial], bool], so: str) -> bool:
        try:
            ends = [end * self.slow_bound(term, upper=True) for end in self.ends(term.core)]
            if not all(map(holds, ends)):
                return False
        except Undecided:
            return False
        if term.scale != ONE and term != Term(term.scale):
            kind = f"is monotone up to constants, so it {so} throughout"
            if term not in self.checks or so != "is bounded":
                self.note_ends(term, term.formula(self.j), "O", ends, kind)
        return True

    def is_bounded(self, term: Term) -> bool:
        """Whether term = O(1), uniformly, can be shown."""
        return self._holds_at_both_ends(term, lambda end: end.is_bounded, "is bounded")

    def vanishes(self, term: Term) -> bool:
        """Whether term → 0, uniformly, can be shown."""
        return self._holds_at_both_ends(term, lambda end: compare(end, ONE) < 0, "tends to 0")

    def pruned(self, terms: Iterable[Term]) -> list[Term]:
        """Drop from a sum each term that another dominates on the whole range."""
        return maximal(terms, lambda a, b: self.is_bounded(a / b))

    def single(self, terms: Sequence[Term]) -> Term:
        """Return the one term that dominates the rest, or raise `Crossing`."""
        first, *others = self.pruned(terms)
        if others:
            raise Crossing(first / others[0])
        return first

    def log(self, terms: Iterable[Term]) -> list[Term]:
        """The order of ln(2 + Σ terms), which is that of Σ ln(2 + term)."""
        return self.pruned(part for term in terms for part in self._log(term))

    def _log(self, term: Term) -> list[Term]:
        if self.is_bounded(term):
            return [Term()]
        is_log = term.core == Term() and len(term.slow) == 1
        if (term.slow and not is_log) or not self.expander.series(term.rate).is_bounded:
            raise Undecided("The logarithm of a term of this kind is not known to vary slowly.")
        low, high = map(log_of, self.ends(term))
        if low == high:
            shown = Log(2 + term.formula(self.j))
            self.note_ends(shown, shown, "Θ", (low, high), "lies between those up to constants")
            return [Term(low)]
        if not term.slow and (term.scale**-1).is_bounded:
            if self.direction(term) > 0:
                return [Term(log_of(term.scale)), Term(power=S.One)]
            if self.direction(term) == 0 and strict_sign(term.power) > 0:
                return [Term(log_of(term.scale)), Term(logs=S.One)]
        return [Term(slow=((term, S.One),))]

    def total(self, term: Term) -> tuple[Monomial, str]:
        """The order of the term's sum over the range, and the reason."""
        if direction := self.direction(term):
            # Every other factor changes at most polynomially with the distance from that end.
            end, which = (self.high, "grows") if direction > 0 else (self.low, "falls")
            place = "last" if direction > 0 else "first"
            reason = f"{which} geometrically, so its sum has the order of its {place} term"
            return self.at(term, end), reason
        if not term.slow:
            reason = "has no geometric factor, so its sum compares with an integral"
            return self._integral(term), reason
        upper = self._integral(term) * self.slow_bound(term, upper=True)
        middles = Floor((self.low + self.high) / 2), Floor(power(self.low * self.high, S.Half))
        for middle, end in itertools.product(middles, ("high", "low")):
            half = attrs.evolve(self, **{end: middle})
            if half._integral(term) * half.slow_bound(term, upper=False) == upper:
                return upper, "has a sum whose upper bound is matched on half of the range"
        raise Undecided("The logarithms in the term vary too much over the range.")

    def _integral(self, term: Term) -> Monomial:
        """The order of Σ scale·j^b·(ln j)^c. Where b = −1 the same rule applies in u = ln j."""
        order, low, high = self.expander.order, self.low, self.high
        plain = Term(term.scale, power=term.power, logs=term.logs)
        if compare(order(high), order(low)) == 0:
            return order(high - low + 1) * self.at(plain, high)
        if excess := strict_sign(term.power + 1):
            return self.at(plain * Term(power=S.One), high if excess > 0 else low)
        low, high = Log(2 + low), Log(2 + high)
        integral: Monomial
        if compare(order(high), order(low)) == 0:
            integral = order(high - low) * order(high) ** term.logs
        elif excess := strict_sign(term.logs + 1):
            integral = order(high if excess > 0 else low) ** (term.logs + 1)
        else:
            integral = order(Log(high) - Log(low))
        return term.scale * integral
