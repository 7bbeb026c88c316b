"""Readings that measure the time spent in a region. On a grid that is a whole number of half steps.

So a coarse grid may be unable to meet an event on such a time, however likely it is.
"""

import numpy as np

from ibc.expressions.tree import JUMPS, Expression, names_in
from problems.convergence.trial_values import TrialValues
from problems.formulas.form_checks import applies, is_zero
from problems.formulas.names import Floats, state_name
from problems.formulas.path_readings import Integral, Mean
from problems.formulas.sde_formulas import Formulas

# An integrand is flat over a step if it changes by less than this share of its usual change.
_FLAT = 0.03
# The number of paths nearest to an event on which that is tried.
_NEAREST_PATHS = 32


def integrands_in(formulas: Formulas, node: Expression) -> list[Expression]:
    """Return what a part of f integrates over time, in readings or in states without noise."""
    coefficients, used = formulas.coefficients, names_in(node)
    readings = [each for name, each in formulas.functional.by_name.items() if name in used]
    used = used.union(*(names_in(each.expression) for each in readings))
    rows = enumerate(zip(coefficients.a, coefficients.b, strict=True))
    drifts = [a for i, (a, b) in rows if state_name(i) in used and all(map(is_zero, b))]
    return drifts + [each.expression for each in readings if isinstance(each, Mean | Integral)]


def measure_time(trial: TrialValues, integrands: list[Expression], distances: Floats) -> bool:
    """Say whether one of them jumps, or is mostly flat on the true paths at the least distances."""
    varying = [each for each in integrands if trial.varies(each)]
    if not varying or applies(JUMPS, varying):
        return bool(varying)
    nearest = np.argsort(distances)[:_NEAREST_PATHS]
    for values in trial.parts(varying, trial.paths.finest):
        changes = np.nan_to_num(abs(np.diff(values)), posinf=0)
        if np.median(changes[nearest]) <= _FLAT * np.sqrt(np.mean(changes**2)):
            return True
    return False
