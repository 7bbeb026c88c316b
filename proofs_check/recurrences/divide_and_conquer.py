"""Divide and conquer: each call is at a fixed fraction of n, or at a fixed power of it."""

from typing import Any

import sympy
from sympy import S

from proofs_check.constants.coefficients import decided_sign, logarithm, tidy, varies
from proofs_check.failures import Undecided
from proofs_check.formulas import Log, power
from proofs_check.recurrences.equations import Recurrence
from proofs_check.recurrences.master_theorem import solution_order, solve
from proofs_check.series.arithmetic import Series
from proofs_check.series.monomials import LAMBDA, ONE, SYMBOLS, Monomial, compare, with_variable
from proofs_check.sums.antidifferences import INDEX

_LOG = SYMBOLS[LAMBDA]


def by_akra_bazzi(r: Recurrence) -> Series | None:
    """The theorem of Akra and Bazzi, with each argument b·n + O(n/log² n)."""
    expander = r.expander
    fractions = [
        _fraction(expander.series(argument), INDEX, INDEX / _LOG**2) for argument in r.calls
    ]
    if r.history != 0 or None in fractions:
        return None
    pairs = [
        (r.weight(a), tidy(-logarithm(b))) for a, b in zip(r.calls.values(), fractions, strict=True)
    ]
    expander.note(
        "Each argument is a fixed fraction of {} up to O({}), and each factor is a positive "
        "constant.",
        *(INDEX.formula, (INDEX / _LOG**2).formula),
    )
    return solve(r, pairs, _LOG)


def by_change_of_variable(r: Recurrence) -> Series | None:
    """If each argument has the order n^b, then T/n^q divides and conquers in m = ln n."""
    expander, n = r.expander, r.expander.variable
    fractions = [_fraction(expander.logarithm(argument), _LOG, ONE) for argument in r.calls]
    if r.history != 0 or None in fractions:
        return None
    first = expander.order(next(iter(r.calls.values())))
    if first.oscillates:
        return None
    q = tidy(dict(first.pairs).get(0, S.Zero) / (1 - fractions[0]))
    pairs = []
    for (argument, weight), fraction in zip(r.calls.items(), fractions, strict=True):
        scaled = expander.series(weight * power(argument, q) / power(n, q))
        pairs.append((_limit(scaled, weight), tidy(-logarithm(fraction))))
    toll_in_n = expander.series(r.toll)
    toll, is_order = toll_in_n.size, toll_in_n.sign == 1
    if toll is not None:
        toll = expander.order((toll / INDEX**q).formula_in(power(S.Exp1, n)))
    order, toll_leads, notes = solution_order(pairs, _LOG, toll, expander.effort.width, is_order)
    m = sympy.Symbol("m", positive=True)
    if q != 0:
        expander.note("Divide the recurrence by {}.", (INDEX**q).formula)
    expander.note(
        "Put {} = {}. Then each argument is a fixed fraction of {} up to O(1).", m, Log(n), m
    )
    expander.notes += [(text, *(with_variable(x, m) for x in rest)) for text, *rest in notes]
    return r.solution(INDEX**q * expander.order(order.formula_in(Log(n))), toll_leads)


def _fraction(argument: Series, whole: Monomial, slack: Monomial) -> Any:
    """Return b if the argument is b·whole + O(slack), for a constant b between 0 and 1."""
    if argument.sign != 1 or compare(argument.terms[0][0], whole) != 0:
        return None
    b = argument.terms[0][1]
    rest = (argument - argument.term(whole, b)).size
    if varies(b) or not (rest is None or (rest / slack).is_bounded):
        return None
    return b if decided_sign(tidy(1 - b)) == 1 else None


def _limit(scaled: Series, weight: Any) -> Any:
    """Errors of O(1/log n) have a bounded product along any chain of calls."""
    limit = scaled.limit
    if limit is not None and not varies(limit) and decided_sign(limit) == 1:
        rest = (scaled - scaled.constant(limit)).size
        if rest is None or (rest * _LOG).is_bounded:
            return limit
    raise Undecided("The factor {} is not a constant times the power that the others have.", weight)
