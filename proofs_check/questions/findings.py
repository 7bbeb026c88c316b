"""What the calculus answers."""

from typing import Any, Literal

import attrs

from ibc.core.errors import quoted
from ibc.showing.notebook import page_as_html
from ibc.showing.pages import Facts, Page, Shown, summary
from proofs_check.questions.typesetting import (
    displayed_array,
    line_as_html,
    line_as_math,
    text_as_math,
)

Verdict = Literal["proved", "refuted", "undecided"]

_NO_ORDER = "none found"


@attrs.frozen
class Step:
    """One line of an argument.

    Attributes
    ----------
    text : str
        The line as plain text, with formulas in the language of `ibc order`.
    latex : str
        The same in LaTeX.

    Examples
    --------
    >>> from proofs_check import order_of_text
    >>> order_of_text("n^2 + n").steps[0].text
    'Statement: n^2 + n = Θ(n^2) as n → ∞.'
    """

    text: str
    latex: str


@attrs.frozen(kw_only=True)
class Case:
    """The answer for some of the values that the constants may take.

    Attributes
    ----------
    when : str
        The relations that set this case apart, besides the assumptions.
    verdict : {"proved", "refuted", "undecided"}
        The verdict in this case.
    order, order_text, order_latex
        The order in this case, as in `Finding`.

    Examples
    --------
    >>> from proofs_check import order_of_text
    >>> for case in order_of_text("sum(k^-a, k, 1, n)", assume=["a > 0"]).cases:
    ...     print(case.when, "|", case.order_text)
    a > 1 | 1
    a == 1 | log(n)
    a < 1 | n^(1 - a)
    """

    when: str
    verdict: Verdict
    order: Any = None
    order_text: str | None = None
    order_latex: str | None = None


@attrs.frozen(kw_only=True, repr=False)
class Finding(Shown):
    """A verdict and its steps.

    Attributes
    ----------
    verdict : {"proved", "refuted", "undecided"}
        With constants, "proved" holds for all their values, and "refuted" for some.
    steps : tuple of Step
        The statement, and then the argument. An undecided one ends with the step that failed.
    order : sympy expression or None
        The exact order, where one was found and it is the same in all cases.
    order_text, order_latex : str or None
        The same in the language of `ibc order`, and in LaTeX.
    cases : tuple of Case
        Empty, unless the order or the verdict depends on the constants.
    remarks : tuple of str
        How a name was read, where that may surprise, and an upper bound if that is all there is.

    Examples
    --------
    >>> from proofs_check import order_of_text
    >>> finding = order_of_text("log(n!)", claim="O(n)")
    >>> finding.verdict, finding.order
    ('refuted', n*log(n))
    """

    verdict: Verdict
    steps: tuple[Step, ...]
    order: Any = None
    order_text: str | None = None
    order_latex: str | None = None
    cases: tuple[Case, ...] = ()
    remarks: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc order` prints."""

        def answer(found: Finding | Case) -> dict[str, Any]:
            return {
                "verdict": found.verdict,
                "order": found.order_text,
                "order_latex": found.order_latex,
            }

        return {
            **answer(self),
            "cases": [{"when": case.when, **answer(case)} for case in self.cases],
            "remarks": list(self.remarks),
            "steps": [step.text for step in self.steps],
            "steps_latex": [step.latex for step in self.steps],
        }

    def __repr__(self) -> str:
        answer = {"cases": len(self.cases)} if self.cases else {"order": quoted(self.order_text)}
        return summary(self, verdict=self.verdict, **answer, steps=len(self.steps))

    def _conditions(self) -> list[str]:
        verdicts_differ = len({case.verdict for case in self.cases}) > 1
        return [f"if {case.when}{f': {case.verdict}' * verdicts_differ}" for case in self.cases]

    def _conclusion(self) -> Facts:
        """Return the remarks, the order in each case, and the verdict."""
        lines = [("note", remark) for remark in self.remarks]
        width = max((len(case.order_text or _NO_ORDER) for case in self.cases), default=0)
        for case, condition in zip(self.cases, self._conditions(), strict=True):
            lines.append(("order", f"{case.order_text or _NO_ORDER:<{width}}  {condition}"))
        if not self.cases:
            lines.append(("order", self.order_text or _NO_ORDER))
        return Facts([*lines, ("verdict", self.verdict)])

    def _page(self) -> Page:
        steps = [f"{number:>2}. {step.text}" for number, step in enumerate(self.steps, 1)]
        return [*steps, "", self._conclusion()]

    def _repr_html_(self) -> str:
        items = "\n".join(f"<li>{line_as_html(step.latex)}</li>" for step in self.steps)
        return f"<div><ol>\n{items}\n</ol>\n{page_as_html([self._conclusion()])}</div>"

    def _repr_latex_(self) -> str:
        no_order = text_as_math(_NO_ORDER)
        rows = [(f"{n}.", line_as_math(step.latex)) for n, step in enumerate(self.steps, 1)]
        rows += [("note", text_as_math(remark)) for remark in self.remarks]
        for case, when in zip(self.cases, self._conditions(), strict=True):
            rows.append(("order", rf"{case.order_latex or no_order} \quad {text_as_math(when)}"))
        if not self.cases:
            rows.append(("order", self.order_latex or no_order))
        return displayed_array([*rows, ("verdict", text_as_math(self.verdict))])
