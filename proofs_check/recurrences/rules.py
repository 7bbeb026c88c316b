"""The rules for recurrences. A new one is a file beside this, and a line in `RULES`."""

from collections.abc import Callable
from typing import Any

from ibc.core.errors import InputError
from proofs_check.failures import NoOrder, Undecided
from proofs_check.formulas import substitute
from proofs_check.recurrences import constant_steps, divide_and_conquer
from proofs_check.recurrences.equations import Recurrence, Value
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Special

# A rule returns None if the recurrence is not of its kind.
RULES: tuple[Callable[[Recurrence], Series | None], ...] = (
    constant_steps.by_history,
    constant_steps.of_first_order,
    constant_steps.by_steps,
    divide_and_conquer.by_akra_bazzi,
    divide_and_conquer.by_change_of_variable,
)


class Solution(Special):
    """Solution(n, right): any positive T with T(n) = right for all large n."""

    relation = "="

    def expansion(self, expander: Expander) -> Series:
        recurrence = Recurrence.of(self.args[1], expander)
        if not recurrence.calls and recurrence.history == 0:
            toll = expander.series(recurrence.toll)
            if toll.sign == 0:
                raise NoOrder("The right side is 0, so there is no positive solution.")
            recurrence.check_leading_toll()
            return toll
        failures = []
        for rule in RULES:
            try:
                with expander.aside() as notes:
                    result = rule(recurrence)
            except Undecided as failure:
                failures.append(failure)
                continue
            if result is not None:
                expander.notes += notes
                return result
        no_rule = Undecided(
            "The calls are not all at fixed steps below {}, at fixed fractions of it, or at "
            "fixed powers of it.",
            self.args[0],
        )
        raise failures[0] if failures else no_rule


class BoundedSolution(Solution):
    """T(n) ≤ right. The factors are positive, so a solution of the equation bounds T."""

    relation = "≤"

    def expansion(self, expander: Expander) -> Series:
        return super().expansion(expander).bound


def solution_of(left: Any, right: Any, n: Any, is_equation: bool = True) -> Any:
    """Return the solution of T(n + c) = right, or ≤ right."""
    shift = left.args[0] - n if isinstance(left, Value) else None
    if shift is None or not shift.is_Integer:
        raise InputError(
            f"a recurrence has T({n.name}) or T({n.name} + 1) alone on its left. Solve it for that."
        )
    return (Solution if is_equation else BoundedSolution)(n, substitute(right, {n: n - shift}))
