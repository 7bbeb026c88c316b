"""Error bars, on max(Y, 0) with q = 10 and N = 1024, whose mean is known exactly."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom, norm

from algorithms import Schedule, multilevel, quantised_normal
from algorithms.stats.intervals import half_width
from ibc import BitSource, IbcWarning, InputError
from tests.support import FALSE_ALARM, PAIRWISE_VARIANTS, scalar

PROBLEM = scalar("max(final(x), 0)")
SCHEDULE = Schedule([1024], 10)
TRUE = np.maximum(quantised_normal(np.arange(1024), 10), 0).mean()
RUNS = 1000


def too_many(misses, trials, confidence):
    return misses > binom.isf(FALSE_ALARM, trials, 1 - confidence)


@pytest.mark.filterwarnings("ignore::ibc.IbcWarning")
@pytest.mark.parametrize("variant", ["bit", *PAIRWISE_VARIANTS])
def test_the_stated_confidence_is_met_and_the_normal_interval_fails_it(variant):
    source, singles = BitSource.from_seed(0), []
    for confidence, replicates in itertools.product((0.95, 0.999), (1, 5)):
        options = {"confidence": confidence, "replicates": replicates, "workers": 1}
        results = [
            multilevel(PROBLEM, SCHEDULE, variant, source, **options)
            for _ in range(RUNS // replicates**2)
        ]
        intervals = [result.interval for result in results]
        pairwise = "chebyshev" if replicates == 1 else "median-of-replicates"
        assert {i.method for i in intervals} == {"normal" if variant == "bit" else pairwise}
        misses = sum(i.low is None or not i.low <= TRUE <= i.high for i in intervals)
        assert not too_many(misses, len(intervals), confidence)
        singles += results if replicates == 1 else []
    normal_misses = sum(abs(r.estimate - TRUE) > norm.isf(0.0005) * r.std_error for r in singles)
    # The other two miss too rarely for so few runs to show it. The benchmark of tails does.
    if variant in ("bit", "bakhvalov-log"):
        assert too_many(normal_misses, len(singles), 0.999) == (variant != "bit")


def test_the_median_of_replicates_is_narrower_at_high_confidence():
    width = half_width("median-of-replicates", 0.999, 9, math.inf)
    assert binom.sf(4, 9, 9 / width**2) == pytest.approx(0.001)
    assert width < half_width("chebyshev", 0.999, 9, math.inf) / 3
    assert half_width("chebyshev", 0.95, 1, math.inf) == pytest.approx(20**0.5)
    assert half_width("normal", 0.95, 1, math.inf) == pytest.approx(1.959964)


def test_few_samples_widen_the_interval_and_too_few_leave_it_unknown():
    few = multilevel(scalar("final(x)"), Schedule([2], 20), "bit")
    assert few.interval.high - few.estimate == pytest.approx(12.7062 * few.std_error, rel=1e-5)
    sixteen = [
        multilevel(PROBLEM, Schedule([16], 10), confidence=c).interval for c in (0.95, 0.999)
    ]
    assert [interval.low is None for interval in sixteen] == [False, True]
    single = multilevel(PROBLEM, Schedule([100, 1], 10))
    assert (single.std_error, single.interval.low, single.levels[1].variance) == (None, None, None)


def test_samples_that_all_agree_give_certainty_only_where_the_formulas_do():
    with pytest.warns(IbcWarning, match="rare event"):
        assert multilevel(scalar("final(x) > 9"), Schedule([5], 10)).std_error is None
    with pytest.warns(IbcWarning, match="rare event"):
        assert multilevel(scalar("final(x) > 9"), Schedule([500], 10)).interval.high is None
    for certain in (scalar("2 + 0*final(x)"), scalar("final(x)", drift="2", diffusion="0*x")):
        result = multilevel(certain, Schedule([2, 2], 10))
        assert (result.std_error, result.interval.low, result.interval.high) == (0, 2, 2)


@pytest.mark.parametrize("confidence", [0, 1, 95, math.nan])
def test_a_confidence_is_a_probability(confidence):
    with pytest.raises(InputError, match="confidence"):
        multilevel(PROBLEM, SCHEDULE, confidence=confidence)
