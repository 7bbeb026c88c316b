"""Notice randomness that goes round the source. It cannot be counted, but it can be named.

Three things are watched while users' code runs: the state of the generators that it can be seen to
reach, the draws from any `random.Random`, and the requests for the operating system's entropy.
"""

import concurrent.futures
import contextlib
import contextvars
import ctypes
import functools
import gc
import inspect
import itertools
import os
import pickle
import random
import sys
import threading
import types
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ibc.core.errors import IbcWarning
from ibc.sources.bit_source import BitSource
from ibc.uncounted.reachable_generators import (
    generators_of,
    generators_of_modules,
    is_ours,
    is_users,
)

# The 624 words of a Mersenne twister, and its place among them.
_TWISTER_BYTES = 625 * 4
# NumPy seeds a generator with this many bytes of entropy.
_NUMPY_SEED_BYTES = 16
_MOST_UNJUDGED = 64
# sympy shuffles the order in which it tries facts, which changes none of its answers.
_HARMLESS = "sympy.core.random._assumptions_rng"
_ASKED = "{} asked the system for entropy, as an unseeded generator does"


class _Watch:
    """What is known of the generators during one run, and the signs so far."""

    def __init__(self, named: dict[str, Any]) -> None:
        self.is_open = True
        self.signs: dict[str, None] = {}
        # By the id of a `random.Random`: the sign that a draw from it is, or None for no sign.
        self.verdicts: dict[int, str | None] = dict.fromkeys(map(id, named.values()))
        # NumPy's bit generators that were made from entropy, with that entropy, the sign, and
        # whether an import made them.
        self.unjudged: list[tuple[Any, int, str, bool]] = []

    def note(self, sign: str | None) -> None:
        if sign:
            self.signs[sign] = None

    def judge(self, keep: int = 0) -> None:
        """NumPy makes a copy, and a seeded `RandomState`, from entropy that it then throws away."""
        while len(self.unjudged) > keep:
            generator, entropy, sign, is_imported = self.unjudged.pop(0)
            if getattr(generator.seed_seq, "entropy", None) != entropy:
                continue
            if not is_imported or _has_moved(generator):
                self.note(sign)


_current = contextvars.ContextVar[_Watch | None]("the watch for other randomness", default=None)
_of_threads = weakref.WeakKeyDictionary[threading.Thread, _Watch]()


def _watch() -> _Watch | None:
    found = _current.get() or _of_threads.get(threading.current_thread())
    return found if found and found.is_open else None


def is_watched() -> bool:
    """Say whether a run is going on that will report the signs."""
    return _watch() is not None


@contextlib.contextmanager
def watching(*functions: Any, but: BitSource | None = None) -> Iterator[list[str]]:
    """Yield a list that in the end holds a phrase for each sign of randomness other than `but`."""
    named = {
        "the global generator of `random`": getattr(random.random, "__self__", None),
        "the global generator of `numpy.random`": getattr(np.random.rand, "__self__", None),
    }
    if helpers := sys.modules.get("numba._helperlib"):
        named["numba's own generator"] = helpers
    known = {id(but), *map(id, named.values())}
    for name, generator in itertools.chain(generators_of(functions), generators_of_modules()):
        if id(generator) not in known:
            known.add(id(generator))
            label = f"the generator `{name}`"
            while label in named:
                label = f"another {label.removeprefix('the ')}"
            named[label] = generator
    before = {label: _state(each) for label, each in named.items() if _HARMLESS not in label}
    outer, watch, signs = _watch(), _Watch(named), list[str]()
    token = _current.set(watch)
    try:
        with _doorkeeper:
            yield signs
    finally:
        _current.reset(token)
        watch.is_open = False
    watch.judge()
    for label, old in before.items():
        watch.note(f"{label} was used" if _state(named[label]) != old else None)
    signs += watch.signs
    if outer:
        outer.signs |= watch.signs


def warn_of(signs: Iterable[str], consequence: str) -> None:
    """Warn the caller's caller, if there are any signs."""
    if listed := "; ".join(signs):
        warnings.warn(
            f"randomness went round the source, so {consequence}: {listed}. Draw from "
            "source.as_random() or source.as_generator() instead.",
            IbcWarning,
            stacklevel=3,
        )


def _state(generator: Any) -> object:
    if generator is None or isinstance(generator, BitSource):
        return getattr(generator, "position", None)
    try:
        if isinstance(generator, types.ModuleType):  # numba has no public way to its two twisters
            places = generator.rnd_get_np_state_ptr(), generator.rnd_get_py_state_ptr()
            return [*map(generator.rnd_get_state, places)]
        if isinstance(generator, np.random.SeedSequence):
            return generator.n_children_spawned
        if isinstance(generator, random.Random):
            return generator.getstate()
        if isinstance(generator, np.random.Generator):
            generator = generator.bit_generator
        # A RandomState has no public name for its bit generator, whose state is quicker to read.
        generator = getattr(generator, "_bit_generator", generator)
        if isinstance(generator, np.random.RandomState):
            return pickle.dumps(generator.get_state(legacy=False))
        children = getattr(generator.seed_seq, "n_children_spawned", 0)
        if isinstance(generator, np.random.MT19937) and _memory_is_the_state():
            return children, _memory_of(generator)  # its `state` takes longer than a short run
        return children, pickle.dumps(generator.state)
    except (NotImplementedError, ValueError, AttributeError):  # entropy, one of ours, or unknown
        return None


def _has_moved(generator: Any) -> bool:
    seeds = np.random.SeedSequence(generator.seed_seq.entropy)
    return _state(generator) != _state(type(generator)(seeds))


def _memory_of(twister: Any) -> bytes:
    return ctypes.string_at(twister.ctypes.state_address, _TWISTER_BYTES)


@functools.cache
def _memory_is_the_state() -> bool:
    """NumPy does not promise how a twister lies in memory."""
    twister = np.random.MT19937(0)
    try:
        state: Any = twister.state["state"]
        return _memory_of(twister) == np.array([*state["key"], state["pos"]], np.uint32).tobytes()
    except (AttributeError, LookupError):
        return False


def _asker(in_imports: bool = False) -> str | None:
    """Name the line that wants randomness. An import, a library's unique name or ours is none."""
    frame, modules, place, is_a_name = inspect.currentframe(), [], None, False
    while frame := frame and frame.f_back:
        module = str(frame.f_globals.get("__name__")).partition(".")[0]
        if is_ours(module) and frame.f_globals["__name__"] != __name__:
            break
        is_a_name |= module == "uuid"
        if module not in ("ibc", "random", "secrets", "uuid"):
            modules.append(module)
            if place is None and module not in ("numpy", "scipy"):
                place = f"{os.path.basename(frame.f_code.co_filename)}, line {frame.f_lineno},"
    if not modules or modules[0] in sys.stdlib_module_names or "numba" in modules:
        return None
    if ("importlib" in modules and not in_imports) or (is_a_name and not is_users(modules[0])):
        return None
    return place or modules[0]


def _being_seeded() -> Any:
    """Return the NumPy bit generator that is being made, if there is one. It is a young object."""
    for generation in range(len(gc.get_count())):
        for each in reversed(gc.get_objects(generation)):
            if not issubclass(type(each), np.random.BitGenerator) or each.seed_seq is not None:
                continue
            # A twister that was seeded in the old way has no seed sequence either.
            if not (isinstance(each, np.random.MT19937) and each.state["state"]["key"].any()):
                return each
    return None


# --- Doors: functions that stand in for Python's own while a run is watched, and change nothing.

Door = Callable[..., Any]


def _entropy(watch: _Watch, original: Door, *arguments: Any, **more: Any) -> Any:
    found = original(*arguments, **more)
    if (asker := _asker(in_imports=True)) and (sign := _ASKED.format(asker)) not in watch.signs:
        if arguments == (_NUMPY_SEED_BYTES,) and (generator := _being_seeded()) is not None:
            watch.unjudged.append((generator, int.from_bytes(found), sign, not _asker()))
            watch.judge(keep=_MOST_UNJUDGED)
        elif _asker():
            watch.note(sign)
    return found


def _seed(watch: _Watch, original: Door, generator: Any, *seed: Any, **more: Any) -> Any:
    is_given = (seed[0] if seed else more.get("a")) is not None
    asker = None if is_given else _asker(in_imports=True)
    watch.verdicts[id(generator)] = asker and _ASKED.format(asker)
    return original(generator, *seed, **more)


def _set_state(watch: _Watch, original: Door, generator: Any, state: Any) -> Any:
    watch.verdicts[id(generator)] = None
    return original(generator, state)


def _draw(watch: _Watch, original: Door, generator: Any, *arguments: Any) -> Any:
    if (sign := watch.verdicts.get(id(generator), "")) is not None and (asker := _asker()):
        watch.note(sign or f"{asker} drew from a generator that is older than the run")
        watch.verdicts[id(generator)] = None
    return original(generator, *arguments)


def _start(watch: _Watch, original: Door, thread: threading.Thread) -> Any:
    _of_threads[thread] = watch
    return original(thread)


def _submit(watch: _Watch, original: Door, pool: Any, job: Door, /, *rest: Any, **more: Any) -> Any:
    def watched_job() -> Any:
        token = _current.set(watch)
        try:
            return job(*rest, **more)
        finally:
            _current.reset(token)

    return original(pool, watched_job)


def _doors() -> Iterator[tuple[Any, str, Door]]:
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
def _watched(original: Door, door: Door) -> Door:
    @functools.wraps(original)
    def stand_in(*arguments: Any, **more: Any) -> Any:
        if watch := _watch():
            return door(watch, original, *arguments, **more)
        return original(*arguments, **more)

    return stand_in


class _Doorkeeper:
    """Puts the doors in place for as long as any thread is watching."""

    def __init__(self) -> None:
        self._lock, self._watchers = threading.Lock(), 0
        self._originals: list[tuple[Any, str, Any]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._watchers:
                self._originals = []
                for owner, name, door in _doors():
                    self._originals.append((owner, name, vars(owner).get(name)))
                    setattr(owner, name, _watched(getattr(owner, name), door))
            self._watchers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._watchers -= 1
            for owner, name, original in () if self._watchers else self._originals:
                if original is None:  # it was inherited
                    delattr(owner, name)
                else:
                    setattr(owner, name, original)


_doorkeeper = _Doorkeeper()
