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
from problems.formulas import TIME, Floats, Formulas, state_name
from problems.probes import drift_path, near_the_start

# Jumps are sought between this many times, and then placed on the grid of this level.
_TRIED_TIMES = 1 << 12
_FINEST_LEVEL = 28
_MOST_JUMPS = 64
# A window counts as short if it is this many times shorter than the time before it.
_SHORT_WINDOW = 8
# A coefficient's date is out of sight if the last two levels have left it on the same breakpoint.
_STALLED = 0.75


@attrs.frozen
class Switches:
    """Dates as shares of the horizon.

    Each date of the `coefficients` has a weight: moving it by δ moves a state's law by about
    weight·δ of its standard deviation.
    """

    conditions: tuple[float, ...]
    coefficients: dict[float, float]

    def misplaced(self, level: int) -> float:
        """The bias that the grid of this level may hide, as a share of f's standard deviation."""
        h, found = 2.0**-level, [0.0]
        gaps = np.diff([0, *self.conditions, 1])
        for date, gap in zip(self.conditions, np.minimum(gaps[:-1], gaps[1:]), strict=True):
            if offset := date / h % 1:
                # The chance to cross within a short window grows like the root of its length.
                shift = max(offset, 1 - offset) * h
                found.append(shift / math.sqrt(date * min(date, max(shift, _SHORT_WINDOW * gap))))
        for date, weight in self.coefficients.items():
            if (delay := -date / h % 1) > _STALLED:
                found.append(weight * delay * h)
        return max(found)


@functools.lru_cache(maxsize=8)
def switches_of(formulas: Formulas, x0: tuple[float, ...]) -> Switches:
    """Find the jumps that depend on nothing but the time, and states that no noise reaches."""
    coefficients, f = formulas.coefficients, formulas.functional
    conditions = _dates(formulas, x0, f.path_conditions, COMPARISONS)
    dates = _dates(
        formulas, x0, coefficients.entries, (*COMPARISONS, "floor", "ceil", "sign", "mod")
    )[:_MOST_JUMPS]
    weights = _weights(formulas, x0, dates) if dates else []
    return Switches(conditions, dict(zip(dates, weights, strict=True)))


def _clocks(formulas: Formulas, x0: tuple[float, ...], shares: Floats) -> dict[str, Floats]:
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
            return np.asarray(np.nan_to_num(evaluate(node, _clocks(formulas, x0, shares))))

    for node in list(nodes)[:_MOST_JUMPS]:
        width, tried = 1 / _TRIED_TIMES, np.linspace(0, 1, _TRIED_TIMES + 1)
        low = tried[np.flatnonzero(np.diff(values(node, tried)))]
        before = values(node, low)
        while width > 2.0 ** -(_FINEST_LEVEL + 4):
            width /= 2
            low = np.where(values(node, low + width) == before, low + width, low)
        found.update((np.round(low * 2**_FINEST_LEVEL) / 2**_FINEST_LEVEL).tolist())
    return tuple(sorted(found - {0, 1}))


def _weights(formulas: Formulas, x0: tuple[float, ...], dates: tuple[float, ...]) -> list[float]:
    """Compare each jump of the coefficients with all the noise that a state gets."""
    coefficients = formulas.coefficients
    horizon, ends = formulas.functional.horizon, np.array([0, *dates, 1])
    near = near_the_start(coefficients, x0, horizon)

    def at(share: float) -> tuple[Floats, Floats]:
        clocks = _clocks(formulas, x0, np.array([share]))
        x = np.array([[clocks.get(state_name(i), [each])[0] for i, each in enumerate(near)]])
        time = share * horizon
        a, b = coefficients.drift(x, time)[0], coefficients.diffusion(x, time)[0]
        return a * horizon, b * math.sqrt(horizon)

    def weight(date: float) -> float:
        (a, b), (later_a, later_b) = (at(date + side * 2.0**-_FINEST_LEVEL) for side in (-1, 1))
        variance = np.linalg.norm(later_b - b, axis=1) * np.linalg.norm(later_b + b, axis=1)
        each = abs(later_a - a) / spread + variance / spread**2 / 2
        return float(np.nan_to_num(each, posinf=0).max())

    with np.errstate(all="ignore"):
        pieces = [at(share) for share in (ends[1:] + ends[:-1]) / 2]
        noise = np.sqrt(np.diff(ends) @ [(b**2).sum(axis=1) for _, b in pieces])
        spread = np.where(noise, noise, np.diff(ends) @ [abs(a) for a, _ in pieces])
        return [*map(weight, dates)]
