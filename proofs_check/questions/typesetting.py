"""Typeset lines of prose with $formulas$ in them for a notebook, as HTML or as LaTeX."""

import re
from collections.abc import Iterable

from ibc.showing.notebook import NO_MATH, escaped

_DOLLAR = re.compile(r"(?<!\\)\$")
# MathJax reads no macro inside \text, so these stand outside it.
_IN_MATH = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    "\\": r"\backslash",
    "^": r"\hat{\ }",
    "~": r"\sim",
}


def line_as_html(line: str) -> str:
    """Escape a line, and leave only its formulas for the notebook to typeset."""
    pieces = enumerate(map(escaped, _DOLLAR.split(line)))
    return "".join(f"${x}$" if i % 2 else f"<span {NO_MATH}>{x}</span>" for i, x in pieces)


def text_as_math(text: str) -> str:
    """Return LaTeX that shows plain text within a formula."""
    pieces = re.split(f"([{re.escape(''.join(_IN_MATH))}])", text)
    return "".join(f"{{{_IN_MATH[x]}}}" if x in _IN_MATH else rf"\text{{{x}}}" for x in pieces if x)


def line_as_math(line: str) -> str:
    """Return a whole line as one formula."""
    return " ".join(x if i % 2 else text_as_math(x) for i, x in enumerate(_DOLLAR.split(line)))


def displayed_array(rows: Iterable[tuple[str, str]]) -> str:
    """Return labelled formulas as one displayed formula, which is what notebooks can typeset."""
    body = " \\\\\n".join(f"{text_as_math(label)} & {formula}" for label, formula in rows)
    return f"$$\\begin{{array}}{{rl}}\n{body}\n\\end{{array}}$$"
