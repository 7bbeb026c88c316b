"""The level at which the drift's own error is smaller than the noise.

On coarser grids all paths may lie on one side of a threshold that true paths reach, or all stop at
the same breakpoint. Their levels then agree on a wrong value.
"""

import math

import numpy as np

from ibc.expressions.tree import Call, Expression, substitute, walk
from problems.forms import KINKS, applies, states_in
from problems.formulas import Floats, Formulas, Stop, reading_name
from problems.probes import drift_paths

# An error of up to this many deviations shows in the means of the levels.
_HARMLESS_ERROR = 0.5
_QUICK_LEVEL = 3
_FINEST_TRIED_LEVEL = 8
_DEEPEST_LEVEL = 16
_ROUNDING = 1e-9
# These leave no part of f flat, so a change of its argument always shows.
_ARITHMETIC = ("+", "neg", "*", "/", "^")


def _bent_states(formulas: Formulas) -> list[int]:
    """The states that a threshold, a kink or another function is applied to."""
    f = formulas.functional
    inner = {reading_name(k): each.expression for k, each in enumerate(f.readings)}
    parts: list[Expression] = [substitute(f.expression, inner), *([f.stop] if f.stop else [])]
    parts += [each for each in formulas.coefficients.entries if applies(KINKS, [each])]
    calls = (node for part in parts for node in walk(part) if isinstance(node, Call))
    names = set[str]().union(*(states_in(e) for e in calls if e.function not in _ARITHMETIC))
    return sorted(int(name[1:]) for name in names if name[1:].isdigit())


def _errors(formulas: Formulas, x0: tuple[float, ...], states: list[int], level: int) -> float:
    """Return the largest error of Euler's path without noise, in deviations of the state."""
    coefficients, f = formulas.coefficients, formulas.functional
    b = np.nan_to_num(coefficients.diffusion(np.array([x0]), 0)[0])
    coarse = drift_paths(coefficients, x0, f.horizon, level)[:, 0]
    # Pushes of one deviation show how far the noise gets, also through other states.
    pushes = np.vstack([0 * b[:, 0], b.T]) / math.sqrt(f.horizon)
    paths = drift_paths(coefficients, x0, f.horizon, level + 1, pushes)[::2]
    fine, times = paths[:, 0], np.linspace(0, f.horizon, len(paths))
    own = np.outer(np.sqrt(times), np.linalg.norm(b, axis=1))
    noise: Floats = np.maximum(own, np.linalg.norm(paths - fine[:, None], axis=1))
    errors = 2 * abs(coarse - fine)
    if f.stop is not None and (stops := np.flatnonzero(Stop(f.stop)(fine, times))).size:
        # The stop may come up to a step late.
        end = max(1, stops[0])
        errors[end] += np.where(noise[end], abs(fine[end] - fine[end - 1]), 0)
        errors[end + 1 :] = 0
    ratios = np.where(errors > _ROUNDING * abs(fine), errors / noise, 0)
    return float(ratios[:, states].max())


def weak_noise_level(formulas: Formulas, x0: tuple[float, ...], finest: int) -> int:
    """Return the level that is needed, if `finest` is too coarse; and else 0."""
    if not (states := _bent_states(formulas)):
        return 0
    for level in sorted({min(finest, _QUICK_LEVEL), min(finest, _FINEST_TRIED_LEVEL)}):
        with np.errstate(all="ignore"):
            error = _errors(formulas, x0, states, level) / _HARMLESS_ERROR
        if not error > 2 ** (finest - level):
            return 0
    return math.ceil(min(level + math.log2(error) + 1, _DEEPEST_LEVEL))
