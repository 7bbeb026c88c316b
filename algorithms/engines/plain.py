"""What an engine is, the NumPy engine, and the choice between it and the compiled one."""

from collections.abc import Callable
from typing import Protocol

import attrs
import numpy as np

from algorithms.levels.schedule import Batch
from algorithms.noise.normal import quantised_normal
from algorithms.noise.rows import fetch, make_rows
from algorithms.noise.variants import Family
from algorithms.schemes.euler import sample_paths
from ibc.errors import InputError, unknown
from ibc.ledger import Ledger
from ibc.streams import Stream
from problems.formulas import Floats
from problems.sde import SDEProblem

ENGINES = ("numba", "numpy")

# The NumPy engine hands whole paths to f, so one path must fit in memory.
MAX_PATH_FLOATS = 1 << 27
_BATCH_FLOATS = 1 << 21
_SLAB_WORDS = 1 << 18

Tick = Callable[[int], None]


@attrs.frozen
class Block:
    """Samples start..start+count of a family: a pure function of the stream, and a unit of work.

    `dropped` low bits are cut from each word, which gives the scheme with a smaller q on the
    same Brownian path.
    """

    family: Family
    start: int
    count: int
    dropped: int = 0


class Engine(Protocol):
    """Turns rows into values of f."""

    def evaluate(self, stream: Stream, block: Block, tick: Tick) -> tuple[Floats, Ledger]:
        """Return f on the fine paths and, if coupled, on the coarse: shape (1 or 2, count).

        inf marks a path that is not finite, and NaN such a value. The ledger holds what was
        counted on the way. `tick(n)` is told of every n fine steps.
        """


@attrs.frozen
class NumpyEngine:
    """Runs any problem in batches of whole paths. It is also the compiled engine's reference."""

    problem: SDEProblem

    def evaluate(self, stream: Stream, block: Block, tick: Tick) -> tuple[Floats, Ledger]:
        batch, r, d = block.family.batch, len(self.problem.x0), self.problem.noises
        size = max(1, _BATCH_FLOATS // max(max(r, d) << batch.level, r * d))
        values, ledger = np.empty((1 + batch.coupled, block.count)), Ledger()
        for done in range(0, block.count, size):
            count = min(size, block.count - done)
            part = attrs.evolve(block, start=block.start + done, count=count)
            normals = normals_of(stream, part, d)
            values[:, done : done + count], work = values_of_f(self.problem, normals, batch)
            ledger += work
            tick(count << batch.level)
        return values, ledger


def normals_of(stream: Stream, block: Block, d: int) -> Floats:
    """Return the quantised normals of a block's rows, with shape (count, steps, d)."""
    family, word = block.family, block.family.word
    recipe = family.recipe(block.start, block.count)
    length = d << family.batch.level
    slab = max(1, _SLAB_WORDS // max(block.count, sum(run.count for run in recipe.runs)))
    normals = np.empty((block.count, length))
    for done in range(0, length, slab):
        words = min(slab, length - done)
        data, positions = fetch(stream, recipe, done * word.width, words * word.width)
        rows = make_rows(recipe, data, positions, words, word) >> np.uint64(block.dropped)
        normals[:, done : done + words] = quantised_normal(rows, word.bits - block.dropped)
    return normals.reshape(block.count, -1, d)


def values_of_f(problem: SDEProblem, normals: Floats, batch: Batch) -> tuple[Floats, Ledger]:
    """Run the batch's scheme on normals (n, steps, d), and return what an engine returns."""
    all_paths, ledger = sample_paths(problem, normals, batch.coupled)
    ledger += Ledger(quantile_calls=normals.size)
    values = np.full((len(all_paths), len(normals)), np.inf)
    for row, paths in zip(values, all_paths, strict=True):
        if not np.isfinite(paths[:, -1]).all():
            continue
        with np.errstate(all="ignore"):
            row[:] = problem.functional(paths)
        row[np.isinf(row)] = np.nan
        ledger += Ledger(evaluations=len(paths), information_cost=paths[..., 0].size)
    return values, ledger


def choose_engine(problem: SDEProblem, engine: str | None) -> str:
    """Name the engine: the one asked for, or else the fastest that can run the problem."""
    if engine is None:
        return "numpy" if problem.formulas is None else "numba"
    if engine not in ENGINES:
        raise InputError(unknown("engine", engine, ENGINES))
    if engine == "numba" and problem.formulas is None:
        raise InputError(
            "Python callables cannot be compiled. Use the engine 'numpy', or give the problem as "
            "expressions."
        )
    return engine


def finest_level_of(problem: SDEProblem, engine: str) -> int:
    """Return the finest level that the engine can run."""
    if engine == "numba":
        return 62  # steps are counted in 64-bit integers
    return (MAX_PATH_FLOATS // max(len(problem.x0), problem.noises)).bit_length() - 1


def make_engine(problem: SDEProblem, engine: str) -> Engine:
    """Build the engine that `choose_engine` named, compiling if need be."""
    if engine == "numpy":
        return NumpyEngine(problem)
    from algorithms.engines.compiled.engine import CompiledEngine

    return CompiledEngine(problem)
