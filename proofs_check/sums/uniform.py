"""The order of a summand as a sum of `Term`s, with constants that depend on neither ε nor j."""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import sympy
from sympy import S, oo

from proofs_check.constants.coefficients import greatest, least, logarithm, sign, span, tidy
from proofs_check.failures import Undecided
from proofs_check.formulas import (
    POSITIVE,
    Abs,
    Ceil,
    Extreme,
    Floor,
    Held,
    Log,
    Max,
    Min,
    Rounding,
    Sum,
    power,
)
from proofs_check.series.arithmetic import Series
from proofs_check.series.monomials import ONE, compare
from proofs_check.sums.closed_forms import affine_parts, polynomial_of
from proofs_check.sums.domain import Domain, depends_only_on, in_index, signs_from
from proofs_check.sums.terms import Range, Term, strict_sign, term_of

Terms = list[Term]


def _first_that_applies(*rules: Callable[[], Terms]) -> Terms:
    failures = []
    for rule in rules:
        try:
            return rule()
        except Undecided as failure:
            failures.append(failure)
    raise failures[0]


@attrs.frozen
class Uniform:
    """Finds orders of expressions in the index, over one range."""

    range: Range
    _known: dict[Any, Terms | Undecided] = attrs.field(factory=dict, init=False)

    @property
    def j(self) -> Any:
        return self.range.j

    @property
    def domain(self) -> Domain:
        return Domain(self.range.expander).within(self.j, self.range.low, self.range.high)

    def _series(self, e: Any) -> Series:
        return self.range.expander.series(e)

    def order(self, e: Any) -> Terms:
        """Return terms whose sum has the order of e, which is thereby shown to be positive."""
        if e not in self._known:
            try:
                terms = _first_that_applies(lambda: self._order(e), lambda: self._in_index_alone(e))
                self._known[e] = self.range.pruned(terms)
            except Undecided as failure:
                self._known[e] = failure
        if isinstance(known := self._known[e], Undecided):
            raise known
        return known

    def _order(self, e: Any) -> Terms:
        if not e.has(self.j):
            return [Term(self.range.expander.order(e))]
        if e == self.j:
            return [Term(power=S.One)]
        if isinstance(e, Held):
            return self.order(e.args[0])
        if e.is_Mul:
            factor, rest = e.as_independent(self.j, as_Add=False)
            factors = [factor, *sympy.Mul.make_args(rest)]
            if self._series(factor).sign == -1 and rest.is_Add:
                factors = [-factor, -rest]
            return functools.reduce(self._times, map(self.order, factors))
        if e.is_Pow and not e.exp.has(self.j):
            return self._raised(e.base, e.exp)
        if e.is_Pow and not e.base.has(self.j):
            self.range.expander.order(e.base)
            return self._exponential(
                e.exp, logarithm(e.base) if e.base.is_Rational else Log(e.base)
            )
        if e.func is sympy.exp:
            return self._exponential(e.args[0], S.One)
        if e.func is Log:
            return self._logarithm(e.args[0])
        if e.func is Min:
            return self._minimum(map(self.order, e.args))
        if e.func is Abs:
            return self._magnitude(e.args[0])
        if isinstance(e, Sum):
            return self._inner_sum(e)
        rules: dict[Any, list[Callable[[], Terms]]] = {
            sympy.Add: [
                lambda: self._addition(e),
                lambda: self._line(e),
                lambda: self._factored(e),
            ],
            Max: [
                lambda: [t for a in e.args if not self._is_at_most_zero(a) for t in self.order(a)]
            ],
            Ceil: [lambda: [Term(), *self.order(e.args[0])]],
            Floor: [lambda: self._floor(e.args[0])],
        }
        if e.func not in rules:
            raise Undecided("The calculus has no rule for {} in a sum.", e)
        return _first_that_applies(*rules[e.func], lambda: self._above_zero(e))

    def _magnitude(self, e: Any) -> Terms:
        """The order of |e|, if e keeps one sign."""
        return _first_that_applies(lambda: self.order(e), lambda: self.order(-e))

    def _minimum(self, parts: Iterable[Terms]) -> Terms:
        """The order of the least of some sums, as 1/max(1/x, 1/y)."""
        return [self.range.single([self.range.single(part) ** -1 for part in parts]) ** -1]

    def _times(self, one: Terms, other: Terms) -> Terms:
        return self.range.pruned(a * b for a, b in itertools.product(one, other))

    def _is_at_most_zero(self, e: Any) -> bool:
        return not e.has(self.j) and self._series(e).sign in (0, -1)

    def _constant(self, e: Any) -> Any:
        """Return an exponent as a coefficient, if it does not depend on ε."""
        if (value := self._series(e).value) is None:
            raise Undecided(
                "The exponent {} of something that depends on the index is not constant.", e
            )
        return value

    def _floor(self, x: Any) -> Terms:
        if not self.domain.holds(x - 1):
            raise Undecided("{} cannot be shown to be at least 1 on the range.", x)
        return self.order(x)

    def _in_index_alone(self, e: Any) -> Terms:
        """A positive formula in j alone has its order for large j uniformly over all j."""
        if not (depends_only_on(e, self.j) and e.has(self.j)):
            raise Undecided("{} depends on more than the index.", e)
        low = self.range.low
        is_large = self._series(low).tends_to_infinity
        return [self._for_large(e, self.j, None if is_large else low if low.is_Integer else 1)]

    def _for_large(self, e: Any, k: Any, start: Any) -> Term:
        expander = self.range.expander
        series = in_index(expander, e, k)
        if series.sign == 1 and series.size is not None:
            term = term_of(series.size)
            if start is None or signs_from(expander, e, k, start) == POSITIVE:
                self.range.checks[e] = (
                    "Here {} has the order {} for large {}, and is positive on the whole range.",
                    *(e, term.formula(k), k),
                )
                return term
        raise Undecided("{} cannot be shown to be positive on the range.", e)

    def _raised(self, base: Any, exponent: Any) -> Terms:
        """(x + y)^c has the order of x^c + y^c for c > 0. For c < 0 one must dominate."""
        c = self._constant(exponent)
        terms = self._magnitude(base) if c.is_Integer and c % 2 == 0 else self.order(base)
        return [t**c for t in (terms if strict_sign(c) > 0 else [self.range.single(terms)])]

    def _exponential(self, e: Any, factor: Any) -> Terms:
        """The order of exp(factor·e). Only what is bounded may be dropped from an exponent."""
        if line := affine_parts(e, self.j):
            scale = (self._series(factor) * self._series(line[0])).exp().size or ONE
            return [Term(scale, tidy(factor * line[1]))]
        if e.is_Add:
            return functools.reduce(self._times, (self._exponential(a, factor) for a in e.args))
        outer, rest = e.as_independent(self.j, as_Add=False)
        if e.is_Mul and not rest.is_Mul:
            return self._exponential(rest, factor * outer)
        if isinstance(e, Rounding) and self._series(factor).is_bounded:
            return self._exponential(e.args[0], factor)
        if e.func is Log:
            self.order(e.args[0])
            return self._raised(e.args[0], factor)
        if e.func is Abs:
            return self._exponential(Max(e.args[0], -e.args[0]), factor)
        if isinstance(e, Extreme) and self._series(factor).sign:
            parts = [self._exponential(argument, factor) for argument in e.args]
            if (e.func is Max) == (self._series(factor).sign == 1):
                return [term for part in parts for term in part]
            return self._minimum(parts)
        raise Undecided(
            "The exponent {} is not linear in the index, up to logarithms and roundings.", e
        )

    def _logarithm(self, g: Any) -> Terms:
        """ln g has the order of ln(2 + g) if g stays above 1, or of g − 1 if that is small."""
        if sign(tidy(self._lower(g) - 1)) == 1:
            return self.range.log(self.order(g))
        excess = self.range.single(self.order(g - 1))
        return (
            [excess] if self.range.single([Term(), excess]) == Term() else self.range.log([excess])
        )

    def _addition(self, e: Any) -> Terms:
        """The orders of positive parts add. Any other part must be o(one of them), uniformly."""
        free, rest = e.as_independent(self.j, as_Add=True)
        series = self._series(free)
        positive: Terms = []
        others: Terms = []
        if series.size is not None:
            (positive if series.sign == 1 else others).append(Term(series.size))
        for part in sympy.Add.make_args(rest):
            if self._series(part.as_independent(self.j, as_Add=False)[0]).sign == -1:
                others += self.order(-part)
            else:
                positive += self.order(part)
        if not all(any(self.range.vanishes(o / p) for p in positive) for o in others):
            raise Undecided("The parts of {} may cancel somewhere in the range.", e)
        return positive

    def _factored(self, e: Any) -> Terms:
        """Take the part with the least power and ratio out of a sum such as l² − l or 4^l − 2^l."""
        parts = polynomial_of(e, self.j) or {}
        if not parts or not all(r.is_Rational for _, r in parts):
            raise Undecided("{} has no common factor.", e)
        n, r = min(n for n, _ in parts), min(r for _, r in parts)
        if (n, r) == (0, 1):
            raise Undecided("{} has no common factor.", e)
        rest = sympy.Add(
            *(c * self.j ** (m - n) * (s / r) ** self.j for (m, s), c in parts.items())
        )
        return self._times(self.order(self.j**n * r**self.j), self.order(rest))

    def _line_ends(self, e: Any) -> tuple[Any, Any, Any]:
        if (line := affine_parts(e, self.j)) is None:
            raise Undecided("{} is not linear in the index.", e)
        start, slope = line
        return start + slope * self.range.low, start + slope * self.range.high, slope

    def _line(self, e: Any) -> Terms:
        """A line that is positive at both ends lies between its values there."""
        *ends, slope = self._line_ends(e)
        expander = self.range.expander
        first, last = map(expander.order, ends)
        self.range.note_ends(e, e, "Θ", (first, last), "is linear, so it lies between those")
        if first == last:
            return [Term(first)]
        step = expander.order(slope)
        if not (expander.series(self.range.low).is_bounded and (step / first).is_bounded):
            raise Undecided("{} is small at one end of the range only.", e)
        return [Term(first), Term(step, power=S.One)]

    def _above_zero(self, e: Any) -> Terms:
        """What stays above a positive constant has the order of 1 + max(e, 0)."""
        if sign(self._lower(e)) != 1:
            raise Undecided("{} cannot be shown to stay above 0 on the range.", e)
        return self._positive_part(e)

    def _positive_part(self, e: Any) -> Terms:
        """The order of 1 + max(e, 0)."""
        if not e.has(self.j) and (self._series(e).is_bounded or self._series(e).sign == -1):
            return [Term()]
        if isinstance(e, Rounding | Max) or (
            e.is_Add and all(self._lower(a) is not -oo for a in e.args)
        ):
            return [term for argument in e.args for term in self._positive_part(argument)]
        if e.func is Log and e.has(self.j):
            return self.range.log(self.order(e.args[0]))
        factor, rest = e.as_independent(self.j, as_Add=False)
        if e.is_Mul and factor != 1 and (c := self._series(factor)).sign == 1 and c.size == ONE:
            return self._positive_part(rest)
        if e.is_Add and e.has(self.j):
            return [Term(), *_first_that_applies(lambda: self._addition(e), lambda: self._line(e))]
        return [Term(), *self.order(e)]

    def _lower(self, e: Any) -> Any:
        """A lower bound, a constant or ±∞, on the lim inf as ε → 0 of e's minimum on the range."""
        if not e.has(self.j):
            series = self._series(e)
            if series.limit is not None:
                return span(series.limit)[0]
            return oo if series.sign == 1 and compare(series.size or ONE, ONE) > 0 else -oo
        if isinstance(e, Held):
            return self._lower(e.args[0])
        if affine_parts(e, self.j):
            return least(*map(self._lower, self._line_ends(e)[:2]))
        match list((polynomial_of(e, self.j) or {}).items()):
            case [((0, ratio), c)] if ratio.is_Rational:  # monotone, like a line
                ends = self.range.low, self.range.high
                return least(*(self._lower(c * power(ratio, end)) for end in ends))
        if e.is_Add:
            lows = [self._lower(argument) for argument in e.args]
            return -oo if -oo in lows else oo if oo in lows else tidy(sum(lows))
        if isinstance(e, Extreme):
            return (greatest if e.func is Max else least)(*map(self._lower, e.args))
        if isinstance(e, Rounding):
            low = self._lower(e.args[0])
            if e.func is Floor:
                return low - 1
            return greatest(low, S.One) if self._try_order(e.args[0]) else low
        if e.func is Log:
            low = self._lower(e.args[0])
            return -oo if sign(low) != 1 else oo if low is oo else logarithm(low)
        terms = self._try_order(e)
        if terms and any(self.range.vanishes(term**-1) for term in terms):
            return oo
        return greatest(self._lower_of_product(e), S.Zero if terms else -oo)

    def _try_order(self, e: Any) -> Terms | None:
        try:
            return self.order(e)
        except Undecided:
            return None

    def _lower_of_product(self, e: Any) -> Any:
        if e.is_Mul:
            factor, rest = e.as_independent(self.j, as_Add=False)
            if not factor.free_symbols and factor != 1 and self._series(factor).sign == 1:
                low = self._lower(rest)
                return low if low in (oo, -oo) else tidy(self._constant(factor) * low)
            lows = [self._lower(argument) for argument in e.args]
            if all(sign(low) == 1 for low in lows):
                return oo if oo in lows else tidy(sympy.Mul(*lows))
        elif e.is_Pow and e.exp.is_Rational and 0 < e.exp <= 64:
            low = self._lower(e.base)
            return -oo if sign(low) != 1 else oo if low is oo else power(low, e.exp)
        elif e.is_Pow and e.base.is_Rational and e.base > 1:
            low = least(self._lower(e.exp), S(64))
            return power(e.base, low) if low.is_Rational and low > -64 else -oo
        return -oo

    def _inner_sum(self, e: Any) -> Terms:
        """A sum with one bound x that moves, and a term free of j, is a function of x alone."""
        term, k, low, high = e.args
        m = sympy.Dummy("m", integer=True)
        x, function = (low, Sum(term, k, m, oo)) if high is oo else (high, Sum(term, k, low, m))
        if not depends_only_on(function, m):
            raise Undecided("The inner sum {} is no function of one bound alone.", e)
        start = next((s for s in (3, 2, 1, 0) if self.domain.holds(x - s)), None)
        if start is None:
            raise Undecided("The inner sum {} may be empty.", e)
        found, positive = self._for_large(function, m, start), x if start else x + 1
        logs = power(Log(2 + positive), found.logs)
        return self.order(sympy.exp(found.rate * x) * power(positive, found.power) * logs)
