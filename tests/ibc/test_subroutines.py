"""Subroutines under `analyse`, and the states that are read off a program."""

import collections
import itertools
import math
import random
import warnings
from fractions import Fraction
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms import derandomise
from ibc import (
    BitSource,
    IbcWarning,
    InputError,
    LimitError,
    NotDeterministicError,
    Oracle,
    analyse,
    run,
    subroutine,
)
from ibc.laws import recording, state_promises
from tests.ibc import loops

pytestmark = pytest.mark.filterwarnings("error::ibc.IbcWarning")


@subroutine
def die(source, sides=6):
    while True:
        source.state("again")
        if (face := source.word(3)) < sides:
            return face + 1


def with_states(source):
    total = 0
    for throw in range(20):
        source.state((throw, total))
        total += die(source)
    return total


@pytest.mark.parametrize("dice", [with_states, lambda source: sum(die(source) for _ in range(20))])
def test_the_sum_of_twenty_dice(dice):
    found = analyse(dice)
    for total in (20, 33, 70):
        terms = range((total - 20) // 6 + 1)
        ways = sum((-1) ** k * math.comb(20, k) * math.comb(total - 6 * k - 1, 19) for k in terms)
        assert found.probability(total) == Fraction(ways, 6**20)
    assert (found.expected_bits, found.subroutines, found.rests_on_promises) == (80, 1, True)


def test_each_set_of_arguments_is_analysed_once_and_a_run_just_calls():
    found = analyse(lambda source: (die(source, 2), die(source, 3), die(source, 2)))
    assert (len(found.law), found.expected_bits, found.subroutines) == (12, 12 + 8 + 12, 2)
    audit = run(lambda source: die(source, sides=5), BitSource.from_bits("111 100"))
    assert (audit.value, audit.ledger.bits) == (5, 6)


@subroutine
def loaded(source):
    return (0, 1, 1, 3)[source.word(2)]


SUMS = st.lists(st.sampled_from([0, 0, 1, 1, -1, 2]), min_size=4, max_size=4)


@settings(max_examples=25)
@given(st.lists(SUMS, min_size=1, max_size=3))
def test_sums_that_share_their_terms_have_the_joint_law_of_plain_enumeration(rows):
    def sums(values):
        return tuple(sum(a * x for a, x in zip(row, values, strict=True)) for row in rows)

    seen = collections.Counter(map(sums, itertools.product((0, 1, 1, 3), repeat=4)))
    with (
        mock.patch.object(recording, "_MOST_WAYS_OF_CALLS", 1),
        mock.patch.object(recording, "_CHECKED_STEPS", 0),
    ):
        found = analyse(lambda source: sums([loaded(source) for _ in range(4)]))
    assert found.law == {output: Fraction(n, 256) for output, n in seen.items()}


@subroutine
def anything(source):
    way = source.below(5)
    if way == 4:
        raise KeyError("none")
    return [1, 1.0, [1], (1,)][way]


def test_the_caller_gets_the_very_outputs_and_exceptions():
    def caller(source):
        try:
            found = anything(source)
        except KeyError:
            return "caught"
        return repr(found + found if type(found) is not list else found.append(2) or found)

    assert analyse(caller).law == dict.fromkeys(
        ["2", "2.0", "[1, 2]", "(1, 1)", "caught"], Fraction(1, 5)
    )


@subroutine
def until_nonzero(source, f, among):
    while True:
        source.state(0)
        if value := f(source.below(among)):
            return value


def test_a_subroutine_is_charged_its_evaluations():
    oracle = Oracle(abs, cost=lambda x: x + 1)

    def twice(source, f):
        return until_nonzero(source, f, 2) + until_nonzero(source, f, 3)

    found = analyse(twice, oracle)
    assert (found.expected_evaluations, found.expected_cost) == (Fraction(7, 2), 6)
    in_a_chain = analyse(lambda source, f: source.state(0) or twice(source, f), oracle)
    assert (in_a_chain.expected_evaluations, in_a_chain.expected_cost) == (Fraction(7, 2), 6)
    with pytest.warns(IbcWarning, match="dropped"):
        assert 2 < run(derandomise(twice, 6), oracle).value < 3


@subroutine
def heads(source, tosses):
    return heads(source, tosses - 1) + source.bit() if tosses else 0


@subroutine
def again(source):
    return source.bit() or again(source)


def test_subroutines_call_themselves():
    assert analyse(lambda source: heads(source, 30)).probability(2) == Fraction(435, 2**30)
    with pytest.raises(LimitError, match="too deeply"):
        analyse(lambda source: heads(source, 400))
    with pytest.warns(IbcWarning, match="max_bits"):
        cut = analyse(lambda source: again(source) + again(source), max_bits=3)
    assert (cut.law, cut.expected_bits.high) == ({2: Fraction(49, 64)}, math.inf)


def reads_a_variable(source):
    limit = [0.5]

    @subroutine
    def coin(source):
        return source.as_random().random() < limit[0]

    first = coin(source)
    limit[0] = 0.5 + 2**-53
    return first, coin(source)


def counts_its_calls(source):
    calls = []

    @subroutine
    def coin(source):
        calls.append(1)
        return source.bit()

    return coin(source) + len(calls)


@subroutine
def shuffles(source, cards):
    source.as_random().shuffle(cards)


def uses_the_callers_generator(source):
    rng = source.as_random()
    return subroutine(lambda source: rng.randrange(3))(source)


SETTING = [0]


@subroutine
def below_the_setting(source):
    return source.word(10) < SETTING[0]


def reads_rarely(source):
    SETTING[0] = 900
    first = below_the_setting(source)
    SETTING[0] = 901
    return first, below_the_setting(source)


@subroutine
def sets_rarely(source):
    SETTING[0] = source.word(10) == 777


def reads_an_object(source):
    class Urn:
        balls = 3

        @subroutine
        def draw(self, source):
            return source.below(self.balls)

    urn = Urn()
    first, urn.balls = urn.draw(source), 2
    return first, urn.draw(source)


@pytest.mark.parametrize(
    "algorithm",
    [
        reads_a_variable,
        counts_its_calls,
        lambda source: shuffles(source, [1, 2]),
        uses_the_callers_generator,
        reads_an_object,
        reads_rarely,
        lambda source: sets_rarely(source) or SETTING[0],
    ],
)
def test_a_subroutine_that_reads_or_changes_anything_else_is_caught(algorithm):
    with pytest.raises(NotDeterministicError, match=r"promise of the subroutine .* is false"):
        analyse(algorithm)


@subroutine
def face(rng=random):
    SETTING[0] += 1  # a count that nothing depends on is harmless
    return int(6 * rng.random())


@pytest.mark.parametrize(
    "dice",
    [
        lambda: sum(face() for _ in range(8)),
        lambda source: sum(face(source.as_random()) for _ in range(8)),
        lambda source: sum(face(rng) for rng in [source.as_generator()] * 8),
    ],
)
def test_a_subroutine_may_draw_from_a_generator(dice):
    found = analyse(dice)
    assert found.probability(0) == Fraction(2**53 // 6 + 1, 2**53) ** 8
    assert (found.subroutines, found.expected_bits) == (1, 8 * 53)


def test_loops_in_and_around_subroutines_need_no_promise():
    @subroutine
    def rejecting(source):
        while (value := source.word(3)) > 5:
            pass
        return value + 1

    def craps(source):
        point = rejecting(source) + rejecting(source)
        if point in (2, 3, 7, 11, 12):
            return point in (7, 11)
        while True:
            total = rejecting(source) + rejecting(source)
            if total in (7, point):
                return total == point

    assert analyse(craps, time_limit=20).probability(True) == Fraction(244, 495)


def test_an_f_that_counts_its_calls_in_a_loop_is_caught():
    calls = itertools.count()

    def waits(source, f):
        rng = source.as_random()
        while True:
            value = f(0)
            if rng.random() < 0.5:
                return value

    with pytest.raises(NotDeterministicError, match="two values"):
        analyse(waits, Oracle(lambda x: next(calls) > 40))


def test_a_subroutine_that_may_never_stop_is_refused():
    with pytest.raises(InputError, match="never stops with the probability 1"):
        analyse(lambda source: die(source, 0))


def test_promises_that_were_not_checked_are_said_to_be_so():
    found = analyse(loops.knuth_yao, check_promises=False)
    assert found.law == dict.fromkeys(range(1, 7), Fraction(1, 6))
    assert (found.promises_checked, found.rests_on_promises) == (False, True)
    assert "were not tested" in str(found)
    assert found.to_dict()["promises_checked"] is False
    assert analyse(reads_a_variable, check_promises=False).rests_on_promises


def test_the_nand_model_has_its_published_value_and_needs_no_long_tests(monkeypatch):
    monkeypatch.setattr(state_promises, "_Trials", None)
    found = analyse(loops.nand())
    assert float(found.probability(True)) == pytest.approx(0.28641904, abs=1e-8)


def lemire(n):
    product = random.getrandbits(32) * n
    if product % 2**32 < n:
        threshold = 2**32 % n
        while product % 2**32 < threshold:
            product = random.getrandbits(32) * n
    return product >> 32


def digits():
    found = []
    for _ in range(2):
        while (byte := random.getrandbits(3)) >= 6:
            pass
        found.append(byte % 2)
    return found


def test_a_rejection_loop_is_exact_without_a_promise():
    found = analyse(lambda: lemire(3) + 3 * lemire(52))
    assert found.law == dict.fromkeys(range(156), Fraction(1, 156))
    assert found.expected_bits == sum(Fraction(32 * 2**32, 2**32 - rest) for rest in (1, 48))
    assert not found.rests_on_promises
    assert (analyse(digits).bias().distance, analyse(digits).expected_bits) == (0, 8)


def test_a_range_is_carried_through_a_loop_only_if_that_learns_nothing_of_it():
    def waits():
        x = random.getrandbits(32)
        while random.getrandbits(1):
            pass
        return x % 3

    def learns():
        x = random.random()
        while random.getrandbits(1):
            if random.random() < x:
                return "below"
        return x < 0.5

    assert analyse(waits).probability(0) == Fraction(2**32 // 3 + 1, 2**32)
    with pytest.warns(IbcWarning, match="was cut"):
        found = analyse(learns, max_bits=6)
    assert found.probability("below").low < 1 - math.log(2) < found.probability("below").high


# Each keeps a count of the rounds of a loop somewhere: how it starts, grows and is read.
HIDING_PLACES = [
    ("n = 0", "n += 1", "n"),
    ("global G; G = 0", "G += 1", "G"),
    ("box = [[0]]", "box[0][0] += 1", "box[0][0]"),
    ("seen = {}", "seen[len(seen)] = 1", "len(seen)"),
    ("thing = Thing(); thing.n = 0", "thing.n += 1", "thing.n"),
    ("Thing.n = 0", "Thing.n += 1", "Thing.n"),
    ("helper.n = 0", "helper.n += 1", "helper.n"),
    ("module.n = 0", "module.n += 1", "module.n"),
    ("count = itertools.count()", "next(count)", "next(count)"),
    ("items = Items()", "items.append(1)", "len(items)"),
    ("add, read = closure()", "add()", "read()"),
    ("own = random.Random(1)", "own.random()", "STREAM.index(own.random())"),
    ("shelf.clear()", "put()", "size()"),
    ("box = [0]", "box[0] += 1", "box[0] + resets(box, source)"),
]
SURROUNDINGS = """
import itertools, random, types
module, shelf = types.ModuleType("mine"), []
twin = random.Random(1)
STREAM = [twin.random() for _ in range(99)]
class Thing: pass
class Items(list): pass
def helper(): pass
def put(): shelf.append(1)
def size(): return len(shelf)
def closure():
    n = 0
    def add():
        nonlocal n
        n += 1
    return add, lambda: n
def resets(box, source):
    box[0] = 0
    source and source.state("last")
    return 0
"""


def defined(text):
    names = {"__name__": "mine"}
    exec(SURROUNDINGS + text, names)  # noqa: S102
    return names["algorithm"]


@pytest.mark.parametrize(("start", "step", "read"), HIDING_PLACES)
def test_a_loop_that_counts_its_rounds_is_not_taken_to_restart(start, step, read):
    algorithm = defined(f"""
def algorithm(source=None):
    {start}
    while random.getrandbits(1):
        {step}
    return {read}""")
    with pytest.warns(IbcWarning, match="was cut|count as fixed"):
        found = analyse(lambda: algorithm(), max_bits=5)
    assert found.cut_by == ("max_bits",)
    assert (found.states, found.law) == (0, {n: Fraction(1, 2 << n) for n in range(5)})


def needs_tests(algorithm):
    """Say whether the promises had to be tested, and were not seen to hold."""
    with (
        mock.patch.object(state_promises, "_has_few_paths", return_value=False),
        mock.patch.object(state_promises, "_Trials", mock.Mock(side_effect=NotDeterministicError)),
        mock.patch.object(state_promises, "_STEPS", 0),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            analyse(algorithm)
        except NotDeterministicError:
            return True
    return False


@pytest.mark.parametrize(("start", "step", "read"), HIDING_PLACES)
def test_a_count_that_the_key_leaves_out_is_seen_in_the_programs_state(start, step, read):
    key = "" if "resets" in read else "source.state(0)"
    text = f"""
def algorithm(source):
    {start}
    if source.bit():
        {step}
    {key}
    return {read}"""
    assert needs_tests(defined(text))


@pytest.mark.parametrize(
    ("loop", "is_hidden"),
    [
        ("for i in range(n)", False),
        ("for i in range(1, 2 * n - 1)", False),
        ("for i in range(n + source.bit())", True),
        ("for i in [0, 1][: n - source.bit()]", True),
        ("n += source.bit()\n    for i in range(n)", True),
        ("G = n + source.bit()\n    for i in range(G)", True),
    ],
)
def test_the_iterator_of_a_loop_is_a_part_of_the_state(loop, is_hidden):
    forgets = "n = G = 0" * is_hidden
    text = f"""
def algorithm(source):
    global G
    n = 2
    {loop}:
        {forgets}
        source.state(i)
        source.bit()
    return i"""
    assert needs_tests(defined(text)) == is_hidden


STATEMENTS = st.sampled_from(
    [
        "a = b",
        "b = source.bit()",
        "a = (a + b) % 2",
        "a ^= source.bit()",
        "b = 0",
        "c = a",
        "a = c",
        "if b: a = 0",
        "if source.bit(): c = 1",
        "if a and b: break",
        "if c: continue",
        "a, b = b, a",
    ]
)


@settings(max_examples=60)
@given(st.lists(STATEMENTS, max_size=5), st.sets(st.sampled_from("abc")), st.sampled_from("abc"))
def test_a_promise_that_needs_no_tests_gives_the_law_without_it(body, key, output):
    text = """
def algorithm(source):
    a = b = c = 0
    for i in range(3):
        {}
        {}
    return {}"""
    promise, lines = f"source.state((i, {', '.join(sorted(key))}))", "\n        ".join(body)
    promised, plain = (defined(text.format(first, lines, output)) for first in (promise, "pass"))
    if len(key) == 3:
        assert not needs_tests(promised)
    if not needs_tests(promised):
        found, truth = analyse(promised, check_promises=False), analyse(plain)
        assert (found.law, found.expected_bits) == (truth.law, truth.expected_bits)


def not_a_six():
    while True:
        if (face := random.choice([1, 2, 3, 4, 5, 6])) != 6:
            return face


def ruin():
    money = 1
    while 0 < money < 3:
        step = random.choices([-1, 1], [1, 1])[0]
        money += step
    return money


def deranged():
    cards = [0, 1, 2]
    while True:
        random.shuffle(cards)
        if all(place != card for place, card in enumerate(cards)):
            return cards


def test_loops_that_draw_from_a_list_or_test_with_all_are_solved():
    die = analyse(not_a_six)
    assert (die.probability(1), die.expected_bits) == (Fraction(1, 5), Fraction(24, 5))
    assert analyse(ruin).law == {0: Fraction(2, 3), 3: Fraction(1, 3)}
    assert analyse(deranged).law == dict.fromkeys([(1, 2, 0), (2, 0, 1)], Fraction(1, 2))


def test_a_change_of_law_that_no_run_would_meet_is_a_false_promise():
    lucky = [0]

    @subroutine
    def wins(source):
        word = source.word(32)
        return word < 2**31 or word == lucky[0]

    def twice(source):
        lucky[0] = 0
        first = wins(source)
        lucky[0] = 3 * 2**30
        return first, wins(source)

    with pytest.raises(NotDeterministicError, match="differ in their law or cost"):
        analyse(twice)
