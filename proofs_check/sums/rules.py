"""The rules for sums. A new one is a file beside this, and a line in `RULES`."""

from typing import Any

import sympy

from proofs_check.failures import NoOrder, Undecided
from proofs_check.formulas import Sum
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Note, Precision
from proofs_check.sums import (
    binomial,
    closed_forms,
    comparison,
    cutoff,
    dominance,
    linearity,
    nested,
    pieces,
    shifting,
    telescoping,
)
from proofs_check.sums.summation import WRITTEN_OUT, Rule, Summation, rule_of

RULES: tuple[tuple[Precision, Rule], ...] = (
    ("exact", rule_of(closed_forms.closed, "In closed form")),
    ("exact", rule_of(binomial.closed, "By the binomial theorem")),
    ("exact", nested.with_inner_sums_closed),
    ("order", dominance.by_dominance),
    ("order", comparison.by_comparison),
    ("order", cutoff.by_a_cutoff),
    ("terms", telescoping.by_telescoping),
    ("terms", rule_of(pieces.split, "Taking each branch of the max, min or abs")),
    ("terms", nested.with_inner_sums_apart),
    ("terms", rule_of(linearity.separated_with_remainders, "Part by part")),
    ("terms", rule_of(shifting.shifted, "With a new index")),
)

_LARGEST_CONSTANT_BOUND = 10**5


def expand_sum(expander: Expander, e: Any) -> Series:
    """Expand a `Sum` by the first rule that finds its sign, or else as far as any rule can."""
    term, j, low, high = e.args
    for bound in (low,) if high is sympy.oo else (low, high):
        expander.series(bound)
        if abs(bound.as_coeff_Add()[0]) > _LARGEST_CONSTANT_BOUND:
            raise Undecided("A bound of {} holds a constant above 100000.", e)
    for part in _index_free_parts(term, j):
        expander.series(part)
    count = high - low + 1
    notes: list[Note]
    with expander.aside():
        if count.is_Integer and count <= WRITTEN_OUT:
            result, notes = Summation(expander, *e.args).first_terms(count), []
        elif high is sympy.oo or expander.series(count).sign == 1:
            result, notes = _by_the_rules(expander, e)
        elif expander.series(count).sign in (0, -1):
            result, notes = expander.zero, [("In the end the range of {} is empty.", e)]
        else:
            raise Undecided("The range of {} cannot be shown to be non-empty.", e)
    expander.notes += notes
    expander.note(
        "Hence {} = {}.", e, expander.stated(e, result, 2 if expander.effort.prefers_terms else 1)
    )
    return result


def _by_the_rules(expander: Expander, e: Any) -> tuple[Series, list[Note]]:
    failures, bounds = {}, []
    for _, rule in sorted(RULES, key=lambda entry: expander.effort.prefers.index(entry[0])):
        summation = Summation(expander, *e.args)
        try:
            result = rule(summation)
        except Undecided as failure:
            if isinstance(failure, NoOrder) and failure.args[-1] == e:
                raise
            failures[rule] = failure
            continue
        if result is not None:
            if result.sign is not None:
                return result, summation.notes
            bounds.append((result, summation.notes))
    if bounds:
        return bounds[0]
    no_rule = Undecided("The calculus has no rule for {}.", e)
    raise next((failures[rule] for _, rule in RULES if rule in failures), no_rule)


def _index_free_parts(e: Any, j: Any) -> list[Any]:
    if not e.has(j):
        return [e]
    return [] if isinstance(e, Sum) else [p for a in e.args for p in _index_free_parts(a, j)]
