"""Text, counts and floats as they stand in a table."""

import math

from ibc.core.errors import approximately


def printable(text: str) -> str:
    """Escape control characters, so that a user's text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def count(value: int) -> str:
    """Write a count: exactly up to 18 digits, and marked as rounded beyond."""
    return f"{value:,}" if value < 10**18 else f"≈{approximately(value)}"


def number(value: float | None, digits: int = 6) -> str:
    """Write a float, or "unknown"."""
    return "unknown" if value is None or not math.isfinite(value) else f"{value:.{digits}g}"
