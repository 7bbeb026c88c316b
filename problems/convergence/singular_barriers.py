"""A barrier at which the drift that holds paths off it has a pole, or their noise vanishes.

Whether true paths reach it at all is then a fine balance, as for a Bessel or a square-root process.
A grid's paths cross it too often, and that bias may fall at any rate, however slow.
"""

import numpy as np

from ibc.expressions.algebra import apply
from ibc.expressions.numeric import Plan
from ibc.expressions.tree import Expression, names_in, substitute
from problems.convergence.boundaries import VANISHED, crossings_of, states_at
from problems.convergence.branches import innermost_tests, margin_of
from problems.convergence.trial_paths import FEW_PATHS, TrialPaths
from problems.formulas.form_checks import applies, states_in
from problems.formulas.functional import Stop
from problems.formulas.names import values_at
from problems.formulas.sde_formulas import Formulas

_MOST_BARRIERS = 8


def _margins(formulas: Formulas) -> list[Expression]:
    """Return those of the tests in the stop and the extremes, and of f's tests of one extreme."""
    f = formulas.functional
    extremes = {name: each.expression for name, each in f.by_name.items() if each.is_extreme}
    parts = [*extremes.values(), *([f.stop] if f.stop else [])]
    parts += [
        substitute(test, extremes)
        for test in innermost_tests(f.expression)
        if len(names_in(test)) == 1 and names_in(test) <= extremes.keys()
    ]
    return [margin_of(test) for part in parts for test in innermost_tests(part)]


def has_a_singular_barrier(formulas: Formulas, trial: TrialPaths) -> bool:
    """Say whether some of the true trial paths cross such a barrier."""
    coefficients, paths = formulas.coefficients, trial.by_level[trial.finest][: trial.true_count]
    if not applies(("/", "^", "sqrt", "tan"), coefficients.entries):
        return False
    step = formulas.functional.horizon / 2**trial.finest
    for margin in [*filter(states_in, _margins(formulas))][:_MOST_BARRIERS]:
        own, rows = Plan([margin]), [int(name[1:]) for name in states_in(margin)]
        side = np.sign(values_at(own, paths[:1, 0], 0)[0, 0])
        found = crossings_of(Stop(apply("<=" if side > 0 else ">=", margin, 0)), paths, step)
        crosses = (found.breakpoints > 0) & (found.breakpoints < paths.shape[1])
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
        if (crosses & (side * change[:, 0] > 0) & (has_a_pole | is_quiet)).sum() >= FEW_PATHS:
            return True
    return False
