"""Variances to plan with: raised by their own uncertainty, and by events that were missed."""

import math
from collections.abc import Callable, Mapping

from algorithms.estimators.adaptive import policy
from algorithms.stats.moments import Moments
from problems.convergence.traits import Traits


def correction_variances(
    traits: Traits, evidence: Mapping[int, Moments], jump: float = 0
) -> dict[int, float]:
    """Cautious variances of f(fine) − f(coarse), which falls more slowly if f jumps.

    With the size of a `jump`, even a first correction that shows none may have missed it.
    """
    return _cautious(
        traits, evidence, fall=2 ** (-traits.strong_order * (2 - traits.may_jump)), jump=jump
    )


def fine_variances(traits: Traits, evidence: Mapping[int, Moments]) -> dict[int, float]:
    """Cautious variances of f(fine), which does not fall."""
    return _cautious(traits, evidence, fall=1)


def emerging_variances(
    traits: Traits,
    evidence: Mapping[int, Moments],
    values: Moments,
    hidden: Callable[[int], float],
    tolerance: float,
) -> dict[int, float]:
    """Least variances for the levels on which a `hidden` bias comes to light.

    It may come as rare events, which a few samples miss and no coarser level foretells. They are
    jumps of f, whose `values` these are, or excursions a few times as large as the bias.
    """
    found, may_jump = {}, traits.had_a_jump
    for level, own in evidence.items():
        bias = hidden(level - 1) - hidden(level + policy.EMERGING_LEVELS * traits.extremes)
        if bias > policy.NOTICEABLE_BIAS_SHARE * tolerance:
            is_rare = may_jump or own.count < policy.MISSED_EVENTS * (values.kurtosis or 0)
            event = values.large_deviation if is_rare else 2 * bias * traits.extremes
            found[level] = min(event * bias, policy.MISSED_EVENTS * event**2 / own.count)
    return found


def with_coarser_levels_raised(
    variances: dict[int, float], evidence: Mapping[int, Moments], values: Moments
) -> dict[int, float]:
    """Where corrections first show on a fine level, the levels before it have some too."""
    found, missed = dict(variances), policy.MISSED_EVENTS * values.large_deviation**2
    for level in sorted(found, reverse=True):
        above = policy.COARSER_LEVEL_SHARE * found.get(level + 1, 0)
        found[level] = max(found[level], min(above, missed / evidence[level].count))
    return found


def _cautious(
    traits: Traits, evidence: Mapping[int, Moments], fall: float, jump: float = 0
) -> dict[int, float]:
    """Raise the variances of consecutive levels by their standard errors, and further.

    A few samples may all miss the rare events that carry the variance on the level below. So a
    level is taken to keep up with its neighbour until it has the samples to rule that out: until
    a few such events would not make up the difference.
    """
    found = {
        level: (moments.variance or 0) * (1 + min(moments.variance_error, 1))
        for level, moments in sorted(evidence.items())
    }
    sizes = [evidence[level].large_deviation for level in found]
    # A jump keeps its size from level to level. Anything else shrinks.
    event = max([jump, *(sizes if traits.jumps else sizes[:2])])
    for level, own in zip(found, sizes, strict=True):
        expected = found[level - 1] * fall if level - 1 in found else found.get(level + 1, 0)
        expected = math.inf if jump and level - 1 not in found else expected
        possible = found[level] + policy.MISSED_EVENTS * event**2 / evidence[level].count
        found[level] = max(found[level], min(expected, possible))
        if not (traits.jumps or jump or (expected < possible and own < event / 2)):
            event = own
    return found
