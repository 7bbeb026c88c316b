import itertools
import math
import warnings
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms import (
    CostBoundError,
    Schedule,
    derandomise,
    derandomise_multilevel,
    multilevel,
    multilevel_algorithm,
    random_bit_lower_bound,
)
from ibc import (
    Algorithm,
    BitSource,
    IbcWarning,
    InputError,
    Ledger,
    LimitError,
    Oracle,
    RefinedAlgorithm,
    analyse,
    run,
)
from problems import load_problem, one_random_number, path_oracle
from tests.known_values import BITS_AND_FOURTH_MOMENTS, EXACT_MEAN, EXACT_VARIANCE
from tests.support import BIT_VARIANTS, first_one, named, through_the_maps

IDENTITY = Oracle(lambda x: x, cost=lambda x: 1)
POINTS = 5

pytestmark = pytest.mark.filterwarnings("ignore:derandomising dropped", "ignore:the cost bound")


def test_the_first_one_algorithm():
    deterministic = derandomise(first_one, cost_bound=2)
    for _ in range(2):
        audit = run(deterministic, IDENTITY)
        assert audit.value == 131 / 180
        assert audit.ledger == Ledger(evaluations=8, information_cost=8)


@st.composite
def adaptive(draw, costs, depth):
    """An algorithm whose points, stopping and output all depend on earlier bits and values."""
    table = st.lists(st.integers(0, 30), min_size=11, max_size=11)
    points, stops, outputs, longest = draw(table), draw(table), draw(table), draw(depth)

    def mix(bits, values):
        return (sum(b << i for i, b in enumerate(bits)) + 3 * sum(values) + len(bits)) % 11

    algorithm = Algorithm(
        lambda b, v: [points[mix(b, v)] % POINTS],  # a list, so not hashable
        lambda b, v: len(b) >= longest or stops[mix(b, v)] % 3 > 0,
        lambda b, v: Fraction(outputs[mix(b, v)], 7) + v[-1],
    )
    f = draw(st.lists(st.integers(-4, 4), min_size=POINTS, max_size=POINTS))
    c = draw(st.lists(costs, min_size=POINTS, max_size=POINTS))
    return algorithm, Oracle(lambda x: f[x[0]], lambda x: c[x[0]])


def literal_sum(algorithm, oracle, k):
    """The outputs of the lemma's set B_f, over {0,1}^(2k), and the nodes that are within budget."""
    outputs, nodes = [], {}
    for omega in itertools.product((0, 1), repeat=2 * k):
        values, spent = (), 0
        for n in range(1, 2 * k + 1):
            point = algorithm.psi(omega[:n], values)
            spent += oracle.cost(point)
            if spent > 2 * k:
                break
            nodes[omega[:n]] = oracle.cost(point)
            values += (oracle.function(point),)
            if algorithm.tau(omega[:n], values):
                outputs.append(algorithm.phi(omega[:n], values))
                break
    return outputs, nodes


@settings(max_examples=200)
@given(
    adaptive(st.sampled_from([1, 1, 1, 2, 3, 7, math.inf]), st.integers(1, 12)), st.integers(2, 8)
)
def test_derandomise_equals_the_literal_sum_or_says_that_the_bound_is_false(pair, halves):
    (algorithm, oracle), k = pair, math.ceil(halves / 2)
    outputs, nodes = literal_sum(algorithm, oracle, k)
    deterministic = derandomise(algorithm, halves / 2)
    if 2 * len(outputs) < 4**k:
        with pytest.raises(CostBoundError, match="cost bound was false") as caught:
            run(deterministic, oracle)
        assert caught.value.kept == Fraction(len(outputs), 4**k)
        return
    audit = run(deterministic, oracle)
    assert audit.value == sum(outputs) / len(outputs)
    assert audit.ledger == Ledger(evaluations=len(nodes), information_cost=sum(nodes.values()))
    assert audit.ledger.information_cost <= 2 * 4**k - 2 <= 2 * k * 4**k


@settings(max_examples=200)
@given(adaptive(st.sampled_from([1, 1, 2, 9]), st.integers(1, 7)), st.fractions(-9, 9))
def test_the_error_and_cost_bounds_of_the_lemma(pair, solution):
    algorithm, oracle = pair
    analysis = analyse(algorithm, oracle)
    cost, squared = analysis.expected_cost.value, analysis.squared_error(solution).value
    audit = run(derandomise(algorithm, cost), oracle)
    assert (audit.value - solution) ** 2 <= 2 * squared <= 4 * squared
    assert audit.ledger.information_cost <= 2 * (cost + 1) * 4 ** (cost + 1)


@given(adaptive(st.integers(1, 2), st.integers(1, 3)))
def test_the_result_is_a_true_psi_tau_phi(pair):
    algorithm, oracle = pair
    deterministic = derandomise(algorithm, 3)
    assert run(through_the_maps(deterministic), oracle, trace=True) == run(
        deterministic, oracle, trace=True
    )


def test_called_by_hand_the_maps_use_the_cost_function_given():
    values = (1, 0.5, 0.5, 1)
    assert not derandomise(first_one, 2).tau((), values)
    assert derandomise(first_one, 2, cost=lambda x: 2).phi((), values) == pytest.approx(5 / 6)


def test_the_sharper_cost_bound_is_attained():
    full = Algorithm(lambda b, v: 0, lambda b, v: len(b) == 6, lambda b, v: sum(b))
    audit = run(derandomise(full, 3), IDENTITY)
    assert (audit.value, audit.ledger.information_cost) == (3, 2 * 4**3 - 2)


def test_a_deep_tree_does_not_hit_the_recursion_limit():
    audit = run(derandomise(first_one, 1000), IDENTITY)
    assert (audit.value, audit.ledger.evaluations) == (pytest.approx(math.log(2)), 4000)


@pytest.mark.parametrize(
    "arguments", [(one_random_number, 1), (abs, 1), (first_one, 0), (first_one, math.inf)]
)
def test_what_cannot_be_derandomised_is_refused(arguments):
    with pytest.raises(InputError):
        derandomise(*arguments)


@pytest.mark.parametrize("cost", [1, 2, 10, 400])
def test_theorem_12_never_claims_more_than_the_lemma_allows(cost):
    bound = random_bit_lower_bound(2 * (cost + 1) * 4 ** (cost + 1))
    assert (cost + 1) * math.log(4) / (1 + math.log(4)) - 1 < bound <= cost
    assert random_bit_lower_bound(math.inf) == math.inf


@pytest.mark.parametrize("variant", BIT_VARIANTS)
@pytest.mark.parametrize("name", ["call", "oscillator"])
def test_a_variant_in_the_model_agrees_with_the_engines(name, variant):
    problem, schedule = named(name), Schedule([5, 3, 2], 2)
    result = multilevel(problem, schedule, variant, BitSource.from_seed(7))
    refined = multilevel_algorithm(problem, schedule, variant)
    audit = run(refined, path_oracle(problem), BitSource.from_seed(7))
    assert audit.value == pytest.approx(result.estimate, abs=1e-12)
    assert audit.ledger == result.ledger
    for strict in (refined.to_algorithm(), through_the_maps(refined.to_algorithm())):
        padded = run(strict, path_oracle(problem), BitSource.from_seed(7))
        assert padded.value == audit.value
        assert padded.ledger.bits == padded.ledger.evaluations


@pytest.mark.parametrize("variant", BIT_VARIANTS)
def test_the_variants_share_mean_and_variance_but_not_fourth_moments(variant):
    both = derandomise_multilevel(load_problem("brownian-max"), Schedule([9, 2], 1), variant)
    bits, fourth = BITS_AND_FOURTH_MOMENTS[variant]
    moments = (both.mean, both.variance, both.fourth_central_moment)
    assert moments == pytest.approx((EXACT_MEAN, EXACT_VARIANCE, fourth), rel=1e-12)
    assert both.random_ledger.bits == bits
    assert both.deterministic_ledger == (both.random_ledger - Ledger(bits=bits)) * 2**bits
    assert both.random_error**2 == pytest.approx(both.deterministic_error**2 + EXACT_VARIANCE)


def test_the_batched_enumeration_is_the_general_walk():
    problem, schedule = load_problem("brownian-max"), Schedule([9, 2], 1)
    both = derandomise_multilevel(problem, schedule, "toeplitz")
    refined, oracle = multilevel_algorithm(problem, schedule, "toeplitz"), path_oracle(problem)
    analysis = analyse(refined, oracle)
    moments = [float(analysis.central_moment(order).value) for order in (2, 4)]
    assert moments == pytest.approx([both.variance, both.fourth_central_moment], rel=1e-12)


def test_the_batched_derandomisation_is_the_lemmas():
    problem, schedule = load_problem("brownian-max"), Schedule([2, 1], 1)
    both = derandomise_multilevel(problem, schedule, "bit")
    strict, oracle = (
        multilevel_algorithm(problem, schedule, "bit").to_algorithm(),
        path_oracle(problem),
    )
    audit = run(derandomise(strict, analyse(strict, oracle).expected_cost.value), oracle)
    assert audit.value == pytest.approx(both.mean, rel=1e-12)


def test_too_many_bit_strings_are_refused_with_their_cost():
    with pytest.raises(LimitError, match=r"534·2\^7524 evaluations"):
        derandomise_multilevel(load_problem("call"), Schedule.from_eps("1/4"))


def test_the_dropped_mass_is_reported():
    with pytest.warns(IbcWarning, match="dropped .* probability 1/16") as caught:
        run(derandomise(first_one, 2), IDENTITY)
    assert len(caught) == 1


def test_padding_is_named_when_it_makes_the_bound_false():
    def one_place(bits):
        return RefinedAlgorithm(lambda source, f: f(source.word(bits))).to_algorithm(0)

    with pytest.raises(CostBoundError, match="Padding is the cause"):
        run(derandomise(one_place(3), 1), IDENTITY)
    with pytest.warns(IbcWarning, match="false.* at least 2. Padding is the cause.* at least 1 "):
        assert run(derandomise(one_place(2), 1), IDENTITY).value == 1.5
    with warnings.catch_warnings(action="error"):
        assert run(derandomise(one_place(2), 2), IDENTITY).value == 1.5
