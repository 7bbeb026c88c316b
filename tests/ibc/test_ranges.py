"""Floats and wide words under `analyse`, and functions that take no source."""

import collections
import contextlib
import enum
import functools
import itertools
import json
import math
import os
import random
import secrets
import sys
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from random import getrandbits
from random import random as unit

import attrs
import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st
from scipy import stats

from algorithms import derandomise
from ibc import (
    BitSource,
    Bounds,
    IbcWarning,
    InputError,
    NotDeterministicError,
    Oracle,
    analyse,
    run,
    sample_law,
)
from ibc.core.copying_and_hashing import as_outcome
from ibc.laws import walks
from ibc.laws.walk_setup import Following, WalkSetup
from ibc.model.algorithm_as_function import program_of

pytestmark = pytest.mark.filterwarnings("error::ibc.IbcWarning")
DOUBLES = 2**53


def one_round_of_lemire():
    product = getrandbits(32) * 6
    return "again" if product & 0xFFFFFFFF < (2**32 - 6) % 6 else product >> 32


def test_floats_and_words_have_their_known_laws():
    assert analyse(lambda: unit() < 0.1).probability(True) == Fraction(225179981368525, 2**51)
    assert analyse(lambda: random.random() * 3 <= 0).probability(True) == Fraction(1, DOUBLES)
    assert analyse(lambda: int(unit() * 6)).distance(range(6)) == Fraction(1, 6755399441055744)
    rounded = analyse(lambda: round(unit() * 4))
    assert rounded.distance(range(5)) == Fraction(6755399441055739, 45035996273704960)
    assert rounded.expected_bits == 53
    assert analyse(lambda: getrandbits(32) % 62).distance(range(62)) == Fraction(29, 33285996544)
    rejected = Fraction(1, 2**30)
    assert analyse(one_round_of_lemire).law == {
        "again": rejected,
        **dict.fromkeys(range(6), (1 - rejected) / 6),
    }


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="its sort compares in another order")
def test_sorting_by_a_random_comparator():
    coin = functools.cmp_to_key(lambda a, b: unit() - 0.5)
    sixteenths = {"abc": 6, "cba": 5, "bac": 2, "acb": 1, "bca": 1, "cab": 1}
    found = analyse(lambda: "".join(sorted("abc", key=coin)))
    assert found.law == {order: Fraction(n, 16) for order, n in sixteenths.items()}


def test_sorting_by_random_keys_favours_the_first_order_by_its_ties():
    found = analyse(lambda: "".join(sorted("abc", key=lambda _: unit())))
    assert found.probability("abc") == Fraction(math.comb(DOUBLES + 2, 3), DOUBLES**3)
    assert found.probability("cba") == Fraction(math.comb(DOUBLES, 3), DOUBLES**3)


def test_libraries_work_unchanged():
    graphs = analyse(lambda: tuple(nx.gnp_random_graph(4, 0.5).edges))
    assert (len(graphs.law), graphs.bias().distance, graphs.expected_bits) == (64, 0, 6 * 53)
    assert analyse(lambda: random.choices("ab", [1, 3])[0]).law == {"a": 0.25, "b": 0.75}
    assert analyse(lambda: random.uniform(-1, 3) < 0).probability(True) == 0.25
    assert analyse(lambda: secrets.randbelow(5)).expected_bits == Fraction(24, 5)
    assert analyse(lambda: os.urandom(1)[0] % 6).probability(0) == Fraction(43, 256)
    assert analyse(functools.partial(random.choice, "abc")).probability("a") == Fraction(1, 3)


@pytest.mark.parametrize(
    ("function", "favourable", "total"),
    [
        (lambda: (getrandbits(64) >> 33) % 10 == 0, 2**31 // 10 + 1, 2**31),
        (lambda: (getrandbits(32) << 32 | getrandbits(32)) % 7 == 0, 2**64 // 7 + 1, 2**64),
        (lambda: getrandbits(64) & 0xFFFFFFFF < 5, 5, 2**32),
        (lambda: getrandbits(32) % (3 * 2**30) < 2**30, 1, 2),
        (lambda: random.randrange(10**9) % 7 == 6, 10**9 // 7, 10**9),
        (lambda: math.floor(unit() * 2**53) % 3 == 2, 2**53 // 3, 2**53),
        (lambda: getrandbits(32) == getrandbits(32), 1, 2**32),
        (lambda: getrandbits(40).bit_length() == 3, 4, 2**40),
        (lambda: Fraction(1, 3) > unit(), 2**53 // 3 + 1, 2**53),
        (lambda: unit() < Decimal("0.25"), 1, 4),
        (lambda: unit() != math.nan, 1, 1),
        (lambda: isinstance(unit(), float) and isinstance(getrandbits(32), int), 1, 1),
        (lambda: getrandbits(32) % 9 == enum.IntEnum("Named", "A B").B, 2**32 // 9 + 1, 2**32),
        (lambda: json.dumps(round(unit())) == "0", 2**52 + 1, 2**53),
        (lambda: np.float32(0.5) <= unit(), 2**52 + 2**27, 2**53),
    ],
)
def test_a_probability_that_was_counted_by_hand(function, favourable, total):
    assert analyse(function).probability(True) == Fraction(favourable, total)


def by_ranges(function):
    """Follow even narrow words as ranges, with no other way to fall back on."""
    setup = WalkSetup(program=program_of(function), evaluate=abs, price=abs, fewest_wide_ways=2)
    setup = attrs.evolve(setup, run=functools.partial(walks._Walks(setup)._run, None))
    return walks._walked(setup, Following(is_recorded=True, has_ranges=True, may_have_ranges=False))


def terms(leaves, forms, constants):
    def longer(inner):
        return st.builds(str.format, st.sampled_from(forms), inner, constants, inner)

    return st.recursive(leaves, longer, max_leaves=4)


WHOLE_FORMS = [f"({{0}} {sign} {{1}})" for sign in ("+", "-", "*", "//", "%", "&", "|", "^")]
WHOLE_FORMS += ["({0} >> abs({1}) % 5)", "({0} << abs({1}) % 5)", "({1} - {0})", "({0} + {2})"]
WHOLE_FORMS += [
    "({0} - {2})",
    "abs({0})",
    "(~{0})",
    "({0} * {2})",
    "({0} % 7) ** 2",
    "({0}).bit_length()",
]
WHOLE_FORMS += ["min({0}, {2})", "({0} << 3 | {2} % 8)", "({1} // ({0} % 5 + 1))", "round({0}, -1)"]
REAL_FORMS = [f"({{0}} {sign} {{1}})" for sign in ("+", "-", "*", "/", "//", "%")]
REAL_FORMS += ["({1} - {0})", "({0} + {2})", "({0} * {2})", "abs({0})", "(-{0})", "({0}) ** 2"]
REAL_FORMS += ["({1} / (abs({0}) + 0.3))", "round({0}, 1)", "max({0}, {2})", "({0} + 1e13 - 1e13)"]
WHOLES = terms(st.sampled_from("xyz"), WHOLE_FORMS, st.integers(-70, 300).filter(bool))
REALS = terms(
    st.one_of(
        st.sampled_from(["(x / 64)", "(y / 64)", "(z * 0.1)"]), WHOLES.map("({} / 16)".format)
    ),
    REAL_FORMS,
    st.sampled_from([0.1, 0.3, 2, 6, -1.7, 0.25, "Fraction(1, 3)", "np.float64(0.7)"]),
)
NUMBERS = st.one_of(WHOLES, REALS, st.sampled_from(["x", "y", "z", "0", "3", "0.5", "20"]))
QUESTIONS = st.one_of(
    st.builds("{} {} {}".format, NUMBERS, st.sampled_from(["<", "<=", "==", "!=", ">"]), NUMBERS),
    st.builds("{} % {}".format, WHOLES, st.integers(2, 12)),
    st.builds("{}({}) % 4".format, st.sampled_from(["int", "round", "floor", "ceil"]), REALS),
)
WIDTHS = st.sampled_from([(12, 0, 0), (9, 0, 0), (6, 3, 0), (4, 4, 0), (3, 3, 3), (2, 3, 3)])


@settings(max_examples=120)
@given(WIDTHS, st.lists(QUESTIONS, min_size=1, max_size=3))
@example((3, 3, 3), ["x < 5", "x < y", "z <= y", "z > 2", "x == z", "y % 3"])
@example((12, 0, 0), ["x * 37 % 4096 < 100", "x * 37 >> 12", "x // 6 % 6"])
def test_ranges_give_what_plain_enumeration_gives(widths, questions):
    names = {"Fraction": Fraction, "np": np, "floor": math.floor, "ceil": math.ceil}
    answers = eval(f"lambda x, y, z: ({', '.join(questions)},)", names)  # noqa: S307
    seen = collections.Counter(
        as_outcome(answers(*words)) for words in itertools.product(*(range(2**w) for w in widths))
    )
    try:
        found = by_ranges(lambda source: answers(*map(source.word, widths)))
    except InputError as error:
        if "both wide" not in str(error):  # nothing else is beyond so few bits
            raise
        reject()
    assert found.law == {output: Fraction(n, seen.total()) for output, n in seen.items()}
    assert found.bits == sum(widths)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 7)), min_size=2, max_size=6))
def test_draws_that_are_compared_with_each_other_and_with_numbers(pairs):
    def answers(*words):
        values = [*words, 0, 1, 2, 3]
        return tuple((values[a] < values[b], values[a] == values[b]) for a, b in pairs)

    seen = collections.Counter(itertools.starmap(answers, itertools.product(range(4), repeat=4)))
    found = by_ranges(lambda source: answers(*(source.word(2) for _ in range(4))))
    assert found.law == {output: Fraction(n, 256) for output, n in seen.items()}


def takes_a_logarithm():
    with contextlib.suppress(BaseException):
        return math.log(unit()) < -1
    return None


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (takes_a_logarithm, r"test_ranges.py:\d+ \(return math.log\(unit\(\)\) < -1\) cannot be"),
        (lambda: unit() + unit() < 1, "several wide draws"),
        (lambda: (x := getrandbits(32)) ^ x >> 16 < 5, "both wide"),
        (lambda: unit(), "the output cannot"),
        (lambda: Decimal(unit()) < 1, "only plain numbers"),
        (lambda: (np.array([getrandbits(32)]) * 2**33 == 0)[0], "would have to be tried"),
        (lambda: unit() * 1e308 * 10 > 1, "overflow"),
        (lambda: unit() ** 0.5 < 0.5, "would have to be tried"),
        (lambda: np.random.default_rng().random(65).sum(), "up to 64"),
        (lambda: np.random.normal() < 0, "only integers"),  # noqa: NPY002
    ],
)
def test_what_cannot_be_followed_is_refused_with_its_line(function, message):
    with pytest.raises(InputError, match=f"{message}.*sample_law"):
        analyse(function)


def test_a_word_that_cannot_be_followed_is_enumerated_as_far_as_may_be():
    with pytest.warns(IbcWarning, match=r"Ranges were of no use, since .*math.log.*sample_law"):
        found = analyse(lambda source: math.log(source.word(32) + 1) < 1, max_runs=64)
    assert (found.unexplored, found.cut_by) == (1 - Fraction(64, 2**32), ("max_runs",))


def test_ranges_take_over_where_enumeration_was_cut():
    found = analyse(lambda source: (source.word(8) % 2, source.below(3)), max_runs=300)
    assert found.law == dict.fromkeys(itertools.product(range(2), range(3)), Fraction(1, 6))


@pytest.mark.parametrize(
    "differs",
    [lambda u: u == 0, lambda u: u == 1 - 2**-53, lambda u: 0.3 < u < 0.4],
    ids=["low end", "high end", "between"],
)
def test_a_path_that_goes_another_way_on_plain_numbers_is_an_error(differs):
    with pytest.raises(NotDeterministicError, match="on plain numbers came to the output"):
        analyse(lambda: type(u := unit()) is float and differs(u))


def test_an_error_on_one_value_in_2_to_the_53_is_found():
    with pytest.raises(ZeroDivisionError) as caught:
        analyse(lambda: 1 / unit() > 3)
    assert "the words 0." in caught.value.__notes__[0]


def test_a_number_that_is_kept_between_runs_is_an_error():
    cached = functools.cache(lambda: unit())
    with pytest.raises((InputError, NotDeterministicError), match=r"after that run|plain numbers"):
        analyse(lambda: cached() < 0.5)


@dataclass(frozen=True)
class Card:
    suit: int


def test_outputs_keys_and_points_hold_plain_numbers():
    def deal(source, f):
        suit = source.word(32) % 2
        source.state([suit])
        return Card(suit), {"value": [f(suit)]}

    found = analyse(deal, Oracle(lambda x: type(x) is int and x + 1))
    assert [(type(card.suit), dict(rest)["value"]) for card, rest in found.law] == [
        (int, (1,)),
        (int, (2,)),
    ]


def test_a_rare_path_and_a_long_search_are_cut():
    def retries(source):
        for tries in itertools.count():
            if source.word(32):
                return tries
        return None

    def searches():
        x = getrandbits(32)
        return next(n for n in itertools.count() if x <= n)

    with pytest.warns(IbcWarning, match="max_bits"):
        assert analyse(retries).unexplored == Fraction(1, 2 ** (9 * 32))
    with pytest.warns(IbcWarning, match="max_bits.*sample_law"):
        assert len(analyse(searches, max_bits=2).law) == 32


def test_an_algorithm_with_floats_is_derandomised():
    audit = run(derandomise(lambda s, f: f(int(s.as_random().random() * 4)), 1), Oracle(abs))
    assert (audit.value, audit.ledger.evaluations) == (Fraction(3, 2), 4)


def shuffled(rng, items, **options):
    rng.shuffle(items, **options)
    return items


NEW = [
    lambda rng: rng.integers(1, 7),
    lambda rng: rng.integers(3 * 2**30) % 3,
    lambda rng: rng.integers(3 * 2**61, dtype=np.uint64) % 2,
    lambda rng: rng.integers([2, 1, 2**32], endpoint=True) % 2,
    lambda rng: rng.integers([130, 2, 2, 2], dtype=np.uint8)[1],
    lambda rng: rng.integers(2, size=3, dtype=bool),
    lambda rng: rng.random(2) < 0.3,
    lambda rng: rng.random(dtype=np.float32) < 0.3,
    lambda rng: int(rng.uniform(1, 4)),
    lambda rng: (rng.random(2, dtype=np.float32) * 3).astype(int),
    lambda rng: rng.choice(["a", "b", "c"], 2),
    lambda rng: rng.choice(4, 2, replace=False),
    lambda rng: rng.choice(4, 3, replace=False, shuffle=False),
    lambda rng: rng.choice(3, 2, replace=False, p=[0.2, 0.3, 0.5]),
    lambda rng: rng.permutation(3),
    lambda rng: shuffled(rng, np.arange(6).reshape(2, 3), axis=1),
    lambda rng: rng.spawn(1)[0].integers(3),
]
OLD = [
    lambda rng: rng.randint(5),
    lambda rng: rng.randint(0, 5, size=2, dtype=np.int16),
    lambda rng: rng.randint(3 * 2**40) % 2,
    lambda rng: rng.rand() < 0.3,
    lambda rng: rng.choice(3, 2, replace=False),
    lambda rng: shuffled(rng, list("abc")),
]


@pytest.mark.parametrize(
    ("method", "draw"),
    [*(("as_generator", x) for x in NEW), *(("as_random_state", x) for x in OLD)],
)
def test_numpy_has_the_law_and_the_bits_of_its_own_code(method, draw):
    """Each of the two checks has a false alarm with a probability of about 10⁻⁶."""
    found = analyse(lambda source: draw(getattr(source, method)()))
    source, seen, bits = BitSource.from_seed(0), collections.Counter(), []
    rng = getattr(source, method)()
    for _ in range(1500):
        before = source.position
        seen[as_outcome(draw(rng))] += 1
        bits.append(source.position - before)
    assert abs(np.mean(bits) - float(found.expected_bits)) <= 5 * stats.sem(bits) + 1e-6
    assert seen.keys() <= found.law.keys()
    if len(found.law) > 1:
        expected = [1500 * float(p) for p in found.law.values()]
        assert stats.chisquare([seen[each] for each in found.law], expected).pvalue > 1e-6


def test_numpys_expected_bits_in_closed_form():
    def bits(draw):
        return analyse(lambda source: draw(source.as_generator())).expected_bits

    assert bits(lambda rng: rng.integers(6)) == Fraction(32 * 2**32, 2**32 - 4)
    assert bits(lambda rng: rng.permutation(3)) == 32 * Fraction(4, 3) + 32
    assert bits(lambda rng: rng.integers(192, dtype=np.uint8) < 0) == Fraction(32 * 256, 255)


OLDER, OLDER_OF_NUMPY = random.Random(1), np.random.default_rng(1)


def test_every_generator_counts_as_ideal_unless_the_function_seeds_it():
    def draws(sides=2):
        own = random.Random(5).randrange(100), np.random.default_rng(5).integers(100)
        ideal = OLDER, random.Random(), random.SystemRandom()
        of_numpy = OLDER_OF_NUMPY.integers(sides), np.random.randint(sides)  # noqa: NPY002
        return *own, *(each.randrange(sides) for each in ideal), *of_numpy

    before = random.getstate(), OLDER.getstate(), random.random, np.random.randint
    with pytest.warns(IbcWarning, match="count as fixed"):
        found = analyse(draws)
    assert len(found.law) == 32
    assert {x[:2] for x in found.law} == {(79, np.random.default_rng(5).integers(100))}
    assert before == (random.getstate(), OLDER.getstate(), random.random, np.random.randint)
    with pytest.warns(IbcWarning, match="count as fixed"):
        assert run(draws, BitSource.from_bits("0" * 64 + "01" * 3)).value[2:] == (1, 1, 1, 0, 0)


@pytest.mark.parametrize(
    "die",
    [
        lambda: random.Random(os.getpid()).randrange(6),
        lambda: np.random.default_rng(os.getpid()).integers(6),
        lambda: np.random.RandomState(os.getpid()).randint(6),
        lambda: random.seed(5) or random.randrange(6),
        lambda: np.random.seed(5) or np.random.randint(6),  # noqa: NPY002
        lambda: (random.randrange(6), random.seed(5)),
        lambda: (np.random.randint(6), np.random.seed(5)),  # noqa: NPY002
    ],
)
def test_a_generator_that_the_function_seeds_is_named_with_its_line(die):
    with pytest.warns(IbcWarning, match="leave the seed out"):
        found = analyse(die)
    (sign,) = found.uncounted
    assert f"test_ranges.py:{die.__code__.co_firstlineno} " in sign
    assert "exact only if" in str(found)


@pytest.mark.parametrize("make", [random.Random, np.random.default_rng, np.random.RandomState])
def test_two_generators_with_one_seed_are_not_passed_as_independent(make):
    one, twin, other = make(9), make(9), make(10)
    with pytest.warns(IbcWarning, match="the same seed as another"):
        analyse(lambda: (one.random() < 0.5, twin.random() < 0.5))
    assert not analyse(lambda: (one.random() < 0.5, other.random() < 0.5)).uncounted


def test_a_generator_that_lags_behind_its_twin_is_noticed():
    one, twin = np.random.default_rng(9), np.random.default_rng(9)
    one.random()
    with pytest.warns(IbcWarning, match="the same seed as another"):
        analyse(lambda: (one.random() < 0.5, twin.random() < 0.5))


@pytest.mark.parametrize(
    "coin",
    [
        lambda rigged=None: 1 if rigged else random.choice((0, 1)),
        lambda seed=None: np.random.default_rng(seed).integers(2),
        lambda rng=OLDER_OF_NUMPY: rng.integers(2),
        lambda key=abs: key(-getrandbits(1)),
        lambda rng=None: (rng or random).randrange(2),
        lambda given=None: given.as_random().random() < 0.5,
        lambda given=None: coin_of(given),
    ],
)
def test_an_optional_argument_gets_the_source_only_if_it_is_for_one(coin):
    assert analyse(coin).law == {0: Fraction(1, 2), 1: Fraction(1, 2)}


def test_an_optional_argument_that_got_the_source_and_drew_nothing_is_named():
    def turn(cheat=None):
        return 6 if cheat else sattolo()

    for tool in analyse, functools.partial(sample_law, runs=9):
        with pytest.warns(IbcWarning, match="`cheat` got the source.*lambda: f"):
            assert tool(turn).uncounted
    with pytest.raises(NotDeterministicError, match="`unused` got the source"):
        analyse(lambda unused=None: sattolo())


def coin_of(source):
    return source.bit() if OLDER else None


def test_a_stored_urandom_is_named():
    from os import urandom

    stored = functools.partial(urandom, 2)
    with pytest.warns(IbcWarning, match="`stored` holds os.urandom itself"):
        analyse(lambda: stored() == b"impossible")
    assert analyse(lambda: os.urandom(1)[0] % 2).uncounted == ()


def test_a_function_that_draws_nothing_is_said_to():
    assert "It drew no bits" in str(analyse(lambda: os.getpid() % 6))


def test_an_output_without_equality_is_named_as_the_cause():
    with pytest.raises(InputError, match="is a new Graph on each run"):
        analyse(lambda: nx.gnp_random_graph(2, 0.5))


@pytest.mark.parametrize("generator", [random, OLDER])
def test_the_spare_number_of_gauss_passes_to_no_other_run(generator):
    found = sample_law(lambda: generator.gauss(0, 1) > 1, runs=101)
    assert (found.uncounted, found.mean_bits) == ((), 106)


def test_pieces_that_crowd_at_one_end_are_refused_without_finding_them_all(monkeypatch):
    from ibc.ranges import terms

    bounded, ends_of = [], terms.ends_of
    monkeypatch.setattr(terms, "ends_of", lambda *given: bounded.append(1) or ends_of(*given))
    with pytest.raises(InputError, match="cannot be followed"):
        analyse(lambda: min(int(1 / (1 - random.random())), 5))
    assert 0 < len(bounded) < 5000


@pytest.mark.parametrize("saves", [lambda: random.getstate(), lambda: OLDER_OF_NUMPY.__reduce__()])
def test_a_generator_that_is_redirected_cannot_be_saved(saves):
    with pytest.raises(InputError, match="saves, restores or copies"):
        analyse(lambda: bool(saves()))


@pytest.mark.parametrize(
    "made", [np.random.RandomState, lambda: np.random.Generator(np.random.PCG64())]
)
def test_an_unseeded_generator_of_numpy_is_followed_with_a_warning(made):
    with pytest.warns(IbcWarning, match="entropy"):
        found = analyse(lambda: (made().choice(3), np.random.RandomState(1).choice(9)))
    assert found.law == {(x, 5): Fraction(1, 3) for x in range(3)}


def test_a_sample_from_a_large_population_is_exact():
    found = analyse(lambda: random.sample(range(22), k=2))
    assert found.law == dict.fromkeys(itertools.permutations(range(22), 2), Fraction(1, 462))
    assert found.expected_bits == Fraction(5 * 32, 22) + Fraction(5 * 32, 21)


def sattolo():
    cards = list("abc")
    for i in (2, 1):
        j = random.randrange(i)
        cards[i], cards[j] = cards[j], cards[i]
    return "".join(cards)


def test_the_bias_names_its_outputs():
    bias = analyse(lambda: getrandbits(32) % 6).bias()
    assert (bias.likeliest, bias.least_likely, bias.never) == (0, 4, ())
    assert bias.ratio == Fraction(2**32 // 6 + 1, 2**32 // 6)
    assert "≈ 1 + 1.39698e-09" in str(bias)
    assert sorted(analyse(sattolo).bias().never) == ["abc", "acb", "bac", "cba"]
    assert analyse(lambda: int(getrandbits(2) * 1.5)).bias().never == (2,)
    short = analyse(lambda: int(unit() * 4) + 1).bias(range(1, 6))
    assert analyse(lambda: getrandbits(2)).bias([0, 1, 2]).unwanted == (3,)
    assert (short.never, short.distance, short.ratio) == ((5,), Fraction(1, 5), 1)


def test_the_bias_of_a_cut_tree_claims_no_more_than_bounds():
    def die(source):
        while (face := source.word(3)) > 5:
            pass
        return face

    with pytest.warns(IbcWarning):
        bias = analyse(die, max_bits=6).bias(range(7))
    assert (bias.never, bias.ratio) == ((), Bounds(1, math.inf))


def test_a_sampled_law_covers_the_truth_and_says_what_it_is():
    """Each of the two intervals misses with a probability of at most 10⁻⁶."""
    sampled = sample_law(lambda: -math.log(1 - unit()), runs=4000, confidence=1 - 1e-6)
    low, high = sampled.at_most(1)
    assert low < 1 - 1 / math.e < high < low + 0.09
    assert "sampled from 4,000 runs, not exact" in str(sampled)
    coin = sample_law(lambda source: source.below(3) == 0, runs=4000, confidence=1 - 1e-6)
    low, high = coin.probability(True)
    assert low < 1 / 3 < high < low + 0.08
    assert (low, high) == pytest.approx(
        stats.binomtest(coin.counts[1], 4000).proportion_ci(1 - 1e-6), rel=1e-6
    )
    assert coin.probability("never") == pytest.approx((0, 1 - 5e-7 ** (1 / 4000)))


@pytest.mark.parametrize("options", [{"runs": 0}, {"runs": 10**8}, {"confidence": 1}])
def test_a_sampled_law_checks_its_options(options):
    with pytest.raises(InputError, match="must"):
        sample_law(lambda source: 1, **options)
