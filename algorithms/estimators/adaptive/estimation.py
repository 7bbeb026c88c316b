"""E f(X) to a tolerance, at the least cost, with the same audit as a run on a fixed schedule."""

import math
import warnings
from fractions import Fraction
from typing import Any

import attrs

from algorithms.costs.limits import DEFAULT_MAX_COST, cost_limit
from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.cautions import cautions
from algorithms.estimators.adaptive.sampler import Sampler
from algorithms.estimators.adaptive.search import Search
from algorithms.estimators.records import Paperwork
from algorithms.estimators.results import Result, summarise
from algorithms.noise.variants import DEFAULT_VARIANT, variant_named
from algorithms.running.runner import Progress, Runner
from algorithms.stats.intervals import check_confidence
from ibc.bits import BitSource, source_or_default
from ibc.errors import IbcWarning, InputError, LimitError, quoted, whole_number
from ibc.expressions import read_rational
from ibc.ledger import Ledger
from ibc.text import FilePath
from problems.doubts import traits_of
from problems.sde import SDEProblem, check_problem

DEFAULT_MAX_LEVEL = 24


def _if_finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


@attrs.frozen
class BudgetPart:
    """One source of error: its estimate, None if unknown, and the share of the tolerance it has."""

    estimate: float | None = attrs.field(converter=_if_finite)
    allowed: float


@attrs.frozen(kw_only=True)
class Estimate(Result):
    """The result of `estimate`. RMS error² = sampling² + (euler_bias + quantisation_bias)².

    `stopped_by` is "max-level", "max-cost" or "max-q" if the run did not converge. `pilot` is the
    part of the ledger that went into choosing the first level and q. It is in the levels' ledgers
    too, the first of which also carries the levels that were given up.
    """

    tolerance: float
    stopped_by: str | None
    sampling: BudgetPart
    euler_bias: BudgetPart
    quantisation_bias: BudgetPart
    weak_order: float | None
    pilot: Ledger

    @property
    def converged(self) -> bool:
        """Whether every part of the budget is estimated to be within its share."""
        return self.stopped_by is None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc estimate` prints."""
        parts = ("sampling", "euler_bias", "quantisation_bias")
        return {
            **super().to_dict(),
            "converged": self.converged,
            "stopped_by": self.stopped_by,
            "tol": self.tolerance,
            "budget": {part: attrs.asdict(getattr(self, part)) for part in parts},
            "weak_order": self.weak_order,
            "first_level": self.levels[0].level,
            "pilot": self.pilot.to_dict(),
        }


def estimate(
    problem: SDEProblem,
    tol: float | str | Fraction,
    variant: str = DEFAULT_VARIANT,
    source: BitSource | None = None,
    *,
    max_level: int = DEFAULT_MAX_LEVEL,
    max_cost: float = DEFAULT_MAX_COST,
    confidence: float = 0.95,
    engine: str | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    checkpoint: FilePath | None = None,
    record: FilePath | None = None,
    overwrite: bool = False,
) -> Estimate:
    """Choose the levels, their samples and q so that the RMS error is at most `tol`.

    That rests on estimates from the run itself, and is no proof. On reaching `max_level` or
    `max_cost` it returns what it has, with `converged` false; the ledger's total never passes
    `max_cost`. The other arguments are those of `multilevel`.
    """
    check_problem(problem)
    exact_tolerance = read_rational("tol", tol)
    if not Fraction(1, 10**100) <= exact_tolerance <= 10**100:
        raise InputError(f"tol must be positive, between 1e-100 and 1e100, not {quoted(tol)}.")
    tolerance, chosen, limit = float(exact_tolerance), variant_named(variant), cost_limit(max_cost)
    source, confidence = source_or_default(source), check_confidence(confidence)
    max_level = whole_number("the maximal level", max_level, 0, 50)
    runner = Runner(
        problem, source.stream, engine=engine, workers=workers, executor=executor, progress=progress
    )
    settings = {
        "algorithm": "estimate",
        "variant": variant,
        "tol": tolerance,
        "max_level": max_level,
        "max_cost": limit,
        "confidence": confidence,
        "engine": runner.engine,
    }
    paperwork = Paperwork(
        problem, source, settings, checkpoint=checkpoint, record=record, overwrite=overwrite
    )
    sampler = Sampler(
        problem=problem,
        traits=traits_of(problem),
        variant=chosen,
        source=source,
        runner=runner,
        checkpoint=paperwork.checkpoint,
        limit=limit,
    )
    search = Search(sampler, tolerance, min(max_level, runner.finest_level))
    search.run()
    if not search.tallies:
        raise LimitError(
            f"the maximal cost of {limit} ran out before the pilot had an estimate, after a total "
            f"of {sampler.ledger.total}. Raise --max-cost (max_cost in Python)."
        )
    result = _result(search, confidence)
    for caution in cautions(search):
        warnings.warn(caution, IbcWarning, stacklevel=2)
    paperwork.finish(result)
    return result


def _result(search: Search, confidence: float) -> Estimate:
    sampler, tolerance = search.sampler, search.tolerance
    first, *rest = sorted(search.tallies)
    ledgers = {level: sampler.spent[level] for level in rest}
    ledgers = {first: sampler.ledger - sum(ledgers.values(), Ledger()), **ledgers}
    tallies = {k: attrs.evolve(search.tallies[k], ledger=ledger) for k, ledger in ledgers.items()}
    plain = summarise(
        sampler.problem,
        sampler.variant,
        [tallies],
        q=search.q,
        engine=sampler.runner.engine,
        confidence=confidence,
    )
    bias, too_coarse = (
        search.bias(max(search.tallies)),
        (search.word_bias or 0) > policy.WORD_BIAS_SHARE * tolerance,
    )
    return Estimate(
        **attrs.asdict(plain, recurse=False),
        tolerance=tolerance,
        stopped_by=search.stopped_by or ("max-q" if too_coarse else None),
        sampling=BudgetPart(plain.std_error, policy.SAMPLING_SHARE * tolerance),
        euler_bias=BudgetPart(bias.careful if bias else None, policy.STEP_BIAS_SHARE * tolerance),
        quantisation_bias=BudgetPart(search.word_bias, policy.WORD_BIAS_SHARE * tolerance),
        weak_order=bias.order if bias else None,
        pilot=search.pilot_cost or sampler.ledger,
    )
