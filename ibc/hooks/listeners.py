"""Where Python's own library gives out randomness, and what a listener is told of that."""

import concurrent.futures
import contextlib
import contextvars
import os
import random
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Generic, Protocol, TypeVar

from ibc.hooks.replacing import Function, Row

Value = TypeVar("Value")
# A mock may have taken the public names of the global generator's methods, and of its class.
GLOBAL: random.Random = random._inst
Random = type(GLOBAL)


class Listener(Protocol):
    """Each method is a hook: it takes the function that it replaces, and that one's arguments."""

    def entropy(self, original: Function, /, *arguments: Any, **more: Any) -> Any:
        """The system is asked for bytes."""

    def seed(self, original: Function, generator: Any, /, *seed: Any, **more: Any) -> Any:
        """A `random.Random` is made or seeded."""

    def set_state(self, original: Function, generator: Any, state: Any) -> Any:
        """It is given a saved state."""

    def word(self, original: Function, generator: Any, /, *bits: Any) -> Any:
        """Its `getrandbits` is called, or, without `bits`, its `random`."""


def python_hooks(kind: type[Listener]) -> Iterator[Row]:
    """Yield the hooks for a kind of listener."""
    # An unseeded NumPy generator, and `secrets`, go through this private name.
    if hasattr(random, "_urandom"):
        yield random, "_urandom", kind.entropy
    else:
        yield from ((random.SystemRandom, name, kind.entropy) for name in ("random", "getrandbits"))
    yield from ((os, name, kind.entropy) for name in ("urandom", "getrandom") if hasattr(os, name))
    yield from ((Random, name, kind.word) for name in ("random", "getrandbits"))
    yield Random, "seed", kind.seed
    yield Random, "setstate", kind.set_state


class Inherited(Generic[Value]):
    """A value that goes with code to the threads that it starts, and to its jobs in a pool.

    `of_listener` says what is handed on at such a moment.
    """

    def __init__(self, of_listener: Callable[[Any], Value]) -> None:
        self._of_listener = of_listener
        self._current = contextvars.ContextVar[Value | None]("inherited", default=None)
        self._of_threads = weakref.WeakKeyDictionary[threading.Thread, Value | None]()

    def get(self) -> Value | None:
        """Return the value that the running code has."""
        return self._current.get() or self._of_threads.get(threading.current_thread())

    @contextlib.contextmanager
    def being(self, value: Value) -> Iterator[None]:
        """Give a block this value."""
        token = self._current.set(value)
        try:
            yield
        finally:
            self._current.reset(token)

    def hooks(self) -> Iterator[Row]:
        """Yield the hooks that hand the value on."""
        yield threading.Thread, "start", self._start
        yield concurrent.futures.ThreadPoolExecutor, "submit", self._submit

    def _start(self, listener: Any, original: Function, thread: threading.Thread) -> Any:
        self._of_threads[thread] = self._of_listener(listener)
        return original(thread)

    def _submit(
        self,
        listener: Any,
        original: Function,
        pool: Any,
        job: Function,
        /,
        *rest: Any,
        **more: Any,
    ) -> Any:
        value = self._of_listener(listener)

        def job_with_the_value() -> Any:
            # The thread holds it, since the job may run in a context of its own.
            before = self._of_threads.get(thread := threading.current_thread())
            self._of_threads[thread] = value
            try:
                return job(*rest, **more)
            finally:
                self._of_threads[thread] = before

        return original(pool, job_with_the_value)
