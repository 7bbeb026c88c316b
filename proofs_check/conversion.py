"""Carry a user's sympy expression to our formulas, and a result back."""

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


def checked_power(base: Any, exponent: Any) -> Any:
    """A power as a user typed it."""
    factors = (term.as_coeff_Mul(rational=True)[0] for term in sympy.Add.make_args(exponent))
    if any(factor.is_Rational and abs(factor) > _LARGEST_EXPONENT for factor in factors):
        raise LimitError(
            f"an exponent holds a factor past the limit of {_LARGEST_EXPONENT}. Rescale it."
        )
    return formulas.power(base, exponent)


_OURS: dict[Any, Callable[..., Any]] = {
    sympy.Add: sympy.Add,
    sympy.Mul: formulas.product,
    sympy.Pow: checked_power,
    sympy.exp: sympy.exp,
    sympy.log: lambda x, base=sympy.E: Log(x) * formulas.power(Log(base), -1),
    sympy.ceiling: formulas.Ceil,
    sympy.floor: formulas.Floor,
    sympy.Max: formulas.Max,
    sympy.Min: formulas.Min,
    sympy.Abs: formulas.Abs,
    sympy.sin: formulas.Sin,
    sympy.cos: formulas.Cos,
}
_THEIRS = {ours: theirs for theirs, ours in _OURS.items()} | {Log: sympy.log, Held: lambda x: x}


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
            j = _index(old.name, e)
            term = sympy.Sum(e.function, *inner) if inner else e.function
            return formulas.total(from_sympy(term, {**symbols, old: j}), j, ours(low), ours(high))
        if e.is_Atom:
            raise NotReal("A part is {}.", e)
        if not isinstance(e, Inert) and e.func not in _OURS:
            raise Undecided("The calculus has no rule for {}.", e)
        return _OURS.get(e.func, e.func)(*map(ours, e.args))

    return ours(expression)


@functools.lru_cache(maxsize=1 << 10)
def _index(name: str, owner: Any) -> Any:
    """Equal sums get one index, so that they cancel."""
    return sympy.Dummy(name, integer=True)


def to_sympy(e: Any) -> Any:
    """Return a formula in sympy's own functions."""
    arguments = list(map(to_sympy, e.args))
    if isinstance(e, Sum):
        return sympy.Sum(arguments[0], arguments[1:])
    return _THEIRS.get(e.func, e.func)(*arguments) if arguments else e
