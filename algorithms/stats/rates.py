"""Fit the rate at which something falls from level to level."""

import math
from collections.abc import Mapping

import attrs

from algorithms.stats.moments import Moments

_ROUNDING = 1e-12


@attrs.frozen
class Rate:
    """A quantity falls like 2^(−value·ℓ). `error` is the standard error of that exponent."""

    value: float
    error: float


def fit_rate(by_level: Mapping[int, tuple[float, float]], floor: float = 0.05) -> Rate | None:
    """Fit log₂|value| against the level, from values with their standard errors.

    Values within three errors of zero have no reliable logarithm, and are left out. No relative
    error is taken to be below `floor`, since the law itself is only asymptotic.
    """
    points = [
        (level, math.log2(abs(value)), (math.log(2) / max(error / abs(value), floor)) ** 2)
        for level, (value, error) in by_level.items()
        if abs(value) > 3 * error
    ]
    if len(points) < 2:
        return None
    centre = sum(w * x for x, _, w in points) / sum(w for *_, w in points)
    spread = sum(w * (x - centre) ** 2 for x, _, w in points)
    return Rate(-sum(w * (x - centre) * y for x, y, w in points) / spread, spread**-0.5)


def fit_variance_rate(by_level: Mapping[int, Moments], scale: float) -> Rate | None:
    """Fit β, leaving out the levels whose spread is a rounding error of an f of size `scale`."""
    return fit_rate(
        {
            level: (variance, variance * moments.variance_error)
            for level, moments in by_level.items()
            if math.sqrt(variance := moments.variance or 0) > _ROUNDING * scale
        }
    )
