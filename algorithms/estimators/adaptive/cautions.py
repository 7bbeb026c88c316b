"""The warnings of an adaptive run. Each names the number to distrust, and what to do about it."""

import math
from collections.abc import Iterator

from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.search import Search


def cautions(search: Search) -> Iterator[str]:
    """Yield what the user should know about the search's answer."""
    finest = max(search.tallies)
    check = f"To check it, see if the mean of f still moves in diagnose, up to level {finest + 4}."
    if search.is_one_level:
        yield (
            "coupling gains nothing on this problem: coarse paths do not follow fine ones, as with "
            "a square root at zero or with chaos. So the estimate starts higher, on level "
            f"{finest} alone. Its standard error holds. Its Euler bias is extrapolated from "
            f"coarser levels, and is less sure than usual. {check}"
        )
    elif not search.paths_converge:
        yield (
            "distrust the Euler bias: the variances of the levels hardly fall, so coarse paths do "
            f"not follow fine ones, and finer steps may still change the estimate. {check}"
        )
    if doubt := search.unseen:
        yield (
            f"distrust the Euler bias: {doubt.reason}, so coarse levels may agree on a wrong "
            f"value. Raise --max-level to {max(doubt.level, policy.LOOK_LEVEL)} or more, so that "
            "this can be checked."
        )
    yield from _of_rare_samples(search)


def _of_rare_samples(search: Search) -> Iterator[str]:
    """Warn only if a few samples carry so much of all the variance that the error is unsure."""
    levels = {level: each for level, each in search.evidence().items() if each.kurtosis}
    parts = {
        k: (each.variance or 0) / search.tallies[k].samples.count for k, each in levels.items()
    }
    doubts = {level: parts[level] * min(each.variance_error, 1) for level, each in levels.items()}
    whole = max(sum(parts.values()), (policy.SAMPLING_SHARE * search.tolerance) ** 2 / 2)
    if math.hypot(*doubts.values()) > policy.DOUBTFUL_VARIANCE_ERROR * whole:
        level = max(doubts, key=doubts.__getitem__)
        kurtosis = levels[level].kurtosis or 1
        yield (
            f"distrust the standard error and the interval: much of the variance comes from about "
            f"{max(1, round(levels[level].count / kurtosis))} rare samples on level {level} "
            f"(kurtosis {kurtosis:.0f}), so the true error may be larger. Run again with half the "
            "tolerance; if this warning stays, f may have no finite variance."
        )
