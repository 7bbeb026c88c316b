"""Evaluate an expression on floats, on NumPy arrays, or on any values with a table of operations.

No operation hides a NaN: `max`, `min`, powers and comparisons all pass it on.
"""

import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ibc.expressions.tokens import ExpressionError
from ibc.expressions.tree import CHAINS, UNARY_FUNCTIONS, Call, Expression, Name, Number, rewrite

Operations = Mapping[str, Callable[..., Any]]

_MAX_UNROLLED_POWER = 8


def _passing_nan(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, operation(a, b))


def as_float(value: Fraction) -> float:
    """Round a constant to a float, or raise if it is too large for one."""
    try:
        return float(value)
    except OverflowError:
        raise ExpressionError("a constant is past the limit of a float, 1.8e308.") from None


NUMPY: Operations = {
    "number": as_float,
    "pi": lambda: math.pi,
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "^": _passing_nan(np.power),
    "neg": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "<": _passing_nan(np.less),
    "<=": _passing_nan(np.less_equal),
    ">": _passing_nan(np.greater),
    ">=": _passing_nan(np.greater_equal),
    "==": _passing_nan(np.equal),
    "!=": _passing_nan(np.not_equal),
    **{name: getattr(np, name) for name in UNARY_FUNCTIONS},
}


def evaluate(node: Expression, values: Mapping[str, Any], operations: Operations = NUMPY) -> Any:
    """Return the value of the expression, with `values` for its names."""
    if isinstance(node, Number):
        return operations["number"](node.value)
    if isinstance(node, Name):
        return values[node.name]
    match node:
        case Call("^", (base, Number(power))) if power == Fraction(1, 2):
            return operations["sqrt"](evaluate(base, values, operations))
        case Call("^", (base, Number(power))) if is_unrolled(power):
            factors = [evaluate(base, values, operations)] * abs(int(power))
            product = functools.reduce(operations["*"], factors)
            return product if power > 0 else operations["/"](operations["number"](1), product)
    arguments = [evaluate(argument, values, operations) for argument in node.arguments]
    if node.function in CHAINS:
        return functools.reduce(operations[node.function], arguments)
    return operations[node.function](*arguments)


def is_unrolled(power: Fraction) -> bool:
    """Say whether `evaluate` takes this power by multiplying or by a square root."""
    whole = power.denominator == 1 and 1 <= abs(power) <= _MAX_UNROLLED_POWER
    return whole or power == Fraction(1, 2)


def fold_constants(expression: Expression) -> Expression:
    """Replace each constant part by its value as a float. One that is not finite is an error."""

    def fold(node: Expression) -> Expression:
        foldable = isinstance(node, Number) or (
            isinstance(node, Call)
            and node.function in NUMPY
            and all(isinstance(argument, Number) for argument in node.arguments)
        )
        if not foldable:
            return node
        with np.errstate(all="ignore"):
            value = float(evaluate(node, {}))
        if not math.isfinite(value):
            raise ExpressionError(
                f"a constant part is {value}, not a finite number. Look for a division by zero, "
                "a root or log of a negative number, or a value past the limit of 1.8e308."
            )
        return Number(Fraction(value))

    return rewrite(expression, fold)
