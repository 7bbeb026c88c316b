"""Check an answer that looked between breakpoints against Euler's scheme on the plain grid.

The second look runs the same scheme as the search, and so shares its faults. This run shares none
of them. It is rough, so it finds only gaps that are larger than its own bias and noise.
"""

import math

import attrs

from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.rounds import Rounds
from algorithms.levels.schedule import Batch
from algorithms.stats.moments import Moments


@attrs.frozen
class CrossCheck:
    """The plain grid, up to `level`, puts E f(X) between `low` and `high`.

    It `agrees` if the estimate is within two tolerances of that range.
    """

    level: int
    low: float
    high: float
    agrees: bool


def cross_check(
    rounds: Rounds, stable: int, finest: int, estimate: float, spread: Moments, tolerance: float
) -> CrossCheck | None:
    """Run plain grids until one agrees, each finer and larger than the last. Return that one.

    The search began on the level `stable`, ended on `finest`, and saw the values `spread` of f.
    The result is None if the plain grid has no finite value, or passes the limit or the tape.
    """
    assert rounds.plain is not None
    traits = rounds.plain.sampler.traits
    level = max(stable + 3, policy.CHECK_LEVEL if traits.extremes else 0)
    risk = traits.grid_risk(level)
    level = max(level, min(risk.least + 1 if risk else 0, finest + policy.LOOK_DEPTH))
    if weak := traits.weak_noise(level, policy.WEAK_NOISE_ERROR):
        level = weak.level
    least = policy.CHECK_STEPS if traits.extremes else policy.CHECK_STEPS // 8
    least = min(least, rounds.limit // policy.LOOK_LIMIT_RATIO)
    steps, found = max(least, policy.CHECK_SHARE * rounds.ledger.quantile_calls), None
    for _ in range(policy.CHECK_ATTEMPTS):
        batches = [
            Batch(k, max(policy.FEWEST_SAMPLES, int(steps / 3) >> k), k > level - 2)
            for k in range(level - 2, level + 1)
        ]
        if not rounds.can_draw(batches, policy.PILOT_Q):
            break
        seen = [each.samples for each in rounds.sample_plainly(batches, policy.PILOT_Q)]
        if all(each.variance is not None for each in seen):
            low, high = _range(seen, spread, traits.order.assumed)
            hidden = 2 * traits.hidden_bias(level, math.sqrt(spread.variance or 0), estimate, True)
            if not low - hidden <= estimate <= high + hidden:
                # The plain grid may end paths beyond a jump of f, which a bridge stays short of.
                hidden += 2 * traits.overshoot(stable, level).hidden
            low, high = low - hidden, high + hidden
            agrees = low - 2 * tolerance <= estimate <= high + 2 * tolerance
            found = CrossCheck(level, low, high, agrees)
            if agrees:
                break
        level, steps = level + 2, max(steps, least * policy.CHECK_GROWTH)
        least *= policy.CHECK_GROWTH
    return found


def _range(seen: list[Moments], spread: Moments, order: float) -> tuple[float, float]:
    """Bound E f(X) by one level and two corrections, whose means should fall at this order.

    The bias that is left lies between nothing and one and a half times what they foretell.
    """
    fall = 2**-order
    bias_weights = (0, fall**2 / (1 - fall) / 2, fall / (1 - fall) / 2)
    # A few events as large as any that was seen may have been missed.
    missed = policy.MISSED_EVENTS * max(each.large_deviation for each in (*seen, spread)) ** 2
    errors = [math.sqrt(each.error**2 + missed / each.count**2) for each in seen]
    ends = []
    for share in (0, 1.5):
        weights = [1 + share * each for each in bias_weights]
        mean = sum(w * each.mean for w, each in zip(weights, seen, strict=True))
        error = math.hypot(*(w * each for w, each in zip(weights, errors, strict=True)))
        ends += [mean - policy.CHECK_ERRORS * error, mean + policy.CHECK_ERRORS * error]
    return min(ends), max(ends)
