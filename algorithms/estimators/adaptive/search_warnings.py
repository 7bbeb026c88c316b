"""The warnings of an adaptive run. Each names the number to distrust, and what to do about it."""

import itertools
import math
import statistics
from collections.abc import Iterator

from algorithms.costs.limits import HIGHEST_COST
from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.search import Search
from algorithms.estimators.summarising import no_spread
from algorithms.stats.tails import tail_shape


def warnings_of(search: Search) -> Iterator[str]:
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
    yield from _of_missed_events(search)
    yield from _of_the_overshoot(search)
    if (date := search.rounds.traits.missed_instant) is not None:
        yield (
            f"distrust the estimate: the stop or an extreme looks at the path just at t = "
            f"{date:.4g}, and the grid steps over that date. Read dates with at instead, as in "
            "maxof(at(S, i/12), i, 1, 12) >= 100."
        )
    has_shortcut = search.rounds.plain is not None and not search.rounds.traits.deterministic
    if has_shortcut and search.stopped_by is None and search.checked is None:
        yield (
            "the estimate was not checked against the plain grid: that would pass --max-cost or "
            "the end of the tape, or Euler's scheme has no finite value there. To check it, run "
            "again with --scheme euler."
        )
    if risk := search.unchecked_risk:
        yield (
            f"distrust the Euler bias: {risk.reason}, so coarse levels may agree on a wrong "
            f"value. Raise --max-level to {max(risk.level, policy.LOOK_LEVEL)} or more, so that "
            "this can be checked."
        )
    elif search.stopped_by == "no-spread":
        yield no_spread(search.tallies[min(search.tallies)].samples.count)
    else:
        found = _of_the_tail(search), _of_far_paths(search), _of_rare_samples(search)
        yield from itertools.islice(itertools.chain(*found), 1)


def _of_missed_events(search: Search) -> Iterator[str]:
    if search.stopped_by != "rare-event" or not (missed := search.missed):
        return
    rounds, work = search.rounds, sum(map(search.rounds.work, missed.pilot))
    cost = 2 * work / policy.RARE_EVENT_LIMIT_SHARE
    if missed.first > search.max_level:
        way_out = f"Raise --max-level to {missed.first + policy.PILOT_CORRECTIONS}"
    elif work <= min(rounds.limit, policy.RESTART_COST) and not rounds.has_bits_for(
        missed.pilot, policy.PILOT_Q
    ):
        way_out = "Use a longer tape"
    else:
        way_out = f"Raise --max-cost to {cost:.0e}" if cost < HIGHEST_COST else "Loosen --tol"
    yield (
        f"distrust the estimate and the interval: f changes by about {missed.size:.1g} on rare "
        "paths, which the samples may all have missed. To meet them, or to show that they are too "
        f"rare to matter, takes {missed.samples:.1g} samples on level {missed.first}. {way_out}, "
        "or find what those paths add to E f by another way. If no path can get there, take that "
        "case out of f."
    )


def _of_the_overshoot(search: Search) -> Iterator[str]:
    found, allowed = search.overshoot, policy.STEP_BIAS_SHARE * search.tolerance
    if found.of_small_targets > allowed:
        yield (
            "distrust the estimate: the stop or an extreme waits for a thin band or a small target"
            ", and the grid steps over it. For a band such as abs(x - 1) < 1e-9, test whether the "
            "path has passed it: x >= 1 for a start below it. For a target, take the logarithm of "
            "the distance to it as a state, or try larger targets."
        )
    elif found.hidden > allowed:
        yield (
            "distrust the estimate and the interval: many paths end exactly on a boundary, such as "
            "a deadline, a barrier or the 0 at which a state dies out, and f jumps there or just "
            "beyond it. The grid ends those paths a little further on, which moves the estimate by "
            f"roughly {found.hidden:.1g}. Test for the boundary just as the stop does: for the "
            "stop t >= 1, write final(t) >= 1 or final(t) < 1. Where a state dies out, add a stop "
            "such as x <= 0, and read stopped(). With --fast, paths end very near to most barriers."
        )
    elif found.singular_chance * max(search.pooled.tail, default=0) > allowed:
        yield (
            "distrust the estimate: the grid's paths cross a point from which the drift pushes "
            "them away, where it has a pole or their noise vanishes. They may do so too often, and "
            "that error may fade too slowly to show. Write the equation without that point, as "
            "with coordinates in the place of a radius, or keep the barrier several steps from it."
        )
    elif found.if_on_a_barrier > allowed:
        yield (
            "f jumps exactly on a barrier where paths end, and the estimate counts them as beyond "
            f"it. If you mean them to lie on it, E f differs by roughly {found.if_on_a_barrier:.1g}"
            ". To leave no doubt, test for the barrier as the stop does: for the stop x >= 1, "
            "write final(x) >= 1 or final(x) < 1."
        )


def _of_the_tail(search: Search) -> Iterator[str]:
    """Warn if few samples carry the variance of f, and its largest values fall off like a power."""
    seen = search.pooled
    kurtosis = seen.fine.kurtosis or 0
    if seen.fine.count > policy.HEAVY_TAIL_EVENTS * kurtosis:
        return
    is_extreme = kurtosis > policy.HEAVY_TAIL_KURTOSIS
    shape = tail_shape(seen.tail) or 0
    if shape > (policy.NEARLY_HEAVY_TAIL_SHAPE if is_extreme else policy.HEAVY_TAIL_SHAPE):
        jumps = search.rounds.traits.had_a_jump
        yield (
            "distrust the standard error and the interval: "
            f"f has a heavy tail{', or a rare jump' * jumps}. About "
            f"{max(1, round(seen.fine.count / kurtosis))} samples carry its variance, and its "
            f"largest values fall off like a power (Pareto shape {shape:.2g}). Larger ones that no "
            "sample met may move the estimate by many tolerances. Run again with a far smaller "
            "tolerance, or cap f, as in min(f, c), and see whether the answer settles as c grows."
        )


def _of_far_paths(search: Search) -> Iterator[str]:
    """Warn if the formulas put more than a tolerance of E f where no sample is likely to go."""
    samples = max(2, *(each.samples.count for each in search.tallies.values()))
    deviations = policy.FAR_DEVIATIONS - statistics.NormalDist().inv_cdf(1 / samples)
    if (part := search.rounds.traits.mean_beyond(deviations, search.stable)) > search.tolerance:
        yield (
            f"distrust the estimate and the interval: f has a heavy tail. Paths over "
            f"{deviations:.1f} standard deviations out, which {samples} samples do not meet, "
            f"carry roughly {part:.1g} of its mean. Cap f, as in min(f, c), or take the mean of "
            "the part that grows exponentially by another way."
        )


def _of_rare_samples(search: Search) -> Iterator[str]:
    """Warn only if a few samples carry so much of all the variance that the error is unsure."""
    levels = {level: each for level, each in search.evidence().items() if each.kurtosis}
    parts = {
        k: (each.variance or 0) / search.tallies[k].samples.count for k, each in levels.items()
    }
    errors = {level: parts[level] * min(each.variance_error, 1) for level, each in levels.items()}
    whole = max(sum(parts.values()), (policy.SAMPLING_SHARE * search.tolerance) ** 2 / 2)
    if math.hypot(*errors.values()) > policy.DOUBTFUL_VARIANCE_ERROR * whole:
        level = max(errors, key=errors.__getitem__)
        kurtosis = levels[level].kurtosis or 1
        yield (
            f"distrust the standard error and the interval: much of the variance comes from about "
            f"{max(1, round(levels[level].count / kurtosis))} rare samples on level {level} "
            f"(kurtosis {kurtosis:.0f}), so the true error may be larger. Run again with half the "
            "tolerance; if this warning stays, f may have no finite variance."
        )
