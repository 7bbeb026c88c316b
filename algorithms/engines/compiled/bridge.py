"""The increments of one tile from the coefficients of a bridge, streamed in time.

Of the scales coarser than a tile, only the right half of each open interval is kept.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from algorithms.engines.compiled.lanes import Lanes, vector_at
from algorithms.engines.compiled.words import at


@intrinsic  # type: ignore[untyped-decorator]
def _scaled(context: Any, out: Any, source: Any, d: Any, weight: Any) -> Any:
    """Write weight·source, for d vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, source, d, weight = arguments
        with cgutils.for_range(builder, d) as loop:
            value = Lanes.load(builder, vector_at(builder, source, loop.index))
            (value * Lanes(builder, weight)).store(vector_at(builder, out, loop.index))

    return types.void(out, source, types.int64, types.float64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _split(
    context: Any, left: Any, right: Any, normals: Any, count: Any, stride: Any, d: Any, weight: Any
) -> Any:
    """Split `count` increments Δ, `stride` vectors apart in `left`, into Δ/2 ± weight·Y."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left, right, normals, count, stride, d, weight = arguments
        with cgutils.for_range(builder, d) as component, cgutils.for_range(builder, count) as loop:
            place, own = (
                builder.add(builder.mul(loop.index, each), component.index) for each in (stride, d)
            )
            half = Lanes.load(builder, vector_at(builder, left, place)) * 0.5
            y = Lanes.load(builder, vector_at(builder, normals, own)) * Lanes(builder, weight)
            (half + y).store(vector_at(builder, left, place))
            (half - y).store(vector_at(builder, right, place))

    return types.void(left, right, normals, *[types.int64] * 3, types.float64), emit


@register_jitable  # type: ignore[untyped-decorator]
def build(
    out: Any, normals: Any, finest: Any, halves: Any, scales: tuple[Any, ...], index: int, d: int
) -> None:
    """Write the increments of tile number `index`. The last scale is read from `finest`."""
    places, weights, level, upper, lanes = scales
    scale = upper
    while scale and not index >> (upper - scale) & 1:
        scale -= 1
    if scale:
        _scaled(out, at(halves, (scale - 1) * d * lanes), d, 1.0)
    else:
        _scaled(out, at(normals, places[0] * lanes), d, weights[0])
    for i in range(scale + 1, upper + 1):
        right = at(halves, (i - 1) * d * lanes)
        _split(out, right, at(normals, places[i] * lanes), 1, 0, d, weights[i])
    for i in range(upper + 1, level + 1):
        source, half = at(finest if i == level else normals, places[i] * lanes), d << (level - i)
        _split(out, at(out, half * lanes), source, 1 << (i - upper - 1), 2 * half, d, weights[i])
