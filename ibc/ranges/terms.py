"""Terms in variables that range over whole numbers, and the pieces on which a term is constant.

Every function in a term is monotone in each argument, rounding included. So its values at the
corners of a box bound it on the whole box, and bisection finds where it changes.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import attrs
import numpy as np

from ibc.sources.exact_choices import Branch, question

# The least and the largest value of a variable, or of a term.
Ends = tuple[Any, Any]
Box = Sequence[Ends]

_EXACT_IN_A_FLOAT = 1 << 53
# Scaling such an integer by a power of two within these limits neither overflows nor rounds.
_SMALLEST_SCALE, _LARGEST_SCALE = Fraction(1, 1 << 900), 1 << 900
_PROBES = 16


class Constant(NamedTuple):
    """A number that is no plain `int`. Its `kind` keeps 1.0 apart from Fraction(1) in a cache."""

    value: Any
    kind: type


class Linear(NamedTuple):
    """An integer: `constant` plus each variable of `parts` times its coefficient."""

    constant: int
    parts: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, constant: int, parts: Iterable[tuple[int, int]]) -> "Linear":
        """Collect the parts of each variable."""
        total: dict[int, int] = {}
        for variable, coefficient in parts:
            total[variable] = total.get(variable, 0) + coefficient
        return cls(constant, tuple(sorted(part for part in total.items() if part[1])))

    def plus(self, other: "Linear", factor: int = 1) -> "Linear":
        """Return self + factor·other."""
        scaled = [(variable, factor * coefficient) for variable, coefficient in other.parts]
        return Linear.of(self.constant + factor * other.constant, [*self.parts, *scaled])


class Applied(NamedTuple):
    """A monotone function of one or two terms. `size` is the number of functions in all."""

    function: Callable[..., Any]
    arguments: tuple["Term", ...]
    size: int


Term = Constant | Linear | Applied
ZERO = Linear(0)


def constant(value: Any) -> Term:
    """Return a number as a term."""
    return Linear(value) if type(value) is int else Constant(value, type(value))


def is_constant(term: Term) -> bool:
    """Say whether a term is a bare number, which is then its first field."""
    return type(term) is Constant or (type(term) is Linear and not term.parts)


def applied(function: Callable[..., Any], *arguments: Term) -> Term:
    """Return a function of terms. Sums and multiples of integers stay linear."""
    if all(map(is_constant, arguments)):
        return constant(function(*(each[0] for each in arguments)))
    a, b = arguments[0], arguments[-1]
    if type(a) is Linear and type(b) is Linear:
        if function is operator.add or function is operator.sub:
            return a.plus(b, 1 if function is operator.add else -1)
        if function is operator.mul and not (a.parts and b.parts):
            return ZERO.plus(a, b.constant) if a.parts else ZERO.plus(b, a.constant)
    size = 1 + sum(each.size for each in arguments if type(each) is Applied)
    return Applied(function, arguments, size)


def sign_of_difference(a: Any, b: Any) -> int:
    """Return −1, 0 or 1. Unlike equality, this is monotone."""
    return int(a > b) - int(a < b)


def ends_of(term: Term, box: Box) -> Ends:
    """Bound a term on a box. The bounds are its true extremes if no variable occurs twice."""
    if type(term) is Linear:
        low = high = term.constant
        for variable, coefficient in term.parts:
            least, largest = box[variable]
            low += coefficient * (least if coefficient > 0 else largest)
            high += coefficient * (largest if coefficient > 0 else least)
        return low, high
    if type(term) is not Applied:
        return term[0], term[0]
    function, arguments, _ = term
    a, b = ends_of(arguments[0], box)
    if len(arguments) == 1:
        x, y = function(a), function(b)
    else:
        c, d = ends_of(arguments[1], box)
        if a != b and c != d:
            corners = function(a, c), function(a, d), function(b, c), function(b, d)
            return min(corners), max(corners)
        x, y = function(a, c), function(b, d)
    return (x, y) if x <= y else (y, x)


def variables_of(term: Term) -> list[int]:
    """Return the variables in a term."""
    if type(term) is Applied:
        return [variable for each in term.arguments for variable in variables_of(each)]
    return [variable for variable, _ in term.parts] if type(term) is Linear else []


def with_linear_parts(term: Term, change: Callable[[Linear], Linear]) -> Term:
    """Return a term in which each linear part has been changed."""
    if type(term) is Applied:
        return applied(term.function, *[with_linear_parts(x, change) for x in term.arguments])
    return change(term) if type(term) is Linear and term.parts else term


def as_multiple(term: Term, box: Box) -> tuple[Linear, Fraction] | None:
    """Write a term as an integer times a scale, if it is that without any rounding."""
    if type(term) is Linear:
        return term, Fraction(1)
    if type(term) is not Applied:
        return None
    function, (inner, *rest), _ = term
    if rest and is_constant(inner) and function in (operator.add, operator.mul):
        inner, rest = rest[0], [inner]
    if function in (float, np.float64, np.int64):
        factor = Fraction(1)
    elif rest and is_constant(rest[0]) and type(number := rest[0][0]) in (int, float, np.float64):
        factor = _factor(function, number)
    else:
        return None
    if (abs(factor.numerator) * factor.denominator).bit_count() != 1:
        return None
    if (found := as_multiple(inner, box)) is None:
        return None
    linear, scale = found[0], found[1] * factor
    fits = max(map(abs, ends_of(linear, box))) <= _EXACT_IN_A_FLOAT
    return (linear, scale) if fits and _SMALLEST_SCALE < abs(scale) < _LARGEST_SCALE else None


def _factor(function: Callable[..., Any], number: Any) -> Fraction:
    """Return the factor by which an operation with a number scales, or 0 if it does not."""
    if function is operator.add or function is operator.sub:
        return Fraction(number == 0 and 1)
    if function not in (operator.mul, operator.truediv) or not 0 < abs(number) < math.inf:
        return Fraction(0)
    return Fraction(number) if function is operator.mul else 1 / Fraction(number)


@attrs.frozen
class Pieces:
    """A variable's range, cut into pieces. The last of `starts` lies just past the range.

    `values` has the value of a term on each piece, or None where it still varies.
    """

    variable: int
    starts: tuple[int, ...]
    values: tuple[Any, ...]

    @functools.cached_property
    def branch(self) -> Branch:
        """The choice of a piece."""
        return question(tuple([b - a for a, b in itertools.pairwise(self.starts)]))


@functools.lru_cache(1 << 12)
def pieces_of(term: Term, box: tuple[Ends, ...], most: int) -> Pieces | None:
    """Cut one variable so that more is known of the term. None if that needs over `most` pieces."""
    low, high = ends_of(term, box)
    if low == high:
        return Pieces(0, (box[0][0], box[0][1] + 1), (low,))
    for variable in range(len(box)):
        found = _along(term, box, variable, most)
        if found and found.values != (None,):
            return found
    # No variable tells anything by itself, as in x + y < 1. A short one can be tried out.
    sizes = [(b - a + 1, variable) for variable, (a, b) in enumerate(box) if a < b]
    size, variable = min(sizes)
    if size > most:
        return None
    first = box[variable][0]
    return Pieces(variable, (first, first + size // 2, first + size), (None, None))


def _along(term: Term, box: Box, variable: int, most: int) -> Pieces | None:
    """Cut a variable wherever the term's bounds, over the other variables, change."""
    narrowed, (first, last) = list(box), box[variable]

    def ends(low: int, high: int) -> Ends:
        narrowed[variable] = low, high
        return ends_of(term, narrowed)

    # Refuse at once if the bounds change within the length of a piece, almost wherever one looks.
    # Pieces may also crowd at one end, as those of int(1 / u) do.
    edge = min(last - first, 2 * most)
    for low, span in (first, last - first), (first, edge), (last - edge, edge):
        length = span // most
        places = (low + (span - length) * (2 * k + 1) // 37 for k in range(_PROBES))
        if length and all(ends(x, x) != ends(x + length, x + length) for x in places):
            return None
    starts, values, start, step = list[int](), list[Any](), first, last - first
    for _ in range(most):
        here, good, bad = ends(start, start), start, last + 1
        # Pieces tend to be as long as each other, so the first two guesses are near that length.
        guesses = [start + step + 2, start + step - 2, last]
        while bad - good > 1:
            middle = guesses.pop() if guesses else (good + bad) // 2
            if good < middle < bad:
                good, bad = (middle, bad) if ends(start, middle) == here else (good, middle)
        value = here[0] if here[0] == here[1] else None
        if value is None or not values or value != values[-1]:
            starts.append(start)
            values.append(value)
        if good == last:
            return Pieces(variable, (*starts, bad), tuple(values))
        start, step = bad, good - start
    return None
