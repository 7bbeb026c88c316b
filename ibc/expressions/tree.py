"""The tree that an expression is read into. It is data, and nothing in it can run.

A definition that is used twice is one node with two parents. Written out, a chain of definitions
would grow exponentially, so all that goes through a tree visits each node once.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, TypeVar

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


@attrs.frozen(eq=False, unsafe_hash=True, cache_hash=True)
class Call:
    """An operator or a function, applied.

    The operators are "+", "*", "/", "^", "neg" and the comparisons; a - b is a + neg(b). The
    constants π and e are functions of no arguments. A condition is where(c, a, b).
    """

    function: str
    arguments: tuple["Expression", ...] = ()

    def __eq__(self, other: object) -> bool:
        pending, seen = list[tuple[object, object]]([(self, other)]), set[tuple[int, int]]()
        while pending:
            a, b = pending.pop()
            if a is b or (id(a), id(b)) in seen:
                continue
            if not (isinstance(a, Call) and isinstance(b, Call)):
                if isinstance(a, Call) or isinstance(b, Call) or a != b:
                    return False
            elif a.function != b.function or len(a.arguments) != len(b.arguments):
                return False
            else:
                seen.add((id(a), id(b)))
                pending += zip(a.arguments, b.arguments, strict=True)
        return True


Expression = Number | Name | Call
Value = TypeVar("Value")


def call(function: str, *arguments: Expression) -> Call:
    """Build a `Call`."""
    return Call(function, arguments)


def walk(*expressions: Expression) -> Iterator[Expression]:
    """Yield every node, parents first. A call with several parents comes once."""
    pending, seen = list(reversed(expressions)), set[int]()
    while pending:
        if isinstance(node := pending.pop(), Call):
            if id(node) in seen:
                continue
            seen.add(id(node))
            pending.extend(reversed(node.arguments))
        yield node


def fold(
    expressions: Iterable[Expression], visit: Callable[[Expression, list[Value]], Value]
) -> list[Value]:
    """Give each expression a value. `visit` makes that of a node from those of its arguments."""
    roots, known = list(expressions), dict[int, Value]()
    pending = [(each, False) for each in reversed(roots)]
    while pending:
        node, is_ready = pending.pop()
        arguments = node.arguments if isinstance(node, Call) else ()
        if id(node) in known:
            continue
        if is_ready or not arguments:
            known[id(node)] = visit(node, [known[id(each)] for each in arguments])
        else:
            pending += [(node, True), *((each, False) for each in reversed(arguments))]
    return [known[id(each)] for each in roots]


def numbered(
    expressions: Iterable[Expression],
) -> tuple[list[tuple[Expression, tuple[int, ...]]], list[int]]:
    """List the unequal parts, each after the arguments whose places it gives; and the roots."""
    parts, places = list[tuple[Expression, tuple[int, ...]]](), dict[Any, int]()

    def place(node: Expression, operands: list[int]) -> int:
        key = (node.function, *operands) if isinstance(node, Call) else node
        if (found := places.setdefault(key, len(parts))) == len(parts):
            parts.append((node, tuple(operands)))
        return found

    return parts, fold(expressions, place)


def written_size(*expressions: Expression) -> int:
    """Count the nodes, as if each had one parent."""
    return sum(fold(expressions, lambda node, sizes: 1 + sum(sizes)))


def names_in(expression: Expression) -> set[str]:
    """Return the names that the expression uses."""
    return {node.name for node in walk(expression) if isinstance(node, Name)}


def with_arguments(node: Expression, arguments: Iterable[Expression]) -> Expression:
    """Return a call with other arguments, and any other node as it is."""
    return Call(node.function, tuple(arguments)) if isinstance(node, Call) else node


def rewrite(
    expression: Expression,
    rule: Callable[[Expression], Expression] = lambda node: node,
    replaced: Mapping[Expression, Expression] = {},
) -> Expression:
    """Apply `rule` to every node, children first. A part that is `replaced` is not looked into."""

    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        if replaced and node in replaced:
            return replaced[node]
        return rule(with_arguments(node, arguments))

    return fold([expression], visit)[0]


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    """Replace names by expressions."""
    return rewrite(
        expression, lambda node: values.get(node.name, node) if isinstance(node, Name) else node
    )
