"""From the words of a row to the increments of a Brownian path."""

import math
from typing import Any, Protocol

from algorithms.levels.shape import RowFormat
from algorithms.noise.normal import quantised_normal
from algorithms.noise.rows import Words
from problems.formulas import Floats


class Increments(Protocol):
    """A way to make a path of 2^level steps and d components. The formulas may be symbolic."""

    name: str

    def row(self, level: int, q: int, d: int) -> RowFormat:
        """The words of a row."""

    def row_bits(self, level: Any, q: Any, d: Any) -> Any:
        """The formula for M_ℓ."""

    def added_bits(self, level: Any, q: Any, d: Any) -> Any:
        """The formula for M_ℓ − M_(ℓ−1)."""

    def quantiles(self, level: Any, d: Any, coupled: bool) -> Any:
        """The formula for the values of Φ⁻¹ that a sample uses."""

    def make(self, words: Words, q: int, horizon: float, coupled: bool) -> tuple[list[Floats], int]:
        """Turn words (n, steps, d) into the fine increments and, if `coupled`, the coarse ones.

        With them comes the number of values of Φ⁻¹ that were used.
        """


def with_coarse(fine: Floats, coupled: bool) -> list[Floats]:
    """Return the fine increments and, if `coupled`, their sums by twos."""
    return [fine, fine[:, 0::2] + fine[:, 1::2]] if coupled else [fine]


class Steps:
    """The paper's way: a word for each step and component, in the order of time."""

    name = "steps"

    def row(self, level: int, q: int, d: int) -> RowFormat:
        return RowFormat.even(d << level, q)

    def row_bits(self, level: Any, q: Any, d: Any) -> Any:
        return q * d * 2**level

    def added_bits(self, level: Any, q: Any, d: Any) -> Any:
        return q * d * 2 ** (level - 1)

    def quantiles(self, level: Any, d: Any, coupled: bool) -> Any:
        return d * 2**level

    def make(self, words: Words, q: int, horizon: float, coupled: bool) -> tuple[list[Floats], int]:
        normals = quantised_normal(words, q)
        return with_coarse(normals * math.sqrt(horizon / words.shape[1]), coupled), normals.size


STEPS = Steps()
