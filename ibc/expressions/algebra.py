"""Build expressions without needless zeros and ones, and differentiate them."""

import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction

import numpy as np

from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import (
    JUMPS,
    Call,
    Expression,
    Name,
    Number,
    call,
    fold,
    names_in,
    rewrite,
)

Operand = Expression | float
ZERO, ONE = Number(Fraction(0)), Number(Fraction(1))


def _node(operand: Operand) -> Expression:
    return Number(Fraction(operand)) if isinstance(operand, int | float) else operand


def apply(function: str, *operands: Operand) -> Expression:
    """Build a call whose operands may be plain numbers."""
    return call(function, *map(_node, operands))


def plus(*terms: Operand) -> Expression:
    """The sum of the terms that are not 0."""
    kept = [term for term in map(_node, terms) if term != ZERO]
    return call("+", *kept) if len(kept) > 1 else (kept or [ZERO])[0]


def minus(a: Operand, b: Operand) -> Expression:
    """a − b."""
    return plus(a, ZERO if _node(b) == ZERO else apply("neg", b))


def times(*factors: Operand) -> Expression:
    """The product of the factors that are not 1, or 0 if one of them is."""
    kept = [factor for factor in map(_node, factors) if factor != ONE]
    return ZERO if ZERO in kept else call("*", *kept) if len(kept) > 1 else (kept or [ONE])[0]


def square(a: Operand) -> Expression:
    """a²."""
    return ZERO if a == ZERO else apply("^", a, 2)


def constant_of(node: Expression) -> float:
    """The value of an expression without names."""
    with np.errstate(all="ignore"):
        return float(evaluate(node, {}))


def given(expression: Expression, known: Mapping[Expression, Expression]) -> Expression:
    """Put in the parts that are known, and drop the branches and the products that they settle."""

    def settle(node: Expression) -> Expression:
        match node:
            case Call("where", (Number(condition), a, b)):
                return a if condition else b
            case Call("where", (_, a, b)) if a == b:
                return a
            case Call("*", factors) if ZERO in factors:
                return ZERO
            case Call("/", (top, _)) if top == ZERO:
                return ZERO
            case Call() if not names_in(node):
                return {0.0: ZERO, 1.0: ONE}.get(constant_of(node), node)
        return node

    return rewrite(expression, settle, known)


def _over(a: Operand, b: Operand) -> Expression:
    return ZERO if _node(a) == ZERO else apply("/", a, b)


def _if(condition: Expression, a: Expression, b: Expression) -> Expression:
    return a if a == b else apply("where", condition, a, b)


# The derivative of each function at u. At a kink it is that of one side, and a root has 0 at 0.
_SLOPES: dict[str, Callable[[Expression], Operand]] = {
    "neg": lambda u: -1,
    "abs": lambda u: apply("where", apply("<", u, 0), -1, 1),
    "sqrt": lambda u: apply("where", u, _over(0.5, apply("sqrt", u)), 0),
    "exp": lambda u: apply("exp", u),
    "log": lambda u: _over(1, u),
    "log2": lambda u: _over(1 / math.log(2), u),
    "log10": lambda u: _over(1 / math.log(10), u),
    "sin": lambda u: apply("cos", u),
    "cos": lambda u: apply("neg", apply("sin", u)),
    "tan": lambda u: plus(1, square(apply("tan", u))),
    "atan": lambda u: _over(1, plus(1, square(u))),
    "sinh": lambda u: apply("cosh", u),
    "cosh": lambda u: apply("sinh", u),
    "tanh": lambda u: minus(1, square(apply("tanh", u))),
    "erf": lambda u: times(2 / math.sqrt(math.pi), apply("exp", apply("neg", square(u)))),
    "normcdf": lambda u: times((2 * math.pi) ** -0.5, apply("exp", times(-0.5, square(u)))),
}


def derivative(node: Expression, name: str) -> Expression:
    """Return ∂node/∂name. A jump has the derivative 0."""
    slopes: list[Expression] = fold([node], functools.partial(_by_the_chain_rule, name))
    return slopes[0]


def _by_the_chain_rule(name: str, node: Expression, slopes: list[Expression]) -> Expression:
    if not isinstance(node, Call):
        return ONE if node == Name(name) else ZERO
    function, parts = node.function, node.arguments
    if all(slope == ZERO for slope in slopes):
        return ZERO
    match function:
        case "+":
            return plus(*slopes)
        case "*":
            return plus(*(times(*parts[:k], s, *parts[k + 1 :]) for k, s in enumerate(slopes)))
        case "/":
            return _over(minus(slopes[0], times(node, slopes[1])), parts[1])
        case "^":
            return _of_a_power(node, *slopes)
        case "where":
            return _if(parts[0], *slopes[1:])
        case "mod":
            return minus(slopes[0], times(slopes[1], apply("floor", _over(*parts))))
        case "max" | "min":
            found = slopes[-1]
            for part, slope in zip(parts[-2::-1], slopes[-2::-1], strict=True):
                found = _if(apply("==", part, node), slope, found)
            return found
    return ZERO if function in JUMPS else times(_SLOPES[function](parts[0]), slopes[0])


def _of_a_power(node: Call, of_base: Expression, of_exponent: Expression) -> Expression:
    base, exponent = node.arguments
    lower = Number(exponent.value - 1) if isinstance(exponent, Number) else minus(exponent, 1)
    power = base if lower == ONE else apply("^", base, lower)
    if isinstance(exponent, Number) and 0 < exponent.value < 1:
        power = apply("where", base, power, 0)
    return plus(times(exponent, power, of_base), times(node, apply("log", base), of_exponent))
