"""Φ⁻¹ for words too long for a table, good to 1e-13 out to the last cell of q = 52.

With x = 2u − 1, the centre is x·R(1 − x²) for one rational function R. It needs no logarithm and
no branch, so it runs on whole vectors, and it covers 99.8% of all words. The rest take a scalar
tail, a rational function of √(−ln(1 − |x|)). `scripts/fit_quantile.py` makes the coefficients.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from algorithms.engines.compiled.functions import fast_log
from algorithms.engines.compiled.lanes import (
    DOUBLE,
    DOUBLES,
    INTEGER,
    INTEGERS,
    LANES,
    Lanes,
    splat,
    vector_at,
)

# Beyond this q a table falls out of the processor's cache, and the approximation is faster.
MAX_TABLE_Q = 18

_TAIL_BELOW = 2.0**-8
_CENTRE_TOP = (
    4.221814874389521,
    19808.60865745734,
    18802684.200716484,
    6012948458.897691,
    791503779878.5869,
    47314312266302.164,
    1349911356960219.0,
    1.8755376523917716e16,
    1.2648921447059325e17,
    4.02769503343179e17,
    5.6935616757876986e17,
    3.163769047235409e17,
    5.321248254054384e16,
    1213758482261233.0,
)
_CENTRE_BOTTOM = (
    1.0,
    5380.303050799468,
    5625923.0552987,
    1961450690.980234,
    281189013544.70044,
    18381638089900.492,
    578324233542483.1,
    8975617678875144.0,
    6.889904521950154e16,
    2.5668008949336598e17,
    4.429270437952238e17,
    3.229697511023835e17,
    8.273368715142374e16,
    4723823433751174.0,
)
_TAIL_TOP = (
    -0.06432593791235178,
    0.3681434697495768,
    0.32924826543538416,
    3.0500890284946864,
    1.7263738939381774,
    0.16137199150566814,
    -0.0031540962417889447,
)
_TAIL_BOTTOM = (
    1.0,
    1.460155725497683,
    2.391645416195131,
    1.219792131640837,
    0.11397815050788077,
    -0.0022276018403118857,
    -3.321251386517605e-08,
)

_BITS_OF_ONE = 0x3FF << 52


@intrinsic  # type: ignore[untyped-decorator]
def _centre(
    context: Any, words: Any, out: Any, index: Any, keep: Any, half: Any, scale: Any
) -> Any:
    """Write scale·Φ⁻¹ of vector `index` of `words`. Return a bit for each lane that is in a tail.

    A word stands in the high bits, which `keep` selects. `half` is 2^−q. A lane in a tail is left
    holding x.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, out, index, keep, half, scale = arguments
        cells = builder.load(vector_at(builder, words, index, INTEGERS), align=8)
        fraction = builder.lshr(
            builder.and_(cells, splat(builder, keep)), splat(builder, INTEGER(12))
        )
        one_plus = builder.or_(fraction, splat(builder, INTEGER(_BITS_OF_ONE)))
        # 2·(1 + word/2^q) − 3 + 2^−q, and every step is exact.
        shifted = Lanes(builder, builder.bitcast(one_plus, DOUBLES))
        x = shifted.intrinsic("fmuladd", 2.0, Lanes(builder, half) - 2.0) - 1.0
        s = (-x).intrinsic("fmuladd", x, 1.0)
        in_tail = s.compare("<", _TAIL_BELOW)
        top, bottom = x * s.split_polynomial(_CENTRE_TOP), s.split_polynomial(_CENTRE_BOTTOM)
        z = top / bottom * Lanes(builder, scale)
        z.unless(in_tail, x).store(vector_at(builder, out, index))
        return builder.zext(builder.bitcast(in_tail, ir.IntType(LANES)), INTEGER)

    return types.int64(words, out, types.int64, types.uint64, types.float64, types.float64), emit


@register_jitable(error_model="numpy")  # type: ignore[untyped-decorator]
def approximate(
    words: Any, out: Any, vectors: int, live: int, keep: int, half: float, scale: float
) -> None:
    """Write scale·Φ⁻¹ for the first `live` lanes of each of `vectors` vectors of words."""
    for index in range(vectors):
        tails = _centre(words, out, index, keep, half, scale) & ((1 << live) - 1)
        cell = index * LANES
        while tails:
            if tails & 1:
                x = out[cell]
                r = math.sqrt(-math.log(1.0 - abs(x)))
                top = bottom = 0.0
                for power in range(len(_TAIL_TOP) - 1, -1, -1):
                    top = top * r + _TAIL_TOP[power]
                    bottom = bottom * r + _TAIL_BOTTOM[power]
                out[cell] = math.copysign(top / bottom, x) * scale
            tails >>= 1
            cell += 1


@intrinsic  # type: ignore[untyped-decorator]
def look_up(
    context: Any, words: Any, out: Any, vectors: Any, table: Any, shift: Any, scale: Any
) -> Any:
    """Write scale·Φ⁻¹ for `vectors` vectors of words, from a table of the lower half."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        words, out, vectors, table, shift, scale = arguments
        with cgutils.for_range(builder, vectors) as loop:
            cells = builder.load(vector_at(builder, words, loop.index, INTEGERS), align=8)
            mirrored = builder.xor(cells, builder.ashr(cells, splat(builder, INTEGER(63))))
            indices = builder.lshr(mirrored, splat(builder, shift))
            builder.store(indices, vector_at(builder, out, loop.index, INTEGERS), align=8)
        with cgutils.for_range(builder, builder.mul(vectors, INTEGER(LANES))) as loop:
            place = vector_at(builder, out, loop.index, INTEGER)
            builder.store(
                builder.load(vector_at(builder, table, builder.load(place), INTEGER)), place
            )
        with cgutils.for_range(builder, vectors) as loop:
            cells = builder.load(vector_at(builder, words, loop.index, INTEGERS), align=8)
            upper = builder.icmp_signed("<", cells, splat(builder, INTEGER(0)))
            place = vector_at(builder, out, loop.index)
            lower = Lanes.load(builder, place) * Lanes(builder, scale)
            lower.unless(upper, -lower).store(place)

    return types.void(words, out, types.int64, table, types.int64, types.float64), emit


@intrinsic  # type: ignore[untyped-decorator]
def log_midpoints(context: Any, words: Any, out: Any, vectors: Any, q: Any) -> Any:
    """Write ln((u + ½)/2^q) for `vectors` vectors of words."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        words, out, vectors, q = arguments
        dropped = splat(builder, builder.sub(INTEGER(64), q))
        cell = builder.fdiv(DOUBLE(1), builder.sitofp(builder.shl(INTEGER(1), q), DOUBLE))
        with cgutils.for_range(builder, vectors) as loop:
            cells = builder.load(vector_at(builder, words, loop.index, INTEGERS), align=8)
            # With the bits of 2^52 above it, a word reads as 2^52 + u.
            above = builder.or_(builder.lshr(cells, dropped), splat(builder, INTEGER(0x433 << 52)))
            u = Lanes(builder, builder.bitcast(above, DOUBLES)) - 2.0**52
            fast_log((u + 0.5) * Lanes(builder, cell))[0].store(vector_at(builder, out, loop.index))

    return types.void(words, out, types.int64, types.int64), emit
