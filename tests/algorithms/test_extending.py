"""A new scheme or reading works alike on both engines, or is refused with a clear error."""

import attrs
import numpy as np
import pytest

from algorithms import Schedule, estimate, multilevel, plan
from algorithms.samplers.choice import sampler_for
from algorithms.schemes.choice import SCHEMES
from algorithms.schemes.euler import EULER, euler_step
from algorithms.schemes.milstein import MILSTEIN
from algorithms.schemes.scheme import STEP, GuardedStage, increment
from ibc import InputError
from ibc.expressions.algebra import ONE, ZERO, apply, minus, plus, times
from ibc.expressions.tree import Name, Number, substitute
from problems.convergence.traits import FIRST_ORDER, HALF_ORDER
from problems.formulas.path_readings import (
    READINGS,
    TERM_NAMES,
    WEIGHT,
    At,
    Final,
    Integral,
    PathMax,
    Stopped,
)
from tests.support import ENGINES, pair, scalar

pytestmark = pytest.mark.filterwarnings("ignore::ibc.IbcWarning")

SCHEDULE = Schedule([40, 20, 9], 10)
X = Name("x0")


@pytest.fixture
def scheme(monkeypatch):
    """Register a scheme that differs from `base` in these fields, and return its name."""

    def register(base=EULER, **fields):
        monkeypatch.setitem(SCHEMES, "new", attrs.evolve(base, name="new", **fields))
        return "new"

    return register


def means(problem, scheme, engine):
    result = multilevel(problem, SCHEDULE, scheme=scheme, engine=engine)
    return [level.mean for level in result.levels]


def step_through(names):
    """Euler's step for one state, whose new value is handed on from each name to the next."""

    def step(coefficients):
        values = [euler_step(coefficients)[0]["x0"], *map(Name, names)]
        return tuple({name: value} for name, value in zip([*names, "x0"], values, strict=True))

    return step


NAMES_IN_USE = {
    "readings": ["y0", "y1", "weight", "before", "after", "ahead", "running"],
    "compiled engine": ["nans", "result", "path", "cursor", "clock", "c0", "c1", "date0", "dated0"],
    "operations": ["max", "where", "number"],
    "bridges": ["new0", "start0", "end0", "variance0", "maximum0", "lands", "along0", "shared0"],
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("base", [EULER, MILSTEIN], ids=["plain", "with bridges"])
@pytest.mark.parametrize("owner", NAMES_IN_USE)
def test_a_stage_may_take_a_name_that_others_use(owner, base, engine, scheme, monkeypatch):
    if owner == "operations":  # only bytecode looks names and operations up in one table
        monkeypatch.setattr("algorithms.engines.compiled.program.MAX_INLINE_NODES", 0)
    problem = scalar("mean(x) + integral(x^2) + at(x, 0.3) + final(t)", "-x/2", stop="x >= 1")
    new = scheme(base, step=step_through(NAMES_IN_USE[owner]))
    assert means(problem, new, engine) == pytest.approx(means(problem, base.name, "numpy"))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("stages", "message"),
    [
        *((({name: ONE}, {"x0": X}), f"assigns '{name}'") for name in ("t", "h", "dw0", "x0")),
        *((({"x0": Name(name)},), f"reads '{name}'") for name in ("y0", "weight", "dw1", "dd0")),
        (({"k": ONE, "m": Name("k")}, {"x0": Name("m")}), "reads 'k'"),
        (({"k": Name("k")}, {"x0": X}), "reads 'k'"),
        (({"k": ZERO}, GuardedStage("k", {"m": ONE}), {"x0": X}), "plain dicts"),
        ({"x0": X}, "tuple"),
        (({"x0": 1.5},), "1.5 is no number"),
        (({"x0": apply("-", X, X)},), "'-' is no number"),
        (({"k": X},), "last stage"),
        (({"x0": X, "x1": X},), "last stage"),
        ((), "last stage"),
    ],
)
def test_a_step_that_the_engines_would_read_differently_is_refused(stages, message, engine, scheme):
    for base in (EULER, MILSTEIN):
        with pytest.raises(InputError, match=f"scheme new.*{message}"):
            means(scalar("pathmax(x)"), scheme(base, step=lambda _: stages), engine)


def test_the_last_stage_needs_every_state_and_what_refine_adds_is_checked_too(scheme):
    with pytest.raises(InputError, match="last stage"):
        means(pair(f="final(y)"), scheme(step=lambda _: ({"x0": X},)), "numba")
    new = scheme(refine=lambda plain, _: attrs.evolve(plain, coarse=({"h": ONE}, *plain.coarse)))
    with pytest.raises(InputError, match="assigns 'h'"):
        means(scalar("final(x)"), new, "numba")


@pytest.mark.parametrize(
    ("added", "name"),
    [
        ((GuardedStage("k", {"m": ONE}),), "k"),
        (({"k": ZERO}, GuardedStage("k", {"m": ONE}), {"n": Name("m")}), "m"),
    ],
)
def test_a_guarded_stage_needs_its_guard_and_may_be_skipped(added, name, scheme):
    new = scheme(refine=lambda plain, _: attrs.evolve(plain, fine=(*added, *plain.fine)))
    with pytest.raises(InputError, match=f"reads '{name}'"):
        means(scalar("final(x)"), new, "numba")


@pytest.mark.parametrize("count", ["evaluations", "bits", "drift_call"])
def test_a_step_counts_only_calls_of_the_coefficients(count, scheme):
    with pytest.raises(ValueError, match="drift_calls"):
        scheme(counts=("drift_calls", count))


def heun_step(coefficients):
    """For one state with additive noise, where it has weak order 2."""
    (a,), ((b,),) = coefficients.a, coefficients.b
    ahead = substitute(a, {"x0": euler_step(coefficients)[0]["x0"]})
    return ({"x0": plus(X, times(0.5, plus(a, ahead), STEP), times(b, increment(0)))},)


HEUN = {"step": heun_step, "counts": ("drift_calls", "drift_calls", "diffusion_calls")}


@pytest.mark.parametrize("engine", ENGINES)
def test_a_scheme_may_call_the_drift_twice(engine, scheme):
    problem, heun = scalar("final(x)", "-x", "0", x0=1), scheme(**HEUN)
    result = multilevel(problem, SCHEDULE, scheme=heun, engine=engine)
    assert result.estimate == pytest.approx((1 - 1 / 4 + 1 / 32) ** 4)
    steps = 40 + 20 * (2 + 1) + 9 * (4 + 2)
    assert (result.ledger.drift_calls, result.ledger.diffusion_calls) == (2 * steps, steps)
    assert result.ledger == plan(SCHEDULE, problem=problem, scheme=heun).ledger


def test_a_new_scheme_refuses_python_callables(scheme):
    with pytest.raises(InputError, match="needs formulas"):
        means(scalar(np.max), scheme(**HEUN), "numpy")


def test_estimate_reckons_with_the_weak_order_of_the_scheme(scheme):
    problem = scalar("final(x)", "-x", "0.1", x0=1)
    unstated = estimate(problem, 3e-4, scheme=scheme(**HEUN), engine="numpy")
    stated = estimate(problem, 3e-4, scheme=scheme(**HEUN, weak_order=2), engine="numpy")
    assert unstated.weak_order == 1 < 1.5 < stated.weak_order <= 2
    assert len(stated.levels) < len(unstated.levels)
    assert abs(stated.estimate - np.exp(-1)) < 5 * 3e-4


@pytest.mark.parametrize(
    ("problem", "order"),
    [
        (scalar("pathmax(x)"), HALF_ORDER),
        (scalar("final(x)", stop="x >= 1"), HALF_ORDER),
        (scalar("final(x) > 0"), FIRST_ORDER),
        (scalar("at(x^2, 0.3)"), FIRST_ORDER),
        (scalar("final(x)", "abs(x)"), FIRST_ORDER),
        (scalar("final(x)", "t > 0.3"), FIRST_ORDER),
    ],
)
def test_a_high_weak_order_is_not_trusted_on_a_rough_problem(problem, order, scheme):
    assert sampler_for(problem, scheme=scheme(**HEUN, weak_order=2)).traits.order == order


def test_a_low_weak_order_holds_for_every_problem(scheme):
    traits = sampler_for(scalar("at(x^2, 0.3)"), scheme=scheme(weak_order=0.5)).traits
    assert traits.order.best == traits.order.assumed == traits.grid_risk(1).order.best == 0.5


def excess_reading(base):
    @attrs.frozen
    class Excess(base):
        level: Number

        arguments = 2

        def term(self, value):
            return super().term(apply("max", minus(value, self.level), 0))

    return Excess


@pytest.mark.parametrize("engine", ENGINES)
def test_a_reading_may_take_a_constant(engine, monkeypatch):
    monkeypatch.setitem(READINGS, "above", excess_reading(Integral))
    problem = scalar("above(x, 1.5) + 2*above(x, sqrt(k))", x0=1, parameters={"k": 2})
    spelt_out = scalar("integral(max(x - 1.5, 0)) + 2*integral(max(x - sqrt(2), 0))", x0=1)
    assert means(problem, "euler", engine) == pytest.approx(means(spelt_out, "euler", "numpy"))


@pytest.mark.parametrize("f", ["above(x, x)", "above(x, 1 + t)", "at(x, t)"])
def test_a_further_argument_of_a_reading_must_be_a_constant(f, monkeypatch):
    monkeypatch.setitem(READINGS, "above", excess_reading(Integral))
    with pytest.raises(InputError, match=r"argument 2 of .* must be a constant"):
        scalar(f)


@pytest.mark.parametrize("base", [PathMax, Final])
def test_a_reading_with_its_own_term_is_not_taken_for_the_one_it_extends(base, monkeypatch):
    monkeypatch.setitem(READINGS, "excess", excess_reading(base))
    problem = scalar("excess(x, 1) > 0.25")
    assert means(problem, "milstein-smoothed", "numpy") == means(problem, "euler", "numpy")


@pytest.mark.parametrize("name", ["h", "dw0", "x0", "ahead", "running"])
def test_a_term_with_a_name_that_one_engine_lacks_is_refused(name, monkeypatch):
    class Odd(Integral):
        def term(self, value):
            return times(value, Name(name))

    monkeypatch.setitem(READINGS, "odd", Odd)
    with pytest.raises(InputError, match=f"reading odd uses '{name}'"):
        scalar("odd(x)")


@pytest.mark.parametrize("base", [Integral, PathMax])
@pytest.mark.parametrize("stop", [None, "x > 0.5", "x < 2"])
@pytest.mark.parametrize("name", sorted(TERM_NAMES))
def test_both_engines_give_a_term_the_same_names(name, stop, base, monkeypatch):
    class Odd(base):
        def term(self, value):
            return times(value, Name(name))

    monkeypatch.setitem(READINGS, "odd", Odd)
    problem = scalar("odd(x)", x0=0.25, stop=stop)
    assert means(problem, "euler", "numba") == pytest.approx(means(problem, "euler", "numpy"))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("base", "spelt_out"), [(Integral, "0.4 + integral(x)"), (PathMax, "max(0.4, pathmax(x))")]
)
def test_a_reading_may_have_its_own_start(base, spelt_out, engine, monkeypatch):
    monkeypatch.setitem(READINGS, "own", type("Own", (base,), {"start": 0.4}))
    expected = means(scalar(spelt_out), "euler", "numpy")
    assert means(scalar("own(x)"), "euler", engine) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("base", "fields", "message"),
    [
        (Integral, {"combine": "*"}, "must combine"),
        (At, {"arguments": 1}, "cannot extend At"),
        (Stopped, {"arguments": 1}, "or Stopped"),
        (Final, {"term": lambda self, value: apply("-", value, value)}, "uses '-'"),
        (Final, {"term": lambda self, value: times(value, WEIGHT)}, "uses 'weight'"),
    ],
)
def test_a_reading_that_the_engines_would_read_differently_is_refused(
    base, fields, message, monkeypatch
):
    monkeypatch.setitem(READINGS, "own", type("Own", (base,), fields))
    with pytest.raises(InputError, match=message):
        scalar("own(x)")


@pytest.mark.parametrize("engine", ENGINES)
def test_bridges_leave_an_extreme_with_its_own_start_as_it_is(engine, monkeypatch):
    monkeypatch.setitem(READINGS, "own", type("Own", (PathMax,), {"start": 0.9}))
    assert means(scalar("own(x) > 0.5"), "milstein", engine) == [1, 0, 0]
