"""What a run to a tolerance is asked for: its accuracy, and the limits on reaching it."""

from fractions import Fraction
from typing import Any

import attrs

from algorithms.costs.limits import cost_limit
from algorithms.stats.intervals import check_confidence
from ibc.core.errors import InputError, quoted, whole_number
from ibc.expressions import read_rational


def _as_tolerance(tol: Any) -> float:
    if not Fraction(1, 10**100) <= (exact := read_rational("tol", tol)) <= 10**100:
        raise InputError(f"tol must be positive, between 1e-100 and 1e100, not {quoted(tol)}.")
    return float(exact)


def _as_level(level: Any) -> int:
    return whole_number("the maximal level", level, 0, 50)


@attrs.frozen
class Target:
    """The fields have the names of the arguments of `estimate`, and of the keys of its record."""

    tol: float = attrs.field(converter=_as_tolerance)
    max_level: int = attrs.field(converter=_as_level)
    max_cost: int = attrs.field(converter=cost_limit)
    confidence: float = attrs.field(converter=check_confidence)
