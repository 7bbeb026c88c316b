"""Both engines against known values, against the definitions, and against each other."""

from fractions import Fraction

import attrs
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms import VARIANTS, Schedule, multilevel, plan, quantised_normal
from algorithms.costs.shapes import PathShape
from algorithms.engines.compiled.pcg import compiled
from algorithms.engines.engine import ignore
from algorithms.levels.schedule import Batch, batches_of
from algorithms.noise.rows import Block
from algorithms.noise.variants import variant_named
from algorithms.samplers.choice import sampler_for
from algorithms.samplers.paths import PathSampler
from algorithms.schemes.euler import EULER, euler_step
from algorithms.schemes.scheme import STEP
from ibc import BitSource, InputError, Ledger, NonFiniteError, TapeTooShortError
from ibc.expressions.tree import Number, call
from ibc.sources.byte_streams import SeededStream, read_bytes
from problems import SDEProblem
from problems.formulas.coefficients import Coefficients
from problems.formulas.path_readings import READINGS, Reading
from tests.known_values import ROWS, RUNS
from tests.literal import literal_rows
from tests.support import BIT_VARIANTS, ENGINES, dense, named, scalar

pytestmark = pytest.mark.filterwarnings("ignore::ibc.IbcWarning")

schedules = st.builds(
    Schedule, st.lists(st.integers(1, 40), min_size=1, max_size=6), st.integers(1, 52)
)


def fine_values(problem, engine, source, drawn, start=0, count=None):
    block = Block(drawn, start, count or drawn.batch.samples - start)
    return sampler_for(problem, engine).values(source.stream, block, ignore).f[0]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("variant", BIT_VARIANTS)
def test_known_words(variant, engine):
    source = BitSource.from_seed(1)
    levels = variant_named(variant).draw(source, batches_of(Schedule([5, 2])), 3, PathShape(1))
    literal = literal_rows(variant, [5, 2], 3, 1, BitSource.from_seed(1))
    assert literal[0] + literal[1] == ROWS[variant]
    problem = scalar("final(x) + 10*at(x, 0.5)")
    first, second = (fine_values(problem, engine, source, drawn) for drawn in levels)
    assert first == pytest.approx(6 * quantised_normal(ROWS[variant][:5], 3)[:, 0])
    assert second == pytest.approx(quantised_normal(ROWS[variant][5:], 3) @ [11, 1] / 2**0.5)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("variant", BIT_VARIANTS)
@pytest.mark.parametrize("name", RUNS)
def test_known_runs(name, variant, engine):
    samples, q, (evaluations, information, steps, quantiles), by_variant = RUNS[name]
    bits, total, estimate, means = by_variant[variant]
    result = multilevel(
        named(name), Schedule(samples, q), variant, BitSource.from_seed(1), engine=engine
    )
    assert result.estimate == pytest.approx(estimate, rel=1e-11, abs=1e-11)
    assert [level.mean for level in result.levels] == pytest.approx(means, rel=1e-11, abs=1e-11)
    assert result.ledger.total == total
    assert result.ledger == Ledger(
        bits=bits,
        evaluations=evaluations,
        information_cost=information,
        drift_calls=steps,
        diffusion_calls=steps,
        quantile_calls=quantiles,
    )


@pytest.mark.parametrize("variant", VARIANTS)
@given(schedule=schedules, r=st.integers(1, 3), d=st.integers(1, 3), seed=st.integers(0, 2**64))
def test_counted_ledger_is_the_plan_on_both_engines(variant, schedule, r, d, seed):
    planned, results = plan(schedule, variant, noises=d), []
    for engine in ENGINES:
        source = BitSource.from_seed(seed)
        results.append(multilevel(dense(r, d), schedule, variant, source, engine=engine))
        assert tuple(level.ledger for level in results[-1].levels) == planned.levels
        assert source.ledger.total == planned.ledger.bits + planned.ledger.random_numbers
    assert results[0].estimate == pytest.approx(results[1].estimate, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("variant", BIT_VARIANTS)
@given(schedule=schedules, d=st.integers(1, 3), engine=st.sampled_from(ENGINES))
def test_a_tape_of_the_planned_bits_runs_and_one_bit_less_fails(variant, schedule, d, engine):
    needed = plan(schedule, variant, noises=d).ledger.bits
    bits = format(BitSource.from_seed(0).word(needed), f"0{needed}b")

    def run(source):
        return multilevel(dense(1, d), schedule, variant, source, engine=engine)

    assert run(BitSource.from_bits(bits)) == run(BitSource.from_seed(0))
    with pytest.raises(TapeTooShortError, match=f"{needed} bits are needed and {needed - 1} are"):
        run(BitSource.from_bits(bits[:-1]))


@pytest.mark.parametrize("variant", VARIANTS)
@given(
    samples=st.lists(st.integers(1, 150), min_size=1, max_size=3),
    q=st.integers(1, 52),
    data=st.data(),
)
def test_any_block_has_the_rows_of_the_definition(variant, samples, q, data):
    q = 52 if variant == "classical" else q
    source = BitSource.from_seed(5)
    drawn = variant_named(variant).draw(source, batches_of(Schedule(samples)), q, PathShape(1))[-1]
    start = data.draw(st.integers(0, samples[-1] - 1))
    count = data.draw(st.integers(1, samples[-1] - start))
    rows = np.array(literal_rows(variant, samples, q, 1, BitSource.from_seed(5))[-1])
    steps = rows.shape[1]
    weights = (1 + np.arange(steps) / steps) / steps**0.5
    expected = quantised_normal(rows[start : start + count], q) @ weights
    for engine in ENGINES:
        got = fine_values(
            scalar("final(x)", diffusion="1 + t"), engine, source, drawn, start, count
        )
        assert got == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("variant", VARIANTS)
def test_paths_that_span_many_tiles_and_slabs(variant, monkeypatch):
    monkeypatch.setattr("algorithms.engines.compiled.engine._SLAB_WORDS", 1 << 13)
    monkeypatch.setattr("algorithms.engines.compiled.engine._OWN_ROWS_BITS", 1 << 16)
    monkeypatch.setattr("algorithms.noise.rows._SLAB_WORDS", 1000)
    monkeypatch.setattr("algorithms.engines.plain._BATCH_FLOATS", 40_000)
    schedule = Schedule([3000] + [2] * 8 + [37], 21)
    a, b = (multilevel(named("oscillator"), schedule, variant, engine=e) for e in ENGINES)
    assert a.ledger == b.ledger
    assert [x.mean for x in a.levels] == pytest.approx([x.mean for x in b.levels], abs=1e-12)


@pytest.mark.parametrize(
    "f",
    [
        "final(exp(x) + log(1 + x^2) + log2(2 + abs(x)) + sqrt(abs(x)) + abs(x)^1.7 + 2^x)",
        "mean(sin(9*x) + cos(70*x) + tan(x/9) + tanh(x)) + mean(floor(x) - ceil(3*x) + t)",
        "pathmin(x*t) - pathmax(-x^3) + max(final(x), 0, at(x, 0)) + min(at(x^2, 0.3), at(x, 1))",
        "mean((x > 0) + 2*(x >= 0) + 4*(x < t) + 8*(x <= 0) + 16*(x == 0) + 32*(x != 0))",
        "pi + final(t) + final((2 + x^2)^-3) + mean(1)",
    ],
)
def test_the_engines_agree_on_every_operation(f):
    a, b = (multilevel(scalar(f), Schedule([50] * 5, 9), engine=engine) for engine in ENGINES)
    assert [x.mean for x in a.levels] == pytest.approx([x.mean for x in b.levels], abs=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("q", [1, 7, 18, 19, 23, 31, 45, 52])
def test_quantiles_are_good_to_1e_13_out_to_the_last_cell(q, engine):
    spread = [round(2 ** (k / 4)) - 1 for k in range(4 * q - 3)]
    lower = [*spread, *np.random.default_rng(q).integers(0, 2 ** (q - 1), 100).tolist()]
    words = lower + [2**q - 1 - word for word in lower]
    source = BitSource.from_bits("".join(format(word, f"0{q}b") for word in words))
    (drawn,) = variant_named("bit").draw(source, [Batch(0, len(words), False)], q, PathShape(1))
    got = fine_values(scalar("final(x)"), engine, source, drawn)
    with mpmath.workdps(40):
        true = [float(2**0.5 * mpmath.erfinv(mpmath.mpf(2 * w + 1) / 2**q - 1)) for w in lower]
    assert np.all(abs(got[: len(lower)] - true) < 1e-13 * np.minimum(1, np.abs(true)))
    assert np.array_equal(got[len(lower) :], -got[: len(lower)])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"f": "pathmax(x)", "diffusion": "sqrt(x)", "x0": 0.01}, "path turned .* level 1"),
        ({"f": "3", "drift": "max(log(x), 0)", "x0": 0.01}, "path turned .* level 1"),
        ({"f": "final(x) > 0", "drift": "exp(x)", "x0": 900}, "path turned .* level [01]"),
        ({"f": "max(log(final(x)), 0)"}, "value of f .* level [01]"),
        ({"f": "pathmax(sqrt(x))"}, "value of f .* level [01]"),
        ({"f": "pathmax(log(abs(x)))"}, "value of f .* level [01]"),
        ({"f": "min(final(exp(1000 + x)), 1)"}, "value of f .* level [01]"),
        ({"f": "1/final(0*x)"}, "value of f .* level [01]"),
    ],
)
def test_nothing_hides_a_value_that_is_not_finite(keys, message, engine):
    with pytest.raises(NonFiniteError, match=message):
        multilevel(scalar(**keys), Schedule([60, 60], 8), engine=engine)


def test_a_reading_at_one_time_ignores_the_others():
    for engine in ENGINES:
        problem = scalar("final(log(t)) + at(1/t, 1)")
        assert multilevel(problem, Schedule([2, 2], 3), engine=engine).estimate == 1


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_user_who_counts_calls_gets_the_ledger(variant, batched):
    calls = {"a": 0, "b": 0, "f": 0, "points": 0}

    def a(x):
        calls["a"] += x.size // 2
        return -x[..., ::-1] / 2

    def b(x, t):
        calls["b"] += x.size // 2
        return x[..., None] / np.array([4, 5, 6])

    def f(path):
        calls["f"] += len(path) if batched else 1
        calls["points"] += path.size // 2
        return path.sum(axis=-1).max(axis=-1)

    problem = SDEProblem.from_callables(
        x0=[1, 2], drift=a, diffusion=b, f=f, noises=3, batched=batched
    )
    schedule = Schedule([11, 7, 5], 6)
    result = multilevel(problem, schedule, variant)
    ledger = result.ledger
    assert list(calls.values()) == [
        ledger.drift_calls,
        ledger.diffusion_calls,
        ledger.evaluations,
        ledger.information_cost,
    ]
    assert result.estimate == pytest.approx(multilevel(dense(2, 3), schedule, variant).estimate)


@pytest.mark.parametrize(
    "drift", [lambda x, t: x * t, lambda t, x: x * t, lambda x, *, t: x[0] * t]
)
def test_a_callable_may_take_the_time_in_any_usual_place(drift):
    problem = SDEProblem.from_callables(x0=1, drift=drift, diffusion=lambda x: 1, f=lambda p: p[-1])
    same = scalar("final(x)", drift="x*t", x0=1)
    schedule = Schedule([3, 3, 3], 4)
    assert multilevel(problem, schedule).estimate == pytest.approx(
        multilevel(same, schedule).estimate
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"diffusion": lambda x: x},
            r"diffusion returned shape \(2,\), but must return shape \(2, 2\)",
        ),
        ({"diffusion": lambda x: 1.0}, "nothing is broadcast"),
        ({"drift": lambda x: 0.0}, "drift returned shape"),
        ({"f": lambda path: path[-1]}, "f returned shape"),
        ({"f": lambda path: None}, "not an array of real numbers"),
        ({"f": lambda path: 1j}, "not an array of real numbers"),
    ],
)
def test_a_wrong_shape_is_never_broadcast(keys, message):
    good = {"drift": lambda x: x, "diffusion": np.diag, "f": np.max}
    problem = SDEProblem.from_callables(x0=[1, 2], noises=2, **good | keys)
    with pytest.raises(InputError, match=message):
        multilevel(problem, Schedule([2], 3))


def test_two_arguments_of_which_neither_is_named_t_are_refused():
    with pytest.raises(InputError, match="either could be the time"):
        SDEProblem.from_callables(x0=1, drift=lambda _, x: x, diffusion=abs, f=np.max)


def test_replicates_take_consecutive_stretches_of_the_source():
    schedule, source = Schedule([9, 4], 5), BitSource.from_seed(2)
    singles = [multilevel(named("call"), schedule, "toeplitz", source) for _ in range(3)]
    together = multilevel(named("call"), schedule, "toeplitz", BitSource.from_seed(2), replicates=3)
    assert together.replicate_estimates == tuple(single.estimate for single in singles)
    assert (
        together.ledger == singles[0].ledger * 3 == plan(schedule, "toeplitz", replicates=3).ledger
    )


def test_a_large_offset_does_not_spoil_the_variance():
    schedule = Schedule([200_000], 12)
    plain, shifted = (multilevel(scalar(f"final(x) + {c}"), schedule, "bit") for c in (2, 1e9))
    assert shifted.levels[0].variance == pytest.approx(plain.levels[0].variance, rel=1e-6)


@given(st.integers(0, 2**70), st.integers(0, 2**59), st.integers(0, 5))
def test_the_compiled_stream_is_numpys(seed, word, octets):
    plain = SeededStream(seed)
    assert read_bytes(compiled(plain), 8 * word, 64 * octets) == read_bytes(
        plain, 8 * word, 64 * octets
    )


@pytest.mark.parametrize("scale", [1e-9, 1, 40, 300, 5e5])
@pytest.mark.parametrize(
    "f",
    [
        "exp(min(s*x, 705))",
        "log(abs(s*x)^8)",
        "log(1e-299*abs(x))",
        "log(1 + abs(s*x))",
        "sin(s*x)",
        "cos(s*x)",
    ],
)
def test_vector_functions_are_good_to_a_few_units_in_the_last_place(f, scale):
    source, problem = BitSource.from_seed(0), scalar(f"final({f})", parameters={"s": scale})
    (drawn,) = variant_named("bit").draw(source, [Batch(0, 20_000, False)], 16, PathShape(1))
    fast, plain = (fine_values(problem, engine, source, drawn) for engine in ENGINES)
    assert np.all(abs(fast - plain) <= 4 * np.spacing(abs(plain)))


@pytest.mark.parametrize("nodes", [0, 12])
@pytest.mark.parametrize("name", ["oscillator", "heston", "geometric-asian"])
def test_bytecode_gives_the_digits_of_compiled_code(name, nodes, monkeypatch):
    schedule = Schedule([40, 20, 3, 3, 3, 3, 3, 3, 18], 9)
    inline = multilevel(named(name), schedule)
    monkeypatch.setattr("algorithms.engines.compiled.program.MAX_INLINE_NODES", nodes)
    monkeypatch.setattr("algorithms.engines.compiled.engine._STATE_VECTORS", 1)
    assert multilevel(named(name), schedule) == inline


@pytest.mark.parametrize(
    "problem",
    [
        dense(40, 40),
        scalar(" + ".join(f"at(x^-2, {k}/701)*{k}" for k in range(700)), x0=30),
        scalar("+".join(f"pathmax(x*{k})+at(x*{k},.3)" for k in range(400))),
    ],
    ids=["dense", "dates", "readings"],
)
def test_large_problems_agree_on_both_engines(problem):
    a, b = (multilevel(problem, Schedule([3] * 5, 9), engine=engine) for engine in ENGINES)
    assert [x.mean for x in a.levels] == pytest.approx([x.mean for x in b.levels], rel=1e-11)


def test_a_new_scheme_and_a_new_reading_need_no_engine_code(monkeypatch):
    def tamed(coefficients):
        damped = (
            call("/", a, call("+", ONE, call("abs", call("*", a, STEP)))) for a in coefficients.a
        )
        return euler_step(Coefficients(tuple(damped), coefficients.b))

    @attrs.frozen
    class Visits(Reading):
        combine = "+"

    ONE = Number(Fraction(1))
    monkeypatch.setitem(READINGS, "total", Visits)
    shape = PathShape(1, scheme=attrs.evolve(EULER, step=tamed))
    source, problem = BitSource.from_seed(0), scalar("total(x)", "-x^3", "0", x0=2)
    (rows,) = variant_named("bit").draw(source, [Batch(1, 1, True)], 4, shape)
    for engine in ENGINES:
        found = PathSampler(problem, shape, engine).values(source.stream, Block(rows, 0, 1), ignore)
        assert found.f[:, 0] == pytest.approx([2 + 1.2 + 1.2 - 0.864 / 1.864, 2 + 2 - 8 / 9])
