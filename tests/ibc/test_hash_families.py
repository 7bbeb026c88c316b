import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibc import (
    Collision,
    Construction,
    InputError,
    LimitError,
    check_affine,
    check_independence,
    worst_collision,
)


def polynomials(modulus, degree):
    def hashes(seed):
        return [sum(a * x**i for i, a in enumerate(seed)) % modulus for x in range(modulus)]

    return Construction(hashes, seeds=[modulus] * (degree + 1), values=modulus)


@pytest.mark.parametrize(("prime", "degree"), [(5, 1), (7, 2), (5, 3)])
def test_polynomials_over_a_prime_field_are_as_independent_as_their_degree(prime, degree):
    rows = [[[x**i for i in range(degree + 1)]] for x in range(prime)]
    for k in (degree + 1, degree + 2):
        counted = check_independence(polynomials(prime, degree), k)
        by_rank = check_affine(rows, k, modulus=prime)
        assert counted.uniform == by_rank.uniform is True
        assert counted.independent == by_rank.independent == (k == degree + 1)
    assert counted.witness.members == by_rank.witness.members == tuple(range(k))
    assert counted.witness.probability == prime * counted.witness.expected


def test_lines_modulo_6_are_not_pairwise_independent():
    assert check_independence(polynomials(6, 1)).witness.members == (0, 2)
    assert worst_collision(polynomials(6, 1)) == Collision(members=(0, 3), probability=0.5)


def test_rank_modulo_a_large_prime():
    prime = 2**521 - 1
    lines = [[[x, 1]] for x in (0, 2, 2**200)]
    assert check_affine(lines, modulus=prime).independent
    assert check_affine([*lines, [[prime + 2, 1]]], modulus=prime).witness.members == (1, 3)


matrices = st.lists(st.lists(st.integers(-7, 7), min_size=3, max_size=3), min_size=1, max_size=2)


@given(st.lists(matrices, min_size=2, max_size=3), st.sampled_from([3, 5, 6, 7, 9]), st.booleans())
def test_rank_agrees_with_enumeration_for_any_modulus(members, modulus, mutual):
    def family(seed):
        return [(np.array(matrix) @ seed + 1) % modulus for matrix in members]

    k, sizes = None if mutual else 2, [modulus ** len(matrix) for matrix in members]
    counted = check_independence(Construction(family, values=sizes, seeds=[modulus] * 3), k)
    by_rank = check_affine(members, k, modulus=modulus)
    assert by_rank.uniform == counted.uniform
    assert by_rank.independent == (counted.independent if counted.uniform else None)


@pytest.mark.parametrize("batched", [False, True])
def test_multiply_shift_keeps_its_promise_but_is_not_pairwise_independent(batched):
    keys = np.arange(256)
    family = Construction(
        lambda a: a * keys % 256 >> 5, seeds=[range(1, 256, 2)], values=8, batched=batched
    )
    assert worst_collision(family).probability == Fraction(2, 8)
    assert check_independence(family).independent is False


def test_carter_and_wegmans_family_is_universal():
    family = Construction(
        lambda s: [(s[0] * x + s[1]) % 13 % 4 for x in range(13)], seeds=[range(1, 13), 13]
    )
    assert worst_collision(family).probability == Fraction(4 * 3 + 3 * 3 * 2, 13 * 12)


VALUES = st.sampled_from([0, 1, -(2**63), 2**64, 2**64 + 1])


@given(st.lists(st.lists(VALUES, min_size=4, max_size=4), min_size=1, max_size=11), st.booleans())
def test_the_worst_pair_is_that_of_a_plain_count(table, batched):
    def count(pair):
        return sum(row[pair[0]] == row[pair[1]] for row in table)

    pair = max(itertools.combinations(range(4), 2), key=count)
    rows = np.array(table, object)
    family = Construction(
        lambda s: rows[s[:, 0] if batched else s[0]], seeds=[len(table)], batched=batched
    )
    assert worst_collision(family) == Collision(
        members=pair, probability=Fraction(count(pair), len(table))
    )


def test_a_seed_may_be_any_object():
    permutations = Construction(lambda s: s[0], seeds=[itertools.permutations("abc")], values=3)
    assert worst_collision(permutations).probability == 0
    assert check_independence(permutations, 1).uniform


@pytest.mark.parametrize(
    ("error", "call"),
    [
        (InputError, lambda: Construction(list, values=2)),
        (InputError, lambda: Construction(list, 2, 2, seeds=[2])),
        (InputError, lambda: Construction(list, seeds=range(5))),
        (InputError, lambda: Construction(list, seeds=[[]])),
        (InputError, lambda: check_independence(Construction(list, seeds=[2, 2]))),
        (InputError, lambda: worst_collision(Construction(list, 1))),
        (InputError, lambda: check_affine([[[1]]], modulus=1)),
        (LimitError, lambda: check_affine([[[1]]], modulus=2**200 + 1)),
        (LimitError, lambda: worst_collision(Construction(list, seeds=[2**64, 2]))),
        (LimitError, lambda: worst_collision(Construction(lambda b: b * 1000, 12))),
    ],
)
def test_bad_or_oversized_families_are_refused(error, call):
    with pytest.raises(error):
        call()
