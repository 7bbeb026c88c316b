import json

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.stats.moments import Moments, Tally
from ibc import Ledger

values = st.lists(st.integers(-100, 100), min_size=1, max_size=30).map(lambda v: np.array(v) / 7)


@given(values, values)
def test_merged_moments_are_those_of_the_whole(a, b):
    whole = np.concatenate([a, b])
    sums = [((whole - whole.mean()) ** power).sum() for power in (2, 3, 4)]
    merged = attrs.astuple(Moments.of(a) + Moments.of(b))
    assert merged == pytest.approx((len(whole), whole.mean(), *sums), rel=1e-9, abs=1e-8)


def test_equal_values_have_exactly_no_spread_and_one_value_an_unknown_one():
    assert Moments.of(np.full(1001, 0.1)) + Moments.of(np.full(7, 0.1)) == Moments(1008, 0.1)
    assert Moments.of(np.array([0.1])).variance is None


def test_a_tally_is_stored_to_the_last_bit_even_if_it_overflows():
    tally = Tally.of(np.array([[0.1, 1e100, -3.0], [0.7, 0.2, 1e-9]]), Ledger(bits=3))
    assert tally.samples.kurtosis is None
    assert Tally.from_dict(tally.to_dict()) == tally


@given(values, values)
def test_a_search_keeps_the_outliers_through_merges_and_checkpoints(a, b):
    def tallied(values):
        return Tally.of(values[None], Ledger()).with_outliers(values[None])

    whole = tallied(np.tile(a, 5)) + tallied(np.tile(b, 5)) + tallied(np.array([1, np.inf]))
    stored = Tally.from_dict(json.loads(json.dumps(whole.to_dict())))
    assert (stored.tail, stored.lost_a_path) == (whole.tail, True)
    assert len(whole.tail) == min(128, 5 * (len(a) + len(b)))
    assert not tallied(np.array([1, np.nan])).lost_a_path
