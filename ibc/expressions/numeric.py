"""Evaluate an expression on floats, on NumPy arrays, or on any values with a table of operations.

No operation hides a NaN: `max`, `min`, powers and comparisons all pass it on. Only the branch
that `where` does not take is ignored.
"""

import functools
import importlib
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ibc.expressions.tokens import ExpressionError
from ibc.expressions.tree import CHAINS, UNARY_FUNCTIONS, Call, Expression, Name, Number

Operations = Mapping[str, Callable[..., Any]]

_MAX_UNROLLED_POWER = 8
_SPECIAL = {"erf": "erf", "normcdf": "ndtr"}


def _passing_nan(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, operation(a, b))


def as_float(value: Fraction) -> float:
    """Round a constant to a float, or raise if it is too large for one."""
    try:
        return float(value)
    except OverflowError:
        raise ExpressionError("a constant is past the limit of a float, 1.8e308.") from None


def _unary(name: str) -> Callable[[Any], Any]:
    if name not in _SPECIAL:
        return getattr(np, name)  # type: ignore[no-any-return]
    return lambda x: getattr(importlib.import_module("scipy.special"), _SPECIAL[name])(x)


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
    "is finite": lambda a: np.isfinite(a) * 1.0,
    "e": lambda: math.e,
    "mod": lambda a, b: a - b * np.floor(np.divide(a, b)),
    "where": lambda c, a, b: np.where(np.isnan(c), np.nan, np.where(c, a, b)),
    **{name: _unary(name) for name in UNARY_FUNCTIONS},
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
