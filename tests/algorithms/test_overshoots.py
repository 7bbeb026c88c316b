"""Jumps of f on a boundary where true paths end, and which the grid's paths overshoot."""

import math
import operator
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from algorithms import estimate, replay
from ibc import IbcWarning
from problems.convergence.boundaries import absorbed, crossings_of
from problems.convergence.traits import Overshoot
from problems.convergence.traits_from_formulas import traits_of
from tests.support import pair, scalar

# The chances that Brownian motion reaches 1 by the times 1 and 0.3.
BY_ONE, BY_THE_DEADLINE = 2 * norm.sf(1), 2 * norm.sf(1 / math.sqrt(0.3))
# Feller's diffusion from 1 has died out by the time 2 with this chance.
DIES_OUT = math.exp(-1)
RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def _feller(f, under_the_root="max(x, 0)"):
    return scalar(f, 0, f"sqrt({under_the_root})", 1, horizon=2)


def _accumulating(f):
    return pair(f=f, x0=[1, 0], drift=[0, "x"], diffusion=[["x/2"], [0]], stop="y >= 0.9")


def _with_a_clock(f, stop):
    return pair(f=f, drift=[0, 1], diffusion=[[1], [0]], stop=stop)


@pytest.mark.parametrize(
    ("problem", "bias"),
    [
        (scalar("final(t) <= 0.3", stop="x >= 1 or t >= 0.3"), 1 - BY_THE_DEADLINE),
        (scalar("final(t) < 0.3 + 1e-9", stop="x >= 1 or t >= 0.3"), 1 - BY_THE_DEADLINE),
        (scalar("final(x) + (final(t) <= 0.3)", stop="x >= 0 and t >= 0.3"), 0.5),
        (scalar("final(t == 0.3)", stop="t > 0.3"), 1),
        (scalar("integral(1) <= 0.499", stop="t >= 0.499"), 1),
        (scalar("ceil(10*final(t))", stop="t >= 0.3"), 1),
        (scalar("final(t) <= 0.3", stop="t >= 0.3", horizon=0.4), 1),
        (_with_a_clock("final(y) <= 0.3", "y >= 0.3"), 1),
        (scalar("final(x) == 1", stop="x >= 1"), BY_ONE),
        (scalar("pathmax(x) > 1.0001", stop="x >= 1"), BY_ONE),
        (scalar("exp(-1e5*abs(final(x) - 1))", stop="x >= 1"), BY_ONE),
        (_accumulating("integral(x) >= 0.9"), 0.022),  # by a plain simulation of 400,000 paths
        (_feller("final(x) == 0"), DIES_OUT),
        (_feller("abs(final(x)) < 1e-7"), DIES_OUT),
        (_feller("final(x) > 0", "abs(x)"), DIES_OUT / 2),
    ],
)
def test_a_jump_within_the_overshoot_is_found_with_its_size(problem, bias):
    assert 0.7 * bias < traits_of(problem).overshoot(0, 10).hidden < 1.4 * bias


def test_a_jump_on_a_boundary_that_few_paths_reach_is_guessed_on_the_high_side():
    found = traits_of(scalar("final(x) > 3.5001", stop="x >= 3.5")).overshoot(0, 10).hidden
    assert 1 < found / (2 * norm.sf(3.5)) < 20


@pytest.mark.parametrize(
    "problem",
    [
        scalar("final(x) >= 1", stop="abs(x) >= 1"),
        scalar("not final(x) > 1", stop="x > 1"),
        scalar("final(exp(x)) - 3 >= 0", stop="x >= log(3)"),
        scalar("final(x - t) >= 1", stop="x >= 1 + t"),
        scalar("final(x)^2 - final(t) + integral(x)", stop="abs(x) >= 1"),
        scalar("final(x) > 1.3", stop="x >= 1"),
        scalar("floor(10*final(t)) + (final(t) < 0.3)", stop="x >= 1 or t >= 0.3"),
        scalar("final(t) <= 0.25", stop="x >= 1 or t >= 0.25"),
        scalar("final(t) > 0.5", stop="x >= 1 or t > 0.5"),
        scalar("stopped()*final(x)", stop="t >= 1"),
        pair(f="floor(20*final(y))", stop="x >= 0.5"),
        _feller("final(x) <= 0"),
        _feller("final(x) < 1e-6"),
        *(_feller("final(x) <= 0", f"max(x, 1e-{digits})") for digits in (10, 12, 13, 15)),
        _accumulating("final(y) >= 0.9"),
        _accumulating("integral(x) >= 0.8"),
        _accumulating("final(t) >= 0.8"),
        scalar("final(x) < -0.01", -1, "x > 0", 0.3),
    ],
)
def test_a_jump_that_the_grid_gets_right_or_shows_is_left_alone(problem):
    assert traits_of(problem).overshoot(0, 7) == Overshoot()


@settings(max_examples=30)
@given(
    st.sampled_from([0.1, 1, 3, 100]),
    st.integers(1, 99),
    st.sampled_from([*RELATIONS]),
    st.sampled_from(["final(t) {} {}", "final(t {} {})", "final(t) - {1} {0} 0"]),
)
def test_a_deadline_is_flagged_exactly_if_the_grid_gives_the_wrong_value(
    horizon, percent, relation, spelling
):
    date = round(horizon * percent / 100, 6)
    problem = scalar(spelling.format(relation, date), stop=f"t >= {date}", horizon=horizon)
    end = next(time for time in np.arange(129) * (horizon / 128) if time >= date)
    is_wrong = RELATIONS[relation](end, date) != RELATIONS[relation](date, date)
    assert traits_of(problem).overshoot(0, 7).hidden == pytest.approx(float(is_wrong))


@given(st.integers(0, 2**32), st.floats(0.1, 2))
def test_a_crossing_lies_where_the_line_between_two_breakpoints_meets_the_barrier(seed, barrier):
    path = np.r_[0, np.random.default_rng(seed).normal(size=8).cumsum()]
    found = crossings_of(scalar("1", stop=f"x >= {barrier}").stop, path[None, :, None], 1)
    k = next((k for k, x in enumerate(path) if x >= barrier), 9)
    place = k - (path[k] - barrier) / (path[k] - path[k - 1]) if k < 9 else 9
    assert (found.breakpoints[0], found.places[0]) == (k, pytest.approx(place))


@pytest.mark.parametrize(("drift", "before", "end"), [(0, 4, 0), (0.1, 4, 0.5), (0, 2, 0.5)])
def test_a_state_is_held_only_where_nothing_moves_it_and_before_the_stop(drift, before, end):
    coefficients = scalar("1", drift, "sqrt(abs(x))", 1).formulas.coefficients
    held, _ = absorbed(coefficients, np.array([[[1], [0.5], [-0.5], [0.5]]]), 1 / 3, before)
    assert held[0, [1, 3], 0] == pytest.approx([0.5, end])


def test_an_integral_ends_within_a_step():
    f = scalar("integral(1)", stop="x > 9").functional
    assert f.read_stopped(np.zeros((2, 5, 1)), np.array([[1.5], [5]]))["y0"].tolist() == [0.375, 1]


@pytest.mark.parametrize("options", [{}, {"fast": True}])
def test_convergence_is_withheld_and_the_way_out_works(options, tmp_path):
    def run(f, **more):
        return estimate(scalar(f, stop="x >= 1 or t >= 0.3"), 0.03, **options, **more)

    with pytest.warns(IbcWarning, match="end exactly on a boundary.*roughly (0.9|1)"):
        found = run("final(t) <= 0.3", record=tmp_path / "record")
    assert found.stopped_by == "overshoot"
    assert "not converged: f jumps where paths end" in str(found)
    assert replay(tmp_path / "record").matches
    mended = run("final(t) < 0.3")
    assert mended.converged
    assert mended.estimate == pytest.approx(BY_THE_DEADLINE, abs=4 * 0.03)


def test_a_bridge_stays_short_of_a_jump_that_the_plain_grid_passes():
    problem = scalar("final(x) + (abs(final(x) - 1) < 1e-4)", stop="x >= 1")
    with warnings.catch_warnings(action="ignore", category=IbcWarning):
        assert estimate(problem, 0.02).stopped_by == "overshoot"
    found = estimate(problem, 0.02, fast=True)
    assert found.converged
    assert found.estimate == pytest.approx(BY_ONE, abs=4 * 0.02)


def test_a_path_that_noise_takes_to_a_barrier_counts_as_beyond_it_with_a_warning():
    with pytest.warns(IbcWarning, match="counts them as beyond it.*roughly 0.3"):
        found = estimate(scalar("final(x) > 1", stop="x >= 1"), 0.02, fast=True)
    assert found.converged
    assert found.estimate == pytest.approx(BY_ONE, abs=4 * 0.02)


@pytest.mark.parametrize(
    ("stop", "horizon", "date"),
    [
        ("x >= 0 and mod(t, 1) <= 0 and t > 0", 3, 1),
        ("x >= 1 and mod(12*t, 1) < 1e-9", 1, 1 / 12),
        ("x >= 1 and not x >= 2 and t >= 0.3 and t <= 0.3", 1, 0.3),
        ("x >= (1 if abs(t - 70) < 1e-7 else 9)", 100, 70),
        ("x >= 1 and cos(2*pi*t) >= 1", 3, 1),
        ("x >= 1 and floor(t) >= ceil(t)", 3, 1),
        ("x >= 1 and floor(t + 1e-9) > floor(t - 1e-9)", 3, 1),
        ("(x >= 1 and t < 1) or (x >= 2 and t > 1)", 3, None),
        ("x >= 1 and mod(t, 1) > 0 and t != 0.3", 3, None),
        ("x >= 1 and mod(t, 1) <= 0", 4, None),
        ("x >= 1 and mod(t, 1) < 0.01", 3, None),
        ("x >= 1*(t < 0.3) + 2*(t >= 0.3)", 1, None),
        ("x >= 1 and floor(t) >= 1 or t >= 2.9", 3, None),
        ("(x >= 1 and t <= 0.3) or (x <= -1 and t >= 0.3)", 1, None),
    ],
)
def test_a_date_that_no_grid_has_is_found(stop, horizon, date):
    problems = (
        scalar("stopped()", stop=stop, horizon=horizon),
        scalar(f"pathmax({stop})", horizon=horizon),
    )
    for problem in problems:
        assert traits_of(problem).missed_instant == (date and pytest.approx(date, rel=1e-4))


def test_a_barrier_on_dates_that_no_grid_has_withholds_convergence():
    with pytest.warns(IbcWarning, match="just at t = 1, and the grid steps over that date"):
        found = estimate(scalar("pathmax(x*(floor(t) == t)) > 1", horizon=3), 0.05)
    assert found.stopped_by == "stepped-over"


@pytest.mark.parametrize(
    ("problem", "is_thin"),
    [
        (scalar("final(x) >= 1", x0=0.5, stop="abs(x) < 1e-9 or x >= 1"), True),
        (scalar("final(x) >= 1", x0=0.5, stop="-1e-6 < x < 1e-6 or x >= 1"), True),
        (scalar("stopped()", stop="(x - t - 0.5)^2 < 1e-12 and t > 0.6 or x <= -1"), True),
        (scalar("pathmin(abs(x - 1)) < 1e-6"), True),
        *(
            (scalar("final(x) >= 1", x0=0.5, stop=f"{band} or x >= 1"), True)
            for band in (
                "abs(x) <= 0",
                "x^2 <= 0",
                "not x != 0",
                "mod(x, 2*pi) < 1e-6",
                "cos(x) >= 1",
                "x*x < 1e-12",
                "x - floor(x) < 1e-6",
                "x >= 0 and x <= 0",
            )
        ),
        (scalar("pathmin(abs(x - 1.3e4)) > 1e-12", 0, "0.3*x", 1e4), True),
        (scalar("final(x) + pathmax(x == 1)"), True),
        *(
            (pair(f=f, x0=[0.3, 0], horizon=4, stop=f"{target} or x^2 + y^2 >= 1"), True)
            for f, target in (
                ("final(x^2 + y^2) < 0.5", "x^2 + y^2 <= 1e-6"),
                ("final(t)", "abs(x) < 1e-3 and abs(y) < 1e-3"),
                ("pathmin(x^2 + y^2) < 1e-6", "t >= 4"),
            )
        ),
        (scalar("stopped()", 0, "sqrt(x)", 0.5, stop="x <= 0"), False),
        (
            scalar("final(x) >= 1", 0, "sqrt(x*(1 - x))", 0.3, horizon=12, stop="x <= 0 or x >= 1"),
            False,
        ),
        (scalar("final(t)", "-sqrt(x)", 0.2, 1, horizon=6, stop="x <= 0"), False),
        (pair(f="pathmax(y/x) > 2", x0=[1, 0]), False),
        (scalar("stopped()", stop="x >= 1 and t > 0.97"), False),
        (scalar("pathmax(max(x - 1, 0)) > 0"), False),
        (scalar("pathmax(1 if x == 0 else sin(x)/x)", x0=0.5), False),
        (scalar("pathmax(cos(x))", x0=0.5), False),
        (pair(f="stopped()", x0=[0, 1], stop="abs(x - y) < 1e-6 or x >= 2"), True),
        (scalar("final(x) >= 1", x0=0.5, stop="abs(x) < 0.05 or x >= 1"), False),
        (scalar("final(x) > 1.0001", stop="abs(x) >= 1"), False),
        (scalar("pathmin(abs(x - 1))"), False),
        (scalar("pathmax(abs(x - 1)) > 1e-6"), False),
        (scalar("stopped()", stop="x >= 1 and abs(x - 1.5) > 1e-9"), False),
        (pair(f="stopped()", stop="(x - 1)^2 + y^2 < 0.04"), False),
    ],
)
def test_a_band_that_every_grid_steps_over_is_found(problem, is_thin):
    found = traits_of(problem).overshoot(0, 10).of_small_targets
    assert found > 0.02 if is_thin else found < 0.002


def test_paths_that_the_stop_ends_just_beyond_a_barrier_are_no_small_set():
    problem = scalar("pathmax(x) >= 1", stop="abs(x) >= 1", horizon=8)
    assert traits_of(problem).overshoot(7, 9) == Overshoot()


def test_a_thin_band_withholds_convergence():
    problem = scalar("stopped()", stop="abs(x - 1) < 1e-7 or x <= -1")
    with pytest.warns(IbcWarning, match="waits for a thin band"):
        assert estimate(problem, 0.03).stopped_by == "stepped-over"


@pytest.mark.parametrize(
    ("drift", "noise", "x0", "barrier", "is_singular"),
    [
        ("0.5/x", 1, 0.3, 0, True),
        ("0.5/x", 1, 7, 6.5, False),
        ("-0.5/x", 1, 0.3, 0, False),
        ("0.01/x", 1, 0.3, 0, False),
        ("0.5/x if x > 0 else 0", 1, 0.3, 0, True),
        ("0.5/max(x, 1e-9)", 1, 0.3, 0, True),
        ("0.5*x/(x^2 + 1e-16)", 1, 0.3, 0, True),
        ("-0.5*tan(x)", 1, -1.2, "-pi/2", True),
        ("2*(0.04 - x)", "0.39*sqrt(max(x, 1e-12))", 0.04, 0, True),
        ("2*(0.04 - x)", "0.39*sqrt(x)", 0.04, 1e-8, True),
        ("-x*log(x)", "sqrt(x)", 0.5, 0, False),
        ("4*(x - x^3)", 1, 1, 0.5, False),
        ("0.5/x", 1, 0.3, 1e-5, True),
        ("0.5/x - x", 1, 0.2, -9, True),
        (1e-8, "sqrt(max(x, 0))", 0.3, 0, False),
        ("0.04 - x", "0.27*sqrt(max(x, 0))", 0.04, 0, True),
        ("0.04 - x", "0.27*sqrt(max(x, 0))", 0.04, 0.01, False),
        ("x", "sqrt(max(x, 0))", 0.3, 0, False),
        (-1, "sqrt(max(x, 0))", 0.3, 0, False),
    ],
)
def test_a_barrier_that_the_drift_may_just_hold_paths_off_is_found(
    drift, noise, x0, barrier, is_singular
):
    for f, stop in (("stopped()", f"x <= {barrier}"), (f"pathmin(x) <= {barrier}", None)):
        problem = scalar(f, drift, noise, x0, stop=stop)
        assert (traits_of(problem).overshoot(0, 10).singular_chance > 1e-3) == is_singular


def test_a_stop_well_short_of_a_pole_keeps_paths_from_it():
    problem = scalar("stopped()", "0.5/x", 1, 0.3, stop="x <= 0.1")
    assert traits_of(problem).overshoot(0, 10).singular_chance < 1e-3


def test_a_barrier_at_a_pole_draws_a_warning():
    with pytest.warns(IbcWarning, match="has a pole or their noise vanishes"):
        estimate(scalar("stopped()", "0.5/x", 1, 1, stop="x <= 0"), 0.03, fast=True)


def test_a_pole_that_few_paths_reach_has_a_small_chance():
    problem = scalar("stopped()", "0.5/x", 1, 2.5, stop="x <= 0")
    assert 1e-3 < traits_of(problem).overshoot(0, 10).singular_chance < 0.01
