"""The number that users' code holds in the place of a wide draw, or of what it made of one.

It is no subclass of `int` or `float`, since compiled code would read those without asking. An
operation stays a term only if it is listed here as monotone. Any other needs the plain value.
"""

import copy
import math
import numbers
import operator
import sys
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ibc.core.copying_and_hashing import with_leaves
from ibc.core.errors import InputError
from ibc.ranges import integers
from ibc.ranges.space import Space
from ibc.ranges.terms import (
    ZERO,
    Applied,
    Linear,
    Term,
    applied,
    as_multiple,
    constant,
    is_constant,
    sign_of_difference,
)

Operator = Callable[..., Any]

_NUMPY_INTEGERS = frozenset(np.dtype(code).type for code in "bBhHiIlLqQ")
_INTEGERS = _NUMPY_INTEGERS | {int, bool}
_REALS = _INTEGERS | {float, np.float64, np.float32, Fraction}
_NEVER_EQUAL = (str, bytes, tuple, list, dict, set, frozenset, type(None))
_ORDERS = (operator.lt, operator.le, operator.gt, operator.ge)
_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod)
_LONGEST_TERM = 100
# Below this quotient, Python's floor division of floats is the exact one.
_LARGEST_QUOTIENT = 1 << 20
# In an eager space, a whole number that spans less than this is made plain at once.
_FEW = 1 << 12
_SETTLING = "whether a copy is to hold plain numbers, and then those that it met"


def _binary(function: Operator) -> tuple[Operator, Operator]:
    return (lambda a, b: _operate(function, a, b, a)), (lambda b, a: _operate(function, a, b, b))


def _rounding(function: Operator) -> Operator:
    def method(self: "Wide") -> Any:
        if self.kind in _INTEGERS:
            return _result(_space_of(self), self.term, int)
        term = applied(float, _native(self)) if self.kind is np.float32 else _native(self)
        return _result(self.space, applied(function, term), int)

    return method


def _on_plain(function: Operator) -> Operator:
    return lambda self, *arguments: function(plain(self), *arguments)


class Wide:
    """A number of the type `kind`. An integer's `term` is in Python's own, whatever its kind."""

    __slots__ = ("kind", "space", "term")
    __array_priority__ = 1e6  # NumPy then leaves its operators to those below

    def __init__(self, space: Space, term: Term, kind: type) -> None:
        self.space, self.term, self.kind = space, term, kind

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Pass `isinstance` as the plain number would. A Fraction's operators must not see that."""
        frame: Any = sys._getframe(1)
        while frame.f_globals.get("__name__") == "abc":
            frame = frame.f_back
        is_fraction = frame.f_globals.get("__name__") == "fractions"
        return Wide if is_fraction and frame.f_code.co_name != "__new__" else self.kind

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not hasattr(self.kind, name):
            raise AttributeError(f"{self.kind.__name__!r} object has no attribute {name!r}")
        if name == "bit_length":
            return lambda: _monotone(int.bit_length, abs(self), int)
        if name == "item":
            return lambda: _monotone(kind := int if self.kind in _INTEGERS else float, self, kind)
        return getattr(plain(self), name)

    __add__, __radd__ = _binary(operator.add)
    __sub__, __rsub__ = _binary(operator.sub)
    __mul__, __rmul__ = _binary(operator.mul)
    __truediv__, __rtruediv__ = _binary(operator.truediv)
    __floordiv__, __rfloordiv__ = _binary(operator.floordiv)
    __mod__, __rmod__ = _binary(operator.mod)
    __lshift__, __rlshift__ = _binary(operator.lshift)
    __rshift__, __rrshift__ = _binary(operator.rshift)
    __and__, __rand__ = _binary(operator.and_)
    __or__, __ror__ = _binary(operator.or_)
    __xor__, __rxor__ = _binary(operator.xor)
    __lt__, __le__, __gt__, __ge__ = (_binary(each)[0] for each in _ORDERS)
    __eq__, __ne__ = _binary(operator.eq)[0], _binary(operator.ne)[0]
    __rpow__ = _binary(operator.pow)[1]
    __floor__, __ceil__ = _rounding(math.floor), _rounding(math.ceil)
    __trunc__ = _rounding(math.trunc)
    __hash__, __index__, __float__ = map(_on_plain, (hash, operator.index, float))
    __format__ = _on_plain(format)

    def __pow__(self, exponent: Any, modulus: Any = None) -> Any:
        if modulus is None:
            return _operate(operator.pow, self, exponent, self)
        return pow(plain(self), plain(exponent), plain(modulus))

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> tuple[Any, Any]:
        return other // self, other % self

    def __neg__(self) -> Any:
        return -plain(self) if issubclass(self.kind, np.unsignedinteger) else self * -1

    def __pos__(self) -> "Wide":
        return self

    def __invert__(self) -> Any:
        return self ^ ~self.kind(0)

    def __abs__(self) -> Any:
        return -self if self < 0 else self

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __int__(self) -> int:
        return int(plain(math.trunc(self)))

    def __round__(self, digits: Any = None) -> Any:
        if digits is None:
            return _rounding(round)(self)
        if self.kind in _NUMPY_INTEGERS:
            return round(plain(self), digits)
        term = applied(round, _native(self), Linear(operator.index(digits)))
        return _result(self.space, term, self.kind)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """An int in an array is made plain, since as an object it would not overflow as NumPy's."""
        if np.dtype(dtype).kind != "O" if dtype is not None else self.kind is int:
            return np.array(plain(self), dtype)
        return np.fromiter([self], object, 1).reshape(())

    def rint(self) -> Any:
        """NumPy calls this to round an object."""
        return _monotone(np.rint, self, type(np.rint(self.kind(0))))

    def __repr__(self) -> str:
        return repr(plain(self)) if self.space.is_open else f"<a range of {self.kind.__name__}>"

    def __str__(self) -> str:
        return str(plain(self)) if self.space.is_open else repr(self)

    def __copy__(self) -> "Wide":
        return self

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        if _SETTLING not in memo:
            return self
        memo[_SETTLING].append(self)
        return plain(self)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return operator.getitem, ((plain(self),), 0)


def plain(number: Any) -> Any:
    """Return the value of a wide number, which splits its ranges. Anything else stays."""
    if type(number) is not Wide:
        return number
    return number.kind(_space_of(number).value(number.term))


def as_kind(kind: type, number: Any) -> Any:
    """Convert a number, which may be wide, to a type that holds it exactly."""
    if type(number) is not Wide:
        return kind(number)
    is_same = kind in _INTEGERS or kind is number.kind
    return Wide(number.space, number.term if is_same else applied(kind, number.term), kind)


def settled(value: Any) -> Any:
    """Return a value in which each wide number, however deep, has been made plain."""

    def leaf(item: Any) -> Any:
        if type(item) is Wide or type(item) in _REALS or isinstance(item, _NEVER_EQUAL):
            return plain(item)
        memo: dict[Any, Any] = {_SETTLING: []}
        try:
            twin = copy.deepcopy(item, memo)
        except (TypeError, InputError):  # it cannot be copied
            return item
        return twin if memo[_SETTLING] else item

    return with_leaves(value, leaf)


def _space_of(number: Wide) -> Space:
    if not number.space.is_open:
        raise InputError(
            "a random number that was drawn in one run of an analysis is used after that run. Keep "
            "nothing between calls: a cache, a global or a list that outlives them."
        )
    return number.space


def _kind(number: Any) -> type:
    return number.kind if type(number) is Wide else type(number)


def _whole(number: Any) -> Term:
    return number.term if type(number) is Wide else Linear(int(number))


def _native(number: Any) -> Term:
    """Return the term whose values have the number's own type."""
    if type(number) is not Wide:
        return constant(number)
    term = _space_of(number).current(number.term)
    return applied(number.kind, term) if number.kind in _NUMPY_INTEGERS else term


def _monotone(function: Operator, number: Any, kind: type) -> Any:
    if type(number) is not Wide:
        return function(number)
    term = number.term if function is int else applied(function, _native(number))
    return _result(number.space, term, kind)


def _result(space: Space, term: Term, kind: type) -> Any:
    """Return a term as a number, having checked that no point of its box raises or overflows."""
    if is_constant(term):
        return kind(term[0])
    if type(term) is Applied and term.size > _LONGEST_TERM:
        return kind(space.value(term))
    try:
        low, high = space.ends(term)
    except ArithmeticError:
        low = high = math.nan
    if not -math.inf < low <= high < math.inf:
        space.refuse("its value may overflow")
    if space.is_eager and kind in _INTEGERS and high - low < _FEW:
        return kind(space.value(term))
    return Wide(space, term, kind)


def _operate(function: Operator, a: Any, b: Any, own: Wide) -> Any:
    space, other = _space_of(own), b if own is a else a
    is_comparison = function in (*_ORDERS, operator.eq, operator.ne)
    if type(other) is Wide:
        _space_of(other)
    elif type(other) is np.ndarray:
        items = [function(*((own, x) if own is a else (x, own))) for x in other.flat]
        return np.array(items).reshape(other.shape)[()]
    elif type(other) not in _REALS and not (is_comparison and type(other) is Decimal):
        asks_equality = is_comparison and function not in _ORDERS
        if isinstance(other, _NEVER_EQUAL) or not (
            asks_equality or isinstance(other, numbers.Number | np.generic | np.ndarray)
        ):
            return NotImplemented
        return function(plain(a), plain(b))
    if is_comparison:
        return _compare(space, function, a, b)
    with np.errstate(all="ignore"):
        found = _calculate(space, function, a, b)
    return function(plain(a), plain(b)) if found is None else found


def _compare(space: Space, function: Operator, a: Any, b: Any) -> Any:
    kind = type(function(_kind(a)(0), _kind(b)(0)))
    if any(type(each) is not Wide and each != each for each in (a, b)):
        return kind(function is operator.ne)
    are_whole = _kind(a) in _INTEGERS and _kind(b) in _INTEGERS
    x, y = (space.current(_whole(each)) if are_whole else _native(each) for each in (a, b))
    if (difference := _exact_difference(space, x, y)) is not None:
        x, y = difference, ZERO
        if not difference.constant and len(difference.parts) == 2:
            (one, factor), (other, opposite) = difference.parts
            if factor == -opposite:
                return kind(function(factor * space.compare(one, other), 0))
    if function in _ORDERS:
        return kind(space.value(applied(function, x, y)))
    return kind(function(space.value(applied(sign_of_difference, x, y)), 0))


def _exact_difference(space: Space, x: Term, y: Term) -> Linear | None:
    """Return a positive multiple of x − y, if neither has been rounded."""
    if is_constant(y) and y[0] == 0:
        y = ZERO
    elif is_constant(x) or is_constant(y):
        return None
    first, second = as_multiple(x, space.box), as_multiple(y, space.box)
    if first is None or second is None:
        return None
    common = first[1].denominator * second[1].denominator
    return ZERO.plus(first[0], int(first[1] * common)).plus(second[0], -int(second[1] * common))


def _calculate(space: Space, function: Operator, a: Any, b: Any) -> Any:
    """Return the result of an operator, or None if it needs plain values."""
    if function in (operator.pow, operator.mod, operator.lshift, operator.rshift):
        b = plain(b)
    if function in _DIVISIONS and b == 0:
        function(_kind(a)(1), _kind(b)(0))  # Python's own numbers raise here
        return None
    if Wide not in (type(a), type(b)):
        return None
    if function is operator.pow:
        return _power(space, a, b)
    kind = type(function(*(each.kind(1) if type(each) is Wide else each for each in (a, b))))
    if function in _DIVISIONS and type(b) is Wide:
        low, high = space.ends(_native(b))
        if low <= 0 <= high:
            return None
    if kind in _INTEGERS:
        if kind is not int and function in (operator.lshift, operator.rshift) and b < 0:
            return None
        term = integers.combined(space, function, _whole(a), _whole(b))
        if kind is not int and not all(_fits(space, x, kind) for x in (term, _whole(a), _whole(b))):
            return None
        return _result(space, term, kind)
    x, y = _native(a), _native(b)
    if function is operator.floordiv or function is operator.mod:
        return _floor_division(space, function, x, y, kind)
    return _result(space, applied(function, x, y), kind)


def _fits(space: Space, term: Term, kind: Any) -> bool:
    low, high = space.ends(term)
    return bool(np.iinfo(kind).min <= low and high <= np.iinfo(kind).max)


def _power(space: Space, base: Wide, exponent: Any) -> Any:
    """Follow a power of 2 or more.

    Neighbouring floats then have powers at least one unit in the last place apart, so a `pow` that
    errs by less than that keeps their order.
    """
    if type(exponent) not in (int, float) or not 2 <= exponent < math.inf:
        return base if type(exponent) is int and exponent == 1 else None
    if base.kind in _NUMPY_INTEGERS or (base < 0 and type(exponent) is float):
        return None
    low, high = space.ends(term := _native(base))
    if low < 0 < high:
        return None
    kind = type(base.kind(1) ** exponent)
    return _result(space, applied(operator.pow, term, constant(exponent)), kind)


def _floor_division(space: Space, function: Operator, x: Term, y: Term, kind: type) -> Any:
    """Follow // or % on floats or fractions. Within one quotient, a remainder is monotone."""
    quotient = applied(operator.floordiv, x, y)
    if kind is np.float32 or not all(abs(end) < _LARGEST_QUOTIENT for end in space.ends(quotient)):
        return None
    if function is operator.mod:
        space.value(quotient)
        if operator.ne(*space.ends(quotient)):
            return None
    return _result(space, applied(function, x, y), kind)
