"""Sums of independent whole numbers with known laws, such as the outputs of subroutines.

A sum is chosen from its convolution, as one branch. Its terms are chosen only if the code asks
about them too, and then given the sum.
"""

import collections
import functools
from collections.abc import Callable
from typing import NoReturn, Protocol

import attrs

Parts = tuple[tuple[int, int], ...]
_MOST_TERMS = 400


@attrs.frozen(eq=False)
class Law:
    """Each value's weight, to which its probability is in proportion."""

    weights: dict[int, int]


class _Asker(Protocol):
    most: int
    refuse: Callable[[str], NoReturn]

    def ask(self, weights: tuple[int, ...]) -> int: ...


@functools.lru_cache(1 << 10)
def _law_of_sum(terms: tuple[tuple[Law, int], ...], most: int) -> dict[int, int] | None:
    """Return the weights of a sum of multiples, or None if it has more than `most` values."""
    if not terms:
        return {0: 1}
    (law, factor), weights = terms[0], collections.Counter[int]()
    if (rest := _law_of_sum(terms[1:], most)) is None:
        return None
    for value, weight in law.weights.items():
        for total, theirs in rest.items():
            weights[total + factor * value] += weight * theirs
        if len(weights) > most:
            return None
    return dict(sorted(weights.items()))


class Sums:
    """The variables of a space that have a `Law`, and the sums of them that have been chosen."""

    def __init__(self, space: _Asker) -> None:
        self._space = space
        self.laws: dict[int, Law] = {}
        # For each variable: the sum that it is a part of, and that sum's value.
        self.chosen: dict[int, tuple[Parts, int]] = {}

    def total(self, parts: list[tuple[int, int]]) -> int:
        """Return the value of a sum of multiples of the variables."""
        result, free, wanted = 0, list[tuple[int, int]](), set(parts)
        for variable, factor in parts:
            if variable not in self.chosen:
                free.append((variable, factor))
                continue
            terms, total = self.chosen[variable]
            if wanted.issuperset(terms):
                result += total * (variable == terms[0][0])
                continue
            for each, value in self._terms_given(terms, total, self._space.ask).items():
                self.chosen[each] = ((each, 1),), value
            result += factor * self.chosen[variable][1]
        if free:
            law = self._law(tuple(free))
            total = list(law)[self._space.ask(tuple(law.values()))]
            self.chosen |= {variable: (tuple(free), total) for variable, _ in free}
            result += total
        return result

    def point(self, pick: Callable[[int], int]) -> dict[int, int]:
        """Return values that agree with the chosen sums. `pick(n)` gives one of n indices."""

        def any_possible(weights: tuple[int, ...]) -> int:
            possible = [index for index, weight in enumerate(weights) if weight]
            return possible[pick(len(possible))]

        values: dict[int, int] = {}
        for variable, law in self.laws.items():
            if variable not in self.chosen:
                values[variable] = list(law.weights)[pick(len(law.weights))]
            elif variable not in values:
                values |= self._terms_given(*self.chosen[variable], any_possible)
        return values

    def _law(self, parts: Parts) -> dict[int, int]:
        terms = tuple([(self.laws[variable], factor) for variable, factor in parts])
        if len(terms) > _MOST_TERMS or not (law := _law_of_sum(terms, self._space.most)):
            self._space.refuse("a sum of subroutines' outputs has too many terms or values")
        return law

    def _terms_given(
        self, parts: Parts, total: int, ask: Callable[[tuple[int, ...]], int]
    ) -> dict[int, int]:
        values = {}
        for index, (variable, factor) in enumerate(parts):
            own, rest = self.laws[variable].weights, self._law(parts[index + 1 :])
            weights = (weight * rest.get(total - factor * x, 0) for x, weight in own.items())
            values[variable] = list(own)[ask(tuple(weights))]
            total -= factor * values[variable]
        return values
