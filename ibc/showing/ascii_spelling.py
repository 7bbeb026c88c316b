"""Spell out the symbols that an output's encoding lacks, as cp1252 lacks Θ and →."""

import codecs
import unicodedata

# The name of the error handler that spells, for `str.encode` and for text streams.
SPELLING = "ibc-spelling"

_SPELLED = {
    **dict.fromkeys("εϵ", "eps"),
    **dict.fromkeys("─−‐‑–﹣－", "-"),
    **dict.fromkeys("·×∗⋅∙", "*"),
    **dict.fromkeys("≈∼", "~"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
    **{"λ": "lambda", "ℓ": "l", "Σ": "sum", "∫": "integral", "√": "sqrt", "∂": "d", "∞": "inf"},
    **{"→": "->", "↦": "->", "≤": "<=", "≥": ">=", "≠": "!=", "±": "+-", "∘": "o", "⊕": "xor"},
    **{"⌈": "ceil(", "⌉": ")", "⌊": "floor(", "⌋": ")", "‖": "||", "∝": "~", "⁺": "+"},
}


def _is_raised(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>") and character != "⁺"


def _spelled(character: str) -> str:
    if character in _SPELLED:
        return _SPELLED[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", name]:
            return name.title() if size == "CAPITAL" else name.lower()
    parts = unicodedata.normalize("NFKD", character)
    plain = "".join(_SPELLED.get(each, each) for each in parts if not unicodedata.combining(each))
    return plain if plain.isascii() else character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, at = error.object, error.start
    is_exponent = _is_raised(text[at]) and not (at and _is_raised(text[at - 1]))
    return "^" * is_exponent + _spelled(text[at]), at + 1


codecs.register_error(SPELLING, _spell)


def fit_for(stream: object, text: str) -> str:
    """Return the text as this stream can write it."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text if text.isascii() else text.encode(encoding, SPELLING).decode(encoding)
