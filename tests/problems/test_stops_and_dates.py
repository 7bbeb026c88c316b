"""Stops, sums over dates, definitions and conditions, on both engines."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms import Schedule, coupled_paths, multilevel, plan, quantised_normal, replay
from ibc import BitSource, IbcWarning, InputError, LimitError, NonFiniteError
from problems import SDEProblem, load_problem
from tests.hard_problems import HARD
from tests.literal import literal_rows
from tests.support import ENGINES, scalar

pytestmark = pytest.mark.filterwarnings("ignore::ibc.IbcWarning")
SCHEDULE = Schedule([20, 20, 5, 3, 3, 3, 3, 3, 3, 18], 9)


def means(problem, schedule=SCHEDULE, **options):
    return [level.mean for level in multilevel(problem, schedule, **options).levels]


def literally_stopped(increments, bound):
    """dX = (1 + t) dt + dW on [0, 2] until |X| ≥ bound, and every reading of it."""
    h = 2 / len(increments)
    x, t, points, integral = 0, 0, [(0, 0)], 0
    for k, increment in enumerate(increments):
        if abs(x) < bound:
            before, x, t = x * t, x + (1 + t) * h + increment, (k + 1) * h
            integral += (before + x * t) * h / 2
        points.append((x, t))
    xs, ts = np.array(points).T
    date = np.interp(0.7, np.linspace(0, 2, len(points)), xs + ts)
    mean = np.trapezoid(xs * ts, dx=h) / 2
    return t + 3 * (abs(x) >= bound) + 5 * integral + 7 * date + 11 * mean + 13 * max(xs - ts)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("variant", ["bit", "bakhvalov"])
@pytest.mark.parametrize("bound", [0, 0.05, 1, 4])
def test_every_reading_of_a_stopped_path_follows_the_definition(bound, variant, engine):
    f = "final(t) + 3*stopped() + 5*integral(x*t) + 7*at(x + t, 0.7) + 11*mean(x*t)"
    f += " + 13*pathmax(x - t)"
    problem = scalar(f, "1 + t", horizon=2, stop=f"abs(x) >= {bound}")
    expected = []
    for level, rows in enumerate(
        literal_rows(variant, SCHEDULE.samples, 9, 1, BitSource.from_seed())
    ):
        fine = quantised_normal(rows, 9) * math.sqrt(2 / 2**level)
        paths = [fine, fine[:, 0::2] + fine[:, 1::2]] if level else [fine]
        values = [np.mean([literally_stopped(row, bound) for row in each]) for each in paths]
        expected.append(values[0] - sum(values[1:]))
    result = multilevel(problem, SCHEDULE, variant, engine=engine)
    assert [level.mean for level in result.levels] == pytest.approx(expected, abs=1e-10)
    assert result.ledger == plan(SCHEDULE, variant).ledger


@pytest.mark.parametrize("brownian", ["steps", "bridge"])
@pytest.mark.parametrize("variant", ["bit", "toeplitz", "sobol"])
def test_paths_that_stop_early_give_the_same_over_many_slabs(variant, brownian, monkeypatch):
    monkeypatch.setattr("algorithms.engines.compiled.engine._SLAB_WORDS", 1 << 13)
    monkeypatch.setattr("algorithms.engines.compiled.engine._OWN_ROWS_BITS", 1 << 14)
    schedule = Schedule([2] * 11 + [50], 12)
    options = {"variant": variant, "brownian": brownian}
    a, b = (means(load_problem("exit-time"), schedule, engine=e, **options) for e in ENGINES)
    assert a == pytest.approx(b, abs=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_what_follows_the_stop_may_be_nan_and_the_stop_may_not(engine):
    extinction = scalar("stopped()", 0, "sqrt(x)", 0.1, stop="x <= 0")
    assert 0 < multilevel(extinction, SCHEDULE, engine=engine).levels[0].mean < 1
    with pytest.raises(NonFiniteError):
        multilevel(scalar("final(t)", stop="sqrt(x + 0.1) > 1"), SCHEDULE, engine=engine)


def test_a_python_functional_gets_the_stopped_path():
    problem = scalar(lambda path: path[-1, 0], stop="x > 0.5")
    assert means(problem) == pytest.approx(means(scalar("final(x)", stop="x > 0.5")))
    fine, _ = coupled_paths(problem, [[[2], [2], [2], [2]]])
    assert fine.ravel().tolist() == [0, 1, 1, 1, 1]


@pytest.mark.parametrize("engine", ENGINES)
def test_paths_that_reach_the_horizon_draw_a_warning_if_f_reads_the_time(engine, tmp_path):
    def run(f, horizon, **options):
        problem = scalar(f, 1, stop="abs(x) >= 1", horizon=horizon)
        multilevel(problem, Schedule([9] * 6 + [2000], 9), engine=engine, **options)

    for _ in range(2):  # the second run has all from its checkpoint
        with pytest.warns(IbcWarning, match=r"3\d\.\d% of the paths reach the horizon"):
            run("final(t)", 1, checkpoint=tmp_path / "progress")
    with warnings.catch_warnings(action="error"):
        run("final(t)", 10)
        run("stopped()", 1)


def test_sums_over_dates_are_the_terms_written_out():
    weeks = ", ".join(f"at(x, {week}/52)/at(x, {week - 1}/52)" for week in range(1, 53))
    by_hand = scalar(f"max(final(x) - 100, 0)*(min({weeks}) > 0.93)", "0.02*x", "0.2*x", 100)
    assert means(HARD["weekly knock-out"][0]) == means(by_hand)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("f", "value"),
    [
        ("sum(at(x, i/10000), i, 1, 10000)", 5000.5),
        ("prod(1 + at(x, 1/i), i, 1, 5)", 6),
        ("maxof(maxof(at(x^2, i/4) - at(x, j/4)/2, j, 0, i - 1), i, 1, 4)", 1),
        ("minof(at(x*i, 1 - i/4), i, 1, 3) + sum(i, i, 3, 2) + prod(i, i, 3, 2)", 1.75),
        ("sum(mean(x*i) + integral(i), i, -1, 2)", 3),
        ("sum(1/(i - 2) if i != 2 else 0, i, 1, 4) + final(sum(x^k, k, 0, 3))", 4.5),
        ("final(where(x > 2, log(-x), 3)) + (1/0 if final(x) < 0 else 4)", 7),
        ("final(x > 0 or sqrt(-x) > 1) + 2*final(x < 0 and 1/0) + 4*(not final(x) > 2)", 5),
        ("final(sign(-3*x) + sign(0*x) + mod(-7*x, 3) + pow(2*x, 3) + log10(100*x))", 11),
        ("final(sinh(x) + cosh(x))/e + final(4*atan(x)/pi)", 2),
        ("final(erf(x/sqrt(2)) - 2*normcdf(x))", -1),
        ("np.maximum(final(x), math.e) - numpy.exp(minimum(final(x), np.pi))", 0),
    ],
)
def test_values_on_the_path_x_equals_t(f, value, engine):
    result = multilevel(scalar(f, 1, 0), Schedule([1, 1, 1], 3), engine=engine)
    assert result.estimate == pytest.approx(value)


@given(st.permutations(["pull", "gap", "payoff", "rate"]))
def test_definitions_come_in_any_order(order):
    texts = {"pull": "gap*rate", "gap": "mu - x", "payoff": "mean(gap)", "rate": "2 + t"}
    definitions = {name: texts[name] for name in order}
    named = scalar("payoff^2", "pull", parameters={"mu": 3}, definitions=definitions)
    assert named.formulas == scalar("mean(3 - x)^2", "(3 - x)*(2 + t)").formulas


@pytest.mark.parametrize(
    "name", ["e", "sum", "stop", "sign", "where", "not", "if", "and", "np", "i"]
)
def test_a_users_name_wins_over_a_new_one(name):
    def run(state, parameter):
        keys = {"drift": f"-{parameter}*{state}", "f": f"pathmax({state}) - {parameter}"}
        return SDEProblem.from_expressions(
            state=state, x0=1, diffusion=parameter, parameters={parameter: 0.7}, **keys
        ).formulas

    assert run(name, "p") == run("u", name) == run("u", "p")


def test_the_new_forms_are_kept_in_a_record_and_printed(ibc, tmp_path):
    (path := tmp_path / "neuron.toml").write_text(
        '[parameters]\nmu = 2\n[definitions]\npull = "mu - v"\n[sde]\nstate = "v"\nx0 = 0\n'
        'drift = "pull"\ndiffusion = 0.5\nhorizon = 9\nstop = "v >= 1"\n'
        '[functional]\nf = "final(t)"'
    )
    out = ibc("run", path, "--eps", 0.25, "--record", tmp_path / "record.json").out
    for line in (
        "dv = (pull) dt + (0.5) dW, v(0) = 0",
        "horizon 9, or until v >= 1",
        "f = final(t)",
    ):
        assert line in out
    assert replay(tmp_path / "record.json").matches


def test_an_exact_date_and_a_stop_that_is_never_met_draw_warnings():
    with pytest.warns(IbcWarning, match="tests the time with =="):
        scalar("pathmax(x*(t == 0.3))")
    with pytest.warns(IbcWarning, match="no path met the stop.*narrow band"):
        multilevel(scalar("stopped()", 1, 0, stop="abs(x - 0.3) < 1e-5"), SCHEDULE)
    with warnings.catch_warnings(action="error"):
        scalar("final(x)", "0 if t == 0 else x/t", stop="not x < 1 or floor(3*t) == 2")


def test_a_parameter_t_without_a_horizon_draws_a_warning():
    with pytest.warns(IbcWarning, match='add horizon = "T"'):
        scalar("exp(-T)*final(x)", parameters={"T": 5})
    with warnings.catch_warnings(action="error"):
        scalar("exp(-T)*final(x)", parameters={"T": 5}, horizon=1)


DOUBLING = {f"a{k}": f"a{k + 1} + a{k + 1}" for k in range(300)} | {"a300": "x"}
DEEP = {f"a{k}": f"sin(a{k + 1})" for k in range(900)} | {"a900": "x"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *(
            ({"f": f"max({typed} - 1, 0)"}, r"write final\(x\)")
            for typed in ("x(T)", "x_T", "x[-1]")
        ),
        ({"f": "x(0.5)"}, r"at\(x, time\)"),
        ({"drift": "2*x(t)"}, "write just x"),
        ({"drift": "x(1 - x)"}, r"write x\*\("),
        ({"f": "max(x) - 1"}, r"pathmax\(x\)"),
        ({"f": "np.min(abs(x))"}, r"pathmin\(abs\(x\)\)"),
        ({"f": "(final(x) - 2)^+"}, r"max\(final\(x\) - 2, 0\)"),
        ({"drift": "2*x*dt"}, "leave out dt and dW"),
        ({"diffusion": "x dW_t"}, "leave out dt and dW"),
        ({"diffusion": "x*dN"}, "jumps .* not supported.*What is not supported"),
        ({"x0": "normal(0, 1)"}, "random x0 is not supported"),
        ({"parameters": {"k": "2*x"}}, r"Move it to \[definitions\]"),
        ({"definitions": {"a": "b", "b": "c*x", "c": "a"}}, "define each other .a → b → c → a"),
        ({"definitions": {"x": "1"}}, "both a definition and a state"),
        ({"definitions": {"m": "mean(x)"}, "drift": "m"}, "only f reads the path"),
        ({"definitions": DOUBLING}, "deeper than the limit"),
        ({"definitions": DEEP}, "deeper than the limit"),
        ({"f": "stopped()"}, "needs a line stop"),
        ({"stop": "x"}, "must be a condition"),
        ({"stop": "x == 1"}, "steps over an exact value"),
        ({"stop": "mod(12*t, 1) == 0 and x > 0"}, "For a barrier on dates"),
        ({"stop": "x => 1"}, "write >="),
        ({"drift": "-x(t - 1)"}, "delays are not supported"),
        ({"f": "max(at(x, i/4) for i in range(4))"}, r"maxof\(term, i, low, high\)"),
        ({"f": "integral(x,0,1)"}, "one argument"),
        ({"stop": "pathmax(x) > 1"}, "only f reads the path"),
        ({"f": "sum(at(x, i), i, 0, 2)"}, "between 0 and the horizon, 1. One is 2"),
        ({"f": "sum(i, i, 1, 2.5)"}, "whole numbers"),
        ({"f": "sum(i, i, 1, final(x))"}, "not constant"),
        ({"f": "sum(1, i, 1, 1e12)"}, "past the limit"),
        ({"f": "sum(sum(1, j, 1, 1e4), i, 1, 1e4)"}, "past the limit"),
        ({"f": "maxof(i, i, 1, 0)"}, "no terms"),
        ({"f": "sum(x, x, 1, 2)"}, "x is in use"),
        ({"f": "sum(i, i, 1, i)"}, "unknown name 'i'"),
        ({"f": "1 if final(x) > 0"}, "expected 'else'"),
    ],
)
def test_a_habit_or_a_fault_gets_what_to_write(keys, message):
    with pytest.raises((InputError, LimitError), match=message):
        scalar(**{"f": "final(x)", **keys})


@pytest.mark.parametrize(
    "typed",
    ["T", "sigma2", "sigma_v", "beta", "r", "x1", "asin(x)", "erfc(x)", "log1p(x)", "cot(x)"],
)
def test_another_word_is_no_slip_of_typing(typed):
    with pytest.raises(InputError, match="unknown") as caught:
        scalar("final(x)", typed, parameters={"sigma": 1, "eta": 2, "rho": 0})
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("jumps = 2", "jumps are not supported"),
        ("reflect = 0", "wall is not supported"),
        ("x0_std = 1", "random x0 is not supported"),
        ("T = 2", "called horizon"),
    ],
)
def test_a_key_for_what_is_not_supported_says_so(line, message, ibc, tmp_path):
    text = ibc("problems", "call").out.replace("[sde]", f"[sde]\n{line}")
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_problem(tmp_path / "mine.toml")


def test_a_list_of_settings_is_one_value_a_run(ibc):
    err = ibc("run", "call", "--eps", 0.1, "--set", "K=90,100,110").err
    assert "a decimal comma, or a list" in err
    assert "one value a run" in err


def test_the_new_exact_values():
    assert load_problem("exit-time").exact == math.tanh(1)
    assert load_problem("exit-time", {"T": 2}).exact is None
    assert load_problem("down-and-out").exact == pytest.approx(9.949270, abs=1e-6)
    assert load_problem("weekly-asian", {"n": 1}).exact == pytest.approx(load_problem("call").exact)
