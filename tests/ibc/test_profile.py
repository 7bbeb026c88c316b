"""Profiles of unchanged code: its numbers, its counts, its seeds, and what is put back."""

import builtins
import concurrent.futures
import contextlib
import contextvars
import copy
import ctypes
import datetime
import gc
import os
import pickle
import random
import secrets
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
import types
import uuid
import warnings
from os import urandom
from random import random as taken_random
from unittest import mock

import networkx as nx
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import rand as taken_rand
from scipy.stats import sampling
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from ibc import BitSource, BudgetError, IbcWarning, InputError, TapeTooShortError, profile, run
from ibc.sources.taps import Bitgen, bitgen_in

# ruff: noqa: NPY002 (the global generator is what is being tested)

PYTHON_CALLS = [
    lambda r, n: r.random(),
    lambda r, n: r.getrandbits(n),
    lambda r, n: r.randrange(n + 1),
    lambda r, n: r.gauss(0, 1),
    lambda r, n: r.sample(range(999), n),
    lambda r, n: r.choices("abc", k=n),
    lambda r, n: r.gammavariate(0.3, 1),
    lambda r, n: r.randbytes(n),
]
NUMPY_CALLS = [
    lambda r, n: r.random(n),
    lambda r, n: r.normal(size=n),
    lambda r, n: r.normal(),
    lambda r, n: r.gamma(0.3, size=n),
    lambda r, n: r.permutation(n),
    lambda r, n: r.choice(999, n, replace=False),
    lambda r, n: r.choice(2**40 + 1, n),
    lambda r, n: r.poisson(50, n),
    lambda r, n: r.bytes(n + 1),
]
BIT_GENERATORS = [
    getattr(np.random, e) for e in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
]
HOLDERS = [np.random.Generator, np.random.RandomState]
SEEDS = st.integers(0, 2**30)


def calls_from(choices):
    return st.lists(st.tuples(st.sampled_from(choices), st.integers(0, 300)), max_size=8)


def drawn(generator, calls):
    return [np.asarray(call(generator, size), object).tolist() for call, size in calls]


def here(after=0):
    return sys._getframe(1).f_lineno + after


class PlainRandom(random.Random):
    """Counts by overriding the two methods that all others draw through."""

    bits = 0

    def random(self):
        self.bits += 53
        return super().random()

    def getrandbits(self, k):
        self.bits += k
        return super().getrandbits(k)


class PlainBits(np.random.BitGenerator):
    """Counts each word of another bit generator, in Python."""

    def __init__(self, inner):
        super().__init__(0)
        self.inner, self.words, own = inner, {64: 0, 32: 0, 53: 0}, inner.ctypes

        def counted(function, bits):
            def callback(_):
                self.words[bits] += 1
                return function(own.state)

            return type(function)(callback)

        self.callbacks = [
            *map(counted, (own.next_uint64, own.next_uint32, own.next_double), self.words)
        ]
        pointers = [ctypes.cast(each, ctypes.c_void_p) for each in self.callbacks]
        bitgen_in(self.capsule)[:] = Bitgen(1, *pointers, pointers[0])[:]

    @property
    def bits(self):
        return sum(bits * count for bits, count in self.words.items())


@settings(max_examples=25)
@given(SEEDS, calls_from(PYTHON_CALLS), st.sampled_from(["global", "old", "new", "copy"]))
def test_pythons_generators_give_the_same_numbers_and_are_counted(seed, calls, which):
    plain, generator = PlainRandom(seed), random.Random(seed)
    with profile() as found:
        random.seed(seed)
        made = {"global": random, "new": random.Random(seed), "copy": copy.deepcopy(generator)}
        generator = made.get(which, generator)
        values = drawn(generator, calls)
    assert (values, found.bits, found.unseen) == (drawn(plain, calls), plain.bits, [])
    assert generator.getstate() == plain.getstate()
    assert found.reproducible


@settings(max_examples=40)
@given(
    SEEDS,
    calls_from(NUMPY_CALLS),
    st.sampled_from(BIT_GENERATORS),
    st.sampled_from(HOLDERS),
    st.sampled_from(["old", "new", "copy", "pickled", "child"]),
)
def test_numpys_generators_give_the_same_numbers_and_are_counted(seed, calls, kind, holder, which):
    def bits():
        return kind(seed).spawn(1)[0] if which == "child" else kind(seed)

    plain, generator = PlainBits(bits()), holder(bits())
    with profile() as found:
        if which != "old":
            generator = holder(bits())
        if which in ("copy", "pickled"):
            generator = (
                copy.deepcopy(generator)
                if which == "copy"
                else pickle.loads(pickle.dumps(generator))
            )
        values = drawn(generator, calls)
    assert (values, found.bits) == (drawn(holder(plain), calls), plain.bits)
    assert repr(generator._bit_generator.state) == repr(plain.inner.state)
    assert found.reproducible


@settings(max_examples=15)
@given(SEEDS, st.integers(0, 5000), st.integers(0, 5000))
def test_the_counts_agree_with_a_generators_own_position(seed, normals, integers):
    generator = np.random.default_rng(seed)
    with profile() as found:
        generator.integers(2**63 + 2**40, size=integers, dtype=np.uint64)
        np.random.seed(seed)
        np.random.normal(size=normals)
    bits = {each["function"]: each["bits"] for each in found.lines}
    words, doubles = bits.get("integers", 0) // 64, bits.get("normal", 0) // 53
    assert generator.bit_generator.state == np.random.PCG64(seed).advance(words).state
    assert np.random.rand() == np.random.RandomState(seed).rand(doubles + 1)[-1]
    assert 64 * words + 53 * doubles == found.bits


@settings(max_examples=25)
@given(SEEDS, calls_from(PYTHON_CALLS), calls_from(NUMPY_CALLS), st.sampled_from(BIT_GENERATORS))
def test_a_fed_program_gets_the_bits_that_a_traced_run_hands_out(seed, python, numpy, kind):
    def program(*generators):
        return [drawn(each, numpy if k % 2 else python) for k, each in enumerate(generators)]

    def on(source):
        r = source.as_random
        return program(r(), source.as_generator(), r(), source.as_random_state())

    traced, source = run(on, BitSource.from_seed(seed), trace=True), BitSource.from_seed(seed)
    with profile(source) as found:
        np.random.seed(5), random.seed(5)
        values = program(random, np.random.Generator(kind()), random.Random(), np.random)
    assert (values, found.bits, source.ledger) == (traced.value, traced.ledger.bits, traced.ledger)
    assert (found.reproducible, found.entropy_bits) == (True, 0)
    ahead = run(on, BitSource.from_seed(seed))
    assert (ahead.value, ahead.ledger) == (traced.value, traced.ledger)


@given(st.integers(0, 130), st.integers(0, 3000), st.integers(-70, 70))
def test_a_window_ends_exactly_with_the_tape_and_with_the_limit(skipped, count, spare):
    length = max(skipped, skipped + 53 * count + spare)
    bits = np.random.default_rng(count).integers(2, size=length).tolist()
    source, twin = BitSource.from_bits(bits), BitSource.from_bits(bits)
    assert source.word(skipped) == twin.word(skipped)

    def doubles(source):
        return source.as_random_state().rand(count).tolist()

    if length < skipped + 53 * count:
        with pytest.raises(TapeTooShortError):
            doubles(source)
        with pytest.raises(BudgetError) as caught:
            run(doubles, BitSource.from_seed(0), max_bits=length - skipped)
        assert caught.value.ledger.bits == length - skipped
    else:
        assert doubles(source) == [twin.word(53) / 2**53 for _ in range(count)]
        assert source.ledger == twin.ledger


def test_raw_words_keep_their_width():
    with profile() as watched:
        words = np.random.MT19937(1).random_raw(3), np.random.PCG64(1).random_raw(3)
    assert (watched.bits, words[0].tolist()) == (288, np.random.MT19937(1).random_raw(3).tolist())
    with profile(BitSource.from_bits("1" * 96)):
        words = np.random.MT19937().random_raw(), np.random.PCG64().random_raw()
    assert words == (2**32 - 1, 2**64 - 1)


def test_lines_have_their_calls_and_functions_with_the_largest_first():
    def inner():
        return nx.gnp_random_graph(5, 0.5, seed=1)

    with profile() as found:
        first = here(2)
        for _ in range(3):
            random.Random(0).shuffle([1, 2])
        np.random.default_rng(0).choice(5, size=100, p=[0.2] * 5)
        inner()
    rows = [(e["line"], e["function"], e["calls"], e["bits"]) for e in found.lines]
    (plain := PlainRandom(0)).shuffle([1, 2])
    assert rows == [
        (first + 1, "choice", 1, 5300),
        (first - 5, "networkx.gnp_random_graph", 10, 530),
        (first, "shuffle", 3, 3 * plain.bits),
    ]
    assert {each["file"] for each in found.lines} == {__file__}
    made = [(each["line"], each["seeded"]) for each in found.generators]
    assert made == [(first, "with 0 (3 seedings)"), (first + 1, "with 0"), (first - 5, "with 1")]
    assert "networkx.gnp_random_graph" in str(found)
    assert "networkx.gnp_random_graph" in found._repr_html_()


@pytest.mark.parametrize("fed", [None, BitSource.from_entropy])
def test_a_line_that_draws_again_is_counted_as_one_that_draws_once(fed):
    def counts(max_bits):
        with profile(fed and fed(), max_bits=max_bits) as found:
            for k in range(9):
                if k % 4 == 0:
                    random.seed(None if k == 4 else k)
                for draw in (random.random, np.random.rand):
                    draw()
                os.urandom(k + 1)
        return found.to_dict()

    # With a limit, each call takes the long way.
    found = counts(None)
    assert found == counts(10**9)
    assert [(e["calls"], e["bits"]) for e in found["lines"]] == [(9, 477), (9, 477), (9, 360)]
    assert found["entropy_bits"] == (found["bits"] if fed else 360 + 128 + 624 * 32)


def restored(get, seed, put, draw):
    state = get()
    seed(1)
    put(state)
    return draw()


def reseeded(generator, *seed):
    generator.seed(*seed)
    return generator


def present():
    return int(time.time())


def milliseconds():
    return int(1000 * time.time()) % 2**32


PYTHONS = 624 * 32
# Each program, and the bits that it takes from the system; None if it is reproducible.
SEEDINGS = [
    (lambda: random.random(), PYTHONS),
    (lambda: taken_random(), PYTHONS),
    (lambda: taken_rand(), 128),
    (lambda: reseeded(np.random).rand(), 128),
    (lambda: reseeded(random.Random(1)).random(), PYTHONS),
    (lambda: copy.deepcopy(random.Random()).random(), PYTHONS),
    (lambda: [each.random() for each in np.random.default_rng().spawn(3)], 128),
    (lambda: pickle.loads(pickle.dumps(np.random.RandomState())).rand(), 128),
    (lambda: np.random.Generator(np.random.PCG64().jumped()).random(), 128),
    (lambda: np.random.default_rng(np.random.SeedSequence().entropy % 99).random(), 128),
    (lambda: np.random.RandomState(np.random.SeedSequence().generate_state(1)).rand(), 128),
    (lambda: restored(random.getstate, random.seed, random.setstate, random.random), PYTHONS),
    (lambda: restored(np.random.get_state, np.random.seed, np.random.set_state, taken_rand), 128),
    (lambda: random.Random(time.time()).random(), 0),
    (lambda: np.random.default_rng(time.time_ns()).random(), 0),
    (lambda: np.random.RandomState(milliseconds()).rand(), 0),
    (lambda: random.Random(str(datetime.datetime.now())).random(), 0),
    (lambda: random.Random(7 if True else time.time()).random(), None),
    (lambda: np.random.default_rng([1, milliseconds()]).random(), 0),
    (
        lambda: np.random.default_rng(
            os.getpid(),
        ).random(),
        0,
    ),
    (lambda: random.Random(datetime.time().hour).random(), None),
    (lambda: [random.Random(seed).random() for seed in (42, present())], 0),
    (lambda: [random.Random(seed).random() for seed in (42, milliseconds())], 0),
    (lambda: (os.urandom(2), urandom(1)), 24),
    (lambda: (secrets.randbits(5), secrets.token_bytes(1), random.SystemRandom().random()), 66),
    (lambda: uuid.uuid4(), 128),
    (lambda: reseeded(random, 1).random(), None),
    (lambda: reseeded(np.random, [1, 2]).rand(), None),
    (lambda: reseeded(np.random.RandomState(), 1).rand(), None),
    (lambda: (np.random.default_rng(), random.Random(), np.random.default_rng().random(0)), None),
    (lambda: np.random.default_rng(2**127 + 1).random(), None),
    (lambda: np.random.Generator(np.random.PCG64(1).jumped()).random(), None),
    (lambda: np.random.Generator(np.random.Philox(key=1)).random(), None),
    (lambda: copy.deepcopy(np.random.RandomState(1)).rand(), None),
]


@pytest.mark.parametrize(("program", "entropy"), SEEDINGS)
def test_a_run_is_reproducible_unless_a_draw_rests_on_the_system(program, entropy):
    with profile() as found:
        program()
    assert (found.reproducible, found.entropy_bits) == (entropy is None, entropy or 0)
    assert bool(found.causes) == ("since" in str(found)) == (entropy is not None)


@pytest.mark.parametrize("program", [each for each, entropy in SEEDINGS if entropy is not None])
def test_a_source_makes_any_program_repeatable(program):
    def fed(seed):
        with profile(source := BitSource.from_seed(seed)) as found:
            value = program()
        assert (found.bits, found.reproducible) == (source.ledger.bits, True)
        return value

    assert fed(1) == fed(1) != fed(2)


def test_the_cause_is_the_line_that_makes_the_generator_and_not_one_that_uses_it():
    with profile() as found:
        generator, line = np.random.default_rng(), here()
        for _ in range(200):  # their seeds must not push the first one's out
            np.random.default_rng()
        generator.spawn(1)[0].random()
    assert [each["line"] for each in found.causes] == [line]


def test_an_older_generator_is_judged_by_its_seed_where_that_shows():
    unseeded, unknown = np.random.default_rng(), random.Random()
    with profile() as first:
        unseeded.random()
    with profile() as second:
        unknown.random()
    assert not first.reproducible
    assert "only if older generators are in the same state" in str(second)


def test_a_librarys_names_are_listed_and_neither_fed_nor_a_cause():
    with profile(source := BitSource.from_seed(0)) as fed:
        tempfile.mktemp()
    with profile() as found:
        tempfile.mktemp()
    assert found.lines[0]["function"] == "tempfile.mktemp (a unique name)"
    assert (found.reproducible, fed.bits > 0, source.ledger.bits) == (True, True, 0)


def test_what_a_library_draws_as_it_is_imported_is_left_out(tmp_path, monkeypatch):
    text = "import numpy, random\nnumpy.random.default_rng().random(), random.getrandbits(7)"
    for folder, name in ((tmp_path / "site-packages", "theirs"), (tmp_path / "own", "mine")):
        folder.mkdir()
        (folder / f"{name}_to_profile.py").write_text(text)
        monkeypatch.syspath_prepend(folder)
    with profile(source := BitSource.from_seed(0)) as found:
        __import__("theirs_to_profile"), __import__("mine_to_profile")
    assert (found.import_bits, found.bits, source.ledger.bits) == (60, 60, 60)


def test_the_systems_entropy_as_a_source_is_not_reproducible():
    with profile(BitSource.from_entropy()) as found:
        np.random.default_rng(1).random(100)
    assert (found.reproducible, found.entropy_bits) == (False, 5300)


@pytest.mark.parametrize("seed", [None, 1])
def test_threads_are_counted_and_never_get_the_same_bits(seed):
    shared, interval = np.random.default_rng(0), sys.getswitchinterval()

    def job(_):
        return [*shared.random(3000), *(random.random() for _ in range(200))]

    sys.setswitchinterval(1e-5)
    try:
        with (
            profile(seed and BitSource.from_seed(seed)) as found,
            concurrent.futures.ThreadPoolExecutor(4) as pool,
        ):
            random.seed(0)
            values = {each for values in pool.map(job, range(12)) for each in values}
            pool.submit(contextvars.copy_context().run, shared.random, 7).result(), (line := here())
    finally:
        sys.setswitchinterval(interval)
    assert (len(values), found.bits) == (12 * 3200, 53 * (12 * 3200 + 7))
    assert (found.lines[-1]["line"], found.lines[-1]["bits"]) == (line, 7 * 53)
    assert "its threads draw in the same order" in str(found)


@pytest.mark.parametrize("seed", [None, 1])
@pytest.mark.parametrize("draw", [lambda: np.random.rand(99), lambda: random.choices("ab", k=99)])
def test_a_limit_stops_the_program_even_if_it_catches_the_error(seed, draw):
    source, reached = seed and BitSource.from_seed(seed), []
    found, line = profile(source, max_bits=1000), draw.__code__.co_firstlineno
    with pytest.raises(BudgetError, match=f"test_profile.py:{line} passes the limit"), found:  # noqa: PT012
        with contextlib.suppress(BudgetError):
            reached.append(draw())
        reached.append("the end")
    assert (reached, found.bits) == (["the end"], 1000)
    assert not source or source.ledger.bits == 1000


def test_a_tape_that_ends_stops_the_program():
    found = profile(BitSource.from_bits("01" * 100))
    with pytest.raises(TapeTooShortError), found:
        np.random.default_rng().random(10**6)
    assert found.bits == 3 * 53


def everything():
    generator = np.random.mtrand._rand
    owners = [
        random,
        np.random,
        np.random.bit_generator,
        os,
        builtins,
        secrets,
        sys.modules[__name__],
    ]
    owners += [random.Random, random.SystemRandom, threading.Thread, np.random.SeedSequence]
    owners += [np.random.BitGenerator, subprocess.Popen, *HOLDERS, *BIT_GENERATORS]
    names = [{k: id(e) for k, e in vars(each).items() if k[:2] != "__"} for each in owners]
    return (
        names,
        ctypes.string_at(id(generator) + 16, 48),
        bitgen_in(generator._bit_generator.capsule)[:],
    )


def test_all_is_put_back_also_after_an_error_and_under_a_run(monkeypatch):
    monkeypatch.setitem(sys.modules, "takes_a_name", module := types.ModuleType("takes_a_name"))
    before = everything()
    with pytest.raises(ZeroDivisionError), profile(BitSource.from_seed(0)):  # noqa: PT012
        module.draw, generator, method = (
            random.random,
            np.random.default_rng(1),
            random.Random(1).random,
        )
        assert everything() != before
        with pytest.warns(IbcWarning, match="test_profile.py, line .* entropy"):
            run(lambda source: os.urandom(1))
        raise ZeroDivisionError
    assert everything() == before
    assert module.draw is random.random
    assert (generator.random(), method()) == (
        np.random.default_rng(1).random(),
        random.Random(1).random(),
    )


def test_a_mock_that_outlives_a_profile_leaves_no_hook_to_count_twice():
    before = os.urandom
    with pytest.MonkeyPatch.context() as patch, profile():
        patch.setattr(os, "urandom", bytes)
    with profile() as found:
        os.urandom(1)
    assert (found.bits, os.urandom is before) == (8, True)


@pytest.mark.parametrize(
    "name",
    [
        *("builtins.open", "os.urandom", "random.random", "random.Random", "random.Random.random"),
        *(
            "time.time",
            "time.time_ns",
            "subprocess.Popen",
            "numpy.random.Generator",
            "numpy.random.rand",
        ),
    ],
)
def test_a_mock_that_is_there_first_is_left_alone(name):
    with mock.patch(name, mock.mock_open() if "open" in name else mock.MagicMock()) as mocked:
        with profile() as found:
            np.random.default_rng(1234567890).random()
        assert (found.bits, mocked.call_count) == (53, 0)


def test_an_older_state_or_normal_number_does_not_pass_for_reproducible():
    def fed():
        np.random.seed(), np.random.randn(), random.seed(), random.gauss()
        with profile(BitSource.from_seed(1)):
            return np.random.randn(), random.gauss()

    assert fed() == fed()
    state = np.random.get_state()
    with profile() as found:
        np.random.set_state(state), np.random.rand()
    assert "only if the saved states that it loads are the same" in str(found)


def test_filler_is_not_counted_where_a_tape_ends_under_compiled_code():
    found, urn = profile(BitSource.from_bits("01" * 100)), sampling.DiscreteAliasUrn
    with pytest.warns(IbcWarning, match="filler"), pytest.raises(TapeTooShortError), found:
        urn([1, 2], random_state=np.random.default_rng()).rvs(99), (line := here())
    assert (found.bits, f"test_profile.py:{line}" in str(found).splitlines()[-1]) == (159, True)


def test_one_profile_runs_at_a_time_and_once():
    with profile() as found:
        with pytest.raises(InputError, match="running already"), profile():
            pass
        os.urandom(1)
    with pytest.raises(InputError, match="has been used"), found:
        pass
    assert found.bits == 8


def test_compiled_code_that_draws_through_a_generator_is_counted_and_fed():
    doubles = numba.njit(lambda generator: generator.random(10))
    plain = doubles(older := np.random.default_rng(1))
    with profile() as found:
        assert (doubles(np.random.default_rng(1)) == plain).all()
        doubles(older)
        sampling.DiscreteAliasUrn([1, 2], random_state=np.random.default_rng(1)).rvs(9)
    with profile(BitSource.from_seed(3)):
        fed = doubles(older)
    assert found.bits == 29 * 53
    assert (fed == BitSource.from_seed(3).as_generator().random(10)).all()
    assert (doubles(older) == np.random.default_rng(1).random(30)[20:]).all()


def test_methods_that_were_taken_earlier_are_counted_or_named():
    numpys, pythons = np.random.default_rng(1).random, random.Random(1).random
    with profile() as found:
        numpys(2), pythons()
    assert found.bits == 106
    assert found.unseen == [
        "a random.Random, through a method that was taken from it before the profile began"
    ]


DATA = np.random.default_rng(0).random((40, 3))


def read_the_device():
    with open("/dev/urandom", "rb") as device:
        return device.read(1)


@pytest.mark.skipif(sys.platform == "win32", reason="it uses libc and a device")
@pytest.mark.parametrize(
    ("program", "phrase"),
    [
        (lambda: numba.njit(lambda: np.random.rand() + random.random())(), "numba's own"),
        (lambda: subprocess.run([sys.executable, "-S", "-c", ""]), "a child process"),
        (lambda: RandomForestClassifier(2).fit(DATA, DATA[:, 0] > 0.5), "takes only a seed"),
        (lambda: ctypes.CDLL(None).rand(), "the C function rand"),
        (read_the_device, "/dev/urandom"),
        (lambda: BitSource.from_seed(0).bit(), "a BitSource"),
        (lambda: sys.modules.setdefault("jax", types.ModuleType("jax")), "jax"),
    ],
)
def test_a_total_never_looks_whole_if_something_was_not_seen(program, phrase, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    del sys.modules["jax"]
    with profile() as found:
        program()
    assert [each for each in found.unseen if phrase in each]
    assert "at least" in str(found)
    assert "whole=False" in repr(found)


@pytest.mark.parametrize("seed", [None, 1])
@pytest.mark.parametrize("hand_on", [lambda g: g.spawn(2), pickle.dumps])
def test_an_unseeded_generator_that_child_processes_may_use_is_a_cause(seed, hand_on):
    with profile(seed and BitSource.from_seed(seed)) as found:
        hand_on(np.random.default_rng(1)), pickle.loads(pickle.dumps(np.random.RandomState(1)))
        pickle.dumps(np.random.PCG64(1).jumped())
        hand_on(np.random.default_rng()), (line := here())
        subprocess.run([sys.executable, "-S", "-c", ""])
    assert [each["line"] for each in found.causes] == [line]


def test_warnings_point_where_they_would_without_a_profile():
    def helper():
        warnings.warn("mine", stacklevel=2)

    def program():
        with warnings.catch_warnings(record=True, action="always") as caught:
            np.random.random_integers(3)
            helper()
            warnings.warn(UserWarning("here"), stacklevel=1)
        return [(each.filename, each.lineno, each.category) for each in caught]

    with profile():
        profiled = program()
    assert profiled == program()
    assert len(profiled) == 3


def test_memory_does_not_grow_with_the_draws_or_the_generators():
    def held_after(rounds):
        for k in range(rounds):
            random.Random(k).random(), np.random.default_rng().normal(size=9), random.random()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    with profile():
        tracemalloc.start()
        try:
            growth = -held_after(300) + held_after(3000)
        finally:
            tracemalloc.stop()
    assert growth < 50_000  # one small object a round would be 170,000


def test_as_random_state_serves_scikit_learn_and_networkx():
    def program(source):
        state = source.as_random_state()
        edges = list(nx.gnp_random_graph(6, 0.5, seed=state).edges)
        forest = clone(RandomForestClassifier(3, random_state=state)).fit(DATA, DATA[:, 0] > 0.5)
        return edges, train_test_split(range(9), random_state=state), forest.predict(DATA).tolist()

    first, second = (run(program, BitSource.from_seed(seed)) for seed in (1, 2))
    assert first.value == run(program, BitSource.from_seed(1)).value != second.value
    assert first.ledger.bits > 15 * 53


def test_a_copy_of_as_random_state_repeats_it_and_nothing_seeds_or_saves_it():
    state = BitSource.from_seed(0).as_random_state()
    state.randn()  # this keeps a second normal number for later
    assert copy.deepcopy(state).randn(5).tolist() == state.randn(5).tolist()
    for refused in (state.seed, state.get_state, lambda: pickle.dumps(state)):
        with pytest.raises(InputError, match="draws from a bit source"):
            refused()
