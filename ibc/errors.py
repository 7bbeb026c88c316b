"""The errors and warnings that the project raises on purpose, and the checks that word them."""

import difflib
import math
import numbers
from collections.abc import Iterable
from fractions import Fraction
from typing import Any


class IbcError(Exception):
    """The base of all our errors. The message names the cause and the way out."""


class InputError(IbcError, ValueError):
    """The input is malformed, ambiguous or outside its range."""


class LimitError(IbcError):
    """The work asked for is past a stated limit, and was not started."""


class TapeTooShortError(IbcError):
    """A finite bit source has fewer bits than the run needs."""

    def __init__(self, needed: int, present: int) -> None:
        super().__init__(needed, present)
        self.needed = needed
        self.present = present

    def __str__(self) -> str:
        return (
            f"the tape is too short: at least {self.needed} bits are needed and {self.present} "
            "are present. Give a longer tape, or ask for less work."
        )


class NonFiniteError(IbcError, ArithmeticError):
    """A path or a value turned infinite or NaN."""


class IbcWarning(UserWarning):
    """The result stands, but something about it deserves doubt."""


def quoted(value: object, width: int = 60) -> str:
    """Return the repr of a user's value, cut short enough for a message."""
    if isinstance(value, Fraction):
        text = f"{approximately(value.numerator)}/{approximately(value.denominator)}".removesuffix(
            "/1"
        )
    else:
        text = approximately(value) if isinstance(value, int) else repr(value)
    return text if len(text) <= width else text[: width - 1] + "…"


def approximately(count: int) -> str:
    """Write an integer of any size: in full up to 18 digits, and as 1.23e45 beyond."""
    if abs(count) < 10**18:
        return str(count)
    exponent, fraction = divmod(math.log10(abs(count)), 1)
    return f"{'-' * (count < 0)}{10**fraction:.3g}e{exponent:.0f}"


def unknown(kind: str, given: object, known: Iterable[str]) -> str:
    """Word the message for a name that is not among `known`, with the nearest one."""
    choices = sorted(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(given).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(choices[:24]) + (", …" if len(choices) > 24 else "")
    return f"unknown {kind} {quoted(given)}.{hint} Known: {listed or 'none'}."


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int, or raise unless it is a whole number in low..high."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number and (high is None or number <= high):
            return number
    wanted = f"of at least {low}" if high is None else f"in {low}..{high}"
    raise InputError(f"{name} must be a whole number {wanted}, not {quoted(value)}.")


def is_function(owner: object, field: Any, value: Any) -> None:
    """Validate an attrs field that must hold a function."""
    if not callable(value):
        raise InputError(
            f"{field.name} must be a function in {type(owner).__name__}, not {quoted(value)}."
        )
