"""Suggest the name that a user has misspelt.

Hints are given sparingly, since a wrong one, if followed, changes the user's model.
"""

import re
from collections.abc import Iterable

# Each of these is a word in its own right, and so is never taken for a misspelling of another.
_GREEK_LETTERS = (
    "alpha beta gamma delta zeta eta theta kappa mu nu xi rho sigma tau phi chi psi omega"
)
_FUNCTIONS = (
    "sin cos tan sec csc cot asin acos atan sinh cosh tanh coth sech asinh acosh atanh sinc sign "
    "erf erfc exp expm log logit sqrt cbrt normcdf normpdf norminv "
    "mean min max mod mode sum argmax argmin"
)
_WORDS = frozenset(f"{_GREEK_LETTERS} {_FUNCTIONS}".split())
# T is not taken for a misspelling of the time t, nor E for one of the constant e.
_CASE_MATTERS = ("t", "e")


def _edit_distance(a: str, b: str) -> int:
    """The fewest letters to add, drop, change or swap with a neighbour."""
    rows = [list(range(len(b) + 1))]
    for i, x in enumerate(a, 1):
        row = [i]
        for j, y in enumerate(b, 1):
            ways = [rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (x != y)]
            if i > 1 and j > 1 and x == b[j - 2] and y == a[i - 2]:
                ways.append(rows[-2][j - 2] + 1)
            row.append(min(ways))
        rows.append(row)
    return rows[-1][-1]


def _stem(name: str) -> str:
    """The name without digits or a one-letter subscript: sigma1 is not a misspelt sigma2."""
    return re.sub(r"\d+p?|_\w?$", "", name)


def meant(typed: str, known: Iterable[str]) -> str | None:
    """Return the known name of which `typed` is a misspelling, if there is just one."""
    word, names = typed.lower(), list(known)
    near = [name for name in names if name.lower() == word and word not in _CASE_MATTERS]
    if not near and 3 <= len(word) <= 40 and _stem(word) not in _WORDS:
        allowed = 1 if len(word) < 8 else 2
        near = [
            name
            for name in names
            if abs(len(name) - len(word)) <= allowed
            and len(name) >= 3
            and _stem(name.lower()) != _stem(word)
            and _edit_distance(word, name.lower()) <= allowed
        ]
    return near[0] if len(near) == 1 else None
