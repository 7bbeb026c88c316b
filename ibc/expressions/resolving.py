"""Give an expression's names their meanings, write out its sums, and work out its constants."""

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction

from ibc.core.errors import LimitError
from ibc.expressions.algebra import constant_of
from ibc.expressions.numeric import NUMPY, as_float
from ibc.expressions.tokens import ExpressionError
from ibc.expressions.tree import OVER_AN_INDEX, Call, Expression, Name, Number, fold, walk

# What sums and named expressions may add to a problem, and how deep they may make an expression.
MAX_ADDED_NODES = 1_000_000
MAX_DEPTH = 200

# A float stands for a constant, until it has to be a node.
_Part = Expression | float
_QUICK: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "*": operator.mul,
    "/": operator.truediv,
}
_EMPTY = {"sum": 0.0, "prod": 1.0}
_NAN = Call("/", (Number(Fraction(0)), Number(Fraction(0))))


class _NotFinite(ExpressionError):
    """A constant part is infinite or NaN."""


def _node(part: _Part) -> Expression:
    return Number(Fraction(part)) if isinstance(part, float) else part


def _applied(function: str, arguments: list[_Part]) -> _Part:
    numbers = [each for each in arguments if isinstance(each, float)]
    if len(numbers) < len(arguments) or function not in NUMPY:
        return Call(function, tuple(map(_node, arguments)))
    if function in _QUICK and len(numbers) == 2 and numbers[1]:
        value = _QUICK[function](*numbers)
    elif function == "neg":
        value = -numbers[0]
    else:
        value = constant_of(Call(function, tuple(map(_node, numbers))))
    if not math.isfinite(value):
        raise _NotFinite(
            f"a constant part is {value}, not a finite number. Look for a division by zero, "
            "a root or log of a negative number, or a value past the limit of 1.8e308."
        )
    return value + 0.0  # a rational has no negative zero


def _extent(node: Expression) -> tuple[int, int]:
    """The number of nodes, of which a shared one counts once, and the depth."""
    (depth,) = fold([node], lambda _, depths: 1 + max(depths, default=0))
    return sum(1 for _ in walk(node)), depth


class Resolver:
    """Knows the meaning of each name that it is told. Any other name stays as it is."""

    def __init__(self) -> None:
        self._meanings: dict[str, _Part] = {}
        self._extents: dict[str, tuple[int, int]] = {}
        self._added = 0

    def let(self, name: str, meaning: Expression) -> None:
        """Give a name a meaning that is resolved already."""
        self._meanings[name] = float(meaning.value) if isinstance(meaning, Number) else meaning
        if isinstance(meaning, Call):
            self._extents[name] = _extent(meaning)

    def __call__(self, expression: Expression) -> Expression:
        """Return the expression resolved. Constants are floats, and must be finite."""
        return _node(self._part(expression, {}, 0))

    def _grow(self, nodes: int) -> None:
        self._added += nodes
        if self._added > MAX_ADDED_NODES:
            raise LimitError(
                f"with its sums and definitions written out, the problem is past the limit of "
                f"{MAX_ADDED_NODES:,} parts. Take fewer terms, or give f in Python."
            )

    def _part(self, node: Expression, indices: Mapping[str, float], depth: int) -> _Part:
        if isinstance(node, Number):
            return as_float(node.value)
        if isinstance(node, Name):
            if extent := self._extents.get(node.name):
                self._grow(extent[0])
                if depth + extent[1] > MAX_DEPTH:
                    raise LimitError(f"definitions nest deeper than the limit of {MAX_DEPTH}.")
            return indices.get(node.name, self._meanings.get(node.name, node))
        if node.function in OVER_AN_INDEX:
            return self._written_out(node, indices, depth + 1)
        if node.function == "where":
            return self._chosen(node, indices, depth + 1)
        return _applied(node.function, [self._part(e, indices, depth + 1) for e in node.arguments])

    def _chosen(self, node: Call, indices: Mapping[str, float], depth: int) -> _Part:
        """Resolve a choice. A branch may be undefined, as 1/0 is, so long as it is not taken."""

        def branch(each: Expression) -> _Part:
            try:
                return self._part(each, indices, depth)
            except _NotFinite:
                return _NAN

        condition = self._part(node.arguments[0], indices, depth)
        if isinstance(condition, float):
            return self._part(node.arguments[1 if condition else 2], indices, depth)
        return _applied("where", [condition, *map(branch, node.arguments[1:])])

    def _written_out(self, node: Call, indices: Mapping[str, float], depth: int) -> _Part:
        term, index, *ends = node.arguments
        assert isinstance(index, Name)  # the reader allowed nothing else
        low, high = (self._whole(node.function, self._part(end, indices, depth)) for end in ends)
        self._grow(max(0, high - low + 1) * _extent(term)[0])
        terms, before = [], self._added
        for k in range(low, high + 1):
            terms.append(self._part(term, {**indices, index.name: float(k)}, depth))
            # The first term of nested sums shows at once if there will be far too many.
            if k == low and (self._added - before) * (high - low) > 8 * MAX_ADDED_NODES:
                self._grow(MAX_ADDED_NODES)
        if not terms and node.function not in _EMPTY:
            raise ExpressionError(f"{node.function} runs from {low} to {high}, and has no terms.")
        if len(terms) < 2:
            return terms[0] if terms else _EMPTY[node.function]
        return _applied(OVER_AN_INDEX[node.function], terms)

    @staticmethod
    def _whole(function: str, end: _Part) -> int:
        # An end such as 252*0.1*10 may miss a whole number by rounding alone.
        if not isinstance(end, float) or abs(end - round(end)) > 1e-12 * max(1, abs(end)):
            found = f"{end:g}" if isinstance(end, float) else "not constant"
            raise ExpressionError(
                f"the ends of {function}(term, index, low, high) must be constant whole numbers, "
                f"and one is {found}. Round it with floor or ceil, or put a condition in the term."
            )
        return round(end)


def fold_constants(expression: Expression) -> Expression:
    """Replace each constant part by its value as a float. One that is not finite is an error."""
    return Resolver()(expression)
