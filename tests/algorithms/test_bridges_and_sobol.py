"""Bridges, graded words and Sobol' rows, against known values and their definitions."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, qmc

from algorithms import (
    VARIANTS,
    CostLimitError,
    Schedule,
    check_rows,
    compare,
    derandomise_multilevel,
    diagnose,
    estimate,
    multilevel,
    plan,
    replay,
)
from algorithms.costs.shapes import shape_of
from algorithms.levels.schedule import Batch, batches_of
from algorithms.noise import sobol
from algorithms.noise.bridges import BROWNIANS
from algorithms.noise.rows import Block, read_words
from algorithms.noise.variants import variant_named
from ibc import BitSource, IbcError, InputError
from problems import load_problem
from tests.known_values import GRADED_BITS, GRADED_ROWS, PATH_RUNS
from tests.support import ENGINES, FALSE_ALARM, SIGMAS, dense, named, scalar

pytestmark = pytest.mark.filterwarnings("ignore::ibc.IbcWarning")
COMBINATIONS = [
    pair
    for pair in itertools.product([*VARIANTS, "sobol"], BROWNIANS)
    if pair != ("classical", "graded")
]


def rows_of(variant, brownian, schedule, d=1):
    source, shape = BitSource.from_seed(1), shape_of(d, variant, brownian)
    for rows in variant_named(variant).draw(source, batches_of(schedule), schedule.q, shape):
        widths = [each.bits for each in rows.format.segments for _ in range(each.words)]
        yield read_words(source.stream, Block(rows, 0, rows.batch.samples)) >> (
            64 - np.uint64(widths)
        )


@pytest.mark.parametrize("variant", GRADED_ROWS)
def test_known_graded_words(variant):
    levels = rows_of(variant, "graded", Schedule([5, 3, 2], 2))
    assert [row for level in levels for row in level.tolist()] == GRADED_ROWS[variant]


@pytest.mark.parametrize("eps", GRADED_BITS)
def test_known_graded_plans(eps):
    plans = {v: plan(Schedule.from_eps(eps), v, brownian="graded") for v in GRADED_BITS[eps]}
    assert {variant: each.ledger.bits for variant, each in plans.items()} == GRADED_BITS[eps]
    assert {each.q for each in plans.values()} == {2}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", PATH_RUNS, ids=str)
def test_known_runs(case, engine):
    (name, variant, brownian, scheme, q), (bits, means) = case, PATH_RUNS[case]
    options = {"brownian": brownian, "scheme": scheme, "engine": engine}
    schedule = Schedule([19, 8, 5, 1, 3], q)
    result = multilevel(named(name), schedule, variant, BitSource.from_seed(1), **options)
    assert [level.mean for level in result.levels] == pytest.approx(means, abs=1e-11)
    assert result.ledger.bits == bits


@given(
    combination=st.sampled_from(COMBINATIONS),
    samples=st.lists(st.integers(1, 40), min_size=1, max_size=9),
    q=st.integers(1, 36),
    d=st.integers(1, 3),
)
def test_the_counted_ledger_is_the_plan_and_the_engines_agree(combination, samples, q, d):
    (variant, brownian), schedule = combination, Schedule(samples, q)
    a, b = (
        multilevel(dense(2, d), schedule, variant, engine=e, brownian=brownian) for e in ENGINES
    )
    planned = plan(schedule, variant, noises=d, brownian=brownian).levels
    assert tuple(x.ledger for x in a.levels) == tuple(x.ledger for x in b.levels) == planned
    assert [x.mean for x in a.levels] == pytest.approx([x.mean for x in b.levels], abs=1e-11)


@pytest.mark.parametrize(("variant", "brownian"), COMBINATIONS)
def test_paths_that_span_many_tiles_and_slabs(variant, brownian, monkeypatch):
    monkeypatch.setattr("algorithms.engines.compiled.engine._SLAB_WORDS", 1 << 12)
    monkeypatch.setattr("algorithms.engines.compiled.engine._OWN_ROWS_BITS", 1 << 13)
    schedule, options = Schedule([300] + [1] * 8 + [21], 3), {"brownian": brownian}
    a, b = (
        multilevel(named("oscillator"), schedule, variant, engine=e, **options) for e in ENGINES
    )
    assert a.ledger == b.ledger == plan(schedule, variant, noises=3, **options).ledger
    assert [x.mean for x in a.levels] == pytest.approx([x.mean for x in b.levels], abs=1e-11)


def all_paths(brownian, level, q):
    """The fine and coarse increments of every row of a level."""
    increments = BROWNIANS[brownian]
    widths = [part.bits for part in increments.parts(level, q) for _ in range(part.normals)]
    cells = np.indices([2**bits for bits in widths], np.uint64).reshape(len(widths), -1).T
    made, _ = increments.make((cells << (64 - np.uint64(widths)))[..., None], q, 2.0, level > 0)
    return [each[..., 0] for each in made]


def law(paths):
    values, counts = np.unique(paths.round(12), axis=0, return_counts=True)
    return values.tolist(), (counts / len(paths)).tolist()


@pytest.mark.parametrize("level", [1, 2])
@pytest.mark.parametrize("brownian", BROWNIANS)
def test_over_all_rows_a_bridge_telescopes_and_has_the_covariance_of_brownian_motion(
    brownian, level
):
    (fine, coarse), below = all_paths(brownian, level, 2), all_paths(brownian, level - 1, 2)[0]
    is_bridge = brownian != "steps"
    assert (law(coarse) == law(below)) == is_bridge
    covariance = fine.T @ fine / len(fine)
    assert np.allclose(covariance, np.eye(2**level) * 2 / 2**level, rtol=0, atol=1e-12) == is_bridge


def test_graded_increments_are_not_independent():
    fine, _ = all_paths("graded", 1, 2)
    assert abs((fine[:, 0] ** 2 * fine[:, 1] ** 2).mean() - 1) > 0.1


@pytest.mark.parametrize("variant", ["bit", "toeplitz", "sobol"])
def test_the_derandomised_sum_is_the_mean_on_the_finest_level(variant):
    fine, _ = all_paths("graded", 1, 1)
    expected = np.maximum(fine.cumsum(axis=1).max(axis=1), 0).mean()
    problem = scalar("pathmax(x)", horizon=2)
    both = derandomise_multilevel(problem, Schedule([2, 2], 1), variant, brownian="graded")
    assert both.mean == pytest.approx(expected, abs=1e-14)


def test_graded_words_of_two_bits_converge_to_the_right_value():
    """Euler's bias on level 9 is below 0.001. Without the division by σ it would be 0.21."""
    schedule = Schedule([4 * 10**6 >> level for level in range(10)], 2)
    result = multilevel(load_problem("call"), schedule, "bit", brownian="graded")
    assert abs(result.estimate - 10.450584) < SIGMAS * result.std_error + 0.001 < 0.1


def test_a_graded_schedule_whose_longest_word_passes_a_float_is_only_planned():
    schedule = Schedule([1] * 4, 47)
    assert plan(schedule, "bit", brownian="graded").longest_word == 53
    with pytest.raises(CostLimitError, match="longest word has 53 bits"):
        multilevel(load_problem("call"), schedule, brownian="graded")
    with pytest.raises(InputError, match="Use bridge"):
        plan(schedule, "classical", brownian="graded")


@pytest.mark.parametrize("variant", ["bakhvalov", "toeplitz"])
@pytest.mark.parametrize("method", ["enumeration", "rank"])
def test_graded_rows_are_pairwise_independent_and_sobols_are_not(variant, method):
    schedule, options = Schedule([3, 1], 1), {"brownian": "graded", "method": method}
    assert check_rows(schedule, variant, **options).pairwise
    report = check_rows(schedule, "sobol", **options)
    assert (report.uniform, report.pairwise, report.witness.members) == (
        True,
        False,
        ((0, 0), (0, 1)),
    )


@given(start=st.integers(0, 200), count=st.integers(1, 56), word=st.integers(0, 300))
def test_the_points_are_scipys(start, count, word):
    theirs = qmc.Sobol(304, scramble=False).random(256)[start : start + count, word : word + 4]
    assert np.array_equal(sobol.points(start, count, 0, word, 4) / 2.0**64, theirs)


def test_far_points_and_dimensions():
    engine = qmc.Sobol(sobol.DIMENSIONS, scramble=False)
    theirs = engine.fast_forward(4099).random(2)
    ours = sobol.points(4099, 2, 0, 0, sobol.DIMENSIONS + 5) / 2.0**64
    assert np.array_equal(ours, np.hstack([theirs, theirs[:, :5]]))
    late = qmc.Sobol(40, scramble=False).fast_forward(2**22 + 12345).random(1)
    assert np.array_equal(sobol.points(2**22 + 12345, 1, 0, 0, 40) / 2.0**64, late)


@given(m=st.integers(1, 9), word=st.integers(0, 300))
def test_scrambled_points_are_as_even_as_plain_ones(m, word):
    """Each digit changes by a rule of those before it. So the same points share a cell."""
    plain, mixed = (sobol.points(0, 2**m, 0, word, 2, scrambled=s) for s in (False, True))
    for digits in itertools.product(range(1, m + 1), repeat=2):
        cells = [each >> (64 - np.array(digits, np.uint64)) for each in (plain, mixed)]
        counts = {len(np.unique(each, axis=0)) for each in (*cells, np.hstack(cells))}
        assert len(counts) == 1


def test_the_points_of_a_search_meet_a_thin_band_under_every_shift():
    """Plain points lie on a lattice. A band between its lines has many of them, or none."""
    shape, batch = shape_of(2, "sobol"), Batch(0, 64 * 1024, False)
    rows = sobol.draw_shifts(source := BitSource.from_seed(), batch, 30, shape, 64)
    x, y = (read_words(source.stream, Block(rows, 0, batch.samples)) / 2.0**64).T
    fine_digits = (x * 1024 % 1).reshape(-1, 64)
    # Each shift has 1,024 points, which a scramble spreads over the 8 parts of their cells.
    assert ((fine_digits < 1 / 8).sum(axis=0) == 128).all()
    assert (np.ptp((y * 1024 % 1).reshape(-1, 64), axis=0) > 0.5).all()


def test_sobols_interval_is_unknown_with_one_replicate_and_holds_with_many():
    problem, schedule, source = (
        scalar("max(final(x), 0)"),
        Schedule([256], 30),
        BitSource.from_seed(),
    )
    single = multilevel(problem, schedule, "sobol")
    assert single.std_error is single.interval.low is None
    runs = [multilevel(problem, schedule, "sobol", source, replicates=32) for _ in range(200)]
    misses = sum(not r.interval.low < (2 * math.pi) ** -0.5 < r.interval.high for r in runs)
    assert misses <= binom.isf(FALSE_ALARM, 200, 0.05)
    assert (
        max(r.std_error for r in runs) < multilevel(problem, schedule, replicates=32).std_error / 5
    )


@pytest.mark.parametrize(
    "options",
    [{"variant": "sobol"}, {"variant": "sobol", "brownian": "steps"}, {"brownian": "graded"}],
)
def test_estimates_and_runs_keep_their_choices_in_records_and_checkpoints(options, tmp_path):
    problem = load_problem("asian")
    for name, run in {
        "run": lambda **o: multilevel(problem, Schedule.from_eps(0.1), **options, **o),
        "estimate": lambda **o: estimate(problem, 0.02, **options, **o),
    }.items():
        files = {"record": tmp_path / f"{name}.json", "checkpoint": tmp_path / name}
        result = run(**files)
        assert result == run(**files) == run(workers=1) == replay(files["record"]).result
        assert result.brownian == options.get("brownian", "bridge")
    assert abs(result.estimate - 5.7630881) < 0.2  # ten tolerances


def test_reports_take_the_new_choices():
    options = {
        "variants": ["classical", "sobol"],
        "brownians": ["bridge", "graded"],
        "replicates": 2,
    }
    (found,) = compare(load_problem("call"), [0.25], **options)
    assert [row.label for row in found.variants] == [
        "classical, bridge",
        "sobol, bridge",
        "sobol, graded",
    ]
    assert (found.variants[2].ledger.bits, found.derandomised.of) == (494, "sobol, graded")
    report = diagnose(scalar("abs(final(x))"), finest_level=2, q=1, probes=[1], brownian="graded")
    assert abs(report.words[0].mismatch) < SIGMAS * report.words[0].mismatch_error


def test_the_direction_numbers_have_a_second_way_and_then_a_clear_error(monkeypatch):
    table = sobol._from_the_table(200)

    def moved(dimensions):
        raise FileNotFoundError

    monkeypatch.setattr(sobol, "_from_the_table", moved)
    assert (sobol._directions(200) == table).all()
    monkeypatch.setattr(sobol, "_from_the_engine", moved)
    with pytest.raises(IbcError, match="scipy's table"):
        sobol._directions(200)
