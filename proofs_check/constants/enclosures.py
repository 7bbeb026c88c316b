"""Rigorous enclosures of constants, as balls (a midpoint and a radius) from Arb."""

import functools
import math
import threading
from typing import Any

import sympy
from flint import arb, ctx
from sympy import S, oo

from proofs_check.failures import Undecided
from proofs_check.formulas import Inert

# The working precisions in bits, which are tried in turn until a sign is decided.
PRECISIONS = (128, 1024, 16384)

_NAMED = {S.Pi: arb.pi, S.Exp1: arb.const_e, S.EulerGamma: arb.const_euler}
_LARGEST_END = 2**1000
_precision_lock = threading.Lock()  # Arb has one precision for all threads


def enclosure(constant: Any, bits: int = PRECISIONS[0]) -> arb:
    """Return a ball around a constant. It is infinite or NaN if `bits` do not suffice."""
    with _precision_lock, ctx.workprec(bits):
        return _enclose(constant, bits)


@functools.lru_cache(maxsize=1 << 12)
def _enclose(c: Any, bits: int) -> arb:
    if c.is_Rational:
        return arb(int(c.p)) / int(c.q)
    if c in _NAMED:
        return _NAMED[c]()
    if isinstance(c, Inert):
        ball: arb = c.ball(lambda part: _enclose(part, bits))
        return ball
    parts = [_enclose(argument, bits) for argument in c.args]
    if c.is_Add:
        return sum(parts, arb(0))
    if c.is_Mul:
        return math.prod(parts, start=arb(1))
    if c.is_Pow:
        return parts[0] ** (int(c.exp) if c.exp.is_Integer else parts[1])
    if c.func is sympy.exp:
        return parts[0].exp()
    raise Undecided("The constant {} is not one that can be enclosed.", c)


def enclosed_sign(constant: Any, bits: int) -> int | None:
    """Return ±1 if the whole ball has that sign."""
    ball = enclosure(constant, bits)
    return 1 if ball > 0 else -1 if ball < 0 else None


def rational_bounds(constant: Any) -> tuple[Any, Any]:
    """Return rationals, or ±∞, between which a constant lies."""
    if constant.is_Rational or constant in (oo, -oo):
        return constant, constant
    ball = enclosure(constant)
    if not abs(ball) < _LARGEST_END:
        return -oo, oo
    middle, radius = (_exact(part) for part in (ball.mid(), ball.rad()))
    slack = radius + S(2) ** -1000
    return middle - slack, middle + slack


def _exact(x: arb) -> Any:
    """The value of an exact ball, or 0 if it is far below the 2⁻¹⁰⁰⁰ that the bounds add."""
    mantissa, exponent = map(int, x.man_exp())
    return S(mantissa) * S(2) ** exponent if exponent > -20_000 else S.Zero
