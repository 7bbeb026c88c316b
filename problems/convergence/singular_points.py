"""A pole of the drift that holds paths off it, or a barrier at which their noise vanishes.

Whether true paths reach it at all is a fine balance, as for a Bessel or a square-root process.
A grid's paths cross it too often, and that bias may fall at any rate, however slow.
"""

import numpy as np

from ibc.expressions.algebra import ZERO, apply
from ibc.expressions.numeric import Plan
from ibc.expressions.tree import Call, Expression, Number, names_in, substitute, walk
from problems.convergence.boundaries import VANISHED, crossings_of, states_at
from problems.convergence.branches import innermost_tests, margin_of
from problems.convergence.trial_paths import FEW_PATHS, TrialPaths
from problems.formulas.form_checks import is_positive, states_in, vanishing_roots
from problems.formulas.functional import Stop
from problems.formulas.names import values_at
from problems.formulas.sde_formulas import Formulas

_MOST_POINTS = 12
# The drift matters if drift × distance / noise² passes this. At 1/2 it keeps all true paths off.
_STRONG = 0.1
# A path that stops within this share of a step before the point counts as reaching it.
_SAME_PLACE = 0.02


def margins_to_try(formulas: Formulas) -> list[Expression]:
    """Return the drift's divisors, and the margins of barriers if some noise may vanish."""
    f = formulas.functional
    extremes = {name: each.expression for name, each in f.by_name.items() if each.is_extreme}
    parts = [*extremes.values(), *([f.stop] if f.stop else [])]
    parts += [
        substitute(test, extremes)
        for test in innermost_tests(f.expression)
        if len(names_in(test)) == 1 and names_in(test) <= extremes.keys()
    ]
    tests = [test for part in parts for test in innermost_tests(part)]
    found = [*map(margin_of, tests)] if vanishing_roots(formulas.coefficients.entries) else []
    for node in walk(*formulas.coefficients.a):
        match node:
            case Call("/", (_, below)) | Call("^", (below, Number(-1))) if not is_positive(below):
                found.append(below)
    return [*dict.fromkeys(filter(states_in, found))][:_MOST_POINTS]


def crosses_a_singular_point(formulas: Formulas, trial: TrialPaths) -> bool:
    """Say whether some of the true trial paths cross such a point before they stop."""
    coefficients, paths = formulas.coefficients, trial.by_level[trial.finest][: trial.true_count]
    step = formulas.functional.horizon / 2**trial.finest
    ends = crossings_of(Stop(formulas.functional.stop or ZERO), paths, step).places
    for margin in margins_to_try(formulas):
        own, rows = Plan([margin]), [int(name[1:]) for name in states_in(margin)]
        side = np.sign(values_at(own, paths[:1, 0], 0)[0, 0])
        found = crossings_of(Stop(apply("<=" if side > 0 else ">=", margin, 0)), paths, step)
        crosses = (found.breakpoints > 0) & (found.breakpoints < paths.shape[1])
        crosses &= found.places < ends + _SAME_PLACE
        if crosses.sum() < FEW_PATHS:
            continue
        times = found.places * step
        last, there = (states_at(paths, e) for e in (found.breakpoints - 1, found.places))
        (a, b), (a_there, b_there) = (coefficients.both(x, times) for x in (last, there))
        drift, drift_there, noise, noise_there = (
            abs(each[:, rows]).reshape(len(paths), -1).sum(axis=1)
            for each in (a, a_there, b, b_there)
        )
        change = values_at(own, last + VANISHED * step * a, times) - values_at(own, last, times)
        has_a_pole = ~(VANISHED * drift_there < drift)
        is_quiet = ~(noise_there > VANISHED * noise) & (drift_there > drift / 10)
        distance = abs(last - there)[:, rows].sum(axis=1)
        holds_off = (side * change[:, 0] > 0) & (drift * distance > _STRONG * noise**2)
        if (crosses & holds_off & (has_a_pole | is_quiet)).sum() >= FEW_PATHS:
            return True
    return False
