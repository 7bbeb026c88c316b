"""Events that move the answer, though the samples of a plain search would not meet them."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2, kstest, ncx2, norm

from algorithms import estimate, replay
from algorithms.estimators.adaptive.missed_events import missed_events
from algorithms.stats.moments import Moments
from ibc import BitSource, IbcWarning, LimitError
from problems import SDEProblem, load_problem
from problems.convergence.traits import RareEvent
from problems.convergence.traits_from_formulas import traits_of
from problems.convergence.trial_paths import trial_paths
from tests.rare_problems import rare_problem
from tests.support import FALSE_ALARM, dense, pair, scalar

FAST = {"fast": True}
# The standard deviation at the horizon 6, under the drift x/2.
GROWN = math.sqrt(math.exp(6) - 1)
# name: (problem, value, tolerance, options)
CASES = {
    "coarse paths spread too little": (
        scalar("final(x)/10 + 100*(final(x) > 50)", "x/2", horizon=6),
        100 * norm.sf(50 / GROWN),
        0.1,
        FAST,
    ),
    "f falls back to a usual value": (
        scalar("final(x)*(final(x) < 45)", "x/2", horizon=6),
        -GROWN * norm.pdf(45 / GROWN),
        0.15,
        {},
    ),
    "a far barrier": (
        scalar("final(x) + 1e4*(pathmin(x) < -4)"),
        2e4 * norm.sf(4),
        0.15,
        {"scheme": "milstein"},
    ),
    "a thin band": (
        scalar("final(x) + 1e4*((final(x) > 2.5) - (final(x) > 2.502))"),
        1e4 * (norm.sf(2.5) - norm.sf(2.502)),
        0.1,
        FAST,
    ),
    "two conditions at once": (
        pair(f="final(x) + 1e4*(final(x) > 2.4 and final(y) > 2.4)"),
        1e4 * norm.sf(2.4) ** 2,
        0.15,
        {},
    ),
    "a smooth step no larger than the tail": (
        scalar("final(x)^2 - 40*normcdf(20*(final(x) - 3.4))"),
        1 - 40 * norm.sf(3.4 / math.sqrt(1 + 1 / 400)),
        0.003,
        FAST,
    ),
    "a step that no branch shows": (
        scalar("final(x) + 1e4*(1/2 + atan(1e9*(final(x) - 4))/pi)"),
        1e4 * norm.sf(4),
        0.1,
        {},
    ),
    "a small target": (
        pair(f="final(x) + 1e4*(final(sqrt((x - 1)^2 + (y - 1)^2)) < 0.016)"),
        1e4 * ncx2.cdf(0.016**2, 2, 2),
        0.12,
        FAST,
    ),
    "many likely things at once": (
        scalar("final(x) + 3e3*(sum(at(x, i/16) < at(x, (i - 1)/16), i, 1, 12) == 12)"),
        3e3 / 2**12,
        0.2,
        FAST,
    ),
    "common on the grid, and rare between breakpoints": (
        scalar("final(x) + 3e3*(pathmax(x) - final(x) < 3e-4)"),
        3e3 * (2 * norm.cdf(3e-4) - 1),
        0.15,
        FAST,
    ),
    "two jumps that nearly cancel": (
        scalar("final(x) + 1e4*(final(x) > 1) - 1e4*(final(x) > 1.0002)"),
        2 * norm.pdf(1.0001),
        0.12,
        {},
    ),
    "a butterfly": (
        scalar("final(x) + 1e5*(abs(final(x) - 0.005) + abs(final(x) + 0.005) - 2*abs(final(x)))"),
        5 * norm.pdf(0),
        0.4,
        {},
    ),
    "a band between two steep steps": (
        scalar("final(x) + 5e3*(tanh(1e5*(final(x) - 1)) - tanh(1e5*(final(x) - 1.0002)))"),
        2 * norm.pdf(1.0001),
        0.12,
        FAST,
    ),
    "a band after many other rare branches": (
        scalar("sum(final(x) > 2 + i/10, i, 0, 13) + 1e4*(1 < final(x) < 1.0002)"),
        norm.sf(2 + np.arange(14) / 10).sum() + 2 * norm.pdf(1.0001),
        0.12,
        FAST,
    ),
    "the first level alone meets it, too often": (
        scalar("final(x) + 1000*(final(x) < 35)", 0, "0.2*x", 100),
        100 + 1000 * norm.cdf((math.log(0.35) + 0.02) / 0.2),
        0.15,
        {},
    ),
}


def _squares(runs):
    """Each run is (problem, value, tolerance, options). Errors count up to three tolerances."""
    for seed, (problem, value, tol, options) in enumerate(runs):
        with warnings.catch_warnings(action="ignore", category=IbcWarning):
            found = estimate(problem, tol, source=BitSource.from_seed(seed), **options)
        assert found.converged
        yield min(9, ((found.estimate - value) / tol) ** 2)


@pytest.mark.parametrize("name", CASES)
def test_the_error_is_within_the_tolerance(name):
    assert sum(_squares([CASES[name]] * 8)) < chi2.isf(FALSE_ALARM, 8) < 8 * 9


def test_generated_rare_events_are_within_the_tolerance():
    drawn = [rare_problem(seed, rarest=1e-3) for seed in range(12)]
    runs = [(SDEProblem.from_expressions(**keys), value, tol, FAST) for keys, value, tol in drawn]
    assert sum(_squares(runs)) < chi2.isf(FALSE_ALARM, 12) < 12 * 9


@pytest.mark.parametrize(
    ("f", "drift", "options", "way_out"),
    [
        ("final(x) + 1e15*(final(x) > 7)", 0, {}, "Loosen --tol"),
        ("final(x) + 1e4*(final(x) > 4)", 0, {"max_cost": 1e6}, "Raise --max-cost"),
        ("final(x)/99 + 100*(final(x) > 50)", "3*x", {"max_level": 4}, "Raise --max-level"),
    ],
)
def test_an_event_that_is_out_of_reach_withholds_convergence(f, drift, options, way_out, tmp_path):
    with pytest.warns(IbcWarning, match=f"on rare paths.*{way_out}"):
        found = estimate(scalar(f, drift, 2 if drift else 1), 0.1, record=tmp_path / "r", **options)
    assert found.stopped_by == "rare-event"
    assert "not converged: a rare event" in str(found)
    assert replay(tmp_path / "r").matches


def test_a_window_on_the_stopping_time_that_no_grid_so_far_resolves_withholds_convergence():
    problem = scalar("final(x) + 1e3*(0.5 < final(t) < 0.5008)", stop="x >= 1")
    with pytest.warns(IbcWarning, match="on rare paths.* on level 13"):
        assert estimate(problem, 0.05, max_cost=1e9, fast=True).stopped_by == "rare-event"


def _independent(count, **keys):
    names = [f"x{i}" for i in range(count)]
    return pair(state=names, x0=[0] * count, drift=[0] * count, diffusion=np.eye(count), **keys)


@pytest.mark.parametrize(
    ("problem", "first", "size", "chance", "level"),
    [
        (scalar("final(x) + 1e3*(at(x, 1/500) > 3/sqrt(500))"), 0, 1e3, norm.sf(3), 8),
        (scalar("final(x) + 100*(0 < integral(x > 1) < 1e-4)"), 0, 100, 0.0038, 14),
        (
            pair(f="100*(0 < final(y) < 1e-4)", drift=[0, "x > 1"], diffusion=[[1], [0]]),
            0,
            100,
            0.0038,
            14,
        ),
        (scalar("final(x) + 1e4*(final(x) > 3.8)", "-5000*x", 100), 13, 1e4, norm.sf(3.8), 13),
        (scalar("final(x) + 10*(0 < integral(x > 1) < 1/365)"), 3, 10, 1e-3, 14),
        (
            pair(f="30*(final(y) > 0.999)", drift=[0, "x > 0"], diffusion=[[1], [0]]),
            0,
            30,
            0.02,
            14,
        ),
        (scalar("final(x) + 30*(mean(1/2 + tanh(1e3*x)/2) > 0.999)"), 0, 30, 0.02, 14),
        (scalar("final(x) + 50*(integral(1 - x/sqrt(x^2 + 1e-6)) < 0.002)"), 0, 50, 0.02, 14),
        (scalar("final(x) + 50*(integral(1 - x*(x^2 + 1e-6)^-0.5) < 0.002)"), 0, 50, 0.02, 14),
        (scalar("final(x) + 100*(0 < integral(max(x - 1, 0)) < 1e-6)"), 0, 100, 0.003, 14),
        (scalar("final(x) + 1e3*(at(x, 1e-4) > 0.03)"), 0, 1e3, norm.sf(3), 14),
        (
            _independent(15, f=f"1e4*({' and '.join(f'final(x{i}) > 0' for i in range(15))})"),
            *(0, 1e4, 2.0**-15, 0),
        ),
        *(
            (
                _independent(3, f="1e5*(1 - stopped())", stop="max(x0, x1, x2) > 0.003"),
                *(first, 1e5, (2 * norm.cdf(0.003) - 1) ** 3, 0),
            )
            for first in (3, 12)
        ),
    ],
)
def test_an_event_that_few_paths_could_meet_is_not_ruled_out(problem, first, size, chance, level):
    events = traits_of(problem).rare_events(first)
    assert any(
        e.size > size / 2 and e.least_chance < chance < e.most_chance and e.level >= level
        for e in events
    )


@pytest.mark.parametrize("spread", [1, 1.5, 2])
def test_a_lognormal_mean_is_not_taken_for_a_rare_event(spread):
    events = traits_of(scalar(f"exp({spread}*final(x))")).rare_events(0)
    assert all(each.least_chance > 1e-3 or each.size * each.most_chance < 1e-3 for each in events)


def test_a_cost_limit_that_an_early_stop_uses_up_says_so():
    with pytest.raises(LimitError, match="Paths stop so soon that it needs level"):
        estimate(scalar("final(x)", stop="x > 1e-5"), 0.1, max_cost=1e9)


@pytest.mark.parametrize(
    ("f", "scheme", "stopped_by", "message"),
    [
        ("pathmax(x)", "milstein", None, "not checked against the plain grid"),
        ("final(x) + 1e4*(final(x) > 4)", "euler", "rare-event", "Use a longer tape"),
    ],
)
def test_a_tape_that_ends_after_the_first_answer_keeps_it(f, scheme, stopped_by, message):
    source = BitSource.from_bits(np.random.default_rng(0).integers(2, size=80_000).tolist())
    with pytest.warns(IbcWarning, match=message):
        found = estimate(scalar(f), 0.05, source=source, scheme=scheme)
    assert found.stopped_by == stopped_by


def test_a_cost_limit_that_leaves_no_room_for_the_cross_check_keeps_the_answer():
    problem = scalar("pathmax(x)", "0.1*x", "0.3*x", 1.5)
    with pytest.warns(IbcWarning, match="not checked against the plain grid"):
        assert estimate(problem, 0.02, scheme="milstein", max_cost=1e5).converged


def test_a_guard_is_ruled_out_though_trial_paths_do_not_resolve_the_dates():
    problem = scalar("final(x)/max(at(x, 1e-5), 1e-8)", "0.05*x", "0.2*x", 100)
    assert not any(each.most_chance for each in traits_of(problem).rare_events(0))


def test_a_guard_in_an_integral_is_not_taken_for_the_time_spent_in_a_region():
    f = "1e4*max(mean(max(x, 0)) - 0.15, 0)"
    problem = scalar(f, "2*(0.04 - x)", "0.3*sqrt(max(x, 0))", 0.04)
    assert 0 < max(each.level for each in traits_of(problem).rare_events(0)) < 8


def test_a_band_that_no_sample_meets_leaves_the_error_unknown():
    with pytest.warns(IbcWarning, match="no level's samples show any spread"):
        found = estimate(scalar("1e3*(final(x) > 1 and final(x) < 0)"), 0.05, fast=True)
    assert (found.stopped_by, found.std_error) == ("no-spread", None)


@pytest.mark.parametrize("event", ["final(x) > 8", "final(x) > 8 or final(x) < -8"])
def test_an_event_that_is_too_rare_to_matter_changes_nothing(event):
    without, found = (estimate(scalar(f"final(x) + {s}*({event})"), 0.1) for s in (0, 1e4))
    assert (found.estimate, found.ledger) == (without.estimate, without.ledger)


@pytest.mark.parametrize("options", [{}, FAST])
@pytest.mark.parametrize(
    ("guarded", "plain"),
    [
        ("100/max(final(x), 1e-8)", "100/final(x)"),
        ("100/max(final(x), 0.01)", "100/final(x)"),
        ("final(x)/max(at(x, 0), 1e-8)", "final(x)/at(x, 0)"),
        ("mean(100/max(x, 1e-8))", "mean(100/x)"),
        ("1 - final(x)/max(pathmax(x), 1e-9)", "1 - final(x)/pathmax(x)"),
        ("final(x)/100 - 1e6*(final(x) < 0)", "final(x)/100"),
    ],
)
def test_a_guard_that_no_path_needs_costs_nothing(guarded, plain, options):
    found, without = (
        estimate(scalar(f, "0.05*x", "0.2*x", 100), 0.004, **options) for f in (guarded, plain)
    )
    assert found.converged
    assert found.ledger.total < 30 * without.ledger.total


def test_an_event_that_is_never_met_still_gets_its_samples_and_its_words():
    found = estimate(scalar("final(x) + 1e3*(final(x) > 1 and final(x) < 0)"), 0.1)
    assert found.converged
    assert found.pilot.evaluations > 5e3 / 0.1
    assert 2**found.q > 1e3 / 0.1
    assert found.levels[1].samples > 1e3


def test_an_event_that_only_coarse_paths_meet_is_found():
    events = traits_of(scalar("final(x) + 1e3*(final(x) < 20)", 0, "0.3*x", 100)).rare_events(0)
    assert any(e.size > 500 and e.most_chance > norm.cdf(-0.8 / 0.3) and e.level for e in events)


@pytest.mark.parametrize("name", ["call", "asian", "lookback", "geometric-asian"])
def test_a_tail_that_thins_out_steadily_is_no_event(name):
    events = traits_of(load_problem(name)).rare_events(0)
    assert all(each.size < 1 or each.most_chance < 1e-6 for each in events)


@settings(max_examples=25)
@given(st.floats(2.2, 5), st.sampled_from([1, -1]), st.sampled_from([1e-3, 1, 1e4]))
def test_a_threshold_has_its_size_and_its_chance_in_any_units(deviations, side, unit):
    f = f"final(x)/{unit} + 7*({side}*final(x) > {deviations * unit})"
    event = traits_of(scalar(f, 0, unit)).rare_events(0)[-1]
    assert (event.size, event.level, event.feels_the_grid) == (pytest.approx(7), 0, False)
    assert event.least_chance < norm.sf(deviations) < 2 * event.most_chance


def test_the_level_of_an_event_is_one_on_which_euler_has_half_of_its_chance():
    def share(level):
        h = 6 / 2**level
        spread = math.sqrt(h * sum((1 + h / 2) ** (2 * k) for k in range(2**level)))
        return norm.sf(50 / spread) / norm.sf(50 / GROWN)

    event = traits_of(CASES["coarse paths spread too little"][0]).rare_events(2)[-1]
    assert share(event.level - 2) < 0.4 < share(event.level)


@pytest.mark.parametrize("is_bridged", [False, True])
def test_the_first_trial_paths_have_the_true_law_on_every_level(is_bridged):
    problem = pair(f="final(x)", drift=[1, 0], diffusion=[[3, 4], [0, 1]], horizon=4)
    paths = trial_paths(problem.formulas, problem.x0, 0, 0, is_bridged)
    ends = [each[: paths.true_count : 2, -1, 0] for each in paths.by_level.values()]
    assert np.allclose(ends, ends[0])
    assert kstest(ends[0], norm(4, 10).cdf).pvalue > FALSE_ALARM
    assert paths.by_level[0].shape[1] == (33 if is_bridged else 2)


def test_a_large_problem_gets_fewer_levels_of_trial_paths():
    problem = dense(40, 40)
    assert trial_paths(problem.formulas, problem.x0, 4, 0, False).finest == 6
    assert trial_paths(problem.formulas, problem.x0, 9, 0, False).coarsest == 4


def test_an_equation_too_stiff_for_trial_paths_has_none():
    assert traits_of(scalar("max(final(x), 0)", "-1e5*x", x0=1)).rare_events(17) == ()


@pytest.mark.parametrize(
    ("counts", "words", "seen", "is_met"),
    [
        ([9000, 9000, 3000], 2**10, 0, True),
        ([9000, 9000, 3000], 2**9, 0, False),
        ([5000, 9000, 3000], 2**10, 0, False),
        ([9000, 5000, 3000], 2**10, 0, False),
        ([9000, 9000, 2000], 2**10, 0, False),
        ([9000, 9000, 2000], 2**10, 100, True),
        ([9000, 9000], 2**10, 0, False),
    ],
)
def test_each_level_and_the_words_must_suffice_to_meet_an_event(counts, words, seen, is_met):
    event = RareEvent(size=100, least_chance=0, most_chance=0.01, level=1, feels_the_grid=True)
    evidence = {k: Moments(n, 0, seen**2, 0, seen**4) for k, n in enumerate(counts)}
    missed = missed_events([event], evidence, (), words, 0, tolerance=0.1)
    assert (missed is None) if is_met else (missed.first, missed.samples) == (1, 5000)
