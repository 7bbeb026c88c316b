"""Print formulas as text and as LaTeX. sympy's printers simplify as they go, which is slow."""

import abc
import re
from collections.abc import Callable
from typing import Any

import sympy
from sympy import S

from proofs_check.formulas import Extreme, Held, Ordered
from proofs_check.functions.factorials import Factorial
from proofs_check.recurrences.equations import Value

# Gives a symbol its word, and its number if it is an unknown.
Namer = Callable[[Any], tuple[str, int | None]]

# Unknowns are numbered by subscripts, which a user's names cannot contain.
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_GREEK = {"eps": "varepsilon", "λ": "lambda", "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta"}


def _bare(e: Any) -> Any:
    return _bare(e.args[0]) if isinstance(e, Held) else e


def _is_negative(e: Any) -> bool:
    return bool(e.as_coeff_Mul()[0] < 0)


def _degree(e: Any) -> float:
    """A rough size, so that n² comes before n, and n before 1."""
    if e.is_Mul or e.is_Add:
        degrees = list(map(_degree, e.args))
        return sum(degrees) if e.is_Mul else max(degrees)
    if e.is_Pow:
        return _degree(e.base) * float(e.exp) if e.exp.is_Rational else 100 * bool(e.free_symbols)
    return 1 if e.is_Symbol else 0.5 * bool(e.free_symbols)


class Printer(abc.ABC):
    """What the two styles share: the order of terms, quotients, and where brackets go."""

    def __init__(self, namer: Namer, sequence: str) -> None:
        self.namer, self.sequence = namer, sequence
        self._printed: dict[Any, str] = {}

    def __call__(self, e: Any) -> str:
        if e not in self._printed:
            self._printed[e] = self._print(_bare(e))
        return self._printed[e]

    def operand(self, e: Any) -> str:
        """Print the base or the exponent of a power."""
        e = _bare(e)
        is_compound = e.is_Add or e.is_Mul or e.is_Pow or isinstance(e, Ordered)
        is_signed_or_fraction = e.is_Rational and (e < 0 or e.q > 1)
        return self.bracket(self(e)) if is_compound or is_signed_or_fraction else self(e)

    def _print(self, e: Any) -> str:
        if e.is_Integer:
            return str(e)
        if e.is_Add or isinstance(e, Ordered):
            return self._sum(e)
        if e.is_Mul or e.is_Rational or (e.is_Pow and e.exp.is_Rational and e.exp < 0):
            return self._product(e)
        if e.is_Pow:
            return self.power(e.base, e.exp)
        shown = e.args[: getattr(e, "printed", None)]
        return self.atom(e) if e.is_Atom else self.call(e, list(map(self, shown)))

    def _sum(self, e: Any) -> str:
        terms = list(e.args)
        if e.is_Add:  # n − a, and not −a + n
            terms.sort(key=lambda term: (-_degree(term), self(term).lstrip("-")))
            first = next((term for term in terms if not _is_negative(term)), terms[0])
            terms.sort(key=lambda term: term is not first)
        head, *rest = map(self, terms)
        return " ".join([head, *(f"- {t[1:]}" if t[0] == "-" else f"+ {t}" for t in rest)])

    def _product(self, e: Any) -> str:
        number, rest = e.as_coeff_Mul()
        sides: tuple[list[Any], list[Any]] = [], []
        for factor in sympy.Mul.make_args(rest):
            is_below = bool(factor.is_Pow and factor.exp.is_Rational and factor.exp < 0)
            sides[is_below].append(Held(factor.base) ** -factor.exp if is_below else factor)
        above, below = (
            [str(whole)] * (whole != 1) + self._factors(side)
            for whole, side in zip((abs(number.p), number.q), sides, strict=True)
        )
        return "-" * bool(number < 0) + self.quotient(above or ["1"], below)

    def _factors(self, factors: list[Any]) -> list[str]:
        def rank(e: Any) -> tuple[bool, bool, str]:
            base = _bare(e.base if e.is_Pow else e)
            return bool(e.free_symbols), not base.is_Atom, self(e)

        ordered = sorted((_bare(factor) for factor in factors if factor != 1), key=rank)
        is_tight = (e.is_Pow and not (e.exp.is_Rational and e.exp < 0) for e in ordered)
        return [
            self(e) if tight else self.operand(e)
            for e, tight in zip(ordered, is_tight, strict=True)
        ]

    @abc.abstractmethod
    def bracket(self, text: str) -> str: ...

    @abc.abstractmethod
    def quotient(self, above: list[str], below: list[str]) -> str: ...

    @abc.abstractmethod
    def power(self, base: Any, exponent: Any) -> str: ...

    @abc.abstractmethod
    def atom(self, e: Any) -> str: ...

    @abc.abstractmethod
    def call(self, e: Any, parts: list[str]) -> str: ...


class TextPrinter(Printer):
    """Prints in the language of `ibc order`."""

    def bracket(self, text: str) -> str:
        return f"({text})"

    def quotient(self, above: list[str], below: list[str]) -> str:
        divisor = "*".join(below) if len(below) < 2 else self.bracket("*".join(below))
        return "*".join(above) + f"/{divisor}" * bool(below)

    def power(self, base: Any, exponent: Any) -> str:
        if exponent is S.Half:
            return f"sqrt({self(base)})"
        return f"{self.operand(base)}^{self.operand(exponent)}"

    def atom(self, e: Any) -> str:
        if not e.is_Symbol:
            return {S.Exp1: "exp(1)", S.Infinity: "inf"}.get(e, str(e))
        word, number = self.namer(e)
        if number is None:
            return word
        return word.replace("theta", "θ") + str(number).translate(_SUBSCRIPTS)

    def call(self, e: Any, parts: list[str]) -> str:
        if isinstance(e, Factorial):
            return f"{self.operand(e.args[0])}!"
        word = self.sequence if isinstance(e, Value) else getattr(e, "word", e.func.__name__)
        return f"{word}({', '.join(parts)})"


class TexPrinter(Printer):
    """Prints LaTeX, in which a user's name stays text."""

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)"

    def quotient(self, above: list[str], below: list[str]) -> str:
        top, bottom = (r" \, ".join(side) for side in (above, below))
        return rf"\frac{{{top}}}{{{bottom}}}" if below else top

    def power(self, base: Any, exponent: Any) -> str:
        if exponent is S.Half:
            return rf"\sqrt{{{self(base)}}}"
        written = self.operand(base) if _bare(base).is_Atom else self.bracket(self(base))
        return f"{{{written}}}^{{{self(exponent)}}}"

    def atom(self, e: Any) -> str:
        if not e.is_Symbol:
            return str(sympy.latex(e))
        word, number = self.namer(e)
        word = _GREEK.get(word, word)
        if re.fullmatch(r"[^\W_]+(_[^\W_]+)*'*", word) and word.isascii():
            return str(sympy.latex(sympy.Symbol(word + str(number or ""))))
        return _as_text(word)

    def call(self, e: Any, parts: list[str]) -> str:
        if e.func is sympy.exp:
            return rf"\exp{self.bracket(parts[0])}"
        if isinstance(e, Value):
            return self(sympy.Symbol(self.sequence)) + self.bracket(parts[0])
        if not hasattr(e, "latex"):
            return _as_text(e.func.__name__) + self.bracket(", ".join(parts))
        return str(e.latex.format(*([", ".join(parts)] if isinstance(e, Extreme) else parts)))


def _as_text(word: str) -> str:
    escaped = re.sub(r"[^\w ]", "?", word).replace("_", r"\_")
    return rf"\text{{{escaped}}}"
