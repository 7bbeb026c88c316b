"""Decide whether a checkpoint from the first release of Milstein's scheme may be continued.

That release used Brownian bridges for any condition, and was wrong on some. Its samples can be
joined with new ones only if the problem has a form for which the values are still the same.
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
