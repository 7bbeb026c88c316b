"""`stretch`, `repeated` and `best_run`, on the textbook's algorithms."""

import collections
import contextlib
import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms import derandomise
from algorithms.strategies import bit_strings, generators
from ibc import (
    Algorithm,
    BitSource,
    IbcWarning,
    InputError,
    Instance,
    KWise,
    LimitError,
    Nisan,
    NotDeterministicError,
    Oracle,
    SmallBias,
    analyse,
    best_run,
    repeated,
    run,
    stretch,
    subroutine,
    worst_case,
)
from ibc.sources.exact_choices import coin, dice_roller, rejection


def test_a_cut_of_a_thousand_vertices():
    chooser = random.Random(0)
    ends = np.array([chooser.sample(range(1000), 2) for _ in range(5001)]).T

    def cut(source):
        side = np.array([source.bit() for _ in range(1000)])
        return int(np.sum(side[ends[0]] != side[ends[1]])), side

    generator = KWise(2, 1000)
    sizes = analyse(stretch(lambda source: cut(source)[0], generator))
    assert (sizes.mean(), sizes.expected_bits) == (Fraction(5001, 2), 10)
    best = best_run(stretch(cut, generator))
    size, side = best.value
    assert size == max(sizes.law) == sum(side[a] != side[b] for a, b in ends.T) > 5001 / 2
    assert generator.expand(best.bits) == tuple(side)


def test_seven_eighths_of_the_clauses():
    chooser = random.Random(0)
    variables = np.array([chooser.sample(range(200), 3) for _ in range(851)])
    signs = np.array([[chooser.getrandbits(1) for _ in range(3)] for _ in range(851)])

    def assignment():
        return [random.getrandbits(1) for _ in range(200)]

    def satisfied(values):
        return int((np.array(values)[variables] == signs).any(axis=1).sum())

    def mean(k):
        score = stretch(lambda: satisfied(assignment()), KWise(k, 200))
        return run(derandomise(score, cost_bound=1)).value

    assert mean(3) == Fraction(7 * 851, 8) != mean(2)
    assert satisfied(best_run(stretch(assignment, KWise(3, 200)), key=satisfied).value) >= mean(3)


def test_the_ams_sketch_has_the_true_mean_and_then_the_true_variance():
    counts = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8, 9, 7, 9]
    second, fourth = (sum(n**power for n in counts) for power in (2, 4))

    def sketch(source):
        return sum(n * (2 * source.bit() - 1) for n in counts) ** 2

    pairwise, fourwise = (analyse(stretch(sketch, KWise(k, len(counts)))) for k in (2, 4))
    assert pairwise.mean() == fourwise.mean() == second
    assert fourwise.central_moment(2) == 2 * (second**2 - fourth) != pairwise.central_moment(2)


def test_freivalds_check_catches_a_wrong_product():
    chooser = np.random.default_rng(0)
    a, b = chooser.integers(0, 9, (2, 16, 16))
    # The second error is one that pairwise bits never see, since their first three sum to 0.
    for error in (
        np.eye(16, dtype=int)[5],
        np.array([1, 1, 1] + [0] * 13),
        chooser.integers(0, 2, 16),
    ):
        c = a @ b + np.outer(np.eye(16, dtype=int)[2], error)

        def is_caught(source, c=c):
            x = np.array([source.bit() for _ in range(16)])
            return bool(((a @ (b @ x) - c @ x) % 2).any())

        caught = analyse(stretch(is_caught, SmallBias(1 / 2, 16))).probability(True)
        assert caught >= (1 - 1 / 2) / 2
        if error.sum() == 3:
            assert analyse(stretch(is_caught, KWise(2, 16))).probability(True) == 0


def test_repeated_samples_have_exactly_the_variance_of_independent_ones():
    def sample(source, f):
        return f(source.word(4))

    f, samples = Oracle(lambda x: x**3 % 11), repeated(sample, KWise(2, 16, width=4))
    one, many = analyse(sample, f), analyse(lambda source, f: sum(samples(source, f)), f)
    assert (many.mean(), many.central_moment(2)) == (16 * one.mean(), 16 * one.central_moment(2))
    assert (many.expected_bits, many.expected_evaluations) == (8, 16)


def test_ten_thousand_samples_from_the_bits_of_two():

    samples = repeated(lambda: random.random() ** 2, KWise(2, 10_000, width=53))
    audit = run(samples, BitSource.from_seed(0))
    assert (len(audit.value), audit.ledger.bits, audit.uncounted) == (10_000, 106, ())
    # By Chebyshev, with the variance 4/45 of one sample, this fails with a chance below 1/250.
    assert abs(np.mean(audit.value) - 1 / 3) < 0.05


def test_each_repetition_starts_at_its_own_word():
    generator = KWise(2, 8, width=6)
    seed = (1, 0, 0, 1, 1, 0) * 2
    bits = generator.expand(seed)

    def lazy(source):
        return source.bit() and source.word(2)

    alone = [run(lazy, BitSource.from_bits(bits[6 * i :])).value for i in range(8)]
    assert run(repeated(lazy, generator), BitSource.from_bits(seed)).value == tuple(alone)


@pytest.mark.filterwarnings("ignore::ibc.IbcWarning")
@settings(max_examples=30)
@given(generators(max_seed_bits=600), st.data(), st.booleans())
def test_a_stretched_run_is_a_run_on_the_expanded_seed(generator, data, trace):
    seed = data.draw(bit_strings(generator.seed_bits))
    sizes = data.draw(st.lists(st.integers(0, generator.bits // 3), max_size=3))

    def algorithm(source, f):
        return [f(source.word(size)) for size in sizes]

    f = Oracle(lambda x: x % 7)
    plain = run(algorithm, f, BitSource.from_bits(generator.expand(seed)))
    audit = run(stretch(algorithm, generator), f, BitSource.from_bits(seed), trace=trace)
    assert (audit.value, audit.ledger.evaluations) == (plain.value, len(sizes))
    assert audit.ledger.bits == generator.seed_bits


@pytest.mark.parametrize("generator", [KWise(3, 640_000), Nisan(20, 640_000)])
def test_numpy_reads_the_same_bits(generator):
    def algorithm(source):
        rng = source.as_generator()
        return rng.random(5000).sum(), rng.integers(16, size=5000).sum(), source.word(9)

    expanded = generator.source(BitSource.from_seed(3))
    audit = run(stretch(algorithm, generator), BitSource.from_seed(3), repeat=True)
    assert (audit.value, audit.uncounted) == (run(algorithm, expanded).value, ())


def test_the_other_tools_take_it_as_it_is():
    three = Algorithm(
        psi=lambda bits, values: bits[-1],
        tau=lambda bits, values: len(bits) == 3,
        phi=lambda bits, values: Fraction(sum(values), 3),
    )
    stretched, f = stretch(three, KWise(2, 3)), Oracle([1, 5].__getitem__)
    assert worst_case(stretched, [Instance(f, 3)]).squared_error == Fraction(4, 3)
    assert run(derandomise(stretched, cost_bound=3), f).value == 3
    assert analyse(stretched.to_algorithm(padding=0), f).law == analyse(stretched, f).law
    assert analyse(stretch(stretched, KWise(2, 2)), f).law == analyse(stretched, f).law
    assert stretched(BitSource.from_bits("11"), f) == Fraction(11, 3)


def test_states_and_subroutines_do_not_hide_the_dependence():
    @subroutine
    def toss(source):
        return source.bit()

    def parity(source):
        total = 0
        for step in range(3):
            source.state((step, total))
            total ^= toss(source)
        return total

    assert analyse(stretch(parity, KWise(2, 3))).law == {0: 1}


VARYING = [
    lambda source: source.below(3),
    lambda source: source.bernoulli(1 / 4),
    lambda source: source.as_random().randrange(2),
    lambda source: source.as_generator().integers(3),
    lambda source: source.as_generator().integers(1, 2, endpoint=False, size=2) + source.below(5),
    lambda source: source.as_generator().normal(),
    lambda source: source.as_generator().choice(4, 2, replace=False),
    lambda source: source.as_generator().spawn(1)[0].permutation(4),
    lambda source: source.as_random_state().randint(1, 7),
    lambda: random.choice("ab"),
    lambda: random.normalvariate(0, 1),
    lambda source: source.as_random().betavariate(2, 3),
    lambda: np.random.default_rng().exponential(),
]
FIXED = [
    lambda source: (source.below(4), source.bernoulli(0.5), source.below(1), source.word(5)),
    lambda source: source.as_generator().integers(1, 4, 3, endpoint=True),
    lambda source: source.as_generator().choice([5, 6], 3, p=[0.2, 0.8]),
    lambda source: source.as_random_state().rand(3),
    lambda: (random.gauss(0, 1), random.uniform(1, 2), random.choices("ab"), random.expovariate(1)),
    lambda: (random.random() < 0.5, random.getrandbits(1), np.random.default_rng().choice(2)),
]


@pytest.mark.parametrize("algorithm", VARYING)
def test_a_draw_of_varying_length_is_named_with_its_line(algorithm):
    line = f"test_stretching.py:{algorithm.__code__.co_firstlineno} takes a varying"
    for generator in KWise(9, 4000), SmallBias(0.01, 4000):
        with pytest.warns(IbcWarning, match=line):
            run(stretch(algorithm, generator), BitSource.from_seed(0))
    # These promises do not rest on fixed places.
    run(stretch(algorithm, Nisan(8, 10**5)), BitSource.from_seed(0))
    run(repeated(algorithm, KWise(2, 3, 4000)), BitSource.from_seed(0))


@pytest.mark.parametrize("algorithm", FIXED)
def test_draws_of_fixed_length_get_no_warning(algorithm):
    assert run(stretch(algorithm, KWise(2, 4000)), BitSource.from_seed(0)).ledger.bits == 12


def test_a_rejection_that_is_written_out_is_noticed_once_in_each_analysis():
    def skips(source):
        return source.bit() if source.bit() else (source.bit(), source.bit())

    stretched = stretch(skips, KWise(2, 7))
    for algorithm in stretched, stretched, lambda source: stretch(skips, KWise(2, 7))(source):
        with pytest.warns(IbcWarning, match="one run were . and of another") as caught:
            analyse(algorithm)
        assert len(caught) == 1


@pytest.mark.parametrize(
    ("sizes", "is_aligned"),
    [((1, 4), False), ((3, 3), False), ((1, 8), False), ((1, 3, 8, 2, 0, 2), True), ((1, 7), True)],
)
def test_a_draw_that_touches_more_words_than_it_needs_is_warned_of(sizes, is_aligned):
    stretched = stretch(lambda source: [source.word(n) for n in sizes], KWise(2, 9, 4))
    with contextlib.nullcontext() if is_aligned else pytest.warns(IbcWarning, match="inside one"):
        assert run(stretched, BitSource.from_seed(0)).ledger.bits == 8


def test_gauss_is_warned_of_unless_its_two_floats_are_one_word():
    def normals():
        return [random.gauss(0, 1) for _ in range(8)]

    with pytest.warns(IbcWarning, match="makes each two numbers of two words"):
        run(stretch(normals, KWise(2, 8, 53)), BitSource.from_seed(0))
    assert run(stretch(normals, KWise(2, 4, 106)), BitSource.from_seed(0)).ledger.bits == 212


def test_draws_after_the_return_are_named():
    lazy = stretch(lambda source: (source.bit() for _ in range(7)), KWise(2, 99))
    with pytest.raises(InputError, match="drew after it had returned"):
        analyse(lambda source: sum(lazy(source)))
    with pytest.warns(IbcWarning, match="returned an iterator"):
        run(stretch(lambda: map(random.getrandbits, [1]), KWise(2, 7)), BitSource.from_seed(0))


def test_an_error_names_its_seed():
    with pytest.raises(ZeroDivisionError, match="on the seed 000 of KWise"):
        analyse(stretch(lambda source: 1 / source.word(7), KWise(2, 7)))


def test_an_optional_argument_that_got_the_source_is_named():
    def sides():
        return random.getrandbits(30)

    stretched = stretch(lambda graph=None: sides(), KWise(2, 30))
    for tool in analyse, best_run:
        with pytest.raises(NotDeterministicError, match="`graph` got the source"):
            tool(stretched)
    with pytest.warns(IbcWarning, match="`graph` got the source"):
        run(stretched, BitSource.from_seed(0))


def test_a_best_score_that_is_kept_between_runs_is_noticed():
    scores = [0]
    with pytest.raises(NotDeterministicError, match="different keys"):
        best_run(lambda source: scores.append(source.word(6)) or max(scores))


def test_the_best_output_holds_the_users_own_objects():
    items = [object(), object()]
    best = best_run(lambda source: [items[source.bit()]], key=lambda pair: items.index(pair[0]))
    assert best.value == items[1:]


def test_the_best_output_is_one_that_the_key_has_not_used_up():
    best = best_run(lambda source: iter([source.bit(), source.bit()]), key=sum)
    assert list(best.value) == [1, 1]


def test_sizes_that_tie_need_no_order_of_their_cuts():
    best = best_run(lambda source: (source.bit(), {source.bit()}, object()))
    assert (best.value[:2], best.bits) == ((1, {0}), (1, 0))


@pytest.mark.parametrize("tool", [analyse, best_run, lambda x: run(x, BitSource.from_seed(0))])
def test_drawing_past_the_end_says_how_to_size_the_generator(tool):
    def swallows(source):
        with contextlib.suppress(Exception):
            return source.word(9)

    with pytest.raises(InputError, match=r"needs at least 9 bits, and has 7. Make words · width"):
        tool(stretch(swallows, KWise(2, 7)))
    with pytest.raises(InputError, match="Make the width at least"):
        tool(repeated(swallows, KWise(2, 7, 3)))
    with pytest.raises(InputError, match="past the end"):
        tool(stretch(lambda source: source.as_generator().random(100).sum(), KWise(2, 5000)))


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="a generator is a KWise"):
        stretch(lambda source: 0, 2)
    with pytest.raises(InputError, match="repeated takes a KWise"):
        repeated(lambda source: 0, SmallBias(0.5, 9))
    with pytest.raises(InputError, match="only bits can be stretched"):
        run(stretch(lambda source: source.number(), KWise(2, 99)), BitSource.from_seed(0))


@given(
    st.one_of(
        st.builds(dice_roller, st.integers(1, 20)),
        st.builds(rejection, st.integers(1, 20)),
        st.fractions(0, 1, max_denominator=20)
        .filter(lambda p: 0 < p < 1)
        .map(lambda p: coin(*p.as_integer_ratio())),
    )
)
def test_a_branch_knows_the_shortest_bits_for_each_answer(branch):
    lengths = collections.defaultdict(set)
    for bits in itertools.product((0, 1), repeat=6):
        source = BitSource.from_bits(bits + (0, 0, 1) * 20)
        lengths[branch.draw(source.word)].add(source.position)
    for answer in range(branch.ways):
        source = BitSource.from_bits(bits := branch.bits_for(answer))
        assert (branch.draw(source.word), source.position) == (answer, len(bits))
        assert len(bits) == min(lengths[answer])
    assert branch.takes_fixed_bits == (len(set().union(*lengths.values())) == 1)


@given(st.lists(st.integers(-5, 5), min_size=48, max_size=48))
def test_the_best_run_is_the_best_of_a_plain_list(table):
    def algorithm(source, f):
        first = source.below(3), source.bernoulli(0.3), source.as_random().randrange(2)
        return f(16 * first[0] + 8 * first[1] + 4 * first[2] + source.word(2))

    f = Oracle(table.__getitem__)
    for key in None, lambda x: -x:
        best = best_run(algorithm, f, key)
        assert (best.value, best.runs) == (max(table, key=key), 48)
        assert run(algorithm, f, BitSource.from_bits(best.bits)).value == best.value


def test_of_equal_runs_the_first_bits_are_kept_and_a_shared_array_is_not():
    shared = np.zeros(3, int)

    def fills(source):
        shared[:] = [source.bit() for _ in range(3)]
        return shared

    assert best_run(fills, key=lambda x: x[1]).bits == (0, 1, 0)
    assert best_run(lambda source: source.word(6) * 0).bits == (0,) * 6
    largest, _ = best_run(fills), best_run(fills, key=lambda x: -x.sum())
    assert largest.value.tolist() == [1, 1, 1]
    assert best_run(fills).to_dict() == {"value": [1, 1, 1], "bits": "111", "runs": 8}


@pytest.mark.parametrize(
    ("algorithm", "limits", "error", "message"),
    [
        (lambda source: [math.nan, 1][source.bit()], {}, InputError, "never NaN"),
        (lambda source: {source.bit()}, {}, InputError, "is the larger"),
        (lambda source: [None, 1][source.bit()], {}, InputError, "is the larger"),
        (lambda source: sum(source.bit() for _ in range(99)), {}, LimitError, "within max_bits"),
        (lambda: random.random(), {}, LimitError, "within max_runs"),
        (lambda source: source.bit() + source.bit(), {"max_runs": 3}, LimitError, "max_runs"),
        (stretch(lambda source: 0, KWise(4, 1000)), {}, LimitError, "the seed has 20 bits"),
        (lambda source: 0, {"max_run": 3}, InputError, "Did you mean"),
        (lambda source, _=None, n=itertools.count(): next(n), {}, NotDeterministicError, "keys"),  # noqa: B008
    ],
)
def test_no_best_is_given_unless_all_runs_were_compared(algorithm, limits, error, message):
    with pytest.raises(error, match=message):
        best_run(algorithm, **limits)


def test_derandomise_takes_the_limits_of_an_analysis():
    def ones(source):
        return sum(source.bit() for _ in range(6))

    def first_one(source):
        return next(n for n in itertools.count() if source.bit())

    assert run(derandomise(ones, 1, max_runs=64, time_limit=100)).value == 3
    with pytest.raises(LimitError, match="Raise max_runs"):
        run(derandomise(ones, 1, max_runs=20))
    with pytest.warns(IbcWarning, match="the probability 1/4"):
        assert run(derandomise(first_one, 1, max_bits=2)).value == Fraction(1, 3)
    steps = Algorithm(lambda *_: 0, lambda bits, _: len(bits) == 4, lambda bits, _: sum(bits))
    for limits in {"max_runs": 7}, {"max_bits": 3}, {"max_evaluations": 3}:
        with pytest.raises(LimitError):
            run(derandomise(steps, 4, **limits), Oracle(abs))
    assert run(derandomise(steps, 4, max_runs=16, max_bits=4), Oracle(abs)).value == 2
    with pytest.raises(InputError, match="unknown limit"):
        derandomise(ones, 1, max_run=1)
