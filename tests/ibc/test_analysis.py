import itertools
import math
import types
import warnings
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

from algorithms import derandomise
from ibc import (
    Algorithm,
    BitSource,
    Bounds,
    IbcError,
    IbcWarning,
    InfiniteCostError,
    InputError,
    NotDeterministicError,
    Oracle,
    RefinedAlgorithm,
    analyse,
    run,
    worst_case,
)
from ibc.sources import exact_choices
from problems import binary_sequences, one_random_number
from tests.support import first_one

IDENTITY = Oracle(lambda x: x)
LONG_EPS = np.finfo(np.longdouble).eps

pytestmark = pytest.mark.filterwarnings("ignore:the tree was cut")


def test_a_finite_tree_gives_the_exact_law_cost_and_error():
    algorithm = Algorithm(
        psi=lambda bits, values: sum(bits) + len(bits),
        tau=lambda bits, values: values[-1] >= 2,
        phi=lambda bits, values: Fraction(sum(values), 3),
    )
    analysis = analyse(algorithm, Oracle(lambda x: x, cost=lambda x: x))
    assert analysis.law == {Fraction(2, 3): 0.5, 1: 0.25, Fraction(4, 3): 0.25}
    assert analysis.unexplored == 0
    assert analysis.expected_cost.value == Fraction(11, 4)
    assert analysis.expected_bits.value == analysis.expected_evaluations.value == Fraction(3, 2)
    assert analysis.mean().value == Fraction(11, 12)
    assert analysis.central_moment(2).value == Fraction(11, 144)
    assert analysis.squared_error(1).value == Fraction(1, 12)
    assert analysis.error(1).value == math.sqrt(1 / 12)


def test_a_cut_tree_gives_bounds_and_never_a_number():
    analysis = analyse(first_one, IDENTITY, max_bits=10)
    assert analysis.unexplored == Fraction(1, 1024) == 1 - sum(analysis.law.values())
    assert analysis.expected_cost == Bounds(2 - Fraction(2, 1024), math.inf)
    assert analysis.mean() == Bounds(-math.inf, math.inf)
    mean = analysis.mean(outputs=(0, 1))
    assert mean.low < math.log(2) < mean.high == mean.low + Fraction(1, 1024)
    error = analysis.error(0, outputs=(0, 1))
    assert error.low < math.sqrt(math.pi**2 / 12 - math.log(2) ** 2 / 2) < error.high
    with pytest.raises(IbcError, match="only bounds"):
        _ = mean.value
    with pytest.raises(InputError, match="Widen"):
        analysis.mean(outputs=(0, 0.5))


@RefinedAlgorithm
def ruin(source, oracle):
    """A walk from 1 until it meets 0 or 4: an infinite tree that branches everywhere."""
    x = 1
    while 0 < x < 4:
        x += 2 * source.bit() - 1
    return oracle(x)


@pytest.mark.parametrize("algorithm", [ruin, ruin.to_algorithm(0)])
def test_a_walk_that_ends_early_has_taken_the_likeliest_paths(algorithm):
    analysis = analyse(algorithm, IDENTITY, max_runs=2000)
    assert 0 < analysis.unexplored == 1 - sum(analysis.law.values()) < 0.01
    assert analysis.law[4] < Fraction(1, 4) < analysis.law[4] + analysis.unexplored
    assert 2.9 < analysis.expected_bits.low < 3


def test_an_algorithm_that_never_stops_is_all_unexplored():
    endless = Algorithm.deterministic(len, lambda values: False, len)
    with pytest.warns(IbcWarning, match="no path stopped"):
        analysis = analyse(endless, IDENTITY, max_evaluations=50)
    assert (analysis.unexplored, analysis.expected_cost.low) == (1, 50)


def test_the_tree_may_be_deeper_than_the_recursion_limit():
    assert analyse(first_one, IDENTITY, max_bits=1500).unexplored == Fraction(1, 2**1500)


def impure():
    ticks = itertools.count()
    two = lambda bits, values: len(bits) == 2  # noqa: E731
    yield Algorithm(lambda b, v: 0, two, lambda b, v: next(ticks))
    yield Algorithm(lambda b, v: next(ticks), two, lambda b, v: v[0])
    yield Algorithm(lambda b, v: 0, lambda b, v: next(ticks) % 3 == 0, lambda b, v: 0)
    yield RefinedAlgorithm(lambda source, f: f(next(ticks) // 20 % 2) * 0 + source.word(6))
    yield RefinedAlgorithm(lambda source, oracle: source.word(1 + next(ticks) % 3) * 0)
    yield RefinedAlgorithm(
        lambda s, f: [f(0) for _ in range(next(ticks) // 2 % 2)].count(1) + s.bit()
    )


@pytest.mark.parametrize("algorithm", list(impure()))
def test_an_algorithm_that_differs_on_the_same_bits_is_noticed(algorithm):
    with pytest.raises(NotDeterministicError, match="same bits"):
        analyse(algorithm, IDENTITY)


def test_what_has_no_finite_law_is_refused():
    with pytest.raises(InputError, match="no tree"):
        analyse(one_random_number, IDENTITY)
    with pytest.raises(InfiniteCostError):
        analyse(first_one, Oracle(abs, lambda x: 1 if x > 0.2 else math.inf))
    with pytest.raises(InputError, match="finite real"):
        analyse(first_one, Oracle(lambda x: math.nan))


@pytest.mark.parametrize("m", [1, 2, 3])
def test_the_worst_case_of_sampling_a_sequence(m):
    sampling = RefinedAlgorithm(lambda s, f: Fraction(sum(f(s.word(2)) for _ in range(m)), m))
    worst = worst_case(sampling, binary_sequences(4))
    assert (worst.squared_error.value, worst.cost.value) == (Fraction(1, 4 * m), m)
    assert worst.hardest.solution == Fraction(1, 2)


def test_the_worst_case_of_reading_part_of_a_sequence():
    part = Algorithm.deterministic(len, lambda v: len(v) == 3, lambda v: Fraction(sum(v) + 1, 5))
    assert worst_case(part, binary_sequences(5)).squared_error.value == Fraction(1, 25)


def test_bounds_are_printed_and_rooted_outwards_at_any_size():
    assert (
        str(analyse(first_one, IDENTITY).mean((0, 1)))
        == "between 0.693147180559 and 0.693147180560"
    )
    for size in (1e-200, 1e200):
        constant = RefinedAlgorithm(lambda source, f, size=size: f(size))
        assert analyse(constant, IDENTITY).error(0).value == size


def test_an_algorithm_may_write_to_its_points_and_values():
    @RefinedAlgorithm
    def in_place(source, f):
        point = [0]
        value = f(point)
        for _ in range(2):
            point[0] += 1
            value += source.bit()
        return value[0]

    oracle = Oracle(lambda point: np.zeros(1))
    assert analyse(in_place, oracle).mean().value == 1
    assert run(derandomise(in_place.to_algorithm([0]), 3), oracle).value == 1
    assert run(in_place, oracle, BitSource.from_bits("11"), trace=True).trace[0].point == [0]


@pytest.mark.parametrize(
    ("output", "exact"),
    [
        (lambda: Decimal("0.1"), Fraction(1, 10)),
        (lambda: Decimal("1e400"), 10**400),
        (lambda: mpmath.fadd(-1, mpmath.ldexp(1, -90), exact=True), Fraction(1, 2**90) - 1),
        (lambda: np.longdouble(1) + LONG_EPS, 1 + Fraction(float(LONG_EPS))),
        (lambda: np.array([1 + LONG_EPS]), 1 + Fraction(float(LONG_EPS))),
        (lambda: sympy.Float(2**70 + 1, 40), 2**70 + 1),
        (lambda: np.uint64(2**64 - 1), 2**64 - 1),
    ],
)
def test_no_output_is_rounded_to_a_float(output, exact):
    algorithm = RefinedAlgorithm(lambda source, f: output() if source.bit() else 1)
    assert analyse(algorithm, IDENTITY).law == {exact: 0.5, 1: 0.5}
    assert run(derandomise(algorithm.to_algorithm(0), 1), IDENTITY).value * 2 == exact + 1


def test_a_random_real_is_compared_with_all_the_digits_of_a_number():
    real = BitSource.from_seed(4).real()
    below, above = (mpmath.fdiv(real.digits(99) + i, 2**99, prec=99) for i in (0, 1))
    assert (real > below, real < above, real < Decimal("inf")) == (True, True, True)


def test_an_algorithm_may_write_to_a_point_of_its_own_class_or_inside_a_tuple():
    def moving(source, f):
        point, place = types.SimpleNamespace(x=0), [0]
        for _ in range(2):
            f((point, place))
            point.x = place[0] = 1 + source.bit()
        return point.x

    assert analyse(moving, Oracle(len)).law == {1: 0.5, 2: 0.5}
    assert not run(moving, Oracle(len), BitSource.from_seed(0), repeat=True).uncounted


def test_a_cut_tree_warns_that_its_law_is_not_whole():
    with pytest.warns(IbcWarning, match="not whole.* 1/1024 "):
        analyse(first_one, IDENTITY, max_bits=10)
    with warnings.catch_warnings(action="error"):
        analyse(RefinedAlgorithm(lambda source, f: source.word(3)), IDENTITY, max_bits=3)


def test_a_bare_except_does_not_turn_a_cut_into_an_output():
    @RefinedAlgorithm
    def careless(source, f):
        try:
            return 1 if source.bit() else source.word(5)
        except:  # noqa: E722
            return -1

    analysis = analyse(careless, IDENTITY, max_bits=3)
    assert (analysis.law, analysis.unexplored) == ({1: 0.5}, 0.5)


def test_the_distance_counts_an_output_that_the_other_law_lacks():
    assert analyse(lambda source: source.below(3)).distance([0, 1]) == Fraction(1, 3)


def test_only_numbers_have_a_mean():
    assert analyse(lambda source: source.bit()).to_dict()["mean"] == "1/2"
    assert not analyse(lambda source: "HT"[source.bit()]).has_mean


def test_the_error_of_a_cut_tree_is_bounded_by_the_ends_of_the_range():
    with pytest.warns(IbcWarning, match="cut"):
        cut = analyse(lambda source: 3 + (source.bit() and source.bit()), max_bits=1)
    bounds = cut.squared_error(2, outputs=(3, 5))
    assert (bounds.low, bounds.high) == (1, Fraction(1 + 9, 2))


def test_a_branch_that_is_made_anew_is_the_same_step():
    def algorithm(source):
        exact_choices.dice_roller.cache_clear()
        return source.below(3)

    assert analyse(algorithm).probability(0) == Fraction(1, 3)


def test_the_limit_on_evaluations_starts_again_at_a_state():
    def algorithm(source, f):
        first = f(1)
        source.state(first)
        return first + f(2)

    assert analyse(algorithm, Oracle(abs), max_evaluations=1).law == {3: 1}
