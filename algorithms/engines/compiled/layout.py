"""Where the words of a tile lie in a row and in the kernel's buffers, and what they turn into.

A tile is some consecutive steps. Its words come in *spans*: one for all steps, or one for each
scale of a bridge, and one for the uniform numbers. A scale that is coarser than a tile has a
coefficient only for some tiles. Those spans come last, the rarest at the very end.
"""

import functools
import math

import attrs
import numpy as np
from numpy.typing import NDArray

from algorithms.costs.shapes import PathShape
from algorithms.engines.compiled.words import OCTET
from algorithms.levels.shape import RowFormat
from algorithms.noise.bridges import unit_scale, weight_of
from problems.formulas.names import Floats

# The columns of a span. Tile p has WORDS of its words if 2^SHIFT divides p. They have BITS bits,
# lie WIDTH apart from bit BIT and word WORD of the row on, and go to PLACE in the buffers. The
# first Q bits make a normal, and COARSE_Q another for the coarse path; or, if UNIFORM, a uniform.
WORDS, SHIFT, BITS, WIDTH, BIT, WORD, PLACE, Q, COARSE_Q, UNIFORM = range(10)


@attrs.frozen(kw_only=True)
class Layout:
    """The spans of a tile, with the `factors` that scale each one's fine and coarse normals.

    A bridge has the `places` of its scales in the buffers, and their `weights`. `pitch` is the
    length of a buffer in words.
    """

    spans: NDArray[np.int64]
    factors: Floats
    places: NDArray[np.int64]
    weights: Floats
    pitch: int
    uniform_place: int


def _located(row: RowFormat, word: int) -> tuple[int, int, int]:
    """Return the bits and the width of a row's word, and the bit at which it starts."""
    bit = 0
    for segment in row.segments:
        if word < segment.words:
            break
        word, bit = word - segment.words, bit + segment.words * segment.width
    return segment.bits, segment.width, bit + word * segment.width


@functools.lru_cache(maxsize=256)
def layout_of(
    shape: PathShape, row: RowFormat, level: int, q: int, tile: int, horizon: float, coupled: bool
) -> Layout:
    """Lay out tiles of `tile` steps. q may be below the row's own, which drops low bits."""
    d, parts, by_scales = shape.noises, shape.increments.parts(level, q), shape.increments.by_scales
    upper = level - (tile.bit_length() - 1)
    wanted, word = [], 0  # (shift, scale, words, word, q, coarse q)
    for scale, part in enumerate(parts):
        normals = max(1, part.normals >> upper) if by_scales else tile
        shift = upper - scale + 1 if by_scales and scale <= upper and upper else 0
        wanted.append((shift, scale, normals * d, word, part.bits, part.coarse_bits * coupled))
        word += part.normals * d
    if shape.uniforms:
        wanted.append((0, len(parts), tile * shape.uniforms, word, q, 0))

    spans, places, pitch = list[list[int]](), np.zeros(len(parts) + 1, np.int64), 0
    for shift, scale, words, word, bits, coarse in sorted(wanted):
        stored, width, bit = _located(row, word)
        span = [words, shift, stored, width, bit, word, pitch, bits, coarse, scale == len(parts)]
        # If the tile is the whole row, neighbours that are alike need no space between them.
        if (
            not upper
            and spans
            and all(spans[-1][k] == span[k] for k in (BITS, Q, COARSE_Q, UNIFORM))
        ):
            places[scale] = spans[-1][PLACE] + spans[-1][WORDS]
            spans[-1][WORDS] += words
        else:
            places[scale] = pitch
            spans.append(span)
        pitch = spans[-1][PLACE] + -(-spans[-1][WORDS] // OCTET) * OCTET

    def factor(bits: int) -> float:
        return unit_scale(bits or 1) if by_scales else math.sqrt(horizon / 2**level)

    scales = range(len(parts) if by_scales else 0)
    return Layout(
        spans=np.array(spans, np.int64),
        factors=np.array([[factor(span[Q]), factor(span[COARSE_Q])] for span in spans]),
        places=places[: len(scales)],
        weights=np.array([weight_of(scale, horizon) for scale in scales]),
        pitch=pitch,
        uniform_place=int(places[-1]),
    )
