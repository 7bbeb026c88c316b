"""The order of a sum, from the order that its term has uniformly over the range."""

import functools
from typing import Any

import attrs
import sympy
from sympy import S

from proofs_check.failures import NoOrder, Undecided
from proofs_check.formulas import Ceil, Floor, Max, substitute
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Note
from proofs_check.series.monomials import TRUNCATION, Monomial, largest
from proofs_check.sums.summation import WRITTEN_OUT, Summation
from proofs_check.sums.terms import Crossing, Range, Term, strict_sign
from proofs_check.sums.uniform import Uniform

# The most times that a range is split again where two parts of the term cross.
_MOST_SPLITS = 4
# The numbers of first terms to split off, tried in turn.
_FIRST_TERMS = (0, 1, 3, 7)


def by_dominance(s: Summation) -> Series:
    """Find the order on the whole range, or else on each half, counted from its outer end."""
    if s.high is sympy.oo:
        return _up_to_infinity(s)
    try:
        return _after_the_first_terms(s)
    except Undecided as failure:
        # Counting from each end towards the middle makes both l − low and high − l a plain index.
        k, count = sympy.Dummy(f"{s.j.name}'", integer=True), s.high - s.low + 1
        rising, falling, half = s.low - 1 + k, s.high + 1 - k, Floor(count / 2)
        halves = [
            Summation(s.expander, substitute(s.term, {s.j: j}), k, S.One, length)
            for j, length in ((rising, half), (falling, count - half))
        ]
        try:
            first, last = map(_after_the_first_terms, halves)
        except Undecided:
            raise failure from None
        s.note(
            "Put {} = {} on the lower half of the range, and {} on the upper.", s.j, rising, falling
        )
        s.notes.extend(halves[0].notes + halves[1].notes)
        return first + last


def _up_to_infinity(s: Summation) -> Series:
    if s.formula.has(TRUNCATION):
        raise Undecided("{} is one infinite sum within another.", s.formula)
    finite = attrs.evolve(s, high=TRUNCATION)
    result = _after_the_first_terms(finite)
    if result.formula.has(TRUNCATION):
        raise NoOrder("Its partial sums grow without bound, so {} diverges.", s.formula)
    s.note("Sum up to {}, however large. The bounds that follow do not depend on it.", TRUNCATION)
    s.notes.extend(finite.notes)
    return result


def _after_the_first_terms(s: Summation) -> Series:
    """Split off as few first terms as will do, since those may be zero or of another kind."""
    skips = [0]
    if s.low.is_Integer and s.low > -WRITTEN_OUT:
        skips = [max(0, 1 - s.low) + more for more in _FIRST_TERMS]

    @functools.cache
    def after(skip: Any) -> tuple[Monomial, list[Note]] | Undecided:
        notes: list[Note] = []
        try:
            rest = _order_of_sum(s.expander, s.term, s.j, s.low + skip, s.high, notes, _MOST_SPLITS)
        except Undecided as failure:
            return failure
        return rest, notes

    if isinstance(after(skips[0]), Undecided) and isinstance(last := after(skips[-1]), Undecided):
        raise last
    skip, (rest, notes) = next((n, x) for n in skips if not isinstance(x := after(n), Undecided))
    first = s.first_terms(skip)
    if skip:
        shown = first.shortened(1).formula
        s.note("Split off the terms with {} < {}, which add up to {}.", s.j, s.low + skip, shown)
    s.notes.extend(notes)
    return first + first.of_order(rest)


def _order_of_sum(
    expander: Expander, term: Any, j: Any, low: Any, high: Any, notes: list[Note], splits: int
) -> Monomial:
    # Both are whole numbers, so each is at least 1 if it is positive.
    if expander.series(low).sign != 1 or expander.series(high - low + 1).sign != 1:
        raise Undecided(
            "The range from {} to {} cannot be shown to be positive and non-empty.", low, high
        )
    whole = Range(expander, j, low, high)
    try:
        terms = Uniform(whole).order(term)
    except Crossing as crossing:
        if not splits:
            raise Undecided("The parts of {} overtake each other too often.", term) from None
        point = _crossing_point(whole, crossing.args[0], term)
        notes.append(
            ("Two parts of the term change places near {}, so split the range there.", point)
        )
        ranges = ((low, point), (point + 1, high))
        return largest(_order_of_sum(expander, term, j, *r, notes, splits - 1) for r in ranges)
    shown = sympy.Add(*(each.formula(j) for each in terms))
    if shown != term:
        rounded = " The ceiling of x > 0 counts as 1 + x." if term.has(Ceil) else ""
        rounded += " A maximum counts as a sum." if term.has(Max) else ""
        message = (
            f"For {{}} from {{}} to {{}}, the term {{}} has the order of {{}}, uniformly.{rounded}"
        )
        notes += [(message, j, low, high, term, shown), *whole.checks.values()]
    totals = [whole.total(each) for each in terms]
    for each, (order, reason) in zip(terms, totals, strict=True):
        notes.append((f"The term {{}} {reason}: {{}}.", each.formula(j), order.formula))
    return largest(order for order, _ in totals)


def _crossing_point(whole: Range, ratio: Term, term: Any) -> Any:
    """Guess where the ratio is 1, by Newton's method. Any guess is sound, as it is checked."""

    def log(m: Monomial) -> Any:
        return sympy.Add(*(c * n.formula for n, c in m.log))

    if whole.direction(ratio):
        point = -log(ratio.scale) / ratio.rate
        for _ in range(2):
            point -= log(whole.at(ratio, point)) / ratio.rate
    elif strict_sign(ratio.power):
        guess = ratio.scale ** (-1 / ratio.power)
        point = (guess * whole.at(ratio, guess.formula) ** (-1 / ratio.power)).formula
    else:
        raise Undecided("Two parts of {} differ only by logarithms, and change places.", term)
    return Floor(point)
