"""Cut an expression's text into numbers, names and symbols, as typed or as pasted from a paper."""

import functools
import re
import unicodedata
from collections.abc import Iterator
from typing import Literal

import attrs

from ibc.core.errors import InputError


class ExpressionError(InputError):
    """The text is not an expression of our language.

    Examples
    --------
    >>> from ibc import ExpressionError, read_expression
    >>> try:
    ...     read_expression("2 * (x + 1")
    ... except ExpressionError:
    ...     print("refused")
    refused
    """


@attrs.frozen
class Token:
    """A piece of the text, in plain spelling, and the offset at which it starts."""

    kind: Literal["number", "name", "symbol", "end"]
    text: str
    start: int
    # A name after np. or math. is the built-in one, whatever names the user has.
    built_in: bool = False


_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_FROM_SUPERSCRIPT = str.maketrans(_SUPERSCRIPTS + "⁻⁺", "0123456789-+")
# One character for one, so that offsets in messages stay true.
_PLAIN = str.maketrans(
    dict.fromkeys("−–‐‑﹣－", "-")
    | dict.fromkeys("·×⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
)
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
       | (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
       | (?P<power>[⁻⁺]?[{_SUPERSCRIPTS}]+)
       | (?P<name>[^\W\d{_SUPERSCRIPTS}](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f])*)
       | (?P<symbol>\*\*|<=|>=|==|!=|[-+*/^(),<>≤≥≠])""",
    re.VERBOSE,
)
_PREFIXED = re.compile(r"(?:np|numpy|math)\.([a-z]\w*)", re.ASCII)
_MENDS = {
    "=": "Write == to compare.",
    "%": "Write a percentage as a number, such as 0.05 for 5%, and a remainder as mod(a, b).",
    "√": "Write sqrt(x).",
    "|": "Write abs(x), or the word or.",
    "&": "Write the word and.",
    "?": "Write a if c else b.",
    **dict.fromkeys("[]{}", "Only round brackets group, and each component has a name of its own."),
}


@functools.lru_cache(maxsize=1024)
def plain_name(name: str) -> str | None:
    """Return the one spelling of a name (µ and μ are the same), or None if it is no name."""
    match = _TOKEN.fullmatch(name)
    plain = unicodedata.normalize("NFKC", name)
    return plain if match and match.lastgroup == "name" and plain.isidentifier() else None


def error_at(text: str, offset: int, message: str) -> ExpressionError:
    """Make an error that shows the place in the text."""
    start = max(0, offset - 30)
    excerpt = "…" * (start > 0) + text[start : offset + 30] + "…" * (offset + 30 < len(text))
    return ExpressionError(f"column {offset + 1} of {excerpt!r}: {message}")


def tokenise(text: str, factorials: bool = False) -> Iterator[Token]:
    """Yield the tokens, and last an "end" token. With `factorials`, a lone "!" is one."""
    plain = text if text.isascii() else text.translate(_PLAIN)
    offset = 0
    while offset < len(plain):
        if plain[offset] in "nm" and (prefixed := _PREFIXED.match(plain, offset)):
            yield Token("name", prefixed[1], offset, built_in=True)
            offset = prefixed.end()
            continue
        match = _TOKEN.match(plain, offset)
        if factorials and match is None and plain[offset] == "!":
            yield Token("symbol", "!", offset)
            offset += 1
            continue
        name = plain_name(match.group()) if match and match.lastgroup == "name" else None
        if match is None or (match.lastgroup == "name" and name is None):
            mend = _MENDS.get(text[offset], "Use numbers, names, + - * / ^ and functions.")
            found = match.group() if match else text[offset]
            raise error_at(text, offset, f"{found!r} has no meaning here. {mend}")
        if name is not None:
            yield Token("name", name, offset)
        elif match.lastgroup == "number":
            yield Token("number", match.group().replace("_", ""), offset)
        elif match.lastgroup == "power":
            yield Token("symbol", "^", offset)
            yield Token("number", match.group().translate(_FROM_SUPERSCRIPT), offset)
        elif match.lastgroup == "symbol":
            yield Token("symbol", _SPELLINGS.get(match.group(), match.group()), offset)
        offset = match.end()
    yield Token("end", "", len(text))
