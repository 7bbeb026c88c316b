"""A pole of the drift that holds paths off it, or a barrier at which their noise vanishes.

Whether true paths reach it at all is a fine balance, as for a Bessel or a square-root process.
A grid's paths cross it too often, and that bias may fall at any rate, however slow.
"""

import numpy as np

from ibc.expressions.algebra import ZERO, apply, derivative
from ibc.expressions.numeric import Plan
from ibc.expressions.tree import Call, Expression, Number, names_in, substitute, walk
from problems.convergence.boundaries import crossings_of, states_at, zeros_of
from problems.convergence.branches import innermost_tests, margin_of
from problems.convergence.coarse_grid_risks import is_linear
from problems.convergence.trial_paths import FEW_PATHS, TrialPaths
from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import is_positive, states_in
from problems.formulas.functional import Stop
from problems.formulas.names import Floats, state_name, values_at
from problems.formulas.sde_formulas import Formulas

_MOST_POINTS = 12
# The drift matters if drift × distance / noise² passes _STRONG, at the share _NEAR of the distance
# from the last breakpoint. At 1/2 it keeps all true paths off.
_STRONG, _NEAR = 0.1, 0.003
# A path that stops within this share of a step before the point counts as reaching it.
_SAME_PLACE = 0.02


def margins_to_try(formulas: Formulas) -> list[Expression]:
    """Return the drift's divisors, and the margins of barriers unless the equation is linear."""
    f = formulas.functional
    extremes = {name: each.expression for name, each in f.by_name.items() if each.is_extreme}
    parts = [*extremes.values(), *([f.stop] if f.stop else [])]
    parts += [
        substitute(test, extremes)
        for test in innermost_tests(f.expression)
        if len(names_in(test)) == 1 and names_in(test) <= extremes.keys()
    ]
    tests = [test for part in parts for test in innermost_tests(part)]
    found = [*map(margin_of, tests)] if not is_linear(formulas) else []
    for node in walk(*formulas.coefficients.a):
        match node:
            case Call("/", (_, below)) | Call("^", (below, Number(-1))) if not is_positive(below):
                found.append(below)
            case Call("tan", (angle,)):
                found.append(apply("cos", angle))
    return [*dict.fromkeys(filter(states_in, found))][:_MOST_POINTS]


def _strengths(coefficients: Coefficients, margin: Expression, x: Floats, times: Floats) -> Floats:
    """Return margin × its drift / its noise², which falls to 0 towards an ordinary barrier."""
    slopes = Plan(derivative(margin, state_name(i)) for i in range(x.shape[1]))
    gradient, (a, b) = values_at(slopes, x, times), coefficients.both(x, times)
    drift, noise = (gradient * a).sum(axis=1), (gradient[..., None] * b).sum(axis=1)
    return np.asarray(values_at(Plan([margin]), x, times)[:, 0] * drift / (noise**2).sum(axis=1))


def chance_to_cross(formulas: Formulas, trial: TrialPaths) -> float:
    """Return a high guess of the chance that a grid's path crosses such a point before it stops."""
    if not (margins := margins_to_try(formulas)):
        return 0
    coefficients, paths = formulas.coefficients, trial.by_level[trial.finest]
    singular = np.zeros(len(paths), bool)
    step = formulas.functional.horizon / 2**trial.finest
    ends = crossings_of(Stop(formulas.functional.stop or ZERO), paths, step).places
    for margin in margins:
        found = zeros_of(margin, paths, step)
        crosses = (found.breakpoints > 0) & (found.breakpoints < paths.shape[1])
        crosses &= found.places < ends + _SAME_PLACE
        if crosses.sum() < FEW_PATHS:
            continue
        places = found.places - _NEAR * (found.places - found.breakpoints + 1)
        strengths = _strengths(coefficients, margin, states_at(paths, places), places * step)
        singular |= crosses & np.isfinite(strengths) & (strengths > _STRONG)
    return trial.chance_between(singular)[1] if singular.sum() >= FEW_PATHS else 0
