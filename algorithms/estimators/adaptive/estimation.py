"""E f(X) to a tolerance, at the least cost, with the same audit as a run on a fixed schedule."""

import math
import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import attrs

from algorithms.costs.limits import DEFAULT_MAX_COST, cost_limit
from algorithms.costs.shapes import Problem
from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.cautions import cautions
from algorithms.estimators.adaptive.cross_check import CrossCheck
from algorithms.estimators.adaptive.doubling import DoublingSearch
from algorithms.estimators.adaptive.progress import Forecast
from algorithms.estimators.adaptive.rounds import Rounds, Sampled, telescope
from algorithms.estimators.adaptive.search import Search
from algorithms.estimators.pages import estimate_page
from algorithms.estimators.records import Paperwork
from algorithms.estimators.results import Result, summarise
from algorithms.noise.variants import DEFAULT_VARIANT, variant_named
from algorithms.running.runner import Progress, Runner
from algorithms.samplers.choice import sampler_for
from algorithms.samplers.quickest import quickest
from algorithms.stats.intervals import Interval, check_confidence, half_width
from ibc.core.errors import IbcWarning, InputError, LimitError, quoted, whole_number
from ibc.core.text_encodings import FilePath
from ibc.expressions import read_rational
from ibc.ledger import Ledger
from ibc.showing.pages import Page
from ibc.showing.progress import reporting
from ibc.sources.bit_source import BitSource, source_or_default
from problems.sde.captions import caption_of

DEFAULT_MAX_LEVEL = 24

_PARTS = ("sampling", "euler_bias", "quantisation_bias")


def _if_finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


@attrs.frozen
class BudgetPart:
    """One source of error: its estimate, None if unknown, and the share of the tolerance it has."""

    estimate: float | None = attrs.field(converter=_if_finite)
    allowed: float


@attrs.frozen(kw_only=True, repr=False)
class Estimate(Result):
    """What `estimate` returns: a `Result` with its error budget.

    RMS error² = sampling² + (euler_bias + quantisation_bias)².

    Attributes
    ----------
    tolerance : float
    stopped_by : {None, "max-level", "max-cost", "max-q", "no-spread", "rare-event", "cross-check"}
        Why the run has not `converged`: it reached a limit, no two of its samples differ, it cannot
        afford to meet a rare event that may matter, or the plain grid contradicts it.
    sampling, euler_bias, quantisation_bias : object
        Each has its `estimate`, None if unknown, and the part of the tolerance that it is
        `allowed`. The second is the bias from the steps, whatever the scheme.
    weak_order : float or None
        The rate at which that bias was taken to fall.
    pilot : Ledger
        The part of the ledger that went into choosing the first level and q. It is in the levels'
        ledgers too, the first of which also carries the levels that were given up.
    choices : dict
        The reason for each thing that `fast` picked.
    cross_check : object or None
        If the scheme looked between breakpoints: the `low` and `high` ends that Euler's scheme
        gives for E f(X), its finest `level`, and whether it `agrees` with the estimate.

    Examples
    --------
    >>> from problems import load_problem
    >>> result = estimate(load_problem("call"), tol=0.1)
    >>> result.converged, result.sampling.estimate <= result.sampling.allowed
    (True, True)
    """

    tolerance: float
    stopped_by: str | None
    sampling: BudgetPart
    euler_bias: BudgetPart
    quantisation_bias: BudgetPart
    weak_order: float | None
    pilot: Ledger
    choices: dict[str, str] = attrs.field(factory=dict, hash=False)
    cross_check: CrossCheck | None = None

    @property
    def converged(self) -> bool:
        """Whether every part of the budget is estimated to be within its share."""
        return self.stopped_by is None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc estimate` prints."""
        picked = {"scheme": self.scheme, "brownian": self.brownian, "choices": self.choices}
        return {
            **super().to_dict(),
            "converged": self.converged,
            "stopped_by": self.stopped_by,
            "tol": self.tolerance,
            "budget": {part: attrs.asdict(getattr(self, part)) for part in _PARTS},
            "weak_order": self.weak_order,
            "first_level": self.levels[0].level,
            "pilot": self.pilot.to_dict(),
            **(picked if self.choices else {}),
            **({"cross_check": attrs.asdict(self.cross_check)} if self.cross_check else {}),
        }

    def _facts(self) -> dict[str, object]:
        return {**super()._facts(), "converged": self.converged}

    def _page(self) -> Page:
        return estimate_page(self)


def estimate(
    problem: Problem,
    tol: float | str | Fraction,
    variant: str | None = None,
    source: BitSource | None = None,
    *,
    max_level: int = DEFAULT_MAX_LEVEL,
    max_cost: float = DEFAULT_MAX_COST,
    confidence: float = 0.95,
    engine: str | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | bool | None = None,
    checkpoint: FilePath | None = None,
    record: FilePath | None = None,
    overwrite: bool = False,
    brownian: str | None = None,
    scheme: str | None = None,
    fast: bool = False,
) -> Estimate:
    """Choose the levels, their samples and q so that the RMS error is at most `tol`.

    That rests on estimates from the run itself, and is no proof.

    Parameters
    ----------
    problem : SDEProblem or LevelProblem
    tol : float, str or Fraction
        The root-mean-square error against E f(X), bias included. It is absolute, in the units of f.
    variant : str, optional
        How rows are made: one of `VARIANTS`, or "sobol". "bakhvalov" if left out.
    source : BitSource, optional
        Seed 0 if left out.
    max_level : int, optional
        The finest level that may be sampled.
    max_cost : float, optional
        The ledger's total never passes this.
    confidence, engine, workers, executor, checkpoint, record, overwrite, brownian, scheme
        As for `multilevel`.
    progress : bool or callable, optional
        True shows a bar. A function `progress(done, total)` is told the fine steps so far, and a
        forecast of all. Their ratio never falls.
    fast : bool, optional
        Choose whichever of `variant`, `brownian` and `scheme` are left out, for the least time.
        The result's `choices` says what was picked, and why.

    Returns
    -------
    Estimate
        On reaching `max_level` or `max_cost` it holds what there is, with `converged` false.

    Raises
    ------
    InputError
        If an argument is malformed, or a file cannot be used.
    LimitError
        If `max_cost` does not pay for the pilot.
    NonFiniteError
        If values are infinite or NaN, and starting on finer levels has not cured that.

    Warns
    -----
    IbcWarning
        If the error bar or the estimate of the bias deserves doubt.

    Examples
    --------
    >>> from problems import load_problem
    >>> result = estimate(load_problem("call"), tol=0.02)
    >>> result.converged, abs(result.estimate - 10.4506) < 0.1
    (True, True)
    """
    choices: dict[str, str] = {}
    if fast:
        variant, brownian, scheme, choices = quickest(problem, variant, brownian, scheme)
    variant = DEFAULT_VARIANT if variant is None else variant
    sampler = sampler_for(problem, engine, variant, brownian, scheme)
    exact_tolerance = read_rational("tol", tol)
    if not Fraction(1, 10**100) <= exact_tolerance <= 10**100:
        raise InputError(f"tol must be positive, between 1e-100 and 1e100, not {quoted(tol)}.")
    source, forecast = source_or_default(source), Forecast(None)
    settings: dict[str, Any] = {
        "algorithm": "estimate",
        "variant": variant_named(variant).name,
        "tol": float(exact_tolerance),
        "max_level": whole_number("the maximal level", max_level, 0, 50),
        "max_cost": cost_limit(max_cost),
        "confidence": check_confidence(confidence),
    }
    runner = Runner(
        sampler, source.stream, workers=workers, executor=executor, progress=forecast.report
    )
    paperwork = Paperwork(
        sampler, source, settings, checkpoint=checkpoint, record=record, overwrite=overwrite
    )
    rounds = Rounds(
        runner=runner,
        variant=variant_named(variant),
        source=source,
        checkpoint=paperwork.checkpoint,
        limit=settings["max_cost"],
        forecast=forecast,
    )
    with reporting(progress, "steps") as forecast.progress:
        search = searched(rounds, settings, fast=fast)
    result = attrs.evolve(
        estimate_of(search, settings["confidence"]), choices=choices, caption=caption_of(problem)
    )
    for caution in cautions(search):
        warnings.warn(caution, IbcWarning, stacklevel=2)
    paperwork.finish(result, {"rounds": rounds.log, "kept": [each.number for each in search.kept]})
    return result


def searched(
    rounds: Rounds, settings: dict[str, Any], *, second_look: bool = True, fast: bool = False
) -> Search:
    """Return the finished search for a request's settings."""
    finest = settings["max_level"]
    kind = DoublingSearch if rounds.variant.quasi_random else Search
    search = kind(rounds, settings["tol"], _finest_runnable(rounds, finest), second_look, fast)
    search.run()
    if not search.tallies:
        raise LimitError(
            f"the maximal cost of {rounds.limit} ran out before the pilot had an estimate, after a "
            f"total of {rounds.ledger.total}: its next round would pass the limit. Raise "
            "--max-cost (max_cost in Python)."
        )
    rounds.forecast.finish()
    return search


def _finest_runnable(rounds: Rounds, max_level: int) -> int:
    """A user's function of the level may know only the first few levels, and fail beyond them."""
    rounds.runner.check_level(0)
    for level in range(1, max_level + 1):
        try:
            rounds.runner.check_level(level)
            rounds.runner.sampler.shape.counts(level, True)
        except (LimitError, LookupError):
            return level - 1
    return max_level


def summary_of(rounds: Rounds, kept: Sequence[Sampled], confidence: float) -> Result:
    """Return the result of the kept batches. Its first level pays for all that was given up."""
    tallies = telescope(kept)
    first, *rest = tallies
    ledgers = {level: rounds.spent[level] for level in rest}
    ledgers = {first: rounds.ledger - sum(ledgers.values(), Ledger()), **ledgers}
    charged = {k: attrs.evolve(tallies[k], ledger=ledger) for k, ledger in ledgers.items()}
    q = kept[0].rows.format.q
    sampler = rounds.runner.sampler
    return summarise(sampler, rounds.variant, [charged], q=q, confidence=confidence, searched=True)


def _with_a_sound_error(plain: Result, search: Search) -> Result:
    """Give the search's cautious error where the samples that were kept agree all too well."""
    cautious, interval = search.sampling_error(), plain.interval
    if (plain.std_error or 0) > policy.LEAST_SHARE_OF_THE_ERROR * cautious or math.isinf(cautious):
        return plain
    if not cautious:
        return plain if search.rounds.traits.deterministic else attrs.evolve(plain, std_error=None)
    replicates = len(plain.replicate_estimates)
    freedom = (replicates if replicates > 1 else plain.levels[0].samples) - 1
    is_the_pilots = interval.method == "replicates" and replicates == 1
    method = "chebyshev" if is_the_pilots else interval.method
    errors = half_width(method, interval.confidence, 1, freedom)
    low, high = (errors and plain.estimate + side * errors * cautious for side in (-1, 1))
    interval = Interval(low, high, interval.confidence, method)
    return attrs.evolve(plain, std_error=cautious, interval=interval)


def estimate_of(search: Search, confidence: float) -> Estimate:
    """Return the result of a finished search, with its error budget."""
    plain, tolerance = summary_of(search.rounds, search.kept, confidence), search.tolerance
    plain = _with_a_sound_error(plain, search) if search.second_look else plain
    bias, allowed = search.bias(max(search.tallies)), policy.WORD_BIAS_SHARE * tolerance
    return Estimate(
        **attrs.asdict(plain, recurse=False),
        tolerance=tolerance,
        stopped_by=search.stopped_by or ("max-q" if (search.word_bias or 0) > allowed else None),
        sampling=BudgetPart(plain.std_error, policy.SAMPLING_SHARE * tolerance),
        euler_bias=BudgetPart(bias.careful if bias else None, policy.STEP_BIAS_SHARE * tolerance),
        quantisation_bias=BudgetPart(search.word_bias, allowed),
        weak_order=bias.order if bias else None,
        pilot=search.pilot_cost or search.rounds.ledger,
        cross_check=search.checked,
    )


def judged_as(recorded: dict[str, Any], plain: Result) -> Estimate:
    """Return a replayed result with what the search said of it, from `Estimate.to_dict`."""
    error, checked = recorded["std_error"], recorded.get("cross_check")
    if not plain.std_error or plain.std_error <= policy.LEAST_SHARE_OF_THE_ERROR * (error or 0):
        # The error bar was the search's own, which the kept samples alone do not give.
        ends = {key: recorded["interval"][key] for key in ("low", "high", "method")}
        plain = attrs.evolve(plain, std_error=error, interval=attrs.evolve(plain.interval, **ends))
    return Estimate(
        **attrs.asdict(plain, recurse=False),
        **{part: BudgetPart(**recorded["budget"][part]) for part in _PARTS},  # type: ignore[arg-type]
        tolerance=recorded["tol"],
        stopped_by=recorded["stopped_by"],
        weak_order=recorded["weak_order"],
        pilot=Ledger.from_dict(recorded["pilot"]),
        choices=recorded.get("choices", {}),
        cross_check=checked and CrossCheck(**checked),
    )
