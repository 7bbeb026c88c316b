"""Errors of which the means of the levels show nothing: dates, excursions and far paths."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2, norm

from algorithms import estimate, replay
from ibc import BitSource, IbcWarning
from problems.convergence.jump_dates import jump_dates_of
from problems.convergence.traits_from_formulas import traits_of
from tests.support import FALSE_ALARM, pair, scalar

FAST = {"fast": True}
# Every grid from level 5 to level 10 moves this date to 1/32.
DATE = 0.0303
EARLY = f"t < {DATE}"
CLOCK = {"drift": [0, 1], "diffusion": [[1], [0]]}
GROWTH = {"x0": [1, 0], "drift": ["3*x", 0], "diffusion": [["0.05*x", 0], [0, 1]]}
SPREAD = {"x0": [1, 0], "drift": ["y - x", 0], "diffusion": [[0.5, 0.01], [0.5, 0]]}
# name: (problem, value, tolerance, options)
CASES = {
    "the drift ends": (scalar("final(x)", f"100*({EARLY})", 0.01), 100 * DATE, 0.01, {}),
    "the noise ends": (scalar("final(x)^2", 0, EARLY), DATE, 2e-4, FAST),
    "a clock stops the path": (
        pair(f="final(x)^2", stop=f"y >= {DATE}", **CLOCK),
        DATE,
        3e-4,
        FAST,
    ),
    "a short window": (
        scalar("stopped()", stop="x >= 0 and 0.5 <= t <= 0.5004"),
        0.5 + math.atan(math.sqrt(0.0004 / 0.5)) / math.pi,
        0.004,
        FAST,
    ),
    "past the end": (scalar("pathmax(x) - final(x)", 1, horizon=100), 0.5, 0.08, {}),
    "back past the start": (scalar("pathmin(x) + final(x)/10", 1, horizon=100), 9.5, 0.08, {}),
    "a spread": (
        pair(f="pathmax(x - y)", drift=[0, 1], diffusion=[[1, 0.1], [1, 0]]),
        0.005,
        0.001,
        {},
    ),
    "no listed form": (
        pair(f="pathmax(x*y)", x0=[0, 1], drift=[1, 0], diffusion=[[1], [0]], horizon=100),
        100.5,
        0.08,
        FAST,
    ),
    "a date far below its breakpoint": (
        scalar("final(x)", "t < 91.2", 0.01, horizon=365),
        91.2,
        0.01,
        {},
    ),
    "many dates": (scalar("final(x)", "mod(t, 1) < 0.49", 0.1, horizon=64), 31.36, 0.1, FAST),
    "a deadline and a drift": (
        scalar("final(x) > 228", 1, 0.03, stop="t >= 228", horizon=365),
        0.5,
        0.02,
        FAST,
    ),
    "a stop with little noise": (
        scalar("final(t)", 1, 0.001, stop="x >= 228", horizon=365),
        228,
        0.02,
        FAST,
    ),
    "a kink that coarse paths do not reach": (
        pair(f="final(y) + max(final(x) - 15, 0)", **GROWTH),
        math.exp(3) - 15,
        0.05,
        {},
    ),
    "a threshold that they do not reach": (
        pair(f="final(x) > exp(3 - 0.05^2/2) or final(y) > 0", **GROWTH),
        0.75,
        0.02,
        FAST,
    ),
    "a rare knock-out that they do not reach": (
        scalar("final(x)*(pathmax(x) < 300)", "0.05*x", "0.01*x", 100, horizon=20),
        267.665,  # by reflection, under the measure that has x as its unit
        0.5,
        FAST,
    ),
    "a rare knock-out that they seldom reach": (
        scalar("final(x)*(pathmax(x) < 370)", "0.05*x", "0.03*x", 100, horizon=20),
        267.819,
        0.5,
        FAST,
    ),
    "a spread with little noise": (
        pair(f="(final(x - y) > exp(-1)) + final(y)/5", **SPREAD),
        0.5,
        0.02,
        FAST,
    ),
    "a barrier that runs away": (
        scalar("stopped()", stop="x >= 0.05 + 10*t", horizon=50),
        math.exp(-1),
        0.005,
        FAST,
    ),
    "two barriers behind": (
        pair(f="stopped()", stop="x <= -1 or y <= -1", drift=[1, 1], horizon=1000),
        1 - (1 - math.exp(-2)) ** 2,
        0.02,
        FAST,
    ),
    "a barrier behind": (
        scalar("stopped()", -5, stop="x >= 0.1", horizon=100),
        math.exp(-1),
        0.01,
        FAST,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_error_is_within_the_tolerance_and_nothing_is_warned_of(name):
    problem, value, tol, options = CASES[name]
    with warnings.catch_warnings(action="error"):
        results = [
            estimate(problem, tol, source=BitSource.from_seed(s), **options) for s in range(8)
        ]
    squares = [min(9, ((each.estimate - value) / tol) ** 2) for each in results]
    assert sum(squares) < chi2.isf(FALSE_ALARM, 8) < 8 * 9
    assert all(each.converged for each in results)


@pytest.mark.parametrize(
    "problem",
    [scalar("pathmax(x)", 1, 1e-4), scalar("final(x)", 1, "0.3 if t < 0.5 else 0.1")],
)
def test_a_bias_that_cannot_matter_asks_for_no_finer_level(problem):
    assert traits_of(problem).hidden_bias(3, 1e-4, 1, True) < 1e-7


def test_a_short_window_hides_the_root_of_its_length():
    problem, value, *_ = CASES["a short window"]
    hidden = traits_of(problem, True).hidden_bias(10, 0.5, 0.5, False)
    assert hidden == pytest.approx(value - 0.5, rel=0.3)


def test_weak_noise_is_a_risk_only_where_f_bends():
    def risk(f, noise):
        return traits_of(scalar(f, "3*x", f"{noise}*x", 1)).weak_noise(5, 0.5)

    assert risk("final(x) > 20", 0.01).level > risk("exp(-final(x))", 0.1).level > 5
    assert risk("final(x)^2", 0.01) is risk("final(x) > 20", 1) is None


@pytest.mark.parametrize("seed", range(4))
def test_a_cost_limit_that_is_met_on_one_level_alone_gives_what_there_is(seed):
    problem = scalar("final(x) - at(x, 0.5) > 0.75", "2*t", 0.002)
    with warnings.catch_warnings(action="ignore"):
        found = estimate(problem, 0.01, source=BitSource.from_seed(seed), max_cost=5e8, fast=True)
    assert found.stopped_by == "max-cost" or abs(found.estimate - 0.5) < 0.05


@pytest.mark.parametrize(
    ("f", "matters"),
    [
        ("final(t) < 0.5", False),
        ("exp(-final(t))*stopped()", False),
        ("final(t) < 2", True),
        ("final(exp(-t))", True),
    ],
)
def test_the_horizon_is_warned_of_only_if_f_feels_it(f, matters):
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate(scalar(f, stop="x >= 0.5"), 0.05, fast=True)
    assert any("reach the horizon" in str(each.message) for each in caught) == matters


@pytest.mark.parametrize("max_level", [3, 24])
def test_a_search_with_weak_noise_replays(max_level, tmp_path):
    problem, _, tol, _ = CASES["a kink that coarse paths do not reach"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate(problem, 10 * tol, max_level=max_level, record=tmp_path / "record")
    assert any("outweighs the noise" in str(each.message) for each in caught) == (max_level == 3)
    assert replay(tmp_path / "record").matches


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"drift": [0, "sin(3000*t)"]}, "the drift of y changes within a step"),
        ({"diffusion": [["1 + (x > 0)", 0], [0, 1]]}, "the diffusion of x jumps"),
        ({"drift": [0, "sign(x)"]}, "the drift of y jumps"),
        ({"f": "mean(x*sin(3000*t))"}, "an expression in f changes within a step"),
        ({"f": "stopped()", "stop": "x > 1 + sin(3000*t)"}, "the stop changes within a step"),
    ],
)
def test_a_risk_names_the_part_of_the_problem_that_it_means(keys, named):
    assert named in traits_of(pair(**{"f": "final(x*y)"} | keys)).grid_risk(3).reason


def test_a_hidden_bias_past_the_last_level_is_not_called_converged():
    problem, _, tol, _ = CASES["back past the start"]
    found = estimate(problem, tol, max_level=6)
    assert (found.stopped_by, found.euler_bias.estimate >= 0.5) == ("max-level", True)


@given(st.floats(0.01, 0.99), st.sampled_from([0.1, 1, 100]))
def test_a_date_is_found_however_it_is_written(share, horizon):
    date = share * horizon
    spellings = [
        f"t >= {date}",
        f"not {date} > t",
        f"log(1 + t) > {math.log1p(date)}",
        f"y > {date}",
    ]
    for text in spellings:
        problem = pair(f="stopped()", stop=f"x > 1 and {text}", horizon=horizon, **CLOCK)
        found = jump_dates_of(problem.formulas, problem.x0)
        assert found.conditions == pytest.approx((share,), abs=1e-8)
    problem = scalar("final(x)", 0, f"2 if t < {date} else 1", horizon=horizon)
    found = jump_dates_of(problem.formulas, problem.x0)
    found, weight = *found.coefficients, abs(found.weights).max()
    # The variance is 1 + 3·date, and the weight is the slope of the logarithm of its root.
    assert (found, weight) == pytest.approx((share, 1.5 / (1 + 3 * share)), abs=1e-6)


@given(st.floats(1.2, 3), st.floats(3, 6))
def test_the_mean_on_far_paths_is_about_that_of_the_lognormal_law(spread, deviations):
    true = norm.sf(deviations - spread)
    for problem in (
        scalar("final(x)", 0, f"{spread}*x", 1),
        scalar(f"exp({spread}*final(x) - {spread**2 / 2})"),
    ):
        assert 0.2 * true < traits_of(problem).mean_beyond(deviations, 4) < 1.5 * true


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "keys",
    [
        {"f": "final(x) + final(y)", "x0": [1, 0], "diffusion": [["x", 0], [0, 1]], "horizon": 30},
        {"f": "exp(6*final(x) - 18) + final(y)"},
    ],
)
def test_a_heavy_tail_beside_other_noise_is_warned_of(keys, seed):
    with pytest.warns(IbcWarning, match="heavy tail"):
        estimate(pair(**keys), 0.05, source=BitSource.from_seed(seed), fast=True)


def test_far_paths_add_nothing_to_a_bounded_f_or_where_only_the_scheme_blows_up():
    problems = scalar("min(final(x), 1)", 0, "5*x", 1), scalar("final(x)^4", "x - x^3", horizon=5)
    assert np.all([traits_of(each).mean_beyond(4, 0) < 1e-3 for each in problems])
