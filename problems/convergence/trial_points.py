"""Points and paths at which formulas are tried before any sample is taken. They draw no bits."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from ibc.expressions.algebra import minus
from ibc.expressions.numeric import Plan
from ibc.expressions.tree import COMPARISONS, Call, Expression, Name, walk
from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import is_continuous, states_in
from problems.formulas.names import Floats, values_at

_DRIFT_LEVEL = 8
_MOST_QUANTITIES = 64
# These operations have no threshold and no flat stretch, so their arguments need no probing.
_ARITHMETIC = ("+", "neg", "*", "/", "^")
# A slope is taken over this share of the horizon.
INSTANT = 2.0**-20


def quantities_in(parts: Iterable[Expression]) -> tuple[Expression, ...]:
    """Return what a threshold, a kink or another function is applied to, and the states in it."""
    found = dict[Expression, None]()
    for node in walk(*parts):
        if isinstance(node, Call) and node.function not in _ARITHMETIC:
            first, *others = node.arguments
            is_compared = node.function in (*COMPARISONS, "max", "min")
            own = [minus(first, each) for each in others] if is_compared else [first]
            found |= dict.fromkeys(each for each in own if len(found) < _MOST_QUANTITIES)
    names = sorted({name for each in found for name in states_in(each) if name[1:].isdigit()})
    smooth = (each for each in found if is_continuous(each) and set() < states_in(each) <= {*names})
    return tuple(dict.fromkeys([*map(Name, names), *smooth]))


def noises_of(
    quantities: Plan, coefficients: Coefficients, x: Floats, time: float, horizon: float
) -> Floats:
    """Return the slopes (m, d) of m quantities along each Brownian motion, at this point."""
    step = math.sqrt(horizon) * INSTANT
    moved = x + step * coefficients.diffusion(x[None], time)[0].T
    change = values_at(quantities, moved, time) - values_at(quantities, x[None], time)
    return np.asarray(change.T / step)


def near_the_start(coefficients: Coefficients, x0: tuple[float, ...], horizon: float) -> Floats:
    """Return a point near x0 but not at it, where a factor may vanish."""
    shifts = coefficients.scales(x0, horizon) / 10 / np.arange(1, len(x0) + 1)
    return np.asarray(1.1 * np.array(x0) + shifts)


def euler_paths(
    coefficients: Coefficients, x0: tuple[float, ...], horizon: float, increments: Floats
) -> Floats:
    """Return Euler's paths (n, steps·m + 1, r) for Brownian increments (steps, m, n, d).

    A step has m parts, over all of which the coefficients keep their values.
    """
    steps, m, count, noises = increments.shape
    h, points = horizon / steps, np.empty((steps * m + 1, count, len(x0)))
    points[0] = x0
    for k, each in enumerate(increments):
        a, b = coefficients.both(points[k * m], k * h)
        moves = sum((b[..., j] * each[..., j, None] for j in range(noises)), a * (h / m))
        for j in range(k * m, (k + 1) * m):
            np.add(points[j], moves[j % m], out=points[j + 1])
    return points.swapaxes(0, 1)


def drift_paths(
    coefficients: Coefficients,
    x0: tuple[float, ...],
    horizon: float,
    level: int,
    pushes: Floats | None = None,
) -> Floats:
    """Return Euler's paths (steps + 1, n, r) without noise. `pushes` of that shape add drift."""
    pushes = np.zeros((2**level, 1, len(x0))) if pushes is None else pushes
    h, paths = horizon / 2**level, [np.array(x0) + 0 * pushes[0]]
    with np.errstate(all="ignore"):
        for k in range(2**level):
            paths.append(paths[-1] + (coefficients.drift(paths[-1], k * h) + pushes[k]) * h)
    return np.array(paths)


@functools.lru_cache(maxsize=8)
def drift_path(coefficients: Coefficients, x0: tuple[float, ...], horizon: float) -> Floats:
    """Return a fine path (steps + 1, r) of the drift alone."""
    return drift_paths(coefficients, x0, horizon, _DRIFT_LEVEL)[:, 0]


def directions_of(diffusion: Floats) -> Floats:
    """Return unit vectors both ways along each noise, each state's noise and their sum, and 0."""
    rows = diffusion / np.linalg.norm(diffusion, axis=1, keepdims=True)
    rows = np.vstack([np.eye(diffusion.shape[1]), rows, np.nansum(rows, axis=0)])
    rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return np.unique(np.vstack([rows, -rows, 0 * rows[0]]), axis=0)
