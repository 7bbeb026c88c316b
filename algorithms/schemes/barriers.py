"""Read a condition on the path as an `or` of barriers, each within a window of time.

A barrier compares a coordinate with a level. A condition that cannot be read so, such as an `and`
of conditions on two states, has no barriers, and is tried at the breakpoints alone.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import attrs

from algorithms.schemes.coordinates import (
    HOLE,
    Nested,
    first_curve,
    is_coordinate,
    is_flat,
    with_lengths,
)
from ibc.expressions.algebra import ONE, ZERO, apply, constant_of, derivative, given, minus, times
from ibc.expressions.tree import Call, Expression, Name, Number, names_in, walk
from problems.formulas.form_checks import is_condition, is_continuous, states_in

MAX_BARRIERS = 16
# Values within this share of each other count as equal, so rounding does not decide between them.
TIE = 1e-9

# The number of sub-conditions after which a condition is given up as too large.
_MOST_CASES = 500
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_INVERSES: dict[str, Callable[[float], float]] = {
    "exp": math.log,
    "log": math.exp,
    "log2": math.exp2,
    "log10": lambda level: 10**level,
    "sqrt": lambda level: level**2 if level >= 0 else math.nan,
    "sinh": math.asinh,
    "tanh": math.atanh,
}


@attrs.frozen
class Barrier:
    """It is crossed where `margin` is positive, at a time when `window` holds."""

    margin: Expression
    window: Expression = ONE


# A condition on the time alone is a barrier that every path is beyond.
_ALWAYS = Barrier(ONE)


class _NotListed(Exception):
    """The condition is not an `or` of barriers, or is too large to show it."""


def _both(these: list[Barrier], those: list[Barrier]) -> list[Barrier]:
    joined = list[Barrier]()
    for one, other in itertools.product(these, those):
        if ONE not in (one.margin, other.margin) or len(joined) > _MOST_CASES:
            raise _NotListed
        joined.append(Barrier(times(one.margin, other.margin), times(one.window, other.window)))
    return joined


def _either(these: list[Barrier], those: list[Barrier]) -> list[Barrier]:
    return [_ALWAYS] if _ALWAYS in these + those else [*dict.fromkeys(these + those)]


class _Reader:
    """Its methods return barriers, one of which is crossed exactly where something holds."""

    def __init__(self) -> None:
        self._cases = itertools.count()

    def condition(self, node: Expression, holds: bool) -> list[Barrier]:
        """Return the barriers at which the node turns true, or false if not `holds`."""
        if next(self._cases) > _MOST_CASES:
            raise _NotListed
        if not names_in(node):
            return [_ALWAYS] if bool(constant_of(node)) == holds else []
        if not states_in(node):
            return [Barrier(ONE, apply("!=" if holds else "==", node, 0))]
        match node:
            case Call("where", (test, a, b)):
                return self._branches(test, self.condition(a, holds), self.condition(b, holds))
            case Call(relation, (a, b)) if relation in _OPPOSITES and is_continuous(minus(a, b)):
                relation = relation if holds else _OPPOSITES[relation]
                margin = minus(a, b) if relation[0] == ">" else minus(b, a)
                return self._above_zero(with_lengths(margin), strictly="=" not in relation)
        for test in _tests_within(node):
            cases = (self.condition(given(node, {test: each}), holds) for each in (ONE, ZERO))
            return self._branches(test, *cases)
        raise _NotListed

    def _branches(self, test: Expression, a: list[Barrier], b: list[Barrier]) -> list[Barrier]:
        """Read `a if test else b`. A barrier that the other branch implies needs no test."""
        tested, implied = list[Barrier](), list[Barrier]()
        for these, others, holds in ((a, b, True), (b, a, False)):
            implied += [each for each in these if each in others or _ALWAYS in others]
            if rest := [each for each in these if each not in implied]:
                tested += _both(self.condition(test, holds), rest)
        return _either(tested, implied)

    def _above_zero(self, margin: Expression, strictly: bool) -> list[Barrier]:
        if not states_in(margin) or next(self._cases) > _MOST_CASES:
            return self.condition(apply(">" if strictly else ">=", margin, 0), True)
        curve = first_curve(margin)
        match curve.inner:
            case Call("abs", (inner,)):
                parts, is_largest = (inner, minus(0, inner)), True
            case Call("max" | "min" as extreme, arguments):
                parts, is_largest = arguments, extreme == "max"  # type: ignore[assignment]
            case _ if is_coordinate(margin, 1) or _keeps_a_distance(margin):
                return [Barrier(margin)]
            case _:
                return self._above_zero(_inverted(curve), strictly)
        is_any = is_largest == (curve.sign > 0)
        found = [] if is_any else [_ALWAYS]
        for part in parts:
            own = self._above_zero(curve.around(part), strictly)
            found = _either(found, own) if is_any else _both(found, own)
        return found


def _keeps_a_distance(margin: Expression) -> bool:
    """Say whether the margin is affine with a constant term other than 0.

    If its slopes all vanish at some time, the barrier is then far from every path.
    """
    offset = given(margin, {Name(name): ZERO for name in states_in(margin)})
    return is_flat(margin) and not names_in(offset) and constant_of(offset) != 0


def _tests_within(node: Expression) -> Iterator[Expression]:
    """Yield the parts below the top that are worth 0 or 1, the largest first."""
    return (each for each in walk(node) if each != node and names_in(each) and is_condition(each))


def _inverted(curve: Nested) -> Expression:
    """Turn the margin a·g(u) + b, for constants a and b and a rising g, into one in u."""
    node = curve.inner
    if names_in(curve.outer) != {HOLE.name} or not isinstance(node, Call) or not curve.entered(0):
        raise _NotListed
    try:
        level = -constant_of(curve.around(ZERO)) / constant_of(derivative(curve.outer, HOLE.name))
        match node:
            case Call("^", (_, Number(power))):
                level = math.copysign(abs(level) ** (1 / power), level)
            case _:
                level = _INVERSES[node.function](level)
        gap = minus(node.arguments[0], level)
    except (KeyError, ValueError, ArithmeticError):
        raise _NotListed from None
    return gap if curve.sign > 0 else minus(0, gap)


def gradient_of(margin: Expression) -> dict[str, float] | None:
    """Return the margin's slope along each state that moves it, if all those are constant."""
    if not is_flat(margin):
        return None
    slopes = {name: derivative(margin, name) for name in sorted(states_in(margin))}
    if any(map(names_in, slopes.values())):
        return None
    return {name: value for name, slope in slopes.items() if (value := constant_of(slope))} or None


def line_of(margin: Expression) -> tuple[object, float]:
    """Return a key that parallel margins share, and how fast this one rises along that line."""
    if (gradient := gradient_of(margin)) is None:
        return margin, 1.0
    rate = next(iter(gradient.values()))
    return tuple((name, f"{slope / rate:.9g}") for name, slope in gradient.items()), rate


def _with_parallel_joined(barriers: list[Barrier]) -> list[Barrier]:
    """Make one barrier of those on the same line and window, whose margin is the nearest one's."""
    lines: dict[tuple[object, Expression], list[tuple[Expression, float]]] = {}
    for each in barriers:
        line, rate = line_of(each.margin)
        lines.setdefault((line, each.window), []).append((each.margin, rate))
    return [Barrier(_nearest(members), window) for (_, window), members in lines.items()]


def _nearest(members: list[tuple[Expression, float]]) -> Expression:
    """The largest of some parallel margins, each with its rate, in the units of the first."""
    sides: dict[bool, list[Expression]] = {}
    for margin, rate in members:
        sides.setdefault(rate > 0, []).append(times(abs(members[0][1] / rate), margin))
    first, *other = (apply("max", *side) if side[1:] else side[0] for side in sides.values())
    if not other:
        return first
    # A path often starts halfway between the two sides, where rounding must not pick the side.
    return apply("where", apply(">=", first, times(1 + TIE, *other)), first, *other)


def barriers_of(condition: Expression, holds: bool = True) -> list[Barrier] | None:
    """Return the barriers at which the condition starts to hold, or to fail; None if it has none.

    Whatever depends on the time alone, such as a deadline, is left to the breakpoints.
    """
    try:
        found = _Reader().condition(condition, holds)
    except (_NotListed, RecursionError):
        return None
    found = _with_parallel_joined([each for each in found if each.margin != ONE])
    return found if 0 < len(found) <= MAX_BARRIERS else None
