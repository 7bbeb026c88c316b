"""The level sampler: all that estimators, runners and records see of a problem."""

from typing import Any, Protocol

from algorithms.engines.engine import Engine, Tick, Values
from algorithms.levels.schedule import Batch
from algorithms.levels.shape import Shape
from algorithms.noise.rows import Words
from ibc.ledger import Ledger
from problems.convergence.traits import Traits
from problems.formulas.names import Floats


class LevelSampler(Engine, Protocol):
    """Gives the words of a level, the values of a block, and what it knows of its own rates.

    It can be pickled, if the user's functions can.
    """

    @property
    def name(self) -> str:
        """What tables and records call the problem."""

    @property
    def shape(self) -> Shape:
        """The words and the counts of each level."""

    @property
    def engine(self) -> str:
        """The name of the engine: "numba" or "numpy"."""

    @property
    def traits(self) -> Traits:
        """What is known before any sample is taken."""

    @property
    def between_breakpoints(self) -> str | None:
        """What a scheme that can look between breakpoints does about f's extremes, in words."""

    @property
    def was_corrected(self) -> bool:
        """Whether the first release with this scheme may have given other values on these rows."""

    def on_plain_grid(self) -> "LevelSampler | None":
        """The same problem under Euler's scheme, if this sampler looks between breakpoints."""

    def floats(self, level: int) -> int:
        """How many numbers NumPy holds for one sample."""

    def can_run(self, level: int) -> bool:
        """Say whether a sample of this level fits the engine."""

    def prepare(self) -> None:
        """Compile, or whatever else is better done before threads start."""

    def describe(self) -> dict[str, Any] | None:
        """The problem as JSON, for a record or a checkpoint; None if it cannot be stored."""

    def of_words(self, words: Words, q: int, batch: Batch, tick: Tick) -> Values:
        """Return the values of rows that are given as words (n, words)."""

    def paths(self, words: Words, q: int, batch: Batch, tick: Tick) -> tuple[list[Floats], Ledger]:
        """Return the fine and the coarse paths of such rows; none unless `traits.has_paths`."""
