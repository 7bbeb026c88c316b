"""Partial sums of a series in the index k: an F with F(k) − F(k − 1) equal to it.

F is guessed term by term, and each guess is checked by expanding its difference.
"""

import functools
from typing import Any

import attrs
from sympy import S

from proofs_check.constants.coefficients import tidy, varies
from proofs_check.failures import Undecided
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Effort, Expander
from proofs_check.series.monomials import EPS, LAMBDA, ONE, SYMBOLS, Monomial, compare

INDEX = SYMBOLS[EPS] ** -1
_MOST_GUESSES = 12


@attrs.frozen
class Antidifference:
    """The summand is the difference of `exact`, plus O(the difference of `rest`).

    If `sign` is set, that second part has the order of the difference, and this sign.
    """

    exact: Series
    rest: Monomial | None
    sign: int | None

    @property
    def direction(self) -> int:
        """1 if `rest` tends to infinity, and −1 if it tends to 0 or is absent."""
        return -1 if self.rest is None else compare(self.rest, ONE)

    @property
    def converges(self) -> bool:
        return self.direction < 0 and self.exact.tends_to_zero

    def remainder(self, change: Series) -> Series:
        """The sum of that second part over a range on which `rest` changes by `change`."""
        if self.sign is None:
            return change.bound
        return change * change.of_order(ONE, self.sign * self.direction)

    @property
    def series(self) -> Series:
        """The partial sums, up to an additive constant."""
        if self.rest is None:
            return self.exact
        return self.exact + self.remainder(self.exact.term(self.rest))


def antidifference(summand: Series) -> Antidifference:
    """Peel off terms with constant coefficients. The remainder is summed by Stolz's theorem."""
    found: list[tuple[Monomial, Any]] = []
    while summand.terms and len(found) < summand.width and not varies(summand.terms[0][1]):
        m, c = summand.terms[0]
        guess, difference = _guess(m, summand.width)
        factor = tidy(c / difference.terms[0][1])
        found.append((guess, factor))
        summand = _but_first(summand) - _but_first(difference).scaled(factor)
    rest = None if summand.size is None else _guess(summand.size, summand.width)[0]
    exact = summand.like(found)
    return Antidifference(exact, rest, summand.sign)


def order_of_partial_sums(m: Monomial, width: int) -> Monomial:
    """The order of 1 + Σ m(k) over k up to the index."""
    guess = _guess(m, width)[0]
    return guess if compare(guess, ONE) > 0 else ONE


def _but_first(series: Series) -> Series:
    return attrs.evolve(series, terms=series.terms[1:])


def _no_sums(expander: Expander, e: Any) -> Series:
    raise AssertionError("a monomial holds no sum")


@functools.lru_cache(maxsize=1 << 10)
def _guess(m: Monomial, width: int) -> tuple[Monomial, Series]:
    """Return a monomial whose difference has the order m, and that difference."""
    if m.oscillates:
        raise Undecided("The order of the term depends on a rounding in an exponent.")
    expander = Expander(_no_sums, Effort(width + 2), EPS)
    is_slow = m == ONE or compare(m.log[0][0], SYMBOLS[LAMBDA]) <= 0
    guess, logarithms = m * INDEX if is_slow else m, 0
    if not is_slow and compare(m, ONE) < 0:  # the tail has the order of its first term
        guess = expander.order(m.formula_in(1 / EPS + 1))
    for _ in range(_MOST_GUESSES):
        if guess == ONE:  # like 1/k, whose sum is one more logarithm
            logarithms += 1
            guess = Monomial.of([(logarithms, S.One)])
        difference = expander.zero.term(guess) - expander.series(guess.formula_in(1 / EPS - 1))
        if difference.size is None or difference.sign is None:
            break
        if compare(difference.size, m) == 0:
            return guess, difference.shortened(width)
        guess *= m / difference.size
    raise Undecided("No function was found whose differences match the term.")
