"""The expressions whose extreme between two breakpoints can be taken from a Brownian bridge.

Such an expression is called a coordinate. Near its extreme it is smooth, and its slope neither
vanishes nor changes much within a step. The list is short on purpose:

- an expression that is affine in the states, whose coefficients may depend continuously on t if
  one of them is seen never to vanish;
- the logarithm of one;
- for the maximum only, the absolute value of either, or the Euclidean norm of affine expressions.

A constant factor, and a term in t alone, may stand around each of these.
"""

import functools
import math

import attrs

from ibc.expressions.algebra import apply, constant_of, derivative, plus
from ibc.expressions.tree import Call, Expression, Name, Number, names_in, rewrite, substitute
from problems.formulas.form_checks import RISING, is_affine, is_continuous, is_positive, states_in
from problems.formulas.names import TIME

HOLE = Name("hole")

LOGARITHMS = ("log", "log2", "log10")
_LINEAR = ("+", "neg", "*", "/")


@attrs.frozen
class Nested:
    """An expression, as `outer` with `inner` in the place of HOLE.

    `outer` never falls as `inner` rises if `sign` is 1, and never rises if it is −1.
    """

    inner: Expression
    outer: Expression = HOLE
    sign: int = 1

    def around(self, inner: Expression) -> Expression:
        """The expression with something else inside."""
        return substitute(self.outer, {HOLE.name: inner})

    def entered(self, index: int) -> "Nested | None":
        """Go into an argument of the inner call, if the call is seen to be monotone in it."""
        node = self.inner
        if not isinstance(node, Call) or not (sign := _direction(node, index)):
            return None
        arguments = (*node.arguments[:index], HOLE, *node.arguments[index + 1 :])
        outer = self.around(Call(node.function, arguments))
        return Nested(node.arguments[index], outer, self.sign * sign)


def _direction(node: Call, index: int) -> int:
    """Return 1 if the call never falls as this argument rises, −1 if it never rises, or else 0."""
    others = node.arguments[:index] + node.arguments[index + 1 :]
    numbers = [each.value for each in others if isinstance(each, Number)]
    if node.function in ("+", "max", "min", *RISING):
        return 1
    if len(numbers) < len(others):
        return 0
    match node.function, index:
        case "neg", _:
            return -1
        case ("*", _) | ("/", 0):
            return math.prod((number > 0) - (number < 0) for number in numbers)
        case "^", 0 if numbers[0] > 0:
            return int(numbers[0] % 2 == 1 or is_positive(node.arguments[0], strictly=False))
    return 0


def is_flat(node: Expression) -> bool:
    """Say whether it is affine in the states, and continuous in time."""
    return is_continuous(node) and is_affine(node, states_in(node))


def _is_sloped(node: Expression) -> bool:
    """Say whether it is flat, with a slope that is 0 at no time after the start."""

    @functools.cache
    def keeps_its_sign(factor: Expression) -> bool:
        if isinstance(factor, Call) and factor.function in ("*", "/", "neg"):
            return all(map(keeps_its_sign, factor.arguments))
        return is_positive(factor) if names_in(factor) else constant_of(factor) != 0

    if not is_flat(node):
        return False
    positive_time = {TIME: apply("exp", Name(TIME))}
    slopes = [substitute(derivative(node, name), positive_time) for name in states_in(node)]
    return not any(map(names_in, slopes)) or any(map(keeps_its_sign, slopes))


def first_curve(node: Expression) -> Nested:
    """Go through sums and constant factors to the first part that is not affine."""
    found = Nested(node)
    while isinstance(call := found.inner, Call) and call.function in _LINEAR:
        curved = [k for k, each in enumerate(call.arguments) if not is_flat(each)]
        if not curved or (deeper := found.entered(curved[0])) is None:
            break
        found = deeper
    return found


@functools.lru_cache(maxsize=1024)
def is_coordinate(node: Expression, sign: int) -> bool:
    """Say whether the maximum of sign·node is on the list."""
    if is_flat(node):
        return _is_sloped(node)
    curve = first_curve(node)
    if states_in(curve.outer) != {HOLE.name} or not is_continuous(node):
        return False
    match curve.inner:
        case Call(function, (inner,)) if function in LOGARITHMS:
            return _is_sloped(inner)
        case Call("abs", (inner,)) if sign == curve.sign:
            return is_coordinate(inner, 1) and is_coordinate(inner, -1)
        case Call("sqrt", (Call("+", terms),)) if sign == curve.sign:
            return all(map(_is_a_square, terms))
    return False


def _is_a_square(node: Expression) -> bool:
    """Say whether it is a positive multiple of the square of an affine expression, or of a norm."""
    if not is_positive(node, strictly=False):
        return False
    curve = first_curve(node)
    match curve.inner:
        case Call("^", (Call("abs" | "sqrt" as length, (inner,)) as base, Number(2))):
            is_length = is_flat(inner) if length == "abs" else is_coordinate(base, 1)
            return is_length and names_in(curve.outer) == {HOLE.name}
    return False


def with_lengths(expression: Expression) -> Expression:
    """Write u·u and even powers of u in |u|, and a sum of squares as the square of a norm."""

    def rule(node: Expression) -> Expression:
        match node:
            case Call("^", (base, Number(power) as exponent)) if power % 2 == 0 < power:
                is_signed = states_in(base) and not is_positive(base, strictly=False)
                return apply("^", apply("abs", base), exponent) if is_signed else node
            case Call("*", factors):
                varying = [each for each in factors if states_in(each)]
                if len(varying) == 2 and varying[0] == varying[1]:
                    square = rule(apply("^", varying[0], 2))
                    fixed = [each for each in factors if not states_in(each)]
                    return apply("*", *fixed, square) if fixed else square
            case Call("+", terms):
                varying = [each for each in terms if states_in(each)]
                if len(varying) > 1 and all(map(_is_a_square, varying)):
                    square = apply("^", apply("sqrt", plus(*varying)), 2)
                    return plus(square, *(each for each in terms if not states_in(each)))
        return node

    return rewrite(expression, rule)


def coordinate_of(expression: Expression, sign: int) -> Nested | None:
    """Find a coordinate of which the expression is a monotone function, for the largest sign·value.

    The extreme of the expression is then that function of the coordinate's extreme, and so never
    leaves the expression's range.
    """
    found: Nested | None = Nested(with_lengths(expression))
    while found and not is_coordinate(found.inner, sign * found.sign):
        node = found.inner
        assert isinstance(node, Call)  # a name is a coordinate
        varying = [k for k, each in enumerate(node.arguments) if not isinstance(each, Number)]
        # A bridge that heads for zero may pass it, where a root has no value.
        may_leave = node.function in ("sqrt", *LOGARITHMS) and sign * found.sign < 0
        if len(varying) != 1 or (may_leave and not is_positive(node.arguments[0], strictly=False)):
            return None
        found = found.entered(varying[0])
    return found
