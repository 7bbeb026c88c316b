"""Vector kernels that cut words out of bits, combine rows, and turn them across paths.

A word is kept in the high bits of a uint64, so that sums wrap mod 2^q by themselves. Rows are
handled in octets of eight words, so a row's length is rounded up, and what lies beyond is ignored.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from algorithms.engines.compiled.lanes import INTEGER, LANES, splat, vector_at

OCTET = 8

OCTETS = ir.VectorType(INTEGER, OCTET)


def _join(builder: Any, xor: Any, a: Any, b: Any) -> Any:
    """Combine two octets: by exclusive or if `xor` is not 0, and else by addition."""
    return builder.select(
        builder.icmp_signed("!=", xor, INTEGER(0)), builder.xor(a, b), builder.add(a, b)
    )


def _load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(vector_at(builder, pointer, index, OCTETS), align=8)


def byte_swapped(builder: Any, octet: Any) -> Any:
    """Reverse the bytes of each word."""
    kind = ir.FunctionType(OCTETS, [OCTETS])
    swap = cgutils.get_or_insert_function(builder.module, kind, f"llvm.bswap.v{OCTET}i64")
    return builder.call(swap, [octet])


def gather(builder: Any, scalars: list[Any]) -> Any:
    """Make an octet of eight scalars."""
    vector = ir.Constant(OCTETS, ir.Undefined)
    for index, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, INTEGER(index))
    return vector


@intrinsic  # type: ignore[untyped-decorator]
def at(context: Any, array: Any, index: Any) -> Any:
    """Point at an element of a contiguous array, or `index` elements after a pointer."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = arguments[0]
        if isinstance(array, types.Array):
            data = context.make_array(array)(context, builder, data).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def copy(context: Any, out: Any, octets: Any, source: Any) -> Any:
    """Set the words of a row to those of another."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, octets, source = arguments
        with cgutils.for_range(builder, octets) as loop:
            place = vector_at(builder, out, loop.index, OCTETS)
            builder.store(_load(builder, source, loop.index), place, align=8)

    return types.void(out, types.int64, source), emit


@intrinsic  # type: ignore[untyped-decorator]
def fill(context: Any, out: Any, octets: Any, value: Any) -> Any:
    """Set every word of a row to `value`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, octets, value = arguments
        with cgutils.for_range(builder, octets) as loop:
            place = vector_at(builder, out, loop.index, OCTETS)
            builder.store(splat(builder, value, OCTET), place, align=8)

    return types.void(out, types.int64, types.uint64), emit


@intrinsic  # type: ignore[untyped-decorator]
def join_bits(
    context: Any, out: Any, octets: Any, data: Any, position: Any, width: Any, mask: Any, xor: Any
) -> Any:
    """Combine into a row the words that start at bit `position` of `data`, `width` bits apart."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, octets, data, position, width, mask, xor = arguments
        # An octet is exactly `width` bytes long, so every octet has the same offsets and shifts.
        starts = [builder.add(position, builder.mul(width, INTEGER(j))) for j in range(OCTET)]
        places = [builder.gep(data, [builder.lshr(start, INTEGER(3))]) for start in starts]
        ramp = builder.mul(splat(builder, width, OCTET), ir.Constant(OCTETS, list(range(OCTET))))
        shifts = builder.add(splat(builder, position, OCTET), ramp)
        shifts = builder.and_(shifts, splat(builder, INTEGER(7), OCTET))
        with cgutils.for_range(builder, octets) as loop:
            step = builder.mul(loop.index, width)
            loads = [
                builder.load(vector_at(builder, builder.gep(place, [step]), 0, INTEGER), align=1)
                for place in places
            ]
            words = builder.shl(byte_swapped(builder, gather(builder, loads)), shifts)
            words = builder.and_(words, splat(builder, mask, OCTET))
            joined = _join(builder, xor, _load(builder, out, loop.index), words)
            builder.store(joined, vector_at(builder, out, loop.index, OCTETS), align=8)

    integer = types.int64
    return types.void(out, integer, data, integer, integer, types.uint64, integer), emit


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose eight octets, by swapping blocks of one, two and four words."""
    for size in (1, 2, 4):
        low = [j - size + OCTET if j & size else j for j in range(OCTET)]
        masks = [
            ir.Constant(ir.VectorType(ir.IntType(32), OCTET), [j + shift for j in low])
            for shift in (0, size)
        ]
        rows = [
            builder.shuffle_vector(rows[i & ~size], rows[i | size], masks[bool(i & size)])
            for i in range(OCTET)
        ]
    return rows


@intrinsic  # type: ignore[untyped-decorator]
def interleave(context: Any, out: Any, octets: Any, rows: Any, starts: Any, xor: Any) -> Any:
    """Write word k of each lane's row to out[k·LANES + lane].

    A lane's row is the combination of the two at starts[2·lane] and starts[2·lane + 1] in `rows`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, octets, rows, starts, xor = arguments
        parts = LANES // OCTET
        with cgutils.for_range(builder, INTEGER(parts)) as part:
            own = builder.gep(starts, [builder.mul(part.index, INTEGER(2 * OCTET))])
            places = [
                builder.gep(rows, [builder.load(builder.gep(own, [INTEGER(j)]))])
                for j in range(2 * OCTET)
            ]
            with cgutils.for_range(builder, octets) as loop:
                loads = [_load(builder, place, loop.index) for place in places]
                pairs = zip(loads[0::2], loads[1::2], strict=True)
                columns = _transposed(builder, [_join(builder, xor, *pair) for pair in pairs])
                first = builder.add(builder.mul(loop.index, INTEGER(LANES)), part.index)
                for k, column in enumerate(columns):
                    index = builder.add(first, INTEGER(k * parts))
                    builder.store(column, vector_at(builder, out, index, OCTETS), align=8)

    return types.void(out, types.int64, rows, starts, types.int64), emit
