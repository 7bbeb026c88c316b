"""E f(X) to a tolerance, at the least cost, with the same audit as a run on a fixed schedule."""

import warnings
from fractions import Fraction
from typing import Any

import attrs

from algorithms.costs.limits import DEFAULT_MAX_COST
from algorithms.costs.shapes import Problem
from algorithms.estimators.adaptive import policy
from algorithms.estimators.adaptive.doubling import DoublingSearch
from algorithms.estimators.adaptive.progress import Forecast
from algorithms.estimators.adaptive.result import Estimate
from algorithms.estimators.adaptive.rounds import Rounds
from algorithms.estimators.adaptive.search import Search
from algorithms.estimators.adaptive.search_warnings import warnings_of
from algorithms.estimators.adaptive.summarising import estimate_of
from algorithms.estimators.adaptive.target import Target
from algorithms.estimators.records import Recorder, RunFiles
from algorithms.noise.variants import DEFAULT_VARIANT, variant_named
from algorithms.running.runner import Progress, Runner
from algorithms.samplers.choice import sampler_for
from algorithms.samplers.quickest import quickest
from ibc.core.errors import IbcWarning, InputError, LimitError
from ibc.core.text_encodings import FilePath
from ibc.showing.progress import reporting
from ibc.sources.bit_source import BitSource, source_or_default
from problems.sde.problem_summary import caption_of

DEFAULT_MAX_LEVEL = 24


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
    if variant is not None and variant_named(variant).reads_once:
        raise InputError(
            f"{variant} sizes its generator for a schedule that is fixed beforehand, and estimate "
            "has none. Use ibc run (multilevel in Python), or another variant."
        )
    choices: dict[str, str] = {}
    if fast:
        variant, brownian, scheme, choices = quickest(problem, variant, brownian, scheme)
    variant = DEFAULT_VARIANT if variant is None else variant
    sampler = sampler_for(problem, engine, variant, brownian, scheme)
    target, rows = Target(tol, max_level, max_cost, confidence), variant_named(variant)
    source, forecast = source_or_default(source), Forecast(None)
    runner = Runner(
        sampler, source.stream, workers=workers, executor=executor, progress=forecast.report
    )
    settings = {"algorithm": "estimate", "variant": rows.name, **attrs.asdict(target)}
    recorder = Recorder(RunFiles(checkpoint, record, overwrite), sampler, source, settings)
    rounds = Rounds(runner, rows, source, target.max_cost, forecast, recorder.checkpoint)
    with reporting(progress, "steps") as forecast.progress:
        search = searched(rounds, target, fast=fast)
    result = estimate_of(search, target.confidence)
    result = attrs.evolve(result, choices=choices, caption=caption_of(problem))
    for message in warnings_of(search):
        warnings.warn(message, IbcWarning, stacklevel=2)
    recorder.finish(result, {"rounds": rounds.log, "kept": [each.number for each in search.kept]})
    return result


def searched(
    rounds: Rounds, target: Target, *, second_look: bool = True, fast: bool = False
) -> Search:
    """Run the search that suits the rows, and return it when it has finished."""
    kind = DoublingSearch if rounds.variant.quasi_random else Search
    search = kind(rounds, target.tol, _finest_runnable(rounds, target.max_level), second_look, fast)
    search.run()
    if not search.tallies:
        level = rounds.traits.stop_level
        cause = f" Paths stop so soon that it needs level {level}." * (level > policy.LOOK_LEVEL)
        raise LimitError(
            f"the maximal cost of {rounds.limit} ran out before the pilot had an estimate, after a "
            f"total of {rounds.ledger.total}: its next round would pass the limit.{cause} "
            "Raise --max-cost (max_cost in Python)."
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
