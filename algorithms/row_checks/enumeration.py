"""A variant's rows on many bit strings at once, made by the engines' own row-making code."""

from collections.abc import Iterator

import attrs
import numpy as np

from algorithms.costs.limits import check_words
from algorithms.costs.planning import plan_for
from algorithms.levels.schedule import Schedule, batches_of
from algorithms.levels.shape import Shape
from algorithms.noise.rows import PADDING, Rows, Words, make_rows, source_positions
from algorithms.noise.variants import variant_named, word_bits
from ibc.core.errors import InputError
from ibc.ledger import Ledger
from ibc.sources.bit_source import BitSource


@attrs.frozen
class Layout:
    """Where a run's rows lie in a bit source that starts at position 0. It has read no bit."""

    levels: tuple[Rows, ...]
    drawn: Ledger

    @classmethod
    def of(cls, shape: Shape, schedule: Schedule, variant: str) -> "Layout":
        """Lay out a run."""
        planned = plan_for(shape, schedule, variant)
        check_words(planned)
        chosen, source = variant_named(variant), BitSource.from_seed(0)
        levels = chosen.draw(
            source, batches_of(schedule), word_bits(chosen, planned.schedule.q), shape
        )
        if levels[0].seed:
            raise InputError(
                f"the rows of {variant} are stretched from a seed of {source.ledger.bits:,} bits. "
                "They are not independent, and they cannot be enumerated. Choose another variant."
            )
        return cls(tuple(levels), source.ledger)

    def words(self, strings: Words) -> Iterator[Words]:
        """Yield each level's rows (strings, N_ℓ, words), for bit strings given as integers."""
        data = np.zeros((len(strings), 8 + PADDING), np.uint8)
        aligned = strings.astype(np.uint64) << np.uint64(64 - self.drawn.bits)
        data[:, :8] = aligned.astype(">u8")[:, None].view(np.uint8)
        for rows in self.levels:
            recipe, parts, offset = rows.recipe(0, rows.batch.samples), [], 0
            done = 0
            for each in rows.format.segments:
                positions = source_positions(recipe) + offset
                parts.append(make_rows(recipe, data, positions, each.words, each, done))
                offset, done = offset + each.words * each.width, done + each.words
            yield np.concatenate(parts, axis=-1)


def check_uses_bits(variant: str) -> None:
    """Refuse `classical`, which has no tree of bit strings."""
    if not variant_named(variant).uses_bits:
        raise InputError(
            f"{variant} draws random numbers, so it has no bit strings to go through. Choose a "
            "variant that draws bits."
        )
