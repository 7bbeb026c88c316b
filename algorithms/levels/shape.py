"""The shape of a level: the words of a sample's row, and what a sample counts.

It is all that a plan or a variant needs to know of a problem.
"""

from typing import Any, Protocol

import attrs

from algorithms.levels.schedule import Schedule


@attrs.frozen
class Segment:
    """`words` consecutive words of a row. Each has `bits` bits, and the next starts `width` on."""

    words: int
    bits: int
    width: int


@attrs.frozen
class RowFormat:
    """How a row is cut into words, for a schedule's q."""

    q: int
    segments: tuple[Segment, ...]

    @property
    def words(self) -> int:
        """The words of a row."""
        return sum(segment.words for segment in self.segments)

    @property
    def bits(self) -> int:
        """The bits of the stream that a row spans."""
        return sum(segment.words * segment.width for segment in self.segments)


class Shape(Protocol):
    """The sizes of each level. The formulas take integers or, for an SDE, sympy expressions."""

    def row(self, level: int, q: int) -> RowFormat:
        """The words of a row."""

    def words(self, level: Any) -> Any:
        """The formula for their number."""

    def row_bits(self, level: Any, q: Any) -> Any:
        """The formula for their bits, M_ℓ."""

    def added_bits(self, level: Any, q: Any) -> Any:
        """The formula for how much longer a row of level ℓ ≥ 1 is than all coarser ones."""

    def counts(self, level: Any, coupled: bool) -> dict[str, Any]:
        """The formula for each count of one sample, but for its randomness."""

    def q_for(self, schedule: Schedule) -> int | None:
        """The schedule's q, or the one that replaces the paper's."""

    def longest_word(self, level: int, q: int) -> int:
        """The most bits that a word of a row needs."""

    def steps(self, level: int) -> int:
        """The size of a sample, by which work is cut into blocks and progress is told."""

    def numbers_kept(self) -> Any:
        """The most numbers that a run keeps, if it reads each row once and in order."""

    def to_dict(self) -> dict[str, Any]:
        """The choices that results and requests name. Those of the paper are left out."""


@attrs.frozen(kw_only=True)
class LevelSize:
    """What a level's cost depends on, as integers or as sympy expressions.

    `all_samples` is ΣN_ℓ, and `all_bits` is ΣN_ℓ·M_ℓ if a generator makes those bits. `coupled` is
    False on level 0, and stays a bool in a symbolic formula.
    """

    shape: Shape
    level: Any
    samples: Any
    all_samples: Any
    all_bits: Any
    q: Any
    coupled: bool

    @property
    def row_bits(self) -> Any:
        """M_ℓ."""
        return self.shape.row_bits(self.level, self.q)
