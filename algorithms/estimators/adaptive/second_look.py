"""Before the search stops, see whether far finer levels behave as the coarse ones foretell."""

import math
from collections.abc import Mapping

from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.rounds import Rounds
from algorithms.levels.schedule import Batch
from algorithms.noise.normal import quantised_moments
from algorithms.stats.moments import Moments
from algorithms.stats.rates import Rate, fit_variance_rate
from problems.convergence.traits import Traits

Evidence = Mapping[int, Moments]


def look(rounds: Rounds, levels: range, fewest: int, to_meet_events: float) -> dict[int, Moments]:
    """Sample the corrections of these levels, at an equal cost for each.

    Where that is cheap, take the samples that would meet an event which moves the answer.
    """
    steps = policy.LOOK_STEPS_IN_PYTHON if rounds.traits.in_python else policy.LOOK_STEPS
    steps = min(steps, rounds.limit // policy.LOOK_LIMIT_RATIO)
    budget = policy.LOOK_COST_SHARE * rounds.ledger.total / len(levels)

    def batch(level: int) -> Batch:
        cheap = steps // rounds.runner.sampler.shape.steps(max(level, levels[-1] - 2))
        least = max(fewest << min(4, (levels[-1] - level) // 2), int(min(cheap, to_meet_events)))
        return Batch(level, max(least, int(budget / rounds.work(Batch(level, 1, True)))), True)

    found = rounds.sample([batch(level) for level in levels], policy.PILOT_Q)
    return {each.level: each.tally.samples for each in found}


def _recent_rate(corrections: Evidence, scale: float) -> Rate | None:
    recent = {k: corrections[k] for k in sorted(corrections)[-policy.BIAS_WINDOW_LEVELS :]}
    return fit_variance_rate(recent, scale)


def variances_rise(
    coarse: Evidence, fine: Evidence, scale: float, rates: tuple[float, float]
) -> bool:
    """Say whether a fine level has far more variance than the coarse ones lead one to expect."""
    from scipy.special import gammainc

    seen = _recent_rate(coarse, scale)
    rate = policy.LOOK_RATE_SHARE * min(max(seen.value if seen else 0, rates[0]), rates[1])
    last = sorted(coarse)[-2:]

    def foretold(level: int) -> float:
        carried = ((coarse[k].variance or 0) * 2 ** (rate * (k - level)) for k in last)
        return max([*carried, _noise(scale, level)])

    # A variance rests on about samples/kurtosis events, whose number is a matter of chance.
    events = {level: m.count / m.kurtosis for level, m in fine.items() if m.kurtosis}
    expected = {
        level: count * policy.LOOK_VARIANCE_RATIO * foretold(level) / (fine[level].variance or 1)
        for level, count in events.items()
    }
    return any(
        gammainc(sum(events[k] for k in levels), sum(expected[k] for k in levels))
        < policy.LOOK_FALSE_ALARM
        for levels in [[*events], *([k] for k in events)]
        if levels
    )


def exceeds(fine: Evidence, reckoned: Mapping[int, float], scale: float) -> bool:
    """Say whether a level has far more variance than was reckoned with, there or on the last."""
    ratio, last = policy.THOROUGH_VARIANCE_RATIO, reckoned[max(reckoned)] if reckoned else 0
    return any(
        (each.variance or 0) > max(ratio * reckoned.get(level, last), _noise(scale, level))
        for level, each in fine.items()
    )


def peaks_at_the_end(corrections: Evidence, scale: float) -> bool:
    """Say whether one of the last two levels has the largest variance, so that more may follow."""
    variances = {level: moments.variance or 0 for level, moments in corrections.items()}
    peak = max(variances, key=variances.__getitem__, default=None)
    if peak is None or variances[peak] <= _noise(scale, peak):
        return False
    return peak >= max(variances) - 1


def _noise(scale: float, level: int) -> float:
    """A variance that rounding errors alone stay below."""
    return float((100 * policy.ROUNDING * scale) ** 2 * 2**level)


def word_bias(rounds: Rounds, level: int, q: int) -> float:
    """Return the bias from q that f on this level shows beyond doubt."""
    sampled = rounds.sample([Batch(level, policy.LOOK_PROBE_SAMPLES, False)], policy.PILOT_Q)
    effect = rounds.probe(sampled, policy.PROBE_Q)[0].fine
    sure = abs(effect.mean) - policy.CAUTION_ERRORS * effect.error
    return sure * quantised_moments(q)[0] / quantised_moments(policy.PROBE_Q)[0]


def means_add_up(fine: Evidence, allowed: float) -> bool:
    """Say whether some of the first levels, or any one, show more bias than is allowed."""
    ordered = [fine[level] for level in sorted(fine)]
    stretches = [ordered[: end + 1] for end in range(len(ordered))] + [[m] for m in ordered]
    return not all(
        abs(sum(m.mean for m in stretch))
        <= allowed + policy.LOOK_MEAN_ERRORS * math.hypot(*(m.error for m in stretch))
        for stretch in stretches
    )


def falls_slowly(traits: Traits, corrections: Evidence, scale: float) -> bool:
    """Say whether the variances clearly fall more slowly than any sound problem's of this form."""
    if traits.linear or (rate := _recent_rate(corrections, scale)) is None:
        return False
    rough = traits.may_jump or traits.extremes or traits.order.best < 1
    slowest = policy.SLOWEST_VARIANCE_RATE_IF_ROUGH if rough else policy.SLOWEST_VARIANCE_RATE
    return rate.value + policy.CAUTION_ERRORS * rate.error < slowest
