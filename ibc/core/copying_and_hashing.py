"""Users' points, values and outputs: copied, compared and made hashable."""

import collections
import copy
import functools
import math
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from fractions import Fraction
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ibc.core.errors import InputError, quoted
from ibc.core.rationals import rational_or_none

_MUTABLE = (list, dict, set, np.ndarray)
_PLAIN = frozenset({int, str, bool, bytes, type(None)})
_SETS: tuple[type, ...] = (set, frozenset, Set, type({}.keys()), type({}.items()))
_CONTAINERS = (list, tuple, dict, Mapping, collections.Counter, *_SETS)
_USUAL_EQUALITIES = [kind.__eq__ for kind in _CONTAINERS]


def snapshot(value: Any) -> Any:
    """Copy a point or a value of a common mutable type, which may be written to later."""
    if type(value) is tuple:
        return tuple(map(snapshot, value))
    return copy.deepcopy(value) if isinstance(value, _MUTABLE) else value


def with_leaves(value: Any, change: Callable[[Any], Any]) -> Any:
    """Copy the built-in containers of a value, and change all else that they hold."""
    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind in (tuple, list, set, frozenset):
        return kind([with_leaves(item, change) for item in value])
    if kind is dict:
        return {with_leaves(key, change): with_leaves(item, change) for key, item in value.items()}
    if kind is not np.ndarray:
        return change(value)
    if value.dtype != object:
        return value.copy()
    items = [with_leaves(item, change) for item in value.flat]
    return np.fromiter(items, object, len(items)).reshape(value.shape)


def with_types(value: Any, what: str) -> Any:
    """Return a key that, unlike `hashable`, tells 1 from 1.0 and a list from a tuple."""
    kind = type(value)
    if kind in _PLAIN:
        return kind, value
    if isinstance(value, np.ndarray):
        return kind, value.dtype, value.shape, with_types(value.tolist(), what)
    if isinstance(value, list | tuple | Set | Mapping):
        items = value.items() if isinstance(value, Mapping) else value
        return kind, tuple([with_types(item, what) for item in items])
    return kind, repr(value) if isinstance(value, float) else hashable(value, what)


@attrs.frozen
class Raised:
    """Kept in place of a value: f raised this, and the algorithm may catch it and go on."""

    error: Exception


def answer_from(kept: Any) -> Any:
    """Answer as f did, from a `snapshot` of its value or from what it `Raised`."""
    if type(kept) is Raised:
        raise kept.error
    return snapshot(kept)


def differ(one: Any, other: Any, *, look_inside: bool = False) -> bool:
    """Say whether two values surely differ. NaN does not.

    Numbers, text and what `snapshot` copies are always compared. Any other object may have been
    changed since it was kept, so it is compared only if `look_inside`, by entries or public fields.
    """
    if one is other:
        return False
    if type(one) is int and type(other) is int:
        return one != other
    inside = functools.partial(differ, look_inside=look_inside)
    if isinstance(one, np.ndarray):
        if one.dtype.kind in "OV":
            return inside(one.tolist(), np.asarray(other).tolist())
        return not np.array_equal(one, other, equal_nan=one.dtype.kind in "fcmM")
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) != len(other) or any(map(inside, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return inside([*one.items()], [*other.items()])
    if isinstance(one, numbers.Number | np.bool_ | str | bytes | None):
        return isinstance(other, np.ndarray | list | tuple) or bool(one != other and one == one)
    if isinstance(one, set | frozenset):
        return bool(one != other) and not any(map(lacks_equality, one))
    if not look_inside:
        return False
    if type(one) is not type(other):
        return True
    if hasattr(one, "__array__") or isinstance(one, bytearray | collections.deque):
        return inside(*(np.asarray(each, object) for each in (one, other)))
    return differ(_public_fields(one), _public_fields(other))


def lacks_equality(value: object) -> bool:
    """Say whether an object equals only itself."""
    equality: Any = type(value).__eq__
    return equality is object.__eq__


def _public_fields(value: object) -> dict[str, Any]:
    names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
    return {name: getattr(value, name, None) for name in names if not name.startswith("_")}


class _Members(frozenset[Any]):
    """A set, as a key. It equals a plain frozenset of its members, but no mapping's items."""

    __hash__ = frozenset.__hash__

    def __eq__(self, other: object) -> bool:
        return type(other) in (type(self), frozenset, set) and frozenset.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return f"{{{', '.join(sorted(map(repr, self)))}}}" if self else "set()"


class _Items(_Members):
    """A mapping, as a key."""

    def __repr__(self) -> str:
        return f"{{{', '.join(sorted(f'{key!r}: {value!r}' for key, value in self))}}}"


@attrs.frozen(repr=False)
class _Copy:
    """A container with an equality of its own, as a key. Its frozen `entries` give the hash."""

    entries: Hashable
    value: Any = attrs.field(hash=False)

    def __repr__(self) -> str:
        return repr(self.value)


def _frozen(value: Any, what: str) -> Hashable:
    """Freeze a container, so that two are merged only if they are equal."""
    equality: Any = type(value).__eq__
    if isinstance(value, Mapping):
        if equality is collections.Counter.__eq__:
            value = {key: count for key, count in value.items() if count}
        items = tuple((key, hashable(item, what)) for key, item in value.items())
        if equality is collections.OrderedDict.__eq__:
            return _Copy(items, collections.OrderedDict(items))
        plain: Hashable = _Items(items)
    elif isinstance(value, Set):
        plain = _Members(hashable(item, what) for item in value)
    else:
        plain = getattr(value, "_make", tuple)([hashable(item, what) for item in value])
    if equality in _USUAL_EQUALITIES:
        return plain
    if not isinstance(value == (kept := copy.deepcopy(value)), bool | np.bool_):
        raise InputError(f"{what}, {quoted(value)}, has no plain ==. Give a tuple.")
    return _Copy(plain, kept)


def _is_a_bare_time(value: Any) -> bool:
    """Say whether it holds NumPy's times, in a unit that Python would turn into plain numbers."""
    if not isinstance(value, np.generic | np.ndarray) or value.dtype.kind not in "mM":
        return False
    return isinstance(np.ones((), value.dtype).item(), int)


def _is_flat(value: Any) -> bool:
    kind = type(value)
    return kind in _PLAIN or (kind is tuple and _PLAIN.issuperset(map(type, value)))


def is_plainly(value: Any, key: Hashable) -> bool:
    """Say quickly, of integers, text and tuples of those alone, that a value equals a key."""
    return _is_flat(value) and bool(value == key)


def hashable(value: Any, what: str) -> Any:
    """Return a value that can be a key: lists and arrays become tuples, and sets frozen ones."""
    if _is_flat(value):
        return value
    if _is_a_bare_time(value):
        return (
            hashable([*value], what)
            if value.ndim
            else _Copy((value.dtype, value.item()), value[()])
        )
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if type(value) is tuple or type(value) is list:
        return tuple([item if type(item) is int else hashable(item, what) for item in value])
    if isinstance(value, list | tuple | Set | Mapping) and not isinstance(value, _Members):
        return _frozen(value, what)
    try:
        hash(value)
    except TypeError:
        raise InputError(
            f"{what} must be hashable, a list or an array, not {quoted(value)}. Give a tuple."
        ) from None
    if value != value:
        raise InputError(f"{what} is NaN: no finite real number, and equal to nothing. Use None.")
    # Other libraries' numbers may round when they are hashed or compared.
    exact = None if isinstance(value, int | float | Fraction) else rational_or_none(value)
    return value if exact is None else exact


def as_outcome(output: Any) -> Hashable:
    """Return an output as a key of a law. A finite real number becomes the fraction that it is."""
    is_no_number = isinstance(output, (list, tuple)) or _is_a_bare_time(output)
    rational = None if is_no_number else rational_or_none(output)
    return hashable(output, "an output") if rational is None else rational


def as_array(items: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
    """Return an array with one entry for each item, and round no whole number on the way."""
    if isinstance(items, np.ndarray):
        return items
    try:
        array = np.asarray(items)
        is_rounded = array.dtype.kind == "f" and array.size and 2**53 < abs(array).max() < math.inf
        if array.dtype.kind in "biufcO" and not (is_rounded and int in map(type, items)):
            return array
    except ValueError:  # items of different shapes
        pass
    return np.fromiter(items, object, len(items))
