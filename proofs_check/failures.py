"""How a rule gives up."""

import contextvars
import math
import time


class Undecided(Exception):
    """No rule applies. The arguments are a message with {} slots, and the formulas for them."""


class NoOrder(Undecided):
    """A sum diverges, or the whole is not positive, so more effort would not help."""


class NotReal(Undecided):
    """A part of the formula is no real number."""


class OutOfTime(BaseException):
    """The time limit has passed. No rule may catch this and try another way."""


class CaseSplit(BaseException):
    """A rule needs the sign of the argument, which the assumptions on the constants leave open."""


deadline = contextvars.ContextVar("deadline", default=math.inf)


def check_time() -> None:
    """Raise `OutOfTime` if this thread's time limit has passed."""
    if time.monotonic() > deadline.get():
        raise OutOfTime
