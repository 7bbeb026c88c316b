"""Milstein's scheme, what it samples between breakpoints, and `estimate(fast=True)`."""

import concurrent.futures
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, chi2, norm

from algorithms import Schedule, diagnose, estimate, multilevel, plan, quantised_normal, replay
from algorithms.estimators.adaptive.doubling import DoublingSearch
from ibc import BitSource, IbcWarning, InputError, read_expression
from ibc.expressions.algebra import derivative
from ibc.expressions.numeric import evaluate
from problems import CATALOGUE, LevelProblem, load_problem
from tests.hard_problems import HARD, MISLEADING
from tests.literal import literal_rows
from tests.support import ENGINES, FALSE_ALARM, SIGMAS, named, pair, scalar

pytestmark = pytest.mark.filterwarnings("ignore::ibc.IbcWarning")


# Clark and Cameron's equation: y is the integral of one Brownian motion against another.
AREA = pair(diffusion=[[1, 0], [0, "x"]], f="cos(final(y))", exact=math.cosh(1) ** -0.5)
WITH_EXTREMES = {
    "lookback": load_problem("lookback"),
    "range": scalar("pathmax(x) - pathmin(x)", exact=2 * math.sqrt(2 / math.pi)),
    "touch": scalar(
        "pathmax(x >= 1 or x < -9) + pathmin(x < 2)", exact=2 * norm.sf(1) + 1 - 2 * norm.sf(2)
    ),
    "which bound": scalar(
        "final(x) >= 1", 1, stop="not -1 < x < 1", horizon=8, exact=1 / (1 + math.e**-2)
    ),
    "disc": pair(
        diffusion=[[1, 0], [0, 1]], stop="x^2 + y^2 >= 1", horizon=8, f="final(x^2)", exact=0.5
    ),
    "knock-out": load_problem("down-and-out"),
    "rebate": scalar(
        "3*stopped() + (1 - stopped())*final(x)", stop="x >= 1", exact=2 * 2 * norm.sf(1)
    ),
    "knock-in": scalar("final(x)*(-1 >= pathmin(x))", exact=-2 * norm.sf(1)),
    "moving barrier": scalar("pathmax(x - t > 1)", exact=norm.sf(2) + math.exp(-2) / 2),
    "corridor": scalar("(pathmax(x) < 1)*(pathmin(x) > -1)", exact=0.37077743),
    "area": pair(
        diffusion=[[1, 0], [0, "x"]], f="pathmax(x) + final(y)", exact=math.sqrt(2 / math.pi)
    ),
}


@given(
    st.sampled_from(
        [
            "x^3/(2 + y)",
            " sqrt(x)*log(x*y)",
            " x^y + 2^x + x^0.7",
            " abs(1 - x) + max(x, y, 1.5) - min(x*x, y)",
            "sin(x)*cos(x*y) + tan(x/3)",
            " tanh(x) + sinh(x) - cosh(x) + atan(x)",
            " erf(x) + normcdf(-x)",
            "exp(-x)*log2(x)*log10(x)",
            " (x*x if x > y else -x) + floor(x) + mod(3*x, y)",
        ]
    ),
    st.integers(0, 1000),
)
def test_derivatives_are_difference_quotients(text, seed):
    tree, (x, y) = read_expression(text), np.random.default_rng(seed).uniform(0.5, 2.5, 2)
    high, low = (evaluate(tree, {"x": x + step, "y": y}) for step in (1e-7, -1e-7))
    slope = evaluate(derivative(tree, "x"), {"x": x, "y": y})
    assert slope == pytest.approx((high - low) / 2e-7, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["exchange", "exit-time", "range", "disc", "knock-in", "corridor", "area"]
)
def test_the_counted_ledger_is_the_plan_and_the_engines_agree(name):
    problem, schedule = (
        WITH_EXTREMES.get(name) or named(name),
        Schedule([30, 20, 3, 3, 3, 3, 3, 3, 17], 19),
    )
    for variant, brownian in (("toeplitz", "steps"), ("sobol", "bridge"), ("classical", "bridge")):
        options = {"scheme": "milstein", "brownian": brownian}
        a, b = (multilevel(problem, schedule, variant, engine=e, **options) for e in ENGINES)
        assert a.ledger == b.ledger == plan(schedule, variant, problem=problem, **options).ledger
        assert [x.mean for x in a.levels] == pytest.approx([x.mean for x in b.levels], abs=1e-9)
    assert a.ledger.derivative_calls == a.ledger.drift_calls


def literal_step(x, y, v, w, h):
    """A step for dx = y dt + xy dV + sin(y) dW, dy = −x dt + x² dV + (x + 2y) dW, without areas."""
    vv, ww, vw = (v * v - h) / 2, (w * w - h) / 2, v * w / 2
    # Each bracket is a derivative of one entry along a column: (xy, x²) or (sin y, x + 2y).
    new_x = x + y * h + x * y * v + math.sin(y) * w
    new_x += (x * y * y + x**3) * vv + (x + 2 * y) * math.cos(y) * ww
    new_x += (math.sin(y) * y + (x + 2 * y) * x) * vw + x * x * math.cos(y) * vw
    new_y = y - x * h + x * x * v + (x + 2 * y) * w
    new_y += 2 * x * x * y * vv + (math.sin(y) + 2 * (x + 2 * y)) * ww
    new_y += 2 * x * math.sin(y) * vw + (x * y + 2 * x * x) * vw
    return new_x, new_y


@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=10)
@given(x=st.floats(0.1, 1), y=st.floats(-1, -0.1), seed=st.integers(0, 999))
def test_steps_with_two_states_and_two_noises_are_the_literal_ones(engine, x, y, seed):
    def f(increments, h):
        state = x, y
        for v, w in increments:
            state = literal_step(*state, v, w, h)
        return state[0] + 3 * state[1] ** 2

    diffusion = [["x*y", "sin(y)"], ["x^2", "x + 2*y"]]
    keys = {"x0": [x, y], "drift": ["y", "-x"], "horizon": 0.25, "f": "final(x + 3*y^2)"}
    (one,), (two,) = literal_rows("bit", [1, 1], 10, 2, BitSource.from_seed(seed))
    halves = quantised_normal(two, 10).reshape(2, 2) * math.sqrt(1 / 8)
    correction = (f(halves, 1 / 8) + f(halves[::-1], 1 / 8)) / 2 - f([halves.sum(axis=0)], 1 / 4)
    found = multilevel(
        pair(diffusion=diffusion, **keys),
        Schedule([1, 1], 10),
        "bit",
        BitSource.from_seed(seed),
        engine=engine,
        scheme="milstein",
    )
    expected = [f([quantised_normal(one, 10) / 2], 1 / 4), correction]
    assert [level.mean for level in found.levels] == pytest.approx(expected, abs=1e-12)


def test_the_new_count_shows_only_where_it_is_used():
    euler, milstein = (plan(Schedule([4, 2], 3), scheme=s).ledger for s in ("euler", "milstein"))
    assert milstein.to_dict().keys() - euler.to_dict().keys() == {"derivative_calls"}
    assert (milstein.bits, milstein.total) == (euler.bits, euler.total + 4 + 2 * 3)


def test_the_calls_variances_are_the_published_ones():
    """Those of the R package mlmc, example mcqmc06_l, which rest on 20,000 samples or more."""
    published = [197.25, 0.16531, 0.041839, 0.012325, 0.0032321, 0.00082640]
    schedule = Schedule([200_000] * 6)
    result = multilevel(load_problem("call"), schedule, "classical", scheme="milstein")
    for level, variance in zip(result.levels, published, strict=True):
        error = math.sqrt((level.kurtosis - 1) * (1 / 200_000 + 1 / 20_000))
        assert abs(math.log(level.variance / variance)) < SIGMAS * error < 0.3


def test_the_antithetic_path_doubles_the_rate_where_the_noise_does_not_commute():
    euler, milstein = (diagnose(AREA, probes=[], scheme=s).beta for s in ("euler", "milstein"))
    for rate, true in ((euler, 1), (milstein, 2)):
        assert abs(rate.value - true) < SIGMAS * rate.error < 0.2
    ledgers = (
        plan(Schedule([1, 1], 4), problem=p, scheme="milstein") for p in (AREA, named("exchange"))
    )
    assert [each.levels[1].evaluations for each in ledgers] == [3, 2]


@pytest.mark.parametrize("name", WITH_EXTREMES)
def test_with_sampled_extremes_the_sum_telescopes(name):
    report = diagnose(
        WITH_EXTREMES[name], finest_level=3, samples=100_000, q=24, probes=[], scheme="milstein"
    )
    assert all(level.consistency < SIGMAS / 3 for level in report.levels[1:])


@pytest.mark.parametrize("name", ["rebate", "knock-in", "moving barrier"])
def test_one_step_gives_the_chance_of_a_crossing_and_draws_nothing_for_it(name):
    schedule = Schedule([10**5], 24)
    result = multilevel(WITH_EXTREMES[name], schedule, "bit", scheme="milstein")
    assert abs(result.estimate - WITH_EXTREMES[name].exact) < SIGMAS * result.std_error < 0.03
    assert result.ledger.bits == plan(schedule, "bit").ledger.bits


SMOOTHED = {
    "digital": load_problem("digital"),
    "tail": scalar("5 if final(x - t) <= -3 else 2", exact=2 + 3 * norm.sf(2)),
    "sum": pair(diffusion=[[1, 0], [0, "x"]], f="final(x + y < 0)", exact=0.5),
    "absorbed": scalar("final(x) >= 1", 0, "x < 1", exact=None),
}


@pytest.mark.parametrize("name", SMOOTHED)
def test_a_smoothed_jump_telescopes_to_the_same_mean(name):
    problem, schedule = SMOOTHED[name], Schedule([4000] * 6, 24)
    report = diagnose(problem, finest_level=3, q=24, probes=[], scheme="milstein-smoothed")
    assert all(level.consistency < SIGMAS / 3 for level in report.levels[1:])
    smooth, other = (
        multilevel(problem, schedule, "bit", engine=e, scheme="milstein-smoothed") for e in ENGINES
    )
    assert smooth.estimate == pytest.approx(other.estimate, abs=1e-9)
    plain = multilevel(problem, schedule, "bit", scheme="milstein")
    assert smooth.ledger == plain.ledger
    assert abs(smooth.estimate - plain.estimate) < SIGMAS * (smooth.std_error + plain.std_error)


def test_one_step_gives_the_maximum_of_brownian_motion():
    result = multilevel(
        load_problem("brownian-max"), Schedule([10**6, 100], 24), "bit", scheme="milstein"
    )
    assert abs(result.levels[0].mean - math.sqrt(2 / math.pi)) < SIGMAS * 0.603e-3


def test_what_milstein_cannot_do_is_refused():
    schedule = Schedule([4], 4)
    for problem, options, message in (
        (scalar(np.max), {}, "needs formulas"),
        (load_problem("lookback"), {"brownian": "graded"}, "too short"),
        (LevelProblem(max, abs, abs), {}, "its own paths"),
    ):
        with pytest.raises(InputError, match=message):
            multilevel(problem, schedule, scheme="milstein", **options)
    with pytest.raises(InputError, match="Give the problem"):
        plan(schedule, noises=2, scheme="milstein")


def squares(problem, tol, seeds):
    """Squared errors in tolerances, each capped at 3² as in the tests of plain `estimate`."""
    results = [
        estimate(problem, tol, source=BitSource.from_seed(s), fast=True) for s in range(seeds)
    ]
    assert all(each.converged and each.std_error <= each.sampling.allowed for each in results)
    return [min(9, ((each.estimate - problem.exact) / tol) ** 2) for each in results]


TOLERANCES = {
    "ornstein-uhlenbeck": 0.002,
    "cir": 1e-4,
    "digital": 1e-3,
    "heston": 0.2,
    "disc": 0.1,
}
TOLERANCES |= {"thin band": 0.05, "thin window": 1e-4}
KNOWN = {
    **{name: load_problem(name) for name in CATALOGUE if load_problem(name).exact is not None},
    **WITH_EXTREMES,
    "Clark and Cameron": AREA,
    "tail": SMOOTHED["tail"],
    "thin band": pair(
        diffusion=[[1, 0], [0, 1]], f="100*final(abs(x - y) < 0.01) + final(x)", exact=0.564185
    ),
    "thin window": scalar("final(0 < x < 0.002) + final(x)/100", exact=0.002 * norm.pdf(0)),
    "rare jump": scalar("1000*(final(x) > 3)", exact=1000 * norm.sf(3)),
}


@pytest.mark.parametrize("name", KNOWN)
def test_fast_is_within_the_tolerance(name):
    tol = TOLERANCES.get(name, 0.02 * abs(KNOWN[name].exact))
    assert sum(squares(KNOWN[name], tol, 12)) < chi2.isf(FALSE_ALARM, 12)


def test_the_standard_error_is_the_true_one_and_the_search_holds_it_to_its_share(monkeypatch):
    """f is so rough that even points gain little, and all of the error is from sampling."""
    rough, runs = pair(f="sin(final(5000*x*y))", exact=0), 120
    results = [
        estimate(rough, 0.002, source=BitSource.from_seed(s), fast=True) for s in range(runs)
    ]
    assert all(each.std_error <= each.sampling.allowed for each in results)
    # The interval allows for 16 shifts. One of half the width would miss a third of the time.
    misses = sum(not each.interval.low < 0 < each.interval.high for each in results)
    assert misses <= binom.isf(FALSE_ALARM, runs, 0.06) < runs / 5
    true = DoublingSearch.sampling_error
    monkeypatch.setattr(DoublingSearch, "sampling_error", lambda search: true(search) / 2)
    with pytest.raises(AssertionError):
        squares(rough, 0.002, 12)


@pytest.mark.parametrize("name", MISLEADING)
def test_fast_is_not_misled_by_coarse_grids(name):
    assert sum(squares(*MISLEADING[name], 5)) < chi2.isf(FALSE_ALARM, 5) < 5 * 9


def test_fast_does_not_stop_while_the_means_rise_towards_a_date():
    """They rise up to level 6. A search that stops before is three tolerances short."""
    problem, tol = HARD["date near a breakpoint"]
    for seed in range(24):
        found = estimate(problem, tol, source=BitSource.from_seed(seed), fast=True)
        assert found.levels[-1].level > 5


def test_fast_takes_far_fewer_steps():
    """The published Milstein runs take 1.4e7 steps for the call, and 2.2e7 for the others."""
    for name, most in (("call", 1.4e6), ("lookback", 4.4e6), ("down-and-out", 2.2e7)):
        assert estimate(load_problem(name), 0.005, fast=True).ledger.quantile_calls < most


@pytest.mark.parametrize(
    ("problem", "scheme", "reason"),
    [
        (load_problem("call"), "milstein", "smooth"),
        (scalar("final(x)", 0, "sqrt(1 + x^2)"), "milstein", "smooth"),
        (load_problem("exit-time"), "milstein", "between breakpoints"),
        (load_problem("digital"), "milstein-smoothed", "jump"),
        (scalar("final(x)*(final(x) > 1)", 0, "x", 1), "milstein", "smooth"),
        (load_problem("cir"), "euler", "root"),
        (scalar("final(x)", 0, "1 + abs(x)"), "euler", "kink"),
        (load_problem("ornstein-uhlenbeck"), "euler", "additive"),
        (scalar(lambda path: path[-1, 0]), "euler", "callables"),
    ],
)
def test_fast_says_what_it_picked_and_why(problem, scheme, reason):
    printed = estimate(problem, 0.3, fast=True).to_dict()
    assert (printed["variant"], printed["brownian"], printed["scheme"]) == (
        "sobol",
        "bridge",
        scheme,
    )
    assert reason in printed["choices"]["scheme"]


def test_each_choice_can_be_pinned_and_useless_coupling_is_said():
    result = estimate(
        load_problem("call"), 0.3, "bit", fast=True, scheme="euler", brownian="graded"
    )
    assert (result.variant, result.scheme, result.brownian) == ("bit", "euler", "graded")
    with pytest.warns(IbcWarning, match="coupling gains nothing"):
        assert abs(estimate(HARD["variance at zero"][0], 1, fast=True).estimate - 13.08467) < 5


def test_fast_keeps_the_audit(tmp_path):
    problem, files = load_problem("down-and-out"), {"checkpoint": tmp_path / "progress"}
    (tmp_path / "tape").write_bytes(np.random.default_rng(0).bytes(10**6))

    def run(**options):
        source = BitSource.from_tape(tmp_path / "tape")
        result = estimate(problem, 0.03, source=source, fast=True, **options)
        assert result.ledger.bits == source.ledger.bits
        return result

    def interrupt(done, total):
        if done > 10**5:
            raise KeyboardInterrupt

    whole = run(record=tmp_path / "record.json", workers=3)
    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt, workers=1, **files)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        assert (
            whole
            == run(**files)
            == run(executor=executor)
            == replay(tmp_path / "record.json").result
        )


@pytest.mark.parametrize("max_cost", [2e4, 1e6, 1e7])
def test_at_the_cost_limit_fast_returns_what_it_has(max_cost):
    result = estimate(load_problem("lookback"), 1e-7, fast=True, max_cost=max_cost)
    assert (result.stopped_by, result.ledger.total <= max_cost) == ("max-cost", True)
    assert abs(result.estimate - 17.2168) < 10
