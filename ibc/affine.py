"""Decide uniformity and independence of an affine construction by rank, at any size."""

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set

import numpy as np

from ibc.errors import InputError, LimitError, approximately, quoted, whole_number
from ibc.independence import Independence, Witness

MAX_SETS = 1 << 20

Form = Sequence[int] | Mapping[Hashable, int]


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


def _odd_variables(form: Form) -> Iterator[Hashable]:
    if not isinstance(form, Iterable) or isinstance(form, Set):
        raise InputError(
            f"a member is a list of rows of coefficients, and {quoted(form)} is no row."
        )
    for variable, coefficient in form.items() if isinstance(form, Mapping) else enumerate(form):
        if not isinstance(coefficient, int | np.integer):
            raise InputError(f"a coefficient must be a whole number, not {quoted(coefficient)}.")
        if coefficient % 2:
            yield variable


def check_affine(members: Sequence[Sequence[Form]], k: int | None = 2) -> Independence:
    """Decide by rank, for members A·G + c, where the G_j are independent and uniform mod 2^q.

    Each member is its matrix A: a row for each of its words, as a list of integers or as a mapping
    from variables to coefficients. Words are jointly uniform exactly when their rows are linearly
    independent mod 2, whatever q and c are; q = 1 is GF(2). If a member is not uniform, the rank
    says nothing of independence, which stays undecided.
    """
    members = list(members) if isinstance(members, Iterable) else []
    if not members or any(not isinstance(m, Iterable) or isinstance(m, Mapping) for m in members):
        raise InputError("members must be a list of matrices, such as [[[1, 0]], [[1, 1]]].")
    forms = [[list(_odd_variables(form)) for form in member] for member in members]
    k = len(forms) if k is None else min(whole_number("k", k, 1), len(forms))
    if math.comb(len(forms), k) > MAX_SETS:
        raise LimitError(
            f"{approximately(math.comb(len(forms), k))} sets of members are past the limit of "
            f"{MAX_SETS}. Check some of them, such as those that hypothesis draws."
        )
    for size in (1, k):
        for chosen in itertools.combinations(range(len(forms)), size):
            if found := first_dependence(forms[member] for member in chosen):
                witness = Witness(members=tuple(chosen[index] for index in found))
                independent = None if size == 1 else False
                return Independence(
                    uniform=size > 1, independent=independent, k=k, method="rank", witness=witness
                )
    return Independence(uniform=True, independent=True, k=k, method="rank", witness=None)
