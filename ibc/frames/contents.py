"""Write down all that some running code can reach, so that two moments can be compared.

Only the kinds of object that are listed here are known to have no hidden state. Any other, such as
an iterator, a file or a library's function, makes the contents unknown.
"""

import builtins
import dis
import functools
import math
import random
import secrets
import types
from collections.abc import Hashable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from ibc.hooks.replacing import StandIn
from ibc.model.redirecting import is_redirected
from ibc.model.subroutine import is_handle, is_subroutine
from ibc.ranges.wide import Wide
from ibc.sources.drawing_methods import CountedRandom
from ibc.uncounted.reachable_generators import is_users

SCALARS = frozenset(
    {int, bool, float, str, bytes, type(None), Fraction, range}
    | {np.dtype(code).type for code in "?bBhHiIlLqQfd"}
)
# None of these keeps anything, or calls what it is given unless that is a `key`.
_PURE = (
    *(abs, chr, divmod, isinstance, len, max, min, ord, pow, print, round, sum, list, tuple),
    *(all, any, enumerate, reversed, set, sorted, zip),
    *SCALARS,
    *(each for each in vars(math).values() if callable(each)),
    *(
        each
        for each in vars(builtins).values()
        if isinstance(each, type) and issubclass(each, Exception)
    ),
)
_PURE_IDS = frozenset(map(id, _PURE))
_ABOUT_A_CLASS = {"__module__", "__doc__", "__dict__", "__weakref__", "__annotations__"}
_ABOUT_A_CLASS |= {"__firstlineno__", "__static_attributes__"}
_MOST_OBJECTS = 2000


class UnknownError(Exception):
    """Something may have a state that cannot be read."""


class Contents:
    """`items` are equal only for objects with equal values, which are shared in the same way.

    `objects` has all that were met, apart from plain numbers and text. `assigned` has the names of
    the globals, enclosed variables and attributes that the code which was met may assign. Of the
    `wide` numbers, the items have the terms, but not what is known of their variables.
    """

    def __init__(self) -> None:
        self.items: list[Hashable] = []
        self.objects: list[Any] = []
        self.assigned: set[str] = set()
        self.wide: list[Wide] = []
        self._numbers: dict[int, int] = {}
        self._names: set[str] = set()  # all that the code can look up in a module
        self._modules: list[types.ModuleType] = []

    def add_code(self, code: types.CodeType, names: dict[str, Any]) -> None:
        """Add the globals that some code names."""
        own, attributes, assigned = _names_in(code)
        self.assigned |= assigned
        self.items.append(code)
        self._names |= attributes
        for name in own:
            self.add(names[name] if name in names else vars(builtins).get(name))

    def add_from_modules(self) -> None:
        """Add what the code may take from the modules that it reaches."""
        done = set[tuple[int, str]]()
        while wanted := [
            (module, name)
            for module in self._modules
            for name in sorted(self._names & vars(module).keys())
            if (id(module), name) not in done
        ]:
            for module, name in wanted:
                done.add((id(module), name))
                self.add(vars(module)[name])

    def add(self, value: Any) -> None:
        """Add a value, with all that it holds."""
        kind: Any = type(value)
        if len(self.items) > _MOST_OBJECTS:
            raise UnknownError
        if kind is int:
            self.items.append(value)
        elif kind in SCALARS:
            self.items.append((kind, repr(value) if isinstance(value, float) else value))
        elif kind is Wide:
            self.items.append((value.kind, value.term))
            self.wide.append(value)
        elif id(value) in _PURE_IDS:
            self.items.append(value)
        elif id(value) in self._numbers:
            self.items.append((None, self._numbers[id(value)]))
        else:
            self._numbers[id(value)] = len(self.objects)
            self.objects.append(value)
            parts = list(self._parts(value, kind))
            self.items.append((kind.__qualname__, len(parts)))
            for part in parts:
                self.add(part)

    def _parts(self, value: Any, kind: Any) -> Iterable[Any]:
        if kind in (tuple, list):
            return value  # type: ignore[no-any-return]
        if kind is dict:
            return [*value, *value.values()]
        if kind is CountedRandom:
            return [each for name, each in vars(value).items() if name != "_source"]
        if is_handle(value):
            return ()
        if is_redirected(value):
            return [getattr(value, "__name__", None), *getattr(value, "__dict__", {}).values()]
        if kind is StandIn or (kind is types.FunctionType and is_subroutine(value)):
            return [value.__wrapped__]
        if kind in (types.MethodType, types.BuiltinMethodType) and _draws(value):
            return [value.__name__, value.__self__]
        if kind is types.FunctionType and value.__module__ == "secrets":
            return [value.__name__, secrets._sysrand]  # type: ignore[attr-defined]
        if kind is types.MethodType:
            return [value.__func__, value.__self__]
        if kind is types.ModuleType:
            self._modules.append(value)
            return [value.__name__]
        if kind is types.FunctionType and is_users(value.__globals__.get("__name__")):
            self.add_code(value.__code__, value.__globals__)
            try:
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
            except ValueError:  # not yet assigned
                raise UnknownError from None
            return [*cells, value.__defaults__, value.__kwdefaults__, vars(value)]
        if kind is type and is_users(value.__module__):
            own = {name: each for name, each in vars(value).items() if name not in _ABOUT_A_CLASS}
            bases = [each for each in value.__bases__ if each is not object]
            has_hooks = any(name.startswith("__") and name != "__init__" for name in own)
            if not has_hooks and all(is_users(each.__module__) for each in bases):
                return [own, *bases]
        elif type(kind) is type and is_users(kind.__module__):
            return [kind, getattr(value, "__dict__", None)]
        raise UnknownError


def contents_of(values: Iterable[Any]) -> tuple[Hashable, ...] | None:
    """Return the items of some values and of all that they can reach, unless that is unknown."""
    contents = Contents()
    try:
        for value in values:
            contents.add(value)
        contents.add_from_modules()
    except (UnknownError, RecursionError):
        return None
    return None if contents.wide else tuple(contents.items)


def _draws(method: Any) -> bool:
    owner = method.__self__
    return is_handle(owner) or isinstance(
        owner, random.Random | np.random.Generator | np.random.RandomState
    )


@functools.lru_cache(1024)
def _names_in(code: types.CodeType) -> tuple[tuple[str, ...], frozenset[str], frozenset[str]]:
    """Return the globals that some code and its inner functions name, all names, and `assigned`."""
    own, attributes, assigned = dict[str, None](), set(code.co_names), set[str]()
    for each in dis.get_instructions(code):
        if each.opname.startswith(("IMPORT_", "CALL_FUNCTION_EX")):
            raise UnknownError
        if each.opname.endswith("_GLOBAL"):
            own[each.argval] = None
        if each.opname.startswith(("STORE_", "DELETE_")) and "_FAST" not in each.opname:
            assigned.add(each.argval)
    if any(type(each) is tuple and "key" in each for each in code.co_consts):
        raise UnknownError
    if any(name.startswith("__") or name == "as_random_state" for name in attributes):
        raise UnknownError
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            names, more, changed = _names_in(inner)
            own |= dict.fromkeys(names)
            attributes, assigned = attributes | more, assigned | changed
    return tuple(own), frozenset(attributes), frozenset(assigned)
