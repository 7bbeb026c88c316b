"""Conditions that hold only at single dates, as mod(t, 1) <= 0 does, and the dates that grids miss.

A stop or an extreme sees such a date only if a breakpoint falls on it. All levels miss the others.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ibc.expressions.algebra import apply, minus, times
from ibc.expressions.numeric import NUMPY, evaluate
from ibc.expressions.tree import Call, Expression, Name, names_in, rewrite, walk
from problems.convergence.branches import innermost_tests
from problems.convergence.jump_dates import clocks_at
from problems.convergence.trial_points import near_the_start
from problems.formulas.names import TIME, Floats, state_name
from problems.formulas.sde_formulas import Formulas

_TRIED_TIMES = 1 << 12
_MOST_DATES, _MOST_CONDITIONS = 512, 64
# A condition that lasts for less than this share of the horizon holds at an instant.
_INSTANT = 2.0**-17
# A margin is 0 at a date if it is below this share of its size an instant away.
_NEAR = 0.1
# Every search that has `t` in it sees the breakpoints of this level.
_SEEN_LEVEL = 10
# The number of ways in which the conditions on states are taken to hold or to fail.
_CASES = 32


def _nearest_dates(margin: Callable[[Floats], Floats]) -> Floats:
    """Return the shares of the horizon at which a margin comes nearer to 0 than on either side."""
    dates, width = np.linspace(0, 1, _TRIED_TIMES + 1), 1 / _TRIED_TIMES
    sizes = abs(margin(dates))
    dates = dates[1:-1][(sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] <= sizes[2:])][:_MOST_DATES]
    while dates.size and width > _INSTANT**2:
        around = dates[:, None] + width * np.linspace(-1, 1, 17)
        dates, width = around[range(len(dates)), abs(margin(around)).argmin(axis=1)], width / 8
    return dates


def _missed_in(formulas: Formulas, x0: tuple[float, ...], part: Expression, sign: int) -> Floats:
    """Return the dates that no grid has, on which sign·part is larger than on either side."""
    clocks, horizon = functools.partial(clocks_at, formulas, x0), formulas.functional.horizon
    tests = innermost_tests(part)
    timed = [e for e in tests if set() < names_in(e) <= formulas.coefficients.quiet_states | {TIME}]
    if not (timed := timed[:_MOST_CONDITIONS]):
        return np.zeros(0)

    def value(node: Expression, shares: Floats) -> Floats:
        return np.broadcast_to(evaluate(node, clocks(shares)), shares.shape)

    margins = {each: functools.partial(value, minus(*each.arguments)) for each in timed}
    rounded = [
        e.arguments[0] for e in walk(*timed) if isinstance(e, Call) and e.function == "floor"
    ]
    wholes = [functools.partial(value, apply("sin", times(math.pi, each))) for each in rounded]
    dates = np.concatenate([*map(_nearest_dates, (*margins.values(), *wholes))])[:_MOST_DATES, None]
    # A date that the user means is most often a short decimal.
    typed = clocks(dates) | {TIME: np.round(dates * horizon, 7 - round(math.log10(horizon)))}
    breakpoints = np.round(dates * 2**_SEEN_LEVEL) / 2**_SEEN_LEVEL
    # Each condition on the time has four values: before a date, after it, at the nearest
    # breakpoint, and on the date itself.
    shares, truths = np.hstack([dates - _INSTANT, dates + _INSTANT, breakpoints, dates]), {}
    for each in timed:
        sizes, own = abs(margins[each](shares)), value(each, shares).copy()
        ties = sizes[:, 3] < _NEAR * sizes[:, :2].min(axis=1)
        there = np.where(own[:, 0] == own[:, 1], 1 - own[:, 0], NUMPY[each.function](0, 0))
        own[:, 3] = np.where(ties, there, evaluate(each, typed)[:, 0])
        truths[each] = own[..., None]
    for k, each in enumerate(e for e in tests if e not in timed):
        truths[each] = (np.sin((k + 2) * np.arange(_CASES) ** 2) >= 0).astype(float)
    near = near_the_start(formulas.coefficients, x0, horizon)
    names = {state_name(i): x for i, x in enumerate(near)} | clocks(dates[..., None])
    names |= {f"test{k}": each for k, each in enumerate(truths.values())}
    replaced: dict[Expression, Expression] = {e: Name(f"test{k}") for k, e in enumerate(truths)}
    found = np.broadcast_to(
        evaluate(rewrite(part, replaced=replaced), names), (len(dates), 4, _CASES)
    )
    differs = sign * (found[:, 3:] - found[:, :3]) > 0
    return np.asarray(dates[differs.all(axis=1).any(axis=1), 0] * horizon)


def missed_instant(formulas: Formulas, x0: tuple[float, ...]) -> float | None:
    """Return the first date at which the stop or an extreme has a value that no grid shows."""
    f = formulas.functional
    parts = [(e.expression, 1 if e.combine == "max" else -1) for e in f.readings if e.is_extreme]
    parts += [(apply("!=", f.stop, 0), 1)] if f.stop else []
    with np.errstate(all="ignore"):
        found = [date for part in dict.fromkeys(parts) for date in _missed_in(formulas, x0, *part)]
    return float(min(found)) if found else None
