"""A term in n − j, or in j − i, becomes a term in a new index."""

from collections.abc import Iterator
from typing import Any

import sympy

from proofs_check.constants.coefficients import tidy
from proofs_check.formulas import Sum, is_whole, substitute
from proofs_check.sums.closed_forms import affine_parts
from proofs_check.sums.domain import Domain, depends_only_on


def shifted(e: Any, around: Domain) -> Any:
    """Take ±j + shift as the new index, if then no function has a shifted index in it."""
    term, j, low, high = e.args
    lines = list(_lines(term, j))
    for _, way, shift in lines:
        if shift.free_symbols - term.free_symbols:
            continue  # it holds the index of an inner sum
        m = sympy.Dummy(f"{j.name}'", integer=True)
        change = {j: way * (m - shift)}
        moved = substitute(term, change | {x: tidy(substitute(x, change)) for x, _, _ in lines})
        if not any(_lines(moved, m)) and (way == 1 or high is not sympy.oo):
            last = high if high is sympy.oo else way * high + shift
            return Sum(moved, m, *(way * low + shift, last)[::way])
    return None


def _lines(e: Any, j: Any, is_argument: bool = False) -> Iterator[tuple[Any, int, Any]]:
    """Yield (x, ±1, shift) for each argument x that is linear in ±j + shift, a whole shift."""
    if not e.has(j) or depends_only_on(e, j):
        return
    if is_argument and (line := affine_parts(e, j)):
        offset, slope = line
        way = -1 if slope.as_coeff_Mul()[0] < 0 else 1
        shift = sympy.S.Zero if slope == 0 else tidy(way * offset / slope)
        shift = shift if is_whole(shift) else shift.as_coeff_Add()[1]
        if is_whole(shift) and shift.free_symbols:
            yield e, way, shift
        return
    if (e.is_Pow or e.func is sympy.exp) and not e.base.has(j) and affine_parts(e.exp, j):
        return
    is_polynomial = e.is_Add or e.is_Mul or (e.is_Pow and e.exp.is_Integer and e.exp > 0)
    for argument in e.args:
        yield from _lines(argument, j, is_argument or not is_polynomial)
