"""The limits past which a run is refused before it starts."""

import math
import numbers
from typing import Any

from algorithms.costs.planning import Plan
from algorithms.levels.schedule import MAX_Q
from ibc.core.errors import InputError, LimitError, approximately, quoted

DEFAULT_MAX_COST = 1e12
# Positions and counts inside a kernel are 64-bit integers.
HIGHEST_COST = 10**17
# The most tallies in memory: one is kept for each level of each replicate.
MAX_TALLIES = 1_000_000


class CostLimitError(LimitError):
    """The planned cost is above the limit, so nothing was run.

    Attributes
    ----------
    plan : Plan
        What the run would cost.

    Examples
    --------
    >>> from problems import load_problem
    >>> try:
    ...     multilevel(load_problem("call"), Schedule.from_eps(0.01), "toeplitz", max_cost=1000)
    ... except CostLimitError as error:
    ...     print(error.plan.ledger.bits)
    9437203
    """

    def __init__(self, message: str, plan: Plan) -> None:
        super().__init__(message, plan)
        self.plan = plan

    def __str__(self) -> str:
        return str(self.args[0])


def cost_limit(max_cost: Any) -> int:
    """Return the largest total that is allowed."""
    limit: Any = max_cost
    if isinstance(max_cost, bool) or not (isinstance(max_cost, numbers.Real) and limit > 0):
        raise InputError(f"the maximal cost must be a positive number, not {quoted(max_cost)}.")
    return HIGHEST_COST if limit >= HIGHEST_COST else math.floor(limit)


def check_runnable(plan: Plan, max_cost: float) -> None:
    """Refuse a plan that costs too much, or that cannot be run in floats."""
    limit, total = cost_limit(max_cost), plan.ledger.total
    if total > limit:
        way_out = ", or raise --max-cost (max_cost in Python)" if total <= HIGHEST_COST else ""
        raise CostLimitError(
            f"the planned total cost, {approximately(total)}, is above the limit of {limit:.4g} "
            f"(max-cost). Ask for less accuracy{way_out}.",
            plan,
        )
    if plan.q is not None and plan.q > MAX_Q:
        raise CostLimitError(f"q = {plan.q} is outside 1..{MAX_Q}. Choose a larger eps.", plan)
    check_words(plan)
    if plan.replicates * len(plan.levels) > MAX_TALLIES:
        raise LimitError(
            f"replicates × levels is past the limit of {MAX_TALLIES}. Take fewer replicates of "
            "more samples."
        )


def check_words(plan: Plan) -> None:
    """Refuse graded words with more bits than a float holds."""
    if (plan.longest_word or 0) > max(MAX_Q, plan.q or 0):
        raise CostLimitError(
            f"the longest word has {plan.longest_word} bits, and only {MAX_Q} can be run. Take "
            "fewer levels, a smaller q or a larger eps.",
            plan,
        )
