"""The seeded stream, made eight words at a time. Tests hold it against NumPy's PCG64DXSM.

The generator's state moves by s ↦ a·s + c mod 2^128, and n such moves are again of that form. So it
can jump anywhere, and eight lanes can each take every eighth word.
"""

import functools
from typing import Any

import attrs
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from algorithms.engines.compiled.cache import compile_cached
from algorithms.engines.compiled.lanes import INTEGER, splat, vector_at
from algorithms.engines.compiled.words import OCTET, OCTETS, byte_swapped, gather
from ibc.sources.byte_streams import Bytes, SeededStream

_MULTIPLIER = 0xDA942042E4DD58B5
_WIDE = ir.IntType(128)


def _jump(builder: Any, increment: Any, distance: Any) -> tuple[Any, Any]:
    """Return (a, c) for `distance` moves, by squaring."""
    start = (_WIDE(1), _WIDE(0), _WIDE(_MULTIPLIER), increment)
    slots = [cgutils.alloca_once_value(builder, value) for value in start]
    digits = builder.sub(INTEGER(64), builder.ctlz(distance, ir.IntType(1)(0)))
    with cgutils.for_range(builder, digits) as loop:
        a, c, step_a, step_c = map(builder.load, slots)
        with builder.if_then(builder.trunc(builder.lshr(distance, loop.index), ir.IntType(1))):
            builder.store(builder.mul(a, step_a), slots[0])
            builder.store(builder.add(builder.mul(c, step_a), step_c), slots[1])
        builder.store(builder.mul(step_a, step_a), slots[2])
        builder.store(builder.add(builder.mul(step_c, step_a), step_c), slots[3])
    return builder.load(slots[0]), builder.load(slots[1])


def _halves(builder: Any, wide: Any) -> tuple[Any, Any]:
    return builder.trunc(builder.lshr(wide, _WIDE(64)), INTEGER), builder.trunc(wide, INTEGER)


def _all(value: int) -> Any:
    return ir.Constant(OCTETS, [value] * OCTET)


def _high_product(builder: Any, x: Any, scalar: Any) -> Any:
    """The high half of x·scalar, from products of 32-bit halves, which is all that vectors have.

    The scalar is split before it is spread. Otherwise LLVM sees the whole product, and goes scalar.
    """

    def split(v: Any) -> tuple[Any, Any]:
        return builder.lshr(v, _all(32)), builder.and_(v, _all(2**32 - 1))

    halves = builder.lshr(scalar, INTEGER(32)), builder.and_(scalar, INTEGER(2**32 - 1))
    (x1, x0), (y1, y0) = split(x), (splat(builder, half, OCTET) for half in halves)
    carry, middle = split(builder.add(builder.mul(x1, y0), split(builder.mul(x0, y0))[0]))
    more = split(builder.add(builder.mul(x0, y1), middle))[0]
    return builder.add(builder.add(builder.mul(x1, y1), carry), more)


def _output(builder: Any, high: Any, low: Any) -> Any:
    """The DXSM permutation of a state, most significant byte first."""
    word = builder.mul(builder.xor(high, builder.lshr(high, _all(32))), _all(_MULTIPLIER))
    word = builder.mul(builder.xor(word, builder.lshr(word, _all(48))), builder.or_(low, _all(1)))
    return byte_swapped(builder, word)


@intrinsic  # type: ignore[untyped-decorator]
def _generate(context: Any, out: Any, seeded: Any, first: Any) -> Any:
    """Fill `out` with whole octets of words from word `first` on. `seeded` is state, increment."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, given = (
            context.make_array(t)(context, builder, a)
            for t, a in zip((out, seeded), arguments, strict=False)
        )
        state, increment = (
            builder.load(vector_at(builder, given.data, i, _WIDE), align=8) for i in (0, 1)
        )
        a, c = _jump(builder, increment, arguments[2])
        states = [builder.add(builder.mul(state, a), c)]
        while len(states) < OCTET:
            states.append(builder.add(builder.mul(states[-1], _WIDE(_MULTIPLIER)), increment))
        lanes = zip(*(_halves(builder, each) for each in states), strict=True)
        slots = [cgutils.alloca_once_value(builder, gather(builder, list(half))) for half in lanes]
        stride = [
            half
            for wide in _jump(builder, increment, INTEGER(OCTET))
            for half in _halves(builder, wide)
        ]
        a1, a0, c1, c0 = (splat(builder, half, OCTET) for half in stride)
        with cgutils.for_range(builder, builder.udiv(target.nitems, INTEGER(8 * OCTET))) as loop:
            high, low = map(builder.load, slots)
            place = vector_at(builder, target.data, loop.index, OCTETS)
            builder.store(_output(builder, high, low), place, align=1)
            next_low = builder.add(builder.mul(low, a0), c0)
            carry = builder.zext(builder.icmp_unsigned("<", next_low, c0), OCTETS)
            parts = (
                builder.mul(low, a1),
                c1,
                _high_product(builder, low, stride[1]),
                carry,
                builder.mul(high, a0),
            )
            builder.store(functools.reduce(builder.add, parts), slots[0])
            builder.store(next_low, slots[1])

    return types.void(out, seeded, types.int64), emit


def _fill(out: Any, seeded: Any, first: int) -> None:
    _generate(out, seeded, first)


@functools.cache
def generator() -> Any:
    """Compile the generator, or load it."""
    return compile_cached(_fill, types.void(types.uint8[::1], types.uint8[::1], types.int64))


@attrs.frozen
class CompiledStream:
    """Gives the bytes of a `SeededStream`, which it falls back on for what is not whole octets."""

    plain: SeededStream
    _seeded: Bytes

    def provide(self, bits: int) -> int:
        return bits

    def read_into(self, start: int, out: Bytes) -> None:
        if start % 8 or len(out) % (8 * OCTET) or start >> 62:
            self.plain.read_into(start, out)
        else:
            generator()(out, self._seeded, start // 8)


@functools.lru_cache(maxsize=16)
def compiled(stream: SeededStream) -> CompiledStream:
    """Return the fast form of a seeded stream."""
    seeded: Any = np.random.PCG64DXSM(stream.seed).state["state"]
    raw = b"".join(seeded[key].to_bytes(16, "little") for key in ("state", "inc"))
    return CompiledStream(stream, np.frombuffer(raw, np.uint8).copy())
