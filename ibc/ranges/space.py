"""The wide draws of one run, and what its answers so far say of them.

Each variable is uniform on a range. The variables are independent, except for those that have been
compared with each other: these share a range, and are uniform given their order.
"""

import bisect
import itertools
import math
import random
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from ibc.ranges.sums import Law, Sums
from ibc.ranges.terms import (
    Applied,
    Ends,
    Linear,
    Pieces,
    Term,
    ends_of,
    is_constant,
    pieces_of,
    with_linear_parts,
)
from ibc.sources.exact_choices import Branch, question

LOWEST, HIGHEST = "the low ends", "the high ends"
_JOINT = "it depends on several wide draws at once, in too many ways"
_TOO_WIDE = (
    "a random number would have to be tried at over {:,} values (max_runs), as it must for "
    "float(), int(), a compiled function or a NumPy integer that may overflow"
)
# Where in its range each variable is put: at one end, or at random.
Place = str | random.Random


class Space:
    """`choose` answers a branch, and `refuse` ends the run, given what could not be followed.

    A term with more than `most` values is not followed to its value.
    """

    def __init__(
        self, choose: Callable[[Branch], int], refuse: Callable[[str], NoReturn], most: int
    ) -> None:
        self._choose, self.refuse, self.most = choose, refuse, most
        self.box: list[Ends] = []
        self.is_open = True
        # Whether a whole number with few values is made plain at once.
        self.is_eager = False
        self._replaced: dict[int, Linear] = {}
        # For a variable that has been compared with others: all of those, in increasing order.
        self._orders: dict[int, list[int]] = {}
        self._sums = Sums(self)

    def ask(self, weights: tuple[int, ...]) -> int:
        """Choose an index, with a probability in proportion to its weight, which may be 0."""
        possible = [index for index, weight in enumerate(weights) if weight]
        if len(possible) == 1:
            return possible[0]
        return possible[self._choose(question(tuple(filter(None, weights))))]

    def uniform(self, ways: int) -> Linear:
        """Add a variable that is uniform on 0..ways − 1."""
        self.box.append((0, ways - 1))
        return Linear(0, ((len(self.box) - 1, 1),))

    def with_law(self, law: Law) -> Linear:
        """Add a variable with another law. It is followed through sums and multiples alone."""
        self.box.append((min(law.weights), max(law.weights)))
        self._sums.laws[len(self.box) - 1] = law
        return Linear(0, ((len(self.box) - 1, 1),))

    def current(self, term: Term) -> Term:
        """Return a term in the uniform variables that still vary."""
        return with_linear_parts(term, self._current)

    def _current(self, linear: Linear) -> Linear:
        total, parts, others = linear.constant, list[tuple[int, int]](), list[tuple[int, int]]()
        waiting = list(linear.parts)
        for variable, coefficient in waiting:
            if (replacement := self._replaced.get(variable)) is not None:
                total += coefficient * replacement.constant
                waiting += [(each, coefficient * factor) for each, factor in replacement.parts]
            elif (ends := self.box[variable])[0] == ends[1]:
                total += coefficient * ends[0]
            else:
                (others if variable in self._sums.laws else parts).append((variable, coefficient))
        if others:
            total += self._sums.total(others)
        return Linear.of(total, parts) if len(parts) > 1 else Linear(total, tuple(parts))

    def value(self, term: Term) -> Any:
        """Split the ranges until the term has one value, and return that."""
        while not is_constant(term := self.current(term)):
            variables, pieces = self._pieces(term)
            value = pieces.values[self._narrow(variables[pieces.variable], pieces)]
            if value is not None:
                return value
        return term[0]

    def _pieces(self, term: Term) -> tuple[list[int], Pieces]:
        """Number the term's variables from 0, so that one bisection serves all draws alike."""
        numbers: dict[int, int] = {}

        def renumbered(linear: Linear) -> Linear:
            parts = sorted(linear.parts, key=lambda part: -abs(part[1]))
            own = [(numbers.setdefault(variable, len(numbers)), c) for variable, c in parts]
            return Linear(linear.constant, tuple(own))

        term = with_linear_parts(term, renumbered)
        pieces = pieces_of(term, tuple([self.box[each] for each in numbers]), self.most)
        if pieces is None:
            is_joint = len(numbers) > 1 and type(term) is Applied
            self.refuse(_JOINT if is_joint else _TOO_WIDE.format(self.most))
        return list(numbers), pieces

    def _narrow(self, variable: int, pieces: Pieces) -> int:
        """Narrow a variable to one of its pieces, and return the index of that."""
        starts = pieces.starts
        if variable in self._orders:
            while (first := self._piece(variable, 0, starts)) < self._piece(variable, 1, starts):
                self._cut(variable, starts[(first + self._piece(variable, 1, starts) + 1) // 2])
            return first
        index = self._choose(pieces.branch) if len(pieces.values) > 1 else 0
        self.box[variable] = starts[index], starts[index + 1] - 1
        return index

    def _piece(self, variable: int, side: int, starts: tuple[int, ...]) -> int:
        return bisect.bisect_right(starts, self.box[variable][side]) - 1

    def _cut(self, variable: int, start: int) -> None:
        """Cut a range before `start`, for all the variables that share it."""
        (low, high), order = self.box[variable], self._orders.get(variable, [variable])
        if not low < start <= high:
            return
        below, above, count = start - low, high + 1 - start, len(order)
        weights = (math.comb(below, k) * math.comb(above, count - k) for k in range(count + 1))
        lower = self.ask(tuple(weights))
        self._keep(order[:lower], (low, start - 1))
        self._keep(order[lower:], (start, high))

    def _keep(self, order: list[int], ends: Ends) -> None:
        for each in order:
            self.box[each] = ends
            self._orders.pop(each, None)
        if len(order) > 1:
            self._orders |= dict.fromkeys(order, order)

    def compare(self, one: int, other: int) -> int:
        """Return the sign of the difference of two variables."""
        while (ends := self.box[one]) != (theirs := self.box[other]):
            if ends[1] < theirs[0] or theirs[1] < ends[0]:
                return -1 if ends < theirs else 1
            for variable, neighbour in (one, other), (other, one):
                self._cut(variable, self.box[neighbour][0])
                self._cut(variable, self.box[neighbour][1] + 1)
        first, second = (self._orders.get(each, [each]) for each in (one, other))
        if first is second:
            places = [[each] for each in first]
        else:
            # The two lists can interleave in these ways, and n distinct values in C(size, n) ways.
            merges, size = list(_merges(first, second)), ends[1] - ends[0] + 1
            places = merges[self.ask(tuple([math.comb(size, len(each)) for each in merges]))]
            for kept, *equal in places:
                self._replaced |= dict.fromkeys(equal, Linear(0, ((kept, 1),)))
                self._keep(equal, ends)
            self._keep([place[0] for place in places], ends)
        rank = {variable: index for index, place in enumerate(places) for variable in place}
        return (rank[one] > rank[other]) - (rank[one] < rank[other])

    def split_into_digits(self, variable: int, base: int) -> bool:
        """Replace a variable by base·high + low, or narrow it to what is left over by that.

        Say whether that could be done, which needs more than `base` values.
        """
        low, high = self.box[variable]
        if high - low < base or variable in self._orders:
            return False
        whole, rest = divmod(high - low + 1, base)
        if self.ask((whole * base, rest)):
            self.box[variable] = high + 1 - rest, high
        else:
            digits = self.uniform(base).plus(self.uniform(whole), base)
            self._replaced[variable] = Linear(low).plus(digits)
        return True

    def point(self, place: Place) -> list[Ends]:
        """Return a box of one point that agrees with all answers so far."""
        values = self._sums.point(lambda ways: _among(0, ways - 1, 1, place)[0])
        for variable, ends in enumerate(self.box):
            if variable not in values and variable not in self._replaced:
                order = self._orders.get(variable, [variable])
                values |= zip(order, _among(*ends, len(order), place), strict=True)

        def value_of(variable: int) -> int:
            if variable not in values:
                total, parts = self._replaced[variable]
                values[variable] = total + sum(factor * value_of(each) for each, factor in parts)
            return values[variable]

        return [(value, value) for value in map(value_of, range(len(self.box)))]

    def knowledge(self, variables: int) -> list[tuple[Any, ...]]:
        """Return all that the answers so far say of the first variables."""
        tables = self._replaced, self._orders, self._sums.chosen
        return [(self.box[i], *(table.get(i) for table in tables)) for i in range(variables)]

    def ends(self, term: Term) -> Ends:
        """Bound a term, without splitting anything."""
        return ends_of(term, self.box)


def _among(low: int, high: int, count: int, place: Place) -> list[int]:
    """Return distinct numbers of a range, in increasing order."""
    if isinstance(place, str):
        start = low if place is LOWEST else high + 1 - count
        return list(range(start, start + count))
    drawn = sorted(place.randint(low, high + 1 - count) for _ in range(count))
    return [value + index for index, value in enumerate(drawn)]


def _merges(first: list[int], second: list[int]) -> Iterator[list[list[int]]]:
    """Yield each way to order two ordered lists together. Equal variables share a place."""
    if not (first and second):
        yield [[each] for each in first + second]
        return
    for i, j in itertools.islice(itertools.product((0, 1), repeat=2), 1, None):
        for rest in _merges(first[i:], second[j:]):
            yield [first[:i] + second[:j], *rest]
