"""Recurrences that step n down by constants."""

from typing import Any

from sympy import S

from proofs_check.failures import Undecided
from proofs_check.formulas import POSITIVE
from proofs_check.recurrences.equations import Recurrence
from proofs_check.recurrences.master_theorem import solve
from proofs_check.series.arithmetic import Series
from proofs_check.series.monomials import ONE
from proofs_check.sums.antidifferences import INDEX, antidifference


def by_steps(r: Recurrence) -> Series | None:
    """Constant positive weights: the positive root of the characteristic polynomial leads."""
    expander = r.expander
    steps = [expander.variable - argument for argument in r.calls]
    if r.history != 0 or not all(step.is_Integer and step > 0 for step in steps):
        return None
    pairs = list(zip(map(r.weight, r.calls.values()), steps, strict=True))
    expander.note(
        "The factors are positive constants, so a larger start or toll gives a larger solution."
    )
    return solve(r, pairs, INDEX)


def of_first_order(r: Recurrence) -> Series | None:
    """T(n) = a(n)·T(n − 1) + toll, where a may depend on n."""
    if r.history != 0 or list(r.calls) != [r.expander.variable - 1]:
        return None
    return _unrolled(r, *r.calls.values())


def by_history(r: Recurrence) -> Series | None:
    """The sum S of all values so far satisfies S(n) = (1 + a)·S(n − 1) + toll."""
    if r.calls:
        return None
    expander, a = r.expander, r.history
    if r.signs(a) != POSITIVE:
        raise Undecided("The factor {} cannot be shown to be positive.", a)
    expander.note(
        "Solve first for the sum of all values so far. It is {} times the last such sum, plus the "
        "toll.",
        1 + a,
    )
    total = _unrolled(r, 1 + a)
    expander.note(
        "That sum is {}, and the value is its last increment.", total.shortened(1).formula
    )
    series = expander.series
    return (series(r.toll) + series(a) * total) * series(1 / (1 + a))


def _unrolled(r: Recurrence, a: Any) -> Series:
    """With P(n) = a(n)·P(n − 1), the quotient T/P is a partial sum of toll/P."""
    expander = r.expander
    if r.signs(a) != POSITIVE:
        raise Undecided("The factor {} cannot be shown to be positive.", a)
    product = antidifference(expander.logarithm(a)).series.exp()
    if product.size is None or product.size.oscillates:
        raise Undecided("The product of the factors {} is not known up to a constant.", a)
    quotients = antidifference(expander.series(r.toll) * product**-S.One)
    sums = quotients.series + expander.zero.term(ONE).bound
    if a != 1:
        divide = "The product of the factors {} is a constant times {}. Divide by that."
        expander.note(divide, a, product.shortened(1).formula)
    expander.note(
        "The recurrence adds up terms whose partial sums are {}.", sums.shortened(1).formula
    )
    if quotients.converges:
        return r.solution(product.size, toll_leads=False)
    r.check_leading_toll()
    return product * sums
