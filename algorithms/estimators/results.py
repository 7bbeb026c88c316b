"""The result of a multilevel run, and how it follows from the levels' tallies."""

import math
import statistics
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from algorithms.costs.shapes import unusual
from algorithms.estimators.pages import result_page
from algorithms.noise.variant import Variant
from algorithms.samplers.sampler import LevelSampler
from algorithms.stats.intervals import AGREEING_SHIFTS, Interval, half_width, method_for
from algorithms.stats.moments import Moments, Tally
from ibc.core.errors import IbcWarning
from ibc.ledger import Ledger
from ibc.showing.cells import number
from ibc.showing.pages import Page, Shown, summary
from problems.sde.captions import Caption

# Fewer samples than this that all agree say too little to report even a zero.
_SAMPLES_FOR_A_ZERO = 30
_PATHS_FOR_A_SHARE = 2000
_NOTICEABLE_SHARE = 0.005


@attrs.frozen(kw_only=True)
class LevelResult:
    """One level of a `Result`, over all replicates.

    Attributes
    ----------
    level, samples : int
    mean : float
        That of f(fine) on the first level, and of f(fine) − f(coarse) above it.
    variance, kurtosis : float or None
        Those of one sample. None is unknown.
    ledger : Ledger

    Examples
    --------
    >>> from problems import load_problem
    >>> first, second = multilevel(load_problem("call"), Schedule([900, 400], q=8)).levels
    >>> second.samples, second.variance < first.variance
    (400, True)
    """

    level: int
    samples: int
    mean: float
    variance: float | None
    kurtosis: float | None
    ledger: Ledger

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of one entry of `levels`."""
        return {**attrs.asdict(self), "ledger": self.ledger.to_dict()}


@attrs.frozen(kw_only=True, repr=False)
class Result(Shown):
    """An estimate of E f(X), its error bar, and the count of all that went into it.

    Attributes
    ----------
    estimate : float
        The mean of `replicate_estimates`, or their median where the interval's method is
        "median-of-replicates".
    std_error : float or None
        Always that of their mean. None is unknown.
    interval : Interval
    ledger : Ledger
        What was counted.
    levels : tuple of LevelResult
    replicate_estimates : tuple of float
    variant, q, engine, brownian, scheme
        The settings of the run. `q` is None for `classical`.
    between_breakpoints : str or None
        What Milstein's scheme did about f's extremes and its stop, in words.
    predicted : tuple of Ledger
        The plan's ledger for each level. It is empty unless the schedule was fixed.
    caption : object
        The problem's `name`, the `lines` of its equations and its `exact` value, for tables.

    Examples
    --------
    >>> from problems import load_problem
    >>> result = multilevel(load_problem("call"), Schedule.from_eps(0.05))
    >>> abs(result.estimate - 10.45) < 1, result.levels[0].ledger == result.predicted[0]
    (True, True)
    """

    estimate: float
    std_error: float | None
    interval: Interval
    ledger: Ledger
    levels: tuple[LevelResult, ...]
    replicate_estimates: tuple[float, ...]
    variant: str
    q: int | None
    engine: str
    brownian: str = "steps"
    scheme: str = "euler"
    between_breakpoints: str | None = None
    predicted: tuple[Ledger, ...] = attrs.field(default=(), eq=False)
    caption: Caption = attrs.field(factory=Caption, eq=False, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that the command prints."""
        return {
            "estimate": self.estimate,
            "std_error": self.std_error,
            "interval": self.interval.to_dict(),
            "variant": self.variant,
            "engine": self.engine,
            **unusual(self.brownian, self.scheme),
            **({"between_breakpoints": between} if (between := self.between_breakpoints) else {}),
            "L": self.levels[-1].level,
            "q": self.q,
            "replicates": len(self.replicate_estimates),
            "replicate_estimates": list(self.replicate_estimates),
            "ledger": self.ledger.to_dict(),
            "levels": [level.to_dict() for level in self.levels],
        }

    def _facts(self) -> dict[str, object]:
        value = {"estimate": number(self.estimate, 8), "std_error": number(self.std_error, 3)}
        return {**value, "bits": self.ledger.bits, "total": self.ledger.total}

    def __repr__(self) -> str:
        return summary(self, **self._facts())

    def _page(self) -> Page:
        return result_page(self)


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
    """Word the warning for so many samples that all agree."""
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
