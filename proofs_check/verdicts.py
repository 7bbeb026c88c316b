"""What the calculus answers, and how it gives up."""

import contextvars
import math
import time
from typing import Any, Literal

import attrs

Verdict = Literal["proved", "refuted", "undecided"]


class Undecided(Exception):
    """No rule applies. The arguments are a message with {} slots, and the formulas for them."""


class NotReal(Undecided):
    """A part of the formula is no real number."""


class OutOfTime(BaseException):
    """The time limit has passed. No rule may catch this and try another way."""


deadline = contextvars.ContextVar("deadline", default=math.inf)


def check_time() -> None:
    """Raise `OutOfTime` if this thread's time limit has passed."""
    if time.monotonic() > deadline.get():
        raise OutOfTime


@attrs.frozen
class Step:
    """One line of an argument, as plain text and as LaTeX."""

    text: str
    latex: str


@attrs.frozen(kw_only=True)
class Finding:
    """A verdict and its steps. The last step of an undecided one is the step that failed.

    `order` is the exact order as a sympy expression in ε, where one was found, and `order_text`
    is the same in the language of `ibc order`.
    """

    verdict: Verdict
    steps: tuple[Step, ...]
    order: Any = None
    order_text: str | None = None
    order_latex: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc order` prints."""
        return {
            "verdict": self.verdict,
            "order": self.order_text,
            "order_latex": self.order_latex,
            "steps": [step.text for step in self.steps],
            "steps_latex": [step.latex for step in self.steps],
        }
