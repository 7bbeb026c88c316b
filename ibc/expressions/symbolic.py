"""Carry expression trees to sympy and back, node by node. No text ever reaches sympy."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import sympy

from ibc.expressions.numeric import Operations, evaluate
from ibc.expressions.tokens import ExpressionError
from ibc.expressions.tree import COMPARISONS, Expression, Name, Number, call

_SAME_IN_SYMPY = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "^": sympy.Pow,
    "abs": sympy.Abs,
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": sympy.tan,
    "tanh": sympy.tanh,
    "sinh": sympy.sinh,
    "cosh": sympy.cosh,
    "atan": sympy.atan,
    "erf": sympy.erf,
    "floor": sympy.floor,
    "ceil": sympy.ceiling,
    "max": sympy.Max,
    "min": sympy.Min,
}
_FROM_SYMPY = {function: name for name, function in _SAME_IN_SYMPY.items()}


def _indicator(comparison: str) -> Any:
    return lambda a, b: sympy.Piecewise((1, sympy.Rel(a, b, comparison)), (0, True))


SYMPY: Operations = {
    **_SAME_IN_SYMPY,
    **{comparison: _indicator(comparison) for comparison in COMPARISONS},
    "number": lambda value: sympy.Rational(value.numerator, value.denominator),
    "pi": lambda: sympy.pi,
    "/": lambda a, b: a / b,
    "neg": lambda a: -a,
    "sqrt": sympy.sqrt,
    "log10": lambda a: sympy.log(a) / sympy.log(10),
    "normcdf": lambda a: (1 + sympy.erf(a / sympy.sqrt(2))) / 2,
    "log2": lambda a: sympy.log(a) / sympy.log(2),
}


def to_sympy(expression: Expression, symbols: Mapping[str, Any]) -> Any:
    """Return the sympy expression, with `symbols` for the names."""
    return evaluate(expression, symbols, SYMPY)


def from_sympy(expression: Any) -> Expression:
    """Return the tree of a sympy expression, or raise if our language has no word for it."""
    if expression.is_Symbol:
        return Name(expression.name)
    if expression.is_Rational:
        return Number(Fraction(expression.p, expression.q))
    if expression.is_number and expression.is_real:
        return Number(Fraction(float(expression)))
    if expression.func in _FROM_SYMPY:
        return call(_FROM_SYMPY[expression.func], *map(from_sympy, expression.args))
    if expression.func in (sympy.sign, sympy.Heaviside):
        inner, zero = from_sympy(expression.args[0]), Number(Fraction(0))
        positive = call(">", inner, zero)
        if expression.func is sympy.Heaviside:
            return positive
        return call("+", positive, call("neg", call("<", inner, zero)))
    raise ExpressionError(f"{expression.func.__name__} has no form in the expression language.")
