"""`compare` and `diagnose`."""

import math

import pytest

from algorithms import VARIANTS, Schedule, compare, diagnose, plan
from algorithms.normal import quantised_moments
from ibc import Prices
from problems import load_problem
from tests.known_values import EXACT_MEAN
from tests.support import SIGMAS, scalar


def test_a_comparison_runs_what_it_can_and_plans_the_rest():
    ran, planned = compare(load_problem("call"), [0.25, "1e-6"], replicates=3)
    for comparison in (ran, planned):
        assert [c.ledger for c in comparison.variants] == [
            plan(comparison.schedule, v).ledger for v in VARIANTS
        ]
    assert all(cost.seconds > 0 and cost.error > 0 for cost in ran.variants)
    assert all(cost.seconds is cost.error is None for cost in planned.variants)
    fixed = ran.derandomised.to_dict()
    assert (fixed["of"], fixed["ran"], fixed["log2_runs"]) == ("toeplitz", False, 776)
    assert fixed["log2_information_cost"] == pytest.approx(776 + math.log2(4246))


def test_the_derandomised_algorithm_is_run_where_it_is_feasible():
    (comparison,) = compare(load_problem("brownian-max"), [Schedule([9, 2], 1)])
    assert comparison.derandomised.value == pytest.approx(EXACT_MEAN)
    assert comparison.derandomised.to_dict()["ledger"]["information_cost"] == 28 * 2**7


def test_prices_show_when_bakhvalovs_trick_pays():
    def saving(price):
        (each,) = compare(load_problem("call"), ["1e-5"], prices=Prices(bits=price))
        return each.variants[1].priced / each.variants[2].priced

    assert saving(0) == 1
    assert 4 < saving(1) < saving(1000)


@pytest.mark.parametrize(
    ("problem", "alpha", "beta"),
    [(scalar("pathmax(x)"), 0.5, 1), (scalar("final(x)", "x", x0=1), 1, 2)],
)
def test_a_diagnosis_finds_the_known_rates(problem, alpha, beta):
    """Levels 5 to 9 are still a few per cent short of the asymptotic rates."""
    report = diagnose(problem, finest_level=9, probes=[])
    for rate, true in ((report.alpha, alpha), (report.beta, beta), (report.gamma, 1)):
        assert abs(rate.value - true) < SIGMAS * rate.error + 0.05 * true
    assert all(level.consistency < SIGMAS / 3 for level in report.levels[1:])


def test_a_diagnosis_measures_the_bias_and_the_mismatch_of_short_words():
    """For f = X(1)², q takes 1 − Var Y^(q) from the mean, and coarse and fine paths agree on it."""
    for word in diagnose(scalar("final(x)^2"), finest_level=3, probes=[2, 4]).words:
        deficit, squared_error = quantised_moments(word.q)
        assert abs(word.bias + deficit) < SIGMAS * word.bias_error
        assert abs(word.mismatch) < SIGMAS * word.mismatch_error
        assert 1 < word.strong_error_fine**2 / squared_error < 4  # Doob's inequality
    # For f = |X(1)| and q = 1, one step gives z, and a coarse step z/√2.
    report = diagnose(scalar("abs(final(x))"), finest_level=1, q=1, probes=[1])
    (word,) = report.words
    assert abs(word.mismatch - 0.67449 * (1 - 0.5**0.5)) < SIGMAS * word.mismatch_error
    assert "consistency check fails" in report.remarks[0]


def test_no_rate_is_fitted_to_rounding_errors():
    report = diagnose(scalar("final(x)"), samples=2000, probes=[])
    assert report.alpha is report.beta is None
