"""Find the globals of modules that hold a function, as `from random import random` makes one."""

import sys
import types
from collections.abc import Iterator
from typing import Any

from ibc.uncounted.reachable_generators import attributes_of, is_ours

BOUND_METHODS = frozenset({types.BuiltinMethodType, types.MethodType})


class Names:
    """The globals of code that is in no module, as an object with those attributes."""

    def __init__(self, names: dict[str, Any]) -> None:
        self.__dict__ = names


def globals_of_kinds(kinds: frozenset[type], own: Names) -> Iterator[tuple[Any, str, Any]]:
    """Yield each owner, name and value of such a kind, in all modules but ours and Python's C."""
    owners = {id(vars(own)): own} | {
        id(attributes_of(module)): module
        for name, module in list(sys.modules.items())
        if name not in sys.builtin_module_names and not is_ours(name.partition(".")[0])
    }
    for owner in owners.values():
        if not kinds.isdisjoint(map(type, (names := dict(attributes_of(owner))).values())):
            yield from ((owner, name, e) for name, e in names.items() if type(e) in kinds)


def is_method_of(value: Any, kinds: tuple[type, ...]) -> bool:
    """Say whether a bound method is one that its object, which is of such a kind, still has."""
    owner = value.__self__
    return issubclass(type(owner), kinds) and hasattr(owner, getattr(value, "__name__", ""))
