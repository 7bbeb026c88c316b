"""Write steps as text, in the language of `ibc order`, and as LaTeX."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from proofs_check.constants.coefficients import Bounded
from proofs_check.formulas import Extreme, Held, Inert, Log
from proofs_check.series.arithmetic import BIG_O
from proofs_check.series.monomials import EPS, LAMBDA
from proofs_check.verdicts import Step

_LATEX_OF = {
    "ε": r"$\varepsilon$",
    "→": r"$\to$",
    "≥": r"$\ge$",
    "≤": r"$\le$",
    "Θ": r"$\Theta$",
    "Ω": r"$\Omega$",
}


# No name of a user holds these, so an unknown never looks like one.
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_UNKNOWNS = {
    "C": "Each C is a function of ε that stays between two constants of one sign.",
    "B": "Each B is a bounded function of ε.",
    "n": "Each n is a bounded function of ε with whole values.",
}


class _Names:
    """Gives the user's names to the formulas that have one, and numbers the unknowns."""

    def __init__(self, names: Mapping[Any, str]) -> None:
        self.given = names
        self.defining: Any = None
        self.numbers: dict[str, list[Any]] = {}

    def of(self, e: Any) -> tuple[str, int | None] | None:
        if not isinstance(e, sympy.Basic):
            return None
        if e in self.given and e != self.defining:
            return self.given[e], None
        if isinstance(e, Bounded):
            seen = self.numbers.setdefault(e.name, [])
            seen += [] if e in seen else [e]
            return e.name, seen.index(e) + 1
        return (e.name, None) if e.is_Symbol else None


def _in_order(e: Any) -> str | None:
    """A series keeps its own order of terms."""
    return "none" if any(term.func == BIG_O for term in e.args) else None


def _as_power(e: Any) -> Any:
    """Return exp(x·ln 2) as 2^x, and None for any other exponential."""
    logs = [f for f in sympy.Mul.make_args(e.exp) if f.func is Log and f.args[0].is_Rational]
    return sympy.Pow(logs[0].args[0], e.exp / logs[0], evaluate=False) if len(logs) == 1 else None


class _Text(StrPrinter):  # type: ignore[misc]
    def __init__(self, names: _Names, lam: str) -> None:
        super().__init__()
        self._names, self._lam = names, lam

    def _print(self, e: Any, **settings: Any) -> str:
        if name := self._names.of(e):
            word = self._lam if e == LAMBDA else {"theta": "θ"}.get(name[0], name[0])
            return word + str(name[1] or "").translate(_SUBSCRIPTS)
        return str(super()._print(e, **settings))

    def _print_Add(self, e: Any, order: str | None = None) -> str:
        return str(super()._print_Add(e, order=_in_order(e)))

    def _print_exp(self, e: Any) -> str:
        power = _as_power(e)
        return f"exp({self._print(e.exp)})" if power is None else f"({self._print(power)})"

    def _print_Exp1(self, e: Any) -> str:
        return "exp(1)"

    def _print_Inert(self, e: Inert) -> str:
        inner = self.stringify(e.args, ", ")
        return str(inner) if isinstance(e, Held) else f"{e.word}({inner})"

    _print_Max = _print_Min = _print_Abs = _print_Sum = _print_Inert


class _Latex(LatexPrinter):  # type: ignore[misc]
    def __init__(self, names: _Names) -> None:
        super().__init__({"ln_notation": True})
        self._names = names

    def _print(self, e: Any, **settings: Any) -> str:
        if name := self._names.of(e):
            word = "varepsilon" if e == EPS else name[0]
            plain = re.fullmatch(r"[^\W_]+(_[^\W_]+)*'*", word) and word.isascii()
            escaped = re.sub(r"[^\w ]", "?", word).replace("_", r"\_")
            symbol = (
                sympy.latex(sympy.Symbol(word + str(name[1] or "")))
                if plain
                else rf"\text{{{escaped}}}"
            )
            return str(symbol if "exp" not in settings else f"{symbol}^{{{settings['exp']}}}")
        return str(super()._print(e, **settings))

    def _print_Add(self, e: Any, order: str | None = None) -> str:
        return str(super()._print_Add(e, order=_in_order(e)))

    def _print_ExpBase(self, e: Any, exp: str | None = None) -> str:
        power = _as_power(e)
        written = super()._print_ExpBase(e) if power is None else self._print(power)
        return str(written if exp is None else rf"\left({written}\right)^{{{exp}}}")

    def _print_Inert(self, e: Inert) -> str:
        parts = [str(self._print(argument)) for argument in e.args]
        if isinstance(e, Held):
            return parts[0]
        return e.latex.format(*([", ".join(parts)] if isinstance(e, Extreme) else parts))

    _print_Max = _print_Min = _print_Abs = _print_Sum = _print_Inert


class Writer:
    """Prints the formulas of one argument, with the same names throughout."""

    def __init__(self, names: Mapping[Any, str] | None = None) -> None:
        self._names = _Names(names or {})

    def text(self, e: Any, lam: str = "λ") -> str:
        """Write a formula as text."""
        return str(_Text(self._names, lam).doprint(e)).replace("**", "^")

    def latex(self, e: Any) -> str:
        """Write a formula as LaTeX."""
        return str(_Latex(self._names).doprint(e))

    def step(self, message: str, *formulas: Any) -> Step:
        """Fill a message's {} slots with formulas."""
        prose = "".join(_LATEX_OF.get(character, character) for character in message)
        return Step(
            message.format(*map(self.text, formulas)),
            prose.format(*(f"${self.latex(formula)}$" for formula in formulas)),
        )

    def legend(self) -> list[Step]:
        """Say what each kind of unknown that has been printed stands for."""
        return [self.step(_UNKNOWNS[name]) for name in self._names.numbers if name in _UNKNOWNS]

    def definitions(self, used_in: Iterable[Any]) -> list[Step]:
        """State what each name stands for, if the formulas use it."""
        steps, formulas = [], [each for each in used_in if isinstance(each, sympy.Basic)]
        for formula, name in self._names.given.items():
            if any(each.has(formula) for each in formulas):
                self._names.defining = formula
                steps.append(self.step("Let {} = {}.", sympy.Symbol(name), formula))
        self._names.defining = None
        return steps
