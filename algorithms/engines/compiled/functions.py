"""The operations of the expression language, on whole vectors.

exp, log, sin and cos reduce their argument and sum a Taylor series, to a few units in the last
place. A lane outside their safe range, and every other function, goes to the C library.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from algorithms.engines.compiled.lanes import (
    DOUBLE,
    DOUBLES,
    INTEGER,
    INTEGERS,
    LANES,
    Lanes,
    splat,
)
from ibc.expressions.numeric import Operations
from ibc.expressions.tree import COMPARISONS

# ln 2 and π/2 as sums (Cody and Waite). Whole multiples of each part but the last are exact.
_LN2 = (float.fromhex("0x1.62e42fee00000p-1"), float.fromhex("0x1.a39ef35793c76p-33"))
_HALF_PI = tuple(
    map(float.fromhex, ("0x1.921fb544p0", "0x1.0b4611a6p-34", "0x1.3198a2e037073p-69"))
)
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD

_EXP = tuple(1 / math.factorial(n) for n in range(14))
_LOG = tuple(2 / (2 * n + 1) for n in range(11))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(9))

# A fast form returns its values, and a mask of the lanes in which they hold.
FastForm = Callable[[Lanes], tuple[Lanes, Any]]


def _bits(x: Lanes) -> Any:
    return x.builder.bitcast(x.value, INTEGERS)


def _reduced(x: Lanes, unit: tuple[float, ...]) -> tuple[Any, Lanes]:
    """Write x as k·unit + r. Return bits that end in k, and r."""
    shifted = x * (1 / sum(unit)) + _ROUNDER
    for part in unit:
        x = (shifted - _ROUNDER).intrinsic("fmuladd", -part, x)
    return _bits(shifted), x


def _exp(x: Lanes) -> tuple[Lanes, Any]:
    builder, (k, r) = x.builder, _reduced(x, _LN2)
    scaled = builder.add(_bits(r.polynomial(_EXP)), builder.shl(k, splat(builder, INTEGER(52))))
    return Lanes(builder, builder.bitcast(scaled, DOUBLES)), x.intrinsic("fabs").compare("<", 700)


def fast_log(x: Lanes) -> tuple[Lanes, Any]:
    """With x = 2^k·m and m near 1, log m is 2·artanh((m − 1)/(m + 1))."""
    builder, places = x.builder, splat(x.builder, INTEGER(52))
    k = builder.ashr(builder.sub(_bits(x), splat(builder, INTEGER(_BITS_OF_ROOT_HALF))), places)
    m = Lanes(builder, builder.bitcast(builder.sub(_bits(x), builder.shl(k, places)), DOUBLES))
    s, exponent = (m - 1) / (m + 1), Lanes(builder, builder.sitofp(k, DOUBLES))
    value = exponent * _LN2[0] + (exponent * _LN2[1] + s * (s * s).split_polynomial(_LOG))
    return value, builder.and_(x.compare(">", 1e-300), x.compare("<", 1e300))


def _sine(quarter_turns: int, x: Lanes) -> tuple[Lanes, Any]:
    builder, (k, r) = x.builder, _reduced(x, _HALF_PI)
    k = builder.add(k, splat(builder, INTEGER(quarter_turns)))
    odd, negative = (
        builder.icmp_unsigned("!=", builder.and_(k, splat(builder, INTEGER(bit))), INTEGERS(None))
        for bit in (1, 2)
    )
    value = (r * (r * r).polynomial(_SIN)).unless(odd, (r * r).polynomial(_COS))
    return value.unless(negative, -value), x.intrinsic("fabs").compare("<", 1e6)


_FAST_FORMS: dict[str, FastForm] = {
    "exp": _exp,
    "log": fast_log,
    "sin": functools.partial(_sine, 0),
    "cos": functools.partial(_sine, 1),
}


def _define(function: Any, name: str) -> None:
    """Emit the vector form of the C library's function of that name."""
    function.linkage = "internal"
    for attribute in ("readnone", "nounwind", "noinline"):  # so equal calls can be merged
        function.attributes.add(attribute)
    builder = ir.IRBuilder(function.append_basic_block())
    if name in _FAST_FORMS:
        fast, holds = _FAST_FORMS[name](Lanes(builder, function.args[0]))
        mask = ir.IntType(LANES)
        with builder.if_then(builder.icmp_signed("==", builder.bitcast(holds, mask), mask(-1))):
            builder.ret(fast.value)
    kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(function.args))
    scalar = cgutils.get_or_insert_function(function.module, kind, name)
    result = ir.Constant(DOUBLES, ir.Undefined)
    for lane in map(INTEGER, range(LANES)):
        value = builder.call(scalar, [builder.extract_element(a, lane) for a in function.args])
        result = builder.insert_element(result, value, lane)
    # A lane's value must not depend on its neighbours.
    builder.ret(builder.select(holds, fast.value, result) if name in _FAST_FORMS else result)


def _library(name: str, *arguments: Lanes) -> Lanes:
    builder, kind = arguments[0].builder, ir.FunctionType(DOUBLES, [DOUBLES] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, kind, f"lanes.{name}")
    if function.is_declaration:
        _define(function, name)
    return Lanes(builder, builder.call(function, [argument.value for argument in arguments]))


def extreme(comparison: str, a: Lanes, b: Lanes) -> Lanes:
    """The larger (">") or smaller ("<") of two, in one instruction. A NaN in `a` is lost."""
    return b.unless(a.compare(comparison, b), a)


def _passing_nan(operation: Callable[[Lanes, Lanes], Lanes]) -> Callable[[Lanes, Lanes], Lanes]:
    return lambda a, b: operation(a, b).unless(a.either_nan(b), math.nan)


def _indicator(comparison: str, a: Lanes, b: Lanes) -> Lanes:
    return Lanes(a.builder, 0.0).unless(a.compare(comparison, b), 1.0)


def _sign(a: Lanes, _: Lanes) -> Lanes:
    return Lanes(a.builder, 0.0).unless(a.compare(">", 0), 1.0).unless(a.compare("<", 0), -1.0)


def operations(builder: Any) -> Operations:
    """The table with which `evaluate` emits an expression."""
    whole = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil"}
    library = "exp log log2 log10 sin cos tan sinh cosh tanh atan erf".split()  # noqa: SIM905
    return {
        "number": lambda value: Lanes(builder, float(value)),
        "+": operator.add,
        "*": operator.mul,
        "/": operator.truediv,
        "neg": operator.neg,
        "^": _passing_nan(functools.partial(_library, "pow")),
        "max": _passing_nan(functools.partial(extreme, ">")),
        "min": _passing_nan(functools.partial(extreme, "<")),
        "sign": lambda a: _passing_nan(_sign)(a, a),
        "mod": lambda a, b: a - b * (a / b).intrinsic("floor"),
        "normcdf": lambda a: _library("erfc", a * -math.sqrt(0.5)) * 0.5,
        "where": lambda c, a, b: a.unless(c.compare("==", 0), b).unless(c.either_nan(c), math.nan),
        "is finite": lambda a: _indicator("==", a - a, Lanes(builder, 0.0)),
        "max of numbers": functools.partial(extreme, ">"),
        "min of numbers": functools.partial(extreme, "<"),
        **{name: _passing_nan(functools.partial(_indicator, name)) for name in COMPARISONS},
        **{name: operator.methodcaller("intrinsic", llvm) for name, llvm in whole.items()},
        **{name: functools.partial(_library, name) for name in library},
    }
