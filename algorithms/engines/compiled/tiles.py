"""The part of the compiled engine that serves every problem and variant: bits to increments.

Work goes in tiles of LANES paths by some dozens of words, which stay in the first-level cache.
Arrays are reached through plain pointers, without bounds checks: `CompiledEngine` sizes them.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from algorithms.engines.compiled.cache import compile_cached
from algorithms.engines.compiled.lanes import INTEGER, LANES
from algorithms.engines.compiled.quantile import approximate, look_up
from algorithms.engines.compiled.stepper import SIGNATURE
from algorithms.engines.compiled.words import OCTET, fill, interleave, join_bits


@intrinsic  # type: ignore[untyped-decorator]
def _at(context: Any, array: Any, index: Any) -> Any:
    """Point at an element of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _step(context: Any, address: Any, arguments: Any) -> Any:
    """Call the stepper at `address` on a tuple of arguments."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(SIGNATURE.args))]
        kind = ir.FunctionType(INTEGER, [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return types.int64(types.int64, types.Tuple(SIGNATURE.args)), emit


@register_jitable(inline="always")  # type: ignore[untyped-decorator]
def _combine(out: Any, start: Any, line: Any, terms: int, source: tuple[Any, ...]) -> None:
    """Write `start` ∘ the source rows that a line of a recipe lists."""
    octets, data, positions, offset, width, mask, xor = source
    fill(out, octets, start)
    for term in range(terms):
        if line[term] >= 0:
            join_bits(out, octets, data, positions[line[term]] + offset, width, mask, xor)


def _advance(
    stepper: int,
    constants: Any,
    data: Any,
    positions: Any,
    first: Any,
    second: Any,
    table: Any,
    rows: Any,
    starts: Any,
    cells: Any,
    increments: Any,
    state: Any,
    running: Any,
    values: Any,
    recipe: tuple[int, int, int, int, int],
    word: tuple[int, int, int],
    window: tuple[int, int, int, int, int],
    root_h: float,
) -> tuple[int, int, int, int]:
    """Take steps begin..begin+steps of a recipe's paths, and write f to `values` if they end.

    Return what was counted: quantiles, Euler steps, evaluations and information cost.
    `running` has a bit for each path that has not stopped, by group and by fine or coarse. A group
    that has none needs no increments, and is charged as if it had taken its steps.
    """
    count, period, skip, constant, xor = recipe
    bits, width, q = word
    begin, steps, total, tile, d = window
    mask, keep = np.uint64(-1 << (64 - bits)), np.uint64(-1 << (64 - q))
    offsets = np.uint64(constant << (64 - bits))
    groups, lines = (count + LANES - 1) // LANES, second.shape[0]
    words = tile * d
    octets = (words + OCTET - 1) // OCTET
    pitch = octets * OCTET
    # `rows` holds the last LANES lines of `first`, and then all those of `second`.
    tile_words, tile_out, lane_rows = _at(cells, 0), _at(increments, 0), _at(starts, 0)
    quantiles = euler_steps = evaluations = information = 0
    for done in range(0, steps, tile):
        source = (octets, _at(data, 0), _at(positions, 0), done * d * width, width, mask, xor)
        for b in range(lines):
            line = _at(second, b * second.shape[1])
            _combine(_at(rows, (LANES + b) * pitch), offsets, line, second.shape[1], source)
        a = b = left = own = 0
        for group in range(groups):
            live = min(LANES, count - group * LANES)
            wanted = running[group, 0] | running[group, values.shape[0] - 1]
            for lane in range(live):
                if left == 0:
                    line, own = _at(first, a * first.shape[1]), (a & (LANES - 1)) * pitch
                    if wanted or period > 1:
                        _combine(_at(rows, own), np.uint64(0), line, first.shape[1], source)
                    left = period - skip if a == 0 else period
                    a += 1
                lane_rows[2 * lane], lane_rows[2 * lane + 1] = own, (LANES + b) * pitch
                left -= 1
                b = b + 1 if b + 1 < lines else 0
            if wanted:
                interleave(tile_words, octets, _at(rows, 0), lane_rows, xor)
                if table.shape[0]:
                    look_up(tile_words, tile_out, words, _at(table, 0), 64 - q, root_h)
                else:
                    approximate(tile_words, tile_out, words, live, keep, 1.0 / (1 << q), root_h)
            quantiles += words * live

            for coarse in range(values.shape[0]):
                kept = _at(state, (min(group, state.shape[0] - 1) * 2 + coarse) * state.shape[2])
                out = _at(values, coarse * values.shape[1] + group * LANES)
                path = ((begin + done) >> coarse, tile >> coarse, total >> coarse, 1 + coarse)
                taken = _step(stepper, (tile_out, _at(constants, 0), kept, out) + path)  # noqa: RUF005
                running[group, coarse] = taken >> 32 & ((1 << live) - 1)
                taken &= (1 << 32) - 1
                euler_steps += taken * live
                information += taken * live
                if begin + done + tile == total:
                    evaluations += live
                    information += live  # a path has one breakpoint more than it has steps
    return quantiles, euler_steps, evaluations, information


@functools.cache
def advance() -> Any:
    """Compile the kernel, or load it."""
    floats, integers, words = types.float64, types.int64, types.uint64[::1]
    arguments = (
        *(integers, floats[::1], types.uint8[::1], integers[::1]),
        *(integers[:, ::1], integers[:, ::1], floats[::1]),
        *(words, integers[::1], words, floats[::1]),
        *(floats[:, :, ::1], integers[:, ::1], floats[:, ::1]),
        *(types.UniTuple(integers, size) for size in (5, 3, 5)),
        floats,
    )
    return compile_cached(_advance, types.UniTuple(integers, 4)(*arguments))
