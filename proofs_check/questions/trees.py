"""Read the texts of a question into trees, and those into formulas."""

import graphlib
import re
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import sympy

from ibc.core.errors import InputError, LimitError, quoted
from ibc.expressions import ExpressionError, read_expression
from ibc.expressions.constants import check_constants
from ibc.expressions.tokens import plain_name
from ibc.expressions.tree import Call, Expression, Name, Number, substitute, walk, written_size
from proofs_check.failures import Undecided
from proofs_check.questions.vocabulary import (
    FUNCTIONS,
    OPERATORS,
    OVER_AN_INDEX,
    Function,
    index_of,
)

MAX_NODES = 20_000

_SIGNS = str.maketrans({"∞": "inf", "⌊": " floor(", "⌋": ")", "⌈": " ceil(", "⌉": ")"})
_BARE_FUNCTION = re.compile(r"\b(log2|log|lg|ln|sqrt|sin|cos)(?:\s*[\^²³]|\s+\w)")


def free_names(node: Expression) -> set[str]:
    """Return the names in a tree that are not the index of a sum around them."""
    if not isinstance(node, Call):
        return {node.name} if isinstance(node, Name) else set()
    parts = [free_names(argument) for argument in node.arguments]
    if node.function in OVER_AN_INDEX:
        parts = [parts[0] - parts[1], *parts[2:]]
    return set().union(*parts)


@attrs.frozen
class Definitions:
    """The user's named formulas, each with the others written out in it."""

    meanings: dict[str, Expression]

    @classmethod
    def of(cls, let: Mapping[str, str]) -> "Definitions":
        """Read definitions that may use each other in any order."""
        texts: dict[str, str] = {}
        for typed, text in let.items():
            name = plain_name(typed)
            if name is None or name in ("eps", "ε", *texts):
                raise InputError(
                    f"{quoted(typed)} cannot be defined: choose a new name of letters and digits."
                )
            texts[name] = text
        places = {name: f"the formula for {name}" for name in texts}
        uses = {
            name: free_names(_tree(places[name], text, FUNCTIONS, texts))
            for name, text in texts.items()
        }
        known = cls({})
        try:
            for name in graphlib.TopologicalSorter(uses).static_order():
                if name in texts:
                    known.meanings[name] = known.read(places[name], texts[name])
        except graphlib.CycleError as error:
            circle = " uses ".join(reversed(error.args[1]))
            raise InputError(
                f"the definitions go round in a circle: {circle}. Give one of them another name."
            ) from None
        return known

    def read(
        self, place: str, text: str, functions: Mapping[str, Function] = FUNCTIONS
    ) -> Expression:
        """Read a text, and write the definitions out in it."""
        try:
            tree = substitute(_tree(place, text, functions, self.meanings), self.meanings)
        except RecursionError:
            raise LimitError(f"{place}, written out, nests too deeply. Flatten it.") from None
        if written_size(tree) > MAX_NODES:
            raise LimitError(
                f"{place}, written out, is past the limit of {MAX_NODES} parts. Shorten it."
            )
        try:
            check_constants(tree, text)
        except ExpressionError as error:
            raise ExpressionError(f"{place}: {error}") from None
        except RecursionError:
            raise LimitError(f"{place}, written out, nests too deeply. Flatten it.") from None
        return tree


def _tree(
    place: str, text: str, functions: Mapping[str, Function], taken: Collection[str]
) -> Expression:
    try:
        plain = text.translate(_SIGNS) if isinstance(text, str) else text
        tree = read_expression(
            plain, functions={name: function.arity for name, function in functions.items()}
        )
    except ExpressionError as error:
        if bare := _BARE_FUNCTION.search(str(text)):
            raise ExpressionError(
                f"{place}: {bare[1]} needs its argument in brackets, and any power after them, as "
                f"in n*{bare[1]}(n)^2."
            ) from None
        raise ExpressionError(f"{place}: {error}") from None
    for node in walk(tree):
        if isinstance(node, Call) and node.function in OVER_AN_INDEX:
            index = node.arguments[1]
            if not isinstance(index, Name) or index.name in ("eps", "ε", *taken):
                raise ExpressionError(
                    f"{place}: the second argument of {node.function}(term, index, low, high) must "
                    "be a new name."
                )
    return tree


@attrs.frozen
class Builder:
    """Builds formulas. `names` gathers those that a definition stands for."""

    definitions: Definitions
    functions: Mapping[str, Function]
    names: dict[Any, str] = attrs.field(factory=dict, init=False)

    def build(
        self, node: Expression, symbols: Mapping[str, Any], may_be_infinite: bool = False
    ) -> Any:
        """Return the formula of a tree, with `symbols` for its free names."""
        if isinstance(node, Number):
            return sympy.Rational(node.value.numerator, node.value.denominator)
        if isinstance(node, Name):
            if symbols[node.name] is sympy.oo and not may_be_infinite:
                raise InputError(f"{node.name} may only be the upper bound of a sum or a product.")
            return symbols[node.name]
        function = self.functions.get(node.function) or OPERATORS.get(node.function)
        if function is None:
            raise Undecided("The calculus has no rule for {}.", sympy.Symbol(node.function))
        if node.function in OVER_AN_INDEX:
            term, index, low, high = node.arguments
            j = index_of(min(free_names(index)), node)
            bounds = self.build(low, symbols), self.build(high, symbols, may_be_infinite=True)
            formula = function.build(self.build(term, {**symbols, j.name: j}), j, *bounds)
        else:
            formula = function.build(
                *(self.build(argument, symbols) for argument in node.arguments)
            )
        for name, meaning in self.definitions.meanings.items():
            if formula.args and hash(meaning) == hash(node) and meaning == node:
                self.names.setdefault(formula, name)
        return formula
