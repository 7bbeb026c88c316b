"""How fine a grid must be to resolve the time that paths take to meet their stop."""

import math

import numpy as np

from ibc.expressions.tree import Expression
from problems.convergence.trial_points import directions_of
from problems.formulas.coefficients import Coefficients
from problems.formulas.functional import Stop

# A level resolves the stop if no straight path meets it within _STEPS steps, even one that is
# _DEVIATIONS standard deviations out by then.
_STEPS = 4
_DEVIATIONS = 3
# That test is strict. The result is this number of levels coarser, where a few paths in a hundred
# stop in their first step.
_LEVELS_TO_SPARE = 3
# Paths that stop at once even on _DEEPEST_LEVEL start on the boundary, and no level resolves that.
# The result is then _LEVEL_ON_THE_BOUNDARY.
_DEEPEST_LEVEL = 60
_LEVEL_ON_THE_BOUNDARY = 16


def stopping_level(
    coefficients: Coefficients, stop: Expression, x0: tuple[float, ...], horizon: float
) -> int:
    """Return the level from which on nearly all paths take several steps to stop.

    On coarser grids they may all stop at the first breakpoint, level after level. No bits are
    drawn for this: Euler's steps follow some straight Brownian paths.
    """
    with np.errstate(all="ignore"):
        directions = directions_of(coefficients.diffusion(np.array([x0]), 0)[0])

        def is_resolved(level: int) -> bool:
            h, x = horizon / 2**level, np.tile(x0, (len(directions), 1))
            increments = directions[:, :, None] * _DEVIATIONS * math.sqrt(h / _STEPS)
            for k in range(min(_STEPS, 2**level)):
                noise = (coefficients.diffusion(x, k * h) @ increments)[..., 0]
                x = x + coefficients.drift(x, k * h) * h + noise
                if (Stop(stop)(x, (k + 1) * h) == 1).any():
                    return False
            return True

        # Coarse steps may jump over the stop, so the levels are tried from the finest.
        level = _DEEPEST_LEVEL
        for stride in (6, 1):
            while level >= stride and is_resolved(level - stride):
                level -= stride
    return _LEVEL_ON_THE_BOUNDARY if level == _DEEPEST_LEVEL else max(0, level - _LEVELS_TO_SPARE)
