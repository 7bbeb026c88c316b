"""Milstein's scheme, with a jump of f at the horizon smoothed over the last step.

Where f only asks on which side of a plane the path ends, it becomes the chance of that, given the
path up to the last step. A coarse path is also given the first half of its last increment, which
changes no mean. Any other problem gets Milstein's scheme as it is.
"""

import attrs

from algorithms.schemes.coordinates import is_flat
from algorithms.schemes.margin_bridge import slopes_of
from algorithms.schemes.milstein import MILSTEIN
from algorithms.schemes.scheme import STEP, Stages, Stepping, imbalance, increment
from ibc.expressions.algebra import ONE, ZERO, apply, given, minus, plus, square, times
from ibc.expressions.tree import Call, Expression, Name, names_in, substitute, walk
from problems.formulas.coefficients import Coefficients
from problems.formulas.functional import Functional
from problems.formulas.names import TIME, reading_name, state_name
from problems.formulas.path_readings import Final


def jump_at_the_end(
    f: Functional, coefficients: Coefficients
) -> tuple[Expression, Expression, Expression] | None:
    """Return the margin of the one comparison that f depends on, and f where it holds and not."""
    if f.stop is not None or any(type(each) is not Final for each in f.readings):
        return None
    whole = substitute(f.expression, {name: each.expression for name, each in f.by_name.items()})
    kinds = ("<", "<=", ">", ">=")
    flags = {n for n in walk(whole) if isinstance(n, Call) and n.function in kinds and names_in(n)}
    if len(flags) != 1:
        return None
    flag = flags.pop()
    margin = minus(*flag.arguments) if flag.function[0] == ">" else minus(*flag.arguments[::-1])
    holds, fails = (given(whole, {flag: value}) for value in (ONE, ZERO))
    if names_in(holds) or names_in(fails) or not is_flat(margin):
        return None
    return (margin, holds, fails) if set(slopes_of(margin, coefficients)) != {ZERO} else None


def _refined(stepping: Stepping, coefficients: Coefficients) -> Stepping:
    stepping, f, r = MILSTEIN.refine(stepping, coefficients), stepping.functional, len(stepping.x0)
    if (found := jump_at_the_end(f, coefficients)) is None:
        return stepping
    margin, holds, fails = found
    slopes, names = slopes_of(margin, coefficients), [Name(state_name(r + k)) for k in (0, 1)]
    drifted = {
        state_name(i): plus(Name(state_name(i)), times(a, STEP))
        for i, a in enumerate(coefficients.a)
    }
    ahead = substitute(margin, drifted | {TIME: plus(Name(TIME), STEP)})

    def stages(plain: Stages, coarse: bool) -> Stages:
        """Two more states hold the margin's mean and variance at the end of the latest step."""
        known = [times(0.5, s, plus(increment(j), imbalance(j))) for j, s in enumerate(slopes)]
        mean = plus(ahead, *known) if coarse else ahead
        variance = times(0.5 if coarse else 1, plus(*map(square, slopes)), STEP)
        return *plain[:-1], plain[-1] | {names[0].name: mean, names[1].name: variance}

    mean, variance = (Name(reading_name(len(f.readings) + k)) for k in (0, 1))
    chance = apply("normcdf", apply("/", mean, apply("sqrt", variance)))
    smooth = plus(fails, times(chance, minus(holds, fails)))
    expression, readings = apply("where", variance, smooth, f.expression), map(Final, names)
    f = attrs.evolve(f, expression=expression, readings=(*f.readings, *readings))
    return stepping.extended((0.0, 0.0), stages, functional=f, smoothed=True)


SMOOTHED = attrs.evolve(MILSTEIN, name="milstein-smoothed", refine=_refined)
