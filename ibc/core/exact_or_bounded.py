"""A quantity that is known exactly, or only to lie between two numbers."""

import math
import numbers
import operator
from collections.abc import Callable
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.errors import IbcError
from ibc.core.rationals import Number, in_full


def _written(number: Number, write: Callable[[Number], str]) -> str:
    """Write a number with `write`, or to twelve digits if it is a fraction too long to read."""
    if isinstance(number, Fraction) and max(map(abs, number.as_integer_ratio())) > 10**99:
        return f"about {_decimal(number, ROUND_FLOOR, 12):g}"
    return write(number)


def _on_value(operation: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: "Bounds", *others: Any) -> Any:
        return operation(self.value, *(x.value if isinstance(x, Bounds) else x for x in others))

    return method


@attrs.frozen(eq=False, repr=False)
class Bounds:
    """A quantity that lies between `low` and `high`.

    If they agree it is exact, and compares, converts and calculates as that number. If not, it
    equals no number, and an order or a conversion that the bounds do not decide is an error.

    Parameters
    ----------
    low, high : Fraction or float

    Examples
    --------
    >>> from fractions import Fraction
    >>> from ibc import Bounds
    >>> exact = Bounds(Fraction(11, 3), Fraction(11, 3))
    >>> exact == Fraction(11, 3), round(float(exact), 2), exact * 3
    (True, 3.67, Fraction(11, 1))
    >>> print(Bounds(1, 2), Bounds(1, 2) < 3)
    between 1 and 2 True
    """

    low: Number
    high: Number

    def __new__(cls, low: Any = None, high: Any = None) -> "Bounds":
        if low is None:  # it is being copied, or unpickled
            return object.__new__(cls)
        return object.__new__(_Rational if low == high and abs(low) != math.inf else Bounds)

    @property
    def value(self) -> Number:
        """The quantity itself. It is an error to ask where only bounds are known."""
        if self.low != self.high:
            raise self._unknown()
        return self.low

    def root(self) -> "Bounds":
        """The square root in floats: rounded once if the bounds are equal, and else outwards."""
        context = Context(prec=40, Emax=MAX_EMAX, Emin=MIN_EMIN)
        low, high = (
            float(context.sqrt(_decimal(x, ROUND_FLOOR, 40))) for x in (self.low, self.high)
        )
        if self.low == self.high and (0 < low < math.inf or self.low == 0):
            return Bounds(low, high)
        return Bounds(math.nextafter(low, 0), math.nextafter(high, math.inf))

    def to_dict(self) -> dict[str, str]:
        """Return JSON: both ends as text, with all their digits."""
        return {"low": in_full(self.low), "high": in_full(self.high)}

    def _unknown(self) -> IbcError:
        return IbcError(
            f"only bounds are known, {self}, since part of the tree is unexplored. Use .low and "
            ".high, or raise the limits of the analysis."
        )

    def __repr__(self) -> str:
        return f"Bounds(low={_written(self.low, repr)}, high={_written(self.high, repr)})"

    def __str__(self) -> str:
        if self.low == self.high:
            return _written(self.low, str)
        low, high = _decimal(self.low, ROUND_FLOOR, 12), _decimal(self.high, ROUND_CEILING, 12)
        return f"between {low:g} and {high:g}".replace("Infinity", "inf")

    def __format__(self, style: str) -> str:
        is_numeric = style.endswith(tuple("eEfFgG%"))
        return format(float(self) if is_numeric else str(self), style)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Bounds):
            return (self.low, self.high) == (other.low, other.high)
        return self.low == other if self.low == self.high else NotImplemented

    def __hash__(self) -> int:
        return hash(self.low if self.low == self.high else (self.low, self.high))

    def _compare(self, holds: Callable[[Any, Any], Any], other: Any) -> bool:
        theirs = (other.low, other.high) if isinstance(other, Bounds) else (other,)
        answers = {bool(holds(ours, x)) for ours in (self.low, self.high) for x in theirs}
        if len(answers) > 1:
            raise (other if self.low == self.high else self)._unknown()
        return answers.pop()

    def __lt__(self, other: Any) -> bool:
        return self._compare(operator.lt, other)

    def __le__(self, other: Any) -> bool:
        return self._compare(operator.le, other)

    def __gt__(self, other: Any) -> bool:
        return self._compare(operator.gt, other)

    def __ge__(self, other: Any) -> bool:
        return self._compare(operator.ge, other)

    def __bool__(self) -> bool:
        return not self.low == self.high == 0

    def __float__(self) -> float:
        return float(self.value)

    __int__, __round__ = _on_value(int), _on_value(round)
    __floor__, __ceil__ = _on_value(math.floor), _on_value(math.ceil)
    __abs__, __neg__, __pow__ = _on_value(abs), _on_value(operator.neg), _on_value(pow)
    __add__ = __radd__ = _on_value(operator.add)
    __mul__ = __rmul__ = _on_value(operator.mul)
    __sub__, __rsub__ = _on_value(operator.sub), _on_value(lambda a, b: b - a)
    __truediv__, __rtruediv__ = _on_value(operator.truediv), _on_value(lambda a, b: b / a)
    __rpow__ = _on_value(lambda a, b: b**a)


@numbers.Rational.register
class _Rational(Bounds):
    """Exact bounds. `Fraction` converts only what is registered as rational."""

    __slots__ = ()

    @property
    def numerator(self) -> int:
        return self.low.as_integer_ratio()[0]

    @property
    def denominator(self) -> int:
        return self.low.as_integer_ratio()[1]


def _decimal(number: Number, rounding: str, digits: int) -> Decimal:
    if isinstance(number, float) and math.isinf(number):
        return Decimal(number)
    context = Context(prec=digits, rounding=rounding, Emax=MAX_EMAX, Emin=MIN_EMIN)
    return context.divide(*number.as_integer_ratio())
