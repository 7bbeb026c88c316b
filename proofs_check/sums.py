"""Finite sums over an index whose bounds depend on ε."""

import itertools
from typing import Any

import sympy
from sympy import S

from proofs_check.coefficients import some_constant
from proofs_check.expansion import Expander, Note, parts_of
from proofs_check.monomials import Monomial, by_growth
from proofs_check.series import Series
from proofs_check.terms import Crossing, Range, Term, strict_sign
from proofs_check.uniform import Uniform, affine_parts
from proofs_check.verdicts import Undecided

_WRITTEN_OUT = 24
_LARGEST_CONSTANT_BOUND = 10**5
_MOST_SPLITS = 4
_HIGHEST_DEGREE = 6

# {(n, r): c} stands for Σ c·jⁿ·rʲ.
Polynomial = dict[tuple[int, Any], Any]


def expand_sum(expander: Expander, e: Any) -> Series:
    """Expand a `Sum` with whole bounds."""
    term, j, low, high = parts_of(e)
    if any(abs(bound.as_coeff_Add()[0]) > _LARGEST_CONSTANT_BOUND for bound in (low, high)):
        raise Undecided("A bound of {} holds a constant above 100000.", e)
    for part in (low, high, *_index_free_parts(term, j)):
        expander.series(part)
    if expander.series(high - low + 1).sign != 1:
        raise Undecided("The range of {} cannot be shown to be non-empty.", e)
    with expander.quietly():
        result, notes = _summed(expander, term, j, low, high)
    for note in notes:
        expander.note(*note)
    expander.note("Hence {} is {}.", e, result.shortened(1).formula)
    return result


def _index_free_parts(e: Any, j: Any) -> list[Any]:
    if not e.has(j):
        return [e]
    if isinstance(e, sympy.Sum) or e.func is sympy.Piecewise:
        return []
    return [part for argument in e.args for part in _index_free_parts(argument, j)]


def _summed(
    expander: Expander, term: Any, j: Any, low: Any, high: Any
) -> tuple[Series, list[Note]]:
    if (high - low).is_Integer and high - low < _WRITTEN_OUT:
        return _written_out(expander, term, j, low, high - low + 1), []
    try:
        closed = closed_form(term, j, low, high)
        if closed is not None and (result := expander.series(closed)).sign is not None:
            return result, [("The sum of {} has the closed form {}.", term, closed)]
    except Undecided:
        pass  # dominance may still apply
    try:
        return _by_dominance(expander, term, j, low, high)
    except Undecided as failure:
        # Counting from each end towards the middle makes both l − low and high − l a plain index.
        k, count = sympy.Dummy("k", integer=True), high - low + 1
        half = sympy.floor(count / 2)
        parts = [
            (term.xreplace({j: low - 1 + k}), half),
            (term.xreplace({j: high + 1 - k}), count - half),
        ]
        try:
            (first, notes), (last, more) = (
                _by_dominance(expander, t, k, S.One, n) for t, n in parts
            )
        except Undecided:
            raise failure from None
        return first + last, [
            ("Count each half of the range from its outer end, with the index {}.", k),
            *notes,
            *more,
        ]


def _written_out(expander: Expander, term: Any, j: Any, low: Any, count: Any) -> Series:
    indices = [low + n for n in range(count)]
    with sympy.evaluate(False):  # or sympy would work out 2^(2^40), and take 0·log(0) on trust
        terms = [term.xreplace({j: index}) for index in indices]
    return sum(map(expander.series, terms), expander.zero)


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
    notes.append(
        (
            "For {} from {} to {}, the term {} has the order of {}, uniformly: what was dropped is "
            "outweighed at both ends of the range, and so in between.",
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
    return sympy.floor(point)


def closed_form(term: Any, j: Any, low: Any, high: Any) -> Any:
    """Return the sum of polynomials times geometric terms, or None for any other term.

    Σ jⁿ·rʲ is (r·d/dr)ⁿ of the geometric series. It divides by r − 1, so an r that is 1 in
    disguise makes its expansion fail, and does not make it wrong.
    """
    polynomial = _polynomial(term, j)
    if polynomial is None or any(n > _HIGHEST_DEGREE for n, _ in polynomial):
        return None
    r, a, b = sympy.Dummy("r", positive=True), sympy.Dummy("a"), sympy.Dummy("b")
    total = S.Zero
    for (n, ratio), c in polynomial.items():
        if ratio == 1:
            total += (
                c
                * (sympy.bernoulli(n + 1, a) - sympy.bernoulli(n + 1, b)).xreplace(
                    {a: high + 1, b: low}
                )
                / (n + 1)
            )
            continue
        before = r**a / (r - 1)
        for _ in range(n):
            before = sympy.expand(r * before.diff(r) / r**a, multinomial=False, deep=False) * r**a
        total += c * (
            before.xreplace({r: ratio, a: high + 1}) - before.xreplace({r: ratio, a: low})
        )
    return total


def _polynomial(e: Any, j: Any) -> Polynomial | None:
    if not e.has(j):
        return {(0, S.One): e}
    if e == j:
        return {(1, S.One): S.One}
    if e.is_Pow or e.func is sympy.exp:
        base, exponent = e.as_base_exp() if e.func is sympy.exp else e.args
        if not base.has(j) and base.is_positive and (line := affine_parts(exponent, j)):
            return {(0, base ** line[1]): base ** line[0]}
        if not (exponent.is_Integer and 0 < exponent <= _HIGHEST_DEGREE):
            return None
        parts = [_polynomial(base, j)] * int(exponent)
    elif e.is_Add or e.is_Mul:
        parts = [_polynomial(argument, j) for argument in e.args]
    else:
        return None
    total: Polynomial = {} if e.is_Add else {(0, S.One): S.One}
    for part in parts:
        if part is None:
            return None
        if e.is_Add:
            pairs = [*total.items(), *part.items()]
        else:
            products = itertools.product(total.items(), part.items())
            pairs = [((n + m, r * s), c * d) for ((n, r), c), ((m, s), d) in products]
        total = {}
        for key, c in pairs:
            total[key] = total.get(key, 0) + c
    return total
