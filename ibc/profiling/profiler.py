"""Start and end a profile: take on the generators that exist, and place and remove all hooks."""

import contextlib
import gc
import inspect
import itertools
import os
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from ibc.core.errors import InputError
from ibc.hooks.listeners import Random
from ibc.hooks.replacing import HOOKING, Function, Hooks, Row, StandIn, as_its_class_has_it
from ibc.profiling import numpy_generators, python_generators, unseen
from ibc.profiling.counting import Counting
from ibc.profiling.numpy_structs import offsets
from ibc.sources.byte_streams import urandom
from ibc.sources.taps import Tap
from ibc.uncounted.callers import STARTED_BY
from ibc.uncounted.module_globals import BOUND_METHODS, Names, globals_of_kinds, is_method_of

_GENERATORS = (Random, *numpy_generators.KINDS)
_STARTING = threading.Lock()


class _Active:
    """The listeners of the profile that is running, if one is."""

    python: python_generators.PythonGenerators | None = None
    numpy: numpy_generators.NumpyGenerators | None = None
    unseen: "unseen.Unseen | None" = None

    def clear(self) -> None:
        if self.numpy:
            self.numpy.stop_feeding()
        self.python = self.numpy = self.unseen = None


_active = _Active()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: _active.unseen.fork() if _active.unseen else None)
    # A child process would repeat its parent's bits, and could not report its own.
    os.register_at_fork(after_in_child=_active.clear)


def _python() -> object:
    return _active.python


def _numpy() -> object:
    return _active.numpy


def _unseen() -> object:
    return _active.unseen


def _forget(key: int, active: _Active = _active) -> None:
    """Generators die as Python shuts down too, when this module has lost its globals."""
    if active.numpy:
        active.numpy.forget(key)


def _subclasses(kind: type) -> Iterator[type]:
    yield kind
    below: list[type] = type.__subclasses__(kind)
    for each in below:
        yield from _subclasses(each)


def _all_generators() -> list[Any]:
    kinds, everything = {e for kind in _GENERATORS for e in _subclasses(kind)}, gc.get_objects()
    return list(itertools.compress(everything, map(kinds.__contains__, map(type, everything))))


def _taken_names(own: Names) -> Iterator[Row]:
    """Yield hooks for globals that hold a generator's method, as `np.random.rand` does."""
    for owner, name, value in globals_of_kinds(BOUND_METHODS, own):
        if value is urandom:
            yield owner, name, python_generators.PythonGenerators.entropy
        elif is_method_of(value, _GENERATORS):
            yield owner, name, as_its_class_has_it


def _warn(
    listener: object,
    original: Function,
    /,
    message: Any,
    category: Any = None,
    stacklevel: int = 1,
    *rest: Any,
    **more: Any,
) -> None:
    """Have a warning point at the line that it would without the frames of the hooks."""
    frame, level, wanted = inspect.currentframe(), max(stacklevel, 1), max(stacklevel, 1)
    while frame is not None and wanted:
        if str(frame.f_globals.get("__name__")).startswith(HOOKING):
            level += 1
        elif not frame.f_code.co_filename.startswith("<frozen importlib"):
            wanted -= 1
        frame = frame.f_back
    original(message, category, level, *rest, **more)


_PYTHON_HOOKS = Hooks(python_generators.hooks, _python)
_HOOKS = (
    _PYTHON_HOOKS,
    Hooks(lambda: [(warnings, "warn", _warn), *STARTED_BY.hooks()], _python),
    Hooks(numpy_generators.hooks, _numpy),
    Hooks(unseen.hooks, _unseen),
)


class Profiler:
    """Runs one profile. `names` are the globals of the code that starts it."""

    def __init__(self, counting: Counting, names: dict[str, Any]) -> None:
        self._counting, self._names = counting, Names(names)
        self._hooks = contextlib.ExitStack()

    def start(self) -> None:
        """Place the hooks."""
        with _STARTING:
            if _active.python:
                raise InputError(
                    "a profile is running already, and it counts this code too. Remove one of them."
                )
            offsets(), Tap().bitgen()  # both may import and draw, so they come first
            self._python = python_generators.PythonGenerators(self._counting)
            self._numpy = numpy_generators.NumpyGenerators(self._python, _forget)
            self._unseen, older = unseen.Unseen(self._counting), _all_generators()
            _active.python, _active.numpy, _active.unseen = self._python, self._numpy, self._unseen
        try:
            self._python.adopt(each for each in older if isinstance(each, Random))
            self._numpy.adopt(each for each in older if not isinstance(each, Random))
            for hooks in (*_HOOKS, Hooks(lambda: _taken_names(self._names), _python)):
                self._hooks.enter_context(hooks)
        except BaseException:
            self.stop()
            raise

    def settle(self) -> None:
        """Bring the tally up to date with all that no hook saw."""
        self._numpy.charge_the_rest()
        self._python.finish()
        mocked = (f"{name}, which a mock has replaced" for name in _PYTHON_HOOKS.skipped)
        self._counting.tally.unseen |= dict.fromkeys([*self._unseen.of_libraries(), *mocked])

    def stop(self) -> None:
        """Put back all that was replaced, also in modules that took a name meanwhile."""
        try:
            self.settle()
        finally:
            _active.clear()
            self._hooks.close()
            self._numpy.untap(_all_generators())
            for owner, name, value in globals_of_kinds(frozenset({StandIn}), self._names):
                while type(value) is StandIn and value.find in (_python, _numpy, _unseen):
                    setattr(owner, name, value := value.__wrapped__)
