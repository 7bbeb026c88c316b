"""From the words of a row to the increments of a Brownian path."""

import math
from typing import Any

import attrs

from algorithms.noise.normal import quantised_normal
from algorithms.noise.rows import Words, leading
from problems.formulas.names import Floats


@attrs.frozen
class Part:
    """A run of `normals` normal vectors in a row, each of d words. A word has `bits` bits.

    The coarse path reads only the first `coarse_bits` of each, or shares the normal if that is 0.
    """

    normals: int
    bits: int
    coarse_bits: int = 0


def with_coarse(fine: Floats, coupled: bool) -> list[Floats]:
    """Return the fine increments and, if `coupled`, their sums by twos."""
    return [fine, fine[:, 0::2] + fine[:, 1::2]] if coupled else [fine]


class Increments:
    """Makes a path of 2^level steps and d components. The formulas may be symbolic.

    This is the paper's way: a word for each step and component, in the order of time. In a subclass
    that works `by_scales`, the parts of a row are the scales of a bridge. `q_for_eps` is the q that
    replaces that of the paper's schedule, if there is one.
    """

    name = "steps"
    by_scales = False
    q_for_eps: int | None = None

    def parts(self, level: int, q: int) -> list[Part]:
        """The words of a row."""
        return [Part(1 << level, q)]

    def longest_word(self, level: int, q: int) -> int:
        """The most bits that a word needs."""
        return q

    def row_bits(self, level: Any, q: Any, d: Any) -> Any:
        """The formula for M_ℓ, the bits of a row."""
        return q * d * 2**level

    def added_bits(self, level: Any, q: Any, d: Any) -> Any:
        """The formula for M_ℓ − M_(ℓ−1)."""
        return q * d * 2 ** (level - 1)

    def quantiles(self, level: Any, d: Any, coupled: bool) -> Any:
        """The formula for the number of values of Φ⁻¹ that a sample uses."""
        return d * 2**level

    def make(self, words: Words, q: int, horizon: float, coupled: bool) -> tuple[list[Floats], int]:
        """Turn words (n, steps, d) into the fine increments and, if `coupled`, the coarse ones.

        With them comes the number of values of Φ⁻¹ that were used.
        """
        normals = quantised_normal(leading(words, q), q)
        return with_coarse(normals * math.sqrt(horizon / words.shape[1]), coupled), normals.size


STEPS = Increments()
