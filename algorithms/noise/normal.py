"""The quantised normal Y^(q): the word u of q bits stands for Φ⁻¹((u + ½)/2^q)."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from algorithms.levels.schedule import MAX_Q
from ibc.core.errors import InputError, whole_number
from problems.formulas.names import Floats

# The number of cells at each end that `quantised_moments` sums one by one. It integrates the rest.
_SUMMED_CELLS = 1 << 16


def quantised_normal(words: ArrayLike, q: int) -> Floats:
    """Return Φ⁻¹((u + ½)/2^q) for each word u. Mirrored words give exactly opposite values.

    Parameters
    ----------
    words : array_like of int
        Each in 0..2^q − 1.
    q : int
        In 1..52.

    Returns
    -------
    ndarray
        It has the shape of `words`.

    Raises
    ------
    InputError
        If q or a word is out of range.

    Examples
    --------
    >>> quantised_normal([0, 1, 2, 3], q=2).round(2).tolist()
    [-1.15, -0.32, 0.32, 1.15]
    """
    from scipy.special import ndtri

    q = whole_number("q, the bits of a word,", q, 1, MAX_Q)
    cells = np.asarray(words)
    if cells.size and (cells.dtype.kind not in "iu" or cells.min() < 0 or int(cells.max()) >> q):
        raise InputError(f"a word of {q} bits is a whole number in 0..{2**q - 1}.")
    if cells.size > 4 << q:
        return quantised_normal(np.arange(1 << q), q)[cells.astype(np.intp)]
    u = (cells + 0.5) / 2.0**q
    values: Floats = np.copysign(ndtri(np.minimum(u, 1 - u)), u - 0.5)
    return values


@functools.cache
def quantised_moments(q: int) -> tuple[float, float]:
    """Return 1 − Var Y^(q) and E(Y − Y^(q))², from the closed form on each cell.

    Beyond q = 17 only the outer 2^16 cells of each end are summed. What the others add is given
    by the midpoint rule's leading error term, and is below a millionth of the whole.
    """
    from scipy.special import ndtri

    q = whole_number("q, the bits of a word,", q, 1, MAX_Q)
    width, cells = 2.0**-q, min(2 ** (q - 1), _SUMMED_CELLS)
    values = quantised_normal(np.arange(cells), q)
    edges = ndtri(np.arange(1, cells + 1) * width)
    density = np.exp(-edges * edges / 2) / math.sqrt(2 * math.pi)
    # E(Y²; Y < edge) = Φ − edge·φ, and E(Y; cell) is the fall of φ over the cell.
    true_square = cells * width - edges[-1] * density[-1]
    square = math.fsum(values * values) * width
    cross = math.fsum(values * -np.diff(density, prepend=0))
    inner_deficit = -(width**2) / 12 * edges[-1] / density[-1]
    return 2 * (true_square - square + inner_deficit), 2 * (true_square - 2 * cross + square)
