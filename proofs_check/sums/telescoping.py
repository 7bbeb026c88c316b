"""A term in the index alone is expanded for a large index, and its sum telescopes."""

import functools
from typing import Any

import sympy
from sympy import S, oo

from proofs_check.constants.coefficients import bounded
from proofs_check.failures import Undecided
from proofs_check.formulas import substitute
from proofs_check.series.arithmetic import Series
from proofs_check.series.monomials import Monomial
from proofs_check.sums.antidifferences import Antidifference, antidifference
from proofs_check.sums.domain import depends_only_on, in_index, signs_from
from proofs_check.sums.known_constants import constant_term
from proofs_check.sums.summation import Summation

_INDEX = sympy.Dummy("k", integer=True)


def by_telescoping(s: Summation) -> Series | None:
    """Σ t = F(high) − F(low − 1) and a remainder. From a fixed start, F(low − 1) is a constant."""
    expander = s.expander

    def is_large(bound: Any) -> bool:
        return bound is oo or ((x := expander.series(bound)).tends_to_infinity and x.sign == 1)

    if not depends_only_on(s.term, s.j):
        return None
    if not (is_large(s.high) and (s.low.is_Integer or is_large(s.low))):
        return None
    signs = signs_from(expander, s.term, s.j, s.low) if s.low.is_Integer else None
    with expander.aside() as notes:
        term = in_index(expander, s.term, s.j)
    found = antidifference(term)
    if s.high is oo and not found.converges:
        verb = "diverges" if term.sign else "cannot be shown to converge absolutely"
        raise Undecided(f"The term is {{}}, so {{}} {verb}.", _shown(term, s), s.formula)
    s.notes.extend(notes)
    s.note(
        "For large {} the term is {}, which is F({}) - F({}) for F({}) = {}. So it telescopes.",
        *(s.j, _shown(term, s), s.j, s.j - 1, s.j, _shown(found.series, s)),
    )

    def at(m: Monomial | None, bound: Any) -> Series:
        return expander.zero if m is None or bound is oo else expander.series(m.formula_in(bound))

    def change(m: Monomial | None) -> Series:
        return at(m, s.high) - (expander.zero if s.low.is_Integer else at(m, s.low - 1))

    result = sum((change(m).scaled(c) for m, c in found.exact.terms), expander.zero)
    result += found.remainder(change(found.rest))
    if signs is None or found.direction > 0:
        return result
    return result + result.constant(_constant(s, found, term, signs))


def _shown(series: Series, s: Summation) -> Any:
    return series.shortened(2 + s.expander.effort.more_terms).formula_in(s.j)


def _constant(s: Summation, found: Antidifference, term: Series, signs: frozenset[int]) -> Any:
    """What the first terms and the whole remainder add up to."""
    if (known := constant_term(s.term, s.j, s.low)) is not None:
        s.note("The constant term of these partial sums is known to be {}.", known)
        return known
    away = None
    for side in (1, -1):
        is_one_sided = found.converges and -side not in signs
        if is_one_sided and side in (term.sign, s.expander.at(s.term, s.j, s.low).sign):
            away = side
    unknown = _unknown(substitute(s.term, {s.j: _INDEX}), s.low, away)
    if away:
        s.note(
            "No two terms have opposite signs, so the limit {} of the sum is not 0.", away * unknown
        )
    else:
        s.note("Each term is defined, so the first ones add a constant {}.", unknown)
    return (away or S.One) * unknown


@functools.lru_cache(maxsize=1 << 10)
def _unknown(term: Any, low: Any, away: int | None) -> Any:
    """Partial sums of one series share their constant, so that it cancels in a difference."""
    unknown = bounded("K", 0, oo, away=1) if away else bounded("K", -oo, oo)
    unknown.fixed = True
    return unknown
