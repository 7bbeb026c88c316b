"""What a scheme is. It writes its step as expressions, which each engine evaluates its own way."""

from collections.abc import Callable

import attrs

from ibc.expressions.tree import Expression, Name
from problems.formulas.coefficients import Coefficients
from problems.formulas.functional import Functional

STEP = Name("h")

# Assignments that are made one stage after another. The last stage gives each state its new value,
# and the earlier ones may name whatever is needed on the way.
Stages = tuple[dict[str, Expression], ...]


class Rarely(dict[str, Expression]):
    """A stage that changes nothing, and may be skipped, unless the name `when` has the value 1."""

    def __init__(self, when: str, assignments: dict[str, Expression]) -> None:
        super().__init__(assignments)
        self.when = when


def increment(noise: int) -> Name:
    """The increment of one Brownian motion over the step."""
    return Name(f"dw{noise}")


def imbalance(noise: int) -> Name:
    """In a coarse step, the increment over its first half less that over its second."""
    return Name(f"dd{noise}")


def log_uniform(index: int, half: int = 0) -> Name:
    """The logarithm of a fine step's uniform number. A coarse step has those of both its halves."""
    return Name(f"u{index}_{half}")


@attrs.frozen(kw_only=True)
class Stepping:
    """A scheme applied to one problem. It may have added states, which `functional` then reads.

    A fine step takes so many `uniforms`. If `antithetic`, the fine value is the mean of two paths
    that take the halves of each coarse step in either order. If it `looks_between` breakpoints, a
    coarse step is given the imbalances. It then watches all of f's extremes and its stop, by these
    `margins`; or it watches none, and may say `why_unwatched`. f may have `lost_its_jump`.
    """

    x0: tuple[float, ...]
    fine: Stages
    coarse: Stages
    functional: Functional
    uniforms: int = 0
    antithetic: bool = False
    looks_between: bool = False
    margins: tuple[Expression, ...] = ()
    why_unwatched: str = ""
    lost_its_jump: bool = False


def _as_it_is(stepping: Stepping, coefficients: Coefficients) -> Stepping:
    return stepping


@attrs.frozen(kw_only=True)
class Scheme:
    """`step(coefficients)` is one step, in the states, the time, STEP and the increments.

    A step adds 1 to each of the ledger's `counts`. Coarse paths follow fine ones at
    `strong_order`. A scheme that does not look inside the coefficients needs no formulas.
    `refine(stepping, coefficients)` may add to the plain stepping of a problem.
    """

    name: str
    step: Callable[[Coefficients], Stages]
    counts: tuple[str, ...]
    strong_order: float
    needs_formulas: bool
    refine: Callable[[Stepping, Coefficients], Stepping] = _as_it_is

    def applied(
        self, coefficients: Coefficients, x0: tuple[float, ...], functional: Functional
    ) -> Stepping:
        """Apply the scheme to a problem."""
        stages = self.step(coefficients)
        plain = Stepping(x0=x0, fine=stages, coarse=stages, functional=functional)
        return self.refine(plain, coefficients)
