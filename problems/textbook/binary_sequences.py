"""The mean of a finite sequence of zeros and ones: a class small enough to go through."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

from ibc.core.errors import whole_number
from ibc.laws.analysis import Instance
from ibc.model.oracle import Oracle

MAX_LENGTH = 16


def binary_sequences(length: int) -> list[Instance]:
    """Return all 0/1 sequences of this length, each with its mean.

    A point is an index from 0, at cost 1. Any other point has infinite cost.

    Parameters
    ----------
    length : int
        In 1..16.

    Returns
    -------
    list of Instance

    Raises
    ------
    InputError
        If the length is out of range.

    Examples
    --------
    >>> from ibc import worst_case
    >>> from problems import binary_sequences
    >>> print(worst_case(lambda source, f: f(source.word(2)), binary_sequences(4)).squared_error)
    1/4
    """
    indices = range(whole_number("the length", length, 1, MAX_LENGTH))

    def instance(sequence: Sequence[int]) -> Instance:
        oracle = Oracle(lambda i: sequence[int(i)], lambda i: 1 if i in indices else math.inf)
        return Instance(oracle, Fraction(sum(sequence), length))

    return [instance(sequence) for sequence in itertools.product((0, 1), repeat=length)]
