"""Python's operations on whole numbers, on terms. Remainders and masks are the ones that split."""

import math
import operator
from collections.abc import Callable
from typing import Any

from ibc.ranges.space import Space
from ibc.ranges.terms import ZERO, Applied, Linear, Term, applied, as_multiple, is_constant

_SUMS_AND_PRODUCTS = (operator.add, operator.sub, operator.mul)
_MOST_MASKS = 1 << 8


def remainder(space: Space, term: Term, modulus: int) -> Term:
    """Return term % modulus."""
    if modulus < 0:
        return _minus(ZERO, remainder(space, _minus(ZERO, term), -modulus))
    term = space.current(term)
    low, high = space.ends(term)
    if low // modulus != high // modulus and (linear := _as_linear(space, term)) is not None:
        return _divide(space, linear, modulus)[1]
    quotient = space.value(applied(operator.floordiv, term, Linear(modulus)))
    return _minus(term, Linear(quotient * modulus))


def _minus(a: Term, b: Term) -> Term:
    return applied(operator.sub, a, b)


def _divide(space: Space, term: Linear, modulus: int) -> tuple[Linear, Linear]:
    """Return the quotient and the remainder by a positive modulus.

    A variable is split into a high digit, which leaves the remainder alone, and a low one, which
    has one value for each residue. Only the quotients that the low digits still span are branches.
    """
    while True:
        linear = space.current(term)
        assert type(linear) is Linear
        half = modulus // 2
        small = [(variable, (factor + half) % modulus - half) for variable, factor in linear.parts]
        rest = Linear.of(linear.constant, small)
        low, high = space.ends(rest)
        if low // modulus == high // modulus or not any(
            space.split_into_digits(variable, modulus // math.gcd(factor, modulus))
            for variable, factor in rest.parts
        ):
            break
    carried = space.value(applied(operator.floordiv, rest, Linear(modulus)))
    multiples = [(variable, factor // modulus) for variable, factor in linear.plus(rest, -1).parts]
    return Linear(carried, tuple(multiples)), rest.plus(Linear(carried), -modulus)


def _as_linear(space: Space, term: Term) -> Linear | None:
    """Write a whole number as a linear term, where that can be done by splitting off digits."""
    if type(term) is not Applied:
        return term if type(term) is Linear else None
    function, arguments, _ = term
    if function is math.floor and (multiple := as_multiple(arguments[0], space.box)):
        linear, scale = multiple
        return _divide(space, ZERO.plus(linear, scale.numerator), scale.denominator)[0]
    if function not in (*_SUMS_AND_PRODUCTS, operator.floordiv):
        return None
    a, b = (_as_linear(space, each) for each in arguments)
    if a is None or b is None:
        return None
    if function is operator.floordiv:
        sign = -1 if b.constant < 0 else 1
        return None if b.parts else _divide(space, ZERO.plus(a, sign), abs(b.constant))[0]
    return found if type(found := applied(function, a, b)) is Linear else None


def _masked(space: Space, term: Term, mask: int) -> Term:
    if mask < 0:
        return _minus(term, _masked(space, term, ~mask))
    total: Term = ZERO
    while mask:
        lowest = mask & -mask
        past = (mask + lowest) & ~mask  # the bit above the lowest run of ones
        run = remainder(space, applied(operator.floordiv, term, Linear(lowest)), past // lowest)
        total = applied(operator.add, total, applied(operator.mul, run, Linear(lowest)))
        mask &= -past
    return total


def _common_bits(space: Space, a: Term, b: Term) -> Term:
    """Return a & b. Of two numbers that vary, one is made plain unless it lies below the other."""
    for high, low in (a, b), (b, a):
        least, largest = space.ends(low)
        if least >= 0 and not is_constant(low) and type(high) is Linear:
            numbers = [high.constant, *(factor for _, factor in high.parts)]
            if math.gcd(*numbers) % (1 << largest.bit_length()) == 0:
                return ZERO
    a, b = sorted((a, b), key=lambda each: operator.sub(*space.ends(each)))
    if -operator.sub(*space.ends(b)) >= _MOST_MASKS:
        space.refuse("it mixes the bits of two numbers that are both wide")
    return _masked(space, a, space.value(b))


def combined(space: Space, function: Callable[..., Any], a: Term, b: Term) -> Term:
    """Apply a binary operator whose value is whole. A divisor is not 0, and a shift is plain."""
    if function in _SUMS_AND_PRODUCTS and type(found := applied(function, a, b)) is Linear:
        return found
    a, b = space.current(a), space.current(b)
    if function is operator.lshift or function is operator.rshift:
        scaling = operator.mul if function is operator.lshift else operator.floordiv
        return applied(scaling, a, Linear(1 << space.value(b)))
    if function is operator.mod:
        return remainder(space, a, space.value(b))
    if function in (operator.and_, operator.or_, operator.xor):
        common = _common_bits(space, a, b)
        if function is operator.and_:
            return common
        twice = applied(operator.mul, common, Linear(2 if function is operator.xor else 1))
        return _minus(applied(operator.add, a, b), twice)
    return applied(function, a, b)
