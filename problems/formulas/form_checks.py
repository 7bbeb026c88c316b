"""What the form of an expression alone shows. False may only mean that it does not show."""

import functools
from collections.abc import Collection, Iterable

from ibc.expressions.tree import (
    COMPARISONS,
    JUMPS,
    Call,
    Expression,
    Name,
    Number,
    fold,
    names_in,
    walk,
)
from problems.formulas.names import TIME

# A part that several others share is judged once.
_remembered = functools.lru_cache(maxsize=4096)

KINKS = ("max", "min", "abs")

RISING = ("exp", "log", "log2", "log10", "sqrt", "tanh", "sinh", "atan", "erf", "normcdf")


def states_in(node: Expression) -> set[str]:
    """Return the names that it uses, but for the time."""
    return names_in(node) - {TIME}


@_remembered
def is_zero(node: Expression) -> bool:
    """Say whether the expression is 0, or a product with a factor that is."""
    if isinstance(node, Call):
        return node.function == "*" and any(map(is_zero, node.arguments))
    return isinstance(node, Number) and node.value == 0


def depends_on(expression: Expression, names: set[str]) -> bool:
    """Say whether it uses one of the names, other than in a product with 0."""

    def visit(node: Expression, inside: list[bool]) -> bool:
        return node.name in names if isinstance(node, Name) else any(inside) and not is_zero(node)

    return fold([expression], visit)[0]


def is_continuous(node: Expression) -> bool:
    """Say whether it holds no comparison, rounding or choice."""
    return not any(isinstance(each, Call) and each.function in JUMPS for each in walk(node))


@_remembered
def is_condition(node: Expression) -> bool:
    """Say whether it is always 0 or 1."""
    match node:
        case Number(value):
            return value in (0, 1)
        case Call("where", (_, *parts)) | Call("*" | "max" | "min", (*parts,)):
            return all(map(is_condition, parts))
        case Call("+", (Number(1), Call("neg", (inner,)))):
            return is_condition(inner)
    return isinstance(node, Call) and node.function in COMPARISONS


def is_affine(node: Expression, names: Collection[str]) -> bool:
    """Say whether it is a linear function of these names, plus something without them."""
    return _is_affine(node, frozenset(names))


@_remembered
def _is_affine(node: Expression, names: frozenset[str]) -> bool:
    if not isinstance(node, Call):
        return True
    varying = [k for k, each in enumerate(node.arguments) if not names_in(each).isdisjoint(names)]
    allowed = {"+": varying, "neg": varying, "*": varying[:1], "/": [0]}.get(node.function, [])
    return len(varying) <= len(allowed) and all(
        k == place and _is_affine(node.arguments[k], names)
        for k, place in zip(varying, allowed, strict=False)
    )


def applies(
    functions: Collection[str], parts: Iterable[Expression], but: Collection[str] = (TIME,)
) -> bool:
    """Say whether one of the functions is applied to a name, `but` for these."""
    return any(
        isinstance(node, Call) and node.function in functions and names_in(node) - {*but}
        for node in walk(*parts)
    )


def has_no_hidden_peak(node: Expression, names: Collection[str], sign: int = 1) -> bool:
    """Say whether sign·node is convex in the names, or a rising function of something that is.

    Along a line it is then largest at an end, so a step cannot pass over a peak.
    """
    return _is_convex(node, frozenset(names), sign, True)


@_remembered
def _is_convex(node: Expression, names: frozenset[str], sign: int, may_rise: bool) -> bool:
    if not isinstance(node, Call) or is_affine(node, names):
        return True
    varying = [each for each in node.arguments if not names_in(each).isdisjoint(names)]
    numbers = [each.value for each in node.arguments if isinstance(each, Number)]
    match node.function:
        case "+":
            return all(_is_convex(e, names, sign, may_rise and len(varying) == 1) for e in varying)
        case "neg":
            return _is_convex(varying[0], names, -sign, may_rise)
        case "*" | "/" if len(numbers) + 1 == len(node.arguments) and (
            node.function == "*" or varying[0] is node.arguments[0]
        ):
            flips = sum(number < 0 for number in numbers)
            return _is_convex(varying[0], names, sign * (-1) ** flips, may_rise)
        case "max" | "min" if (node.function == "max") == (sign > 0):
            return all(_is_convex(each, names, sign, may_rise) for each in varying)
        case "abs":
            return sign > 0 and is_affine(varying[0], names)
        case "^" if varying[0] is node.arguments[0] and numbers and numbers[0] % 2 == 0:
            return sign > 0 < numbers[0] and is_affine(varying[0], names)
    return may_rise and node.function in RISING and _is_convex(varying[0], names, sign, True)


def vanishing_roots(parts: Iterable[Expression]) -> set[str]:
    """Return the states under any root that is not seen to stay away from zero."""
    found = set[str]()
    for node in walk(*parts):
        match node:
            case Call("sqrt", (base,)) if not is_positive(base):
                found |= states_in(base)
            case Call("^", (base, Number(power))) if power < 1 and power.denominator > 1:
                found |= set() if is_positive(base) else states_in(base)
    return found


@_remembered
def is_positive(node: Expression, strictly: bool = True) -> bool:
    """Say whether it is above 0, or at least 0, whatever its names are."""
    match node:
        case Number(value):
            return value > 0 or (value == 0 and not strictly)
        case Call("exp" | "cosh" | "normcdf", _):
            return True
        case Call("max", parts) if not strictly:
            return any(is_positive(each, False) for each in parts)
        case Call("+" | "max", parts) if all(is_positive(each, False) for each in parts):
            return not strictly or any(map(is_positive, parts))
        case Call("*" | "/" | "sqrt", parts):
            return all(is_positive(each, strictly) for each in parts)
        case Call("^", (base, Number(power))):
            return is_positive(base, strictly) or (power % 2 == 0 and not strictly)
        case Call("abs", _):
            return not strictly
    return False
