"""What happens to an expression between breakpoints.

Within a step, a watched expression moves as a Brownian bridge with the variance that it has at the
start. A coarse step puts the bridge's midpoint where the two fine increments say. Given the step's
own increment, the two halves have the law of the whole. So the sum telescopes, and the coarse path
sees nearly what the fine one does.
"""

import itertools
from collections.abc import Collection, Mapping

import attrs
import numpy as np

from algorithms.schemes.scheme import STEP, Stages, imbalance
from ibc.expressions.algebra import ONE, ZERO, apply, derivative, minus, plus, square, times
from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import (
    JUMPS,
    Call,
    Expression,
    Name,
    Number,
    names_in,
    rewrite,
    substitute,
    walk,
)
from problems.formulas import TIME, Coefficients, state_name
from problems.readings import Reading


def margin_of(condition: Expression) -> Expression | None:
    """Return a continuous expression that is positive where the condition holds, if one shows."""
    match condition:
        case Call("!=" | ">", (inner, zero)) if zero == ZERO and not is_continuous(inner):
            return margin_of(inner)
        case Call(">" | ">=", (a, b)) | Call("<" | "<=", (b, a)):
            return minus(a, b) if is_continuous(a) and is_continuous(b) else None
        case Call("==", (inner, zero)) if zero == ZERO:
            margin = margin_of(inner)
            return None if margin is None else minus(0, margin)
        case Call("where", (a, one, b)) if one == ONE:
            return _joined("max", (a, b))
        case Call("where", (a, b, zero)) if zero == ZERO:
            return _joined("min", (a, b))
        case Call("+" | "*" as operator, parts):
            return _joined("max" if operator == "+" else "min", parts)
    return None


def _joined(extreme: str, conditions: Collection[Expression]) -> Expression | None:
    margins = [margin for each in conditions if (margin := margin_of(each))]
    return apply(extreme, *margins) if len(margins) == len(conditions) else None


def is_continuous(node: Expression) -> bool:
    return not any(isinstance(each, Call) and each.function in JUMPS for each in walk(node))


@attrs.frozen
class Watch:
    """An `expression` whose maximum matters. `index` counts the watches from 0."""

    index: int
    expression: Expression

    def name(self, what: str) -> Name:
        return Name(f"{what}{self.index}")

    def slopes(self, coefficients: Coefficients) -> list[Expression]:
        """How the expression moves with each Brownian motion."""
        used = [int(name[1:]) for name in sorted(names_in(self.expression) - {TIME})]
        gradient = {i: derivative(self.expression, state_name(i)) for i in used}
        columns = range(len(coefficients.b[0]))
        return [
            plus(*(times(g, coefficients.b[i][j]) for i, g in gradient.items())) for j in columns
        ]

    def stages(self, coefficients: Coefficients, in_halves: bool) -> Stages:
        """Name its start, its end and its variance over the step, and then perhaps its middle."""
        slopes, start, end = self.slopes(coefficients), self.name("start"), self.name("end")
        shift = plus(*(times(slope, imbalance(j)) for j, slope in enumerate(slopes)))
        known = {
            start.name: self.expression,
            end.name: after_the_step(self.expression),
            self.name("variance").name: times(plus(*map(square, slopes)), STEP),
        }
        middle = {self.name("middle").name: times(0.5, plus(start, end, shift))}
        return known, middle if in_halves else {}

    def bridges(self, in_halves: bool) -> list[tuple[Name, Name, Expression]]:
        """The start, the end and the variance of each bridge in the step."""
        points = [*map(self.name, ("start", "middle", "end") if in_halves else ("start", "end"))]
        variance = times(0.5 if in_halves else 1, self.name("variance"))
        return [(a, b, variance) for a, b in itertools.pairwise(points)]


def with_stages_between(plain: Stages, between: Stages, added: dict[str, Expression]) -> Stages:
    """Put stages between a step's move and its end. They know state i after the move as new{i}.

    `added` has the values of further states.
    """
    new = {name: f"new{name[1:]}" for name in plain[-1]}
    moved = {new[name]: value for name, value in plain[-1].items()}
    last: dict[str, Expression] = {name: Name(later) for name, later in new.items()}
    return (*plain[:-1], moved, *filter(None, between), last | added)


def after_the_step(node: Expression) -> Expression:
    """The expression at the end of the step, where state i has the name new{i}."""
    later: dict[str, Expression] = {name: Name(f"new{name[1:]}") for name in names_in(node)}
    return substitute(node, later | {TIME: plus(Name(TIME), STEP)})


def watched(reading: Reading) -> tuple[Expression, bool] | None:
    """Return what to maximise for a reading, and whether the reading is of its sign alone."""
    if reading.combine not in ("max", "min") or not names_in(reading.expression) - {TIME}:
        return None
    inner: Expression | None = reading.expression
    if is_sign := not is_continuous(reading.expression):
        # A sum of conditions holds where one does, but has more values than 0 and 1.
        counts = any(
            isinstance(each, Call) and each.function == "+" and not is_continuous(each)
            for each in walk(reading.expression)
        )
        inner = None if counts else margin_of(reading.expression)
    if inner is None:
        return None
    return inner if reading.combine == "max" else minus(0, inner), is_sign


def given(expression: Expression, known: Mapping[Expression, Number]) -> Expression:
    """Put in the parts that are known, and drop the branches and the products that they settle."""

    def settle(node: Expression) -> Expression:
        match node:
            case Call("where", (Number(condition), a, b)):
                return a if condition else b
            case Call("*", factors) if ZERO in factors:
                return ZERO
            case Call("/", (top, _)) if top == ZERO:
                return ZERO
            case Call() if not names_in(node):
                with np.errstate(all="ignore"):
                    value = evaluate(node, {})
                return ZERO if value == 0 else ONE if value == 1 else node
        return node

    return rewrite(rewrite(expression, lambda node: known.get(node, node)), settle)
