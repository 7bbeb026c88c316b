"""The NumPy engine. It runs any problem on whole paths, and is the compiled one's reference."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from algorithms.costs.shapes import PathShape
from algorithms.engines.engine import Tick, Values, ignore, path_not_finite
from algorithms.levels.schedule import Batch
from algorithms.noise.increments import with_coarse
from algorithms.noise.rows import Block, Words, read_words
from algorithms.schemes.scheme import STEP, increment
from ibc.errors import InputError
from ibc.expressions.numeric import NUMPY, evaluate
from ibc.expressions.tree import Name
from ibc.ledger import Ledger
from ibc.streams import Stream
from problems.formulas import TIME, Coefficients, Floats, state_name
from problems.sde import SDEProblem, check_problem

# Whole paths, or whole rows, must fit in memory.
MAX_FLOATS = 1 << 27
_BATCH_FLOATS = 1 << 21

# (words, q, batch, tick) → what an engine returns
OfWords = Callable[[Words, int, Batch, Tick], Values]


def in_parts(
    of_words: OfWords, floats: int, steps: int, stream: Stream, block: Block, tick: Tick
) -> Values:
    """Evaluate a block in parts that fit in memory, if a sample has so many floats and steps."""
    batch, size = block.rows.batch, max(1, _BATCH_FLOATS // floats)
    values, ledger = np.empty((1 + batch.coupled, block.count)), Ledger()
    unstopped = 0
    for done in range(0, block.count, size):
        part = attrs.evolve(block, start=block.start + done, count=min(size, block.count - done))
        found = of_words(read_words(stream, part), block.q, batch, tick)
        values[:, done : done + part.count] = found.f
        ledger, unstopped = ledger + found.ledger, unstopped + found.unstopped
        tick(part.count * steps)
    return Values(values, ledger, unstopped)


@attrs.frozen
class NumpyEngine:
    """Walks batches of whole paths, and hands them to f."""

    problem: SDEProblem
    shape: PathShape

    def values(self, stream: Stream, block: Block, tick: Tick) -> Values:
        steps, r, d = 1 << block.rows.batch.level, len(self.problem.x0), self.problem.noises
        return in_parts(self.of_words, max(max(r, d) * steps, r * d), steps, stream, block, tick)

    def of_words(self, words: Words, q: int, batch: Batch, tick: Tick) -> Values:
        """Return what an engine returns, for rows that are given as words (n, words)."""
        all_paths, ledger = self.paths(words, q, batch, tick)
        values = np.full((len(all_paths), len(words)), np.inf)
        for row, paths in zip(values, all_paths, strict=True):
            if not np.isfinite(paths[:, -1]).all():
                continue
            with np.errstate(all="ignore"):
                row[:] = self.problem.functional(paths)
            row[np.isinf(row)] = np.nan
            ledger += Ledger(evaluations=len(paths), information_cost=paths[..., 0].size)
        fine, stop = all_paths[0], self.problem.stop
        times: Any = np.linspace(0, self.problem.horizon, fine.shape[1])
        with np.errstate(all="ignore"):
            return Values(
                values, ledger, int((~stop(fine, times).any(axis=1)).sum()) if stop else 0
            )

    def paths(self, words: Words, q: int, batch: Batch, tick: Tick) -> tuple[list[Floats], Ledger]:
        """Return the fine paths (n, steps + 1, r) of these rows, and if coupled the coarse ones."""
        by_step = words.reshape(len(words), -1, self.problem.noises)
        drivers, used = self.shape.increments.make(by_step, q, self.problem.horizon, batch.coupled)
        walks = [self.walk(increments, tick) for increments in drivers]
        return [paths for paths, _ in walks], sum(
            (w for _, w in walks), Ledger(quantile_calls=used)
        )

    def walk(self, increments: Floats, tick: Tick) -> tuple[Floats, Ledger]:
        """Run the scheme on increments (n, steps, d)."""
        paths, steps, noises = increments.shape
        h, taken = self.problem.horizon / steps, 0
        points = np.empty((steps + 1, paths, len(self.problem.x0)))
        points[0] = self.problem.x0
        names = [increment(j).name for j in range(noises)]
        stop, stopped = self.problem.stop, np.zeros(paths)
        with np.errstate(all="ignore"):
            for k in range(steps):
                if stop:
                    stopped = np.where(stopped, stopped, stop(points[k], k * h))
                    if (stopped == 1).all():  # the steps that are left are charged as if taken
                        points[k + 1 :], taken = points[k], paths * steps
                        break
                moves = dict(zip(names, increments[:, k].T[:, :, None], strict=True))
                points[k + 1] = self._step(points[k], {**moves, TIME: k * h, STEP.name: h})
                if stop:
                    points[k + 1] = NUMPY["where"](stopped[:, None], points[k], points[k + 1])
                taken += paths
                tick(0)
                if not np.isfinite(points[k + 1]).all():
                    points[k + 2 :] = points[k + 1]  # the user's functions are spared such a state
                    break
        return points.swapaxes(0, 1), Ledger(**dict.fromkeys(self.shape.scheme.counts, taken))

    @functools.cached_property
    def _step(self) -> Callable[[Floats, Mapping[str, Any]], Any]:
        """The map from states (n, r), and the step's other names, to the new states."""
        problem, scheme = self.problem, self.shape.scheme
        if scheme.needs_formulas:
            assert problem.formulas is not None
            moved = scheme.step(problem.formulas.coefficients)

            def by_formulas(x: Floats, names: Mapping[str, Any]) -> Floats:
                state = {state_name(i): x[:, i, None] for i in range(x.shape[1])}
                return np.hstack([evaluate(each, {**names, **state}) for each in moved])

            return by_formulas
        # All states move at once, as one state whose values are arrays.
        columns = [f"b{j}" for j in range(problem.noises)]
        (whole,) = scheme.step(Coefficients((Name("a"),), (tuple(map(Name, columns)),)))

        def by_functions(x: Floats, names: Mapping[str, Any]) -> Any:
            a, b = problem.drift(x, names[TIME]), problem.diffusion(x, names[TIME])
            given = dict(zip(columns, b.transpose(2, 0, 1), strict=True))
            return evaluate(whole, {**names, **given, "a": a, state_name(0): x})

        return by_functions


def coupled_paths(problem: SDEProblem, normals: ArrayLike) -> tuple[Floats, Floats]:
    """Run Euler's scheme on given normals, with fine steps and with coarse ones.

    Parameters
    ----------
    problem : SDEProblem
    normals : array_like, shape (n, m, d) for an even m
        On the unit scale. True normals give the classical scheme, and quantised ones the
        random-bit scheme. A coarse increment is the sum of two fine ones.

    Returns
    -------
    fine, coarse : ndarray, shapes (n, m + 1, r) and (n, m/2 + 1, r)

    Raises
    ------
    InputError
        If `normals` has another shape.
    NonFiniteError
        If a path turns infinite or NaN.

    Examples
    --------
    >>> from problems import load_problem
    >>> fine, coarse = coupled_paths(load_problem("brownian-max"), [[[1], [1], [-1], [3]]])
    >>> fine.ravel().tolist(), coarse.ravel().tolist()
    ([0.0, 0.5, 1.0, 0.5, 2.0], [0.0, 1.0, 2.0])
    """
    check_problem(problem)
    array = np.asarray(normals, np.float64)
    if array.ndim != 3 or array.shape[1] % 2 or not array.size or array.shape[2] != problem.noises:
        raise InputError(
            f"normals has shape {array.shape}, but needs (paths, an even number of steps, "
            f"{problem.noises})."
        )
    engine = NumpyEngine(problem, PathShape(problem.noises))
    drivers = with_coarse(array * math.sqrt(problem.horizon / array.shape[1]), coupled=True)
    fine, coarse = (engine.walk(increments, ignore)[0] for increments in drivers)
    if not (np.isfinite(fine).all() and np.isfinite(coarse).all()):
        raise path_not_finite((array.shape[1] - 1).bit_length())
    return fine, coarse
