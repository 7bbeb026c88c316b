"""Draws the rounds of an adaptive run, within its cost limit, and keeps its books."""

import collections
from collections.abc import Sequence

import attrs

from algorithms.costs.planning import level_counts
from algorithms.engines.plain import Block, normals_of
from algorithms.levels.schedule import Batch
from algorithms.noise.variants import Family, LevelSize, Variant
from algorithms.running.blocks import Job
from algorithms.running.checkpoints import Checkpoint
from algorithms.running.runner import Runner
from algorithms.schemes.euler import sample_paths
from algorithms.stats.moments import Tally
from ibc.bits import BitSource
from ibc.ledger import Ledger
from problems.formulas import Floats
from problems.sde import SDEProblem
from problems.traits import Traits


class OutOfBudget(Exception):
    """The next step would pass the cost limit, and was not taken."""


@attrs.define(kw_only=True)
class Sampler:
    """Each round is a new family, sized before it is drawn and independent of all earlier ones.

    So the samples of all rounds together are still pairwise independent. `spent` holds all that
    was used, by level.
    """

    problem: SDEProblem
    traits: Traits
    variant: Variant
    source: BitSource
    runner: Runner
    checkpoint: Checkpoint | None
    limit: int
    spent: dict[int, Ledger] = attrs.field(factory=lambda: collections.defaultdict(Ledger))

    @property
    def ledger(self) -> Ledger:
        """All that was used so far."""
        return sum(self.spent.values(), Ledger())

    def work(self, batch: Batch) -> int:
        """The total cost of a batch, but for its randomness."""
        size = LevelSize(**attrs.asdict(batch), all_samples=1, q=1, d=self.problem.noises)
        counts = Ledger(**level_counts(self.variant, size))
        return counts.total - counts.bits - counts.random_numbers

    def affords(self, batches: Sequence[Batch], q: int) -> bool:
        """Say whether a round fits within the limit."""
        trial = BitSource.from_seed(0)
        self.variant.draw(trial, batches, q, self.problem.noises)
        return self._fits(trial.ledger.total + sum(map(self.work, batches)))

    def _fits(self, cost: int) -> bool:
        return self.ledger.total + cost <= self.limit

    def _draw(self, batches: Sequence[Batch], q: int) -> list[Family]:
        if not self.affords(batches, q):
            raise OutOfBudget
        return self.variant.draw(self.source, batches, q, self.problem.noises)

    def _run(self, jobs: Sequence[Job]) -> list[Tally]:
        tallies = self.runner.run(jobs, self.checkpoint)
        for job, tally in zip(jobs, tallies, strict=True):
            self.spent[job.family.batch.level] += tally.ledger
        return tallies

    def round(self, batches: Sequence[Batch], q: int) -> list[tuple[Family, Tally]]:
        """Draw and tally a round. A level that meets a value that is not finite has no mean."""
        families = self._draw(batches, q)
        return list(
            zip(families, self._run([Job(f, tolerant=True) for f in families]), strict=True)
        )

    def probe(self, families: Sequence[Family], q: int) -> list[Tally]:
        """Tally what cutting the words of earlier families to q bits does to their samples."""
        if not self._fits(2 * sum(self.work(family.batch) for family in families)):
            raise OutOfBudget
        return self._run([Job(family.again(), q, tolerant=True) for family in families])

    def paths(self, level: int, count: int, q: int) -> list[Floats]:
        """Return some fine paths and their coarse ones. f is not evaluated."""
        (family,) = self._draw([Batch(level, count, True)], q)
        normals = normals_of(self.source.stream, Block(family, 0, count), self.problem.noises)
        paths, ledger = sample_paths(self.problem, normals, coupled=True)
        self.spent[level] += family.drawn + ledger + Ledger(quantile_calls=normals.size)
        return paths
