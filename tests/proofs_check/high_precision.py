"""Evaluate a formula of `ibc order` in many digits, from its tree and without sympy."""

import functools
import math

import mpmath

from ibc import read_expression
from ibc.expressions.tree import Name, Number, substitute

mp = mpmath.MPContext()
mp.dps = 120

# An infinite sum is cut after this many terms, so only those that fall fast can be checked.
_ENDLESS = 400


def _nudged(rounding, side):
    """Rounding errors must not carry a whole number across to the next one."""
    return lambda a: rounding(a - side * abs(a) * mp.eps * 2**30)


_OPERATIONS = {
    "+": lambda *parts: mp.fsum(parts),
    "*": lambda *parts: mp.fprod(parts),
    "/": lambda a, b: a / b,
    "^": lambda a, b: a**b,
    "neg": lambda a: -a,
    "pi": lambda: +mp.pi,
    "abs": abs,
    "max": max,
    "min": min,
    "log2": lambda a: mp.log(a, 2),
    "ceil": _nudged(mp.ceil, 1),
    "floor": _nudged(mp.floor, -1),
    "harmonic": mp.harmonic,
    **{name: getattr(mp, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "atan")},
    **{name: getattr(mp, name) for name in ("sinh", "cosh", "tanh", "factorial", "gamma")},
    "binomial": mp.binomial,
    "zeta": mp.zeta,
}
_ARITIES = {name: 1 for name in _OPERATIONS if name.isalpha() and name not in ("max", "min", "pi")}
_ARITIES |= {"sum": 4, "prod": 4, "binomial": 2, "T": 1}


@functools.cache
def _tree(text):
    return read_expression(text, functions=_ARITIES)


def _evaluate(node, values):
    if isinstance(node, Number):
        return mp.mpf(node.value.numerator) / node.value.denominator
    if isinstance(node, Name):
        return values[node.name]
    if node.function in ("sum", "prod"):
        term, index, low, high = node.arguments
        first = int(_OPERATIONS["ceil"](_evaluate(low, values)))
        is_endless = high == Name("inf")
        last = (
            first + _ENDLESS if is_endless else int(_OPERATIONS["floor"](_evaluate(high, values)))
        )
        if last - first > 10**5:
            raise OverflowError("too many terms")
        terms = [_evaluate(term, values | {index.name: mp.mpf(k)}) for k in range(first, last + 1)]
        return mp.fsum(terms) if node.function == "sum" else mp.fprod(terms)
    arguments = [_evaluate(argument, values) for argument in node.arguments]
    result = (values.get(node.function) or _OPERATIONS[node.function])(*arguments)
    if not isinstance(result, mp.mpf) or not mp.isfinite(result):
        raise ZeroDivisionError("no real number")
    return result


def value(text, let=None, **values):
    """The value with these numbers for names. A function among them is called."""
    meanings = {}
    for name, formula in (let or {}).items():
        meanings[name] = substitute(_tree(formula), meanings)
    numbers = {name: x if callable(x) else mp.mpf(x) for name, x in values.items()}
    known = {"e": +mp.e, "EulerGamma": +mp.euler}
    return _evaluate(substitute(_tree(text), meanings) if let else _tree(text), known | numbers)


def spread(ratios):
    """The factor by which some ratios vary; infinite if one is not positive."""
    return max(ratios) / min(ratios) if all(ratio > 0 for ratio in ratios) else math.inf


def drift(text, order, lambdas, let=None):
    """The spread of text/order over ε = 2^−λ."""
    points = [mp.ldexp(1, -bits) for bits in lambdas]
    return spread([value(text, let, eps=eps) / value(order, eps=eps) for eps in points])
