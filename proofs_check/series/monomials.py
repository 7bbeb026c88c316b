"""Orders of growth as ε → 0⁺, in a form that can be compared.

A monomial is exp(Σ c·g), where each g tends to infinity and no two g have the same order. The
simplest g are λ = ln(1/ε), ln λ, ln ln λ, …, named 0, 1, 2, …: so ε⁻²λ³ is {0: 2, 1: 3}. Any other
g is itself a monomial. The largest g in a quotient decides whether that tends to 0 or to infinity.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import attrs
import sympy

from proofs_check.constants.coefficients import (
    Bounded,
    decided_sign,
    never_negative,
    sign,
    span,
    tidy,
)
from proofs_check.failures import Undecided
from proofs_check.formulas import Log, collect, power, substitute

_T = TypeVar("_T")

EPS = sympy.Symbol("eps", positive=True)
LAMBDA = sympy.Dummy("lambda", positive=True)
# The index M at which an infinite sum is truncated. M and its iterated logarithms outgrow every
# formula in ε, so in a monomial they are named by numbers far below 0.
TRUNCATION = sympy.Dummy("M", positive=True, integer=True)
_TRUNCATION_DEPTH = -(10**6)


@attrs.frozen(cache_hash=True)
class Monomial:
    """exp(Σ c·g) over the pairs (g, c). Each c is a coefficient that is not known to be 0."""

    pairs: frozenset[tuple["int | Monomial", Any]] = frozenset()

    @classmethod
    def of(cls, pairs: Iterable[tuple["int | Monomial", Any]]) -> "Monomial":
        """Gather pairs that may repeat a g."""
        tidied = ((growth, tidy(c)) for growth, c in collect(pairs).items())
        return cls(frozenset((growth, c) for growth, c in tidied if sign(c) != 0))

    @classmethod
    def exp(cls, terms: Iterable[tuple["Monomial", Any]]) -> "Monomial":
        """Return exp(Σ c·m) for monomials m that tend to infinity."""
        return cls.of((_as_growth(monomial), c) for monomial, c in terms)

    def __mul__(self, other: "Monomial") -> "Monomial":
        return _product(self, other)

    def __pow__(self, exponent: Any) -> "Monomial":
        return _raised(self, exponent)

    def __truediv__(self, other: "Monomial") -> "Monomial":
        return self * other**-1

    @property
    def log(self) -> list[tuple["Monomial", Any]]:
        """The terms (m, c) of the logarithm, largest first."""
        key = functools.cmp_to_key(_compare_growths)
        ordered = sorted(self.pairs, key=lambda pair: key(pair[0]), reverse=True)
        return [(_as_monomial(growth), c) for growth, c in ordered]

    @property
    def oscillates(self) -> bool:
        """Whether an exponent depends on a bounded unknown, so that it has no single order."""
        return any(
            c.has(Bounded) or (isinstance(g, Monomial) and g.oscillates) for g, c in self.pairs
        )

    @property
    def is_bounded(self) -> bool:
        """Whether it can be shown to stay bounded, even where exponents may touch 0."""
        for _, c in self.log:
            if sign(c) == -1:
                return True
            if not never_negative(-c):
                return False
        return True

    def extreme(self, end: int) -> "Monomial | None":
        """Put each exponent at the lower (0) or upper (1) end of its span, if those are finite."""
        pairs = [(growth, span(c)[end]) for growth, c in self.pairs]
        pinned = None if any(c in (sympy.oo, -sympy.oo) for _, c in pairs) else Monomial.of(pairs)
        return None if pinned is None or pinned.oscillates else pinned

    def formula_in(self, x: Any) -> Any:
        """The monomial with x for 1/ε."""
        factors = []
        for growth, c in self.pairs:
            if isinstance(growth, Monomial):
                factors.append(sympy.exp(c * growth.formula_in(x)))
                continue
            base, depth = (TRUNCATION, _TRUNCATION_DEPTH) if growth < 0 else (x, 0)
            for _ in range(growth - depth):
                base = LAMBDA if base == 1 / EPS else Log(base)
            factors.append(power(base, c))
        return sympy.Mul(*factors)

    @property
    def formula(self) -> Any:
        """The monomial in EPS and LAMBDA."""
        return self.formula_in(1 / EPS)


ONE = Monomial()
SYMBOLS = {
    EPS: Monomial.of([(0, -sympy.S.One)]),
    LAMBDA: Monomial.of([(1, sympy.S.One)]),
    TRUNCATION: Monomial.of([(_TRUNCATION_DEPTH, sympy.S.One)]),
}


def with_variable(formula: Any, x: Any) -> Any:
    """Put the symbol x for 1/ε in a formula that is to be printed."""
    large = sympy.Symbol(x.name, positive=True)
    return substitute(formula, {x: large, EPS: 1 / large, LAMBDA: Log(large)})


@functools.lru_cache(maxsize=1 << 14)
def _product(a: Monomial, b: Monomial) -> Monomial:
    return Monomial.of([*a.pairs, *b.pairs])


@functools.lru_cache(maxsize=1 << 14)
def _raised(m: Monomial, exponent: Any) -> Monomial:
    return Monomial.of((growth, c * exponent) for growth, c in m.pairs)


def _as_monomial(growth: int | Monomial) -> Monomial:
    return Monomial(frozenset({(growth + 1, sympy.S.One)})) if isinstance(growth, int) else growth


def _as_growth(monomial: Monomial) -> int | Monomial:
    match list(monomial.pairs):
        case [(int(depth), c)] if depth not in (0, _TRUNCATION_DEPTH) and c == 1:
            return depth - 1
    return monomial


def _compare_growths(a: int | Monomial, b: int | Monomial) -> int:
    if isinstance(a, int) and isinstance(b, int):
        return b - a
    one, other = _as_monomial(a), _as_monomial(b)
    if not (found := compare(one, other)):  # `of` joins only those that are written alike
        raise Undecided("{} and {} are one order in two forms.", one.formula, other.formula)
    return found


@functools.lru_cache(maxsize=1 << 14)
def compare(a: Monomial, b: Monomial) -> int:
    """Return 1, 0 or −1 as a/b tends to infinity, is 1, or tends to 0."""
    terms = [] if a == b else (a / b).log
    if not terms:
        return 0
    if (found := decided_sign(terms[0][1])) is None:
        raise Undecided(
            "Neither of {} and {} can be shown to outgrow the other.", a.formula, b.formula
        )
    return found


by_growth = functools.cmp_to_key(compare)


def maximal(items: Iterable[_T], is_at_most: Callable[[_T, _T], bool]) -> list[_T]:
    """Drop each item that is at most another in a partial order. Of equal ones the first stays."""
    kept: list[_T] = []
    for item in items:
        if not any(is_at_most(item, other) for other in kept):
            kept = [other for other in kept if not is_at_most(other, item)] + [item]
    return kept


def largest(monomials: Iterable[Monomial]) -> Monomial:
    """Return the order of a sum. A tie need not be decided, which saves a split into cases."""
    return max(maximal(dict.fromkeys(monomials), lambda a, b: (a / b).is_bounded), key=by_growth)
