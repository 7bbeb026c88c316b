"""A family of values made from a random seed, and its members' values on every seed."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ibc.core.copying_and_hashing import as_array, hashable
from ibc.core.errors import InputError, LimitError, approximately, is_function, quoted, whole_number

MAX_BITS = 24
# The limit on seeds × members, which is the size of the table of values.
MAX_CELLS = 1 << 28

_CHUNK = 1 << 14

Codes = NDArray[Any]


def _as_bits(bits: int | None) -> int | None:
    return None if bits is None else whole_number("bits", bits, 0)


def _as_sizes(values: Any) -> int | tuple[int, ...] | None:
    name = "the number of values of a member"
    if isinstance(values, Iterable):
        return tuple(whole_number(name, size, 1) for size in values)
    return None if values is None else whole_number(name, values, 1)


def _as_parts(seeds: Any) -> tuple[Sequence[Any], ...] | None:
    if seeds is None:
        return None
    if not isinstance(seeds, list | tuple):
        raise InputError(
            f"seeds lists the parts of a seed, as in [5, range(1, 5)], and is not {quoted(seeds)}."
        )
    return tuple(map(_as_part, seeds))


def _as_part(part: Any) -> Sequence[Any]:
    if not isinstance(part, Iterable):
        return range(whole_number("the size of a part of the seed", part, 1))
    choices = (
        part
        if isinstance(part, range)
        else tuple(part.tolist() if isinstance(part, np.ndarray) else part)
    )
    if not choices:
        raise InputError("a part of the seed has no values. Give it at least one.")
    return choices


@attrs.frozen
class Construction:
    """A map from a uniform random seed to a family of values, such as the hashes of all keys.

    Parameters
    ----------
    function : callable
        Takes the seed as a tuple, and returns the members: hashable objects, lists or arrays.
    bits : int, optional
        The number of fair bits in the seed.
    values : int or list of int, optional
        How many values a uniform member takes, for all members or for each. `check_independence`
        needs it.
    seeds : list, optional
        Instead of `bits`: the independent parts of the seed. A part n is uniform on 0..n − 1, and a
        range or a list is uniform on its entries.
    batched : bool, optional
        Whether `function` takes an array (seeds, parts) and returns integers (seeds, members).

    Raises
    ------
    InputError
        Unless exactly one of `bits` and `seeds` is given.

    Examples
    --------
    >>> from ibc import Construction, check_independence
    >>> lines = Construction(
    ...     lambda seed: [(seed[0] * x + seed[1]) % 5 for x in range(5)], seeds=[5, 5], values=5
    ... )
    >>> check_independence(lines, k=2).independent, check_independence(lines, k=3).independent
    (True, False)
    """

    function: Callable[[Any], Any] = attrs.field(validator=is_function)
    bits: int | None = attrs.field(default=None, converter=_as_bits)
    values: int | tuple[int, ...] | None = attrs.field(default=None, converter=_as_sizes)
    seeds: tuple[Sequence[Any], ...] | None = attrs.field(
        default=None, converter=_as_parts, kw_only=True
    )
    batched: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if (self.bits is None) == (self.seeds is None):
            raise InputError("a construction has one kind of seed. Give either bits or seeds.")


class Members:
    """Evaluates a construction on all its seeds. `seeds` and `members` are their numbers."""

    def __init__(self, construction: Construction) -> None:
        if not isinstance(construction, Construction):
            raise InputError(
                f"expected a Construction(function, bits, values), not {quoted(construction)}."
            )
        bits, self._construction = construction.bits or 0, construction
        self._parts = construction.seeds or (range(2),) * min(bits, MAX_BITS + 1)
        self.seeds = math.prod(map(_length, self._parts))
        if self.seeds > 1 << MAX_BITS:
            seeds = f"2^{bits} bit strings" if bits else f"{approximately(self.seeds)} seeds"
            raise LimitError(
                f"{seeds} are past the limit of 2^{MAX_BITS}. Take a smaller case, or use "
                "check_affine, which decides by rank at any size."
            )
        self._columns = [
            as_array(part) if construction.batched else np.fromiter(part, object)
            for part in self._parts
        ]
        self.members = self._outputs(0, 1, []).shape[1]

    def tabulate(self) -> tuple[list[Codes], list[list[Any]]]:
        """Return each member's value on every seed as a code from 0, and what the codes mean."""
        labels: list[dict[Hashable, int]] = []
        chunks = []
        for start in range(0, self.seeds, _CHUNK):
            chunk = self._outputs(start, min(start + _CHUNK, self.seeds), labels).T.copy()
            if len(chunk) != self.members:
                raise InputError("the construction's number of members changes between seeds.")
            chunks.append([_narrowed(member) for member in chunk])
        if not np.array_equal(self._outputs(start, self.seeds, labels).T, chunk):
            raise InputError(
                "the construction gave other members on the same seed. Look for other randomness, "
                "for state kept between calls, or for members of a class without __eq__."
            )
        codes, meanings = [], []
        for member in range(self.members):
            values, recoded = recode(_joined([chunk[member] for chunk in chunks]))
            codes.append(recoded.astype(np.min_scalar_type(len(values))))
            meanings.append(list(labels[member]) if labels else values.tolist())
        return codes, meanings

    def _seeds(self, start: int, stop: int) -> NDArray[Any]:
        """The seeds in counting order, with the first part the most significant."""
        rest = np.arange(start, stop)
        if self._construction.bits is not None:
            return rest[:, None] >> np.arange(len(self._parts) - 1, -1, -1) & 1
        is_plain = all(column.dtype == np.int64 for column in self._columns)
        seeds = np.empty((len(rest), len(self._columns)), np.int64 if is_plain else object)
        for index, column in reversed(list(enumerate(self._columns))):
            rest, digits = np.divmod(rest, len(column))
            seeds[:, index] = column[digits]
        return seeds

    def _outputs(self, start: int, stop: int, labels: list[dict[Hashable, int]]) -> Codes:
        seeds = self._seeds(start, stop)
        if self._construction.batched:
            outputs = np.asarray(self._construction.function(seeds))
            is_whole = outputs.dtype.kind in "biu" or set(map(type, outputs.flat)) == {int}
            if outputs.ndim != 2 or len(outputs) != len(seeds) or not is_whole:
                raise InputError(
                    f"a batched construction must return integers of shape ({len(seeds)}, "
                    f"members), not {outputs.dtype} of shape {outputs.shape}."
                )
            return outputs
        rows = []
        for seed in map(tuple, seeds.tolist()):
            family = self._construction.function(seed)
            if not isinstance(family, Iterable) or isinstance(family, Mapping | Set):
                raise InputError(
                    f"a construction must return a list of its members, not {quoted(family)}."
                )
            members = [hashable(member, "a member") for member in family]
            labels += [] if labels else [{} for _ in members]
            if len(members) != len(labels):
                raise InputError(
                    f"the construction's number of members changes at the seed {seed}."
                )
            rows.append(
                [seen.setdefault(m, len(seen)) for seen, m in zip(labels, members, strict=True)]
            )
        return np.array(rows, np.int32)


def _length(part: Sequence[Any]) -> int:
    """Return the number of values in a part. `len` overflows on a very long range."""
    return (part[-1] - part[0]) // part.step + 1 if isinstance(part, range) else len(part)


def _narrowed(values: Codes) -> Codes:
    return values.astype(np.min_scalar_type(values.max())) if values.min() >= 0 else values.copy()


def _joined(pieces: list[Codes]) -> Codes:
    """Join integers of any types. NumPy would join int64 with uint64 as floats, and round them."""
    if np.result_type(*{piece.dtype for piece in pieces}).kind != "f":
        return np.concatenate(pieces)
    fits = all(int(piece.max()) < 2**63 for piece in pieces)
    return np.concatenate([piece.astype(np.int64 if fits else object) for piece in pieces])


def recode(values: Codes) -> tuple[Codes, Codes]:
    """Return the values that occur, in order, and each entry's index among them."""
    if values.min() < 0 or values.max() > 4 * len(values):
        return np.unique(values, return_inverse=True)
    values = values.astype(np.int64, copy=False)
    occurs = np.bincount(values) > 0
    return np.flatnonzero(occurs), values if occurs.all() else (np.cumsum(occurs) - 1)[values]
