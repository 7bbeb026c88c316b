"""The part of E f that lies on paths too far out for any sample to meet.

A price with σ²T = 30 has half of its mean beyond 5.5 deviations. Beside other noise, the samples
show no sign of that. So f is tried on Brownian paths that are pushed far out in one direction.
"""

import math

import numpy as np

from ibc.expressions.tree import Call, Expression, Number, walk
from problems.convergence.trial_points import directions_of, euler_paths, near_the_start
from problems.formulas.form_checks import applies
from problems.formulas.names import Floats
from problems.formulas.sde_formulas import Formulas

# Limits on the states or Brownian motions, and on the level of the paths.
_MOST_STATES = 16
_LEAST_LEVEL = 4
_DEEPEST_LEVEL = 10
# Paths are tried up to here, where the normal density is still a float.
_MOST_DEVIATIONS = 36
# From this power on, a polynomial counts as growing fast.
_HIGH_POWER = 4


def _grows_fast(part: Expression) -> bool:
    powers = (e.arguments[1] for e in walk(part) if isinstance(e, Call) and e.function == "^")
    is_high = any(not isinstance(each, Number) or each.value >= _HIGH_POWER for each in powers)
    return is_high or applies(("exp", "sinh", "cosh"), [part])


def _values(formulas: Formulas, x0: tuple[float, ...], ends: Floats, level: int) -> Floats:
    """f on Euler's paths, for Brownian motions that zigzag to these ends, in deviations."""
    f, steps = formulas.functional, 2**level
    # Each pair of steps goes out and back, so that the path has Brownian quadratic variation.
    out = np.sign(np.sin(np.outer(np.arange(1, steps // 2 + 1) ** 2, np.arange(ends.shape[1]) + 1)))
    zigzag = np.stack([out, -out], axis=1).reshape(steps, 1, 1, -1)
    increments = (ends / math.sqrt(steps) + zigzag) * math.sqrt(f.horizon / steps)
    return f(euler_paths(formulas.coefficients, x0, f.horizon, increments))


def mean_beyond(formulas: Formulas, x0: tuple[float, ...], deviations: float, stable: int) -> float:
    """Estimate what paths beyond these deviations add to E f, along the worst direction.

    `stable` is a level on which the scheme is. The result is 0 if nothing grows exponentially,
    or if the problem is too large or too stiff to try.
    """
    coefficients, f = formulas.coefficients, formulas.functional
    if max(len(x0), len(coefficients.b[0])) > _MOST_STATES or stable + 2 > _DEEPEST_LEVEL:
        return 0
    with np.errstate(all="ignore"):
        near = near_the_start(coefficients, x0, f.horizon)
        b, doubled = coefficients.diffusion(np.array([near, 2 * near]), f.horizon / 2)
        # This is σ²T for a price, and 0 for additive noise.
        variance = np.nan_to_num(((doubled - b) ** 2).sum(axis=1) / near**2).max() * f.horizon
        parts = (f.expression, *{each.expression for each in f.readings})
        if variance < 1 and not any(map(_grows_fast, parts)):
            return 0
        level = max(_LEAST_LEVEL, stable + 2, math.log2(1 + 8 * variance))
        level = math.ceil(min(level, _DEEPEST_LEVEL))
        reach = np.arange(deviations + 0.5, _MOST_DEVIATIONS)
        directions = directions_of(b)
        ends = (directions[:, None] * reach[:, None]).reshape(-1, directions.shape[1])
        ends = np.vstack([0 * ends[0], ends])
        # Take the smaller gain of two levels, so that a scheme that blows up on one does not count.
        found = [_values(formulas, x0, ends, each) for each in (level, level + 1)]
        gains = np.nan_to_num([abs(each[1:] - each[0]) for each in found], posinf=0).min(axis=0)
        density = np.exp(-(reach**2) / 2) / math.sqrt(2 * math.pi)
        return float((gains.reshape(len(directions), -1) @ density).max())
