"""The fields GF(2^m). An element is the integer whose bits are its polynomial's coefficients."""

import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

Elements = NDArray[np.uint64]

# An element of this degree can be doubled within 64 bits.
WIDEST = 63


def _coefficients(number: int) -> list[Any]:
    return [number >> place & 1 for place in range(number.bit_length())]


@functools.cache
def modulus(degree: int) -> int:
    """Return the least irreducible polynomial. flint's own choice may change with its version."""
    from flint import nmod_poly

    def is_irreducible(number: int) -> bool:
        _, factors = nmod_poly(_coefficients(number), 2).factor()
        return bool(factors[0][0].degree() == degree)

    return next(filter(is_irreducible, itertools.count(1 << degree | 1, 2)))


@functools.cache
def _field(degree: int) -> Any:
    from flint import fmpz_mod_poly_ctx, fq_default_ctx

    polynomial = fmpz_mod_poly_ctx(2)(_coefficients(modulus(degree)))
    return fq_default_ctx(modulus=polynomial, fq_type="FQ_NMOD")


def element(degree: int, number: int) -> Any:
    """Return an element as flint holds it."""
    return _field(degree)(_coefficients(number))


def times(degree: int, left: Elements, right: Elements) -> Elements:
    """Multiply arrays of elements, which flint has not. It takes a step for each bit of `right`."""
    product = np.zeros(np.broadcast_shapes(left.shape, right.shape), np.uint64)
    reduction = np.uint64(modulus(degree))
    for place in reversed(range(int(right.max()).bit_length())):
        product = product << 1 ^ (product >> degree - 1) * reduction ^ left * (right >> place & 1)
    return product
