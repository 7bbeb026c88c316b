"""Prove identities, and inequalities between smooth formulas in variables that are at least 0."""

from typing import Any

import attrs
import sympy

from proofs_check.coefficients import sign
from proofs_check.expansion import Note
from proofs_check.printing import Writer
from proofs_check.verdicts import Finding

_MOST_DERIVATIVES = 4


@attrs.frozen
class Fact:
    """left = right or left ≤ right, for all values that its symbols' assumptions allow."""

    reason: str
    left: Any
    relation: str
    right: Any


def _is_zero(e: Any) -> bool:
    return bool(sympy.expand(e) == 0 or sympy.simplify(e) == 0)


def _why_not_negative(e: Any, derivatives: int) -> list[Note] | None:
    """A function that is at least 0 where x = 0, and does not fall as x grows, is at least 0."""
    if not e.free_symbols:
        return [] if sign(sympy.expand(e)) in (0, 1) else None
    if sympy.expand(e) == 0:
        return []
    for form in (e, sympy.factor(e), sympy.expand(e)):
        if form.is_nonnegative:
            return [("{} is built from parts that are at least 0.", form)]
    for x in sorted(e.free_symbols, key=str) if derivatives else ():
        if not (x.is_nonnegative and _is_smooth(e)):
            continue
        start = _why_not_negative(e.subs(x, 0), derivatives - 1)
        slope = None if start is None else _why_not_negative(e.diff(x), derivatives - 1)
        if start is not None and slope is not None:
            note = (
                "{} is at least 0 where {} is 0, and so is its derivative {} everywhere.",
                e,
                x,
                e.diff(x),
            )
            return [*start, *slope, note]
    return None


def _shortest_reason(e: Any) -> list[Note] | None:
    reasons = (_why_not_negative(e, derivatives) for derivatives in range(_MOST_DERIVATIVES + 1))
    return next((reason for reason in reasons if reason is not None), None)


def _is_smooth(e: Any) -> bool:
    """Whether e is smooth wherever all its variables are at least 0, the boundary included."""
    closed = e.xreplace({x: sympy.Dummy(nonnegative=True) for x in e.free_symbols})
    for part in sympy.preorder_traversal(closed):
        if part.func is sympy.log or (part.is_Pow and not (part.exp.is_Integer and part.exp > 0)):
            if not part.args[0].is_positive:
                return False
        elif not (
            part.is_Atom or part.is_Add or part.is_Mul or part.is_Pow or part.func is sympy.exp
        ):
            return False
    return True


def prove_facts(*facts: Fact) -> Finding:
    """Prove each fact in turn. One that cannot be proved leaves the whole undecided."""
    writer, steps = Writer(), []
    for fact in facts:
        gap = fact.right - fact.left
        notes = ([] if _is_zero(gap) else None) if fact.relation == "=" else _shortest_reason(gap)
        statement = f"{{}} {fact.relation} {{}}"
        if notes is None:
            steps.append(writer.step(f"{statement} cannot be shown.", fact.left, fact.right))
            return Finding(verdict="undecided", steps=tuple(steps))
        steps += [writer.step(*note) for note in notes]
        steps.append(writer.step(f"{fact.reason}: {statement}.", fact.left, fact.right))
    return Finding(verdict="proved", steps=tuple(steps))
