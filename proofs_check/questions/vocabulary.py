"""The functions that a formula may use, and the way from sympy's expressions and back."""

import functools
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import attrs
import sympy
from sympy import S, exp
from sympy.core.function import AppliedUndef

from ibc.core.errors import InputError, LimitError
from ibc.expressions.reader import Arity
from proofs_check import formulas
from proofs_check.failures import NotReal, Undecided
from proofs_check.formulas import Held, Inert, Log, Sum, power, product, total
from proofs_check.functions.factorials import Binomial, Factorial
from proofs_check.functions.harmonic import harmonic
from proofs_check.functions.trigonometric import Atan, Cos, Sin
from proofs_check.recurrences.equations import Value
from proofs_check.sums.known_constants import Zeta

_LARGEST_EXPONENT = 10_000


@attrs.frozen
class Function:
    """What builds a function, what sympy calls it, and how many arguments it takes in text."""

    build: Callable[..., Any]
    in_sympy: Any = None
    arity: Arity = 1


def _power(base: Any, exponent: Any) -> Any:
    factors = (term.as_coeff_Mul(rational=True)[0] for term in sympy.Add.make_args(exponent))
    if any(factor.is_Rational and abs(factor) > _LARGEST_EXPONENT for factor in factors):
        raise LimitError(
            f"an exponent holds a factor past the limit of {_LARGEST_EXPONENT}. Rescale it."
        )
    return power(base, exponent)


def _quotient(a: Any, b: Any) -> Any:
    return product(a, power(b, -1))


def _log(x: Any, base: Any = S.Exp1) -> Any:
    return _quotient(Log(x), Log(base))


def _harmonic(x: Any, exponent: Any = S.One) -> Any:
    return harmonic(x, exponent, index_of("k", (x, exponent)))


def _product_over(term: Any, index: Any, low: Any, high: Any) -> Any:
    if term.is_Rational and term <= 0:
        raise Undecided("The factors of a product must be positive, and {} is not.", term)
    return exp(total(Log(term), index, low, high))


OPERATORS = {
    "+": Function(sympy.Add, sympy.Add),
    "*": Function(product, sympy.Mul),
    "/": Function(_quotient),
    "^": Function(_power, sympy.Pow),
    "neg": Function(lambda x: -x),
    "pi": Function(lambda: S.Pi),
    "e": Function(lambda: S.Exp1),
}
# These take (term, index, low, high).
OVER_AN_INDEX = {
    "sum": Function(total, sympy.Sum, 4),
    "prod": Function(_product_over, sympy.Product, 4),
}
FUNCTIONS = {
    **OVER_AN_INDEX,
    "exp": Function(exp, exp),
    "sqrt": Function(lambda x: power(x, S.Half)),
    "log": Function(_log, sympy.log, (1, 2)),
    "log2": Function(formulas.log2),
    "lg": Function(formulas.log2),
    "log10": Function(lambda x: _log(x, S(10))),
    "ceil": Function(formulas.Ceil, sympy.ceiling),
    "floor": Function(formulas.Floor, sympy.floor),
    "max": Function(formulas.Max, sympy.Max, None),
    "min": Function(formulas.Min, sympy.Min, None),
    "mod": Function(lambda a, b: a - b * formulas.Floor(_quotient(a, b)), sympy.Mod, 2),
    "abs": Function(formulas.Abs, sympy.Abs),
    "sin": Function(Sin, sympy.sin),
    "cos": Function(Cos, sympy.cos),
    "tan": Function(lambda x: _quotient(Sin(x), Cos(x)), sympy.tan),
    "atan": Function(Atan, sympy.atan),
    "sinh": Function(lambda x: (exp(x) - exp(-x)) / 2, sympy.sinh),
    "cosh": Function(lambda x: (exp(x) + exp(-x)) / 2, sympy.cosh),
    "tanh": Function(lambda x: (exp(2 * x) - 1) / (exp(2 * x) + 1), sympy.tanh),
    "factorial": Function(Factorial, sympy.factorial),
    "gamma": Function(lambda x: Factorial(x - 1), sympy.gamma),
    "binomial": Function(Binomial, sympy.binomial, 2),
    "choose": Function(Binomial, None, 2),
    "harmonic": Function(_harmonic, sympy.harmonic, (1, 2)),
}
_FROM_SYMPY: dict[Any, Callable[..., Any]] = {
    function.in_sympy: function.build for function in (OPERATORS | FUNCTIONS).values()
}


@functools.lru_cache(maxsize=1 << 10)
def index_of(name: str, owner: Any) -> Any:
    """Return the index of a sum. Equal sums get one index, so that they cancel."""
    return sympy.Dummy(name, integer=True)


def from_sympy(
    expression: Any, symbols: Mapping[Any, Any], seen: list[tuple[Any, Any]] | None = None
) -> Any:
    """Return the formula, with exact numbers, and with `symbols` replaced.

    A function among the `symbols` is the sequence of a recurrence. `seen` gathers each part with
    its formula.
    """

    @functools.cache
    def ours(e: Any) -> Any:
        formula = converted(e)
        if seen is not None:
            seen.append((e, formula))
        return formula

    def converted(e: Any) -> Any:
        if e.is_Symbol or e.is_Rational or e in (S.Pi, S.Exp1, S.EulerGamma):
            return symbols.get(e, e)
        if e.is_Float:
            return sympy.Rational(*Fraction(str(e)).as_integer_ratio())  # the digits that it prints
        if isinstance(e, sympy.Sum | sympy.Product | Sum):
            term, old, low, high = e.args if isinstance(e, Sum) else _outermost(e)
            j = index_of(old.name, e)
            bounds = ours(low), high if high is sympy.oo else ours(high)
            build: Callable[..., Any] = _FROM_SYMPY.get(e.func, total)
            return build(from_sympy(term, {**symbols, old: j}, seen), j, *bounds)
        if e is S.GoldenRatio:
            return (1 + sympy.sqrt(5)) / 2
        if e.is_Atom:
            raise NotReal("A part is {}.", e)
        if isinstance(e, AppliedUndef) and e.func in symbols:
            if len(e.args) != 1:
                raise InputError(f"the sequence {e.func} must have one argument.")
            return Value(ours(e.args[0]))
        if not (isinstance(e, Inert) or e.func in _FROM_SYMPY):
            raise Undecided("The calculus has no rule for {}.", e)
        return _FROM_SYMPY.get(e.func, e.func)(*map(ours, e.args))

    return ours(S(expression))


def _outermost(e: Any) -> tuple[Any, ...]:
    """Return the term, the index and the bounds. sympy merges sums that are nested."""
    *inner, limits = e.limits
    return e.func(e.function, *inner) if inner else e.function, *limits


def to_sympy(e: Any) -> Any:
    """Return a formula in sympy's own functions."""
    arguments = list(map(to_sympy, e.args))
    if isinstance(e, Sum):
        return sympy.Sum(arguments[0], arguments[1:])
    if isinstance(e, Held | Zeta):
        return arguments[0] if isinstance(e, Held) else sympy.zeta(*arguments)
    if isinstance(e, Inert):
        return FUNCTIONS[e.word].in_sympy(*arguments)
    return e.func(*arguments) if arguments else e
