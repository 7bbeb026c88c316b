"""A stop or an extreme that reacts to a thin band of the states, as abs(x) < 1e-9 does.

A true path that passes such a band has been in it. A grid's path steps over it, on every level.
So one breakpoint of each trial path is moved into the band, and then just beside it.
"""

import functools
import math

import numpy as np

from ibc.expressions.algebra import ONE, ZERO, apply, minus, times
from ibc.expressions.numeric import Plan
from ibc.expressions.tree import COMPARISONS, Call, Expression, Name, Number, rewrite, walk
from problems.convergence.boundaries import bisected, states_at
from problems.convergence.overshoots import SHRUNK, TIE, bias_that_stays
from problems.convergence.trial_paths import FEW_PATHS, TrialPaths
from problems.formulas.form_checks import is_continuous, states_in
from problems.formulas.functional import Functional, Stop
from problems.formulas.names import Floats, state_name, values_at

# A band is thin if a step of the search's finest level is this many times as wide.
_THIN = 100
_MOST_MARGINS = 16


def _middle_of_a_band(node: Expression) -> tuple[Expression, Expression] | None:
    """Return a margin whose zero may lie in such a band, and the part's value at that zero.

    No float need lie on the zero, so the value is put in and not computed.
    """
    match node:
        case Call("abs", (inner,)):
            return inner, ZERO
        case Call("^", (base, Number(power))):
            return base, ZERO if power > 0 else node
        case Call("mod", (a, b)):
            return apply("sin", times(math.pi, apply("/", a, b))), ZERO
        case Call("cos" | "sin" | "tan" as function, (angle,)):
            return apply("sin" if function == "cos" else "cos", angle), node
        case Call("/", (_, below)):
            return below, node
        case Call(function, (a, b)) if function in COMPARISONS:
            return minus(a, b), {"==": ONE, "!=": ZERO}.get(function, node)
    return None


def _bias(
    f: Functional, trial: TrialPaths, part: Expression, node: Expression, beside: float
) -> float:
    margin, middle = _middle_of_a_band(node) or (ZERO, ZERO)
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

    # A pole has its two signs on its two sides, and a path first meets the one before it.
    is_a_pole = isinstance(node, Call) and node.function in ("/", "tan")
    inside = bisected(has_crossed, paths, ends, step) + (-TIE if is_a_pole else TIE)
    # One more state is 1 at the breakpoint that lies in the middle of the band.
    is_there = Name(state_name(paths.shape[2]))
    there = functools.partial(rewrite, replaced={node: apply("where", is_there, middle, node)})
    offsets = 0, SHRUNK * beside, beside, -beside
    near = {e: np.insert(states_at(paths, inside + e), paths.shape[2], e == 0, 1) for e in offsets}
    own, _, *sides = (values_at(Plan([there(part)]), x, ends * step)[:, 0] for x in near.values())
    peaks = crosses.any(axis=1) & ((own - sides[0]) * (own - sides[1]) > 0)
    if peaks.sum() < FEW_PATHS:
        return 0

    def moved(offset: float) -> Floats:
        changed = np.insert(paths, paths.shape[2], 0, 2)
        changed[peaks, ends[peaks]] = near[offset][peaks]
        return f.with_parts(there)(changed)

    return bias_that_stays(trial, *map(moved, offsets[:3]))


def bias_of_thin_bands(f: Functional, trial: TrialPaths, level: int) -> float:
    """Return the bias from bands that the steps of this level pass over."""
    parts = [each.expression for each in f.readings if each.is_extreme]
    tried = [
        (part, node)
        for part in dict.fromkeys(parts + ([f.stop] if f.stop else []))
        for node in dict.fromkeys(walk(part))
        if (found := _middle_of_a_band(node)) and states_in(found[0]) and is_continuous(found[0])
    ]
    beside = 2 ** min(0, (trial.finest - level) / 2) / _THIN
    return max((_bias(f, trial, *each, beside) for each in tried[:_MOST_MARGINS]), default=0)
