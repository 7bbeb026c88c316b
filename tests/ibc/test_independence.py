"""The checkers, and with them the paper's properties (I) to (IV) and the lemma of Appendix A."""

import itertools
import subprocess
import sys
from fractions import Fraction

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms import VARIANTS, Schedule, check_pair, check_rows, row_construction, strategies
from algorithms.costs.shapes import PathShape
from algorithms.noise.rows import Stretch
from algorithms.noise.variants import variant_named
from algorithms.row_checks.enumeration import Layout
from ibc import BitSource, Construction, InputError, LimitError, check_affine, check_independence
from tests.literal import literal_rows
from tests.support import BIT_VARIANTS, PAIRWISE_VARIANTS


def words_of(bits, q):
    return [int("".join(map(str, bits[i : i + q])), 2) for i in range(0, len(bits), q)]


def bakhvalov(n, q, combine=lambda a, b: a + b + 1, second=lambda n, j: n + j):
    def family(bits):
        g = words_of(bits, q)
        return [combine(g[i], g[second(n, j)]) % 2**q for i in range(n) for j in range(n)]

    return Construction(family, 2 * n * q, 2**q)


@pytest.mark.parametrize(("n", "q"), [(1, 4), (2, 1), (2, 3), (3, 2), (4, 1)])
def test_the_lemma_of_appendix_a(n, q):
    found = check_independence(bakhvalov(n, q))
    assert (found.uniform, found.independent, found.witness) == (True, True, None)
    assert found.method == "enumeration"


def test_bakhvalovs_family_is_3_wise_and_not_4_wise_independent():
    assert check_independence(bakhvalov(3, 2), k=3).independent
    witness = check_independence(bakhvalov(3, 2), k=4).witness
    assert witness.members == (0, 1, 3, 4)
    assert (witness.probability, witness.expected) == (Fraction(1, 64), Fraction(1, 256))


def test_broken_constructions_are_caught():
    twice = check_independence(bakhvalov(2, 2, second=lambda n, j: n))
    assert (twice.uniform, twice.independent, twice.witness.members) == (True, False, (0, 1))
    product = check_independence(bakhvalov(2, 2, combine=lambda a, b: a * b))
    assert (product.uniform, product.independent) == (False, False)


def test_independence_does_not_need_uniformity_nor_uniformity_all_that_occurs():
    found = check_independence(Construction(lambda b: [b[0] & b[1], [b[2], "x"]], 3, 2))
    assert (found.uniform, found.independent) == (False, True)
    assert attrs.astuple(found.witness) == ((0,), (0,), Fraction(3, 4), Fraction(1, 2))
    assert not check_independence(Construction(lambda b: b, 2, [2, 4])).uniform


@pytest.mark.parametrize("variant", BIT_VARIANTS)
@given(data=st.data(), d=st.integers(1, 2))
def test_whole_rows_are_uniform_and_pairwise_independent_across_levels(variant, data, d):
    """A uniform row is (II) and (IV). Pairs within a level are (III)."""
    schedule = data.draw(strategies.small_schedules(variant, 12, d))
    counted, by_rank = (
        check_rows(schedule, variant, noises=d, method=m) for m in ("enumeration", "rank")
    )
    assert (
        (counted.uniform, counted.pairwise) == (by_rank.uniform, by_rank.pairwise) == (True, True)
    )
    assert by_rank.mutual in (counted.mutual, None)
    assert counted.mutual or variant != "bit"


@pytest.mark.parametrize("variant", ["bit", "bakhvalov", "bakhvalov-log"])
@given(data=st.data())
def test_property_i_whole_levels_are_independent(variant, data):
    schedule = data.draw(strategies.small_schedules(variant, 12))
    rows, edges = row_construction(schedule, variant), np.cumsum(schedule.samples)[:-1]

    def levels(bits):
        parts = np.split(rows.function(bits), edges, axis=1)
        return np.stack([np.unique(p, axis=0, return_inverse=True)[1].ravel() for p in parts], 1)

    assert check_independence(Construction(levels, rows.bits, 1, batched=True), k=None).independent


@pytest.mark.parametrize("variant", PAIRWISE_VARIANTS)
@pytest.mark.parametrize("samples", [5, 7, 11])
def test_counts_that_are_no_square_and_no_power_of_two(variant, samples):
    report = check_rows(Schedule([samples], 2), variant)
    assert (report.pairwise, report.mutual, report.method) == (True, False, "enumeration")
    assert 3 <= len(report.witness.members) <= 4


@pytest.mark.parametrize("variant", BIT_VARIANTS)
@given(data=st.data())
def test_the_enumerated_rows_are_those_of_the_definition(variant, data):
    schedule = data.draw(strategies.small_schedules(variant, 20))
    construction = row_construction(schedule, variant)
    bits = data.draw(strategies.bit_strings(construction.bits))
    levels = literal_rows(variant, schedule.samples, schedule.q, 1, BitSource.from_bits(bits))
    rows = [
        int("".join(f"{w:0{schedule.q}b}" for w in row), 2) for level in levels for row in level
    ]
    assert construction.function(np.array([bits])).tolist() == [rows]


@given(strategies.constructions(max_bits=10))
def test_the_strategy_of_constructions(construction):
    assert check_independence(construction).independent


REAL_SIZE = Schedule([10**6, 999_983, *[1000] * 23, 20], 25)


@pytest.mark.parametrize("variant", VARIANTS)
@given(strategies.row_pairs(REAL_SIZE))
def test_pairs_at_real_size_by_rank(variant, pair):
    found = check_pair(REAL_SIZE, variant, *pair, noises=2)
    assert (found.uniform, found.independent, found.method) == (True, True, "rank")
    assert check_pair(REAL_SIZE, variant, pair[0], pair[0]).independent is False


@pytest.mark.parametrize("variant", VARIANTS)
def test_all_pairs_at_real_size_by_rank(variant):
    report = check_rows(REAL_SIZE, variant)
    assert (report.uniform, report.pairwise, report.method) == (True, True, "rank")
    assert report.mutual == variant_named(variant).independent


@pytest.mark.parametrize("method", ["enumeration", "rank"])
@pytest.mark.parametrize(
    ("variant", "damage"),
    [
        ("bakhvalov", lambda r: attrs.evolve(r, second=r.second * 0 + r.second[0])),
        ("bakhvalov", lambda r: attrs.evolve(r, second=r.second * 0)),
        ("toeplitz", lambda r: attrs.evolve(r, first=r.first[:, 1:])),
        (
            "toeplitz",
            lambda r: attrs.evolve(
                r, stretches=(r.stretches[0], attrs.evolve(r.stretches[1], stride=0))
            ),
        ),
        ("bit", lambda r: attrs.evolve(r, stretches=(Stretch(0, 0, r.count),))),
    ],
)
def test_both_methods_catch_damaged_row_making(variant, damage, method, monkeypatch):
    schedule = Schedule([4], 2)
    layout = Layout.of(PathShape(1), schedule, variant)
    (rows,) = layout.levels
    broken = attrs.evolve(rows, rule=lambda start, count: damage(rows.recipe(start, count)))
    monkeypatch.setattr(Layout, "of", lambda *_: attrs.evolve(layout, levels=(broken,)))
    report = check_rows(schedule, variant, method=method)
    assert not (report.uniform and report.pairwise)


matrices = st.lists(st.lists(st.integers(-3, 4), min_size=3, max_size=3), min_size=1, max_size=2)


@given(st.lists(matrices, min_size=2, max_size=3), st.integers(1, 3), st.sampled_from([2, None]))
def test_rank_agrees_with_enumeration_on_any_affine_map(members, q, k):
    def family(bits):
        return [(np.array(matrix) @ words_of(bits, q) + 1) % 2**q for matrix in members]

    sizes = [2 ** (q * len(matrix)) for matrix in members]
    counted, by_rank = (
        check_independence(Construction(family, 3 * q, sizes), k),
        check_affine(members, k),
    )
    assert by_rank.uniform == counted.uniform
    assert by_rank.independent == (counted.independent if counted.uniform else None)


@pytest.mark.parametrize(
    "call",
    [
        lambda: check_independence(Construction(tuple, 25, 2)),
        lambda: check_independence(Construction(lambda b: b * 100, 20, 2)),
        lambda: check_independence(Construction(lambda b: b[: 1 + b[0]], 3, 2)),
        lambda: check_independence(Construction(sum, 3, 2)),
        lambda: check_independence(Construction(lambda b: b / 2, 3, 2, batched=True)),
        lambda: check_affine([[[0.5]]]),
        lambda: check_affine([[{0, 1}], [{2, 3}]]),
        lambda: check_independence(Construction(lambda b: {"x": b[0]}, 1, 2)),
        lambda: check_pair(Schedule([4], 2), "bit", (0, 0), (0, 4)),
        lambda: check_rows(Schedule.from_eps("1e-4")),
        lambda: check_rows(Schedule.from_eps("1e-30")),
    ],
)
def test_bad_or_oversized_questions_are_refused(call):
    with pytest.raises((InputError, LimitError)):
        call()


def test_heavy_libraries_load_only_when_they_are_used():
    code = "import sys; from algorithms import *; from problems import *; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"hypothesis", "numba", "scipy", "sympy", "matplotlib", "distributed", "rich"}
    assert not heavy & set(loaded.stdout.split())


@pytest.mark.parametrize(
    "member",
    [
        lambda b: (1 - 2 * b[:, 0]) * 2**62 + b[:, -1],
        lambda b: b[:, -1] - 2**62 if b[0, 0] else (b[:, -1] + 2**62).astype(np.uint64) * 2 + 1,
    ],
)
def test_large_members_of_both_signs_are_not_rounded(member):
    def family(b):
        first = member(b)
        return np.stack([first, b[:, -1].astype(first.dtype)], 1)

    found = check_independence(Construction(family, 15, [4, 2], batched=True))
    assert (found.uniform, found.independent) == (True, False)


def test_a_construction_may_write_every_batch_to_one_array():
    out = np.empty((1 << 14, 2), int)

    def family(b):
        out[: len(b)] = b[:, [0, -1]] - 1
        return out[: len(b)]

    found = check_independence(Construction(family, 15, 2, batched=True))
    assert (found.uniform, found.independent) == (True, True)


def test_members_that_cannot_be_counted_get_no_verdict():
    ticks = itertools.count()
    for member in (lambda: float("nan"), object, lambda: next(ticks) % 5):
        with pytest.raises(InputError, match=r"NaN|other members"):
            check_independence(Construction(lambda b, member=member: [b[0], member()], 2, 2))


def test_check_affine_takes_its_members_from_an_iterator():
    assert check_affine(iter([[[1, 0]], [[1, 0]]])).independent is False
