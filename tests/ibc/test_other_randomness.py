"""What an exact answer assumes, and the checks of that: generators, repeats, loops and outputs."""

import collections
import concurrent.futures
import copy
import functools
import itertools
import random
import sys
import threading
import time
import types
import uuid
import warnings
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from algorithms import derandomise
from ibc import (
    BitSource,
    IbcWarning,
    LimitError,
    NotDeterministicError,
    Oracle,
    RefinedAlgorithm,
    analyse,
    run,
)
from ibc.core.copying_and_hashing import as_outcome

PYTHONS, NUMPYS = random.Random(), np.random.default_rng()
DEEP = {"a": [[types.SimpleNamespace(rng=np.random.default_rng())]]}
DRAWS = (rng.random() for rng in itertools.repeat(np.random.default_rng()))
SEEDS, MINE, CROWD = np.random.SeedSequence(), threading.local(), [*range(99), random.Random(1)]
CELLS = np.array([[None, np.random.default_rng()]])
FIELDS = np.rec.array([(1, np.random.default_rng())], [("size", int), ("rng", object)])
ROW, VIEW, FLAT = FIELDS[0], CELLS[:, :1], CELLS.flat


def signs_of(algorithm):
    with warnings.catch_warnings(action="ignore"):
        return "; ".join(run(algorithm, BitSource.from_seed(0)).uncounted)


def in_a_thread(job):
    thread = threading.Thread(target=job)
    thread.start()
    thread.join()


@functools.cache
def out_of_sight():
    return random.Random(1)


@pytest.fixture
def library(monkeypatch):
    """An installed package, with a generator of its own and a need for unique names."""
    module = types.ModuleType(name := f"library_{uuid.uuid4().hex}")
    module.__file__ = f"site-packages/{name}.py"
    monkeypatch.setitem(sys.modules, name, module)
    module.uuid, module._rng = uuid, np.random.default_rng()
    code = "def draw(): return _rng.random()\ndef name(): return uuid.uuid4()"
    exec(code, vars(module))  # noqa: S102
    return module


@pytest.mark.parametrize(
    ("algorithm", "sign"),
    [
        (lambda s: sympy.randprime(2, 1000), "sympy.core.random.rng"),
        (lambda s: DEEP["a"][0][0].rng.random(), "`DEEP.a.0.0.rng` was used"),
        (lambda s: out_of_sight().randrange(9), "`out_of_sight.*` was used"),
        (lambda s: CELLS[0, 1].random(), "`CELLS.1` was used"),
        (lambda s: FIELDS.rng[0].random(), "`FIELDS.0.1` was used"),
        (lambda s: ROW.rng.random(), "`ROW.0.1` was used"),
        (lambda s: VIEW.base[0, 1].random(), "`VIEW.base.1` was used"),
        (lambda s: FLAT[1].random(), "`FLAT.1` was used"),
        (lambda s: next(DRAWS), "`DRAWS.*` was used"),
        (lambda s: SEEDS.spawn(1), "`SEEDS` was used"),
        (lambda s: MINE.rng.random(), "`MINE.rng` was used"),
        (lambda s: CROWD[-1].randrange(9), "older than the run"),
        (lambda s: in_a_thread(lambda: np.random.default_rng().random()), "entropy"),
        (lambda s: in_a_thread(lambda: random.Random().random()), "entropy"),
        (lambda s: np.random.RandomState().rand(), "entropy"),
        (lambda s: np.random.RandomState(1).seed(), "entropy"),
        (lambda s: np.random.default_rng(np.random.SeedSequence()).random(), "entropy"),
        (RefinedAlgorithm(lambda s, f: NUMPYS.random()).to_algorithm(0), "`NUMPYS` was used"),
    ],
)
def test_a_run_notices_a_generator_wherever_it_is(algorithm, sign):
    out_of_sight()
    MINE.rng = np.random.default_rng()
    with pytest.warns(IbcWarning, match=sign):
        run(algorithm, Oracle(abs), BitSource.from_seed(0))
    assert "random" not in vars(random.Random)


def test_a_librarys_generator_is_a_sign_and_its_unique_names_are_none(library):
    assert "._rng` was used" in signs_of(lambda s: library.draw())
    assert signs_of(lambda s: library.name()) == ""


@pytest.mark.parametrize("draws", [False, True])
def test_a_generator_that_an_import_makes_is_a_sign_once_it_is_used(draws, tmp_path, monkeypatch):
    name = f"late_{uuid.uuid4().hex}"
    (tmp_path / f"{name}.py").write_text("import numpy\nrng = numpy.random.default_rng()")
    monkeypatch.syspath_prepend(tmp_path)
    assert bool(signs_of(lambda s: __import__(name).rng.random(int(draws)))) == draws


def test_a_job_in_an_old_pool_belongs_to_the_run_and_a_bystander_does_not():
    def draw():
        return np.random.default_rng().random()

    asked, done = threading.Event(), threading.Event()
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: (asked.wait(), draw(), done.set()))
        assert signs_of(lambda s: (asked.set(), done.wait())) == ""
        assert "entropy" in signs_of(lambda s: pool.submit(draw).result())


def seeded_late(source):
    rng = random.Random()
    rng.seed(3)
    return rng.random()


@pytest.mark.parametrize(
    "algorithm",
    [
        lambda s: [np.random.RandomState(seed).rand() for seed in range(200)],
        lambda s: copy.deepcopy(np.random.RandomState(s.word(32))).rand(),
        lambda s: copy.deepcopy(np.random.default_rng(1)).random(),
        lambda s: copy.deepcopy(random.Random(1)).random(),
        lambda s: (sympy.Dummy(positive=True) + s.word(8)).is_negative,
        seeded_late,
    ],
)
def test_reproducible_code_is_not_accused(algorithm):
    assert signs_of(algorithm) == ""


def test_an_array_of_the_most_dimensions_is_searched():
    dimensions = 64 if int(np.__version__.partition(".")[0]) > 1 else 32
    cells = np.full((1,) * dimensions, np.random.default_rng())
    assert "`cells.0` was used" in signs_of(lambda s: cells.item().random())


def test_python_without_its_private_names_is_still_watched(monkeypatch):
    monkeypatch.delattr(random, "_urandom")
    assert "`PYTHONS` was used" in signs_of(lambda s: PYTHONS.random())


@pytest.mark.parametrize("with_a_state", [False, True])
def test_a_small_tree_is_run_often_enough_to_meet_a_rare_difference(with_a_state, monkeypatch):
    monkeypatch.setattr("ibc.laws.walk_setup._SECONDS_TO_REPEAT", 600)
    calls = itertools.count()

    def algorithm(source):
        if with_a_state:
            source.state("once")
        return source.bit() + (next(calls) == 500)

    with pytest.raises(NotDeterministicError):
        analyse(algorithm)


def test_the_heading_says_on_what_an_exact_answer_rests():
    def die(source):
        while source.state("again") or (face := source.word(3)) > 5:
            pass
        return face

    plain, looping = str(analyse(lambda s: s.bit())), str(analyse(die))
    assert plain.startswith("analysis: exact\n")
    assert "This assumes that the source is the only randomness" in plain
    assert looping.startswith("analysis: exact only if the promises of source.state hold")
    with pytest.warns(IbcWarning, match="law may be wrong"):
        lucky = analyse(lambda s: s.bit() + (PYTHONS.random() < 1e-30))
    assert str(lucky).startswith("analysis: exact only if other randomness has no effect")
    assert lucky.to_dict()["uncounted"] == ["the generator `PYTHONS` was used"]


@pytest.mark.parametrize("draw", [PYTHONS.random, NUMPYS.random, lambda: random.Random().random()])
def test_derandomising_warns_of_other_randomness(draw):
    derandomised = derandomise(lambda source, f: f(source.bit()) + draw(), 1)
    with pytest.warns(IbcWarning, match="went round the source") as caught:
        assert len(run(derandomised, Oracle(abs)).uncounted) == 1
    assert len(caught) == 1
    with pytest.warns(IbcWarning, match="not deterministic"):
        derandomised.phi((), (0, 1))


def trying(source, key, rounds, chance):
    for _ in range(rounds):
        source.state(key)
        if source.bernoulli(chance):
            return True
    return False


def retrying(source):
    while True:
        if not trying(source, "inner", 15_000, Fraction(1, 2)):
            return "gave up"
        source.state("outer")
        if source.bit():
            return "found"


def waiting(source):
    for _ in range(50_000):
        source.state("no draw")
    return 1


@pytest.mark.parametrize(
    "algorithm",
    [
        lambda s: trying(s, "try", 20_000, Fraction(1, 20_000)),
        lambda s: trying(s, "try", 100_000, Fraction(1, 2)),
        lambda s: trying(s, "try", 300_000, Fraction(1, 300_000)),
        lambda s: trying(s, 1, 20_000, Fraction(1, 9)) and trying(s, 2, 10**9, Fraction(1, 2)),
        retrying,
        waiting,
    ],
)
def test_a_limit_on_the_rounds_that_the_key_leaves_out_is_met(algorithm, monkeypatch):
    monkeypatch.setattr("ibc.laws.state_promises._SECONDS", 600)
    monkeypatch.setattr("ibc.laws.state_promises._MOST_SECONDS", 600)
    with pytest.raises(NotDeterministicError, match="promise of state"):
        analyse(algorithm)


class Tagged(list):
    """Two of these are equal only if their tags are."""

    def __init__(self, items, tag):
        super().__init__(items)
        self.tag = tag

    def __eq__(self, other):
        return isinstance(other, Tagged) and self.tag == other.tag and list.__eq__(self, other)


PAIRS = st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 1)), max_size=2)
KINDS = [
    dict,
    collections.OrderedDict,
    set,
    frozenset,
    lambda p: Tagged(p, 0),
    lambda p: Tagged(p, 1),
]


@given(PAIRS, PAIRS, st.sampled_from(KINDS), st.sampled_from(KINDS))
def test_only_equal_outputs_are_merged(one, other, kind, other_kind):
    for a, b in ((kind(one), other_kind(other)), (kind(one), other_kind(one[::-1]))):
        merged = len({as_outcome([a]), as_outcome([b])}) == 1
        assert merged == (a == b) or (type(a) is not type(b) and not merged)


def test_the_order_of_an_ordered_dict_counts_in_outputs_and_in_keys():
    def shuffled(source):
        items = [("a", 1), ("b", 2), ("c", 3)]
        source.as_random().shuffle(items)
        return collections.OrderedDict(items)

    def first(source):
        source.state(order := shuffled(source))
        return next(iter(order))

    found = analyse(shuffled)
    assert found.probability(collections.OrderedDict(c=3, a=1, b=2)) == Fraction(1, 6)
    assert analyse(first).law == dict.fromkeys("abc", Fraction(1, 3))
    assert analyse(lambda s: dict(shuffled(s))).law == {
        frozenset(zip("abc", (1, 2, 3), strict=True)): 1
    }
    assert len(analyse(lambda s: [{}, set()][s.bit()]).law) == 2


def test_numpys_times_keep_their_units():
    times = [np.timedelta64(1, "ns"), np.timedelta64(1, "Y"), 1, np.array([1], "m8[ns]")]
    assert len(analyse(lambda source: times[source.word(2)]).law) == 4


def test_a_table_tells_long_outputs_apart_and_compares_none_with_text():
    class Card:
        def __eq__(self, other):
            return other.is_a_card

        def __hash__(self):
            return 1

        is_a_card = True

    assert str(analyse(lambda source: Card())).startswith("analysis: exact")
    rows = str(analyse(lambda source: "x" * 300 + str(source.bit()))).splitlines()[4:6]
    assert [row.split()[0][-2:] for row in rows] == ["x0", "x1"]


def test_any_text_stays_on_its_row():
    outputs = ["a\nb", "", "漢字", "(unexplored)"]
    found = analyse(lambda source: outputs[source.word(2)])
    rows = str(found).splitlines()[4:8]
    assert sorted(row.split()[0] for row in rows) == sorted(map(repr, outputs))
    assert all(row.endswith("1/4     0.25") for row in rows)
    assert sorted(found.to_dict()["law"]) == sorted(outputs)


@pytest.mark.skipif(sys.platform == "win32", reason="it takes a signal")
@pytest.mark.parametrize("wait", [lambda: time.sleep(600), lambda: threading.Event().wait(600)])
def test_a_time_limit_ends_a_call_that_waits(wait):
    with pytest.raises(LimitError, match="went on past the time limit"):
        analyse(lambda source: wait(), time_limit=0.01)
