"""Find the random generators that users' code can reach, and name them."""

import collections
import contextlib
import contextvars
import functools
import gc
import itertools
import random
import sys
import threading
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ibc.core.package_shadowing import OURS, ROOT
from ibc.hooks.replacing import StandIn
from ibc.sources.bit_source import BitSource
from ibc.sources.byte_streams import urandom

_GENERATORS = (
    random.Random,
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    np.random.SeedSequence,
    BitSource,
)
_ATOMS = frozenset({int, float, complex, bool, str, bytes, type(None), np.ufunc})
_OPAQUE = (types.BuiltinFunctionType, types.CodeType, types.FrameType)
_METHODS = (types.BuiltinMethodType, types.MethodType)
# The number of objects that the search looks into, and of the entries of each container.
_MOST_OBJECTS = 300
_MOST_ENTRIES = 32

# For each module that has been read, the names of its generators.
_module_generators: dict[str, list[str]] = {}

Named = Iterator[tuple[str, Any]]


def is_ours(package: str) -> bool:
    """Say whether a top-level module is one of ibc-sim's packages, and not a user's namesake."""
    return package in OURS and _is_in_our_root(getattr(sys.modules.get(package), "__file__", None))


@functools.cache
def _is_in_our_root(file: str | None) -> bool:
    return file is None or Path(file).resolve().parent.parent == ROOT


@functools.cache
def is_users(module: str | None) -> bool:
    """Say whether a module is neither ours, nor Python's, nor installed."""
    package = str(module).partition(".")[0]
    file = str(getattr(sys.modules.get(package), "__file__", ""))
    is_library = package in sys.stdlib_module_names or "-packages" in file
    return not is_library and not is_ours(package)


def _as_generator(value: Any) -> Any:
    """Return the generator that the value is, or is a method of; or else None."""
    if type(value) in _METHODS:
        value = value.__self__
    return value if issubclass(type(value), _GENERATORS) else None


def generators_of_modules() -> Named:
    """Yield the generators that are globals of any module outside Python's own."""
    for name, key in _global_generator_names(len(sys.modules)):
        if generator := _as_generator(attributes_of(sys.modules.get(name)).get(key)):
            yield f"{name}.{key}", generator


@functools.lru_cache(1)
def _global_generator_names(modules: int) -> list[tuple[str, str]]:
    """Read each new module once, whenever the number of `modules` has changed."""
    for name, module in list(sys.modules.items()):
        if name not in _module_generators:
            is_pythons = name.partition(".")[0] in sys.stdlib_module_names
            variables = {} if is_pythons else dict(attributes_of(module))
            keys = [key for key, value in variables.items() if _as_generator(value)]
            # A generator's own name is better than that of one of its methods.
            keys.sort(key=lambda key: type(variables[key]) in _METHODS)
            _module_generators[name] = keys
    return [(name, key) for name, keys in list(_module_generators.items()) for key in keys]


def generators_of(functions: Iterable[Any]) -> Named:
    """Yield the generators that the functions hold or name, directly or through other objects.

    `os.urandom` is among them wherever no hook stands in for it.
    """
    waiting = collections.deque(("", each) for each in functions)
    seen, mentioned = dict[int, Any](), set[str]()
    # The functions that were given count as the user's, even if they are installed. `scopes` has
    # the ids of their globals.
    scopes = {id(each.__globals__) for _, each in waiting if type(each) is types.FunctionType}
    while waiting:
        path, value = waiting.popleft()
        if generator := value if value is urandom else _as_generator(value):
            yield path, generator
        elif id(value) not in seen and len(seen) < _MOST_OBJECTS:
            seen[id(value)] = value
            # A function's variables go by their own names.
            prefix = f"{path}." if path and type(value) is not types.FunctionType else ""
            inside = ((key, x) for key, x in _inside(value, mentioned, scopes) if not _is_atom(x))
            waiting += ((f"{prefix}{key}" if key != "" else path, x) for key, x in inside)


def _is_atom(value: Any) -> bool:
    """Say whether it can hold no other object."""
    return type(value) in _ATOMS or (type(value) is np.ndarray and not value.dtype.hasobject)


def _inside(value: Any, mentioned: set[str], scopes: set[int]) -> Iterable[tuple[Any, Any]]:
    """Return what an object holds. `mentioned` gathers the names in users' functions."""
    kind = type(value)
    if kind is types.FunctionType:
        return _variables(value, mentioned, scopes)
    if kind is StandIn:
        return [("", _as_generator(value.__wrapped__))]
    if kind is types.MethodType:
        return ("", value.__self__), ("", value.__func__)
    if kind is functools.partial:
        arguments = ((f"args[{i}]", each) for i, each in enumerate(value.args))
        return ("", value.func), *arguments, *value.keywords.items()
    if issubclass(kind, dict):
        entries = list(itertools.islice(dict.items(value), _MOST_ENTRIES))
        return [(key if type(key) in (str, int) else "…", each) for key, each in entries]
    if kind in (list, tuple, collections.deque):
        return list(enumerate(itertools.islice(value, _MOST_ENTRIES)))
    if kind is types.ModuleType:
        variables = vars(value) if is_users(value.__name__) else {}
        return [(key, x) for key, x in variables.items() if key in mentioned or _as_generator(x)]
    if issubclass(kind, type):
        own = (each for each in value.__mro__ if is_users(each.__module__))
        return [pair for each in own for pair in vars(each).items()]
    if kind in (staticmethod, classmethod):
        return [("", value.__func__)]
    if kind is contextvars.ContextVar:
        return [("", value.get(None))]
    if issubclass(kind, threading.local):
        return ("", kind), *vars(value).items()
    return ("", kind), *attributes_of(value).items(), *_slots(value), *_referents(value)


def _referents(value: Any) -> Iterable[tuple[Any, Any]]:
    """Return an array's objects, or what a cache or an iterator shows the garbage collector."""
    if type(value) is np.flatiter:
        return [("", value.base)]
    if issubclass(type(value), np.ndarray | np.void) and value.dtype.hasobject:
        array = np.asarray(value)
        entries = ((k, array.item(k)) for k in range(min(array.size, _MOST_ENTRIES)))
        return *entries, ("base", value.base)
    held = [] if type(value) in _OPAQUE else gc.get_referents(value)[:_MOST_ENTRIES]
    return (("…", each) for each in held)


def attributes_of(value: Any) -> Mapping[str, Any]:
    """Return an object's variables, without making a lazy object load."""
    try:
        found: Mapping[str, Any] = object.__getattribute__(value, "__dict__")
    except Exception:
        return {}
    return found


def _slots(value: Any) -> Named:
    for kind in type(value).__mro__:
        for name, slot in vars(kind).items() if "__slots__" in vars(kind) else ():
            if type(slot) is types.MemberDescriptorType:
                with contextlib.suppress(AttributeError):  # not yet assigned
                    yield name, slot.__get__(value)


def _variables(function: types.FunctionType, mentioned: set[str], scopes: set[int]) -> Named:
    """Yield a function's defaults and closure, and if it is a user's, the globals that it names."""
    code, defaults = function.__code__, function.__defaults__ or ()
    yield from zip(code.co_varnames[: code.co_argcount][::-1], defaults[::-1], strict=False)
    yield from (*(function.__kwdefaults__ or {}).items(), *vars(function).items())
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            yield name, cell.cell_contents
    if id(function.__globals__) in scopes or is_users(function.__globals__.get("__name__")):
        names = names_in(code)
        mentioned.update(names)
        yield from ((name, function.__globals__.get(name)) for name in names)


@functools.lru_cache(1024)
def names_in(code: types.CodeType) -> tuple[str, ...]:
    """Return the globals and attributes that some code and its inner functions name."""
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return tuple(dict.fromkeys(itertools.chain(code.co_names, *map(names_in, inner))))
