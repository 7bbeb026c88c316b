"""The tree that an expression is read into. It is data, and nothing in it can run."""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction

import attrs

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
UNARY_FUNCTIONS = (
    "abs",
    "exp",
    "log",
    "log2",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "tanh",
    "floor",
    "ceil",
    "sign",
    "log10",
    "sinh",
    "cosh",
    "atan",
    "erf",
    "normcdf",
)
JUMPS = (*COMPARISONS, "floor", "ceil", "sign", "mod", "where")
# These take two or more arguments, and combine them from the left.
CHAINS = ("+", "*", "max", "min")
# These take (term, index, low, high), and stand for a chain of their terms.
OVER_AN_INDEX = {"sum": "+", "prod": "*", "maxof": "max", "minof": "min"}


@attrs.frozen
class Number:
    """A rational, exactly as it was typed."""

    value: Fraction


@attrs.frozen
class Name:
    """A variable or a parameter."""

    name: str


@attrs.frozen(cache_hash=True)
class Call:
    """An operator or a function, applied.

    The operators are "+", "*", "/", "^", "neg" and the comparisons; a - b is a + neg(b). The
    constants π and e are functions of no arguments. A condition is where(c, a, b).
    """

    function: str
    arguments: tuple["Expression", ...] = ()


Expression = Number | Name | Call


def call(function: str, *arguments: Expression) -> Call:
    """Build a `Call`."""
    return Call(function, arguments)


def walk(expression: Expression) -> Iterator[Expression]:
    """Yield every node, parents first."""
    pending = [expression]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.arguments))


def names_in(expression: Expression) -> set[str]:
    """Return the names that the expression uses."""
    return {node.name for node in walk(expression) if isinstance(node, Name)}


def rewrite(expression: Expression, rule: Callable[[Expression], Expression]) -> Expression:
    """Apply `rule` to every node, children first."""
    if isinstance(expression, Call):
        arguments = tuple(rewrite(argument, rule) for argument in expression.arguments)
        expression = Call(expression.function, arguments)
    return rule(expression)


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    """Replace names by expressions."""
    return rewrite(
        expression, lambda node: values.get(node.name, node) if isinstance(node, Name) else node
    )
