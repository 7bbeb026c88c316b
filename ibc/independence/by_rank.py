"""Decide uniformity and independence of an affine construction by rank, at any size."""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import InputError, LimitError, approximately, quoted, whole_number
from ibc.independence.by_enumeration import Independence, Witness

MAX_SETS = 1 << 20
MAX_COMPOSITE_BITS = 128
MAX_PRIME_BITS = 1024

Form = Sequence[int] | Mapping[Hashable, int]
Row = dict[Hashable, int]
Matrix = list[Row]


def first_dependence(members: Iterable[Iterable[Iterable[Hashable]]]) -> tuple[int, ...] | None:
    """Eliminate over GF(2). Return the members in the first sum of forms that vanishes, if any.

    A member is a list of forms, and a form lists the variables that have an odd coefficient in it.
    """
    columns: dict[Hashable, int] = {}
    pivots: dict[int, tuple[int, int]] = {}
    owners: list[int] = []
    for member, forms in enumerate(members):
        for form in forms:
            vector, used = 0, 1 << len(owners)
            owners.append(member)
            for variable in form:
                vector ^= 1 << columns.setdefault(variable, len(columns))
            while vector.bit_length() in pivots:
                other, others_used = pivots[vector.bit_length()]
                vector, used = vector ^ other, used ^ others_used
            if not vector:
                return tuple(sorted({owner for i, owner in enumerate(owners) if used >> i & 1}))
            pivots[vector.bit_length()] = vector, used
    return None


def _first_dependence_mod(prime: int, members: Iterable[Matrix]) -> tuple[int, ...] | None:
    """Do as `first_dependence` does, modulo any prime."""
    if prime == 2:
        return first_dependence(
            [[variable for variable, c in row.items() if c % 2] for row in member]
            for member in members
        )
    # Each row gets an extra column of its own. Once a row's variables have all been eliminated,
    # the extra columns that are left show which members' rows were combined.
    pivots: list[tuple[Hashable, Row]] = []
    for member, rows in enumerate(members):
        for given in rows:
            row: Row = {variable: c % prime for variable, c in given.items() if c % prime}
            row[_MemberColumn(member)] = 1
            for variable, pivot in pivots:
                if factor := row.get(variable):
                    row |= {x: (row.get(x, 0) - factor * c) % prime for x, c in pivot.items()}
            left = [variable for variable, c in row.items() if c]
            if not (free := [x for x in left if not isinstance(x, _MemberColumn)]):
                return tuple(sorted({x.member for x in left if isinstance(x, _MemberColumn)}))
            inverse = pow(row[free[0]], -1, prime)
            pivots.append((free[0], {x: row[x] * inverse % prime for x in left}))
    return None


@attrs.frozen(eq=False)
class _MemberColumn:
    """The extra column of one row of a member. It equals no other column."""

    member: int


def _as_row(form: Form) -> Row:
    if not isinstance(form, Iterable) or isinstance(form, Set):
        raise InputError(
            f"a member is a list of rows of coefficients, and {quoted(form)} is no row."
        )
    row: dict[Hashable, Any] = dict(form.items() if isinstance(form, Mapping) else enumerate(form))
    for coefficient in row.values():
        if not isinstance(coefficient, int | np.integer):
            raise InputError(f"a coefficient must be a whole number, not {quoted(coefficient)}.")
    return {variable: int(coefficient) for variable, coefficient in row.items()}


def _prime_factors(modulus: int) -> list[int]:
    if modulus.bit_count() == 1:
        return [2]
    from flint import fmpz

    if modulus.bit_length() <= MAX_COMPOSITE_BITS:
        return [int(prime) for prime, _ in fmpz(modulus).factor()]
    if modulus.bit_length() <= MAX_PRIME_BITS and fmpz(modulus).is_prime():
        return [modulus]
    raise LimitError(
        f"a modulus of over {MAX_COMPOSITE_BITS} bits must be a power of 2, or a prime of up to "
        f"{MAX_PRIME_BITS} bits. Check each of its prime factors in turn."
    )


def check_affine(
    members: Sequence[Sequence[Form]], k: int | None = 2, *, modulus: int = 2
) -> Independence:
    """Decide by rank whether members A·G + c are uniform and k-wise independent.

    The G_j are independent and uniform modulo `modulus`. Words are jointly uniform exactly when
    their rows are linearly independent modulo each prime factor of it, whatever c is. So the
    default stands for any 2^q, and q = 1 is GF(2).

    Parameters
    ----------
    members : list of matrices
        Each member's A, with a row for each of its words: a list of integers, or a mapping from
        variables to coefficients.
    k : int or None, optional
        None asks for mutual independence.
    modulus : int, optional
        A prime, or any other number of at least 2.

    Returns
    -------
    Independence
        If a member is not uniform, the rank says nothing of independence, which stays undecided.

    Raises
    ------
    InputError
        If a member is no matrix of whole numbers.
    LimitError
        Past 2²⁰ sets of k members.

    Examples
    --------
    The hashes a·x + b of the keys x = 0..4, modulo 5:

    >>> from ibc import check_affine
    >>> lines = [[[x, 1]] for x in range(5)]
    >>> check_affine(lines, modulus=5).independent, check_affine(lines, 3, modulus=5).independent
    (True, False)
    """
    members = list(members) if isinstance(members, Iterable) else []
    if not members or any(not isinstance(m, Iterable) or isinstance(m, Mapping) for m in members):
        raise InputError("members must be a list of matrices, such as [[[1, 0]], [[1, 1]]].")
    matrices = [[_as_row(form) for form in member] for member in members]
    k = len(matrices) if k is None else min(whole_number("k", k, 1), len(matrices))
    if math.comb(len(matrices), k) > MAX_SETS:
        raise LimitError(
            f"{approximately(math.comb(len(matrices), k))} sets of members are past the limit of "
            f"{MAX_SETS}. Check some of them, such as those that hypothesis draws."
        )
    for size, prime in itertools.product(
        (1, k), _prime_factors(whole_number("modulus", modulus, 2))
    ):
        for chosen in itertools.combinations(range(len(matrices)), size):
            if found := _first_dependence_mod(prime, (matrices[member] for member in chosen)):
                witness = Witness(members=tuple(chosen[index] for index in found))
                independent = None if size == 1 else False
                return Independence(
                    uniform=size > 1, independent=independent, k=k, method="rank", witness=witness
                )
    return Independence(uniform=True, independent=True, k=k, method="rank", witness=None)
