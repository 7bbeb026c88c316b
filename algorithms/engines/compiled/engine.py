"""Feeds the compiled kernels with slabs of bits, so that memory grows with neither N nor 2^L."""

import functools
import math
import threading
from typing import Any

import numba
import numpy as np

from algorithms.costs.shapes import PathShape
from algorithms.engines.compiled.lanes import LANES
from algorithms.engines.compiled.pcg import compiled, generator
from algorithms.engines.compiled.program import split
from algorithms.engines.compiled.stepper import stepper_for
from algorithms.engines.compiled.tiles import advance
from algorithms.engines.compiled.words import OCTET
from algorithms.engines.engine import Tick, Values
from algorithms.noise.normal import quantised_normal
from algorithms.noise.rows import Block, Recipe, fetch
from ibc.errors import InputError
from ibc.ledger import Ledger
from ibc.streams import SeededStream, Stream
from problems.formulas import Floats
from problems.sde import SDEProblem

# Beyond this q a table falls out of the processor's cache, and the approximation is faster.
MAX_TABLE_Q = 18

_HUGE_PAGE = 1 << 21
_TILE_WORDS = 128
_SLAB_WORDS = 1 << 22
_OWN_ROWS_BITS = 1 << 24
_STATE_VECTORS = 1 << 17

_compiling = threading.Lock()
_thread = threading.local()


@functools.cache
def _table(q: int) -> Floats:
    """The quantiles of the lower half of the words. The upper half mirrors them."""
    if q > MAX_TABLE_Q:
        return np.empty(0)
    # NumPy asks for huge pages for so large an array, and random reads then find theirs at once.
    table: Floats = _aligned(_HUGE_PAGE // 4, np.float64, _HUGE_PAGE)[: 2 ** (q - 1)]
    table[:] = quantised_normal(np.arange(len(table)), q)
    return table


def _power_of_two_below(n: int) -> int:
    return 1 << max(1, n.bit_length() - 1)


def _aligned(size: int, dtype: Any, boundary: int = 64) -> Any:
    """Return zeros that start on a boundary: by default a cache line, so no vector crosses one."""
    array = np.zeros(size + boundary // 8, dtype)
    skip = -array.ctypes.data % boundary // 8
    return array[skip : skip + size]


class CompiledEngine:
    """Runs a problem that is given as expressions. Any number of threads may share one."""

    def __init__(self, problem: SDEProblem, shape: PathShape) -> None:
        assert problem.formulas is not None
        if numba.config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, so nothing can be compiled. Unset it, or use the engine "
                "'numpy'."
            )
        self._problem, self._shape = problem, shape
        self._program, self._constants = split(problem.formulas, problem.x0, shape.scheme)
        with _compiling:
            self._advance = advance()
            generator()
            self._stepper = stepper_for(self._program).address

    def values(self, stream: Stream, block: Block, tick: Tick) -> Values:
        rows, recipe = block.rows, block.recipe
        stream = compiled(stream) if isinstance(stream, SeededStream) else stream
        # Samples that share source rows stay together. Others go in chunks that fit in the cache.
        chunk = max(1, _OWN_ROWS_BITS // (rows.format.bits * LANES)) * LANES
        chunk = block.count if recipe.period > 1 else chunk
        chunk = min(chunk, max(1, _STATE_VECTORS // self._program.state_size) * LANES)
        parts, counts = [], np.zeros(5, object)
        for done in range(0, block.count, chunk):
            if chunk < block.count:
                recipe = rows.recipe(block.start + done, min(chunk, block.count - done))
            parts.append(self._follow(stream, block, recipe, tick, counts))
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        quantiles, steps, evaluations, information, unstopped = counts
        ledger = Ledger(
            quantile_calls=quantiles,
            evaluations=evaluations,
            information_cost=information,
            **dict.fromkeys(self._shape.scheme.counts, steps),
        )
        return Values(values, ledger, unstopped)

    def _follow(
        self, stream: Stream, block: Block, recipe: Recipe, tick: Tick, counts: Any
    ) -> Floats:
        """Run a recipe's paths from start to end, slab by slab, adding to `counts`."""
        batch, (word,), d = block.rows.batch, block.rows.format.segments, self._problem.noises
        total, groups = 2**batch.level, -(-recipe.count // LANES)
        slab_words = _SLAB_WORDS if recipe.period > 1 else 2 * _OWN_ROWS_BITS // word.width
        slab = min(total, _power_of_two_below(slab_words // (recipe.count * d)))
        tile = min(slab, _power_of_two_below(_TILE_WORDS // d))
        q = word.bits - block.dropped
        values = np.empty((1 + batch.coupled, groups * LANES))
        kept = groups if tile < total else 1
        pitch = -(-tile * d // OCTET) * OCTET
        scratch = (
            _aligned((LANES + len(recipe.second)) * pitch, np.uint64),
            np.zeros(2 * LANES, np.int64),
            _aligned(pitch * LANES, np.uint64),
            _aligned(pitch * LANES, np.float64),
            _aligned(kept * 2 * self._program.state_size * LANES, np.float64).reshape(kept, 2, -1),
        )
        running = np.ones((groups, 2), np.int64)
        for begin in range(0, total, slab):
            window = begin * d * word.width, slab * d * word.width
            if running[:, : len(values)].any():
                spare = getattr(_thread, "data", None)
                _thread.data, positions = fetch(stream, recipe, *window, spare)
            counts[:4] += self._advance(
                self._stepper,
                self._constants,
                _thread.data,
                positions,
                recipe.first,
                recipe.second,
                _table(q),
                *scratch,
                running,
                values,
                (recipe.count, recipe.period, recipe.skip, recipe.constant, int(recipe.xor)),
                (word.bits, word.width, q),
                (begin, slab, total, tile, d),
                math.sqrt(self._problem.horizon / total),
            )
            tick(slab * recipe.count)
        if self._problem.stop:
            counts[4] += int(np.bitwise_count(running[:, 0]).sum())
        return values[:, : recipe.count]
