"""Barriers and extremes, however they are written: the listed forms, and all others."""

import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2, multivariate_normal, norm

from algorithms import Schedule, diagnose, estimate, multilevel, plan
from algorithms.schemes import survival
from algorithms.schemes.barriers import barriers_of
from algorithms.schemes.choice import stepping_of
from algorithms.schemes.coordinates import coordinate_of
from algorithms.schemes.milstein import MILSTEIN
from ibc import BitSource, read_expression
from ibc.expressions.numeric import evaluate
from problems import SDEProblem
from problems.formulas.form_checks import is_affine
from tests.generated_problems import UNITS, Generated
from tests.support import ENGINES, FALSE_ALARM, SIGMAS, pair, scalar

pytestmark = pytest.mark.filterwarnings("ignore::ibc.IbcWarning")
SMALL = Schedule([60, 40, 20, 20, 20], 12)
METHODS = {"fast": {"fast": True}, "milstein": {"scheme": "milstein"}}
CALL = "exp(-0.05) * max(final(x) - 100, 0)"


def stock(f, **more):
    return scalar(f, "0.1*x", "0.25*x", 100, horizon=0.5, **more)


def late(start, level):
    """P(W ≤ −level at some time in [start, 1]), by reflection."""
    root = math.sqrt(start)
    inside = multivariate_normal([0, 0], [[1, -root], [-root, 1]]).cdf([level / root, -level])
    return norm.sf(level / root) + 2 * inside


def falls_to(share, volatility):
    """P(a driftless price falls to this share of its start within the time 1)."""
    a, drift = math.log(share) / volatility, -volatility / 2
    return norm.cdf(a - drift) + math.exp(2 * a * drift) * norm.cdf(a + drift)


PRICES = {"x0": [5000, 1.1], "diffusion": [["0.2*x", 0], [0, "0.1*y"]]}
WORST = 1 - (1 - falls_to(0.7, 0.2)) * (1 - falls_to(0.8 / 1.1, 0.1))
TOUCH = 2 * norm.sf(1)
# name: (problem, value, tolerance)
LISTED = {
    "late": (scalar("stopped()", 0, 100, stop="t >= 0.5 and x <= -50"), late(0.5, 0.5), 0.003),
    "late, off the grid": (scalar("pathmin(x if t > 0.3 else 9) < -1"), late(0.3, 1), 0.003),
    "late, and where": (
        scalar("final(x) <= -50", 0, 100, stop="t > 0.5 and x <= -50"),
        late(0.5, 0.5),
        0.005,
    ),
    "deadline": (
        scalar("final(x) >= 100", 0, 100, stop="x >= 100 or t >= 0.5"),
        2 * norm.sf(2**0.5),
        0.004,
    ),
    "worst of": (pair(f="stopped()", stop="x <= 3500 or y <= 0.8", **PRICES), WORST, 0.002),
    "worst of, in f": (pair(f="min(pathmin(x)/3500, pathmin(y)/0.8) < 1", **PRICES), WORST, 0.002),
    "which of two": (
        pair(f="final(y) >= 100", stop="x >= 1 or y >= 100", diffusion=[[1, 0], [0, 100]]),
        (1 - (1 - TOUCH) ** 2) / 2,
        0.005,
    ),
    "one barrier twice": (
        pair(f="stopped()", stop="x >= 1 or y >= 100", diffusion=[[1], [100]]),
        TOUCH,
        0.003,
    ),
    "double knock-out": (stock(f"{CALL}*(pathmin(x) > 80 and pathmax(x) < 120)"), 1.509809, 0.02),
    "flat": (scalar("pathmax(max(x - 2, 0)) > 0"), 2 * norm.sf(2), 0.001),
    "nearly flat": (scalar("final(x) > 0.999", stop="tanh(50*(x - 1)) > 0"), TOUCH, 0.005),
    "within its range": (
        scalar("log(pathmin(exp(3*x)))"),
        -3 * math.sqrt(2 / math.pi),
        0.02,
    ),
    "long horizon": (
        scalar("exp(-final(t))", 1, stop="x >= 1", horizon=100),
        math.exp(1 - 3**0.5),
        0.01,
    ),
}
OTHERS = {
    "ruin": (scalar("pathmax(x) >= 1", stop="x >= 1 or x <= -1", horizon=8), 0.5, 0.02),
    "one maximum twice": (scalar("pathmax(abs(x)) > pathmax(x)"), 0.5, 0.03),
    "a square": (scalar("pathmin(x*x) < 0.09", x0=1), 2 * norm.sf(0.7), 0.03),
    "a slope that vanishes": (scalar("pathmax((1 - t)*(x - 1)) > 0"), TOUCH, 0.03),
    "both at once": (
        pair(f="stopped()", stop="x >= 1000 and y >= 0.1", diffusion=[[1000], [0.2]]),
        TOUCH,
        0.02,
    ),
}
CASES = LISTED | OTHERS


def run(name, method, seed):
    problem, _, tol = CASES[name]
    return estimate(problem, tol, source=BitSource.from_seed(seed), **METHODS[method])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_the_error_is_within_the_tolerance_and_the_output_says_how(name, method):
    _, value, tol = CASES[name]
    results = [run(name, method, seed) for seed in range(8)]
    squares = [min(9, ((each.estimate - value) / tol) ** 2) for each in results]
    assert sum(squares) < chi2.isf(FALSE_ALARM, 8) < 8 * 9
    for each in results:
        assert each.converged
        assert ("not looked at" in str(each)) == (each.cross_check is None) == (name in OTHERS)
        assert name in LISTED or each.weak_order <= 0.5


@pytest.mark.parametrize("name", [each for each in LISTED if each != "long horizon"])
def test_listed_forms_have_weak_order_one(name):
    """On 256 steps an error of order 1 is near 1/256, and the plain grid's is near 1/16."""
    problem, value, _ = LISTED[name]
    schedule = Schedule([2**13] * 5 + [2**10] * 4, 20)
    bridged, plain = (
        multilevel(problem, schedule, "sobol", replicates=16, scheme=scheme)
        for scheme in ("milstein", "euler")
    )
    allowed = abs(plain.estimate - value) / 8 + SIGMAS * bridged.std_error
    assert abs(bridged.estimate - value) < allowed < abs(plain.estimate - value)


@pytest.mark.parametrize("name", LISTED)
def test_the_sum_telescopes_and_the_engines_agree(name):
    problem = LISTED[name][0]
    report = diagnose(problem, finest_level=3, samples=100_000, q=24, probes=[], scheme="milstein")
    assert all((level.consistency or 0) < SIGMAS / 3 for level in report.levels[1:])
    a, b = (multilevel(problem, SMALL, engine=each, scheme="milstein") for each in ENGINES)
    assert a.estimate == pytest.approx(b.estimate, abs=1e-9)
    assert a.ledger == b.ledger == plan(SMALL, problem=problem, scheme="milstein").ledger


def test_two_ends_of_a_line_telescope_where_one_step_reaches_both():
    problem = scalar("pathmax(x)*pathmin(x)")
    report = diagnose(problem, finest_level=2, samples=400_000, q=24, probes=[], scheme="milstein")
    assert all(level.consistency < SIGMAS / 3 for level in report.levels[1:])


def test_a_window_that_is_open_for_most_of_a_step_counts():
    """With a single step, the window is judged at the time 1/2."""

    def chance(window):
        problem = scalar("stopped()", stop=f"x >= 1 and {window}")
        return multilevel(problem, Schedule([2**14], 20), "sobol", scheme="milstein").estimate

    assert chance("t >= 0.1") == pytest.approx(TOUCH, abs=0.002)
    assert chance("t <= 0.1") == 0


def test_a_path_that_is_beyond_the_barrier_when_its_window_opens_is_not_put_on_it():
    problem = scalar("final(x)", 1, 0.001, stop="x >= 0.1 and t > 0.5")
    found = multilevel(problem, Schedule([64] * 7, 20), scheme="milstein")
    assert found.estimate == pytest.approx(0.5 + 1 / 64, abs=0.002)


@pytest.mark.parametrize(
    ("f", "stop", "is_smoothed"),
    [
        ("final(x)*(1 - stopped())", "x > 1", True),
        ("final(x)*(1 - pathmax(x > 1))", None, True),
        ("mean(x > 0)*(1 - stopped())", "x > 1", False),
        ("1 - stopped()", "x > 1 or (x < -1 and t > 0.5)", False),
    ],
)
def test_a_knock_out_loses_its_jump_only_if_it_has_no_other(f, stop, is_smoothed):
    assert stepping_of(scalar(f, stop=stop), MILSTEIN).smoothed == is_smoothed


def value_on_fixed_bits(problem):
    return multilevel(problem, SMALL, "bit", engine="numpy", scheme="milstein").estimate


@pytest.mark.parametrize(
    "spellings",
    [
        [
            stock(f"{CALL}*(1 - stopped())", stop="x <= 80 or x >= 120"),
            stock(f"{CALL}*(1 - stopped())", stop="not 80 < x < 120"),
            stock(f"0 if stopped() else {CALL}", stop="abs(100 - x) >= 20"),
            stock(f"0 if stopped() else {CALL}", stop="(100 - x)^2 >= 400"),
            stock(f"0 if stopped() else {CALL}", stop="(x/80 <= 1) + (1000*x >= 120000) > 0"),
            stock(f"{CALL}*(pathmin(x) > 80 and pathmax(x) < 120)"),
            stock(f"{CALL}*(80 < pathmin(x))*(1 - (pathmax(x)/100 >= 1.2))"),
            stock(f"{CALL}*pathmin(80 < x < 120)"),
            stock(f"{CALL}*(1 - stopped())*(pathmax(x) < 120)", stop="x <= 80"),
        ],
        [
            scalar("final(x) + final(t)", stop=stop)
            for stop in (
                "0.3 <= t <= 0.7 and x >= 0.5",
                "x >= 0.5 and t >= 0.3 and t <= 0.7",
                "not (t < 0.3 or t > 0.7 or x < 0.5)",
                "x*(0.3 <= t <= 0.7) >= 0.5",
                "exp(x) >= exp(0.5) if abs(t - 0.5) <= 0.2 else 0",
            )
        ],
    ],
)
def test_on_fixed_bits_the_spelling_does_not_matter(spellings):
    first, *others = map(value_on_fixed_bits, spellings)
    assert others == pytest.approx([first] * len(others), rel=1e-6)


@given(st.integers(0, 10**6), st.sampled_from(UNITS), st.sampled_from(UNITS))
def test_on_fixed_bits_the_units_do_not_matter(seed, one, other):
    problems = (
        SDEProblem.from_expressions(**Generated(seed, u).keys) for u in [(1, 1), (one, other)]
    )
    natural, scaled = map(value_on_fixed_bits, problems)
    assert scaled == pytest.approx(natural, abs=1e-9)


@pytest.mark.parametrize("unit", [0.001, 0.007, 10_000])
def test_a_start_halfway_between_two_barriers_is_the_same_in_any_units(unit):
    def problem(u):
        stop = f"x <= {80 * u} or x >= {120 * u}"
        return scalar(f"final(x)/{u} + final(t)", "0.1*x", "0.25*x", 100 * u, stop=stop)

    natural, scaled = (estimate(problem(u), 0.2, fast=True) for u in (1, unit))
    assert (scaled.estimate, scaled.ledger) == (pytest.approx(natural.estimate), natural.ledger)


@pytest.mark.parametrize("seed", range(8))
def test_generated_problems_agree_with_a_plain_simulation(seed):
    drawn = Generated(seed)
    value, error, spread = drawn.simulated(8000)
    tol = max(0.02 * spread, 0.003)
    found = estimate(SDEProblem.from_expressions(**drawn.keys), tol, fast=True)
    assert abs(found.estimate - value) < SIGMAS * math.hypot(tol, error)
    assert found.converged or not spread


@given(st.integers(0, 10**6), st.booleans())
def test_a_condition_holds_just_where_one_of_its_barriers_is_crossed(seed, holds):
    drawn = Generated(seed, (1, 1))
    keys = drawn.keys | {"stop": drawn.condition(3).text}
    condition = SDEProblem.from_expressions(**keys).formulas.functional.stop
    if (barriers := barriers_of(condition, holds)) is None:
        return
    generator = np.random.default_rng(seed)
    names = {"t": generator.uniform(0, drawn.horizon, (40, 1))}
    names |= {name: generator.uniform(0, 2, (40, 300)) for name in ("x0", "x1")}
    true = np.broadcast_to((evaluate(condition, names) != 0) == holds, (40, 300))
    crossed = sum((evaluate(e.margin, names) > 0) * evaluate(e.window, names) for e in barriers) > 0
    assert ((crossed == true) | true.all(axis=1, keepdims=True)).all()


@pytest.mark.parametrize(
    ("text", "barriers"),
    [
        *((text, 1) for text in ("x > t", "log(x/3) < 1", "x*x + 4*y^2 > 1", "x^3 < -2")),
        ("abs(x) + abs(y) > 1", 2),
        ("max(x, y, x + y) > 1 and t < 3", 3),
        ("x > (1 if t < 2 else 3)", 2),
        *((text, 1) for text in ("(1 - t)*x > 1", "x/sqrt(t) > 1 + t", "-x*(1 + t^2) > t")),
        *((text, 0) for text in ("(1 - t)*x > 1 - t", "max(0.5 - t, 0)*(x - 1) > 0")),
        ("2*(1 - t)*(x - 1) > 0", 0),
        *((text, 0) for text in ("x > 1 and y > 1", "1 < x < 2", "abs(x) < 1", "x*x < 1")),
        *((text, 0) for text in ("x*y > 1", "x/x > 2", "x^2 + y^2 < 1", "x^2 - y^2 > 1")),
        *((text, 0) for text in ("sin(x) > 0.5", "floor(x) > 1", "log(x) - x > -2", "t > 1")),
        ("x^2 + (y^2 - abs(x)) > 1 and y > 0", 0),
        (" + ".join(f"abs(x - {k}*y)" for k in range(30)) + " > 1", 0),
    ],
)
def test_the_list_of_barriers_is_short(text, barriers):
    condition = pair(f="stopped()", stop=text).formulas.functional.stop
    assert len(barriers_of(condition) or ()) == barriers


@pytest.mark.parametrize(
    ("text", "signs"),
    [
        ("exp(-t)*x - y", {1, -1}),
        ("1 - tanh(2*log(x))/3", {1, -1}),
        ("sqrt(max(x, 0))", {1, -1}),
        ("sqrt(x)", {1}),
        ("-exp(x*x)", {-1}),
        ("sqrt(x^2 + y^2) - 1", {1}),
        ("abs(x - y) - t", {1}),
        *((text, set()) for text in ("x*y", "sin(x)", "max(x, y)", "x*(t > 1)", "x - x^2")),
    ],
)
def test_an_extreme_is_a_monotone_function_of_that_of_its_coordinate(text, signs):
    expression = pair(f=f"pathmax({text})").formulas.functional.readings[0].expression
    names = {"t": 0.4, "x0": np.linspace(0.1, 2, 50), "x1": np.linspace(1.5, 0.2, 50) ** 2}
    assert {sign for sign in (1, -1) if coordinate_of(expression, sign)} == signs
    for sign in signs:
        found = coordinate_of(expression, sign)
        extreme = sign * found.sign * (sign * found.sign * evaluate(found.inner, names)).max()
        outer = evaluate(found.outer, {"hole": extreme})
        assert sign * outer == pytest.approx((sign * evaluate(expression, names)).max())


def test_a_product_of_a_state_with_itself_is_not_affine():
    x = read_expression("x")
    assert not any(
        is_affine(attrs.evolve(read_expression(text), arguments=(x, x)), {"x"})
        for text in ("x*y", "x/y")
    )


def test_the_least_distance_to_a_point_is_no_nan():
    problem = pair(f="sqrt(pathmin(x^2 + y^2))", x0=[1, 0])
    assert 0 < multilevel(problem, Schedule([9999, 99], 12), scheme="milstein").estimate < 1


def test_a_condition_that_one_state_never_meets_is_never_met():
    keys = {"x0": [0, 0.04], "diffusion": [[1000, 0], [0, 0.01]]}
    problem = pair(f="stopped()", stop="x <= -1000 and y >= 0.2", **keys)
    assert multilevel(problem, SMALL, scheme="milstein").estimate == 0


def test_a_barrier_may_have_no_value_outside_its_window():
    problem = scalar("stopped()", stop="t >= 0.25 and x/sqrt(t) >= 2")
    assert 0 < multilevel(problem, SMALL, scheme="milstein").estimate < 0.5


def test_a_root_at_the_barrier_gets_the_cautious_order():
    problem = scalar("stopped()", 0, "sqrt(max(x, 0))", 0.5, stop="x <= 0")
    found = estimate(problem, 0.03, scheme="milstein")
    assert found.weak_order <= 0.5
    assert abs(found.estimate - math.exp(-1)) < SIGMAS * 0.03


def test_the_double_knock_out_costs_what_it_does_with_a_stop():
    with_a_stop = stock(f"{CALL}*(1 - stopped())", stop="x <= 80 or x >= 120")
    costs = [
        estimate(each, 0.01, fast=True).ledger.total
        for each in (LISTED["double knock-out"][0], with_a_stop)
    ]
    assert costs[0] <= 3 * costs[1] < 2e8


def test_the_plain_grid_catches_a_fault_that_all_levels_share(monkeypatch, ibc, tmp_path):
    """The scheme is made to take a barrier at 0.8 for the one at 1."""
    true = survival.barriers_of

    def misplaced(condition, holds=True):
        if "x0" not in repr(condition):
            return true(condition, holds)
        return true(read_expression("x0 > 0.8"))

    monkeypatch.setattr(survival, "barriers_of", misplaced)
    (path := tmp_path / "touch.toml").write_text(
        '[sde]\nstate = "x"\nx0 = 0\ndrift = 0\ndiffusion = 1\n[functional]\nf = "pathmax(x) > 1"'
    )
    outcome = ibc("estimate", path, "--tol", 0.005, "--fast", "--json")
    assert (outcome.code, outcome.json["stopped_by"]) == (1, "cross-check")
    assert outcome.json["cross_check"]["low"] < TOUCH < outcome.json["cross_check"]["high"]
    assert "--scheme euler" in outcome.err


def test_the_cross_check_is_in_the_ledger():
    source = BitSource.from_seed(0)
    found = estimate(LISTED["flat"][0], 0.01, source=source, fast=True)
    assert found.ledger.bits == source.ledger.bits
    assert found.pilot.drift_calls - found.pilot.derivative_calls > 2**19
