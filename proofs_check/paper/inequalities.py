"""Prove identities, and inequalities between smooth formulas in variables that are at least 0."""

from collections.abc import Sequence
from typing import Any

import attrs
import sympy

from proofs_check.constants.coefficients import exponential, is_zero, logarithm, sign, tidy
from proofs_check.failures import Undecided
from proofs_check.formulas import Held, Log, Sum, collect_in, derivative, rebuilt, substitute
from proofs_check.questions.findings import Finding, Step
from proofs_check.questions.vocabulary import from_sympy
from proofs_check.questions.writer import Writer
from proofs_check.series.expansion import Note
from proofs_check.sums.closed_forms import closed_form, polynomial_of

_MOST_DERIVATIVES = 4
_PLAIN = "{} has no negative term."
_LATEX_OF = {"=": "=", "≤": r"\le"}


@attrs.frozen
class Fact:
    """left = right or left ≤ right, for all values that its symbols' declarations allow.

    `sentence` has a {} for it. An identity whose sides come out the same is shown as one side.
    """

    sentence: str
    left: Any
    relation: str
    right: Any


def prove_facts(statement: Sequence[Note], facts: Sequence[Fact]) -> Finding:
    """Prove each fact in turn. One that cannot be proved leaves the whole undecided."""
    writer = Writer()
    steps = [writer.step(text, *(from_sympy(e, {}) for e in rest)) for text, *rest in statement]
    for fact in facts:
        left, right = (from_sympy(side, {}) for side in (fact.left, fact.right))
        a, b = writer.formula(left), writer.formula(right)
        both = Step(
            f"{a.text} {fact.relation} {b.text}", f"{a.latex} {_LATEX_OF[fact.relation]} {b.latex}"
        )
        if (reasons := _reasons(right - left, fact.relation)) is None:
            steps.append(writer.step("{} cannot be shown.", both))
            return Finding(verdict="undecided", steps=tuple(steps))
        steps.append(writer.step(fact.sentence, a if a == b else both))
        if reasons and not (left == 0 and reasons == [(_PLAIN, right)]):
            sentences = ["Indeed, take the difference.", *(text for text, *_ in reasons)]
            steps.append(writer.step(" ".join(sentences), *(e for _, *es in reasons for e in es)))
    return Finding(verdict="proved", steps=tuple(steps))


def _reasons(gap: Any, relation: str) -> list[Note] | None:
    try:
        gap = _normal(gap)
    except Undecided:
        return None
    if is_zero(gap):
        return []
    if relation == "=":
        return None
    reasons = (_why_not_negative(gap, derivatives) for derivatives in range(_MOST_DERIVATIVES + 1))
    return next((reason for reason in reasons if reason is not None), None)


def _normal(e: Any) -> Any:
    """Write e in sums, products, exp and log, multiplied out. It must be smooth for x ≥ 0."""
    if isinstance(e, Held):
        return _normal(e.args[0])
    if isinstance(e, Sum):
        term, j, low, high = e.args
        parts = polynomial_of(term, j)
        if parts is None or _sign_by_parts(_normal(high - low + 1)) is None:
            raise Undecided("{} has no closed form.", e)
        return _normal(closed_form(parts, low, high))
    if e.func is Log or (e.is_Pow and not (e.exp.is_Integer and e.exp > 0)):
        base = _normal(e.args[0])
        if _sign_by_parts(base) != 1:
            raise Undecided("{} cannot be shown to be positive.", base)
        inner = logarithm(base)
        return tidy(inner if e.func is Log else exponential(_normal(e.exp) * inner))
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
    factors = collect_in(e, *e.free_symbols)
    signs = [[_sign_by_parts(x) for x in (c, *sympy.Mul.make_args(r))] for r, c in factors.items()]
    return None if any(None in each for each in signs) else int(any(map(all, signs)))


def _why_not_negative(e: Any, derivatives: int) -> list[Note] | None:
    """A function that is at least 0 where x = 0, and does not fall as x grows, is at least 0."""
    if _sign_by_parts(e) is not None:
        return [(_PLAIN, e)] if e.free_symbols else []
    numerator, denominator = map(tidy, e.as_numer_denom())
    if _sign_by_parts(denominator) == 1 and _sign_by_parts(numerator) is not None:
        message = "{} is the quotient of {} and {}, which have no negative term."
        return [(message, e, numerator, denominator)]
    growing = (part for part in e.atoms(sympy.exp) if _sign_by_parts(part.exp) is not None)
    excesses = {part: 1 + sympy.Dummy(nonnegative=True) for part in growing}
    if _sign_by_parts(tidy(substitute(e, excesses))) is not None:
        return [("{} is not negative, since each power in it is at least 1.", e)]
    for x in sorted(e.free_symbols, key=str) if derivatives else ():
        if not x.is_nonnegative or x.is_positive:
            continue
        start, slope = _normal(substitute(e, {x: 0})), _normal(derivative(e, x))
        reasons = [_why_not_negative(part, derivatives - 1) for part in (start, slope)]
        if reasons[0] is not None and reasons[1] is not None:
            note = ("{} is {} at {} = 0, and has the derivative {}.", e, start, x, slope)
            return [note, *reasons[0], *reasons[1]]
    return None
