"""The multilevel Euler algorithm on a fixed schedule: Section 4 of the paper, for every variant."""

from typing import Any

import attrs

from algorithms.costs.limits import DEFAULT_MAX_COST, check_runnable
from algorithms.costs.planning import plan_for
from algorithms.costs.shapes import Problem
from algorithms.estimators.records import Recorder, RunFiles
from algorithms.estimators.results import Result
from algorithms.estimators.summarising import summarise
from algorithms.levels.schedule import Schedule, batches_of
from algorithms.noise.variants import DEFAULT_VARIANT, variant_named, word_bits
from algorithms.running.runner import Progress, Runner
from algorithms.samplers.choice import sampler_for
from algorithms.stats.intervals import check_confidence
from ibc.core.text_encodings import FilePath
from ibc.showing.progress import reporting
from ibc.sources.bit_source import BitSource, source_or_default
from problems.sde.problem_summary import caption_of


def multilevel(
    problem: Problem,
    schedule: Schedule,
    variant: str = DEFAULT_VARIANT,
    source: BitSource | None = None,
    *,
    replicates: int = 1,
    confidence: float = 0.95,
    max_cost: float = DEFAULT_MAX_COST,
    engine: str | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | bool | None = None,
    checkpoint: FilePath | None = None,
    record: FilePath | None = None,
    overwrite: bool = False,
    brownian: str | None = None,
    scheme: str | None = None,
) -> Result:
    """Estimate E f(X) on a schedule, and count every bit and evaluation.

    Parameters
    ----------
    problem : SDEProblem or LevelProblem
    schedule : Schedule
    variant : str, optional
        How rows are made: one of `VARIANTS`, "sobol" or "nisan".
    source : BitSource, optional
        Seed 0 if left out. Replicates take consecutive stretches of it.
    replicates : int, optional
        Independent repeats of the run.
    confidence : float, optional
        That of the interval.
    max_cost : float, optional
        A run whose planned total is above this is refused at once.
    engine : {"numba", "numpy"}, optional
        The fastest that can run the problem, if left out.
    workers : int, optional
        Threads: all cores for a compiled problem, and else one. No digit depends on it.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Does the work instead of threads, with the same digits.
    progress : bool or callable, optional
        True shows a bar, in a terminal or a notebook, once a second has passed. A function
        `progress(done, total)` is told of fine steps.
    checkpoint, record : path, optional
        A file to save progress in and go on from, and one to write the audit record to.
    overwrite : bool, optional
        Lets the record replace a file that is not one.
    brownian : {"steps", "bridge", "graded"}, optional
        How a row becomes a path: "bridge" for "sobol" if left out, and else "steps". On the
        paper's schedule, "graded" takes q = 2.
    scheme : {"euler", "milstein"}, optional
        "euler" if left out. "milstein" needs a problem that is given as expressions.

    Returns
    -------
    Result
        Its ledger equals that of `plan`.

    Raises
    ------
    InputError
        If an argument is malformed, or a file cannot be used.
    CostLimitError, TapeTooShortError
        Before any work, if the plan passes `max_cost` or the source.
    NonFiniteError
        If a path or a value turns infinite or NaN.

    Examples
    --------
    >>> from problems import load_problem
    >>> result = multilevel(load_problem("call"), Schedule.from_eps(0.05), "toeplitz")
    >>> round(result.estimate), result.ledger.bits
    (10, 98317)
    """
    sampler, chosen = (
        sampler_for(problem, engine, variant, brownian, scheme),
        variant_named(variant),
    )
    source, confidence = source_or_default(source), check_confidence(confidence)
    planned = plan_for(sampler.shape, schedule, variant, replicates)
    check_runnable(planned, max_cost)
    with reporting(progress, "steps") as report:
        runner = Runner(sampler, source.stream, workers=workers, executor=executor, progress=report)
        for level in range(schedule.finest_level, -1, -1):
            runner.check_level(level)
        described = planned.to_dict()
        settings = {
            "algorithm": "multilevel",
            "variant": variant,
            "schedule": {key: described[key] for key in ("eps", "samples", "q")},
            "replicates": planned.replicates,
            "confidence": confidence,
        }
        recorder = Recorder(RunFiles(checkpoint, record, overwrite), sampler, source, settings)
        source.require(planned.ledger.bits)

        batches, q = batches_of(schedule), word_bits(chosen, planned.schedule.q)
        work = [
            r for _ in range(replicates) for r in chosen.draw(source, batches, q, sampler.shape)
        ]
        tallies = iter(runner.run(work, recorder.checkpoint))
    by_replicate = [{batch.level: next(tallies) for batch in batches} for _ in range(replicates)]
    result = summarise(sampler, chosen, by_replicate, q=q, confidence=confidence)
    result = attrs.evolve(
        result, generator=planned.generator, predicted=planned.levels, caption=caption_of(problem)
    )
    recorder.finish(result)
    return result
