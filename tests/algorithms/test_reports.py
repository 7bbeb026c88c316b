"""`compare` and `diagnose`."""

import math
import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from algorithms import VARIANTS, Schedule, compare, diagnose, plan
from algorithms.noise.normal import quantised_moments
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

    bit, bakhvalov = (plan(Schedule.from_eps("1e-5"), v).ledger for v in ("bit", "bakhvalov"))
    assert (saving(0), saving(1)) == (1, Fraction(bit.total, bakhvalov.total))
    assert saving(1) < saving(1000) < Fraction(bit.bits, bakhvalov.bits)


def test_the_script_draws_the_readmes_picture(tmp_path):
    script = Path(__file__).parents[2] / "scripts" / "readme_figure.py"
    runpy.run_path(str(script))["main"](tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def slope(values):
    """The rate at which they fall from level 5 to level 9, by least squares."""
    return -np.polyfit(range(5, 10), np.log2([values(2**level) for level in range(5, 10)]), 1)[0]


def maximum_of_a_walk(steps):
    """Spitzer's formula for the expected maximum of Brownian motion on a grid."""
    return sum((2 * math.pi * k * steps) ** -0.5 for k in range(1, steps + 1))


def growth(steps):
    """For dX = X dt + dW from 1: Euler's mean at the end, and the weight of each increment."""
    return (1 + 1 / steps) ** steps, (1 + 1 / steps) ** np.arange(steps)[::-1]


def test_a_diagnosis_finds_the_rates_that_the_exact_laws_have():
    maximum, linear = (
        diagnose(problem, finest_level=9, probes=[])
        for problem in (scalar("pathmax(x)"), scalar("final(x)", "x", x0=1))
    )
    for rate, true in (
        (maximum.alpha, slope(lambda m: maximum_of_a_walk(m) - maximum_of_a_walk(m // 2))),
        (linear.alpha, slope(lambda m: growth(m)[0] - growth(m // 2)[0])),
        (linear.beta, slope(lambda m: np.mean((growth(m)[1] - growth(m // 2)[1].repeat(2)) ** 2))),
    ):
        assert abs(rate.value - true) < SIGMAS * rate.error < 0.15
    # A sample takes 16 bits and a quantile a fine step, and each path 3 counts a step and 1 more.
    assert linear.gamma.value == pytest.approx(-slope(lambda m: 17 * m + 4.5 * m + 2))
    assert all(level.consistency < SIGMAS / 3 for level in maximum.levels[1:] + linear.levels[1:])


def test_a_diagnosis_measures_the_bias_and_the_mismatch_of_short_words():
    """For f = X(1)², q takes 1 − Var Y^(q) from the mean, and coarse and fine paths agree on it."""
    for word in diagnose(scalar("final(x)^2"), finest_level=3, probes=[2, 4]).words:
        deficit, squared_error = quantised_moments(word.q)
        assert abs(word.bias + deficit) < SIGMAS * word.bias_error
        assert abs(word.mismatch) < SIGMAS * word.mismatch_error
        # Doob's inequality. Eight steps keep the ratio of 8,192 paths far from both ends.
        assert 1 < word.strong_error_fine**2 / squared_error < 4
    # For f = |X(1)| and q = 1, one step gives z, and a coarse step z/√2.
    report = diagnose(scalar("abs(final(x))"), finest_level=1, q=1, probes=[1])
    (word,) = report.words
    assert abs(word.mismatch - 0.67449 * (1 - 0.5**0.5)) < SIGMAS * word.mismatch_error
    assert "consistency check fails" in report.remarks[0]


def test_no_rate_is_fitted_to_rounding_errors():
    report = diagnose(scalar("final(x)"), samples=2000, probes=[])
    assert report.alpha is report.beta is None
