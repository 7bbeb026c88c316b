"""Draws the rounds of an adaptive run, within its cost limit, and keeps its books."""

import collections
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs

from algorithms.engines.engine import ignore
from algorithms.estimators.adaptive.progress import Forecast
from algorithms.levels.schedule import MAX_Q, Batch
from algorithms.noise.rows import Block, Rows, read_words
from algorithms.noise.sobol import draw_shifts
from algorithms.noise.variant import Variant
from algorithms.noise.variants import DEFAULT_VARIANT, variant_named
from algorithms.running.blocks import steps_of
from algorithms.running.checkpoints import Checkpoint
from algorithms.running.runner import Runner
from algorithms.stats.moments import Tally
from ibc.core.errors import whole_number
from ibc.ledger import Ledger
from ibc.sources.bit_source import BitSource
from problems.convergence.traits import Traits
from problems.formulas.names import Floats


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


def telescope(sampled: Iterable[Sampled], earlier: Mapping[int, Tally] = {}) -> dict[int, Tally]:
    """Return the tallies of an estimate, whose first level counts f on the fine paths alone."""
    tallies = dict(earlier)
    for each in sampled:
        tallies[each.level] = tallies.get(each.level, Tally()) + each.tally
    if tallies:
        tallies[min(tallies)] = tallies[min(tallies)].uncoupled()
    return dict(sorted(tallies.items()))


@attrs.define
class Rounds:
    """Each round draws new rows, sized before they are drawn and independent of all earlier ones.

    So the samples of all rounds together are still pairwise independent. `spent` holds all that
    was used, by level, and `log` each round as JSON that `repeat` takes.
    """

    runner: Runner
    variant: Variant
    source: BitSource
    limit: int
    forecast: Forecast
    checkpoint: Checkpoint | None = None
    spent: dict[int, Ledger] = attrs.field(factory=lambda: collections.defaultdict(Ledger))
    sampled: list[Sampled] = attrs.field(factory=list)
    log: list[dict[str, Any]] = attrs.field(factory=list)
    _works: dict[tuple[int, bool], int] = attrs.field(factory=dict)

    @functools.cached_property
    def plain(self) -> Runner | None:
        """The runner of the same problem without the scheme's shortcut, if it takes one."""
        sampler = self.runner.sampler.on_plain_grid()
        return None if sampler is None else self.runner.with_sampler(sampler)

    @property
    def traits(self) -> Traits:
        """What the sampler knows of its own rates."""
        return self.runner.sampler.traits

    @property
    def _pairwise(self) -> Variant:
        """The rows of all but the shifted rounds. Their variances must be ones to trust."""
        return variant_named(DEFAULT_VARIANT) if self.variant.quasi_random else self.variant

    @property
    def ledger(self) -> Ledger:
        """All that was used so far."""
        return sum(self.spent.values(), Ledger())

    def work(self, batch: Batch) -> int:
        """The total cost of a batch, but for its randomness."""
        if (key := (batch.level, batch.coupled)) not in self._works:
            self._works[key] = Ledger(**self.runner.sampler.shape.counts(*key)).total
        return batch.samples * self._works[key]

    def affords(self, batches: Sequence[Batch], q: int) -> bool:
        """Say whether a round fits within the limit."""
        return self._fits(self._drawn_by(batches, q).total + sum(map(self.work, batches)))

    def can_draw(self, batches: Sequence[Batch], q: int) -> bool:
        """Say whether both the limit and the source allow a round."""
        return self.affords(batches, q) and self.has_bits_for(batches, q)

    def has_bits_for(self, batches: Sequence[Batch], q: int) -> bool:
        """Say whether the source lasts for a round, as a tape may not."""
        needed = self.source.position + self._drawn_by(batches, q).bits
        return self.source.stream.provide(needed) >= needed

    def _drawn_by(self, batches: Sequence[Batch], q: int) -> Ledger:
        trial = BitSource.from_seed(0)
        self._pairwise.draw(trial, batches, q, self.runner.sampler.shape)
        return trial.ledger

    def _fits(self, cost: int) -> bool:
        return sum(each.total for each in self.spent.values()) + cost <= self.limit

    def _draw(self, kind: str, batches: Sequence[Batch], q: int) -> list[Rows]:
        if not self.affords(batches, q):
            raise OutOfBudget
        self.log.append({"kind": kind, "q": q, "batches": [*map(attrs.asdict, batches)]})
        return self._pairwise.draw(self.source, batches, q, self.runner.sampler.shape)

    def _run(self, work: Sequence[Rows], runner: Runner | None = None) -> list[Tally]:
        shape = self.runner.sampler.shape
        self.forecast.begin_round(sum(steps_of(shape, rows, rows.batch.samples) for rows in work))
        tallies = (runner or self.runner).run(work, self.checkpoint, tolerant=True)
        for rows, tally in zip(work, tallies, strict=True):
            self.spent[rows.batch.level] += tally.ledger
        return tallies

    def sample(self, batches: Sequence[Batch], q: int) -> list[Sampled]:
        """Draw and tally a round. A level that meets a value that is not finite has no mean."""
        return self._tallied(self._draw("sample", batches, q))

    def sample_plainly(self, batches: Sequence[Batch], q: int) -> list[Tally]:
        """Draw and tally a round without the shortcut. It is no part of any estimate."""
        if self.plain is None:
            raise ValueError("the scheme takes no shortcut on this problem")
        if not self.affords(batches, q):  # at the scheme's own prices, which are no lower
            raise OutOfBudget
        self.log.append({"kind": "plain", "q": q, "batches": [*map(attrs.asdict, batches)]})
        work = self._pairwise.draw(self.source, batches, q, self.plain.sampler.shape)
        return self._run(work, self.plain)

    def affords_shifted(
        self, batches: Sequence[Batch], after: Sequence[int | None], q: int, shifts: int
    ) -> bool:
        """Say whether a round of `sample_shifted` fits within the limit."""
        new = [batch for batch, number in zip(batches, after, strict=True) if number is None]
        bits = sum(shifts * self.runner.sampler.shape.row(batch.level, q).bits for batch in new)
        return self._fits(bits + sum(map(self.work, batches)))

    def sample_shifted(
        self, batches: Sequence[Batch], after: Sequence[int | None], q: int, shifts: int
    ) -> list[Sampled]:
        """Tally points under several shifts: new ones, or those of the batch that they follow."""
        if not self.affords_shifted(batches, after, q, shifts):
            raise OutOfBudget
        entry = {"kind": "shifted", "q": q, "shifts": shifts, "after": list(after)}
        self.log.append(entry | {"batches": [*map(attrs.asdict, batches)]})
        shape = self.runner.sampler.shape
        return self._tallied(
            [
                draw_shifts(self.source, batch, q, shape, shifts)
                if number is None
                else self.sampled[number].rows.continued(batch)
                for batch, number in zip(batches, after, strict=True)
            ]
        )

    def _tallied(self, work: Sequence[Rows]) -> list[Sampled]:
        first = len(self.sampled)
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
        elif entry["kind"] == "plain":
            self.sample_plainly(batches, q)
        elif entry["kind"] == "shifted":
            self.sample_shifted(
                batches, entry["after"], q, whole_number("shifts", entry["shifts"], 1, 64)
            )
        else:
            self.sample(batches, q)
