"""The multilevel Euler algorithm on a fixed schedule: Section 4 of the paper, for every variant."""

from typing import Any

from algorithms.costs.limits import DEFAULT_MAX_COST, check_runnable
from algorithms.costs.planning import plan
from algorithms.estimators.records import Paperwork
from algorithms.estimators.results import Result, summarise
from algorithms.levels.schedule import Schedule, batches_of
from algorithms.noise.variants import DEFAULT_VARIANT, variant_named, word_bits
from algorithms.running.blocks import Job
from algorithms.running.runner import Progress, Runner
from algorithms.stats.intervals import check_confidence
from ibc.bits import BitSource, source_or_default
from ibc.text import FilePath
from problems.sde import SDEProblem, check_problem


def multilevel(
    problem: SDEProblem,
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
    progress: Progress | None = None,
    checkpoint: FilePath | None = None,
    record: FilePath | None = None,
    overwrite: bool = False,
) -> Result:
    """Estimate E f(X), and count every bit and evaluation. The ledger equals that of `plan`.

    `source` defaults to seed 0. Replicates take consecutive stretches of it. A run whose planned
    total is above `max_cost` is refused at once.

    `engine` is "numba" or "numpy". `workers` threads do the work, or else `executor`, which is a
    `concurrent.futures.Executor` or a Dask client; neither changes a digit. `progress(done, total)`
    is told of fine steps. `checkpoint` and `record` name files, and `overwrite` lets the record
    replace a file that is not one.
    """
    check_problem(problem)
    source, confidence = source_or_default(source), check_confidence(confidence)
    planned = plan(schedule, variant, noises=problem.noises, replicates=replicates)
    check_runnable(planned, max_cost)
    chosen = variant_named(variant)
    q = word_bits(chosen, schedule.q)
    runner = Runner(
        problem, source.stream, engine=engine, workers=workers, executor=executor, progress=progress
    )
    runner.check_level(schedule.finest_level)
    described = planned.to_dict()
    settings = {
        "algorithm": "multilevel",
        "variant": variant,
        "schedule": {key: described[key] for key in ("eps", "samples", "q")},
        "replicates": planned.replicates,
        "confidence": confidence,
        "engine": runner.engine,
    }
    paperwork = Paperwork(
        problem, source, settings, checkpoint=checkpoint, record=record, overwrite=overwrite
    )
    source.require(planned.ledger.bits)

    batches = batches_of(schedule)
    families = [
        f for _ in range(replicates) for f in chosen.draw(source, batches, q, problem.noises)
    ]
    tallies = iter(runner.run([Job(family) for family in families], paperwork.checkpoint))
    by_replicate = [{batch.level: next(tallies) for batch in batches} for _ in range(replicates)]
    result = summarise(
        problem, chosen, by_replicate, q=q, engine=runner.engine, confidence=confidence
    )
    paperwork.finish(result)
    return result
