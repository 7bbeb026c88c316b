"""Write the steps of one argument, as text in the language of `ibc order` and as LaTeX."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import sympy

from proofs_check.constants.coefficients import Bounded, tidy
from proofs_check.constants.enclosures import enclosure
from proofs_check.constants.linear import factors_of
from proofs_check.constants.regions import Condition
from proofs_check.formulas import Log, Ordered, rebuilt
from proofs_check.questions.findings import Step
from proofs_check.questions.notation import familiar
from proofs_check.questions.printers import TexPrinter, TextPrinter
from proofs_check.recurrences.equations import Value
from proofs_check.recurrences.roots import Root
from proofs_check.recurrences.rules import Solution
from proofs_check.series.monomials import EPS, LAMBDA, Monomial

_LATEX_OF = {
    "ε": r"$\varepsilon$",
    "→": r"$\to$",
    "∞": r"$\infty$",
    "⁺": "$^+$",
    "≥": r"$\ge$",
    "≤": r"$\le$",
    "≈": r"$\approx$",
    "<": "$<$",
    ">": "$>$",
    "~": r"$\sim$",
    "Θ": r"$\Theta$",
    "Ω": r"$\Omega$",
    "ω": r"$\omega$",
}
_UNKNOWNS = {
    "C": "Each numbered C stays between two positive constants.",
    "B": "Each numbered B stays bounded.",
    "Z": "Each numbered Z stays bounded, and is whole.",
}
_COMPARISONS = {
    (1,): (">", ">"),
    (0, 1): (">=", r"\ge"),
    (-1,): ("<", "<"),
    (-1, 0): ("<=", r"\le"),
    (0,): ("==", "="),
    (-1, 1): ("!=", r"\ne"),
}


def _numbered(letter: str) -> Iterator[str]:
    yield letter
    yield from (f"{letter}{number}" for number in itertools.count())


def _parts_of_exponent(growth: Monomial, c: Any) -> list[Any]:
    """Write e^((ln 2 − 1)·n) as 2ⁿ times e⁻ⁿ."""
    if Monomial.exp([(growth, c)]).formula.func is not sympy.exp:
        return [c]
    return [part for part in c.as_independent(Log, as_Add=True)[::-1] if part != 0]


class Writer:
    """Prints formulas with the user's `names`, and numbers the unknowns throughout.

    Where a method gives a `Step` that is only part of a line, its LaTeX has no dollar signs.
    """

    def __init__(
        self,
        names: Mapping[Any, str] | None = None,
        variable: Any = EPS,
        sequence: str = "T",
        taken: Collection[str] = (),
    ) -> None:
        self._names, self._variable, self._taken = names or {}, variable, taken
        self._unknowns: dict[str, list[Any]] = {}
        self.roots: dict[Root, Any] = {}
        self._used: set[str] = set()
        self._has_lambda = False
        self._text, self._latex = (p(self._name, sequence) for p in (TextPrinter, TexPrinter))

    def _name(self, symbol: Any) -> tuple[str, int | None]:
        if symbol == LAMBDA:
            self._has_lambda = True
            return "λ", None
        if not isinstance(symbol, Bounded):
            return symbol.name, None
        seen = self._unknowns.setdefault(symbol.name, [])
        seen += [] if symbol in seen else [symbol]
        return symbol.name, seen.index(symbol) + 1

    def _shown(self, formula: Any, names: Mapping[Any, str], in_full: bool = False) -> Any:
        n = self._variable
        meanings = {EPS: 1 / n, LAMBDA: Log(n)} if n != EPS else {}
        if n == EPS and (in_full or {"λ", "lambda"} & set(self._taken)):
            meanings = {LAMBDA: Log(1 / EPS)}

        def change(e: Any) -> Any:
            if e in names and e.args:
                self._used.add(names[e])
                return sympy.Symbol(names[e], positive=True)
            if isinstance(e, Root):
                taken = {*self._taken, n.name, *(symbol.name for symbol in self.roots.values())}
                letter = next(x for x in _numbered(e.letter) if x not in taken)
                return self.roots.setdefault(e, sympy.Symbol(letter, real=True))
            if isinstance(e, Solution):
                return Value(e.args[0])
            return meanings[e] if e in meanings else rebuilt(e, change)

        return familiar(change(sympy.S(formula)))

    def formula(self, formula: Any, names: Mapping[Any, str] | None = None) -> Step:
        """Write a formula as part of a line."""
        if isinstance(formula, Step):
            return formula
        shown = self._shown(formula, self._names if names is None else names)
        return Step(self._text(shown), self._latex(shown))

    def step(self, message: str, *formulas: Any) -> Step:
        """Fill a message's {} slots with formulas."""
        parts, around = list(map(self.formula, formulas)), message.split("{}")
        for k, formula in enumerate(formulas):
            is_sum = isinstance(formula, Ordered | sympy.Add)
            if is_sum and (around[k].endswith("times ") or around[k + 1].startswith(" times")):
                text, latex = parts[k].text, parts[k].latex
                parts[k] = Step(self._text.bracket(text), self._latex.bracket(latex))
        prose = "".join(_LATEX_OF.get(character, character) for character in message)
        return Step(
            message.format(*(part.text for part in parts)),
            prose.format(*(f"${part.latex}$" for part in parts)).replace("$$", " "),
        )

    def order(self, m: Monomial, in_a_step: bool = False) -> Step:
        """Write an order factor by factor, largest first, as `ibc order` would read it."""
        pairs = [(growth, part) for growth, c in m.log for part in _parts_of_exponent(growth, c)]
        factors = [self._shown(Monomial.exp([pair]).formula, {}, in_full=True) for pair in pairs]
        text = " * ".join(map(self._factor, factors)) or "1"
        latex = self._latex(sympy.Mul(*factors))
        if in_a_step:
            return Step(text, latex)
        roots = [self._root(root) for root in m.formula.atoms(Root)]
        where = "".join(f", where {root.text.removesuffix('.')}" for root in roots)
        return Step((text + where).replace("log₂", "log2"), latex)

    def _factor(self, e: Any) -> str:
        if not e.is_Pow:
            return self._text(e)
        exponent = self._text(e.exp) if e.exp.is_Integer else self._text.operand(e.exp)
        return f"{self._text.operand(e.base)}^{exponent}"

    def _root(self, root: Root) -> Step:
        letter = self._shown(root, {})
        value = f"{float(enclosure(root)):.6g}"
        return self.step(f"{{}} ≈ {value} solves {{}} = 1.", letter, root.equation(letter))

    def relation(self, condition: Condition) -> Step:
        """Write a condition with positive factors on both sides, and its first name on the left."""
        form, signs = condition
        factors = factors_of(tidy(form))
        unknowns = sorted(
            (v for v in factors if v.free_symbols), key=lambda v: (bool(v.args), str(v))
        )
        if len(unknowns) == 1:
            scale = 1 / sympy.S(factors[unknowns[0]])
        else:
            scale = sympy.S(math.lcm(*(factors[v].denominator for v in unknowns)))
            scale *= -1 if unknowns and factors[unknowns[0]] < 0 else 1
        left = sympy.Add(*(scale * factors[v] * v for v in unknowns if scale * factors[v] > 0))
        sides = self.formula(left), self.formula(left - scale * tidy(form))
        text, latex = _COMPARISONS[tuple(sorted(s if scale > 0 else -s for s in signs))]
        return Step(
            f"{sides[0].text} {text} {sides[1].text}", f"{sides[0].latex} {latex} {sides[1].latex}"
        )

    def alternatives(self, alternatives: Iterable[Sequence[Condition]]) -> Step:
        """Write conditions that are joined by "and", and those joined by "or"."""
        written = [list(map(self.relation, conditions)) for conditions in alternatives]
        return Step(
            " or ".join(" and ".join(part.text for part in each) for each in written),
            r" \text{ or } ".join(
                r" \text{ and } ".join(p.latex for p in each) for each in written
            ),
        )

    def definitions(self, names: Mapping[Any, str]) -> list[Step]:
        """State what each name that has been printed stands for."""
        steps: list[Step] = []
        for e, name in reversed(list(names.items())):  # a name comes after those that it uses
            if name in self._used:
                meaning = self.formula(e, {other: n for other, n in names.items() if other != e})
                steps.insert(0, self.step("Let {} = {}.", sympy.Symbol(name), meaning))
        return list(dict.fromkeys(steps))

    def legend(self) -> list[Step]:
        """Say what the letters that have been printed stand for."""
        if self._variable == EPS:
            written = "Write {} = {}. " * self._has_lambda
            formulas = [LAMBDA, Log(1 / EPS)] * self._has_lambda
            first = self.step(f"{written}All that follows holds for small enough ε.", *formulas)
        else:
            first = self.step("All that follows holds for large enough whole {}.", self._variable)
        kinds = " ".join(_UNKNOWNS[name] for name in self._unknowns if name in _UNKNOWNS)
        return [first, *map(self._root, list(self.roots)), *([self.step(kinds)] if kinds else [])]
