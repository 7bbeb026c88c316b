"""What a scheme is. It writes its step as expressions, which each engine evaluates its own way."""

from collections.abc import Callable

import attrs

from ibc.expressions.tree import Expression, Name
from problems.formulas import Coefficients

STEP = Name("h")


def increment(noise: int) -> Name:
    """The increment of one Brownian motion over the step."""
    return Name(f"dw{noise}")


@attrs.frozen(kw_only=True)
class Scheme:
    """`step(coefficients)` gives each new state, in the old states, the time, STEP and increments.

    A step adds 1 to each of the ledger's `counts`. Coarse paths follow fine ones at
    `strong_order`. A scheme that does not look inside the coefficients needs no formulas.
    """

    name: str
    step: Callable[[Coefficients], tuple[Expression, ...]]
    counts: tuple[str, ...]
    strong_order: float
    needs_formulas: bool
