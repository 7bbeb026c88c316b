"""A question, once it has been read."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from ibc.core.errors import InputError
from proofs_check.constants.regions import Condition
from proofs_check.formulas import substitute
from proofs_check.series.monomials import EPS

# How each relation is written, with a {} for the claimed formula.
RELATIONS = {
    "Theta": "= Θ({})",
    "O": "= O({})",
    "Omega": "= Ω({})",
    "o": "= o({})",
    "omega": "= ω({})",
    "~": "~ {}",
}

ONLY_CONVERGENCE = "Nothing here grows, so the order 1 says only that the sum converges."


def only_constants(names: Iterable[str], way_out: str) -> InputError:
    """Make the error for a question in which nothing grows, so that any order is 1."""
    return InputError(
        f"nothing in this question grows: its only names are fixed constants "
        f"({', '.join(sorted(names))}), and any constant has the order 1. {way_out}"
    )


@attrs.frozen(kw_only=True)
class Question:
    """An expression, perhaps a claim about it, and names for some of their parts.

    `variable` is EPS, or a whole number that tends to infinity. `originals` gives the caller's own
    symbol for the variable and for each of the `constants`, where that is another.
    """

    expression: Any
    claim: Any = None
    relation: str = "Theta"
    variable: Any = EPS
    constants: tuple[Any, ...] = ()
    assumptions: tuple[Condition, ...] = ()
    names: Mapping[Any, str] = attrs.field(factory=dict)
    sequence: str = "T"
    originals: Mapping[Any, Any] = attrs.field(factory=dict)
    remarks: tuple[str, ...] = ()
    ranges_may_run_backwards: bool = True

    @property
    def formulas(self) -> list[Any]:
        """The expression, and the claim if there is one."""
        return [self.expression, *([] if self.claim is None else [self.claim])]

    def with_values(self, values: Mapping[Any, Any]) -> "Question":
        """Put formulas in place of the constants."""
        return attrs.evolve(
            self,
            expression=substitute(self.expression, values),
            claim=None if self.claim is None else substitute(self.claim, values),
            names={substitute(e, values): name for e, name in self.names.items()},
        )
