"""The master theorem's three cases: the toll dominates, the recursive calls do, or they balance.

A call T(b·n) takes a constant step off ln n, and a call T(n − k) takes one off n. So one argument
serves both kinds, with ln n or n as its `scale`.
"""

from typing import Any

from sympy import S

from proofs_check.constants.coefficients import bounded, decided_sign, tidy, varies
from proofs_check.failures import Undecided
from proofs_check.formulas import is_whole
from proofs_check.recurrences.equations import Recurrence
from proofs_check.recurrences.roots import Pairs, excess_at, root
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Note
from proofs_check.series.monomials import ONE, Monomial, compare
from proofs_check.sums.antidifferences import INDEX, order_of_partial_sums


def solve(r: Recurrence, pairs: Pairs, scale: Monomial) -> Series:
    """Return the solution, with its leading constant if that is wanted and the toll fixes it."""
    expander, width = r.expander, r.expander.effort.width
    toll = expander.series(r.toll)
    order, toll_leads, notes = solution_order(pairs, scale, toll.size, width, toll.sign == 1)
    expander.notes += notes
    wants_constant = expander.effort.prefers_terms and toll_leads
    if wants_constant and _has_leading_constant(toll):
        with expander.aside():
            induced = _toll_of(order, r)
        if _has_leading_constant(induced) and induced.size == toll.size:
            factor = tidy(toll.terms[0][1] / induced.terms[0][1])
            matched = induced.scaled(factor)
            rest, _, _ = solution_order(pairs, scale, (toll - matched).size, width, False)
            expander.note(
                "{} solves the recurrence with the toll {}. By the same rule, the difference from "
                "the true toll changes the solution by O({}).",
                *(factor * order.formula, matched.shortened(2).formula, rest.formula),
            )
            if compare(rest, order) < 0:
                return toll.like([(order, factor)], [rest])
    return r.solution(order, toll_leads)


def _has_leading_constant(series: Series) -> bool:
    return series.sign == 1 and not varies(series.terms[0][1])


def _toll_of(guess: Monomial, r: Recurrence) -> Series:
    """The toll with which a guess solves the recurrence, however its arguments are rounded."""
    series = r.expander.series
    toll = r.expander.zero.term(guess)
    for argument, weight in r.calls.items():
        rounded = argument if is_whole(argument) else argument + bounded("B", -1, 1)
        toll -= series(weight * guess.formula_in(rounded))
    return toll


def solution_order(
    pairs: Pairs, scale: Monomial, toll: Monomial | None, width: int, is_order: bool
) -> tuple[Monomial, bool, list[Note]]:
    """Return the order, whether the toll leads, and the steps.

    Each call takes its step off `scale`, which is ln n or n. With no toll T is e^(root·scale).
    `toll` is the order of a positive toll if `is_order`, and else a bound on its size.
    """

    def grown(rate: Any) -> Monomial:
        return Monomial.exp([(scale, rate)])

    def without_toll(*reason: Any) -> tuple[Monomial, bool, list[Note]]:
        order = grown(root(pairs))
        return order, False, [reason, ("With no toll, {} solves the recurrence.", order.formula)]

    if toll is None:
        return without_toll("There is no toll.")
    known = "The toll has the order {}" if is_order else "The toll is O({}). Use that bound"
    if toll.oscillates:
        raise Undecided("The order of the toll depends on a rounding in an exponent.")
    if toll != ONE and compare(toll.log[0][0], scale) > 0:
        if compare(toll, ONE) < 0:
            return without_toll(f"{known}, which falls too fast to matter.", toll.formula)
        return toll, True, [(f"{known}, which outgrows its earlier values.", toll.formula)]
    rate = next((c for m, c in toll.log if m == scale), S.Zero)
    excess = excess_at(rate, pairs)
    if scale != INDEX:
        known += ", which lies between two powers, so the theorem of Akra and Bazzi applies"
    ratio = f"{known}. In the limit, each level of calls costs {{}} times the one before"
    shown = toll.formula, excess + 1
    if (side := decided_sign(excess)) is None:
        raise Undecided(f"{ratio}, which cannot be compared with 1.", *shown)
    if side > 0:
        return without_toll(f"{ratio}. That is above 1, so the deepest level leads.", *shown)
    if side < 0:
        return toll, True, [(f"{ratio}. That is below 1, so the first level leads.", *shown)]
    levels = order_of_partial_sums(toll / grown(rate) / (ONE if scale == INDEX else INDEX), width)
    message = f"{ratio}, so the levels are added up. Together they have the order {{}}."
    order = grown(rate) * levels
    return order, levels != ONE, [(message, *shown, order.formula)]
