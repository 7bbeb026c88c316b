"""A stop or an extreme that reacts to a thin band of the states, as abs(x) < 1e-9 does.

A true path that passes such a band has been in it. A grid's path steps over it, on every level.
So one breakpoint of each trial path is moved into the band, and then just beside it.
"""

import functools
from collections.abc import Iterator

import numpy as np

from ibc.expressions.algebra import apply, minus
from ibc.expressions.numeric import Plan
from ibc.expressions.tree import COMPARISONS, Call, Expression, walk
from problems.convergence.boundaries import bisected, states_at
from problems.convergence.overshoots import SHRUNK, TIE, bias_that_stays
from problems.convergence.trial_paths import FEW_PATHS, TrialPaths
from problems.formulas.form_checks import is_continuous, states_in
from problems.formulas.functional import Functional, Stop
from problems.formulas.names import Floats, values_at

# A band is thin if a step of the search's finest level is this many times as wide.
_THIN = 100
_MOST_MARGINS = 16


def _margins(parts: list[Expression]) -> Iterator[tuple[Expression, Expression]]:
    """Yield each part with each quantity in it whose zero may lie in such a band."""
    for part in parts:
        for node in dict.fromkeys(walk(part)):
            if isinstance(node, Call) and node.function in (*COMPARISONS, "abs", "^"):
                is_a_test = node.function in COMPARISONS
                margin = minus(*node.arguments) if is_a_test else node.arguments[0]
                if states_in(margin) and is_continuous(margin):
                    yield part, margin


def _bias(
    f: Functional, trial: TrialPaths, part: Expression, margin: Expression, beside: float
) -> float:
    paths = trial.by_level[trial.finest]
    rows, points, step = np.arange(len(paths)), paths.shape[1], f.horizon / 2**trial.finest
    is_above = Stop(apply(">", margin, 0))
    above = is_above(paths, np.arange(points) * step) == 1
    # Half of the paths take their first crossing, and the others a later one, for time windows.
    earliest = rows // 2 % 2 * (rows * 7 % points)
    crosses = np.diff(above) & (np.arange(1, points) > earliest[:, None])
    ends = crosses.argmax(axis=1) + 1
    side = above[rows, ends]

    def has_crossed(x: Floats, _: object) -> Floats:
        return np.asarray(is_above(x, ends * step) == side)

    inside = bisected(has_crossed, paths, ends, step) + TIE
    near = functools.cache(lambda offset: states_at(paths, inside + offset))
    own, *sides = (
        values_at(Plan([part]), near(e), ends * step)[:, 0] for e in (0, beside, -beside)
    )
    peaks = crosses.any(axis=1) & ((own - sides[0]) * (own - sides[1]) > 0)
    if peaks.sum() < FEW_PATHS:
        return 0

    def moved(offset: float) -> Floats:
        changed = paths.copy()
        changed[peaks, ends[peaks]] = near(offset)[peaks]
        return f(changed)

    return bias_that_stays(trial, *map(moved, (0, SHRUNK * beside, beside)))


def bias_of_thin_bands(f: Functional, trial: TrialPaths, level: int) -> float:
    """Return the bias from bands that the steps of this level pass over."""
    parts = [each.expression for each in f.readings if each.is_extreme]
    margins = [*_margins([*dict.fromkeys(parts + ([f.stop] if f.stop else []))])][:_MOST_MARGINS]
    beside = 2 ** min(0, (trial.finest - level) / 2) / _THIN
    return max((_bias(f, trial, part, e, beside) for part, e in margins), default=0)
