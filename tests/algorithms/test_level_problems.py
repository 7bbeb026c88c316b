"""A user's own level function, through every estimator and report."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import chi2

from algorithms import VARIANTS, Schedule, compare, diagnose, estimate, multilevel, plan
from ibc import BitSource, InputError, NonFiniteError
from problems import LevelProblem
from tests.literal import literal_rows
from tests.support import BIT_VARIANTS, FALSE_ALARM, SIGMAS

EXAMPLE = Path(__file__).parents[2] / "examples" / "random_diffusion.py"
ROD = runpy.run_path(str(EXAMPLE))["problem"]


def nested(level, u):
    """E max(E(X + Y | X), 0), with 2^level inner samples. The coarse value takes both halves."""
    inner = ndtri(u[:, :1]) + ndtri(u[:, 1:])
    halves = inner.reshape(len(u), min(2, 2**level), -1).mean(axis=2)
    return np.maximum(inner.mean(axis=1), 0), np.maximum(halves, 0).mean(axis=1)


NESTED = LevelProblem(nested, lambda k: 1 + 2**k, lambda k: 2**k, exact=(2 * math.pi) ** -0.5)


@pytest.mark.filterwarnings("ignore::ibc.IbcWarning")
@pytest.mark.parametrize("variant", VARIANTS)
@given(
    levels=st.lists(st.tuples(*[st.integers(1, 20)] * 3), min_size=1, max_size=4),
    q=st.integers(1, 52),
)
def test_the_plan_the_ledger_and_the_users_own_count_agree(variant, levels, q):
    samples, words, costs = zip(*levels, strict=True)
    paid = []

    def sample(level, u):
        assert u.shape[1] == words[level]
        assert 0 < u.min() <= u.max() < 1
        paid.append(len(u) * sum(costs[max(0, level - 1) : level + 1]))
        return u[:, 0], u[:, -1]

    problem, schedule = (
        LevelProblem(sample, words.__getitem__, costs.__getitem__),
        Schedule(samples, q),
    )
    source = BitSource.from_seed(0)
    result, planned = (
        multilevel(problem, schedule, variant, source),
        plan(schedule, variant, problem=problem),
    )
    assert tuple(level.ledger for level in result.levels) == planned.levels
    assert result.ledger.total == source.ledger.total + sum(paid)


@pytest.mark.parametrize("variant", BIT_VARIANTS)
def test_the_function_gets_the_midpoints_of_the_variants_words(variant):
    seen = {}
    problem = LevelProblem(
        lambda level, u: seen.setdefault(level, u).T[[0, -1]], lambda k: 2**k, lambda k: 1
    )
    multilevel(problem, Schedule([5, 3, 4], 3), variant, BitSource.from_seed(1))
    rows = literal_rows(variant, [5, 3, 4], 3, 1, BitSource.from_seed(1))
    assert [(seen[level] * 8 - 0.5).tolist() for level in range(3)] == rows


@pytest.mark.parametrize(("problem", "tol"), [(ROD, 0.004), (NESTED, 0.01)])
def test_estimates_are_within_the_tolerance(problem, tol):
    """The bound and the cap of 3 tolerances are those of the test for SDEs."""
    results = [estimate(problem, tol, source=BitSource.from_seed(seed)) for seed in range(40)]
    squares = [min(9, ((each.estimate - problem.exact) / tol) ** 2) for each in results]
    assert all(each.converged for each in results)
    assert sum(squares) < chi2.isf(FALSE_ALARM, 40)


def test_a_fast_rate_is_fitted_and_a_function_of_few_levels_is_not_asked_for_more():
    def sample(level, u):
        return u[:, 0] * (1 + 8.0**-level), u[:, 0] * (1 + 8.0 ** (1 - level))

    costs = [4**level for level in range(7)]
    problem = LevelProblem(sample, lambda level: 1, costs.__getitem__)
    result = estimate(problem, 0.001)
    assert (result.converged, result.levels[-1].level) in [(True, 3), (True, 4)]
    assert 2.5 < result.weak_order <= 3
    report = diagnose(problem, finest_level=6, samples=2000, variant="classical")
    for rate, true in ((report.alpha, 3), (report.beta, 6)):
        assert abs(rate.value - true) < SIGMAS * rate.error < 0.5
    assert report.words[0].strong_error_fine is None


def test_threads_and_comparisons():
    schedule = Schedule([200_000, 70_000, 300], 11)
    assert multilevel(ROD, schedule, workers=3) == multilevel(ROD, schedule)
    (comparison,) = compare(ROD, [Schedule([4, 2], 2)], replicates=3)
    assert [each.ledger for each in comparison.variants] == [
        plan(comparison.schedule, variant, problem=ROD).ledger for variant in VARIANTS
    ]
    assert comparison.derandomised.error < 0.05


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (lambda u: u[:, 0], InputError, r"level 2, sample returned an array of shape"),
        (lambda u: (u, u), InputError, r"level 2, sample's fine returned shape \(\d+, 4\)"),
        (lambda u: (u[:, 0], 0.0), InputError, "level 2, sample's coarse .* nothing is broadcast"),
        (lambda u: (u[:, 0], None), InputError, "level 2, .* not an array of real numbers"),
        (lambda u: (u[:, 0], u[:, 0] * np.nan), NonFiniteError, "level 2, .* coarse value nan"),
        (lambda u: (u[:, 0] + np.inf, u[:, 0]), NonFiniteError, "level 2, .* fine value inf"),
    ],
)
def test_what_the_function_gets_wrong_is_said_with_its_level(bad, error, message):
    def sample(level, u):
        return bad(u) if level == 2 else ROD.sample(level, u)

    problem = LevelProblem(sample, ROD.words, ROD.cost)
    for run in (lambda: multilevel(problem, Schedule([5] * 4, 8)), lambda: estimate(problem, 0.1)):
        with pytest.raises(error, match=message):
            run()


def test_what_cannot_be_counted_compiled_or_stored_is_refused(tmp_path):
    schedule = Schedule([5, 5], 8)
    with pytest.raises(InputError, match=r"cost\(1\) is 2.8.*Round it up"):
        plan(schedule, problem=LevelProblem(nested, NESTED.words, lambda k: 2 ** (1.5 * k)))
    with pytest.raises(InputError, match="cannot be compiled"):
        multilevel(ROD, schedule, engine="numba")
    with pytest.raises(InputError, match="cannot be stored"):
        multilevel(ROD, schedule, record=tmp_path / "record.json")
