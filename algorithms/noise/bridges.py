"""Paths from their Lévy–Ciesielski coefficients, scale by scale.

Scale 0 has one coefficient, and scale i has 2^(i−1), from left to right. A coarse path drops the
last scale, so it has exactly the law of the fine path one level below.
"""

import math
from typing import Any

import numpy as np

from algorithms.levels.schedule import MAX_Q
from algorithms.noise.increments import STEPS, Increments, Part
from algorithms.noise.normal import quantised_moments, quantised_normal
from algorithms.noise.rows import Words, leading
from problems.formulas.names import Floats

_BITS_A_SCALE = 2


def unit_scale(bits: int) -> float:
    """1/σ of a normal quantised to `bits` bits. Unscaled, each level would lose variance."""
    return float((1 - quantised_moments(bits)[0]) ** -0.5)


def weight_of(scale: int, horizon: float) -> float:
    """What a coefficient is multiplied by: √T on scale 0, and √h/2 where it splits a length h."""
    return math.sqrt(horizon / 2 ** (scale - 1)) / 2 if scale else math.sqrt(horizon)


def _path(words: Words, widths: list[int], horizon: float) -> list[Floats]:
    """Return the increments after the last but one scale, and after the last."""
    stages: list[Floats] = []
    for scale, bits in enumerate(widths):
        cells = leading(words[:, (1 << scale) // 2 : 1 << scale], bits)
        y = quantised_normal(cells, bits) * unit_scale(bits) * weight_of(scale, horizon)
        if scale:
            halves = stages[-1] / 2
            y = np.stack([halves + y, halves - y], axis=2).reshape(len(y), -1, y.shape[2])
        stages = [*stages[-1:], y]
    return stages


class Bridge(Increments):
    """Every word has q bits."""

    name = "bridge"
    by_scales = True

    def parts(self, level: int, q: int) -> list[Part]:
        return [Part(max(1, (1 << scale) // 2), q) for scale in range(level + 1)]

    def make(self, words: Words, q: int, horizon: float, coupled: bool) -> tuple[list[Floats], int]:
        parts = self.parts(words.shape[1].bit_length() - 1, q)
        *coarse, fine = _path(words, [part.bits for part in parts], horizon)
        if not (coupled and parts[0].coarse_bits):
            return [fine, *coarse][: 1 + coupled], fine.size
        shorter = _path(words, [part.coarse_bits for part in parts[:-1]], horizon)[-1]
        return [fine, shorter], fine.size + shorter.size


class Graded(Bridge):
    """A word has two bits more for each scale that is finer than its own: 4 a step for q = 2.

    The coarse path drops those two bits. No word is read beyond a float's 52 bits, which matters
    only where `diagnose` cuts true normals.
    """

    name = "graded"
    q_for_eps = 2

    def parts(self, level: int, q: int) -> list[Part]:
        widths = [min(MAX_Q, self.longest_word(level - i, q)) for i in range(level + 1)]
        counts = [part.normals for part in super().parts(level, q)]
        return [*map(Part, counts, widths, [*widths[1:], 0])]

    def row_bits(self, level: Any, q: Any, d: Any) -> Any:
        return d * ((q + _BITS_A_SCALE) * 2**level - _BITS_A_SCALE)

    def added_bits(self, level: Any, q: Any, d: Any) -> Any:
        return d * (q + _BITS_A_SCALE) * 2 ** (level - 1)

    def quantiles(self, level: Any, d: Any, coupled: bool) -> Any:
        return d * (2**level + 2 ** (level - 1)) if coupled else d * 2**level

    def longest_word(self, level: int, q: int) -> int:
        return q + _BITS_A_SCALE * level


BROWNIANS: dict[str, Increments] = {each.name: each for each in (STEPS, Bridge(), Graded())}
