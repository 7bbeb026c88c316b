import math
from fractions import Fraction

import numpy as np
import pytest

from ibc import InputError, Ledger, Oracle, Prices
from problems import grid_cost, least_cost, load_problem, path_oracle


def test_the_total_leaves_out_evaluations_and_never_wraps():
    ledger = Ledger(bits=np.int64(2**62), evaluations=5, information_cost=7) * 8
    assert ledger.total == 2**65 + 56
    assert Ledger.from_dict(ledger.to_dict()) == ledger


def test_prices_are_applied_afterwards_and_exactly():
    ledger = Ledger(bits=3, evaluations=2, drift_calls=1) + Ledger(bits=7)
    assert ledger.priced(Prices()) == ledger.total == 11
    assert ledger.priced(Prices(bits=0.1, evaluations=Fraction(1, 3))) == Fraction(8, 3)


@pytest.mark.parametrize(
    "make", [lambda: Ledger(bits=-1), lambda: Ledger(bits=1.5), lambda: Prices(bits=math.nan)]
)
def test_counts_and_prices_check_their_input(make):
    with pytest.raises(InputError):
        make()


@pytest.mark.parametrize("cost", [0, -1, 1.5, math.nan, "1", None, True])
def test_a_cost_is_a_natural_number_or_infinite(cost):
    assert Oracle(abs, lambda x: math.inf).price(0) == math.inf
    assert Oracle(abs, lambda x: np.float64(3)).price(0) == 3
    with pytest.raises(InputError, match="whole number of at least 1"):
        Oracle(abs, lambda x: cost).price(0)


@pytest.mark.parametrize(
    ("path", "on_its_grid", "least"),
    [
        ([0, 1, 2, 3, 4], 5, 2),
        ([0, 1, 2, 1, 0], 5, 3),
        ([0, 1, 0, 1, 2], 5, 5),
        ([[0, 0], [1, 5], [2, 0]], 3, 3),
        ([0, 1, 2, 3], math.inf, 2),
        ([0, 1, 0, 0], math.inf, math.inf),
    ],
)
def test_the_two_costs_of_a_path(path, on_its_grid, least):
    assert (grid_cost(path), least_cost(path)) == (on_its_grid, least)


def test_the_path_oracle_evaluates_f():
    oracle = path_oracle(load_problem("brownian-max"), least_cost)
    assert (oracle.function([0, 3, 1]), oracle.price([0, 1, 2])) == (3, 2)
