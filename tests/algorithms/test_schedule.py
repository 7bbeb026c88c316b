import math
from fractions import Fraction

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms import Schedule, plan
from ibc import InputError, LimitError
from tests.known_values import PLANS
from tests.support import BIT_VARIANTS


@pytest.mark.parametrize("eps", PLANS)
def test_known_plans(eps):
    finest, samples, weighted, bits = PLANS[eps]
    schedule = Schedule.from_eps(eps)
    assert schedule.finest_level == schedule.q == finest
    assert sum(schedule.samples) == samples
    assert sum(k * n for k, n in enumerate(schedule.samples, 1)) == weighted
    assert tuple(plan(schedule, variant).ledger.bits for variant in BIT_VARIANTS) == bits


def test_a_seventh_is_exact_where_floats_are_not():
    assert Schedule.from_eps("1/7").samples == (490, 245, 245, 184, 123, 77, 46, 27, 16, 9)
    assert math.ceil(10 * (1 / 7) ** -2) != 490


@given(st.fractions(0, Fraction(1, 2), max_denominator=10**40).filter(lambda e: 0 < 2 * e < 1))
def test_the_finest_level_is_the_least_that_suffices(eps):
    finest = Schedule.from_eps(eps).finest_level
    with mpmath.workdps(200):
        inverse = mpmath.mpf(eps.denominator**2) / eps.numerator**2
        needed = inverse * mpmath.log(inverse, 2) * (1 - mpmath.mpf(10) ** -190)
        assert 2 ** (finest - 1) < needed <= 2**finest


def test_a_level_is_decided_however_near_the_boundary():
    hair = Fraction(1, 10**80)
    levels = [Schedule.from_eps(Fraction(1, 4) + k * hair).finest_level for k in (1, 0, -1)]
    assert levels == [6, 6, 7]


def test_a_tiny_eps_can_be_planned():
    planned = plan(Schedule.from_eps("1e-30"), "toeplitz")
    assert planned.q == 207
    assert planned.ledger.bits == 2 * 207 * 2**207 + sum(planned.schedule.samples).bit_length() - 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Schedule.from_eps(0.5), "between 0 and 1/2"),
        (lambda: Schedule.from_eps(0), "between 0 and 1/2"),
        (lambda: Schedule([4], 0), "1..52"),
        (lambda: Schedule([4], 53), "1..52"),
        (lambda: Schedule([4, 0], 3), "N_1"),
        (lambda: Schedule([], 3), "at least one level"),
        (lambda: Schedule([1] * 5000, 3), "limit"),
        (lambda: Schedule.from_eps("1e-501"), "limit"),
        (lambda: plan(Schedule([4]), "bit"), "needs q"),
        (lambda: plan(Schedule([4], 1), "bakvalov"), "Did you mean 'bakhvalov'"),
    ],
)
def test_bad_schedules_are_refused(make, message):
    with pytest.raises((InputError, LimitError), match=message):
        make()
