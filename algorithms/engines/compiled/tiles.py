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

from algorithms.engines.compiled import layout
from algorithms.engines.compiled.bridge import build
from algorithms.engines.compiled.cache import compile_cached
from algorithms.engines.compiled.lanes import INTEGER, LANES
from algorithms.engines.compiled.quantile import MAX_TABLE_Q, approximate, log_midpoints, look_up
from algorithms.engines.compiled.stepper import COARSE, SIGNATURE
from algorithms.engines.compiled.words import OCTET, at, copy, fill, interleave, join_bits

# `advance` sets this for each kernel, so that one that needs no bridge does not compile it.
_WITH_BRIDGES = False
_COLUMNS = layout.UNIFORM + 1
_WORDS, _SHIFT, _BITS, _WIDTH = layout.WORDS, layout.SHIFT, layout.BITS, layout.WIDTH
_PLACE, _Q, _COARSE_Q, _UNIFORM = layout.PLACE, layout.Q, layout.COARSE_Q, layout.UNIFORM


@intrinsic  # type: ignore[untyped-decorator]
def _step(context: Any, address: Any, arguments: Any) -> Any:
    """Call the stepper at `address` on a tuple of arguments."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], i) for i in range(len(SIGNATURE.args))]
        kind = ir.FunctionType(INTEGER, [value.type for value in unpacked])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), unpacked)

    return types.int64(types.int64, types.Tuple(SIGNATURE.args)), emit


@register_jitable(forceinline=True)  # type: ignore[untyped-decorator]
def _combine(
    out: Any, constant: int, line: Any, terms: int, table: Any, source: tuple[Any, ...]
) -> None:
    """Write a tile's words: `constant` or a table, combined with the source rows of a line.

    `windows` holds for each span its first source row in `positions`, its bit from there, and its
    column in the table, all for tile `first`.
    """
    spans, active, windows, index, first, data, positions, xor, tabled = source
    for number in range(active):
        span, window = at(spans, number * _COLUMNS), at(windows, 3 * number)
        done = ((index >> span[_SHIFT]) - (first >> span[_SHIFT])) * span[_WORDS]
        words, octets = at(out, span[_PLACE]), (span[_WORDS] + OCTET - 1) // OCTET
        if tabled:
            copy(words, octets, at(table, window[2] + done))
        else:
            fill(words, octets, np.uint64(constant << (64 - span[_BITS])))
        mask, offset = np.uint64(-1 << (64 - span[_BITS])), window[1] + done * span[_WIDTH]
        for term in range(terms):
            if line[term] >= 0:
                position = positions[window[0] + line[term]] + offset
                join_bits(words, octets, data, position, span[_WIDTH], mask, xor)


@register_jitable(error_model="numpy")  # type: ignore[untyped-decorator]
def _convert(
    cells: Any, out: Any, size: int, spans: Any, active: int, factors: Any, table: Any, live: int
) -> None:
    """Turn a tile's words into normals, or logarithms of uniforms. Coarse ones start at `size`."""
    for number in range(active):
        span = at(spans, number * _COLUMNS)
        words, source = span[_WORDS], at(cells, span[_PLACE] * LANES)
        for coarse in range(2 if span[_COARSE_Q] > 0 else 1):
            q, by = span[_Q + coarse], factors[2 * number + coarse]
            target = at(out, coarse * size + span[_PLACE] * LANES)
            if span[_UNIFORM] > 0:
                log_midpoints(source, target, words, q)
            elif q <= MAX_TABLE_Q:
                look_up(source, target, words, at(table, 1 << (q - 1)), 64 - q, by)
            else:
                approximate(
                    source, target, words, live, np.uint64(-1 << (64 - q)), 1.0 / (1 << q), by
                )


def _advance(
    stepper: int,
    constants: Any,
    data: Any,
    positions: Any,
    windows: Any,
    first: Any,
    second: Any,
    first_table: Any,
    second_table: Any,
    spans: Any,
    factors: Any,
    places: Any,
    weights: Any,
    quantiles_table: Any,
    rows: Any,
    starts: Any,
    cells: Any,
    floats: Any,
    halves: Any,
    state: Any,
    running: Any,
    values: Any,
    recipe: tuple[int, int, int, int, int],
    slab: tuple[int, ...],
) -> tuple[int, int, int, int]:
    """Take steps begin..begin+steps of a recipe's paths, and write f to `values` if they end.

    Return what was counted: quantiles, steps, evaluations and information cost. `running` has a
    bit for each path that has not stopped, by group and kind of path. A group that has none needs
    no increments, and is charged as if it had taken its steps.
    """
    count, period, skip, constant, xor = recipe
    begin, steps, total, tile, d, pitch, uniform_place, graded = slab
    groups, lines, kinds = (count + LANES - 1) // LANES, second.shape[0], values.shape[0]
    level, upper, size = places.shape[0] - 1, 0, pitch * LANES
    while tile << upper < total:
        upper += 1
    scales = (at(places, 0), at(weights, 0), level, upper, LANES)
    columns = first_table.shape[1]
    # `floats` holds the fine normals and the coarse ones, and for a bridge the increments of each.
    fine, coarse = at(floats, 0), at(floats, size)
    fine_steps = at(floats, 2 * size) if level >= 0 else fine
    coarse_steps = at(floats, 3 * size) if graded else fine_steps
    # `rows` holds the last LANES lines of `first`, and then all those of `second`.
    lane_rows, table, terms = at(starts, 0), at(quantiles_table, 0), first.shape[1]
    quantiles = taken_steps = evaluations = information = 0
    for index in range(begin // tile, (begin + steps) // tile):
        active = needed = octets = 0
        while active < spans.shape[0] and not index & ((1 << spans[active, _SHIFT]) - 1):
            span = at(spans, active * _COLUMNS)
            needed += span[_WORDS] * (1 - span[_UNIFORM] + (span[_COARSE_Q] > 0))
            active, octets = active + 1, (span[_PLACE] + span[_WORDS] + OCTET - 1) // OCTET
        source = (
            at(spans, 0),
            active,
            at(windows, 0),
            index,
            begin // tile,
            at(data, 0),
            at(positions, 0),
            xor,
            columns,
        )
        # Once all paths have stopped, `source` is that of an earlier slab, and must not be read.
        moving = 0
        for place in range(groups * kinds):
            moving |= at(running, 0)[place]
        for b in range(lines if moving else 0):
            line, fixed = at(second, b * second.shape[1]), at(second_table, b * columns)
            _combine(at(rows, (LANES + b) * pitch), constant, line, second.shape[1], fixed, source)
        a = b = left = own = 0
        for group in range(groups):
            live, wanted = min(LANES, count - group * LANES), 0
            for kind in range(kinds):
                wanted |= running[group, kind]
            for lane in range(live):
                if left == 0:
                    own = (a & (LANES - 1)) * pitch
                    if wanted or (moving and period > 1):
                        fixed = at(first_table, a * columns)
                        _combine(at(rows, own), 0, at(first, a * terms), terms, fixed, source)
                    left = period - skip if a == 0 else period
                    a += 1
                lane_rows[2 * lane], lane_rows[2 * lane + 1] = own, (LANES + b) * pitch
                left -= 1
                b = b + 1 if b + 1 < lines else 0

            kept = min(group, state.shape[0] - 1)
            if wanted:
                interleave(at(cells, 0), octets, at(rows, 0), lane_rows, xor)
                _convert(
                    at(cells, 0), fine, size, at(spans, 0), active, at(factors, 0), table, live
                )
            if _WITH_BRIDGES:
                for other in range((1 + graded) if wanted else 0):
                    out, normals = coarse_steps if other else fine_steps, coarse if other else fine
                    open_halves = at(halves, (2 * kept + other) * upper * d * LANES)
                    build(out, normals, fine, open_halves, scales, index, d)
            quantiles += needed * live

            for kind in range(kinds):
                halved = 1 if kind == COARSE else 0
                given = coarse_steps if halved else fine_steps
                uniforms, numbers = at(fine, uniform_place * LANES), at(constants, 0)
                own_state = at(state, (kept * kinds + kind) * state.shape[2])
                result = at(values, kind * values.shape[1] + group * LANES)
                start, length, end = (index * tile) >> halved, tile >> halved, total >> halved
                arguments = (given, uniforms, numbers, own_state, result, start, length, end, kind)
                taken = _step(stepper, arguments)
                running[group, kind] = taken >> 32 & ((1 << live) - 1)
                taken_steps += (taken & 0xFFFFFFFF) * live
                information += (taken & 0xFFFFFFFF) * live
                if (index + 1) * tile == total:
                    evaluations += live
                    information += live  # a path has one breakpoint more than it has steps
    return quantiles, taken_steps, evaluations, information


@functools.cache
def advance(with_bridges: bool) -> Any:
    """Compile the kernel, or load it."""
    floats, integers, words = types.float64, types.int64, types.uint64
    arguments = (
        *(integers, floats[::1], types.uint8[::1], integers[::1], integers[:, ::1]),
        *(integers[:, ::1], integers[:, ::1], words[:, ::1], words[:, ::1]),
        *(integers[:, ::1], floats[:, ::1], integers[::1], floats[::1], floats[::1]),
        *(words[::1], integers[::1], words[::1], floats[::1], floats[::1]),
        *(floats[:, :, ::1], integers[:, ::1], floats[:, ::1]),
        *(types.UniTuple(integers, size) for size in (5, 8)),
    )
    signature = types.UniTuple(integers, 4)(*arguments)
    return compile_cached(_advance, signature, str(with_bridges), {"_WITH_BRIDGES": with_bridges})
