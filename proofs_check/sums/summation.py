"""A sum that is being expanded, as each rule sees it."""

from collections.abc import Callable
from typing import Any

import attrs

from proofs_check.formulas import Sum
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Note
from proofs_check.sums.domain import Domain

# The most terms that are added up one by one.
WRITTEN_OUT = 24


@attrs.frozen
class Summation:
    """Σ term over j = low..high, where eventually low ≤ high. A rule adds its steps to `notes`."""

    expander: Expander
    term: Any
    j: Any
    low: Any
    high: Any
    notes: list[Note] = attrs.field(factory=list, init=False)

    @property
    def formula(self) -> Any:
        return Sum(self.term, self.j, self.low, self.high)

    @property
    def domain(self) -> Domain:
        return Domain(self.expander).within(self.j, self.low, self.high)

    def note(self, *note: Any) -> None:
        """Write down a step."""
        self.notes.append(note)

    def expand(self, e: Any) -> Series:
        """Expand a formula that the sum has been reduced to, and keep the steps of that."""
        with self.expander.aside() as notes:
            result = self.expander.series(e)
        self.notes.extend(notes)
        return result

    def rewritten(self, reason: str, equal: Any) -> Series:
        """Write down that the sum equals another formula, and expand that."""
        self.note(f"{reason}, {{}} = {{}}.", self.formula, equal)
        return self.expand(equal)

    def first_terms(self, count: Any) -> Series:
        """Add up the first terms one by one."""
        terms = (self.expander.at(self.term, self.j, self.low + n) for n in range(count))
        return sum(terms, self.expander.zero)


# A rule returns None if the sum is not of its kind, and raises `Undecided` if a condition fails.
Rule = Callable[[Summation], Series | None]
# An identity returns a formula that equals a sum for all values of the indices around it, or None.
Identity = Callable[[Any, Domain], Any]


def rule_of(identity: Identity, reason: str) -> Rule:
    """Make the rule that applies an identity, and expands what it gives."""

    def rule(s: Summation) -> Series | None:
        equal = identity(s.formula, Domain(s.expander))
        return None if equal is None else s.rewritten(reason, equal)

    return rule
