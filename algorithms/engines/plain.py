"""The NumPy engine. It runs any problem on whole paths, and is the compiled one's reference."""

import functools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from algorithms.costs.shapes import PathShape
from algorithms.engines.engine import Tick, Values, ignore, paired, path_not_finite
from algorithms.levels.schedule import Batch
from algorithms.noise.increments import with_coarse
from algorithms.noise.rows import Block, Words, read_words, uniforms_of
from algorithms.schemes.choice import stepping_unless_euler
from algorithms.schemes.scheme import STEP, Stepping, imbalance, increment, log_uniform
from ibc.core.errors import InputError
from ibc.expressions.numeric import NUMPY, Plan
from ibc.expressions.tree import Name
from ibc.ledger import Ledger
from ibc.sources.byte_streams import Stream
from problems.formulas.functional import Stop
from problems.formulas.names import TIME, Floats, state_name
from problems.sde.problem import SDEProblem, check_problem

# The most floats in one sample's path or row, which NumPy must hold whole.
MAX_FLOATS = 1 << 27
_BATCH_FLOATS = 1 << 21

# (words, q, batch, tick) → what an engine returns
OfWords = Callable[[Words, int, Batch, Tick], Values]
# (states (n, r), the step's other names) → the new states
Step = Callable[[Floats, dict[str, Any]], Any]


def in_parts(
    of_words: OfWords, floats: int, steps: int, stream: Stream, block: Block, tick: Tick
) -> Values:
    """Evaluate a block in parts that fit in memory. `floats` and `steps` are per sample."""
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

    @functools.cached_property
    def _stepping(self) -> Stepping | None:
        return stepping_unless_euler(self.problem, self.shape.scheme)

    @property
    def _stop(self) -> Callable[[Floats, Any], Floats] | None:
        if self._stepping is None or self._stepping.functional.stop is None:
            return self.problem.stop
        return Stop(self._stepping.functional.stop)

    def of_words(self, words: Words, q: int, batch: Batch, tick: Tick) -> Values:
        """Return what an engine returns, for rows that are given as words (n, words)."""
        all_paths, ledger = self._walks(words, q, batch, tick)
        values = np.full((len(all_paths), len(words)), np.inf)
        f = (self._stepping or self.problem).functional
        with np.errstate(all="ignore"):
            for row, paths in zip(values, all_paths, strict=True):
                if np.isfinite(paths[:, -1]).all():
                    row[:] = f(paths)
                    row[np.isinf(row)] = np.nan
                    ledger += Ledger(evaluations=len(paths), information_cost=paths[..., 0].size)
            times = np.linspace(0, self.problem.horizon, all_paths[0].shape[1])
            unstopped = (~self._stop(all_paths[0], times).any(axis=1)).sum() if self._stop else 0
        return Values(paired(values), ledger, int(unstopped))

    def paths(self, words: Words, q: int, batch: Batch, tick: Tick) -> tuple[list[Floats], Ledger]:
        """Return the fine paths (n, steps + 1, r) of these rows, and if coupled the coarse ones."""
        all_paths, ledger = self._walks(words, q, batch, tick)
        return [paths[..., : len(self.problem.x0)] for paths in all_paths[:2]], ledger

    def _walks(self, words: Words, q: int, batch: Batch, tick: Tick) -> tuple[list[Floats], Ledger]:
        shape, steps = self.shape, 1 << batch.level
        normals, others = np.split(words, [shape.noises * steps], axis=1)
        by_step = normals.reshape(len(words), steps, -1)
        drivers, used = shape.increments.make(by_step, q, self.problem.horizon, batch.coupled)
        numbers = np.log(uniforms_of(others, q)).reshape(len(words), steps, shape.uniforms)
        inputs = [_named(increment, drivers[0]) | _named(log_uniform, numbers)]
        if batch.coupled:
            inputs.append(_named(increment, drivers[1]))
        if batch.coupled and self._stepping and self._stepping.looks_between:
            inputs[1] |= _named(imbalance, drivers[0][:, 0::2] - drivers[0][:, 1::2])
            inputs[1] |= _named(log_uniform, numbers[:, 0::2])
            inputs[1] |= _named(lambda index: log_uniform(index, 1), numbers[:, 1::2])
        if batch.coupled and shape.antithetic:
            inputs.append({name: each[:, np.arange(steps) ^ 1] for name, each in inputs[0].items()})
        walks = [self.walk(each, kind == 1, tick) for kind, each in enumerate(inputs)]
        ledger = sum((counted for _, counted in walks), Ledger(quantile_calls=used))
        return [paths for paths, _ in walks], ledger

    def walk(self, inputs: dict[str, Floats], coarse: bool, tick: Tick) -> tuple[Floats, Ledger]:
        """Run the scheme. `inputs` has an array (n, steps) for each name that a step is given."""
        paths, steps = inputs[increment(0).name].shape
        x0, h, taken = (self._stepping or self.problem).x0, self.problem.horizon / steps, 0
        points = np.empty((steps + 1, paths, len(x0)))
        points[0] = x0
        step = self._by_formulas(self._stepping, coarse) if self._stepping else self._euler_step
        stop, stopped = self._stop, np.zeros(paths)
        with np.errstate(all="ignore"):
            for k in range(steps):
                if stop:
                    stopped = np.where(stopped, stopped, stop(points[k], k * h))
                    if (stopped == 1).all():  # the steps that are left are charged as if taken
                        points[k + 1 :], taken = points[k], paths * steps
                        break
                given = {name: each[:, k, None] for name, each in inputs.items()}
                points[k + 1] = step(points[k], {**given, TIME: k * h, STEP.name: h})
                if stop:
                    points[k + 1] = NUMPY["where"](stopped[:, None], points[k], points[k + 1])
                taken += paths
                tick(0)
                if not np.isfinite(points[k + 1]).all():
                    points[k + 2 :] = points[k + 1]  # never pass inf or NaN to the user's code
                    break
        return points.swapaxes(0, 1), Ledger(**self.shape.scheme.counts_of(taken))

    @staticmethod
    def _by_formulas(stepping: Stepping, coarse: bool) -> Step:
        stages = stepping.coarse if coarse else stepping.fine
        plans = [Plan(stage.values()) for stage in stages]

        def step(x: Floats, names: dict[str, Any]) -> Floats:
            names |= {state_name(i): x[:, i, None] for i in range(x.shape[1])}
            for stage, plan in zip(stages, plans, strict=True):
                names |= zip(stage, plan(names), strict=True)
            states = (names[state_name(i)] for i in range(x.shape[1]))
            return np.hstack([np.broadcast_to(each, (len(x), 1)) for each in states])

        return step

    def _euler_step(self, x: Floats, names: dict[str, Any]) -> Floats:
        """Move all states at once. The terms are added in the order of `euler_step`."""
        problem, time = self.problem, names[TIME]
        if problem.formulas:
            a, b = problem.formulas.coefficients.both(x, time)
        else:
            a, b = problem.drift(x, time), problem.diffusion(x, time)
        moved: Floats = x + a * names[STEP.name]
        for j in range(problem.noises):
            moved = moved + b[:, :, j] * names[increment(j).name]
        return moved


def _named(name: Callable[[int], Name], array: Floats) -> dict[str, Floats]:
    return {name(index).name: array[..., index] for index in range(array.shape[-1])}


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
    fine, coarse = (engine.walk(_named(increment, each), False, ignore)[0] for each in drivers)
    if not (np.isfinite(fine).all() and np.isfinite(coarse).all()):
        raise path_not_finite((array.shape[1] - 1).bit_length())
    return fine, coarse
