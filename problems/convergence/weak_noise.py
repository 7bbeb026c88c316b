"""The level at which the drift's own error is smaller than the noise.

On coarser grids all paths may lie on one side of a threshold that true paths reach, or all stop at
the same breakpoint. Their levels then agree on a wrong value.
"""

import math

import numpy as np

from ibc.expressions.numeric import Plan
from ibc.expressions.tree import substitute
from problems.convergence.trial_points import drift_paths, quantities_in
from problems.formulas.form_checks import KINKS, applies
from problems.formulas.functional import Stop
from problems.formulas.names import Floats, reading_name, values_at
from problems.formulas.sde_formulas import Formulas

# The error is measured on the first level, and then, if it may matter, on the second. A problem
# with over _MANY_ENTRIES coefficients gets only the first.
_QUICK_LEVEL = 3
_FINEST_TRIED_LEVEL = 8
_MANY_ENTRIES = 10_000
_DEEPEST_LEVEL = 16
_ROUNDING = 1e-9
# The share of the horizon whose noise is taken to make up a mean-reverting state's spread.
_WHILE = 1 / 8


def _error(formulas: Formulas, x0: tuple[float, ...], quantities: Plan, level: int) -> float:
    """Return the largest error of Euler's path without noise, in deviations of a quantity."""
    coefficients, f = formulas.coefficients, formulas.functional
    times = np.linspace(0, f.horizon, 2 ** (level + 1) + 1)
    coarse, fine = (drift_paths(coefficients, x0, f.horizon, k)[:, 0] for k in (level, level + 1))
    # Pushes of one deviation show how far the noise gets, also through other states.
    b = np.nan_to_num(coefficients.diffusion(fine, times)).swapaxes(1, 2)
    pushed = drift_paths(coefficients, x0, f.horizon, level + 1, b / math.sqrt(f.horizon))
    # A steady push understates the spread of a state that reverts to its mean, so recent noise
    # counts too.
    shaken = fine[:, None] + b * np.sqrt(np.minimum(times, _WHILE * f.horizon))[:, None, None]
    path, times = fine[::2], times[::2]
    true = values_at(quantities, path, times)

    def distance(paths: Floats) -> Floats:
        moves = [values_at(quantities, each, times) - true for each in paths[::2].swapaxes(0, 1)]
        return np.asarray(np.linalg.norm(moves, axis=0))

    noise = np.fmax(distance(pushed), distance(shaken))
    errors = 2 * abs(values_at(quantities, coarse, times) - true)
    if f.stop is not None and (stops := np.flatnonzero(Stop(f.stop)(path, times))).size:
        # The stop may come up to a step late.
        end = max(1, stops[0])
        errors[end] += np.where(noise[end], abs(true[end] - true[end - 1]), 0)
        errors[end + 1 :] = 0
    return float(np.where(errors > _ROUNDING * abs(true).max(axis=0), errors / noise, 0).max())


def weak_noise_level(
    formulas: Formulas, x0: tuple[float, ...], coarse: int, harmless: float
) -> int:
    """Return the level that is needed, or 0 if `coarse` errs by at most `harmless` deviations."""
    f = formulas.functional
    inner = {reading_name(k): each.expression for k, each in enumerate(f.readings)}
    kinked = (each for each in formulas.coefficients.entries if applies(KINKS, [each]))
    parts = [substitute(f.expression, inner), *([f.stop] if f.stop else []), *kinked]
    if not (quantities := quantities_in(parts)):
        return 0
    is_large = len(formulas.coefficients.entries) > _MANY_ENTRIES
    finest = _QUICK_LEVEL if is_large else _FINEST_TRIED_LEVEL
    for level in sorted({min(coarse, _QUICK_LEVEL), min(coarse, finest)}):
        with np.errstate(all="ignore"):
            error = _error(formulas, x0, Plan(quantities), level) / harmless
        if not error > 2 ** (coarse - level):
            return 0
    return math.ceil(min(level + math.log2(error) + 1, _DEEPEST_LEVEL))
