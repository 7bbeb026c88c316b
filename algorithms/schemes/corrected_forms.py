"""Which problems get other values from Milstein's scheme than in the release that brought it.

That release looked between breakpoints for any condition, and was wrong on some. The samples in its
checkpoints must not be joined with today's, unless the problem is of a form that has not changed.
"""

from algorithms.schemes.barriers import gradient_of
from algorithms.schemes.coordinates import is_flat
from algorithms.schemes.milstein import MILSTEIN
from algorithms.schemes.scheme import Scheme, Stepping
from ibc.expressions.tree import Call, Expression, Name, Number, names_in
from problems.formulas.sde_formulas import Formulas


def _is_unchanged(node: Expression) -> bool:
    """Say whether it is affine, its absolute value, a comparison of those, or a plain corridor."""
    match node:
        case Call("<" | "<=" | ">" | ">=", (a, b)):
            return _is_unchanged(a) and _is_unchanged(b) and (is_flat(a) or not names_in(b))
        case Call("abs", (inner,)):
            return gradient_of(inner) is not None
        case Call(
            "where",
            (
                Call(_, (Name(x), Number())),
                Number(1),
                Call("!=", (Call(_, (Name(y), Number())), _)),
            ),
        ):
            return x == y
    return is_flat(node)


def was_corrected(formulas: Formulas, scheme: Scheme, stepping: Stepping) -> bool:
    """Say whether the values may have changed. It errs on the side of saying so."""
    f = formulas.functional
    if not f.reads_extremes:
        return scheme.refine is not MILSTEIN.refine and f.may_jump and not stepping.looks_between
    parts = [each.expression for each in f.readings if each.is_extreme]
    parts += [f.stop] if f.stop else []
    is_alone = len(parts) == 1 or (len(parts) == stepping.uniforms and f.stop is None)
    return not (stepping.looks_between and is_alone and all(map(_is_unchanged, parts)))
