"""Constant expressions: the limit on their size, and their exact rational values."""

import decimal
import math
import numbers
from decimal import Decimal
from fractions import Fraction

from ibc.core.errors import quoted
from ibc.expressions.tokens import ExpressionError
from ibc.expressions.tree import Call, Expression, Number

MAX_DIGITS = 1000
_MAX_EXACT_BITS = 64 * MAX_DIGITS


def check_constants(expression: Expression, text: str) -> None:
    """Refuse a constant part outside 10^±MAX_DIGITS, such as 9^9^9^9, without computing it."""
    context = decimal.Context(
        prec=20, Emax=MAX_DIGITS, Emin=-MAX_DIGITS, traps=[decimal.Overflow, decimal.Subnormal]
    )
    try:
        with decimal.localcontext(context):
            _rough_value(expression)
    except (decimal.Overflow, decimal.Subnormal):
        raise ExpressionError(
            f"{quoted(text)} holds a constant past the limit of 10^±{MAX_DIGITS}. Rescale it."
        ) from None


def _rough_value(node: Expression) -> Decimal:
    """Return the value to 20 digits, or NaN where it is not a known constant."""
    if isinstance(node, Number):
        return Decimal(node.value.numerator) / Decimal(node.value.denominator)
    if not isinstance(node, Call):
        return Decimal("NaN")
    values = [_rough_value(argument) for argument in node.arguments]
    if not all(value.is_finite() for value in values):
        return Decimal("NaN")
    match node.function, values:
        case "+", _:
            return sum(values, Decimal(0))
        case "*", _:
            return math.prod(values, start=Decimal(1))
        case "/", [a, b]:
            return a / b
        case "^", [a, b]:
            return a**b
        case "neg", [a]:
            return -a
        case "abs", [a]:
            return abs(a)
        case "exp", [a]:
            return a.exp()
        case "log", [a]:
            return a.ln()
        case "log2", [a]:
            return a.ln() / Decimal(2).ln()
        case "sqrt", [a]:
            return a.sqrt()
        case "floor" | "ceil", [a]:
            return Decimal(math.floor(a) if node.function == "floor" else math.ceil(a))
        case "max" | "min", _:
            return max(values) if node.function == "max" else min(values)
        case "pi", []:
            return Decimal(math.pi)
    return Decimal("NaN")


def rational_value(node: Expression) -> Fraction:
    """Return the exact value of numbers joined by + - * / and whole powers."""
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Call) and node.function in ("+", "*", "/", "^", "neg"):
        values = [rational_value(argument) for argument in node.arguments]
        if sum(map(_size, values)) > _MAX_EXACT_BITS:
            raise ExpressionError("its exact value has too many digits. Round it.")
        try:
            match node.function, values:
                case "+", _:
                    return sum(values, Fraction(0))
                case "*", _:
                    return math.prod(values, start=Fraction(1))
                case "/", [a, b]:
                    return a / b
                case "neg", [a]:
                    return -a
                case "^", [a, b] if b.denominator == 1 and _size(a) * abs(b) <= _MAX_EXACT_BITS:
                    return a ** int(b)
        except ZeroDivisionError:
            raise ExpressionError("it divides by zero.") from None
    raise ExpressionError("it is not a rational number. Write it like 0.1, 1e-6, 1/7 or 2^-4.")


def _size(value: numbers.Rational) -> int:
    return max(int(value.numerator).bit_length(), int(value.denominator).bit_length())
