"""The level sampler of a user's own level function."""

from algorithms.costs.shapes import OwnShape
from algorithms.engines.engine import Tick, Values
from algorithms.engines.plain import MAX_FLOATS, in_parts
from algorithms.levels.schedule import Batch
from algorithms.noise.rows import Block, Words, uniforms_of
from ibc.ledger import Ledger
from ibc.sources.byte_streams import Stream
from problems.convergence.traits import ANY_ORDER, Traits
from problems.formulas.names import Floats


class OwnSampler:
    """Gives the user's function a uniform number for each word. Its rates must be fitted."""

    engine = "numpy"
    traits = Traits(order=ANY_ORDER, in_python=True, has_paths=False)
    between_breakpoints = None
    was_corrected = False

    def __init__(self, shape: OwnShape) -> None:
        self.name, self.shape = shape.problem.name, shape

    def on_plain_grid(self) -> None:
        return None

    def floats(self, level: int) -> int:
        return self.shape.problem.words_on(level)

    def can_run(self, level: int) -> bool:
        return self.floats(level) <= MAX_FLOATS

    def prepare(self) -> None:
        pass

    def describe(self) -> None:
        return None

    def values(self, stream: Stream, block: Block, tick: Tick) -> Values:
        # A sample's cost is the best guess of how many floats the function holds for it.
        steps = self.shape.steps(block.rows.batch.level)
        return in_parts(self.of_words, steps, steps, stream, block, tick)

    def of_words(self, words: Words, q: int, batch: Batch, tick: Tick) -> Values:
        problem = self.shape.problem
        values = problem.values_on(batch.level, uniforms_of(words, q))
        cost = sum(len(row) * problem.cost_on(batch.level - k) for k, row in enumerate(values))
        ledger = Ledger(evaluations=values.size, information_cost=cost)
        return Values(values[: 1 + batch.coupled], ledger)

    def paths(self, words: Words, q: int, batch: Batch, tick: Tick) -> tuple[list[Floats], Ledger]:
        return [], Ledger()
