"""The errors and warnings that the project raises on purpose, and the checks that word them."""

import math
import numbers
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from ibc.core.spelling_hints import meant

ABSOLUTE = (
    "--tol and --eps (tol and eps in Python) are absolute, in the units of f. For an error of 1%, "
    "take a rough estimate first, and give a hundredth of it."
)


class IbcError(Exception):
    """The base of all our errors. The message names the cause and the way out.

    Examples
    --------
    >>> from ibc import BitSource, IbcError
    >>> try:
    ...     BitSource.from_bits("01").word(3)
    ... except IbcError as error:
    ...     print(type(error).__name__)
    TapeTooShortError
    """


class InputError(IbcError, ValueError):
    """The input is malformed, ambiguous or outside its range.

    Examples
    --------
    >>> from ibc import BitSource, InputError
    >>> try:
    ...     BitSource.from_bits("012")
    ... except InputError as error:
    ...     print(error)
    bit 2 is '2', but a bit is 0 or 1.
    """


class LimitError(IbcError):
    """The work asked for is past a stated limit, and was not started.

    Examples
    --------
    >>> from ibc import Construction, LimitError, check_independence
    >>> try:
    ...     check_independence(Construction(list, bits=99, values=2))
    ... except LimitError as error:
    ...     print(str(error).split(".")[0])
    2^99 bit strings are past the limit of 2^24
    """


class TapeTooShortError(IbcError):
    """A finite bit source has fewer bits than the run needs.

    Attributes
    ----------
    needed, present : int
        The bits that were needed at least, and those that there are.

    Examples
    --------
    >>> from ibc import BitSource, TapeTooShortError
    >>> try:
    ...     BitSource.from_bits("01").word(3)
    ... except TapeTooShortError as error:
    ...     print(error.needed, error.present)
    3 2
    """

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
    """A path or a value turned infinite or NaN.

    Examples
    --------
    >>> from ibc import IbcError, NonFiniteError
    >>> issubclass(NonFiniteError, IbcError), issubclass(NonFiniteError, ArithmeticError)
    (True, True)
    """


class IbcWarning(UserWarning):
    """A result was returned, but there is a reason not to rely on it.

    Examples
    --------
    To make every such warning an error:

    >>> import warnings
    >>> from ibc import IbcWarning, analyse
    >>> with warnings.catch_warnings(action="error", category=IbcWarning):
    ...     analyse(lambda source: source.word(2)).exact
    True
    """


def quoted(value: object, width: int = 60) -> str:
    """Return the repr of a user's value, cut short enough for a message."""
    if isinstance(value, Fraction):
        text = "/".join(map(approximately, value.as_integer_ratio())).removesuffix("/1")
    else:
        text = approximately(value) if isinstance(value, int) else repr(value)
    return shortened(text, width)


def shortened(text: str, length: int) -> str:
    """Cut a text to this length, and show that it was cut."""
    return text if len(text) <= length else f"{text[: length - 1]}…"


def approximately(count: int) -> str:
    """Write an integer of any size: in full up to 18 digits, and as 1.23e45 beyond."""
    if abs(count) < 10**18:
        return str(count)
    exponent, fraction = divmod(math.log10(abs(count)), 1)
    digits = f"{10**fraction:.3g}"
    digits, exponent = ("1", exponent + 1) if digits == "10" else (digits, exponent)
    return f"{'-' * (count < 0)}{digits}e{exponent:.0f}"


def unknown(kind: str, given: object, known: Iterable[str]) -> str:
    """Word the message for a name that is not among `known`, with the likely spelling."""
    choices = sorted(known)
    nearest = meant(str(given), choices)
    hint = f" Did you mean {nearest!r}?" if nearest else ""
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
