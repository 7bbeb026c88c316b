"""Expansions f = c₁m₁ + … + c_k·m_k + O(m), with bounded coefficients and falling monomials.

The arithmetic is exact, and whatever it drops goes into the O. So a difference that cancels, a
logarithm near 1 and an exponential are either worked out truly or found to lack the terms.
"""

from collections.abc import Callable, Iterable
from typing import Any

import attrs
import sympy

from proofs_check.constants import coefficients
from proofs_check.constants.coefficients import sign, some_constant, tidy
from proofs_check.series.monomials import ONE, Monomial, by_growth, compare
from proofs_check.verdicts import Undecided

Terms = tuple[tuple[Monomial, Any], ...]

BIG_O = sympy.Function("O")


@attrs.frozen
class Series:
    """Every term outgrows the next, and the last outgrows `error`. It keeps `width` terms."""

    terms: Terms
    error: Monomial | None
    width: int

    def like(
        self, terms: Iterable[tuple[Monomial, Any]], errors: Iterable[Monomial | None] = ()
    ) -> "Series":
        """Gather any terms and errors into a series of this width."""
        totals: dict[Monomial, list[Any]] = {}
        for monomial, c in terms:
            totals.setdefault(monomial, []).append(c)
        error = max(filter(None, errors), key=by_growth, default=None)
        kept: list[tuple[Monomial, Any]] = []
        for monomial in sorted(totals, key=by_growth, reverse=True):
            if error is not None and compare(monomial, error) <= 0:
                break
            c = tidy(sympy.Add(*totals[monomial]))
            if c == 0 or (not c.free_symbols and sign(c) == 0):
                continue
            if len(kept) == self.width:
                error = monomial
                break
            kept.append((monomial, c))
        return Series(tuple(kept), error, self.width)

    def constant(self, c: Any) -> "Series":
        """A coefficient as a series of this width."""
        return self.like([(ONE, sympy.S(c))])

    @property
    def size(self) -> Monomial | None:
        """A monomial m with f = O(m); None if f is 0. It is f's order if f has a sign."""
        return self.terms[0][0] if self.terms else self.error

    @property
    def sign(self) -> int | None:
        """±1 if f has that sign and the order `size`, 0 if f is 0, and None if unknown."""
        if not self.terms:
            return 0 if self.error is None else None
        return sign(self.terms[0][1])

    @property
    def is_bounded(self) -> bool:
        """Whether f = O(1) can be shown."""
        return self.size is None or self.size.is_bounded

    @property
    def settles_to(self) -> Any:
        """The coefficient c if f = c + o(1) can be shown, and else None."""
        vanishing = self.like(term for term in self.terms if term[0] != ONE).size or self.error
        if self.error == ONE or (vanishing and (vanishing.swings or not vanishing.is_bounded)):
            return None
        return self.coefficient(ONE)

    def coefficient(self, monomial: Monomial) -> Any:
        """The coefficient of a monomial that outgrows the error."""
        return dict(self.terms).get(monomial, sympy.S.Zero)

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

    def _taylor(self, coefficient: Callable[[int], Any]) -> "Series":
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

        return self.like([(m**exponent, coefficients.power(c, exponent))]) * delta._taylor(binomial)

    def log(self) -> "Series":
        """The natural logarithm."""
        m, c, delta = self._split("a logarithm")
        rest = delta._taylor(lambda n: sympy.Rational((-1) ** (n + 1), n) if n else 0)
        return self.like([*m.log, (ONE, coefficients.logarithm(c))]) + rest

    def exp(self) -> "Series":
        """The exponential. Its order is known only if the exponent is known up to O(1)."""
        if self.error is not None and compare(self.error, ONE) > 0:
            raise Undecided("The exponent {} is not known up to O(1).", self.formula)
        m = Monomial.exp(term for term in self.terms if compare(term[0], ONE) > 0)
        if self.error == ONE:
            return self.like([(m, some_constant())])
        small = attrs.evolve(self, terms=tuple(t for t in self.terms if compare(t[0], ONE) < 0))
        factor = self.like([(m, coefficients.exponential(self.coefficient(ONE)))])
        return factor * small._taylor(lambda n: 1 / sympy.factorial(n))

    def shortened(self, terms: int) -> "Series":
        """The same, with all but the first terms in the O."""
        return Series((), None, terms).like(self.terms, [self.error])

    @property
    def formula(self) -> Any:
        """The series as a formula to be printed, in its own order."""
        parts = [c * m.formula for m, c in self.terms]
        parts += [] if self.error is None else [BIG_O(self.error.formula)]
        return sympy.Add(*parts, evaluate=False)
