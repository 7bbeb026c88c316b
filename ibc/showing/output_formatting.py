"""Users' outputs and exact answers, as JSON and as text."""

import math
from collections.abc import Hashable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ibc.core.errors import shortened
from ibc.core.exact_or_bounded import Bounds
from ibc.core.rationals import brief, in_full
from ibc.showing.table_cells import number

_LONGEST_FRACTION = 40  # digits, each of which takes about 3.3 bits
_LONGEST_TEXT = 2000
_DEEPEST = 50


def as_json(value: Any, depth: int = 0) -> Any:
    """Return what JSON can hold of a value. A fraction is text, and any other object its repr."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Fraction) and value.denominator == 1:
        value = value.numerator
    if isinstance(value, Fraction) or (isinstance(value, int) and value.bit_length() > 10_000):
        return in_full(value)
    if value is None or isinstance(value, int | float | str):
        return value
    if depth < _DEEPEST and isinstance(value, list | tuple):
        return [as_json(item, depth + 1) for item in value]
    if depth < _DEEPEST and isinstance(value, Mapping) and len({*map(str, value)}) == len(value):
        return {str(key): as_json(item, depth + 1) for key, item in value.items()}
    return repr(value)


def float_or_none(value: Any) -> float | None:
    """Return a number as a float for JSON, or None if it is too large for one."""
    return float(value) if abs(value) < 1e308 else None


def as_text(value: Any) -> str:
    """Write a value for a reader, cut short if it is very long."""
    if isinstance(value, Fraction):
        return fraction_and_decimal(value)
    if isinstance(value, str) and not is_plain_text(value):
        value = repr(value)
    is_plain = isinstance(value, list | tuple | int | np.generic) and not hasattr(value, "_fields")
    return shortened(str(as_json(value) if is_plain else value), _LONGEST_TEXT)


def label_of(output: Hashable) -> str:
    """Write an output. A float is written as one, and not as the long fraction that it is."""
    if isinstance(output, tuple):
        items = [repr(x) if isinstance(x, str) else label_of(x) for x in output]
        return f"({', '.join(items)}{',' * (len(items) == 1)})"
    if not isinstance(output, Fraction):
        return str(output)
    is_float = output.denominator > 2**20 and abs(output) < 2**53 and float(output) == output
    return repr(float(output)) if is_float else in_full(output)


def is_plain_text(text: str) -> bool:
    """Say whether a text can be seen whole, on one line, without quotes."""
    return bool(text) and text == " ".join(text.split())


def short_fraction(value: Fraction) -> str:
    """Write a fraction in full, or nothing if it would not fit in a table."""
    is_short = sum(x.bit_length() for x in value.as_integer_ratio()) < 3.3 * _LONGEST_FRACTION
    return str(value) if is_short else ""


def decimal(value: Fraction) -> str:
    """Write six digits of a fraction of any size."""
    return (
        number(float(value)) if 1e-300 < abs(value) < 1e300 else brief(value).removeprefix("about ")
    )


def fraction_and_decimal(value: Fraction | float) -> str:
    """Write an exact number, with its decimals if it is no whole number."""
    if isinstance(value, float):
        text = f"{value:.6g}"
        return "infinite" if value == math.inf else text if float(text) == value else f"≈ {text}"
    if not (text := short_fraction(value)):
        return f"≈ {decimal(value)}"
    return text if value.denominator == 1 else f"{text} ≈ {decimal(value)}"


def bounds_as_text(bounds: Bounds) -> str:
    """Write an answer of an analysis."""
    if bounds.low == bounds.high:
        return fraction_and_decimal(bounds.low)
    if bounds.low == -math.inf:
        return "unknown"
    if bounds.high == math.inf:
        return f"at least {str(bounds).split()[1]}"
    return str(bounds)
