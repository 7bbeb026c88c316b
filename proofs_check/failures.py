"""The exceptions by which a rule gives up, and the time limit."""

import contextvars
import math
import time


class Undecided(Exception):
    """No rule applies. The arguments are a message with {} slots, and the formulas for them."""


class NoOrder(Undecided):
    """A sum diverges, or the expression is not positive, so more terms would not help."""


class NotReal(Undecided):
    """A part of the formula is no real number."""


class OutOfTime(BaseException):
    """The time limit has passed. No rule may catch this and try another way."""


class CaseSplit(BaseException):
    """The assumptions leave the sign of `args[0]` open, so each sign becomes a case."""


deadline = contextvars.ContextVar("deadline", default=math.inf)


def check_time() -> None:
    """Raise `OutOfTime` if this thread's time limit has passed."""
    if time.monotonic() > deadline.get():
        raise OutOfTime
