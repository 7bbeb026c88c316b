"""Estimate the Euler bias that lies beyond the finest level, from the means of the corrections.

If they fall like 2^(−αℓ), the rest sums to m_L/(2^α − 1). The finest mean alone is mostly noise,
and may be near zero by chance or by a change of sign, so m_L is extrapolated from several levels.
"""

import math
from collections.abc import Mapping

import attrs

from algorithms.estimators.adaptive import policy
from algorithms.stats.rates import fit_rate
from problems.convergence.traits import WeakOrder

Means = Mapping[int, tuple[float, float]]


@attrs.frozen
class EulerBias:
    """`careful` decides when to stop. `at_least` says early that more levels are surely needed."""

    careful: float
    at_least: float
    order: float


def euler_bias(
    known: WeakOrder, means: Means, scale: float, *, capped: bool = False
) -> EulerBias | None:
    """Estimate from each coupled level's mean and standard error; None with fewer than two.

    `scale` is the size of f, below a rounding error of which a mean counts as zero. If
    `capped`, a large mean on a coarse level gives way to the last levels, once all those are small.
    """
    if len(means) < 2:
        return None
    means = {level: (m, max(error, policy.ROUNDING * scale)) for level, (m, error) in means.items()}
    window = _window(means)

    order, best = known.assumed, known.best
    if (rate := fit_rate(window)) is not None:
        order = min(
            best, max(known.slowest, rate.value + rate.error * (1 if known.from_formulas else -1))
        )
    # Coarse levels are the most precise and the least asymptotic, so the finer ones are also pooled
    # without them, and the largest estimate counts.
    finer = [{k: mean for k, mean in window.items() if k >= low} for low in sorted(window)[1:-1]]
    candidates = [
        _pooled(window, order, policy.CAUTION_ERRORS),
        _largest(window, order),
        *(_pooled(w, order, 0) for w in finer[:2]),
    ]
    last = _carried({k: means[k] for k in sorted(means)[1 - policy.BIAS_WINDOW_LEVELS :]}, order)
    cap = max(abs(m) + policy.CAUTION_ERRORS * error for m, error in last) if capped else math.inf
    return EulerBias(
        careful=min(cap, max(candidates)) / (2**order - 1),
        at_least=min(cap, _pooled(window, best, -policy.CAUTION_ERRORS)) / (2**best - 1),
        order=order,
    )


def _window(means: Means) -> Means:
    """The last levels that stand out from the noise and all above them, but none before the peak.

    The means of a barrier rise for several levels before they start to fall.
    """
    finest = max(means)
    clear = [
        level for level, (m, error) in means.items() if abs(m) > policy.CLEAR_MEAN_ERRORS * error
    ]
    start = min(max(clear, default=finest - 2) + 1, finest) - policy.BIAS_WINDOW_LEVELS + 1
    heights = {
        level: abs(m) - error
        for level, (m, error) in means.items()
        if abs(m) > policy.CAUTION_ERRORS * error
    }
    peak = max(heights, key=heights.__getitem__, default=0)
    start = max(start, peak) if clear else peak or start
    return {level: mean for level, mean in means.items() if level >= start}


def _carried(window: Means, order: float) -> list[tuple[float, float]]:
    """Carry each mean and its error forward to the finest level."""
    factors = {level: 2 ** (order * (level - max(window))) for level in window}
    return [(m * factors[level], error * factors[level]) for level, (m, error) in window.items()]


def _pooled(window: Means, order: float, errors: float) -> float:
    """|m_L| by weighted least squares, plus `errors` times its standard error."""
    carried = _carried(window, order)
    least = min(error for _, error in carried)
    if least == 0 or math.isinf(least):
        return least if errors > 0 else 0.0
    weights = [(least / error) ** 2 for _, error in carried]
    mean = sum(w * m for w, (m, _) in zip(weights, carried, strict=True)) / sum(weights)
    return max(0.0, abs(mean) + errors * least / math.sqrt(sum(weights)))


def _largest(window: Means, order: float) -> float:
    """The largest |m_L| that some level shows beyond doubt. Opposite signs cannot cancel here."""
    return max(abs(m) - policy.CAUTION_ERRORS * error for m, error in _carried(window, order))
