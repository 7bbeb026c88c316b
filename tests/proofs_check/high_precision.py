"""Evaluate a formula of `ibc order` in many digits, from its tree and without sympy."""

import mpmath

from ibc import read_expression
from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import Call, Name, rewrite, substitute

mp = mpmath.MPContext()
mp.dps = 120

_OPERATIONS = {
    "number": lambda value: mp.mpf(value.numerator) / value.denominator,
    "+": lambda a, b: a + b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": lambda a, b: a**b,
    "neg": lambda a: -a,
    "abs": abs,
    "max": max,
    "min": min,
    "log2": lambda a: mp.log(a, 2),
    # Rounding errors must not carry a whole number across to the next one.
    "ceil": lambda a: mp.ceil(a - abs(a) * mp.eps * 2**30),
    "floor": lambda a: mp.floor(a + abs(a) * mp.eps * 2**30),
    **{name: getattr(mp, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
}


class _Scope(dict):
    """Holds names' values, and works out a sum when it is first asked for."""

    def __init__(self, values, sums):
        super().__init__(values)
        self.sums = sums

    def __missing__(self, name):
        term, index, *bounds = self.sums[name].arguments
        low, high = (evaluate(bound, self, _OPERATIONS) for bound in bounds)
        own = {key: value for key, value in self.items() if key not in self.sums}
        scopes = (
            _Scope(own | {index.name: mp.mpf(k)}, self.sums)
            for k in range(int(_OPERATIONS["ceil"](low)), int(_OPERATIONS["floor"](high)) + 1)
        )
        self[name] = mp.fsum(evaluate(term, scope, _OPERATIONS) for scope in scopes)
        return self[name]


def value(text, eps, let=None):
    meanings, sums = {}, {}

    def read(text):
        return substitute(read_expression(text, functions={"sum": 4}), meanings)

    def name_sums(node):
        if not (isinstance(node, Call) and node.function == "sum"):
            return node
        sums[f"sum {len(sums)}"] = node
        return Name(f"sum {len(sums) - 1}")

    for name, formula in (let or {}).items():
        meanings[name] = read(formula)
    return evaluate(rewrite(read(text), name_sums), _Scope({"eps": eps}, sums), _OPERATIONS)


def drift(text, order, lambdas, let=None):
    """The factor by which text/order varies over ε = 2^−λ; infinite if it is ever not positive."""
    points = [mp.ldexp(1, -bits) for bits in lambdas]
    ratios = [value(text, eps, let) / value(order, eps) for eps in points]
    if not all(isinstance(ratio, mp.mpf) and ratio > 0 for ratio in ratios):
        return mp.inf
    return max(ratios) / min(ratios)
