"""The variant `nisan`: it is `bit` on the generator's bits, and its space is large enough."""

import concurrent.futures
import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms import (
    Schedule,
    check_rows,
    compare,
    derandomise_multilevel,
    estimate,
    fool_multilevel,
    multilevel,
    plan,
    quantised_normal,
    replay,
    strategies,
)
from ibc import BitSource, InputError, Nisan, TapeTooShortError
from problems import LevelProblem, load_problem
from tests.support import dense, named, pair, scalar

CALL = load_problem("call")
SCHEDULE = Schedule([9000, 3000, 1001, 500, 70], 13)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("call", {}),
        ("call", {"scheme": "milstein"}),
        ("oscillator", {"engine": "numpy"}),
        ("oscillator", {"workers": 2}),
    ],
)
def test_it_is_bit_on_the_generators_bits(name, options):
    problem, source, seeds = named(name), BitSource.from_seed(5), BitSource.from_seed(5)
    for each in source, seeds:
        each.take(3)
    found = multilevel(problem, SCHEDULE, "nisan", source, replicates=2, **options)
    generator = found.generator
    assert (
        generator.seed_bits < generator.bits == plan(SCHEDULE, "bit", problem=problem).ledger.bits
    )
    plain = [multilevel(problem, SCHEDULE, "bit", generator.source(seeds), **options) for _ in "12"]
    assert found.replicate_estimates == tuple(each.estimate for each in plain)
    assert found.interval.method == "normal"
    assert [level.ledger for level in found.levels] == list(found.predicted)
    assert source.position - 3 == found.ledger.bits == 2 * generator.seed_bits


def test_a_program_that_keeps_no_more_than_the_space_gives_the_same_estimate():
    problem = scalar("max(mean(x), final(x))", drift="-x", diffusion="1 + x/9")
    found = multilevel(problem, SCHEDULE, "nisan", engine="numpy")
    bits, q = found.generator.source(BitSource.from_seed(0)), SCHEDULE.q
    normals, kept = quantised_normal(np.arange(2**q), q).tolist(), {"estimate": 0}

    def step(path, increment, h):
        x = kept[path]
        kept[path] += -x * h + (1 + x / 9) * increment
        kept[path, "mean"] += (x + kept[path]) * h / 2

    def f(path):
        return max(kept[path, "mean"], kept[path])

    for level, samples in enumerate(SCHEDULE.samples):
        kept["sum"], h = 0, 2.0**-level
        for _ in range(samples):
            kept |= dict.fromkeys(["fine", ("fine", "mean"), "coarse", ("coarse", "mean")], 0)
            for index in range(2**level):
                kept[index % 2] = normals[bits.word(q)] * math.sqrt(h)
                step("fine", kept[index % 2], h)
                if index % 2:
                    step("coarse", kept[0] + kept[1], 2 * h)
            kept["sum"] += f("fine") - f("coarse")
        kept["estimate"] += kept["sum"] / samples
    assert kept["estimate"] == pytest.approx(found.estimate, rel=1e-12)
    assert 64 * len(kept) + q + bits.position.bit_length() <= found.generator.space


def test_the_space_grows_with_all_that_a_path_keeps():
    def numbers(problem, **options):
        generator = plan(SCHEDULE, "nisan", problem=problem, **options).generator
        return (generator.space - (generator.bits - 1).bit_length()) / 64

    assert numbers(CALL) == numbers(None) == 16
    assert numbers(dense(5, 3)) == 2 * (5 + 1 + 1) + 6 + 8
    assert numbers(scalar("sum(at(x, k/50)^2, k, 1, 50)")) >= 2 * 50
    crossed = pair(x0=[1, 1], diffusion=[["y", 0], [0, "x"]], f="final(x)")
    assert numbers(crossed, scheme="milstein") == 3 * (2 + 1 + 1) + 4 + 8
    assert "Give the problem" in str(plan(SCHEDULE, "nisan"))


@settings(max_examples=300)
@given(
    st.lists(st.integers(0, 70).flatmap(lambda n: st.integers(1, 2**n)), min_size=1, max_size=4),
    st.integers(1, 52),
    st.integers(1, 9),
)
def test_the_formula_gives_the_generators_own_seed(samples, q, noises):
    planned = plan(Schedule(samples, q), "nisan", noises=noises)
    assert planned.ledger.bits == planned.generator.seed_bits


def test_that_holds_on_both_sides_of_each_new_hash_function():
    for k in range(8, 40):
        edge = 2 * (1024 + k + 12 + k + 40) << k
        plans = [plan(Schedule([edge + gap], 1), "nisan") for gap in (0, 1)]
        assert [each.generator.depth for each in plans] == [k, k + 1]
        assert [each.ledger.bits for each in plans] == [each.generator.seed_bits for each in plans]


def test_the_bits_of_the_call():
    plans = [plan(Schedule.from_eps(eps), "nisan", problem=CALL) for eps in ("0.01", "1e-6")]
    assert [each.ledger.bits for each in plans] == [171_402, 472_752]
    assert plans[0].generator == Nisan(1054, 594_643_104)
    assert plans[0].to_dict()["nisan"]["block_bits"] == 2226


@settings(max_examples=10)
@given(strategies.schedules(max_level=2, max_samples=9, max_q=9))
def test_a_short_run_is_bit_itself(schedule):
    options = {"engine": "numpy", "replicates": 2}
    problem = scalar("final(x)")
    with warnings.catch_warnings(action="ignore"):  # a few samples may show no spread
        ours, plain = (multilevel(problem, schedule, name, **options) for name in ("nisan", "bit"))
    assert (ours.estimate, ours.ledger) == (plain.estimate, plain.ledger)
    assert [level.ledger for level in ours.levels] == list(ours.predicted)
    assert "this is the variant bit" in str(ours)


def test_workers_get_only_the_seed_of_a_tape(tmp_path):
    class Pickling(concurrent.futures.ThreadPoolExecutor):
        def submit(self, *task):
            sizes.append(len(data := pickle.dumps(task)))
            return super().submit(*pickle.loads(data))

    sizes, bits = [], 3 * plan(SCHEDULE, "nisan").ledger.bits
    (tmp_path / "tape").write_bytes(np.random.default_rng(0).bytes(bits // 8 + 1))

    def result(**options):
        tape = BitSource.from_tape(tmp_path / "tape", "raw")
        return multilevel(CALL, SCHEDULE, "nisan", tape, **{"replicates": 3} | options)

    with Pickling(2) as executor:
        assert result(executor=executor) == result()
    assert 0 < max(sizes) < bits // 8 + 20_000
    with pytest.raises(TapeTooShortError):
        result(replicates=4)


def test_checkpoints_and_records(tmp_path):
    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    schedule, files = Schedule.from_eps(0.03), {"checkpoint": tmp_path / "c", "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        multilevel(CALL, schedule, "nisan", progress=interrupt, **files)
    resumed = multilevel(CALL, schedule, "nisan", record=tmp_path / "r", **files)
    assert resumed == multilevel(CALL, schedule, "nisan")
    assert replay(tmp_path / "r").matches


def test_it_is_compared_on_the_paths_that_it_can_take():
    options = {"variants": ["bit", "nisan"], "brownians": ["steps", "graded"], "replicates": 2}
    small, large = found = compare(CALL, [0.1, 1e-6], **options)
    assert [row.label for row in small.variants] == ["bit", "nisan", "bit, graded"]
    assert (small.ran, large.derandomised.of, large.derandomised.bits) == (True, "nisan", 472_752)
    labels = [text.get_text() for text in found.plot().axes[0].texts]
    assert r"$\varepsilon^2$$\lambda^{2}$" in labels


OWN = LevelProblem(lambda level, u: (u[:, 0], u[:, 0]), lambda level: 1, lambda level: 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: multilevel(scalar(np.max), SCHEDULE, "nisan"), "a Python function may keep"),
        (lambda: plan(SCHEDULE, "nisan", problem=scalar(np.max)), "a Python function may keep"),
        (lambda: multilevel(OWN, SCHEDULE, "nisan"), "LevelProblem"),
        (lambda: plan(SCHEDULE, "nisan", brownian="bridge"), "Use --brownian steps"),
        (lambda: compare(CALL, [0.1], variants=["nisan"], brownians=["graded"]), "graded keeps"),
        (
            lambda: multilevel(named("lookback"), SCHEDULE, "nisan", scheme="milstein"),
            "second part",
        ),
        (lambda: estimate(CALL, 0.1, variant="nisan"), "Use ibc run"),
        (lambda: fool_multilevel(CALL, Schedule([8], 4), "nisan"), "the adversary's f"),
        (lambda: check_rows(SCHEDULE, "nisan"), "not independent"),
    ],
)
def test_what_the_theorem_does_not_cover_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_tiny_schedule_derandomises_as_bit_does():
    tiny = Schedule([3, 1], 2)
    assert (
        derandomise_multilevel(CALL, tiny, "nisan").mean
        == derandomise_multilevel(CALL, tiny, "bit").mean
    )
