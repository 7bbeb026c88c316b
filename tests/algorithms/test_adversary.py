"""The adversary of Theorem 15: its f, its run and its error bar."""

import itertools
import math

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms import (
    VARIANTS,
    Schedule,
    multilevel,
    multilevel_algorithm,
    plan,
)
from algorithms.adversary.fooling import fool
from algorithms.adversary.nearest_path import NearestPath
from algorithms.reports.adversary import fool_multilevel
from ibc import (
    Algorithm,
    BitSource,
    InputError,
    LimitError,
    NonFiniteError,
    NotDeterministicError,
    Oracle,
    run,
)
from problems import LevelProblem, SDEProblem, load_problem
from problems.sde.path_oracle import grid_cost
from tests.support import SIGMAS, named, scalar

BROWNIAN = load_problem("brownian-max")
SMALL = Schedule([30, 12, 6, 3], 5)
QUICK = {"replicates": 2, "reference_level": 7}

seeds = st.integers(0, 2**32)


def distance(one, other):
    """The supremum norm of the difference, at every breakpoint of either path."""
    grids = [np.linspace(0, 1, len(path)) for path in (one, other)]
    times = np.concatenate(grids)
    gaps = [
        np.interp(times, grids[0], a) - np.interp(times, grids[1], b)
        for a, b in zip(one.T, other.T, strict=True)
    ]
    return np.linalg.norm(gaps, axis=0).max()


def walks(seed, count, states, steps=(1, 2, 3, 4, 7, 16, 64, 100, 1024)):
    generator = np.random.default_rng(seed)
    return [
        generator.normal(size=(m + 1, states)).cumsum(axis=0) / math.sqrt(m)
        for m in generator.choice(steps, count)
    ]


def at_zero(source, f):
    return f([0, 0])


@settings(max_examples=25)
@given(seeds, st.sampled_from([1, 2, 15, 16, 17, 33, 150]), st.integers(1, 3))
def test_the_search_finds_what_a_plain_one_finds(seed, count, states):
    nodes = walks(seed, count, states)
    f = NearestPath(nodes + nodes[:3])
    assert f.distinct == count
    assert {f(node) for node in nodes} == {0}
    for path in walks(seed + 1, 3, states):
        assert f(path) == pytest.approx(min(distance(path, node) for node in nodes), rel=1e-10)


@pytest.mark.parametrize("place", [1, 333, 4095])
def test_a_spike_at_one_breakpoint_is_seen_in_the_path_and_in_the_node(place):
    flat, spike = np.zeros((2, 2)), np.zeros((4097, 2))
    spike[place] = 3, 4
    assert NearestPath([flat])(spike) == NearestPath([spike])(flat) == 5


@settings(max_examples=15)
@given(seeds, st.integers(1, 3), st.sampled_from([1e-6, 0.1, 1]))
def test_f_is_lipschitz_with_constant_one(seed, states, size):
    f, paths = NearestPath(walks(seed, 60, states)), walks(seed + 1, 4, states)
    paths += [path + size * np.sin(np.arange(path.size)).reshape(path.shape) for path in paths]
    for one, other in itertools.combinations(paths, 2):
        assert abs(f(one) - f(other)) <= distance(one, other) + 1e-12


@pytest.mark.parametrize(
    ("name", "variant", "brownian"),
    [
        *(("brownian-max", variant, None) for variant in (*VARIANTS, "sobol")),
        ("oscillator", "toeplitz", "graded"),
        ("exit-time", "bit", "bridge"),
    ],
)
def test_the_fixed_bits_answer_zero_when_they_are_run_and_others_do_not(
    name, variant, brownian, recwarn
):
    problem, how = named(name), {"brownian": brownian}
    fooled = fool_multilevel(problem, SMALL, variant, BitSource.from_seed(5), **how, **QUICK)
    assert not recwarn
    assert fooled.ledger == plan(SMALL, variant, problem=problem, **how).ledger
    assert fooled.nodes == fooled.ledger.evaluations
    hard = attrs.evolve(problem, functional=lambda paths: np.array([*map(fooled.f, paths)]))
    fixed, *fresh = multilevel(
        hard, SMALL, variant, BitSource.from_seed(5), replicates=3, **how
    ).replicate_estimates
    assert fixed == fooled.value == 0
    assert fresh == list(fooled.random_values)
    assert 0 not in fresh
    assert fooled.deterministic_error == fooled.true_value > fooled.margin
    misses = np.array(fresh) - fooled.true_value
    assert fooled.random_error == pytest.approx(math.sqrt(np.mean(misses**2)))
    own = multilevel(problem, SMALL, variant, BitSource.from_seed(5), engine="numpy", **how)
    assert fooled.own_value == own.estimate


def test_a_variant_as_an_algorithm_is_fooled_alike():
    algorithm = multilevel_algorithm(BROWNIAN, SMALL, "toeplitz")
    direct = fool_multilevel(BROWNIAN, SMALL, "toeplitz", **QUICK)
    assert direct.own_error == abs(direct.own_value - BROWNIAN.exact)
    assert fool(algorithm, BROWNIAN, **QUICK) == attrs.evolve(
        direct, own_value=None, own_error=None
    )


def test_an_adaptive_algorithm_keeps_its_answer_for_zero():
    algorithm = Algorithm.deterministic(
        psi=lambda values: [0, sum(values), len(values) - 2],
        tau=lambda values: len(values) == 5 or values[-1] > 0,
        phi=lambda values: 7 + sum(values),
    )
    fooled = fool(algorithm, BROWNIAN, **QUICK)
    assert (fooled.nodes, fooled.random_error) == (5, None)
    assert run(algorithm, Oracle(fooled.f, grid_cost)).value == fooled.value == 7
    assert fooled.deterministic_error == 7 - fooled.true_value


def test_any_grid_serves_under_a_cost_that_allows_it_and_a_reused_array_is_copied():
    def thirds(source, f):
        path = np.zeros(4)
        for path[1] in (1, 2, 2):
            f(path)
        return 0

    fooled = fool(thirds, BROWNIAN, cost=lambda path: 1, **QUICK)
    assert (fooled.nodes, fooled.distinct_nodes, fooled.ledger.information_cost) == (3, 2, 3)
    assert fooled.f([0, 0]) == 1


def test_the_true_value_takes_out_the_bias_of_the_grid():
    """With the one node 0, E f(X) = E sup |W| = √(πT/2). 2⁷ steps alone give 0.1 too little."""
    fooled = fool(at_zero, scalar("final(x)", horizon=4), reference_level=7)
    exact, allowed = math.sqrt(2 * math.pi), SIGMAS * fooled.std_error
    assert abs(fooled.true_value - exact) < allowed + 0.02  # for the terms of order h
    assert fooled.discretisation == pytest.approx(0.5826 * math.sqrt(4 / 128), rel=0.3)
    assert fooled.margin > fooled.discretisation + 1.96 * fooled.std_error
    assert allowed + 0.02 < 0.1


def test_the_margin_covers_an_equation_whose_bias_falls_faster():
    growth = SDEProblem.from_callables(
        x0=1, drift=lambda x: x, diffusion=lambda x: 0 * x, f=lambda x: x[:, -1], batched=True
    )
    fooled = fool(at_zero, growth, reference_level=8)
    assert fooled.std_error == 0
    assert 0 < abs(fooled.true_value - math.e) < fooled.margin < 0.05


def test_a_problem_whose_own_f_is_undefined_still_has_an_adversary():
    fooled = fool_multilevel(scalar("log(final(x))"), SMALL, **QUICK)
    assert (fooled.value, fooled.own_value) == (0, None)


def test_state_between_runs_is_noticed():
    calls = itertools.count()
    for algorithm in (lambda _, f: 0 * f([0, next(calls)]), lambda _, f: f([0, 0]) + next(calls)):
        with pytest.raises(NotDeterministicError):
            fool(algorithm, BROWNIAN)


@pytest.mark.parametrize(
    ("algorithm", "error", "words"),
    [
        (lambda source, f: 0, InputError, "never evaluates"),
        (lambda source, f: f(np.zeros((2, 2))), InputError, r"\(steps \+ 1, 1\)"),
        (lambda source, f: f([0, math.nan]), NonFiniteError, "infinite or NaN"),
        (lambda source, f: [f([0, 0])], InputError, "one number"),
        (lambda source, f: f([0, 0]) + math.inf, NonFiniteError, "returned inf"),
        (lambda source, f: f([0, 1e200]), NonFiniteError, "overflows"),
        (lambda source, f: f(np.zeros(2**17 + 1)), LimitError, "steps of a path"),
    ],
)
def test_a_bad_algorithm_gets_a_reason(algorithm, error, words):
    with pytest.raises(error, match=words):
        fool(algorithm, BROWNIAN, **QUICK)


def test_an_algorithm_that_never_stops_on_zero_meets_the_limit(monkeypatch):
    def until_positive(source, f):
        while not f([0, 0]):
            pass

    monkeypatch.setattr("algorithms.adversary.fooling.MAX_NODES", 50)
    with pytest.raises(LimitError, match="would reach 51"):
        fool(until_positive, BROWNIAN)


@pytest.mark.parametrize(
    ("problem", "schedule", "more", "error"),
    [
        (BROWNIAN, Schedule.from_eps(0.02), {}, LimitError),
        (BROWNIAN, Schedule.from_eps("1e-100"), {}, LimitError),
        (named("heston"), Schedule.from_eps(0.03), {}, LimitError),
        (BROWNIAN, Schedule([1] * 18, 2), {}, LimitError),
        (BROWNIAN, Schedule([1] * 12 + [5000], 2), {}, LimitError),
        (BROWNIAN, SMALL, {"replicates": 0}, InputError),
        (BROWNIAN, SMALL, {"reference_level": 6}, InputError),
        (LevelProblem(max, words=abs, cost=abs), SMALL, {}, InputError),
    ],
)
def test_a_refusal_comes_before_any_bit_is_drawn(problem, schedule, more, error):
    source = BitSource.from_seed(0)
    with pytest.raises(error):
        fool_multilevel(problem, schedule, source=source, **more)
    assert source.position == 0
