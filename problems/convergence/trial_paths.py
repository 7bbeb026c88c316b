"""Euler's paths on a fixed table of noise, scaled up and down so that rare events become common.

An event that lies z deviations out lies z/λ deviations out once the noise is λ times as strong,
whichever way it lies and however many Brownian motions there are. No bits are drawn for this.
"""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from problems.convergence.trial_points import euler_paths
from problems.formulas.names import Floats
from problems.formulas.sde_formulas import Formulas

Flags = NDArray[np.bool_]

# Each group of paths has two factors: for the slow part of its noise, and for the rest. Scaling the
# rest finds short excursions, but also changes what Itô's rule adds to the drift. Weak noise finds
# paths that stay within a corridor. The first groups have the true law.
_TRUE_GROUPS = 4
_FACTORS = np.array(
    [(1, 1)] * _TRUE_GROUPS
    + [(0.6, 0.6)]
    + [(factor, rest) for factor in (1.5, 2.25, 3.4) for rest in (1, factor)]
)
# The number of equal stretches of the horizon. The slow part is a straight line through each.
_STRETCHES = 4
# An event with the chance p in a group with the factor λ has about the true chance p^(λ²). These
# lower powers make the guess err on the high side.
POWERS = _FACTORS[:, 0] ** np.where(_FACTORS[:, 0] < 1, -1.5, 1.3)
# The least number of paths that is more than luck.
FEW_PATHS = 4
# The levels between the first and the finest paths, and the limits on the finest level.
_LEVELS_ABOVE = 5
_LEAST_LEVEL, _DEEPEST_LEVEL, _DEEPEST_IF_STIFF = 7, 12, 15
_FEWEST_IN_A_GROUP, _MOST_IN_A_GROUP = 32, 256
# Limits on steps × coefficients × paths, for the arithmetic, and on steps × coefficients, for the
# calls of NumPy.
_MOST_VALUES = 1 << 23
_MOST_ENTRIES = 1 << 17


@attrs.frozen(eq=False)
class TrialPaths:
    """Paths (n, steps + 1, r) for each level, on the same Brownian motions, in equal groups."""

    by_level: dict[int, Floats]

    @property
    def coarsest(self) -> int:
        """The first level."""
        return min(self.by_level)

    @property
    def finest(self) -> int:
        """The last level, whose paths stand for the true ones."""
        return max(self.by_level)

    @property
    def true_count(self) -> int:
        """The number of paths, at the front, that have the true law."""
        return len(self.by_level[self.finest]) // len(_FACTORS) * _TRUE_GROUPS

    @staticmethod
    def grouped(values: NDArray[Any]) -> NDArray[Any]:
        """Give one value for each path the shape (groups, paths in a group)."""
        return values.reshape(len(_FACTORS), -1)

    def chances(self, happens: Flags) -> Floats:
        """Guess the true chance of an event from each group, given the paths that meet it."""
        return np.asarray(self.grouped(happens).mean(axis=1) ** POWERS)

    def chance_between(self, happens: Flags) -> tuple[float, float]:
        """Return a low and a high guess of an event's chance, given the paths that meet it.

        The low one rests on paths with the true law alone, since scaled noise can overstate it.
        """
        count = int(happens[: self.true_count].sum())
        high = min(float(self.chances(happens).max()), (count + FEW_PATHS) / self.true_count)
        return max(0, count - FEW_PATHS + 1) / self.true_count / 2, high


def _table_of_normals(count: int) -> Floats:
    """Return numbers that pass for independent normals, by Box and Muller's rule on a hash."""
    words = np.arange(1, count // 2 + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    halves = (words ^ (words >> np.uint64(31))).view(np.uint32).reshape(-1, 2)
    first, second = (halves.T.astype(np.float32) + 1) / np.float32(2**32)
    radii, angles = np.sqrt(-2 * np.log(first)), 2 * math.pi * second
    return np.concatenate([radii * np.cos(angles), radii * np.sin(angles)], dtype=np.float64)


def trial_paths(
    formulas: Formulas, x0: tuple[float, ...], first: int, needed: int, is_bridged: bool
) -> TrialPaths | None:
    """Walk the levels from `first` up to one that is `needed`, or to the usual finest.

    A large or stiff problem gets the three finest levels that can be afforded, and the result is
    None if Euler's scheme is not stable on those.
    If a scheme `is_bridged`, it sees what happens between breakpoints, and so these paths show it.
    """
    coefficients, horizon = formulas.coefficients, formulas.functional.horizon
    deepest = first + 2 if _DEEPEST_LEVEL < first + 2 <= _DEEPEST_IF_STIFF else _DEEPEST_LEVEL
    affordable = min(deepest, (_MOST_ENTRIES // len(coefficients.entries)).bit_length() - 1)
    finest = min(max(first + _LEVELS_ABOVE, needed, _LEAST_LEVEL), affordable)
    if finest < 2:
        return None
    steps, noises = 2**finest, len(coefficients.b[0])
    size = _MOST_VALUES // (steps * len(coefficients.entries) * len(_FACTORS))
    size = min(max(size - size % 2, _FEWEST_IN_A_GROUP), _MOST_IN_A_GROUP)
    paths = size * len(_FACTORS)
    normals = _table_of_normals(steps * paths * noises // 2)
    # Each path has its mirror image beside it, so that the table favours neither tail.
    normals = normals.reshape(-1, 1, noises) * np.array([[1], [-1]])
    normals = normals.reshape(_STRETCHES, -1, paths, noises)
    slow = normals.mean(axis=1, keepdims=True)
    of_slow, of_rest = np.repeat(_FACTORS, size, axis=0).T[..., None] * math.sqrt(horizon / steps)
    increments = (of_slow - of_rest) * slow + of_rest * normals

    def walked(level: int) -> Floats:
        points = 2 ** (min(finest, level + _LEVELS_ABOVE) - level) if is_bridged else 1
        parts = increments.reshape(2**level, points, -1, paths, noises).sum(axis=2)
        return euler_paths(coefficients, x0, horizon, parts)

    found = {level: walked(level) for level in range(min(first, finest - 2), finest + 1)}
    if first > finest - 2:
        moves = [np.median(abs(each[:, -1] - each[:, 0]), axis=0) for each in found.values()]
        if not (np.max(moves, axis=0) <= 2 * np.min(moves, axis=0)).all():
            return None
    return TrialPaths(found)
