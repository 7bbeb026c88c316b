"""Turn linear assumptions, with min, max and abs in them, into regions that do not overlap."""

from collections.abc import Sequence
from typing import Any

import sympy

from ibc.core.errors import InputError, LimitError
from proofs_check.constants.coefficients import tidy
from proofs_check.constants.linear import factors_of
from proofs_check.constants.regions import Condition, Region
from proofs_check.formulas import NOT_NEGATIVE, POSITIVE, Abs, Extreme, Signs, branches, substitute
from proofs_check.questions.writer import Writer
from proofs_check.series.expansion import Effort, Expander
from proofs_check.series.monomials import EPS
from proofs_check.sums.rules import expand_sum

MAX_CONSTANTS = 12

# The signs of left − right.
COMPARISONS: dict[str, Signs] = {
    ">": POSITIVE,
    ">=": NOT_NEGATIVE,
    "<": frozenset({-1}),
    "<=": frozenset({-1, 0}),
    "==": frozenset({0}),
    "!=": frozenset({-1, 1}),
}


def regions_of(constants: Sequence[Any], assumptions: Sequence[Condition]) -> list[Region]:
    """Return regions that together hold just the values that meet all assumptions."""
    if len(constants) > MAX_CONSTANTS:
        raise LimitError(
            f"there are {len(constants)} constants, past the limit of {MAX_CONSTANTS}. Give some "
            "of them values."
        )
    regions = [Region(constants, ())]
    for count, (form, signs) in enumerate(assumptions):
        regions = [part for region in regions for part in _meeting(region, form, signs)]
        if not regions:
            *before, last = (Writer().relation(each).text for each in assumptions[: count + 1])
            together = f" together with {', '.join(before)}" if before else ""
            raise InputError(
                f"the assumptions are contradictory: {last} cannot hold{together}. Drop or "
                f"correct one."
            )
    return regions


def _meeting(region: Region | None, form: Any, signs: Signs) -> list[Region]:
    if region is None:
        return []
    if signs == COMPARISONS["!="]:
        return [part for side in "><" for part in _meeting(region, form, COMPARISONS[side])]
    for part in sympy.postorder_traversal(form):
        if isinstance(part, Extreme | Abs) and part.free_symbols:
            one, other, lead = branches(part)
            return [
                found
                for side, value in ((">=", one), ("<", other))
                for half in _meeting(region, lead, COMPARISONS[side])
                for found in _meeting(half, substitute(form, {part: value}), signs)
            ]
    return list(filter(None, [region.narrowed((_linear(form), signs))]))


def _linear(form: Any) -> Any:
    number, rest = tidy(form).as_independent(sympy.Symbol, as_Add=True)
    value = Expander(expand_sum, Effort(4), EPS).series(number).value
    if value is None or not all(part.is_Symbol for part in factors_of(rest)):
        raise InputError(
            f"an assumption must be linear in the constants, with rational factors, and "
            f"{Writer().formula(form).text} is not. Give a product or a quotient a name of its "
            "own, or leave the assumption out and read the cases."
        )
    return rest + value
