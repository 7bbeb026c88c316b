"""Hooks on Python's `random`, `os.urandom` and threads, which note randomness as it is drawn.

They are in place only while a `Detector` is active, and pass each call on unchanged.
"""

import concurrent.futures
import contextlib
import contextvars
import functools
import gc
import inspect
import os
import random
import sys
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ibc.uncounted.generator_states import has_been_drawn_from
from ibc.uncounted.reachable_generators import is_ours, is_users

# The number of bytes of entropy with which NumPy seeds a generator.
_NUMPY_SEED_BYTES = 16
# The number of NumPy's new generators that a detector keeps alive before it checks the oldest.
_MOST_PENDING = 64
_ASKED = "{} asked the system for entropy, as an unseeded generator does"

Function = Callable[..., Any]


class Detector:
    """Collects the signs of other randomness in one run. Draws from `ignored` are no sign."""

    def __init__(self, ignored: Iterable[Any]) -> None:
        self.is_active = True
        self.signs: dict[str, None] = {}
        # By the id of a `random.Random`: the sign to note if it is drawn from, or None for no sign.
        self.sign_of_draw: dict[int, str | None] = dict.fromkeys(map(id, ignored))
        # NumPy's bit generators that were made from entropy, with that entropy, the sign, and
        # whether an import made them.
        self.pending: list[tuple[Any, int, str, bool]] = []

    def note(self, sign: str) -> None:
        """Note a sign, once."""
        self.signs[sign] = None

    def check_pending(self, keep: int = 0) -> None:
        """Note the signs of the pending generators, except for the newest `keep` of them.

        One that has lost its entropy is no sign: NumPy makes a copy, and a seeded `RandomState`,
        from entropy that it then throws away. Nor is one that an import made and nobody has used.
        """
        while len(self.pending) > keep:
            generator, entropy, sign, is_imported = self.pending.pop(0)
            if getattr(generator.seed_seq, "entropy", None) != entropy:
                continue
            if not is_imported or has_been_drawn_from(generator):
                self.note(sign)


_current = contextvars.ContextVar[Detector | None]("the detector of other randomness", default=None)
_of_threads = weakref.WeakKeyDictionary[threading.Thread, Detector]()


def active_detector() -> Detector | None:
    """Return the detector of the run that this code is a part of, if there is one."""
    found = _current.get() or _of_threads.get(threading.current_thread())
    return found if found and found.is_active else None


@contextlib.contextmanager
def reporting_to(detector: Detector) -> Iterator[None]:
    """Have the hooks tell `detector` what this block, and the threads that it starts, draw."""
    token = _current.set(detector)
    try:
        with _installer:
            yield
    finally:
        _current.reset(token)
        detector.is_active = False
    detector.check_pending()


def _caller(in_imports: bool = False) -> str | None:
    """Name the line that is asking for randomness, or return None if the request is harmless.

    It is harmless if it comes from ibc-sim, from Python's own modules or from numba, if it is for
    a library's UUID, or, unless `in_imports`, if it is made while a module is being imported.
    """
    frame, modules, place, is_for_uuid = inspect.currentframe(), [], None, False
    while frame := frame and frame.f_back:
        module = str(frame.f_globals.get("__name__")).partition(".")[0]
        if is_ours(module) and frame.f_globals["__name__"] != __name__:
            break
        is_for_uuid |= module == "uuid"
        if module not in ("ibc", "random", "secrets", "uuid"):
            modules.append(module)
            if place is None and module not in ("numpy", "scipy"):
                place = f"{os.path.basename(frame.f_code.co_filename)}, line {frame.f_lineno},"
    if not modules or modules[0] in sys.stdlib_module_names or "numba" in modules:
        return None
    if ("importlib" in modules and not in_imports) or (is_for_uuid and not is_users(modules[0])):
        return None
    return place or modules[0]


def _being_seeded() -> Any:
    """Find the NumPy bit generator that is being made, if any, among the newest objects first."""
    for generation in range(len(gc.get_count())):
        for each in reversed(gc.get_objects(generation)):
            if not issubclass(type(each), np.random.BitGenerator) or each.seed_seq is not None:
                continue
            # A twister that was seeded in the old way has no seed sequence either.
            if not (isinstance(each, np.random.MT19937) and each.state["state"]["key"].any()):
                return each
    return None


# --- The hooks. Each takes the detector, the function that it replaces, and that one's arguments.


def _entropy(detector: Detector, original: Function, *arguments: Any, **more: Any) -> Any:
    found = original(*arguments, **more)
    caller = _caller(in_imports=True)
    if caller and (sign := _ASKED.format(caller)) not in detector.signs:
        if arguments == (_NUMPY_SEED_BYTES,) and (generator := _being_seeded()) is not None:
            detector.pending.append((generator, int.from_bytes(found), sign, not _caller()))
            detector.check_pending(keep=_MOST_PENDING)
        elif _caller():
            detector.note(sign)
    return found


def _seed(detector: Detector, original: Function, generator: Any, *seed: Any, **more: Any) -> Any:
    is_given = (seed[0] if seed else more.get("a")) is not None
    caller = None if is_given else _caller(in_imports=True)
    detector.sign_of_draw[id(generator)] = caller and _ASKED.format(caller)
    return original(generator, *seed, **more)


def _set_state(detector: Detector, original: Function, generator: Any, state: Any) -> Any:
    detector.sign_of_draw[id(generator)] = None
    return original(generator, state)


def _draw(detector: Detector, original: Function, generator: Any, *arguments: Any) -> Any:
    if (sign := detector.sign_of_draw.get(id(generator), "")) is not None and (caller := _caller()):
        detector.note(sign or f"{caller} drew from a generator that is older than the run")
        detector.sign_of_draw[id(generator)] = None
    return original(generator, *arguments)


def _start(detector: Detector, original: Function, thread: threading.Thread) -> Any:
    _of_threads[thread] = detector
    return original(thread)


def _submit(
    detector: Detector, original: Function, pool: Any, job: Function, /, *rest: Any, **more: Any
) -> Any:
    def job_with_detector() -> Any:
        token = _current.set(detector)
        try:
            return job(*rest, **more)
        finally:
            _current.reset(token)

    return original(pool, job_with_detector)


def _hooks() -> Iterator[tuple[Any, str, Function]]:
    """Yield the owner and the name of each function to replace, and its hook."""
    # An unseeded NumPy generator, and `secrets`, go through this private name.
    if hasattr(random, "_urandom"):
        yield random, "_urandom", _entropy
    else:
        yield from ((random.SystemRandom, name, _entropy) for name in ("random", "getrandbits"))
    yield from ((os, name, _entropy) for name in ("urandom", "getrandom") if hasattr(os, name))
    yield from ((random.Random, name, _draw) for name in ("random", "getrandbits"))
    yield random.Random, "seed", _seed
    yield random.Random, "setstate", _set_state
    yield threading.Thread, "start", _start
    yield concurrent.futures.ThreadPoolExecutor, "submit", _submit


@functools.lru_cache(32)
def _hooked(original: Function, hook: Function) -> Function:
    @functools.wraps(original)
    def stand_in(*arguments: Any, **more: Any) -> Any:
        if detector := active_detector():
            return hook(detector, original, *arguments, **more)
        return original(*arguments, **more)

    return stand_in


class _Installer:
    """Keeps the hooks in place for as long as any thread has a run with a detector."""

    def __init__(self) -> None:
        self._lock, self._runs = threading.Lock(), 0
        self._originals: list[tuple[Any, str, Any]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs:
                self._originals = []
                for owner, name, hook in _hooks():
                    self._originals.append((owner, name, vars(owner).get(name)))
                    setattr(owner, name, _hooked(getattr(owner, name), hook))
            self._runs += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._runs -= 1
            for owner, name, original in () if self._runs else self._originals:
                if original is None:  # it was inherited
                    delattr(owner, name)
                else:
                    setattr(owner, name, original)


_installer = _Installer()
