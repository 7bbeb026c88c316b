"""Code written for `random`, NumPy and scipy, audited as it is."""

import copy
import functools
import os
import pickle
import random
import secrets
import sys
import tempfile
import types
import uuid
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.stats import qmc, sampling

from algorithms import derandomise
from ibc import (
    BitSource,
    BudgetError,
    Evaluation,
    IbcError,
    IbcWarning,
    InfiniteCostError,
    InputError,
    Ledger,
    Oracle,
    RefinedAlgorithm,
    TapeTooShortError,
    analyse,
    run,
)
from problems import adversary

pytestmark = pytest.mark.filterwarnings("error::ibc.IbcWarning")


class PlainRandom(random.Random):
    """CPython's own methods, on given bits."""

    def __init__(self, source):
        self.source = source

    def getrandbits(self, k):
        return self.source.word(k)


@given(st.integers(0, 2**32), st.integers(1, 70))
def test_as_random_draws_what_cpython_draws(seed, n):
    def work(rng):
        cards = list(range(n))
        rng.shuffle(cards)
        return cards, rng.sample(range(10**9), 3), rng.choice(cards), rng.randint(1, 2**n)

    plain = PlainRandom.__new__(PlainRandom)
    plain.source = BitSource.from_seed(seed)
    audit = run(lambda source: work(source.as_random()), BitSource.from_seed(seed))
    assert (audit.value, audit.ledger) == (work(plain), plain.source.ledger)


def test_a_float_of_as_random_takes_53_bits():
    source = BitSource.from_seed(1)
    assert source.as_random().random() == BitSource.from_seed(1).word(53) / 2**53
    source.as_random().gauss(0, 1)
    assert source.ledger.bits == 3 * 53


def test_a_generator_gets_the_sources_words():
    source, twin = BitSource.from_seed(2), BitSource.from_seed(2)
    rng = source.as_generator()
    assert rng.integers(2**32, dtype=np.uint32) == twin.word(32)
    assert rng.integers(2**64, dtype=np.uint64) == twin.word(64)
    assert rng.bit_generator.random_raw() == twin.word(64)
    for size in (1, 63, 64, 71, (9, 11)):
        doubles = rng.random(size)
        assert doubles.shape == np.empty(size).shape
        assert doubles.ravel().tolist() == [twin.word(53) / 2**53 for _ in range(doubles.size)]
    assert source.ledger == twin.ledger


def test_a_generator_gives_what_numpys_own_gives_on_the_same_words():
    ours, theirs = (
        BitSource.from_seed(3).as_generator(),
        np.random.Generator(np.random.PCG64DXSM(3)),
    )
    assert (ours.integers(10**12, size=99) == theirs.integers(10**12, size=99)).all()


DATA = np.arange(16.0)
LIBRARIES = {
    "bootstrap": lambda rng, f: stats.bootstrap((DATA,), np.mean, n_resamples=50, rng=rng),
    "evolution": lambda rng, f: optimize.differential_evolution(
        f, [(-1, 1)] * 2, maxiter=3, popsize=4, rng=rng
    ),
    "sobol": lambda rng, f: qmc.Sobol(2, rng=rng).random(8),
    "halton": lambda rng, f: qmc.Halton(2, rng=rng).random(8),
    "latin hypercube": lambda rng, f: qmc.LatinHypercube(2, rng=rng).random(8),
    "distribution": lambda rng, f: stats.gamma(2).rvs(9, random_state=rng),
    "spawn": lambda rng, f: [child.normal(size=5) for child in rng.spawn(2)],
    "legacy": lambda rng, f: np.random.RandomState(rng.bit_generator).randn(5),
    "permutation": lambda rng, f: np.random.default_rng(rng).permutation(list("abcdefg")),
}


@pytest.mark.parametrize("name", LIBRARIES)
def test_a_library_runs_on_exactly_the_bits_that_were_counted(name):
    calls = []

    def audit(source, **more):
        oracle = Oracle(lambda x: calls.append(1) or x @ x)
        return run(lambda s, f: LIBRARIES[name](s.as_generator(), f), oracle, source, **more)

    first = audit(BitSource.from_seed(4), repeat=True)
    assert first.ledger.evaluations == len(calls) == getattr(first.value, "nfev", 0)
    bits = f"{BitSource.from_seed(4).word(first.ledger.bits):0{first.ledger.bits}b}"
    assert repr(audit(BitSource.from_bits(bits)).value) == repr(first.value)
    assert repr(audit(BitSource.from_seed(5)).value) != repr(first.value)
    with pytest.raises(TapeTooShortError):
        audit(BitSource.from_bits(bits[:-1]))
    with pytest.raises(BudgetError) as caught:
        audit(BitSource.from_seed(4), max_bits=len(bits) // 2)
    assert caught.value.ledger.bits == len(bits) // 2


def test_a_bootstrap_of_16_values_takes_a_uint32_for_each_index():
    audit = run(lambda s: LIBRARIES["bootstrap"](s.as_generator(), None), BitSource.from_seed(0))
    assert audit.ledger.bits == 50 * 16 * 32


def test_a_copy_reads_the_same_bits_for_free():
    source = BitSource.from_seed(6)
    engine = qmc.LatinHypercube(2, rng=source.as_generator())
    points, paid = engine.random(40), source.ledger
    assert (engine.reset().random(40) == points).all()
    assert source.ledger == paid
    rng = source.as_generator()
    twin, start = copy.deepcopy(rng), source.ledger.bits
    assert [*twin.random(3), *twin.random(70)] == [*rng.random(73)]
    assert source.ledger.bits == start + 73 * 53


def test_filler_never_becomes_a_result():
    def forgiving(source):
        try:
            return source.as_generator().normal(size=100)
        except Exception:
            return 0

    with pytest.raises(TapeTooShortError):
        run(forgiving, BitSource.from_bits("01" * 100))
    with pytest.raises(TapeTooShortError):
        BitSource.from_bits("01" * 100).as_generator().shuffle(np.arange(99))


def test_code_that_takes_no_lock_cannot_hide_the_end_of_a_tape():
    def unlocked(source):
        return sampling.DiscreteAliasUrn([1, 2], random_state=source.as_generator()).rvs(9)

    with pytest.warns(IbcWarning, match="filler"), pytest.raises(TapeTooShortError):
        run(unlocked, BitSource.from_bits("01" * 100))


def test_an_interrupt_inside_numpy_is_raised(monkeypatch):
    source = BitSource.from_seed(0)
    monkeypatch.setattr(source, "word", lambda bits: (_ for _ in ()).throw(KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        source.as_generator().normal(size=5)


@pytest.mark.parametrize(
    "escape",
    [
        lambda s, f: pickle.dumps(s.as_generator()),
        lambda s, f: pickle.dumps(s.as_generator().bit_generator.seed_seq),
        lambda s, f: pickle.dumps(s.as_random()),
        lambda s, f: pickle.dumps(s),
        lambda s, f: optimize.differential_evolution(
            f,
            [(0, 1)],
            rng=s.as_generator(),
            updating="deferred",
            workers=lambda g, xs: pickle.dumps(g),
        ),
        lambda s, f: s.as_random().seed(1),
        lambda s, f: s.as_generator().bit_generator.state,
    ],
)
def test_what_could_not_be_counted_is_refused(escape):
    with pytest.raises(IbcError, match=r"another process|seeded"):
        run(escape, Oracle(abs), BitSource.from_seed(0))


def test_seeding_another_generator_is_counted_and_said():
    source = BitSource.from_seed(0)
    with pytest.warns(IbcWarning, match="256 counted bits"):
        np.random.PCG64(source.as_generator().bit_generator.seed_seq)
    assert source.ledger.bits == 256


SHARED = np.random.default_rng(0)
BOUND, KEPT = random.Random(3).random, {"mine": random.Random(4)}
helper = types.ModuleType("helper")
helper.rng = random.Random(5)


class Sampler:
    rng = random.Random(2)

    def __call__(self, source):
        return self.rng.random()


def with_own(rng):
    sampler = Sampler()
    sampler.rng = rng
    return sampler


@pytest.mark.parametrize(
    ("algorithm", "sign"),
    [
        (lambda s: np.random.default_rng().random(), "test_existing_code.py, line .* entropy"),
        (lambda s: random.Random().random(), "entropy"),
        (lambda s: secrets.randbelow(9), "entropy"),
        (lambda s: os.urandom(1), "entropy"),
        (lambda s: qmc.Sobol(1).random(1), "test_existing_code.py, line .* entropy"),
        (lambda s: random.random(), "`random` was used"),
        (lambda s: stats.norm.rvs(), "`numpy.random` was used"),
        (lambda s: SHARED.random(), "`SHARED` was used"),
        (lambda s, rng=random.Random(1): rng.random(), "`rng` was used"),  # noqa: B008
        (functools.partial(lambda s, other: other.bit(), other=BitSource.from_seed()), "`other`"),
        (lambda s: uuid.uuid4(), "entropy"),
        (lambda s: SHARED.spawn(1)[0].random(), "`SHARED` was used"),
        (lambda s: BOUND(), "`BOUND` was used"),
        (lambda s: KEPT["mine"].random(), "`KEPT.mine` was used"),
        (lambda s: helper.rng.random(), "`helper.rng` was used"),
        (Sampler(), "rng` was used"),
        (with_own(random.Random(1)), "`rng` was used"),
    ],
)
def test_randomness_that_goes_round_the_source_is_named(algorithm, sign):
    doors = os.urandom, random.Random.seed
    with pytest.warns(IbcWarning, match=f"went round the source.*{sign}"):
        assert run(algorithm, BitSource.from_seed(0)).uncounted
    assert doors == (os.urandom, random.Random.seed)


def test_drawing_from_the_bit_source_behind_the_runs_back_is_named():
    source = BitSource.from_seed(0)
    with pytest.warns(IbcWarning, match="BitSource itself"):
        run(lambda ignored: source.bit(), source)


@pytest.mark.parametrize(
    ("use", "sign"),
    [
        (lambda s, f, x: {"x": np.array([x])}, "another output"),
        (lambda s, f, x: types.SimpleNamespace(interval=(0, x)), "another output"),
        (lambda s, f, x: f(x) * 0, "other steps"),
        (lambda s, f, x: s.word(int(x * 1000)) * 0, "other steps"),
    ],
)
def test_a_second_run_notices_what_nothing_else_does(use, sign):
    hidden = [[random.Random(0)]]
    with pytest.warns(IbcWarning, match=f"second run .* {sign}"):
        run(
            lambda s, f: use(s, f, hidden[0][0].random()),
            Oracle(abs),
            BitSource.from_seed(),
            repeat=True,
        )


def test_an_analysis_warns_of_randomness_that_agreed_by_luck():
    with pytest.warns(IbcWarning, match="law may be wrong"):
        analyse(lambda source: source.bit() + (random.random() < 1e-30))


def test_honest_code_raises_no_alarm():
    def honest(source):
        with tempfile.TemporaryDirectory():
            return (
                source.word(9),
                source.number(),
                object(),
                float("nan"),
                random.Random(5).random(),
            )

    assert run(honest, BitSource.from_entropy(), repeat=True).uncounted == ()


def test_bits_that_are_drawn_after_the_run_are_not_lost_in_silence():
    audit = run(lambda source: (source.bit() for _ in range(3)), BitSource.from_seed(0))
    with pytest.warns(IbcWarning, match="after its run has ended"):
        list(audit.value)


@pytest.mark.parametrize("batched", [False, True])
def test_many_charges_each_point_and_calls_a_batched_oracle_once(batched):
    calls = []
    oracle = Oracle(lambda x: calls.append(1) or x * x, lambda x: 1 + x, batched=batched)
    audit = run(lambda source, f: f.many(np.arange(4)), oracle, trace=True)
    assert (audit.value.tolist(), len(calls)) == ([0, 1, 4, 9], 1 if batched else 4)
    assert audit.ledger == Ledger(evaluations=4, information_cost=10)
    assert audit.trace[-1] == Evaluation(3, 9, 4)

    def mixed(source, f):
        return sum(f.many(range(source.below(3)))) + f(3)

    found = analyse(mixed, oracle)
    assert (found.law, found.expected_cost) == (
        {9: Fraction(2, 3), 10: Fraction(1, 3)},
        Fraction(16, 3),
    )


def test_many_pays_for_nothing_if_it_cannot_pay_for_all():
    three = RefinedAlgorithm(lambda source, f: f.many([1, 2, 3]))
    with pytest.raises(BudgetError) as caught:
        run(three, Oracle(pytest.fail), budget=2)
    assert caught.value.ledger == Ledger()
    with pytest.raises(InfiniteCostError):
        run(three, Oracle(pytest.fail, lambda x: np.inf if x == 3 else 1))
    with pytest.raises(InputError, match="one value for each"):
        run(three, Oracle(np.sum, batched=True))


def test_a_batch_rounds_no_point():
    points = [2**63 + 1, -1]
    assert run(lambda s, f: f.many(points), Oracle(lambda x: x, batched=True)).value == points


def test_the_new_draws_convert_to_the_papers_form_and_meet_the_adversary():
    @RefinedAlgorithm
    def everything(source, f):
        source.state("start")
        x = source.as_generator().random() + source.as_random().random() + source.below(3)
        return f.many([x / 4])[0] + source.bernoulli(Fraction(1, 3))

    forms = everything, everything.to_algorithm(0)
    one, other = (run(form, Oracle(abs), BitSource.from_seed(7)) for form in forms)
    assert one.value == other.value
    assert adversary(everything, 10, max_runs=16).error.low > 10


@pytest.mark.parametrize("form", [list, tuple, np.array])
@pytest.mark.parametrize("padded", [False, True])
def test_derandomise_takes_vectors(form, padded):
    refined = RefinedAlgorithm(lambda source, f: form([f(source.word(2)), 7]))
    algorithm = refined.to_algorithm(0) if padded else refined
    mean = run(derandomise(algorithm, 2), Oracle(abs)).value
    assert (type(mean), list(mean)) == (type(form([0])), [Fraction(3, 2), 7])
    with pytest.raises(InputError, match="one shape"):
        run(derandomise(lambda source: form([1] * (2 + source.bit())), 1))


def test_threads_never_get_the_same_bits():
    source, twin, interval = BitSource.from_seed(0), BitSource.from_seed(0), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            drawn = list(pool.map(lambda _: [source.word(4096) for _ in range(1000)], range(4)))
    finally:
        sys.setswitchinterval(interval)
    assert {word for words in drawn for word in words} == {twin.word(4096) for _ in range(4000)}


def test_an_array_that_is_charged_as_one_point_draws_a_warning():
    with pytest.warns(IbcWarning, match="f.many"):
        run(lambda source, f: f(np.ones(9)), Oracle(np.sqrt, batched=True))
    run(lambda source, f: f(np.ones(9)), Oracle(lambda x: x.sum(axis=1), batched=True))
