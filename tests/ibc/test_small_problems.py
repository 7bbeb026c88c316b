"""Functions that are constant almost everywhere, and Lip₁ on the unit interval."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import wasserstein_distance

from algorithms import derandomise
from ibc import (
    Algorithm,
    BitSource,
    IbcError,
    InfiniteCostError,
    InputError,
    Ledger,
    RefinedAlgorithm,
    analyse,
    run,
)
from problems import AlmostConstant, QuadratureRule, adversary, one_random_number
from tests.support import first_one


@given(st.integers(0, 2**32))
def test_one_random_number_has_cost_1_and_error_0(seed):
    as_float = BitSource.from_seed(seed).number()
    oracle = AlmostConstant(7, {as_float: -1}, at_rationals=0).instance.oracle
    audit = run(one_random_number, oracle, BitSource.from_seed(seed))
    assert audit.value == 7
    assert audit.ledger == Ledger(random_numbers=1, evaluations=1, information_cost=1)
    with_a_float = RefinedAlgorithm(lambda source, f: f(source.number()))
    assert run(with_a_float, oracle, BitSource.from_seed(seed)).value == -1
    assert run(with_a_float, oracle, BitSource.from_seed(seed + 1)).value == 0


@RefinedAlgorithm
def bisecting(source, oracle):
    x = 0.5
    for k in range(2, 6):
        x += (1 if oracle(x) + source.bit() > 0 else -1) / 2**k
    return 1e6 * oracle(np.float64(x)) - 40


@RefinedAlgorithm
def patient(source, oracle):
    """Draws 159 bits, and then waits for a one."""
    value = sum(oracle(source.word(53) / 2**53) for _ in range(3)) / 3
    while not source.bit():
        pass
    return value


@pytest.mark.parametrize("bound", [0, 10, 1e12])
@pytest.mark.parametrize("algorithm", [QuadratureRule.midpoint(9).algorithm, bisecting, first_one])
@pytest.mark.filterwarnings("ignore:the tree was cut")
def test_the_adversary_beats_any_bound(algorithm, bound):
    fooling = adversary(algorithm, bound)
    instance = fooling.function.instance
    analysis = analyse(algorithm, instance.oracle)
    assert analysis.squared_error(instance.solution) == fooling.squared_error
    assert fooling.error.low > bound
    assert fooling.unexplored == analysis.unexplored == (algorithm is first_one) / 2**64


def test_the_adversary_accounts_for_a_tiny_explored_mass():
    fooling = adversary(patient, 5, max_runs=64)
    assert 0 < 1 - fooling.unexplored < 2**-150
    assert fooling.squared_error.low == (1 - fooling.unexplored) * fooling.function.constant**2 > 25
    assert fooling.squared_error.high == math.inf


def test_the_adversary_fools_every_run_of_plain_monte_carlo():
    sampling = RefinedAlgorithm(lambda s, f: sum(f(s.word(32) / 2**32) for _ in range(600)) / 600)
    fooling = adversary(sampling, 1e200, max_runs=16)
    assert fooling.error.low >= 1e200
    assert run(sampling, fooling.function.instance.oracle, BitSource.from_seed(1)).value == 0


def test_the_adversary_says_when_it_cannot_work():
    with pytest.raises(InputError, match="random reals"):
        adversary(one_random_number, 1)
    with pytest.raises(InfiniteCostError):
        adversary(Algorithm.deterministic(lambda v: 2, bool, sum), 1)
    with pytest.raises(IbcError, match="undecided"):
        adversary(RefinedAlgorithm(lambda source, f: source.word(200)), 1, max_bits=100)


@st.composite
def rules(draw):
    points = draw(st.lists(st.fractions(0, 1, max_denominator=50), min_size=1, max_size=6))
    shares = [draw(st.integers(1, 9)) for _ in points]
    return QuadratureRule(points, [Fraction(share, sum(shares)) for share in shares])


@given(rules())
def test_a_rules_worst_error_is_a_wasserstein_distance_and_is_attained(rule):
    grid = (np.arange(2000) + 0.5) / 2000
    distance = wasserstein_distance(
        np.array(rule.points, float), grid, np.array(rule.weights, float)
    )
    assert abs(rule.worst_error - distance) <= 1 / 8000 + 1e-12
    worst = rule.worst_instance
    assert abs(run(rule.algorithm, worst.oracle).value - worst.solution) == rule.worst_error
    values = [worst.oracle.function(Fraction(k, 40)) for k in range(41)]
    assert max(abs(np.diff(values))) <= Fraction(1, 40)
    assert rule.worst_error >= QuadratureRule.midpoint(len(rule.points)).worst_error


def test_the_midpoint_rule_has_error_one_over_4n_and_is_a_derandomisation():
    one_point = RefinedAlgorithm(lambda source, f: f(Fraction(2 * source.word(3) + 1, 16)))
    rule = QuadratureRule.of(derandomise(one_point.to_algorithm(Fraction(1, 16)), 3))
    assert rule == QuadratureRule.midpoint(8)
    assert rule.worst_error == Fraction(1, 32)
    assert QuadratureRule([0.5], [0.9]).worst_error == math.inf
    with pytest.raises(InputError, match="not linear"):
        QuadratureRule.of(Algorithm.deterministic(len, lambda v: len(v) == 2, max))
