import math
import warnings

import attrs
import numpy as np
import pytest
from scipy.stats import chi2, genpareto, norm

from algorithms import VARIANTS, estimate, replay
from algorithms.estimators.adaptive import policy, second_look
from algorithms.estimators.adaptive.bias import euler_bias
from algorithms.noise.normal import quantised_moments
from algorithms.stats.tails import largest_deviations, tail_shape
from ibc import BitSource, IbcWarning, InputError, Ledger, LimitError, NonFiniteError
from problems import SDEProblem, load_problem
from problems.convergence.traits import HALF_ORDER
from tests.hard_problems import HARD, MISLEADING
from tests.support import FALSE_ALARM, SIGMAS, scalar

pytestmark = pytest.mark.filterwarnings("ignore::ibc.IbcWarning")

# By reflection, the density of an end point x below the barrier is φ(x) − φ(2 − x).
KNOCK_OUT = norm.pdf(0) - norm.pdf(2) - 2 * (norm.cdf(2) - norm.cdf(1))

CASES = {
    "call": (load_problem("call"), 0.1),
    "maximum": (load_problem("brownian-max"), 0.02),
    "heston": (load_problem("heston"), 0.3),
    "digital": (load_problem("digital"), 0.01),
    "stiff": (load_problem("ornstein-uhlenbeck", {"kappa": 60}), 0.002),
    # Euler's paths explode on coarse levels, where this f is 1 on every sample.
    "stiff and bounded": (scalar("final(x) > 0", "-60*x", x0=1, exact=0.5), 0.03),
    # f is 0 on levels 0 and 1, and a path of one step never reaches the barrier.
    "late": (scalar("at(x, 0.25)^2 - at(x^2, 0.25) + mean(x^2)", exact=0.5), 0.02),
    "tail": (scalar("max(final(x) - 3, 0)", exact=norm.pdf(3) - 3 * norm.sf(3)), 4e-5),
    "rare jump": (scalar("final(x) > 3", exact=norm.sf(3)), 2e-4),
    "barrier": (scalar("pathmax(x) > 2", exact=2 * norm.sf(2)), 0.005),
    "far barrier": (scalar("pathmax(x) > 3", exact=2 * norm.sf(3)), 9e-4),
    "knock-out": (scalar("max(final(x), 0) * (pathmax(x) < 1)", exact=KNOCK_OUT), 0.006),
    # On the first four grids these coefficients look constant.
    "seasons": (scalar("final(x)", "cos(2*pi*t)", "0.1", horizon=8, exact=0), 0.01),
    "late switch": (scalar("final(x)", "t > 0.9", exact=0.1), 0.01),
    "seasonal noise": (scalar("final(x^2)", 0, "sin(2*pi*t)", horizon=16, exact=8), 0.2),
    "blow-up": (scalar("final(x)", "-x^3", "3", exact=0), 0.05),
}


SEEDS = 24


def mean_square(problem, tol, variant="bakhvalov", seeds=SEEDS):
    """The mean squared error in tolerances. Each counts for at most 3², so that the rare large
    errors of a pairwise variant raise no more false alarms than normal errors would."""
    results = [estimate(problem, tol, variant, BitSource.from_seed(s)) for s in range(seeds)]
    assert all(result.converged for result in results)
    return np.minimum([((r.estimate - problem.exact) / tol) ** 2 for r in results], 9).mean()


def bound(runs):
    """So many normal errors of RMS 1 have a larger mean square with probability FALSE_ALARM."""
    return chi2.isf(FALSE_ALARM, runs) / runs


@pytest.mark.parametrize("case", CASES)
def test_the_rms_error_is_within_the_tolerance(case):
    assert mean_square(*CASES[case]) < bound(SEEDS)


EASY = ("call", "digital", "heston", "late")


@pytest.mark.parametrize("variant", ["bakhvalov", "bit"])
def test_pooled_over_cases_the_bound_is_tight_and_rejects_too_few_samples(variant, monkeypatch):
    def pooled():
        return np.mean([mean_square(*CASES[case], variant, 25) for case in EASY])

    assert pooled() < bound(100) < 1.85
    monkeypatch.setattr(policy, "SAMPLING_SHARE", 2.5 * policy.SAMPLING_SHARE)
    assert pooled() > bound(100)


@pytest.mark.parametrize("case", MISLEADING)
def test_coarse_grids_that_agree_on_a_wrong_value_do_not_end_the_search(case):
    """A search that stops on those grids is off by over 3 tolerances, and so has 9."""
    problem, tol = MISLEADING[case]
    assert mean_square(problem, tol, seeds=6) < bound(6) < 7


def test_the_second_look_has_the_samples_to_meet_what_moves_the_answer(monkeypatch):
    """The weekly knock-outs are in about 3% of the paths, so 32 samples a level often miss them."""
    look, looked = second_look.look, []

    def spy(*arguments):
        looked.append(look(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(second_look, "look", spy)
    with pytest.raises(KeyboardInterrupt):
        estimate(*HARD["weekly knock-out"], fast=True)
    assert 0.97 ** min(each.count for each in looked[0].values()) < FALSE_ALARM


def test_a_barrier_in_the_coefficients_has_weak_order_one_half():
    for problem, tol in (HARD["first bound"], HARD["exit time"], HARD["steep barrier"]):
        assert estimate(problem, 4 * tol).weak_order <= 0.5


def test_where_coupling_gains_nothing_it_says_so_and_takes_one_level():
    with pytest.warns(IbcWarning, match="coupling gains nothing.* alone"):
        result = estimate(HARD["variance at zero"][0], 1)
    assert (result.converged, len(result.levels)) == (True, 1)
    assert abs(result.estimate - 13.08467) < 5


def test_a_python_functional_that_passes_the_second_look_keeps_its_estimate():
    problem = scalar(lambda path: path[-1, 0] ** 2, "-x")
    result = estimate(problem, 0.02)
    assert result.levels[-1].level < 10
    assert result.pilot.quantile_calls > 32 * 2**10


def test_a_level_limit_that_hides_the_dates_is_no_convergence():
    with pytest.warns(IbcWarning, match="distrust the Euler bias: f reads dates.*--max-level"):
        result = estimate(*HARD["weekly knock-out"], max_level=3)
    assert result.stopped_by == "max-level"
    with pytest.warns(IbcWarning, match="distrust the Euler bias"):
        estimate(*CASES["seasons"], max_level=3)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_converges_and_accounts_for_all_that_it_drew(variant):
    source, tol = BitSource.from_seed(0), 0.05
    result = estimate(load_problem("call"), tol, variant, source)
    assert result.converged
    assert abs(result.estimate - 10.450584) < SIGMAS * tol
    assert result.ledger == sum((level.ledger for level in result.levels), Ledger())
    assert source.ledger == Ledger(
        bits=result.ledger.bits, random_numbers=result.ledger.random_numbers
    )
    assert 0 < result.pilot.total < result.ledger.total
    parts = (result.sampling, result.euler_bias, result.quantisation_bias)
    assert all(part.estimate <= part.allowed for part in parts)
    assert math.hypot(parts[0].allowed, parts[1].allowed + parts[2].allowed) == pytest.approx(tol)


def test_a_user_who_counts_calls_sees_the_pilot_in_the_ledger():
    calls = {"f": 0, "a": 0}

    def counted(name, function):
        def call(rows):
            calls[name] += len(rows)
            return function(rows)

        return call

    problem = SDEProblem.from_callables(
        x0=1,
        drift=counted("a", lambda x: -4 * x),
        diffusion=np.ones_like,
        f=counted("f", lambda paths: paths.max(axis=1)),
        batched=True,
    )
    ledger = estimate(problem, 0.02).ledger
    assert calls == {"f": ledger.evaluations, "a": ledger.drift_calls}


def test_q_is_no_larger_than_needed():
    """The call's price moves by 3.75 times the variance that short words lack."""
    for tol in (1, 0.1, 0.01):
        result = estimate(load_problem("call"), tol)
        allowed = result.quantisation_bias.allowed
        assert (
            3.75 * quantised_moments(result.q)[0]
            < allowed
            < 3.75 * quantised_moments(result.q - 3)[0]
        )


def test_useless_coarse_levels_are_left_out():
    assert estimate(load_problem("heston"), 0.2).levels[0].level >= 2
    assert estimate(*CASES["stiff"]).levels[0].level >= 6
    assert estimate(load_problem("call"), 0.2).levels[0].level <= 1


def test_a_mean_that_passes_through_zero_does_not_end_the_search():
    means = {level: (2 ** (-level / 2) - 4 * 2.0**-level, 1e-4) for level in range(1, 5)}
    assert means[4][0] == 0
    true = sum(2 ** (-level / 2) - 4 * 2.0**-level for level in range(5, 200))
    assert euler_bias(HALF_ORDER, means, 1).careful > true


@pytest.mark.parametrize("variant", VARIANTS)
def test_zero_variance_is_an_ordinary_case(variant):
    with warnings.catch_warnings(action="error"):
        constant = estimate(scalar("3"), 1e-6, variant)
        no_noise = estimate(scalar("final(x)", "x", "0", x0=1), 1e-3, variant)
        exact_steps = estimate(scalar("final(x)"), 0.05, variant)
    assert (constant.estimate, constant.std_error, constant.converged) == (3, 0, True)
    assert no_noise.std_error == 0
    assert 1e-4 < math.e - no_noise.estimate < 1e-3
    assert exact_steps.converged
    assert exact_steps.euler_bias.estimate < 1e-12


def test_an_event_that_was_never_seen_is_no_certain_zero():
    with pytest.warns(IbcWarning, match="rare event"):
        result = estimate(scalar("final(x) > 7"), 1e-3)
    assert (result.estimate, result.interval.high) == (0, None)


@pytest.mark.parametrize("options", [(), ("--fast",), ("--scheme", "milstein")])
def test_samples_that_all_agree_give_no_error_bar_and_no_convergence(options, ibc, tmp_path):
    (path := tmp_path / "rare.toml").write_text(
        '[sde]\nstate = "x"\nx0 = 0\ndrift = 0\ndiffusion = 1\n[functional]\nf = "final(x^2) > 50"'
    )
    outcome = ibc("estimate", path, "--tol", 0.01, *options)
    assert outcome.code == 1
    assert "standard error  unknown" in outcome.out
    assert "no two samples differ" in outcome.err
    assert "--replicates" not in outcome.out + outcome.err


def test_a_path_that_stops_at_its_start_is_certain():
    with warnings.catch_warnings(action="error"):
        found = estimate(scalar("final(x) + 2", stop="x <= 0"), 0.01, fast=True)
    assert (found.estimate, found.std_error, found.converged) == (2, 0, True)


@pytest.mark.parametrize(
    ("f", "tol", "options", "value"),
    [
        ("pathmax(x) > 1", 0.001, {}, 2 * norm.sf(1)),
        ("final(x) > 0", 0.01, {"scheme": "euler"}, 0.5),
        ("floor(final(x) > 1)", 0.003, {"scheme": "euler"}, norm.sf(1)),
    ],
)
def test_shifts_that_all_agree_give_no_empty_interval(f, tol, options, value, tmp_path):
    found = estimate(scalar(f), tol, fast=True, record=tmp_path / "record", **options)
    assert found.converged
    assert 1e-6 * tol < found.std_error < tol
    assert abs(found.estimate - value) < SIGMAS * found.std_error + found.quantisation_bias.estimate
    assert replay(tmp_path / "record").result == found


def heavy_tail_warnings(horizon, tol, **options):
    problem = scalar("final(x)", 0, "x", 1, horizon=horizon)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(6):
            estimate(problem, tol, source=BitSource.from_seed(seed), max_cost=3e8, **options)
    return sum("f has a heavy tail" in str(each.message) for each in caught)


@pytest.mark.parametrize("fast", [False, True])
def test_a_heavy_tail_draws_a_warning_and_a_common_one_does_not(fast):
    """On the horizon 25 the fitted shape is about 1.2 ± 0.2, and on 0.25 about 0.1 ± 0.1."""
    assert heavy_tail_warnings(25, 0.1, fast=fast) == 6
    assert heavy_tail_warnings(0.25, 0.1, fast=fast) == 0


@pytest.mark.parametrize("shape", [0.25, 0.5, 1, 2])
def test_the_fitted_shape_of_a_tail_is_that_of_the_law(shape):
    """The fit to 127 excesses has the standard error (1 + shape)/√127, and 100 are averaged."""
    laws = genpareto(shape, loc=-70, scale=3).rvs((100, 5000), random_state=0)
    fitted = np.mean([tail_shape(largest_deviations(-each)) for each in laws])
    assert abs(fitted - shape) < (SIGMAS / 10 + 0.15) * (1 + shape) / math.sqrt(127)


STIFF = {
    "double well": (scalar("final(x)^2", "4*x*(1 - x^2)", 1, -1, horizon=30), 0.85214, 0.03),
    "fast decay": (scalar("final(x^2)", "-700*x", 25, 1), 625 / 1400, 0.05),
}


@pytest.mark.parametrize("options", [{}, {"fast": True}, {"scheme": "milstein"}])
@pytest.mark.parametrize("name", STIFF)
def test_the_search_starts_as_fine_as_it_takes(name, options):
    problem, value, tol = STIFF[name]
    found = estimate(problem, tol, **options)
    assert (found.converged, found.levels[0].level > 8) == (True, True)
    assert abs(found.estimate - value) < SIGMAS * tol
    with pytest.raises(NonFiniteError, match=r"on level 6.* stiff, raise --max-level"):
        estimate(attrs.evolve(problem, horizon=10 * problem.horizon), tol, max_level=6, **options)


def test_a_stiff_equation_may_start_past_the_levels_whose_paths_are_held(monkeypatch):
    monkeypatch.setattr(policy, "DEEPEST_STABILITY_LEVEL", 8)
    found = estimate(scalar("final(x)", "3000*(1 - x)", 1), 0.01)
    assert abs(found.estimate - 1) < SIGMAS * 0.01


@pytest.mark.parametrize("options", [{}, {"fast": True}])
def test_a_stopping_time_is_resolved_before_the_search_ends(options):
    """All paths stop in their first step, on either side alike, on the levels up to 10."""
    narrow = scalar("final(x) > 0", stop="x >= 0.06 or x <= -0.02")
    found = estimate(narrow, 0.03, **options)
    assert abs(found.estimate - 0.25) < SIGMAS * 0.03 < 0.25
    assert found.levels[-1].level > 13
    with pytest.warns(IbcWarning, match="paths stop within the first steps"):
        assert not estimate(narrow, 0.03, max_level=10, **options).converged


def test_a_deadline_just_before_a_breakpoint_is_resolved():
    """Its time is 0.5 on every level up to 12."""
    found = estimate(scalar("final(t)", stop="t >= 0.4998"), 2e-5, fast=True)
    assert abs(found.estimate - 0.4998) < 2e-5


def test_a_short_window_is_found_in_any_spelling():
    problem = scalar("stopped()", stop="x >= 0 and t >= 0.3001 and t <= 0.3004")
    assert abs(estimate(problem, 0.03, fast=True).estimate - 0.5) < SIGMAS * 0.03


@pytest.mark.parametrize("typed", [("--tol", "1%"), ("--rtol", 0.01), ("--tol", 1, "--relative")])
def test_a_relative_tolerance_is_told_that_tol_is_absolute(typed, ibc):
    outcome = ibc("estimate", "call", *typed)
    assert (outcome.code, "are absolute" in outcome.err) == (2, True)


def rare_sample_warnings(problem, tol):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(20):
            estimate(problem, tol, source=BitSource.from_seed(seed), max_cost=3e7)
    return sum("distrust the standard error" in str(each.message) for each in caught)


def test_rare_samples_draw_a_warning_only_where_they_carry_the_error():
    assert rare_sample_warnings(CASES["barrier"][0], 0.01) < 10
    assert rare_sample_warnings(scalar("1/abs(final(x))^0.9"), 3) > 0  # no finite variance


@pytest.mark.parametrize("max_level", [0, 1, 4])
def test_at_the_finest_level_it_returns_what_it_has(max_level):
    result = estimate(load_problem("brownian-max"), 0.01, max_level=max_level)
    assert (result.converged, result.stopped_by, result.levels[-1].level) == (
        False,
        "max-level",
        max_level,
    )


@pytest.mark.parametrize("variant", ["bit", "toeplitz", "classical"])
@pytest.mark.parametrize("max_cost", [5e3, 1e5, 1e7])
def test_at_the_cost_limit_it_returns_what_it_has(max_cost, variant):
    result = estimate(load_problem("lookback"), 1e-9, variant, max_cost=max_cost)
    assert (result.converged, result.stopped_by) == (False, "max-cost")
    assert max_cost / 4 < result.ledger.total <= max_cost


def test_what_no_finer_start_cures_is_an_error():
    for problem in (scalar("log(final(x))"), scalar("final(x)", diffusion="sqrt(x - 1)")):
        with pytest.raises(NonFiniteError, match=r"on level \d+"):
            estimate(problem, 0.1)
    with pytest.raises(LimitError, match="before the pilot"):
        estimate(load_problem("call"), 0.1, max_cost=10)
    with pytest.raises(InputError, match="tol must be positive"):
        estimate(load_problem("call"), 0)


@pytest.mark.parametrize(
    ("name", "tol", "value", "total"),
    [
        ("call", 0.1, 10.441349603081184, 555045),
        ("examples/predator_prey.toml", 0.01, 0.20285337815572843, 2472450),
    ],
)
def test_where_the_formulas_vouch_the_search_decides_as_in_the_first_release(
    name, tol, value, total, root
):
    result = estimate(load_problem(root / name if "." in name else name), tol, "classical")
    assert (result.estimate, result.ledger.total) == (pytest.approx(value, rel=1e-12), total)
