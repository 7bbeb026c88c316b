"""Expansions f = c₁m₁ + … + c_k·m_k + O(m), with bounded coefficients and falling monomials.

The arithmetic is exact, and whatever it drops goes into the O. So a difference that cancels, a
logarithm near 1 and an exponential are either right or reported to need more terms.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import sympy

from proofs_check.constants import coefficients
from proofs_check.constants.coefficients import Bounded, decided_sign, sign, some_constant, tidy
from proofs_check.failures import Undecided
from proofs_check.formulas import BigO, Ordered
from proofs_check.series.monomials import ONE, Monomial, by_growth, compare, largest, with_variable

Terms = tuple[tuple[Monomial, Any], ...]


@attrs.frozen
class Series:
    """Σ `terms` + O(`error`), largest first. Terms past the first `width` go into the O."""

    terms: Terms
    error: Monomial | None
    width: int

    def like(
        self, terms: Iterable[tuple[Monomial, Any]], errors: Iterable[Monomial | None] = ()
    ) -> "Series":
        """Return the sum of any terms and O(errors), as a series of this width."""
        totals: dict[Monomial, list[Any]] = {}
        for monomial, c in terms:
            totals.setdefault(monomial, []).append(c)
        bounds = list(filter(None, errors))
        error = largest(bounds) if bounds else None
        larger = (m for m in totals if error is None or not (m / error).is_bounded)
        kept: list[tuple[Monomial, Any]] = []
        for _, forms in itertools.groupby(sorted(larger, key=by_growth, reverse=True), by_growth):
            monomial, *others = forms
            if error is not None and compare(monomial, error) <= 0:
                break
            c = tidy(sympy.Add(*(c for m in (monomial, *others) for c in totals[m])))
            if c == 0 or (not (kept and c.free_symbols) and sign(c) == 0):
                continue
            if len(kept) == self.width:
                error = monomial
                break
            kept.append((monomial, c))
        return Series(tuple(kept), error, self.width)

    def term(self, m: Monomial, c: Any = 1) -> "Series":
        """c·m as a series of this width."""
        return self.like([(m, sympy.S(c))])

    def of_order(self, m: Monomial, sign: int = 1) -> "Series":
        """A series of which only the order and the sign are known."""
        return self.term(m, sign * some_constant())

    def scaled(self, c: Any) -> "Series":
        """Multiply by a coefficient."""
        return self * self.constant(c)

    def constant(self, c: Any) -> "Series":
        """A coefficient as a series of this width."""
        return self.term(ONE, c)

    @property
    def size(self) -> Monomial | None:
        """A monomial m with f = O(m); None if f is 0. It is f's order if f has a sign."""
        return self.terms[0][0] if self.terms else self.error

    @property
    def sign(self) -> int | None:
        """±1 if f has that sign and the order `size`, 0 if f is 0, and None if unknown."""
        if not self.terms:
            return 0 if self.error is None else None
        return decided_sign(self.terms[0][1]) or None

    @property
    def is_bounded(self) -> bool:
        """Whether f = O(1) can be shown."""
        return self.size is None or self.size.is_bounded

    @property
    def tends_to_zero(self) -> bool:
        """Whether f = o(1) can be shown."""
        return self.size is None or _trend(self.size) < 0

    @property
    def tends_to_infinity(self) -> bool:
        """Whether |f| → ∞ can be shown."""
        return self.size is not None and _trend(self.size) > 0 and self.sign is not None

    @property
    def bound(self) -> "Series":
        """O(f)."""
        return Series((), self.size, self.width)

    @property
    def limit(self) -> Any:
        """The coefficient c if f = c + o(1) can be shown, and else None."""
        rest = attrs.evolve(self, terms=tuple(term for term in self.terms if term[0] != ONE))
        return dict(self.terms).get(ONE, sympy.S.Zero) if rest.tends_to_zero else None

    @property
    def value(self) -> Any:
        """The coefficient c if f = c exactly, with no bounded unknown in it, and else None."""
        if self.error is not None or any(m != ONE or c.has(Bounded) for m, c in self.terms):
            return None
        return self.coefficient(ONE)

    def coefficient(self, monomial: Monomial) -> Any:
        """The coefficient of a monomial that outgrows the error."""
        return next((c for m, c in self.terms if compare(m, monomial) == 0), sympy.S.Zero)

    def __add__(self, other: "Series") -> "Series":
        return self.like(self.terms + other.terms, [self.error, other.error])

    def __neg__(self) -> "Series":
        return attrs.evolve(self, terms=tuple((m, tidy(-c)) for m, c in self.terms))

    def __sub__(self, other: "Series") -> "Series":
        return self + -other

    def __mul__(self, other: "Series") -> "Series":
        crossed = ((self.size, other.error), (other.size, self.error))
        return self.like(
            ((m * n, b * c) for m, b in self.terms for n, c in other.terms),
            [size * error for size, error in crossed if size and error],
        )

    def _split(self, purpose: str) -> tuple[Monomial, Any, "Series"]:
        """Write a positive f as c·m·(1 + δ) with δ → 0."""
        if self.sign != 1:
            raise Undecided(
                f"{{}} cannot be shown to be positive, as {purpose} needs.", self.formula
            )
        m, c = self.terms[0]
        return m, c, attrs.evolve(self, terms=self.terms[1:]) * self.like([(m**-1, 1 / c)])

    def taylor(self, coefficient: Callable[[int], Any]) -> "Series":
        """Σ coefficient(n)·δⁿ for δ = self → 0, and a function that is analytic at 0."""
        total, power = self.constant(coefficient(0)), self.constant(1)
        if self.size is None:
            return total
        for n in range(1, self.width):
            power *= self
            total += power * self.constant(coefficient(n))
        return self.like(total.terms, [total.error, self.size**self.width])

    def __pow__(self, exponent: Any) -> "Series":
        """Raise to a constant power."""
        if exponent.is_Integer and 0 <= exponent <= 8:
            result = self.constant(1)
            for _ in range(exponent):
                result *= self
            return result
        if self.sign == 0 and sign(exponent) == 1:
            return self
        if self.sign == -1 and exponent.is_Integer:
            opposite: Series = (-self) ** exponent
            return -opposite if exponent % 2 else opposite
        m, c, delta = self._split("a root or a quotient")

        def binomial(n: int) -> Any:
            return sympy.Mul(*((exponent - k) / (k + 1) for k in range(n)))

        return self.like([(m**exponent, coefficients.power(c, exponent))]) * delta.taylor(binomial)

    def log(self) -> "Series":
        """The natural logarithm."""
        m, c, delta = self._split("a logarithm")
        rest = delta.taylor(lambda n: sympy.Rational((-1) ** (n + 1), n) if n else 0)
        return self.like([*m.log, (ONE, coefficients.logarithm(c))]) + rest

    def exp(self) -> "Series":
        """The exponential. Its order is known only if the exponent is known up to O(1)."""
        if self.error is not None and compare(self.error, ONE) > 0:
            raise Undecided("The exponent {} is not known up to O(1).", self.formula)
        m = Monomial.exp(term for term in self.terms if compare(term[0], ONE) > 0)
        if self.error == ONE:
            return self.of_order(m)
        small = attrs.evolve(self, terms=tuple(t for t in self.terms if compare(t[0], ONE) < 0))
        factor = self.like([(m, coefficients.exponential(self.coefficient(ONE)))])
        return factor * small.taylor(lambda n: 1 / sympy.factorial(n))

    def shortened(self, terms: int) -> "Series":
        """The same, with all but the first terms in the O."""
        return Series((), None, terms).like(self.terms, [self.error])

    def formula_in(self, x: Any) -> Any:
        """The formula with x for 1/ε."""
        return with_variable(self.formula, x)

    @property
    def formula(self) -> Any:
        """The series as a formula to be printed, in its own order."""
        parts = [c * m.formula for m, c in self.terms]
        parts += [] if self.error is None else [BigO(self.error.formula)]
        return Ordered(*parts)


def _trend(m: Monomial) -> int:
    """±1 if m is shown to tend to infinity or to 0."""
    try:
        return compare(m, ONE)
    except Undecided:
        return 0
