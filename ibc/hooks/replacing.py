"""Replace functions, methods and attributes for a while, and put them back.

A hook takes its listener, what it replaces, and that one's arguments. Without a listener the call
goes straight on, so a name that was taken while a hook was in place stays harmless.
"""

import copy
import ctypes
import functools
import gc
import operator
import threading
from collections.abc import Callable, Iterable
from typing import Any

import attrs

Function = Callable[..., Any]
# The module or class, the name in it, and the hook.
Row = tuple[Any, str, Function]
FindListener = Callable[[], Any]

# Our packages whose frames lie between a hooked function and its caller.
HOOKING = ("ibc.hooks.", "ibc.profiling.", "ibc.model.redirecting")

_INHERITED = object()
_LOCK = threading.RLock()


class StandIn:
    """Stands in for a module's function. It equals that, since numba looks functions up so."""

    def __init__(self, original: Any, call: Function, find: FindListener) -> None:
        self.__wrapped__, self._call, self.find = original, call, find
        self.__doc__, self.__module__ = original.__doc__, getattr(original, "__module__", "")

    __call__ = property(operator.attrgetter("_call"))  # this saves a frame of Python's

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)

    def __eq__(self, other: object) -> bool:
        return bool(self.__wrapped__ == other)

    def __hash__(self) -> int:
        return hash(self.__wrapped__)

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __reduce__(self) -> Any:
        return operator.getitem, ((self.__wrapped__,), 0)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        if (method := copy.deepcopy(self.__wrapped__, memo)) is self.__wrapped__:
            return self
        return getattr(method.__self__, method.__name__)


def as_its_class_has_it() -> None:
    """In the place of a hook: a module's bound method gets the hooks that its class has now."""


def _method(original: Function, hook: Function, find: FindListener) -> Function:
    @functools.wraps(original)
    def stand_in(*arguments: Any, **more: Any) -> Any:
        if (listener := find()) is None:
            return original(*arguments, **more)
        return hook(listener, original, *arguments, **more)

    return stand_in


_STAND_IN_CODE = _method(print, print, object).__code__


@functools.lru_cache(512, typed=True)
def _stand_in(original: Any, hook: Function, find: FindListener, is_in_a_class: bool) -> Any:
    """An attribute's hook takes the object when it is read, and the value too when it is set."""
    if hook is as_its_class_has_it:
        return StandIn(original, getattr(original.__self__, original.__name__), find)
    if not is_in_a_class:
        return StandIn(original, _method(original, hook, find), find)
    if hasattr(type(original), "__set__"):
        return property(
            _method(original.__get__, hook, find), _method(original.__set__, hook, find)
        )
    return _method(original, hook, find)


def _assign(owner: Any, name: str, value: object) -> None:
    try:
        delattr(owner, name) if value is _INHERITED else setattr(owner, name, value)
    except TypeError:
        # NumPy's classes are compiled, and refuse. Their methods lie in a dict all the same.
        (names,) = gc.get_referents(vars(owner))
        names[name] = value
        ctypes.pythonapi.PyType_Modified(ctypes.py_object(owner))


@attrs.define
class _Slot:
    """One name, whose hooks lie around its `original` in the order in which they came."""

    owner: Any
    name: str
    own: object
    original: Any
    current: object
    layers: list[tuple[Function, FindListener]] = attrs.field(factory=list)

    @classmethod
    def of(cls, owner: Any, name: str) -> "_Slot":
        own = current = vars(owner).get(name, _INHERITED)
        # A mock that outlived our hooks may have put one of them back.
        while type(own) is StandIn or getattr(own, "__code__", None) is _STAND_IN_CODE:
            own = own.__wrapped__
        return cls(owner, name, own, getattr(owner, name) if own is _INHERITED else own, current)

    def renew(self) -> None:
        if vars(self.owner).get(self.name, _INHERITED) is not self.current:
            return  # somebody else has replaced it since, and that stands
        value = self.original if self.layers else self.own
        for hook, find in self.layers:
            value = _stand_in(value, hook, find, isinstance(self.owner, type))
        self.current = value
        _assign(self.owner, self.name, value)


def _is_a_mock(value: object) -> bool:
    is_named = isinstance(getattr(value, "__name__", None), str)
    is_of_unittest = hasattr(type(value), "assert_called")
    return is_of_unittest or not (is_named or hasattr(type(value), "__set__"))


_slots: dict[tuple[int, str], _Slot] = {}


class Hooks:
    """Keeps hooks in place while any thread is inside it. Several may hook the same name.

    A name that a mock has taken is left to it, and listed in `skipped`.
    """

    def __init__(self, rows: Callable[[], Iterable[Row]], find: FindListener) -> None:
        self._rows, self._find, self._users = rows, find, 0
        self._placed: list[tuple[_Slot, Function]] = []
        self.skipped: list[str] = []

    def __enter__(self) -> None:
        with _LOCK:
            self.skipped = self.skipped if self._users else []
            for owner, name, hook in () if self._users else list(self._rows()):
                if _is_a_mock(getattr(owner, name, None)):
                    self.skipped.append(name)
                    continue
                if (slot := _slots.get((id(owner), name))) is None:
                    slot = _slots[id(owner), name] = _Slot.of(owner, name)
                slot.layers.append((hook, self._find))
                self._placed.append((slot, hook))
                slot.renew()
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with _LOCK:
            self._users -= 1
            while self._placed and not self._users:
                slot, hook = self._placed.pop()
                slot.layers.remove((hook, self._find))
                slot.renew()
                if not slot.layers:
                    del _slots[id(slot.owner), slot.name]
