"""The adversary behind Theorem 15: an f in Lip₁ that a deterministic algorithm cannot tell from 0.

The algorithm is run on f = 0, and the paths that it asks for are its *nodes*. The distance to the
nearest node is 0 at each of them, so the algorithm takes the same steps and gives the same answer.
"""

import math
import numbers
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from algorithms.adversary.figure import adversary_figure
from algorithms.adversary.nearest_path import NearestPath, as_path
from algorithms.adversary.page import adversary_page
from algorithms.costs.shapes import Problem
from algorithms.samplers.reference import CONFIDENCE, LEVELS, reference_value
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
from ibc.model.audit import run
from ibc.model.oracle import Oracle
from ibc.model.refined_model import AnyAlgorithm
from ibc.showing.cells import number
from ibc.showing.pages import Page, Shown, summary
from ibc.showing.progress import Progress, reporting
from ibc.sources.bit_source import BitSource, source_or_default
from problems.formulas.names import Floats
from problems.sde.captions import Caption, caption_of
from problems.sde.path_oracle import grid_cost
from problems.sde.problem import SDEProblem, check_problem

if TYPE_CHECKING:
    from ibc.showing.figures import Figure

# The first two are for one state. See `check_size`.
MAX_NODES = 100_000
MAX_BREAKPOINTS = 20_000_000
MAX_LEVEL = 16
MAX_FRESH_RUNS = 1000
FRESH_RUNS = 8

_LEAST_DEFAULT_LEVEL = 12

# f on a batch of paths (n, steps + 1, r).
Batched = Callable[[Floats], Floats]
# One run of an algorithm, on f and a source: its answer and its ledger.
Attempt = Callable[[Batched, BitSource], tuple[float, Ledger]]


@attrs.frozen(kw_only=True, repr=False)
class Fooled(Shown):
    """An f in Lip₁ that fools a deterministic algorithm, and the errors on it.

    Attributes
    ----------
    f : callable
        The distance from a path (steps + 1, r) to the nearest node, in the supremum norm.
    nodes, distinct_nodes : int
        The paths that the algorithm asked for, with and without repeats.
    ledger : Ledger
        That of its run on f, with the bits that were fixed.
    value : float
        Its answer in that run, which is also its answer for 0.
    true_value, std_error : float
        An estimate of E f(X), and its standard error.
    discretisation : float
        The part of `true_value` that is extrapolated beyond the level `reference_level`.
    margin : float
        The error bar of `true_value`, which both errors inherit: the half-width of a 95% interval
        for the sampling error, plus all of `discretisation`. It is an estimate, and no bound.
    reference_level : int
    random_values : tuple of float
        The answers for f on fresh bits. There are none if the algorithm draws nothing.
    own_value, own_error : float or None
        From `fool_multilevel`: the answer of the fixed bits for the problem's own functional, if
        it is finite, and its error, if the exact value is known.
    method, eps : str and Fraction, or None
        From `fool_multilevel`: the variant in words, and the accuracy of its schedule.
    caption : object
        The problem's `name`, the `lines` of its equations and its `exact` value, for tables.

    Examples
    --------
    >>> from problems import load_problem
    >>> def one_path(source, f):
    ...     return f([0, 0])
    >>> fooled = fool(one_path, load_problem("brownian-max"), reference_level=8)
    >>> fooled.f([0, -3, 1]), fooled.random_error, fooled.to_dict()["nodes"]
    (3.0, None, 1)
    """

    f: Callable[[ArrayLike], float] = attrs.field(eq=False)
    nodes: int
    distinct_nodes: int
    ledger: Ledger
    value: float
    true_value: float
    std_error: float
    discretisation: float
    margin: float
    reference_level: int
    random_values: tuple[float, ...]
    own_value: float | None = None
    own_error: float | None = None
    method: str | None = attrs.field(default=None, eq=False)
    eps: Fraction | None = attrs.field(default=None, eq=False)
    caption: Caption = attrs.field(factory=Caption, eq=False)

    @property
    def deterministic_error(self) -> float:
        """The distance of `value` from `true_value`."""
        return abs(self.value - self.true_value)

    @property
    def random_error(self) -> float | None:
        """The RMS distance of `random_values` from `true_value`; None if there are none."""
        misses = [value - self.true_value for value in self.random_values]
        return math.hypot(*misses) / math.sqrt(len(misses)) if misses else None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc adversary` prints for one schedule."""
        return {
            "nodes": self.nodes,
            "distinct_nodes": self.distinct_nodes,
            "ledger": self.ledger.to_dict(),
            "true_value": self.true_value,
            "reference": {
                "margin": self.margin,
                "confidence": CONFIDENCE,
                "std_error": self.std_error,
                "discretisation": self.discretisation,
                "level": self.reference_level,
            },
            "deterministic": {"value": self.value, "error": self.deterministic_error},
            "random": {"error": self.random_error, "values": list(self.random_values)},
            "own_functional": {"value": self.own_value, "error": self.own_error},
        }

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the errors on fixed bits and on fresh ones."""
        return adversary_figure([self])

    def __repr__(self) -> str:
        fixed, fresh = number(self.deterministic_error, 3), number(self.random_error, 2)
        return summary(self, nodes=self.nodes, deterministic_error=fixed, random_error=fresh)

    def _page(self) -> Page:
        return adversary_page([self])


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


def confront(
    problem: Problem,
    attempt: Attempt,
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

    for_zero = attempt(zero, source)
    if not nodes:
        raise InputError(
            "the algorithm never evaluates f, so any large constant fools it, and there is no "
            "nearest path. Give an algorithm that calls f."
        )
    f, seen = NearestPath(nodes), set[float]()

    def watched(paths: Floats) -> Floats:
        values = f.many(paths)
        seen.update(values.tolist())
        return values

    value, ledger = attempt(watched, same_bits)
    if seen != {0.0} or (value, ledger) != for_zero:
        raise NotDeterministicError(
            "on the same bits and values the algorithm took other steps or gave another answer. "
            "Look for other randomness, or for state kept between calls."
        )
    random_values = []
    for done in range(replicates if ledger.bits or ledger.random_numbers else 0):
        report(done + 1, stages)
        random_values.append(attempt(f.many, source)[0])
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

    def attempt(f: Batched, bits: BitSource) -> tuple[float, Ledger]:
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
        return confront(problem, attempt, source, replicates, reference_level, report)


def _as_answer(output: Any) -> float:
    number = output.item() if isinstance(output, np.ndarray) and output.size == 1 else output
    if not isinstance(number, numbers.Real):
        raise InputError(f"the algorithm returned {quoted(output)}. Return one number, for E f(X).")
    if not math.isfinite(number):
        raise NonFiniteError(
            f"the algorithm returned {number}. Guard its divisions: it must answer for f = 0 too."
        )
    return float(number)
