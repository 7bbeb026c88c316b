"""Make a result from the tallies of its levels, and warn of what they show."""

import math
import statistics
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from algorithms.estimators.results import LevelResult, Result
from algorithms.noise.variant import Variant
from algorithms.samplers.sampler import LevelSampler
from algorithms.stats.intervals import AGREEING_SHIFTS, Interval, half_width, method_for
from algorithms.stats.moments import Moments, Tally
from ibc.core.errors import IbcWarning
from ibc.ledger import Ledger

# Fewer samples than this that all agree say too little to report even a zero.
_SAMPLES_FOR_A_ZERO = 30
# The number of paths, from the finest level down, among which those that never stop are counted;
# and the share of them above which a warning is given.
_PATHS_FOR_A_SHARE = 2000
_NOTICEABLE_SHARE = 0.005


def summarise(
    sampler: LevelSampler,
    variant: Variant,
    replicates: Sequence[Mapping[int, Tally]],
    *,
    q: int,
    confidence: float,
    searched: bool = False,
) -> Result:
    """Make the result from each replicate's tallies by level.

    If they were `searched` for, it is left to the search to explain a lack of spread.
    """
    pooled = {level: sum((each[level] for each in replicates), Tally()) for level in replicates[0]}
    levels = tuple(
        LevelResult(
            level=level,
            samples=tally.samples.count,
            mean=tally.samples.mean,
            variance=tally.samples.variance,
            kurtosis=tally.samples.kurtosis,
            ledger=tally.ledger,
        )
        for level, tally in pooled.items()
    )
    _warn_of_the_horizon(sampler, pooled)
    means = [
        tally.means_by_shift if tally.sample_sums else [r[k].samples.mean for r in replicates]
        for k, tally in pooled.items()
    ]
    estimates = tuple(map(math.fsum, zip(*means, strict=True)))
    method = (
        "replicates" if variant.quasi_random else method_for(variant.independent, len(replicates))
    )
    centre = statistics.median if method == "median-of-replicates" else statistics.fmean
    estimate = centre(estimates)
    spreads = [tally.samples for tally in pooled.values()]
    std_error, freedom = _standard_error(spreads)
    if variant.quasi_random and std_error:
        least = AGREEING_SHIFTS * std_error
        std_error, freedom = _standard_error([Moments.of(np.array(each)) for each in means])
        std_error = std_error if (std_error or 0) > least else None  # such replicates say nothing
    width = None
    if std_error:
        errors = half_width(method, confidence, len(replicates), freedom)
        width = None if errors is None else errors * std_error
    elif std_error == 0 and sampler.traits.deterministic:
        width = 0.0
    elif std_error == 0:
        samples = levels[0].samples
        std_error = 0.0 if samples >= _SAMPLES_FOR_A_ZERO else None
        if not searched:
            warnings.warn(no_spread(samples), IbcWarning, stacklevel=3)
    low, high = (None, None) if width is None else (estimate - width, estimate + width)
    return Result(
        estimate=estimate,
        std_error=std_error,
        interval=Interval(low, high, confidence, method),
        ledger=sum((level.ledger for level in levels), Ledger()),
        levels=levels,
        replicate_estimates=estimates,
        variant=variant.name,
        q=q if variant.uses_bits else None,
        engine=sampler.engine,
        between_breakpoints=sampler.between_breakpoints,
        **sampler.shape.to_dict(),
    )


def no_spread(samples: int) -> str:
    """Word the warning for samples that all agree."""
    return (
        "no level's samples show any spread, so the error bar is unknown. f may be constant, "
        f"or depend on a rare event that {samples} samples never saw: take more to find out. "
        "A spread below 1e-160 is lost too, and then f needs scaling up."
    )


def _warn_of_the_horizon(sampler: LevelSampler, tallies: Mapping[int, Tally]) -> None:
    """Judge by the finest levels, since coarse paths step over their stop."""
    finest = Tally()
    for level in sorted(tallies, reverse=True):
        finest += tallies[level] if finest.fine.count < _PATHS_FOR_A_SHARE else Tally()
    share = finest.unstopped / finest.fine.count
    if all(each.unstopped == each.fine.count for each in tallies.values()):
        if sampler.traits.weighs_crossings:
            return
        warnings.warn(
            "no path met the stop. If it holds only on a narrow band, steps pass over it: write "
            "it from one side, as in x >= 1. If it is rare, take more samples or a longer horizon.",
            IbcWarning,
            stacklevel=4,
        )
        return
    if finest.unstopped > 1 and share > _NOTICEABLE_SHARE and sampler.traits.feels_the_horizon:
        warnings.warn(
            f"{share:.1%} of the paths reach the horizon without stopping, and for them final(t) "
            "is the horizon. If f should read the stopping time itself, raise the horizon.",
            IbcWarning,
            stacklevel=4,
        )


def _standard_error(levels: Sequence[Moments]) -> tuple[float | None, float]:
    """Return the standard error, and its degrees of freedom after Welch and Satterthwaite."""
    parts = [(e.variance / e.count, e.count) for e in levels if e.variance is not None]
    variance = sum(part for part, _ in parts)
    if len(parts) < len(levels) or not math.isfinite(variance):
        return None, 0
    if variance == 0:
        return 0.0, 0
    return math.sqrt(variance), 1 / sum((part / variance) ** 2 / (n - 1) for part, n in parts)
