"""Notice randomness that goes round the source. It cannot be counted, but it can be named.

Two things are watched while users' code runs: the state of the generators that it can be seen to
reach, and its requests for the operating system's entropy.
"""

import contextlib
import contextvars
import ctypes
import functools
import inspect
import os
import pickle
import random
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ibc.bits import BitSource
from ibc.errors import IbcWarning

# Python has no event for these. An unseeded NumPy generator, and `secrets`, go through the first.
_DOORS: tuple[tuple[Any, str], ...] = (
    (random, "_urandom"),
    *((os, name) for name in ("urandom", "getrandom") if hasattr(os, name)),
    (random.Random, "seed"),
)
# The 624 words of a Mersenne twister, and its place among them.
_TWISTER_BYTES = 625 * 4
_SMALL = 32  # entries of a container that is looked into

_signs = contextvars.ContextVar[list[str] | None]("signs of other randomness", default=None)


@contextlib.contextmanager
def watching(*functions: Any, but: BitSource | None = None) -> Iterator[list[str]]:
    """Yield a list that in the end holds a phrase for each sign of randomness other than `but`."""
    generators = {
        "the global generator of `random`": random.random.__self__,  # type: ignore[attr-defined]
        "the global generator of `numpy.random`": np.random.mtrand._rand,
    }
    variables = {id(each): each for function in functions for each in _variables(function)}
    for names in variables.values():
        for name, value in _generators_in(names, deeper=True):
            if value is not but and not any(value is known for known in generators.values()):
                label = f"the generator `{name}`"
                generators[f"another {label[4:]}" if label in generators else label] = value
    before = {name: _state(generator) for name, generator in generators.items()}
    signs: list[str] = []
    token = _signs.set(signs)
    try:
        with _doorkeeper:
            yield signs
    finally:
        _signs.reset(token)
    signs += [f"{name} was used" for name, old in before.items() if _state(generators[name]) != old]


def warn_of(signs: Iterable[str], consequence: str) -> None:
    """Warn the caller's caller, if there are any signs."""
    if listed := "; ".join(signs):
        warnings.warn(
            f"randomness went round the source, so {consequence}: {listed}. Draw from "
            "source.as_random() or source.as_generator() instead.",
            IbcWarning,
            stacklevel=3,
        )


_GENERATORS = (
    random.Random,
    np.random.Generator,
    np.random.RandomState,
    np.random.BitGenerator,
    BitSource,
)


def _generators_in(names: Mapping[Any, Any], deeper: bool) -> Iterator[tuple[str, Any]]:
    """Yield the generators among some variables, and if `deeper` those one step inside them."""
    for name, value in list(names.items()):
        kind = type(value)
        if kind is types.BuiltinMethodType or kind is types.MethodType:
            value, kind = value.__self__, type(value.__self__)
        if issubclass(kind, _GENERATORS):
            yield name, value
        elif deeper and (inside := _inside(value, kind)) and inside is not names:
            yield from ((f"{name}.{key}", x) for key, x in _generators_in(inside, deeper=False))


def _inside(value: Any, kind: type) -> Mapping[Any, Any] | None:
    """Return the entries of a small container, or the variables of a user's module or object."""
    if kind is dict or kind is list or kind is tuple:
        return None if len(value) > _SMALL else value if kind is dict else dict(enumerate(value))
    inside: Mapping[Any, Any]
    if kind is types.FunctionType:
        inside, module = value.__globals__, value.__module__
    elif kind is types.ModuleType:
        inside, module = vars(value), value.__name__
    else:
        module = (value if kind is type else kind).__module__
        inside = getattr(value, "__dict__", {}) if _is_users(module) else {}
    return inside if _is_users(module) else None


@functools.cache
def _is_users(module: str | None) -> bool:
    package = str(module).partition(".")[0]
    file = str(getattr(sys.modules.get(package), "__file__", ""))
    is_library = package in sys.stdlib_module_names or "-packages" in file
    return not is_library and package not in ("ibc", "algorithms", "problems")


def _state(generator: Any) -> object:
    if isinstance(generator, BitSource):
        return generator.position
    try:
        if isinstance(generator, random.Random):
            return generator.getstate()
        generator = getattr(generator, "_bit_generator", generator)
        children = getattr(generator.seed_seq, "n_children_spawned", 0)
        if isinstance(generator, np.random.MT19937):  # its `state` takes longer than a short run
            return children, ctypes.string_at(generator.ctypes.state_address, _TWISTER_BYTES)
        return children, pickle.dumps(generator.state)
    except (NotImplementedError, ValueError):  # the system's entropy, or one of ours
        return None


def _variables(function: Any) -> Iterator[Mapping[str, Any]]:
    """Yield the globals, enclosed variables, defaults and attributes of a function."""
    if isinstance(function, functools.partial):
        yield function.keywords | {f"args[{i}]": value for i, value in enumerate(function.args)}
        yield from _variables(function.func)
    elif inspect.isfunction(function):
        code, defaults = function.__code__, function.__defaults__ or ()
        own = dict(zip(code.co_varnames[: code.co_argcount][::-1], defaults[::-1], strict=False))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet assigned
                own[name] = cell.cell_contents
        yield from (function.__globals__, own | (function.__kwdefaults__ or {}))
    elif not inspect.isbuiltin(function):
        owner = getattr(function, "__self__", function)
        yield from (getattr(owner, "__dict__", {}), vars(type(owner)))
        method = function.__func__ if inspect.ismethod(function) else type(function).__call__
        if inspect.isfunction(method):
            yield from _variables(method)


def _asker() -> str | None:
    """Name the line that wants entropy. An import, a file's name or our source is no sign."""
    frame, modules, place = inspect.currentframe(), [], None
    while frame := frame and frame.f_back:
        module = str(frame.f_globals.get("__name__")).partition(".")[0]
        if module == "ibc" and frame.f_globals["__name__"] != __name__:
            break
        if module not in ("ibc", "random", "secrets", "uuid"):
            modules.append(module)
            if place is None and module not in ("numpy", "scipy"):
                place = f"{os.path.basename(frame.f_code.co_filename)}, line {frame.f_lineno},"
    if not modules or modules[0] in sys.stdlib_module_names or {"importlib", "numba"} & {*modules}:
        return None
    return place or modules[0]


@functools.lru_cache(len(_DOORS))
def _watched(function: Callable[..., Any], is_seed: bool) -> Callable[..., Any]:
    @functools.wraps(function)
    def door(*arguments: Any, **more: Any) -> Any:
        is_given = is_seed and any(x is not None for x in (*arguments[1:2], more.get("a")))
        if not is_given and (signs := _signs.get()) is not None and (asker := _asker()):
            sign = f"{asker} asked the system for entropy, as an unseeded generator does"
            signs += [] if sign in signs else [sign]
        return function(*arguments, **more)

    return door


class _Doorkeeper:
    """Wraps the doors for as long as any thread is watching, and changes nothing that they give."""

    def __init__(self) -> None:
        self._lock, self._watchers = threading.Lock(), 0
        self._originals: list[Any] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._watchers:
                self._originals = [getattr(*door) for door in _DOORS]
                for (owner, name), original in zip(_DOORS, self._originals, strict=True):
                    setattr(owner, name, _watched(original, name == "seed"))
            self._watchers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._watchers -= 1
            if not self._watchers:
                for door, original in zip(_DOORS, self._originals, strict=True):
                    setattr(*door, original)


_doorkeeper = _Doorkeeper()
