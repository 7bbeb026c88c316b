"""Prove identities, and inequalities between smooth formulas in variables that are at least 0."""

from typing import Any

import attrs
import sympy

from proofs_check.constants.coefficients import exponential, logarithm, sign, tidy
from proofs_check.formulas import Held, Log, rebuilt, substitute
from proofs_check.questions.conversion import from_sympy
from proofs_check.questions.printing import Writer
from proofs_check.series.expansion import Note
from proofs_check.verdicts import Finding, Undecided

_MOST_DERIVATIVES = 4


@attrs.frozen
class Fact:
    """left = right or left ≤ right, for all values that its symbols' assumptions allow."""

    reason: str
    left: Any
    relation: str
    right: Any


def _normal(e: Any) -> Any:
    """Write e in sums, products, exp and log, multiplied out. It must be smooth for x ≥ 0."""
    if isinstance(e, Held):
        return _normal(e.args[0])
    if e.func is Log or (e.is_Pow and not (e.exp.is_Integer and e.exp > 0)):
        base = _normal(e.args[0])
        if _sign_by_parts(base) != 1:
            raise Undecided("{} cannot be shown to be positive.", base)
        return tidy(
            logarithm(base) if e.func is Log else exponential(_normal(e.exp) * logarithm(base))
        )
    if not (e.is_Atom or e.is_Add or e.is_Mul or e.is_Pow or e.func is sympy.exp):
        raise Undecided("{} may not be smooth.", e)
    return tidy(rebuilt(e, _normal))


def _sign_by_parts(e: Any) -> int | None:
    """Return 1 if e > 0 and 0 if e ≥ 0, by the signs of its terms and factors."""
    if not e.free_symbols:
        return sign(e) if sign(e) != -1 else None
    if e.is_Symbol:
        return 1 if e.is_positive else 0 if e.is_nonnegative else None
    if e.func is sympy.exp:
        return 1
    if e.func is Log:
        return _sign_by_parts(tidy(e.args[0] - 1))
    if e.is_Pow or isinstance(e, Held):
        return _sign_by_parts(e.args[0])
    factors: dict[Any, Any] = {}
    for term in sympy.Add.make_args(e):
        constant, rest = term.as_independent(*e.free_symbols, as_Add=False)
        factors[rest] = factors.get(rest, 0) + constant
    signs = [[_sign_by_parts(x) for x in (c, *sympy.Mul.make_args(r))] for r, c in factors.items()]
    return None if any(None in each for each in signs) else int(any(map(all, signs)))


def _why_not_negative(e: Any, derivatives: int) -> list[Note] | None:
    """A function that is at least 0 where x = 0, and does not fall as x grows, is at least 0."""
    if _sign_by_parts(e) is not None:
        return [("{} is built from parts that are at least 0.", e)] if e.free_symbols else []
    for x in sorted(e.free_symbols, key=str) if derivatives else ():
        if not x.is_nonnegative:
            continue
        start = _why_not_negative(_normal(substitute(e, {x: 0})), derivatives - 1)
        slope = None if start is None else _why_not_negative(_normal(e.diff(x)), derivatives - 1)
        if start is not None and slope is not None:
            note = (
                "{} is at least 0 where {} is 0, and so is its derivative {} everywhere.",
                e,
                x,
                _normal(e.diff(x)),
            )
            return [*start, *slope, note]
    return None


def _shortest_reason(e: Any) -> list[Note] | None:
    reasons = (_why_not_negative(e, derivatives) for derivatives in range(_MOST_DERIVATIVES + 1))
    return next((reason for reason in reasons if reason is not None), None)


def _reasons(fact: Fact) -> list[Note] | None:
    try:
        gap = _normal(from_sympy(fact.right - fact.left, {}))
    except Undecided:
        return None
    if tidy(gap.as_numer_denom()[0]) == 0:
        return []
    return None if fact.relation == "=" else _shortest_reason(gap)


def prove_facts(*facts: Fact) -> Finding:
    """Prove each fact in turn. One that cannot be proved leaves the whole undecided."""
    writer, steps = Writer(), []
    for fact in facts:
        notes = _reasons(fact)
        statement = f"{{}} {fact.relation} {{}}"
        if notes is None:
            steps.append(writer.step(f"{statement} cannot be shown.", fact.left, fact.right))
            return Finding(verdict="undecided", steps=tuple(steps))
        steps += [writer.step(*note) for note in notes]
        steps.append(writer.step(f"{fact.reason}: {statement}.", fact.left, fact.right))
    return Finding(verdict="proved", steps=tuple(steps))
