"""Evaluate an expression on floats, on NumPy arrays, or on any values with a table of operations.

No operation hides a NaN: `max`, `min`, powers and comparisons all pass it on. Only the branch
that `where` does not take is ignored.
"""

import functools
import importlib
import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ibc.expressions.tokens import ExpressionError
from ibc.expressions.tree import CHAINS, UNARY_FUNCTIONS, Call, Expression, Number, numbered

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


class Plan:
    """Evaluates some expressions together, and each part that they share once."""

    def __init__(self, expressions: Iterable[Expression]) -> None:
        self._parts, self._roots = numbered(expressions)
        calls = [(k, *part) for k, part in enumerate(self._parts) if isinstance(part[0], Call)]
        last_uses = {operand: k for k, _, operands in calls for operand in operands}
        last_uses |= dict.fromkeys(self._roots, -1)
        # Each step has its place, its call, its operands, and those that no later step needs.
        self._steps = [
            (k, node, operands, [each for each in {*operands} if last_uses[each] == k])
            for k, node, operands in calls
            if isinstance(node, Call)
        ]

    def __call__(self, values: Mapping[str, Any], operations: Operations = NUMPY) -> list[Any]:
        """Return the value of each expression, with `values` for the names."""
        found: dict[int, Any] = {}

        def value(place: int) -> Any:
            if place in found:
                return found[place]
            return _leaf(self._parts[place][0], values, operations)

        for place, node, operands, spent in self._steps:
            power = node.arguments[1] if node.function == "^" else None
            if isinstance(power, Number) and is_unrolled(power.value):
                found[place] = _unrolled(value(operands[0]), power.value, operations)
            elif node.function in CHAINS:
                found[place] = functools.reduce(operations[node.function], map(value, operands))
            else:
                found[place] = operations[node.function](*map(value, operands))
            for each in spent:
                found.pop(each, None)
        return [*map(value, self._roots)]


def _leaf(node: Expression, values: Mapping[str, Any], operations: Operations) -> Any:
    assert not isinstance(node, Call)
    return operations["number"](node.value) if isinstance(node, Number) else values[node.name]


def _unrolled(base: Any, power: Fraction, operations: Operations) -> Any:
    if power.denominator == 2:
        return operations["sqrt"](base)
    product = functools.reduce(operations["*"], [base] * abs(power.numerator))
    return product if power > 0 else operations["/"](operations["number"](1), product)


@functools.lru_cache(maxsize=256)
def _plan_of(node: Call) -> Plan:
    return Plan([node])


def evaluate(node: Expression, values: Mapping[str, Any], operations: Operations = NUMPY) -> Any:
    """Return the value of the expression, with `values` for its names."""
    if isinstance(node, Call):
        return _plan_of(node)(values, operations)[0]
    return _leaf(node, values, operations)


def is_unrolled(power: Fraction) -> bool:
    """Say whether `evaluate` takes this power by multiplying or by a square root."""
    whole = power.denominator == 1 and 1 <= abs(power) <= _MAX_UNROLLED_POWER
    return whole or power == Fraction(1, 2)
