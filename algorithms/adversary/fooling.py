"""The adversary behind Theorem 15: an f in Lip₁ that a deterministic algorithm cannot tell from 0.

The algorithm is run on f = 0, and the paths that it asks for are its *nodes*. The distance to the
nearest node is 0 at each of them, so the algorithm takes the same steps and gives the same answer.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from algorithms.adversary.nearest_path import NearestPath, as_path
from algorithms.adversary.result import Fooled
from algorithms.costs.shapes import Problem
from algorithms.samplers.reference import LEVELS, reference_value
from ibc.core.errors import (
    InputError,
    LimitError,
    NonFiniteError,
    approximately,
    quoted,
    whole_number,
)
from ibc.laws.walk_setup import NotDeterministicError
from ibc.ledger import Ledger
from ibc.model.algorithm_as_function import AnyAlgorithm
from ibc.model.audit import run
from ibc.model.oracle import Oracle
from ibc.showing.progress import Progress, reporting
from ibc.sources.bit_source import BitSource, source_or_default
from problems.formulas.names import Floats
from problems.sde.path_oracle import grid_cost
from problems.sde.problem import SDEProblem, check_problem
from problems.sde.problem_summary import caption_of

# The most paths that a run may ask for, and the most breakpoints in all of them. `check_size`
# divides these two by the problem's dimension.
MAX_NODES = 100_000
MAX_BREAKPOINTS = 20_000_000
# The finest level of a node, and of the paths that estimate E f(X).
MAX_LEVEL = 16
MAX_FRESH_RUNS = 1000
FRESH_RUNS = 8

_LEAST_DEFAULT_LEVEL = 12

# f on a batch of paths (n, steps + 1, r).
Batched = Callable[[Floats], Floats]
# One run of an algorithm, on f and a source: its answer and its ledger.
RunOnce = Callable[[Batched, BitSource], tuple[float, Ledger]]


def as_sde(problem: Problem) -> SDEProblem:
    """Return the problem, or raise unless it has paths."""
    check_problem(problem)
    assert isinstance(problem, SDEProblem)
    return problem


def check_size(problem: Problem, nodes: int, breakpoints: int, most_steps: int) -> None:
    """Refuse a run whose nodes would take too long to search, or too much memory to keep."""
    sde = as_sde(problem)
    for what, size, limit in (
        ("evaluations × states", nodes * len(sde.x0), MAX_NODES),
        ("breakpoints × max(r, d)", breakpoints * max(len(sde.x0), sde.noises), MAX_BREAKPOINTS),
        ("the steps of a path", most_steps, 1 << MAX_LEVEL),
    ):
        if size > limit:
            raise LimitError(
                f"{what} would reach {approximately(size)}, past the adversary's limit of {limit}. "
                "Ask for less accuracy: a larger eps, or fewer and coarser paths."
            )


def run_adversary(
    problem: Problem,
    run_once: RunOnce,
    source: BitSource | None,
    replicates: int,
    reference_level: int | None,
    progress: Callable[[int, int], None] | None = None,
) -> Fooled:
    """Fix the source's next bits, build f, and run on it with those bits and fresh ones."""
    sde, source = as_sde(problem), source_or_default(source)
    replicates = whole_number("replicates", replicates, 1, MAX_FRESH_RUNS)
    if reference_level is not None:
        reference_level = whole_number("the reference level", reference_level, LEVELS, MAX_LEVEL)
    report, stages = progress or (lambda done, total: None), replicates + 3
    same_bits, nodes = source.again(), list[Floats]()

    def zero(paths: Floats) -> Floats:
        nodes.extend(paths.copy())
        return np.zeros(len(paths))

    for_zero = run_once(zero, source)
    if not nodes:
        raise InputError(
            "the algorithm never evaluates f, so any large constant fools it, and there is no "
            "nearest path. Give an algorithm that calls f."
        )
    f, seen = NearestPath(nodes), set[float]()

    def recorded(paths: Floats) -> Floats:
        values = f.many(paths)
        seen.update(values.tolist())
        return values

    value, ledger = run_once(recorded, same_bits)
    if seen != {0.0} or (value, ledger) != for_zero:
        raise NotDeterministicError(
            "on the same bits and values the algorithm took other steps or gave another answer. "
            "Look for other randomness, or for state kept between calls."
        )
    random_values = []
    for done in range(replicates if ledger.bits or ledger.random_numbers else 0):
        report(done + 1, stages)
        random_values.append(run_once(f.many, source)[0])
    report(replicates + 1, stages)
    if reference_level is None:
        finer = (f.most_steps - 1).bit_length() + 2
        reference_level = min(max(finer, _LEAST_DEFAULT_LEVEL), MAX_LEVEL)
    reference = reference_value(sde, f.many, reference_level, source.word(64))
    report(stages, stages)
    return Fooled(
        caption=caption_of(sde),
        f=f,
        nodes=len(nodes),
        distinct_nodes=f.distinct,
        ledger=ledger,
        value=value,
        true_value=reference.value,
        std_error=reference.std_error,
        discretisation=reference.discretisation,
        margin=reference.margin,
        reference_level=reference.level,
        random_values=tuple(random_values),
    )


def fool(
    algorithm: AnyAlgorithm,
    problem: SDEProblem,
    source: BitSource | None = None,
    *,
    cost: Callable[[Any], int | float] = grid_cost,
    replicates: int = FRESH_RUNS,
    reference_level: int | None = None,
    progress: Progress | bool | None = None,
) -> Fooled:
    """Build an f in Lip₁ that an algorithm over the path oracle cannot tell from 0.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
        It asks f at paths, adaptively or not, and returns a number. If it draws bits, the first
        that `source` gives are fixed, which makes it deterministic.
    problem : SDEProblem
        It gives X. Its own functional plays no part.
    source : BitSource, optional
        Seed 0 if left out. After the fixed bits it gives the fresh ones, and then 64 that seed
        the estimate of E f(X).
    cost : callable, optional
        That of a path, as for `path_oracle`. A path may have any number of equal steps.
    replicates : int, optional
        Runs on fresh bits, if the algorithm draws any.
    reference_level : int, optional
        E f(X) rests on paths of up to 2^level steps, for a level in 7..16. If left out, it is two
        above that of the finest node, within 12..16.
    progress : bool or callable, optional
        True shows a bar. A function `progress(done, total)` is told of each run.

    Returns
    -------
    Fooled

    Raises
    ------
    InputError
        If the algorithm asks for no path or for something else, or returns no number.
    LimitError
        As soon as a run passes 100,000/r evaluations, 2·10⁷/max(r, d) breakpoints in all, or 2¹⁶
        steps in a path.
    NotDeterministicError
        If it runs differently on the same bits and values.
    NonFiniteError
        If a path or an answer is infinite or NaN.

    Examples
    --------
    >>> from problems import load_problem
    >>> def three_lines(source, f):
    ...     return (f([0, -1]) + f([0, 0]) + f([0, 1])) / 3
    >>> fooled = fool(three_lines, load_problem("brownian-max"), reference_level=9)
    >>> fooled.nodes, fooled.value, round(fooled.deterministic_error, 1)
    (3, 0.0, 0.9)
    """
    states = len(as_sde(problem).x0)

    def run_once(f: Batched, bits: BitSource) -> tuple[float, Ledger]:
        asked = breakpoints = 0

        def evaluate(point: ArrayLike) -> float:
            nonlocal asked, breakpoints
            path = as_path(point, states)
            asked, breakpoints = asked + 1, breakpoints + len(path)
            check_size(problem, asked, breakpoints, len(path) - 1)
            return float(f(path[None])[0])

        audit = run(algorithm, Oracle(evaluate, cost), bits)
        return _as_answer(audit.value), audit.ledger

    with reporting(progress, "runs") as report:
        return run_adversary(problem, run_once, source, replicates, reference_level, report)


def _as_answer(output: Any) -> float:
    number = output.item() if isinstance(output, np.ndarray) and output.size == 1 else output
    if not isinstance(number, numbers.Real):
        raise InputError(f"the algorithm returned {quoted(output)}. Return one number, for E f(X).")
    if not math.isfinite(number):
        raise NonFiniteError(
            f"the algorithm returned {number}. Guard its divisions: it must answer for f = 0 too."
        )
    return float(number)
