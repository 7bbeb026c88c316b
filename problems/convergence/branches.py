"""The branches of a formula: conditions, kinks and smoothed steps, and where they switch."""

from ibc.expressions.algebra import ONE, ZERO, apply, minus
from ibc.expressions.tree import COMPARISONS, Call, Expression, Number, walk
from problems.formulas.form_checks import applies, is_condition


def is_a_smooth_step(node: Expression) -> bool:
    """Say whether it may be a threshold that was smoothed, and so has no units."""
    match node:
        case Call("normcdf" | "erf" | "tanh" | "exp", _):
            return True
        case Call("/", (Number(1), below)):
            return applies(["exp"], [below])
    return False


def innermost_tests(part: Expression) -> list[Call]:
    """Return the comparisons in it that hold no other."""

    def tests(*nodes: Expression) -> list[Call]:
        return [e for e in walk(*nodes) if isinstance(e, Call) and e.function in COMPARISONS]

    return [each for each in dict.fromkeys(tests(part)) if not tests(*each.arguments)]


def single_branches(node: Expression) -> list[Expression]:
    """Return what a part may come to, if paths take just one of its branches."""
    match node:
        case Call("max" | "min", arguments):
            return [*arguments]
        case Call("abs", (inner,)):
            return [inner, apply("neg", inner)]
        case Call("sign" | "erf" | "tanh", _):
            return [ONE, apply("neg", ONE)]
    return [ZERO, ONE]


def sides_of(node: Expression, usual: Expression = ZERO) -> tuple[Expression, Expression]:
    """Return two quantities that are equal where a part switches, or else 0 and 0."""
    match node:
        case Call(function, (a, b)) if function in (*COMPARISONS, "max", "min"):
            return a, b
        case Call("abs" | "sign", (inner,)):
            return inner, ZERO
    return (minus(apply("abs", minus(node, usual)), 0.5) if is_a_smooth_step(node) else ZERO), ZERO


def margin_of(node: Expression, usual: Expression = ZERO) -> Expression:
    """Return the difference of those two sides."""
    return minus(*sides_of(node, usual))


def other_branch(node: Expression) -> Expression:
    """Return the part with its two branches exchanged, or as it is if it has no two."""
    match node:
        case Call("max" | "min" as function, (_, _) as both):
            return Call("min" if function == "max" else "max", both)
        case Call("abs" | "sign", _):
            return apply("neg", node)
    return minus(1, apply("abs", node)) if is_condition(node) or is_a_smooth_step(node) else node


def switch_of(node: Expression) -> tuple[Expression, Expression, Expression] | None:
    """Return a part that switches, its margin, and its value on the other side of the threshold."""
    match node:
        case Call("normcdf" | "erf" | "tanh" | "atan" | "exp" as function, (inner,)):
            # Near the threshold, this differs much from the part only if that is a steep step.
            return node, inner, apply(function, apply("neg", inner))
    is_sharp = margin_of(node) != ZERO and not is_a_smooth_step(node)
    return (node, margin_of(node), other_branch(node)) if is_sharp else None
