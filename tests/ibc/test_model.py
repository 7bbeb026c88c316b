import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibc import (
    Algorithm,
    BitSource,
    BudgetError,
    Draw,
    Evaluation,
    InfiniteCostError,
    InputError,
    Ledger,
    Oracle,
    RefinedAlgorithm,
    run,
)
from tests.support import first_one, through_the_maps

IDENTITY = Oracle(lambda x: x, cost=lambda x: 1)


def test_a_run_gives_the_value_the_ledger_and_the_trace():
    audit = run(first_one, IDENTITY, BitSource.from_bits([0, 0, 1]), trace=True)
    assert audit.value == 1 / 3
    assert audit.ledger == Ledger(bits=3, evaluations=3, information_cost=3)
    assert audit.trace[-3:] == (
        Evaluation(0.5, 0.5, 1),
        Draw("bits", 1),
        Evaluation(1 / 3, 1 / 3, 1),
    )
    assert len(audit.trace) == 6


def test_the_maps_see_tuples_of_the_papers_lengths():
    seen = []

    def watch(result):
        return lambda bits, values: seen.append((bits, values)) or result(bits)

    algorithm = Algorithm(watch(len), watch(lambda bits: len(bits) == 2), watch(sum))
    run(algorithm, IDENTITY, BitSource.from_bits("10"))
    assert seen == [((1,), ()), ((1,), (1,)), ((1, 0), (1,)), ((1, 0), (1, 2)), ((1, 0), (1, 2))]


def test_points_need_not_be_hashable():
    algorithm = Algorithm.deterministic(lambda v: np.ones(len(v) + 2), lambda v: len(v) == 2, sum)
    audit = run(algorithm, Oracle(np.sum, len))
    assert (audit.value, audit.ledger) == (5, Ledger(evaluations=2, information_cost=5))


def test_a_point_of_infinite_cost_stops_the_run_before_f_is_called():
    asked = []
    oracle = Oracle(asked.append, lambda x: 2 if x > 0.4 else math.inf)
    with pytest.raises(InfiniteCostError, match="infinite cost") as caught:
        run(first_one, oracle, BitSource.from_bits("0001"))
    assert caught.value.ledger == Ledger(bits=3, evaluations=2, information_cost=4)
    assert asked == [1, 0.5]


@pytest.mark.parametrize(("limit", "bits"), [({"budget": 2}, 3), ({"max_bits": 2}, 2)])
def test_nothing_is_paid_past_a_budget(limit, bits):
    assert run(first_one, IDENTITY, BitSource.from_bits("01"), **limit).value == 0.5
    with pytest.raises(BudgetError) as caught:
        run(first_one, IDENTITY, BitSource.from_bits("001"), **limit)
    assert caught.value.ledger == Ledger(bits=bits, evaluations=2, information_cost=2)


def test_an_algorithm_may_draw_random_numbers():
    algorithm = Algorithm(
        lambda u, y: u[-1], lambda u, y: len(y) == 4, lambda u, y: y, draws="numbers"
    )
    audit, source = run(algorithm, IDENTITY, BitSource.from_seed(1)), BitSource.from_seed(1)
    assert audit.value == tuple(source.number() for _ in range(4))
    assert audit.ledger == Ledger(random_numbers=4, evaluations=4, information_cost=4)


def test_a_random_real_reveals_as_many_digits_as_a_comparison_needs():
    source = BitSource.from_seed(4)
    x, y = source.real(), source.real()
    below = Fraction(BitSource.from_seed(4).real().digits(1000), 2**1000)
    assert below < x < below + Fraction(1, 2**1000)
    assert x not in (below, float(x), y)
    assert (x < y) == (float(x) < float(y))
    assert 0 <= x <= x < math.inf
    assert (source.ledger, source.position) == (Ledger(random_numbers=2), 128)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(first_one, IDENTITY), "needs a source"),
        (lambda: run(first_one, abs, BitSource.from_seed()), "expected an Oracle"),
        (lambda: run(abs, IDENTITY), "expected an algorithm"),
        (lambda: run(Algorithm.deterministic(len, lambda v: None, len), IDENTITY), "tau must"),
        (lambda: Algorithm(len, 1, len), "tau must be a function"),
        (lambda: Algorithm(len, len, len, draws="bit"), "Did you mean 'bits'"),
        (lambda: RefinedAlgorithm(min).to_algorithm(), "padding"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


def scripted(script):
    """Draws and evaluates as the script says, but leaves out a step after an odd sum."""

    @RefinedAlgorithm
    def algorithm(source, oracle):
        seen = []
        for action in script:
            if sum(seen) % 2 and action == 3:
                continue
            seen.append(oracle(1 + sum(seen)) if action % 2 else source.word(action // 2 + 1))
        return seen

    return algorithm


@given(st.lists(st.integers(0, 4), max_size=10), st.integers(0, 1000))
def test_remark_10_both_forms_give_the_same_value_on_the_same_bits(script, seed):
    oracle = Oracle(lambda x: x * x % 7, lambda x: 1 + x % 3)
    refined = run(scripted(script), oracle, BitSource.from_seed(seed), trace=True)
    converted = scripted(script).to_algorithm(padding=0)
    audit = run(converted, oracle, BitSource.from_seed(seed), trace=True)
    assert audit == run(through_the_maps(converted), oracle, BitSource.from_seed(seed), trace=True)
    assert audit.value == refined.value
    assert [type(event) for event in audit.trace] == [Draw, Evaluation] * audit.ledger.bits
    padding = audit.ledger.evaluations - refined.ledger.evaluations
    assert audit.ledger.information_cost == refined.ledger.information_cost + padding
    assert 0 <= padding <= max(1, refined.ledger.bits)


def test_a_long_refined_run_calls_the_function_once_in_either_form():
    calls = []

    @RefinedAlgorithm
    def walk(source, oracle):
        calls.append(1)
        return sum(oracle(source.bit()) for _ in range(100_000))

    audits = [run(a, IDENTITY, BitSource.from_seed()) for a in (walk, walk.to_algorithm(0))]
    assert audits[0] == audits[1]
    assert (audits[0].ledger.bits, len(calls)) == (100_000, 2)


def test_a_handler_in_the_users_function_does_not_upset_the_maps():
    @RefinedAlgorithm
    def careful(source, oracle):
        try:
            return oracle(source.word(2))
        except Exception:
            return -1

    algorithm = through_the_maps(careful.to_algorithm(0))
    assert run(algorithm, IDENTITY, BitSource.from_bits("11")).value == 3
