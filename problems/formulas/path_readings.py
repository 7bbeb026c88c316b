"""The ways in which f reads a path, each written once, as expressions that any engine evaluates.

A reading starts from a number, and at each breakpoint combines that with a term.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import ClassVar

import attrs

from ibc.core.errors import InputError
from ibc.expressions.numeric import NUMPY
from ibc.expressions.tree import Call, Expression, Name, Number, call, names_in, walk
from problems.formulas.names import TIME

# A breakpoint's weight in the trapezoid rule, as a share of the horizon.
WEIGHT = Name("weight")
# The number of steps by which a breakpoint lies after a date; negative if it lies before.
AHEAD = Name("ahead")
# Half of the step before a breakpoint and of the one after it; 0 where the path does not take it.
BEFORE, AFTER = Name("before"), Name("after")
# 1 until the path has stopped, and then 0.
RUNNING = Name("running")
# The names that both engines give to the term of a reading that combines several.
TERM_NAMES = {TIME, WEIGHT.name, BEFORE.name, AFTER.name}
_HAS_STOPPED = call("==", RUNNING, Number(Fraction(0)))


@attrs.frozen
class Reading:
    """A number read from the values that `expression` has along the path.

    `combine` is "+", "max" or "min". If it is None, only the last breakpoint's term counts.
    Any further `arguments` are constants, for each of which a subclass has a `Number` field.
    """

    expression: Expression

    arguments: ClassVar[int] = 1
    start: ClassVar[float] = 0.0
    combine: ClassVar[str | None] = None

    def term(self, value: Expression) -> Expression:
        """What a breakpoint contributes, where the expression has this value."""
        return value

    @property
    def is_extreme(self) -> bool:
        """Whether it is the largest or the least of its terms."""
        return self.combine in ("max", "min")


@attrs.frozen
class Final(Reading):
    """The value at the horizon."""


@attrs.frozen
class Mean(Reading):
    """The mean over time, by the trapezoid rule."""

    combine = "+"

    def term(self, value: Expression) -> Expression:
        return call("*", value, WEIGHT)


@attrs.frozen
class Integral(Reading):
    """The integral over time up to the stop, by the trapezoid rule."""

    combine = "+"

    def term(self, value: Expression) -> Expression:
        return call("*", value, call("+", BEFORE, AFTER))


@attrs.frozen
class Stopped(Reading):
    """1 if the path has stopped, and else 0."""

    expression: Expression = _HAS_STOPPED

    arguments = 0


@attrs.frozen
class PathMax(Reading):
    """The largest value."""

    start = -math.inf
    combine = "max"


@attrs.frozen
class PathMin(Reading):
    """The least value."""

    start = math.inf
    combine = "min"


@attrs.frozen
class At(Reading):
    """The value at a date. Only the breakpoints within a step of it have a term.

    `fraction` is the date as a share of the horizon.
    """

    date: Fraction = attrs.field(hash=False)
    fraction: float

    arguments = 2
    combine = "+"

    def term(self, value: Expression) -> Expression:
        nearness = call("+", Number(Fraction(1)), call("neg", call("abs", AHEAD)))
        return call("*", value, nearness)


READINGS: dict[str, type[Reading]] = {
    "final": Final,
    "at": At,
    "mean": Mean,
    "integral": Integral,
    "stopped": Stopped,
    "pathmax": PathMax,
    "pathmin": PathMin,
}


def checked_reading(name: str, arguments: Sequence[Expression]) -> Reading:
    """Make the reading of this name, or raise if the two engines would read it differently."""
    kind = READINGS[name]
    is_special = kind is not Stopped and issubclass(kind, At | Stopped)
    if is_special or kind.combine not in (None, "+", "max", "min"):
        raise InputError(
            f"the reading {name} must combine its terms by '+', 'max', 'min' or None, and cannot "
            "extend At or Stopped. For a product, add up logarithms."
        )
    reading, allowed = kind(*arguments), TERM_NAMES if kind.combine else {TIME}
    term = reading.term(Name(TIME))
    functions = {each.function for each in walk(term) if isinstance(each, Call)}
    if unknown := (names_in(term) - allowed) | (functions - NUMPY.keys()):
        raise InputError(
            f"the term of the reading {name} uses {min(unknown)!r}. Beside its value it may use "
            f"only the functions of expressions, and {', '.join(sorted(allowed))}."
        )
    return reading
