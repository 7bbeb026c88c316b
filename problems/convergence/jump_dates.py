"""The dates at which a condition or a coefficient jumps, and the bias from moving them to a grid.

A date at 0.499 falls on the breakpoint 0.5 for nine levels, whose means show nothing of that.
"""

import functools
import math
from collections.abc import Iterable

import attrs
import numpy as np

from ibc.expressions.algebra import apply
from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import COMPARISONS, Call, Expression, names_in, walk
from problems.convergence.trial_points import drift_path, near_the_start
from problems.formulas.names import TIME, Floats
from problems.formulas.sde_formulas import Formulas

# Jumps are sought between _TRIED_TIMES even times, and then located to a step of _FINEST_LEVEL.
_TRIED_TIMES = 1 << 12
_FINEST_LEVEL = 28
_MOST_JUMPS = 256
# A window is short if the ratio of its start to its length is above this.
_SHORT_WINDOW = 8
# The number of levels running that must move a date to the same breakpoint for their means to
# show nothing of the shift.
_STALLED_LEVELS = 3
_MOST_NUMBERS = 1 << 22


@attrs.frozen(eq=False)
class JumpDates:
    """The dates of the `conditions` and those of the `coefficients`, as shares of the horizon.

    Each of the second has a row of `weights`: moving it by δ moves the mean or the spread of a
    state by about weight·δ of its standard deviation. `carries` is the largest distance, in
    standard deviations, by which the drift moves a state over the horizon.
    """

    conditions: tuple[float, ...]
    coefficients: Floats
    weights: Floats
    carries: float

    def hidden_bias(self, level: int, spread: float, size: float, expects_rare: bool) -> float:
        """The bias that the grid of this level may hide, if f has this standard deviation.

        `size` is that, or f's mean if it grows until a deadline. Unless the search `expects_rare`
        corrections, their means are trusted to show the bias from a coefficient's date, if one of
        the last levels has moved it.
        """
        h, found = 2.0**-level, []
        gaps = np.diff([0, *self.conditions, 1])
        for date, gap in zip(self.conditions, np.minimum(gaps[:-1], gaps[1:]), strict=True):
            if offset := date / h % 1:
                shift = max(offset, 1 - offset) * h
                # The chance to cross within a short window grows like the root of its length.
                window = min(date, max(shift, _SHORT_WINDOW * gap))
                rate = max(size / math.sqrt(window), spread * self.carries) / math.sqrt(date)
                found.append(rate * shift)
        breakpoints = np.ceil(self.coefficients / h)
        is_stalled = breakpoints % 2 ** (_STALLED_LEVELS - 1) == 0
        delays = (breakpoints * h - self.coefficients) * (is_stalled | expects_rare)
        return max([*found, spread * float(abs(delays @ self.weights).max())])


@functools.lru_cache(maxsize=8)
def jump_dates_of(formulas: Formulas, x0: tuple[float, ...]) -> JumpDates:
    """Find the jumps that depend on nothing but the time, and states that no noise reaches."""
    coefficients, f = formulas.coefficients, formulas.functional
    conditions = _dates(formulas, x0, f.path_conditions, COMPARISONS)
    jumps = (*COMPARISONS, "floor", "ceil", "sign", "mod")
    most = _MOST_NUMBERS // len(coefficients.entries)
    dates = np.array(_dates(formulas, x0, coefficients.entries, jumps)[:most])
    if not (conditions or dates.size):
        return JumpDates((), dates, np.zeros((0, 1)), 0)
    with np.errstate(all="ignore"):
        return JumpDates(conditions, dates, *_weights(formulas, x0, dates))


def clocks_at(formulas: Formulas, x0: tuple[float, ...], shares: Floats) -> dict[str, Floats]:
    """The values at these shares of the horizon, of the time and of the states without noise."""
    coefficients, horizon = formulas.coefficients, formulas.functional.horizon
    found = {TIME: shares * horizon}
    if quiet := coefficients.quiet_states:
        path = drift_path(coefficients, x0, horizon)
        grid = np.linspace(0, 1, len(path))
        found |= {name: np.interp(shares, grid, path[:, int(name[1:])]) for name in quiet}
    return found


def _dates(
    formulas: Formulas, x0: tuple[float, ...], parts: Iterable[Expression], jumps: Iterable[str]
) -> tuple[float, ...]:
    known, found = formulas.coefficients.quiet_states | {TIME}, set[float]()
    nodes = dict.fromkeys(
        apply("floor", apply("/", *node.arguments)) if node.function == "mod" else node
        for part in dict.fromkeys(parts)
        for node in walk(part)
        if isinstance(node, Call) and node.function in jumps and set() < names_in(node) <= known
    )

    def values(node: Expression, shares: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(evaluate(node, clocks_at(formulas, x0, shares))))

    for node in list(nodes)[:_MOST_JUMPS]:
        width, tried = 1 / _TRIED_TIMES, np.linspace(0, 1, _TRIED_TIMES + 1)
        low = tried[np.flatnonzero(np.diff(values(node, tried)))]
        before = values(node, low)
        while width > 2.0 ** -(_FINEST_LEVEL + 4):
            width /= 2
            low = np.where(values(node, low + width) == before, low + width, low)
        found.update((np.round(low * 2**_FINEST_LEVEL) / 2**_FINEST_LEVEL).tolist())
    return tuple(sorted(found - {0, 1}))


def _weights(formulas: Formulas, x0: tuple[float, ...], dates: Floats) -> tuple[Floats, float]:
    """Compare each jump of the coefficients, and the drift, with all the noise of a state."""
    coefficients, horizon = formulas.coefficients, formulas.functional.horizon
    near, ends = near_the_start(coefficients, x0, horizon), np.array([0, *dates, 1])

    def at(shares: Floats) -> tuple[Floats, Floats]:
        clocks, x = clocks_at(formulas, x0, shares), np.tile(near, (len(shares), 1))
        for name in coefficients.quiet_states:
            x[:, int(name[1:])] = clocks[name]
        a, b = coefficients.drift(x, clocks[TIME]), coefficients.diffusion(x, clocks[TIME])
        return a * horizon, b * math.sqrt(horizon)

    a, b = at((ends[1:] + ends[:-1]) / 2)
    noise, moves = np.sqrt(np.diff(ends) @ (b**2).sum(axis=2)), np.diff(ends) @ abs(a)
    spread = np.where(noise, noise, moves)
    scaled = np.nan_to_num(b / spread[:, None])
    # The variance of the sum of the states shows a jump of their correlation.
    variances = (np.concatenate([scaled, scaled.sum(axis=1, keepdims=True)], 1) ** 2).sum(axis=2)
    weights = np.diff(np.hstack([a / spread, variances / 2]), axis=0)
    carries = np.nan_to_num(moves / noise, posinf=0).max()
    return np.nan_to_num(weights, posinf=0, neginf=0), float(carries)
