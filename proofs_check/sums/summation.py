"""Finite sums over an index whose bounds depend on ε."""

from typing import Any

import sympy
from sympy import S

from proofs_check.constants.coefficients import some_constant
from proofs_check.formulas import Floor, Sum, substitute
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Note
from proofs_check.series.monomials import Monomial, by_growth
from proofs_check.sums.closed_forms import affine_parts, closed_form, polynomial_of
from proofs_check.sums.terms import Crossing, Range, Term, strict_sign
from proofs_check.sums.uniform import Uniform
from proofs_check.verdicts import Undecided

_WRITTEN_OUT = 24
_LARGEST_CONSTANT_BOUND = 10**5
_MOST_SPLITS = 4


def expand_sum(expander: Expander, e: Any) -> Series:
    """Expand a `Sum` with whole bounds."""
    term, j, low, high = e.args
    for bound in (low, high):
        expander.series(bound)
    if any(abs(bound.as_coeff_Add()[0]) > _LARGEST_CONSTANT_BOUND for bound in (low, high)):
        raise Undecided("A bound of {} holds a constant above 100000.", e)
    for part in _index_free_parts(term, j):
        expander.series(part)
    if expander.series(high - low + 1).sign != 1:
        raise Undecided("The range of {} cannot be shown to be non-empty.", e)
    with expander.quietly():
        plain = _with_inner_sums_closed(expander, term, j, low, high)
        result, notes = _summed(expander, plain, j, low, high)
    if plain != term:
        expander.note("With its inner sums in closed form, the term {} is {}.", term, plain)
    for note in notes:
        expander.note(*note)
    expander.note("Hence {} is {}.", e, result.shortened(1).formula)
    return result


def _index_free_parts(e: Any, j: Any) -> list[Any]:
    if not e.has(j):
        return [e]
    if isinstance(e, Sum):
        return []
    return [part for argument in e.args for part in _index_free_parts(argument, j)]


def _with_inner_sums_closed(expander: Expander, term: Any, j: Any, low: Any, high: Any) -> Any:
    """A closed form holds for a range of no or more terms. A line in j is checked at both ends."""
    if isinstance(term, Sum) and term.has(j):
        summand, k, first, last = term.args
        line = affine_parts(last - first + 2, j)
        ratios = [r for _, r in polynomial_of(summand, k) or {}]
        if (
            line
            and all(r.is_Rational for r in ratios)
            and (closed := closed_form(summand, k, first, last)) is not None
        ):
            ends = (expander.series(line[0] + line[1] * end) for end in (low, high))
            return closed if all(end.sign == 1 for end in ends) else term
    elif term.is_Add or term.is_Mul:
        return term.func(*(_with_inner_sums_closed(expander, a, j, low, high) for a in term.args))
    return term


def _summed(
    expander: Expander, term: Any, j: Any, low: Any, high: Any
) -> tuple[Series, list[Note]]:
    if (high - low).is_Integer and high - low < _WRITTEN_OUT:
        return _written_out(expander, term, j, low, high - low + 1), []
    try:
        closed = closed_form(term, j, low, high, lambda e: expander.series(e).sign == 1)
        if closed is not None and (result := expander.series(closed)).sign is not None:
            return result, [("The sum of {} has the closed form {}.", term, closed)]
    except Undecided:
        pass  # dominance may still apply
    try:
        return _by_dominance(expander, term, j, low, high)
    except Undecided as failure:
        # Counting from each end towards the middle makes both l − low and high − l a plain index.
        k, count = sympy.Dummy(f"{j.name}'", integer=True), high - low + 1
        half = Floor(count / 2)
        parts = [
            (substitute(term, {j: low - 1 + k}), half),
            (substitute(term, {j: high + 1 - k}), count - half),
        ]
        try:
            (first, notes), (last, more) = (
                _by_dominance(expander, t, k, S.One, n) for t, n in parts
            )
        except Undecided:
            raise failure from None
        return first + last, [
            (
                "Put {} = {} on the lower half of the range, and {} on the upper.",
                j,
                low - 1 + k,
                high + 1 - k,
            ),
            *notes,
            *more,
        ]


def _written_out(expander: Expander, term: Any, j: Any, low: Any, count: Any) -> Series:
    return sum((expander.at(term, j, low + n) for n in range(count)), expander.zero)


def _by_dominance(
    expander: Expander, term: Any, j: Any, low: Any, high: Any
) -> tuple[Series, list[Note]]:
    """Split off as few first terms as will do, since those may be zero or of another kind."""
    skips = [0]
    if low.is_Integer and low > -_WRITTEN_OUT:
        skips = [max(0, 1 - low) + more for more in (0, 1, 3, 7)]
    failures = []
    for skip in skips:
        notes: list[Note] = []
        try:
            rest = _order_of_sum(expander, term, j, low + skip, high, notes, _MOST_SPLITS)
        except Undecided as failure:
            failures.append(failure)
            continue
        first = _written_out(expander, term, j, low, skip)
        if skip:
            notes.insert(
                0,
                (
                    "Split off the terms with {} below {}, which add up to {}.",
                    j,
                    low + skip,
                    first.shortened(1).formula,
                ),
            )
        return first + expander.zero.like([(rest, some_constant())]), notes
    raise failures[min(1, len(failures) - 1)]


def _order_of_sum(
    expander: Expander, term: Any, j: Any, low: Any, high: Any, notes: list[Note], splits: int
) -> Monomial:
    # Both are whole numbers, so each is at least 1 if it is positive.
    if expander.series(low).sign != 1 or expander.series(high - low + 1).sign != 1:
        raise Undecided(
            "The range from {} to {} cannot be shown to be positive and non-empty.", low, high
        )
    whole = Range(expander, low, high)
    try:
        terms = Uniform(whole, j).order(term)
    except Crossing as crossing:
        if not splits:
            raise Undecided("The parts of {} overtake each other too often.", term) from None
        point = _crossing_point(whole, crossing.args[0], term)
        notes.append(
            ("Two parts of the term change places near {}, so split the range there.", point)
        )
        ranges = ((low, point), (point + 1, high))
        return max(
            (_order_of_sum(expander, term, j, *r, notes, splits - 1) for r in ranges), key=by_growth
        )
    shown = sympy.Add(*(each.formula(j) for each in terms))
    if shown != term:
        notes.append(
            (
                "For {} from {} to {}, the term {} has the order of {}, uniformly. Here the "
                "ceiling of x counts as 1 + x and a maximum as a sum, and of two parts one is "
                "dropped if the other outweighs it at both ends of the range.",
                *(j, low, high, term, shown),
            )
        )
    totals = [whole.total(each) for each in terms]
    for each, (order, reason) in zip(terms, totals, strict=True):
        notes.append((f"{{}} {reason}: {{}}.", each.formula(j), order.formula))
    return max((order for order, _ in totals), key=by_growth)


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
