"""The error analysis of Sections 3 and 4 of the paper, on real runs."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import binom, norm

from algorithms import VARIANTS, Schedule, coupled_paths, multilevel, quantised_normal
from algorithms.noise.normal import quantised_moments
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
    """E(Y − Y^(q))² = c·2^−q/q, where c rises from its value at q = 1 to a limit.

    Beyond y ≈ √(2q·ln 2) the tail is exponential with the rate y. So the j-th cell from an end adds
    2^−q/y² times the integral of ln²(u/(j + ½)) over j < u < j + 1. What that leaves out
    is of relative order ln q/q, which is 4% at q = 100.
    """
    cells = sum(quad(lambda u, j=j: math.log(u / (j + 0.5)) ** 2, j, j + 1)[0] for j in range(500))
    limit = 2 * cells / (2 * math.log(2))
    ratios = [quantised_moments(q)[1] * 2**q * q for q in range(1, 53)]
    z = norm.isf(1 / 4)
    assert ratios[0] == pytest.approx(2 * (1 - 2 * math.sqrt(2 / math.pi) * z + z * z))
    assert all(ratios[0] <= ratio < 1.04 * limit for ratio in ratios)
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
    """For dX = −X/2 dt + b(X) dW with b = 1 + sin(X)/4, in units of δ = E(Y − Y^(q))².

    The gap is Z + D, with Z the martingale Σ (b·ΔW − b′·ΔW′) and |D| ≤ ½·sup|gap|·t. From above,
    Doob's inequality and Gronwall's lemma give E sup gap² ≤ 2·4·2·(5/4)²·δ·e^(3/2). From below,
    sup|gap| ≥ |Z(1)|/(3/2), and ‖Z(1)‖ ≥ (3/4)·√δ − ‖sup gap‖/4, so E sup gap² ≥ (3/7)²·δ.
    Over this range δ changes by a factor of 180 and m by one of 64. A sharper check follows.
    """
    problem = scalar("0", drift="-x/2", diffusion="1 + sin(x)/4")
    for ratio, error in strong_errors(problem, q, steps):
        assert (3 / 7) ** 2 - SIGMAS * error < ratio < 25 * math.exp(1.5) + SIGMAS * error


@pytest.mark.parametrize("steps", [2, 128])
@pytest.mark.parametrize("q", [2, 5, 8])
def test_for_brownian_motion_the_strong_error_lies_within_doobs_inequality(q, steps):
    """The gap is a martingale that ends with the variance δ, so E sup gap² is between δ and 4δ."""

    def holds(bits):
        found = strong_errors(load_problem("brownian-max"), q, steps, bits)
        return all(1 - SIGMAS * error < ratio < 4 + SIGMAS * error for ratio, error in found)

    assert holds(q)
    assert not holds(q + 3)


def strong_errors(problem, q, steps, bits=None):
    """E sup gap²/δ with its standard error, for fine and for coarse paths on words of `bits`."""
    normals = np.random.default_rng(q + steps).standard_normal((2**18 // steps, steps, 1))
    classical, cut = (coupled_paths(problem, y) for y in (normals, rounded(normals, bits or q)))
    return [
        mean_and_error(abs(one - other).max(axis=(1, 2)) ** 2 / quantised_moments(q)[1])
        for one, other in zip(classical, cut, strict=True)
    ]


def test_coarse_and_fine_paths_differ_in_law():
    """With q = 1, E|X(1)| is z on one step, and z/√2 on a coarse step made of two fine ones."""
    z = quantised_normal(1, 1)
    normals = quantised_normal([[[0], [0]], [[0], [1]], [[1], [0]], [[1], [1]]], 1)
    _, coarse = coupled_paths(load_problem("brownian-max"), normals)
    assert abs(coarse[:, -1]).mean() == pytest.approx(z / 2**0.5)


def error_constant(name, eps):
    """The c of the error bound c·ε, from the proof's three parts, for f in Lip₁.

    With Var ≤ κ²·2^−ℓ·max(ℓ, 1) on every level, N_ℓ makes the sampling error at most κ·ε. κ is
    the deviation of f on level 0, which the finer levels of these problems stay far below.
    The Euler bias is at most κ·2^(−L/2)·√L ≤ 1.2·κ·ε, and that from q at most κ·2·2^(−q/2)/√q.
    """
    kappa = {"brownian-max": 0.584, "call": 12.72, "ornstein-uhlenbeck": 0.5}[name]
    finest = Schedule.from_eps(eps).finest_level
    bias = kappa * 2 ** (-finest / 2) * (finest**0.5 + 2 / finest**0.5) / eps
    return math.hypot(kappa, bias)


def too_many_large_errors(name, eps, variant, schedule, runs=60):
    """If the RMS error is at most c·ε, a run is off by 2c·ε with probability at most 1/4."""
    problem = named(name)
    result = multilevel(problem, schedule, variant, replicates=runs)
    errors = np.array(result.replicate_estimates) - problem.exact
    large = abs(errors) > 2 * error_constant(name, eps) * eps
    return large.sum() > binom.isf(FALSE_ALARM, runs, 1 / 4)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", ["brownian-max", "call", "ornstein-uhlenbeck"])
def test_theorems_6_to_8_the_error_is_at_most_c_times_eps(name, variant):
    for eps in (0.25, 0.12):
        assert not too_many_large_errors(name, eps, variant, Schedule.from_eps(eps))


@pytest.mark.parametrize("name", ["brownian-max", "call", "ornstein-uhlenbeck"])
def test_that_bound_rejects_the_schedule_of_a_larger_eps(name):
    assert too_many_large_errors(name, 0.004, "bit", Schedule.from_eps(0.25))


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
