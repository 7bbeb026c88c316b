"""Where coupling gains nothing, the estimate takes one fine level, and the others only its bias."""

import math

from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.pilot import Pilot
from algorithms.levels.schedule import Batch
from algorithms.stats.moments import Tally


def coupling_is_useless(pilot: Pilot) -> bool:
    """Say whether a correction still varies about as much as f itself, even on a fine level."""
    level = pilot.levels[-1]
    if level < policy.USELESS_COUPLING_LEVEL or level == min(pilot.tallies):
        return False
    last = [pilot.tallies[k] for k in pilot.levels[1:][-policy.PILOT_CORRECTIONS :]]
    return bool(last) and all(
        (each.samples.variance or 0)
        > policy.USELESS_COUPLING_SHARE * (each.fine.variance or math.inf)
        for each in last
    )


def survey_bias(pilot: Pilot, level: int, tolerance: float, known: dict[int, Tally]) -> None:
    """Top up the corrections in `known` that tell the bias of an estimate on `level`."""
    variance = pilot.tallies[pilot.levels[-1]].fine.variance or 0
    samples = policy.ONE_LEVEL_BIAS_COST_SHARE * variance / (policy.SAMPLING_SHARE * tolerance) ** 2
    batches = []
    for k in range(max(1, level - policy.ONE_LEVEL_BIAS_LEVELS + 1), level + 1):
        cost_ratio = pilot.rounds.work(Batch(level, 1, False)) / pilot.rounds.work(
            Batch(k, 1, True)
        )
        wanted = max(policy.FEWEST_SAMPLES, math.ceil(min(samples * cost_ratio, 1e17)))
        if (missing := wanted - known.get(k, Tally()).samples.count) > 0:
            batches.append(Batch(k, missing, True))
    for each in pilot.rounds.sample(batches, policy.PILOT_Q) if batches else ():
        known[each.level] = known.get(each.level, Tally()) + each.tally
