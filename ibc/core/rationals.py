"""Numbers of any library, taken as the rationals that they are. Nothing goes through a float."""

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ibc.core.errors import InputError, LimitError, quoted

# Exact, unless the user's code gave a float.
Number = Fraction | float

# The largest exponent of a Decimal or an mpmath number that is converted. 1e999999999 is short to
# write, but as a fraction it has a billion digits.
_MAX_EXPONENT = 10**6


def rational_or_none(value: Any) -> Fraction | None:
    """Return a finite real number as a fraction, and None for anything else."""
    if type(value) is int or type(value) is Fraction:
        return Fraction(value)
    if isinstance(value, np.generic | np.ndarray) and value.size == 1:
        value = value.item()  # a long double stays one
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal) and value.is_finite():
        _check_exponent(value, value.adjusted())
    if hasattr(value, "as_integer_ratio"):
        try:
            return Fraction(*map(int, value.as_integer_ratio()))
        except (OverflowError, ValueError):  # infinite, or NaN
            return None
    if isinstance(value, numbers.Number) and hasattr(value, "_mpf_"):  # mpmath's, and sympy's
        sign, mantissa, exponent, _ = value._mpf_
        if exponent and not mantissa:  # infinite, or NaN
            return None
        _check_exponent(value, exponent)
        return Fraction((-1) ** sign * int(mantissa)) * Fraction(2) ** int(exponent)
    if type(value).__name__ in ("fmpz", "fmpq"):  # python-flint's
        return Fraction(int(value.numerator), int(value.denominator))
    return None


def _check_exponent(value: Any, exponent: int) -> None:
    if abs(exponent) > _MAX_EXPONENT:
        raise LimitError(
            f"{quoted(value)} has an exponent past the limit of {_MAX_EXPONENT}. Rescale it."
        )


def as_fraction(what: str, value: Any) -> Fraction:
    """Return a finite real number as a fraction. `what` names it in the error."""
    fraction = rational_or_none(value)
    if fraction is None:
        raise InputError(
            f"{what} must be a finite real number, such as an int, a float or a Fraction, not "
            f"{quoted(value)}."
        )
    return fraction


def is_short_float(value: Any) -> bool:
    """Say whether a number is a binary float of at most 64 bits."""
    if isinstance(value, np.generic | np.ndarray):
        return value.dtype.kind == "f" and value.dtype.itemsize <= 8
    return isinstance(value, float)


def brief(number: Fraction) -> str:
    """Write a fraction for a message: in full if it is short, and else to six digits."""
    if max(abs(number.numerator), number.denominator) < 10**9:
        return str(number)
    exponent = math.floor(math.log10(abs(number.numerator)) - math.log10(number.denominator))
    if abs(exponent) < 300:
        return f"about {float(number):.6g}"
    return f"about {float(number / Fraction(10) ** exponent):.6g}e{exponent}"


def in_full(number: Fraction | float) -> str:
    """Write a fraction with all its digits, which `str` refuses to do beyond 4,300 of them."""
    if isinstance(number, float):
        return repr(number)
    return "/".join(f"{Decimal(x):f}" for x in number.as_integer_ratio()).removesuffix("/1")


def ceil_log2(x: int | Fraction) -> int:
    """⌈log₂ x⌉ for x ≥ 1."""
    return (math.ceil(x) - 1).bit_length()


def binary_digits(word: int, bits: int) -> str:
    """Write a word as this number of zeros and ones, which may be none."""
    return f"{word | 1 << bits:b}"[1:]
