"""Decide uniformity and k-wise independence of any construction, by counting all its seeds."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import InputError, LimitError, approximately, quoted, whole_number
from ibc.independence.constructions import MAX_BITS, MAX_CELLS, Codes, Construction, Members, recode
from ibc.showing import pages
from ibc.showing.output_formatting import as_json

# The limit on seeds × passes over the table. A set of k members takes k − 1 passes.
MAX_WORK = 1 << 32
# A pass counts as at least this number of seeds, for the overhead of its calls.
_WORK_PER_PASS = 1 << 12

ANSWERS = {True: "yes", False: "no", None: "undecided"}


@attrs.frozen(kw_only=True)
class Witness:
    """Members that are dependent, or one member that is not uniform.

    Attributes
    ----------
    members : tuple
        Their places in the family.
    values, probability, expected : tuple, Fraction and Fraction, or None
        From enumeration: they take `values` together with `probability`, where independence or
        uniformity asks for `expected`.

    Examples
    --------
    >>> from ibc import Construction, check_independence
    >>> check_independence(Construction(lambda b: [b[0], b[0]], bits=1, values=2)).witness
    Witness(members=(0, 1), values=(0, 0), probability=Fraction(1, 2), expected=Fraction(1, 4))
    """

    members: tuple[Any, ...]
    values: tuple[Any, ...] | None = None
    probability: Fraction | None = None
    expected: Fraction | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return JSON, with probabilities as fractions in text."""
        fields = attrs.asdict(self)
        return {key: str(x) if isinstance(x, Fraction) else x for key, x in fields.items()}


@attrs.frozen(kw_only=True)
class Independence(pages.Shown):
    """The verdict of `check_independence` or of `check_affine`.

    Attributes
    ----------
    uniform : bool
        Whether each member is uniform.
    independent : bool or None
        Whether every k members are independent. None is undecided.
    k : int
    method : {"enumeration", "rank"}
    witness : Witness or None
        That of dependence if there is any, and else that of a member that is not uniform.

    Examples
    --------
    >>> from ibc import check_affine
    >>> check_affine([[[1, 0]], [[1, 1]]])
    Independence(uniform=True, independent=True, k=2, method='rank', witness=None)
    """

    uniform: bool
    independent: bool | None
    k: int
    method: str
    witness: Witness | None = attrs.field(repr=lambda witness: quoted(witness, 110))

    def to_dict(self) -> dict[str, Any]:
        """Return JSON."""
        return {**attrs.asdict(self), "witness": self.witness and as_json(self.witness.to_dict())}

    def _page(self) -> pages.Page:
        claims = {"each is uniform": self.uniform, f"{self.k}-wise independent": self.independent}
        rows = [[claim, ANSWERS[verdict], self.method] for claim, verdict in claims.items()]
        yield pages.Table(["the members", "", "method"], rows, text_columns=(0, 1, 2))
        if witness := self.witness:
            yield from ("", f"witness: the members {quoted(witness.members, 200)}")
            if witness.values is None:
                yield "are linearly dependent."
            else:
                values = quoted(witness.values, 200)
                chances = f"{witness.probability}, not {witness.expected}"
                yield f"are {values} with probability {chances}."


class Table:
    """Every member's value on every seed, as a code that counts from 0."""

    def __init__(self, construction: Construction) -> None:
        self._family = Members(construction)
        self.seeds, self.members = self._family.seeds, self._family.members
        if (sizes := construction.values) is None:
            raise InputError("uniformity needs `values`: how many values a member should take.")
        self._sizes = (sizes,) * self.members if isinstance(sizes, int) else sizes
        if not 0 < self.members == len(self._sizes):
            raise InputError(
                f"the construction has {self.members} members, and `values` has "
                f"{len(self._sizes)} entries. There must be at least one, and as many of each."
            )
        self._codes: list[Codes] = []
        self._labels: list[list[Any]] = []

    def check(self, k: int) -> Independence:
        """Decide uniformity and k-wise independence."""
        k = min(k, self.members)
        if not _is_within_limits(self.seeds, self.members, k):
            raise LimitError(
                f"{approximately(math.comb(self.members, k))} sets of {k} among {self.members} "
                f"members, each on {self.seeds} seeds, are past the limits of 2^28 cells and 2^32 "
                "steps. Take a smaller case, or use check_affine."
            )
        if not self._codes:
            self._codes, self._labels = self._family.tabulate()
        uneven = next(filter(None, map(self._unevenness, range(self.members))), None)
        sets = itertools.combinations(range(self.members), k)
        dependence = next(filter(None, map(self._dependence, sets)), None)
        for member in dependence.members if dependence else ():
            assert dependence is not None
            rest = [other for other in dependence.members if other != member]
            dependence = self._dependence(rest) or dependence
        return Independence(
            uniform=uneven is None,
            independent=dependence is None,
            k=k,
            method="enumeration",
            witness=dependence or uneven,
        )

    def _unevenness(self, member: int) -> Witness | None:
        counts, size = np.bincount(self._codes[member]), self._sizes[member]
        if len(counts) == size and counts.min() == counts.max():
            return None
        code = int(counts.argmax() if int(counts.max()) * size != self.seeds else counts.argmin())
        return Witness(
            members=(member,),
            values=(self._labels[member][code],),
            probability=Fraction(int(counts[code]), self.seeds),
            expected=Fraction(1, size),
        )

    def _dependence(self, members: Sequence[int]) -> Witness | None:
        """Members are independent if each is independent of all those before it, taken together.

        If every cell that occurs has the product of its margins, those cells hold all the mass.
        """
        joint = self._codes[members[0]]
        for used, member in enumerate(members[1:], 2):
            codes, size = self._codes[member], len(self._labels[member])
            pairs = joint.astype(np.int64) * size + codes
            cells, recoded = recode(pairs)
            counts = np.bincount(recoded)
            margins = np.bincount(joint)[cells // size] * np.bincount(codes)[cells % size]
            if (wrong := np.flatnonzero(counts * self.seeds != margins)).size:
                seed = int((recoded == wrong[0]).argmax())
                return Witness(
                    members=tuple(members[:used]),
                    values=tuple(self._labels[m][self._codes[m][seed]] for m in members[:used]),
                    probability=Fraction(int(counts[wrong[0]]), self.seeds),
                    expected=Fraction(int(margins[wrong[0]]), self.seeds**2),
                )
            joint = recoded
        return None


def can_enumerate(bits: int, members: int, k: int) -> bool:
    """Say whether k-wise independence can be decided by enumeration within the limits."""
    return bits <= MAX_BITS and _is_within_limits(1 << bits, members, k)


def _is_within_limits(seeds: int, members: int, k: int) -> bool:
    if members * seeds > MAX_CELLS:
        return False
    passes = math.comb(members, min(k, members)) * max(1, min(k, members) - 1)
    return passes * max(seeds, _WORK_PER_PASS) <= MAX_WORK


def check_independence(construction: Construction, k: int | None = 2) -> Independence:
    """Decide whether a family is uniform and k-wise independent, by counting all its seeds.

    Parameters
    ----------
    construction : Construction
    k : int or None, optional
        None asks for mutual independence.

    Returns
    -------
    Independence
        A witness of dependence is minimal: without any one of its members the rest are independent.

    Raises
    ------
    InputError
        If the construction returns no family, or differs on the same seed.
    LimitError
        Past 2²⁴ seeds, 2²⁸ seeds × members, or 2³² seeds × sets of members.

    Examples
    --------
    >>> from ibc import Construction, check_independence
    >>> sums = Construction(lambda b: [b[0], b[1], b[0] ^ b[1]], bits=2, values=2)
    >>> check_independence(sums).independent, check_independence(sums, k=3).independent
    (True, False)
    """
    table = Table(construction)
    return table.check(table.members if k is None else whole_number("k", k, 1))
