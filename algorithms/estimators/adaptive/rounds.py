"""Draws the rounds of an adaptive run, within its cost limit, and keeps its books."""

import collections
from collections.abc import Iterable, Sequence
from typing import Any

import attrs

from algorithms.engines.engine import ignore
from algorithms.estimators.adaptive.progress import Forecast
from algorithms.levels.schedule import MAX_Q, Batch
from algorithms.noise.rows import Block, Rows, read_words
from algorithms.noise.variants import Variant
from algorithms.running.blocks import steps_of
from algorithms.running.checkpoints import Checkpoint
from algorithms.running.runner import Runner
from algorithms.stats.moments import Tally
from ibc.bits import BitSource
from ibc.errors import whole_number
from ibc.ledger import Ledger
from problems.formulas import Floats
from problems.traits import Traits


class OutOfBudget(Exception):
    """The next round would pass the cost limit, and was not drawn."""


@attrs.frozen
class Sampled:
    """A batch that has been drawn and tallied. Its `number` counts all such batches from 0."""

    number: int
    rows: Rows
    tally: Tally

    @property
    def level(self) -> int:
        """The batch's level."""
        return self.rows.batch.level


def by_level(sampled: Iterable[Sampled]) -> dict[int, Tally]:
    """Merge the tallies of each level, in the order given."""
    tallies: dict[int, Tally] = {}
    for each in sampled:
        tallies[each.level] = tallies.get(each.level, Tally()) + each.tally
    return tallies


def telescope(sampled: Iterable[Sampled]) -> dict[int, Tally]:
    """Return the tallies of an estimate, whose first level counts f on the fine paths alone."""
    tallies = dict(sorted(by_level(sampled).items()))
    for first in list(tallies)[:1]:
        tallies[first] = attrs.evolve(tallies[first], samples=tallies[first].fine)
    return tallies


@attrs.define(kw_only=True)
class Rounds:
    """Each round draws new rows, sized before they are drawn and independent of all earlier ones.

    So the samples of all rounds together are still pairwise independent. `spent` holds all that
    was used, by level, and `log` each round as JSON that `repeat` takes.
    """

    runner: Runner
    variant: Variant
    source: BitSource
    checkpoint: Checkpoint | None
    limit: int
    forecast: Forecast
    spent: dict[int, Ledger] = attrs.field(factory=lambda: collections.defaultdict(Ledger))
    sampled: list[Sampled] = attrs.field(factory=list)
    log: list[dict[str, Any]] = attrs.field(factory=list)

    @property
    def traits(self) -> Traits:
        """What the sampler knows of its own rates."""
        return self.runner.sampler.traits

    @property
    def ledger(self) -> Ledger:
        """All that was used so far."""
        return sum(self.spent.values(), Ledger())

    def work(self, batch: Batch) -> int:
        """The total cost of a batch, but for its randomness."""
        counts = self.runner.sampler.shape.counts(batch.level, batch.coupled)
        return batch.samples * Ledger(**counts).total

    def affords(self, batches: Sequence[Batch], q: int) -> bool:
        """Say whether a round fits within the limit."""
        trial = BitSource.from_seed(0)
        self.variant.draw(trial, batches, q, self.runner.sampler.shape)
        return self._fits(trial.ledger.total + sum(map(self.work, batches)))

    def _fits(self, cost: int) -> bool:
        return self.ledger.total + cost <= self.limit

    def _draw(self, kind: str, batches: Sequence[Batch], q: int) -> list[Rows]:
        if not self.affords(batches, q):
            raise OutOfBudget
        self.log.append({"kind": kind, "q": q, "batches": [*map(attrs.asdict, batches)]})
        return self.variant.draw(self.source, batches, q, self.runner.sampler.shape)

    def _run(self, work: Sequence[Rows]) -> list[Tally]:
        shape = self.runner.sampler.shape
        self.forecast.begin_round(sum(steps_of(shape, rows, rows.batch.samples) for rows in work))
        tallies = self.runner.run(work, self.checkpoint, tolerant=True)
        for rows, tally in zip(work, tallies, strict=True):
            self.spent[rows.batch.level] += tally.ledger
        return tallies

    def sample(self, batches: Sequence[Batch], q: int) -> list[Sampled]:
        """Draw and tally a round. A level that meets a value that is not finite has no mean."""
        work, first = self._draw("sample", batches, q), len(self.sampled)
        self.sampled += map(Sampled, range(first, first + len(work)), work, self._run(work))
        return self.sampled[first:]

    def probe(self, earlier: Sequence[Sampled], q: int) -> list[Tally]:
        """Tally what cutting the words of earlier batches to q bits does to their samples."""
        if not self._fits(2 * sum(self.work(each.rows.batch) for each in earlier)):
            raise OutOfBudget
        self.log.append({"kind": "probe", "q": q, "of": [each.number for each in earlier]})
        return self._run([each.rows.probed(q) for each in earlier])

    def paths(self, batch: Batch, q: int) -> list[Floats]:
        """Return some fine paths and their coarse ones. f is not evaluated."""
        (rows,) = self._draw("paths", [batch], q)
        block = Block(rows, 0, batch.samples)
        words = read_words(self.source.stream, block)
        paths, ledger = self.runner.sampler.paths(words, block.q, batch, ignore)
        self.spent[batch.level] += rows.drawn + ledger
        return paths

    def repeat(self, entry: dict[str, Any]) -> None:
        """Carry out a round of another run's log. A malformed one raises what Python does."""
        q = whole_number("q", entry["q"], 1, MAX_Q)
        if entry["kind"] == "probe":
            self.probe([self.sampled[number] for number in entry["of"]], q)
            return
        batches = [
            Batch(
                whole_number("a level", each["level"], bool(each["coupled"]), 50),
                whole_number("a count of samples", each["samples"], 1),
                bool(each["coupled"]),
            )
            for each in entry["batches"]
        ]
        self.runner.check_level(max(batch.level for batch in batches))
        if entry["kind"] == "paths":
            self.paths(batches[0], q)
        else:
            self.sample(batches, q)
