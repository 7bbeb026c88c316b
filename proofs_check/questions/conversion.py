"""The functions that a formula may use, and the way from sympy's expressions and back."""

import functools
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import sympy

from ibc.errors import LimitError
from proofs_check import formulas
from proofs_check.formulas import Held, Inert, Log, Sum
from proofs_check.verdicts import NotReal, Undecided

_LARGEST_EXPONENT = 10_000


def _power(base: Any, exponent: Any) -> Any:
    factors = (term.as_coeff_Mul(rational=True)[0] for term in sympy.Add.make_args(exponent))
    if any(factor.is_Rational and abs(factor) > _LARGEST_EXPONENT for factor in factors):
        raise LimitError(
            f"an exponent holds a factor past the limit of {_LARGEST_EXPONENT}. Rescale it."
        )
    return formulas.power(base, exponent)


# Each word of the language: what builds it, and what sympy calls it.
WORDS: dict[str, tuple[Callable[..., Any], Any]] = {
    "+": (sympy.Add, sympy.Add),
    "*": (formulas.product, sympy.Mul),
    "/": (lambda a, b: formulas.product(a, formulas.power(b, -1)), None),
    "^": (_power, sympy.Pow),
    "neg": (lambda a: -a, None),
    "pi": (lambda: sympy.pi, None),
    "exp": (sympy.exp, sympy.exp),
    "sqrt": (lambda a: formulas.power(a, sympy.S.Half), None),
    "log": (lambda x, base=sympy.E: Log(x) * formulas.power(Log(base), -1), sympy.log),
    "log2": (formulas.log2, None),
    "ceil": (formulas.Ceil, sympy.ceiling),
    "floor": (formulas.Floor, sympy.floor),
    "max": (formulas.Max, sympy.Max),
    "min": (formulas.Min, sympy.Min),
    "abs": (formulas.Abs, sympy.Abs),
    "sin": (formulas.Sin, sympy.sin),
    "cos": (formulas.Cos, sympy.cos),
}
_OURS = {theirs: ours for ours, theirs in WORDS.values()}


def from_sympy(expression: Any, symbols: Mapping[Any, Any]) -> Any:
    """Return the formula, with exact numbers, and with `symbols` replaced."""

    @functools.cache
    def ours(e: Any) -> Any:
        if e.is_Symbol or e.is_Rational or e in (sympy.pi, sympy.E):
            return symbols.get(e, e)
        if e.is_Float:
            return sympy.Rational(*Fraction(str(e)).as_integer_ratio())  # the digits that it prints
        if isinstance(e, sympy.Sum):
            *inner, (old, low, high) = e.limits
            j = index_of(old.name, e)
            term = sympy.Sum(e.function, *inner) if inner else e.function
            return formulas.total(from_sympy(term, {**symbols, old: j}), j, ours(low), ours(high))
        if e.is_Atom:
            raise NotReal("A part is {}.", e)
        if not isinstance(e, Inert) and e.func not in _OURS:
            raise Undecided("The calculus has no rule for {}.", e)
        return _OURS.get(e.func, e.func)(*map(ours, e.args))

    return ours(expression)


@functools.lru_cache(maxsize=1 << 10)
def index_of(name: str, owner: Any) -> Any:
    """Equal sums get one index, so that they cancel."""
    return sympy.Dummy(name, integer=True)


def to_sympy(e: Any) -> Any:
    """Return a formula in sympy's own functions."""
    arguments = list(map(to_sympy, e.args))
    if isinstance(e, Sum):
        return sympy.Sum(arguments[0], arguments[1:])
    if isinstance(e, Inert):
        return arguments[0] if isinstance(e, Held) else WORDS[e.word][1](*arguments)
    return e.func(*arguments) if arguments else e
