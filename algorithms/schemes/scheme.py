"""What a scheme is. It writes its step as expressions, which each engine evaluates its own way."""

from collections.abc import Callable, Iterable
from typing import Any

import attrs

from ibc.expressions.tree import Expression, Name
from problems.formulas.coefficients import Coefficients
from problems.formulas.functional import Functional
from problems.formulas.names import TIME

STEP = Name("h")
_COUNTS_OF_A_STEP = ("drift_calls", "diffusion_calls", "derivative_calls")

# The assignments of a step. Those of one stage are made at once, so a stage reads only what earlier
# ones assigned. The last stage gives each state its new value.
Stages = tuple[dict[str, Expression], ...]


class GuardedStage(dict[str, Expression]):
    """A stage that an engine may skip, because it changes nothing unless the name `when` is 1."""

    def __init__(self, when: str, assignments: dict[str, Expression]) -> None:
        super().__init__(assignments)
        self.when = when


def guard_of(stage: dict[str, Expression]) -> str | None:
    """The name that says whether the stage is needed; None if it always is."""
    return stage.when if isinstance(stage, GuardedStage) else None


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

    `uniforms` is the number of uniform numbers that a fine step takes. If `antithetic`, the fine
    value is the mean of two paths that take the halves of each coarse step in either order. If it
    `looks_between` breakpoints, a coarse step is given the imbalances.

    `margins` are those of the barriers that Brownian bridges follow. They cover f's stop and all
    its extremes, or there are none, and `why_grid_only` may give the reason. `smoothed` says that
    a jump of f has been replaced by a conditional probability.
    """

    x0: tuple[float, ...]
    fine: Stages
    coarse: Stages
    functional: Functional
    uniforms: int = 0
    antithetic: bool = False
    looks_between: bool = False
    margins: tuple[Expression, ...] = ()
    why_grid_only: str = ""
    smoothed: bool = False

    @property
    def distinct_steps(self) -> list[tuple[Stages, bool]]:
        """The fine step and, if it differs, the coarse one, each with whether it is coarse."""
        return [(self.fine, False), (self.coarse, True)][: 1 + (self.coarse is not self.fine)]

    def extended(
        self, starts: Iterable[float], stages: Callable[[Stages, bool], Stages], **changes: Any
    ) -> "Stepping":
        """Add states that look between breakpoints. `stages(old, coarse)` makes each new step."""
        x0, fine, coarse = (*self.x0, *starts), stages(self.fine, False), stages(self.coarse, True)
        return attrs.evolve(self, x0=x0, fine=fine, coarse=coarse, looks_between=True, **changes)

    def inputs(self, noises: int, coarse: bool) -> list[str]:
        """The names that an engine gives to a step, beside the states."""
        given = [STEP, *map(increment, range(noises))]
        if self.looks_between:
            given += map(imbalance, range(noises * coarse))
            given += [log_uniform(k, j) for k in range(self.uniforms) for j in range(1 + coarse)]
        return [TIME, *(each.name for each in given)]


def _as_it_is(stepping: Stepping, coefficients: Coefficients) -> Stepping:
    return stepping


@attrs.frozen(kw_only=True)
class Scheme:
    """`step(coefficients)` is one step, in the states, the time, STEP and the increments.

    A step adds 1 to each of the ledger's `counts`, as often as it is listed. The orders are those
    on a smooth problem. `refine(stepping, coefficients)` may add to the stepping of a problem.
    """

    name: str
    step: Callable[[Coefficients], Stages]
    counts: tuple[str, ...] = attrs.field(
        validator=attrs.validators.deep_iterable(
            attrs.validators.in_(_COUNTS_OF_A_STEP), attrs.validators.instance_of(tuple)
        ),
    )
    strong_order: float
    weak_order: float = attrs.field(default=1.0, validator=attrs.validators.ge(0.5))
    refine: Callable[[Stepping, Coefficients], Stepping] = _as_it_is

    def counts_of(self, steps: Any) -> dict[str, Any]:
        """What `steps` steps add to the ledger. Their number may be a sympy expression."""
        return {key: self.counts.count(key) * steps for key in self.counts}
