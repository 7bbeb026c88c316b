"""The error analysis of Sections 3 and 4 of the paper, on real runs."""

import math

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binom

from algorithms import VARIANTS, Schedule, coupled_paths, multilevel, quantised_normal
from algorithms.normal import quantised_moments
from ibc import BitSource
from problems import CATALOGUE, load_problem
from tests.known_values import QUANTISED
from tests.support import FALSE_ALARM, SIGMAS, mean_and_error, named, scalar


def rounded(normals, q):
    """Y^(q) = Φ⁻¹ ∘ T^(q) ∘ Φ(Y)."""
    return quantised_normal(np.floor(ndtr(normals) * 2**q).astype(int), q)


@pytest.mark.parametrize("q", QUANTISED)
def test_remark_1_moments_of_the_quantised_normal(q):
    variance, squared_error = QUANTISED[q]
    values = quantised_normal(np.arange(2**q), q)
    assert math.fsum(values) == 0
    assert (values**2).mean() == pytest.approx(variance, abs=1e-12)
    assert (values**4).mean() < 3
    assert 1 - quantised_moments(q)[0] == pytest.approx(variance, abs=1e-12)
    assert quantised_moments(q)[1] == pytest.approx(squared_error, rel=1e-6)


def test_remark_1_rate_holds_for_every_q():
    ratios = [quantised_moments(q)[1] * 2**q * q for q in range(1, 53)]
    assert min(ratios) > 0.75
    assert max(ratios) < 1.75
    values = quantised_normal(np.arange(2**21), 21)
    assert quantised_moments(21)[0] == pytest.approx(1 - math.fsum(values**2) / 2**21, rel=1e-6)


@pytest.mark.parametrize("q", [1, 2, 4])
def test_remark_1_increments_of_a_run_are_centred_and_uncorrelated(q):
    """The end of a Brownian path has the variance of one increment only if they are."""
    for power, expected in ((1, 0), (2, QUANTISED[q][0])):
        result = multilevel(scalar(f"final(x)^{power}"), Schedule([20_000] * 4, q), "bit")
        assert abs(result.estimate - expected) <= SIGMAS * result.std_error + 1e-11


def test_a_coarse_increment_is_the_sum_of_two_fine_ones():
    normals = rounded(np.random.default_rng(0).standard_normal((5, 16, 1)), 3)
    fine, coarse = coupled_paths(load_problem("brownian-max"), normals)
    assert coarse == pytest.approx(fine[:, ::2], abs=1e-14)


@pytest.mark.parametrize("steps", [2, 16, 128])
@pytest.mark.parametrize("q", [2, 4, 6, 8])
def test_lemmas_2_to_5_the_strong_error_is_of_its_order_uniformly_in_m(q, steps):
    """For dX = −X/2 dt + (1 + sin(X)/4) dW. The band of constants is the same for every q and m.

    Over this range 2^−q/q changes by a factor of 256, and m by one of 64.
    """
    problem = scalar("0", drift="-x/2", diffusion="1 + sin(x)/4")
    normals = np.random.default_rng(q + steps).standard_normal((2**18 // steps, steps, 1))
    schemes = zip(
        coupled_paths(problem, normals), coupled_paths(problem, rounded(normals, q)), strict=True
    )
    for classical, random_bit in schemes:
        squares = (abs(classical - random_bit).max(axis=(1, 2))) ** 2
        ratio, error = mean_and_error(squares * 2**q * q)
        assert 0.8 - SIGMAS * error < ratio < 2.6 + SIGMAS * error


def test_coarse_and_fine_paths_differ_in_law():
    """With q = 1, E|X(1)| is z on one step, and z/√2 on a coarse step made of two fine ones."""
    z = quantised_normal(1, 1)
    normals = quantised_normal([[[0], [0]], [[0], [1]], [[1], [0]], [[1], [1]]], 1)
    _, coarse = coupled_paths(load_problem("brownian-max"), normals)
    assert abs(coarse[:, -1]).mean() == pytest.approx(z / 2**0.5)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    ("name", "c"), [("brownian-max", 1), ("call", 6), ("ornstein-uhlenbeck", 1)]
)
def test_theorems_6_to_8_the_error_is_at_most_c_times_eps(name, c, variant):
    """If the RMS error is at most c·ε, a run is off by 2c·ε with probability at most 1/4."""
    problem, runs = named(name), 60
    for eps in (0.25, 0.1, 0.04):
        result = multilevel(problem, Schedule.from_eps(eps), variant, replicates=runs)
        errors = (np.array(result.replicate_estimates) - problem.exact) / (c * eps)
        assert (abs(errors) > 2).sum() <= binom.isf(FALSE_ALARM, runs, 1 / 4)
        mean_square, error = mean_and_error(errors**2)
        assert mean_square <= 1 + SIGMAS * error


def test_level_0_of_the_call_matches_the_published_figures():
    """The `opre_l` example of the R package mlmc: mean 10.227 ± 0.013, variance 161.79."""
    result = multilevel(load_problem("call"), Schedule([10**6]), "classical")
    level = result.levels[0]
    assert abs(level.mean - 10.227) < SIGMAS * math.hypot(0.013, result.std_error)
    both_errors = level.variance * math.sqrt(2 * (level.kurtosis - 1) / 10**6)
    assert abs(level.variance - 161.79) < SIGMAS * both_errors


@pytest.mark.parametrize("name", [n for n in CATALOGUE if load_problem(n).exact is not None])
def test_the_catalogues_exact_values(name):
    """The bias beyond level 9 is at most 1/(√2 − 1) times that level's mean, at weak order ½."""
    problem = load_problem(name)
    schedule = Schedule([max(4000, 400_000 >> level) for level in range(10)])
    result = multilevel(problem, schedule, "classical", BitSource.from_seed(0))
    last = result.levels[-1]
    bias = (abs(last.mean) + SIGMAS * math.sqrt(last.variance / last.samples)) / (2**0.5 - 1)
    assert abs(result.estimate - problem.exact) < SIGMAS * result.std_error + bias
