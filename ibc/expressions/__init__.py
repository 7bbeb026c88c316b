"""The expression reader: text goes through an allow-list of syntax into a tree, and never runs."""

import numbers
from decimal import Decimal
from fractions import Fraction

from ibc.core.errors import ABSOLUTE, InputError, quoted
from ibc.expressions.algebra import constant_of
from ibc.expressions.constants import rational_value
from ibc.expressions.reader import read_expression
from ibc.expressions.resolving import fold_constants
from ibc.expressions.tokens import ExpressionError

__all__ = ["ExpressionError", "read_constant", "read_expression", "read_rational"]


def read_rational(name: str, value: object) -> Fraction:
    """Return the rational that was typed: "0.1", "1e-6", "1/7", "2^-4", or a Python number.

    A float means its shortest decimal. `name` says in an error what the value is for.
    """
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        raise InputError(f"{name} must be a number, not {quoted(value)}.")
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if name in ("tol", "eps") and "%" in str(value):
        raise InputError(f"{name} = {quoted(value)} is a percentage. {ABSOLUTE}")
    try:
        return rational_value(read_expression(str(value)))
    except ExpressionError as error:
        raise ExpressionError(f"{name} = {quoted(value)}: {error}") from None


def read_constant(name: str, text: str) -> float:
    """Return the value of a constant expression, such as sqrt(2/pi), as a float."""
    try:
        return constant_of(fold_constants(read_expression(text, names=())))
    except ExpressionError as error:
        raise ExpressionError(f"{name}: {error}") from None
