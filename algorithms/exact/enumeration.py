"""A variant's rows on many bit strings at once, made by the engines' own row-making code."""

from collections.abc import Iterator

import attrs
import numpy as np

from algorithms.costs.planning import plan
from algorithms.levels.schedule import Schedule, batches_of
from algorithms.noise.rows import PADDING, Words, make_rows, source_positions
from algorithms.noise.variants import Family, variant_named, word_bits
from ibc.bits import BitSource
from ibc.errors import InputError
from ibc.ledger import Ledger


@attrs.frozen
class Layout:
    """Where a run's rows lie in a bit source that starts at position 0. It has read no bit."""

    families: tuple[Family, ...]
    noises: int
    drawn: Ledger

    @classmethod
    def of(cls, schedule: Schedule, variant: str, noises: int) -> "Layout":
        """Lay out a run."""
        plan(schedule, variant, noises=noises)  # checks the arguments
        chosen, source = variant_named(variant), BitSource.from_seed(0)
        q = word_bits(chosen, schedule.q)
        return cls(
            tuple(chosen.draw(source, batches_of(schedule), q, noises)), noises, source.ledger
        )

    def rows(self, strings: Words) -> Iterator[Words]:
        """Yield each level's rows (strings, N_ℓ, words), for bit strings given as integers."""
        data = np.zeros((len(strings), 8 + PADDING), np.uint8)
        aligned = strings.astype(np.uint64) << np.uint64(64 - self.drawn.bits)
        data[:, :8] = aligned.astype(">u8")[:, None].view(np.uint8)
        for family in self.families:
            recipe = family.recipe(0, family.batch.samples)
            words = self.noises << family.batch.level
            yield make_rows(recipe, data, source_positions(recipe), words, family.word)


def check_uses_bits(variant: str) -> None:
    """Refuse `classical`, which has no tree of bit strings."""
    if not variant_named(variant).uses_bits:
        raise InputError(
            f"{variant} draws random numbers, so it has no bit strings to go through. Choose a "
            "variant that draws bits."
        )
