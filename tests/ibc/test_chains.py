"""Exact answers for loops: `below`, `bernoulli` and `state` under `analyse`."""

import collections
import contextlib
import functools
import itertools
import math
import pickle
import random
import warnings
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from hypothesis import given
from hypothesis import strategies as st

from algorithms import derandomise
from ibc import (
    BitSource,
    Bounds,
    IbcError,
    IbcWarning,
    InfiniteCostError,
    InputError,
    LimitError,
    NotDeterministicError,
    Oracle,
    analyse,
    run,
)
from ibc.laws import iterative_refinement, state_promises, walk_setup
from ibc.laws.expected_visits import expected_visits
from ibc.laws.tree_walk import Tree
from ibc.laws.walk_setup import Clock, WalkSetup
from ibc.model.algorithm_as_function import program_of
from tests.ibc import loops

HALF = Fraction(1, 2)

pytestmark = pytest.mark.filterwarnings("error::ibc.IbcWarning")


@pytest.fixture
def few_trials(monkeypatch):
    """Where the promise is true, testing it at length only takes time."""
    monkeypatch.setattr(state_promises, "_MAX_STEPS", 5000)
    monkeypatch.setattr(state_promises, "LONG_RUN", 10_000)
    monkeypatch.setattr(state_promises, "_MOST_ROUNDS", 10_000)


def test_knuth_and_yaos_die():
    die = analyse(loops.knuth_yao)
    assert die.law == dict.fromkeys(range(1, 7), Fraction(1, 6))
    assert (die.expected_bits, die.exact, die.states) == (Fraction(11, 3), True, 7)


@pytest.mark.parametrize("n", [2, 3, 5, 6, 7, 12, 24])
@pytest.mark.usefixtures("few_trials")
def test_below_is_the_fast_dice_roller(n):
    loop, branch = analyse(loops.dice_roller(n)), analyse(lambda source: source.below(n))
    assert loop.law == branch.law == dict.fromkeys(range(n), Fraction(1, n))
    assert loop.expected_bits == branch.expected_bits
    assert n != 5 or loop.expected_bits == Fraction(18, 5)
    one, other = BitSource.from_seed(n), BitSource.from_seed(n)
    assert [one.below(n) for _ in range(99)] == [loops.dice_roller(n)(other) for _ in range(99)]
    assert one.ledger == other.ledger


@pytest.mark.parametrize(
    ("coin", "bits"),
    [(lambda s: s.word(2) == 0, Fraction(32, 3)), (lambda s: s.bernoulli(0.25), 8)],
)
def test_von_neumanns_extractor(coin, bits):
    found = analyse(loops.von_neumann(coin))
    assert (found.law, found.expected_bits) == ({0: HALF, 1: HALF}, bits)


def test_quickselect():
    found = analyse(loops.quickselect, Oracle(lambda pair: pair[0] < pair[1]))
    assert (found.law, found.expected_evaluations) == ({2: 1}, Fraction(101, 15))


def test_the_naive_shuffle_is_biased():
    found = analyse(lambda source: loops.naive_shuffle(source.as_random(), 3))
    assert sorted(found.law.values()) == [Fraction(4, 27)] * 3 + [Fraction(5, 27)] * 3
    assert found.probability([0, 1, 2]) == Fraction(4, 27)
    assert found.distance(itertools.permutations(range(3))) == Fraction(1, 18)
    assert found.expected_bits == 8


def test_fisher_and_yates_is_uniform():
    found = analyse(loops.fisher_yates)
    assert found.law == dict.fromkeys(itertools.permutations(range(7)), Fraction(1, 5040))
    assert found.entropy().value == pytest.approx(math.log2(5040), rel=1e-15)
    assert found.entropy() < found.expected_bits


@pytest.mark.usefixtures("few_trials")
def test_gamblers_ruin():
    fair = analyse(loops.ruin(100, 1000))
    assert (fair.probability(1000), fair.expected_bits) == (Fraction(1, 10), 100 * 900)
    biased = analyse(loops.ruin(3, 200, Fraction(1, 3)))
    assert biased.probability(200) == Fraction(2**3 - 1, 2**200 - 1)
    assert analyse(loops.streak(300)).expected_bits == 2**301 - 2


@pytest.mark.usefixtures("few_trials")
def test_a_walk_in_a_square_obeys_optional_stopping(monkeypatch):
    solved = []
    solve = iterative_refinement.refined_visits
    monkeypatch.setattr(
        iterative_refinement, "refined_visits", lambda *a: solved.append(solve(*a)) or solved[0]
    )
    found = analyse(loops.in_a_square(16))
    assert solved[0] is not None
    assert sum(p * x * y for (x, y), p in found.law.items()) == 2
    assert (
        sum(p * (x * x + y * y) for (x, y), p in found.law.items()) - 5 == found.expected_bits / 2
    )


@pytest.mark.parametrize("leak", [fmpq(1, 3), fmpq(1, 2**10), fmpq(1, 2**50), fmpq(1, 10**30)])
def test_the_solvers_agree_with_a_dense_one_however_bad_the_condition(leak):
    coin, n = random.Random(0), 90
    moves = [collections.defaultdict(fmpq) for _ in range(n)]
    for state, row in enumerate(moves):
        for target in [(state + 1) % n, *(coin.randrange(n) for _ in range(3))]:
            row[target] += (1 - leak * (state == 7)) / 4
    system = fmpq_mat([[int(s == t) - moves[s].get(t, 0) for s in range(n)] for t in range(n)])
    right = system.solve(fmpq_mat([[int(t == 0)] for t in range(n)])).entries()
    visits, scale = expected_visits(moves, Clock())
    assert [each / scale for each in visits] == right
    if leak > fmpq(1, 2**30):
        assert scale > 1  # refinement took it


ACTIONS = st.one_of(
    st.tuples(st.just("below"), st.integers(1, 5)),
    st.tuples(st.just("randrange"), st.integers(1, 3)),
    st.tuples(st.just("bernoulli"), st.fractions(0, 1, max_denominator=8)),
    st.tuples(st.just("word"), st.integers(1, 2)),
)
MACHINES = st.lists(
    st.tuples(ACTIONS, st.lists(st.integers(0, 8), min_size=5, max_size=5)), min_size=1, max_size=4
)


def machine(table):
    """Each state draws a bit, makes its choice, may evaluate f, and moves on or stops."""

    def algorithm(source, f):
        state = 0
        while state < len(table):
            source.state(state)
            (method, argument), targets = table[state]
            drawer = source.as_random() if method == "randrange" else source
            state = targets[(source.bit() + getattr(drawer, method)(argument)) % 5]
            state = f(state) if state % 2 else state
        return state

    return algorithm


@given(MACHINES)
def test_exact_branches_and_states_lie_inside_the_bounds_of_the_plain_walk(table):
    oracle = Oracle(lambda x: x * x % 7, cost=lambda x: x)
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch.multiple(state_promises, LONG_RUN=20, _MOST_ROUNDS=20, _STEPS=0),
    ):
        exact = analyse(machine(table), oracle)
    bit_by_bit = {"evaluate": oracle.function, "price": oracle.price, "bit_by_bit": True}
    plain = Tree(
        WalkSetup(program=program_of(machine(table)), max_runs=200, max_bits=24, **bit_by_bit)
    ).totals()
    assert exact.exact
    assert sum(exact.law.values()) + exact.never_stops == 1
    assert exact.never_stops <= plain.unexplored
    for output in exact.law | plain.law:
        assert 0 <= exact.probability(output) - plain.law.get(output, 0) <= plain.unexplored
    counts = exact.expected_bits, exact.expected_evaluations, exact.expected_cost
    for count, least in zip(counts, (plain.bits, plain.evaluations, plain.cost), strict=True):
        assert count >= least if plain.unexplored else count == least


@given(ACTIONS)
def test_an_exact_branch_has_the_law_and_the_bits_of_its_loop(action):
    def draw(source):
        drawer = source.as_random() if action[0] == "randrange" else source
        return getattr(drawer, action[0])(action[1])

    exact = analyse(draw)
    plain = Tree(
        WalkSetup(program=program_of(draw), evaluate=abs, price=abs, bit_by_bit=True, max_bits=16)
    ).totals()
    assert plain.unexplored < 0.01
    assert all(0 <= p - plain.law[x] <= plain.unexplored for x, p in exact.law.items())
    # From any cut path, the rest takes at most 6 bits on average.
    assert 0 <= exact.expected_bits - plain.bits <= 6 * plain.unexplored


def counts_its_tries(source):
    tries = 0
    while source.state("loop") or source.bit():
        tries += 1
    return tries


def gives_up(source, tries=1000):
    for _ in range(tries):
        source.state("loop")
        if (face := source.word(3)) < 6:
            return face
    return None


def forgets_its_first_bit(source):
    first = source.bit()
    for place in range(20):
        source.state(place)
        source.bit()
    return first


def forgets_rarely(source):
    first = source.below(40)
    source.state("after")
    return first == 17 and source.word(2) == 3


def remembers_one_move(source):
    """Only the move from 3 by 5, followed at once by the move by 2, shows the difference."""
    x, last = 0, None
    while x < 12:
        source.state(x)
        way = source.below(9)
        if (last, way) == ((3, 5), 2):
            return "odd"
        x, last = (7 * x + 5 * way) % 13, (x, way)
    return x


def forgets_its_sum(source, tosses=10, wanted=8):
    ones = 0
    for toss in range(tosses):
        source.state(toss)
        ones += source.bit()
    return ones == wanted


def forgets_one_in_10000(source):
    first = source.below(100)
    source.state("after")
    return (source.below(100), first) == (7, 5)


def asks_elsewhere(source, f):
    x = source.bit()
    source.state("after")
    return f(x) * 0


def changes_its_coin(source):
    n = 2
    while source.state("loop") or source.bernoulli(Fraction(1, n)):
        n += 1
    return 0


def two_places_one_key(source):
    source.state(0)
    source.bit()
    source.state(0)
    return 1


def counts_without_drawing(source):
    for _ in range(50):
        source.state("loop")
    return 1


def swallows_errors(source):
    try:
        return counts_its_tries(source) + two_places_one_key(source)
    except BaseException:
        return 1


@pytest.mark.parametrize(
    "algorithm",
    [
        counts_its_tries,
        gives_up,
        forgets_its_first_bit,
        forgets_rarely,
        remembers_one_move,
        forgets_its_sum,
        *(functools.partial(forgets_its_sum, tosses=20, wanted=n) for n in (2, 15, 17, 19)),
        functools.partial(forgets_its_sum, tosses=100, wanted=75),
        forgets_one_in_10000,
        asks_elsewhere,
        changes_its_coin,
        two_places_one_key,
        counts_without_drawing,
        swallows_errors,
    ],
)
def test_a_false_promise_is_an_error(algorithm):
    with pytest.raises(NotDeterministicError, match=r"the promise of state\(.*\) is false"):
        analyse(algorithm, Oracle(abs) if algorithm is asks_elsewhere else None)


def test_the_result_says_whether_every_path_was_checked():
    assert not analyse(functools.partial(forgets_its_sum, wanted=11)).rests_on_promises
    assert analyse(loops.knuth_yao).rests_on_promises


def test_a_loop_that_draws_nothing_meets_the_time_limit(monkeypatch):
    def stall(source):
        face = 6 + source.below(6)
        with contextlib.suppress(BaseException):
            while face > 5:
                pass
        return face

    monkeypatch.setattr("ibc.laws.time_limit._SECONDS_BETWEEN_CHECKS", 0.01)
    with pytest.raises(LimitError, match="draws nothing"):
        analyse(stall, time_limit=0.01)


def test_probabilities_that_are_given_as_outputs_draw_a_warning():
    with pytest.warns(IbcWarning, match="no output in common"):
        analyse(lambda source: source.below(3)).distance([1 / 3] * 3)


def test_a_chain_checks_f_and_its_cost():
    def once(source, f):
        source.state(0)
        return f(1)

    with pytest.raises(NotDeterministicError, match="f gave two values"):
        analyse(once, Oracle(lambda x, ticks=itertools.count(): next(ticks)))  # noqa: B008
    with pytest.raises(InfiniteCostError):
        analyse(once, Oracle(abs, lambda x: math.inf))


@pytest.mark.parametrize(("draws", "bits"), [(True, math.inf), (False, Fraction(8, 3))])
def test_a_chain_that_may_never_stop_reports_that_mass(draws, bits, monkeypatch):
    monkeypatch.setattr(state_promises, "_MOST_ROUNDS", state_promises.LONG_RUN)

    def trap(source, f):
        if source.below(3):
            return "out"
        source.state("on the way")
        f(0)
        while True:
            source.state("trap")
            source.word(int(draws))

    with pytest.warns(IbcWarning, match="never stops with the probability 1/3"):
        found = analyse(trap, Oracle(abs))
    assert (found.law, found.never_stops) == ({"out": Fraction(2, 3)}, Fraction(1, 3))
    assert (found.expected_bits, found.expected_cost) == (bits, Fraction(1, 3))
    assert found.distance(["out"]) == Fraction(1, 3)
    with pytest.raises(IbcError, match="no mean"):
        found.mean()


@pytest.mark.parametrize("limit", [{"max_states": 50}, {"max_runs": 50}])
@pytest.mark.usefixtures("few_trials")
def test_an_endless_chain_is_cut_and_gives_bounds(limit):
    with pytest.warns(IbcWarning, match=f"not whole.* Raise {next(iter(limit))}"):
        found = analyse(loops.ruin(1, math.inf, Fraction(2, 3)), **limit)
    assert HALF - Fraction(1, 10**6) < found.probability(0).low < HALF < found.probability(0).high
    assert found.expected_bits.high == math.inf


@pytest.mark.parametrize(("last", "exact"), [(400, True), (math.inf, False)])
@pytest.mark.usefixtures("few_trials")
def test_a_counter_in_the_key_ends_the_walk_early_only_if_it_has_no_end(last, exact):
    def geometric(source):
        n = 0
        while n < last and (source.state(n) or source.bit()):
            n += 1
        return n

    with warnings.catch_warnings(action="ignore"):
        found = analyse(geometric, max_states=500)
    assert (found.exact, found.states <= 400) == (exact, True)
    assert found.probability(99).low == Fraction(1, 2**100)


@pytest.mark.parametrize(
    ("algorithm", "most_seconds"), [(lambda s: s.word(40), 500), (loops.ruin(1, math.inf), 300)]
)
@pytest.mark.usefixtures("few_trials")
def test_a_walk_reports_its_progress_and_keeps_its_time_limit(algorithm, most_seconds, monkeypatch):
    shares = []
    monkeypatch.setattr(walk_setup.time, "monotonic", lambda: min(len(shares), most_seconds))
    with pytest.warns(IbcWarning, match="Raise time_limit"):
        found = analyse(algorithm, time_limit=500, progress=lambda a, b: shares.append(a / b))
    assert (found.exact, found.cut_by) == (False, ("time_limit",))
    assert shares == sorted(shares)
    assert shares[0] < 0.1 < 0.5 < shares[-1] <= 1


def test_solving_keeps_the_time_limit_too(monkeypatch):
    monkeypatch.setattr(walk_setup.time, "monotonic", itertools.count().__next__)
    with pytest.raises(LimitError, match="time limit"):
        expected_visits([{state + 1: fmpq(1)} for state in range(9)] + [{}], Clock(5))


def test_derandomising_a_chain_keeps_the_runs_within_the_budget():
    def until_one(source, f):
        while True:
            source.state("again")
            if value := f(source.below(3)):
                return value

    with pytest.warns(IbcWarning, match="more than 4, which have the probability 1/81"):
        audit = run(derandomise(until_one, 2), Oracle(abs))
    assert (audit.value, audit.ledger.evaluations) == (Fraction(3, 2), 12)


def test_outputs_are_any_hashable_values():
    outputs = ["a", None, (1, 2), [1, 2], np.array([1, 2]), {3}, 0.5, HALF, math.inf, 1j]
    found = analyse(lambda source: outputs[source.below(10)])
    tenths = {"a": 1, None: 1, (1, 2): 3, frozenset({3}): 1, HALF: 2, math.inf: 1, 1j: 1}
    assert found.law == {output: Fraction(count, 10) for output, count in tenths.items()}
    assert found.probability("b") == 0
    with pytest.raises(InputError, match="finite real"):
        found.mean()


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (lambda source: object(), "never equal"),
        (lambda source: (source.state(object()), 1), "never equal"),
        (lambda source: (1, math.nan), "NaN"),
        (lambda source: bytearray(1), "hashable"),
        (lambda source: source.as_generator().normal(), "only integers.*sample_law"),
        (lambda source: source.as_random().random(), "the output cannot.*sample_law"),
        (lambda source: source.below(0), "at least 1"),
        (lambda source: source.bernoulli(1.5), r"\[0, 1\]"),
        (lambda source, f: f(0), "needs an oracle"),
    ],
)
def test_what_has_no_exact_law_is_refused_with_the_way_out(algorithm, message):
    with pytest.raises(InputError, match=message):
        analyse(algorithm)


def test_a_branch_wider_than_the_walk_is_cut_at_once():
    with pytest.warns(IbcWarning, match="no path stopped.* max_runs"):
        assert analyse(lambda source: source.below(10**30 + 1)).unexplored == 1


def test_the_answers_of_a_cut_tree_hold_the_true_ones():
    def die(source):
        while (face := source.word(3)) > 5:
            pass
        return face

    with pytest.warns(IbcWarning, match="source.state"):
        cut = analyse(die, max_bits=6)
    assert cut.probability(0) == Bounds(Fraction(5, 32), Fraction(7, 32))
    assert cut.distance(range(6)) == Bounds(0, Fraction(1, 16))
    assert 2.5 < cut.entropy().low < math.log2(6) < cut.entropy().high
    assert cut.to_dict()["expected_bits"] is None
    with pytest.raises(InputError, match="sum to 1"):
        cut.distance({0: 0.5})


def test_exact_bounds_are_numbers_and_others_decide_only_what_they_can():
    exact, loose = Bounds(Fraction(11, 3), Fraction(11, 3)), Bounds(1, 2)
    assert exact == Fraction(11, 3) == Fraction(exact) == exact
    assert pickle.loads(pickle.dumps([exact, loose])) == [exact, loose]
    assert {exact, Fraction(11, 3)} == {exact}
    assert (float(exact), int(exact), math.ceil(exact), f"{exact:.2f}") == (11 / 3, 3, 4, "3.67")
    assert (3 < exact <= 4, Fraction(4) > exact, 4 - exact) == (True, True, Fraction(1, 3))
    assert (loose < 3, loose >= exact, loose == 1, bool(Bounds(0, 0))) == (
        True,
        False,
        False,
        False,
    )
    for undecided in (lambda: loose < 1.5, lambda: float(loose), lambda: loose + 1):
        with pytest.raises(IbcError, match="only bounds"):
            undecided()


def test_the_check_in_integers_rejects_a_solution_that_is_one_off(monkeypatch):
    half = fmpq(1, 2)
    moves = [{k + step: half for step in (-1, 1) if 0 <= k + step < 9} for k in range(9)]
    visits, scale = iterative_refinement.refined_visits(moves, lambda: None)
    assert [each / scale for each in visits] == [fmpq(2 * (9 - k), 10) for k in range(9)]
    true = iterative_refinement._System.numerators
    for place in range(9):

        def one_off(system, denominator, place=place):
            return [each + (k == place) for k, each in enumerate(true(system, denominator))]

        monkeypatch.setattr(iterative_refinement._System, "numerators", one_off)
        assert iterative_refinement.refined_visits(moves, lambda: None) is None
