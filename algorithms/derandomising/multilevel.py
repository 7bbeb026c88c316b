"""The random-bit multilevel variants as algorithms of Section 5, and their derandomisation.

A variant draws all its bits before it evaluates f, and its cost is the same on every bit string.
So its derandomisation keeps all 2^bits runs, shares no evaluation between them, and outputs their
mean: the special case with which Section 5.2 of the paper opens.
"""

import math
from typing import Any

import attrs
import numpy as np

from algorithms.costs.limits import DEFAULT_MAX_COST, check_runnable
from algorithms.costs.planning import plan_for
from algorithms.costs.shapes import PathShape, Problem, shape_of
from algorithms.costs.wording import settings_of
from algorithms.engines.engine import check_finite, ignore
from algorithms.engines.plain import NumpyEngine
from algorithms.levels.schedule import Schedule
from algorithms.noise.rows import Block
from algorithms.noise.variants import DEFAULT_VARIANT
from algorithms.row_checks.enumeration import Layout, check_uses_bits
from algorithms.running.runner import Progress
from algorithms.samplers.choice import sampler_for
from algorithms.stats.moments import Moments, Tally
from ibc.core.errors import LimitError, approximately
from ibc.ledger import Ledger
from ibc.model.algorithm_as_function import OracleHandle, RefinedAlgorithm, SourceHandle
from ibc.showing.pages import Page, Shown, Table, summary
from ibc.showing.progress import reporting
from ibc.showing.table_cells import count, number
from ibc.sources.bit_source import source_of_word
from problems.sde.problem import SDEProblem, check_problem
from problems.sde.problem_summary import Caption, caption_of

MAX_ENUMERATED_BITS = 24
MAX_ENUMERATED_COST = 10**10

# The number of words, over all rows and bit strings, that are held in memory at once.
_CHUNK_WORDS = 1 << 16


def multilevel_algorithm(
    problem: SDEProblem,
    schedule: Schedule,
    variant: str = DEFAULT_VARIANT,
    *,
    brownian: str | None = None,
) -> RefinedAlgorithm:
    """Return a variant in the refined model. It knows the SDE, and learns of f through the oracle.

    Run against `path_oracle(problem)`, it has the value and the ledger of `multilevel` on the same
    bits. Its `to_algorithm()` pads with the constant path on one step, of cost 2.

    Parameters
    ----------
    problem : SDEProblem
    schedule : Schedule
    variant : str, optional
        One that draws bits.
    brownian : str, optional
        As for `multilevel`.

    Returns
    -------
    RefinedAlgorithm

    Raises
    ------
    InputError
        If the problem is no SDE, or the variant draws random numbers.
    CostLimitError
        If the plan is above the default limit of `multilevel`.

    Examples
    --------
    >>> from ibc import BitSource, run
    >>> from problems import load_problem, path_oracle
    >>> problem, schedule = load_problem("call"), Schedule([9, 4], q=8)
    >>> algorithm = multilevel_algorithm(problem, schedule)
    >>> audit = run(algorithm, path_oracle(problem), BitSource.from_seed(0))
    >>> audit.ledger == plan(schedule).ledger
    True
    """
    check_problem(problem)
    check_uses_bits(variant)
    shape = shape_of(problem, variant, brownian)
    assert isinstance(shape, PathShape)
    check_runnable(plan_for(shape, schedule, variant), DEFAULT_MAX_COST)
    layout = Layout.of(shape, schedule, variant)
    bits = layout.drawn.bits

    def estimate(source: SourceHandle, oracle: OracleHandle) -> float:
        stream = source_of_word(source.word(bits), bits).stream
        asking = attrs.evolve(
            problem, functional=lambda paths: np.array([*map(oracle, paths)], float)
        )
        means = []
        for rows in layout.levels:
            block = Block(rows, 0, rows.batch.samples)
            found = NumpyEngine(asking, shape).values(stream, block, ignore)
            values, work = found.f, found.ledger
            check_finite(values, rows.batch.level)
            oracle.note(
                drift_calls=work.drift_calls,
                diffusion_calls=work.diffusion_calls,
                quantile_calls=work.quantile_calls,
            )
            means.append(Tally.of(values, work).samples.mean)
        return math.fsum(means)

    return RefinedAlgorithm(estimate, padding=np.array([problem.x0] * 2))


@attrs.frozen(kw_only=True, repr=False)
class Derandomised(Shown):
    """A variant beside its derandomisation, as `derandomise_multilevel` returns them.

    Attributes
    ----------
    mean, variance, fourth_central_moment : float
        Those of the variant over all bit strings, exact but for rounding. The mean is the value of
        the derandomisation.
    random_ledger, deterministic_ledger : Ledger
        That of one run of the variant, and that of the derandomisation.
    random_error, deterministic_error : float or None
        Their RMS errors, if the problem's exact value is known.
    settings : str
        The variant and the schedule in words.
    caption : object
        The problem's `name`, the `lines` of its equations and its `exact` value, for tables.

    Examples
    --------
    >>> from problems import load_problem
    >>> both = derandomise_multilevel(load_problem("call"), Schedule([4], q=2), "bit")
    >>> both.deterministic_error < both.random_error
    True
    """

    mean: float
    variance: float
    fourth_central_moment: float
    random_ledger: Ledger
    deterministic_ledger: Ledger
    random_error: float | None
    deterministic_error: float | None
    settings: str = attrs.field(default="derandomised", eq=False)
    caption: Caption = attrs.field(factory=Caption, eq=False, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc derandomise` prints."""
        return {
            "random": {
                "mean": self.mean,
                "variance": self.variance,
                "fourth_central_moment": self.fourth_central_moment,
                "error": self.random_error,
                "ledger": self.random_ledger.to_dict(),
            },
            "deterministic": {
                "value": self.mean,
                "variance": 0.0,
                "error": self.deterministic_error,
                "ledger": self.deterministic_ledger.to_dict(),
            },
        }

    def __repr__(self) -> str:
        moments = {"mean": number(self.mean, 8), "variance": number(self.variance)}
        return summary(self, **moments, bits=self.random_ledger.bits)

    def _page(self) -> Page:
        ledgers = (self.random_ledger, self.deterministic_ledger)
        rows = [
            [key.replace("_", " "), *(count(getattr(ledger, key)) for ledger in ledgers)]
            for key in ("bits", "evaluations", "information_cost", "total")
        ]
        rows += [
            ["mean", number(self.mean, 12), number(self.mean, 12)],
            ["variance", number(self.variance), "0"],
            ["RMS error", number(self.random_error), number(self.deterministic_error)],
        ]
        table = Table(["", "random-bit", "derandomised"], rows)
        return [*self.caption.heading(self.settings), table]


def can_derandomise(ledger: Ledger) -> bool:
    """Say whether a run with this ledger can be derandomised within the limits."""
    return (
        ledger.bits <= MAX_ENUMERATED_BITS
        and (ledger.total - ledger.bits) << ledger.bits <= MAX_ENUMERATED_COST
    )


def derandomise_multilevel(
    problem: Problem,
    schedule: Schedule,
    variant: str = DEFAULT_VARIANT,
    *,
    progress: Progress | bool | None = None,
    brownian: str | None = None,
    scheme: str | None = None,
) -> Derandomised:
    """Run a variant on every bit string. The mean of those runs is a deterministic algorithm.

    Parameters
    ----------
    problem : SDEProblem or LevelProblem
    schedule : Schedule
        A tiny one, on which the variant draws at most 24 bits.
    variant : str, optional
        One that draws bits.
    progress : bool or callable, optional
        True shows a bar. A function `progress(done, total)` is told of bit strings.
    brownian, scheme : str, optional
        As for `multilevel`.

    Returns
    -------
    Derandomised

    Raises
    ------
    InputError
        If an argument is malformed, or the variant draws random numbers.
    LimitError
        Before any work, past 2²⁴ bit strings or a total of 10¹⁰.
    NonFiniteError
        If a path or a value turns infinite or NaN.

    Examples
    --------
    >>> from problems import load_problem
    >>> both = derandomise_multilevel(load_problem("call"), Schedule([4], q=2), "bit")
    >>> both.random_ledger.bits, both.deterministic_ledger.evaluations
    (8, 1024)
    """
    sampler = sampler_for(problem, "numpy", variant, brownian, scheme)
    check_uses_bits(variant)
    plan = plan_for(sampler.shape, schedule, variant)
    planned = plan.ledger
    if not can_derandomise(planned):
        bits = approximately(planned.bits)
        raise LimitError(
            f"derandomising means a run on each of 2^{bits} bit strings: "
            f"{approximately(planned.evaluations)}·2^{bits} evaluations, an information cost of "
            f"{approximately(planned.information_cost)}·2^{bits} and a total of "
            f"{approximately(planned.total - planned.bits)}·2^{bits}. The limits are "
            f"2^{MAX_ENUMERATED_BITS} strings and a total of {MAX_ENUMERATED_COST:.0e}. Take fewer "
            "samples, fewer levels or a smaller q. On a tiny schedule, toeplitz draws the "
            "fewest bits."
        )
    layout = Layout.of(sampler.shape, schedule, variant)
    strings = 1 << layout.drawn.bits
    words = sum(rows.format.words * rows.batch.samples for rows in layout.levels)
    chunk = max(1, _CHUNK_WORDS // words)
    moments, ledger = Moments(), Ledger()
    with reporting(progress, "bit strings") as report:
        for start in range(0, strings, chunk):
            these = np.arange(start, min(strings, start + chunk), dtype=np.uint64)
            outputs = np.zeros(len(these))
            for rows, found in zip(layout.levels, layout.words(these), strict=True):
                flat = found.reshape(-1, rows.format.words)
                run = sampler.of_words(flat, rows.format.q, rows.batch, ignore)
                values, work = run.f, run.ledger
                check_finite(values, rows.batch.level)
                samples = values[0] - values[1] if rows.batch.coupled else values[0]
                outputs += samples.reshape(len(these), -1).mean(axis=1)
                ledger += work
            moments += Moments.of(outputs)
            if report:
                report(moments.count, strings)
    variance = moments.m2 / strings
    bias = None if problem.exact is None else abs(moments.mean - problem.exact)
    return Derandomised(
        mean=moments.mean,
        variance=variance,
        fourth_central_moment=moments.m4 / strings,
        random_ledger=ledger // strings + layout.drawn,
        deterministic_ledger=ledger,
        random_error=None if bias is None else math.hypot(bias, math.sqrt(variance)),
        deterministic_error=bias,
        settings=settings_of(plan, schedule.finest_level),
        caption=caption_of(problem),
    )
