"""Split the values of the constants until each part has an answer, and join those that agree."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from proofs_check.constants.coefficients import tidy
from proofs_check.constants.regions import Condition, Region, in_symbols
from proofs_check.failures import CaseSplit, Undecided
from proofs_check.formulas import ANY_SIGN, Signs, substitute
from proofs_check.questions.assumptions import regions_of
from proofs_check.questions.judging import Outcome, decide
from proofs_check.questions.question import Question
from proofs_check.series.expansion import Effort, Expander
from proofs_check.series.monomials import EPS, compare
from proofs_check.sums.rules import expand_sum

MAX_PARTS = 200


@attrs.frozen(eq=False)
class Part:
    """A region on which one argument goes through, and the names that its formulas have there."""

    region: Region
    outcome: Outcome
    names: Mapping[Any, str]

    def signs(self, form: Any) -> Signs:
        """The signs that a form in the user's symbols takes here."""
        try:
            return self.region.signs(tidy(substitute(form, self.region.values)))
        except Undecided:
            return ANY_SIGN


def parts_of(question: Question) -> list[Part]:
    """Answer the question on parts that together hold all values that meet its assumptions."""
    parts: list[Part] = []
    pending = regions_of(question.constants, question.assumptions)
    while pending:
        if len(parts) + len(pending) > MAX_PARTS:
            raise Undecided(f"It splits into more than {MAX_PARTS} cases. Assume more.")
        region = pending.pop(0)
        try:
            here = question.with_values(region.values)
            parts.append(Part(region, decide(here), here.names))
        except CaseSplit as split:
            (form,) = split.args
            if any(form == known and len(signs) == 1 for known, signs in region.conditions):
                stuck = ("The sign of {} is fixed in this case, but no rule can use it.", form)
                parts.append(Part(region, Outcome("undecided", [stuck]), {}))
            else:
                pending[:0] = region.split(form)
        except Undecided as failure:
            parts.append(Part(region, Outcome("undecided", [failure.args]), {}))
    return parts


def grouped(parts: Sequence[Part]) -> list[list[Part]]:
    """Gather the parts that have one answer. The first of each group states it most generally."""
    by_equations = sorted(parts, key=lambda part: sum(s == {0} for _, s in part.region.conditions))
    return _first_fit(by_equations, lambda group, part: _agrees(group[0].outcome, part))


def _first_fit(parts: Sequence[Part], fits: Callable[[list[Part], Part], bool]) -> list[list[Part]]:
    """Put each part into the first group that it fits, or else into a new one."""
    groups: list[list[Part]] = []
    for part in parts:
        group = next((group for group in groups if fits(group, part)), None)
        if group is None:
            groups.append([part])
        else:
            group.append(part)
    return groups


def _agrees(general: Outcome, part: Part) -> bool:
    own = part.outcome
    if general.verdict != own.verdict or general.order is None or own.order is None:
        return general.verdict == own.verdict and general.order == own.order
    try:
        here = substitute(in_symbols(general.order.formula), part.region.values)
        return compare(Expander(expand_sum, Effort(1), EPS).order(here), own.order) == 0
    except (Undecided, CaseSplit):
        return False


def described(group: Sequence[Part], parts: Sequence[Part]) -> list[list[Condition]]:
    """Return alternatives, each a few conditions, that hold on this group and on no other part."""
    if len(group) == len(parts):
        return [[]]
    forms = list(dict.fromkeys(form for part in parts for form, _ in part.region.conditions))
    others = [part for part in parts if part not in group]

    def hull(members: Sequence[Part]) -> list[Condition]:
        found = ((f, frozenset().union(*(part.signs(f) for part in members))) for f in forms)
        return [(form, signs) for form, signs in found if signs != ANY_SIGN]

    def sets_apart(conditions: Sequence[Condition]) -> bool:
        return all(
            any(not part.signs(form) & signs for form, signs in conditions)
            or part.region.narrowed(*conditions) is None
            for part in others
        )

    def shortest(conditions: list[Condition]) -> list[Condition]:
        for condition in sorted(conditions, key=lambda c: -len(c[0].free_symbols) - len(c[1])):
            if sets_apart(fewer := [other for other in conditions if other != condition]):
                conditions = fewer
        return conditions

    if sets_apart(whole := hull(group)):
        return [shortest(whole)]
    chunks = _first_fit(group, lambda chunk, part: sets_apart(hull([*chunk, part])))
    alternatives = (
        shortest(hull(chunk)) if sets_apart(hull(chunk)) else list(chunk[0].region.conditions)
        for chunk in chunks
    )
    return [list(each) for each in dict.fromkeys(map(tuple, alternatives))]
