"""Replace a term that is never negative by a simpler one within constant factors of it."""

from typing import Any

import sympy

from proofs_check.formulas import POSITIVE, Ceil, Extreme, Floor, Held, Max, Rounding, Sum, power
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Special
from proofs_check.sums.closed_forms import polynomial_of
from proofs_check.sums.domain import Domain, depends_only_on
from proofs_check.sums.summation import Summation


def by_comparison(s: Summation) -> Series | None:
    """The comparison test. It simplifies inner sums too, so it takes any number of indices."""
    domain = s.domain
    if depends_only_on(s.term, s.j) and not s.term.has(Sum):
        return None
    if (simpler := _comparable(s.term, domain)) == s.term or not domain.holds(s.term):
        return None
    s.note(
        "For all values of the indices, the term {} lies within constant factors of {}: the "
        "ceiling of x > 0 counts as 1 + x, the floor of x ≥ 1 as x, a maximum as a sum, a "
        "power of a sum as the sum of the powers, and a geometric sum as its largest term.",
        *(s.term, simpler),
    )
    result = s.expand(Sum(simpler, s.j, s.low, s.high))
    if result.size is None or result.sign != 1:
        return result.bound
    return result.of_order(result.size)


def _by_its_ends(term: Any, k: Any, low: Any, high: Any, around: Domain) -> Any:
    """An inner sum of c·rᵏ, with c ≥ 0 and a constant r ≠ 1, counts as its largest term."""
    parts = polynomial_of(term, k, lambda base: around.holds(base, POSITIVE)) or {}
    sides = {}
    for (n, ratio), c in parts.items():
        is_fixed = not around.involves(ratio) and around.expander.series(ratio).value is not None
        if n == 0 and is_fixed and around.holds(c):
            sides[ratio] = around.expander.series(ratio - 1).sign
    is_geometric = parts and len(sides) == len(parts) and None not in sides.values()
    if not is_geometric or high is sympy.oo or not around.holds(high - low):
        return Sum(term, k, low, high)
    return sympy.Add(
        *(
            c * (power(r, high if sides[r] == 1 else low) if sides[r] else high - low + 1)
            for (_, r), c in parts.items()
        )
    )


def _comparable(e: Any, domain: Domain) -> Any:
    """Return a formula within constant factors of e, given that e is never negative."""

    def of(part: Any) -> Any:
        return _comparable(part, domain)

    def is_bounded(part: Any) -> bool:
        return not domain.involves(part) and domain.expander.series(part).is_bounded

    if not domain.involves(e) or e.is_Atom:
        return e
    if isinstance(e, Held):
        return of(e.args[0])
    if isinstance(e, Special):
        return e.comparable(domain.signs)
    if isinstance(e, Sum):
        term, k, low, high = e.args
        inner = domain.within(k, low, high)
        return (
            _by_its_ends(_comparable(term, inner), k, low, high, domain) if inner.holds(term) else e
        )
    if (e.is_Add or e.is_Mul or isinstance(e, Extreme)) and all(map(domain.holds, e.args)):
        return (sympy.Add if e.func is Max else e.func)(*map(of, e.args))
    if e.func is Ceil and domain.holds(e.args[0], POSITIVE):
        return 1 + of(e.args[0])
    if e.func is Floor and domain.holds(e.args[0] - 1):
        return of(e.args[0])
    if e.is_Pow and is_bounded(e.exp) and domain.holds(e.base):
        base = of(e.base)
        parts = sympy.Add.make_args(base)
        if domain.holds(e.exp, POSITIVE) and all(map(domain.holds, parts)):
            return sympy.Add(*(power(part, e.exp) for part in parts))
        return power(base, e.exp)
    if e.is_Pow and not e.base.free_symbols and domain.holds(e.base, POSITIVE):
        terms = [term.as_coeff_Mul() for term in sympy.Add.make_args(e.exp)]
        unrounded = (c * (x.args[0] if isinstance(x, Rounding) else x) for c, x in terms)
        return power(e.base, sympy.Add(*unrounded))
    return e
