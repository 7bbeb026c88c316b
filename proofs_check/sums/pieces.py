"""A maximum, minimum or absolute value in a term equals one branch on each part of the range."""

from typing import Any

import sympy

from proofs_check.formulas import ANY_SIGN, Abs, Extreme, Floor, Sum, branches, substitute
from proofs_check.sums.closed_forms import affine_parts
from proofs_check.sums.domain import Domain


def split(e: Any, around: Domain) -> Any:
    """Pick the branch that holds throughout, or split the range where two linear ones cross."""
    term, j, low, high = e.args
    domain = around.within(j, low, high)
    for part in sympy.preorder_traversal(term):
        if not (isinstance(part, Abs | Extreme) and part.has(j)):
            continue
        if part.free_symbols - term.free_symbols or len(part.args) > 2:
            continue  # it holds the index of an inner sum
        one, other, lead = branches(part)
        wins, loses = (substitute(term, {part: side}) for side in (one, other))
        if not domain.holds(part, ANY_SIGN):
            return None
        for gap, chosen in ((lead, wins), (-lead, loses)):
            if domain.holds(gap):
                return Sum(chosen, j, low, high)
        line = affine_parts(lead, j)
        if line is None or not line[1].is_Rational or line[1] == 0:
            continue
        point = Floor(-line[0] / line[1])
        if around.holds(point - low + 1) and (high is sympy.oo or around.holds(high - point)):
            before, after = (loses, wins) if line[1] > 0 else (wins, loses)
            return Sum(before, j, low, point) + Sum(after, j, point + 1, high)
    return None
