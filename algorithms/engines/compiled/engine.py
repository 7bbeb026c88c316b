"""Feeds the compiled kernels with slabs of bits, so that memory grows with neither N nor 2^L."""

import functools
import threading
from typing import Any

import numba
import numpy as np

from algorithms.costs.shapes import PathShape
from algorithms.engines.compiled import layout
from algorithms.engines.compiled.lanes import LANES
from algorithms.engines.compiled.pcg import compiled, generator
from algorithms.engines.compiled.program import split
from algorithms.engines.compiled.quantile import MAX_TABLE_Q
from algorithms.engines.compiled.stepper import stepper_for
from algorithms.engines.compiled.tiles import advance
from algorithms.engines.compiled.words import OCTET
from algorithms.engines.engine import Tick, Values, paired
from algorithms.noise.normal import quantised_normal
from algorithms.noise.rows import Block, Recipe, fetch
from algorithms.schemes.choice import stepping_of
from algorithms.schemes.scheme import Scheme
from ibc.core.errors import InputError
from ibc.ledger import Ledger
from ibc.sources.byte_streams import SeededStream, Stream
from problems.formulas.names import Floats
from problems.sde.problem import SDEProblem

_HUGE_PAGE = 1 << 21
_TILE_WORDS = 128
_SLAB_WORDS = 1 << 22
_OWN_ROWS_BITS = 1 << 24
_STATE_VECTORS = 1 << 17
_NO_TABLE = np.empty((0, 0), np.uint64)

_compiling = threading.Lock()
_thread = threading.local()


def _aligned(size: int, dtype: Any, boundary: int = 64) -> Any:
    """Return zeros that start on a boundary: by default a cache line, so no vector crosses one."""
    array = np.zeros(size + boundary // 8, dtype)
    skip = -array.ctypes.data % boundary // 8
    return array[skip : skip + size]


# From index 2^(q−1) on, the quantiles of the lower half of the words of q bits. NumPy asks for huge
# pages for an array of this size, so random reads do not miss the processor's page cache (TLB).
_QUANTILES: Floats = _aligned(_HUGE_PAGE // 4, np.float64, _HUGE_PAGE)


@functools.cache
def _tabulate(q: int) -> None:
    if 0 < q <= MAX_TABLE_Q:
        _QUANTILES[2 ** (q - 1) : 2**q] = quantised_normal(np.arange(2 ** (q - 1)), q)


def _power_of_two_below(n: int) -> int:
    return 1 << max(1, n.bit_length() - 1)


def _scratch(name: str, size: int, dtype: Any) -> Any:
    """Return this thread's buffer of that name, with whatever it held."""
    if len(buffer := getattr(_thread, name, ())) < size or not size:
        setattr(_thread, name, buffer := _aligned(max(size, len(buffer), 1), dtype))
    return buffer[:size]


@functools.lru_cache(maxsize=8)
def _stepper_of(problem: SDEProblem, scheme: Scheme) -> tuple[int, Floats, int]:
    """Return the stepper's address, its numbers, and the vectors of a path's state."""
    program, numbers = split(stepping_of(problem, scheme), problem.noises)
    with _compiling:
        generator()
        return stepper_for(program).address, numbers, program.state_size


class CompiledEngine:
    """Runs a problem that is given as expressions. Any number of threads may share one."""

    def __init__(self, problem: SDEProblem, shape: PathShape) -> None:
        if numba.config.DISABLE_JIT:
            raise InputError(
                "NUMBA_DISABLE_JIT is set, so nothing can be compiled. Unset it, or use the engine "
                "'numpy'."
            )
        self._problem, self._shape = problem, shape
        self._stepper, self._numbers, self._state_size = _stepper_of(problem, shape.scheme)
        with _compiling:
            self._advance = advance(shape.increments.by_scales)

    def values(self, stream: Stream, block: Block, tick: Tick) -> Values:
        rows, recipe = block.rows, block.recipe
        stream = compiled(stream) if isinstance(stream, SeededStream) else stream
        # Samples that share source rows stay together. Others go in chunks that fit in the cache.
        chunk = max(1, _OWN_ROWS_BITS // (rows.format.bits * LANES)) * LANES
        chunk = block.count if recipe.period > 1 else chunk
        chunk = min(chunk, max(1, _STATE_VECTORS // self._state_size) * LANES)
        parts, counts = [], [0] * 5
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
            **self._shape.scheme.counts_of(steps),
        )
        return Values(paired(values), ledger, unstopped)

    def _follow(
        self, stream: Stream, block: Block, recipe: Recipe, tick: Tick, counts: list[int]
    ) -> Floats:
        """Run a recipe's paths from start to end, slab by slab, adding to `counts`."""
        batch, row, shape, d = block.rows.batch, block.rows.format, self._shape, self._shape.noises
        total, groups = 2**batch.level, -(-recipe.count // LANES)
        words = _SLAB_WORDS if recipe.period > 1 else 2 * _OWN_ROWS_BITS * row.words // row.bits
        slab = min(total, _power_of_two_below(words * total // (recipe.count * row.words)))
        tile = min(slab, _power_of_two_below(_TILE_WORDS * total // row.words))
        horizon, kinds = self._problem.horizon, len(shape.paths(batch.level, batch.coupled))
        laid = layout.layout_of(shape, row, batch.level, block.q, tile, horizon, batch.coupled)
        for q in set(laid.spans[:, layout.Q : layout.COARSE_Q + 1].ravel().tolist()):
            _tabulate(q)
        graded = int(laid.spans[:, layout.COARSE_Q].any())
        kept, open_scales = groups if tile < total else 1, (total // tile).bit_length() - 1
        lane_rows = _scratch("starts", 2 * LANES, np.int64)
        lane_rows[:] = 0
        scratch = (
            _scratch("rows", (LANES + len(recipe.second)) * laid.pitch, np.uint64),
            lane_rows,
            _scratch("cells", laid.pitch * LANES, np.uint64),
            _scratch("floats", 4 * laid.pitch * LANES, np.float64),
            _scratch("halves", bool(len(laid.places)) * kept * 2 * open_scales * d * LANES, float),
            _scratch("state", kept * kinds * self._state_size * LANES, float).reshape(
                kept, kinds, -1
            ),
            running := np.ones((groups, kinds), np.int64),
            values := np.empty((kinds, groups * LANES)),
        )
        for begin in range(0, total, slab):
            if running.any():
                read = _read(stream, recipe, laid, begin // tile, slab // tile, slab == total)
            counted = self._advance(
                *(self._stepper, self._numbers, *read[:3], recipe.first, recipe.second, *read[3:]),
                *(laid.spans, laid.factors, laid.places, laid.weights, _QUANTILES, *scratch),
                (recipe.count, recipe.period, recipe.skip, recipe.constant, int(recipe.xor)),
                (begin, slab, total, tile, d, laid.pitch, laid.uniform_place, graded),
            )
            counts[:4] = map(sum, zip(counts, counted, strict=False))
            tick(slab * recipe.count)
        if self._problem.stop:
            counts[4] += int(np.bitwise_count(running[:, 0]).sum())
        return values[:, : recipe.count]


def _read(
    stream: Stream, recipe: Recipe, laid: layout.Layout, first: int, tiles: int, whole: bool
) -> tuple[Any, ...]:
    """Return what the kernel reads for some tiles: bytes, positions, windows and both tables."""
    pieces = []  # (bit, bits, word, words) of each span that has words in these tiles
    for span in laid.spans.tolist():
        if first % (1 << span[layout.SHIFT]) == 0:
            done = (first >> span[layout.SHIFT]) * span[layout.WORDS]
            words = max(1, tiles >> span[layout.SHIFT]) * span[layout.WORDS]
            width = span[layout.WIDTH]
            pieces.append(
                (span[layout.BIT] + done * width, words * width, span[layout.WORD] + done, words)
            )
    if whole:
        windows = [(0, bit, word) for bit, _, word, _ in pieces]
        pieces = [(0, sum(piece[1] for piece in pieces), 0, sum(piece[3] for piece in pieces))]
    else:
        sources, columns = sum(each.count for each in recipe.stretches), [p[3] for p in pieces]
        windows = [(k * sources, 0, sum(columns[:k])) for k in range(len(pieces))]
    spare = getattr(_thread, "data", None)
    _thread.data, positions = fetch(stream, recipe, [piece[:2] for piece in pieces], spare)
    tables = [_NO_TABLE] * 2
    if recipe.tables:
        made = zip(*(recipe.tables(*piece[2:]) for piece in pieces), strict=True)
        tables = [_side_by_side(each) for each in made]
    return _thread.data, positions, np.array(windows, np.int64), *tables


def _side_by_side(tables: tuple[Any, ...]) -> Any:
    """Join tables by their columns, in memory that may be read an octet past its end."""
    lines, columns = len(tables[0]), sum(each.shape[1] for each in tables)
    joined = np.empty(lines * columns + OCTET, np.uint64)[: lines * columns].reshape(lines, columns)
    return np.concatenate(tables, axis=1, out=joined)
