"""What the form of an expression alone shows. False may only mean that it does not show."""

from collections.abc import Collection, Iterable

from ibc.expressions.tree import Call, Expression, Number, names_in, walk
from problems.formulas import TIME

KINKS = ("max", "min", "abs")

_RISING = ("exp", "log", "log2", "log10", "sqrt", "tanh", "sinh", "atan", "erf", "normcdf")


def is_affine(node: Expression, names: Collection[str]) -> bool:
    """Say whether it is a linear function of these names, plus something without them."""
    if not isinstance(node, Call):
        return True
    varying = [each for each in node.arguments if not names_in(each).isdisjoint(names)]
    allowed = {"+": varying, "neg": varying, "*": varying[:1], "/": node.arguments[:1]}
    return all(
        any(each is other for other in allowed.get(node.function, ())) and is_affine(each, names)
        for each in varying
    )


def applies(
    functions: Collection[str], parts: Iterable[Expression], but: Collection[str] = (TIME,)
) -> bool:
    """Say whether one of the functions is applied to a name, `but` for these."""
    return any(
        isinstance(node, Call) and node.function in functions and names_in(node) - {*but}
        for part in parts
        for node in walk(part)
    )


def has_no_hidden_peak(node: Expression, names: Collection[str], sign: int = 1) -> bool:
    """Say whether sign·node is convex in the names, or a rising function of something that is.

    Along a line it is then largest at an end, so a step cannot pass over a peak.
    """
    return _is_convex(node, names, sign, may_rise=True)


def _is_convex(node: Expression, names: Collection[str], sign: int, may_rise: bool) -> bool:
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
    return may_rise and node.function in _RISING and _is_convex(varying[0], names, sign, True)


def is_positive(node: Expression, strictly: bool = True) -> bool:
    """Say whether it is above 0, or at least 0, whatever its names are."""
    match node:
        case Number(value):
            return value > 0 or (value == 0 and not strictly)
        case Call("exp" | "cosh" | "normcdf", _):
            return True
        case Call("+" | "max", parts) if all(is_positive(each, False) for each in parts):
            return not strictly or any(map(is_positive, parts))
        case Call("*" | "/" | "sqrt", parts):
            return all(is_positive(each, strictly) for each in parts)
        case Call("^", (base, Number(power))):
            return is_positive(base, strictly) or (power % 2 == 0 and not strictly)
        case Call("abs", _):
            return not strictly
    return False
