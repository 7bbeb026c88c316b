"""A `Finding` as text, and typeset in a notebook."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from ibc.showing.notebook import NO_MATH, escaped, page_as_html
from ibc.showing.pages import Facts, Page

if TYPE_CHECKING:
    from proofs_check.questions.findings import Finding

NO_ORDER = "none found"

_DOLLAR = re.compile(r"(?<!\\)\$")
# MathJax reads no macro inside \text, so these stand outside it.
_IN_MATH = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\backslash",
    "^": r"\hat{\ }",
    "~": r"\sim",
}


def conclusion(finding: Finding) -> Facts:
    """Return the remarks, the order in each case, and the verdict."""
    lines = [("note", remark) for remark in finding.remarks]
    width = max((len(case.order_text or NO_ORDER) for case in finding.cases), default=0)
    for case, condition in zip(finding.cases, _conditions(finding), strict=True):
        lines.append(("order", f"{case.order_text or NO_ORDER:<{width}}  {condition}"))
    if not finding.cases:
        lines.append(("order", finding.order_text or NO_ORDER))
    return Facts([*lines, ("verdict", finding.verdict)])


def _conditions(finding: Finding) -> list[str]:
    verdicts_differ = len({case.verdict for case in finding.cases}) > 1
    return [f"if {case.when}{f': {case.verdict}' * verdicts_differ}" for case in finding.cases]


def finding_page(finding: Finding) -> Page:
    """Show the steps, and then the conclusion."""
    steps = [f"{number:>2}. {step.text}" for number, step in enumerate(finding.steps, 1)]
    return [*steps, "", conclusion(finding)]


def finding_as_html(finding: Finding) -> str:
    """Return the page, with the formulas of the steps left for the notebook to typeset."""

    def item(latex: str) -> str:
        pieces = enumerate(map(escaped, _DOLLAR.split(latex)))
        return "".join(f"${x}$" if i % 2 else f"<span {NO_MATH}>{x}</span>" for i, x in pieces)

    items = "\n".join(f"<li>{item(step.latex)}</li>" for step in finding.steps)
    return f"<div><ol>\n{items}\n</ol>\n{page_as_html([conclusion(finding)])}</div>"


def _prose(text: str) -> str:
    pieces = re.split(f"([{re.escape(''.join(_IN_MATH))}])", text)
    return "".join(f"{{{_IN_MATH[x]}}}" if x in _IN_MATH else rf"\text{{{x}}}" for x in pieces if x)


def finding_as_latex(finding: Finding) -> str:
    """Return the page as one displayed formula, which is what notebooks can typeset."""

    def line(latex: str) -> str:
        return " ".join(x if i % 2 else _prose(x) for i, x in enumerate(_DOLLAR.split(latex)))

    def order(latex: str | None) -> str:
        return latex or _prose(NO_ORDER)

    rows = [(f"{number}.", line(step.latex)) for number, step in enumerate(finding.steps, 1)]
    rows += [("note", _prose(remark)) for remark in finding.remarks]
    for case, condition in zip(finding.cases, _conditions(finding), strict=True):
        rows.append(("order", rf"{order(case.order_latex)} \quad {_prose(condition)}"))
    if not finding.cases:
        rows.append(("order", order(finding.order_latex)))
    rows.append(("verdict", _prose(finding.verdict)))
    body = " \\\\\n".join(f"{_prose(label)} & {text}" for label, text in rows)
    return f"$$\\begin{{array}}{{rl}}\n{body}\n\\end{{array}}$$"
