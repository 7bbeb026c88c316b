"""What a call of a subroutine comes to: a value with its types, or an exception."""

import copy
from collections.abc import Hashable
from typing import Any

import attrs

from ibc.core.copying_and_hashing import Raised, with_leaves, with_types
from ibc.core.errors import quoted


@attrs.frozen(repr=False, cache_hash=True)
class Outcome:
    """Two are equal only if the caller could not tell them apart, as it could 1 and 1.0."""

    key: Hashable
    value: Any = attrs.field(eq=False)

    @classmethod
    def of(cls, value: Any) -> "Outcome":
        """Take a subroutine's output, or what it `Raised`."""
        seen = value
        if type(value) is Raised:
            seen = Raised, type(value.error), value.error.args, vars(value.error)
        return cls(with_types(seen, "a subroutine's output"), _copied(value))

    def give(self) -> Any:
        """End a call so. The caller gets containers of its own."""
        if type(self.value) is Raised:
            raise self.value.error
        return _copied(self.value)

    def __repr__(self) -> str:
        return quoted(self.value)


def _copied(value: Any) -> Any:
    return with_leaves(value, lambda x: x if isinstance(x, Hashable) else copy.deepcopy(x))
