"""Decide uniformity and k-wise independence of any construction, by counting all bit strings."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from fractions import Fraction
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ibc.errors import InputError, LimitError, approximately, is_function, quoted, whole_number

MAX_BITS = 24
# The table has a cell for each bit string and member, and each set of members is one pass over it.
MAX_CELLS = 1 << 28
MAX_WORK = 1 << 32

_CHUNK = 1 << 14
_WORK_PER_PASS = 1 << 12

Codes = NDArray[Any]


def _as_bits(bits: int) -> int:
    return whole_number("bits", bits, 0)


def _as_sizes(values: Any) -> int | tuple[int, ...]:
    name = "the number of values of a member"
    if isinstance(values, Iterable):
        return tuple(whole_number(name, size, 1) for size in values)
    return whole_number(name, values, 1)


@attrs.frozen
class Construction:
    """A map from `bits` fair bits to a family, each member of which should take `values` values.

    `function` takes a tuple of bits and returns the members, which may be any hashable objects,
    lists or arrays. `values` is one number for all members, or one for each. If `batched`, the
    function takes an array (strings, bits) and returns integers (strings, members).
    """

    function: Callable[[Any], Any] = attrs.field(validator=is_function)
    bits: int = attrs.field(converter=_as_bits)
    values: int | tuple[int, ...] = attrs.field(converter=_as_sizes)
    batched: bool = attrs.field(default=False, kw_only=True)


@attrs.frozen(kw_only=True)
class Witness:
    """Members that are dependent, or one member that is not uniform.

    Enumeration also gives `values` that they take together with `probability`, where independence
    or uniformity asks for `expected`.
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
class Independence:
    """Whether each member is uniform, and whether every k are independent; None is undecided.

    `method` is "enumeration" or "rank". The witness is that of dependence, if there is any.
    """

    uniform: bool
    independent: bool | None
    k: int
    method: str
    witness: Witness | None


class Table:
    """Every member's value on every bit string, as a code that counts from 0."""

    def __init__(self, construction: Construction) -> None:
        if construction.bits > MAX_BITS:
            raise LimitError(
                f"2^{construction.bits} bit strings are past the limit of 2^{MAX_BITS}. Take a "
                "smaller case, or use check_affine, which decides by rank at any size."
            )
        self._construction, self.strings = construction, 1 << construction.bits
        self.members = self._outputs(0, 1, []).shape[1]
        sizes = construction.values
        self._sizes = (sizes,) * self.members if isinstance(sizes, int) else sizes
        if not 0 < self.members == len(self._sizes):
            raise InputError(
                f"the construction has {self.members} members, and `values` has "
                f"{len(self._sizes)} entries. There must be at least one, and as many of each."
            )
        self._codes: list[Codes] = []
        self._labels: list[list[Any]] = []

    def _outputs(self, start: int, stop: int, labels: list[dict[Hashable, int]]) -> Codes:
        places = np.arange(self._construction.bits - 1, -1, -1)
        bits = np.arange(start, stop)[:, None] >> places & 1
        if self._construction.batched:
            outputs = np.asarray(self._construction.function(bits))
            if outputs.ndim != 2 or len(outputs) != len(bits) or outputs.dtype.kind not in "biu":
                raise InputError(
                    f"a batched construction must return integers of shape ({len(bits)}, members), "
                    f"not {outputs.dtype} of shape {outputs.shape}."
                )
            return outputs
        rows = []
        for string in map(tuple, bits.tolist()):
            family = self._construction.function(string)
            if not isinstance(family, Iterable) or isinstance(family, Mapping | Set):
                raise InputError(
                    f"a construction must return a list of its members, not {quoted(family)}."
                )
            members = [_hashable(member) for member in family]
            labels += [] if labels else [{} for _ in members]
            if len(members) != len(labels):
                raise InputError(
                    f"the construction's number of members changes at the bits {string}."
                )
            rows.append(
                [seen.setdefault(m, len(seen)) for seen, m in zip(labels, members, strict=True)]
            )
        return np.array(rows, np.int32)

    def _fill(self) -> None:
        labels: list[dict[Hashable, int]] = []
        chunks = []
        for start in range(0, self.strings, _CHUNK):
            chunk = self._outputs(start, min(start + _CHUNK, self.strings), labels).T.copy()
            if len(chunk) != self.members:
                raise InputError(
                    "the construction's number of members changes between bit strings."
                )
            chunks.append([_narrowed(member) for member in chunk])
        if not np.array_equal(self._outputs(start, self.strings, labels).T, chunk):
            raise InputError(
                "the construction gave other members on the same bits. Look for other randomness, "
                "for state kept between calls, or for members of a class without __eq__."
            )
        for member in range(self.members):
            values, codes = _recode(_joined([chunk[member] for chunk in chunks]))
            self._codes.append(codes.astype(np.min_scalar_type(len(values))))
            self._labels.append(list(labels[member]) if labels else values.tolist())

    def check(self, k: int) -> Independence:
        """Decide uniformity and k-wise independence."""
        k = min(k, self.members)
        if not can_enumerate(self._construction.bits, self.members, k):
            raise LimitError(
                f"{approximately(math.comb(self.members, k))} sets of {k} among {self.members} "
                f"members, each on 2^{self._construction.bits} bit strings, are past the limits of "
                "2^28 cells and 2^32 steps. Take a smaller case, or use check_affine."
            )
        if not self._codes:
            self._fill()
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
        code = int(counts.argmax() if int(counts.max()) * size != self.strings else counts.argmin())
        return Witness(
            members=(member,),
            values=(self._labels[member][code],),
            probability=Fraction(int(counts[code]), self.strings),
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
            cells, recoded = _recode(pairs)
            counts = np.bincount(recoded)
            margins = np.bincount(joint)[cells // size] * np.bincount(codes)[cells % size]
            if (wrong := np.flatnonzero(counts * self.strings != margins)).size:
                string = int((recoded == wrong[0]).argmax())
                return Witness(
                    members=tuple(members[:used]),
                    values=tuple(self._labels[m][self._codes[m][string]] for m in members[:used]),
                    probability=Fraction(int(counts[wrong[0]]), self.strings),
                    expected=Fraction(int(margins[wrong[0]]), self.strings**2),
                )
            joint = recoded
        return None


def _narrowed(values: Codes) -> Codes:
    return values.astype(np.min_scalar_type(values.max())) if values.min() >= 0 else values.copy()


def _joined(pieces: list[Codes]) -> Codes:
    """Join integers of any types. NumPy would join int64 with uint64 as floats, and round them."""
    if np.result_type(*{piece.dtype for piece in pieces}).kind != "f":
        return np.concatenate(pieces)
    fits = all(int(piece.max()) < 2**63 for piece in pieces)
    return np.concatenate([piece.astype(np.int64 if fits else object) for piece in pieces])


def _recode(values: Codes) -> tuple[Codes, Codes]:
    """Return the values that occur, in order, and each entry's index among them."""
    if values.min() < 0 or values.max() > 4 * len(values):
        return np.unique(values, return_inverse=True)
    occurs = np.bincount(values.astype(np.int64, copy=False)) > 0
    return np.flatnonzero(occurs), values if occurs.all() else (np.cumsum(occurs) - 1)[values]


def _hashable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    if not isinstance(value, Hashable):
        raise InputError(f"a member must be hashable, a list or an array, not {quoted(value)}.")
    if value != value:
        raise InputError("a member is NaN, which equals nothing. Return another value for it.")
    return value


def can_enumerate(bits: int, members: int, k: int) -> bool:
    """Say whether k-wise independence can be decided by enumeration within the limits."""
    if bits > MAX_BITS or members << bits > MAX_CELLS:
        return False
    passes = math.comb(members, min(k, members)) * max(1, min(k, members) - 1)
    return passes * max(1 << bits, _WORK_PER_PASS) <= MAX_WORK


def check_independence(construction: Construction, k: int | None = 2) -> Independence:
    """Go through all bit strings, and count. `k=None` asks for mutual independence.

    A witness of dependence is minimal: without any one of its members the rest are independent.
    """
    if not isinstance(construction, Construction):
        raise InputError(
            f"expected a Construction(function, bits, values), not {quoted(construction)}."
        )
    table = Table(construction)
    return table.check(table.members if k is None else whole_number("k", k, 1))
